"""How much independent evidence there is in readings that share source zones and patches of stations."""

import numpy as np

from ttdist.core.notes import Note, warning
from ttdist.core.types import Array
from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.geodesy import geographic, unit_vectors
from ttdist.earth.regions import SOURCE_REGIONS, Regions
from ttdist.methods.numerics.statistics import binned, ratio

# Paths from sources about this close share their anomalies.
_SHARED_KM = 1000.0
# With fewer independent source zones, a curve describes those zones' paths and not the Earth.
MIN_ZONES = 3.0
# Source zones and station patches are cells of about 20 degrees.
_EDGES_DEG = np.arange(90, -91, -20.0)
BLOCKS = Regions(_EDGES_DEG, np.round(18 * np.cos(np.radians(_EDGES_DEG[:-1] - 10))).astype(int))
_POOLED_DEG = 10


def block_of(vectors: Array) -> Array:
    """The zone or patch of each unit vector."""
    return BLOCKS.index(*geographic(vectors))


def region_counts(vectors: Array) -> Array:
    """Epicentres counted by source region, for `independent_zones`; such counts add up."""
    return np.bincount(SOURCE_REGIONS.index(*geographic(vectors)), minlength=len(SOURCE_REGIONS))


def independent_zones(counts: Array) -> float:
    """The number of equal, far-apart zones that would average path anomalies as well as these events do.

    It is (sum n)^2 / (n' K n) for a Gaussian correlation K, so a zone astride a boundary still counts once.
    """
    if not counts.any():
        return 0.0
    held = counts > 0
    centres, counts = unit_vectors(*SOURCE_REGIONS.centres())[held], counts[held].astype(float)
    apart_km = RADIUS_KM * np.arccos(np.clip(centres @ centres.T, -1, 1))
    return float(counts.sum() ** 2 / (counts @ np.exp(-0.5 * (apart_km / _SHARED_KM) ** 2) @ counts))


def block_sums(zone: Array, patch: Array, degree: Array, degrees: int, weight: Array, value_s: Array) -> Array:
    """[(by zone, by patch), block, degree, (weight, weighted value)]; such arrays add up."""
    shape = (len(BLOCKS), degrees)
    return np.stack([binned((block, degree), shape, weight, weight * value_s) for block in (zone, patch)])


def shared_errors_s(sums: Array, squares_s2: Array) -> Array:
    """The standard error of each degree's weighted mean, if readings of one zone, or of one patch, share an error.

    `sums` are `block_sums` and `squares_s2` the weighted sums of squares by degree. The shared variance comes from a
    one-way analysis of variance, pooled over neighbouring degrees. The larger of the two groupings' errors stands.
    """
    weight, total = sums[..., 0], sums[..., 1]
    whole, blocks = weight.sum(axis=1), np.minimum(weight, 1).sum(axis=1)
    explained = np.nansum(ratio(total**2, weight), axis=1)
    crowding = np.nan_to_num(ratio((weight**2).sum(axis=1), whole**2))
    between = explained - np.nan_to_num(ratio(total.sum(axis=1) ** 2, whole))
    degrees = np.arange(whole.shape[1])
    near = (np.abs(degrees[:, None] - degrees) <= _POOLED_DEG).astype(float)
    within_s2 = np.nan_to_num(ratio((squares_s2 - explained) @ near, (whole - blocks) @ near)).clip(0)
    excess = between @ near - within_s2 * (np.maximum(blocks - 1, 0) @ near)
    shared_s2 = np.nan_to_num(ratio(excess, (whole * (1 - crowding)) @ near + 1e-6)).clip(0)
    return np.sqrt(ratio(within_s2, whole) + shared_s2 * crowding).max(axis=0)


def too_few_zones(zones: float, curves: str) -> Note:
    return warning(
        f"the events amount to {zones:.1f} independent source zones, so the {curves} describe their paths "
        f"and not the Earth; a curve needs {MIN_ZONES:g} to be applied"
    )
