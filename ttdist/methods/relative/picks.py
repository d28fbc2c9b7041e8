"""A group's picks: their terms by station and phase, their learned errors, and their part of the normal equations."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ttdist.core.types import Array
from ttdist.earth.phases import CODE, PHASES
from ttdist.methods.locator import records as located
from ttdist.methods.locator.locate import locate
from ttdist.methods.locator.normal_equations import DEGREES_OF_FREEDOM
from ttdist.methods.locator.onsets import Picks
from ttdist.methods.locator.rules import REGIONAL_DEG, Rules
from ttdist.methods.predict import Predictor
from ttdist.methods.relative import rays
from ttdist.methods.relative.records import KEYS, TERM
from ttdist.tables.frames import offsets_of

# The phase whose term each takes. A depth phase runs beside its direct phase, so their delay still tells the depth.
_DIRECT = {"P": "firstP", "wP": "firstP", "S": "firstS"}
TERM_OF = np.array([CODE[_DIRECT.get(name[1:], name[1:]) if name[0] in "ps" else name] for name in PHASES])
_FIRST_OF_KIND = (CODE["firstP"], CODE["firstS"], CODE["PKPdf"])
# A term may be this many times a reading's usual spread; wide, so that one event's own stations do not pull it aside.
_TERM_SPREADS = 2.5
# The weights, in readings, of the guesses at the spread of a class of readings and at that of a station.
_CLASS_READINGS, _STATION_READINGS = 10.0, 6.0
_FIRST_GUESS, _LEAST_SIGMA_S = 0.7, 0.02
_CUTOFF_SIGMAS = 5.0
_MEAN_SIZE_TO_SD = 1.28
# Station cells of about 11 degrees.
_PATCH_SHIFT = 6


class Setting(NamedTuple):
    """`rules` hold the origin."""

    predictor: Predictor
    stations: Array
    rules: Rules


def prior_weights(fits: Array) -> Array:
    """The locator's weights without their robust part: what the name, the file and the precision say."""
    z = np.nan_to_num(fits["residual_s"] / fits["sigma_s"])
    robust = (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + z * z)
    return np.minimum(1, np.nan_to_num(fits["weight"] * fits["sigma_s"] ** 2) / robust)


def terms_of(keys: Array, values_s: Array, place: Array, phase: Array, base: Array | int = 0) -> Array:
    """Each reading's terms as [reading, kind]: that of its phase, and for the other kinds the first arrival's.

    `keys` are sorted, and are `base` + place * KEYS + phase.
    """
    wanted = np.tile(_FIRST_OF_KIND, (len(place), 1))
    known = np.flatnonzero(phase >= 0)
    wanted[known, located.PATH_KIND[phase[known]]] = TERM_OF[phase[known]]
    wanted += (place.astype(np.int64) * KEYS + base)[:, None]
    if not len(keys):
        return np.zeros(wanted.shape, np.float32)
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where((keys[at] == wanted) & (place >= 0)[:, None], values_s[at], 0).astype(np.float32)


def _sums(index: Array, values: Array | None) -> Array:
    return np.bincount(index, values).astype(float, copy=False)


