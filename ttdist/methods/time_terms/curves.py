"""The P curve and the station terms from residuals: by the 1983 paper's cycle, or all at once."""

from functools import partial

import numpy as np
import pandas as pd

from ttdist.core.types import Array, Columns
from ttdist.earth.lookup import Tables, model_times
from ttdist.methods.locator.identify import FIRST_P
from ttdist.methods.numerics import joint
from ttdist.methods.numerics.chunks import Chunks
from ttdist.methods.numerics.independence import shared_errors_s
from ttdist.methods.numerics.smoothing import curve_term_s, piecewise_polynomials
from ttdist.methods.numerics.statistics import ratio
from ttdist.methods.teleseismic import (
    TELESEISMIC_CELLS,
)
from ttdist.methods.time_terms.station_terms import TERMS, basis

DEGREES = 102
CLASSES = ("I", "II", "all")
MIN_CELL_READINGS = 5
_CELL_PRIOR_S = 3.0

# One reading of the joint system. `value_s` is the residual without the curve and station terms.
READING = np.dtype(
    [
        ("g", "f4", 3),
        *[(name, "f4") for name in ("cosine", "sine", "weight", "value_s")],
        ("station", "i4"),
        ("event", "i4"),
        ("seed", "u4"),
        ("cell", "i2"),
        ("window", "i1"),
        ("opens_event", "?"),
        ("held_out", "?"),
    ]
)


def _rows(readings: Array, everything: bool, stations: Array, factors: Array) -> joint.Rows:
    columns = {name: np.array(readings[name]) for name in READING.names or ()}
    offsets = np.append(np.flatnonzero(columns["opens_event"]), len(readings))
    weight = columns["weight"] * factors[columns["station"], columns["window"]].astype(np.float32)
    return joint.Rows(
        offsets,
        joint.orthonormalise(offsets, columns["g"], weight).astype(np.float32),
        basis(columns["cosine"], columns["sine"]),
        stations[columns["station"]],
        columns["cell"].astype(np.int32),
        weight * (everything | ~columns["held_out"]),
        columns["value_s"],
        columns["seed"],
    )


def solve_jointly(
    readings: Chunks,
    *,
    terms: Array,
    heard: Array,
    prior_s: Array,
    sigma_s: float,
    factors: Array,
    everything: bool,
    guess: tuple[Array, Array] | None = None,
) -> Columns:
    """Station coefficients and the curves of both classes.

    Every station that is `heard` has all five unknowns, under the prior; `terms` counts those that will be published.
    `factors` scale the weights by station and window. With `everything`, held-out events join and errors are found.
    `guess` holds the `coefficients` and `cells_s` of an earlier solution.
    """
    stations, prior = np.maximum(np.cumsum(heard) - 1, 0).astype(np.int32), np.tile(prior_s, (heard.sum(), 1))
    rows = readings.derived(partial(_rows, everything=everything, stations=stations, factors=factors))
    cell_prior, guess = np.full(2 * DEGREES, _CELL_PRIOR_S / sigma_s), guess and (guess[0][heard], guess[1].ravel())
    solution = joint.solve(rows, prior / sigma_s, cell_prior, errors=everything, guess=guess)
    coefficients, (covariance, influence) = np.zeros((len(terms), TERMS)), np.zeros((2, len(terms), TERMS, TERMS))
    coefficients[heard], influence[heard] = solution.stations, solution.station_local
    covariance[heard] = sigma_s**2 * solution.station_covariance((terms[heard] > 0).astype(float))
    errors = []
    for cells in np.arange(2 * DEGREES).reshape(2, DEGREES):
        sampled = solution.cell_local[cells] < 0.25 * (_CELL_PRIOR_S / sigma_s) ** 2
        errors.append(
            np.where(sampled, sigma_s * np.sqrt(np.diag(solution.cell_covariance(cells, 1.0 * sampled))), np.nan)
        )
    return {
        "coefficients": coefficients,
        "covariance": covariance,
        "influence": influence,
        "cells_s": solution.cells.reshape(2, DEGREES),
        "cell_errors_s": np.array(errors),
        "converged": np.array(solution.converged),
    }


