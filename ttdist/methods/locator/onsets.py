"""From an event's readings to its distinct onsets, and their geometry."""

from typing import Any, NamedTuple

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.geodesy import Frame, bearing, frame_at
from ttdist.jit.decorators import inline, leaf
from ttdist.methods.locator.codes import Use
from ttdist.methods.locator.names import H_BLANK, H_NO_ONSET, H_OTHER, H_P, H_S
from ttdist.methods.numerics.ordering import sort

# Reports this close in time are one onset: under any names, under one name, and as first P or S.
_SAME_ONSET_S = (0.3, 1.0, 2.0)
MAX_TRAVEL_S = 7200.0
# A time given to the second has 1 / 0.7 times the variance (Engdahl et al. 1998); coarser ones are useless.
_WHOLE_SECOND_WEIGHT = 0.7


class Picks(NamedTuple):
    """A partition's readings, ragged by event.

    `excluded` is 0 or the use code that says why. `path_s` is [reading, kind], and `details` is [reading, (weight,
    uncertainty in s, back azimuth, slowness)] with NaN for what is not given; either may have no rows.
    `regional_s`, if it has rows, is a part of `path_s` that must not make an ellipse smaller.
    """

    offsets: Array
    place: Array
    time_s: Array
    hint: Array
    precision: Array
    excluded: Array
    path_s: Array
    details: Array = np.zeros((0, 4), np.float32)
    regional_s: Array = np.zeros((0, 3), np.float32)

    def usable_rows(self, events: Array) -> tuple[Array, Array]:
        """Some events' readings that have a place and a time, the earliest first in each event; and their events."""
        counts = np.diff(self.offsets)[events]
        event = np.repeat(events, counts)
        rows = np.arange(len(event)) + np.repeat(self.offsets[events] - (np.cumsum(counts) - counts), counts)
        order = np.lexsort([self.time_s[rows], event])
        order = order[(self.place[rows[order]] >= 0) & np.isfinite(self.time_s[rows[order]])]
        return rows[order], event[order]


@leaf
def gather_onsets(
    picks: Picks, stations: Array, event: int, onsets: Array, onset_of: Array, fits: Array, sorting: Array
) -> int:
    """Fill `onsets` with an event's onsets, ordered by cell, station and time, and return their count.

    Reports of one onset are stood for by their median. `onset_of` gets each usable reading's onset.
    """
    first, stop = picks.offsets[event], picks.offsets[event + 1]
    keys, rows = sorting[0], sorting[1]
    usable = 0
    for row in range(first, stop):
        hint = picks.hint[row]
        if hint == H_NO_ONSET or not abs(picks.time_s[row]) < MAX_TRAVEL_S or picks.precision[row] > 0:
            fits[row].use = Use.NO_ONSET
        elif picks.place[row] < 0:
            fits[row].use = Use.NO_POSITION
        elif picks.excluded[row]:
            fits[row].use = picks.excluded[row]
        elif hint == H_OTHER:
            fits[row].use = Use.UNPREDICTED
        else:
            milliseconds = int((picks.time_s[row] + MAX_TRAVEL_S) * 1000)
            keys[usable] = (
                stations[picks.place[row]].rank << 36 | milliseconds << 10 | hint << 4 | -picks.precision[row] & 15
            )
            rows[usable] = row
            usable += 1
    sort(keys, rows, usable)
    count = at = 0
    while at < usable:
        hint, end = picks.hint[rows[at]], at + 1
        while end < usable and picks.place[rows[end]] == picks.place[rows[at]]:
            other = picks.hint[rows[end]]
            closeness = 0 if other != hint else 2 if hint == H_P or hint == H_S else 1
            if picks.time_s[rows[end]] - picks.time_s[rows[at]] > _SAME_ONSET_S[closeness]:
                break
            if hint == H_BLANK:
                hint = other
            end += 1
        _fill(onsets, count, picks, stations, rows[_median_report(picks.time_s, rows, at, end)], hint)
        for report in range(at, end):
            onset_of[rows[report] - first] = count
        count, at = count + 1, end
    return count


@inline
def _median_report(time_s: Array, rows: Array, first: int, stop: int) -> int:
    """The middle of the distinct times, so that a copied report changes nothing.

    Of two middle ones the last digit of the time chooses, as always taking the earlier would bias.
    """
    distinct = 1
    for at in range(first + 1, stop):
        distinct += time_s[rows[at]] != time_s[rows[at - 1]]
    wanted = (distinct - 1 + int(abs(time_s[rows[first]]) * 137) % 2) // 2
    at = first
    while wanted:
        at += 1
        wanted -= time_s[rows[at]] != time_s[rows[at - 1]]
    return at


@inline
def _fill(onsets: Array, at: int, picks: Picks, stations: Array, row: int, hint: int) -> None:
    onset, station = onsets[at], stations[picks.place[row]]
    onset.x, onset.y, onset.z, onset.elevation_km = station.x, station.y, station.z, station.elevation_km
    onset.spread, onset.cell, onset.place = station.spread, station.cell, picks.place[row]
    onset.row, onset.hint, onset.time_s = row, hint, picks.time_s[row]
    onset.precision_weight = _WHOLE_SECOND_WEIGHT if picks.precision[row] == 0 else 1.0
    onset.uncertainty_s, onset.back_azimuth_deg, onset.observed_slowness = 0.0, np.nan, np.nan
    if len(picks.details):
        weight, uncertainty_s = picks.details[row, 0], picks.details[row, 1]
        onset.precision_weight *= min(weight, 1.0) if weight > 0 else 1.0
        onset.uncertainty_s = uncertainty_s if uncertainty_s > 0 else 0.0
        onset.back_azimuth_deg, onset.observed_slowness = picks.details[row, 2], picks.details[row, 3]
    onset.order = onsets[at - 1].order + 1 if at and onsets[at - 1].place == onset.place else 0
    onset.phase, onset.prior_weight, onset.weight = -1, 0.0, 0.0


@inline
def frame_of(state: Any) -> Frame:
    return frame_at(state.x, state.y, state.z)


@leaf
def update_geometry(onsets: Array, state: Any, defining_only: bool) -> None:
    frame = frame_of(state)
    place, geometry = -1, (0.0, 0.0, 0.0)
    for at in range(len(onsets)):
        onset = onsets[at]
        if defining_only and onset.prior_weight == 0:
            continue
        if onset.place != place:
            place, geometry = onset.place, bearing(frame, onset.x, onset.y, onset.z)
        onset.distance_deg, onset.cos_azimuth, onset.sin_azimuth = geometry


@inline
def quadrant_of(onset: Any) -> int:
    return 2 * (onset.sin_azimuth < 0) + (onset.cos_azimuth < 0)


@inline
def may_be_first_p(onset: Any) -> bool:
    """Whether an onset is the first at its station, and not named as a later phase."""
    return onset.order == 0 and onset.hint <= H_BLANK
