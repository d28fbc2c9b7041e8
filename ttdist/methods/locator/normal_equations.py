"""The locator's weights and normal equations, with correlated errors at a cost linear in the readings.

A residual, in units of its sigma, is its own noise plus one random term for each of a few nested cells of the
Earth that hold its station, shared with the other readings of its phase there. The terms are eliminated exactly,
from the smallest cell to the largest, in one pass over readings sorted by cell.

The local, the regional and the distant readings each see the source displaced by a random vector of their own, since
an Earth that differs from the model across the source looks just like that. Those vectors are eliminated too.
"""

import math
from typing import Any

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.lookup import Tables, depth_cell, look_up
from ttdist.earth.phases import PHASES
from ttdist.jit.decorators import inline, leaf, unsigned
from ttdist.jit.lanes import lane, lanes, load, store
from ttdist.methods.locator.identify import ehb_window_s
from ttdist.methods.locator.onsets import quadrant_of
from ttdist.methods.locator.rules import GROUPS, ROBUST, WINDOW, ZONE_OF, ZONES, Rules
from ttdist.methods.numerics.taper import taper_weight

# Cells are squares on the faces of a cube, about 1.4, 5.6, 11, 22 and 45 degrees wide, then the whole Earth.
_CELL_BITS = 6
_SHIFTS = np.array([0, 4, 6, 8, 10, 30])
LEVELS = len(_SHIFTS)
OWN_SHARE = 0.42
assert len(PHASES) < 63, "phases are kept as bits of one integer"

# Student's t with this many degrees of freedom gives the robust weights; beyond this many sigmas they are 0.
DEGREES_OF_FREEDOM = 5.0
_CUTOFF_SIGMAS = 4.5


def station_cells(vectors: Array) -> Array:
    """The smallest cell of each unit vector, numbered so that dropping two bits gives the next larger one."""
    rows, axis = np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)
    main = vectors[rows, axis]
    cell = (2 * axis + (main < 0)) << 2 * _CELL_BITS
    for k in (0, 1):
        angle = np.arctan(vectors[rows, (axis + 1 + k) % 3] / np.abs(main)) / (np.pi / 2) + 0.5
        index = np.clip((angle * 2**_CELL_BITS).astype(np.int64), 0, 2**_CELL_BITS - 1)
        for bit in range(_CELL_BITS):
            cell |= (index >> bit & 1) << 2 * bit + k
    return cell


@leaf
def refresh_residuals(tables: Tables, onsets: Array, state: Any, defining_only: bool) -> bool:
    """Residuals and slopes at the trial hypocentre; false if a phase no longer exists there.

    The slowly varying corrections stay as identified.
    """
    cell, all_exist = depth_cell(tables, state.depth_km), True
    for at in range(len(onsets)):
        onset = onsets[at]
        if onset.prior_weight > 0 or (not defining_only and onset.phase >= 0):
            time, onset.slowness, onset.dtdh, name = look_up(tables, onset.phase, onset.distance_deg, cell)
            onset.residual_s = onset.time_s - state.time_s - time - onset.fixed_s - onset.learned_s
            all_exist &= name >= 0
    return all_exist


@leaf
def weigh(rules: Rules, onsets: Array, scale: float, quadrants: Array) -> int:
    """Set each onset's weight, which multiplies 1 / sigma^2, and count those above 0."""
    used, per_scale = 0, 1 / scale
    for k in range(4):
        quadrants[k] = 0.0
    for at in range(len(onsets)):
        onset = onsets[at]
        onset.weight = 0.0
        if onset.prior_weight == 0 or math.isnan(onset.residual_s):
            continue
        size = abs(onset.residual_s) * per_scale
        if rules.weighting == ROBUST:
            z = size / (onset.sigma_s * onset.spread)
            # The weight fades out, since a step would make the iteration hop.
            fade = min(1.0, max(0.0, _CUTOFF_SIGMAS - z))
            robust = fade * (DEGREES_OF_FREEDOM + 1) / ((DEGREES_OF_FREEDOM + z * z) * onset.spread**2)
        elif rules.weighting == WINDOW:
            robust = 1.0 if size <= ehb_window_s(onset.distance_deg) else 0.0
        else:
            robust = taper_weight(size)
        onset.weight = robust * onset.prior_weight
        used += onset.weight > 0
        if rules.equal_quadrants:
            quadrants[quadrant_of(onset)] += onset.weight
    if rules.equal_quadrants and used:
        share = (quadrants[0] + quadrants[1] + quadrants[2] + quadrants[3]) / 4
        for at in range(len(onsets)):
            if onsets[at].weight > 0:
                onsets[at].weight *= share / max(quadrants[quadrant_of(onsets[at])], 1.0)
    return used


@inline
def row_of(onset: Any) -> Any:
    """The slopes for origin time (s), north, east and depth (km) and the residual, each over sigma; then 1."""
    unit = 1 / onset.sigma_s
    along = -onset.slowness * unit * (1 / KM_PER_DEG)
    north, east = along * onset.cos_azimuth, along * onset.sin_azimuth
    return lanes((unit, north, east, onset.dtdh * unit, onset.residual_s * unit, 1.0))


