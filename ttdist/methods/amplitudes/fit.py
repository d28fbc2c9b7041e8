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
# The most that a term may move in one step.
_MAX_STATION_MOVE = 0.5
_MAX_CELL_MOVE = 1.0
# A prior that counts as a few readings steadies the sigma of a small set.
_PRIOR_SIGMA = 0.3
_PRIOR_READINGS = 5
_MIN_SIGMA = 0.02
# The limit on sigma until the plain scatter is known.
_FIRST_MAX_SIGMA = 0.6
# The columns of the sums for stations and for cells.
_COUNT, _SCORE, _INFORMATION, _CENSORED = range(4)


@dataclass(frozen=True)
class Terms:
    """All but the sizes. `cells` lie between `edges_deg`; `thresholds` is [group, (G, gamma)]."""

    stations: Array
    cells: Array
    edges_deg: Array
    thresholds: Array
    sigma: float
    floor: float


class _Free(NamedTuple):
    """Which terms a fit may change."""

    stations: bool
    cells: bool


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


def _rows(chunk: _Evaluated, terms: Terms, free: _Free) -> joint.Rows:
    """Newton's step as least squares, for the whole of each free term."""
    readings, offsets, cell, likelihood = chunk
    ones = np.ones((len(readings), 1), np.float32)
    weight = (likelihood["weight"] * likelihood["information"]).astype(np.float32)
    value = (
        likelihood["score"] / likelihood["information"]
        + free.stations * terms.stations[readings["place"]]
        + free.cells * terms.cells[cell]
    )
    g = joint.orthonormalise(offsets, ones, weight).astype(np.float32)
    place, seed = np.array(readings["place"]), np.array(readings["seed"])
    return joint.Rows(offsets, g, ones, place, cell.astype(np.int32), weight, value.astype(np.float32), seed)


def _steadied(sums: Array, column: int) -> Array:
    """A column of the sums for stations or cells, over their information and that of a prior."""
    return sums[:, column] / (sums[:, _INFORMATION] + _STATION_PRIOR**-2)


def _mean(values: Array, counted: Array) -> float:
    """Over the rows where `counted` is 1; 0 if there is none."""
    return counted @ values / max(counted.sum(), 1)


def _piecewise(terms: Terms, sums: Columns, step: int) -> tuple[Array, Array]:
    """Station and distance terms, each moved as if the rest were right: the cells, then the stations, then both."""
    stations = terms.stations + _steadied(sums["stations"], _SCORE) * (step > 0)
    cells = terms.cells + _steadied(sums["cells"], _SCORE) * (step != 1)
    return stations, cells


def _freedom(sums: Columns, free: _Free) -> float:
    """The share of the readings' variance that the fitted unknowns leave in the residuals."""
    events, readings, _, _ = sums["sigma"]
    stations = free.stations * _steadied(sums["stations"], _INFORMATION).sum()
    cells = free.cells * _steadied(sums["cells"], _INFORMATION).sum()
    return max(0.1, 1 - (events + (stations + cells)) / readings)


def _sigma(sums: Columns, freedom: float, kept_share: float = 1.0) -> float:
    """The spread of one reading. `kept_share` is the share of the variance that the floor leaves in the residuals."""
    _, _, squares, weights = sums["sigma"]
    prior_squares = _PRIOR_READINGS * _PRIOR_SIGMA**2
    return float(np.sqrt((squares / kept_share + prior_squares) / (weights * freedom + _PRIOR_READINGS)))


def _plain_sigma(chunks: Chunks, terms: Terms, unsure: Array, freedom: float) -> float:
    """Sigma with no allowance for thresholds."""
    uncensored = replace(terms, thresholds=terms.thresholds - [100, 0])
    return _sigma(chunks.derived(partial(_evaluate, terms=uncensored)).total(_sums, uncensored, unsure), freedom)


def _change(old: Terms, new: Terms, heard: Array, filled: Array, refine: Array) -> float:
    """The size of a step. A shift of all stations or of all cells does not count, as the sizes take it up."""
    stations = (new.stations - old.stations)[heard]
    cells = (new.cells - old.cells)[filled]
    thresholds = (new.thresholds - old.thresholds)[refine, 0]
    return max(
        rms(stations - stations.mean()), rms(cells - cells.mean()), abs(new.sigma - old.sigma), rms(thresholds) / 3
    )


