"""Every kind of table, in every way of saving it, reads as its plain CSV does."""

import bz2
import datetime
import gzip
import io
import lzma
import random
import re
import sys
import zipfile

import fsspec
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import read_file, write

import ttdist
from ttdist.api.corrections import find_corrections
from ttdist.formats.read.sources import find_sources
from ttdist.formats.read.stations import read_stations
from ttdist.formats.tables.column_names import PICKS, STATIONS
from ttdist.formats.tables.curves import read_curves
from ttdist.formats.tables.depths import read_depths
from ttdist.formats.tables.differential_times import read_differential_times
from ttdist.formats.tables.models import read_model
from ttdist.formats.tables.references import read_references
from ttdist.formats.tables.sheets import unused_columns
from ttdist.formats.tables.thresholds import read_thresholds

pytestmark = pytest.mark.filterwarnings("ignore:.*laid over")
AT = "2011-03-04T08:13:36.245"


def warnings_in(notes):
    return [note.text for note in notes if note.level == "warning"]


def picks(path, scratch):
    found = read_file(path, scratch)
    assert found.rejects.empty
    return found.arrivals[["station", "reported_phase", "time", "period_s"]], unused_columns(found.remarks)


def stations(path, _):
    found = read_stations(*find_sources([path]))
    assert found.rejects.empty
    return found.stations[["station", "latitude", "longitude", "elevation_m"]], unused_columns(found.remarks)


def corrections(table):
    def read(path, _):
        found = find_corrections(path)[1]
        return getattr(found, table), warnings_in(found._notes)

    return read


def crust(path, _):
    model, notes = read_model(str(path))
    return {"radius_km": model.radii_km[:3], "vs": model.coefficients[1, :3, 0]}, warnings_in(notes)


def side(reader, *arguments):
    def read(path, _):
        table, notes = reader(str(path), *arguments)
        return table, warnings_in(notes)

    return read


# By kind: how it is read, its plain CSV, and the first row as it must be read.
KINDS = {
    "picks": (
        picks,
        f"event_id,station,phase,time,period_s\n7,AAA,P,{AT},1.25\n7,BBB,S,{AT},0.5\n",
        {"station": "AAA", "time": pd.Timestamp(AT), "period_s": 1.25},
    ),
    "stations": (
        stations,
        "station,latitude,longitude,elevation_m\nAAA,10.125,-40.5,1650\nBBB,-9.75,39.25,80\n",
        {"station": "AAA", "latitude": 10.125, "elevation_m": 1650},
    ),
    "references": (
        side(read_references),
        f"event_id,time,latitude,longitude,depth_km\n7,{AT},10.125,-40.5,14.5\n8,{AT},9.5,39.25,3\n",
        {"event_id": "7", "time": pd.Timestamp(AT), "depth_km": 14.5},
    ),
    "depths": (side(read_depths), "event_id,depth_km\n7,14.125\n8,3.5\n", {"event_ids": "7", "depths_km": 14.125}),
    "station_terms": (
        corrections("station_terms"),
        "station,a0_s\nAAA,-0.75\nBBB,1.25\n",
        {"station": "AAA", "a0_s": -0.75},
    ),
    "curve_terms": (
        corrections("curve_terms"),
        "phase,distance_deg,correction_s\nP,30.5,0.25\nP,90,-0.5\n",
        {"distance_deg": 30.5, "correction_s": 0.25},
    ),
    "region_terms": (
        corrections("region_terms"),
        "region,station,correction_s\n12,AAA,0.25\n12,BBB,-0.5\n",
        {"region": 12, "station": "AAA", "correction_s": 0.25},
    ),
    "patch_terms": (
        corrections("patch_terms"),
        "latitude,longitude,correction_s\n42.5,12.5,0.25\n-2.5,7.5,-0.5\n",
        {"latitude": 42.5, "correction_s": 0.25},
    ),
    "thresholds": (
        side(read_thresholds),
        "station,first_month,last_month,threshold,threshold_sd\nAAA,1990-01,2002-12,1.4,0.2\nBBB,1990-01,1991-06,1,0.3\n",
        {"station": "AAA", "last_month": "2002-12", "threshold": 1.4},
    ),
    "crust": (crust, "depth_km,vp,vs\n0,6.2,3.5\n18.5,6.4,3.7\n42,8.1,4.6\n", {"radius_km": 6371, "vs": 3.5}),
    "curves": (
        side(read_curves, bool),
        "phase,distance_deg,observed_s\nP,30.5,374.75\nS,60,1102.25\n",
        {"distance_deg": 30.5, "observed_s": 374.75},
    ),
    "differential_times": (
        side(read_differential_times),
        "id1,id2,station,phase,dt_s,weight\n7,8,AAA,P,-0.125,0.95\n7,8,BBB,S,1.5,0.5\n",
        {"one": "7", "station": "AAA", "time_s": -0.125, "weight": 0.95},
    ),
}


