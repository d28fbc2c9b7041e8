"""Error ellipses and the measures of a solution's station coverage."""

import math
from typing import Any

import numpy as np

from ttdist._jit import inline, kernel, leaf
from ttdist._types import Array
from ttdist.earth.phases import CODE, IS_CORE_PHASE, IS_DEPTH_PHASE, PHASES, RECEIVER_WAVE
from ttdist.methods.teleseismic import TELESEISMIC_DEG

_FIRST_ARRIVAL = (IS_CORE_PHASE & ~IS_DEPTH_PHASE & (RECEIVER_WAVE == 0)) | (np.arange(len(PHASES)) == CODE["firstP"])
# The prior sigmas count as this many readings when the data rescale them (Jordan and Sverdrup 1981).
PRIOR_READINGS = 8.0


@leaf
def set_errors(solution: Any, covariance: Array, variance_factor: float, freedom: float, free: int) -> None:
    """Standard errors, and the 90 % ellipse: semi-axes sqrt(2 F(2, n; 0.9) eigenvalue), in km."""
    north, east, cross = covariance[1, 1], covariance[2, 2], covariance[1, 2]
    mean, half = (north + east) / 2, math.hypot((north - east) / 2, cross)
    size = variance_factor * freedom * (0.1 ** (-2 / freedom) - 1)
    if free >= 1:
        solution.time_error_s = math.sqrt(variance_factor * covariance[0, 0])
    if free >= 3:
        solution.major_km, solution.minor_km = math.sqrt(size * (mean + half)), math.sqrt(size * max(mean - half, 0.0))
        solution.major_azimuth_deg = math.degrees(0.5 * math.atan2(2 * cross, north - east)) % 180
        solution.epicentre_error_km = math.sqrt(variance_factor * 2 * mean)
    if free == 4:
        solution.depth_error_km = math.sqrt(variance_factor * covariance[3, 3])


@inline
def azimuth_deg(cosine: float, sine: float) -> float:
    azimuth = math.degrees(math.atan2(sine, cosine))
    return azimuth + 360 if azimuth < 0 else azimuth


@kernel
def gaps_deg(azimuths_deg: Array) -> tuple[float, float]:
    """The largest gap between stations' azimuths, and the largest with any one station left out."""
    count = len(azimuths_deg)
    if count < 2:
        return 360.0, 360.0
    ring = np.sort(azimuths_deg)
    gap = secondary = 0.0
    for at in range(count):
        gap = max(gap, ring[(at + 1) % count] - ring[at] + 360 * (at + 1 >= count))
        secondary = max(secondary, ring[(at + 2) % count] - ring[at] + 360 * (at + 2 >= count))
    return gap, secondary


@kernel
def set_coverage(solution: Any, onsets: Array, fits: Array) -> None:
    """Counts, gaps and rms over the defining onsets, each station counted once."""
    every, far = np.empty(len(onsets)), np.empty(len(onsets))
    stations = teleseismic = used = depth_phases = 0
    last = last_far = -1
    weights = squares = 0.0
    nearest = np.inf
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
            every[stations], stations, last = fits[onset.row].azimuth_deg, stations + 1, onset.place
        if onset.place != last_far and onset.distance_deg >= TELESEISMIC_DEG and _FIRST_ARRIVAL[onset.phase]:
            far[teleseismic], teleseismic, last_far = fits[onset.row].azimuth_deg, teleseismic + 1, onset.place
    solution.used_count, solution.station_count, solution.teleseismic_count = used, stations, teleseismic
    solution.depth_phase_count, solution.nearest_deg, solution.rms_s = (
        depth_phases,
        nearest,
        math.sqrt(squares / weights),
    )
    solution.gap_deg, solution.secondary_gap_deg = gaps_deg(every[:stations])
    solution.teleseismic_gap_deg, solution.teleseismic_secondary_gap_deg = gaps_deg(far[:teleseismic])
