"""Stores and results as xarray and Dask objects, selections, and groups."""

import os
import shutil
from pathlib import Path

import dask
import hypothesis
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import cli_in_process, event, isf, pick, write
from hypothesis import given
from hypothesis import strategies as st

import ttdist
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.store import tables


@pytest.fixture(scope="module")
def store(everything):
    return ttdist.open_store(everything[0])


@pytest.fixture(scope="module")
def results(everything):
    return everything[2]


def never(*_, **__):
    raise AssertionError("something was computed")


def test_every_table_is_indexed_by_its_keys_and_holds_its_rows(store, results):
    for source in (store, results):
        for name in source.tables:
            dataset, frame = source.dataset(name), source.frame(name)
            assert dataset.indexes or name in ("arrivals", "magnitudes"), name
            for column in set(dataset.data_vars) & set(frame.select_dtypes("float")):
                assert float(dataset[column].sum()) == pytest.approx(frame[column].sum(), rel=1e-4, abs=1e-2)
                assert dataset[column].attrs["long_name"]
    row = results.frame("curves").query("phase == 'P' and event_class == 'all' and distance_deg == 60").iloc[0]
    assert (
        results.dataset("curves")["observed_s"].sel(phase="P", event_class="all", distance_deg=60) == row["observed_s"]
    )
    row, terms = results.frame("region_terms").iloc[-1], results.dataset("region_terms")
    assert terms["correction_s"].sel(row[["region", "station", "phase"]].to_dict()) == row["correction_s"]
    assert terms["correction_s"].size == len(results.frame("region_terms"))


def test_two_runs_subtract_by_key_not_by_position(small_store, small_results, run):
    ids = small_results.frame("events")["event_id"].tolist()[5::2]
    part = run("relocate", ttdist.open_store(small_store).select(event_ids=ids))
    change = part.dataset("events")["latitude"] - small_results.dataset("events")["latitude"]
    assert (change["event_id"].values.tolist(), float(abs(change).max())) == (ids, 0)
    assert part.attrs["selection"] == {"event_ids": sorted(ids)}


def test_a_station_that_moved_has_two_labels(tmp_path, on):
    text = "station,latitude,longitude,start,end\nAAA,1,130,1990-01-01,2005-01-01\nAAA,2,130,2005-01-01,\n"
    done = ttdist.ingest(write(tmp_path / "b", isf(event())), tmp_path / "s", write(tmp_path / "s.csv", text), **on)
    assert done.store.dataset("stations")["station"].values.tolist() == ["AAA", "AAA@2.00,130.00"]


def test_nothing_computes_before_it_is_asked_to(store, results):
    with dask.config.set(scheduler=never):
        for source in (store, results, results.select(depth_km=(0, 50))):
            arrivals = source.dataset("arrivals")
            assert len(arrivals.chunks["row"]) == source.to_dask("arrivals").npartitions > 1
            source.to_dask("arrivals").groupby("station").size()
            tree = xr.open_datatree(source, engine="ttdist")
            assert set(tree.children) == set(source.tables)
            chunked = xr.open_datatree(source, engine="ttdist", chunks={})["arrivals"]
            assert len(chunked["time"].chunksizes["row"]) == len(arrivals.chunks["row"])
            xr.testing.assert_identical(tree["events"].to_dataset(), source.dataset("events"))
        with pytest.raises(AssertionError, match="computed"):
            arrivals["time"].max().compute()


def test_lazy_arrivals_name_the_stations_rightly_across_partitions(results):
    expected = results.frame("arrivals")["station"].to_numpy(object)
    np.testing.assert_array_equal(results.dataset("arrivals")["station"].values, expected)
    np.testing.assert_array_equal(results.to_dask("arrivals")["station"].compute(), expected)
    np.testing.assert_array_equal(
        xr.open_datatree(results.url, engine="ttdist", chunks={})["arrivals/station"], expected
    )


def test_a_dask_frame_reads_only_the_columns_used(results, monkeypatch):
    read, real = set(), tables._array
    frame = results.to_dask("arrivals")
    monkeypatch.setattr(tables, "_array", lambda *arguments: read.add(arguments[2]) or real(*arguments))
    frame[frame["weight"] > 0].groupby("station")["residual_s"].mean().compute(scheduler="sync")
    assert read == {"weight", "station", "station_labels", "residual_s"}


