"""The reader of docs/extending.md, as it stands there and with the slips that its writer might make."""

import re
from pathlib import Path

import pandas as pd
import pytest
from helpers import read_file, write

from ttdist.core.errors import TtdistError
from ttdist.formats.read.bulletin import Context, Draft
from ttdist.formats.read.records import Records
from ttdist.formats.read.registry import FORMATS, Format

PAGE = (Path(__file__).parents[2] / "docs/extending.md").read_text().partition("## A reader")[2]
SAMPLE = re.search(r"```text\n(.*?)```", PAGE, re.S)[1]
MODULE = re.search(r"```python\n(.*?)```", PAGE, re.S)[1]


@pytest.fixture
def read(tmp_path, monkeypatch):
    def with_reader(text, module=MODULE, piece_bytes=2**30):
        names = {}
        exec(module, names)
        reader = Format(names["recognise"], names["read"], names["EVENT_START"])
        monkeypatch.setattr("ttdist.formats.read.registry.FORMATS", {"Simple picks": reader})
        monkeypatch.setitem(FORMATS, "Simple picks", reader)
        return read_file(write(tmp_path / "picks.txt", text), tmp_path, piece_bytes)

    return with_reader


def test_the_example_reads_its_sample(read):
    bulletin = read(SAMPLE)
    assert bulletin.events[["event_id", "latitude", "depth_km"]].to_numpy().tolist() == [["banda", -6.55, 165]]
    picks = bulletin.arrivals[["station", "reported_phase", "time", "precision"]]
    assert picks.to_numpy().tolist() == [["WRA", "P", pd.Timestamp("2010-01-01T00:21:44.1"), -1]]
    assert bulletin.rejects.empty


@pytest.mark.parametrize("piece_bytes", [2**30, 500])
def test_the_example_names_bad_lines_and_keeps_picks_with_their_event(read, piece_bytes):
    good = SAMPLE.partition("\n")[2]
    text = SAMPLE + 49 * good + "PICK ASAR P\nEVENT undated\nPICK CTA P 2010-01-01T00:23:00\n"
    bulletin = read(text, piece_bytes=piece_bytes)
    assert bulletin.arrivals["station"].tolist() == ["WRA"] * 50
    assert set(bulletin.rejects["line"]) == {102, 103}


@pytest.mark.parametrize(
    ("table", "right", "wrong"),
    [
        ("events", "event_id", "eventid"),
        ("origins", "depth_km", "depth"),
        ("arrivals", "reported_phase", "reported_phases"),
        ("arrivals", "station", "stations"),
    ],
)
def test_a_misnamed_column_is_an_error_that_gives_the_right_name(read, table, right, wrong):
    with pytest.raises(TtdistError, match=rf"picks.txt: .* {table} .* '{wrong}' \(did you mean '{right}'"):
        read(SAMPLE, MODULE.replace(f'"{right}":', f'"{wrong}":'))


def test_an_event_takes_no_column_that_its_origin_would_replace(read):
    with pytest.raises(TtdistError, match="events the unknown column 'event_type'"):
        read(SAMPLE, MODULE.replace('"line": line}', '"line": line, "event_type": "kn"}'))


def test_a_draft_refuses_rows_that_name_no_event():
    draft = Draft(Context("f"), pd.DataFrame({"event_id": ["a", "b"], "line": [1, 3]}))
    with pytest.raises(TtdistError, match="magnitudes no column 'event'"):
        draft.set_magnitudes({"line": [2, 4], "magnitude": [4.0, 5.0]})


def test_a_reading_that_leaves_out_its_time_has_none():
    records = Records(events=[{"event_id": "a", "line": 1}])
    records.add(records.origins, 1, {"time": 10**15})
    records.add(records.readings, 2, {"station": "A", "time": 10**15})
    records.add(records.readings, 3, {"station": "A", "amplitude_nm": 2.0})
    assert records.finish(Context("f")).arrivals["time"].isna().tolist() == [False, True]
