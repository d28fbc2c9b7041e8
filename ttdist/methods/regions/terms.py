"""Corrections by source region and station (Morelli and Dziewonski 1993, equation 1), and their smoothing.

At an epicentre the correction of a station with overall mean b is

    b + sum(w n (m - b)) / (sum(w n) + shrinkage)

seconds, added to the prediction. The sums run over regions with n readings of mean residual m, each reading counted by
its robust weight. The weight w is 1 for the nearest region's centre and falls exponentially with the extra distance,
reaching 0 at three lengths, so the correction is continuous everywhere.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.geodesy import geographic, unit_vectors
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.jit.decorators import inline, kernel, unsigned
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.numerics.trust import SHARE, share_spans
from ttdist.tables.frames import coded

CENTRES = unit_vectors(*SOURCE_REGIONS.centres())
KINDS = len(PATH_KINDS)
_WORDS = len(CENTRES) // 64 + 1
_REACH = 3.0
_ROUNDING = 1e-4
_FARTHEST_CENTRE_KM = 450.0
LENGTHS_KM = np.array([100.0, 200.0, 400.0, 800.0])
SHRINKAGES = np.array([0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 64.0])

# `key` is place * KINDS + kind.
CELL = np.dtype([("key", "i4"), ("count", "i4"), ("weight", "f4"), ("mean_s", "f4"), ("region", "i2")])


class CellIndex(NamedTuple):
    """The cells sorted by key, then region. A bit for each region tells which cells a key has, and so their rows."""

    words: Array  # [key, word, (bits of 64 regions, the row of the first cell among them)]
    cells: Array  # [cell, (weight, mean in s)]
    station_s: Array
    votes: Array


def by_station(cells: Sequence[Array], station_s: Array) -> CellIndex:
    """Index some runs of cells."""
    index, runs = np.zeros((len(station_s), _WORDS, 2), np.int64), [np.array(run) for run in cells]
    for run in runs:
        _mark(run, index)
    counts = np.bitwise_count(index[..., 0].view(np.uint64)).astype(np.int64)
    index[..., 1] = counts.cumsum().reshape(counts.shape) - counts
    values = np.zeros((counts.sum(), 2), np.float32)
    for run in runs:
        _place(run, index, values)
    votes = sum(station_sums(run, len(station_s))[:, 1] for run in runs)
    return CellIndex(index, values, np.array(station_s), np.array(votes))


@inline
def _count_bits(word: int) -> int:
    word -= word >> 1 & 0x5555555555555555
    word = (word & 0x3333333333333333) + (word >> 2 & 0x3333333333333333)
    return (word + (word >> 4) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56


@inline
def _row(index: Array, key: int, region: int) -> int:
    return index[key, region >> 6, 1] + _count_bits(index[key, region >> 6, 0] & (1 << (region & 63)) - 1)


@kernel
def _mark(cells: Array, index: Array) -> None:
    for cell in cells:
        index[cell["key"], cell["region"] >> 6, 0] |= 1 << (cell["region"] & 63)


@kernel
def _place(cells: Array, index: Array, values: Array) -> None:
    for cell in cells:
        # Two places of earlier results may be one of ours.
        row = _row(index, cell["key"], cell["region"])
        share = cell["weight"] / (values[row, 0] + cell["weight"]) if values[row, 0] else 1.0
        values[row, 0] += cell["weight"]
        values[row, 1] += share * (cell["mean_s"] - values[row, 1])


def cell_means(region: Array, key: Array, value_s: Array, weight: Array) -> Array:
    """The cells of some readings, sorted by region."""
    packed, cell = np.unique(region.astype(np.int64) << 32 | key, return_inverse=True)
    cells = np.zeros(len(packed), CELL)
    cells["region"], cells["key"], cells["count"] = packed >> 32, packed & 0xFFFFFFFF, np.bincount(cell)
    cells["weight"] = total = np.bincount(cell, weight)
    cells["mean_s"] = np.bincount(cell, weight * value_s) / total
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
        sums[cell["key"], 0] += _vote(cell["weight"]) * cell["mean_s"]
        sums[cell["key"], 1] += _vote(cell["weight"])
    return sums


def station_means_s(sums: Array) -> Array:
    """Each station's mean over regions, shrunk toward 0 as by one more region."""
    return sums[:, 0] / (sums[:, 1] + 1)


def shrunk_s(cells: Array, station_s: Array, shrinkage: float) -> Array:
    base = station_s[cells["key"]]
    return base + (cells["mean_s"] - base) * cells["weight"] / (cells["weight"] + shrinkage)


@inline
def _weigh_regions(source: Array, length_km: float, weights: Array, near: Array) -> int:
    """Fill in the regions' weights for an epicentre. `near` gets (word, bits) of those above 0; returns its rows."""
    reach_rad, first, stop = (_REACH * length_km + _FARTHEST_CENTRE_KM) / RADIUS_KM, len(CENTRES), 0
    nearest, limit = np.inf, math.cos(min(math.pi, reach_rad))
    for region in range(len(CENTRES)):
        cosine = CENTRES[region, 0] * source[0] + CENTRES[region, 1] * source[1] + CENTRES[region, 2] * source[2]
        weights[region] = 0.0
        if cosine > limit:
            weights[region] = 1 + RADIUS_KM * math.acos(min(1.0, cosine))
            nearest, first, stop = min(nearest, weights[region]), min(first, region), region + 1
    words, floor = 0, math.exp(-_REACH)
    for region in range(first, stop):
        lengths = (weights[region] - nearest) / length_km
        weights[region] = 0.0
        if 0 <= lengths < _REACH:
            weights[region] = (math.exp(-lengths) - floor) / (1 - floor)
            if not words or near[words - 1, 0] != region >> 6:
                near[words, 0], near[words, 1], words = region >> 6, 0, words + 1
            near[words - 1, 1] |= 1 << (region & 63)
    return words


