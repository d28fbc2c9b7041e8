"""A partition just relocated, and what every pass reports of it."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist._reduction import Reduction, Values, added, joined
from ttdist._types import Array, Columns
from ttdist.methods.corrections import CorrectionArrays, from_stations
from ttdist.methods.independence import independent_zones, region_counts
from ttdist.methods.locator import inputs, records
from ttdist.methods.locator.identify import FIRST_P
from ttdist.methods.locator.onsets import Picks
from ttdist.methods.predict import Predictor
from ttdist.methods.statistics import bin_of, binned, histogram_spread, ratio
from ttdist.methods.taper import taper_weights
from ttdist.methods.teleseismic import (
    defines_teleseismic_p,
)

SCATTER_EDGES_S = np.linspace(-10, 10, 2001)


@dataclass(frozen=True)
class Located:
    """What summaries work from."""

    events: pd.DataFrame
    arrivals: pd.DataFrame
    sites: pd.DataFrame
    stations: Array
    corrections: CorrectionArrays
    predictor: Predictor
    picks: Picks
    solutions: Array
    fits: Array
    region_s: Array  # the regions' part of picks.path_s

    @functools.cached_property
    def event(self) -> Array:
        return self.arrivals["event"].to_numpy()

    @functools.cached_property
    def solved(self) -> Array:
        return self.solutions["outcome"] < records.NOT_SELECTED

    @functools.cached_property
    def sound(self) -> Array:
        """Events with a solution that is not poor."""
        return self.solved & (self.solutions["flaw"] == records.SOUND)

    @functools.cached_property
    def identified(self) -> Array:
        """Readings of sound events that stand for an onset with a phase."""
        return (self.fits["use"] <= records.NOT_DEFINING) & self.sound[self.event]

    @functools.cached_property
    def teleseismic_p(self) -> Array:
        """The rows of sound events' first P at 30-90 degrees."""
        far = defines_teleseismic_p(self.fits["distance_deg"])
        return np.flatnonzero(self.identified & (self.fits["phase"] == FIRST_P) & far)

    @functools.cached_property
    def teleseismic_offset_s(self) -> Array:
        """Each event's robust mean residual of teleseismic P, which is not 0 if near stations set the origin time."""
        rows, offset_s = self.teleseismic_p, np.zeros(len(self.solutions))
        residual_s, event = self.fits["residual_s"][rows], self.event[rows]
        for _ in range(2):
            weight = taper_weights(residual_s - offset_s[event])
            sums = binned((event,), (len(offset_s),), weight, weight * residual_s)
            offset_s = np.nan_to_num(ratio(sums[:, 1], sums[:, 0]))
        return offset_s

    def from_stations(self, rows: Array) -> Array:
        return from_stations(self.stations, inputs.xyz(self.solutions), self.event[rows], self.picks.place[rows])

    def path_part(self, terms_s: Array, rows: Array) -> Array:
        """The entry of a [reading, kind] array that went into each reading's prediction."""
        return (
            terms_s[rows, records.PATH_KIND[self.fits["phase"][rows]]]
            if len(terms_s)
            else np.zeros(len(rows), np.float32)
        )

    def curve_s(self, rows: Array) -> Array:
        """The curve term in each reading's prediction."""
        return self.fits["learned_s"][rows] - self.path_part(self.picks.path_s, rows)

    def patch_s(self, rows: Array) -> Array:
        """The patch term in the prediction of teleseismic readings."""
        terms = self.corrections.patch_s
        return (
            terms[self.picks.place[rows], records.PATH_KIND[self.fits["phase"][rows]]]
            if len(terms)
            else np.zeros(len(rows))
        )

    def held_out(self, share: float) -> Array:
        return inputs.id_hashes(self.events["event_id"]) % 1000 < round(1000 * share)


def _overview(located: Located, holdout: float, centred: bool) -> Columns:
    """Counts by status, histograms of P residuals for fitted and held-out events, and each event's variance."""
    rows, held, sound = located.teleseismic_p, located.held_out(holdout), located.sound
    residual, event = located.fits["residual_s"][rows].astype(float), located.event[rows]
    residual -= located.teleseismic_offset_s[event] if centred else 0
    weight = taper_weights(residual)
    sums = binned((event,), (len(held),), weight, weight * residual**2)
    return {
        "statuses": np.bincount(records.status_of(located.solutions), minlength=len(records.STATUSES)),
        "scatter": binned((held[event], bin_of(residual, SCATTER_EDGES_S)), (2, len(SCATTER_EDGES_S) - 1), None)[
            ..., 0
        ],
        "by_region": region_counts(inputs.xyz(located.solutions[sound])),
        "events": np.bincount(held[sound], minlength=2),
        "variance_id": located.events["event_id"].to_numpy(str)[sound],
        "variance_held": held[sound],
        "variance_s2": ratio(sums[:, 1], sums[:, 0])[sound],
    }


def overview(holdout: float, *, centred: bool = False) -> Reduction:
    """With `centred`, residuals count from their event's mean, which no correction of paths can change."""
    merge = dict.fromkeys(("statuses", "scatter", "events", "by_region"), added)
    merge |= dict.fromkeys(("variance_id", "variance_held", "variance_s2"), joined)
    return Reduction(functools.partial(_overview, holdout=holdout, centred=centred), merge, _with_spread)


def _with_spread(sums: Values) -> Values:
    spread_s = float(histogram_spread(sums["scatter"].sum(axis=0), SCATTER_EDGES_S))
    return sums | {"spread_s": spread_s, "source_zones": independent_zones(sums["by_region"])}
