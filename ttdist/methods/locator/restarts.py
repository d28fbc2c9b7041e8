"""Other starts for the events whose fit is doubtful or whose readings are few."""

from collections.abc import Callable

import numpy as np

from ttdist._types import Array
from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.geodesy import distance_azimuth
from ttdist.methods.locator import inputs, records
from ttdist.methods.locator.onsets import Picks

# Another solution must be this much more probable, in log units, to replace the first; one less behind is a rival.
_BETTER, _RIVAL = 1.0, 2.0
# A reported epicentre is usually within this of the truth, with long tails.
_REPORTED_KM = 50.0
# A start below this may hold the solution in a false minimum.
_DEEP_KM = 60.0

# From starts, and the events to try, to solutions and fits, which are filled in only for those events.
Attempt = Callable[[Array, Array], tuple[Array, Array]]


def try_other_starts(
    attempt: Attempt, stations: Array, starts: Array, picks: Picks, solutions: Array, fits: Array
) -> None:
    """Put the most probable solution of each doubtful event in place, and mark it if a distant one is as good."""
    doubtful = solutions["doubtful"] > 0
    deep = (starts["depth_km"] > _DEEP_KM) & (solutions["outcome"] < records.NOT_SELECTED)
    deep &= solutions["depth_source"] != records.FROM_DEPTH_PHASES
    if not (doubtful | deep).any():
        return
    shallow, narrow, beside = starts.copy(), starts.copy(), starts.copy()
    shallow["usual_depth"] = beside["usual_depth"] = narrow["narrow"] = True
    inputs.start_at_first_station(beside, stations, picks, np.flatnonzero(doubtful))
    tried = [(solutions.copy(), doubtful | deep)]
    for origins, marked in ((shallow, deep), (narrow, doubtful), (beside, doubtful)):
        if not len(events := np.flatnonzero(marked)):
            continue
        others, other_fits = attempt(origins, events)
        tried.append((others, marked))
        evaluations = solutions["evaluations"][events] + others["evaluations"][events]
        for event in events[
            _score(others[events], starts[events]) > _score(solutions[events], starts[events]) + _BETTER
        ]:
            rows = slice(*picks.offsets[event : event + 2])
            solutions[event], fits[rows] = others[event], other_fits[rows]
        solutions["evaluations"][events] = evaluations
    for others, marked in tried:
        events = np.flatnonzero(marked & (solutions["flaw"] == records.SOUND))
        best, rival = solutions[events], others[events]
        distant = _apart_km(best, rival) > np.maximum(2 * best["major_km"], _REPORTED_KM)
        close = _score(rival, starts[events]) > _score(best, starts[events]) - _RIVAL
        solutions["flaw"][events[distant & close]] = records.AMBIGUOUS


def _apart_km(one: Array, other: Array) -> Array:
    return distance_azimuth(inputs.xyz(one), inputs.xyz(other))[0] * KM_PER_DEG


def _score(solutions: Array, starts: Array) -> Array:
    score = solutions["score"] - 1.5 * np.log1p((_apart_km(solutions, starts) / _REPORTED_KM) ** 2)
    return np.where(solutions["outcome"] < records.NOT_SELECTED, np.nan_to_num(score, nan=-np.inf), -np.inf)
