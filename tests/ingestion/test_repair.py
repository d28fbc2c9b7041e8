"""Stale results are never served, and damage is mended by the command that made what is damaged."""

import shutil
from functools import partial

import pytest
import xarray as xr
from helpers import assert_same_tables, event, isf, write

import ttdist
from ttdist.execution.checkpoints import call_identity


@pytest.fixture
def store(small_store, tmp_path):
    return shutil.copytree(small_store, tmp_path / "s")


@pytest.mark.parametrize("retired", [False, True])
def test_copies_of_a_store_that_grew_apart_are_told_apart(retired, store, tmp_path, on):
    copy, out = shutil.copytree(store, tmp_path / "copy"), tmp_path / "r"
    for where, name in ((store, "one"), (copy, "two")):
        ttdist.ingest(write(tmp_path / "b.isf", isf(event(name))), where, **on)
    ttdist.run("relocate", store, out, **on)
    if retired:
        for where in (store, copy):
            ttdist.ingest(write(tmp_path / "b.isf", isf(event("more"))), where, **on)
            ttdist.clean(where, old_versions=True)
        assert "more" in set(
            ttdist.run("relocate", store, shutil.copytree(out, tmp_path / "r2"), **on)["events"].event_id.values
        )
    with pytest.raises(ttdist.StoreError, match="--overwrite"):
        ttdist.run("relocate", copy, out, **on)
    ids = set(ttdist.run("relocate", copy, out, overwrite=True, **on).frame("events")["event_id"])
    assert ids & {"one", "two"} == {"two"}


@pytest.mark.parametrize(
    ("lost", "overwrite"),
    [("arrivals/*/time/c/0", True), ("arrivals/*/zarr.json", False), ("events/zarr.json", False), ("zarr.json", False)],
)
def test_the_same_run_repairs_its_results(lost, overwrite, small_store, small_results, tmp_path, on):
    out = shutil.copytree(small_results._where.url, tmp_path / "r")
    next(out.glob(lost)).unlink()
    assert "run the command that made the results again" in ttdist.verify(out)[0]
    assert_same_tables(ttdist.run("relocate", small_store, out, overwrite=overwrite, **on), small_results)
    assert ttdist.verify(out) == []
    assert len(list(out.glob("arrivals/*/"))) == len(xr.open_datatree(out, engine="zarr")["arrivals"].children) == 1


def test_results_of_another_build_are_computed_again(small_store, small_results, tmp_path, on, monkeypatch):
    out = shutil.copytree(small_results._where.url, tmp_path / "r")
    assert ttdist.run("relocate", small_store, out, **on)._record == small_results._record
    for module in ("run", "freshness"):
        monkeypatch.setattr(f"ttdist.api.{module}.package_digest", lambda: "12345678")
    assert ttdist.run("relocate", small_store, out, **on)._record["tables"] != small_results._record["tables"]


@pytest.mark.parametrize(
    "lost",
    [
        "by_event/*/arrivals/time/c/0",
        "by_event/*/arrivals/event/c/0",
        "by_event/*/events/event_id/c/0",
        "by_event/*/sites/zarr.json",
        "by_station/*/time/c/0",
        "stations/*/latitude/c/0",
    ],
)
def test_the_same_ingest_repairs_its_store(lost, store, small_store, small_isf, on):
    next(store.glob(lost)).unlink()
    assert all("to repair it" in fault and "ingest" in fault for fault in ttdist.verify(store) or [""])
    repaired, sound = (
        ttdist.ingest(small_isf / "*.isf", store, small_isf / "stations.csv", **on).store,
        ttdist.open_store(small_store),
    )
    assert ttdist.verify(store) == []
    assert_same_tables(repaired, sound)
    code = sound.frame("arrivals")["station"].mode()[0]
    assert repaired.station(code).astype(object).equals(sound.station(code).astype(object))


@pytest.mark.parametrize(
    ("lost", "remedy"), [("by_event/*/events/time/c/0", "together as before"), ("stations/*/zarr.json", "--stations")]
)
def test_other_bulletins_do_not_pass_for_a_repair(lost, remedy, store, tmp_path, on):
    next(store.glob(lost)).unlink()
    with pytest.raises(ttdist.StoreError, match=remedy):
        ttdist.ingest(write(tmp_path / "b.isf", isf(event())), store, **on)
    assert ttdist.open_store(store).version == 1


def test_a_checkpoints_key_holds_positional_arguments():
    assert call_identity(partial(write, 1)) != call_identity(partial(write, 2))
