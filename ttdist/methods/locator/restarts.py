"""Other starts for the events whose fit is doubtful or whose readings are few."""

from collections.abc import Callable

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.geodesy import displace, distance_azimuth
from ttdist.methods.locator import inputs
from ttdist.methods.locator.codes import HAS_SOLUTION, DepthSource, Flaw, Use
from ttdist.methods.locator.directions import MOST_STATIONS
from ttdist.methods.locator.onsets import Picks

# Another solution must be this much more probable, in log units, to replace the first; one less behind is a rival.
_BETTER, _RIVAL = 1.0, 2.0
# A reported epicentre is usually within this of the truth, with long tails.
_REPORTED_KM = 50.0
# A start below this may hold the solution in a false minimum.
_DEEP_KM = 60.0
_STRAY_STATIONS, _STRAY_KM, _STRAY_S = 5, 100.0, 5.0
# A back azimuth is within this of the true one, unless it is one of the wild ones.
_AZIMUTH_DEG, _WILD_ODDS = 20.0, 0.03

# From starts, and the events to try, to solutions and fits, which are filled in only for those events.
Attempt = Callable[[Array, Array], tuple[Array, Array]]


def try_other_starts(
    attempt: Attempt, stations: Array, starts: Array, picks: Picks, solutions: Array, fits: Array
) -> None:
    """Put the most probable solution of each doubtful event in place, and mark it if a distant one is as good."""
    doubtful = solutions["doubtful"] > 0
    deep = (starts["depth_km"] > _DEEP_KM) & HAS_SOLUTION[solutions["outcome"]]
    deep &= solutions["depth_source"] != DepthSource.DEPTH_PHASES
    if not (doubtful | deep).any():
        return
    shallow, narrow, beside = starts.copy(), starts.copy(), starts.copy()
    shallow["usual_depth"] = beside["usual_depth"] = narrow["narrow"] = True
    inputs.start_at_first_station(beside, stations, picks, np.flatnonzero(doubtful))
    directions = _first_directions(picks, doubtful)
    aimed = _along_back_azimuths(stations, starts, picks, *directions)
    has_direction = np.isin(np.arange(len(starts)), directions[0])
    _score_directions(stations, picks, solutions, *directions)
    tried = [(solutions.copy(), doubtful | deep)]
    for origins, marked in ((shallow, deep), (narrow, doubtful), (beside, doubtful), (aimed, has_direction)):
        if not len(events := np.flatnonzero(marked)):
            continue
        others, other_fits = attempt(origins, events)
        _score_directions(stations, picks, others, *directions)
        tried.append((others, marked))
        evaluations = solutions["evaluations"][events] + others["evaluations"][events]
        gain = _score(others[events], starts[events]) > _score(solutions[events], starts[events]) + _BETTER
        for event in events[gain]:
            rows = slice(*picks.offsets[event : event + 2])
            solutions[event], fits[rows] = others[event], other_fits[rows]
        solutions["evaluations"][events] = evaluations
    for others, marked in tried:
        events = np.flatnonzero(marked & (solutions["flaw"] == Flaw.SOUND))
        best, rival = solutions[events], others[events]
        distant = _apart_km(best, rival) > np.maximum(2 * best["major_km"], _REPORTED_KM)
        close = _score(rival, starts[events]) > _score(best, starts[events]) - _RIVAL
        solutions["flaw"][events[distant & close]] = Flaw.AMBIGUOUS
    _mark_strays(starts, picks, solutions, fits)


def _mark_strays(starts: Array, picks: Picks, solutions: Array, fits: Array) -> None:
    """A few stations always fit somewhere. Far from the start, that is not believed unless every pick fits."""
    few = (solutions["station_count"] <= _STRAY_STATIONS) & (solutions["flaw"] == Flaw.SOUND)
    for event in np.flatnonzero(few & (_apart_km(solutions, starts) > _STRAY_KM + 2 * solutions["major_km"])):
        rows = fits[slice(*picks.offsets[event : event + 2])]
        left_out = np.isin(rows["use"], [Use.OUTLIER, Use.UNIDENTIFIED])
        if left_out.any() or (np.abs(rows["residual_s"][rows["use"] == Use.USED]) > _STRAY_S).any():
            solutions["flaw"][event] = Flaw.STRAYED


def _first_directions(picks: Picks, marked: Array) -> tuple[Array, Array]:
    """The event and row of each station's first reading with a back azimuth, the earliest first in each event.

    An event with stations enough has none.
    """
    rows, event = picks.usable_rows(np.flatnonzero(marked & bool(len(picks.details))))
    rows, event = (values[picks.excluded[rows] == 0] for values in (rows, event))
    pair = event << 32 | picks.place[rows]
    stations = np.bincount(np.unique(pair) >> 32, minlength=len(marked))
    directed = np.flatnonzero(np.isfinite(picks.details[rows, 2]) & (stations[event] <= MOST_STATIONS))
    directed = directed[np.sort(np.unique(pair[directed], return_index=True)[1])]
    return event[directed], rows[directed]


def _along_back_azimuths(stations: Array, starts: Array, picks: Picks, event: Array, rows: Array) -> Array:
    """Starts in the direction that the first station reports, as far from it as before."""
    aimed, (events, first) = starts.copy(), np.unique(event, return_index=True)
    station = inputs.xyz(stations[picks.place[rows[first]]])
    away_deg = np.maximum(distance_azimuth(station, inputs.xyz(starts[events]))[0], 1.0)
    inputs.set_xyz(aimed, displace(station, away_deg, picks.details[rows[first], 2]), events)
    return aimed


def _score_directions(stations: Array, picks: Picks, solutions: Array, event: Array, rows: Array) -> None:
    azimuth_deg = distance_azimuth(inputs.xyz(stations[picks.place[rows]]), inputs.xyz(solutions)[event])[1]
    turn_deg = (picks.details[rows, 2] - azimuth_deg + 180) % 360 - 180
    scores = np.log(_WILD_ODDS + np.exp(-0.5 * (turn_deg / _AZIMUTH_DEG) ** 2))
    solutions["score"] += np.bincount(event, scores, len(solutions))


def _apart_km(one: Array, other: Array) -> Array:
    return distance_azimuth(inputs.xyz(one), inputs.xyz(other))[0] * KM_PER_DEG


def _score(solutions: Array, starts: Array) -> Array:
    score = solutions["score"] - 1.5 * np.log1p((_apart_km(solutions, starts) / _REPORTED_KM) ** 2)
    return np.where(HAS_SOLUTION[solutions["outcome"]], np.nan_to_num(score, nan=-np.inf), -np.inf)
