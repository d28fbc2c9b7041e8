"""Times from a surface focus, and their derivatives with respect to the model."""

from typing import NamedTuple

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.model import Model, P, S
from ttdist.earth.phases import FAMILIES
from ttdist.earth.quadrature import sensitivities
from ttdist.earth.rays import Layers, Tracer
from ttdist.earth.tables import along_branch

# While a model changes, a datum may fall this far beyond the end of its branch and still pull on it.
_MARGIN_DEG = 2.0


class SurfaceTimes(NamedTuple):
    """`time_s` is continued a little past the ends of a branch, where `exists` is false."""

    time_s: Array
    exists: Array
    by_coefficient: Array  # [distance, wave, shell, power], s per km/s
    by_radius: Array  # [distance, (core-mantle, inner-core boundary)], s/km


def surface_tracer(model: Model) -> Tracer:
    return Tracer(model, np.zeros(1))


def _vertical_slowness(layers: Layers, end: int, p: Array) -> Array:
    """sqrt(eta^2 - p^2) / r in s/km at the top (0) or bottom (-1) of some layers; 0 for rays that do not get there."""
    return np.sqrt(np.maximum(layers.eta[end, end] ** 2 - p**2, 0)) / max(layers.radii_km[end], 1.0)


def surface_times(tracer: Tracer, phase: str, distance_deg: Array) -> SurfaceTimes:
    """The earliest ray of a family at each distance; P and S go on as diffracted waves."""
    family, model = FAMILIES[phase], tracer.model
    distinct, back = np.unique(np.radians(distance_deg), return_inverse=True)
    time, p, along = np.full(len(distinct), np.nan), np.zeros(len(distinct)), np.zeros(len(distinct))
    outside = np.full(len(distinct), np.radians(_MARGIN_DEG))
    branches = [*tracer.branches(family), *([tracer.diffracted(family)] if phase in ("P", "S") else [])]
    for at, (rays,) in enumerate(branches):
        if rays is None:
            continue
        own_time, own_p, _ = along_branch(rays, distinct)
        beyond = np.abs(distinct - np.clip(distinct, rays.distance.min(), rays.distance.max()))
        better = np.isfinite(own_time) & ((beyond < outside) | ((beyond == outside) & (own_time < time)))
        time[better], p[better], outside[better] = own_time[better], own_p[better], beyond[better]
        if phase in ("P", "S") and at == len(branches) - 1:
            along[better] = distinct[better] - rays.distance[0]
    legs = [(tracer.mantle[wave], wave, family.mantle[wave]) for wave in (P, S)]
    legs += [(tracer.outer, P, family.core), (tracer.inner, P, family.core * (family.bottom == "df"))]
    by_coefficient = np.zeros((len(distinct), *model.coefficients.shape))
    for layers, wave, count in legs:
        if count:
            by_layer = count * sensitivities(layers.radii_km, layers.coefficients, p)
            np.add.at(by_coefficient[:, wave].swapaxes(0, 1), layers.shell, by_layer.swapaxes(0, 1))
    # Raising a boundary shortens the legs above it and lengthens those below.
    upper, lower = ([count * _vertical_slowness(layers, end, p) for layers, _, count in legs] for end in (0, -1))
    by_radius = np.stack([upper[2] - lower[0] - lower[1], upper[3] - lower[2]], axis=1)
    if along.any():
        # A diffracted ray also spends eta seconds on each radian along the core.
        layers, wave = tracer.mantle[family.receiver], family.receiver
        radius, shell = layers.radii_km[-1], int(layers.shell[-1])
        speed, above = model.speed_km_s(wave, shell, np.array([radius, radius + 1e-3]))
        by_coefficient[:, wave, shell] -= along[:, None] * radius / speed**2 * (radius / RADIUS_KM) ** np.arange(4)
        by_radius[:, 0] += along * ((radius + 1e-3) / above - radius / speed) / 1e-3
    return SurfaceTimes(time[back], (outside == 0)[back], by_coefficient[back], by_radius[back])
