"""The peak of a histogram of residuals, found as Morelli and Dziewonski (1993) did by eye: with a polynomial."""

import numpy as np
import scipy

from ttdist.core.types import Array
from ttdist.methods.numerics.statistics import histogram_spread

# Prior standard deviation of the cubic term, in units of the peak's width. A thin histogram is taken as symmetric.
_SKEW_PRIOR = 0.12


def find_peak(histogram: Array, edges: Array, readings: float) -> tuple[float, float, float]:
    """The most probable value, its standard error and the peak's width; NaN if there is no clear peak.

    A cubic is fitted to the logarithm of the density around the peak by local Poisson likelihood (Loader 1996), so
    neither a skewed tail nor a neighbouring branch moves it. `readings` is the histogram's effective count.
    """
    x, step = (edges[:-1] + edges[1:]) / 2, edges[1] - edges[0]
    counts = histogram * (readings / histogram.sum())
    blur = max(step, 0.9 * float(histogram_spread(counts, edges)) * readings**-0.2)
    smooth = scipy.ndimage.gaussian_filter1d(counts, blur / step, mode="constant")
    top = int(smooth.argmax())
    low = smooth < smooth[top] / 2
    # The nearer half-height point is the one that a second branch leaves alone.
    half_width = step * np.abs(np.flatnonzero(low) - top).min(initial=len(x))
    width = max(half_width / 1.177, blur)
    reach = width * np.clip(0.75 * (5000 / readings) ** (1 / 7), 0.5, 1.6)
    peak, beta = x[top], np.array([np.log(smooth[top]), 0.0, -0.5, 0.0])
    ridge = np.diag([0, 0, 0.25, _SKEW_PRIOR**-2])
    for _ in range(4):
        near = np.abs(x - peak) < 3 * reach
        u = (x[near] - peak) / width
        design, weight = np.vander(u, 4, increasing=True), np.exp(-0.5 * (u * width / reach) ** 2)
        for _ in range(25):
            mean = np.exp(np.clip(design @ beta, -30, 30))
            hessian = design.T * (weight * mean) @ design + ridge + 1e-9 * np.eye(4)
            move = np.linalg.solve(
                hessian, design.T @ (weight * (counts[near] - mean)) - ridge @ (beta - [0, 0, -0.5, 0])
            )
            beta = beta + move / max(1.0, np.abs(move).max())
            if np.abs(move).max() < 1e-5:
                break
        bend = beta[2] ** 2 - 3 * beta[1] * beta[3]
        if beta[2] >= 0 or bend <= 0:
            return np.nan, np.nan, width
        at = beta[1] / (np.sqrt(bend) - beta[2])
        peak += width * np.clip(at, -1, 1)
        if abs(at) < 0.02:
            break
    slope = np.linalg.solve(hessian, np.array([0, 1, 2 * at, 3 * at**2]) / (2 * np.sqrt(bend)))
    variance = slope @ (design.T * (weight**2 * mean) @ design + ridge) @ slope
    return (float(peak), float(width * np.sqrt(variance)), width) if abs(at) < 1 else (np.nan, np.nan, width)
