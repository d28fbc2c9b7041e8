"""The predictor's times, and their derivatives, for readings whose phases are known."""

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.topography import height_km
from ttdist.jit.decorators import kernel
from ttdist.methods.predict import Predictor, predict_arrival, source_at


@kernel
def predict(predictor: Predictor, origins: Array, stations: Array, event: Array, place: Array, phase: Array) -> Array:
    """[reading, (arrival in s; its slopes for origin time, north, east and depth in km; distance in degrees)].

    `origins` is [event, (x, y, z, depth in km, time in s)]. The arrival is NaN, with no slopes, where there is no ray.
    """
    out = np.zeros((len(event), 6))
    for row in range(len(event)):
        at = event[row]
        if row == 0 or at != event[row - 1]:
            source = source_at(predictor, origins, at, origins[at, 3])
        ray = predict_arrival(predictor, source, stations[place[row]], phase[row], origins[at, 4])
        out[row, 0] = ray.arrival_s
        out[row, 5] = ray.path.distance_deg
        if ray.name >= 0:
            out[row, 1] = 1.0
            out[row, 2] = -ray.slowness / KM_PER_DEG * ray.path.cos_azimuth
            out[row, 3] = -ray.slowness / KM_PER_DEG * ray.path.sin_azimuth
            out[row, 4] = ray.dtdh
    return out


@kernel
def ground_depths_km(ground_km: Array, origins: Array) -> Array:
    out = np.zeros(len(origins))
    for at in range(len(origins)):
        out[at] = max(0.0, -height_km(ground_km, (origins[at, 0], origins[at, 1], origins[at, 2])))
    return out


@kernel
def add_picks(normal: Array, right: Array, event: Array, slopes: Array, weight: Array, residual_s: Array) -> None:
    """Add each reading's part to its event's block of the normal equations."""
    for row in range(len(event)):
        first = 4 * event[row]
        for i in range(4):
            right[first + i] += weight[row] * slopes[row, i] * residual_s[row]
            for j in range(4):
                normal[first + i, first + j] += weight[row] * slopes[row, i] * slopes[row, j]