@given(south=st.floats(-60, 0), early_share=st.floats(0, 0.5), rng=st.randoms(use_true_random=True))
@hypothesis.settings(max_examples=4)  # The simplest example, and three drawn at random.
def test_a_selection_holds_what_a_filter_of_the_whole_does(store, results, south, early_share, rng):
    for source in (store, results):
        events, arrivals = source.frame("events"), source.frame("arrivals")
        codes = rng.choices(arrivals["station"].unique().tolist(), k=30)
        start = events["time"].quantile(early_share)
        view = source.select(latitude=(south, None), longitude=(120, -100)).select(time=(start, None), stations=codes)
        events = events[
            (events["latitude"] >= south) & ~events["longitude"].between(-100, 120) & (events["time"] >= start)
        ]
        arrivals = arrivals[arrivals["event_id"].isin(events["event_id"]) & arrivals["station"].isin(codes)]
        assert view.frame("events")["event_id"].tolist() == events["event_id"].tolist() != []
        for table in (view.frame("arrivals"), view.to_dask("arrivals").compute(), view.dataset("arrivals").compute()):
            for name in ("event_id", "station", "time"):
                np.testing.assert_array_equal(np.asarray(table[name]), np.asarray(arrivals[name]))
        counts = view.map_groups("station", lambda rows: {"n": len(rows)})["n"].to_series()
        assert counts.to_dict() == arrivals["station"].astype(str).value_counts().to_dict()


def test_a_selection_skips_the_partitions_that_it_does_not_need(store, results, tmp_path, run):
    first = store.frame("events")["event_id"].tolist()[:3]
    copy = ttdist.open_store(shutil.copytree(store.url, tmp_path / "s"))
    for entry in copy._manifest.by_event[1:]:
        shutil.rmtree(tmp_path / "s/by_event" / entry.name / "arrivals")
    assert run("relocate", copy.select(event_ids=first)).frame("events")["event_id"].tolist() == first
    assert results.select(event_ids=first).to_dask("arrivals").npartitions == 1


def test_a_selection_goes_out_and_may_be_empty(small_store, small_results, tmp_path, run):
    for source in (ttdist.open_store(small_store), small_results):
        assert os.fspath(source) == source.url
        view = source.select(magnitude=(5, 9), depth_km=(0, 70))
        ttdist.export(view, "events", output=tmp_path / "e.isf")
        assert 0 < (tmp_path / "e.isf").read_text().count("\nEvent ") == len(view.frame("events")) < 40
        nothing = source.select(depth_km=(900, 999))
        assert (len(nothing.frame("arrivals")), nothing.dataset("arrivals").sizes["row"]) == (0, 0)
        assert nothing.map_groups("station", lambda rows: {"n": len(rows)}).sizes == {"station": 0}
        with pytest.warns(UserWarning, match="not there: nowhere"):
            source.select(event_ids=["nowhere"]).frame("events")
    with pytest.raises(ttdist.UsageError, match="no event"):
        run("relocate", ttdist.open_store(small_store).select(depth_km=(900, 999)))


def test_an_empty_selection_is_exported_and_fitted_as_empty(small_store, small_results, tmp_path):
    for source in (ttdist.open_store(small_store), small_results):
        nothing = source.select(depth_km=(900, 999))
        for ending in ("csv", "parquet", "nc", "xml", "isf"):
            ttdist.export(nothing, "events", output=tmp_path / f"e.{ending}")
        assert pd.read_csv(tmp_path / "e.csv").empty
        assert pd.read_parquet(tmp_path / "e.parquet").empty
        assert xr.load_dataset(tmp_path / "e.nc")["event_id"].dtype.kind in "UO"
        assert "<event " not in (tmp_path / "e.xml").read_text()
        assert "\nEvent " not in (tmp_path / "e.isf").read_text()
        assert ttdist.compare(nothing, source).sizes == {"event_id": 0}
    for ending in ("hdf", "res"):
        ttdist.export(nothing, "events", output=tmp_path / f"e.{ending}")
        assert (tmp_path / f"e.{ending}").read_text() == ""
    for fit in (ttdist.fit_station_terms, ttdist.fit_region_terms, ttdist.fit_summary_curves):
        assert not any(fit(nothing).sizes.values())


