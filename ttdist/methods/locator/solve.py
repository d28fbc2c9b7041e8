"""Gauss-Newton steps for one event under a fixed identification."""

import math
from typing import Any, NamedTuple

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG, MAX_DEPTH_KM, RADIUS_KM
from ttdist.earth.geodesy import frame_at, offset
from ttdist.earth.lookup import Tables
from ttdist.earth.phases import IS_DEPTH_PHASE
from ttdist.jit.decorators import inline, leaf
from ttdist.jit.lanes import LANES
from ttdist.methods.locator.depth_prior import NODES_KM, posterior_km
from ttdist.methods.locator.depth_search import DEPTHS_KM
from ttdist.methods.locator.directions import add_directions
from ttdist.methods.locator.matches import GROUP, MATCH, MATCHES
from ttdist.methods.locator.normal_equations import (
    LEVELS,
    accumulate,
    invert,
    join_zones,
    misfit_after,
    refresh_residuals,
    step_of,
    weigh,
)
from ttdist.methods.locator.onsets import frame_of, update_geometry
from ttdist.methods.locator.quality import PRIOR_READINGS
from ttdist.methods.locator.rules import (
    DISTANT,
    GROUPS,
    IS_DIRECT_P,
    LOCAL,
    LOCAL_DEG,
    REGIONAL,
    ROBUST,
    ZONES,
    Rules,
)
from ttdist.methods.numerics.ordering import median

CONVERGED, UNFINISHED, HIT_BOUND, TOO_FEW, ILL_POSED = range(5)
_MAX_STEP_KM = 300.0
_MAX_DEPTH_STEP_KM = 120.0
# Where the prior says nothing, one this wide still keeps the equations from being singular.
LOOSE_KM = 300.0
_NOTHING_KM = 3000.0
# Standard deviations in km of each zone's displacement, across and in depth, set on real bulletins. The local one
# grows with the distance of the nearest station.
_LOCAL_KM, _LOCAL_SHARE = (0.3, 1.0), (0.02, 0.06)
_REGIONAL_KM = (3.5, 15.0)
_DISTANT_DEPTH_KM = 10.0
# The distant zone's variance across, for each s^2 of the two widest levels. It was set on simulated error fields with
# ranges of 300 to 1,500 km.
_UNSEEN_KM2_PER_S2 = 33.0
# Depth phases that fix a depth this well are not second-guessed.
_SURE_KM = 3.5


class Work(NamedTuple):
    """Scratch arrays, made once for a partition."""

    zones: Array
    bias_km2: Array
    prior: Array
    normal: Array
    covariance: Array
    sums: Array
    shares: Array
    cells: Array
    few: Array
    matches: Array
    ways: Array
    stack: Array
    sizes: Array
    evaluations: Array
    own: Array
    lanes: Array
    sorting: Array


def make_work(most_onsets: int) -> Work:
    return Work(
        _aligned_rows(ZONES * 5),
        np.zeros((ZONES, 2)),
        np.zeros((2, len(NODES_KM))),
        np.zeros((5, 5)),
        np.zeros((4, 4)),
        _aligned_rows(GROUPS * (LEVELS + 1)),
        np.zeros((2, LEVELS)),
        np.zeros(GROUPS, np.int64),
        np.zeros(4),
        np.zeros(MATCHES, MATCH),
        np.zeros((GROUP + 1, 16)),
        np.zeros((2, len(DEPTHS_KM))),
        np.zeros(most_onsets),
        np.zeros(1, np.int64),
        _aligned_rows(ZONES * 5),
        _aligned_rows(LEVELS + 15 * ZONES + 1 + GROUPS * (LEVELS + 1) * 6),
        np.zeros((2, most_onsets), np.int64),
    )