def frame_of(text):
    frame = pd.read_csv(io.StringIO(text))
    return frame.assign(time=pd.to_datetime(frame["time"])) if "time" in frame else frame


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def rows_of(text):
    frame = frame_of(text)
    return [list(frame), *frame.astype(object).to_numpy().tolist()]


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("README.txt", "Our table.")
        archive.writestr("table", content)
    return file.getvalue()


def with_header(text, change):
    header, rows = text.split("\n", 1)
    return f"{change(header)}\n{rows}"


def in_other_units(text):
    frame = pd.read_csv(io.StringIO(text))
    changed = {"_km": " (m)", "_s": " [ms]", "vp": "Vp (m/s)"}
    for name in list(frame):
        for ending, unit in changed.items():
            if name.endswith(ending):
                frame[name.removesuffix(ending) + unit] = frame.pop(name) * 1000
    return frame.to_csv(index=False)


def decimal_commas(text):
    return text.replace(",", ";").replace(".", ",")


WAYS = {
    "plain": str,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "cp1252": lambda text: f"Données de l'année\n{text}".encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bars": lambda text: text.replace(",", " | "),
    "blanks": lambda text: text.replace(",", "   "),
    "decimal commas": decimal_commas,
    "quoted": lambda text: re.sub(r"[^;\n]+", r'"\g<0>"', decimal_commas(text)).replace(";", ","),
    "title": lambda text: f"Station terms, depth and time\n\nsep=,\n{text}\n,,\n",
    "title of the same words": lambda text: text.split("\n")[0].replace(",", " ") + f" of 2020\n{text}",
    "comments": lambda text: "# by hand\n" + with_header(text, lambda header: f"{header}\n% checked\n// twice"),
    "comment after a row": lambda text: text[:-1] + "  # doubtful\n",
    "header as a comment": lambda text: f"# {text}",
    "capitals": lambda text: with_header(text, str.upper),
    "small letters": lambda text: text.replace("AAA", "aaa").replace(",P,", ",p,").replace(",S,", ",s,"),
    "networks": lambda text: text.replace("AAA", "XX.AAA").replace("BBB", "XX.BBB..BHZ"),
    "units": in_other_units,
    "gz": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "bz2": lambda text: bz2.compress(text.encode()),
    "zip": zipped,
    "parquet": lambda text: frame_of(text).to_parquet(),
    "xlsx": lambda text: workbook(table=[["Our table"], [], *rows_of(text)]),
    "xlsx in a zip": lambda text: zipped(workbook(table=rows_of(text))),
    "url": str,
}


def read(kind, content, folder, *, remote=False):
    path = write(folder / "table.csv", content)
    if remote:
        fsspec.filesystem("memory").pipe_file(str(path), path.read_bytes())
    table, doubts = KINDS[kind][0](f"memory://{path}" if remote else path, folder / "scratch")
    return pd.DataFrame(table).drop(columns=["line", "network"], errors="ignore"), doubts


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return {kind: read(kind, text, tmp_path_factory.mktemp(kind))[0] for kind, (_, text, _) in KINDS.items()}


