"""True travel times and shared errors of simulated onsets."""

import math

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.geodesy import bearing, frame_at
from ttdist.earth.lookup import depth_cell
from ttdist.jit.decorators import kernel
from ttdist.methods.locator.records import ONSET
from ttdist.methods.predict import MIN_WATER_KM, PWP, Predictor, corrections_s, model_time, surface_distance_deg


@kernel
def true_times(
    predictor: Predictor, sources: Array, depth_km: Array, stations: Array, event: Array, station: Array, phase: Array
) -> Array:
    """Travel time (NaN where there is no ray), distance, surface distance and branch name, as [4, onset]."""
    out, onset = np.full((4, len(event)), np.nan), np.zeros(1, ONSET)[0]
    no_paths = np.zeros((0, 3), np.float32)
    for row in range(len(event)):
        at, site = event[row], stations[station[row]]
        frame = frame_at(sources[at, 0], sources[at, 1], sources[at, 2])
        onset.x, onset.y, onset.z, onset.elevation_km = site.x, site.y, site.z, site.elevation_km
        onset.distance_deg, onset.cos_azimuth, onset.sin_azimuth = bearing(frame, site.x, site.y, site.z)
        time, slowness, _, name = model_time(
            predictor.tables, phase[row], onset.distance_deg, depth_cell(predictor.tables, depth_km[at])
        )
        if name >= 0:
            fixed, _, water_km = corrections_s(predictor, no_paths, frame, depth_km[at], onset, phase[row], slowness)
            if phase[row] != PWP or water_km >= MIN_WATER_KM:
                out[0, row], out[1, row], out[3, row] = time + fixed, onset.distance_deg, name
                out[2, row] = surface_distance_deg(
                    predictor.speeds_km_s, phase[row], onset.distance_deg, depth_km[at], slowness
                )
    return out


@kernel
def shared_errors(waves: Array, vectors: Array, field: Array, station: Array) -> Array:
    """Random fields of unit variance at the stations; `waves` is [field, wave, (wave vector, phase)]."""
    out = np.zeros(len(field))
    for row in range(len(field)):
        which, at = field[row], station[row]
        for k in range(waves.shape[1]):
            angle = (
                waves[which, k, 0] * vectors[at, 0]
                + waves[which, k, 1] * vectors[at, 1]
                + waves[which, k, 2] * vectors[at, 2]
            )
            out[row] += math.cos(angle + waves[which, k, 3])
    return out * math.sqrt(2 / waves.shape[1])
