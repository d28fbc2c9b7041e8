"""Corrections by source region and station (Morelli and Dziewonski 1993, equation 1), and their smoothing.

At an epicentre the correction of a station with overall mean b is

    b + sum(w n (m - b)) / (sum(w n) + shrinkage)

seconds, added to the prediction. The sums run over regions with n readings of mean residual m. The weight w is 1 for
the nearest region's centre and falls exponentially with the extra distance, reaching 0 at three lengths, so the
correction is continuous everywhere.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ttdist._frames import coded, offsets_of
from ttdist._jit import inline, kernel
from ttdist._types import Array, Columns
from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.geodesy import unit_vectors
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.methods.locator.records import PATH_KINDS

CENTRES = unit_vectors(*SOURCE_REGIONS.centres())
KINDS = len(PATH_KINDS)
_REACH = 3.0
_FARTHEST_CENTRE_KM = 450.0
LENGTHS_KM = np.array([100.0, 200.0, 400.0, 800.0])
SHRINKAGES = np.array([0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 64.0])

# `key` is place * KINDS + kind.
CELL = np.dtype([("key", "i4"), ("count", "i4"), ("mean_s", "f4"), ("region", "i2")])


class RegionTerms(NamedTuple):
    """The cells sorted by key, then region."""

    offsets: Array
    region: Array
    readings: Array
    mean_s: Array
    station_s: Array


def by_station(cells: Sequence[Array], station_s: Array) -> RegionTerms:
    """Index runs of cells, given in the order of their regions."""
    columns = {name: np.concatenate([run[name] for run in cells]) for name in CELL.names or ()}
    order = np.argsort(columns["key"], kind="stable")
    offsets = offsets_of(columns["key"], len(station_s))
    region, count, mean_s = (columns[name][order] for name in ("region", "count", "mean_s"))
    return RegionTerms(offsets, region, count, mean_s, np.array(station_s))


def cell_means(region: Array, key: Array, value_s: Array, weight: Array) -> Array:
    """The cells of some readings, sorted by region."""
    packed, cell = np.unique(region.astype(np.int64) << 32 | key, return_inverse=True)
    cells = np.zeros(len(packed), CELL)
    cells["region"], cells["key"], cells["count"] = packed >> 32, packed & 0xFFFFFFFF, np.bincount(cell)
    cells["mean_s"] = np.bincount(cell, weight * value_s) / np.bincount(cell, weight)
    return cells


@inline
def _vote(count: float) -> float:
    """A region's say in its station's mean, which levels off so that a busy region does not outvote the rest."""
    return count / (count + 2)


@kernel
def station_sums(cells: Array, keys: int) -> Array:
    """[key, (sum of votes times means, sum of votes)]."""
    sums = np.zeros((keys, 2))
    for cell in cells:
        sums[cell["key"], 0] += _vote(cell["count"]) * cell["mean_s"]
        sums[cell["key"], 1] += _vote(cell["count"])
    return sums


def station_means_s(sums: Array) -> Array:
    """Each station's mean over regions, shrunk toward 0 as by one more region."""
    return sums[:, 0] / (sums[:, 1] + 1)


def shrunk_s(cells: Array, station_s: Array, shrinkage: float) -> Array:
    base = station_s[cells["key"]]
    return base + (cells["mean_s"] - base) * cells["count"] / (cells["count"] + shrinkage)


@inline
def _weigh_regions(source: Array, length_km: float, weights: Array) -> tuple[int, int]:
    """Fill in the regions' weights for an epicentre, and return the range of regions that holds all above 0."""
    nearest, limit = np.inf, math.cos((_REACH * length_km + _FARTHEST_CENTRE_KM) / RADIUS_KM)
    for region in range(len(CENTRES)):
        cosine = CENTRES[region, 0] * source[0] + CENTRES[region, 1] * source[1] + CENTRES[region, 2] * source[2]
        weights[region] = RADIUS_KM * math.acos(min(1.0, cosine)) if cosine > limit else np.inf
        nearest = min(nearest, weights[region])
    first, stop, floor = len(CENTRES), 0, math.exp(-_REACH)
    for region in range(len(CENTRES)):
        lengths = (weights[region] - nearest) / length_km
        weights[region] = 0.0
        if lengths < _REACH:
            weights[region] = (math.exp(-lengths) - floor) / (1 - floor)
            first, stop = min(first, region), region + 1
    return first, stop


