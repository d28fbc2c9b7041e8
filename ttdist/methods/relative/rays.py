"""The predictor's times, and their derivatives, for readings whose phases are known."""

from typing import Any

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.geodesy import bearing, frame_at
from ttdist.earth.lookup import depth_cell
from ttdist.earth.topography import height_km
from ttdist.jit.decorators import kernel
from ttdist.methods.locator.records import ONSET
from ttdist.methods.predict import Predictor, corrections_s, model_time


@kernel
def predict(predictor: Predictor, origins: Array, stations: Array, event: Array, place: Array, phase: Array) -> Array:
    """[reading, (arrival in s; its slopes for origin time, north, east and depth in km; distance in degrees)].

    `origins` is [event, (x, y, z, depth in km, time in s)]. The arrival is NaN, with no slopes, where there is no ray.
    """
    out, onset, no_paths = np.zeros((len(event), 6)), np.zeros(1, ONSET)[0], np.zeros((0, 3), np.float32)
    last, frame, cell = -1, frame_at(1.0, 0.0, 0.0), depth_cell(predictor.tables, 0.0)
    for row in range(len(event)):
        at, site = event[row], stations[place[row]]
        if at != last:
            last, frame = at, frame_at(origins[at, 0], origins[at, 1], origins[at, 2])
            cell = depth_cell(predictor.tables, origins[at, 3])
        onset.x, onset.y, onset.z, onset.elevation_km = site.x, site.y, site.z, site.elevation_km
        onset.distance_deg, onset.cos_azimuth, onset.sin_azimuth = bearing(frame, site.x, site.y, site.z)
        code: Any = np.int64(phase[row])
        time, slowness, dtdh, name = model_time(predictor.tables, code, onset.distance_deg, cell)
        out[row, 0], out[row, 5] = np.nan, onset.distance_deg
        if name >= 0:
            fixed, learned, _ = corrections_s(predictor, no_paths, frame, origins[at, 3], onset, code, slowness)
            out[row, 0], out[row, 1], out[row, 4] = origins[at, 4] + time + fixed + learned, 1.0, dtdh
            out[row, 2] = -slowness / KM_PER_DEG * onset.cos_azimuth
            out[row, 3] = -slowness / KM_PER_DEG * onset.sin_azimuth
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