@pytest.mark.parametrize("way", WAYS)
def test_every_kind_of_table_may_be_saved_in_every_way(way, plain, tmp_path):
    for kind, (_, text, first) in KINDS.items():
        table, doubts = read(kind, WAYS[way](text), tmp_path, remote=way == "url")
        assert table.iloc[0][list(first)].to_dict() == first, kind
        assert (table.to_csv(), doubts) == (plain[kind].to_csv(), []), kind


@pytest.mark.parametrize("kind", KINDS)
def test_a_column_that_is_not_used_is_named(kind, plain, tmp_path):
    table, doubts = read(kind, frame_of(KINDS[kind][1]).assign(colour="red").to_csv(index=False), tmp_path)
    assert table.to_csv() == plain[kind].to_csv()
    assert [doubt.partition("table.csv: ")[2] for doubt in doubts] == ["columns that are not used: colour"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("start", [b"\x07\x01", b"\xd0\xcf\x11\xe0", b"PAR1", b"PK\x03\x04"])
def test_no_message_holds_binary_bytes(kind, start, tmp_path):
    with pytest.raises(ttdist.InputError, match=r"table\.csv") as raised:
        read(kind, start + random.Random(0).randbytes(3000), tmp_path)
    message = str(raised.value)
    assert message.isascii() and message.isprintable() and "\\x" not in message


def test_a_workbook_serves_each_reader_with_its_own_sheet(plain, tmp_path):
    kinds = ("picks", "stations", "station_terms", "crust")
    texts = {kind: KINDS[kind][1] for kind in kinds}
    # With their epicentres, the picks have every column that a list of stations needs.
    texts["picks"] = frame_of(texts["picks"]).assign(latitude=1.5, longitude=2.5).to_csv(index=False)
    content = workbook(notes=[["Made by hand"]], **{kind: rows_of(text) for kind, text in texts.items()})
    for kind in kinds:
        table, doubts = read(kind, content, tmp_path)
        assert table.to_csv() == plain[kind].to_csv()
    assert "sheet notes" in doubts[0]


def test_a_workbooks_months_are_dates_and_its_formulas_need_values(tmp_path):
    header = ["station", "first_month", "last_month", "threshold", "threshold_sd"]
    months = datetime.date(1990, 1, 1), datetime.datetime(2002, 12, 1)
    table, _ = read("thresholds", workbook(one=[header, ["AAA", *months, 1.4, 0.2]]), tmp_path)
    assert table.iloc[0].tolist() == ["AAA", "1990-01", "2002-12", 1.4, 0.2]
    with pytest.raises(ttdist.InputError, match="formula in cell B2 has no value"):
        read("station_terms", workbook(one=[["station", "a0_s"], ["AAA", "=1/2"]]), tmp_path)


def test_a_workbook_without_its_extra_says_what_to_install(tmp_path, monkeypatch):
    content = workbook(one=rows_of(KINDS["depths"][1]))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ttdist.InputError, match=r"install ttdist\[xlsx\]"):
        read("depths", content, tmp_path)


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("lat,min,sec,lon,min,sec", "10,15,36,-0,30,0", [10.26, -0.5]),
        ("lat_d,lat_m,lat_s,h,lon_d,lon_m,lon_s,h", "10,15,36,s,40,30,0,W", [-10.26, -40.5]),
        ("Lat (deg),Lat (min),Lon (deg),Lon (min)", "10,15.6S,40,30E", [-10.26, 40.5]),
        ("latitude,lat_min,lat_max,longitude", "10,9,11,40", [10, 40]),
        ("latitude,lat_deg,lat_min,longitude", "10.25,10,15,40", [10.25, 40]),
    ],
)
@pytest.mark.parametrize("kind", ["stations", "references"])
def test_minutes_and_seconds_of_arc_are_read(kind, header, row, expected, tmp_path):
    table, _ = read(kind, f"id,{header}\nAAA,{row}\n", tmp_path)
    np.testing.assert_allclose(table[["latitude", "longitude"]].iloc[0], expected)


