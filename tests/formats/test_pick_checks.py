"""A table of picks gives what it means or is refused, and a bad cell is named as the cause of what it costs."""

import datetime
import io
import lzma

import numpy as np
import pandas as pd
import pytest
from helpers import FAULTS, event, isf, origin, read_file, write
from obspy import UTCDateTime
from obspy.core.event import Catalog, Event, Origin, Pick, WaveformStreamID

import ttdist
from ttdist.api.inputs import given_bulletins, given_stations
from ttdist.earth.geodesy import distance_azimuth, unit_vectors
from ttdist.formats.read.bulletin import Context
from ttdist.formats.read.pick_table import read_csv, read_frame
from ttdist.formats.write.csv import write_csv

ORIGIN = pd.Timestamp("2011-03-04T08:13:30")
TIMES = ORIGIN + pd.to_timedelta([2.25, 3.5, 4.75, 6.125], "s")
PICKS = pd.DataFrame({"event_id": "1", "station": list("ABCD"), "phase": "P", "time": TIMES})
PLACED = PICKS.assign(origin_time=ORIGIN, latitude=10.0, longitude=40.0, depth_km=5.0)


@pytest.fixture(params=["frame", "text"])
def read(request):
    if request.param == "frame":
        return lambda table: read_frame(table, Context("t"))
    return lambda table: read_csv(table.to_csv(index=False).encode(), Context("t"))


@pytest.mark.parametrize("header", ["timestamp", "datetime", "arrival"])
def test_events_joined_to_their_picks(read, header):
    found = read(PICKS.assign(time=ORIGIN, **{header: TIMES}))
    assert found.arrivals["time"].tolist() == TIMES.tolist()
    assert found.events["time"].tolist() == [ORIGIN]


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("timestamp", TIMES + pd.Timedelta("0.3s")),
        ("time_corrected", TIMES + pd.Timedelta("0.3s")),
        ("time.1", TIMES + pd.Timedelta("1h")),
        ("microsecond", [0, 0, 250_000, 0]),
        ("ms", [250, 500, 750, 125]),
        ("use", [1, 0, 1, 1]),
        ("timezone", "Africa/Nairobi"),
        ("utc_offset", 3),
        ("clock_correction", [0, 0.4, 0, 0]),
        ("unit", "m/s"),
        ("evaluation_status", ["final", "rejected", "", "final"]),
    ],
)
def test_an_unread_column_that_would_change_a_value_is_refused(read, header, values):
    with pytest.raises(ttdist.InputError, match=f"column.*{header}"):
        read(PLACED.assign(amplitude=5.0, time_used=True, **{header: values}))


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("timestamp", TIMES.floor("s")),
        ("timestamp", [time.timestamp() for time in TIMES]),
        ("timestamp", ORIGIN),
        ("timezone", "UTC"),
        ("clock_correction", 0.0),
        ("unit", "nm"),
        ("evaluation_status", "final"),
    ],
)
def test_an_unread_column_that_changes_nothing_is_only_named(read, header, values):
    found = read(PLACED.assign(amplitude=5.0, **{header: values}))
    assert found.arrivals["time"].tolist() == TIMES.tolist()
    assert f"ignored: {header}" in found.remarks[0]


def test_picks_at_one_instant(read):
    still = PICKS.assign(event_id="2", time=ORIGIN + pd.Timedelta("1h"))
    with pytest.raises(ttdist.InputError, match="all picks of an event have one time"):
        read(still.assign(travel_time=[2, 3, 4, 6]))
    found = read(pd.concat([PICKS, still]))
    assert found.events["event_id"].tolist() == ["1"]
    assert "event 2 and its 4 readings are not stored: all its picks have one time" in found.rejects["reason"].item()
    assert len(read(still.assign(station="A", phase=["P", "IAmb", "pmax", "AMB"])).arrivals) == 4


@pytest.mark.parametrize("delimiter", [",", "\t"])
@pytest.mark.parametrize("name", ["#2", "% 2", "//2", "#2, or 3", '#"2"'])
def test_an_id_that_looks_like_a_comment_comes_back(tmp_path, name, delimiter):
    first = read_file(FAULTS / "sides/hash_id.csv", tmp_path)
    ids = first.events["event_id"].replace("#2", name).to_numpy()
    table = first.arrivals[["station", "time"]]
    table.insert(0, "event_id", ids[first.arrivals["event"]])
    file = io.BytesIO()
    write_csv([table], file, delimiter)
    again = read_csv(file.getvalue(), Context("t"))
    assert name in ids
    assert again.events["event_id"].tolist() == ids.tolist()
    assert (len(again.events), len(again.arrivals)) == (5, len(table))


def test_a_table_that_is_all_comments_says_so():
    with pytest.raises(ttdist.InputError, match="commented out"):
        read_csv(PICKS.assign(event_id="#2").to_csv(index=False).encode(), Context("t"))


def test_a_table_of_the_year_1650_is_a_reject(tmp_path):
    found = read_file(FAULTS / "sides/year1650.csv", tmp_path)
    assert found.events.empty
    assert found.rejects["reason"].str.contains("1700 to 2200.*1650").tolist() == [True, True]


