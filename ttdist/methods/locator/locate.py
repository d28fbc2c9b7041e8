"""The one locator: first arrivals, then a depth, then all phases, for each event of a partition."""

import math
from typing import Any

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import MAX_DEPTH_KM, RADIUS_KM
from ttdist.earth.geodesy import bearing
from ttdist.earth.lookup import depth_cell
from ttdist.jit.decorators import kernel, leaf
from ttdist.methods.locator import records as r
from ttdist.methods.locator.codes import HAS_FAILED, HAS_SOLUTION, Flaw, Outcome, Use
from ttdist.methods.locator.correlation import choose_correlation, use_profile
from ttdist.methods.locator.depth_prior import ground_depth_km, tabulate_prior, usual_depth_km
from ttdist.methods.locator.depth_search import search_depth
from ttdist.methods.locator.directions import MOST_STATIONS
from ttdist.methods.locator.identify import FIRST_P, identify
from ttdist.methods.locator.judge import judge
from ttdist.methods.locator.normal_equations import refresh_residuals
from ttdist.methods.locator.onsets import Picks, frame_of, gather_onsets, may_be_first_p, quadrant_of, update_geometry
from ttdist.methods.locator.quality import azimuth_deg, set_coverage, set_ellipse, set_errors
from ttdist.methods.locator.restarts import try_other_starts
from ttdist.methods.locator.rules import ROBUST, USUAL_PROFILE, Rules
from ttdist.methods.locator.solve import (
    CONVERGED,
    HIT_BOUND,
    ILL_POSED,
    LOOSE_KM,
    TOO_FEW,
    Work,
    fewest_onsets,
    heed_prior,
    iterate,
    linearise,
    make_work,
    move_to_depth,
    readings_depth_km,
    robust_scale,
    set_biases,
    variance_factor,
)
from ttdist.methods.numerics.ordering import median, select
from ttdist.methods.predict import Predictor, model_time, surface_distance_deg
from ttdist.methods.teleseismic import (
    LAST_TELESEISMIC_DEG,
    TELESEISMIC_DEG,
)

_ROUGH_KM, _FINE_KM = 3.0, 0.1
_ROUNDS = 6
# Robust weights understate the variance by about this: (nu + 3) / (nu + 1) for Student's t, less for lighter tails.
_ROBUST_INFLATION = 1.22
# While the solution is rough, the depth is tied to its start by this much, times the scale of the residuals.
_FIRST_ANCHOR_KM, _FIRST_ANCHOR_WITH_PRIOR_KM = 150.0, 20.0
_NARROW_SCALE = 1.5
# Within this of an earlier solution, the phases are identified only once.
_CLOSE_KM, _CLOSE_S = 20.0, 1.5


def locate(predictor: Predictor, rules: Rules, stations: Array, starts: Array, picks: Picks) -> tuple[Array, Array]:
    """Locate a partition's events. Returns a SOLUTION for each event and a FIT for each reading."""
    picks = picks if rules.pick_details else picks._replace(details=picks.details[:0])
    most = int(np.diff(picks.offsets).max(initial=0))
    scratch = np.zeros(most, r.ONSET), np.zeros(most, np.int64), np.zeros(1, r.STATE), make_work(most)

    def attempt(origins: Array, events: Array) -> tuple[Array, Array]:
        solutions, fits = np.zeros(len(starts), r.SOLUTION), np.empty(len(picks.place), r.FIT)
        for name in r.SOLUTION.names or ():
            if r.SOLUTION[name].kind == "f":
                solutions[name] = np.nan
        _locate_all(predictor, rules, stations, origins, events, picks, solutions, fits, *scratch)
        return solutions, fits

    solutions, fits = attempt(starts, np.arange(len(starts)))
    if rules.weighting == ROBUST and rules.free >= 3:
        try_other_starts(attempt, stations, starts, picks, solutions, fits)
    return solutions, fits


