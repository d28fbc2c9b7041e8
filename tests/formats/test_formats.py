"""Ordinary files give the result of clean ones, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import hypothesis
import numpy as np
import obspy
import pandas as pd
import pytest
from helpers import columns, event, isf, origin, pick, read_file, write
from hypothesis import given
from hypothesis import strategies as st

import ttdist
from ttdist.formats.read.sources import find_sources
from ttdist.formats.read.stations import read_stations

CLEAN = isf(event("007", picks=[pick(), pick("NA", "00:20:29.8", "S", amplitude="1.5", period="0.50")]), event("8"))
TABLE = """event_id,station,phase,time,origin_time,latitude,longitude,depth_km,amplitude_nm,period_s
007,AAA,P,2010-01-01T00:19:40.119,2010-01-01T00:18:33.27,-6.5499,129.586,165.0,,
007,NA,S,2010-01-01T00:20:29.8,2010-01-01T00:18:33.27,-6.5499,129.586,165.0,1.5,0.5
8,AAA,P,2010-01-01T00:19:40.119,2010-01-01T00:18:33.27,-6.5499,129.586,165.0,,
"""
OBSPY_DATA = Path(obspy.__file__).parent / "io"


@pytest.fixture
def read(tmp_path):
    return lambda content, piece_bytes=2**30: read_file(write(tmp_path / "input", content), tmp_path, piece_bytes)


def essence(bulletin):
    events = bulletin.events[["event_id", "time", "latitude", "longitude", "depth_km"]]
    arrivals = bulletin.arrivals[
        ["event", "station", "reported_phase", "time", "precision", "amplitude_nm", "period_s"]
    ]
    return events.to_csv() + arrivals.to_csv() + bulletin.rejects.to_csv()


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/b.txt", data)
        archive.writestr("__MACOSX/._b.txt", "junk")
    return buffer.getvalue()


ANY_TEXT = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "no last line end": lambda text: text.rstrip(),
    "trimmed": lambda text: "\n".join(line.rstrip() for line in text.split("\n")),
    **{
        pack.__module__: lambda text, pack=pack: pack(text.encode())
        for pack in (gzip.compress, bz2.compress, lzma.compress, zipped)
    },
}
ISF_ONLY = {
    "latin-1": lambda text: text.replace("Somewhere", "Açores").encode("latin-1"),
    "html": lambda text: f"<html><p>Events found: 2</p>\nEvent map\n<pre>{text.rstrip()}</pre></html>".replace(
        " 007", " <a href='x'>007</a>"
    ),
    "mail": lambda text: f"From: isc\nSubject: Event list\n\nBEGIN IMS1.0\nMSG_TYPE DATA\n{text}\n-- \nregards\n",
    "no DATA_TYPE": lambda text: text.split("\n", 2)[2],
    "no blank lines": lambda text: text.replace("\n\n", "\n"),
    "no headers": lambda text: "\n".join(line for line in text.split("\n") if not line.startswith(("Sta ", "   Date"))),
    "joined": lambda text: text.replace(
        "Event        8", "STOP\nan address\n\ufeffDATA_TYPE BULLETIN IMS1.0:SHORT\nISC Bulletin\nEVENT 8"
    ),
}
CSV_ONLY = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "title and empty rows": lambda text: "My picks\n\n" + text.replace("\n8,", "\n,,,,,,,,,\n\n8,"),
    "synonyms": lambda text: (
        "EVID, Sta, Phase Name, Arrival Time, Origin Time, Lat, Lon, Depth, Amp, Per\n" + text.split("\n", 1)[1]
    ),
    "slashes": lambda text: text.replace("2010-01-01T", "2010/1/1 "),
    "month name": lambda text: text.replace("2010-01-01T", "1 Jan 2010 "),
    "dots": lambda text: text.replace("2010-01-01T", "01.01.2010 "),
    "time zone": lambda text: text.replace("T00:19:40.119", "T02:19:40.119+02:00"),
}


@pytest.mark.parametrize("change", [*ANY_TEXT, *ISF_ONLY])
def test_isf_as_people_save_it(read, change):
    assert essence(read((ANY_TEXT | ISF_ONLY)[change](CLEAN))) == essence(read(CLEAN))


@pytest.mark.parametrize("change", [*ANY_TEXT, *CSV_ONLY])
def test_tables_as_people_save_them(read, change):
    assert essence(read((ANY_TEXT | CSV_ONLY)[change](TABLE))) == essence(read(CLEAN))


def test_an_ambiguous_date_is_refused_unless_the_column_settles_it(read):
    ambiguous = TABLE.replace("2010-01-01T", "01/02/2010 ")
    with pytest.raises(ttdist.InputError, match=r"line 2: .*ambiguous"):
        read(ambiguous)
    last = ambiguous.splitlines()[-1]
    assert read(ambiguous.replace(last, last.replace("01/02", "13/02"))).events["time"].dt.month.tolist() == [2, 2]


def test_faulty_rows_of_a_table_are_rejected_by_line(read):
    rows = TABLE.splitlines()
    faulty = [
        rows[2].replace("00:20:29.8", "00:20"),
        rows[2].replace(",1.5,", ',"1,50,0",'),
        rows[2] + ",extra",
        rows[2].replace("1.5", "x"),
    ]
    bulletin = read("\n".join([*rows, *faulty, ""]))
    assert (len(bulletin.arrivals), bulletin.rejects["line"].tolist()) == (5, [5, 6, 7, 8])


def test_a_dataframe_a_parquet_file_and_a_catalog_are_ingested(on, tmp_path, read):
    frame = pd.read_csv(
        io.StringIO(TABLE),
        dtype={"event_id": str},
        keep_default_na=False,
        parse_dates=["time", "origin_time"],
        date_format="ISO8601",
    )
    expected = read(CLEAN).arrivals["time"].tolist()
    assert read(frame.to_parquet()).arrivals["time"].tolist() == expected
    store = ttdist.ingest(frame, tmp_path / "s.zarr", **on).store
    assert store.frame("arrivals")["time"].tolist() == expected
    catalog = obspy.read_events(OBSPY_DATA / "nordic/tests/data/01-0411-15L.S201309")
    assert ttdist.ingest(catalog, tmp_path / "s.zarr", **on).counts["readings with a time"] == len(catalog[0].picks)


def test_picks_without_origins_are_located_from_the_first_station(
    small_store, small_isf, small_results, on, run, tmp_path
):
    ttdist.export(small_store, "arrivals", output=tmp_path / "picks.csv")
    ttdist.ingest(tmp_path / "picks.csv", tmp_path / "s.zarr", small_isf / "stations.csv", **on)
    ours, usual = run("relocate", tmp_path / "s.zarr").frame("events"), small_results.frame("events")
    sound = ours["status"].isin(["free", "fixed_depth"])
    assert sound.mean() > 0.8
    assert (ours["latitude"] - usual["latitude"])[sound].abs().max() < 0.5


@pytest.mark.parametrize(
    ("at", "clock", "expected"),
    [
        ("2009/12/31 23:58:00.00", "00:03:01.5", "2010-01-01T00:03:01.5"),
        ("2010/01/01 00:00:01.00", "23:59:59.0", "2009-12-31T23:59:59"),
        ("2010/01/01 00:18:33.27", "00:18:30", "2010-01-01T00:18:30"),
        ("2010/01/01 00:18:60.00", "00:19:60.000", "2010-01-01T00:20:00"),
        ("1904/02/29 23:50:00", "24:01:00.0", "1904-03-01T00:01:00"),
    ],
)
def test_the_date_of_a_pick(read, at, clock, expected):
    assert read(isf(event(origins=[origin(at)], picks=[pick(time=clock)]))).arrivals["time"][0] == pd.Timestamp(
        expected
    )


def test_which_origin_an_event_starts_from(read):
    first, second, last = (origin(author=name, id=name) for name in "ABC")
    cases = {
        "B": [first, second, " (#PRIME)", last],
        "C": [first, second, last],
        "A": [first, second, " (#CENTROID)", origin(lat="", lon="")],
    }
    for author, origins in cases.items():
        assert read(isf(event(origins=origins))).events["author"][0] == author
    blocks = [" (#OrigID B)", pick(distance="4.00"), "Sta     Dist  EvAz", " (#OrigID A)", pick("BBB", distance="9.00")]
    bulletin = read(isf(event(origins=cases["C"], picks=blocks)))
    assert bulletin.events["author"][0] == "B"
    np.testing.assert_array_equal(bulletin.arrivals["reported_distance_deg"], [4, np.nan])


def test_flags_blanks_and_longitudes(read):
    events = read(
        isf(
            event(
                "1",
                [origin(more=[(55, "f")], depth="", lon="350.0")],
                picks=[],
                magnitudes=["       3.7          JMA       1"],
            ),
            event("2", [origin(more=[(77, "f")])], magnitudes=["mb                  ISC       1"]),
        )
    ).events
    assert events[["epicentre_held", "depth_held", "longitude"]].values.tolist() == [
        [True, False, -10],
        [False, True, 129.586],
    ]
    assert events["depth_km"].isna().tolist() == [True, False]
    assert events["mb"].isna().all()


def test_faulty_lines_are_rejected_with_line_and_reason(read):
    bulletin = read(
        isf(
            event("1", picks=[pick(time="25:00:00.0"), "nonsense", pick(amplitude="1.x"), pick()]),
            event("2", [origin(lat="95.0")]),
        )
    )
    bad_latitude = "the latitude is not a number from -90 to 90 (95)"
    assert len(bulletin.arrivals) == 2
    assert bulletin.rejects[["line", "reason"]].values.tolist() == [
        [8, "the arrival time is unreadable ('25:00:00.0')"],
        [9, "not a phase line ('nonsense')"],
        [10, "the amplitude in nm is not a number from -1e+09 to 1e+09 ('1.x'); the rest of the line is stored"],
        [13, f"event 2 and its 1 readings are not stored: it has no readable origin; on line 15, {bad_latitude}"],
        [15, bad_latitude],
    ]


@pytest.fixture(scope="module")
def samples(small_results, shared, new_path):
    """Small valid files of each format."""
    files = {"csv": TABLE.encode(), "isc": (shared / "bulletins/isc_arrivals_2016.csv").read_bytes()}
    files["mnf"] = (shared / "bulletins/tunisia.mnf").read_bytes()[:30_000].rsplit(b"STOP", 1)[0] + b"STOP\n"
    for kind, closing in (("isf", b"Event"), ("quakeml", b"<event "), ("res", None), ("hdf", None)):
        ttdist.export(small_results._where.url, "events", kind, path := new_path(kind))
        data = path.read_bytes()
        ending = data[data.rindex(b"</event>") + 8 :] if kind == "quakeml" else b"STOP\n"
        files[kind] = (
            closing.join(data.split(closing)[:4]) + ending if closing else b"".join(data.splitlines(True)[:250])
        )
    return files


@pytest.mark.parametrize("kind", ["isf", "mnf", "quakeml", "isc", "res", "hdf", "csv"])
def test_a_file_cut_short_is_named_and_no_half_line_is_stored(read, samples, kind):
    data = samples[kind]
    whole, cut = read(data), read(data[: data.index(b"\n", int(len(data) * 0.8)) - 25])
    assert cut.rejects["reason"].str.contains("cut short").any()
    assert 0 < len(cut.events) <= len(whole.events)
    kept = ["event", "station", "reported_phase", "time", "amplitude_nm"]
    assert cut.arrivals[kept].to_csv() == whole.arrivals[kept][: len(cut.arrivals)].to_csv()
    assert len(cut.arrivals) >= (whole.arrivals["event"] < len(cut.events) - 1).sum()


@pytest.mark.parametrize("kind", ["mnf", "quakeml", "isc", "res", "hdf"])
def test_pieces_give_the_same_as_the_whole(read, samples, kind):
    assert essence(read(samples[kind], 2000)) == essence(read(samples[kind]))


@st.composite
def overwrites(draw, length):
    """A short stretch of a file, and what replaces it."""
    start = draw(st.integers(0, length - 1))
    size = draw(st.integers(1, 11))
    usual = st.sampled_from([b"", b"\n", b"9" * size, b"-" * size, b" " * size, b","])
    return slice(start, start + size), draw(usual | st.binary(min_size=size, max_size=size)).replace(b"\0", b"1")


@pytest.mark.parametrize("kind", ["isf", "mnf", "quakeml", "isc", "res", "hdf", "csv"])
def test_mutated_files_give_a_result_or_a_clean_error(read, samples, kind):
    results = []
    length = len(samples[kind])

    @given(changes=st.lists(overwrites(length), min_size=1, max_size=19), end=st.none() | st.integers(0, length))
    @hypothesis.settings(max_examples=25)
    def check(changes, end):
        data = bytearray(samples[kind])
        for stretch, text in changes:
            data[stretch] = text
        try:
            bulletin = read(bytes(data[:end]))
        except ttdist.InputError:
            return
        results.append(bulletin)
        assert not (bulletin.events["latitude"].abs() > 90).any()
        assert bulletin.arrivals["event"].between(0, len(bulletin.events) - 1).all()

    check()
    assert results


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not a bulletin"),
        (b"Dear colleague,\nthe data follow.\n", "not a bulletin"),
        (b"station,latitude,longitude\nAAA,1,2\n", "goes after --stations"),
        (b" 090196401196401Jan 131".ljust(96), "96-byte"),
        (gzip.compress(CLEAN.encode())[:-30], "cut short"),
        (CLEAN.replace("short", "long"), "IMS1.0:long"),
        (b"F   MNF v1.5.0\nE\nSTOP\n", "version 1.5"),
        (isf(), "no event could be read"),
        (CLEAN[:180], "cut short"),
        (b'<!DOCTYPE q [<!ENTITY a "aaaa">]><q:quakeml xmlns:q="q">&a;</q:quakeml>', "entities"),
        (CLEAN + "x" * 2**21, r"line \d+: the line is over"),
        (gzip.compress(CLEAN.encode() + (b" " * 1023 + b"\n") * 2**16), "expands to over"),
        (isf(event(picks=[pick()] * 200_001)), "line 3: an event has over 200,000 readings"),
    ],
    ids=lambda value: value if len(value) < 50 and isinstance(value, str) else "",
)
def test_a_wrong_file_gets_one_line_and_leaves_the_store_as_it_was(small_store, on, tmp_path, content, message):
    before = sorted(small_store.rglob("*"))
    for store in (small_store, tmp_path / "new.zarr"):
        with pytest.raises(ttdist.InputError, match=message) as caught:
            ttdist.ingest([write(tmp_path / "input", content)], store, **on)
    assert "\n" not in str(caught.value)
    assert str(tmp_path / "input") in str(caught.value) or "no event" in message
    assert sorted(small_store.rglob("*")) == before
    assert not list((tmp_path / "new.zarr").glob("*"))


def test_the_isf_and_mnf_of_one_search_agree(shared, tmp_path):
    tables = []
    for name in ("tunisia.isf", "tunisia.mnf"):
        bulletin = read_file(shared / "bulletins" / name, tmp_path)
        ids = bulletin.events["event_id"].to_numpy()[bulletin.arrivals["event"]]
        tables.append(
            (bulletin.events, set(zip(ids, bulletin.arrivals["station"], bulletin.arrivals["time"], strict=True)))
        )
    for name in ("event_id", "time", "latitude", "longitude"):
        assert tables[0][0][name].tolist() == tables[1][0][name].tolist()
    # One event has picks hours from its origin, whose day ISF does not tell.
    assert {event_id for event_id, _, _ in tables[1][1] - tables[0][1]} == {"611885468"}
    assert len(tables[1][1]) > 6000


@pytest.mark.parametrize("name", ["caucasus_1967.isf", "isc_2010_1.isf", "neic_2010.quakeml.xml"])
def test_our_readers_agree_with_obspys(shared, tmp_path, name):
    ours = read_file(shared / "bulletins" / name, tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = obspy.read_events(shared / "bulletins" / name)
    origins = [entry.preferred_origin() for entry in theirs]
    np.testing.assert_allclose(
        ours.events[["latitude", "longitude", "depth_km"]], [(o.latitude, o.longitude, o.depth / 1000) for o in origins]
    )
    picks = [
        (pick.waveform_id.station_code, pick.time.datetime) for entry in theirs for pick in entry.picks if pick.time
    ]
    assert list(ours.arrivals.dropna(subset="time")[["station", "time"]].itertuples(index=False, name=None)) == picks
    if name.endswith("xml"):
        expected = sorted(amplitude.generic_amplitude * 1e9 for amplitude in theirs[0].amplitudes)
        np.testing.assert_allclose(sorted(ours.arrivals["amplitude_nm"].dropna()), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "nordic/tests/data/select.out",
        "pde/tests/data/mchedr.dat",
        "gse2/tests/data/bulletin/gse_2.0_standard.txt",
        "seiscomp/tests/data/quakeml_1.2_origin.sc3ml",
    ],
)
def test_other_formats_come_through_obspy_with_lasting_ids(tmp_path, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = obspy.read_events(OBSPY_DATA / name)
    one, other = (read_file(OBSPY_DATA / name, tmp_path) for _ in range(2))
    assert (len(one.events), one.arrivals["time"].notna().sum()) == (
        len(theirs),
        sum(len(entry.picks) for entry in theirs),
    )
    assert one.events["event_id"].tolist() == other.events["event_id"].tolist()


def test_the_iscs_arrivals_in_both_layouts(shared, read):
    text = (shared / "bulletins/isc_arrivals_2016.csv").read_text(encoding="latin-1")
    older, lines = read(text), []
    assert (len(older.events), len(older.arrivals), len(older.rejects)) == (2, 967, 0)
    assert older.arrivals["latitude"].notna().all()
    for at, cells in enumerate(line.split(",") for line in text.splitlines()):
        if len(cells) == 26:
            kind, network = ("TYPE", "NET,") if cells[0].startswith("EVENTID") else ("ke", "IR" + "," * (at % 2))
            cells = [
                cells[0],
                kind,
                cells[1],
                f"<a href='s'>{cells[2]}</a>" if kind == "ke" else cells[2],
                network + cells[3],
                *cells[4:],
            ]
        lines.append(",".join(cells))
    newer = read("\n".join(lines))
    assert essence(newer) == essence(older)
    assert newer.arrivals["latitude"].tolist() == older.arrivals["latitude"].tolist()


def test_res_latitudes_are_geocentric_colatitudes(read):
    # The 2002 layout, with station BALM as it stands in that release; the registry has 61.036 N, 142.345 W.
    fields = [(7, "1"), (10, "DEQ"), (27, " 1995  3  4 0 12 30 15.50  90.000 200.000  33.0 5.1 0.0"), (98, "BALM")]
    fields += [
        (104, "  29.128 217.656  1.300  62.000"),
        (151, "P"),
        (262, "    615.25 -1"),
        (318, "   0.50"),
        (368, " 999.99"),
    ]
    bulletin = read(columns(374, *fields) + "\n")
    assert bulletin.arrivals[["latitude", "longitude", "elevation_m"]].values[0] == pytest.approx(
        [61.035, 217.656, 1300], abs=0.002
    )
    assert bulletin.arrivals["time"][0] == pd.Timestamp("1995-03-04T12:40:30.75")
    assert bulletin.events[["event_id", "latitude", "longitude", "mb"]].values.tolist() == [
        ["19950304.1230.15.50", 0, -160, 5.1]
    ]


STATION_FILES = {
    "isc": "NAN, NAN, -32.5, 190.25, -4200.0\n",
    "qualified": "FDSN.XX.NAN.--:-32.5 190.25 -4200.0\n* <EOE>\n",
    "registry": "Code   Name".ljust(60)
    + "Latitude  Longitude Elevation\n----\n\n"
    + columns(100, (1, "NAN"), (8, "Far away"), (61, "-32.5000"), (71, "-169.7500"), (83, "-4200.0"))
    + "\nThatcham\n",
    "neic": "NAN   323000.0S1694500.0W-4200.0Far away\n",
    "fdsn": "#Network | Station | Latitude | Longitude\n"
    'XX|NAN|-32.5|-169.75|-4200|"Far, away|1990-01-01T00:00:00|2599-12-31T23:59:59\n',
    "channels": "XX|NAN||BHZ|-32.5|-169.75|-4200|5|0|-90|STS|1|1|M/S|20|1990-01-01T00:00:00|\n",
    "csv": "Liste\nSTA;Lat;Long;Elevation (m)\n\nNAN;-32,5;190,25;-4200\n",
    "xml": '<FDSNStationXML xmlns="s"><Network code="XX"><Station code="NAN" startDate="1990-01-01T00:00:00Z">'
    "<Latitude>-32.5</Latitude><Longitude>-169.75</Longitude><Elevation>-4200</Elevation></Station></Network></FDSNStationXML>",
}


@pytest.mark.parametrize("kind", STATION_FILES)
def test_station_lists(tmp_path, kind):
    stations, rejects, _ = first_stations(write(tmp_path / "list", STATION_FILES[kind].encode("utf-16")))
    assert stations[["station", "latitude", "longitude", "elevation_m"]].values.tolist() == [
        ["NAN", -32.5, -169.75, -4200]
    ]
    assert stations["end"].isna().all()
    assert rejects.empty


def test_real_stationxml_agrees_with_obspy():
    path = OBSPY_DATA.parent / "core/data/BW_GR_misc.xml"
    expected = [
        [network.code, entry.code, entry.latitude, entry.elevation]
        for network in obspy.read_inventory(path)
        for entry in network
    ]
    assert (
        read_stations(find_sources([path])[0])[0][["network", "station", "latitude", "elevation_m"]].values.tolist()
        == expected
    )


def test_a_folder_of_small_files_keeps_each_ones_name_and_lines(tmp_path):
    (folder := tmp_path / "in").mkdir()
    texts = isf(event("1")), isf(event("2", picks=[pick(time="99:00:00")])), isf(event("3"))[:-40], isf(event("4"))
    for name, text in zip("abcd", texts, strict=True):
        write(folder / name, text)
    bulletin = read_file(folder, tmp_path)
    assert bulletin.events[["file", "line"]].values.tolist() == [[str(folder / name), 3] for name in "abcd"]
    assert bulletin.rejects[["file", "line"]].values.tolist() == [[str(folder / "b"), 8], [str(folder / "c"), 8]]


ISC_ROWS = (
    "EVENTID,TYPE,REPORTER,STA,NET,LAT,LON,ELEV,CHN,DIST,BAZ,ISCPHASE,REPPHASE,DATE,TIME,RES,TDEF,AMPLITUDE,PER,"
    "AUTHOR,DATE,TIME,LAT,LON,DEPTH,AUTHOR,TYPE,MAG\n"
    "1,ke,,AAA,IR,1.5,2.5,3,,9.0,,P,P,2010-01-01,00:19:40.1,,,,,ISC,2010-01-01,00:18:33.2,-6.5,129.5,165,,,\n"
)
MNF = (
    "F   MNF v1.3.3\nE\n"
    + columns(52, (1, "H"), (5, "2010 01 01 00 18 33.27"), (36, "-6.5499"), (45, "129.5860"))
    + "\n"
)


def first_stations(path):
    return read_stations(find_sources([path])[0])


@pytest.mark.parametrize(
    ("start", "end"),
    [
        (CLEAN.replace("STOP", ""), "nonsense\nSTOP\n"),
        (MNF, "nonsense\nSTOP\n"),
        (ISC_ROWS, "nonsense\nSTOP\n"),
        (TABLE, ",nonsense\n"),
        ("AAA, AAA, 1.0, 2.0, 3.0\n", "nonsense\n"),
        ("station,latitude,longitude\nAAA,1,2\n", "nonsense\n"),
    ],
    ids=["isf", "mnf", "isc", "table", "station list", "station table"],
)
def test_blank_lines_are_counted_but_not_kept(tmp_path, start, end):
    def rejects(blanks):
        path = write(tmp_path / "blank", start + " \n" * blanks + end)
        return first_stations(path)[1] if "AAA,1" in start or "AAA, " in start else read_file(path, tmp_path).rejects

    before, blanks = rejects(1), 400_000
    tracemalloc.start()
    try:
        after = rejects(blanks)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert after["line"].tolist() == [before["line"].item() + blanks - 1]
    # Files are read in blocks of 4 MB.
    assert peak_bytes < 2**22 + 16 * blanks


@pytest.mark.parametrize(
    ("text", "events"),
    [
        (CLEAN + "<a " * 300_000, 2),
        (ISC_ROWS + "STOP\n" + "<" * 900_000, 1),
        (ISC_ROWS + "2,,,," + "1" * 900_000 + "," * 22 + "\nSTOP\n", 1),
        (TABLE + "".join(f"9,AAA,P,2010-01-01 00:00:{n}{' ' * 130_000}x,,,,,,\n" for n in range(10, 20)), 2),
        ('<q:quakeml xmlns:q="q">' + "<!--" * 300_000 + "</q:quakeml>", 0),
    ],
    ids=["isf markup", "isc markup", "isc number", "blanks in a time", "open comments"],
)
def test_a_long_odd_line_does_not_stall_a_reader(tmp_path, text, events):
    """A pattern that is quadratic in the line's length would take many minutes on each."""
    assert len(read_file(write(tmp_path / "long", text), tmp_path).events) == events


@pytest.mark.parametrize("line", ["A," + " " * 900_000, " " * 900_000 + "x|||||||", "Code" + " " * 900_000], ids=len)
def test_a_long_odd_line_does_not_stall_the_station_reader(tmp_path, line):
    with pytest.raises(ttdist.InputError, match="not a station list"):
        first_stations(write(tmp_path / "long", line))
