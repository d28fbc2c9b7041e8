"""Heights of the ground and the sea floor, and the time corrections that depend on them."""

import functools
import math

import numpy as np

from ttdist.core.errors import InputError
from ttdist.core.npz import read_npz
from ttdist.core.types import Array
from ttdist.earth.constants import DATA, KM_PER_DEG, SURFACE_P_KM_S, SURFACE_S_KM_S
from ttdist.earth.geodesy import AXIS_RATIO_SQUARED, Vector
from ttdist.jit.decorators import inline

SURFACE_KM_S = np.array([SURFACE_P_KM_S, SURFACE_S_KM_S])


@functools.cache
def topography_km() -> Array:
    """Heights above sea level at the centres of 20' cells, from 90 S and 180 W, averaged from NOAA's ETOPO5."""
    saved = read_npz(DATA / "topography.npz")
    return saved["height_m"].astype(np.float32) / 1000


def grid_for(path: str) -> Array:
    """The heights in km from a user's file, or without one the built-in ones."""
    return users_topography_km(path) if path else topography_km()


def users_topography_km(path: str) -> Array:
    """Average a grid of heights in m into our cells; where it has no values the built-in grid stays."""
    import xarray as xr

    try:
        with xr.open_dataset(path, decode_times=False) as dataset:
            grid = next(variable for variable in dataset.data_vars.values() if variable.ndim == 2).load()
    except (OSError, ValueError, StopIteration) as error:
        raise InputError(f"{path}: not a netCDF file with a two-dimensional grid of heights") from error
    northward = [
        d for d in grid.dims if "lat" in str(d).lower() or "north" in grid[d].attrs.get("units", "") or d == "y"
    ]
    if len(northward) != 1 or any(d not in grid.coords for d in grid.dims) or np.abs(grid[northward[0]]).max() > 90.01:
        raise InputError(f"{path}: the grid needs latitude and longitude coordinates in degrees")
    grid = grid.transpose(northward[0], ...)
    latitude, longitude = (grid[d].values.astype(float) for d in grid.dims)
    values = grid.values / (1 if grid.attrs.get("units") == "km" else 1000)
    built_in = topography_km()
    rows, columns = built_in.shape
    for axis, (degrees, count, start) in enumerate([(latitude, rows, -90), (longitude, columns, -180)]):
        # A grid coarser than ours is repeated, so that every cell it covers gets a value.
        spacing = abs(degrees[-1] - degrees[0]) / max(len(degrees) - 1, 1)
        parts = max(1, math.ceil(spacing * rows / 180 - 1e-3))
        fine = (degrees[:, None] + spacing * ((np.arange(parts) + 0.5) / parts - 0.5)).ravel()
        cell = np.floor((fine - start) * rows / 180).astype(int)
        cell = cell % count if axis else np.clip(cell, 0, count - 1)
        values = np.moveaxis(np.repeat(values, parts, axis), axis, 0)
        total, known = np.zeros((2, count, values.shape[1]))
        np.add.at(total, cell, np.nan_to_num(values))
        np.add.at(known, cell, np.isfinite(values))
        values = np.moveaxis(total / np.where(known > 0, known, np.nan), 0, axis)
    return np.ascontiguousarray(np.where(np.isfinite(values), values, built_in), np.float32)


@inline
def height_km(grid: Array, point: Vector) -> float:
    """Bilinear height above sea level at a geocentric vector."""
    x, y, z = point
    rows, columns = grid.shape
    north = (math.atan2(z, AXIS_RATIO_SQUARED * math.sqrt(x * x + y * y)) * (1 / math.pi) + 0.5) * rows - 0.5
    east = (math.atan2(y, x) * (0.5 / math.pi) + 0.5) * columns + 0.5
    north = min(max(north, 0.0), rows - 1.0)
    row, column = min(int(north), rows - 2), int(east)
    t, s = north - row, east - column
    west, right = column - 1, column if column < columns else 0
    lower = (1 - s) * grid[row, west] + s * grid[row, right]
    return (1 - t) * lower + t * ((1 - s) * grid[row + 1, west] + s * grid[row + 1, right])


@inline
def vertical_slowness_s_per_km(speed_km_s: float, slowness_s_per_deg: float) -> float:
    """q = sqrt(1 / v^2 - p^2): a layer of thickness h delays a ray by h q."""
    p = slowness_s_per_deg * (1 / KM_PER_DEG)
    return math.sqrt(max(1 / (speed_km_s * speed_km_s) - p * p, 0.0))
