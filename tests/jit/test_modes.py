"""Kernels without numba's internals, and without numba."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from helpers import cli

import ttdist
from ttdist.earth import tables
from ttdist.jit import probe

# Normal equations use lanes, records and leaves.
PROGRAM = """
import numba, numpy as np
del numba.core.codegen.JITCodeLibrary
from ttdist.jit import probe
from ttdist.jit.decorators import kernel
from ttdist.methods.locator.normal_equations import add_outer, row_of
from ttdist.methods.locator.records import ONSET

@kernel
def outer(onsets, zones):
    add_outer(zones, 0, row_of(onsets[0]) / 2.0, row_of(onsets[0]))

onsets, zones = np.zeros(1, ONSET), np.zeros((5, 8))
onsets["sigma_s"], onsets["residual_s"] = 0.5, 3.0
outer(onsets, zones)
print(probe.mode().name, zones[4, 4], len(outer.signatures))
"""


def test_plain_numba_takes_over_when_an_internal_name_is_gone():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["PLAIN_NUMBA", "18.0", "1"], done.stderr
    assert "every run compiles" in done.stderr


@pytest.fixture
def untested_release(monkeypatch, tmp_path):
    monkeypatch.setattr(numba, "__version__", "9.0.0")
    monkeypatch.setattr(probe, "cache_dir", lambda: tmp_path)
    monkeypatch.setenv(probe._FAILED_TRIAL_VARIABLE, "")
    return probe.mode.__wrapped__


def test_an_untested_release_is_tried_once(untested_release, monkeypatch, tmp_path):
    assert untested_release() is probe.Mode.INTERNALS
    monkeypatch.delattr(probe, "run_trial")
    (mark,) = (tmp_path / "kernels").glob("trial-*")
    os.utime(mark, (0, 0))
    assert untested_release() is probe.Mode.INTERNALS
    assert mark.stat().st_mtime > 0


def test_a_failed_trial_is_repeated_only_by_a_process_that_does_not_inherit_the_verdict(untested_release, monkeypatch):
    verdicts = [False, True]
    monkeypatch.setattr(probe, "run_trial", lambda: verdicts.pop(0))
    with pytest.warns(UserWarning, match="numba 9.0.0"):
        assert [untested_release(), untested_release()] == [probe.Mode.PLAIN_NUMBA] * 2
    monkeypatch.delenv(probe._FAILED_TRIAL_VARIABLE)
    assert untested_release() is probe.Mode.INTERNALS


def test_a_release_that_has_the_names_but_ignores_our_cache_fails_the_trial(untested_release, monkeypatch, tmp_path):
    patch = "from numba.core.dispatcher import Dispatcher as D, NullCache as N\n"
    (tmp_path / "sitecustomize.py").write_text(patch + "D._cache = property(lambda _: N(), lambda *_: None)")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(UserWarning, match="numba 9.0.0"):
        assert untested_release() is probe.Mode.PLAIN_NUMBA


def test_a_method_that_numba_no_longer_has_is_noticed(monkeypatch):
    monkeypatch.delattr("numba.core.codegen.CPUCodeLibrary._optimize_final_module")
    with pytest.warns(UserWarning, match="every run compiles"):
        assert probe.mode.__wrapped__() is probe.Mode.PLAIN_NUMBA


def test_relocate_runs_as_python_and_finds_what_the_compiled_locator_finds(tmp_path, monkeypatch):
    # Python is too slow to build time tables. With none in memory, the compiled run finds them on disk or saves them.
    monkeypatch.setattr(tables, "_loaded", {})
    ttdist.simulate(tmp_path / "s", events=3, settings={"readings": 40})
    compiled = ttdist.run("relocate", tmp_path / "s", tmp_path / "compiled").frame("events")
    environ = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = cli("run", "relocate", "--store", tmp_path / "s", "--out", tmp_path / "python", env=environ, timeout=120)
    assert done.returncode == 0, done.stderr
    found = ttdist.open_results(tmp_path / "python").frame("events")
    assert compiled["latitude"].notna().all() and list(found["status"]) == list(compiled["status"])
    numbers = compiled.select_dtypes("number").columns
    np.testing.assert_allclose(found[numbers].astype(float), compiled[numbers].astype(float), rtol=1e-5, atol=1e-5)