@kernel
def _locate_all(
    predictor: Predictor,
    rules: Rules,
    stations: Array,
    starts: Array,
    events: Array,
    picks: Picks,
    solutions: Array,
    fits: Array,
    room: Array,
    onset_of: Array,
    states: Array,
    work: Work,
) -> None:
    state = states[0]
    for event in events:
        start, solution = starts[event], solutions[event]
        first, stop = picks.offsets[event], picks.offsets[event + 1]
        _clear(fits[first:stop])
        state.x, state.y, state.z, state.depth_km, state.time_s = (
            start.x,
            start.y,
            start.z,
            start.depth_km,
            start.time_s,
        )
        state.seed, state.trust_names, state.stacked, work.evaluations[0] = start.seed, True, False, 0
        if math.isnan(start.x) or not start.wanted:
            solution.outcome = Outcome.NO_START if start.wanted else Outcome.NOT_SELECTED
            continue
        onsets = room[: gather_onsets(picks, stations, event, room, onset_of, fits, work.sorting)]
        update_geometry(onsets, state, False)
        solution.outcome = _screen(rules, onsets, state, solution, work.few)
        if solution.outcome == Outcome.FREE:
            solution.outcome = _solve(predictor, rules, picks.path_s, onsets, start, state, solution, work)
            solution.doubtful = HAS_FAILED[solution.outcome]
        if HAS_SOLUTION[solution.outcome]:
            _report(predictor, picks, stations, event, onsets, onset_of, state, fits)
            set_coverage(solution, onsets, fits, work.sorting)
            solution.outcome = judge(rules, onsets, state, solution, work.prior)
        if HAS_SOLUTION[solution.outcome]:
            solution.x, solution.y, solution.z = state.x, state.y, state.z
            solution.depth_km, solution.time_s, solution.evaluations = state.depth_km, state.time_s, work.evaluations[0]
            if len(picks.regional_s) and state.free >= 3:
                _cover_common_shift(predictor, rules, picks.regional_s, onsets, state, solution, work)
        else:
            _clear(fits[first:stop])
            gather_onsets(picks, stations, event, room, onset_of, fits, work.sorting)


@leaf
def _clear(fits: Array) -> None:
    for row in range(len(fits)):
        fit = fits[row]
        fit.distance_deg = fit.azimuth_deg = fit.surface_deg = fit.residual_s = np.nan
        fit.learned_s = fit.sigma_s = fit.slowness = np.nan
        fit.weight, fit.phase, fit.name, fit.use = 0.0, -1, -1, Use.UNLOCATED


@leaf
def _screen(rules: Rules, onsets: Array, state: Any, solution: Any, quadrants: Array) -> int:
    """Say why an event need not be solved, or FREE."""
    stations = p_stations = covered = directions = 0
    for k in range(4):
        quadrants[k] = 0
    for at in range(len(onsets)):
        onset = onsets[at]
        stations += onset.order == 0
        directions += onset.order == 0 and not math.isnan(onset.back_azimuth_deg)
        if may_be_first_p(onset) and TELESEISMIC_DEG <= onset.distance_deg <= LAST_TELESEISMIC_DEG:
            p_stations += 1
            quadrants[quadrant_of(onset)] += 1
    for k in range(4):
        covered += quadrants[k] >= rules.min_per_quadrant
    solution.quadrants, state.directions = covered, directions if 1 < stations <= MOST_STATIONS else 0
    if p_stations < rules.min_p_stations or covered < rules.min_quadrants:
        return Outcome.NOT_SELECTED
    if not len(onsets):
        return Outcome.NO_READINGS
    if rules.free > 1 and stations + state.directions < 3:
        return Outcome.FEW_STATIONS
    if rules.free > 1 and len(onsets) + state.directions < 4:
        return Outcome.FEW_READINGS
    return Outcome.FEW_TELESEISMIC if stations < rules.min_teleseismic else Outcome.FREE


@leaf
def _open_up(predictor: Predictor, rules: Rules, onsets: Array, state: Any, sizes: Array) -> None:
    """Centre the first arrivals' residuals, and widen the scale to take them in however poor the start."""
    cell, count = depth_cell(predictor.tables, state.depth_km), 0
    stride = 1 + len(onsets) // 200
    seen = 0
    for at in range(len(onsets)):
        onset = onsets[at]
        if may_be_first_p(onset) and onset.distance_deg < 100:
            seen += 1
            if seen <= 20 or seen % stride == 0:
                sizes[count] = (
                    onset.time_s - state.time_s - model_time(predictor.tables, FIRST_P, onset.distance_deg, cell)[0]
                )
                count += not math.isnan(sizes[count])
    state.scale = 1.0
    if count and state.most_scale == _NARROW_SCALE:
        best, most = 0, 0.0
        for at in range(count):
            crowd = 0.0
            for other in range(count):
                crowd += 1 / (1 + (sizes[other] - sizes[at]) ** 2 / 4)
            best, most = (at, crowd) if crowd > most else (best, most)
        state.time_s, state.scale = state.time_s + sizes[best], _NARROW_SCALE
    elif count and rules.free:
        middle = median(sizes, count)
        state.time_s += middle
        for at in range(count):
            sizes[at] = abs(sizes[at] - middle)
        # A dense cluster of stations agrees with itself from any start, so look beyond the median.
        state.scale = max(2.0, select(sizes, count, int(0.75 * (count - 1))))


