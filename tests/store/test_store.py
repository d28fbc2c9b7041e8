import gzip
import json
import shutil

import numpy as np
import pytest
from helpers import event, isf, origin, pick, read_file, write

import ttdist
from ttdist.store import partitions

STATIONS = "station,latitude,longitude,elevation_m\nAAA,-2.9,132.2,100\nBBB,10,120,-4500\n"


@pytest.fixture
def ingest(tmp_path, on):
    def add(content, stations=None, name="bulletin.isf"):
        paths = [write(tmp_path / name, content)] if content else []
        return ttdist.ingest(paths, tmp_path / "s.zarr", stations and write(tmp_path / "stations.txt", stations), **on)

    return add


@pytest.mark.parametrize(
    ("name", "events", "timed", "untimed"),
    [
        ("isc_2010_1.isf", 15, 3429, 517),
        ("isc_2010_2.isf", 16, 2277, 212),
        ("isc_2010_3.isf", 64, 8117, 1348),
        ("peru_2010.isf2", 1, 3118, 260),
        ("tunisia.isf", 215, 7530, 330),
        ("caucasus_1967.isf", 1, 255, 0),
        ("alaska_2018", 37, 30714, 0),
    ],
)
def test_real_files_give_their_known_counts(shared, tmp_path, name, events, timed, untimed):
    bulletin = read_file(shared / "bulletins" / name, tmp_path)
    times = bulletin.arrivals["time"]
    assert (len(bulletin.events), times.notna().sum(), times.isna().sum()) == (events, timed, untimed)
    velocities = bulletin.arrivals[bulletin.arrivals["reported_phase"] == "IVMs_BB"]
    assert bulletin.rejects["line"].tolist() == velocities["line"].tolist()
    assert velocities["amplitude_nm"].isna().all()


def test_the_registrys_malformed_row_is_rejected_not_shifted(real):
    store = ttdist.open_store(real("isc_2010_*.isf"))
    assert len(store.frame("stations")) == 30481
    rejects = store.frame("rejects")
    rejects = rejects[rejects["file"].str.endswith("isc_stations.txt")]
    assert rejects[["line", "reason"]].values.tolist() == [[30413, "station USH: 6 fields where this list has 5"]]


def test_isf2_brings_its_own_stations(shared, on, tmp_path):
    done = ttdist.ingest(shared / "bulletins/peru_2010.isf2", tmp_path / "s.zarr", **on)
    assert done.store.frame("stations").query("station == 'NNA'")[["latitude", "elevation_m"]].values.tolist() == [
        [-11.9873, 575]
    ]
    assert done.counts["readings not usable: station unknown at that date"] == 0


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_pieces_give_the_same_as_the_whole_with_true_line_numbers(small_isf, tmp_path, pack):
    lines = next(small_isf.glob("*.isf")).read_text().splitlines()
    spoiled = max(at for at, line in enumerate(lines) if line[30:31] == ":")
    lines[spoiled] = lines[spoiled][:31] + "xx" + lines[spoiled][33:]
    path = write(tmp_path / "b", pack("\n".join(lines).encode()))
    whole, cut = read_file(path, tmp_path), read_file(path, tmp_path, 50_000)
    for table in ("events", "arrivals", "rejects"):
        assert getattr(whole, table).astype(object).equals(getattr(cut, table).astype(object))
    reason = f"the arrival time is unreadable ({lines[spoiled][28:40].strip()!r})"
    assert cut.rejects.values.tolist() == [[str(path), spoiled + 1, reason]]


def test_everything_of_a_reading_is_kept(ingest):
    picks = [
        pick(phase="eP", time="00:19:40.1", amplitude="12.5", period="0.80"),
        pick("XXX", "", "pmax", amplitude="3.0"),
    ]
    done = ingest(isf(event("007", picks=picks, magnitudes=["mb     5.3 0.3    1 ISC       1"])), STATIONS)
    arrivals = done.store.frame("arrivals")
    assert arrivals[["event_id", "station", "reported_phase", "precision", "amplitude_nm"]].values.tolist() == [
        ["007", "AAA", "eP", -1, 12.5],
        ["007", "XXX", "pmax", 0, 3.0],
    ]
    assert arrivals["time"].isna().tolist() == [False, True]
    assert done.store["events"].mb.values.tolist() == [5.3]
    assert done.counts["readings not usable: station unknown at that date"] == 1


def test_ingest_appends_and_stores_an_event_once(ingest):
    ingest(isf(event("1"), event("2")), STATIONS)
    done = ingest(isf(event("2"), event("3"), event("3")))
    assert done.store.frame("events")["event_id"].tolist() == ["1", "2", "3"]
    assert done.store.station("AAA")["event_id"].tolist() == ["1", "2", "3"]
    assert ingest(isf(event("3")), STATIONS).store.version == done.store.version == 2


def test_a_revised_event_replaces_the_older_in_both_layouts(ingest):
    ingest(isf(event("1"), event("2")), STATIONS)
    done = ingest(isf(event("1", [origin(depth="20.0")], [pick("BBB")])))
    assert done.counts["events that replace an earlier version"] == 1
    assert done.store.frame("events")[["event_id", "depth_km"]].values.tolist() == [["2", 165], ["1", 20]]
    assert [done.store.station(code)["event_id"].tolist() for code in ("AAA", "BBB", "ZZZ")] == [["2"], ["1"], []]


