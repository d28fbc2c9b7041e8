"""The zones of the crust and mantle, each of which has one unbroken branch of rays.

A ray turns where eta = r / v first falls to its ray parameter. None turns in a low-velocity zone, which runs from
where eta starts to rise down to where it is back at that value. Its top and bottom part branches, as jumps do.
"""

from itertools import pairwise

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.model import Model, P, S

_STEP_KM = 5.0
# A smaller relative rise of eta is rounding in published speeds, and its shadow is bridged.
_MIN_RISE = 3e-4
# A gradient that steepens by this much, in km/s per km, folds a branch widely.
_MIN_STEEPENING = 0.002
_LOWER_CRUST_P_KM_S = 6.4
_BASEMENT_P_KM_S = 5.5


def _depths_km(model: Model, boundaries: Array | int) -> Array:
    return np.round(RADIUS_KM - model.radii_km[boundaries], 9)


def discontinuities_km(model: Model) -> Array:
    """Depths in the crust and mantle at which a speed jumps."""
    jumps = model.discontinuities(P, S)
    return _depths_km(model, jumps[jumps < model.core_boundaries[0]])


def low_velocity_zones_km(model: Model, wave: int) -> list[tuple[float, float]]:
    """Top and bottom depths of the parts of the crust and mantle in which no ray from the surface turns."""
    edges = model.radii_km[: model.core_boundaries[0] + 1]
    pieces = [np.linspace(top, bottom, 2 + int((top - bottom) / _STEP_KM)) for top, bottom in pairwise(edges)]
    radii, shell = np.concatenate(pieces), np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
    eta = radii / model.speed_km_s(wave, shell, radii)
    lid = np.minimum.accumulate(eta)
    hidden = np.concatenate([[False], eta > lid * (1 + 1e-12), [False]])
    zones = []
    for start, end in np.flatnonzero(np.diff(hidden)).reshape(-1, 2):
        if eta[start:end].max() < lid[start] * (1 + _MIN_RISE):
            continue
        last = min(end, len(radii) - 1)
        above, below = radii[end - 1], radii[last]
        while above - below > 1e-10:
            middle = (above + below) / 2
            inside = middle / model.speed_km_s(wave, shell[last], middle) > lid[start]
            above, below = (middle, below) if inside else (above, middle)
        zones.append((round(RADIUS_KM - radii[start - 1], 9), round(RADIUS_KM - below, 9)))
    return zones


def pn_bottom_km(model: Model) -> float:
    """Pn ends at the 410 km discontinuity, or at that depth in a model without one."""
    return float(next((depth for depth in discontinuities_km(model) if 330 < depth < 500), 410.0))


def conrad_km(model: Model) -> float:
    """Where Pb begins: the first jump to the speed of the lower crust, else the last one under basement rock."""
    jumps = model.discontinuities(P, S)
    jumps = jumps[jumps < model.moho]
    above, below = (model.speed_km_s(P, shell, model.radii_km[jumps]) for shell in (jumps - 1, jumps))
    choices = [*jumps[below >= _LOWER_CRUST_P_KM_S], *jumps[above >= _BASEMENT_P_KM_S][::-1], model.moho]
    return float(_depths_km(model, choices[0]))


def _steepenings_km(model: Model, wave: int) -> Array:
    """Depths in the crust and mantle at which the gradient of speed grows abruptly."""
    below = np.arange(1, model.core_boundaries[0])
    radii = model.radii_km[below]
    upper, lower = (
        model.speed_km_s(wave, shell, radii - 0.5) - model.speed_km_s(wave, shell, radii + 0.5)
        for shell in (below - 1, below)
    )
    return _depths_km(model, below[lower - upper > _MIN_STEEPENING])


def zone_tops_km(model: Model) -> Array:
    """Depths of the tops of the zones, from 0 down."""
    tops = [0.0, *discontinuities_km(model), float(_depths_km(model, model.moho)), pn_bottom_km(model)]
    core_km = float(_depths_km(model, model.core_boundaries[0]))
    cuts: list[float] = []
    for wave in (P, S):
        folds = _steepenings_km(model, wave)
        for top, bottom in low_velocity_zones_km(model, wave):
            # A branch that starts at a shadow's edge and folds back past it would have a step in its earliest time.
            next_top = min((depth for depth in tops if depth > bottom), default=core_km)
            cuts += [top, bottom, *folds[(folds > bottom) & (folds < next_top)]]
    for depth in cuts:
        if np.abs(np.array([*tops, core_km]) - depth).min() > 1e-5:
            tops.append(depth)
    return np.unique([top for top in tops if top < core_km])


def zone_parts(model: Model, tops_km: Array) -> list[str]:
    """The regional suffix (g, b, n or none) of each zone."""
    bottoms_km = {"g": conrad_km(model), "b": float(_depths_km(model, model.moho)), "n": pn_bottom_km(model)}
    return [
        next((part for part, bottom in bottoms_km.items() if top < min(bottom, bottoms_km["n"])), "") for top in tops_km
    ]