def test_a_column_of_units_is_read(tmp_path):
    assert read("depths", "event_id,depth,depth_unit\n7,500,m\n", tmp_path)[0]["depths_km"].item() == 0.5


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("references", "id,lat,lat_min,lon\n7,10,75,40", "line 2: latitude is not a number"),
        ("references", "id,lat,lon,Best depth (km)\n7,10,40,25", "did you mean depth_km"),
        ("references", "id,lat,lon,Depth (miles)\n7,10,40,25", "unit is not known"),
        ("references", "id,lat,lon,depth,depth_unit\n7,10,40,25,km\n8,10,40,25,m", "one known unit"),
        ("picks", f"event,station,time,timezone\n7,AAA,{AT},Europe/Oslo", "time zone"),
        ("stations", "station,lat,lon,gps_elev_m\nAAA,10,40,250", "did you mean elevation_m"),
        ("station_terms", "station,a0_s,start\nAAA,0.5,2010-01-01", "'start' would limit"),
        ("station_terms", "station,a0_s,distance_min_deg\nAAA,0.5,60", "would limit"),
        ("station_terms", "station,a0_s,a0_s\nAAA,0.5,0.6", "twice"),
        ("station_terms", "station,a0,unit\nAAA,500,ms", "gives units"),
        ("station_terms", "station,a0_s\nAAA,0.5\naaa,0.6", "line 3: an earlier row also has station AAA"),
        ("curve_terms", "phase,distance_deg,correction_s,depth_km\nP,30,1,600", "would limit"),
        ("curves", "phase,distance_deg,observed_s,depth_km\nP,30,320,600", "at the surface"),
        ("thresholds", f"{KINDS['thresholds'][1]}CCC,1990-01,1991-01,25,0.2", "line 4: .*log10"),
        ("thresholds", f"{KINDS['thresholds'][1]}CCC,1992-01,1991-01,1,0.2", "line 4: last_month is before"),
        ("crust", "0 6.2 2.7 3.5\n42 8.1 3.3 4.6", "line 2: no rock has S so slow"),
        ("crust", "0 3.5 6.2\n42 4.6 8.1", "line 1: no rock has S so fast"),
        ("crust", "depth vp vs vp/vs\n0 6.2 3.5 2.0\n42 8.1 4.6 1.76", "line 2: vs and Vp/Vs disagree"),
        ("differential_times", "# 1 2 0\nA 0.1 1 P\n## 1 3 0\nA 0.2 1 P", "line 4: expected"),
        ("differential_times", "# evA evB 0\nA 0.1 1 P\n# evC evD 0.0 x\nA 0.2 1 P", "line 4: expected"),
        ("differential_times", "# evA evB 0\nA 0.1 1 P\n# evC evD O.O\nA 0.2 1 P", "line 4: expected"),
        ("differential_times", "# 1 2 0\nA 0.1 1 P\n# 3 4 0.0 x\nA 0.2 1 P", "line 4: expected"),
        ("differential_times", "# 1 2 0\nA 0.1 1 P\n# l 3\nA 0.2 1 P", "line 4: expected"),
        ("crust", "depth,vp,vs\n0,6.2,3.5\n42,8,4,5", "line 3: more fields"),
        ("differential_times", "A 0.1 1 P\n# 1 2 0\nA 0.2 1 P", "line 1: expected"),
    ],
)
def test_what_would_change_a_value_or_cannot_be_true_is_refused(kind, text, message, tmp_path):
    with pytest.raises(ttdist.InputError, match=message):
        read(kind, text + "\n", tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "0 6.2 3.5\n18.5 6.4 3.7 // lower crust\n42 8.1 4.6",
        "0\t6,2\t3,5\n18,5\t6,4\t3,7\n42\t8,1\t4,6\n",
        "Our crust\n0, 6.2, 3.5\n18.5, 6.4, 3.7\n42, 8.1, 4.6\n",
        "# depth, vp, vs\n0 6.2 3.5\n18.5 6.4 3.7\n42 8.1 4.6\n",
        "# tops in depth and their vp and vs\n0 6.2 3.5\n18.5 6.4 3.7\n42 8.1 4.6\n",
        "# columns: vs vp depth\n3.5 6.2 0\n3.7 6.4 18.5\n4.6 8.1 42\n",
        "depth_to_top\t\tvp_mean\tvs_mean\trho\n0\t\t6.2\t3.5\n18.5\t6.4\t3.7\t2.9\n42\t8.1\t4.6\t3.3\n",
        "Depth (km) Vp (km/s) Vs (km/s)\n0 6.2 3.5\n18.5 6.4 3.7\n42 8.1 4.6\n",
        "depth,vp,vs,kappa\n0,6.2,3.5,52\n18.5,6.4,3.7,75\n42,8.1,4.6,131\n",
        "depth (km bsl),vp (km/s average),vs\n0,6.2,3.5\n18.5,6.4,3.7\n42,8.1,4.6\n",
        "0,6.2,3.5\n18.5,6.4,3.7\n42,8.1,4.6,Moho\n",
        "depth,vp,vs\n0,6.2,3.5\n18.5,6.4,3.7,2.9\n42,8.1,4.6,Moho\n",
        "depth (top of layer),vp (mean),vs\n0,6.2,3.5\n18.5,6.4,3.7\n42,8.1,4.6\n",
        "Depth (kilometres),vp,vs,unit\n0,6.2,3.5,granite\n18.5,6.4,3.7,gabbro\n42,8.1,4.6,mantle\n",
        "0 6.2 3.5 upper # granite, mostly\n18.5 6.4 3.7\n42 8.1 4.6\n",
        pytest.param("# a note\n" * 60 + KINDS["crust"][1], id="long preamble"),
        "layer,top,vp,vs\nupper,0,6.2,3.5\nlower,18.5,6.4,3.7\nmantle,42,8.1,4.6\n",
    ],
)
def test_crusts_typed_by_hand(text, plain, tmp_path):
    assert read("crust", text, tmp_path)[0].to_csv() == plain["crust"].to_csv()