def test_events_without_a_selected_reading_are_exported(small_store, small_results, tmp_path):
    for source in (ttdist.open_store(small_store), small_results):
        ttdist.export(source.select(stations=[]), "events", output=tmp_path / "e.isf")
        assert (tmp_path / "e.isf").read_text().count("\nEvent ") == len(source.frame("events"))


def test_the_command_selects_and_tells_selections_apart(small_store, tmp_path, on):
    where = "--store", small_store, "--out", tmp_path / "r", "--scheduler", on["scheduler"]
    assert (
        cli_in_process("run", "relocate", *where, "--select", "latitude=0,", "--select", "time=1900,2100").returncode
        == 0
    )
    events = ttdist.open_results(tmp_path / "r").frame("events")
    assert 0 < len(events) == (ttdist.open_store(small_store).frame("events")["latitude"] >= 0).sum() < 40
    with pytest.raises(ttdist.StoreError, match="--overwrite"):
        ttdist.run("relocate", small_store, tmp_path / "r", **on)


@pytest.mark.parametrize("axis", ["event", "station", "region"])
def test_groups_agree_with_pandas(axis, store, results, client, tmp_path):
    for source in (store, results):
        events = source.frame("events").set_index("event_id")
        arrivals = source.frame("arrivals").astype({"event_id": str, "station": str})
        origin = events.loc[arrivals["event_id"]]
        arrivals["region"] = SOURCE_REGIONS.index(origin["latitude"].to_numpy(), origin["longitude"].to_numpy())
        arrivals["travel"] = arrivals["time"] - origin["time"].to_numpy()
        expected = arrivals.groupby({"event": "event_id"}.get(axis, axis))["travel"].agg(["size", "median"])
        found = source.map_groups(
            axis,
            lambda rows: {"size": len(rows), "median": (rows["time"] - rows["origin_time"]).median().total_seconds()},
            client=client if source is results else None,
            scratch=tmp_path,
        ).to_dataframe()
        np.testing.assert_array_equal(found["size"].sort_index(), expected["size"])
        np.testing.assert_allclose(found["median"].sort_index(), expected["median"].dt.total_seconds())
    assert list(tmp_path.iterdir()) == []


def test_a_stores_stations_come_from_the_by_station_layout_of_every_ingest(small_store, tmp_path, on):
    copy = Path(shutil.copytree(small_store, tmp_path / "s"))
    for text in (isf(event("1"), event("2")), isf(event("2", picks=[pick("BBB")]), event("3"))):
        store = ttdist.ingest(write(tmp_path / "b.isf", text), copy, **on).store
    for folder in copy.glob("by_event/*/arrivals"):
        shutil.rmtree(folder)
    by_year = store.map_groups(
        "station",
        lambda rows: {"ids": " ".join(rows["event_id"]), "n": rows.groupby(rows["time"].dt.year.rename("year")).size()},
    )
    assert (by_year["ids"].sel(station="AAA"), by_year["n"].sel(station="AAA", year=2010)) == ("1 3", 2)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda source: source.dataset("evnts"), "evnts"),
        (lambda source: source.to_dask("evnts"), "evnts"),
        (lambda source: source.select(depth=(0, 1)), "depth"),
        (lambda source: source.select(latitude=5), "latitude"),
        (lambda source: source.select(latitude=(50, 10)), "latitude"),
        (lambda source: source.select(time=("01/02/2010", None)), "01/02/2010"),
        (lambda source: source.map_groups("phase", len), "phase"),
        (lambda source: source.map_groups("event", len), "int"),
        (lambda source: source.map_groups("event", lambda rows: {"times": np.zeros(len(rows))}), "times"),
    ],
)
def test_a_mistake_is_named(call, named, small_results):
    with pytest.raises(ttdist.TtdistError, match=named):
        call(small_results)


def test_results_of_format_1_are_indexed_too(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "fixtures/format-1.tar.xz", tmp_path, filter="data")
    tree = xr.open_datatree(tmp_path / "results.zarr", engine="ttdist")
    expected = pd.read_csv(tmp_path / "results-events.csv", dtype={"event_id": str}).set_index("event_id")
    np.testing.assert_allclose(tree["events/latitude"].sel(event_id=expected.index.tolist()), expected["latitude"])
