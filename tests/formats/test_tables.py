"""Tables of picks and of stations, as people, spreadsheets and associators write them."""

import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import FAULTS, read_file, write
from hypothesis import given
from hypothesis import strategies as st

import ttdist
from ttdist.core.text import decode
from ttdist.formats.dates import parse_time
from ttdist.formats.read.bulletin import Context
from ttdist.formats.read.pick_table import read_csv, read_frame
from ttdist.formats.read.sources import find_sources
from ttdist.formats.read.stations import read_station_frame, read_stations
from ttdist.formats.write.csv import write_csv

FORMS, REPORTS = FAULTS / "forms", FAULTS / "reports"
AT = "2011-03-04T08:13:36.24"


def twins(*patterns):
    return sorted(path.name for pattern in patterns for path in FORMS.glob(pattern) if ".clean" not in path.name)


def clean(name):
    return FORMS / name.replace(".", ".clean.")


def picks(*rows):
    return read_csv("\n".join([*rows, ""]).encode(), Context("t"))


def stations(path):
    return read_stations(find_sources([path])[0])


@pytest.fixture
def listed(tmp_path):
    return lambda *rows: stations(write(tmp_path / "list", "\n".join([*rows, ""])))


def content(bulletin, without=()):
    tables = (bulletin.events, bulletin.origins, bulletin.magnitudes, bulletin.arrivals, bulletin.rejects)
    return [table.drop(columns=["file", "line", "source", *without], errors="ignore").to_csv() for table in tables]


@pytest.mark.parametrize("name", twins("picks_*", "lower_codes*", "reused_id*"))
def test_a_table_of_picks_gives_what_its_clean_twin_gives(tmp_path, name):
    ours, twin = (read_file(path, tmp_path) for path in (FORMS / name, clean(name)))
    without = ["event_id"] * name.startswith("reused")
    assert content(ours, without) == content(twin, without)
    assert (len(ours.events), len(ours.arrivals)) == (3, 24)


@pytest.mark.parametrize("name", [name for name in twins("sta_*", "isclist_*") if name != "sta_cut.csv"])
def test_a_station_list_gives_what_its_clean_twin_gives(name):
    ours = stations(FORMS / name)
    assert ours.stations.to_csv() == stations(clean(name)).stations.to_csv()
    assert ours.rejects.empty


def test_a_list_cut_inside_a_number_does_not_give_the_stump():
    found = stations(FORMS / "sta_cut.csv")
    np.testing.assert_array_equal(found.stations["elevation_m"], [565, 40, 120.5, 200, 1650, np.nan])
    assert "cut short" in found.rejects["reason"][0]


def test_fdsn_text_with_a_bare_header():
    found = stations(REPORTS / "fdsn_header_no_hash.txt")
    assert (found.stations["station"].tolist(), len(found.rejects)) == (["QFDS"], 0)