def _station_results(
    terms: Terms, sums: Array, solution: joint.Solution, fallback_pull: Array, *, free: bool, min_readings: int
) -> Columns:
    """The errors join those from the noise, from the thresholds' own errors, and from the bias of fallbacks."""
    counts = sums[:, _COUNT]
    counted = (counts >= min_readings).astype(float)
    _, error_growth = floor_effects(terms.floor)
    by_noise = error_growth * np.sqrt(solution.station_covariance(counted)[:, 0, 0])
    by_thresholds = _THRESHOLD_ERROR * _steadied(sums, _CENSORED)
    bias = fallback_pull / (sums[:, _INFORMATION] + _STATION_PRIOR**-2)
    common_bias = _mean(bias, counted)
    centred = free & (counts > 0)
    return {
        "stations": terms.stations - centred * _mean(terms.stations, counted),
        "station_errors": np.hypot(np.hypot(by_noise, by_thresholds), bias - common_bias),
        "station_counts": counts,
        "baseline_error": np.array(common_bias),
    }


def _cell_results(terms: Terms, sums: Array, solution: joint.Solution, teleseismic: Array) -> Columns:
    """The covariance joins those from the noise and from an error that all thresholds share."""
    counts = sums[:, _COUNT]
    gauge = ((counts > 0) & teleseismic).astype(float)
    _, error_growth = floor_effects(terms.floor)
    by_noise = error_growth**2 * solution.cell_covariance(np.arange(len(gauge)), gauge)
    # How far each term moves for a unit error in the thresholds.
    moves = _steadied(sums, _CENSORED)
    by_thresholds = _COMMON_THRESHOLD_ERROR * (moves - _mean(moves, gauge))
    return {
        "cells": terms.cells - _mean(terms.cells, gauge),
        "cell_covariance": by_noise + np.outer(by_thresholds, by_thresholds),
        "cell_counts": counts,
    }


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
    kept_share, _ = floor_effects(terms.floor)
    free = _Free(stations=free_stations, cells=free_cells)
    refiner = Refiner(first.thresholds, refine, owners)
    max_sigma = _FIRST_MAX_SIGMA
    history = []
    for step in range(_MAX_STEPS):
        evaluated = chunks.derived(partial(_evaluate, terms=terms))
        sums = evaluated.total(_sums, terms, unsure)
        heard = sums["stations"][:, _COUNT] > 0
        filled = sums["cells"][:, _COUNT] > 0
        priors = _STATION_PRIOR * (heard & free.stations)[:, None], _CELL_PRIOR * (filled & free.cells)
        rows = evaluated.derived(partial(_rows, terms=terms, free=free))
        if step < _PIECEWISE_STEPS:
            stations, cells = _piecewise(terms, sums, step)
            thresholds = terms.thresholds
        else:
            solution = joint.solve(rows, *priors, errors=False, tolerance=1e-4, guess=(terms.stations, terms.cells))
            stations = solution.stations[:, 0]
            cells = solution.cells
            thresholds = refiner.step(terms.thresholds, sums["groups"])
        freedom = _freedom(sums, free)
        if step == _PIECEWISE_STEPS:
            max_sigma = _MAX_SIGMA_GROWTH * _plain_sigma(chunks, terms, unsure, freedom)
        station_moves = np.clip(stations - terms.stations, -_MAX_STATION_MOVE, _MAX_STATION_MOVE)
        cell_moves = np.clip(cells - terms.cells, -_MAX_CELL_MOVE, _MAX_CELL_MOVE)
        stepped = replace(
            terms,
            stations=terms.stations + free.stations * station_moves,
            cells=terms.cells + free.cells * cell_moves,
            sigma=min(max(_MIN_SIGMA, _sigma(sums, freedom, kept_share)), max_sigma),
            thresholds=thresholds,
        )
        change = _change(terms, stepped, heard, filled, refine)
        terms = stepped
        history.append((change, terms.sigma))
        if step > _PIECEWISE_STEPS and change < tolerance:
            break
    solution = joint.solve(rows, *priors, errors=True, tolerance=1e-2)
    pull = evaluated.total(_fallback_pulls, terms, fallback)["pull"]
    return {
        **_station_results(terms, sums["stations"], solution, pull, free=free.stations, min_readings=min_readings),
        **_cell_results(terms, sums["cells"], solution, teleseismic),
        "thresholds": terms.thresholds,
        "sigma": np.array(terms.sigma),
        "capped": np.array(terms.sigma >= max_sigma),
        "history": np.array(history),
        "tolerance": np.array(tolerance),
    }
