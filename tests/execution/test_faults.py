"""Killed workers, killed commands, full disks and rivals, on real processes."""

import os
import re
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import assert_same_tables, cli, cli_in_process, command, event, heed_ctrl_c, isf, pick, write

import ttdist
from ttdist.core.reduction import Reduction, added, listed
from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor
from ttdist.methods.locator import partition
from ttdist.store.manifest import commit, latest

SHORT = """steps = ["relocate", "time-terms", "earth-model", "relocate", "amplitudes"]
time_terms.iterations = 2
inversion.iterations = 1
"""


@pytest.fixture(scope="module")
def job(simulate, new_path):
    """Every step on a store of several partitions: the command without its --out, and one worker's results."""
    store, pipeline = simulate(750, readings=120)[0], write(new_path("short.toml"), SHORT)
    assert len(list(store.glob("by_event/*/"))) > 1
    return ("run", pipeline, "--store", store), ttdist.run(pipeline, store, new_path(), workers=1)


def start(*arguments):
    return subprocess.Popen(
        command(*arguments),
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
        preexec_fn=heed_ctrl_c,
    )


def wait_for(process, text):
    assert any(text in line for line in process.stderr), f"the command ended before {text!r}"


def assert_gone(processes):
    def alive():
        return [process for process in processes if process.is_running() and process.status() != psutil.STATUS_ZOMBIE]

    deadline = time.monotonic() + 20
    while alive() and time.monotonic() < deadline:
        time.sleep(0.2)
    assert not alive()


def test_two_workers_and_the_death_of_one_change_no_bit(job, tmp_path):
    with start(*job[0], "--out", tmp_path / "r", "--workers", 2) as process:
        wait_for(process, "time-terms, iteration 1")
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        listening = {
            handle.laddr.ip for member in family for handle in member.net_connections() if handle.status == "LISTEN"
        }
        max(family[1:], key=lambda handle: handle.memory_info().rss).kill()
        process.communicate()
    assert (process.returncode, listening) == (0, {"127.0.0.1"})
    assert_same_tables(ttdist.open_results(tmp_path / "r"), job[1])


def test_a_command_killed_at_several_stages_resumes_to_the_same_bits(job, tmp_path):
    arguments = *job[0], "--out", tmp_path / "r"
    for stage in ("first relocation:", "source-regions, iteration 1", "read amplitudes"):
        with start(*arguments) as process:
            wait_for(process, stage)
            assert ttdist.status(tmp_path / "r")["state"] == "running"
            with pytest.raises(ttdist.StoreError, match="another run"):
                ttdist.run(job[0][1], job[0][3], tmp_path / "r")
            children = psutil.Process(process.pid).children(recursive=True)
            process.kill()
        assert_gone(children)
        assert ttdist.status(tmp_path / "r")["state"] == "dead"
        with pytest.raises(ttdist.StoreError, match="not finished"):
            ttdist.open_results(tmp_path / "r")
    assert cli(*arguments).returncode == 0
    assert_same_tables(ttdist.open_results(tmp_path / "r"), job[1])
    assert re.search("state +finished", cli_in_process("status", tmp_path / "r").stdout)


def test_ctrl_c_leaves_no_worker_and_no_traceback(job, tmp_path):
    with start(*job[0], "--out", tmp_path / "r") as process:
        wait_for(process, "first relocation:")
        children = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "Traceback" not in said
    assert_gone(children)
    assert ttdist.status(tmp_path / "r")["state"] == "interrupted"


def test_a_deep_reduction_leaves_the_connection_and_no_task_behind(on):
    with Monitor("sums", quiet=True) as monitor, connect(Where.of(None, **on), monitor) as engine:
        connection = engine.client.scheduler_comm
        for _ in range(3):
            reduction = Reduction(lambda at, by: {"x": at * by, "order": at}, {"x": added, "order": listed})
            sums = engine.reduce("sums", reduction, [(at,) for at in range(70)], common=(np.array([2]),))
            assert sums["order"] == list(range(70))
            assert sums["x"] == 70 * 69
        deadline = time.monotonic() + 20
        while engine.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
            assert time.monotonic() < deadline
        assert engine.client.scheduler_comm is connection


@pytest.fixture
def store(small_store, tmp_path):
    return shutil.copytree(small_store, tmp_path / "s.zarr")


@pytest.fixture(scope="module")
def more(on, new_path):
    ttdist.simulate(isf=(folder := new_path("isf")), events=500, settings={"first_year": 2010}, **on)
    return sorted(folder.glob("*.isf"))


def test_a_killed_ingest_leaves_the_store_whole_and_its_litter_can_be_cleared(store, small_store, more):
    with start("ingest", *more, "--store", store) as process:
        while len(list((store / "by_event").iterdir())) == len(list((small_store / "by_event").iterdir())):
            assert process.poll() is None
            time.sleep(0.005)
        os.killpg(process.pid, signal.SIGKILL)
    assert_same_tables(ttdist.open_store(store), ttdist.open_store(small_store))
    assert ttdist.clean(store) == []
    assert ttdist.clean(store, older_than_hours=0)
    files = [{path.relative_to(root) for path in root.rglob("*") if path.is_file()} for root in (store, small_store)]
    assert files[0] == files[1]


