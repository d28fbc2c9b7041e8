"""One pass of the joint solution over its readings: A' W (I - g g' W) d, for several data d.

A holds the stations' and cells' slopes and W the weights. A vector has the stations' unknowns, then the cells'.
"""

import math
from typing import NamedTuple

import numpy as np

from ttdist.core.types import Array
from ttdist.jit.decorators import inline, kernel, unsigned
from ttdist.jit.lanes import LANES, lanes, load, store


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


def right_sides(rows: Rows, stations: int, cells: int, probes: int) -> Array:
    """[1 + probe, unknown]: for the values, and for random noise of variance 1 / weight."""
    out = np.zeros((1 + probes, stations * rows.phi.shape[1] + cells))
    nothing = np.zeros((0, LANES))
    _project_one(rows, stations, out[0, :0], *_room(rows, ()), out[0])
    for first in range(0, probes, LANES):
        block = np.zeros((out.shape[1], LANES))
        _project_lanes(rows, stations, nothing, first, *_room(rows, (LANES,)), block)
        out[1 + first : 1 + first + LANES] = block.T
    return out


def reduced_product(rows: Rows, stations: int, vectors: Array) -> Array:
    """For d = A x, with each row of `vectors` as x."""
    out = np.zeros(vectors.shape)
    for first in range(0, len(vectors), LANES):
        if len(some := vectors[first : first + LANES]) == 1:
            _project_one(rows, stations, np.array(some[0]), *_room(rows, ()), out[first])
            continue
        x, block = np.zeros((2, vectors.shape[1], LANES))
        x[:, : len(some)] = some.T
        _project_lanes(rows, stations, x, 0, *_room(rows, (LANES,)), block)
        out[first : first + LANES] = block.T[: len(some)]
    return out


def _room(rows: Rows, width: tuple[int, ...]) -> tuple[Array, Array]:
    """For one event's data, and their overlaps with its columns of `g`."""
    return np.zeros((np.diff(rows.offsets).max(initial=0), *width)), np.zeros((rows.g.shape[1], *width))


@kernel
def _project_one(rows: Rows, stations: int, x: Array, d: Array, overlap: Array, out: Array) -> None:
    """d is A x, or the values if `x` is empty."""
    # With constants in place of the sizes, the compiler unrolls the loops over them.
    if rows.phi.shape[1] == 5 and rows.g.shape[1] == 3:
        _add_one(rows, stations, 5, 3, x, d, overlap, out)
    else:
        _add_one(rows, stations, rows.phi.shape[1], rows.g.shape[1], x, d, overlap, out)


@inline
def _add_one(
    rows: Rows, stations: int, terms: int, unknowns: int, x: Array, d: Array, overlap: Array, out: Array
) -> None:
    for event in range(len(rows.offsets) - 1):
        first, stop = unsigned(rows.offsets[event]), unsigned(rows.offsets[event + 1])
        for k in range(unknowns):
            overlap[k] = 0.0
        for row in range(first, stop):
            datum = np.float64(rows.value[row])
            if len(x):
                datum = x[unsigned(stations * terms + rows.cell[row])]
                for j in range(terms):
                    datum += rows.phi[row, j] * x[unsigned(rows.station[row] * terms + j)]
            d[unsigned(row - first)] = datum
            for k in range(unknowns):
                overlap[k] += rows.weight[row] * datum * rows.g[row, k]
        for row in range(first, stop):
            datum = d[unsigned(row - first)]
            for k in range(unknowns):
                datum -= rows.g[row, k] * overlap[k]
            datum *= rows.weight[row]
            out[unsigned(stations * terms + rows.cell[row])] += datum
            for j in range(terms):
                out[unsigned(rows.station[row] * terms + j)] += rows.phi[row, j] * datum


@kernel
def _project_lanes(rows: Rows, stations: int, x: Array, first_probe: int, d: Array, overlap: Array, out: Array) -> None:
    """The same for a vector in each lane. If `x` is empty, d is noise, whose signs are bits of the rows' seeds."""
    terms = rows.phi.shape[1]
    for event in range(len(rows.offsets) - 1):
        first, stop = unsigned(rows.offsets[event]), unsigned(rows.offsets[event + 1])
        for k in range(len(overlap)):
            store(overlap, k, lanes((0.0,)))
        for row in range(first, stop):
            if len(x):
                data = load(x, stations * terms + rows.cell[row])
                for j in range(terms):
                    data = data + np.float64(rows.phi[row, j]) * load(x, rows.station[row] * terms + j)
            else:
                size = 1 / math.sqrt(max(rows.weight[row], 1e-12))
                for k in range(LANES):
                    d[row - first, k] = size * (2 * (np.int64(rows.seed[row]) >> first_probe + k & 1) - 1)
                data = load(d, np.int64(row - first))
            store(d, np.int64(row - first), data)
            for k in range(len(overlap)):
                store(overlap, k, load(overlap, k) + np.float64(rows.weight[row]) * rows.g[row, k] * data)
        for row in range(first, stop):
            data = load(d, np.int64(row - first))
            cell = stations * terms + rows.cell[row]
            for k in range(len(overlap)):
                data = data + -np.float64(rows.g[row, k]) * load(overlap, k)
            data = np.float64(rows.weight[row]) * data
            store(out, cell, load(out, cell) + data)
            for j in range(terms):
                term = rows.station[row] * terms + j
                store(out, term, load(out, term) + np.float64(rows.phi[row, j]) * data)