@leaf
def _solve(
    predictor: Predictor, rules: Rules, path_s: Array, onsets: Array, start: Any, state: Any, solution: Any, work: Work
) -> int:
    outcome = Outcome.FREE
    if start.depth_given:
        outcome = Outcome.GIVEN
    elif rules.free < 4:
        outcome = Outcome.HELD
    elif start.explosion:
        outcome = Outcome.EXPLOSION
    state.free = rules.free if outcome == Outcome.FREE else min(3, rules.free)
    with_prior = outcome == Outcome.FREE and rules.depth_prior
    state.ground_km = ground_depth_km(predictor.ground_km, state)
    if outcome == Outcome.FREE:
        state.depth_km = (
            usual_depth_km(state) if with_prior and start.usual_depth else max(state.depth_km, state.ground_km)
        )
    state.ambiguity_km = state.prior_ambiguity_km = 0.0
    state.most_scale, work.prior[0, 0] = _NARROW_SCALE if start.narrow else np.inf, np.nan
    use_profile(USUAL_PROFILE, work)
    close, ending, state.scale = start.close and outcome != Outcome.FREE, CONVERGED, 1.0
    if not close:
        _open_up(predictor, rules, onsets, state, work.sizes)
        ending = _first_arrivals(predictor, rules, path_s, onsets, state, with_prior, work)
    if outcome == Outcome.FREE and ending != TOO_FEW:
        _choose_depth(predictor, rules, path_s, onsets, start, state, work)
    if not with_prior:
        state.anchor_weight = 0.0
    chosen, moved_km = not rules.correlated, np.inf
    for attempt in range(_ROUNDS + 3):
        settled = _stay_in_the_ground(predictor, state, outcome)
        update_geometry(onsets, state, False)
        changes = 0
        close &= not attempt or moved_km / _CLOSE_KM + abs(state.time_s - start.time_s) / _CLOSE_S < 1
        if not (close and attempt and refresh_residuals(predictor.tables, onsets, state, False)):
            changes = identify(predictor, rules, path_s, onsets, state, False, work.matches, work.ways)
        set_biases(rules, onsets, work)
        if attempt:
            state.scale = robust_scale(rules, onsets, state, work.sizes)
        if not chosen:
            choose_correlation(rules, onsets, state, work)
            chosen = True
        used, logarithm = linearise(rules, onsets, state, state.free, work)
        factor = max(1.0, variance_factor(work, used, state.free)[0])
        if state.free == 4 and with_prior and not math.isnan(logarithm):
            change_km = heed_prior(state, variance_factor(work, used, 4)[0] * _ROBUST_INFLATION, work) - state.depth_km
            settled &= (
                abs(change_km) < max(0.5, 0.3 * math.sqrt(factor * work.covariance[3, 3])) or attempt >= _ROUNDS - 2
            )
        elif (
            state.free == 4
            and not with_prior
            and (
                used <= 4
                or math.isnan(logarithm)
                or not _is_resolved(rules, start, state, math.sqrt(factor * work.covariance[3, 3]))
            )
        ):
            if math.isnan(logarithm):
                work.covariance[3, 3] = 0.0
            move_to_depth(state, work.covariance, max(start.depth_km, state.ground_km))
            state.free, outcome, ending = 3, Outcome.UNRESOLVED, TOO_FEW
            continue
        # Late steps well inside the errors only hop between two identifications that fit alike.
        small = attempt >= _ROUNDS - 2 and moved_km**2 < 1 + factor * (work.covariance[1, 1] + work.covariance[2, 2])
        if attempt and (
            small or (settled and ending == CONVERGED and (changes * 50 <= used or attempt >= _ROUNDS - 2))
        ):
            break
        if attempt == _ROUNDS + 2:
            solution.flaw = Flaw.UNCONVERGED
            break
        x, y, z = state.x, state.y, state.z
        ending = iterate(predictor.tables, rules, onsets, state, 12, _FINE_KM, work)
        moved_km = RADIUS_KM * math.sqrt((state.x - x) ** 2 + (state.y - y) ** 2 + (state.z - z) ** 2)
        if ending == HIT_BOUND:
            state.free, outcome = 3, Outcome.AT_BOTTOM if state.depth_km == MAX_DEPTH_KM else Outcome.AT_SURFACE
            solution.depth_error_km, moved_km = math.sqrt(factor * work.covariance[3, 3]), np.inf
        elif ending == TOO_FEW:
            return Outcome.FEW_READINGS
        elif ending == ILL_POSED and (state.free < 4 or with_prior):
            return Outcome.SINGULAR
    if used < fewest_onsets(state.free):
        return Outcome.FEW_READINGS
    if math.isnan(logarithm):
        return Outcome.SINGULAR
    set_errors(solution, work.covariance, *_error_scale(rules, state, used, work), state.free)
    if state.free == 4 and with_prior:
        mostly_prior = state.anchor_weight * work.covariance[3, 3] > 0.5
        outcome = Outcome.BY_PRIOR if mostly_prior or solution.depth_error_km > rules.max_depth_error_km else outcome
    if not math.isnan(solution.depth_error_km):
        solution.depth_error_km = max(solution.depth_error_km, state.ambiguity_km, state.prior_ambiguity_km)
    return outcome


