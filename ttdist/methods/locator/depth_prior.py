"""What depth to expect before the readings are heard: that of the crust, of an oceanic plate or of a slab."""

import math
from typing import Any

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.slabs import slab_top_km
from ttdist.earth.topography import height_km
from ttdist.jit.decorators import inline, leaf

NODES_KM = np.concatenate([np.arange(1.0, 40, 2), np.arange(42.5, 100, 5), np.arange(107.5, 720, 15)])
_STEPS_KM = np.concatenate([np.full(20, 2.0), np.full(12, 5.0), np.full(len(NODES_KM) - 32, 15.0)])
# The centre below the solid surface, and the spread, in km: of continental and of oceanic earthquakes.
_CONTINENT_KM, _OCEAN_KM = (10.0, 6.0), (7.0, 5.0)
_OCEAN_FROM_KM, _OCEAN_BY_KM = 1.0, 3.0  # depths of water
# Shares of the exceptions: those in a thick crust or the mantle just below, and those at any depth.
_LID_SHARE, _LID_KM = 0.06, 30.0
_ANY_SHARE, _ANY_KM = 0.02, 200.0
# Slab events lie from its top to some way below.
_SLAB_SHARE, _SLAB_THICKNESS_KM, _SLAB_EDGE_KM = 0.55, 20.0, 8.0
# The chance that a reported depth which is no default is right, within this spread.
_REPORTED_SHARE, _REPORTED_KM, _REPORTED_PART = 0.7, 8.0, 0.08


@inline
def _student(offset_km: float, spread_km: float) -> float:
    u = 1 / (1 + 0.25 * (offset_km / spread_km) ** 2)
    return 0.375 / spread_km * u * u * math.sqrt(u)


@inline
def ground_depth_km(ground_km: Array, state: Any) -> float:
    """The depth of the solid surface; on land, sea level, where the time tables begin."""
    return max(0.0, -height_km(ground_km, (state.x, state.y, state.z)))


@inline
def _crust_km(water_km: float) -> tuple[float, float]:
    oceanic = min(1.0, max(0.0, (water_km - _OCEAN_FROM_KM) / (_OCEAN_BY_KM - _OCEAN_FROM_KM)))
    centre_km = _CONTINENT_KM[0] + oceanic * (_OCEAN_KM[0] - _CONTINENT_KM[0])
    return water_km + centre_km, _CONTINENT_KM[1] + oceanic * (_OCEAN_KM[1] - _CONTINENT_KM[1])


@inline
def usual_depth_km(state: Any) -> float:
    return _crust_km(state.ground_km)[0]


@leaf
def tabulate_prior(slabs_km: Array, state: Any, reported_km: float, density: Array) -> None:
    """Fill in the probability for each km at NODES_KM, under the trial epicentre."""
    centre_km, spread_km = _crust_km(state.ground_km)
    least_km, greatest_km = slab_top_km(slabs_km, (state.x, state.y, state.z))
    slab_share, bottom_km = (
        _SLAB_SHARE if greatest_km > 0 else 0.0,
        greatest_km + min(_SLAB_THICKNESS_KM, greatest_km / 2),
    )
    reported_spread_km, total, agreeing = _REPORTED_KM + _REPORTED_PART * reported_km, 0.0, 0.0
    for k in range(len(NODES_KM)):
        depth_km = NODES_KM[k]
        below_km = depth_km - state.ground_km
        value = (1 - slab_share) * _student(depth_km - centre_km, spread_km)
        value += 2 * _LID_SHARE * _student(below_km, _LID_KM) + 2 * _ANY_SHARE * _student(below_km, _ANY_KM)
        if slab_share:
            outside_km = max(0.0, least_km - depth_km, depth_km - bottom_km)
            edge_km = _SLAB_EDGE_KM + 0.03 * depth_km
            value += (
                slab_share * _student(outside_km, edge_km) * edge_km / 0.375 / (bottom_km - least_km + edge_km / 0.375)
            )
        density[0, k] = value * min(1.0, max(0.0, below_km / _STEPS_KM[k] + 0.5))
        z = (depth_km - reported_km) / reported_spread_km
        density[1, k] = density[0, k] * math.exp(-0.5 * z * z) if reported_km > 0 and abs(z) < 5 else 0.0
        total, agreeing = total + density[0, k] * _STEPS_KM[k], agreeing + density[1, k] * _STEPS_KM[k]
    share = _REPORTED_SHARE if agreeing > 0 else 0.0
    for k in range(len(NODES_KM)):
        density[0, k] = (1 - share) * density[0, k] / total + share * density[1, k] / max(agreeing, 1e-300)


