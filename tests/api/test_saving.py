"""What ttdist gives as xarray objects is saved and read back, and its engine takes xarray's keywords."""

import json

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ttdist
from ttdist.store.pieces import FramePiece
from ttdist.tables.declaration import conform
from ttdist.tables.labelled import indexed, plain_values
from ttdist.tables.schema import RESULTS, STORE_AS_READ

pytestmark = pytest.mark.filterwarnings("ignore:.*Zarr V3 specification", "error::xarray.SerializationWarning")


def assert_same_values(found, expected):
    expected = expected.reset_index("row") if "row" in expected.indexes else expected
    found = found.drop_vars("row", errors="ignore")  # a tree counts its rows
    assert set(found.variables) == set(expected.variables)
    for name, variable in expected.variables.items():
        assert found.variables[name].equals(variable), name


def assert_saves(dataset, folder):
    dataset.to_netcdf(folder / "saved.nc")
    dataset.to_zarr(folder / "saved.zarr", mode="w", consolidated=False)
    expected = dataset.compute()
    assert_same_values(xr.load_dataset(folder / "saved.nc"), expected)
    assert_same_values(xr.load_dataset(folder / "saved.zarr", engine="zarr", consolidated=False), expected)


def test_every_declared_table_is_saved_with_its_gaps(tmp_path):
    samples = {"time": ["2010-01-01T00:00:00.000001", "1910-01-01", "NaT"], "bool": [True, False, True]}
    samples |= dict.fromkeys(("text", "code", "id"), ("a", "é b", "7"))
    for table in (*STORE_AS_READ.values(), *RESULTS.values()):
        frame = conform(table, {column.name: list(samples.get(column.kind, (1, 2, 3))) for column in table.columns})
        dataset = indexed({name: plain_values(values) for name, values in frame.items()}, table)
        assert_same_values(xr.load_dataset(dataset.to_netcdf(engine="h5netcdf")), dataset)


def test_tables_in_partitions_of_unequal_size_are_saved(everything, tmp_path):
    results = everything[2]
    arrivals = results.dataset("arrivals")[["time", "station", "residual_s"]]
    assert list(arrivals.chunks["row"]) == [len(part) for part in results.partitions("arrivals")]
    assert_saves(arrivals, tmp_path)
    opened = xr.open_dataset(results.url, engine="ttdist", group="arrivals", chunks={})[list(arrivals)]
    assert_saves(opened, tmp_path)
    assert_same_values(opened.compute(), arrivals.compute())


def test_a_sparse_table_selects_and_aligns_by_its_keys_and_its_parts_are_saved(everything, tmp_path):
    table = everything[2].dataset("region_terms")
    terms = table["correction_s"].compute()
    expected = everything[2].frame("region_terms").set_index(["region", "station", "phase"])["correction_s"]
    assert terms.to_series().to_dict() == expected.to_dict()
    assert not (terms - terms[::-2]).any()
    assert terms.sel(row=terms.idxmax()) == expected.max()
    assert terms.sel(row=terms[5:7]["row"]).values.tolist() == expected.iloc[5:7].tolist()
    assert terms[:9].unstack().count() == 9
    assert_saves(table.sel(phase="P"), tmp_path)


@pytest.fixture
def sparse(monkeypatch):
    """Region terms in two partitions, as results that the engine can open."""
    keys = {"region": [3, 1, 2], "station": ["C", "A", "B"], "phase": ["P"] * 3}
    frame = conform(RESULTS["region_terms"], {name: [1, 3, 2] for name in RESULTS["region_terms"].names} | keys)
    pieces = [FramePiece(frame[:2]), FramePiece(frame[2:])]

    class Source(dict):
        dataset = ttdist.Results.dataset

        def _table(self, table):
            return RESULTS[table]

        def _pieces_or_empty(self, table):
            return pieces

    source = Source(region_terms=None)
    monkeypatch.setattr("ttdist.api.sources.open_any", lambda url: source)
    return source


def test_the_rows_of_a_sparse_table_are_its_keys(sparse, tmp_path):
    table = sparse.dataset("region_terms")
    opened = [xr.open_dataset("r", engine="ttdist", group="region_terms", chunks=chunks) for chunks in (None, "auto")]
    for terms in (table, table.compute(), *opened):
        assert terms["correction_s"].compute().idxmax().item() == (1, "A", "P")
        assert terms.sortby("row")["row"].values.tolist() == [(1, "A", "P"), (2, "B", "P"), (3, "C", "P")]
        again = terms.reset_index("row").set_index(row=["region", "station", "phase"])
        assert not (again - table)["correction_s"].any()
        assert not (terms - terms.isel(row=[2, 0]))["correction_s"].any()
        assert_saves(terms[["correction_s"]], tmp_path)
    tree = xr.open_datatree("r", engine="ttdist", chunks={})
    assert tree["region_terms/correction_s"].sel(station="B").values.tolist() == [2]
    node = tree["region_terms"].to_dataset()
    assert not (node.reset_index("row").set_index(row=["region", "station", "phase"]) - table)["correction_s"].any()
    tree.to_netcdf(tmp_path / "tree.nc")
    assert_same_values(xr.load_dataset(tmp_path / "tree.nc", group="region_terms"), table.compute())