@leaf
def _error_scale(rules: Rules, state: Any, used: int, work: Work) -> tuple[float, float]:
    factor, freedom = variance_factor(work, used, state.free)
    return factor * (_ROBUST_INFLATION if rules.weighting == ROBUST else 1.0), freedom


@leaf
def _cover_common_shift(
    predictor: Predictor, rules: Rules, regional_s: Array, onsets: Array, state: Any, solution: Any, work: Work
) -> None:
    """Take the ellipse of a fit without the region terms, if it is wider. This spoils the onsets and the state.

    Region terms shrink the residuals but keep a region's common mislocation, which the ellipse must still cover.
    """
    for at in range(len(onsets)):
        onset = onsets[at]
        if onset.prior_weight > 0:
            term_s = regional_s[onset.row, r.PATH_KIND[onset.phase]]
            onset.learned_s, onset.residual_s = onset.learned_s - term_s, onset.residual_s + term_s
    iterate(predictor.tables, rules, onsets, state, 4, _ROUGH_KM, work)
    update_geometry(onsets, state, True)
    refresh_residuals(predictor.tables, onsets, state, True)
    state.scale = robust_scale(rules, onsets, state, work.sizes)
    if rules.correlated:
        choose_correlation(rules, onsets, state, work)
    used, logarithm = linearise(rules, onsets, state, state.free, work)
    factor, freedom = _error_scale(rules, state, used, work)
    variance_km2 = factor * (work.covariance[1, 1] + work.covariance[2, 2])
    if not math.isnan(logarithm) and variance_km2 > solution.epicentre_error_km**2:
        set_ellipse(solution, work.covariance, factor, freedom)


@leaf
def _stay_in_the_ground(predictor: Predictor, state: Any, outcome: int) -> bool:
    """Follow the sea floor as the epicentre moves, unless the depth is the user's. False if the depth changes much."""
    before_km, state.ground_km = state.depth_km, ground_depth_km(predictor.ground_km, state)
    if outcome == Outcome.FREE or outcome == Outcome.UNRESOLVED or outcome == Outcome.AT_SURFACE:
        state.depth_km = state.ground_km if outcome == Outcome.AT_SURFACE else max(state.depth_km, state.ground_km)
    return abs(state.depth_km - before_km) < _FINE_KM


