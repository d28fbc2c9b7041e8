"""When two records are one event, and what the later one replaces."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from helpers import FAULTS, event, isf, origin, pick, write
from hypothesis import given, settings
from hypothesis import strategies as st

import ttdist

SIDES = FAULTS / "sides"
START = pd.Timestamp("2010-01-01")


@pytest.fixture
def ingest(tmp_path):
    return lambda *paths, **more: ttdist.ingest([SIDES / path for path in paths], tmp_path / "s", **more)


def content(store):
    """Each event's latitude and readings, whatever it is named."""
    arrivals = store.frame("arrivals").astype({"event_id": str})
    readings = {
        name: sorted(zip(rows["station"], rows["reported_phase"], rows["time"], strict=True))
        for name, rows in arrivals.groupby("event_id")
    }
    events = store.frame("events").fillna({"latitude": 99})
    return sorted((row.latitude, readings.get(row.event_id, [])) for row in events.itertuples())


def in_batches(files, cuts, folder, **more):
    """Ingest the files in order, starting another ingest after each one that `cuts` marks."""
    batch, counts = [], pd.Series(dtype=float)
    for file, cut in zip(files, [*cuts[: len(files) - 1], True], strict=True):
        batch.append(file)
        if cut:
            done = ttdist.ingest(batch, folder, **more)
            batch, counts = [], counts.add(pd.Series(done.counts), fill_value=0)
    return done.store, counts


def file_of(path, form, quakes):
    """`quakes` has each one's id, origin time, latitude and picks."""
    if form == "isf":
        events = [
            event(
                name,
                [origin(f"{time:%Y/%m/%d %H:%M:%S}.00", lat=f"{latitude:.4f}")],
                [pick(station, f"{at:%H:%M:%S}.000", phase) for station, phase, at in picks],
            )
            for name, time, latitude, picks in quakes
        ]
        return write(path, isf(*events, title="a list"))
    rows = [
        {"event_id": name, "station": station, "phase": phase, "arrival_time": at}
        | ({} if form == "bare" else {"origin_time": time, "latitude": latitude, "longitude": 129.586})
        for name, time, latitude, picks in quakes
        for station, phase, at in picks
    ]
    pd.DataFrame(rows).to_csv(path, index=False)
    return path


FORMS = ("isf", "table", "bare", "bare")
READINGS = [(station, phase) for station in ("AAA", "BBB", "CCC") for phase in "PS"]
CUTS = st.lists(st.booleans(), min_size=4, max_size=4)


@settings(max_examples=6)
@given(
    ids=st.lists(st.sampled_from("12"), min_size=2, max_size=3),
    dealt=st.lists(st.sets(st.integers(0, len(FORMS) - 1), min_size=1), min_size=18, max_size=18),
    order=st.permutations(range(len(FORMS))),
    cuts=CUTS,
)
def test_any_order_and_split_of_the_parts_gives_the_whole_events(ids, dealt, order, cuts):
    """`dealt` names the files that hold each reading."""
    holders, expected, quakes = iter(dealt), [], [[] for _ in FORMS]
    for number, name in enumerate(ids):
        time = START + pd.Timedelta(hours=7 * number)
        picks = {(*kind, time + pd.Timedelta(seconds=20 * at + 9)): next(holders) for at, kind in enumerate(READINGS)}
        for file, held in enumerate(quakes):
            if own := [one for one, files in picks.items() if file in files]:
                held.append((name, time, float(number), own))
        placed = any(FORMS[file] != "bare" for files in picks.values() for file in files)
        expected.append((float(number) if placed else 99, sorted(picks)))
    with tempfile.TemporaryDirectory() as folder:
        files = [file_of(Path(folder, f"{at}.txt"), FORMS[at], quakes[at]) for at in order if quakes[at]]
        store, counts = in_batches(files, cuts, Path(folder, "s"))
        assert content(store) == sorted(expected)
        copies = sum(len(picks) for held in quakes for *_, picks in held) - len(ids) * len(READINGS)
        assert counts["readings replaced by a later copy or revision"] == copies
        assert store.frame("events")["event_id"].is_unique
        assert ttdist.ingest(files, store).store.version == store.version


@settings(max_examples=6)
@given(
    versions=st.lists(
        st.tuples(st.sampled_from(FORMS), st.dictionaries(st.sampled_from(READINGS), st.integers(0, 2), min_size=1)),
        min_size=2,
        max_size=4,
    ),
    cuts=CUTS,
)
def test_in_any_split_the_latest_time_of_each_reading_stands_unless_its_bulletin_drops_it(versions, cuts):
    expected, read = {}, 0
    with tempfile.TemporaryDirectory() as folder:
        files = []
        for at, (form, delays_s) in enumerate(versions):
            times = {
                kind: START + pd.Timedelta(seconds=20 * READINGS.index(kind) + 9 + s) for kind, s in delays_s.items()
            }
            picks = [(*kind, time) for kind, time in times.items()]
            files.append(file_of(Path(folder, f"{at}.txt"), form, [("1", START, 5.0, picks)]))
            expected = {kind: said for kind, said in expected.items() if not said[1] == form == "isf"}
            expected |= {kind: (time, form) for kind, time in times.items()}
            read += len(picks)
        store, counts = in_batches(files, cuts, Path(folder, "s"))
        ((_, readings),) = content(store)
    assert readings == sorted((*kind, time) for kind, (time, _) in expected.items())
    gone = counts[["readings replaced by a later copy or revision", "readings lost to revisions"]].sum()
    assert len(readings) + gone == read


