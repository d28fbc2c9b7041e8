"""Least squares for event, station and distance terms together, at any size.

Each reading is modelled as g . (its event's unknowns) + phi . (its station's) + (its distance cell's). An event's
unknowns are projected out inside the chunk that holds it. The reduced system is solved by conjugate gradients
without ever being formed, so a step costs one pass over the readings.
"""

import math
from typing import NamedTuple

import numpy as np

from ttdist._jit import inline, kernel
from ttdist._types import Array, Columns
from ttdist.methods.chunks import Chunks

PROBES = 32
_MAX_STEPS = 600


class Rows(NamedTuple):
    """Readings ragged by event, one at a station. Within an event the columns of `g` are orthonormal under `weight`."""

    offsets: Array
    g: Array
    phi: Array
    station: Array
    cell: Array
    weight: Array
    value: Array
    seed: Array


class Solution(NamedTuple):
    """`draws` are samples of the error, [unknown, probe], less each block's own independent part, `local`."""

    stations: Array
    cells: Array
    station_draws: Array
    cell_draws: Array
    station_local: Array
    cell_local: Array
    converged: bool

    def station_covariance(self, gauge: Array) -> Array:
        """[station, m, m] for unit-variance weights, with the first terms' mean under `gauge` held at 0."""
        draws = self.station_draws.copy()
        draws[:, 0] -= gauge @ draws[:, 0] / max(gauge.sum(), 1)
        return self.station_local + np.einsum("sip,sjp->sij", draws, draws) / max(draws.shape[-1], 1)

    def cell_covariance(self, cells: Array, gauge: Array) -> Array:
        """Among some cells, with their mean under `gauge` held at 0."""
        centre = np.eye(len(gauge)) - gauge / max(gauge.sum(), 1)
        draws = centre @ self.cell_draws[cells]
        return centre * self.cell_local[cells] @ centre.T + draws @ draws.T / max(draws.shape[-1], 1)


def event_offsets(event: Array) -> Array:
    """Where each run of equal values starts, and the last ends."""
    return np.flatnonzero(np.concatenate([[True], event[1:] != event[:-1], [len(event) > 0]])).astype(np.int64)


@kernel
def orthonormalise(offsets: Array, g: Array, weight: Array) -> Array:
    """Gram-Schmidt within each event. A column that the others explain becomes 0."""
    out = g.astype(np.float64)
    for event in range(len(offsets) - 1):
        first, stop = offsets[event], offsets[event + 1]
        for k in range(g.shape[1]):
            size = 0.0
            for row in range(first, stop):
                size += weight[row] * out[row, k] ** 2
            for j in range(k + 1):
                overlap = 0.0
                for row in range(first, stop):
                    overlap += weight[row] * out[row, k] * out[row, j]
                for row in range(first, stop):
                    if j < k:
                        out[row, k] -= overlap * out[row, j]
                    else:
                        out[row, k] = out[row, k] / math.sqrt(overlap) if overlap > 1e-10 * size else 0.0
    return out


@kernel
def _project(rows: Rows, x: Array, stations: int, from_values: bool) -> Array:
    """A' W (I - g g' W) d, for d = A x, or for the values and random noise of variance 1 / weight."""
    columns, out, most = x.shape[1], np.zeros(x.shape), 0
    for event in range(len(rows.offsets) - 1):
        most = max(most, rows.offsets[event + 1] - rows.offsets[event])
    d, overlap = np.empty((most, columns)), np.empty((rows.g.shape[1], columns))
    # With a constant in place of the variable, the compiler drops the loops over one column.
    if columns == 1 and not from_values:
        _add_projection(rows, x, stations, False, 1, d, overlap, out)
    else:
        _add_projection(rows, x, stations, from_values, columns, d, overlap, out)
    return out


@inline
def _add_projection(
    rows: Rows, x: Array, stations: int, from_values: bool, columns: int, d: Array, overlap: Array, out: Array
) -> None:
    terms = rows.phi.shape[1]
    for event in range(len(rows.offsets) - 1):
        first, stop = rows.offsets[event], rows.offsets[event + 1]
        for k in range(rows.g.shape[1]):
            for c in range(columns):
                overlap[k, c] = 0.0
        for row in range(first, stop):
            at, first_term, cell = row - first, rows.station[row] * terms, stations * terms + rows.cell[row]
            if from_values:
                d[at, 0] = rows.value[row]
                for c in range(1, columns):
                    sign = 1.0 if rows.seed[row] >> np.uint32(c - 1) & np.uint32(1) else -1.0
                    d[at, c] = sign / math.sqrt(max(rows.weight[row], 1e-12))
            else:
                for c in range(columns):
                    d[at, c] = x[cell, c]
                for j in range(terms):
                    factor = np.float64(rows.phi[row, j])
                    for c in range(columns):
                        d[at, c] += factor * x[first_term + j, c]
            for k in range(rows.g.shape[1]):
                factor = np.float64(rows.weight[row]) * rows.g[row, k]
                for c in range(columns):
                    overlap[k, c] += factor * d[at, c]
        for row in range(first, stop):
            at, first_term, cell = row - first, rows.station[row] * terms, stations * terms + rows.cell[row]
            for k in range(rows.g.shape[1]):
                factor = np.float64(rows.g[row, k])
                for c in range(columns):
                    d[at, c] -= factor * overlap[k, c]
            weight = np.float64(rows.weight[row])
            for c in range(columns):
                out[cell, c] += weight * d[at, c]
            for j in range(terms):
                factor = weight * rows.phi[row, j]
                for c in range(columns):
                    out[first_term + j, c] += factor * d[at, c]