@pytest.mark.parametrize(("year", "kept"), [(1699, False), (1700, True), (2200, True), (2201, False)])
def test_the_limits_of_the_years(read, year, kept):
    time = datetime.datetime(year, 6, 1, 12)
    table = read(PICKS.assign(time=[*TIMES[:3].to_pydatetime(), time]))
    picks = [Pick(time=UTCDateTime(time), waveform_id=WaveformStreamID("XX", "A"))]
    events = [Event(origins=[Origin(time=UTCDateTime(at), latitude=1, longitude=2)]) for at in (time, ORIGIN)]
    events[1].picks = picks
    catalog = given_bulletins(Catalog(events))[1][0]
    assert (len(table.arrivals), len(catalog.events), len(catalog.arrivals)) == (3 + kept, 1 + kept, kept)
    assert all("1700 to 2200" in reason for found in (table, catalog) for reason in found.rejects["reason"])


def test_a_longitude_past_the_date_line_is_wrapped(read, tmp_path):
    table = read(PLACED.assign(longitude=-180.14, station_latitude=1, station_longitude=-181))
    bulletin = read_file(write(tmp_path / "b", isf(event(origins=[origin(lon="-180.1400")]))), tmp_path)
    listed = given_stations(pd.DataFrame({"station": ["A"], "latitude": 1, "longitude": -180.14})).stations
    for found in (table.events, bulletin.events, listed):
        assert found["longitude"].item() == pytest.approx(179.86)
    assert set(table.arrivals["longitude"] % 360) == {179}


def test_a_lost_event_is_given_its_cause(tmp_path):
    path = write(tmp_path / "b", isf(event(origins=[origin(lon="-999.0000")])))
    with pytest.raises(ttdist.InputError, match=r"event 1 .* on line 5, the longitude .*-999"):
        ttdist.locate(path)


@pytest.mark.parametrize(("name", "cell"), [("longitude", -999), ("latitude", 91), ("origin_time", "noon")])
def test_residuals_name_the_cell_that_cost_the_origin(name, cell):
    with pytest.raises(ttdist.InputError, match=f"no residuals; DataFrame, line 1: .*{cell}"):
        ttdist.residuals(PLACED.assign(**{name: cell}))


def test_locate_names_the_cell_that_cost_the_station():
    with pytest.raises(ttdist.InputError, match=r"no position.*station A: the latitude '91'"):
        ttdist.locate(PICKS, pd.DataFrame({"station": ["A", "Z"], "latitude": [91, 1], "longitude": 2}))


def in_zone(time, hours):
    return time.tz_localize("UTC").tz_convert(datetime.timezone(datetime.timedelta(hours=hours)))


SPELLINGS = {
    "obspy": [lambda time: UTCDateTime(str(time))] * 4,
    "datetime": [pd.Timestamp.to_pydatetime] * 4,
    "zones": [lambda time, hours=hours: in_zone(time, hours) for hours in (0, 3, -9.5, 5.75)],
    "mixed": [lambda time: UTCDateTime(str(time)), str, pd.Timestamp.to_datetime64, lambda time: in_zone(time, 3)],
}


@pytest.mark.parametrize("kind", SPELLINGS)
def test_times_as_python_objects(kind):
    def column(times):
        return pd.Series([*(spell(time) for spell, time in zip(SPELLINGS[kind], times, strict=True)), None], dtype="O")

    table = pd.DataFrame({"event_id": 1, "station": list("ABCDE"), "time": column(TIMES)})
    found = read_frame(table.assign(origin_time=column([ORIGIN] * 4)), Context("t"))
    assert found.arrivals["time"].tolist() == [*TIMES, pd.NaT]
    assert (found.events["time"].tolist(), len(found.rejects)) == ([ORIGIN], 0)
    epochs = table[["station"]].assign(latitude=1, longitude=2, start=column([ORIGIN] * 4), end=column(TIMES))
    listed = given_stations(epochs).stations
    assert listed["start"].tolist() == [*[ORIGIN] * 4, pd.NaT]
    assert listed["end"].tolist() == [*TIMES, pd.NaT]


def test_the_iscs_arrivals_as_pandas_saved_them(shared, tmp_path):
    path = shared / "bulletins/usarray_2014_isc.csv.xz"
    found = read_file(path, tmp_path)
    theirs = pd.read_csv(io.BytesIO(lzma.decompress(path.read_bytes())), keep_default_na=False)
    assert (len(found.events), len(found.rejects)) == (1175, 0)
    assert [remark.partition(": ")[2] for remark in found.remarks] == ["columns read: the ISC's; ignored: Y"]
    arrivals = found.arrivals.sort_values("line")
    events = found.events.iloc[arrivals["event"]]
    assert arrivals["time"].tolist() == pd.to_datetime(theirs["TIME"]).tolist()
    assert (
        events["time"].tolist() == pd.to_datetime(theirs["DATE_1"] + " " + theirs["TIME_1"], format="ISO8601").tolist()
    )
    ends = (unit_vectors(table["latitude"], table["longitude"]) for table in (events, arrivals))
    np.testing.assert_allclose(distance_azimuth(*ends)[0], theirs["DIST"], atol=0.02)
    in_memory = given_bulletins(theirs[:100])[1][0].arrivals
    assert in_memory["line"].tolist() == list(range(1, 101))
    columns = ["station", "latitude", "reported_phase", "time"]
    assert in_memory[columns].to_csv() == arrivals[columns][:100].to_csv()