def centred_statics(coefficients: Array, terms: Array) -> Array:
    """Zero the coefficients that are not published, and the mean of the static terms that are."""
    out = coefficients * (np.arange(TERMS) < terms[:, None])
    out[terms > 0, 0] -= out[terms > 0, 0].mean() if terms.any() else 0.0
    return out


def merged_classes_s(cells_s: Array, weights: Array) -> Array:
    """The weighted mean of the two classes' curves, once their separate baselines agree."""
    overlap = np.nan_to_num(ratio(weights.prod(axis=0), weights.sum(axis=0)))
    offset = np.average(cells_s[1] - cells_s[0], weights=overlap) if overlap.any() else 0.0
    return ratio(weights[0] * cells_s[0] + weights[1] * (cells_s[1] - offset), weights.sum(axis=0))


def cell_statistics(sums: Array) -> tuple[Array, Array, Array, Array]:
    """Count, mean, standard deviation and standard error from sums of (1, w, w v, w v^2) along the last axis."""
    count, weight = sums[..., 0], sums[..., 1]
    mean = ratio(sums[..., 2], weight)
    squares = np.maximum(sums[..., 3] - weight * np.nan_to_num(mean) ** 2, 0)
    deviation = np.sqrt(ratio(squares * count, weight * (count - 1)))
    # A thin cell's own scatter may be small by chance, so its error leans on that of all cells.
    pooled = squares[..., TELESEISMIC_CELLS].sum(axis=-1, keepdims=True) / np.maximum(
        weight[..., TELESEISMIC_CELLS].sum(axis=-1, keepdims=True), 1
    )
    return count, mean, deviation, np.sqrt(ratio((squares + 10 * pooled) / (weight + 9), weight))


def baselined_curve_s(change_s: Array, error_s: Array) -> Array:
    """The smoothed curve term from the cells at 30-90 degrees, with zero mean there."""
    degree = np.arange(DEGREES)[TELESEISMIC_CELLS]
    degree = degree[np.isfinite(change_s[degree] + error_s[degree])]
    if len(degree) < 2:
        return np.zeros(181)
    error_s = np.maximum(error_s[degree], 1e-3)
    term = curve_term_s(degree, change_s[degree] - np.average(change_s[degree], weights=error_s**-2), error_s)
    reach = np.clip(np.minimum(np.arange(181) - 20, 100 - np.arange(181)) / 10, 0, 1)
    return term - term[TELESEISMIC_CELLS].mean() * reach


def curve_table(tables: Tables, sums: Array, blocks: Array, formal_errors_s: Array) -> pd.DataFrame:
    """The curves of each class from 1 to 100 degrees. The sums, block sums and formal errors are by class (I, II)."""
    sums, blocks = (np.concatenate([values, values.sum(axis=0, keepdims=True)]) for values in (sums, blocks))
    count, change, deviation, error = cell_statistics(sums)
    error = np.fmax(error, [shared_errors_s(*pair) for pair in zip(blocks, sums[..., 3], strict=True)])
    both = ratio(np.ones(DEGREES), np.sqrt(np.nansum(np.maximum(formal_errors_s, 1e-9) ** -2, axis=0)))
    error = np.fmax(error, np.concatenate([formal_errors_s, both[None]]))
    model_s = model_times(tables, FIRST_P, np.arange(float(DEGREES)), 0.0)[0]
    frames = []
    for at, name in enumerate(CLASSES):
        degree = np.flatnonzero((count[at, 1:101] >= MIN_CELL_READINGS) & np.isfinite(model_s[1:101])) + 1
        observed = model_s[degree] + change[at, degree]
        smoothed, slowness = piecewise_polynomials(degree, observed, 1 / (error[at, degree] ** 2 + 0.03**2))
        columns = {"count": count, "error_s": error, "sd_s": deviation}
        frames.append(
            pd.DataFrame({name: values[at, degree] for name, values in columns.items()}).assign(
                phase="P",
                event_class=name,
                distance_deg=degree,
                observed_s=observed,
                smoothed_s=smoothed,
                slowness_s_per_deg=slowness,
                model_s=model_s[degree],
            )
        )
    return pd.concat(frames, ignore_index=True)
