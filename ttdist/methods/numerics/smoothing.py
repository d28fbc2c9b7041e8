"""Smooth curves through the summary times of 1-degree cells."""

from typing import TYPE_CHECKING

import numpy as np

from ttdist.core.types import Array

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

_KNOT_DEG = 5.0
_FADE_DEG = 10.0

# The pieces of Dziewonski and Anderson (1983): start, end and degree. Slowness may jump where the first two end.
PIECES = ((1, 18, 3), (18, 24, 2), (24, 40, 3), (40, 65, 3), (65, 90, 3), (90, 100, 2))
_JUMPS_DEG = (18, 24)


def smooth_change(distance_deg: Array, change_s: Array, error_s: Array) -> "BSpline":
    """A cubic spline through a curve's departure from the model.

    Its coefficients have a smooth Gaussian prior, of the size and length that make the data most probable,
    so noise is not followed and a departure that the data do not show stays 0.
    """
    from scipy.interpolate import BSpline

    knots = np.arange(
        np.floor(distance_deg.min()) - 3 * _KNOT_DEG - 1, distance_deg.max() + 4 * _KNOT_DEG + 1, _KNOT_DEG
    )
    design = BSpline.design_matrix(distance_deg.astype(float), knots, 3).toarray()
    apart_deg = knots[2:-2, None] - knots[2:-2]
    error_s = np.maximum(error_s, 1e-3)
    whitened = design / error_s[:, None]
    data = change_s / error_s
    best = np.inf
    coefficients = np.zeros(design.shape[1])
    for length_deg in (4, 8, 16, 32):
        prior = np.exp(-0.5 * (apart_deg / length_deg) ** 2)
        values, vectors = np.linalg.eigh(whitened @ prior @ whitened.T)
        projected = vectors.T @ data
        for size_s in np.geomspace(0.003, 10, 22):
            variance = 1 + size_s**2 * np.maximum(values, 0)
            surprise = (projected**2 / variance + np.log(variance)).sum()
            if surprise < best:
                best = surprise
                coefficients = size_s**2 * prior @ whitened.T @ vectors @ (projected / variance)
    return BSpline(knots, coefficients, 3)


def curve_term_s(distance_deg: Array, change_s: Array, error_s: Array) -> Array:
    """The smoothed departure at each whole degree from 0 to 180, fading to 0 beyond the cells."""
    if len(distance_deg) < 2:
        return np.zeros(181)
    degrees = np.arange(181.0)
    inside = np.clip(degrees, distance_deg.min(), distance_deg.max())
    fade = np.maximum(0, 1 - np.abs(degrees - inside) / _FADE_DEG)
    return smooth_change(distance_deg, change_s, error_s)(inside) * fade


def piecewise_polynomials(distance_deg: Array, time_s: Array, weight: Array | None = None) -> tuple[Array, Array]:
    """Smoothed time and slowness by the 1983 paper's pieces; NaN in a piece with too few cells to smooth.

    Time is continuous between neighbouring pieces, and so is slowness, except at 18 and 24 degrees.
    """
    x = np.asarray(distance_deg, float)
    weight = np.ones(len(x)) if weight is None else weight
    pieces = [piece for piece in PIECES if len(set(x[(x >= piece[0]) & (x <= piece[1])])) >= piece[2] + 2]

    def row(at: int, distance: float, derivative: int) -> Array:
        start, end, degree = pieces[at]
        out = np.zeros(4 * len(pieces))
        u = (distance - start) / (end - start)
        powers = np.arange(degree + 1)
        out[4 * at : 4 * at + degree + 1] = (
            powers * u ** np.maximum(powers - 1, 0) / (end - start) if derivative else u**powers
        )
        return out

    owner = np.full(len(x), -1)
    for at, (start, end, _) in enumerate(pieces):
        owner[(x >= start) & (x <= end)] = at
    cells = np.flatnonzero(owner >= 0)
    smoothed = np.full((2, len(x)), np.nan)
    if len(cells):
        joins = [
            row(at, end, derivative) - row(at + 1, end, derivative)
            for at, (_, end, _) in enumerate(pieces[:-1])
            if pieces[at + 1][0] == end
            for derivative in range(1 if end in _JUMPS_DEG else 2)
        ]
        free = np.linalg.svd(np.array(joins))[2][len(joins) :].T if joins else np.eye(4 * len(pieces))
        value, slope = (
            np.array([row(owner[cell], x[cell], derivative) for cell in cells]) @ free for derivative in (0, 1)
        )
        root = np.sqrt(weight[cells])
        solution = np.linalg.lstsq(value * root[:, None], time_s[cells] * root, rcond=1e-10)[0]
        smoothed[:, cells] = value @ solution, slope @ solution
    return smoothed[0], smoothed[1]
