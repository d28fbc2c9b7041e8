"""New curves and station terms from the sums of a relocation, and their tables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.notes import Note, info
from ttdist.core.reduction import Values
from ttdist.core.types import Array, Columns
from ttdist.earth.lookup import Tables
from ttdist.methods.corrections.curve_terms import CurveTerms
from ttdist.methods.corrections.kind import InForce
from ttdist.methods.corrections.station_terms import StationTerms
from ttdist.methods.numerics.independence import MIN_ZONES, shared_errors_s, too_few_zones
from ttdist.methods.numerics.statistics import ratio, rms
from ttdist.methods.places import station_columns
from ttdist.methods.teleseismic import (
    TELESEISMIC_CELLS,
)
from ttdist.methods.time_terms import curves
from ttdist.methods.time_terms.classes import class_tables
from ttdist.methods.time_terms.curves import DEGREES
from ttdist.methods.time_terms.network import Scales, crowding_weights, network_scales
from ttdist.methods.time_terms.settings import TimeTerms
from ttdist.methods.time_terms.station_terms import NOT_BORNE_OUT, TERMS, Windows

# With fewer class I events than this, their curve is too rough to relocate with, and that of all events is used.
_MIN_CLASS_I = 100
_MIN_WELL_COVERED = 30


@dataclass(frozen=True)
class Estimate:
    curves_s: Array  # as CurveTerms holds them
    station_s: Array  # as StationTerms holds them
    windows: Windows
    terms: Array
    reasons: Array
    covariance: Array
    cell_errors_s: Array
    fit: Columns  # what `checks.event_shares` needs
    scales: Scales | None
    unknowns: tuple[Array, Array] | None  # of the joint system, for the next solution to start from

    def trusted(self, share: float) -> "Estimate":
        """With only a share of the terms and the curve; the rest of each term joins its error."""
        curves_s = self.curves_s.copy()
        curves_s[0] *= share
        left_s = (1 - share) * self.station_s
        return replace(
            self,
            curves_s=curves_s,
            station_s=share * self.station_s,
            terms=self.terms * (share > 0),
            reasons=np.where((self.terms > 0) & (share == 0), NOT_BORNE_OUT, self.reasons),
            covariance=self.covariance + left_s[:, :, None] * left_s[:, None, :],
            fit=self.fit | {"applied": share * self.fit["applied"]},
        )


def _well_covered(by_coverage: Array, classes: Array) -> Array:
    """The sums of events that cover four quadrants, by class; of all selected events if those are few."""
    return by_coverage[:, 1] if classes[:, 1].sum() >= _MIN_WELL_COVERED else by_coverage.sum(axis=1)


def _curve_sums(sums: Values) -> tuple[Array, Array]:
    """The sums by degree and by block, for each class, of fitted and held-out events together."""
    classes = sums["classes"].sum(axis=0)
    return _well_covered(sums["cells"].sum(axis=0), classes), _well_covered(sums["blocks"], classes)


def estimate(
    old: InForce,
    settings: TimeTerms,
    sums: Values,
    solve: Callable[["partial[Columns]"], Columns],
    *,
    everything: bool,
    guess: tuple[Array, Array] | None = None,
) -> Estimate:
    """New corrections from a pass: from the fitted events, or from the held-out ones too.

    `solve` runs a solver over the readings of the joint system. `guess` is an earlier estimate's `unknowns`.
    """
    taken = slice(2 if everything else 1)
    classes = sums["classes"][taken].sum(axis=0)
    cells = _well_covered(sums["cells"][taken].sum(axis=0), classes)
    windows = Windows(sums["windows"][:, taken].sum(axis=1, dtype=float), settings.min_per_window)
    terms, reasons = windows.choose_terms(settings.min_windows)
    own_class = _well_covered(classes, classes)[0] >= _MIN_CLASS_I
    classes_used = slice(1 if own_class else 2)
    _, change_s, _, error_s = curves.cell_statistics(cells[classes_used].sum(axis=0))
    # The held-out events help to size these errors, but do not shape the curve.
    all_cells, blocks = (values[classes_used].sum(axis=0) for values in _curve_sums(sums))
    error_s = np.fmax(error_s, shared_errors_s(blocks, all_cells[..., 3]))
    cell_errors_s, scales, unknowns = np.full((2, DEGREES), np.nan), None, None
    if settings.method == "joint":
        scales = network_scales(windows, max(0.05, float(np.sqrt(np.nanmean(sums["variance_s2"])))))
        factors = crowding_weights(windows, scales)
        solver = partial(
            curves.solve_jointly,
            terms=terms,
            heard=sums["windows"][..., 0].sum(axis=(1, 2)) > 0,
            prior_s=scales.terms_s if settings.prior_s is None else np.full(TERMS, settings.prior_s),
            sigma_s=scales.reading_s,
            factors=factors,
            everything=everything,
            guess=guess,
        )
        found = solve(solver)
        coefficients, covariance, cell_errors_s = found["coefficients"], found["covariance"], found["cell_errors_s"]
        change_s = curves.merged_classes_s(found["cells_s"], cells[..., 1] * np.array([[1], [not own_class]]))
        influence, unknowns = found["influence"], (coefficients, found["cells_s"])
    else:
        coefficients, covariance = windows.fit(terms)
        influence, factors = windows.inverse(terms), np.nan_to_num(ratio(1.0 * windows.full, windows.weights))
    curve_s = curves.baselined_curve_s(change_s, error_s)
    curves_s = old[CurveTerms].curves_s.copy()
    curves_s[0] = curve_s * (sums["source_zones"] >= MIN_ZONES)
    station_s = curves.centred_statics(coefficients, terms)
    fit = {
        "influence": influence.astype(np.float32),
        "factors": factors,
        "coefficients": coefficients,
        "curve_s": curve_s,
        "applied": 1.0 * (np.arange(TERMS) < terms[:, None]),
        "everything": np.array(everything),
    }
    return Estimate(curves_s, station_s, windows, terms, reasons, covariance, cell_errors_s, fit, scales, unknowns)


def changes_s(old: InForce, new: Estimate) -> tuple[float, float]:
    """The rms change of the P curve, and of the station terms in the windows that have readings."""
    old_s = old[StationTerms].coefficients_s
    shift = new.station_s - old_s if len(old_s) else new.station_s
    by_window = np.einsum("swi,si->sw", new.windows.design, shift)[new.windows.full]
    return rms((new.curves_s - old[CurveTerms].curves_s)[0, TELESEISMIC_CELLS]), rms(by_window)


def first_curves(model: Tables, sums: Values) -> pd.DataFrame:
    return curves.curve_table(model, *_curve_sums(sums), np.full((2, DEGREES), np.nan))


def tabulate(
    model: Tables, places: pd.DataFrame, settings: TimeTerms, sums: Values, final: Estimate
) -> tuple[dict[str, Any], dict[str, float], list[Note]]:
    """Tables, scores and notes."""
    windows, classes = final.windows, sums["classes"].sum(axis=0)
    table = curves.curve_table(model, *_curve_sums(sums), final.cell_errors_s)
    columns = windows.table(final.terms, final.reasons, final.station_s, final.covariance)
    place, window = np.nonzero(windows.full)
    tables = {
        "curves": table,
        **class_tables(sums["class_windows"], places, settings.min_per_window),
        "station_terms": pd.DataFrame(station_columns(places, slice(None)) | columns).query("count > 0"),
        "station_windows": {
            **station_columns(places, place),
            "azimuth_deg": np.degrees(windows.azimuth[place, window]) % 360,
            "count": windows.counts[place, window],
            "mean_s": windows.mean_s[place, window],
        },
    }
    events, notes = _well_covered(classes, classes), []
    if (four := classes[:, 1].sum()) < _MIN_WELL_COVERED:
        notes.append(info(f"only {four:.0f} events cover four quadrants, so the curves use all selected events"))
    for name, count in zip(curves.CLASSES, [*events, events.sum()], strict=True):
        if not (table["event_class"] == name).any():
            notes.append(info(f"no curve for class {name}: {count:.0f} events, and no cell with enough readings"))
    if events[0] < _MIN_CLASS_I:
        notes.append(info(f"class I has only {events[0]:.0f} events, so relocation uses the curve of all events"))
    heard, (static, first, second) = (columns["count"] > 0).sum(), ((final.terms >= n).sum() for n in (1, 3, 5))
    notes.append(
        info(
            f"of {heard:,} stations, the data support a static term at {static:,}, a first azimuthal term at {first:,} "
            f"and a second at {second:,}; a window needs {settings.min_per_window} readings"
        )
    )
    if sums["source_zones"] < MIN_ZONES:
        notes.append(too_few_zones(sums["source_zones"], "curves"))
    scores = {"class_I_events": events[0], "class_II_events": events[1], "source_zones": sums["source_zones"]}
    if final.scales:
        sizes = (*final.scales.terms_s[[0, 1, 3]], final.scales.path_s, final.scales.reading_s)
        names = ("static", "first_order", "second_order", "path", "reading")
        scores |= {f"usual_{name}_s": size for name, size in zip(names, sizes, strict=True)}
    return tables, scores, notes
