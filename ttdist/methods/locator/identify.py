"""Naming the onsets at each station from their times."""

import math
from typing import Any

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.geodesy import Frame
from ttdist.earth.lookup import DepthCell, depth_cell, look_up
from ttdist.earth.phases import CODE, IS_DEPTH_PHASE
from ttdist.jit.decorators import inline, leaf, unsigned
from ttdist.methods.ehb.draw import assign_by_draw
from ttdist.methods.locator.codes import Use
from ttdist.methods.locator.matches import GROUP, take
from ttdist.methods.locator.names import (
    CANDIDATE_COUNTS,
    CANDIDATES,
    H_BLANK,
    H_DEPTH,
    H_LG,
    H_P,
    H_S,
    H_SMALL_PP,
    H_SMALL_SP,
    ODDS,
)
from ttdist.methods.locator.onsets import frame_of, may_be_first_p
from ttdist.methods.locator.rules import Rules
from ttdist.methods.predict import MIN_WATER_KM, PWP, Predictor, corrections_s
from ttdist.methods.teleseismic import TELESEISMIC_DEG

FIRST_P, FIRST_S = CODE["firstP"], CODE["firstS"]
_LG, _SMALL_PP = CODE["Lg"], CODE["pP"]
_WINDOW_S = 15.0
# Density, per second, of onsets that belong to no predicted phase.
JUNK_PER_S = 5e-4


@inline
def student_density(residual_s: float, spread_s: float) -> float:
    """Student's t with four degrees of freedom, per second."""
    root = 1 / math.sqrt(spread_s * spread_s + 0.25 * residual_s * residual_s)
    return 0.375 * root * ((spread_s * root) ** 2) ** 2


@inline
def ehb_window_s(distance_deg: float) -> float:
    return 3.5 if distance_deg >= TELESEISMIC_DEG else 7.5


@leaf
def identify(
    predictor: Predictor,
    rules: Rules,
    path_s: Array,
    onsets: Array,
    state: Any,
    first_only: bool,
    matches: Array,
    ways: Array,
) -> int:
    """Give each onset a phase, a residual and a prior weight, and return how many changed phase.

    With `first_only`, phases whose identity depends on the depth are left for later.
    """
    frame, cell = frame_of(state), depth_cell(predictor.tables, state.depth_km)
    changes = first = 0
    while first < len(onsets):
        stop, count = first, 0
        while stop < len(onsets) and stop - first < GROUP and onsets[stop].place == onsets[first].place:
            onset = onsets[stop]
            onset.name, onset.use = onset.phase, Use.UNIDENTIFIED
            if not first_only or may_be_first_p(onset) or onset.hint == H_P or H_S <= onset.hint <= H_LG:
                count = _collect(predictor, rules, path_s, frame, cell, state, onsets, stop, first_only, matches, count)
            stop += 1
        for at in range(first, stop):
            changes += onsets[at].phase >= 0
            onsets[at].phase, onsets[at].prior_weight = -1, 0.0
        if rules.draw:
            changes += assign_by_draw(rules, onsets, first, stop, state, matches[:count], ways)
        elif count == 1:
            match = matches[0]
            changes += take(rules, onsets[match.onset], match, match.density / (JUNK_PER_S + match.density))
        else:
            changes += _assign_by_odds(rules, onsets, matches[:count])
        first = stop
    return changes