def test_the_engine_never_cuts_text(small_store, monkeypatch):
    monkeypatch.setattr("ttdist.views.opened.text_width", lambda *column: 1)
    with pytest.raises(ttdist.StoreError, match="station of arrivals"):
        xr.open_dataset(small_store, engine="ttdist", group="arrivals")["station"].load()


def test_a_whole_tree_is_saved(small_store, small_results, tmp_path):
    for source in (ttdist.open_store(small_store), small_results):
        tree = xr.open_datatree(source.url, engine="ttdist", chunks="auto")
        assert tree["arrivals/station"].chunks
        tree.to_netcdf(tmp_path / "tree.nc")
        with xr.open_datatree(tmp_path / "tree.nc") as back:
            for name in source:
                assert_same_values(back[name].to_dataset(), source.dataset(name).compute())
    tree.filter(lambda node: node.name in (None, "shifts")).to_zarr(tmp_path / "tree.zarr", consolidated=False)
    back = xr.open_datatree(tmp_path / "tree.zarr", engine="zarr", consolidated=False)
    assert json.loads(back.attrs["settings"]) == small_results.attrs["settings"]
    assert_same_values(back["shifts"].to_dataset(), small_results.dataset("shifts"))


def test_the_engine_takes_the_usual_keywords(small_results):
    def opened(group, **options):
        return xr.open_dataset(small_results.url, engine="ttdist", group=group, **options)

    for table in ("events", "arrivals"):
        times = small_results.frame(table)["time"].dropna()
        for options in ({"decode_times": False}, {"decode_cf": False}, {"decode_times": {"time": False}, "chunks": {}}):
            raw = opened(table, **options)["time"]
            assert raw.attrs["units"] == "microseconds since 1970-01-01"
            np.testing.assert_array_equal(raw[times.index], times.to_numpy("datetime64[us]").astype(np.int64))
    assert "depth_max_km" not in opened("/shifts", drop_variables="depth_max_km", mask_and_scale=False)
    branch = xr.open_datatree(small_results.url, engine="ttdist", group="events", decode_timedelta=False)
    assert_same_values(branch.to_dataset(), small_results.dataset("events"))
    with pytest.raises(ttdist.UsageError, match="grop"):
        opened("events", grop=1)


def test_a_missing_time_is_a_declared_fill_value(small_store, tmp_path):
    store = ttdist.open_store(small_store)
    assert store.frame("stations")["end"].isna().all()
    ttdist.export(store, "stations", output=tmp_path / "exported.nc")
    store["stations"].to_netcdf(tmp_path / "plain.nc")
    store.dataset("stations").to_netcdf(tmp_path / "indexed.nc")
    for file in tmp_path.iterdir():
        with h5netcdf.File(file) as saved:
            assert (saved["end"][:] == saved["end"].attrs["_FillValue"]).all()


def test_fits_offsets_and_times_are_saved(small_store, small_results, tmp_path):
    offsets = ttdist.compare(small_results, ttdist.open_store(small_store).select(latitude=(0, 90)))
    assert_saves(offsets[["offset_km", "matched_by", "ambiguous"]], tmp_path)
    assert list(xr.load_dataset(tmp_path / "saved.nc").attrs["unmatched"]) == offsets.attrs["unmatched"]
    assert_saves(ttdist.fit_region_terms(small_results), tmp_path)
    assert_saves(ttdist.travel_times("P", [30, 170], 10), tmp_path)


def test_what_a_function_gives_for_groups_is_saved_and_goes_by_label(small_results, tmp_path):
    ids = small_results.frame("events")["event_id"].tolist()[:3]

    def describe(rows):
        counts = pd.Series({"a": 1, "b": 2})
        if rows["event_id"][0] == ids[1]:
            return {"labelled": counts[::-1].to_xarray(), "table": counts[::-1].to_frame()}
        return {
            "labelled": counts.to_xarray(),
            "table": counts.to_frame(),
            "name": rows["station"][0],
            "many": len(rows) > 3,
            "first": rows["time"].min().tz_localize("UTC"),
            "span": rows["time"].max() - rows["time"].min(),
            "phase": rows["phase"].value_counts(),
            "binned": rows.groupby(pd.cut(rows["distance_deg"], [0, 180, 360]), observed=False).size(),
        }

    found = small_results.select(event_ids=ids).map_groups("event", describe)
    assert found["labelled"].values.tolist() == found["table"].values[:, :, 0].tolist() == [[1, 2]] * 3
    assert found["binned"].sel(distance_deg=pd.Interval(180, 360))[0] == 0
    assert_saves(found, tmp_path)
    with pytest.raises(ttdist.UsageError, match="other labels"):
        small_results.map_groups("event", lambda rows: {"worst": rows["residual_s"].nlargest(2).to_xarray()})
