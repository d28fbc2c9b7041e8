"""A search over all depths for the one that best explains the onsets that follow P."""

import math
from typing import Any

import numpy as np

from ttdist._jit import inline, leaf
from ttdist._types import Array
from ttdist.earth.constants import WATER_KM_S
from ttdist.earth.lookup import depth_cell
from ttdist.earth.phases import CODE
from ttdist.earth.topography import vertical_slowness_s_per_km
from ttdist.methods.locator.identify import FIRST_P, student_density
from ttdist.methods.locator.names import H_BLANK, H_DEPTH, H_SMALL_PP, H_SMALL_SP, ODDS
from ttdist.methods.locator.onsets import frame_of
from ttdist.methods.predict import MIN_WATER_KM, PWP, Predictor, bounce_s, corrections_s, model_time

_SMALL_PP, _SMALL_SP, _PCP = CODE["pP"], CODE["sP"], CODE["PcP"]
# Delays are close to linear in depth between these nodes.
_NODES_KM = np.array([0.0, 20, 35, 70, 120, 210, 310, 410, 530, 660, 750])
DEPTHS_KM = np.concatenate([np.arange(0.0, 120), np.arange(120.0, 750, 2)])
_STEPS_KM = np.gradient(DEPTHS_KM)
_FIRST_OF = np.searchsorted(DEPTHS_KM, _NODES_KM)
_MAX_ONSETS = 48
_SPREAD_S = 1.1
_REACH_S = 5.0
# Density of onsets that are no depth phase, per second: among those named as one, and among the unnamed.
_JUNK_PER_S = (0.004, 0.03)
_NAMES_WRONG = 0.15
_MIN_GAIN = 5.0
_MODEL_ERROR_KM = 8.0


@inline
def _is_candidate(onset: Any) -> bool:
    named = H_SMALL_PP <= onset.hint <= H_SMALL_SP
    return 25 <= onset.distance_deg <= 98 and (named or (onset.hint == H_BLANK and onset.order > 0))


@leaf
def search_depth(
    predictor: Predictor, path_s: Array, onsets: Array, state: Any, error_km: float, stack: Array
) -> float:
    """The depth that the later onsets and the first arrivals' own estimate favour; NaN if the former say nothing.

    Each onset may be pP, pwP, sP or none. Stacks are made with and without trust in the names; `state` is told
    which won.
    """
    count = 0
    for at in range(len(onsets)):
        count += _is_candidate(onsets[at])
    if not count:
        return np.nan
    for k in range(len(DEPTHS_KM)):
        stack[0, k] = stack[1, k] = 1.0
    seen = taken = 0
    for at in range(len(onsets)):
        if _is_candidate(onsets[at]):
            seen += 1
            if taken * count < seen * min(count, _MAX_ONSETS):
                taken += 1
                _add_onset(predictor, path_s, onsets[at], state, stack)
    scale_km = math.hypot(error_km, _MODEL_ERROR_KM)
    best, best_score, best_gain, total, trusted = 0, 0.0, 0.0, 0.0, True
    for k in range(len(DEPTHS_KM)):
        named, unnamed = (1 - _NAMES_WRONG) * stack[0, k], _NAMES_WRONG * stack[1, k]
        score = (named + unnamed) * student_density(DEPTHS_KM[k] - state.depth_km, scale_km)
        if score > best_score:
            best, best_score, best_gain, trusted = k, score, named + unnamed, named >= unnamed
        stack[0, k] = score * _STEPS_KM[k]
        total += stack[0, k]
    if best_gain < _MIN_GAIN:
        return np.nan
    # Widen around the peak until 90 % of the probability is inside: a rival peak then shows in the depth error.
    low, high, inside, reach_km = best, best, stack[0, best], 0.0
    while inside < 0.9 * total and high - low < len(DEPTHS_KM) - 1:
        if low > 0 and (
            high == len(DEPTHS_KM) - 1 or DEPTHS_KM[best] - DEPTHS_KM[low - 1] < DEPTHS_KM[high + 1] - DEPTHS_KM[best]
        ):
            low -= 1
            inside, reach_km = inside + stack[0, low], DEPTHS_KM[best] - DEPTHS_KM[low]
        else:
            high += 1
            inside, reach_km = inside + stack[0, high], DEPTHS_KM[high] - DEPTHS_KM[best]
    state.trust_names, state.ambiguity_km = trusted, reach_km / 1.645
    return DEPTHS_KM[best]


@inline
def _add_onset(predictor: Predictor, path_s: Array, onset: Any, state: Any, stack: Array) -> None:
    """Multiply the stacks by the onset's likelihood at each depth, relative to its being junk."""
    tables, frame, distance = predictor.tables, frame_of(state), onset.distance_deg
    cell = depth_cell(tables, state.depth_km)
    time, slowness, _, _ = model_time(tables, FIRST_P, distance, cell)
    fixed, learned, _ = corrections_s(predictor, path_s, frame, state.depth_km, onset, FIRST_P, slowness)
    delay = onset.time_s - state.time_s - time - fixed - learned
    blank = onset.hint == H_BLANK
    if blank and (delay < 2 or abs(time + delay - model_time(tables, _PCP, distance, cell)[0]) < 2):
        return
    per_junk = 1 / _JUNK_PER_S[1 if blank else 0]
    hint = H_DEPTH if blank else onset.hint
    lower = (0.0, 0.0)
    for node in range(1, len(_NODES_KM)):
        upper, top, bottom = lower, _NODES_KM[node - 1], _NODES_KM[node]
        if not upper[0] < delay + _REACH_S + 3:
            break
        cell = depth_cell(tables, bottom)
        direct = model_time(tables, FIRST_P, distance, cell)[0]
        lower = (
            model_time(tables, _SMALL_PP, distance, cell)[0] - direct,
            model_time(tables, _SMALL_SP, distance, cell)[0] - direct,
        )
        if not max(lower[1], lower[0] + 10) > delay - _REACH_S - 3:
            continue
        # The bounce point is that of the depth at which this onset would be pP.
        depth = min(bottom, max(top, top + (bottom - top) * (delay - upper[0]) / (lower[0] - upper[0])))
        rock_p, water_km = bounce_s(
            predictor.topography_km, predictor.speeds_km_s, frame, depth, onset, _SMALL_PP, slowness
        )
        rock_s = bounce_s(predictor.topography_km, predictor.speeds_km_s, frame, depth, onset, _SMALL_SP, slowness)[0]
        water_s = (
            2 * water_km * vertical_slowness_s_per_km(WATER_KM_S, slowness) if water_km >= MIN_WATER_KM else np.inf
        )
        for k in range(_FIRST_OF[node - 1], _FIRST_OF[node]):
            share = (DEPTHS_KM[k] - top) / (bottom - top)
            as_pp = delay - rock_p - upper[0] - share * (lower[0] - upper[0])
            as_sp = delay - rock_s - upper[1] - share * (lower[1] - upper[1])
            named = unnamed = 1.0
            for phase, residual in ((_SMALL_PP, as_pp), (PWP, as_pp - water_s), (_SMALL_SP, as_sp)):
                if abs(residual) < _REACH_S:
                    density = student_density(residual, _SPREAD_S) * per_junk
                    named += ODDS[hint, phase] * density
                    unnamed += ODDS[H_DEPTH, phase] * density
            stack[0, k] *= named
            stack[1, k] *= unnamed
