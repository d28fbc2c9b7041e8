"""What the results know of one station."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.core.wording import counted
from ttdist.earth.geodesy import distance_azimuth
from ttdist.methods.corrections.patch_terms import patches_of
from ttdist.methods.ehb.ray_details import ray_details
from ttdist.methods.locator.codes import Use
from ttdist.methods.locator.identify import FIRST_P
from ttdist.methods.locator.inputs import station_records
from ttdist.methods.locator.names import H_P, hints_of
from ttdist.methods.numerics.statistics import spread
from ttdist.methods.places import vectors_of
from ttdist.report.event_account import tally
from ttdist.report.explanation import Explanation, Paragraph
from ttdist.report.lookup import Lookup
from ttdist.tables.frames import microseconds

# For each table: the columns to show, with that of the error and the meaning.
_TERMS = {
    "station_terms": {
        "a0_s": ("a0_error_s", "static delay of teleseismic P"),
        "a1_s": ("a1_error_s", "size of the first azimuthal term"),
        "e1_deg": ("e1_error_deg", "its slow direction"),
        "a2_s": ("a2_error_s", "size of the second azimuthal term"),
        "e2_deg": ("e2_error_deg", "its slow direction"),
    },
    "station_weights": {"spread": ("", "scatter of first P over that of the usual station")},
    "amplitude_station_terms": {"term": ("error", "how high its log amplitudes read")},
}


def _rows_for(lookup: Lookup, table: str, code: str) -> pd.DataFrame:
    return lookup.table(table).query("station == @code")


def _terms(lookup: Lookup, code: str, positions: pd.DataFrame) -> pd.DataFrame:
    found = []
    for table, columns in _TERMS.items():
        for row in _rows_for(lookup, table, code).to_dict("records"):
            where = f" at {row['latitude']:.3f}, {row['longitude']:.3f}" * (len(positions) > 1)
            found += [
                ("amplitude" if name == "term" else name, row[name], row.get(error, np.nan), text + where)
                for name, (error, text) in columns.items()
            ]
    patches = lookup.table("patch_terms")
    ours, theirs = (patches_of(rows) for rows in (positions, patches))
    for row in patches[np.isin(theirs, ours)].itertuples():
        found.append(("patch_s", row.correction_s, np.nan, f"delay of {row.phase} in its 5° patch"))
    for table, unit in (("region_terms", "source region"), ("group_terms", "group")):
        rows = lookup.station_rows(table, code, ["phase", "correction_s"])
        for phase, values in rows.groupby("phase", observed=True)["correction_s"]:
            found.append(
                (f"{table[:-1]}_s", values.mean(), np.nan, f"mean delay of {phase} over {counted(len(values), unit)}")
            )
    return pd.DataFrame(found, columns=["term", "value", "error", "meaning"]).dropna(subset="value")


def _during_faults_s(lookup: Lookup, readings: pd.DataFrame, origins: pd.DataFrame) -> Array:
    """The locator never saw the readings in a clock fault, so those named P are timed here, without learned terms."""
    faulty = (readings["use"] == Use.CLOCK_FAULT.text) & (readings["distance_deg"] < 100)
    rows, residual_s = np.flatnonzero(faulty), np.full(len(readings), np.nan)
    if len(rows := rows[hints_of(readings["reported_phase"].to_numpy()[rows]) == H_P]):
        origins, stations = origins.iloc[rows], station_records(lookup.table("stations"))
        rays = np.arange(len(rows)), readings["place"].to_numpy(int)[rows], np.full(len(rows), FIRST_P)
        parts = ray_details(lookup.predictor, vectors_of(origins), np.array(origins["depth_km"]), stations, *rays)
        travel_s = (microseconds(readings["time"])[rows] - microseconds(origins["time"])) / 1e6
        residual_s[rows] = travel_s - parts["model_s"] - parts["ellipticity_s"] - parts["elevation_s"]
    return residual_s


def explain_station(lookup: Lookup, asked: str) -> Explanation:
    (code, readings), places = lookup.station_readings(asked), lookup.table("stations")
    placed, events = readings["place"].to_numpy() >= 0, lookup.table("events")
    origins = events[["time", "latitude", "longitude", "depth_km"]].iloc[
        lookup.event_ids.get_indexer(readings["event_id"])
    ]
    sources = vectors_of(origins)
    readings["fault_residual_s"] = _during_faults_s(lookup, readings, origins)
    azimuth_deg = distance_azimuth(vectors_of(places.iloc[readings["place"].clip(0)]), sources)[1]
    readings["station_azimuth_deg"] = np.where(placed, azimuth_deg, np.nan)
    spans = readings.groupby("place")["time"].agg(readings="size", first="min", last="max")
    positions = _rows_for(lookup, "stations", code)[["network", "latitude", "longitude", "elevation_m"]].join(spans)
    distinct = readings[readings["residual_s"].notna() & (readings["use"] != Use.DUPLICATE.text)]
    phases = (
        distinct.assign(used=distinct["use"] == Use.USED.text)
        .groupby("phase")
        .agg(
            count=("used", "size"),
            used=("used", "sum"),
            median_s=("residual_s", "median"),
            spread_s=("residual_s", lambda values: spread(values.to_numpy())),
        )
    )
    phases["spread_s"] = phases["spread_s"].where(phases["count"] > 2)
    tables = {
        "positions": positions.fillna({"readings": 0}).astype({"readings": int}).rename_axis("place"),
        "readings": readings,
        "phases": phases.sort_values("count", ascending=False, kind="stable").reset_index(),
        "left_out": tally(readings[readings["use"] != Use.USED.text], ["use"], "event_id", "events"),
        "terms": _terms(lookup, code, positions),
        "clock_faults": _rows_for(lookup, "clock_faults", code)[["start", "end", "count", "offset_s", "kind"]],
    }
    return Explanation(f"Station {code}", tables, list(_paragraphs(lookup, code, tables)))


def _paragraphs(lookup: Lookup, code: str, tables: dict[str, pd.DataFrame]) -> Iterator[Paragraph]:
    readings, positions, faults = tables["readings"], tables["positions"], tables["clock_faults"]
    missing = "No station list gives its position, so none of its readings could be used."
    yield Paragraph("Positions", missing * positions.empty, positions)
    used = (readings["use"] == Use.USED.text).sum()
    counts = (
        f"It has {counted(len(readings), 'reading')} of {counted(readings['event_id'].nunique(), 'event')}, and the"
        f" solutions use {used:,}. The residuals are those left after all corrections."
    )
    yield Paragraph("Readings", counts, tables["phases"])
    yield Paragraph(
        "Readings left out", "None." * tables["left_out"].empty, tables["left_out"].rename(columns={"use": "reason"})
    )
    reasons = "; ".join(filter(None, _rows_for(lookup, "station_terms", code)["reason"].unique()))
    text = f"Time terms are left out: {reasons}." if reasons else ""
    yield Paragraph(
        "Terms", text if "station_terms" in lookup.results else "This run learned no time terms.", tables["terms"]
    )
    text = "The readings in these spans were not used." if len(faults) else "None was found."
    searched = "clock_faults" in lookup.results
    yield Paragraph("Clock faults", text if searched else "This run did not look for any; `time-terms` does.", faults)
