"""Where subducting slabs lie."""

import functools
import math

from ttdist.core.npz import read_npz
from ttdist.core.types import Array
from ttdist.earth.constants import DATA
from ttdist.earth.geodesy import AXIS_RATIO_SQUARED, Vector
from ttdist.jit.decorators import inline


@functools.cache
def slab_grid_km() -> Array:
    """[(least, greatest), row, column] of half-degree cells from 90 S and 180 W, made by scripts/make_slabs.py."""
    saved = read_npz(DATA / "slabs.npz")
    return saved["top_km"]


@inline
def slab_top_km(grid: Array, point: Vector) -> tuple[float, float]:
    """The least and greatest depth of a slab's top near a geocentric vector; both 0 where there is none."""
    x, y, z = point
    rows, columns = grid.shape[1], grid.shape[2]
    row = min(int((math.atan2(z, AXIS_RATIO_SQUARED * math.sqrt(x * x + y * y)) / math.pi + 0.5) * rows), rows - 1)
    column = int((math.atan2(y, x) / (2 * math.pi) + 0.5) * columns) % columns
    return float(grid[0, row, column]), float(grid[1, row, column])
