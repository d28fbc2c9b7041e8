"""A method's reductions in a pass, as docs/extending.md describes them."""

import importlib

import numpy as np
import pandas as pd
import pytest

import ttdist
from ttdist.core.reduction import Reduction, Spill, added, joined
from ttdist.methods.locator.partition import Request
from ttdist.methods.locator.settings import Locate
from ttdist.stages import steps
from ttdist.stages.passes import run_pass
from ttdist.store.scratch import read_slices
from ttdist.store.store import read_store

ROW = np.dtype([("depth_km", "f8")])


@pytest.fixture(scope="module")
def store(small_isf, on, new_path):
    """Two partitions, so that blocks are merged."""
    path = new_path()
    ttdist.ingest(small_isf / "*.isf", path, small_isf / "stations.csv", **on)
    origin = {"event_id": "extra", "origin_time": "1999-01-01T00:00:00", "latitude": 0, "longitude": 0}
    station = ttdist.open_store(path).frame("stations")["station"][0]
    pick = origin | {"station": station, "phase": "P", "time": "1999-01-01T00:05:00"}
    ttdist.ingest(pd.DataFrame([pick]), path, **on)
    assert len(read_store(path)._manifest.by_event) > 1
    return path


@pytest.fixture
def reduce(store, run, monkeypatch):
    """Runs a new step with a pass of these reductions, and returns what `read` takes from the job and the result."""

    def run_step(*reductions, read=lambda job, result: result.values):
        found = []

        def work(job):
            found.append(read(job, run_pass(job, "mine", Request(Locate()), reductions)))

        monkeypatch.setitem(steps.registry(), "mine", steps.registry()["relocate"]._replace(prepare=lambda _: work))
        run("relocate", store, {"steps": ["mine"]})
        return found[0]

    return run_step


def counts(located):
    return {"event_count": len(located.events), "sizes": np.array([len(located.events), len(located.arrivals)])}


def depths(located):
    return {"depths_km": located.events["depth_km"].to_numpy()}


def spilled_depths(located):
    rows = np.array(located.events["depth_km"], ROW)
    return {"rows": Spill(rows, np.arange(len(rows)) % 2, 2)}


def named_events(located):
    return {"events": np.array([len(located.events)])}


def test_each_reduction_is_merged_by_its_own_rule_which_by_default_adds(reduce, store):
    events, arrivals = map(ttdist.open_store(store).frame, ("events", "arrivals"))
    values = reduce(Reduction(counts), Reduction(depths, joined))
    assert values["event_count"] == len(events)
    assert values["sizes"].tolist() == [len(events), len(arrivals)]
    np.testing.assert_array_equal(np.sort(values["depths_km"]), np.sort(events["depth_km"]))


def test_a_spill_needs_no_rule(reduce, store):
    def read(job, result):
        return np.concatenate([read_slices(slices, ROW) for slices in result.regrouped(job, "rows")])

    rows = reduce(Reduction(spilled_depths), read=read)
    expected_km = ttdist.open_store(store).frame("events")["depth_km"]
    np.testing.assert_array_equal(np.sort(rows["depth_km"]), np.sort(expected_km))


@pytest.mark.parametrize(
    ("reductions", "message"),
    [
        ([Reduction(named_events, {"events": added})], "gives 'events', a name that is taken"),
        ([Reduction(counts, finish=lambda _: {"spread_s": 0})], "gives 'spread_s', a name that is taken"),
        ([Reduction(depths, joined), Reduction(depths, joined)], "gives 'depths_km', a name that is taken"),
        ([Reduction(counts, {"sizes": added})], "no rule to merge 'event_count'"),
    ],
)
def test_a_name_that_is_taken_or_has_no_rule_is_refused(reduce, reductions, message):
    with pytest.raises(ttdist.UsageError, match=message):
        reduce(*reductions)


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("ttdist", "Corrections"),
        ("ttdist.errors", "InputError"),
        ("ttdist.formats.read.bulletin", "Draft"),
        ("ttdist.formats.read.fixed", "Lines"),
        ("ttdist.formats.read.mnf", "recognise"),
        ("ttdist.formats.read.registry", "FORMATS"),
        ("ttdist.methods.locator.located", "Located"),
        ("ttdist.methods.locator.partition", "Request"),
        ("ttdist.stages.job", "Job"),
        ("ttdist.stages.passes", "run_pass"),
        ("ttdist.stages.steps", "step"),
    ],
)
def test_what_the_released_manual_named_is_where_it_was(module, name):
    assert hasattr(importlib.import_module(module), name)
