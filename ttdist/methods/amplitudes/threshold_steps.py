"""Refining estimated thresholds under the likelihood of the amplitudes."""

import numpy as np

from ttdist.core.types import Array
from ttdist.methods.amplitudes.thresholds import MIN_SD, USUAL_SD
from ttdist.methods.numerics.statistics import binned

_PRIOR = np.array([0.6, 0.3, 0.35])  # a nuisance shift of the station's term, G, and ln gamma
# A threshold fitted to few readings lies too high, as a sample's minimum does. Over thousands of them the sizes
# follow, and both run away. So a station's periods with fewer readings than this move together.
_OWN_READINGS = 200


class Refiner:
    """Scoring steps for G and ln gamma, with a prior around their first estimates.

    The prior's centre follows the stations' common departure from those estimates, so that it carries over
    to the thresholds that few readings constrain.
    """

    def __init__(self, first: Array, refine: Array, station: Array) -> None:
        """`first` is [row, (G, gamma)]; `refine` marks the rows to move, and `station` numbers their stations."""
        self._first, self._refine, self._station = first[refine, 0], refine, station[refine]
        self._pace, self._last = np.array(0.8), np.zeros(3)

    def step(self, thresholds: Array, sums: Array) -> Array:
        """`sums` holds each row's count of readings, its three scores, and their nine products."""
        if not self._refine.any():
            return thresholds
        current, sums = thresholds[self._refine], sums[self._refine]
        labels = np.where(sums[:, 0] >= _OWN_READINGS, -1 - np.arange(len(current)), self._station)
        group, sizes = np.unique(labels, return_inverse=True, return_counts=True)[1:]
        totals = binned(
            (group,), sizes.shape, current[:, 0] - self._first, np.log(current[:, 1] / USUAL_SD), *sums[:, 1:].T
        )
        moved, log_spread = totals[:, :2].T / sizes
        normal = totals[:, 5:].reshape(-1, 3, 3)
        informed = normal[:, 1, 1] / (normal[:, 1, 1] + _PRIOR[1] ** -2)
        common = informed @ moved / (informed.sum() + 1)
        pull = totals[:, 2:5] - np.stack([np.zeros(len(moved)), moved - common, log_spread], axis=1) / _PRIOR**2
        step = np.linalg.solve(normal + np.diag(_PRIOR**-2), pull[..., None])[..., 0].clip(-0.25, 0.25)
        # A few readings understate the curvature, so steps that reverse are slowed.
        reverses = (step * self._last)[:, 1:].sum(axis=1) < 0
        self._pace, self._last = np.minimum(0.8, self._pace * np.where(reverses, 0.5, 1.1)), step
        step = (step * self._pace[:, None])[group]
        out = thresholds.copy()
        out[self._refine, 0] += step[:, 1]
        out[self._refine, 1] = np.maximum(USUAL_SD * np.exp(log_spread[group] + step[:, 2]), MIN_SD)
        return out
