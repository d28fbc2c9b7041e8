"""A group's differential times, and their part of the normal equations."""

import numpy as np
import pandas as pd
import scipy

from ttdist.core.types import Array
from ttdist.methods.locator.records import PATH_KIND
from ttdist.methods.locator.rules import REGIONAL_DEG
from ttdist.methods.numerics.statistics import MAD_TO_SD
from ttdist.methods.relative import rays
from ttdist.methods.relative.picks import Setting
from ttdist.methods.relative.records import KEYS

_LEAST_SIGMA_S = 0.002
_CUTOFF_SIGMAS = 6.0
_CLASS_PAIRS = 20
# Only a station this near tells two depths apart.
NEAR_DEG = 1.5


class GroupPairs:
    """`pairs` name members by their row in the group. One of a phase that the settings do not use has no weight."""

    def __init__(self, setting: Setting, pairs: Array, origins: Array) -> None:
        self.setting, self.pairs = setting, pairs
        key = np.tile(pairs["place"].astype(np.int64) * KEYS + pairs["phase"], 2)
        ends, rays_of = pd.factorize(np.concatenate([pairs["one"], pairs["other"]]) << 40 | key, sort=True)
        self.ends, self.event = ends.reshape(2, -1), (rays_of >> 40).astype(np.int32)
        self.place, self.phase = ((rays_of & (2**40 - 1)) // KEYS).astype(np.int32), (rays_of % KEYS).astype(np.int8)
        # An error belongs to a waveform, so its pairs are not independent: k events give k - 1 differences.
        self.prior = pairs["weight"].astype(float) ** 2 * 2 / (np.bincount(ends)[self.ends].mean(axis=0) + 1)
        self.evaluate(origins)
        self.prior *= setting.rules.sigma_s[pairs["phase"], self.distance_deg.astype(int)] > 0
        self.kind = PATH_KIND[pairs["phase"]] * 3 + np.searchsorted([NEAR_DEG, REGIONAL_DEG], self.distance_deg)
        self.weight, self.spread_s = self.prior, np.inf

    def evaluate(self, origins: Array) -> None:
        found = rays.predict(self.setting.predictor, origins, self.setting.stations, self.event, self.place, self.phase)
        residual_s = self.pairs["time_s"] - (found[self.ends[0], 0] - found[self.ends[1], 0])
        self.exists, self.residual_s = np.isfinite(residual_s), np.nan_to_num(residual_s)
        self.slopes, self.distance_deg = found[:, 1:5], found[self.ends[0], 5]

    def reweigh(self) -> None:
        size_s, usable = np.abs(self.residual_s) * self.pairs["weight"], self.exists & (self.prior > 0)
        if not usable.any():
            self.weight = np.zeros(len(usable))
            return
        # As many times as there are unknowns can be fitted exactly, and say nothing of the scatter.
        unknowns = 3 * (len(np.unique(self.event[self.ends[:, usable]])) - 1)
        telling_s = np.sort(size_s[usable])[min(unknowns, usable.sum() - 1) :]
        self.spread_s = max(_LEAST_SIGMA_S, MAD_TO_SD * float(np.median(telling_s)))
        sigma_s = np.full(len(size_s), self.spread_s)
        for kind in np.flatnonzero(np.bincount(self.kind[usable]) >= _CLASS_PAIRS):
            rows = self.kind == kind
            sigma_s[rows] = max(_LEAST_SIGMA_S, MAD_TO_SD * float(np.median(size_s[rows & usable])))
        # All of an event's times are off until it has moved, and it must not lose them for that.
        events = self.event[self.ends]
        usual = pd.Series(np.tile((size_s / sigma_s)[usable], 2)).groupby(events[:, usable].ravel()).median()
        sigma_s *= np.fmax(1, usual.reindex(range(self.event.max() + 1)).to_numpy()[events]).max(axis=0)
        z = size_s / sigma_s
        self.weight = usable * self.prior * np.clip(_CUTOFF_SIGMAS - z, 0, 1) * 5 / (4 + z * z) / sigma_s**2

    def add_to(self, normal: Array, right: Array) -> None:
        if not len(self.pairs):
            return
        columns = (4 * self.event[self.ends.T])[:, :, None] + np.arange(4)
        slopes = self.slopes[self.ends.T] * np.array([1.0, -1.0])[:, None] * np.sqrt(self.weight)[:, None, None]
        design = scipy.sparse.csr_array(
            (slopes.ravel(), columns.ravel(), 8 * np.arange(len(slopes) + 1)), (len(slopes), len(right))
        )
        normal += (design.T @ design).toarray()
        right += design.T @ (np.sqrt(self.weight) * self.residual_s)

    def by_event(self, values: Array, events: int) -> Array:
        return np.bincount(self.event[self.ends].ravel(), np.tile(values, 2), events)

    def stations(self, events: int) -> Array:
        used = np.unique(self.ends[:, self.weight > 0])
        return np.bincount(
            np.unique(self.event[used].astype(np.int64) << 32 | self.place[used]) >> 32, minlength=events
        )