DT_CC = "# 7 8 0.0\nAAA -0.125 0.95 P\nBBB 1.5 0.5 S\n"


@pytest.mark.parametrize(
    "content",
    [
        f"Times of 2020, from 14 stations\n\n{DT_CC}",
        f"# station dt weight phase\n{DT_CC}",
        DT_CC.replace("\nBBB", "  # the best\n% checked by hand\n# CCC 0.3 0.9 P\nxx.bbb"),
        "# our times\n" + DT_CC.replace("\nBBB", "\n# doubtful below\nBBB"),
        DT_CC.replace(".", ","),
        DT_CC.replace(" ", ","),
        DT_CC.replace(" ", ";").replace(".", ","),
        workbook(one=[["#", 7, 8, 0], ["AAA", -0.125, 0.95, "P"], ["BBB", 1.5, 0.5, "S"]]),
    ],
    ids=["title", "names", "comments", "two words", "decimal commas", "commas", "semicolons", "xlsx"],
)
def test_hypodds_layout_is_saved_in_the_same_ways(content, plain, tmp_path):
    assert read("differential_times", content, tmp_path)[0].to_csv() == plain["differential_times"].to_csv()


def test_events_named_without_digits_head_pairs(tmp_path):
    text = "# ev1 north\nAAA 0.1 1 P\n# east west\nAAA 0.2 1 P\n"
    assert read("differential_times", text, tmp_path)[0]["other"].tolist() == ["north", "west"]


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("second", ["event_id,station,phase,time", "EVENT_ID,STATION,PHASE,TIME"])
def test_rows_above_a_repeated_header_are_kept(separator, second, tmp_path):
    text = f"event_id,station,phase,time\nev1,QA00,P,{AT}Z\n{second}\nev2,QA01,P,{AT}Z\n".replace(",", separator)
    found = read_file(write(tmp_path / "joined.csv", text), tmp_path)
    assert {"QA00", "QA01"} <= set(found.arrivals["station"])


def test_a_title_of_two_lines_is_no_header(plain, tmp_path):
    text = f"Station latitude longitude and height\nSurvey of 2020\n{KINDS['stations'][1]}"
    assert read("stations", text, tmp_path)[0].to_csv() == plain["stations"].to_csv()


