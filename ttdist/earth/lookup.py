"""Interpolation in the time tables.

Each branch has its own bicubic Hermite surface of T^2 over distance and depth, so no patch spans a crossover,
and a depth at which speed jumps is a double node, so none spans a discontinuity. A phase is the earliest of its
branches. Derivatives are those of the interpolant.
"""

import math
from typing import NamedTuple

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import MAX_DEPTH_KM
from ttdist.jit.decorators import inline, kernel, unsigned

CELLS_PER_DEG = 20
DISTANCES_DEG = np.concatenate([np.arange(0, 40), np.arange(40, 600, 5), np.arange(600, 3601, 10)]) / CELLS_PER_DEG
_CELL = np.minimum(
    np.searchsorted(DISTANCES_DEG, (np.arange(3601) + 0.5) / CELLS_PER_DEG) - 1, len(DISTANCES_DEG) - 2
).astype(np.int16)

_PER_STEP_DEG = 1 / np.diff(DISTANCES_DEG)
DepthCell = tuple[int, float, float]


class Tables(NamedTuple):
    """The time tables of one model."""

    depths_km: Array
    nodes: Array  # [node, (F, dF/dx, dF/dh, d2F/dxdh)], F = T^2
    layout: Array  # [branch, (first node, first distance, distances, code of its name)]
    limits_deg: Array  # [depth, branch, (nearest, farthest)], NaN where the branch does not exist
    branches: Array  # [depth, phase, whole degree, (first, last + 1)] of the branches that may come first there


@inline
def depth_cell(tables: Tables, depth_km: float) -> DepthCell:
    """The node above a depth, the fraction of the way to the next, and their spacing in km."""
    depths = tables.depths_km
    low, high = 0, len(depths) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if depths[middle] <= depth_km:
            low = middle
        else:
            high = middle
    step = depths[low + 1] - depths[low]
    return low, (depth_km - depths[low]) / step, step


@inline
def _hermite(f0: float, g0: float, f1: float, g1: float, s: float, step: float, per_step: float) -> tuple[float, float]:
    mean = (f1 - f0) * per_step
    a, b = 3 * mean - 2 * g0 - g1, g0 + g1 - 2 * mean
    return f0 + s * step * (g0 + s * (a + s * b)), g0 + s * (2 * a + 3 * s * b)


@inline
def look_up(tables: Tables, phase: int, distance_deg: float, cell: DepthCell) -> tuple[float, float, float, int]:
    """Time (s), dT/dx (s/deg), dT/dh (s/km) and the code of the branch's name; NaN and -1 if there is no ray."""
    row, t, dh = unsigned(cell[0]), cell[1], cell[2]
    limits, nodes = tables.limits_deg, tables.nodes
    column = unsigned(_CELL[unsigned(distance_deg * CELLS_PER_DEG)])
    dx = DISTANCES_DEG[column + 1] - DISTANCES_DEG[column]
    per_dx, per_dh = _PER_STEP_DEG[column], 1 / dh
    s = (distance_deg - DISTANCES_DEG[column]) * per_dx
    best, best_x, best_h, name = np.inf, 0.0, 0.0, -1
    phase_at, degree = unsigned(phase), unsigned(distance_deg)
    first, stop = tables.branches[row, phase_at, degree, 0], tables.branches[row, phase_at, degree, 1]
    for branch in range(unsigned(first), unsigned(stop)):
        far = limits[row, branch, 1] + t * (limits[row + 1, branch, 1] - limits[row, branch, 1])
        if not distance_deg <= far + 1e-7:
            continue
        if (
            not distance_deg
            >= limits[row, branch, 0] + t * (limits[row + 1, branch, 0] - limits[row, branch, 0]) - 1e-7
        ):
            continue
        width = tables.layout[branch, 2]
        i = unsigned(tables.layout[branch, 0] + row * width + column - tables.layout[branch, 1])
        j = unsigned(i + width)
        f0, f0_x = _hermite(nodes[i, 0], nodes[i, 1], nodes[i + 1, 0], nodes[i + 1, 1], s, dx, per_dx)
        g0, g0_x = _hermite(nodes[i, 2], nodes[i, 3], nodes[i + 1, 2], nodes[i + 1, 3], s, dx, per_dx)
        f1, f1_x = _hermite(nodes[j, 0], nodes[j, 1], nodes[j + 1, 0], nodes[j + 1, 1], s, dx, per_dx)
        g1, g1_x = _hermite(nodes[j, 2], nodes[j, 3], nodes[j + 1, 2], nodes[j + 1, 3], s, dx, per_dx)
        f, f_h = _hermite(f0, g0, f1, g1, t, dh, per_dh)
        if f < best:
            best, best_h, name = f, f_h, tables.layout[branch, 3]
            best_x = _hermite(f0_x, g0_x, f1_x, g1_x, t, dh, per_dh)[0]
    if name < 0:
        return np.nan, np.nan, np.nan, -1
    if best <= 0:
        return 0.0, 0.0, 0.0, name
    time = math.sqrt(best)
    half = 0.5 / time
    return time, best_x * half, best_h * half, name


@kernel
def _look_up_many(tables: Tables, phase: int, distance_deg: Array, depth_km: Array) -> Array:
    out = np.full((3, len(distance_deg)), np.nan)
    for i in range(len(distance_deg)):
        if 0 <= distance_deg[i] <= 180 and 0 <= depth_km[i] <= MAX_DEPTH_KM:
            out[0, i], out[1, i], out[2, i], _ = look_up(
                tables, phase, distance_deg[i], depth_cell(tables, depth_km[i])
            )
    return out


def model_times(tables: Tables, phase: int, distance_deg: Array | float, depth_km: Array | float) -> Array:
    """Time, dT/dx and dT/dh along a new first axis, for broadcast distances and depths."""
    shape = np.broadcast_shapes(np.shape(distance_deg), np.shape(depth_km))
    flat = [np.array(np.broadcast_to(values, shape), float).ravel() for values in (distance_deg, depth_km)]
    return _look_up_many(tables, phase, flat[0], flat[1]).reshape(3, *shape)
