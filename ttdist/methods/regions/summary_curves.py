"""Summary curves of P, S, PcP-P and the core phases from histograms that add up across partitions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.types import Array, Columns
from ttdist.earth.lookup import Tables, model_times
from ttdist.earth.phases import CODE
from ttdist.methods.numerics.independence import block_sums, shared_errors_s
from ttdist.methods.numerics.smoothing import curve_term_s
from ttdist.methods.numerics.statistics import bin_of, binned, ratio
from ttdist.methods.predict import CURVE_PHASES
from ttdist.methods.regions.peaks import find_peak
from ttdist.methods.teleseismic import (
    is_teleseismic,
)


class Curve(NamedTuple):
    """`width` is that of the residuals relative to P's. `rivals` are the branches that may be mistaken for it."""

    phase: str
    range_deg: tuple[int, int]
    width: float
    rivals: tuple[str, ...] = ()


CURVES = {
    "P": Curve("firstP", (25, 100), 1.0),
    "S": Curve("firstS", (25, 80), 2.0, ("SKSac", "ScS", "ScP")),
    "PKPab": Curve("PKPab", (144, 179), 1.0, ("PKPbc", "PKPdf")),
    "PKPbc": Curve("PKPbc", (144, 156), 1.0, ("PKPab", "PKPdf")),
    "PKPdf": Curve("PKPdf", (114, 180), 1.0, ("PKPab", "PKPbc")),
    "PcP-P": Curve("PcP", (25, 70), 1.0, ("PP",)),
    "SKS": Curve("SKSac", (84, 126), 2.0, ("firstS", "ScS", "SKKSac")),
    "SKKS-SKS": Curve("SKKSac", (88, 126), 2.0, ("firstS", "ScS", "SKSac")),
}
assert tuple(CURVES)[: len(CURVE_PHASES)] == CURVE_PHASES
# The curves before this one are applied in relocation and have region terms.
APPLIED = len(CURVE_PHASES)
# Each curve of differences, and the curve of the phase that is subtracted.
PAIRS = {tuple(CURVES).index(name): tuple(CURVES).index(name.split("-")[1]) for name in CURVES if "-" in name}
WIDTHS = np.array([curve.width for curve in CURVES.values()])
_EDGES = np.linspace(-10, 10, 201)
_CROSSING_S = 2.0
_BOUND_S = 3.0
# A path's own anomaly is as large as the error of the mean of this many of its readings.
_PATH_READINGS = 4


def path_weights(readings_on_path: Array) -> Array:
    """Weights whose sum on one path levels off at 1, so that a busy path does not outvote the rest of the Earth."""
    return 1 / (readings_on_path + _PATH_READINGS)


def histograms(curve: Array, surface_deg: Array, residual_s: Array, learned_s: Array, weight: Array) -> Columns:
    """By curve and degree: the histogram of corrected residuals, and sums for the curve and region terms taken out."""
    cell, shape = (curve, np.round(surface_deg).astype(int)), (len(CURVES), 181)
    return {
        "histograms": binned((*cell, bin_of(residual_s / WIDTHS[curve], _EDGES)), (*shape, len(_EDGES) - 1), weight)[
            ..., 0
        ],
        "moments": binned(cell, shape, None, weight, weight**2, weight * learned_s, weight * learned_s**2),
    }


def shared_sums(columns: Sequence[Array], zone: Array, patch: Array) -> Columns:
    """Sums by source zone and by station patch, which show the errors that readings share.

    `columns` are the arguments of `histograms`.
    """
    curve, surface_deg, residual_s, learned_s, weight = columns
    cell, size = curve.astype(int) * 181 + np.round(surface_deg).astype(int), len(CURVES) * 181
    value_s = np.clip(residual_s, -_BOUND_S * WIDTHS[curve], _BOUND_S * WIDTHS[curve]) + learned_s
    return {
        "blocks": block_sums(zone, patch, cell, size, weight, value_s),
        "squares": np.bincount(cell, weight * value_s**2, size).astype(float),
    }


def _shared_errors_s(sums: Columns, at: int) -> Array:
    if "blocks" not in sums:
        return np.zeros(181)
    # Scaled so that a degree's weights add up to its effective number of readings.
    scale = np.nan_to_num(ratio(sums["moments"][at, :, 1], sums["moments"][at, :, 2]))
    cells = slice(at * 181, (at + 1) * 181)
    return np.nan_to_num(shared_errors_s(sums["blocks"][:, :, cells] * scale[:, None], sums["squares"][cells] * scale))