def test_an_ingest_that_cannot_write_leaves_the_store_whole(store, small_store, more):
    done = cli(
        "ingest",
        *more,
        "--store",
        store,
        "--quiet",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2),
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert_same_tables(ttdist.open_store(store), ttdist.open_store(small_store))
    assert ttdist.clean(store, older_than_hours=0) == []


def test_of_two_ingests_at_once_none_is_lost(store, tmp_path, on):
    files = [write(tmp_path / f"{name}.isf", isf(event(name))) for name in ("one", "two")]
    rivals = [start("ingest", file, "--store", store, "--workers", 1) for file in files]
    endings = [process.communicate()[1] for process in rivals]
    for file, process, said in zip(files, rivals, endings, strict=True):
        if process.returncode:
            assert "another run is writing" in said
            ttdist.ingest(file, store, **on)
    assert {"one", "two"} < set(ttdist.open_store(store).frame("events")["event_id"])
    with pytest.raises(ttdist.StoreError, match="retry"):
        commit(where := ttdist.open_store(store)._where, latest(where))


def test_a_grown_store_relocates_only_what_is_new(store, more, tmp_path, on, run, monkeypatch):
    out, located, real = tmp_path / "r.zarr", [], partition.locate
    ttdist.run("relocate", store, out, **on)
    ttdist.ingest(more[0], store, **on)
    monkeypatch.setattr(partition, "locate", lambda *arguments: located.append(len(arguments[3])) or real(*arguments))
    updated = ttdist.run("relocate", store, out, **on)
    assert sum(located) == len(updated.frame("events")) - 40 > 0
    assert_same_tables(updated, run("relocate", store))
    assert ttdist.verify(out) == []


def test_other_settings_need_overwrite_and_reuse_nothing(store, tmp_path, on):
    out, held = tmp_path / "r.zarr", {"locate.hold": "depth"}
    first = ttdist.run("relocate", store, out, **on).frame("events")
    with pytest.raises(ttdist.StoreError, match="--overwrite"):
        ttdist.run("relocate", store, out, held, **on)
    assert ttdist.run("relocate", store, out, **on).frame("events").equals(first)
    assert ttdist.run("relocate", store, out, held, overwrite=True, **on).frame("events")["depth_held"].all()
    with pytest.raises(ttdist.StoreError, match="not a ttdist results folder"):
        ttdist.run("relocate", store, tmp_path, overwrite=True, **on)


def test_compacting_keeps_the_content(store, tmp_path, on):
    for text in (
        isf(event("1"), event("2")),
        isf(event("1"), title="NEIC Bulletin"),
        isf(event("2", picks=[pick("BBB")]), event("3")),
    ):
        before = ttdist.ingest(write(tmp_path / "b.isf", text), store, **on).store
    after = ttdist.compact(store, **on)
    assert_same_tables(before, after)
    assert (
        after.station("AAA")["event_id"].tolist() == before.station("AAA")["event_id"].tolist() == ["1", "1@NEIC", "3"]
    )
    assert len(ttdist.clean(store, old_versions=True)) >= 8
    assert (len(list(store.glob("by_event/*/"))), ttdist.verify(store)) == (1, [])
    assert ttdist.ingest(tmp_path / "b.isf", store, **on).counts["events already in the store"] == 2


def test_verify_names_each_damaged_partition(store):
    assert cli_in_process("verify", store).returncode == 0
    chunks = [next(store.glob(pattern)) for pattern in ("by_station/*/time/c/0", "by_event/*/origins/latitude/c/0")]
    for chunk in chunks:
        chunk.unlink()
    done = cli_in_process("verify", store)
    assert done.returncode == 1
    assert all(str(chunk.parents[2]) in done.stderr for chunk in chunks)


@pytest.mark.parametrize(
    "archive", sorted((Path(__file__).parents[1] / "fixtures").glob("format-*.tar.xz")), ids=lambda path: path.name
)
def test_stores_and_results_of_every_released_format_open(archive, tmp_path, run, on):
    shutil.unpack_archive(archive, tmp_path, filter="data")
    for name in ("store", "results"):
        assert ttdist.verify(tmp_path / f"{name}.zarr") == []
        expected = sorted(tmp_path.glob(f"{name}-*.csv"))
        assert expected
        for file in expected:
            ttdist.export(tmp_path / f"{name}.zarr", file.stem.split("-")[1], output=tmp_path / "now.csv")
            now = (tmp_path / "now.csv").read_text()
            if file.name == "results-notes.csv":
                # Their level is supplied on reading.
                now = re.sub(r"(?m)^([^,]*),(level|info|warning),", r"\1,", now)
            assert now == file.read_text()
    assert "free" in set(
        run("all", tmp_path / "store.zarr", corrections=tmp_path / "results.zarr").frame("events")["status"]
    )
    assert (
        ttdist.ingest(write(tmp_path / "b.isf", isf(event())), tmp_path / "store.zarr", **on).counts["events stored"]
        == 1
    )
