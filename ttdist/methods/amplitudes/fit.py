"""Joint maximum likelihood of source sizes, station terms, distance terms and sigma (Lilwall 1986)."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from ttdist.core.types import Array, Columns
from ttdist.jit.decorators import kernel
from ttdist.methods.amplitudes.likelihood import floor_effects, solve_sizes
from ttdist.methods.amplitudes.threshold_steps import Refiner
from ttdist.methods.amplitudes.thresholds import FALLBACK_DOUBT
from ttdist.methods.numerics import joint
from ttdist.methods.numerics.chunks import Chunks
from ttdist.methods.numerics.statistics import binned, rms

# `group` is the row of the thresholds that holds for the reading.
READING = np.dtype(
    [("event", "i4"), ("place", "i4"), ("group", "i4"), ("seed", "u4"), ("distance_deg", "f4"), ("value", "f4")]
)
_PIECEWISE_STEPS = 3
_MAX_STEPS = 40
_TOLERANCE = 1e-3
_LOW_START = 0.6
# Under thresholds that are too high the likelihood runs off to small sizes and a large sigma, so sigma is held
# to this many times the plain scatter.
_MAX_SIGMA_GROWTH = 1.5
# Standard errors of an estimated threshold, and of the error that all share, as found on simulated bulletins.
_THRESHOLD_ERROR, _COMMON_THRESHOLD_ERROR = 0.15, 0.12
# Wide priors, which only steady a term that one or two readings must give.
_STATION_PRIOR, _CELL_PRIOR = 0.4, 5.0


@dataclass(frozen=True)
class Terms:
    """All but the sizes. `cells` lie between `edges_deg`; `thresholds` is [group, (G, gamma)]."""

    stations: Array
    cells: Array
    edges_deg: Array
    thresholds: Array
    sigma: float
    floor: float


class _Evaluated(NamedTuple):
    """Readings with their events' offsets, their distance cells, and their likelihood's terms at the best sizes."""

    readings: Array
    offsets: Array
    cell: Array
    likelihood: Array


def _evaluate(readings: Array, terms: Terms) -> _Evaluated:
    offsets = joint.event_offsets(readings["event"])
    cell = np.searchsorted(terms.edges_deg[1:-1], readings["distance_deg"], "right")
    known = terms.stations.take(readings["place"]) + terms.cells.take(cell)
    threshold, gamma = terms.thresholds.T.take(readings["group"], axis=1)
    sigma = np.full(len(readings), terms.sigma)
    likelihood = solve_sizes(offsets, readings["value"].astype(float), known, sigma, threshold, gamma, terms.floor)[2]
    return _Evaluated(readings, offsets, cell, likelihood)


def _sums(chunk: _Evaluated, terms: Terms, unsure: Array) -> Columns:
    """For stations and cells: count, score, information, and the part of it that `unsure` thresholds take away.

    For thresholds: count, the scores of a shift, of G and of ln gamma, and their products.
    """
    sizes = {
        "stations": (len(terms.stations), 4),
        "cells": (len(terms.cells), 4),
        "groups": (len(terms.thresholds), 13),
    }
    sums = {name: np.zeros(shape) for name, shape in sizes.items()}
    given = np.array(terms.thresholds), float(terms.sigma), np.array(unsure)
    scatter = _add_sums(chunk.readings, chunk.cell, chunk.likelihood, *given, *sums.values())
    return sums | {"sigma": np.array([len(chunk.offsets) - 1, len(chunk.readings), *scatter])}


@kernel
def _add_sums(
    readings: Array,
    cell: Array,
    likelihood: Array,
    thresholds: Array,
    sigma: float,
    unsure: Array,
    stations: Array,
    cells: Array,
    groups: Array,
) -> tuple[float, float]:
    squares = weights = 0.0
    for row in range(len(readings)):
        reading, term = readings[row], likelihood[row]
        group, weight, gamma = reading["group"], term.weight, thresholds[reading["group"], 1]
        per_total = 1 / math.sqrt(sigma**2 + gamma**2)
        censored = unsure[group] * (1 / sigma**2 - term.information)
        pulls = (1.0, weight * term.score, weight * term.information, weight * censored)
        for k in range(4):
            stations[reading["place"], k] += pulls[k]
            cells[cell[row], k] += pulls[k]
        seen, tail = (reading["value"] - thresholds[group, 0]) / gamma, term.hazard * term.t * per_total**2
        scores = (
            term.score,
            term.hazard * per_total - term.seen_hazard / gamma,
            tail * gamma**2 - term.seen_hazard * seen,
        )
        groups[group, 0] += 1
        for i in range(3):
            groups[group, 1 + i] += weight * scores[i]
            for j in range(3):
                groups[group, 4 + 3 * i + j] += weight * scores[i] * scores[j]
        squares, weights = squares + weight * term.residual**2, weights + weight * (1 - tail * sigma**2)
    return squares, weights


def _fallback_pulls(chunk: _Evaluated, terms: Terms, fallback: Array) -> Columns:
    """What each station's score would lose if the `fallback` thresholds lay higher by their doubt."""
    readings, likelihood = chunk.readings, chunk.likelihood
    total = np.hypot(terms.sigma, terms.thresholds[readings["group"], 1])
    hazard = np.sqrt(2 / np.pi) / scipy.special.erfcx((FALLBACK_DOUBT / total - likelihood["t"]) / np.sqrt(2))
    pull = fallback[readings["group"]] * likelihood["weight"] * (hazard - likelihood["hazard"]) / total
    return {"pull": binned((readings["place"],), terms.stations.shape, pull)[:, 0]}


