"""The order of fits that gives thresholds, amplitude curves by depth range and station terms (Lilwall 1986)."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ttdist.core.notes import Note, info, warning
from ttdist.core.types import Array, Columns
from ttdist.methods.amplitudes import curves, fit_tables, selection, standard
from ttdist.methods.amplitudes.fit import fit_terms
from ttdist.methods.amplitudes.fit_tables import RangeFit, range_label
from ttdist.methods.amplitudes.magnitudes import Calibration
from ttdist.methods.amplitudes.settings import Amplitudes
from ttdist.methods.amplitudes.thresholds import Source, means_and_spreads
from ttdist.methods.teleseismic import is_teleseismic

# The few readings under a threshold are what place it, so its fit lowers the floor by this factor.
_THRESHOLD_FLOOR = 0.003
# A cell around each point of the smoothed curve.
_CURVE_EDGES_DEG = np.append(curves.CURVE_DEG - 0.25, 180.25)


class Readings(Protocol):
    """A bulletin's amplitudes, wherever they lie. `chosen` marks events."""

    def solve(self, label: str, chosen: Array, solver: "partial[Columns]") -> Columns:
        """What `solver(chunks)` gives for the readings of these events."""

    def links(self, chosen: Array) -> Columns:
        """What `selection.links` gives for all readings."""


