import importlib.util
import sys

import pytest
from helpers import write

from ttdist import _kernel_cache

SOURCE = """
import numpy as np
from ttdist._jit import inline, kernel

TABLE = np.array([1.0, {entry}])


@inline
def inner({name}):
    return {name} * TABLE[1] + {added}


@kernel
def outer(x):
    return inner(x)
"""


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Defines the kernel afresh and calls it; returns its value and whether it came from the disk."""
    monkeypatch.setattr(_kernel_cache, "cache_dir", lambda: tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def define(entry=2.0, added=0.5, name="x"):
        file = write(tmp_path / "trial.py", SOURCE.format(entry=entry, added=added, name=name))
        spec = importlib.util.spec_from_file_location("trial", file)
        monkeypatch.setitem(sys.modules, "trial", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.outer(10.0), bool(module.outer.stats.cache_hits)

    return define


def test_a_kernel_is_compiled_again_exactly_when_what_it_uses_changes(call):
    assert [call(), call(), call(name="renamed")] == [(20.5, False), (20.5, True), (20.5, True)]
    assert [call(entry=3.0), call(added=1.5)] == [(30.5, False), (21.5, False)]


def test_a_damaged_kernel_is_compiled_again(call, tmp_path):
    call()
    file = next(tmp_path.glob("kernels/outer-*"))
    file.write_bytes(file.read_bytes()[:-100])
    assert [call(), call()] == [(20.5, False), (20.5, True)]
