"""A partition's tables as the locator's arrays."""

import re
import zlib

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.constants import MAX_DEPTH_KM
from ttdist.earth.geodesy import unit_vectors
from ttdist.methods.locator.codes import Use
from ttdist.methods.locator.names import H_BLANK, hints_of
from ttdist.methods.locator.normal_equations import station_cells
from ttdist.methods.locator.onsets import Picks
from ttdist.methods.locator.records import START, STATION
from ttdist.methods.locator.settings import Locate
from ttdist.tables.frames import NO_TIME, labels, microseconds, offsets_of

_DETAILS = ("reported_weight", "time_uncertainty_s", "back_azimuth_deg", "slowness_s_per_deg")
EVENT_COLUMNS = (
    "event_id",
    "time",
    "latitude",
    "longitude",
    "depth_km",
    "event_type",
    "mb",
    "ms",
    "mw",
    "withdrawn",
    "depth_held",
)
# Agencies give these depths to events whose depth they do not know.
_DEFAULT_DEPTHS_KM = (10, 33, 35)
ARRIVAL_COLUMNS = ("reported_phase", "time", "precision", "excluded", *_DETAILS)
_EXPLOSION = re.compile("[ksfd][nhmx]")


def xyz(records: Array) -> Array:
    return np.stack([records[axis] for axis in "xyz"], axis=-1)


def set_xyz(records: Array, vectors: Array, rows: Array | slice = slice(None)) -> None:
    records["x"][rows], records["y"][rows], records["z"][rows] = vectors.T


def station_records(places: pd.DataFrame) -> Array:
    stations = np.zeros(len(places), STATION)
    vectors = unit_vectors(places["latitude"].to_numpy(), places["longitude"].to_numpy())
    set_xyz(stations, vectors)
    stations["elevation_km"] = np.nan_to_num(places["elevation_m"].to_numpy()) / 1000
    stations["spread"] = 1.0
    stations["cell"] = station_cells(vectors)
    # The order within a cell comes from the stations alone, so that other stations change no sum.
    order = np.lexsort([places["station"].to_numpy(str), *vectors.T, stations["cell"]])
    stations["rank"][order] = np.arange(len(places))
    return stations


def id_hashes(event_ids: pd.Series) -> Array:
    """A well-mixed number for each id, for draws that must not depend on the partitioning."""
    crc = np.array([zlib.crc32(event_id.encode()) for event_id in event_ids], np.uint64)
    return pd.util.hash_array(crc)


def reading_seeds(event_ids: pd.Series, event: Array, place: Array) -> Array:
    return pd.util.hash_array(id_hashes(event_ids)[event] + place.astype(np.uint64)).astype(np.uint32)


def explosions(events: pd.DataFrame) -> Array:
    kinds = events["event_type"]
    return np.array([bool(_EXPLOSION.fullmatch(kind)) for kind in labels(kinds)], bool)[kinds.array.codes]


def start_records(events: pd.DataFrame, settings: Locate) -> Array:
    starts = np.zeros(len(events), START)
    set_xyz(starts, unit_vectors(events["latitude"].to_numpy(), events["longitude"].to_numpy()))
    starts["explosion"] = explosions(events)
    default_km = np.where(starts["explosion"], 0.0, settings.default_depth_km)
    depth_km = np.where(events["depth_km"].isna(), default_km, events["depth_km"])
    starts["depth_km"] = np.clip(depth_km, 0, MAX_DEPTH_KM) if settings.depth_km is None else settings.depth_km
    reported_km = events["depth_km"].to_numpy()
    evidence = (reported_km > 0) & ~np.isin(reported_km, _DEFAULT_DEPTHS_KM)
    # A held depth in the crust is a default too, whatever its number. A deeper one rests on depth phases or a slab.
    evidence &= ~events["depth_held"].to_numpy() | (reported_km > max(_DEFAULT_DEPTHS_KM))
    starts["reported_km"] = np.where(evidence, np.minimum(reported_km, MAX_DEPTH_KM), 0)
    starts["usual_depth"] = ~evidence & (settings.depth_km is None)
    starts["seed"] = id_hashes(events["event_id"]) + np.uint64(settings.seed)
    starts["wanted"] = True
    return starts


def start_at_first_station(starts: Array, stations: Array, picks: Picks, events: Array | None = None) -> None:
    """Start these events, or by default those without an epicentre, beside the station that heard each first."""
    rows, event = picks.usable_rows(np.flatnonzero(np.isnan(starts["x"])) if events is None else events)
    rows, event = (values[picks.hint[rows] <= H_BLANK] for values in (rows, event))
    events, first, owner = np.unique(event, return_index=True, return_inverse=True)
    weight = np.array([20, 1, 1, 0])[np.minimum(np.arange(len(rows)) - first[owner], 3)]
    beside = np.stack([np.bincount(owner, weight * stations[axis][picks.place[rows]]) for axis in "xyz"], axis=-1)
    set_xyz(starts, beside / np.linalg.norm(beside, axis=1, keepdims=True), events)


def pick_arrays(events: pd.DataFrame, arrivals: pd.DataFrame, place: Array) -> Picks:
    event, time_us = arrivals["event"].to_numpy(), microseconds(arrivals["time"])
    details = [arrivals[name].to_numpy() for name in _DETAILS]
    return Picks(
        offsets_of(event, len(events)),
        np.array(place, np.int32),
        np.where(time_us == NO_TIME, np.nan, (time_us - microseconds(events["time"])[event]) / 1e6),
        hints_of(labels(arrivals["reported_phase"]))[arrivals["reported_phase"].array.codes],
        np.array(arrivals["precision"]),
        arrivals["excluded"].to_numpy() * np.int8(Use.FLAGGED),
        np.zeros((0, 3), np.float32),
        np.stack(details, axis=1)
        if any(not np.isnan(values).all() for values in details)
        else np.zeros((0, 4), np.float32),
    )
