"""Whether two events under different ids are one earthquake, judged by their origins and the picks they share."""

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG
from ttdist.jit.decorators import kernel
from ttdist.methods.numerics.ordering import median
from ttdist.methods.places import vectors_of
from ttdist.tables.frames import NO_TIME, microseconds, offsets_of

# Two agencies' origins of a sparse event may be this far apart.
_CANDIDATE_S, _CANDIDATE_DEG = 60.0, 15.0
# A table whose events all have one time would otherwise give a pair for every two of them.
_MOST_NEIGHBOURS = 50
# Two analysts read one onset to about this. An aftershock is later at every station by its own delay.
_SAME_PICK_S, _USUAL_PICK_S = 1.0, 0.5
_MIN_STATIONS = 3
_SAME_ORIGIN_S, _SAME_ORIGIN_KM = 3.0, 50.0


def candidate_pairs(events: pd.DataFrame) -> pd.DataFrame:
    """The rows `one` and `other` of events close enough to be compared, with `apart_s` and `apart_km`."""
    time_s = microseconds(events["time"]) / 1e6
    order = np.argsort(time_s, kind="stable")
    ends = np.searchsorted(time_s[order], time_s[order] + _CANDIDATE_S, "right")
    counts = np.minimum(ends - np.arange(len(order)) - 1, _MOST_NEIGHBOURS)
    first = np.repeat(np.arange(len(order)), counts)
    second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
    one, other = np.sort([order[first], order[second]], axis=0)
    pairs = pd.DataFrame({"one": one, "other": other, "apart_s": np.abs(time_s[one] - time_s[other])})
    pairs["apart_km"] = apart_km(events, one, other)
    return pairs[~(pairs["apart_km"] > _CANDIDATE_DEG * KM_PER_DEG)].reset_index(drop=True)


def apart_km(events: pd.DataFrame, one: Array, other: Array) -> Array:
    """The distance between the epicentres of pairs of rows; NaN if either has none."""
    vectors = vectors_of(events)
    chords = vectors.take(one, axis=0) - vectors.take(other, axis=0)
    half_chords = np.sqrt(np.einsum("ij,ij->i", chords, chords)) / 2
    return np.degrees(2 * np.arcsin(np.minimum(half_chords, 1))) * KM_PER_DEG


def pick_agreement(readings: pd.DataFrame, one: Array, other: Array) -> pd.DataFrame:
    """For pairs of events: the `stations` with picks of both, how many first picks `agree`, their `median_s` gap."""
    event, (station, codes) = readings["event"].to_numpy(), pd.factorize(readings["station"])
    order = np.argsort(event, kind="stable")
    offsets = offsets_of(event, max(one.max(initial=0), other.max(initial=0)) + 1)
    firsts = _first_picks(offsets, station[order], microseconds(readings["time"])[order], len(codes))
    table = _agreement(*firsts, np.array(one, int), np.array(other, int), np.argsort(one, kind="stable"), len(codes))
    return pd.DataFrame(table, columns=["stations", "agree", "median_s"])


@kernel
def _first_picks(offsets: Array, station: Array, time_us: Array, stations: int) -> tuple[Array, Array, Array]:
    """The same ragged table, with only each station's earliest time. The arrays given are used for it."""
    row_of, kept, count = np.full(stations, -1), np.zeros(len(offsets), np.int64), 0
    for event in range(len(offsets) - 1):
        for row in range(offsets[event], offsets[event + 1]):
            code, time = station[row], time_us[row]
            if time != NO_TIME and row_of[code] < kept[event]:
                row_of[code], station[count], time_us[count], count = count, code, time, count + 1
            elif time != NO_TIME:
                time_us[row_of[code]] = min(time_us[row_of[code]], time)
        kept[event + 1] = count
    return kept, station, time_us


@kernel
def _agreement(
    offsets: Array, station: Array, time_us: Array, one: Array, other: Array, order: Array, stations: int
) -> Array:
    table, gaps_s = np.zeros((len(one), 3)), np.zeros(stations)
    owner, first_us, current = np.full(stations, -1), np.zeros(stations, np.int64), -1
    for pair in order:
        if one[pair] != current:
            current = one[pair]
            for row in range(offsets[current], offsets[current + 1]):
                owner[station[row]], first_us[station[row]] = current, time_us[row]
        count = agree = 0
        for row in range(offsets[other[pair]], offsets[other[pair] + 1]):
            if owner[station[row]] == current:
                gaps_s[count] = abs(time_us[row] - first_us[station[row]]) / 1e6
                agree, count = agree + (gaps_s[count] <= _SAME_PICK_S), count + 1
        table[pair, 0], table[pair, 1], table[pair, 2] = count, agree, median(gaps_s, count) if count else np.nan
    return table


def are_one(pairs: pd.DataFrame, same_file: Array) -> Array:
    """Mark the likely ones among candidate pairs with their `pick_agreement`.

    Shared picks decide where there are enough. Otherwise the origins must be close, come from different files, and
    have no other such neighbour, and what picks there are must agree.
    """
    enough, agreeing = pairs["stations"] >= _MIN_STATIONS, pairs["agree"] / pairs["stations"].clip(1)
    by_picks = enough & (agreeing >= 0.6) & (pairs["median_s"] <= _USUAL_PICK_S)
    close = ~enough & (pairs["apart_s"] <= _SAME_ORIGIN_S) & (pairs["apart_km"] <= _SAME_ORIGIN_KM) & ~same_file
    close &= ~(pairs["median_s"] > _USUAL_PICK_S)
    neighbours = pd.concat([pairs["one"][close | by_picks], pairs["other"][close | by_picks]]).value_counts()
    alone = (pairs["one"].map(neighbours) == 1) & (pairs["other"].map(neighbours) == 1)
    return (by_picks | (close & alone)).to_numpy()