def histogram_table(sums: Columns, cells: pd.DataFrame) -> pd.DataFrame:
    """The filled bins of each cell's histogram, with its peak."""
    at, degree = cells["phase"].map(tuple(CURVES).index).to_numpy(int), cells["distance_deg"].to_numpy(int)
    weights = sums["histograms"][at, degree]
    row, column = np.nonzero(weights)
    centre_s = (_EDGES[column] + _EDGES[column + 1]) / 2 * WIDTHS[at[row]]
    table = cells.iloc[row][["phase", "distance_deg"]].reset_index(drop=True)
    return table.assign(residual_s=centre_s, weight=weights[row, column], peak_s=cells["peak_s"].to_numpy()[row])


def _listed(entries: Sequence[str], name: str, degree: int) -> bool:
    for entry in entries:
        phase, _, span = entry.partition(":")
        ends = [int(end) for end in (span or "0-180").split("-")]
        if phase == name and min(ends) <= degree <= max(ends):
            return True
    return False


def _model_times(tables: Tables, name: str, distance_deg: Array) -> Array:
    times = model_times(tables, CODE[CURVES[name].phase], distance_deg, 0.0)[:2]
    return times - _model_times(tables, name.split("-")[1], distance_deg) if "-" in name else times


def _crossing(tables: Tables, curve: Curve, degree: int) -> str:
    across = degree + np.linspace(-0.5, 0.5, 11)
    times_s = model_times(tables, CODE[curve.phase], across, 0.0)[0]
    for rival in curve.rivals:
        if (np.abs(model_times(tables, CODE[rival], across, 0.0)[0] - times_s) < _CROSSING_S * curve.width).any():
            return f"too close to the branch {rival}"
    return ""


def summarise(
    tables: Tables, sums: Columns, min_count: int, accept: Sequence[str] = (), reject: Sequence[str] = ()
) -> tuple[pd.DataFrame, Array]:
    """A row for each cell with readings, with a `reason` if it is rejected, and the curve terms that follow.

    A cell's departure from the model is the peak of its corrected residuals plus the mean of the terms that were
    taken out of them, so that the region terms cannot swallow the spherical signal. All phases share the baseline
    that gives P no mean departure at 30-90 degrees.
    """
    rows = []
    for at, (name, curve) in enumerate(CURVES.items()):
        shared_s = _shared_errors_s(sums, at)
        for degree in range(curve.range_deg[0], curve.range_deg[1] + 1):
            count, weight, squares, learned, learned_squares = sums["moments"][at, degree]
            if not count:
                continue
            model_s, slowness = _model_times(tables, name, np.array(float(degree)))
            reason = "the model has no such ray" if np.isnan(model_s) else _crossing(tables, curve, degree)
            reason = reason or (f"fewer than {min_count} readings" if count < min_count else "")
            if _listed(reject, name, degree):
                reason = "rejected in the settings"
            elif _listed(accept, name, degree) and np.isfinite(model_s):
                reason = ""
            peak = error = width = np.nan
            if not reason:
                peak, error, width = find_peak(
                    sums["histograms"][at, degree], _EDGES * curve.width, weight**2 / squares
                )
                reason = "the histogram has no clear peak" if np.isnan(peak) else ""
            mean = learned / weight
            error = np.sqrt(error**2 + max(0.0, learned_squares / weight - mean**2) / max(weight * 2, 1))
            error = np.maximum(error, shared_s[degree])
            rows.append((name, degree, count, peak, peak + mean, error, width, float(model_s), float(slowness), reason))
    names = [
        "phase",
        "distance_deg",
        "count",
        "peak_s",
        "change_s",
        "error_s",
        "sd_s",
        "model_s",
        "slowness_s_per_deg",
        "reason",
    ]
    table = pd.DataFrame(rows, columns=names).astype(dict.fromkeys(names[1:-1], float)).assign(event_class="all")
    sound = table["reason"] == ""
    base = table[sound & (table["phase"] == "P") & is_teleseismic(table["distance_deg"])]
    if len(base):
        table.loc[~table["phase"].str.contains("-"), "change_s"] -= np.average(
            base["change_s"], weights=1 / (base["error_s"] ** 2 + 0.01)
        )
    table["observed_s"], table["smoothed_s"] = table["model_s"] + table["change_s"], np.nan
    terms_s = np.zeros((len(CURVES), 181))
    for name, cells in table[sound].groupby("phase"):
        degrees, at = cells["distance_deg"].to_numpy(int), tuple(CURVES).index(str(name))
        terms_s[at] = curve_term_s(degrees, cells["change_s"].to_numpy(), cells["error_s"].to_numpy())
        table.loc[cells.index, "smoothed_s"] = cells["model_s"] + terms_s[at, degrees]
        inside = slice(degrees.min(), degrees.max() + 1)
        table.loc[cells.index, "slowness_s_per_deg"] += (
            np.gradient(terms_s[at, inside])[degrees - degrees.min()] if len(cells) > 1 else 0
        )
    return table, terms_s[: len(CURVE_PHASES)]


def accepted(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells that no reason speaks against."""
    return cells[cells["reason"] == ""]
