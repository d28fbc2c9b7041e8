"""Clock faults and steps: spans of time in which a station's residuals stand apart from its usual level."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ttdist.core.reduction import Reduction, Spill, Values, listed
from ttdist.core.types import Array
from ttdist.earth.lookup import model_times
from ttdist.jit.decorators import kernel
from ttdist.methods.locator.codes import IS_IDENTIFIED, Use
from ttdist.methods.locator.identify import FIRST_P
from ttdist.methods.locator.located import Located
from ttdist.methods.locator.names import H_P
from ttdist.methods.numerics.joint import event_offsets
from ttdist.methods.numerics.statistics import spread
from ttdist.methods.teleseismic import (
    defines_teleseismic_p,
)
from ttdist.methods.time_terms.station_terms import window_of
from ttdist.tables.frames import as_times, microseconds, rows_of

RESIDUAL = np.dtype([("time_us", "i8"), ("place", "i4"), ("value_s", "f4"), ("window", "i1")])
_BUCKETS = 1024
_MIN_READINGS = 6
_MAX_BLOCKS = 2000
_BLOCK = 32
# One aftershock sequence with a slow path looks like a fault, so a span must hold sources from several azimuths.
_MIN_WINDOWS = 3


@kernel
def _best_cuts(running: Array, edges: Array, penalty: float) -> Array:
    """Cut a series, at some of `edges`, into the levels with the least squares plus a penalty for each.

    Returns the numbers of the edges, from the last.
    """
    cost, previous = np.full(len(edges), np.inf), np.zeros(len(edges), np.int64)
    cost[0] = 0.0
    # For each block of starts: the least cost, and the least and greatest running sum.
    bounds = np.full((len(edges) // _BLOCK + 1, 3), np.inf)
    for end in range(1, len(edges)):
        total, newest = running[edges[end]], bounds[(end - 1) // _BLOCK]
        newest[0], newest[1] = min(newest[0], cost[end - 1]), min(newest[1], running[edges[end - 1]])
        newest[2] = min(newest[2], -running[edges[end - 1]])
        for first in range(0, end, _BLOCK):
            stop, least = min(first + _BLOCK, end), bounds[first // _BLOCK]
            gain = max(total - least[1], -least[2] - total) ** 2 / max(edges[end] - edges[stop - 1], _MIN_READINGS)
            for start in range(first, stop if least[0] + penalty - gain < cost[end] else 0):
                size = edges[end] - edges[start]
                trial = cost[start] + penalty - (total - running[edges[start]]) ** 2 / size
                if size >= _MIN_READINGS and trial < cost[end]:
                    cost[end], previous[end] = trial, start
    cuts, count = np.full(len(edges), len(edges) - 1), 1
    while cuts[count - 1] > 0:
        cuts[count], count = previous[cuts[count - 1]], count + 1
    return cuts[:count]


def _levels(values_s: Array) -> tuple[Array, Array, float]:
    """The cuts, the median between each pair, and the noise."""
    # Rounded up, as a short series may look quiet by chance.
    noise = max(spread(np.diff(values_s)) / np.sqrt(2), 0.05) * (1 + 2 / np.sqrt(len(values_s)))
    centred = values_s - np.median(values_s)
    # Clipping keeps a few gross errors from making a level of their own.
    running = np.append(0.0, np.cumsum(np.clip(centred / noise, -4, 4)))
    edges = np.unique(np.linspace(0, len(values_s), min(len(values_s), _MAX_BLOCKS) + 1).astype(np.int64))
    cuts = edges[_best_cuts(running, edges, 3 * np.log(len(values_s)))[::-1]]
    return cuts, np.array([np.median(part) for part in np.split(values_s, cuts[1:-1])]), noise


def _spans(readings: Array, min_offset_s: float) -> Iterator[tuple[int, int, float]]:
    values, window = readings["value_s"].astype(float), readings["window"]
    cuts, levels, noise = _levels(values)
    if len(levels) == 1:
        return
    # Again without each azimuth's own delay.
    rest = pd.Series(values - np.repeat(levels, np.diff(cuts))).groupby(window)
    values = values - np.where(rest.transform("size") >= 5, rest.transform("median"), 0)
    cuts, levels, noise = _levels(values)
    order = np.argsort(levels)
    usual = levels[order][np.searchsorted(np.cumsum(np.diff(cuts)[order]), len(values) / 2)]
    side = np.sign(levels - usual) * (np.abs(levels - usual) >= min_offset_s / 2)
    runs = event_offsets(side)
    for first, stop, sign in zip(cuts[runs[:-1]], cuts[runs[1:]], side[runs[:-1]], strict=True):
        offsets_s = values[first:stop] - usual
        offset = float(np.median(offsets_s))
        by_window = pd.Series(offsets_s * sign).groupby(window[first:stop]).median()
        agree = (by_window > abs(offset) / 2).sum()
        significant = abs(offset) >= max(
            min_offset_s, 6 * noise * np.sqrt(1 / len(offsets_s) + 1 / max(1, len(values) - len(offsets_s)))
        )
        if sign and significant and agree >= max(_MIN_WINDOWS, 0.6 * len(by_window)):
            yield first, stop, offset


def find_faults(residuals: Array, min_offset_s: float) -> pd.DataFrame:
    """The faults among the residuals of whole stations."""
    residuals = rows_of(residuals, np.lexsort([residuals["time_us"], residuals["place"]]))
    rows = []
    for readings in np.split(residuals, event_offsets(residuals["place"])[1:-1]):
        if len(readings) >= 4 * _MIN_READINGS:
            for first, stop, offset in _spans(readings, min_offset_s):
                start, end = as_times(readings["time_us"][[first, stop - 1]])
                kind = "step" if first == 0 or stop == len(readings) else "fault"
                rows.append((readings["place"][0], start, end, stop - first, offset, kind))
    types = {"place": int, "start": "M8[us]", "end": "M8[us]", "count": int, "offset_s": float, "kind": object}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _residuals(located: Located) -> Values:
    """Each station's first reading named P, against P whatever it was identified as: a clock may be minutes off."""
    fits, picks, event = located.fits, located.picks, located.event
    wanted = (picks.hint == H_P) & defines_teleseismic_p(fits["distance_deg"]) & located.sound[event]
    rows = np.flatnonzero(wanted & (IS_IDENTIFIED[fits["use"]] | (fits["use"] == Use.UNIDENTIFIED)))
    value_s = fits["residual_s"][rows]
    other = fits["phase"][rows] != FIRST_P
    odd, source = rows[other], located.solutions[event[rows[other]]]
    model_s = model_times(located.predictor.tables, FIRST_P, fits["distance_deg"][odd], source["depth_km"])[0]
    value_s[other] = picks.time_s[odd] - source["time_s"] - model_s
    pairs, order, first = (
        event[rows].astype(np.int64) << 32 | picks.place[rows],
        np.argsort(other, kind="stable"),
        np.isfinite(value_s),
    )
    first[order] &= ~pd.Index(pairs[order]).duplicated()
    rows = rows[first]
    residuals = np.zeros(len(rows), RESIDUAL)
    residuals["time_us"], residuals["place"] = microseconds(located.arrivals["time"])[rows], picks.place[rows]
    residuals["value_s"], residuals["window"] = value_s[first], window_of(*located.from_stations(rows)[1:])
    return {"clock": Spill(residuals, residuals["place"] % _BUCKETS, _BUCKETS)}


RESIDUALS = Reduction(_residuals, {"clock": listed})