@inline
def _sums(terms: RegionTerms, key: int, weights: Array, first: int, stop: int) -> tuple[float, float]:
    """sum(w n m) and sum(w n)."""
    low, high = terms.offsets[key], terms.offsets[key + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if terms.region[middle] < first else (low, middle)
    total = count = 0.0
    while low < terms.offsets[key + 1] and terms.region[low] < stop:
        weight = weights[terms.region[low]] * terms.readings[low]
        total, count, low = total + weight * terms.mean_s[low], count + weight, low + 1
    return total, count


@kernel
def smoothed_s(
    terms: RegionTerms, sources: Array, offsets: Array, place: Array, wanted: Array, length_km: float, shrinkage: float
) -> Array:
    """The corrections as [reading, kind], where `wanted`."""
    out, weights = np.zeros(wanted.shape, np.float32), np.empty(len(CENTRES))
    for event in range(len(sources)):
        first = stop = -1
        for row in range(offsets[event], offsets[event + 1]):
            for kind in range(KINDS):
                if wanted[row, kind]:
                    if first < 0:
                        first, stop = _weigh_regions(sources[event], length_km, weights)
                    key = place[row] * KINDS + kind
                    total, count = _sums(terms, key, weights, first, stop)
                    base = terms.station_s[key]
                    out[row, kind] = base + ((total - count * base) / (count + shrinkage) if count > 0 else 0.0)
    return out


@kernel
def leave_one_out(
    terms: RegionTerms, votes: Array, sources: Array, region: Array, key: Array, value_s: Array, lengths_km: Array
) -> Array:
    """Summed squared error of predicting each reading without it, as [length, shrinkage]; outliers are capped."""
    loss, weights = np.zeros((len(lengths_km), len(SHRINKAGES))), np.empty(len(CENTRES))
    for at in range(len(lengths_km)):
        first = stop = 0
        for row in range(len(key)):
            if row == 0 or sources[row, 0] != sources[row - 1, 0] or sources[row, 1] != sources[row - 1, 1]:
                first, stop = _weigh_regions(sources[row], lengths_km[at], weights)
            total, count = _sums(terms, key[row], weights, first, stop)
            home_weight = weights[region[row]]
            total, count = total - home_weight * value_s[row], max(0.0, count - home_weight)
            start = terms.offsets[key[row]]
            cell = start + np.searchsorted(terms.region[start : terms.offsets[key[row] + 1]], region[row])
            n, mean = terms.readings[cell], terms.mean_s[cell]
            others = (n * mean - value_s[row]) / max(n - 1, 1)
            base = (votes[key[row], 0] - _vote(n) * mean + _vote(n - 1) * others) / (
                votes[key[row], 1] - _vote(n) + _vote(n - 1) + 1
            )
            for k in range(len(SHRINKAGES)):
                loss[at, k] += min(9.0, (value_s[row] - base - (total - count * base) / (count + SHRINKAGES[k])) ** 2)
    return loss


def term_columns(cells: Array, codes: Array, station_s: Array, shrinkage: float) -> dict[str, Any]:
    """Cells as the table `region_terms`; `codes` names the places."""
    place, kind = np.divmod(cells["key"], KINDS)
    latitude, longitude = SOURCE_REGIONS.centres()
    return {
        **{name: cells[name] for name in ("region", "count", "mean_s")},
        "latitude": latitude[cells["region"]],
        "longitude": longitude[cells["region"]],
        "station": coded(place, codes).remove_unused_categories(),
        "phase": coded(kind, PATH_KINDS),
        "correction_s": shrunk_s(cells, station_s, shrinkage),
        "station_s": station_s[cells["key"]],
        "place": place,
    }


def cells_of(table: pd.DataFrame, place_of: Array, places: int) -> Columns:
    """Rows of a table `region_terms` as `cells`, and `station`: [key, (the station's mean, 1 if it has one)].

    `place_of` leads from the table's places to ours, or to -1.
    """
    place = place_of[table["place"]]
    table, place = table[place >= 0], place[place >= 0]
    cells = np.zeros(len(table), CELL)
    cells["key"] = place * KINDS + pd.Index(PATH_KINDS).get_indexer(table["phase"])
    for name in ("region", "count", "mean_s"):
        cells[name] = table[name]
    station = np.zeros((places * KINDS, 2))
    station[cells["key"], 0], station[cells["key"], 1] = table["station_s"], 1
    return {"cells": cells, "station": station}


def given_table(cells: Array, cells_s: Array, elsewhere_s: Array, codes: Array) -> pd.DataFrame:
    """A user's region terms, from their arrays in CorrectionArrays."""
    key = cells & 0xFFFFFFFF
    columns = {"region": cells >> 32, "station": codes[key // KINDS], "phase": np.array(PATH_KINDS)[key % KINDS]}
    return pd.DataFrame(columns | {"correction_s": cells_s, "station_s": elsewhere_s[key]}).drop_duplicates()
