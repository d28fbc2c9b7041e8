"""The parts of each reading's predicted time, and its ray's geometry, as tomography codes want them."""

import math

import numpy as np

from ttdist.core.types import Array, Columns
from ttdist.earth.constants import RADIUS_KM, WATER_KM_S
from ttdist.earth.ellipticity import ellipticity_s
from ttdist.earth.geodesy import bearing, displace, frame_at, geographic
from ttdist.earth.lookup import depth_cell
from ttdist.earth.model import Model, P, S
from ttdist.earth.phases import FAMILIES, FAMILY_OF, IS_DEPTH_PHASE, PHASES, RECEIVER_WAVE, SOURCE_WAVE
from ttdist.earth.surface_rays import surface_tracer
from ttdist.earth.topography import SURFACE_KM_S, vertical_slowness_s_per_km
from ttdist.jit.decorators import kernel
from ttdist.methods.locator.inputs import xyz
from ttdist.methods.locator.located import Located
from ttdist.methods.locator.records import ONSET
from ttdist.methods.predict import PP, PWP, SS, Predictor, bounce_s, leg_deg, model_time

DETAILS = np.dtype(
    [
        (name, "f8")
        for name in (
            "model_s",
            "slowness",
            "dtdh",
            "ellipticity_s",
            "elevation_s",
            "rock_s",
            "water_s",
            "leg_deg",
            "bounce_deg",
            "water_km",
        )
    ]
)


@kernel
def ray_details(
    predictor: Predictor, sources: Array, depth_km: Array, stations: Array, event: Array, place: Array, phase: Array
) -> Array:
    """`leg_deg` is what the ray covers above the source; `bounce_deg` is 0 without a bounce."""
    out, onset = np.zeros(len(event), DETAILS), np.zeros(1, ONSET)[0]
    for row in range(len(event)):
        detail, site, at, code = out[row], stations[place[row]], event[row], phase[row]
        frame, depth = frame_at(sources[at, 0], sources[at, 1], sources[at, 2]), depth_km[at]
        onset.x, onset.y, onset.z = site.x, site.y, site.z
        onset.distance_deg, onset.cos_azimuth, onset.sin_azimuth = bearing(frame, site.x, site.y, site.z)
        detail.model_s, detail.slowness, detail.dtdh, _ = model_time(
            predictor.tables, code, onset.distance_deg, depth_cell(predictor.tables, depth)
        )
        if math.isnan(detail.model_s):
            continue
        detail.ellipticity_s = ellipticity_s(
            predictor.ellipticity, code, onset.distance_deg, depth, frame[0][2], onset.cos_azimuth
        )
        detail.elevation_s = (
            predictor.elevation
            * site.elevation_km
            * vertical_slowness_s_per_km(SURFACE_KM_S[RECEIVER_WAVE[code]], detail.slowness)
        )
        detail.leg_deg = leg_deg(predictor.speeds_km_s, SOURCE_WAVE[code], depth, detail.slowness)
        if IS_DEPTH_PHASE[code] or code == PP or code == SS:
            detail.bounce_deg = detail.leg_deg if IS_DEPTH_PHASE[code] else onset.distance_deg / 2
            delay, water_km = bounce_s(
                predictor.topography_km, predictor.speeds_km_s, frame, depth, onset, code, detail.slowness
            )
            detail.water_s = (code == PWP) * 2 * water_km * vertical_slowness_s_per_km(WATER_KM_S, detail.slowness)
            detail.rock_s = delay - detail.water_s
            detail.water_km = water_km
    return out


def bounce_columns(located: Located) -> Columns:
    """Where each surface reflection bounces, and the water there, as predicted; NaN for other readings."""
    fits, solutions = located.fits, located.solutions
    reflected = np.array(IS_DEPTH_PHASE, bool)
    reflected[[PP, SS]] = True
    rows = np.flatnonzero((fits["name"] >= 0) & reflected[fits["phase"]] & np.isfinite(fits["residual_s"]))
    values = np.full((3, len(fits)), np.nan, np.float32)
    if len(rows):
        sources, depth_km = np.ascontiguousarray(xyz(solutions)), np.ascontiguousarray(solutions["depth_km"])
        event, place, phase = (
            column[rows].astype(np.int64) for column in (located.event, located.picks.place, fits["phase"])
        )
        rays = ray_details(located.predictor, sources, depth_km, located.stations, event, place, phase)
        points = displace(sources[event], rays["bounce_deg"], fits["azimuth_deg"][rows].astype(float))
        values[:, rows] = np.where(np.isnan(rays["model_s"]), np.nan, [*geographic(points), rays["water_km"]])
    return dict(zip(("bounce_latitude", "bounce_longitude", "water_depth_km"), values, strict=True))


def turning_depths_km(model: Model, phase: Array, slowness_s_per_deg: Array) -> Array:
    """Where each ray turns or is reflected."""
    tracer, depths = surface_tracer(model), np.zeros(len(phase))
    for code in np.unique(phase):
        family, rows = FAMILIES[PHASES[FAMILY_OF[code]]], phase == code
        mantle = tracer.mantle[P if family.mantle[P] else S]
        layers = tracer.inner if family.bottom == "df" else tracer.outer if family.core else mantle
        radii = np.repeat(layers.radii_km, 2)[1:-1]
        turning = np.interp(-np.degrees(slowness_s_per_deg[rows]), -np.minimum.accumulate(layers.eta.ravel()), radii)
        depths[rows] = RADIUS_KM - (radii[-1] if family.bottom in ("cmb", "icb") else turning)
    return depths