@pytest.mark.parametrize("minutes", [55, 2])
@pytest.mark.parametrize("how", ["together", "in turn", "end to end", "in memory"])
def test_an_associators_events_of_one_id_stay_apart(how, minutes, tmp_path):
    first = pd.read_csv(SIDES / "hour08.csv", parse_dates=["arrival_time"])
    first = first[first["arrival_time"] < first["arrival_time"].min() + pd.Timedelta(minutes=minutes - 1.1)]
    second = first.assign(arrival_time=first["arrival_time"] + pd.Timedelta(minutes=minutes))
    ingests = {"together": [[first, second]], "in turn": [second, first], "end to end": [pd.concat([first, second])]}
    found = ttdist.locate([first, second], SIDES / "stations.csv") if how == "in memory" else None
    for picks in ingests.get(how, ()):
        found = ttdist.ingest(picks, tmp_path / "s").store
    assert found.frame("arrivals")["event_id"].astype(str).value_counts().to_dict() == dict.fromkeys(
        ["1", "1@other"], len(first)
    )


@pytest.mark.parametrize("step", [1, -1])
def test_late_picks_with_an_epicentre_but_no_origin_time_join_and_leave_the_origin_alone(step, tmp_path):
    picks = pd.read_csv(SIDES / "picks.csv")
    late = pd.to_datetime(picks["arrival_time"]) - pd.to_datetime(picks["origin_time"]) > pd.Timedelta(minutes=3)
    for part in [picks[~late], picks[late].drop(columns="origin_time")][::step]:
        store = ttdist.ingest(part, tmp_path / "s").store
    assert sorted(store.frame("origins")["time"]) == sorted(pd.to_datetime(picks["origin_time"].unique()))
    assert len(store.frame("events")) == 5 < late.sum()


def shifted(picks, seconds):
    return picks.assign(arrival_time=pd.to_datetime(picks["arrival_time"]) + pd.Timedelta(seconds=seconds))


def stored(tmp_path, *tables):
    return ttdist.ingest(list(tables), tmp_path / "s").store


@pytest.mark.parametrize("how", ["one shared station", "no phases"])
def test_an_associators_events_stay_apart_on_little_evidence(how, tmp_path):
    picks = pd.read_csv(SIDES / "hour08.csv")
    tables = [picks.query("station <= 'QA03'"), shifted(picks.query("station >= 'QA03'"), 1080)]
    if how == "no phases":
        tables = [table.drop(columns="phase") for table in (picks, shifted(picks, 3300))]
    store = stored(tmp_path, *tables)
    assert (len(store.frame("events")), len(store.frame("arrivals"))) == (2, sum(map(len, tables)))


@pytest.mark.parametrize(("seconds", "branch"), [(18, ""), (0.05, "n")])
def test_a_table_that_corrects_the_clock_or_the_names_replaces_every_pick(seconds, branch, tmp_path):
    picks = pd.read_csv(SIDES / "rev_first.csv")
    revised = shifted(picks, seconds).assign(phase=picks["phase"] + branch)
    assert sorted(stored(tmp_path, picks, revised).frame("arrivals")["time"]) == sorted(revised["arrival_time"])


def test_other_components_and_other_tables_origins_are_kept(tmp_path):
    picks = pd.read_csv(SIDES / "rev_first.csv")
    picks.assign(channel="HHN").to_csv(tmp_path / "north.csv")
    picks.assign(channel="HHE", latitude=10.1).to_csv(tmp_path / "east.csv")
    store = stored(tmp_path, tmp_path / "north.csv", tmp_path / "east.csv")
    assert [len(store.frame(table)) for table in ("events", "origins", "arrivals")] == [2, 4, 2 * len(picks)]


def test_a_table_is_known_again_under_another_spelling_of_its_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    picks = pd.read_csv(SIDES / "rev_first.csv")
    for rows, name in ((picks, "p.csv"), (picks[2:], tmp_path / "p.csv")):
        rows.to_csv("p.csv", index=False)
        store = stored(tmp_path, name)
    assert len(store.frame("arrivals")) == len(picks) - 2


def test_the_hourly_files_keep_every_pick(ingest):
    ingest("hour08.csv")
    store = ingest("hour09.csv").store
    assert (len(store.frame("events")), len(store.frame("arrivals"))) == (2, 42)