@inline
def add_outer(zones: Array, zone: int, one: Any, other: Any) -> None:
    """`zones` has five rows for each zone."""
    for i in range(5):
        store(zones, zone * 5 + i, load(zones, zone * 5 + i) + lane(other, i) * one)


@inline
def levels_to_close(cell: int, next_cell: int) -> int:
    levels = 1
    for level in range(1, LEVELS):
        levels += (cell ^ next_cell) >> _SHIFTS[level] != 0
    return levels


@inline
def _close(zones: Array, sums: Array, group: int, levels: int, shares: Array) -> float:
    """Eliminate the terms of a group's open cells on the lowest `levels`; returns the determinant's factor."""
    factor, level, first = 1.0, 0, group * (LEVELS + 1)
    cell_sums = load(sums, first)
    while level < levels:
        variance, parent = shares[unsigned(level)], level + 1
        # A cell that holds nothing else only adds its variance.
        while parent < levels and sums[unsigned(first + parent), 5] == 0:
            variance += shares[unsigned(parent)]
            parent += 1
        growth = 1 + variance * lane(cell_sums, 5)
        kept = cell_sums * (1 / growth)
        add_outer(zones, ZONE_OF[unsigned(group)], -variance * kept, cell_sums)
        store(sums, first + level, lanes((0.0,)))
        cell_sums, factor, level = load(sums, first + parent) + kept, factor * growth, parent
    store(sums, first + level, cell_sums)
    return factor


@leaf
def accumulate(rules: Rules, onsets: Array, shares: Array, zones: Array, sums: Array, cells: Array) -> float:
    """Fill each zone's rows with [G r]' C^-1 [G r], and return the cells' part of log det C.

    `shares` are the levels' variances.
    """
    for row in range(ZONES * 5):
        store(zones, row, lanes((0.0,)))
    for group in range(GROUPS):
        cells[group] = -1
    per_own = 1 / OWN_SHARE if rules.correlated else 1.0
    determinant, logarithm = 1.0, 0.0
    for at in range(len(onsets)):
        onset = onsets[at]
        if onset.weight == 0:
            continue
        slopes, group = row_of(onset), unsigned(onset.group)
        weighted = onset.weight * per_own * slopes
        add_outer(zones, ZONE_OF[group], weighted, slopes)
        if not rules.correlated:
            continue
        if cells[group] >= 0 and cells[group] != onset.cell:
            determinant *= _close(zones, sums, group, levels_to_close(cells[group], onset.cell), shares)
            if determinant > 1e200:
                determinant, logarithm = 1.0, logarithm + math.log(determinant)
        cells[group] = onset.cell
        store(sums, group * (LEVELS + 1), load(sums, group * (LEVELS + 1)) + weighted)
    for group in range(GROUPS):
        if cells[group] >= 0:
            logarithm += math.log(_close(zones, sums, unsigned(group), LEVELS, shares))
    return logarithm + math.log(determinant)


@leaf
def join_zones(zones: Array, bias_km2: Array, normal: Array) -> float:
    """Add up the zones' lower triangles, each with its displacement eliminated. Returns that part of log det C.

    `bias_km2` is [zone, (variance of the north and of the east part, variance of the depth part)].
    """
    determinant = 1.0
    for i in range(5):
        for j in range(5):
            normal[i, j] = 0.0
    for zone in range(ZONES):
        top = zone * 5
        if zones[top, 0] == 0:
            continue
        for k in range(1, 4):
            variance, middle = bias_km2[zone, k // 3], zones[top + max(k, 2), min(k, 2)]
            column = lanes((zones[top + k, 0], zones[top + k, 1], middle, zones[top + 3, k], zones[top + 4, k]))
            growth = 1 + variance * zones[top + k, k]
            add_outer(zones, zone, -variance / growth * column, column)
            determinant *= growth
        for i in range(5):
            for j in range(i + 1):
                normal[i, j] += zones[top + i, j]
    return math.log(determinant)


@leaf
def invert(normal: Array, free: int, covariance: Array) -> float:
    """Invert the first `free` rows of the normal matrix, zero the rest, and return log det; NaN if singular."""
    for i in range(4):
        for j in range(4):
            covariance[i, j] = normal[max(i, j), min(i, j)] if max(i, j) < free else 0.0
    determinant = 1.0
    for k in range(free):
        pivot = covariance[k, k]
        if not pivot > 1e-9 * normal[k, k] + 1e-12:
            return np.nan
        determinant *= pivot
        covariance[k, k] = 1.0
        for j in range(free):
            covariance[k, j] /= pivot
        for i in range(free):
            if i != k:
                factor = covariance[i, k]
                covariance[i, k] = 0.0
                for j in range(free):
                    covariance[i, j] -= factor * covariance[k, j]
    return math.log(determinant)


@inline
def step_of(normal: Array, covariance: Array, unknown: int) -> float:
    total = 0.0
    for k in range(4):
        total += covariance[unknown, k] * normal[4, k]
    return total


@inline
def misfit_after(normal: Array, covariance: Array) -> float:
    """Chi-square that is left after the step."""
    left = normal[4, 4]
    for k in range(4):
        left -= normal[4, k] * step_of(normal, covariance, k)
    return max(left, 0.0)