@pytest.mark.parametrize(
    ("name", "first", "remark"),
    [
        ("time_and_arrival_time.csv", "2013-02-10T06:06:24.84", "time as origin_time"),
        ("associator_picks.csv", "2013-02-11T06:06:24.84", "not stored: 1"),
        ("epoch_seconds.csv", "2013-02-13T06:06:24.84", "ignored: none"),
    ],
)
def test_reported_tables(tmp_path, name, first, remark):
    found = read_file(REPORTS / name, tmp_path)
    assert (len(found.events), len(found.arrivals), len(found.rejects)) == (1, 12, 0)
    assert found.arrivals[["station", "time"]].values[0].tolist() == ["QA00", pd.Timestamp(first)]
    assert remark in "\n".join(found.remarks)


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%jT%H:%M:%S.%f",
        "%Y.%j.%H.%M.%S.%f",
        "%Y,%j,%H:%M:%S.%f",
        "%Y%j%H%M%S.%f",
        "%Y%m%d%H%M%S.%f",
        "{s}.%f",
        "{s}%f",
    ],
)
@given(us=st.integers(10**15, 18 * 10**14))
def test_spellings_of_a_time(pattern, us):
    time = datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=us)
    text = time.strftime(pattern.replace("%H.%M.%S", "%H:%M:%S")).format(s=us // 10**6)
    assert parse_time(text) == (us, 6), text


@pytest.mark.parametrize(
    "cell", ["12.5", "40606.3428", "1.29923E+09", "2011030408", "08:13:36.24", "2011-366T01:02:03"]
)
def test_what_is_no_time_is_rejected_with_its_value(cell):
    found = picks("event_id,station,time", f"1,A,{AT}", f"1,B,{cell}")
    assert len(found.arrivals) == 1
    assert repr(cell) in found.rejects["reason"][0]


@pytest.mark.parametrize("day", ["04", "05"])
def test_one_date_for_an_event_that_passes_midnight(day):
    found = picks(
        "evid,sta,date,origin_time,time",
        "1,A,2011-03-04,23:59:00.0,23:59:30.0",
        f"1,B,2011-03-{day},23:59:00.0,00:01:00.0",
    )
    assert found.arrivals["time"].dt.day.tolist() == [4, 5]
    assert found.origins["time"].tolist() == [pd.Timestamp("2011-03-04T23:59")]


def test_units_in_headers_are_applied_and_unknown_ones_named():
    found = picks(
        "Event,Station,Code,Time (UTC),Lat (°S),Lon [deg W],Depth (m),Amp (µm),Slowness (s/km),Dist,Per (Hz),Note",
        f"1,Far hill,aaa,{AT},10,20,5000,2,0.1,300,2,x",
    )
    assert found.events[["latitude", "longitude", "depth_km"]].values.tolist() == [[-10, -20, 5]]
    row = found.arrivals.iloc[0]
    assert (row["station"], row["amplitude_nm"]) == ("AAA", 2000)
    assert row["slowness_s_per_deg"] == pytest.approx(11.12, abs=0.01)
    assert row[["period_s", "reported_distance_deg"]].isna().all()
    assert all(name in found.remarks[0].partition("ignored")[2] for name in ("Station", "Dist", "Per", "Note"))


def test_a_refusal_names_the_missing_column_and_those_seen(tmp_path):
    with pytest.raises(ttdist.InputError, match=r"no column time.*Time \(local\) \(its unit is not known"):
        read_file(write(tmp_path / "t", f"event,sta,phase,Time (local)\n1,A,P,{AT}\n"), tmp_path)
    with pytest.raises(ttdist.InputError, match="associated into events"):
        read_file(write(tmp_path / "t", f"trace_id,peak_time,phase\nX.A.,{AT},P\n"), tmp_path)


def test_an_associators_amplitudes_and_station_positions_are_not_misread():
    frame = pd.DataFrame(
        {"event_idx": 0, "station": ["CX.A.", "CX.B..HH", "CX.C"], "time": 1299226416.24, "phase": ["p", "s", "p"]}
    ).assign(amp=1e-6, probability=[0.5, 0, 1], latitude=[1.0, 2, 3], longitude=[4.0, 5, 6])
    found = read_frame(frame, Context("t"))
    assert found.arrivals[
        ["network", "station", "channel", "reported_phase", "excluded", "latitude"]
    ].values.tolist() == [
        ["CX", "A", "", "P", False, 1],
        ["CX", "B", "HH", "S", True, 2],
        ["CX", "C", "", "P", False, 3],
    ]
    assert found.arrivals["amplitude_nm"].isna().all()
    assert found.events["latitude"].isna().all()
    assert (found.arrivals["time"] == pd.Timestamp(AT)).all()


@pytest.mark.parametrize(
    ("column", "cells", "excluded"),
    [("weight", "1 0 0.5", [0, 1, 0]), ("weight", "0 2 4", [0, 0, 1]), ("used", "yes FALSE NA", [0, 1, 0])],
)
def test_picks_switched_off(column, cells, excluded):
    found = picks(f"event,sta,time,{column}", *(f"1,A,{AT},{cell}" for cell in cells.split()))
    assert found.arrivals["excluded"].tolist() == excluded


def test_exported_arrivals_come_back():
    first = picks(
        "event,sta,time,uncertainty,weight,baz,slow,snr,chan,arid,dist_deg,res,excluded,amplitude_excluded,mag_type",
        f"1,XX.A,{AT},0.1,0.5,271,8.5,12,BHZ,=7,30.5,-1.25,1,1,mb",
    ).arrivals
    assert first.drop(columns=["amplitude_nm", "period_s", "latitude", "longitude", "elevation_m"]).notna().all().all()
    file = io.BytesIO()
    write_csv([first.drop(columns=["event", "latitude", "longitude", "elevation_m"]).assign(event_id="1")], file)
    assert read_csv(file.getvalue(), Context("t")).arrivals.to_csv() == first.to_csv()


def test_quotes_comments_and_bad_optional_cells_cost_no_pick():
    rows = ['"two\nlines"', '"open', "ok", 'shut"']
    found = picks("event,sta,time,depth,note", *(f"1,A,{AT},deep,{note}" for note in rows), f"#1,B,{AT},1,")
    assert found.arrivals["line"].tolist() == [2, 4, 5, 6]
    assert ["'deep'" in reason for reason in found.rejects["reason"]] == [True]
    assert "commented out" in found.remarks[1]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (("Station,Code,Lat,Lon,Elev (ft)", "Far hill,aaa,1.5S,W2.5,1000"), [-1.5, -2.5, 304.8]),
        (("sta,lat,lon,elev", 'AAA,1°30\'00"S,2 30 W,"1,650"'), [-1.5, -2.5, np.nan]),
        (("sta,lat,lon,elev", 'AAA,1.5,2.5,"1,650"'), [1.5, 2.5, 1650]),
        (("sta;lat;h;lon;h;elev", "AAA;1,5;S;2,5;W;1 650,5"), [-1.5, -2.5, 1650.5]),
        (("id,lat,lon,elevation(m),depth_km", "XX.AAA..BH,1,2,500,-0.5"), [1, 2, 500]),
        (("sta,lat,lon,elev,Borehole depth (km),end", "AAA,1,2,100,3,present"), [1, 2, -2900]),
        (("Code Lat (deg) Lon (deg) Elev (km) Place", "AAA  1 2 0.25 Far hill"), [1, 2, 250]),
    ],
)
def test_station_tables(listed, rows, expected):
    found = listed(*rows).stations
    assert found["station"].tolist() == ["AAA"]
    np.testing.assert_allclose(found[["latitude", "longitude", "elevation_m"]].values[0], expected)


