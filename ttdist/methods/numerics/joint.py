"""Least squares for event, station and distance terms together, at any size.

Each reading is modelled as g . (its event's unknowns) + phi . (its station's) + (its distance cell's). An event's
unknowns are projected out inside the chunk that holds it. The reduced system is solved by conjugate gradients
without ever being formed, so a step costs one pass over the readings.
"""

import math
from typing import NamedTuple

import numpy as np

from ttdist.core.types import Array, Columns
from ttdist.jit.decorators import kernel
from ttdist.methods.numerics.chunks import Chunks
from ttdist.methods.numerics.joint_products import Rows as Rows
from ttdist.methods.numerics.joint_products import reduced_product, right_sides

PROBES = 32
_PROBE_TOLERANCE = 1e-3
_MAX_STEPS = 600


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
def _diagonal(rows: Rows, stations: int, cells: int) -> tuple[Array, Array]:
    """The reduced matrix's block for each station, and its diagonal for the cells."""
    terms = rows.phi.shape[1]
    blocks = np.zeros((stations, terms, terms))
    diagonal = np.zeros(cells)
    overlap = np.zeros((cells, rows.g.shape[1]))
    for event in range(len(rows.offsets) - 1):
        for row in range(rows.offsets[event], rows.offsets[event + 1]):
            weight = np.float64(rows.weight[row])
            leverage = 0.0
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


@kernel
def _times_blocks(blocks: Array, diagonal: Array, vectors: Array) -> Array:
    out = np.empty_like(vectors)
    terms = blocks.shape[1]
    for at in range(len(vectors)):
        for station in range(len(blocks)):
            for i in range(terms):
                total = 0.0
                for j in range(terms):
                    total += blocks[station, i, j] * vectors[at, station * terms + j]
                out[at, station * terms + i] = total
        for cell in range(len(diagonal)):
            out[at, len(blocks) * terms + cell] = diagonal[cell] * vectors[at, len(blocks) * terms + cell]
    return out


def _start(rows: Rows, shape: tuple[int, int, int], probes: int) -> Columns:
    stations, _, cells = shape
    blocks, diagonal = _diagonal(rows, stations, cells)
    return {"right": right_sides(rows, stations, cells, probes), "blocks": blocks, "diagonal": diagonal}


def _product(rows: Rows, stations: int, vectors: Array) -> Columns:
    return {"product": reduced_product(rows, stations, vectors)}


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
    stations, terms = station_prior.shape
    probes = PROBES * errors
    size = stations * terms
    prior = np.concatenate([station_prior.ravel(), cell_prior])
    live = prior > 0
    precision = np.where(live, 1 / np.where(live, prior, 1) ** 2, 0.0)
    start = rows.total(_start, (stations, terms, len(cell_prior)), probes)
    # From here on a vector is a row, so that those which have converged are cheap to leave out.
    right = start["right"] * live
    right[1:, live] += np.random.default_rng(0).choice([-1.0, 1.0], (live.sum(), probes)).T / prior[live]
    active = live[:size].reshape(stations, terms)
    both = active[:, :, None] & active[:, None, :]
    blocks = start["blocks"] + precision[:size].reshape(stations, terms, 1) * np.eye(terms)
    station_local = np.linalg.inv(np.where(both, blocks, np.eye(terms))) * both
    cell_local = live[size:] / np.maximum(start["diagonal"] + precision[size:], 1e-300)

    def precondition(vectors: Array) -> Array:
        return _times_blocks(station_local, cell_local, vectors)

    def times(vectors: Array) -> Array:
        return precision * vectors + live * rows.total(_product, stations, vectors)["product"]

    def dot(one: Array, other: Array) -> Array:
        return np.einsum("ij,ij->i", one, other)[:, None]

    x = np.zeros_like(right)
    left = right.copy()
    # Samples of the error need less precision than the solution.
    goal = dot(right, precondition(right)) * np.array([[tolerance], *[[_PROBE_TOLERANCE]] * probes]) ** 2
    if guess is not None and goal[0] > 0:
        x[0, live] = np.concatenate([guess[0].ravel(), guess[1]])[live]
        left[:1] -= times(x[:1])
    direction = precondition(left)
    norm = dot(left, direction)
    for _ in range(_MAX_STEPS):
        going = np.flatnonzero(norm > goal)
        if not len(going):
            break
        way = direction[going]
        product = times(way)
        length = norm[going] / dot(way, product)
        x[going] += length * way
        left[going] = rest = left[going] - length * product
        steepest = precondition(rest)
        before = norm[going]
        norm[going] = dot(rest, steepest)
        direction[going] = steepest + norm[going] / before * way
    draws = (x - precondition(right))[1:].T
    return Solution(
        x[0, :size].reshape(stations, terms),
        x[0, size:],
        draws[:size].reshape(stations, terms, probes),
        draws[size:],
        station_local,
        cell_local,
        bool((norm <= goal).all()),
    )