def _rows(chunk: _Evaluated, terms: Terms, free: tuple[bool, bool]) -> joint.Rows:
    """Newton's step as least squares, for the whole of each free term."""
    readings, offsets, cell, likelihood = chunk
    ones = np.ones((len(readings), 1), np.float32)
    weight = (likelihood["weight"] * likelihood["information"]).astype(np.float32)
    value = (
        likelihood["score"] / likelihood["information"]
        + free[0] * terms.stations[readings["place"]]
        + free[1] * terms.cells[cell]
    )
    g = joint.orthonormalise(offsets, ones, weight).astype(np.float32)
    place, seed = np.array(readings["place"]), np.array(readings["seed"])
    return joint.Rows(offsets, g, ones, place, cell.astype(np.int32), weight, value.astype(np.float32), seed)


def fit_terms(
    chunks: Chunks,
    *,
    start: dict,
    free_stations: bool,
    free_cells: bool,
    refine: Array,
    owners: Array,
    unsure: Array,
    fallback: Array,
    teleseismic: Array,
    min_readings: int,
) -> Columns:
    """Piecewise steps, then Newton's method.

    The terms of stations with `min_readings` sum to 0, as do the `teleseismic` cells.
    `start` holds the fields of Terms. Thresholds marked in `refine` are improved along the way;
    `owners` numbers their stations. The uncertainty of those marked in `unsure` goes into the errors, as does
    the bias that `fallback` ones may leave; its mean over the stations is the `baseline_error`.
    """
    first = Terms(**start)
    # A threshold can be raised from too low a start, but under too high a one good readings pass for gross errors.
    terms = replace(first, thresholds=first.thresholds - refine[:, None] * [_LOW_START, 0])
    tolerance = _TOLERANCE * (2 if refine.any() else 1)
    kept_share, error_growth = floor_effects(terms.floor)
    history, most, refiner = [], 0.6, Refiner(first.thresholds, refine, owners)
    for step in range(_MAX_STEPS):
        evaluated = chunks.derived(partial(_evaluate, terms=terms))
        sums = evaluated.total(_sums, terms, unsure)
        heard, filled = (sums[name][:, 0] > 0 for name in ("stations", "cells"))
        priors = _STATION_PRIOR * (heard & free_stations)[:, None], _CELL_PRIOR * (filled & free_cells)
        rows = evaluated.derived(partial(_rows, terms=terms, free=(free_stations, free_cells)))
        if step < _PIECEWISE_STEPS:
            moves = [sums[name][:, 1] / (sums[name][:, 2] + _STATION_PRIOR**-2) for name in ("stations", "cells")]
            stations, cells = terms.stations + moves[0] * (step > 0), terms.cells + moves[1] * (step != 1)
        else:
            guess = terms.stations, terms.cells
            solution = joint.solve(rows, *priors, errors=False, tolerance=1e-4, guess=guess)
            stations, cells = solution.stations[:, 0], solution.cells
        stations = terms.stations + free_stations * np.clip(stations - terms.stations, -0.5, 0.5)
        cells = terms.cells + free_cells * np.clip(cells - terms.cells, -1, 1)
        events, readings, squares, weights = sums["sigma"]
        # Fitted unknowns and the floor both take variance out of the residuals; a prior of 0.3 steadies a small set.
        informations = [sums[name][:, 2] * free for name, free in (("stations", free_stations), ("cells", free_cells))]
        unknowns = events + sum((known / (known + _STATION_PRIOR**-2)).sum() for known in informations)
        freedom = max(0.1, 1 - unknowns / readings)
        sigma = max(0.02, float(np.sqrt((squares / kept_share + 5 * 0.3**2) / (weights * freedom + 5))))
        if step == _PIECEWISE_STEPS:
            uncensored = replace(terms, thresholds=terms.thresholds - [100, 0])
            plain = chunks.derived(partial(_evaluate, terms=uncensored)).total(_sums, uncensored, unsure)["sigma"]
            most = _MAX_SIGMA_GROWTH * float(np.sqrt((plain[2] + 5 * 0.3**2) / (plain[3] * freedom + 5)))
        sigma = min(sigma, most)
        thresholds = refiner.step(terms.thresholds, sums["groups"]) if step >= _PIECEWISE_STEPS else terms.thresholds
        shifts = (stations - terms.stations)[heard], (cells - terms.cells)[filled]
        change = max(*(rms(shift - shift.mean()) for shift in shifts), abs(sigma - terms.sigma))
        change = max(change, rms((thresholds - terms.thresholds)[refine, 0]) / 3)
        history.append((change, sigma))
        terms = replace(terms, stations=stations, cells=cells, sigma=sigma, thresholds=thresholds)
        if step > _PIECEWISE_STEPS and change < tolerance:
            break
    solution, gauge = joint.solve(rows, *priors, errors=True, tolerance=1e-2), (filled & teleseismic).astype(float)
    counted = (sums["stations"][:, 0] >= min_readings).astype(float)
    # How far each term moves for a unit error in the thresholds.
    by_station, by_cell = (sums[name][:, 3] / (sums[name][:, 2] + _STATION_PRIOR**-2) for name in ("stations", "cells"))
    by_cell = _COMMON_THRESHOLD_ERROR * (by_cell - gauge @ by_cell / max(gauge.sum(), 1))
    station_errors = error_growth * np.sqrt(solution.station_covariance(counted)[:, 0, 0])
    bias = evaluated.total(_fallback_pulls, terms, fallback)["pull"] / (sums["stations"][:, 2] + _STATION_PRIOR**-2)
    common_bias = counted @ bias / max(counted.sum(), 1)
    return {
        "baseline_error": np.array(common_bias),
        "stations": terms.stations - free_stations * heard * (counted @ terms.stations) / max(counted.sum(), 1),
        "station_errors": np.hypot(np.hypot(station_errors, _THRESHOLD_ERROR * by_station), bias - common_bias),
        "station_counts": sums["stations"][:, 0],
        "cells": terms.cells - gauge @ terms.cells / max(gauge.sum(), 1),
        "cell_covariance": error_growth**2 * solution.cell_covariance(np.arange(len(gauge)), gauge)
        + np.outer(by_cell, by_cell),
        "capped": np.array(terms.sigma >= most),
        "cell_counts": sums["cells"][:, 0],
        "thresholds": terms.thresholds,
        "sigma": np.array(terms.sigma),
        "history": np.array(history),
        "tolerance": np.array(tolerance),
    }
