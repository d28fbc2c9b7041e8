"""What to make of a solution: whether it is kept, what set its depth, how probable it is, and any flaw."""

import math
from typing import Any

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG
from ttdist.jit.decorators import inline, leaf
from ttdist.methods.locator.codes import DepthSource, Flaw, Outcome, Use
from ttdist.methods.locator.depth_prior import node_at
from ttdist.methods.locator.identify import FIRST_P, student_density
from ttdist.methods.locator.onsets import may_be_first_p
from ttdist.methods.locator.rules import IS_DIRECT_P, LOCAL_DEG, Rules

_FITTING_SPREADS = 4
# Density, per second, of a pick that belongs nowhere, and what is left of it for one that precedes the origin.
_STRAY_PER_S, _ACAUSAL_SHARE = 2e-3, 0.05
# With no more stations than this, other starts are always tried, and one pick before the origin is a flaw.
_FEW_STATIONS = 12


@leaf
def judge(rules: Rules, onsets: Array, state: Any, solution: Any, prior: Array) -> int:
    """Apply the selection that needs a solution, and return the outcome."""
    if rules.free > 1 and solution.station_count + min(state.directions, 1) < 3:
        solution.doubtful = True
        return Outcome.FEW_STATIONS
    if solution.teleseismic_count < rules.min_teleseismic:
        return Outcome.FEW_TELESEISMIC
    if solution.teleseismic_gap_deg >= rules.max_gap_deg:
        return Outcome.GAP
    if solution.teleseismic_secondary_gap_deg >= rules.max_secondary_gap_deg:
        return Outcome.SECONDARY_GAP
    firsts = fitting = acausal = 0
    earliest_s, earliest_fits = math.inf, True
    score, product = 0.0 if math.isnan(prior[0, 0]) else math.log(prior[0, node_at(state.depth_km)] + 1e-9), 1.0
    for at in range(len(onsets)):
        onset, density, fits = onsets[at], _STRAY_PER_S, False
        if onset.phase >= 0 and not math.isnan(onset.residual_s):
            spread_s = rules.spread_s[onset.phase, int(onset.distance_deg)] + 0.5 * onset.uncertainty_s
            density += student_density(onset.residual_s, spread_s) if onset.use != Use.DUPLICATE else 0.0
            fits = IS_DIRECT_P[onset.phase] and abs(onset.residual_s) < _FITTING_SPREADS * spread_s
        if may_be_first_p(onset) and rules.sigma_s[FIRST_P, int(onset.distance_deg)] > 0:
            firsts, fitting = firsts + 1, fitting + fits
            # One that is minutes early is a wrong time or another event's, whatever the solution.
            if not fits and -60 < onset.time_s - state.time_s < 0:
                acausal, density = acausal + 1, density * _ACAUSAL_SHARE
            if onset.time_s < earliest_s:
                earliest_s, earliest_fits = onset.time_s, fits
        product *= density
        if product < 1e-200:
            score, product = score + math.log(product), 1.0
    few = solution.station_count <= _FEW_STATIONS
    if solution.epicentre_error_km > rules.max_epicentre_error_km:
        solution.flaw = Flaw.LARGE_ERROR
    elif 2 * fitting < firsts:
        solution.flaw = Flaw.MISFIT
    elif acausal and few and rules.free > 1:
        solution.flaw = Flaw.ACAUSAL
    solution.score, solution.depth_source = score + math.log(product), _depth_source(state, solution)
    solution.doubtful = few or solution.flaw != Flaw.SOUND or 5 * (firsts - fitting) > firsts or not earliest_fits
    return solution.outcome


@inline
def _depth_source(state: Any, solution: Any) -> int:
    if solution.outcome == Outcome.BY_PRIOR:
        return DepthSource.PRIOR
    if solution.outcome != Outcome.FREE:
        return DepthSource.USER if solution.outcome == Outcome.GIVEN else DepthSource.HOLDING
    near = solution.nearest_deg < max(LOCAL_DEG, 2 * state.depth_km / KM_PER_DEG)
    if solution.depth_phase_count > near:
        return DepthSource.DEPTH_PHASES
    return DepthSource.NEAR if near else DepthSource.DISTANT
