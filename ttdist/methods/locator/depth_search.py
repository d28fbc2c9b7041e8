"""A search over all depths for the one that best explains the onsets that follow P."""

import math
from typing import Any

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import WATER_KM_S
from ttdist.earth.lookup import depth_cell
from ttdist.earth.phases import CODE
from ttdist.earth.topography import vertical_slowness_s_per_km
from ttdist.jit.decorators import inline, leaf
from ttdist.methods.locator.depth_prior import NODES_KM, reach_km
from ttdist.methods.locator.identify import FIRST_P, student_density
from ttdist.methods.locator.names import H_BLANK, H_DEPTH, H_SMALL_PP, H_SMALL_SP, ODDS
from ttdist.methods.locator.onsets import frame_of
from ttdist.methods.locator.rules import Rules
from ttdist.methods.predict import MIN_WATER_KM, PWP, Predictor, bounce_s, corrections_s, model_time

_SMALL_PP, _SMALL_SP, _PCP = CODE["pP"], CODE["sP"], CODE["PcP"]
# Delays are close to linear in depth between these nodes.
_DELAY_NODES_KM = np.array([0.0, 20, 35, 70, 120, 210, 310, 410, 530, 660, 750])
DEPTHS_KM = np.concatenate([np.arange(0.0, 120), np.arange(120.0, 750, 2)])
_STEPS_KM = np.gradient(DEPTHS_KM)
_FIRST_OF = np.searchsorted(DEPTHS_KM, _DELAY_NODES_KM)
_MAX_ONSETS = 48
_SPREAD_S = 1.1
_REACH_S = 5.0
# Density, per second, of onsets that are no depth phase: among those named as one; among the unnamed, in the coda of P
# and long after it.
_NAMED_JUNK_PER_S, _CODA_JUNK_PER_S, _LATE_JUNK_PER_S = 0.004, 0.1, 0.03
_CODA_S = 15.0
# The share of unnamed onsets that are depth phases, if any are.
_UNNAMED_SHARE = 0.5
_NAMES_WRONG = 0.15
_MIN_GAIN = 5.0
_INDEPENDENT_ONSETS = 6.0
_MODEL_ERROR_KM = 8.0
_PRIOR_NODE = np.abs(DEPTHS_KM[:, None] + 0.01 - NODES_KM).argmin(axis=1)


@inline
def _is_candidate(onset: Any) -> bool:
    named = H_SMALL_PP <= onset.hint <= H_SMALL_SP
    return 25 <= onset.distance_deg <= 98 and (named or (onset.hint == H_BLANK and onset.order > 0))


@leaf
def search_depth(
    predictor: Predictor,
    rules: Rules,
    path_s: Array,
    onsets: Array,
    state: Any,
    estimate_km: float,
    error_km: float,
    prior: Array,
    stack: Array,
) -> float:
    """The depth that later onsets, the first arrivals' estimate and the prior favour; NaN if the former say nothing.

    Each onset may be pP, pwP, sP or none. Stacks are made with and without trust in the names; `state` is told
    which won, and how far the rivals lie.
    """
    count = 0
    for at in range(len(onsets)):
        count += _is_candidate(onsets[at])
    if not count:
        return np.nan
    for k in range(len(DEPTHS_KM)):
        stack[0, k] = stack[1, k] = 1.0
    seen = taken = 0
    # The stacks' value at a depth where nothing fits. An unnamed onset that does not fit counts against a depth.
    missed = 1.0
    for at in range(len(onsets)):
        if _is_candidate(onsets[at]):
            seen += 1
            if taken * count < seen * min(count, _MAX_ONSETS):
                taken += 1
                missed *= _add_onset(predictor, path_s, onsets[at], state, stack)
    scale_km = math.hypot(error_km, _MODEL_ERROR_KM)
    best, best_score, before, after, trusted = 0, 0.0, 0.0, 0.0, True
    for k in range(len(DEPTHS_KM)):
        named, unnamed = (1 - _NAMES_WRONG) * stack[0, k], _NAMES_WRONG * stack[1, k]
        expected = student_density(DEPTHS_KM[k] - estimate_km, scale_km) * (DEPTHS_KM[k] >= state.ground_km - 0.5)
        expected *= prior[0, _PRIOR_NODE[k]] if rules.depth_prior else 1.0
        if (named + unnamed) * expected > best_score:
            best, best_score, trusted = k, (named + unnamed) * expected, named >= unnamed
        before, after = before + expected * _STEPS_KM[k], after + (named + unnamed) * missed * expected * _STEPS_KM[k]
        stack[0, k], stack[1, k] = named + unnamed, expected * _STEPS_KM[k]
    if not after >= _MIN_GAIN * before and not (missed == 1 and stack[0, best] >= _MIN_GAIN):
        return np.nan
    # Analysts mistake pP for sP alike at many stations, so for the rivals all onsets count as a few.
    power, least = min(1.0, _INDEPENDENT_ONSETS / taken), stack[0, best] * 1e-4 ** max(1.0, taken / _INDEPENDENT_ONSETS)
    for k in range(len(DEPTHS_KM)):
        stack[1, k] *= (stack[0, k] / stack[0, best]) ** power if stack[0, k] > least else 0.0
    state.trust_names, state.stacked = trusted, True
    state.ambiguity_km = reach_km(DEPTHS_KM, stack[1], DEPTHS_KM[best]) / 1.645
    return DEPTHS_KM[best]


@inline
def _add_onset(predictor: Predictor, path_s: Array, onset: Any, state: Any, stack: Array) -> float:
    """Multiply the stacks by the onset's likelihood at each depth, over that of its being junk, but for a factor.

    Returns that factor, which is the same at all depths.
    """
    tables, frame, distance = predictor.tables, frame_of(state), onset.distance_deg
    cell = depth_cell(tables, state.depth_km)
    time, slowness, _, _ = model_time(tables, FIRST_P, distance, cell)
    fixed, learned, _ = corrections_s(predictor, path_s, frame, state.depth_km, onset, FIRST_P, slowness)
    delay = onset.time_s - state.time_s - time - fixed - learned
    blank = onset.hint == H_BLANK
    if blank and (delay < 2 or abs(time + delay - model_time(tables, _PCP, distance, cell)[0]) < 2):
        return 1.0
    per_junk = 1 / _NAMED_JUNK_PER_S
    if blank:
        junk_per_s = max(_LATE_JUNK_PER_S, _CODA_JUNK_PER_S * min(1.0, _CODA_S / delay))
        per_junk = _UNNAMED_SHARE / (1 - _UNNAMED_SHARE) / junk_per_s
    hint = H_DEPTH if blank else onset.hint
    lower = (0.0, 0.0)
    for node in range(1, len(_DELAY_NODES_KM)):
        upper, top, bottom = lower, _DELAY_NODES_KM[node - 1], _DELAY_NODES_KM[node]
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
    return 1 - _UNNAMED_SHARE if blank else 1.0
