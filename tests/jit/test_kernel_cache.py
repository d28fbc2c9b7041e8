import importlib.util
import sys
import threading
import time
import zlib

import pytest
from helpers import write

from ttdist.core import cache
from ttdist.execution import progress
from ttdist.jit import compile_lock, kernel_cache

IMPORTS = """
import enum
import numpy as np
from ttdist.jit.decorators import inline, kernel, leaf
"""
SOURCE = """
TABLE = np.array([1.0, {entry}])


@inline
def inner(x):
    {name} = x * TABLE[1]
    return {name} + {added}


@kernel
def outer(x):
    return inner(x)
"""


@pytest.fixture
def define(tmp_path, monkeypatch):
    """Imports source afresh, as a module of some name, with a cache of the test's own."""
    monkeypatch.setattr(kernel_cache, "cache_dir", lambda: tmp_path)
    monkeypatch.setattr(compile_lock, "cache_dir", lambda: tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def imported(name, source):
        file = write(tmp_path / f"{name}.py", IMPORTS + source)
        spec = importlib.util.spec_from_file_location(name, file)
        monkeypatch.setitem(sys.modules, name, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module

    return imported


@pytest.fixture
def call(define):
    """Defines the kernel of `SOURCE` and calls it; returns its value and whether it came from the disk."""

    def called(entry=2.0, added=0.5, name="scaled"):
        outer = define("trial", SOURCE.format(entry=entry, added=added, name=name)).outer
        return outer(10.0), bool(outer.stats.cache_hits)

    return called


def test_a_kernel_is_compiled_again_exactly_when_what_it_uses_changes(call):
    assert [call(), call(), call(name="renamed")] == [(20.5, False), (20.5, True), (20.5, True)]
    assert [call(entry=3.0), call(added=1.5)] == [(30.5, False), (21.5, False)]


LESS = "@leaf\ndef less({}):\n    return a - b\n@kernel\ndef outer(x):\n    return less({})"
CLOSURE = "def make(n):\n    return kernel(lambda x: x + n)\nouter = make({})"
CODES = "class Code(enum.IntEnum):\n    A = {}\n@kernel\ndef outer(x):\n    return x + Code.A.value"


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (LESS.format("a, b", "a=x, b=1.0"), LESS.format("a, b", "b=x, a=1.0"), [9, -9]),
        (LESS.format("a, b", "a=x, b=1.0"), LESS.format("b, a", "x, a=1.0"), [9, -9]),
        (CLOSURE.format(1), CLOSURE.format(2), [11, 12]),
        (CODES.format(1), CODES.format(2), [11, 12]),
    ],
    ids=["keywords", "parameters", "closure", "enum"],
)
def test_kernels_that_differ_only_in_names_or_captured_values_are_told_apart(define, first, second, expected):
    assert [define("trial", source).outer(10.0) for source in (first, second)] == expected


def test_a_kernel_whose_callee_has_moved_is_compiled_again(define):
    for home in ("old_home", "new_home"):
        define(home, "@kernel\ndef inner(x):\n    return x + 1")
        outer = define("trial", f"from {home} import inner\n@kernel\ndef outer(x):\n    return inner(x)").outer
        assert outer(1.0) == 2.0 and not outer.stats.cache_hits
        del sys.modules[home]


def test_an_upgrade_recompiles_a_kernel_whose_saved_code_imports_a_module_that_is_gone(define, tmp_path, monkeypatch):
    """The key of release 0.1.0 left out a callee's module, so its files may be found after the callee has moved."""
    outcomes = []
    monkeypatch.setattr(kernel_cache.KernelCache, "_file", lambda *_: tmp_path / "kernels" / f"outer-{'0' * 24}")
    for home in ("old_home", "new_home", "new_home"):
        define(home, "@leaf\ndef inner(x):\n    return x + 1")
        outer = define("trial", f"from {home} import inner\n@kernel\ndef outer(x):\n    return inner(x)").outer
        outcomes.append((outer(1.0), bool(outer.stats.cache_hits)))
        # The next run is a new process, which remembers nothing.
        del sys.modules[home]
        monkeypatch.setattr("numba.core.environment.Environment._memo", {})
    assert outcomes == [(2.0, False), (2.0, False), (2.0, True)]


def test_a_whole_file_that_does_not_load_is_a_miss(call, tmp_path):
    call()
    absent_module = b"cgone\nkernel\n."
    next(tmp_path.glob("kernels/outer-*")).write_bytes(zlib.crc32(absent_module).to_bytes(4) + absent_module)
    assert [call(), call()] == [(20.5, False), (20.5, True)]


def test_a_damaged_kernel_is_compiled_again(call, tmp_path):
    call()
    file = next(tmp_path.glob("kernels/outer-*"))
    file.write_bytes(file.read_bytes()[:-100])
    assert [call(), call()] == [(20.5, False), (20.5, True)]


def test_a_kernel_that_another_is_compiling_is_waited_for_and_loaded(call, tmp_path):
    call()
    file = next(tmp_path.glob("kernels/outer-*"))
    aside, found = file.rename(tmp_path / "aside"), []
    with compile_lock.turn_to_compile(file.name):
        (waiter := threading.Thread(target=lambda: found.append(call()))).start()
        waiter.join(0.5)
        aside.rename(file)
    waiter.join()
    assert found == [(20.5, True)] and not compile_lock.is_compiling()


def test_neither_a_stuck_holder_nor_a_failure_blocks_compiling(call, tmp_path, monkeypatch):
    call()
    (file := next(tmp_path.glob("kernels/outer-*"))).unlink()
    monkeypatch.setattr(compile_lock, "_LONGEST_WAIT_S", 0.1)
    with compile_lock.turn_to_compile(file.name):
        assert call() == (20.5, False)
    with pytest.raises(Exception, match="nopython"):
        call(added="'text'")
    assert not compile_lock.is_compiling()


def test_a_read_only_cache_is_read(call, tmp_path, monkeypatch):
    call()
    monkeypatch.setattr(kernel_cache, "cache_dir", lambda: tmp_path / "other")
    monkeypatch.setattr(kernel_cache, "read_only_dirs", lambda: [tmp_path])
    assert call() == (20.5, True)


def test_the_cache_is_the_users_own(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "preferred_dir", cache.preferred_dir.__wrapped__)
    find = cache.cache_dir.__wrapped__
    monkeypatch.delenv("TTDIST_CACHE", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "absent"))
    assert find() == cache.node_dir()
    monkeypatch.setenv("HOME", str(tmp_path))
    assert find() == tmp_path / ".cache/ttdist"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert find() == tmp_path / "ttdist"
    (tmp_path / "ttdist").chmod(0o777)
    assert find() == cache.node_dir()
    monkeypatch.setenv("TTDIST_CACHE", str(tmp_path / "chosen"))
    assert find() == tmp_path / "chosen"


def test_progress_says_that_it_is_compiling_and_promises_no_time(call, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_WATCH_EVERY_S", 0.01)
    with progress.Monitor("run", quiet=False) as monitor, compile_lock.turn_to_compile("any"):
        monitor.task_done("relocate", 0, 9, "tasks")
        said, deadline = "", time.monotonic() + 20
        while "compiling" not in said and time.monotonic() < deadline:
            time.sleep(0.01)
            said += capsys.readouterr().err
        monitor.task_done("relocate", 1, 9, "tasks")
    assert "relocate: 0 of 9 tasks, compiling" in said and monitor.state["left_s"] is None
