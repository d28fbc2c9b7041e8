"""One event in several files or under two ids, and what a bulletin switches off."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FAULTS, event, isf, origin, pick, write

import ttdist
from ttdist.formats.read import bulletin

FORMS, REPORTS, SERVICES = (FAULTS / name for name in ("forms", "reports", "services"))
READING = ["event_id", "station", "reported_phase", "time", "amplitude_nm"]


@pytest.fixture
def ingest(tmp_path, client):
    return lambda paths, stations=None, **more: ttdist.ingest(paths, tmp_path / "s", stations, client=client, **more)


def readings(source):
    return source.frame("arrivals")[READING].astype(str).sort_values(READING).values.tolist()


@pytest.mark.parametrize("origins", [True, False])
def test_tables_of_one_event_join_within_an_ingest(origins, ingest, tmp_path, client):
    unknown = [] if origins else ["origin_time", "latitude", "longitude", "depth_km"]
    p, s, whole = (pd.read_csv(FORMS / f"split{end}.csv").drop(columns=unknown) for end in ("_P", "_S", ".clean"))
    joined, clean = ingest([s, p]).store, ttdist.ingest(whole, tmp_path / "clean", client=client).store
    assert readings(joined) == readings(clean)
    for table, names in (("events", ["event_id", "time", "latitude", "mb"]), ("origins", ["time", "depth_km"])):
        pd.testing.assert_frame_equal(*(store.frame(table)[names] for store in (joined, clean)))
    assert len(joined.station("AAA")) == len(clean.station("AAA"))
    assert ingest([s, p]).store.version == 1
    in_memory = ttdist.locate([s, p], FORMS / "stations.csv").frame("arrivals")
    assert len(in_memory) == len(whole)


def test_searches_for_single_stations_join(ingest):
    done = ingest(sorted(SERVICES.glob("isc_arrivals_*.csv")))
    assert (len(done.store.frame("events")), sorted(done.store.frame("arrivals")["station"])) == (1, ["AAA", "BBB"])


def test_an_event_without_readings_adds_to_the_stored_one(ingest):
    before = ingest(SERVICES / "ehb_isc.res").store
    after = ingest(SERVICES / "ehb_isc.hdf").store
    assert readings(after) == readings(before) != []
    assert after.dataset("events")["mw"].sel(event_id="1234567") == 5.8
    assert ingest(SERVICES / "ehb_isc.hdf").store.version == after.version


def test_a_new_name_for_the_place_is_a_revision(ingest):
    ingest(FORMS / "revised_region.clean.isf")
    assert "Corrected Name" in set(ingest(FORMS / "revised_region.isf").store.frame("events")["region"])


def test_a_station_list_may_be_the_first_ingest(ingest, run):
    store = ingest([], FORMS / "stations.csv").store
    assert (store.summary()["events"], len(store.frame("arrivals")), len(store.frame("stations")) > 0) == (0, 0, True)
    with pytest.raises(ttdist.UsageError, match="no events yet"):
        run("relocate", store)
    assert ingest(FORMS / "split_P.csv").counts["readings not usable: station unknown at that date"] == 0


def quake(name, delay_s, first=0, author="ISC"):
    picks = [pick(f"S{at}", f"00:19:{10 + 3 * at + delay_s:05.2f}") for at in range(first, first + 6)]
    return event(name, [origin(f"2010/01/01 00:18:{30 + delay_s:05.2f}", author=author)], picks)


def test_one_earthquake_under_two_ids_is_reported_then_merged_and_its_aftershock_is_not(ingest, tmp_path):
    ours = write(tmp_path / "a.isf", isf(quake("1", 0), quake("2", 2.5)))
    theirs = write(tmp_path / "b.isf", isf(quake("us1", 0.2, 2, "NEIC"), title="NEIC Bulletin"))
    done = ingest([ours, theirs])
    assert done.counts["likely pairs of one earthquake"] == 1
    assert any("1 and us1" in remark and "--merge" in remark for remark in done.remarks)
    store = ingest([], merge=True).store
    assert store.frame("arrivals")["event_id"].astype(str).value_counts().to_dict() == {"1": 12, "2": 6}
    assert sorted(store.frame("origins").query("event_id == '1'")["author"]) == ["ISC", "NEIC"]
    assert store.frame("merged_ids")[["event_id", "merged_id"]].values.tolist() == [["1", "1"], ["1", "us1"]]
    assert store.station("S7")["event_id"].tolist() == ["1"]
    assert ingest([ours, theirs]).store.version == store.version
    assert ttdist.verify(store) == []


def test_the_alaskan_sequence_stays_apart_and_a_renamed_copy_of_part_of_it_is_found(shared, ingest):
    folder = shared / "bulletins"
    done = ingest([folder / "alaska_2018", folder / "alaska_2018_smaller.zip"], merge=True)
    events = done.store.frame("events")
    assert (len(events), done.counts["likely pairs of one earthquake"]) == (896, 0)
    rng, ids = np.random.default_rng(0), events["event_id"].iloc[::20]
    copy = (
        done.store.select(event_ids=ids)
        .to_dask("arrivals")
        .compute()
        .dropna(subset="time")
        .sample(frac=0.5, random_state=0)
    )
    copy["time"] += pd.to_timedelta(rng.normal(0, 0.3, len(copy)), "s")
    origins = events.assign(origin_time=events["time"] + pd.Timedelta(4, "s"), latitude=events["latitude"] + 0.4)
    copy = copy[READING].merge(origins[["event_id", "origin_time", "latitude", "longitude"]].astype({"event_id": str}))
    store = ingest(copy.assign(event_id="x" + copy["event_id"]), merge=True).store
    merged = store.frame("merged_ids")
    assert (len(store.frame("events")), len(merged)) == (896, 2 * len(ids))
    assert (merged["merged_id"].str.removeprefix("x") == merged["event_id"]).all()


def test_one_search_in_two_formats_gives_the_same_readings_in_either_order(shared, tmp_path, client):
    files = [shared / "bulletins" / name for name in ("tunisia.isf", "tunisia.mnf")]
    done = [ttdist.ingest(files[::step], tmp_path / f"{step}", client=client) for step in (1, -1)]
    assert [one.counts["readings lost to revisions"] for one in done] == [0, 0]
    one, other = (one.store.frame("arrivals").groupby(["event_id", "station"], observed=True).size() for one in done)
    assert one.to_dict() == other.to_dict()
    assert one.sum() >= 7860


def test_codes_listed_elsewhere_are_flagged_however_many_they_are():
    results = ttdist.locate(REPORTS / "codes_elsewhere.isf", REPORTS / "stations.csv")
    flagged = results.frame("arrivals").query("use.str.contains('disagrees')")["event_id"].astype(str).value_counts()
    assert flagged["codes7"] == 7
    assert results.frame("events")["shift_km"].max() < 10


@pytest.mark.parametrize("moved_deg", [2, 20])
def test_distances_from_another_origin_flag_nothing(moved_deg, shared, tmp_path):
    text = (shared / "bulletins/caucasus_1967.isf").read_text().splitlines()
    moved = [
        f"{line[:36]}{float(line[36:44]) + moved_deg:8.4f}{line[44:]}" if line[:5] == "1967/" else line for line in text
    ]
    flagged = [
        ttdist.locate(file, shared / "bulletins/isc_stations.txt")
        .frame("arrivals")["use"]
        .str.contains("disagrees")
        .sum()
        for file in (shared / "bulletins/caucasus_1967.isf", write(tmp_path / "moved.isf", "\n".join(moved)))
    ]
    assert flagged[1] <= flagged[0] + 2


def test_skipped_events_say_why():
    deleted = ttdist.locate(REPORTS / "deleted_event.xml", REPORTS / "stations.csv").frame("events")
    assert ["skipped", "deleted or rejected in the bulletin"] in deleted[["status", "reason"]].values.tolist()
    late = ttdist.locate(REPORTS / "three_hours_off.csv", REPORTS / "stations.csv")
    assert "3.1 hours after" in late.frame("events")["reason"][0]
    assert set(late.frame("arrivals")["use"]) == {"over two hours from the origin time"}


def test_the_amplitude_step_leaves_out_flagged_and_impossible_values(ingest, run, monkeypatch):
    # As format 1 did, the store takes amplitudes of any size.
    monkeypatch.delitem(bulletin._OPTIONAL, "amplitude_nm")
    table = pd.read_csv(FORMS / "split_P.csv").query("event_id == 9001").assign(weight=1.0)
    table.loc[0, "amplitude_nm"], table.loc[1, "weight"] = 2.5e10, 0
    store = ingest(table, FORMS / "stations.csv").store
    notes = " ".join(run("amplitudes", store, {"steps": ["amplitudes"]}).frame("notes")["note"])
    assert "1 amplitudes not used: flagged in the file" in notes
    assert "1 amplitudes not used: impossibly large" in notes


def test_a_store_of_format_1_takes_picks_with_ids_and_carries_them_into_results(tmp_path, client, picks, stations, run):
    shutil.unpack_archive(Path(__file__).parents[1] / "fixtures/format-1.tar.xz", tmp_path, filter="data")
    old = ttdist.open_store(tmp_path / "store.zarr").frame("arrivals")
    ids = [f"p{at}" if at % 3 else str(at) for at in range(len(picks))]
    new = picks.assign(event_id="new" + picks["event_id"], pick_id=ids, snr=4.5)
    ttdist.ingest(new, tmp_path / "store.zarr", stations, client=client)
    store = ttdist.compact(tmp_path / "store.zarr", client=client)
    arrivals = store.frame("arrivals")
    assert arrivals[list(old)].head(len(old)).astype(object).equals(old.astype(object))
    assert (arrivals["pick_id"].tolist(), arrivals["snr"].count()) == ([""] * len(old) + ids, len(ids))
    assert run("relocate", store).frame("arrivals")["pick_id"].tolist() == arrivals["pick_id"].tolist()
