"""Putting simulated deep events where real ones are: in the slabs of Slab2 (Hayes et al. 2018)."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ttdist.core.types import Array
from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.geodesy import geographic, unit_vectors
from ttdist.earth.slabs import slab_grid_km

_LEAST_KM, _BELOW_TOP_KM = 50.0, 15.0
# A wider range of depths in one cell is that of two slabs, with nothing between them.
_ONE_SLAB_KM = 300.0
# An event would as soon go this far across as change its depth by a km.
_ACROSS_FOR_DEPTH = 3.0


@functools.cache
def _cells() -> tuple[Array, Array, Array]:
    """The centre of each half-degree cell with a deep slab, the depth of earthquakes there, and half their range."""
    # The grid gives each cell its neighbours' depths too, as a margin, which is taken off again.
    around = sliding_window_view(np.pad(slab_grid_km().astype(float), [(0, 0), (1, 1), (1, 1)], "wrap"), (3, 3), (1, 2))
    least_km, greatest_km = around[0].max(axis=(2, 3)), around[1].min(axis=(2, 3))
    depth_km, range_km = (least_km + greatest_km) / 2 + _BELOW_TOP_KM, greatest_km - least_km
    row, column = np.nonzero((depth_km >= _LEAST_KM) & (range_km > 0) & (range_km < _ONE_SLAB_KM))
    centres = unit_vectors(row / 2 - 89.75, column / 2 - 179.75)
    return centres, depth_km[row, column], range_km[row, column] / 4


def _apart_km(vectors: Array) -> Array:
    return RADIUS_KM * np.sqrt(np.maximum(2 - 2 * vectors @ _cells()[0].T, 0))


def distance_to_slabs_km(vectors: Array) -> Array:
    return _apart_km(vectors).min(axis=1)


def into_slabs(vectors: Array, depth_km: Array) -> tuple[Array, Array]:
    """Move hypocentres down the nearest slab to where it has their depth, or as deep as it goes nearby."""
    centres, middle_km, half_km = _cells()
    misfit_km = np.maximum(np.abs(depth_km[:, None] - middle_km) - half_km, 0)
    cell = np.hypot(_apart_km(vectors), _ACROSS_FOR_DEPTH * misfit_km).argmin(axis=1)
    # Each keeps its place within a cell.
    within = (degrees % 0.5 - 0.25 for degrees in geographic(vectors))
    latitude, longitude = (centre + shift for centre, shift in zip(geographic(centres[cell]), within, strict=True))
    # One that the slab does not reach lies anywhere in its range there.
    off_km = depth_km - middle_km[cell]
    off_km = np.where(np.abs(off_km) <= half_km[cell], off_km, half_km[cell] * np.sin(depth_km))
    return unit_vectors(latitude, longitude), np.maximum(middle_km[cell] + off_km, _LEAST_KM)
