"""One command at a time writes a folder."""

import errno
import json
import os
import shutil
import time
from functools import partial

import pytest
from helpers import assert_same_tables, event, isf, write
from rivals import die_holding_the_lock, race

import ttdist
from ttdist.api.demo import run_demo
from ttdist.core.files import Location
from ttdist.store import lock


def locks(folder):
    return sorted(path.name for path in folder.glob(".ttdist-lock-*"))


def lock_from_elsewhere(file, silent_s):
    holder = {"host": "node7.invalid", "pid": 41, "began": 0, "time": time.time() - silent_s, "token": "theirs"}
    return write(file, json.dumps(holder))


def hold(folder):
    with lock.locked(Location.of(folder)):
        return locks(folder)


def refuse(*_, **__):
    raise PermissionError(errno.EPERM, "Operation not permitted")


@pytest.mark.parametrize("after_a_kill", [False, True])
def test_of_runs_that_start_at_one_instant_one_writes(after_a_kill, small_store, small_results, tmp_path):
    if after_a_kill:
        die_holding_the_lock(tmp_path)
        assert locks(tmp_path)
    assert_same_tables(race(*[partial(ttdist.run, "relocate", small_store, tmp_path)] * 3), small_results)
    assert (ttdist.verify(tmp_path), ttdist.status(tmp_path)["state"], locks(tmp_path)) == ([], "finished", [])


def test_of_two_inversions_one_writes(tmp_path):
    curve = write(tmp_path / "curve.csv", "phase,distance_deg,observed_s\nP,30,370.2\nP,60,608.3\n")
    race(*[partial(ttdist.invert, curve, "iasp91", tmp_path / "r", {"iterations": 1})] * 2)
    assert ttdist.verify(tmp_path / "r") == []


def test_of_two_first_ingests_one_writes_and_the_other_can_follow(tmp_path):
    files = [write(tmp_path / f"{name}.isf", isf(event(name))) for name in ("one", "two")]
    assert len(race(*(partial(ttdist.ingest, file, tmp_path / "s") for file in files)).store.frame("events")) == 1
    assert ttdist.verify(tmp_path / "s") == []
    assert set(ttdist.ingest(files, tmp_path / "s").store.frame("events")["event_id"]) == {"one", "two"}


@pytest.mark.parametrize(
    "command",
    [
        lambda out: run_demo(str(out), 1, progress=False),
        lambda out: ttdist.simulate(out, events=5),
        lambda out: ttdist.simulate(isf=out, events=5),
        lambda out: ttdist.invert("md93", "iasp91", out, overwrite=True),
    ],
)
def test_a_command_that_loses_writes_nothing(command, tmp_path):
    with lock.locked(Location.of(tmp_path)):
        with pytest.raises(ttdist.StoreError, match=rf"another run is writing .*process {os.getpid()}"):
            command(tmp_path)
        assert [path.name for path in tmp_path.iterdir()] == locks(tmp_path) != []


def test_the_lock_holds_without_hard_links(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "link", refuse)
    assert race(*[partial(hold, tmp_path)] * 3) == [".ttdist-lock-1"]


def test_another_machines_lock_is_taken_over_only_after_its_silence(tmp_path):
    lock_from_elsewhere(tmp_path / ".ttdist-lock-1", silent_s=0)
    with pytest.raises(ttdist.StoreError, match=r"process 41 on node7\.invalid"):
        hold(tmp_path)
    lock_from_elsewhere(tmp_path / ".ttdist-lock-1", silent_s=600)
    assert race(*[partial(hold, tmp_path)] * 3) == [".ttdist-lock-2"]


def test_a_slow_rival_that_creates_another_number_gives_way(tmp_path, monkeypatch):
    create = Location.write

    def late(file, data, **keywords):
        lock_from_elsewhere(tmp_path / ".ttdist-lock-2", silent_s=0)
        create(file, data, **keywords)

    monkeypatch.setattr(Location, "write", late)
    with pytest.raises(ttdist.StoreError, match="another run"):
        hold(tmp_path)
    assert locks(tmp_path) == [".ttdist-lock-2"]


def test_a_run_whose_lock_was_taken_over_publishes_nothing(small_store, tmp_path, monkeypatch):
    monkeypatch.setattr("ttdist.api.run._run_steps", lambda *_: lock_from_elsewhere(tmp_path / ".ttdist-lock-2", 0))
    with pytest.raises(ttdist.StoreError, match="another run"):
        ttdist.run("relocate", small_store, tmp_path)
    assert not (tmp_path / "events").exists()


def test_a_run_whose_lock_is_gone_publishes_nothing(small_store, tmp_path, monkeypatch):
    monkeypatch.setattr("ttdist.api.run._run_steps", lambda *_: (tmp_path / ".ttdist-lock-1").unlink())
    with pytest.raises(ttdist.StoreError, match="lost its lock"):
        ttdist.run("relocate", small_store, tmp_path)
    assert not (tmp_path / "scores").exists()


def test_a_fresh_lock_from_another_container_of_this_host_holds(tmp_path):
    holder = lock.sign_of_life() | {"realm": "another", "pid": 2**22 + 1, "token": "theirs"}
    write(tmp_path / ".ttdist-lock-1", json.dumps(holder))
    with pytest.raises(ttdist.StoreError, match="another run"):
        hold(tmp_path)


def test_a_lock_that_could_not_be_removed_does_not_shut_its_process_out(tmp_path, monkeypatch):
    with monkeypatch.context() as broken, lock.locked(Location.of(tmp_path)):
        broken.setattr(Location, "remove_files", refuse)
    assert (locks(tmp_path), hold(tmp_path)) == ([".ttdist-lock-1"], [".ttdist-lock-2"])


def test_results_that_are_up_to_date_need_no_writing(small_store, small_results, tmp_path, monkeypatch):
    out = shutil.copytree(small_results.url, tmp_path / "r")
    monkeypatch.setattr(Location, "write", refuse)
    assert_same_tables(ttdist.run("relocate", small_store, out), small_results)