def test_a_station_frame_keeps_a_station_with_a_bad_date():
    found = read_station_frame(pd.DataFrame({"sta": ["A", "B"], "lat": [1, 91], "lon": 2, "start": "soon"}))
    assert found.stations["station"].tolist() == ["A"]
    assert "'soon'" in found.rejects["reason"][0]
    assert "'91'" in found.rejects["reason"][1]


@pytest.mark.parametrize(("text", "page"), [("Açores \N{EN DASH} São Miguel", "cp1252"), ("ARU,Арти", "cp1251")])
def test_windows_code_pages(text, page):
    assert decode(text.encode(page)) == text


def test_event_numbers_written_with_a_point():
    found = picks("event_idx,sta,time", f"7.0,A,{AT}", f"7,B,{AT}", f"-1.0,C,{AT}")
    assert (found.events["event_id"].tolist(), len(found.arrivals)) == (["7"], 2)


def test_a_readme_beside_station_lists_is_skipped_with_a_remark(tmp_path):
    with zipfile.ZipFile(tmp_path / "stations.zip", "w") as archive:
        archive.writestr("README.txt", "Where our stations stand.")
        archive.write(FORMS / "stations.csv", "stations.csv")
    listed = read_stations(*find_sources([str(tmp_path / "stations.zip")]))
    assert len(listed.stations) == 8
    assert "README.txt" in listed.remarks[0]


def test_an_impossible_depth_costs_only_the_depth(tmp_path):
    rows = "event_id,origin_time,latitude,longitude,depth_km,station,time\n"
    rows += "a,2010-01-01T00:00:00,10,20,5000,AAA,2010-01-01T00:01:00\n"
    bulletin = read_file(write(tmp_path / "picks.csv", rows), tmp_path / "scratch")
    assert bulletin.events[["latitude", "depth_km"]].iloc[0].tolist() == pytest.approx([10, np.nan], nan_ok=True)
    assert len(bulletin.arrivals) == 1
    assert "5000" in bulletin.rejects["reason"].item()
