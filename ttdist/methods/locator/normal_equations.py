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

from ttdist._jit import inline, leaf
from ttdist._types import Array
from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.lookup import Tables, depth_cell, look_up
from ttdist.earth.phases import PHASES
from ttdist.methods.locator.identify import ehb_window_s
from ttdist.methods.locator.onsets import quadrant_of
from ttdist.methods.locator.rules import GROUPS, ROBUST, WINDOW, ZONE_OF, ZONES, Rules
from ttdist.methods.taper import taper_weight

# Cells are squares on the faces of a cube, about 1.4, 5.6, 11, 22 and 45 degrees wide, then the whole Earth.
_CELL_BITS = 6
_SHIFTS = np.array([0, 4, 6, 8, 10, 30])
_LEVELS = len(_SHIFTS)
_OWN_SHARE = 0.42
SUMS_SHAPE = (GROUPS, _LEVELS + 1, 6)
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
def refresh_residuals(tables: Tables, onsets: Array, state: Any) -> None:
    """Residuals and slopes at the trial hypocentre. The slowly varying corrections stay as identified."""
    cell = depth_cell(tables, state.depth_km)
    for at in range(len(onsets)):
        onset = onsets[at]
        if onset.prior_weight > 0:
            time, onset.slowness, onset.dtdh, _ = look_up(tables, onset.phase, onset.distance_deg, cell)
            onset.residual_s = onset.time_s - state.time_s - time - onset.fixed_s - onset.learned_s


@leaf
def weigh(rules: Rules, onsets: Array, scale: float, quadrants: Array) -> int:
    """Set each onset's weight, which multiplies 1 / sigma^2, and count those above 0."""
    used = 0
    for k in range(4):
        quadrants[k] = 0.0
    for at in range(len(onsets)):
        onset = onsets[at]
        onset.weight = 0.0
        if onset.prior_weight == 0 or math.isnan(onset.residual_s):
            continue
        size = abs(onset.residual_s) / scale
        if rules.weighting == ROBUST:
            z = size / (onset.sigma_s * onset.spread)
            # The weight fades out, since a step would make the iteration hop.
            fade = min(1.0, max(0.0, _CUTOFF_SIGMAS - z))
            robust = fade * (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + z * z) / onset.spread**2
        elif rules.weighting == WINDOW:
            robust = 1.0 if size <= ehb_window_s(onset.distance_deg) else 0.0
        else:
            robust = taper_weight(size)
        onset.weight = robust * onset.prior_weight
        used += onset.weight > 0
        quadrants[quadrant_of(onset)] += onset.weight
    if rules.equal_quadrants and used:
        share = (quadrants[0] + quadrants[1] + quadrants[2] + quadrants[3]) / 4
        for at in range(len(onsets)):
            if onsets[at].weight > 0:
                onsets[at].weight *= share / max(quadrants[quadrant_of(onsets[at])], 1.0)
    return used


@inline
def add_outer(normal: Array, zone: int, factor: float, row: tuple[float, float, float, float, float]) -> None:
    for i in range(5):
        for j in range(i + 1):
            normal[zone, i, j] += factor * row[i] * row[j]


@inline
def _close(normal: Array, sums: Array, group: int, levels: int, shares: Array) -> float:
    """Eliminate the terms of a group's open cells on the lowest `levels`; returns the determinant's factor."""
    factor, level = 1.0, 0
    while level < levels:
        variance, parent = shares[level], level + 1
        # A cell that holds nothing else only adds its variance.
        while parent < levels and sums[group, parent, 5] == 0:
            variance += shares[parent]
            parent += 1
        growth = 1 + variance * sums[group, level, 5]
        cell_sums = (
            sums[group, level, 0],
            sums[group, level, 1],
            sums[group, level, 2],
            sums[group, level, 3],
            sums[group, level, 4],
        )
        kept = 1 / growth
        add_outer(normal, ZONE_OF[group], -variance * kept, cell_sums)
        for k in range(6):
            sums[group, parent, k] += sums[group, level, k] * kept
            sums[group, level, k] = 0.0
        factor *= growth
        level = parent
    return factor


@leaf
def accumulate(rules: Rules, onsets: Array, shares: Array, normal: Array, sums: Array, cells: Array) -> float:
    """Fill the lower triangle of each zone's `normal` with [G r]' C^-1 [G r], and return the cells' part of log det C.

    G's columns are origin time (s), north, east and depth (km). `shares` are the levels' variances.
    """
    for zone in range(ZONES):
        for i in range(5):
            for j in range(5):
                normal[zone, i, j] = 0.0
    for group in range(GROUPS):
        cells[group] = -1
    per_own = 1 / _OWN_SHARE if rules.correlated else 1.0
    determinant, logarithm = 1.0, 0.0
    for at in range(len(onsets)):
        onset = onsets[at]
        if onset.weight == 0:
            continue
        unit = 1 / onset.sigma_s
        along = -onset.slowness * unit * (1 / KM_PER_DEG)
        row = (unit, along * onset.cos_azimuth, along * onset.sin_azimuth, onset.dtdh * unit, onset.residual_s * unit)
        weight, group = onset.weight * per_own, onset.group
        add_outer(normal, ZONE_OF[group], weight, row)
        if not rules.correlated:
            continue
        if cells[group] >= 0 and cells[group] != onset.cell:
            levels = 1
            while (cells[group] ^ onset.cell) >> _SHIFTS[levels]:
                levels += 1
            determinant *= _close(normal, sums, group, levels, shares)
            if determinant > 1e200:
                determinant, logarithm = 1.0, logarithm + math.log(determinant)
        cells[group] = onset.cell
        for k in range(5):
            sums[group, 0, k] += weight * row[k]
        sums[group, 0, 5] += weight
    for group in range(GROUPS):
        if cells[group] >= 0:
            logarithm += math.log(_close(normal, sums, group, _LEVELS, shares))
    return logarithm + math.log(determinant)


@leaf
def join_zones(zones: Array, bias_km2: Array, normal: Array) -> float:
    """Add up the zones' normal equations, each with its displacement eliminated. Returns that part of log det C.

    `bias_km2` is [zone, (variance of the north and of the east part, variance of the depth part)].
    """
    determinant = 1.0
    for i in range(5):
        for j in range(5):
            normal[i, j] = 0.0
    for zone in range(ZONES):
        if zones[zone, 0, 0] == 0:
            continue
        for k in range(1, 4):
            variance = bias_km2[zone, k // 3]
            column = (
                zones[zone, k, 0],
                zones[zone, k, 1],
                zones[zone, max(k, 2), min(k, 2)],
                zones[zone, 3, k],
                zones[zone, 4, k],
            )
            growth = 1 + variance * zones[zone, k, k]
            add_outer(zones, zone, -variance / growth, column)
            determinant *= growth
        for i in range(5):
            for j in range(i + 1):
                normal[i, j] += zones[zone, i, j]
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