@dataclass
class Recipe:
    """The fits to one bulletin. They improve `thresholds`, and add to `tables`, `scores` and `notes`."""

    readings: Readings
    events: pd.DataFrame
    places: pd.DataFrame
    thresholds: pd.DataFrame
    settings: Amplitudes
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def take_standard(self) -> Calibration:
        """Refine the thresholds, and learn nothing else."""
        self._refine_thresholds()
        name = self.settings.baseline.title()
        self.notes.append(info(f"mb is from the {name} curve at 20-100 degrees, without station terms"))
        return Calibration(
            curves=pd.DataFrame(),
            stations=pd.DataFrame(),
            sigma=standard.SIGMA,
            fitted=np.zeros(len(self.events), bool),
        )

    def learn(self) -> Calibration:
        """Thresholds, then a curve for each range of depths, then station terms under the first curve."""
        self._widen_limits_if_small()
        self._refine_thresholds()
        fits = self._fit_ranges()
        curve_table = self._tabulate_curves(fits)
        fitted = np.zeros(len(self.events), bool)
        if not fits:
            return Calibration(curves=curve_table, stations=pd.DataFrame(), sigma=np.nan, fitted=fitted)
        first = fits[0]
        curve = curve_table[curve_table["depth_min_km"] == first.depths_km[0]]
        final = self._fit_stations(first, curve) if len(curve) else first
        for fit in (*fits, final):
            fitted |= fit.chosen
        stations, notes = fit_tables.station_table(final.found, self.places, self.settings.min_station_readings)
        self.notes += notes
        return Calibration(
            curves=curve_table,
            stations=stations,
            sigma=float(first.found["sigma"]),
            fitted=fitted,
            baseline_error=float(final.found["baseline_error"]),
        )

    def _widen_limits_if_small(self) -> None:
        asked = self.settings
        self.settings = selection.fitted_to_size(self.events, asked)
        if self.settings is not asked and self.events["count"].any():
            self.notes.append(info(f"the bulletin is small, so every event of mb {self._mb_limits()} is selected"))

    def _mb_limits(self) -> str:
        return f"{self.settings.min_mb:g}-{self.settings.max_mb:g}"

    def _refine_thresholds(self) -> None:
        estimated = (self.thresholds["source"] == Source.ESTIMATED).to_numpy()
        telling = selection.threshold_events(self.events, self.settings)
        if self.settings.method != "likelihood" or not estimated.any() or not telling.any():
            return
        start = self._start() | {"floor": self.settings.floor * _THRESHOLD_FLOOR}
        found = self._fit("thresholds", telling, start, free_stations=True, free_cells=True, refine=True)
        self.thresholds = self.thresholds.copy()
        self.thresholds.loc[estimated, ["threshold", "threshold_sd"]] = found["thresholds"][estimated]

    def _fit_ranges(self) -> list[RangeFit]:
        """The first range with enough events gives the station terms; deep sources are too bunched to give theirs."""
        fits: list[RangeFit] = []
        caps = self.settings.events_per_region
        for row, depths_km in enumerate(self.settings.depth_ranges_km):
            label = range_label(depths_km)
            chosen = selection.choose_events(self.events, self.settings, depths_km, caps[min(row, len(caps) - 1)])
            if not chosen.any():
                reason = f"no event there has amplitudes and an mb of {self._mb_limits()}"
            else:
                if not fits:
                    chosen = self._largest_network(chosen)
                reason = selection.too_few(self.events[chosen])
            if reason:
                self.notes.append(info(f"no curve for {label}: {reason}"))
                continue
            start = self._start_from(fits[0]) if fits else self._start()
            found = self._fit(label, chosen, start, free_stations=not fits, free_cells=True)
            fits.append(RangeFit(row=row, depths_km=depths_km, chosen=chosen, found=found))
        return fits

    def _tabulate_curves(self, fits: list[RangeFit]) -> pd.DataFrame:
        ranges_km = self.settings.depth_ranges_km
        self.tables["amplitude_cells"] = fit_tables.cell_table(ranges_km, fits)
        self.tables["amplitude_fits"] = fit_tables.fit_table(self.events, fits)
        for fit in fits:
            self.scores[f"events_{range_label(fit.depths_km).replace(' ', '_')}"] = fit.chosen.sum()
        curve_table, notes = fit_tables.curve_table(ranges_km, fits)
        self.notes += notes
        return curve_table

    def _fit_stations(self, first: RangeFit, curve: pd.DataFrame) -> RangeFit:
        """The station terms again, from more events and with the smoothed curve held."""
        cap = self.settings.final_events_per_region
        more = selection.choose_events(self.events, self.settings, first.depths_km, cap)
        chosen = self._largest_network(first.chosen | more)
        cells = -np.interp(curves.CURVE_DEG, curve["distance_deg"], curve["correction"])
        start = self._start_from(first) | {"edges_deg": _CURVE_EDGES_DEG, "cells": cells}
        found = self._fit("station terms", chosen, start, free_stations=True, free_cells=False)
        return first._replace(chosen=chosen, found=found)

    def _largest_network(self, chosen: Array) -> Array:
        """The events of the largest set that shares stations: another set's terms have no common baseline with it."""
        counts = self.events["count"].to_numpy()
        kept, note = selection.largest_network(self.readings.links(chosen), chosen, counts, len(self.places))
        if note:
            self.notes.append(warning(note))
        return kept

    def _start(self) -> dict[str, Any]:
        """The fields of `fit.Terms`, with every term at 0."""
        return {
            "thresholds": means_and_spreads(self.thresholds, self.settings),
            "floor": self.settings.floor,
            "stations": np.zeros(len(self.places)),
            "cells": np.zeros(len(curves.CENTRES_DEG)),
            "edges_deg": curves.EDGES_DEG,
            "sigma": standard.SIGMA,
        }

    def _start_from(self, fit: RangeFit) -> dict[str, Any]:
        found = fit.found
        return self._start() | {"stations": found["stations"], "cells": found["cells"], "sigma": float(found["sigma"])}

    def _fit(
        self,
        label: str,
        chosen: Array,
        start: dict[str, Any],
        *,
        free_stations: bool,
        free_cells: bool,
        refine: bool = False,
    ) -> Columns:
        source = self.thresholds["source"]
        centres_deg = (start["edges_deg"][:-1] + start["edges_deg"][1:]) / 2
        solver = partial(
            fit_terms,
            start=start,
            free_stations=free_stations,
            free_cells=free_cells,
            refine=(source == Source.ESTIMATED).to_numpy() & refine,
            owners=pd.factorize(self.thresholds["station"])[0],
            unsure=(source != Source.GIVEN).to_numpy(),
            fallback=(source == Source.FALLBACK).to_numpy(),
            teleseismic=is_teleseismic(centres_deg),
            min_readings=self.settings.min_station_readings,
        )
        found = self.readings.solve(label, chosen, solver)
        if found["capped"]:
            cause = "sigma ran to its limit, so the thresholds are too high"
            self.notes.append(warning(f"the fit for {label} is not to be trusted: {cause}"))
        change, _ = found["history"][-1]
        converged = change <= found["tolerance"]
        if not converged:
            self.notes.append(warning(f"the fit for {label} stopped with its terms still changing by {change:.4f}"))
        return found
