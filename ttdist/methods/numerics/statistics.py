"""Small robust statistics shared by the methods."""

import numpy as np

from ttdist.core.types import Array

MAD_TO_SD = 1.4826


def spread(values: Array) -> float:
    """The median absolute deviation, scaled to a Gaussian's standard deviation."""
    return float(MAD_TO_SD * np.median(np.abs(values - np.median(values)))) if len(values) else np.nan


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if np.size(values) else 0.0


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, NaN where bottom is 0."""
    return top / np.where(bottom != 0, bottom, np.nan)


def binned(index: tuple[Array, ...], shape: tuple[int, ...], *weights: Array | None) -> Array:
    """Sums of each of `weights` (None counts) in the cells of an array, stacked along a last axis."""
    flat, size = np.ravel_multi_index(index, shape), int(np.prod(shape))
    return np.stack([np.bincount(flat, weight, size).reshape(shape) for weight in weights], -1).astype(float)


def histogram_quantile(counts: Array, edges: Array, share: float) -> Array:
    """A quantile of histograms along the last axis, with values spread evenly in their bins; NaN if empty."""
    below = np.cumsum(counts, axis=-1)
    wanted = share * below[..., -1:]
    # Where the quantile falls between two occupied bins, take the middle of the gap.
    estimates = []
    for passed in (below >= wanted, below > wanted):
        at = passed.argmax(axis=-1)[..., None]
        excess = ratio(np.take_along_axis(below, at, -1) - wanted, np.take_along_axis(counts, at, -1))
        estimates.append((edges[at + 1] - excess * (edges[at + 1] - edges[at]))[..., 0])
    return (estimates[0] + estimates[1]) / 2


def histogram_spread(counts: Array, edges: Array) -> Array:
    """The interquartile range, scaled to a Gaussian's standard deviation."""
    return (histogram_quantile(counts, edges, 0.75) - histogram_quantile(counts, edges, 0.25)) / 1.349


def bin_of(values: Array, edges: Array) -> Array:
    """The bin of each value among even edges; values outside go to the end bins."""
    return np.clip((values - edges[0]) / (edges[1] - edges[0]), 0, len(edges) - 2).astype(np.int64)