@pytest.mark.parametrize("step", [1, -1])
def test_origins_and_picks_join_in_either_order(step, ingest):
    for name in ["origins.csv", "picks_bare.csv"][::step]:
        store = ingest(name).store
    assert sorted(store.frame("events")["latitude"]) == sorted(pd.read_csv(SIDES / "origins.csv")["latitude"])
    assert (len(store.frame("arrivals")), len(store.frame("origins"))) == (105, 5)


@pytest.mark.parametrize("merge", [False, True])
def test_a_revision_after_a_merge_replaces_the_readings_of_its_own_part(merge, ingest, tmp_path):
    before = ingest("rev_first.csv", "rev_other_agency.csv", merge=True).store.frame("arrivals")
    store = ingest("rev_switched_off.csv", merge=merge).store
    after = store.frame("arrivals")
    assert (len(after), after["excluded"].sum(), len(store.frame("events"))) == (len(before), 1, 2)
    store = ttdist.ingest(SIDES / "rev_corrected.csv", ttdist.compact(store), SIDES / "stations.csv", merge=merge).store
    assert len(store.frame("arrivals")) == len(before)
    depths_km = ttdist.run("relocate", store, tmp_path / "r").dataset("events")["depth_km"]
    assert float(depths_km.sel(event_id="1001")) == pytest.approx(14.0, abs=0.5)


def test_a_deleted_event_is_withdrawn_under_merge_too(ingest):
    ingest("rev_event.xml")
    events = ingest("rev_event_deleted.xml", merge=True).store.frame("events")
    assert events["event_id"][events["withdrawn"]].tolist() == ["1001"]
    assert ingest("rev_first.csv").store.frame("events")["withdrawn"].sum() == 1


def test_a_deleted_part_is_switched_off_and_the_other_part_stands(ingest):
    ingest("rev_event.xml", "rev_other_agency.csv", merge=True)
    store = ingest("rev_event_deleted.xml").store
    used = store.frame("arrivals").query("event_id == '1001' and not excluded")
    assert len(used) == (pd.read_csv(SIDES / "rev_other_agency.csv")["event_id"] == "b1").sum()
    assert not store.frame("events")["withdrawn"].any()
    assert not ingest("rev_event.xml").store.frame("arrivals")["excluded"].any()


@pytest.mark.parametrize(("name", "lost"), [("picks.csv", 2), ("other.csv", 0)])
def test_only_a_new_edition_of_a_table_drops_a_reading_from_a_merged_event(name, lost, ingest, tmp_path):
    first = shutil.copyfile(SIDES / "rev_first.csv", tmp_path / "picks.csv")
    before = len(ingest(first, "rev_other_agency.csv", merge=True).store.frame("arrivals"))
    pd.read_csv(first).query("not (station == 'QA01' and event_id == 1001)").to_csv(tmp_path / name, index=False)
    done = ingest(tmp_path / name)
    assert before - len(done.store.frame("arrivals")) == done.counts["readings lost to revisions"] == lost
    assert any(f"{'lose' if lost else 'keep'} 2 readings" in remark for remark in done.remarks)


@pytest.mark.parametrize("step", [1, -1])
def test_a_pick_that_comes_again_without_its_amplitude_keeps_it(step, tmp_path):
    bare = pd.read_csv(SIDES / "hour08.csv")
    for picks in [bare.assign(amplitude_nm=25.0, period_s=0.5), bare][::step]:
        arrivals = ttdist.ingest(picks, tmp_path / "s").store.frame("arrivals")
    assert arrivals[["amplitude_nm", "period_s"]].values.tolist() == [[25, 0.5]] * len(bare)


def test_one_id_on_thousands_of_events_keeps_them_all(tmp_path):
    times = pd.date_range(START, periods=5000, freq="D")
    picks = pd.DataFrame({"event_id": "1", "station": "AAA", "phase": "P", "arrival_time": times})
    store = ttdist.ingest(picks, tmp_path / "s").store
    assert store.frame("events")["event_id"].nunique() == len(times)
    assert ttdist.ingest(picks, store).store.version == store.version


def test_a_revision_replaces_an_event_that_an_earlier_release_stored(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "fixtures/format-2.tar.xz", tmp_path, filter="data")
    old = ttdist.open_store(tmp_path / "store.zarr").frame("events").iloc[0]
    quake = (old.event_id, old.time, old.latitude, [("NEW", "P", old.time + pd.Timedelta(seconds=30))])
    text = file_of(tmp_path / "b.isf", "isf", [quake]).read_text().replace("129.5860", f"{old.longitude:8.3f}")
    store = ttdist.ingest(write(tmp_path / "b.isf", text), tmp_path / "store.zarr").store
    assert store.frame("arrivals").query("event_id == @old.event_id")["station"].tolist() == ["NEW"]
    assert (store.frame("origins")["event_id"] == old.event_id).sum() == 1
