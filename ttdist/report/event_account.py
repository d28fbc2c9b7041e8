"""Why an event lies where it does."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ttdist.core.wording import counted, first_few
from ttdist.earth.geodesy import distance_azimuth, unit_vectors
from ttdist.earth.phases import CODE
from ttdist.methods.ehb.ray_details import ray_details
from ttdist.methods.locator import records
from ttdist.methods.locator.codes import DepthSource, Status, Use
from ttdist.methods.locator.depth_fit import fit_by_depth
from ttdist.methods.locator.inputs import station_records
from ttdist.methods.locator.names import hints_of
from ttdist.methods.locator.onsets import Picks
from ttdist.methods.predict import Predictor
from ttdist.report.explanation import Explanation, Paragraph
from ttdist.report.lookup import Lookup
from ttdist.tables.frames import labels

PARTS = ("model_s", "ellipticity_s", "elevation_s", "bounce_s", "learned_s")
_WORST, _ALL_UP_TO = 10, 25
_SUM_TOLERANCE_S = 0.02
_DEPTH_SOURCES = {
    DepthSource.DEPTH_PHASES.text: "The depth phases set the depth",
    DepthSource.NEAR.text: "Stations close above the source set the depth",
    DepthSource.DISTANT.text: (
        "Only the times at distant stations set the depth, so it trades off against the origin time"
    ),
    DepthSource.PRIOR.text: (
        "The readings do not resolve the depth. It comes from the prior, which says what is usual at this place"
    ),
    DepthSource.USER.text: "You gave the depth",
    DepthSource.HOLDING.text: "The depth was held, and is no measurement",
    DepthSource.GROUP.text: (
        "The event's own readings leave the depth open, so it comes from the other events of its group"
    ),
}


def _with_parts(predictor: Predictor, event: pd.Series, readings: pd.DataFrame, stations: np.ndarray) -> pd.DataFrame:
    phase = np.array([CODE.get(name, -1) for name in labels(readings["phase"])], int)[readings["phase"].array.codes]
    rows, parts = np.flatnonzero(phase >= 0), np.full((len(PARTS), len(readings)), np.nan)
    source, depth_km = unit_vectors([event["latitude"]], [event["longitude"]]), np.array([float(event["depth_km"])])
    place = readings["place"].to_numpy(int)[rows]
    rays = ray_details(predictor, source, depth_km, stations, np.zeros(len(rows), int), place, phase[rows])
    parts[:4, rows] = rays["model_s"], rays["ellipticity_s"], rays["elevation_s"], rays["rock_s"] + rays["water_s"]
    parts[4] = readings["correction_s"]
    observed_s = (readings["time"] - event["time"]).dt.total_seconds()
    return readings.assign(observed_s=observed_s, **dict(zip(PARTS, parts, strict=True)))


def _picks(readings: pd.DataFrame) -> Picks:
    """The readings as the locator had them, each with the learned terms that it was given."""
    barred = readings["use"].isin([Use.FLAGGED.text, Use.CLOCK_FAULT.text])
    return Picks(
        np.array([0, len(readings)]),
        np.array(readings["place"], np.int32),
        np.array(readings["observed_s"]),
        hints_of(labels(readings["reported_phase"]))[readings["reported_phase"].array.codes],
        np.array(readings["precision"], np.int8),
        barred.to_numpy() * np.int8(Use.FLAGGED),
        np.repeat(readings["correction_s"].fillna(0).to_numpy(np.float32)[:, None], len(records.PATH_KINDS), axis=1),
    )


def tally(rows: pd.DataFrame, keys: list[str], named: str, label: str) -> pd.DataFrame:
    """The count of rows with each key, the commonest first, and the first few names among them."""
    groups = rows.groupby(keys, observed=True)[named]
    listed = [(*key, len(names), first_few(names.unique(), 6)) for key, names in groups]
    return pd.DataFrame(listed, columns=[*keys, "count", label]).sort_values("count", ascending=False, kind="stable")


def explain_event(lookup: Lookup, event_id: str, *, every_reading: bool = False) -> Explanation:
    event, readings, places = lookup.event(event_id), lookup.event_readings(event_id), lookup.table("stations")
    # Only this event's stations, numbered afresh.
    heard, place = np.unique(readings["place"], return_inverse=True)
    stations = station_records(places.iloc[heard.clip(0)])
    numbered, predictor = readings.assign(place=np.where(readings["place"] < 0, -1, place)), lookup.predictor
    numbered = _with_parts(predictor, event, numbered, stations)
    depth_fit = pd.DataFrame({"depth_km": [], "log_likelihood": [], "peak": np.zeros(0, bool)})
    if event["status"] != Status.SKIPPED.text and len(readings):
        vector = unit_vectors(event["latitude"], event["longitude"])
        depth_fit = fit_by_depth(predictor, stations, _picks(numbered), vector, event["depth_km"])
    text = dict.fromkeys(("event_id", "station", "reported_phase", "phase", "use"), object)
    readings = numbered.assign(place=readings["place"]).astype(text).drop(columns="correction_s")
    renamed = readings[(readings["phase"] != "") & (readings["phase"] != readings["reported_phase"])]
    tables = {
        "event": lookup.table("events").loc[[event.name]].reset_index(drop=True),
        "readings": readings,
        "renamed": tally(renamed, ["reported_phase", "phase"], "station", "stations"),
        "left_out": tally(readings[readings["use"] != Use.USED.text], ["use"], "station", "stations"),
        "depth_fit": depth_fit,
    }
    title = f"Event {event_id}: {event['status']} ({event['reason']})"
    return Explanation(title, tables, list(_paragraphs(event, tables, every_reading)))


def _paragraphs(event: pd.Series, tables: dict[str, pd.DataFrame], every_reading: bool) -> Iterator[Paragraph]:
    readings, left_out = tables["readings"], tables["left_out"].rename(columns={"use": "reason"})
    yield _origin(event)
    if event["status"] != Status.SKIPPED.text:
        yield Paragraph("Depth", _depth(event, tables["depth_fit"]))
        yield Paragraph("Coverage", _coverage(event, len(readings)))
        yield _predictions(readings, every_reading or len(readings) <= _ALL_UP_TO)
        yield Paragraph("Phases renamed", "None." * tables["renamed"].empty, tables["renamed"])
    yield Paragraph("Readings left out", "None." * left_out.empty, left_out)


def _origin(event: pd.Series) -> Paragraph:
    names = ["time", "latitude", "longitude", "depth_km"]
    reported = ["reported", *(event[f"reported_{name}"] for name in names)]
    if event["status"] == Status.SKIPPED.text:
        rows = pd.DataFrame([["reported", *event[names]]], columns=["origin", *names])
        return Paragraph("Origin", "The event was not located, and keeps its reported origin.", rows)
    text = "The bulletin gives no epicentre."
    if np.isfinite(event["shift_km"]):
        ends = unit_vectors(*reported[2:4]), unit_vectors(event["latitude"], event["longitude"])
        text = f"The epicentre moved {event['shift_km']:.1f} km toward N{float(distance_azimuth(*ends)[1]):.0f}°E."
    if np.isfinite(event["major_km"]):
        text += (
            f" Its 90 % ellipse has semi-axes of {event['major_km']:.1f} and {event['minor_km']:.1f} km, the longer"
            f" toward N{event['major_azimuth_deg']:.0f}°E."
        )
    if np.isfinite(event["group"]):
        kind = "calibrated" if event["calibrated"] else "uncalibrated"
        text += f" It was solved together with the other events of the {kind} group {event['group']:.0f}."
    if event["status"] == Status.POOR.text:
        text += " The solution is poor, so do not rely on it."
    return Paragraph("Origin", text, pd.DataFrame([reported, ["new", *event[names]]], columns=["origin", *names]))


def _depth(event: pd.Series, fit: pd.DataFrame) -> str:
    error = f" ± {event['depth_error_km']:.1f}" if np.isfinite(event["depth_error_km"]) else ""
    source = _DEPTH_SOURCES.get(event["depth_source"], event["reason"].capitalize())
    text = f"It is {event['depth_km']:.1f}{error} km. {source}."
    peaks = fit[fit["peak"]].sort_values("log_likelihood", ascending=False)
    if peaks.empty:
        return text
    alike = fit["depth_km"][fit["log_likelihood"] > -2]
    text += f" With the depth held and no prior, the readings fit best at {peaks['depth_km'].iloc[0]:.0f} km"
    text += f", and about as well from {alike.min():.0f} to {alike.max():.0f} km." if np.ptp(alike) > 10 else "."
    rivals = [f"{row.depth_km:.0f} km ({-row.log_likelihood:z.0f})" for row in peaks[1:].itertuples()]
    return text + (
        f" Rival peaks, with their log likelihood below the best: {', '.join(rivals)}."
        if rivals
        else " There is no rival peak."
    )


def _coverage(event: pd.Series, readings: int) -> str:
    if not event["used_count"]:
        return f"Of {counted(readings, 'reading')}, none defines the origin."
    return (
        f"Of {counted(readings, 'reading')}, the solution uses {event['used_count']:,}, from"
        f" {counted(event['station_count'], 'station')} and with {counted(event['depth_phase_count'], 'depth phase')}."
        f" The nearest station is {event['nearest_deg']:.1f}° away, and {event['teleseismic_count']:,} lie beyond 30°."
        f" The azimuthal gap is {event['gap_deg']:.0f}°, or {event['secondary_gap_deg']:.0f}° without one station."
        f" The rms residual is {event['rms_s']:.2f} s."
    )


def _predictions(readings: pd.DataFrame, every_reading: bool) -> Paragraph:
    named = readings[readings["residual_s"].notna()]
    text = (
        "The residual is the observed travel time minus the five parts of its prediction. A weight of 0 means unused."
    )
    misfit_s = (named["observed_s"] - named[list(PARTS)].sum(axis=1, skipna=False) - named["residual_s"]).abs()
    if unexplained := (~(misfit_s <= _SUM_TOLERANCE_S)).sum():
        text += (
            f" For {counted(unexplained, 'reading')} the parts, which are computed now, do not add up to the stored"
            " residual: the run had another release, model or grid of heights."
        )
    if every_reading:
        heading, shown = "Readings and their predictions", named.sort_values("distance_deg", kind="stable")
    else:
        distinct = named[named["use"] != Use.DUPLICATE.text]
        heading, shown = (
            "Worst readings and their predictions",
            distinct.loc[distinct["residual_s"].abs().nlargest(_WORST).index],
        )
    columns = ["station", "phase", "distance_deg", "observed_s", *PARTS, "residual_s", "weight"]
    return Paragraph(heading, text, shown[columns])
