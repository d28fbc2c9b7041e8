"""The correction for the Earth's ellipticity."""

import functools
import math

import numpy as np

from ttdist.core.npz import read_npz
from ttdist.core.types import Array
from ttdist.earth.constants import DATA
from ttdist.earth.phases import FAMILIES, FAMILY_OF
from ttdist.jit.decorators import inline, unsigned

DISTANCE_STEP_DEG = 2.5
DEPTH_STEP_KM = 100.0


@functools.cache
def ellipticity_table() -> Array:
    """Coefficients in s as [family, depth, distance, order], made by scripts/make_ellipticity.py."""
    saved = read_npz(DATA / "ellipticity.npz")
    return np.stack([saved[name] for name in FAMILIES]).astype(float)


@inline
def ellipticity_s(
    table: Array, phase: int, distance_deg: float, depth_km: float, sin_latitude: float, cos_azimuth: float
) -> float:
    """Seconds to add to a spherical travel time (Dziewonski and Gilbert 1976).

    dT = sum over m of tau_m(distance, depth) P_2m(cos colatitude) cos(m azimuth), with Schmidt's
    normalisation, the source's geocentric colatitude and the azimuth from the source.
    """
    family = unsigned(FAMILY_OF[unsigned(phase)])
    x, h = distance_deg * (1 / DISTANCE_STEP_DEG), depth_km * (1 / DEPTH_STEP_KM)
    column, row = unsigned(min(int(x), table.shape[2] - 2)), unsigned(min(int(h), table.shape[1] - 2))
    s, t = x - column, h - row
    cos_squared = 1 - sin_latitude * sin_latitude
    harmonics = (
        1 - 1.5 * cos_squared,
        math.sqrt(3 * max(cos_squared, 0.0)) * sin_latitude * cos_azimuth,
        math.sqrt(0.75) * cos_squared * (2 * cos_azimuth * cos_azimuth - 1),
    )
    total = 0.0
    for m in range(3):
        upper = (1 - s) * table[family, row, column, m] + s * table[family, row, column + 1, m]
        lower = (1 - s) * table[family, row + 1, column, m] + s * table[family, row + 1, column + 1, m]
        total += harmonics[m] * ((1 - t) * upper + t * lower)
    return total