class GroupPicks:
    """The identified picks among a group's readings, which are sorted by member."""

    def __init__(self, setting: Setting, readings: Array, origins: Array) -> None:
        self.setting, self.readings = setting, readings
        self.rows = np.flatnonzero((readings["phase"] >= 0) & (readings["prior_weight"] > 0))
        names = ("member", "place", "phase", "prior_weight", "sigma_s")
        self.event, self.place, self.phase, self.prior, self.usual_s = (readings[name][self.rows] for name in names)
        kind = located.PATH_KIND[self.phase]
        self.time_s = readings["time_s"][self.rows] - readings["path_s"][self.rows, kind].astype(float)
        site = self.place.astype(np.int64) * KEYS
        self.term, self.keys = pd.factorize(site + TERM_OF[self.phase], sort=True)
        self.path = pd.factorize(self.term * len(origins) + self.event)[0]
        self.channel = pd.factorize(site + self.phase)[0]
        patch = setting.stations["cell"][self.place] >> _PATCH_SHIFT
        self.patch = pd.factorize((self.event.astype(np.int64) << 20 | patch) * 3 + kind)[0]
        self.term_precision = 1 / (_TERM_SPREADS * _sums(self.term, self.usual_s) / _sums(self.term, None)) ** 2
        # A solution fits some of its readings' errors, the more so the fewer they are.
        count = np.bincount(self.event, minlength=len(origins))[self.event]
        self.unfitted = np.sqrt(count / np.maximum(count - 3.5, 1))
        self.sigma_s = _FIRST_GUESS * self.usual_s.astype(float)
        self.weight = self.prior / self.sigma_s**2
        self.evaluate(origins)
        self.kind = self.phase.astype(int) * 3 + np.searchsorted([1.5, REGIONAL_DEG], self.distance_deg)
        self.reweigh()

    def evaluate(self, origins: Array) -> None:
        found = rays.predict(self.setting.predictor, origins, self.setting.stations, self.event, self.place, self.phase)
        self.exists = np.isfinite(found[:, 0])
        self.residual_s, self.slopes = np.nan_to_num(self.time_s - found[:, 0]), np.ascontiguousarray(found[:, 1:5])
        self.distance_deg, self.weight = found[:, 5], self.weight * self.exists

    def left_out(self) -> tuple[Array, Array]:
        """Each reading's term as the other events give it, and that term's variance."""
        weight, total = (
            _sums(self.term, values)[self.term] - _sums(self.path, values)[self.path]
            for values in (self.weight, self.weight * self.residual_s)
        )
        variance_s2 = 1 / (np.maximum(weight, 0) + self.term_precision[self.term])
        return total * variance_s2, variance_s2

    def reweigh(self) -> None:
        """Learn each station's reading error from its scatter, and weigh each reading by how well it fits."""
        term_s, variance_s2 = self.left_out()
        share = self.sigma_s**2 / (self.sigma_s**2 + variance_s2)
        z = (self.residual_s - term_s) * np.sqrt(share) / self.sigma_s
        size = _MEAN_SIZE_TO_SD * np.minimum(np.abs(z) * self.unfitted, 3) * self.sigma_s / self.usual_s
        say = self.prior * share * self.exists
        by_class = (_sums(self.kind, say * size) + _CLASS_READINGS * _FIRST_GUESS * 0.5) / (
            _sums(self.kind, say) + _CLASS_READINGS * 0.5
        )
        size /= by_class[self.kind]
        by_station = (_sums(self.channel, say * size) + _STATION_READINGS) / (
            _sums(self.channel, say) + _STATION_READINGS
        )
        self.sigma_s = np.maximum(self.usual_s * by_class[self.kind] * by_station[self.channel], _LEAST_SIGMA_S)
        z = (self.residual_s - term_s) / np.sqrt(self.sigma_s**2 + variance_s2)
        robust = np.clip(_CUTOFF_SIGMAS - np.abs(z), 0, 1) * (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + z * z)
        robust *= self.prior * self.exists
        # Neighbouring stations share some of an event's errors, so a crowd of them counts for less.
        count, total, squares = (_sums(self.patch, robust * values) for values in (1, z, z * z))
        both = (count**2 - _sums(self.patch, robust**2)).sum() * squares.sum() / max(count.sum(), 1e-9)
        alike = (total @ total - (robust * z) @ (robust * z)) / (both + 100)
        crowding = 1 + np.maximum(count - 1, 0) * np.clip(alike, 0, 0.9)
        self.weight = robust / self.sigma_s**2 / crowding[self.patch]

    def add_to(self, normal: Array, right: Array) -> None:
        """Add to the lower triangle of the normal equations of the origins, with the terms eliminated."""
        if not len(self.rows):
            return
        precision = _sums(self.term, self.weight) + self.term_precision
        term_s = _sums(self.term, self.weight * self.residual_s) / precision
        rays.add_picks(normal, right, self.event, self.slopes, self.weight, self.residual_s - term_s[self.term])
        pulls = self.slopes * (self.weight / np.sqrt(precision)[self.term])[:, None]
        cell = (self.term * len(right) + 4 * self.event)[:, None] + np.arange(4)
        shared = np.bincount(cell.ravel(), pulls.ravel(), len(precision) * len(right)).reshape(-1, len(right))
        normal -= scipy.linalg.blas.dsyrk(1.0, shared.T, lower=True)

    def terms(self) -> Array:
        terms, weight = np.zeros(len(self.keys), TERM), _sums(self.term, self.weight)
        terms["key"], terms["count"] = self.keys, _sums(self.term, self.weight > 0)
        # For a new event, a term from few readings is drawn toward 0 as one reading's usual spread suggests.
        terms["correction_s"] = _sums(self.term, self.weight * self.residual_s) / (
            weight + self.term_precision * _TERM_SPREADS**2
        )
        terms["spread_s"] = np.sqrt(_sums(self.term, self.weight * self.sigma_s**2) / np.maximum(weight, 1e-12))
        return terms

    def identify(self, origins: Array) -> tuple[Array, Array]:
        """The locator's solutions and fits at these origins, with the terms that the other events give."""
        readings, terms = self.readings, self.terms()
        shared = terms[terms["count"] > 1]
        path_s = terms_of(shared["key"], shared["correction_s"], readings["place"], readings["phase"])
        path_s[self.rows, located.PATH_KIND[self.phase]] = self.left_out()[0]
        starts = np.zeros(len(origins), located.START)
        for at, name in enumerate(located.ORIGIN):
            starts[name] = origins[:, at]
        starts["wanted"] = starts["depth_given"] = True
        details = np.full((len(readings) * bool(np.isfinite(readings["details"]).any()), 4), np.nan, np.float32)
        details[:, :2] = readings["details"][: len(details)]
        picks = Picks(
            offsets_of(readings["member"], len(origins)),
            np.array(readings["place"]),
            readings["time_s"].astype(float),
            np.array(readings["hint"]),
            np.array(readings["precision"]),
            np.array(readings["excluded"]),
            path_s + readings["path_s"],
            details,
        )
        return locate(self.setting.predictor, self.setting.rules, self.setting.stations, starts, picks)

    def identified_again(self, origins: Array) -> "GroupPicks":
        fits, readings = self.identify(origins)[1], self.readings.copy()
        readings["phase"], readings["prior_weight"], readings["sigma_s"] = (
            fits["phase"],
            prior_weights(fits),
            fits["sigma_s"],
        )
        again = GroupPicks(self.setting, readings, origins)
        again.reweigh()
        return again
