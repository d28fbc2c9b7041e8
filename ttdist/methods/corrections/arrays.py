"""What the methods learn, and its value for each reading."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.geodesy import bearing, frame_at
from ttdist.jit.decorators import kernel
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.predict import CURVE_PHASES
from ttdist.methods.teleseismic import TELESEISMIC_DEG
from ttdist.tables.frames import microseconds

# Station and region terms are learned from rays that turn in the lower mantle or below, and apply from here on.
MIN_TERM_DEG = 25.0
MIN_CORE_DEG = 105.0
FAULT = np.dtype([("place", "i8"), ("start_us", "i8"), ("end_us", "i8")])


@dataclass(frozen=True)
class CorrectionArrays:
    """Arrays by place; one with no rows has not been learned. All times are added to the prediction."""

    curves_s: Array = field(default_factory=lambda: np.zeros((len(CURVE_PHASES), 181)))
    # [place, (1, cos, sin, cos 2, sin 2) of the azimuth from the station to the source]
    station_s: Array = field(default_factory=lambda: np.zeros((0, 5)))
    patch_s: Array = field(default_factory=lambda: np.zeros((0, len(PATH_KINDS))))
    spread: Array = field(default_factory=lambda: np.zeros(0))
    faults: Array = field(default_factory=lambda: np.zeros(0, FAULT))
    # The working files that hold the regions' cells, each station's mean by key, and (length in km, shrinkage).
    region_files: Array = field(default_factory=lambda: np.zeros(0, "U1"))
    region_station_s: Array = field(default_factory=lambda: np.zeros(0))
    region_smoothing: Array = field(default_factory=lambda: np.zeros(2))
    region_trust: Array = field(default_factory=lambda: np.ones(len(PATH_KINDS)))  # the share applied, by kind
    # A user's region terms, which are not smoothed: sorted region << 32 | key, their values, and elsewhere by key.
    given_cells: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    given_cells_s: Array = field(default_factory=lambda: np.zeros(0))
    given_elsewhere_s: Array = field(default_factory=lambda: np.zeros(0))
    # Groups of a relative relocation: [group, (x, y, z, reach)], and their terms under sorted keys.
    groups_km: Array = field(default_factory=lambda: np.zeros((0, 4)))
    group_keys: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    group_terms_s: Array = field(default_factory=lambda: np.zeros(0, np.float32))
    # A user's depths: event ids, and [event, (depth, its error)] in km.
    depth_ids: Array = field(default_factory=lambda: np.zeros(0, "U1"))
    depths_km: Array = field(default_factory=lambda: np.zeros((0, 2)))

    @property
    def by_path(self) -> bool:
        return bool(len(self.station_s) or len(self.patch_s) or len(self.region_files) or len(self.given_cells))


@kernel
def from_stations(stations: Array, sources: Array, event: Array, place: Array) -> Array:
    """Distance in degrees and the cosine and sine of the azimuth from station to source, as [3, reading]."""
    out = np.full((3, len(place)), np.nan, np.float32)
    for row in range(len(place)):
        if place[row] >= 0:
            station, at = stations[place[row]], event[row]
            frame = frame_at(station.x, station.y, station.z)
            out[0, row], out[1, row], out[2, row] = bearing(frame, sources[at, 0], sources[at, 1], sources[at, 2])
    return out


@kernel
def station_path_s(station_s: Array, patch_s: Array, place: Array, geometry: Array) -> Array:
    """Station and patch terms as [reading, kind]. Steep core phases take only the static station term."""
    out = np.zeros((len(place), len(PATH_KINDS)), np.float32)
    for row in range(len(place)):
        distance, cosine, sine, at = geometry[0, row], geometry[1, row], geometry[2, row], place[row]
        if len(station_s) and distance >= MIN_TERM_DEG:
            first = station_s[at, 1] * cosine + station_s[at, 2] * sine
            second = station_s[at, 3] * (cosine * cosine - sine * sine) + station_s[at, 4] * 2 * sine * cosine
            out[row, 0], out[row, 2] = station_s[at, 0] + first + second, station_s[at, 0]
        if len(patch_s) and distance >= TELESEISMIC_DEG:
            for kind in range(len(PATH_KINDS)):
                out[row, kind] += patch_s[at, kind]
    return out


@kernel
def add_shares(path_s: Array, offsets: Array, place: Array, shares: Array, spans: Array, places: int) -> None:
    """Add each event's changes of its stations' P terms to all of its readings there."""
    change_s = np.zeros(places)
    for event in range(len(spans)):
        for at in range(spans[event, 0], spans[event, 1]):
            change_s[shares[at]["key"] // len(PATH_KINDS)] += shares[at]["value_s"]
        for row in range(offsets[event], offsets[event + 1]):
            path_s[row, 0] += change_s[place[row]] if place[row] >= 0 else 0.0
        for at in range(spans[event, 0], spans[event, 1]):
            change_s[shares[at]["key"] // len(PATH_KINDS)] = 0.0


def during_faults(faults: Array, place: Array, time_us: Array) -> Array:
    """Mark readings inside the spans, which are sorted by place and start and do not overlap."""
    marks = np.zeros(len(place), bool)
    rows = np.flatnonzero(np.isin(place, faults["place"]))

    def packed(places: Array, times_us: Array) -> Array:
        return places.astype(np.int64) * 2**36 + np.clip(times_us // 10**6, -(2**35), 2**35 - 1)

    keys = packed(place[rows], time_us[rows])
    span = np.searchsorted(packed(faults["place"], faults["start_us"]), keys, "right") - 1
    marks[rows] = (span >= 0) & (keys <= packed(faults["place"], faults["end_us"])[span])
    return marks


def fault_records(table: pd.DataFrame) -> Array:
    faults = np.zeros(len(table), FAULT)
    faults["place"], faults["start_us"], faults["end_us"] = (
        table["place"],
        microseconds(table["start"]),
        microseconds(table["end"]),
    )
    return np.sort(faults)