@inline
def _collect(
    predictor: Predictor,
    rules: Rules,
    path_s: Array,
    frame: Frame,
    cell: DepthCell,
    state: Any,
    onsets: Array,
    at: int,
    first_only: bool,
    matches: Array,
    count: int,
) -> int:
    """Append the phases that an onset could be. The unlikely ones are tried only if no likely one fits."""
    onset = onsets[at]
    hint = H_DEPTH if not state.trust_names and (onset.hint == H_SMALL_PP or onset.hint == H_SMALL_SP) else onset.hint
    hint, degree, first_match, fits, dry = unsigned(hint), unsigned(onset.distance_deg), count, False, False
    for rank in range(CANDIDATE_COUNTS[hint, 1]):
        if rank == CANDIDATE_COUNTS[hint, 0] and fits:
            break
        phase = unsigned(CANDIDATES[hint, rank])
        if phase == PWP and dry:
            continue
        if first_only and rank >= CANDIDATE_COUNTS[hint, 0] and ODDS[hint, phase] < 0.1:
            continue
        # An unnamed onset is a depth phase only once the stack has shown more than chance agreement.
        if hint == H_BLANK and IS_DEPTH_PHASE[phase] and rules.depth_search and state.free == 4 and not state.stacked:
            continue
        time, slowness, dtdh, name = look_up(predictor.tables, phase, onset.distance_deg, cell)
        spread = rules.spread_s[phase, degree] * state.scale + 0.5 * onset.uncertainty_s
        reach = max(_WINDOW_S, 0.0 if rules.draw and state.scale <= 1 else 5 * spread)
        residual = onset.time_s - state.time_s - time
        if not abs(residual) < reach + 15:
            continue
        fixed, learned, water_km = corrections_s(predictor, path_s, frame, state.depth_km, onset, phase, slowness)
        residual -= fixed + learned
        dry |= phase == _SMALL_PP and water_km < MIN_WATER_KM
        if phase == PWP or phase == _LG:
            name = phase
        repeated = False
        for other in range(first_match, count):
            if matches[other].name == name:
                # The first arrival may be the very branch that the name stands for.
                repeated, known = True, matches[other]
                known.density *= max(1.0, ODDS[hint, phase] / ODDS[hint, known.phase])
        if repeated or abs(residual) > reach or (phase == PWP and water_km < MIN_WATER_KM):
            continue
        density = ODDS[hint, phase] * student_density(residual, spread)
        if rank >= CANDIDATE_COUNTS[hint, 0] and density < JUNK_PER_S and not rules.draw:
            continue
        match = matches[count]
        match.onset, match.phase, match.name, match.water_km = at, phase, name, water_km
        match.residual_s, match.slowness, match.dtdh, match.fixed_s, match.learned_s = (
            residual,
            slowness,
            dtdh,
            fixed,
            learned,
        )
        match.density = density
        count += 1
        direct = phase == FIRST_P or phase == FIRST_S
        if rules.draw:
            fits |= direct and abs(residual) <= (_WINDOW_S if phase == FIRST_S else ehb_window_s(onset.distance_deg))
        else:
            fits |= abs(residual) < 3 * spread and (hint != H_BLANK or onset.order == 0)
    return count


@inline
def _assign_by_odds(rules: Rules, onsets: Array, matches: Array) -> int:
    """Hand out phases from the densest match down. An onset whose phase is taken is a repeat, unless another fits."""
    changes, taken = 0, np.int64(0)
    while True:
        best = -1
        for at in range(len(matches)):
            if onsets[matches[at].onset].phase < 0 and (best < 0 or matches[at].density > matches[best].density):
                best = at
        if best < 0:
            return changes
        onset_at, total, rivals, other = matches[best].onset, JUNK_PER_S, 0.0, -1
        for at in range(len(matches)):
            match = matches[at]
            if match.onset != onset_at:
                continue
            # Two names for one slowness and time, as PKPdf and PKiKP near 115 degrees, are no real doubt.
            if abs(match.residual_s - matches[best].residual_s) < 0.5 and abs(match.dtdh - matches[best].dtdh) < 0.02:
                rivals += match.density
            total += match.density
            if not taken >> match.name & 1 and (other < 0 or match.density > matches[other].density):
                other = at
        if other == best:
            probability = rivals / total
        elif other >= 0 and matches[other].density > 0.2 * total:
            best, probability = other, matches[other].density / total
        else:
            probability = 0.0
        taken |= np.int64(1) << matches[best].name
        changes += take(rules, onsets[onset_at], matches[best], probability)
