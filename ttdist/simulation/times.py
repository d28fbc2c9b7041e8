"""True travel times and shared errors of simulated onsets."""

import math

import numpy as np

from ttdist.core.types import Array
from ttdist.jit.decorators import kernel
from ttdist.methods.predict import MIN_WATER_KM, PWP, Predictor, predict_arrival, source_at, surface_distance_deg


@kernel
def true_times(
    predictor: Predictor, sources: Array, depth_km: Array, stations: Array, event: Array, station: Array, phase: Array
) -> Array:
    """Travel time (NaN where there is no ray), distance, surface distance and branch name, as [4, onset]."""
    out = np.full((4, len(event)), np.nan)
    for row in range(len(event)):
        at = event[row]
        source = source_at(predictor, sources, at, depth_km[at])
        ray = predict_arrival(predictor, source, stations[station[row]], phase[row], 0.0)
        if ray.name < 0 or (phase[row] == PWP and ray.physical.water_km < MIN_WATER_KM):
            continue
        distance_deg = ray.path.distance_deg
        out[0, row] = ray.arrival_s
        out[1, row] = distance_deg
        out[2, row] = surface_distance_deg(predictor.speeds_km_s, phase[row], distance_deg, depth_km[at], ray.slowness)
        out[3, row] = ray.name
    return out


@kernel
def shared_errors(waves: Array, vectors: Array, field: Array, station: Array) -> Array:
    """Random fields of unit variance at the stations; `waves` is [field, wave, (wave vector, phase)]."""
    out = np.zeros(len(field))
    for row in range(len(field)):
        which = field[row]
        at = station[row]
        for k in range(waves.shape[1]):
            angle = (
                waves[which, k, 0] * vectors[at, 0]
                + waves[which, k, 1] * vectors[at, 1]
                + waves[which, k, 2] * vectors[at, 2]
            )
            out[row] += math.cos(angle + waves[which, k, 3])
    return out * math.sqrt(2 / waves.shape[1])
