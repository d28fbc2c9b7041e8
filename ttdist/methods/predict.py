"""The one predictor: model time + ellipticity + elevation + bounce point + learned corrections."""

import math
from typing import Any, NamedTuple

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG, MAX_DEPTH_KM, RADIUS_KM, WATER_KM_S
from ttdist.earth.ellipticity import ellipticity_s, ellipticity_table
from ttdist.earth.geodesy import Frame, offset
from ttdist.earth.lookup import DepthCell, Tables, look_up
from ttdist.earth.model import Model, P, S
from ttdist.earth.phases import CODE, FAMILY_OF, IS_DEPTH_PHASE, PHASES, RECEIVER_WAVE, SOURCE_WAVE
from ttdist.earth.tables import tables_for
from ttdist.earth.topography import SURFACE_KM_S, height_km, vertical_slowness_s_per_km
from ttdist.jit.decorators import inline, leaf
from ttdist.methods.locator.records import PATH_KIND
from ttdist.methods.settings import Earth

# Phases with a learned curve. A depth phase takes that of its direct phase.
CURVE_PHASES = ("P", "S", "PKPab", "PKPbc", "PKPdf")
_DIRECT = [PHASES[family].removeprefix("p").removeprefix("s") for family in FAMILY_OF]
CURVE_OF = np.array([CURVE_PHASES.index(name) if name in CURVE_PHASES else -1 for name in _DIRECT])
CURVE_OF[CODE["pwP"]] = 0
PWP, PP, SS = CODE["pwP"], CODE["PP"], CODE["SS"]
# Under less water than this, pwP cannot be told from pP (Engdahl et al. 1998).
MIN_WATER_KM = 1.5


class Predictor(NamedTuple):
    tables: Tables
    ellipticity: Array
    topography_km: Array  # for bounce points
    ground_km: Array  # the same, but never switched off: no source lies above it
    speeds_km_s: Array  # [wave, depth in km]
    curves_s: Array  # [curve phase, whole degree at the surface]; no rows if nothing was learned
    elevation: bool


def make_predictor(model: Model, settings: Earth, topography_km: Array, curves_s: Array | None = None) -> Predictor:
    radii = RADIUS_KM - np.arange(MAX_DEPTH_KM + 1) - 0.5
    return Predictor(
        tables_for(model),
        ellipticity_table() * settings.ellipticity,
        topography_km if settings.bounce_points else np.zeros((2, 2), np.float32),
        topography_km,
        np.stack([model.speed_km_s(wave, model.shell_at(radii), radii) for wave in (P, S)]),
        np.array(curves_s) if curves_s is not None and curves_s.any() else np.zeros((0, 181)),
        settings.elevation,
    )


@inline
def leg_deg(speeds_km_s: Array, wave: int, depth_km: float, slowness_s_per_deg: float) -> float:
    """Distance a ray covers between the source's depth and the surface, to a few per cent."""
    steps = min(8, 1 + int(depth_km * 0.025))
    total = 0.0
    for step in range(steps):
        depth = depth_km * (step + 0.5) / steps
        stretch = RADIUS_KM / (RADIUS_KM - depth)
        sine = min(0.97, slowness_s_per_deg * (1 / KM_PER_DEG) * stretch * speeds_km_s[wave, int(depth)])
        total += stretch * sine / math.sqrt(1 - sine * sine)
    return total * depth_km / (steps * KM_PER_DEG)


@inline
def surface_distance_deg(
    speeds_km_s: Array, phase: int, distance_deg: float, depth_km: float, slowness: float
) -> float:
    """Distance at which the same ray arrives from a surface focus (for a depth phase, from its bounce point)."""
    leg = leg_deg(speeds_km_s, SOURCE_WAVE[phase], depth_km, slowness)
    return min(180.0, max(0.0, distance_deg - leg if IS_DEPTH_PHASE[phase] else distance_deg + leg))


@leaf
def bounce_s(
    topography_km: Array, speeds_km_s: Array, frame: Frame, depth_km: float, onset: Any, phase: int, slowness: float
) -> tuple[float, float]:
    """Seconds to add for the height h of a reflection point, h (q_up + q_down), and the water depth there in km.

    For pwP the two-way time in the water is included (Engdahl et al. 1998).
    """
    wave = SOURCE_WAVE[phase]
    arc = math.radians(
        leg_deg(speeds_km_s, wave, depth_km, slowness) if IS_DEPTH_PHASE[phase] else onset.distance_deg / 2
    )
    if arc < 0.3:
        point = offset(frame, arc * onset.cos_azimuth, arc * onset.sin_azimuth)
    else:
        point = (frame[0][0] + onset.x, frame[0][1] + onset.y, frame[0][2] + onset.z)
    height = height_km(topography_km, point)
    up = vertical_slowness_s_per_km(SURFACE_KM_S[wave], slowness)
    delay = height * (up + vertical_slowness_s_per_km(SURFACE_KM_S[RECEIVER_WAVE[phase]], slowness))
    if phase == PWP:
        delay -= 2 * height * vertical_slowness_s_per_km(WATER_KM_S, slowness)
    return delay, max(0.0, -height)


@inline
def corrections_s(
    predictor: Predictor, path_s: Array, frame: Frame, depth_km: float, onset: Any, phase: int, slowness: float
) -> tuple[float, float, float]:
    """The physical and the learned seconds to add to the model's time, and the water depth at a bounce point.

    The elevation term, h q, is negative for a station under the sea or in a borehole.
    """
    fixed = ellipticity_s(predictor.ellipticity, phase, onset.distance_deg, depth_km, frame[0][2], onset.cos_azimuth)
    if predictor.elevation:
        fixed += onset.elevation_km * vertical_slowness_s_per_km(SURFACE_KM_S[RECEIVER_WAVE[phase]], slowness)
    water_km = 0.0
    if IS_DEPTH_PHASE[phase] or phase == PP or phase == SS:
        delay, water_km = bounce_s(
            predictor.topography_km, predictor.speeds_km_s, frame, depth_km, onset, phase, slowness
        )
        fixed += delay
    learned = np.float64(path_s[onset.row, PATH_KIND[phase]]) if len(path_s) else 0.0
    if len(predictor.curves_s) and CURVE_OF[phase] >= 0:
        x = surface_distance_deg(predictor.speeds_km_s, phase, onset.distance_deg, depth_km, slowness)
        degree, curve = min(int(x), 179), CURVE_OF[phase]
        learned += (degree + 1 - x) * predictor.curves_s[curve, degree] + (x - degree) * predictor.curves_s[
            curve, degree + 1
        ]
    return fixed, learned, water_km


@leaf
def model_time(tables: Tables, phase: int, distance_deg: float, cell: DepthCell) -> tuple[float, float, float, int]:
    """`look_up`, compiled once for the callers that are not the innermost loop."""
    return look_up(tables, phase, distance_deg, cell)
