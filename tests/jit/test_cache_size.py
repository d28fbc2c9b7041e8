import errno
import os
import time

import numpy as np
import pytest
from helpers import write

from ttdist.core import cache
from ttdist.earth import tables
from ttdist.earth.lookup import Tables
from ttdist.earth.model_files import load_model
from ttdist.jit import kernel_cache
from ttdist.jit.decorators import kernel

DAY_S = 86400


def aged(file, age_s):
    os.utime(file, (time.time() - age_s,) * 2)
    return file


@pytest.fixture
def table_of(tmp_path, monkeypatch):
    """Asks for the tables of a model, with small arrays in their place, and returns their file."""
    monkeypatch.setattr(tables, "cache_dir", lambda: tmp_path)
    monkeypatch.setattr(tables, "build_tables", lambda _: Tables(*np.zeros((5, 1000))))

    def ask(name):
        tables._from_disk(model := load_model(name))
        return next(tmp_path.glob(f"tables/*-{model.digest}.npz"), None)

    return ask


def test_a_failed_save_leaves_no_draft(table_of, tmp_path, monkeypatch):
    def fill_the_disk(file, **_):
        file.write(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    table_of("jb")
    assert list((tmp_path / "tables").iterdir()) == []


def test_the_tables_longest_unused_go_first_and_the_newest_always_stays(table_of, tmp_path, monkeypatch):
    monkeypatch.setitem(cache._MOST_BYTES, "tables", 100_000)
    aged(table_of("jb"), 2 * DAY_S)
    aged(table_of("sp6"), DAY_S)
    kept = {table_of("jb"), table_of("prem")}
    assert set((tmp_path / "tables").iterdir()) == kept
    for file in kept:
        aged(file, DAY_S)
    monkeypatch.setitem(cache._MOST_BYTES, "tables", 1)
    assert [table_of("sp6")] == list((tmp_path / "tables").iterdir())


def test_only_our_own_files_are_removed_and_no_draft_in_use(table_of, tmp_path, monkeypatch):
    monkeypatch.setitem(cache._MOST_BYTES, "tables", 1)
    folder, content = tmp_path / "tables", table_of("jb").read_bytes()
    aged(write(folder / f".draft-{'a' * 32}", content[:1000]), DAY_S)
    np.savez(named_like_a_table := folder / f"{'b' * 16}-{'b' * 12}.npz", mine=np.zeros(9))
    users = (
        named_like_a_table,
        write(folder / "copy.npz", content),
        write(folder / f"{'a' * 32}.npz", content),
        write(folder / f"like_a_kernel-{'b' * 24}", b"1234\x80"),
    )
    kept = {write(folder / f".draft-{'c' * 32}", content), *(aged(file, DAY_S) for file in users)}
    assert kept | {table_of("sp6")} == set(folder.iterdir())


def test_kernels_have_a_limit_too(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "cache_dir", lambda: tmp_path)
    monkeypatch.setitem(cache._MOST_BYTES, "kernels", 1)
    kernel(lambda x: x + 1)(1.0)
    first = aged(next(tmp_path.glob("kernels/*")), DAY_S)
    kernel(lambda x: x + 2)(1.0)
    assert not first.exists() and len(list(tmp_path.glob("kernels/*"))) == 1
