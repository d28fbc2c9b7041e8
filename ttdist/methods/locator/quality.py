"""Error ellipses and the measures of a solution's station coverage."""

import math
from typing import Any

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.geodesy import distance_azimuth
from ttdist.earth.phases import CODE, IS_CORE_PHASE, IS_DEPTH_PHASE, PHASES, RECEIVER_WAVE
from ttdist.jit.decorators import inline, leaf
from ttdist.methods.numerics.ordering import sort
from ttdist.methods.teleseismic import TELESEISMIC_DEG

_FIRST_ARRIVAL = (IS_CORE_PHASE & ~IS_DEPTH_PHASE & (RECEIVER_WAVE == 0)) | (np.arange(len(PHASES)) == CODE["firstP"])
# The prior sigmas count as this many readings when the data rescale them (Jordan and Sverdrup 1981).
PRIOR_READINGS = 8.0
# An ellipse widened by this many times an offset still holds nine in ten, whatever the size of the offset.
_OFFSET_REACH = 1.4
# Azimuths are sorted as whole numbers.
UNITS_PER_DEG = 2**32


@leaf
def set_ellipse(solution: Any, covariance: Array, variance_factor: float, freedom: float) -> None:
    """The 90 % ellipse: semi-axes sqrt(2 F(2, n; 0.9) eigenvalue), in km."""
    north, east, cross = covariance[1, 1], covariance[2, 2], covariance[1, 2]
    mean, half = (north + east) / 2, math.hypot((north - east) / 2, cross)
    size = variance_factor * freedom * (0.1 ** (-2 / freedom) - 1)
    solution.major_km, solution.minor_km = math.sqrt(size * (mean + half)), math.sqrt(size * max(mean - half, 0.0))
    solution.major_azimuth_deg = math.degrees(0.5 * math.atan2(2 * cross, north - east)) % 180
    solution.epicentre_error_km = math.sqrt(variance_factor * 2 * mean)


@leaf
def set_errors(solution: Any, covariance: Array, variance_factor: float, freedom: float, free: int) -> None:
    """The standard errors of the first `free` unknowns, and the ellipse."""
    if free >= 1:
        solution.time_error_s = math.sqrt(variance_factor * covariance[0, 0])
    if free >= 3:
        set_ellipse(solution, covariance, variance_factor, freedom)
    if free == 4:
        solution.depth_error_km = math.sqrt(variance_factor * covariance[3, 3])


@inline
def azimuth_deg(cosine: float, sine: float) -> float:
    azimuth = math.degrees(math.atan2(sine, cosine))
    return azimuth + 360 if azimuth < 0 else azimuth


@leaf
def gaps_deg(ring: Array, count: int) -> tuple[float, float]:
    """The largest gap between sorted azimuths, and the largest with any one station left out."""
    if count < 2:
        return 360.0, 360.0
    turn = 360 * UNITS_PER_DEG
    gap, secondary, last, before = 0, 0, ring[count - 1] - turn, ring[count - 2] - turn
    for at in range(count):
        gap, secondary = max(gap, ring[at] - last), max(secondary, ring[at] - before)
        last, before = ring[at], last
    return gap / UNITS_PER_DEG, secondary / UNITS_PER_DEG


@leaf
def set_coverage(solution: Any, onsets: Array, fits: Array, sorting: Array) -> None:
    """Counts, gaps and rms over the defining onsets, each station counted once."""
    stations = teleseismic = used = depth_phases = 0
    last = -1
    weights = squares = 0.0
    nearest = np.inf
    ring, is_teleseismic = sorting[0], sorting[1]
    for at in range(len(onsets)):
        onset = onsets[at]
        if onset.weight == 0:
            continue
        used += 1
        depth_phases += IS_DEPTH_PHASE[onset.phase]
        weight = onset.weight / onset.sigma_s**2
        weights, squares = weights + weight, squares + weight * onset.residual_s**2
        nearest = min(nearest, onset.distance_deg)
        if onset.place != last:
            ring[stations], is_teleseismic[stations] = float(fits[onset.row].azimuth_deg) * UNITS_PER_DEG, 0
            stations, last = stations + 1, onset.place
        is_teleseismic[stations - 1] |= onset.distance_deg >= TELESEISMIC_DEG and _FIRST_ARRIVAL[onset.phase]
    if not used:
        return
    sort(ring, is_teleseismic, stations)
    solution.gap_deg, solution.secondary_gap_deg = gaps_deg(ring, stations)
    for at in range(stations):
        ring[teleseismic] = ring[at]
        teleseismic += is_teleseismic[at]
    solution.used_count, solution.station_count, solution.teleseismic_count = used, stations, teleseismic
    solution.depth_phase_count, solution.nearest_deg, solution.rms_s = (
        depth_phases,
        nearest,
        math.sqrt(squares / weights),
    )
    solution.teleseismic_gap_deg, solution.teleseismic_secondary_gap_deg = gaps_deg(ring, teleseismic)


def ellipse_matrices_km2(major_km: Array, minor_km: Array, azimuth_deg: Array) -> Array:
    """[event, 2, 2], north then east: the ellipse is where x' M^-1 x = 1."""
    cosine, sine = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
    along, across = np.stack([cosine, sine], -1) * major_km[:, None], np.stack([-sine, cosine], -1) * minor_km[:, None]
    return along[:, :, None] * along[:, None, :] + across[:, :, None] * across[:, None, :]


def ellipse_axes(matrices_km2: Array) -> tuple[Array, Array, Array]:
    """The inverse of `ellipse_matrices_km2`."""
    north, east, cross = matrices_km2[:, 0, 0], matrices_km2[:, 1, 1], matrices_km2[:, 0, 1]
    mean, half = (north + east) / 2, np.hypot((north - east) / 2, cross)
    azimuth_deg = np.degrees(0.5 * np.arctan2(2 * cross, north - east)) % 180
    return np.sqrt(mean + half), np.sqrt(np.maximum(mean - half, 0)), azimuth_deg


def widen_to_cover(solutions: Array, better: Array) -> None:
    """Keep the errors as the formal ones, and give each solution those of a better one plus its distance from it."""
    for name in ("depth_error_km", "major_km", "minor_km"):
        solutions[f"formal_{name}"] = solutions[name]
    both = np.isfinite(solutions["major_km"] + better["major_km"])
    ours, theirs = solutions[both], better[both]
    apart_deg, azimuth_deg = distance_azimuth(
        *(np.stack([rows[axis] for axis in "xyz"], -1) for rows in (ours, theirs))
    )
    matrices = ellipse_matrices_km2(theirs["major_km"], theirs["minor_km"], theirs["major_azimuth_deg"])
    matrices += ellipse_matrices_km2(_OFFSET_REACH * KM_PER_DEG * apart_deg, 0 * apart_deg, azimuth_deg)
    for name, values in zip(("major_km", "minor_km", "major_azimuth_deg"), ellipse_axes(matrices), strict=True):
        solutions[name][both] = values
    for name, error in (("depth_km", "depth_error_km"), ("time_s", "time_error_s")):
        honest = np.hypot(np.fmax(theirs[error], ours[error]), ours[name] - theirs[name])
        solutions[error][both] = honest