@inline
def node_at(depth_km: float) -> int:
    if depth_km < 40:
        return int(depth_km / 2)
    return 20 + int((depth_km - 40) / 5) if depth_km < 100 else min(32 + int((depth_km - 100) / 15), len(NODES_KM) - 1)


@leaf
def reach_km(depths_km: Array, mass: Array, centre_km: float) -> float:
    """How far to either side of a depth one must go to take in 90 % of the probability."""
    total, high = 0.0, 0
    for k in range(len(depths_km)):
        total += mass[k]
        high += depths_km[k] < centre_km
    low, inside, reach = high - 1, 0.0, 0.0
    while inside < 0.9 * total and (low >= 0 or high < len(depths_km)):
        if high == len(depths_km) or (low >= 0 and centre_km - depths_km[low] < depths_km[high] - centre_km):
            inside, reach, low = inside + mass[low], centre_km - depths_km[low], low - 1
        else:
            inside, reach, high = inside + mass[high], depths_km[high] - centre_km, high + 1
    return reach


@leaf
def posterior_km(density: Array, estimate_km: float, error_km: float) -> tuple[float, float, float]:
    """The mean and spread of the likeliest peak of prior times likelihood, and the error that all peaks call for.

    The readings alone give `estimate_km` with the standard error `error_km`. The spread is NaN if they say more than
    the nodes can show.
    """
    if error_km < _STEPS_KM[node_at(max(0.0, estimate_km))] * 0.75:
        return estimate_km, np.nan, 0.0
    mass, total = density[1], 0.0
    for k in range(len(NODES_KM)):
        # Tails a little longer than a Gaussian's, so that an estimate far above the ground still leaves a peak.
        u = 1 / (1 + ((NODES_KM[k] - estimate_km) / error_km) ** 2 / 15)
        mass[k] = density[0, k] * _STEPS_KM[k] * ((u * u) ** 2) ** 2
        total += mass[k]
    peak, below = 0, mass[0]
    while below < total / 2:
        peak += 1
        below += mass[peak]
    for way in (-1, 1):
        while 0 <= peak + way < len(NODES_KM) and _height(mass, peak + way) > _height(mass, peak):
            peak += way
    weight = first = second = 0.0
    for way in (-1, 1):
        k, lowest = peak + (way > 0), _height(mass, peak)
        # The peak ends where the density has fallen far, or rises again out of a valley.
        while 0 <= k < len(NODES_KM) and 0.02 * _height(mass, peak) < _height(mass, k) < 1.5 * lowest:
            weight, first, second = weight + mass[k], first + mass[k] * NODES_KM[k], second + mass[k] * NODES_KM[k] ** 2
            k, lowest = k + way, min(lowest, _height(mass, k))
    if not weight > 0:
        return estimate_km, np.nan, 0.0
    mean_km = first / weight
    spread_km = math.sqrt(max(0.0, second / weight - mean_km**2) + _STEPS_KM[peak] ** 2 / 12)
    return mean_km, spread_km, reach_km(NODES_KM, mass, mean_km) / 1.645


@inline
def _height(mass: Array, k: int) -> float:
    return mass[k] / _STEPS_KM[k]
