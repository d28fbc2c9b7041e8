import math

import numpy as np
import pytest
from scipy.special import log_ndtr
from scipy.stats import norm

import ttdist
from ttdist.earth.constants import KM_PER_DEG
from ttdist.jit.decorators import kernel, leaf
from ttdist.jit.lanes import lane, lanes, load, store
from ttdist.methods.amplitudes.likelihood import _tail
from ttdist.methods.locator.locate import _locate_all
from ttdist.methods.locator.precompile import compile_locator
from ttdist.methods.locator.records import STATE
from ttdist.methods.locator.solve import move
from ttdist.methods.time_terms.clock_faults import _best_cuts


@leaf
def _mix(rows):
    store(rows, 2, (2.0 * load(rows, 0) + lanes((1.0, 2.0))) / load(rows, 1) + 0.5)
    return lane(load(rows, 2), 1)


def test_lanes_agree_with_numpy_and_only_the_kernel_becomes_machine_code():
    rows = np.random.default_rng(0).uniform(1, 2, (3, 8))
    expected = (2 * rows[0] + [1, 2, 0, 0, 0, 0, 0, 0]) / rows[1] + 0.5
    _mix.compile("float64(float64[:, ::1])")
    compiled = _mix.overloads[_mix.signatures[0]]
    assert not compiled.target_context.codegen()._engine.is_symbol_defined(compiled.fndesc.mangled_name)
    assert kernel(lambda values: _mix(values))(rows) == pytest.approx(expected[1])
    np.testing.assert_allclose(rows[2], expected, rtol=1e-15)


def test_python_can_call_a_leaf():
    rows = np.ones((3, 8))
    assert _mix(rows) == 4.5 and rows[2].tolist() == [3.5, 4.5, *[2.5] * 6]
    state = np.zeros(1, STATE)
    state["x"] = 1.0
    move(state[0], time_s=2.0, north_km=0.0, east_km=KM_PER_DEG, depth_km=5.0)
    assert (state["time_s"], state["depth_km"]) == (2.0, 5.0)
    assert state["y"][0] == pytest.approx(math.sin(math.radians(1)))


def test_python_reckons_with_narrow_numbers_as_numba_does():
    shifted = leaf(lambda codes, values: (codes[0] << 12, values[0] + 1e-9))
    narrow = np.array([100], np.int8), np.ones(1, np.float32)
    assert shifted(*narrow) == kernel(lambda codes, values: shifted(codes, values))(*narrow) == (409600, 1 + 1e-9)


def test_the_normal_tail_is_scipys():
    tail, t = kernel(lambda value: _tail(value)), np.random.default_rng(0).uniform(-60, 40, 2000)
    expected = np.stack([log_ndtr(t), np.exp(norm.logpdf(t) - log_ndtr(t))], axis=1)
    np.testing.assert_allclose([tail(value) for value in t], expected, atol=1e-8, rtol=0)


def test_compiling_ahead_makes_the_locator_that_real_events_need(tmp_path):
    ttdist.simulate(tmp_path / "s", events=3)
    ttdist.run("relocate", tmp_path / "s", tmp_path / "r")
    before = list(_locate_all.signatures)
    compile_locator()
    assert _locate_all.signatures == before


def test_skipping_blocks_of_starts_finds_the_cuts_of_a_full_search():
    rng = np.random.default_rng(0)
    for count in (30, 100, 400):
        values = rng.normal(size=count) + np.repeat(rng.normal(0, 1.5, 5), count // 5)
        running, cost, cuts = np.append(0, np.cumsum(values)), [0.0], [[0]]
        for end in range(1, count + 1):
            trials = [cost[at] + 9 - (running[end] - running[at]) ** 2 / (end - at) for at in range(end - 5)] or [
                np.inf
            ]
            cost.append(min(trials))
            cuts.append([end, *cuts[np.argmin(trials)]])
        assert _best_cuts(running, np.arange(count + 1), 9.0).tolist() == cuts[-1]
