"""Each event's mb, from its amplitudes and the curves and terms."""

import numpy as np
import pandas as pd

from ttdist.core.types import Array, Columns
from ttdist.methods.amplitudes import curves, standard
from ttdist.methods.amplitudes.likelihood import floor_effects, solve_sizes
from ttdist.methods.amplitudes.thresholds import FALLBACK_DOUBT
from ttdist.methods.numerics.joint import event_offsets
from ttdist.methods.numerics.statistics import binned

BY_EVENT = ("event", "count", "mb", "error")
BY_READING = ("reading_event", "place", "distance_deg", "log_amplitude", "station_mb", "weight")
# How far a threshold of each source may lie above its stated value.
THRESHOLD_DOUBT = {"given": 0.0, "estimated": 0.12, "fallback": FALLBACK_DOUBT}
# The usual spread of station terms, and the number of stations that it counts for beside a network's own.
_TERM_SPREAD, _TERM_SPREAD_STATIONS = 0.2, 10
# Readings within a band of this width share the curve's error.
_BAND_DEG = 5


def known_terms(curve_table: pd.DataFrame, stations: pd.DataFrame, sigma: float, places: int) -> Columns:
    """The curves by depth range, if there are any, and each place's term and the spread of its readings."""
    squares = (stations["term"] ** 2).sum() if len(stations) else 0.0
    spread = np.sqrt((squares + _TERM_SPREAD_STATIONS * _TERM_SPREAD**2) / (len(stations) + _TERM_SPREAD_STATIONS))
    # A station without a term is as uncertain as terms are spread.
    terms, unsure = np.zeros(places), np.full(places, spread)
    if len(stations):
        terms[stations["place"]], unsure[stations["place"]] = stations["term"], stations["error"]
    known = {"terms": terms, "sigma": np.hypot(sigma, unsure)}
    if curve_table.empty:
        return known
    ranges_km, grids, errors = curves.curves_for_magnitudes(curve_table)
    return known | {"ranges_km": ranges_km, "curves": grids, "curve_errors": errors}


def _corrections(given: Columns, name: str, depth_km: Array, distance_deg: Array) -> tuple[Array, Array]:
    if "curves" not in given:
        return standard.standard_correction(name, depth_km, distance_deg), np.full(len(depth_km), standard.CURVE_ERROR)
    shape, error = (
        curves.corrections_at(given["ranges_km"], given[key], depth_km, distance_deg)
        for key in ("curves", "curve_errors")
    )
    return shape + curves.baseline(name, depth_km), error


def sizes(readings: Array, given: Columns, floor: float, name: str) -> Columns:
    """The columns BY_EVENT and BY_READING, on the baseline of the standard curve `name`.

    `given` has the known terms, the thresholds and their `doubt`, and each event's `depth_km` and whether it was
    `fitted`. Without curves in it, the standard curve is used.
    """
    correction, curve_error = _corrections(given, name, given["depth_km"][readings["event"]], readings["distance_deg"])
    readings, correction, curve_error = (one[np.isfinite(correction)] for one in (readings, correction, curve_error))
    known, offsets = given["terms"][readings["place"]] - correction, event_offsets(readings["event"])
    threshold, gamma = np.array(given["thresholds"][readings["group"]].T, order="C")
    fixed = offsets, readings["value"].astype(float), known, given["sigma"][readings["place"]]
    mb, information, terms = solve_sizes(*fixed, threshold, gamma, floor)
    raised = solve_sizes(*fixed, threshold + given["doubt"][readings["group"]], gamma, floor)[0]
    counts = np.diff(offsets)
    row, band = np.repeat(np.arange(len(mb)), counts), (readings["distance_deg"] // _BAND_DEG).astype(int)
    pull = terms["weight"] * curve_error / fixed[3] ** 2 / information[row]
    by_curve = (binned((row, band), (len(mb), 180 // _BAND_DEG + 1), pull)[..., 0] ** 2).sum(axis=1)
    error = np.sqrt(floor_effects(floor)[1] ** 2 / information + by_curve + (raised - mb) ** 2)
    by_reading = [readings[key] for key in ("event", "place", "distance_deg", "value")]
    return {
        **dict(zip(BY_EVENT, (readings["event"][offsets[:-1]], counts, mb, error), strict=True)),
        **dict(zip(BY_READING, (*by_reading, fixed[1] - known, terms["weight"]), strict=True)),
        "fit": binned(
            (~given["fitted"][readings["event"]],),
            (2,),
            terms["weight"] * (1 - 1 / counts[row]),
            terms["weight"] * terms["residual"] ** 2,
        ),
    }