@inline
def _sums(terms: CellIndex, key: int, weights: Array, near: Array, words: int) -> tuple[float, float]:
    """sum(w n m) and sum(w n)."""
    total = count = 0.0
    for at in range(words):
        word = unsigned(near[at, 0])
        held, first = terms.words[unsigned(key), word, 0], terms.words[unsigned(key), word, 1]
        left = held & near[at, 1]
        while left:
            below = (left & -left) - 1
            row = unsigned(first + _count_bits(held & below))
            weight = weights[unsigned(64 * word + _count_bits(below))] * terms.cells[row, 0]
            total, count, left = total + weight * terms.cells[row, 1], count + weight, left & left - 1
    return total, count


@kernel
def parts_of(
    terms: CellIndex, sources: Array, offsets: Array, keys: Array, shares: Array, spans: Array, length_km: float
) -> Array:
    """b, sum(w n (m - b)) and sum(w n) for keys that are ragged by event, without that event's `shares`."""
    out, weights = np.zeros((3, len(keys)), np.float32), np.empty(len(CENTRES))
    given, near = np.zeros((len(terms.station_s), 2)), np.zeros((_WORDS, 2), np.int64)
    for event in range(len(sources)):
        if offsets[event] == offsets[event + 1]:
            continue
        words, home = _weigh_regions(sources[event], length_km, weights, near), 0
        for at in range(spans[event, 0], spans[event, 1]):
            share, home = shares[at], shares[at]["region"]
            given[share["key"], 0] += share["weight"]
            given[share["key"], 1] += share["weight"] * share["value_s"]
        for row in range(offsets[event], offsets[event + 1]):
            key = keys[row]
            (total, count), base = _sums(terms, key, weights, near, words), terms.station_s[key]
            if given[key, 0] > 0:
                cell = _row(terms.words, key, home)
                whole, mean = terms.cells[cell, 0], terms.cells[cell, 1]
                rest = whole - given[key, 0] if whole - given[key, 0] > _ROUNDING else 0.0
                others = (whole * mean - given[key, 1]) / rest if rest else 0.0
                base = base * (terms.votes[key] + 1) - _vote(whole) * mean + _vote(rest) * others
                base /= terms.votes[key] + 1 - _vote(whole) + _vote(rest)
                total -= weights[home] * (whole * mean - rest * others)
                count -= weights[home] * (whole - rest)
            out[0, row] = base
            if count > _ROUNDING:
                out[1, row], out[2, row] = total - count * base, count
        for at in range(spans[event, 0], spans[event, 1]):
            given[shares[at]["key"], 0] = given[shares[at]["key"], 1] = 0.0
    return out


def combined_s(parts: Array, shrinkage: float) -> Array:
    return parts[0] + parts[1] / np.maximum(parts[2] + np.float32(shrinkage), np.float32(_ROUNDING))


def smoothed_s(
    terms: CellIndex,
    sources: Array,
    offsets: Array,
    place: Array,
    wanted: Array,
    length_km: float,
    shrinkage: float,
    *,
    shares: Array | None = None,
) -> Array:
    """The corrections as [reading, kind], where `wanted`. Each event's `shares` are left out of its own.

    A length of 0 gives the term of the region that holds the epicentre.
    """
    if not length_km:
        # Seen from a region's centre, no other centre is within a few km.
        sources = CENTRES[SOURCE_REGIONS.index(*geographic(np.nan_to_num(sources)))]
        length_km = 1.0
    shares, out = np.zeros(0, SHARE) if shares is None else shares, np.zeros(wanted.shape, np.float32)
    entry = np.flatnonzero(wanted).astype(np.int32)
    row, spans = entry // KINDS, share_spans(shares, len(sources))
    keys = entry + (place.take(row).astype(np.int32) - row) * KINDS
    parts = parts_of(terms, sources, np.searchsorted(entry, offsets * KINDS), keys, shares, spans, float(length_km))
    out.put(entry, combined_s(parts, shrinkage))
    return out


def term_columns(cells: Array, codes: Array, station_s: Array, shrinkage: float, trust: Array) -> dict[str, Any]:
    """Cells as the table `region_terms`; `codes` names the places, and `trust` is the share applied of each kind."""
    place, kind = np.divmod(cells["key"], KINDS)
    latitude, longitude = SOURCE_REGIONS.centres()
    return {
        **{name: cells[name] for name in ("region", "count", "weight", "mean_s")},
        "trust": trust[kind],
        "latitude": latitude[cells["region"]],
        "longitude": longitude[cells["region"]],
        "station": coded(place, codes).remove_unused_categories(),
        "phase": coded(kind, PATH_KINDS),
        "correction_s": shrunk_s(cells, station_s, shrinkage) * trust[kind],
        "station_s": station_s[cells["key"]] * trust[kind],
        "place": place,
    }
