"""From distance terms to smooth amplitude curves, and from curves to magnitudes (Lilwall 1986)."""

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.constants import DATA
from ttdist.methods.numerics.statistics import ratio
from ttdist.methods.teleseismic import (
    is_teleseismic,
)

# Cells of 2 degrees, and of 1 degree around the PKP focus.
EDGES_DEG = np.concatenate([np.arange(20.0, 140, 2), np.arange(140.0, 150), np.arange(150.0, 181, 2)])
CENTRES_DEG = (EDGES_DEG[:-1] + EDGES_DEG[1:]) / 2
CURVE_DEG = np.arange(20, 180.1, 0.5)
_HALF_WINDOW_DEG = 2.5
_FOCUS_DEG = (140, 150)
_POOLED_FROM_DEG = 160
# How much a deep curve is expected to differ from the shallow one; a noisier one leans on the shallow.
_DEPTH_EFFECT = 0.15


def smooth_curve(correction: Array, covariance: Array, filled: Array) -> tuple[Array, Array]:
    """The curve and its error at CURVE_DEG, with zero mean over 30-90 degrees; NaN where no cell is near.

    A running mean with a 5-degree cosine taper, but linear interpolation through the PKP focus.
    """
    # A few stray readings beyond the end of a branch are no ground for carrying the curve on.
    variance = np.pad(np.where(filled, np.diag(covariance), np.inf), 1, constant_values=np.inf)
    ends = np.isinf(np.maximum(variance[:-2], variance[2:]))
    filled = filled & ~(ends & (variance[1:-1] > 5**2 * np.minimum(variance[:-2], variance[2:])))
    apart = CURVE_DEG[:, None] - CENTRES_DEG
    taper = np.where(np.abs(apart) < _HALF_WINDOW_DEG, np.cos(np.pi / 2 * apart / _HALF_WINDOW_DEG), 0.0)
    weights = taper * filled / (np.diag(covariance) + 0.05**2)
    # The curve is not carried beyond the cells with readings.
    sides = [(weights * (sign * apart > 0)).any(axis=1) for sign in (-1, 1)]
    weights *= ((sides[0] & sides[1]) | (weights * (np.abs(apart) <= 1)).any(axis=1))[:, None]
    # Where the window is lopsided a plain mean would lag behind a slope, so it becomes a line's value.
    share = np.nan_to_num(ratio(weights, weights.sum(axis=1, keepdims=True)))
    lag = (share * apart).sum(axis=1, keepdims=True)
    weights *= 1 - lag * (apart - lag) / ((share * (apart - lag) ** 2).sum(axis=1, keepdims=True) + 0.2)
    focus = (_FOCUS_DEG[0] <= CURVE_DEG) & (_FOCUS_DEG[1] >= CURVE_DEG) & weights.any(axis=1)
    for cell in np.flatnonzero(filled):
        weights[focus, cell] = np.interp(CURVE_DEG[focus], CENTRES_DEG[filled], np.flatnonzero(filled) == cell)
    operator = ratio(weights, weights.sum(axis=1, keepdims=True))
    baseline = operator[is_teleseismic(CURVE_DEG) & weights.any(axis=1)]
    operator = operator - baseline.mean(axis=0) if len(baseline) else operator * np.nan
    curve = operator @ (correction * filled)
    # Smoothing rounds off bends. What a second smoothing takes from the curve measures what the first one took.
    known = np.isfinite(curve)
    again = operator @ (np.interp(CENTRES_DEG, CURVE_DEG[known], curve[known]) * filled) if known.any() else curve
    return curve, np.sqrt(
        np.einsum("ij,jk,ik->i", operator, covariance, operator, optimize=True) + (again - curve) ** 2
    )


def pool_antipodes(curves: Array, errors: Array) -> None:
    """Beyond 160 degrees every depth range gets the mean of all, as each alone has few readings."""
    far = CURVE_DEG > _POOLED_FROM_DEG
    weights = np.nan_to_num(np.maximum(errors[:, far], 1e-6) ** -2)
    has_curve = np.isfinite(curves).any(axis=1)
    block = np.ix_(has_curve, far)
    curves[block] = ratio(np.nansum(weights * curves[:, far], axis=0), weights.sum(axis=0))
    errors[block] = np.sqrt(ratio(np.ones(far.sum()), weights.sum(axis=0)))


def by_range(ranges_km: Sequence[Sequence[float]], distances_deg: Array, **columns: Array) -> pd.DataFrame:
    """Arrays by depth range and distance as a table."""
    tops, bottoms = np.repeat(np.array(ranges_km, float), len(distances_deg), axis=0).T
    index = {"depth_min_km": tops, "depth_max_km": bottoms, "distance_deg": np.tile(distances_deg, len(ranges_km))}
    return pd.DataFrame(index | {name: values.ravel() for name, values in columns.items()})


def curves_for_magnitudes(table: pd.DataFrame) -> tuple[Array, Array, Array]:
    """The depth ranges of a table, and its curves and errors as [range, CURVE_DEG]; the shallowest fills gaps."""
    grids = [
        table.pivot(index=["depth_min_km", "depth_max_km"], columns="distance_deg", values=name).reindex(
            columns=CURVE_DEG
        )
        for name in ("correction", "error")
    ]
    curves, errors = (grid.to_numpy() for grid in grids)
    known = np.isfinite(curves[0])
    # Gaps of a few cells are bridged; the core's shadow and the far side are not guessed.
    near = np.abs(CURVE_DEG[:, None] - CURVE_DEG[known]).min(axis=1) <= 4
    shallow = np.where(near, np.interp(CURVE_DEG, CURVE_DEG[known], curves[0, known]), np.nan)
    trust = _DEPTH_EFFECT**2 / (_DEPTH_EFFECT**2 + errors**2)
    shallow_error = np.interp(CURVE_DEG, CURVE_DEG[known], errors[0, known])
    leaning = np.hypot(shallow_error, _DEPTH_EFFECT * np.sqrt(1 - np.nan_to_num(trust)))
    leaning[0] = np.where(known, shallow_error, leaning[0])
    return (
        np.array(grids[0].index.tolist()),
        np.where(near, shallow + np.nan_to_num(trust * (curves - shallow)), curves),
        np.where(near, leaning, errors),
    )


def corrections_at(ranges_km: Array, curves: Array, depth_km: Array, distance_deg: Array) -> Array:
    """The curve of the nearest depth range at each distance."""
    outside = np.maximum(ranges_km[:, :1] - depth_km, depth_km - ranges_km[:, 1:] + 1e-9).clip(0)
    at = np.clip((distance_deg - CURVE_DEG[0]) * 2, 0, len(CURVE_DEG) - 1 - 1e-9)
    row, column = outside.argmin(axis=0), at.astype(int)
    return (column + 1 - at) * curves[row, column] + (at - column) * curves[row, column + 1]


@functools.cache
def _baselines() -> pd.DataFrame:
    return pd.read_csv(DATA / "lilwall86_baselines.csv")


def baseline(name: str, depth_km: Array) -> Array:
    """Mean over 30-90 degrees of a standard mb curve, for A in nm (Lilwall 1986, Table 4)."""
    return np.interp(depth_km, _baselines()["depth_km"], _baselines()[name.replace("-", "_")])
