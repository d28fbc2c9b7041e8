"""A store's or a run's catalogue, partition by partition, in the formats of other programs."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.errors import UsageError
from ttdist.core.types import Columns
from ttdist.earth.geodesy import displace, geographic
from ttdist.earth.lookup import model_times
from ttdist.earth.model import Model
from ttdist.earth.phases import CODE, IS_DEPTH_PHASE
from ttdist.earth.topography import grid_for
from ttdist.formats.write import ehb as ehb_out
from ttdist.formats.write import isf as isf_out
from ttdist.formats.write import quakeml as quakeml_out
from ttdist.methods.ehb.ray_details import ray_details, turning_depths_km
from ttdist.methods.locator.codes import Outcome, Use
from ttdist.methods.locator.inputs import station_records
from ttdist.methods.places import vectors_of
from ttdist.methods.predict import Predictor, make_predictor
from ttdist.methods.settings import Earth
from ttdist.store.reader import Reader
from ttdist.store.results import ResultsReader
from ttdist.tables.frames import labels

Part = tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]
# Results of format 1 lack some of these columns.
_EVENT_BLANKS = {"event_type": "", "withdrawn": False}
_ARRIVAL_BLANKS = {"pick_id": "", "excluded": False, "amplitude_excluded": False}
# Branches closer than this cannot be told apart on a seismogram.
_SAME_ONSET_S = 0.5


def _filled(table: pd.DataFrame, blanks: dict[str, Any]) -> pd.DataFrame:
    return table.assign(**{name: blank for name, blank in blanks.items() if name not in table})


def _owned(table: pd.DataFrame) -> pd.DataFrame:
    """A partition's labels for event_id are its events in order, so the codes are their rows."""
    return table.assign(event=table["event_id"].array.codes.astype(np.int32))


def _parts(source: Reader) -> Iterator[Part]:
    """The events, magnitudes and arrivals of each partition."""
    if not isinstance(source, ResultsReader):
        for events, magnitudes, arrivals in zip(
            *map(source.partitions, ("events", "magnitudes", "arrivals")), strict=True
        ):
            renamed = arrivals.rename(
                columns=lambda name: name if name == "reported_phase" else name.removeprefix("reported_")
            )
            sizes = _owned(magnitudes).sort_values("event", kind="stable")
            yield _filled(events, _EVENT_BLANKS), sizes, _owned(_filled(renamed, _ARRIVAL_BLANKS))
        return
    every = _filled(source.frame("events"), _EVENT_BLANKS).set_index("event_id", drop=False)
    every["withdrawn"] = every["reason"].str.startswith(Outcome.WITHDRAWN.text)
    measured = (
        source.frame("magnitudes").set_index("event_id")["mb"] if "magnitudes" in source else pd.Series(dtype=float)
    )
    for arrivals in source.partitions("arrivals"):
        events = every.loc[labels(arrivals["event_id"])].reset_index(drop=True)
        events["author"] = np.where(events["status"] == "skipped", "reported", "ttdist")
        generic = events[["magnitude", "magnitude_type"]].assign(author="reported")[
            events["magnitude_type"] != "stations"
        ]
        ours = pd.DataFrame({"magnitude": events["event_id"].map(measured), "magnitude_type": "mb", "author": "ttdist"})
        magnitudes = pd.concat([generic, ours]).dropna(subset="magnitude").sort_index(kind="stable")
        arrivals = _filled(arrivals.assign(excluded=arrivals["use"] == Use.FLAGGED.text), _ARRIVAL_BLANKS)
        yield events, magnitudes.assign(event=magnitudes.index), _owned(arrivals)


def as_quakeml(source: Reader) -> Iterator[bytes]:
    yield quakeml_out.OPENING
    for part in _parts(source):
        yield from quakeml_out.events_as_quakeml(*part)
    yield quakeml_out.END


def as_isf(source: Reader) -> Iterator[bytes]:
    yield isf_out.opening("ttdist catalogue")
    events_before = arrivals_before = withdrawn = 0
    for events, magnitudes, arrivals in _parts(source):
        withdrawn += int(events["withdrawn"].sum())
        if "phase" in arrivals:
            assigned, reported = (arrivals[name].to_numpy(object) for name in ("phase", "reported_phase"))
            arrivals["reported_phase"] = np.where(assigned != "", assigned, reported)
        yield isf_out.events_as_isf(events, magnitudes, arrivals, events_before, arrivals_before)
        events_before, arrivals_before = events_before + len(events), arrivals_before + len(arrivals)
    yield isf_out.END
    if withdrawn:
        warnings.warn(f"{withdrawn:,} withdrawn events are left out, as ISF cannot mark them", stacklevel=2)