def test_equal_ids_of_other_agencies_or_other_earthquakes_do_not_merge(ingest):
    ingest(isf(event("1")), STATIONS)
    ingest(isf(event("1"), title="NEIC Bulletin"))
    again = isf(event("1", [origin("2015/05/05 00:18:33.27")]), title="anything")
    assert ingest(again).store.frame("events")["event_id"].tolist() == ["1", "1@NEIC", "1@other"]
    assert ingest(again).counts["events already in the store"] == 1


def test_one_station_is_read_without_the_event_partitions_readings(small_store, tmp_path):
    copy = shutil.copytree(small_store, tmp_path / "copy")
    store = ttdist.open_store(copy)
    arrivals = store.frame("arrivals")
    code = arrivals["station"].mode()[0]
    for folder in copy.glob("by_event/*/arrivals"):
        shutil.rmtree(folder)
    readings, expected = store.station(code), arrivals[arrivals["station"] == code]
    for name in ("event_id", "reported_phase", "time", "amplitude_nm"):
        np.testing.assert_array_equal(np.asarray(readings[name]), np.asarray(expected[name]))


def test_both_layouts_hold_the_same_readings(everything):
    store = ttdist.open_store(everything[0])
    by_station = [partitions.read_stations(store._where, entry) for entry in store._manifest.by_station]
    assert len(by_station) > 1
    np.testing.assert_array_equal(
        np.sort(np.concatenate([readings["time"] for readings in by_station])), np.sort(store.frame("arrivals")["time"])
    )


def places_of(done, run):
    results = run("relocate", done.store._where.url)
    latitude = np.append(results.frame("stations")["latitude"], np.nan)
    arrivals = results.frame("arrivals")
    return latitude[arrivals["place"]].tolist(), arrivals["use"].tolist()


def test_a_code_at_two_places_is_told_apart_by_date(ingest, run):
    stations = (
        "station,latitude,longitude,start,end\nAAA,1,130,1990-01-01,2005-01-01\nAAA,2,130,2005-01-01,2599-12-31\n"
    )
    done = ingest(isf(*(event(str(year), [origin(f"{year}/01/01 00:18:33")]) for year in (1980, 2000, 2010))), stations)
    latitudes, uses = places_of(done, run)
    assert latitudes[1:] == [1, 2]
    assert uses[0] == "station unknown at that date"
    assert all("columns read" in remark for remark in done.remarks)


def test_a_code_at_two_places_is_told_apart_by_network(ingest, run):
    picks = [pick().ljust(132) + network for network in ("XX", "YY")]
    done = ingest(isf(event(picks=picks)), "network,station,latitude,longitude\nYY,AAA,1,130\nXX,AAA,2,130\n")
    assert places_of(done, run)[0] == [2, 1]


def test_a_clash_is_reported_and_settled_only_by_the_bulletins_distance(ingest, run):
    done = ingest(
        isf(event(picks=[pick(), pick(distance="36.40")])), "station,latitude,longitude\nAAA,1,130\nAAA,30,130\n"
    )
    assert "1 station codes clash" in done.remarks[0]
    latitudes, uses = places_of(done, run)
    assert (uses[0], latitudes[1]) == ("station code at several places", 30)


def test_a_reading_whose_distance_disagrees_is_not_used(ingest, run):
    done = ingest(isf(event(picks=[pick(distance="4.48"), pick("BBB", distance="77.00")])), STATIONS)
    assert done.counts["readings not usable: bulletin's distance disagrees with the station's position"] == 1
    assert "disagrees" in places_of(done, run)[1][1]


def test_stations_can_be_added_later_and_corrected(ingest):
    ingest(isf(event()))
    assert ingest(None, STATIONS).store.summary()["readings not usable: station unknown at that date"] == 0
    done = ingest(None, STATIONS.replace("-2.9", "-3.9"))
    assert sorted(done.store.frame("stations")["latitude"]) == [-3.9, 10]
    assert "new position" in done.remarks[0]


@pytest.mark.parametrize(
    "damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:-9] + b"123456789")]
)
def test_a_missing_or_damaged_chunk_is_an_error_that_names_the_partition(small_store, tmp_path, run, damage):
    copy = shutil.copytree(small_store, tmp_path / "copy")
    chunk = next(copy.glob("by_event/*/arrivals/time/c/0"))
    damage(chunk)
    for read in (lambda: ttdist.open_store(copy).frame("arrivals"), lambda: run("relocate", copy)):
        with pytest.raises(ttdist.StoreError, match=f"{chunk.parents[3].name}.*damaged"):
            read()


def test_a_newer_format_is_refused(small_store, tmp_path):
    manifest = shutil.copytree(small_store, tmp_path / "copy") / "manifests/00000001.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    with pytest.raises(ttdist.StoreError, match="format version 99, newer"):
        ttdist.open_store(tmp_path / "copy")


def test_a_folder_of_other_files_is_left_alone(ingest, tmp_path):
    (tmp_path / "s.zarr").mkdir()
    write(tmp_path / "s.zarr/thesis.tex", "mine")
    with pytest.raises(ttdist.StoreError, match="not a ttdist store"):
        ingest(isf(event()))
    assert [path.name for path in (tmp_path / "s.zarr").iterdir()] == ["thesis.tex"]