def _aligned_rows(count: int) -> Array:
    """Rows of lanes, each within one line of the processor's cache."""
    room = np.zeros((count + 1) * LANES)
    return room[-room.ctypes.data % (8 * LANES) // 8 :][: count * LANES].reshape(count, LANES)


@leaf
def move(state: Any, time_s: float, north_km: float, east_km: float, depth_km: float) -> None:
    x, y, z = offset(frame_of(state), north_km / RADIUS_KM, east_km / RADIUS_KM)
    state.x, state.y, state.z = frame_at(x, y, z)[0]
    state.time_s += time_s
    state.depth_km = min(MAX_DEPTH_KM, max(min(state.ground_km, state.depth_km), state.depth_km + depth_km))


@leaf
def move_to_depth(state: Any, covariance: Array, depth_km: float) -> None:
    """Change the depth, and with it the other unknowns as they trade off against it."""
    change = depth_km - state.depth_km
    slope = change / covariance[3, 3] if covariance[3, 3] > 0 else 0.0
    move(state, slope * covariance[0, 3], slope * covariance[1, 3], slope * covariance[2, 3], change)
    state.depth_km = depth_km


@leaf
def linearise(rules: Rules, onsets: Array, state: Any, free: int, work: Work) -> tuple[int, float]:
    """Weigh, build and invert the normal equations; returns the onsets used and log det (NaN if singular)."""
    used = weigh(rules, onsets, state.scale, work.few)
    logarithm = accumulate(rules, onsets, work.shares[0], work.zones, work.sums, work.cells)
    logarithm += join_equations(rules, state, work)
    if state.directions:
        used += add_directions(onsets, state, work.normal)
    work.evaluations[0] += len(onsets)
    return used, logarithm + invert(work.normal, free, work.covariance)


@leaf
def join_equations(rules: Rules, state: Any, work: Work) -> float:
    """Make `work.normal` of the zones' equations and the anchor. Returns the displacements' part of log det C."""
    unseen_km2 = _UNSEEN_KM2_PER_S2 * (work.shares[0, 3] + work.shares[0, 4])
    work.bias_km2[DISTANT, 0] = unseen_km2 if rules.correlated else 0.0
    logarithm = join_zones(work.zones, work.bias_km2, work.normal)
    pull_km = state.anchor_km - state.depth_km
    work.normal[3, 3] += state.anchor_weight
    work.normal[4, 3] += pull_km * state.anchor_weight
    return logarithm


@leaf
def set_biases(rules: Rules, onsets: Array, work: Work) -> None:
    """How far each zone may see the source displaced. The distant zone's epicentre follows the shares instead."""
    nearest_km, depth_phases = np.inf, 0.0
    for at in range(len(onsets)):
        onset = onsets[at]
        if onset.prior_weight > 0:
            nearest_km = min(nearest_km, onset.distance_deg * KM_PER_DEG)
            depth_phases += onset.prior_weight * IS_DEPTH_PHASE[onset.phase]
    nearest_km, on, bias = min(nearest_km, LOCAL_DEG * KM_PER_DEG), 1.0 * rules.correlated, work.bias_km2
    for part in range(2):
        bias[LOCAL, part] = on * (_LOCAL_KM[part] + _LOCAL_SHARE[part] * nearest_km) ** 2
        bias[REGIONAL, part] = on * _REGIONAL_KM[part] ** 2
    # A depth phase and its P share their path, so the delay between them is free of this error.
    bias[DISTANT, 1] = on * (_DISTANT_DEPTH_KM / (1 + 4 * depth_phases**2)) ** 2


@inline
def readings_depth_km(state: Any, work: Work) -> tuple[float, float]:
    """The depth and its weight from the readings alone, by the last linearisation with the depth free."""
    weight = 1 / work.covariance[3, 3]
    pull = weight * step_of(work.normal, work.covariance, 3) - state.anchor_weight * (state.anchor_km - state.depth_km)
    weight = max(weight - state.anchor_weight, 1 / _NOTHING_KM**2)
    return state.depth_km + pull / weight, weight


@leaf
def heed_prior(state: Any, variance: float, work: Work) -> float:
    """Set the anchor so that the next steps lead to the depth that readings and prior favour, and return that depth.

    `variance` is the factor on the readings' variances. The anchor is the Gaussian that, with the readings, gives
    the mean and spread of the posterior's likeliest peak.
    """
    estimate_km, weight = readings_depth_km(state, work)
    mean_km, spread_km, state.prior_ambiguity_km = estimate_km, np.nan, 0.0
    error_km = math.sqrt(variance / weight)
    if not (state.stacked and error_km < _SURE_KM and estimate_km > state.ground_km + error_km):
        mean_km, spread_km, state.prior_ambiguity_km = posterior_km(work.prior, estimate_km, error_km)
    state.anchor_km, state.anchor_weight = state.depth_km, 1 / LOOSE_KM**2
    if not math.isnan(spread_km):
        state.anchor_weight = max(variance / spread_km**2 - weight, 0.05 * weight)
        state.anchor_km = mean_km + weight * (mean_km - estimate_km) / state.anchor_weight
    return min(MAX_DEPTH_KM, max(state.ground_km, mean_km))


@inline
def fewest_onsets(free: int) -> int:
    """The defining onsets that a solution needs. A held origin needs none."""
    return 4 if free > 1 else free


@leaf
def iterate(
    tables: Tables, rules: Rules, onsets: Array, state: Any, steps: int, tolerance_km: float, work: Work
) -> int:
    """Step from residuals that are up to date, and say how it ended. The last step's residuals are not refreshed."""
    normal, covariance = work.normal, work.covariance
    damping, before = 1.0, (0.0, 0.0, 0.0)
    for step in range(steps):
        if step:
            update_geometry(onsets, state, True)
            refresh_residuals(tables, onsets, state, True)
        used, logarithm = linearise(rules, onsets, state, state.free, work)
        if used < fewest_onsets(state.free):
            return TOO_FEW
        if math.isnan(logarithm):
            return ILL_POSED
        time, north = step_of(normal, covariance, 0), step_of(normal, covariance, 1)
        east, down = step_of(normal, covariance, 2), step_of(normal, covariance, 3)
        # Steps that reverse are hopping across a kink, such as a discontinuity or a crossover.
        if north * before[0] + east * before[1] + down * before[2] < 0:
            damping *= 0.5
        before = (north, east, down)
        across = math.sqrt(north * north + east * east)
        share = min(damping, _MAX_STEP_KM / max(across, 1e-9), _MAX_DEPTH_STEP_KM / max(abs(down), 1e-9))
        bound = min(state.ground_km, state.depth_km) if down < 0 else MAX_DEPTH_KM
        if abs(share * down) > abs(bound - state.depth_km):
            if state.depth_km == bound:
                return HIT_BOUND
            share = (bound - state.depth_km) / down
            move(state, share * time, share * north, share * east, share * down)
            state.depth_km = bound
            continue
        move(state, share * time, share * north, share * east, share * down)
        # A step well inside the error ellipse changes nothing that matters.
        allowed = tolerance_km * max(1.0, math.sqrt(covariance[1, 1] + covariance[2, 2]) / 10)
        if share * max(across, 0.5 * abs(down), 5 * abs(time + down * 0.12)) < allowed:
            return CONVERGED
    return UNFINISHED


@leaf
def robust_scale(rules: Rules, onsets: Array, state: Any, sizes: Array) -> float:
    """How much wider than expected the residuals of the first P are; at least 1."""
    count = 0
    for at in range(len(onsets)):
        onset = onsets[at]
        if onset.prior_weight > 0 and IS_DIRECT_P[onset.phase] and not math.isnan(onset.residual_s):
            sizes[count] = abs(onset.residual_s) / rules.spread_s[onset.phase, int(onset.distance_deg)]
            count += 1
    scale = 1.4826 * median(sizes, count) if count else 1.0
    return min(state.most_scale, max(1.0, scale if rules.weighting == ROBUST else scale / 2))


@inline
def variance_factor(work: Work, used: int, free: int) -> tuple[float, float]:
    """The factor on the prior variances that the residuals call for, and its degrees of freedom."""
    freedom = PRIOR_READINGS + max(0, used - free)
    return (PRIOR_READINGS + misfit_after(work.normal, work.covariance)) / freedom, freedom
