"""A partition just relocated, and what every pass reports of it."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist.core.reduction import Reduction, Values, added, joined
from ttdist.core.types import Array, Columns
from ttdist.jit.decorators import kernel
from ttdist.methods.corrections.kind import NO_SECONDS, Correction, InForce
from ttdist.methods.corrections.rays import from_stations
from ttdist.methods.locator import inputs, records
from ttdist.methods.locator.codes import HAS_SOLUTION, IS_IDENTIFIED, Status, is_sound, status_of
from ttdist.methods.locator.identify import FIRST_P
from ttdist.methods.locator.onsets import Picks
from ttdist.methods.numerics.independence import independent_zones, region_counts
from ttdist.methods.numerics.statistics import bin_of, histogram_spread, ratio
from ttdist.methods.numerics.taper import taper_weight, taper_weights
from ttdist.methods.predict import Predictor
from ttdist.methods.teleseismic import LAST_TELESEISMIC_DEG, TELESEISMIC_DEG
from ttdist.tables.frames import owners

SCATTER_EDGES_S = np.linspace(-10, 10, 2001)


@dataclass(frozen=True)
class Located:
    """What summaries work from."""

    events: pd.DataFrame
    arrivals: pd.DataFrame
    sites: pd.DataFrame
    stations: Array
    corrections: InForce
    predictor: Predictor
    picks: Picks
    solutions: Array
    fits: Array
    parts_s: Mapping[type[Correction], Array]  # of picks.path_s, from the corrections that go by path

    @functools.cached_property
    def event(self) -> Array:
        return self.arrivals["event"].to_numpy()

    @functools.cached_property
    def solved(self) -> Array:
        return HAS_SOLUTION[self.solutions["outcome"]]

    @functools.cached_property
    def sound(self) -> Array:
        """Events with a solution that is not poor."""
        return is_sound(self.solutions)

    @functools.cached_property
    def identified(self) -> Array:
        """Readings of sound events that stand for an onset with a phase."""
        return IS_IDENTIFIED[self.fits["use"]] & np.repeat(self.sound, np.diff(self.picks.offsets))

    @functools.cached_property
    def _teleseismic(self) -> tuple[Array, Array, Array]:
        return _teleseismic_p(self.fits, self.picks.offsets, self.sound)

    @property
    def teleseismic_p(self) -> Array:
        """The rows of sound events' first P at 30-90 degrees."""
        return self._teleseismic[0]

    @property
    def teleseismic_offset_s(self) -> Array:
        """Each event's robust mean residual of teleseismic P, which is not 0 if near stations set the origin time."""
        return self._teleseismic[2]

    def from_stations(self, rows: Array) -> Array:
        return from_stations(self.stations, inputs.xyz(self.solutions), self.event[rows], self.picks.place[rows])

    def path_part(self, terms_s: Array, rows: Array) -> Array:
        """The entry of a [reading, kind] array that went into each reading's prediction."""
        if not len(terms_s):
            return np.zeros(len(rows), np.float32)
        return terms_s.take(rows * terms_s.shape[1] + records.PATH_KIND.take(self.fits["phase"][rows]))

    def curve_s(self, rows: Array) -> Array:
        """The curve term in each reading's prediction."""
        return self.fits["learned_s"][rows] - self.path_part(self.picks.path_s, rows)

    def part_s(self, kind: type[Correction]) -> Array:
        """One correction's part of `picks.path_s`; it has no rows if there is none."""
        return self.parts_s.get(kind, NO_SECONDS)

    def held_out(self, share: float) -> Array:
        return inputs.id_hashes(self.events["event_id"]) % 1000 < round(1000 * share)


@kernel
def _teleseismic_p(fits: Array, offsets: Array, sound: Array) -> tuple[Array, Array, Array]:
    """The rows, their residuals and each event's mean."""
    rows, residuals_s, means_s, count = (
        np.empty(len(fits) + 1, np.int64),
        np.empty(len(fits) + 1),
        np.zeros(len(sound)),
        0,
    )
    for event in range(len(sound)):
        first = count
        for row in range(offsets[event], offsets[event + 1] if sound[event] else 0):
            fit = fits[row]
            rows[count], residuals_s[count] = row, fit.residual_s
            far = (fit.distance_deg >= TELESEISMIC_DEG) & (fit.distance_deg < LAST_TELESEISMIC_DEG)
            count += far & IS_IDENTIFIED[fit.use] & (fit.phase == FIRST_P)
        for _ in range(2):
            weights = total_s = 0.0
            for at in range(first, count):
                weight = taper_weight(abs(residuals_s[at] - means_s[event]))
                weights, total_s = weights + weight, total_s + weight * residuals_s[at]
            means_s[event] = total_s / weights if weights > 0 else 0.0
    return rows[:count], residuals_s[:count], means_s


def _overview(located: Located, holdout: float, centred: bool) -> Columns:
    """Counts by status, histograms of P residuals for fitted and held-out events, and each event's variance."""
    (rows, residual, offset_s), held, sound = located._teleseismic, located.held_out(holdout), located.sound
    event = owners(np.searchsorted(rows, located.picks.offsets)).astype(np.intp)
    residual = residual - offset_s.take(event) if centred else residual
    weight, bins = taper_weights(residual), len(SCATTER_EDGES_S) - 1
    sums = np.stack([np.bincount(event, values, len(held)) for values in (weight, weight * residual**2)], axis=1)
    scatter = np.bincount(held.take(event) * bins + bin_of(residual, SCATTER_EDGES_S), minlength=2 * bins)
    return {
        "statuses": np.bincount(status_of(located.solutions), minlength=len(Status)),
        "scatter": scatter.reshape(2, bins).astype(float),
        "by_region": region_counts(inputs.xyz(located.solutions[sound])),
        "events": np.bincount(held[sound], minlength=2),
        "held_out": held,
        "sound": sound,
        "variance_s2": ratio(sums[:, 1], sums[:, 0]),
    }


def overview(holdout: float, *, centred: bool = False) -> Reduction:
    """With `centred`, residuals count from their event's mean, which no correction of paths can change."""
    merge = dict.fromkeys(("statuses", "scatter", "events", "by_region"), added)
    merge |= dict.fromkeys(("held_out", "sound", "variance_s2"), joined)
    return Reduction(functools.partial(_overview, holdout=holdout, centred=centred), merge, _with_spread)


def _with_spread(sums: Values) -> Values:
    spread_s = float(histogram_spread(sums["scatter"].sum(axis=0), SCATTER_EDGES_S))
    return sums | {"spread_s": spread_s, "source_zones": independent_zones(sums["by_region"])}