@kernel
def _diagonal(rows: Rows, stations: int, cells: int) -> tuple[Array, Array]:
    """The reduced matrix's block for each station, and its diagonal for the cells."""
    terms = rows.phi.shape[1]
    blocks, diagonal, overlap = np.zeros((stations, terms, terms)), np.zeros(cells), np.zeros((cells, rows.g.shape[1]))
    for event in range(len(rows.offsets) - 1):
        for row in range(rows.offsets[event], rows.offsets[event + 1]):
            weight, leverage = np.float64(rows.weight[row]), 0.0
            for k in range(rows.g.shape[1]):
                leverage += weight * rows.g[row, k] ** 2
                overlap[rows.cell[row], k] += weight * rows.g[row, k]
            diagonal[rows.cell[row]] += weight
            for i in range(terms):
                for j in range(terms):
                    blocks[rows.station[row], i, j] += (
                        weight * max(0.0, 1 - leverage) * rows.phi[row, i] * rows.phi[row, j]
                    )
        for row in range(rows.offsets[event], rows.offsets[event + 1]):
            for k in range(rows.g.shape[1]):
                diagonal[rows.cell[row]] -= overlap[rows.cell[row], k] ** 2
                overlap[rows.cell[row], k] = 0.0
    return blocks, np.maximum(diagonal, 0.0)


def _start(rows: Rows, shape: tuple[int, int, int], columns: int) -> Columns:
    stations, terms, cells = shape
    blocks, diagonal = _diagonal(rows, stations, cells)
    right = _project(rows, np.empty((stations * terms + cells, columns)), stations, True)
    return {"right": right, "blocks": blocks, "diagonal": diagonal}


def _product(rows: Rows, stations: int, live: Array, packed: Array) -> Columns:
    x = np.zeros((len(live), packed.shape[1]))
    x[live] = packed
    return {"product": _project(rows, x, stations, False)[live]}


def solve(
    rows: Chunks,
    station_prior: Array,
    cell_prior: Array,
    *,
    errors: bool,
    tolerance: float = 1e-5,
    guess: tuple[Array, Array] | None = None,
) -> Solution:
    """Minimise the weighted squares plus (unknown / prior)^2. An unknown whose prior is 0 stays 0.

    The priors also settle the null directions, a constant traded between events, stations and cells. With `errors`,
    random right-hand sides are solved beside the data; the solutions are samples of the error (Papandreou and Yuille
    2010), from which each block's own part is taken exactly.

    A `guess` of the stations' and cells' unknowns spares steps. The precision that is asked for stays the same.
    """
    (stations, terms), probes = station_prior.shape, PROBES * errors
    size = stations * terms
    prior = np.concatenate([station_prior.ravel(), cell_prior])
    live = prior > 0
    precision = np.where(live, 1 / np.where(live, prior, 1) ** 2, 0.0)
    start = rows.total(_start, (stations, terms, len(cell_prior)), 1 + probes)
    right = start["right"] * live[:, None]
    right[live, 1:] += np.random.default_rng(0).choice([-1.0, 1.0], (live.sum(), probes)) / prior[live, None]
    active = live[:size].reshape(stations, terms)
    both = active[:, :, None] & active[:, None, :]
    blocks = start["blocks"] + precision[:size].reshape(stations, terms, 1) * np.eye(terms)
    station_local = np.linalg.inv(np.where(both, blocks, np.eye(terms))) * both
    cell_local = live[size:] / np.maximum(start["diagonal"] + precision[size:], 1e-300)

    def precondition(vectors: Array) -> Array:
        by_station = station_local @ vectors[:size].reshape(stations, terms, -1)
        return np.concatenate([by_station.reshape(size, -1), cell_local[:, None] * vectors[size:]])

    def times(vectors: Array) -> Array:
        product = precision[:, None] * vectors
        product[live] += rows.total(_product, stations, live, vectors[live])["product"]
        return product

    x, left = np.zeros_like(right), right.copy()
    # Samples of the error need less precision than the solution.
    goal = (right * precondition(right)).sum(axis=0) * np.array([tolerance, *[1e-3] * probes]) ** 2
    if guess is not None and goal[0] > 0:
        x[live, 0] = np.concatenate([guess[0].ravel(), guess[1]])[live]
        left[:, :1] -= times(x[:, :1])
    direction = precondition(left)
    norm = (left * direction).sum(axis=0)
    for _ in range(_MAX_STEPS):
        going = np.flatnonzero(norm > goal)
        if not len(going):
            break
        way = direction[:, going]
        product = times(way)
        length = norm[going] / (way * product).sum(axis=0)
        x[:, going] += length * way
        left[:, going] -= length * product
        steepest = precondition(left[:, going])
        norm, before = norm.copy(), norm[going]
        norm[going] = (left[:, going] * steepest).sum(axis=0)
        direction[:, going] = steepest + norm[going] / before * way
    draws = (x - precondition(right))[:, 1:]
    return Solution(
        x[:size, 0].reshape(stations, terms),
        x[size:, 0],
        draws[:size].reshape(stations, terms, probes),
        draws[size:],
        station_local,
        cell_local,
        bool((norm <= goal).all()),
    )
