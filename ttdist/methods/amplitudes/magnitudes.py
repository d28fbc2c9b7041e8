"""Each event's mb, from its amplitudes and the curves and terms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist.core.notes import Note, info, warning
from ttdist.core.types import Array, Columns
from ttdist.methods.amplitudes import curves, standard
from ttdist.methods.amplitudes.likelihood import floor_effects, solve_sizes
from ttdist.methods.amplitudes.settings import Amplitudes
from ttdist.methods.amplitudes.thresholds import FALLBACK_DOUBT, Source, means_and_spreads
from ttdist.methods.numerics.joint import event_offsets
from ttdist.methods.numerics.statistics import binned, ratio

BY_EVENT = ("event", "count", "mb", "error")
BY_READING = ("reading_event", "place", "distance_deg", "log_amplitude", "station_mb", "weight")
# How far a threshold of each source may lie above its stated value.
_THRESHOLD_DOUBT = {Source.GIVEN: 0.0, Source.ESTIMATED: 0.12, Source.FALLBACK: FALLBACK_DOUBT}
# The usual spread of station terms, and the number of stations that it counts for beside a network's own.
_TERM_SPREAD, _TERM_SPREAD_STATIONS = 0.2, 10
# Readings within a band of this width share the curve's error.
_BAND_DEG = 5
# A median difference from the reported mb beyond this points to a fault in the input.
_SUSPECT_MB = 0.3


@dataclass(frozen=True)
class Calibration:
    """What turns amplitudes into magnitudes."""

    curves: pd.DataFrame  # empty where a standard curve serves
    stations: pd.DataFrame  # with `place`
    sigma: float
    fitted: Array  # marks the events that it was learned from
    baseline_error: float = 0.0  # shared by all station terms, and so by every mb


def why_none(events: pd.DataFrame, *, has_curve: bool) -> Note | None:
    """Why no event can have a magnitude, if that is so."""
    if not events["count"].any():
        return warning(
            "there are no magnitudes: the bulletin has no usable amplitudes of short-period P beyond 20 degrees"
        )
    if not has_curve:
        return warning("without a curve there are no magnitudes; `run magnitudes` gives them from a standard curve")
    return None


def known_terms(curve_table: pd.DataFrame, stations: pd.DataFrame, sigma: float, places: int) -> Columns:
    """The curves by depth range, if there are any, and each place's term and the spread of its readings."""
    squares = (stations["term"] ** 2).sum() if len(stations) else 0.0
    spread = np.sqrt((squares + _TERM_SPREAD_STATIONS * _TERM_SPREAD**2) / (len(stations) + _TERM_SPREAD_STATIONS))
    # A station without a term is as uncertain as terms are spread.
    terms = np.zeros(places)
    unsure = np.full(places, spread)
    if len(stations):
        terms[stations["place"]] = stations["term"]
        unsure[stations["place"]] = stations["error"]
    known = {"terms": terms, "sigma": np.hypot(sigma, unsure)}
    if curve_table.empty:
        return known
    ranges_km, grids, errors = curves.curves_for_magnitudes(curve_table)
    return known | {"ranges_km": ranges_km, "curves": grids, "curve_errors": errors}


def given_for_sizes(
    calibration: Calibration, events: pd.DataFrame, thresholds: pd.DataFrame, places: int, settings: Amplitudes
) -> Columns:
    """All that `sizes` needs besides the readings."""
    return {
        **known_terms(calibration.curves, calibration.stations, calibration.sigma, places),
        "depth_km": events["depth_km"].to_numpy(),
        "fitted": calibration.fitted,
        "thresholds": means_and_spreads(thresholds, settings),
        "doubt": thresholds["source"].map(_THRESHOLD_DOUBT).to_numpy(float),
    }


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

    A reading is taken as log10(A/T) = mb + station term - correction + noise (Lilwall 1986). The error of mb joins
    those from the noise, the curve and the thresholds. `fit` is [(fitted events, others), (degrees of freedom,
    squared residuals)]. Without curves in `given`, the standard curve is used.
    """
    correction, curve_error = _corrections(given, name, given["depth_km"][readings["event"]], readings["distance_deg"])
    on_curve = np.isfinite(correction)
    readings = readings[on_curve]
    offsets = event_offsets(readings["event"])
    value = readings["value"].astype(float)
    known = given["terms"][readings["place"]] - correction[on_curve]
    sigma = given["sigma"][readings["place"]]
    threshold, gamma = np.array(given["thresholds"][readings["group"]].T, order="C")
    mb, information, terms = solve_sizes(offsets, value, known, sigma, threshold, gamma, floor)
    weight = terms["weight"]

    raised_threshold = threshold + given["doubt"][readings["group"]]
    raised_mb = solve_sizes(offsets, value, known, sigma, raised_threshold, gamma, floor)[0]
    counts = np.diff(offsets)
    row = np.repeat(np.arange(len(mb)), counts)
    band = (readings["distance_deg"] // _BAND_DEG).astype(int)
    pull = weight * curve_error[on_curve] / sigma**2 / information[row]
    curve_variance = (binned((row, band), (len(mb), 180 // _BAND_DEG + 1), pull)[..., 0] ** 2).sum(axis=1)
    _, error_growth = floor_effects(floor)
    held_out = ~given["fitted"][readings["event"]]
    return {
        "event": readings["event"][offsets[:-1]],
        "count": counts,
        "mb": mb,
        "error": np.sqrt(error_growth**2 / information + curve_variance + (raised_mb - mb) ** 2),
        "reading_event": readings["event"],
        "place": readings["place"],
        "distance_deg": readings["distance_deg"],
        "log_amplitude": readings["value"],
        "station_mb": value - known,
        "weight": weight,
        "fit": binned((held_out,), (2,), weight * (1 - 1 / counts[row]), weight * terms["residual"] ** 2),
    }


def blank_table(events: pd.DataFrame) -> Columns:
    """The columns of the table `magnitudes`, with a row for every event and no magnitude."""
    return {
        "count": np.zeros_like(events["count"].to_numpy()),
        "mb": np.full(len(events), np.nan),
        "error": np.full(len(events), np.nan),
        "reported_mb": events["reported_mb"].to_numpy(),
    }


def filled_table(events: pd.DataFrame, found: Columns, baseline_error: float) -> Columns:
    """The same, with what `sizes` found."""
    table = blank_table(events)
    rows = found["event"]
    table["count"][rows] = found["count"]
    table["mb"][rows] = found["mb"]
    table["error"][rows] = np.hypot(found["error"], baseline_error)
    return table


def assess(events: pd.DataFrame, table: Columns, fit: Array) -> tuple[dict[str, float], list[Note]]:
    """Scores and notes for a table of magnitudes, given the `fit` of `sizes`."""
    freedom, squares = fit.T
    fitted_rms, held_out_rms = np.sqrt(ratio(squares, freedom))
    difference = pd.Series(table["mb"] - table["reported_mb"]).dropna().median()
    notes = []
    if abs(difference) > _SUSPECT_MB:
        advice = "check the thresholds, the baseline and the amplitudes' unit before using it"
        notes.append(warning(f"mb differs from the reported one by a median {difference:+.2f}: {advice}"))
    if beyond := int(events["count"].sum() - table["count"].sum()):
        notes.append(info(f"{beyond:,} amplitudes lie where there is no curve, and give no magnitude"))
    return {"fitted_rms": fitted_rms, "held_out_rms": held_out_rms, "median_mb_minus_reported": difference}, notes
