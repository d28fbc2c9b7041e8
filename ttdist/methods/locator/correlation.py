"""Choosing how far an event's errors are correlated. The elimination of `normal_equations` runs for all profiles at
once, one in each lane."""

import math
from typing import Any

import numpy as np

from ttdist.core.types import Array
from ttdist.jit.decorators import inline, leaf, unsigned
from ttdist.jit.lanes import LANES, lane, lanes, load, store
from ttdist.methods.locator.normal_equations import (
    LEVELS,
    OWN_SHARE,
    add_outer,
    invert,
    levels_to_close,
    row_of,
    weigh,
)
from ttdist.methods.locator.rules import GROUPS, PROFILES, USUAL_PROFILE, ZONE_OF, ZONES, Rules
from ttdist.methods.locator.solve import Work, join_equations, variance_factor

assert len(PROFILES) == LANES
_SHARES = np.ascontiguousarray(PROFILES[:, :LEVELS].T)
# Rows of `work.lanes`: the levels' variances, each zone's lower triangle, the logarithms, and each open cell's sums.
_TRIANGLES, _LOGARITHMS = LEVELS, LEVELS + 15 * ZONES
_SUMS = _LOGARITHMS + 1


@inline
def _close(room: Array, group: int, levels: int) -> Any:
    """`normal_equations._close` for every profile."""
    factor, level, zero, first = lanes((0.0,)) + 1.0, 0, lanes((0.0,)), _SUMS + group * (LEVELS + 1) * 6
    while level < levels:
        variance, parent = load(room, level), level + 1
        while parent < levels and room[unsigned(first + parent * 6 + 5), 0] == 0:
            variance, parent = variance + load(room, parent), parent + 1
        cell, at = first + level * 6, _TRIANGLES + 15 * ZONE_OF[unsigned(group)]
        growth = 1.0 + variance * load(room, cell + 5)
        kept = 1.0 / growth
        for i in range(5):
            pull = -1.0 * variance * kept * load(room, cell + i)
            for j in range(i + 1):
                store(room, at, load(room, at) + pull * load(room, cell + j))
                at += 1
        for k in range(6):
            store(room, first + parent * 6 + k, load(room, first + parent * 6 + k) + load(room, cell + k) * kept)
            store(room, cell + k, zero)
        factor, level = factor * growth, parent
    return factor


@leaf
def _accumulate(onsets: Array, own: Array, room: Array, cells: Array) -> None:
    """The readings' own part of each zone's equations goes to `own`, and what each profile takes from it to `room`."""
    for row in range(_SUMS):
        for profile in range(LANES):
            room[row, profile] = _SHARES[row, profile] if row < LEVELS else 0.0
    for row in range(ZONES * 5):
        store(own, row, lanes((0.0,)))
    for group in range(GROUPS):
        cells[group] = -1
    determinant = lanes((0.0,)) + 1.0
    # One more turn for each group closes its last cells.
    for at in range(len(onsets) + GROUPS):
        ending = at >= len(onsets)
        onset = onsets[unsigned(0 if ending else at)]
        group = unsigned(at - len(onsets) if ending else onset.group)
        if not ending and onset.weight == 0:
            continue
        if cells[group] >= 0 and (ending or cells[group] != onset.cell):
            levels = LEVELS if ending else levels_to_close(cells[group], onset.cell)
            determinant = determinant * _close(room, group, levels)
        if at % 8 == 0 or at == len(onsets) + GROUPS - 1 or ending:
            determinant = _keep_finite(room, determinant, 1.0 if at == len(onsets) + GROUPS - 1 else 1e50)
        if not ending:
            cells[group], row_lanes = onset.cell, row_of(onset)
            weighted = onset.weight * (1 / OWN_SHARE) * row_lanes
            add_outer(own, ZONE_OF[group], weighted, row_lanes)
            for k in range(6):
                cell = _SUMS + group * (LEVELS + 1) * 6 + k
                store(room, cell, load(room, cell) + lane(weighted, k))


@inline
def _keep_finite(room: Array, determinant: Any, most: float) -> Any:
    largest = 0.0
    for profile in range(LANES):
        largest = max(largest, lane(determinant, profile))
    if largest <= most:
        return determinant
    for profile in range(LANES):
        room[_LOGARITHMS, profile] += math.log(lane(determinant, profile))
    return lanes((0.0,)) + 1.0


@leaf
def use_profile(profile: int, work: Work) -> None:
    for level in range(LEVELS):
        work.shares[0, level] = PROFILES[profile, level]


@leaf
def choose_correlation(rules: Rules, onsets: Array, state: Any, work: Work) -> None:
    """Set the shared variances to their posterior mean over the profiles, by restricted likelihood."""
    shares, best, total = work.shares, -np.inf, 0.0
    used = weigh(rules, onsets, state.scale, work.few)
    _accumulate(onsets, work.own, work.lanes, work.cells)
    for profile in range(LANES):
        use_profile(profile, work)
        at = _TRIANGLES
        for row in range(ZONES * 5):
            for column in range(row % 5 + 1):
                work.zones[row, column], at = work.own[row, column] + work.lanes[at, profile], at + 1
        logarithm = work.lanes[_LOGARITHMS, profile] + join_equations(rules, state, work)
        logarithm += invert(work.normal, state.free, work.covariance)
        factor, freedom = variance_factor(work, used, state.free)
        score = -0.5 * (logarithm + freedom * math.log(factor))
        if math.isnan(score):
            use_profile(USUAL_PROFILE, work)
            return
        earlier, best = math.exp(min(0.0, best - score)), max(best, score)
        weight = PROFILES[profile, LEVELS] * math.exp(score - best)
        total = total * earlier + weight
        for level in range(LEVELS):
            shares[1, level] = shares[1, level] * earlier + weight * shares[0, level]
    for level in range(LEVELS):
        shares[0, level] = shares[1, level] / total
