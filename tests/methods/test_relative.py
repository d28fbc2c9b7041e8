"""The pipeline `relative`, on real and simulated bulletins."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import apart_km, assert_same_tables, write

import ttdist
from ttdist.api.models import time_arrays
from ttdist.earth.geodesy import displace, distance_azimuth, geographic, unit_vectors
from ttdist.methods.relative import grouping
from ttdist.methods.relative.settings import Relative
from ttdist.stages import group_graphs

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
import real_groups
from real_groups import events_of, inside, median_km, misses_km, singles_of

pytestmark = pytest.mark.filterwarnings("ignore:.*could not be read")


@pytest.fixture(scope="module")
def study(shared, on, tmp_path_factory):
    return real_groups.Study(shared, tmp_path_factory.mktemp("groups"), **on)


@pytest.fixture(scope="module")
def wells(study):
    return real_groups.wells_beyond_near_stations(study)


def test_wells_from_afar_comes_close_to_its_calibrated_places(study):
    scores = real_groups.wells(study, every=7)
    assert scores["relative miss (km)"] < 2
    assert scores["miss with one reference (km)"] < 3
    assert scores["inside the relative ellipse"] >= 0.8


@pytest.fixture(scope="module")
def north_korea(study):
    return real_groups.north_korea(study)


@pytest.mark.parametrize(
    "test",
    [
        pytest.param("DPRK1", marks=pytest.mark.xfail(reason="the test of 2006 is 0.16 km off", strict=True)),
        *("DPRK3", "DPRK4", "DPRK5"),
    ],
)
def test_the_north_korean_tests_from_differential_times_alone(north_korea, test):
    assert north_korea[f"{test} off (km)"] < 0.15


def test_references_are_scored_and_bad_ones_are_named(study, wells):
    store, truth = wells
    good = study.run(store, study.references(truth[:4]))
    spoilt = truth[:6].rename({truth.index[5]: "elsewhere"})
    spoilt.loc[spoilt.index[4], "latitude"] += 0.2
    bad = study.run(store, study.references(spoilt))
    assert bad.frame("references")["status"].tolist() == ["used"] * 4 + ["disagrees", "no such event"]
    assert bad.frame("notes").query("level == 'warning'")["note"].str.contains("no such event: elsewhere").any()
    assert bad.frame("groups")["error_km"].item() > 1.3 * good.frame("groups")["error_km"].item()
    assert np.median(apart_km(events_of(bad), events_of(good))) < 1
    assert events_of(good)["calibrated"].all()
    without = events_of(study.run(store, study.references(truth[1:4]))).loc[truth.index[:1]]
    assert good.frame("references")["left_out_km"][0] == pytest.approx(apart_km(without, truth[:1]).item(), abs=0.2)
    assert ttdist.plots.group_before_after(good).axes[0].get_xlabel() == "east (km)"


def test_a_calibrated_groups_terms_place_new_events(study, wells):
    store, truth = ttdist.open_store(wells[0]), wells[1]
    old, new = (store.select(event_ids=list(truth.index[first::2])) for first in (0, 1))
    learned = study.run(old, study.references(truth[::2][:4]))
    plain, corrected = (events_of(study.run(new, None, "relocate", corrections=terms)) for terms in (None, learned))
    assert median_km(misses_km(corrected, truth, relative=False)) < 0.6 * median_km(
        misses_km(plain, truth, relative=False)
    )


@pytest.fixture(scope="module")
def zone(simulate, run):
    store, truth = simulate(
        300, zones=1, stations=150, readings=90, deep_share=0, correlated_error_s=0.1, reading_error_s=0.3
    )
    return store, truth["events"].set_index("event_id"), run("relative", store, {"relative.max_events": 80})


def test_a_zone_is_cut_into_groups_without_steps_and_with_true_errors(zone):
    _, truth, results = zone
    events, groups = events_of(results), results.frame("groups")
    grouped = events.dropna(subset="group")
    assert len(groups) >= 5
    assert (groups["events"] + groups["borrowed_events"]).max() <= 80
    assert events["reason"][events["group"].isna()].str.contains("in no group").all()
    off_km = misses_km(grouped, truth, relative=True)
    assert median_km(off_km) < 0.9 * median_km(misses_km(singles_of(grouped), truth, relative=True))
    assert 0.8 <= inside(off_km, "relative_", grouped).mean() <= 0.98
    assert pd.DataFrame(off_km).groupby(grouped["group"].to_numpy()).mean().std().max() < 2
    arrivals = results.frame("arrivals").query("use == 'used' and phase == 'P'")
    assert 0.3 < arrivals["residual_s"].std() < 0.6


def test_a_stopped_run_resumes_and_batches_change_nothing(zone, on, run, tmp_path, monkeypatch):
    store, _, results = zone
    arguments = "relative", store, tmp_path / "r.zarr", {"relative.max_events": 80}
    with monkeypatch.context() as patch:
        patch.setattr(group_graphs.GroupGraphs, "replacements", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            ttdist.run(*arguments, **on)
    with monkeypatch.context() as patch:
        patch.setattr(group_graphs.batches, "solve_batch", None)
        assert_same_tables(ttdist.run(*arguments, **on), results)
    monkeypatch.setattr(group_graphs, "_BATCH_ROWS", (1, 1))
    assert_same_tables(run("relative", store, arguments[-1]), results)


def test_events_are_linked_by_distance_and_by_shared_stations():
    vectors = displace(unit_vectors(0, 180), np.array([0, 0.1, 0.2] * 2 + [5, 5.1]), np.full(8, 90.0))
    event = np.repeat(np.arange(8), 6)
    marks = grouping.station_marks(event, np.tile(np.arange(6), 8) + 10 * (event // 3 == 1), 8)
    found = grouping.find_groups(grouping.points_km(vectors, np.zeros(8)), marks, np.zeros((2, 0), int), 20, Relative())
    assert (found["event"].tolist(), found["group"].tolist()) == ([0, 1, 2, 3, 4, 5], [0, 0, 0, 1, 1, 1])


def test_hypodds_times_place_events_and_unusable_lines_are_listed(on, run, tmp_path):
    rng, centre = np.random.default_rng(0), unit_vectors(46, 8)
    sources, depth_km = displace(centre, rng.uniform(0, 0.02, 6), rng.uniform(0, 360, 6)), rng.uniform(7, 9, 6)
    sites = displace(centre, np.linspace(0.05, 0.5, 10), np.arange(10) * 137.0)
    distance_deg = distance_azimuth(sources[:, None], sites[None])[0]
    times_s = {wave: time_arrays(wave, distance_deg, depth_km[:, None], "ak135")[0] for wave in "PS"}
    lines = []
    for one, other in zip(*np.triu_indices(6, 1), strict=True):
        lines.append(f"# {one} {other} 0.25")
        lines += [
            f"S{at} {times[one, at] - times[other, at] + 0.25:.4f} 0.9 {wave}"
            for wave, times in times_s.items()
            for at in range(10)
        ]
    lines += ["# 0 1 0", "NOWH 0.1 1 P", "# 0 77 0.0", "S1 0.1 1 P", "S2 0.1 1 P", "# 0 1 -999", "S1 0.1 1 P"]
    truth = pd.DataFrame(dict(zip(("latitude", "longitude"), geographic(sources), strict=True)), list("012345"))
    origins = pd.DataFrame({"event_id": truth.index, "time": pd.date_range("2020-01-01T10:20:30", periods=6)})
    origins.assign(latitude=46.0, longitude=8.0, depth_km=8.0).to_csv(tmp_path / "origins.csv", index=False)
    stations = pd.DataFrame({"station": [f"S{at}" for at in range(10)]}).assign(
        **dict(zip(truth, geographic(sites), strict=True))
    )
    ttdist.ingest(tmp_path / "origins.csv", tmp_path / "s.zarr", stations, **on)
    file = write(tmp_path / "dt.cc", "\r\n".join(lines))
    results = run("relative", tmp_path / "s.zarr", {"relative.differential_times": str(file)})
    events = events_of(results)
    assert np.abs(misses_km(events, truth, relative=True)).max() < 0.05
    assert np.ptp(events["depth_km"] - depth_km) < 0.2
    assert results.frame("unused_differential_times")[["name", "count"]].values.tolist() == [
        ["NOWH", 1],
        ["77", 2],
        ["", 1],
    ]
    with pytest.raises(ttdist.InputError, match=r"dt.cc, line 2: the weight 'x'"):
        run("relative", tmp_path / "s.zarr", {"relative.differential_times": str(write(file, "# 0 1 0\nS1 0.1 x P"))})


def test_a_bulletin_without_groups_keeps_its_single_solutions(small_store, small_results, run, tmp_path):
    first = small_results.frame("events")[["event_id", "latitude", "longitude"]].head(1)
    first.to_csv(tmp_path / "known.csv", index=False)
    results = run(
        "relative", small_store, {"relative.link_km": 0.01, "relative.reference": str(tmp_path / "known.csv")}
    )
    assert results.frame("events")["latitude"].equals(small_results.frame("events")["latitude"])
    assert results.frame("references")["status"].tolist() == ["in no group"]
    assert results.frame("groups").empty
