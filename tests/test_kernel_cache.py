import importlib.util
import sys
import threading
import time

import pytest
from helpers import write

from ttdist import _cache, _compile_lock, _kernel_cache
from ttdist.execution import progress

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
    monkeypatch.setattr(_compile_lock, "cache_dir", lambda: tmp_path)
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


def test_a_kernel_that_another_is_compiling_is_waited_for_and_loaded(call, tmp_path):
    call()
    file = next(tmp_path.glob("kernels/outer-*"))
    aside, found = file.rename(tmp_path / "aside"), []
    with _compile_lock.turn_to_compile(file.name):
        (waiter := threading.Thread(target=lambda: found.append(call()))).start()
        waiter.join(0.5)
        aside.rename(file)
    waiter.join()
    assert found == [(20.5, True)] and not _compile_lock.is_compiling()


def test_neither_a_stuck_holder_nor_a_failure_blocks_compiling(call, tmp_path, monkeypatch):
    call()
    (file := next(tmp_path.glob("kernels/outer-*"))).unlink()
    monkeypatch.setattr(_compile_lock, "_LONGEST_WAIT_S", 0.1)
    with _compile_lock.turn_to_compile(file.name):
        assert call() == (20.5, False)
    with pytest.raises(Exception, match="nopython"):
        call(added="'text'")
    assert not _compile_lock.is_compiling()


def test_a_read_only_cache_is_read(call, tmp_path, monkeypatch):
    call()
    monkeypatch.setattr(_kernel_cache, "cache_dir", lambda: tmp_path / "other")
    monkeypatch.setattr(_kernel_cache, "read_only_dirs", lambda: [tmp_path])
    assert call() == (20.5, True)


def test_the_cache_is_the_users_own(tmp_path, monkeypatch):
    monkeypatch.setattr(_cache, "preferred_dir", _cache.preferred_dir.__wrapped__)
    find = _cache.cache_dir.__wrapped__
    monkeypatch.delenv("TTDIST_CACHE", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "absent"))
    assert find() == _cache.node_dir()
    monkeypatch.setenv("HOME", str(tmp_path))
    assert find() == tmp_path / ".cache/ttdist"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert find() == tmp_path / "ttdist"
    (tmp_path / "ttdist").chmod(0o777)
    assert find() == _cache.node_dir()
    monkeypatch.setenv("TTDIST_CACHE", str(tmp_path / "chosen"))
    assert find() == tmp_path / "chosen"


def test_progress_says_that_it_is_compiling_and_promises_no_time(call, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_WATCH_EVERY_S", 0.01)
    with progress.Monitor("run", quiet=False) as monitor, _compile_lock.turn_to_compile("any"):
        monitor.task_done("relocate", 0, 9, "tasks")
        said, deadline = "", time.monotonic() + 20
        while "compiling" not in said and time.monotonic() < deadline:
            time.sleep(0.01)
            said += capsys.readouterr().err
        monitor.task_done("relocate", 1, 9, "tasks")
    assert "relocate: 0 of 9 tasks, compiling" in said and monitor.state["left_s"] is None
