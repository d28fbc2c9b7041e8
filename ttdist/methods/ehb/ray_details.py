"""The parts of each reading's predicted time, and its ray's geometry, as tomography codes want them."""

import numpy as np

from ttdist.core.types import Array, Columns
from ttdist.earth.constants import RADIUS_KM, WATER_KM_S
from ttdist.earth.geodesy import displace, geographic
from ttdist.earth.model import Model, P, S
from ttdist.earth.phases import FAMILIES, FAMILY_OF, PHASES, SOURCE_WAVE
from ttdist.earth.surface_rays import surface_tracer
from ttdist.earth.topography import vertical_slowness_s_per_km
from ttdist.jit.decorators import kernel
from ttdist.methods.locator.inputs import xyz
from ttdist.methods.locator.located import Located
from ttdist.methods.predict import BOUNCES, PWP, Predictor, bounce_deg, leg_deg, predict_arrival, source_at

DETAILS = np.dtype(
    [
        ("model_s", "f8"),  # NaN if there is no ray
        ("slowness", "f8"),  # s/degree
        ("dtdh", "f8"),  # s/km
        ("ellipticity_s", "f8"),
        ("elevation_s", "f8"),
        ("rock_s", "f8"),  # the bounce point's term without the water
        ("water_s", "f8"),  # pwP's two-way time in the water
        ("leg_deg", "f8"),  # what the ray covers above the source
        ("bounce_deg", "f8"),  # from the epicentre; 0 without a bounce
        ("water_km", "f8"),
    ]
)


@kernel
def ray_details(
    predictor: Predictor, sources: Array, depth_km: Array, stations: Array, event: Array, place: Array, phase: Array
) -> Array:
    """A record of DETAILS for each reading."""
    out = np.zeros(len(event), DETAILS)
    for row in range(len(event)):
        code = phase[row]
        source = source_at(predictor, sources, event[row], depth_km[event[row]])
        ray = predict_arrival(predictor, source, stations[place[row]], code, 0.0)
        detail = out[row]
        detail.model_s = ray.model_s
        detail.slowness = ray.slowness
        detail.dtdh = ray.dtdh
        if ray.name < 0:
            continue
        detail.ellipticity_s = ray.physical.ellipticity_s
        detail.elevation_s = ray.physical.elevation_s
        detail.leg_deg = leg_deg(predictor.speeds_km_s, SOURCE_WAVE[code], source.depth_km, ray.slowness)
        if BOUNCES[code]:
            detail.bounce_deg = bounce_deg(
                predictor.speeds_km_s, code, ray.path.distance_deg, source.depth_km, ray.slowness
            )
            detail.water_km = ray.physical.water_km
            if code == PWP:
                detail.water_s = 2 * detail.water_km * vertical_slowness_s_per_km(WATER_KM_S, ray.slowness)
            detail.rock_s = ray.physical.bounce_s - detail.water_s
    return out


def bounce_columns(located: Located) -> Columns:
    """Where each surface reflection bounces, and the water there, as predicted; NaN for other readings."""
    fits = located.fits
    names = ("bounce_latitude", "bounce_longitude", "water_depth_km")
    columns = {name: np.full(len(fits), np.nan, np.float32) for name in names}
    rows = np.flatnonzero((fits["name"] >= 0) & BOUNCES[fits["phase"]] & np.isfinite(fits["residual_s"]))
    if not len(rows):
        return columns
    sources = np.ascontiguousarray(xyz(located.solutions))
    depth_km = np.ascontiguousarray(located.solutions["depth_km"])
    event = located.event[rows].astype(np.int64)
    place = located.picks.place[rows].astype(np.int64)
    phase = fits["phase"][rows].astype(np.int64)
    rays = ray_details(located.predictor, sources, depth_km, located.stations, event, place, phase)
    points = displace(sources[event], rays["bounce_deg"], fits["azimuth_deg"][rows].astype(float))
    latitude, longitude = geographic(points)
    for name, values in zip(names, (latitude, longitude, rays["water_km"]), strict=True):
        columns[name][rows] = np.where(np.isnan(rays["model_s"]), np.nan, values)
    return columns


def turning_depths_km(model: Model, phase: Array, slowness_s_per_deg: Array) -> Array:
    """Where each ray is reflected, or turns: at the radius r where r / v has fallen to its slowness in s/radian."""
    tracer = surface_tracer(model)
    depths_km = np.zeros(len(phase))
    for code in np.unique(phase):
        rows = phase == code
        family = FAMILIES[PHASES[FAMILY_OF[code]]]
        if family.bottom == "df":
            layers = tracer.inner
        elif family.core:
            layers = tracer.outer
        else:
            layers = tracer.mantle[P if family.mantle[P] else S]
        # The top and the bottom of each layer, as in `eta`.
        radii_km = np.repeat(layers.radii_km, 2)[1:-1]
        if family.bottom in ("cmb", "icb"):
            depths_km[rows] = RADIUS_KM - radii_km[-1]
        else:
            least_eta = np.minimum.accumulate(layers.eta.ravel())
            depths_km[rows] = RADIUS_KM - np.interp(-np.degrees(slowness_s_per_deg[rows]), -least_eta, radii_km)
    return depths_km
