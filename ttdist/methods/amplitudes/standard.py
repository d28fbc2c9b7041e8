"""The standard mb curves of Gutenberg and Richter (1956) and of Veith and Clawson (1972)."""

import functools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.constants import DATA

if TYPE_CHECKING:
    from scipy.interpolate import RegularGridInterpolator

NAMES = ("gutenberg-richter", "veith-clawson")
# The scatter of a reading about its station's term (Lilwall 1986), and an allowance for a standard curve's shape.
SIGMA, CURVE_ERROR = 0.3, 0.1


@functools.cache
def _grid(name: str) -> "RegularGridInterpolator":
    from scipy.interpolate import RegularGridInterpolator

    table = pd.read_csv(DATA / "mb_curves.csv", index_col=["curve", "depth_km"]).loc[name]
    axes = table.index.to_numpy(float), table.columns.to_numpy(float)
    return RegularGridInterpolator(axes, table.to_numpy(), bounds_error=False)


def standard_correction(name: str, depth_km: Array, distance_deg: Array) -> Array:
    """B in mb = log10(A/T) + B, for A in nm from zero to peak; NaN outside 20-100 degrees."""
    grid = _grid(name)
    return grid((np.clip(depth_km, 0, grid.grid[0][-1]), distance_deg))
