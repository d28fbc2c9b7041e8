"""Laying a model of the crust, or of the crust and upper mantle, over a global one."""

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.model import MANTLE_P_KM_S, Model, P, S
from ttdist.earth.zones import discontinuities_km

# The join is spread over this much depth at least, and down to this depth, so that it hardly bends Pn.
_MIN_BLEND_KM = 50.0
_MIN_JOIN_DEPTH_KM = 120.0
_STEP_KM = 10.0


def linear_shells(samples: Array) -> tuple[Array, Array]:
    """Radii and coefficients of the shells between rows of (depth in km, P speed, S speed)."""
    radius = RADIUS_KM - samples[:, 0]
    top = np.flatnonzero(np.diff(radius) < 0)
    speeds = samples[:, 1:].T
    slope = (speeds[:, top] - speeds[:, top + 1]) / (radius[top] - radius[top + 1])
    coefficients = np.zeros((2, len(top), 4))
    coefficients[..., 0] = speeds[:, top] - slope * radius[top]
    coefficients[..., 1] = slope * RADIUS_KM
    return np.append(radius[top], radius[-1]), coefficients


def _speed_km_s(model: Model, wave: int, depth_km: Array | float) -> Array:
    radius = np.asarray(RADIUS_KM - depth_km)
    return model.speed_km_s(wave, model.shell_at(radius), radius)


def _blend(base: Model, wave: int, depth_km: float, speed_km_s: float) -> tuple[float, Array]:
    """The depth at which a wave joins the global model, and the coefficients of its speed down to there.

    The speed never falls on the way, so the join casts no shadow: a fast lid goes on until the global model is as fast.
    """
    jumps = discontinuities_km(base)
    earliest = max(depth_km + _MIN_BLEND_KM, _MIN_JOIN_DEPTH_KM)
    core_km = RADIUS_KM - base.radii_km[base.core_boundaries[0]]
    depths = np.union1d(np.arange(earliest, core_km, _STEP_KM), jumps[jumps > max(depth_km, _MIN_JOIN_DEPTH_KM)])
    fast_enough = depths[_speed_km_s(base, wave, depths + 1e-6) >= speed_km_s]
    if not len(fast_enough):
        raise ValueError(f"its last speed, {speed_km_s:g} km/s, is above any in the mantle; speeds must be in km/s")
    join_km = float(fast_enough[0])
    end = max(speed_km_s, float(_speed_km_s(base, wave, join_km - 1e-6)))
    return join_km, linear_shells(np.array([[depth_km, speed_km_s, speed_km_s], [join_km, end, end]]))[1][wave, 0]


def laid_over(name: str, samples: Array, base: Model) -> tuple[Model, str]:
    """The model with `samples` (depth in km, P speed, S speed) at the top and `base` below, and how they join."""
    end_km, *speeds = map(float, samples[-1])
    in_crust = speeds[P] < MANTLE_P_KM_S
    if in_crust:
        under_moho_km = max(end_km, RADIUS_KM - base.radii_km[base.moho]) + 1e-6
        speeds = [max(speeds[wave], float(_speed_km_s(base, wave, under_moho_km))) for wave in (P, S)]
    blends = [_blend(base, wave, end_km, speeds[wave]) for wave in (P, S)]
    joins_km = [join_km for join_km, _ in blends]
    if in_crust and speeds[S] > samples[-1, 2]:
        # The global mantle needs no blend: it is kept as it is, and its top is raised to a shallower Moho.
        joins_km = [under_moho_km - 1e-6] * 2
        blends = [(under_moho_km, np.array([speed, 0, 0, 0])) for speed in speeds]
    top_radii, top_coefficients = linear_shells(samples)
    below = np.append(base.radii_km, RADIUS_KM - np.array(joins_km))
    below = below[below < top_radii[-1] - 1e-5]
    below = np.unique(below)[::-1]
    below = below[np.append(True, -np.diff(below) > 1e-5)]
    middles = (np.append(top_radii[-1], below[:-1]) + below) / 2
    coefficients = base.coefficients[:, base.shell_at(middles)]
    for wave, (_, line) in enumerate(blends):
        coefficients[wave, RADIUS_KM - middles < joins_km[wave]] = line
    model = Model(name, np.append(top_radii, below), np.concatenate([top_coefficients, coefficients], axis=1))
    how = f"the Moho is at {RADIUS_KM - model.radii_km[model.moho]:g} km"
    if in_crust:
        return model, f"{how}, where it ends, with P at {speeds[P]:.2f} km/s beneath"
    return model, f"{how}, and P joins {base.name} at {joins_km[P]:g} km and S at {joins_km[S]:g} km"