@leaf
def _choose_depth(
    predictor: Predictor, rules: Rules, path_s: Array, onsets: Array, start: Any, state: Any, work: Work
) -> None:
    """Move to the depth from which the later phases are to be identified."""
    state.free = 4
    if math.isnan(linearise(rules, onsets, state, 4, work)[1]):
        return
    depth_km, estimate_km, error_km = np.nan, state.depth_km, math.sqrt(abs(work.covariance[3, 3]))
    if rules.depth_prior:
        state.ground_km = ground_depth_km(predictor.ground_km, state)
        tabulate_prior(rules.slabs_km, state, start.reported_km, work.prior)
        estimate_km, weight = readings_depth_km(state, work)
        error_km = state.scale / math.sqrt(weight)
    if rules.depth_search:
        depth_km = search_depth(predictor, rules, path_s, onsets, state, estimate_km, error_km, work.prior, work.stack)
    if rules.depth_prior:
        favoured_km = heed_prior(state, state.scale**2, work)
        if math.isnan(depth_km):
            depth_km = favoured_km
        else:
            state.anchor_km, state.anchor_weight = depth_km, 1 / LOOSE_KM**2
    elif math.isnan(depth_km) and not _is_resolved(rules, start, state, error_km):
        depth_km = start.depth_km
    if not math.isnan(depth_km):
        move_to_depth(state, work.covariance, max(depth_km, state.ground_km))


@leaf
def _first_arrivals(
    predictor: Predictor, rules: Rules, path_s: Array, onsets: Array, state: Any, with_prior: bool, work: Work
) -> int:
    """Come close with the phases that need no depth to be identified, narrowing the scale as they agree."""
    free, state.anchor_km = state.free, state.depth_km
    for attempt in range(_ROUNDS):
        if attempt:
            update_geometry(onsets, state, False)
        identify(predictor, rules, path_s, onsets, state, True, work.matches, work.ways)
        set_biases(rules, onsets, work)
        wide = state.scale
        state.free = 3 if free == 4 and wide > 6 and not attempt else free
        state.anchor_weight = (wide / (_FIRST_ANCHOR_WITH_PRIOR_KM if with_prior else _FIRST_ANCHOR_KM)) ** 2
        ending = iterate(predictor.tables, rules, onsets, state, 8, _ROUGH_KM, work)
        if ending == HIT_BOUND:
            state.free = 3
            ending = iterate(predictor.tables, rules, onsets, state, 8, _ROUGH_KM, work)
        state.scale = max(robust_scale(rules, onsets, state, work.sizes), wide / 4)
        if ending == TOO_FEW or ending == ILL_POSED or (ending == CONVERGED and wide <= min(6.0, 3 * state.scale)):
            break
    state.free = free
    return ending


@leaf
def _is_resolved(rules: Rules, start: Any, state: Any, error_km: float) -> bool:
    """A depth is free if its error is small, or if the data rule out the depth it would be held at."""
    ruled_out = abs(state.depth_km - start.depth_km) > 3 * error_km and error_km <= 4 * rules.max_depth_error_km
    return error_km <= rules.max_depth_error_km or (ruled_out and rules.depth_search)


@leaf
def _report(
    predictor: Predictor,
    picks: Picks,
    stations: Array,
    event: int,
    onsets: Array,
    onset_of: Array,
    state: Any,
    fits: Array,
) -> None:
    frame, first = frame_of(state), picks.offsets[event]
    for row in range(first, picks.offsets[event + 1]):
        fit = fits[row]
        if fit.use != Use.UNLOCATED:
            if picks.place[row] >= 0:
                station = stations[picks.place[row]]
                distance, cosine, sine = bearing(frame, station.x, station.y, station.z)
                fit.distance_deg, fit.azimuth_deg = distance, azimuth_deg(cosine, sine)
            continue
        onset = onsets[onset_of[row - first]]
        fit.distance_deg, fit.azimuth_deg = onset.distance_deg, azimuth_deg(onset.cos_azimuth, onset.sin_azimuth)
        fit.use = onset.use
        if row != onset.row:
            fit.use = Use.DUPLICATE
        elif onset.use == Use.USED and onset.weight == 0:
            fit.use = Use.OUTLIER
        if onset.phase < 0:
            continue
        fit.phase, fit.name, fit.learned_s, fit.slowness = onset.phase, onset.name, onset.learned_s, onset.slowness
        fit.residual_s = onset.residual_s + picks.time_s[row] - onset.time_s
        fit.surface_deg = surface_distance_deg(
            predictor.speeds_km_s, onset.phase, onset.distance_deg, state.depth_km, onset.slowness
        )
        if fit.use == Use.USED:
            fit.weight, fit.sigma_s = onset.weight / onset.sigma_s**2, onset.sigma_s
