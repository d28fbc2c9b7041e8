"""Small jobs, which run in threads of the command's own process."""

import multiprocessing
import os
import signal
import time

import numpy as np
import pytest
from helpers import assert_same_tables
from threadpoolctl import threadpool_info

import ttdist
from ttdist.core.reduction import Reduction, added
from ttdist.execution import clusters
from ttdist.execution.progress import Monitor


def small():
    return clusters.connect(clusters.Where.of(None), Monitor("small", quiet=True), readings=1)


@pytest.mark.parametrize("pipeline", ["relocate", "all", "ehb", "relative"])
def test_threads_give_the_bits_of_a_cluster(pipeline, small_store, run, on, tmp_path, monkeypatch):
    expected = run(pipeline, small_store, **on)
    monkeypatch.delattr(clusters, "_client")
    assert_same_tables(ttdist.run(pipeline, small_store, tmp_path / "r"), expected)


def test_sums_of_held_values_are_merged_as_on_a_cluster(on):
    def total(engine):
        held = engine.hold("draw", lambda seed: np.random.default_rng(seed).normal(size=9), [(at,) for at in range(21)])
        return engine.reduce("sum", Reduction(lambda x, by: {"x": x * by}, added), [(x,) for x in held], common=(3,))

    with small() as threads, clusters.connect(clusters.Where.of(None, **on), Monitor("sum", quiet=True)) as cluster:
        assert total(threads)["x"].tolist() == total(cluster)["x"].tolist()
        assert {pool["num_threads"] for pool in threads.map("blas", threadpool_info, [()])[0]} == {1}


@pytest.mark.parametrize(
    ("asked", "readings"), [({"workers": 1}, 1), ({"cluster": "local"}, 1), ({"dashboard": True}, 1), ({}, 10**6)]
)
def test_asking_or_a_large_job_gives_a_cluster(asked, readings, monkeypatch):
    def refuse(*_):
        raise LookupError

    monkeypatch.setattr(clusters, "_client", refuse)
    where = clusters.Where.of(**{"workers": None} | asked)
    with pytest.raises(LookupError), clusters.connect(where, Monitor("job", quiet=True), readings=readings):
        pass


def test_a_pools_process_works_in_threads_and_says_why_it_has_no_workers(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with clusters.connect(clusters.Where.of(None), Monitor("large", quiet=True)) as engine:
        assert (engine.client, engine.map("signs", abs, [(-1,)])) == (None, [1])
    with pytest.raises(ttdist.UsageError, match="a daemon may not start workers"):
        clusters.Where.of(1)


def test_ctrl_c_stops_a_running_task(tmp_path):
    def task():
        time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGINT)
        for _ in range(2000):
            time.sleep(0.01)
        (tmp_path / "finished").touch()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), small() as engine:
            engine.map("long", task, [()])
    finally:
        signal.signal(signal.SIGINT, before)
    assert not (tmp_path / "finished").exists()
