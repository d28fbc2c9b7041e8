"""Starting the joint solver from a guess."""

import numpy as np
import pytest

from ttdist.methods.numerics import joint
from ttdist.methods.numerics.chunks import OneChunk
from ttdist.methods.time_terms.station_terms import basis

EVENTS, STATIONS, CELLS, EACH = 60, 20, 6, 14


class Counted:
    def __init__(self, rows):
        self.chunk, self.passes = OneChunk(rows), 0

    def total(self, *call):
        self.passes += 1
        return self.chunk.total(*call)


def solved(guess=None, size=1.0):
    rng, count = np.random.default_rng(0), EVENTS * EACH
    station = np.concatenate([rng.permutation(STATIONS)[:EACH] for _ in range(EVENTS)]).astype(np.int32)
    cell, angle = rng.integers(0, CELLS, count, np.int32), rng.uniform(0, 2 * np.pi, count)
    weight, offsets = rng.uniform(0.3, 1, count), np.arange(EVENTS + 1) * EACH
    g = joint.orthonormalise(offsets, np.column_stack([np.ones(count), rng.normal(size=(count, 2))]), weight)
    value, seed = size * rng.normal(size=count), rng.integers(0, 2**32, count, np.uint32)
    rows = Counted(joint.Rows(offsets, g, basis(np.cos(angle), np.sin(angle)), station, cell, weight, value, seed))
    prior = np.where(np.arange(5) < rng.choice([1, 3, 5], STATIONS)[:, None], 2.0, 0)
    return joint.solve(rows, prior, np.full(CELLS, 3.0), errors=True, tolerance=1e-10, guess=guess), rows.passes


@pytest.mark.parametrize("size", [1.0, 0.0])
def test_a_wrong_guess_changes_neither_the_solution_nor_its_errors(size):
    cold, warm = solved(size=size)[0], solved((np.full((STATIONS, 5), 3.0), np.arange(CELLS) - 9.0), size)[0]
    assert warm.converged
    for name in ("stations", "cells", "station_draws", "cell_draws"):
        np.testing.assert_allclose(getattr(warm, name), getattr(cold, name), atol=1e-6)


def test_a_good_guess_spares_passes():
    cold, passes = solved()
    assert solved((cold.stations, cold.cells))[1] < passes
