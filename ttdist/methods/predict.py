"""The one predictor: model time + ellipticity + elevation + bounce point + learned corrections."""

import math
from typing import Any, NamedTuple

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG, MAX_DEPTH_KM, RADIUS_KM, WATER_KM_S
from ttdist.earth.ellipticity import ellipticity_s, ellipticity_table
from ttdist.earth.geodesy import Frame, bearing, frame_at, offset
from ttdist.earth.lookup import DepthCell, Tables, depth_cell, look_up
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
PWP = CODE["pwP"]
# By phase: it is reflected at the surface.
BOUNCES = IS_DEPTH_PHASE | np.isin(PHASES, ("PP", "SS"))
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


class Source(NamedTuple):
    """A hypocentre, with what all its rays share."""

    frame: Frame
    depth_km: float
    cell: DepthCell


class Path(NamedTuple):
    """A station as seen from a source. The locator's onsets have the same fields."""

    x: float
    y: float
    z: float
    elevation_km: float
    distance_deg: float
    cos_azimuth: float
    sin_azimuth: float


class PhysicalTerms(NamedTuple):
    """Seconds to add to the model's time."""

    total_s: float
    ellipticity_s: float
    elevation_s: float
    bounce_s: float
    water_km: float  # at the bounce point


class Prediction(NamedTuple):
    """Where there is no ray, `name` is -1, the times and slopes are NaN, and the terms are 0."""

    arrival_s: float
    model_s: float
    slowness: float  # s/degree
    dtdh: float  # s/km
    name: int  # the branch's code
    path: Path
    physical: PhysicalTerms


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


@inline
def bounce_deg(speeds_km_s: Array, phase: int, distance_deg: float, depth_km: float, slowness: float) -> float:
    """Distance from the epicentre to the reflection point of a phase that has one."""
    if IS_DEPTH_PHASE[phase]:
        return leg_deg(speeds_km_s, SOURCE_WAVE[phase], depth_km, slowness)
    return distance_deg / 2


@leaf
def bounce_s(
    topography_km: Array, speeds_km_s: Array, frame: Frame, depth_km: float, onset: Any, phase: int, slowness: float
) -> tuple[float, float]:
    """Seconds to add for the height h of a reflection point, h (q_up + q_down), and the water depth there in km.

    For pwP the two-way time in the water is included (Engdahl et al. 1998).
    """
    wave = SOURCE_WAVE[phase]
    arc = math.radians(bounce_deg(speeds_km_s, phase, onset.distance_deg, depth_km, slowness))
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
def _physical_terms(
    predictor: Predictor, frame: Frame, depth_km: float, path: Any, phase: int, slowness: float
) -> PhysicalTerms:
    """The elevation term, h q, is negative for a station under the sea or in a borehole."""
    ellipticity = ellipticity_s(
        predictor.ellipticity, phase, path.distance_deg, depth_km, frame[0][2], path.cos_azimuth
    )
    total = ellipticity
    elevation = bounce = water_km = 0.0
    if predictor.elevation:
        elevation = path.elevation_km * vertical_slowness_s_per_km(SURFACE_KM_S[RECEIVER_WAVE[phase]], slowness)
        total += elevation
    if BOUNCES[phase]:
        bounce, water_km = bounce_s(
            predictor.topography_km, predictor.speeds_km_s, frame, depth_km, path, phase, slowness
        )
        total += bounce
    return PhysicalTerms(
        total_s=total, ellipticity_s=ellipticity, elevation_s=elevation, bounce_s=bounce, water_km=water_km
    )


@inline
def _curve_s(predictor: Predictor, phase: int, distance_deg: float, depth_km: float, slowness: float) -> float:
    """The learned curve at the ray's distance for a surface focus, linear between whole degrees."""
    curve = CURVE_OF[phase]
    if not len(predictor.curves_s) or curve < 0:
        return 0.0
    surface_deg = surface_distance_deg(predictor.speeds_km_s, phase, distance_deg, depth_km, slowness)
    degree = min(int(surface_deg), 179)
    below_s = predictor.curves_s[curve, degree]
    above_s = predictor.curves_s[curve, degree + 1]
    return (degree + 1 - surface_deg) * below_s + (surface_deg - degree) * above_s


@inline
def corrections_s(
    predictor: Predictor, path_s: Array, frame: Frame, depth_km: float, onset: Any, phase: int, slowness: float
) -> tuple[float, float, float]:
    """The physical and the learned seconds to add to the model's time, and the water depth at a bounce point.

    This is for the locator, which looks the model's time up itself. `path_s` is each reading's learned path terms.
    """
    physical = _physical_terms(predictor, frame, depth_km, onset, phase, slowness)
    learned = np.float64(path_s[onset.row, PATH_KIND[phase]]) if len(path_s) else 0.0
    learned += _curve_s(predictor, phase, onset.distance_deg, depth_km, slowness)
    return physical.total_s, learned, physical.water_km


@leaf
def model_time(tables: Tables, phase: int, distance_deg: float, cell: DepthCell) -> tuple[float, float, float, int]:
    """`look_up`, compiled once for the callers that are not the innermost loop."""
    return look_up(tables, phase, distance_deg, cell)


@inline
def source_at(predictor: Predictor, vectors: Array, event: int, depth_km: float) -> Source:
    """The first three columns of `vectors` are the epicentres' unit vectors."""
    frame = frame_at(vectors[event, 0], vectors[event, 1], vectors[event, 2])
    return Source(frame=frame, depth_km=depth_km, cell=depth_cell(predictor.tables, depth_km))


@inline
def predict_arrival(predictor: Predictor, source: Source, station: Any, phase: int, origin_s: float) -> Prediction:
    """Arrival = origin + model + physical terms + learned curve. The caller adds any terms of the station or path."""
    distance_deg, cos_azimuth, sin_azimuth = bearing(source.frame, station.x, station.y, station.z)
    path = Path(station.x, station.y, station.z, station.elevation_km, distance_deg, cos_azimuth, sin_azimuth)
    model_s, slowness, dtdh, name = model_time(predictor.tables, phase, distance_deg, source.cell)
    physical = PhysicalTerms(0.0, 0.0, 0.0, 0.0, 0.0)
    arrival_s = np.nan
    if name >= 0:
        physical = _physical_terms(predictor, source.frame, source.depth_km, path, phase, slowness)
        curve_s = _curve_s(predictor, phase, distance_deg, source.depth_km, slowness)
        arrival_s = origin_s + model_s + physical.total_s + curve_s
    return Prediction(
        arrival_s=arrival_s, model_s=model_s, slowness=slowness, dtdh=dtdh, name=name, path=path, physical=physical
    )
