from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ttdist
from ttdist.core.files import Location
from ttdist.store import runs
from ttdist.store.tables import read_table, write_table
from ttdist.tables.declaration import conform
from ttdist.tables.schema import RESULTS


@pytest.mark.parametrize("counts", [[7, 0, 9, 1, 30, 0], [0, 10, 10], [3], [0]])
def test_a_table_written_in_runs_is_the_table_written_whole(tmp_path, monkeypatch, counts):
    monkeypatch.setattr(runs, "CHUNK_ROWS", 10)
    table, rows, ends = RESULTS["magnitudes"], sum(counts), np.cumsum([0, *counts])
    columns = {"event_id": [f"é{at}" for at in range(rows)], "count": np.zeros(rows), "mb": np.arange(rows) / 7}
    frame = conform(table, columns, fill=True)
    parts = [partial(pd.DataFrame, frame[end - count : end]) for count, end in zip(counts, ends[1:], strict=True)]
    ours, whole = Location.of(tmp_path / "runs"), Location.of(tmp_path / "whole")
    checksum = runs.write_runs(ours, table, runs.Runs(parts, counts))
    assert checksum == write_table(whole, table, frame, 10)
    assert ours.files() == whole.files()
    pd.testing.assert_frame_equal(read_table(ours, table, checksum), frame)


def test_event_tables_of_many_chunks_open_with_plain_xarray(tmp_path, monkeypatch):
    ttdist.simulate(tmp_path / "s", events=90, settings={"readings": 60})
    whole = ttdist.run("magnitudes", tmp_path / "s", tmp_path / "whole")
    monkeypatch.setattr(runs, "CHUNK_ROWS", 32)
    chunked = ttdist.run("magnitudes", tmp_path / "s", tmp_path / "chunked")
    tree = xr.open_datatree(chunked.url, engine="zarr")
    for name in ("events", "magnitudes", "station_magnitudes"):
        assert (tmp_path / "chunked" / name / "event_id/c/1").is_file()
        pd.testing.assert_frame_equal(chunked.frame(name), whole.frame(name))
        assert tree[name]["event_id"].values.tolist() == whole.frame(name)["event_id"].tolist()
    assert chunked.summary() == whole.summary()
