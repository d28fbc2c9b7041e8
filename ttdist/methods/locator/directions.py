"""Back azimuths and slownesses, which help where the times are few."""

import math
from typing import Any

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG, RADIUS_KM
from ttdist.earth.geodesy import bearing, frame_at
from ttdist.jit.decorators import leaf
from ttdist.methods.locator.rules import IS_DIRECT_P, IS_DIRECT_S
from ttdist.methods.teleseismic import LAST_TELESEISMIC_DEG, TELESEISMIC_DEG

# With more stations than this the times decide, and the directions' own biases could only do harm.
MOST_STATIONS = 15
# Standard deviations between an array's and a single station's, for P and for S.
_AZIMUTH_RAD = (math.radians(12.0), math.radians(20.0))
_SLOWNESS_S_PER_DEG = 1.5
# How P's slowness falls with distance in the lower mantle, in s/deg per degree. Nearer, it tells only the phase.
_SLOWNESS_SLOPE = -0.07
_CUTOFF_SIGMAS = 3.5


@leaf
def _add(normal: Array, north: float, east: float, z: float) -> bool:
    """Add a datum, given its slopes for each km and its residual in sigmas; say if it counts."""
    if not abs(z) < _CUTOFF_SIGMAS:
        return False
    weight, row = min(1.0, _CUTOFF_SIGMAS - abs(z)) * 5 / (4 + z * z), (0.0, north, east, 0.0, z)
    for i in range(5):
        for j in range(i + 1):
            normal[i, j] += weight * row[i] * row[j]
    return True


@leaf
def add_directions(onsets: Array, state: Any, normal: Array) -> int:
    """Add each station's first back azimuth and slowness to the normal equations, and count the back azimuths.

    Moving the source d km to the right of the path, as seen from the source, turns the back azimuth by
    -d / (R sin distance) radians.
    """
    count, place = 0, -1
    for at in range(len(onsets)):
        onset = onsets[at]
        if onset.place == place or onset.prior_weight == 0 or math.isnan(onset.back_azimuth_deg):
            continue
        if not (IS_DIRECT_P[onset.phase] or IS_DIRECT_S[onset.phase]) or onset.distance_deg < 0.05:
            continue
        place, sigma = onset.place, _AZIMUTH_RAD[0 if IS_DIRECT_P[onset.phase] else 1]
        _, cosine, sine = bearing(frame_at(onset.x, onset.y, onset.z), state.x, state.y, state.z)
        turn = (math.radians(onset.back_azimuth_deg) - math.atan2(sine, cosine) + math.pi) % (2 * math.pi) - math.pi
        per_km = -1 / (RADIUS_KM * math.sin(math.radians(onset.distance_deg)) * sigma)
        # While the solution is rough, a far-off direction may still be right.
        wide = min(state.scale, 3.0)
        count += _add(
            normal, -per_km * onset.sin_azimuth / wide, per_km * onset.cos_azimuth / wide, turn / sigma / wide
        )
        if IS_DIRECT_P[onset.phase] and TELESEISMIC_DEG <= onset.distance_deg <= LAST_TELESEISMIC_DEG:
            per_km = -_SLOWNESS_SLOPE / (KM_PER_DEG * _SLOWNESS_S_PER_DEG)
            z = (onset.observed_slowness - onset.slowness) / _SLOWNESS_S_PER_DEG
            _add(normal, per_km * onset.cos_azimuth, per_km * onset.sin_azimuth, z)
    return count