def test_rows_above_the_only_header_are_named(tmp_path):
    (doubt,) = read("depths", f"Our depths,\n6,10.5\n{KINDS['depths'][1]}", tmp_path)[1]
    assert doubt.endswith("look like rows, and are not read: 1, from line 2")


def test_hidden_sheets_are_named_and_not_read(tmp_path):
    rows = rows_of(KINDS["picks"][1])
    book = openpyxl.load_workbook(io.BytesIO(workbook(final=rows[:2], old=rows)))
    book["old"].sheet_state = "hidden"
    book.save(path := tmp_path / "picks.xlsx")
    found = read_file(path, tmp_path)
    assert found.arrivals["station"].tolist() == ["AAA"]
    assert found.remarks[-1].endswith("hidden sheets are not read: old")
    with pytest.raises(ttdist.InputError, match="hidden sheets are not read: old"):
        read_depths(str(path))


def test_kappa_is_the_ratio_of_speeds_where_there_is_no_vs(tmp_path):
    assert read("crust", "depth,vp,kappa\n0,6.3,1.8\n42,8.1,1.8\n", tmp_path)[0]["vs"][0] == pytest.approx(3.5)


@pytest.mark.parametrize(
    ("vocabulary", "header", "scales"),
    [
        (PICKS, "Depth (m, b.s.l.)", [0.001]),
        (PICKS, "Depth [in km below sea level]", [1]),
        (STATIONS, "Elevation (km above sea level)", [1000]),
        (STATIONS, "Elevation (m below sea level)", []),
        (STATIONS, "Longitude (degrees west)", []),
        (STATIONS, "Latitude (deg min)", []),
        (PICKS, "Depth (km above sea level)", []),
        (PICKS, "Depth (km x 10)", []),
        (PICKS, "Depth (nautical miles)", []),
        (PICKS, "Amplitude (nm per second)", []),
        (PICKS, "Amplitude (nm / s)", []),
        (PICKS, "Time (s after origin)", []),
    ],
)
def test_words_may_follow_a_unit_unless_they_change_it(vocabulary, header, scales):
    assert list(vocabulary.match((header,)).scales.values()) == scales


@pytest.mark.parametrize(
    ("columns", "count"), [("depth_km,error_km", 1), ("error_km,depth_km", 0), ("depth_km,epicentre_error_km", 0)]
)
def test_an_error_after_the_depth_may_be_the_depths(columns, count, tmp_path):
    _, doubts = read("references", f"event_id,latitude,longitude,{columns}\n7,10,40,12,7\n", tmp_path)
    assert ["depth_error_km" in doubt for doubt in doubts] == [True] * count


def test_longitudes_of_corrections_are_wrapped(tmp_path):
    table, _ = read("station_terms", "station,a0_s,lat,lon\nAAA,1,10,-190\nBBB,1,10,350\n", tmp_path)
    assert table["longitude"].tolist() == [170, -10]


def test_a_column_without_any_flag_is_not_the_flag(tmp_path):
    text = f"event_id,station,time,use\n7,AAA,{AT},used\n8,BBB,{AT},could not be read\n"
    found = read_file(write(tmp_path / "residuals.csv", text), tmp_path)
    assert found.rejects.empty and found.arrivals["excluded"].tolist() == [False, False]
    assert "use (it does not hold true or false)" in found.remarks[0]
    ours = read_file(write(tmp_path / "residuals.csv", text.replace("use\n", "use,place\n")), tmp_path)
    assert ours.rejects.empty and not unused_columns(ours.remarks)


def test_a_water_depth_and_classes_of_accuracy_are_named_and_passed_over(tmp_path):
    table, (doubt,) = read("references", "id,lat,lon,water_depth,location_error\n7,10,40,3,GT5\n", tmp_path)
    assert table[["depth_km", "epicentre_error_km"]].isna().all(axis=None)
    assert doubt.endswith("water_depth, location_error (it holds no numbers)")
