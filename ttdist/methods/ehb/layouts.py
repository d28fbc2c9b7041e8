"""A relocation in ISC-EHB's terms: the solution types and the rays that its .hdf and .res layouts hold."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ttdist.core.types import Array, Columns
from ttdist.earth.geodesy import displace, geographic
from ttdist.earth.lookup import model_times
from ttdist.earth.model import Model
from ttdist.earth.phases import CODE, IS_DEPTH_PHASE
from ttdist.formats.write.catalogue import Part, complete_events
from ttdist.formats.write.ehb import arrivals_as_res, colatitude_longitude, events_as_hdf
from ttdist.methods.ehb.ray_details import ray_details, turning_depths_km
from ttdist.methods.locator.codes import Outcome, Status, Use
from ttdist.methods.locator.inputs import station_records
from ttdist.methods.places import vectors_of
from ttdist.methods.predict import Predictor
from ttdist.tables.frames import labels

# Branches closer than this cannot be told apart on a seismogram.
_SAME_ONSET_S = 0.5


def as_hdf(events: pd.DataFrame) -> bytes:
    located = events[events["status"] != Status.SKIPPED.text]
    return events_as_hdf(_with_solution_types(complete_events(located)))


def as_res(parts: Iterable[Part], stations: pd.DataFrame, model: Model, predictor: Predictor) -> Iterator[bytes]:
    events_before = 0
    for events, _, arrivals in parts:
        onsets = arrivals[(arrivals["phase"] != "") & (arrivals["use"] != Use.DUPLICATE.text)]
        rays = _ray_fields(model, predictor, events, onsets, stations)
        yield arrivals_as_res(_with_solution_types(events), onsets, stations, rays, events_before)
        events_before += len(events)


def _with_solution_types(events: pd.DataFrame) -> pd.DataFrame:
    """The first type that applies; DEQ is a solution with a free depth."""
    reason = events["reason"].str
    unresolved = reason.contains(Outcome.UNRESOLVED.text) | reason.contains(Outcome.BY_PRIOR.text)
    cases = {
        "XEQ": events["status"] == Status.POOR.text,
        "HEQ": events["major_km"].isna(),
        "LEQ": unresolved,
        "FEQ": events["depth_held"],
    }
    return events.assign(solution_type=np.select(list(cases.values()), list(cases), "DEQ"))


def _ray_fields(
    model: Model, predictor: Predictor, events: pd.DataFrame, arrivals: pd.DataFrame, stations: pd.DataFrame
) -> Columns:
    """The fields of .res that describe each reading's ray, by their names in that layout, and `overtaken`."""
    phase = np.array([CODE.get(name, 0) for name in labels(arrivals["phase"])])[arrivals["phase"].array.codes]
    event = np.array(arrivals["event"])
    place = np.array(arrivals["place"])
    sources = vectors_of(events)
    depth_km = np.array(events["depth_km"])
    rays = ray_details(predictor, sources, depth_km, station_records(stations), event, place, phase)

    distance_deg = arrivals["distance_deg"].to_numpy(float)
    residual_s = arrivals["residual_s"].to_numpy(float)
    physical_s = rays["ellipticity_s"] + rays["elevation_s"] + rays["rock_s"] + rays["water_s"]
    corrections_s = physical_s + arrivals["correction_s"].to_numpy(float)
    upgoing = (rays["dtdh"] > 0) & ~IS_DEPTH_PHASE[phase]
    surface_deg = distance_deg + np.where(IS_DEPTH_PHASE[phase], -1, 1) * rays["leg_deg"]
    return {
        **_bounce_fields(predictor, sources[event], arrivals, rays["bounce_deg"]),
        "overtaken": _overtaken(predictor, phase, distance_deg, depth_km[event]),
        "rdtdd": rays["slowness"],
        "dbot": np.where(upgoing, depth_km[event], turning_depths_km(model, phase, rays["slowness"])),
        "tbath": rays["rock_s"],
        "twater": rays["water_s"],
        "prett": rays["model_s"],
        "rawres": residual_s + corrections_s,
        "ecor": rays["elevation_s"],
        "elcor": rays["ellipticity_s"],
        "tdelta": surface_deg * ~upgoing,
        "ttime": (_surface_times_s(predictor, phase, surface_deg) + residual_s) * ~upgoing,
    }


def _bounce_fields(predictor: Predictor, sources: Array, arrivals: pd.DataFrame, bounce_deg: Array) -> Columns:
    """Each bounce point's position, distance from the station and depth below sea level; 0 without a bounce."""
    points = displace(sources, bounce_deg, arrivals["azimuth_deg"].to_numpy(float))
    colatitude, longitude = colatitude_longitude(points)
    fields = {
        "gblat": colatitude,
        "gblon": longitude,
        "stadel": arrivals["distance_deg"].to_numpy(float) - bounce_deg,
        "bdep": -_cell_heights_km(predictor.topography_km, points),
    }
    return {name: values * (bounce_deg > 0) for name, values in fields.items()}


def _cell_heights_km(topography_km: Array, points: Array) -> Array:
    latitude, longitude = geographic(points)
    rows, columns = topography_km.shape
    row = np.minimum((latitude + 90) / 180 * rows, rows - 1).astype(int)
    column = ((longitude + 180) / 360 * columns).astype(int) % columns
    return topography_km[row, column]


def _overtaken(predictor: Predictor, phase: Array, distance_deg: Array, depth_km: Array) -> Array:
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


def _surface_times_s(predictor: Predictor, phase: Array, surface_deg: Array) -> Array:
    times_s = np.zeros(len(phase))
    for code in np.unique(phase):
        rows = phase == code
        times_s[rows] = model_times(predictor.tables, int(code), surface_deg[rows], 0.0)[0]
    return times_s