def _relocated(source: Reader) -> ResultsReader:
    if not isinstance(source, ResultsReader):
        raise UsageError("the EHB formats describe a relocation: export them from results, not from a store")
    return source


def as_hdf(source: Reader) -> Iterator[bytes]:
    events = _filled(_relocated(source).frame("events"), _EVENT_BLANKS)
    yield ehb_out.events_as_hdf(events.query("status != 'skipped'"))


def as_res(source: Reader) -> Iterator[bytes]:
    results, before = _relocated(source), 0
    earth, stations = Earth(**results.attrs["settings"]["earth"]), results.frame("stations")
    grid = grid_for(earth.topography)
    model = results._model("model")
    predictor = make_predictor(model, earth, grid)
    for events, _, arrivals in _parts(results):
        arrivals = arrivals[(arrivals["phase"] != "") & (arrivals["use"] != "repeats another report")]
        yield ehb_out.arrivals_as_res(
            events, arrivals, stations, _rays(model, predictor, events, arrivals, stations), before
        )
        before += len(events)


def _rays(
    model: Model, predictor: Predictor, events: pd.DataFrame, arrivals: pd.DataFrame, stations: pd.DataFrame
) -> Columns:
    phase = np.array([CODE.get(name, 0) for name in labels(arrivals["phase"])])[arrivals["phase"].array.codes]
    event, sources, depth_km = np.array(arrivals["event"]), vectors_of(events), np.array(events["depth_km"])
    details = ray_details(
        predictor, sources, depth_km, station_records(stations), event, np.array(arrivals["place"]), phase
    )
    distance, bounces = arrivals["distance_deg"].to_numpy(float), details["bounce_deg"] > 0
    points = displace(sources[event], details["bounce_deg"], arrivals["azimuth_deg"].to_numpy(float))
    latitude, longitude = geographic(points)
    rows, columns = predictor.topography_km.shape
    cell = (
        np.minimum((latitude + 90) / 180 * rows, rows - 1).astype(int),
        ((longitude + 180) / 360 * columns).astype(int) % columns,
    )
    bounce = dict(zip(("gblat", "gblon"), ehb_out.colatitude_longitude(points), strict=True))
    bounce |= {"stadel": distance - details["bounce_deg"], "bdep": -predictor.topography_km[cell]}
    residual_s = arrivals["residual_s"].to_numpy(float)
    corrections_s = (
        details["ellipticity_s"]
        + details["elevation_s"]
        + details["rock_s"]
        + details["water_s"]
        + arrivals["correction_s"].to_numpy(float)
    )
    upgoing = (details["dtdh"] > 0) & ~IS_DEPTH_PHASE[phase]
    surface_deg = distance + np.where(IS_DEPTH_PHASE[phase], -1, 1) * details["leg_deg"]
    return {
        **{name: values * bounces for name, values in bounce.items()},
        "overtaken": _overtaken(predictor, phase, distance, depth_km[event]),
        "rdtdd": details["slowness"],
        "dbot": np.where(upgoing, depth_km[event], turning_depths_km(model, phase, details["slowness"])),
        "tbath": details["rock_s"],
        "twater": details["water_s"],
        "prett": details["model_s"],
        "rawres": residual_s + corrections_s,
        "ecor": details["elevation_s"],
        "elcor": details["ellipticity_s"],
        "tdelta": surface_deg * ~upgoing,
        "ttime": (_surface_times_s(predictor, phase, surface_deg) + residual_s) * ~upgoing,
    }


def _overtaken(predictor: Predictor, phase: np.ndarray, distance_deg: np.ndarray, depth_km: np.ndarray) -> np.ndarray:
    """Mark the crustal P phases that another branch precedes in the model."""
    overtaken = np.zeros(len(phase), bool)
    for name in ("Pg", "Pb"):
        rows = np.flatnonzero(phase == CODE[name])
        times_s = {
            other: model_times(predictor.tables, CODE[other], distance_deg[rows], depth_km[rows])[0]
            for other in ("Pg", "Pb", "Pn", "P")
        }
        overtaken[rows] = times_s[name] > np.fmin.reduce(list(times_s.values())) + _SAME_ONSET_S
    return overtaken


def _surface_times_s(predictor: Predictor, phase: np.ndarray, surface_deg: np.ndarray) -> np.ndarray:
    times_s = np.zeros(len(phase))
    for code in np.unique(phase):
        times_s[phase == code] = model_times(predictor.tables, int(code), surface_deg[phase == code], 0.0)[0]
    return times_s
