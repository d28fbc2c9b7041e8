"""What keeps a location possible on the real Earth: the sea floor, the prior, crustal phases and other starts."""

import numpy as np
import pandas as pd
import pytest
from helpers import FAULTS, apart_km, write
from numba import njit
from one_event import EHB, exact, solve

import ttdist
from ttdist.api.models import time_arrays
from ttdist.earth.geodesy import displace, distance_azimuth, unit_vectors
from ttdist.earth.phases import PHASES
from ttdist.earth.topography import height_km, topography_km
from ttdist.methods.locator.codes import HAS_SOLUTION, DepthSource, Flaw, Outcome
from ttdist.methods.locator.settings import Locate

pytestmark = pytest.mark.filterwarnings("ignore:.*could not be read")
NONE = np.nan


def locate_shared(shared, name, settings=None):
    return ttdist.locate(shared / "bulletins" / name, shared / "bulletins/isc_stations.txt", settings)


@pytest.mark.parametrize("settings", [Locate(), Locate(depth_prior=False), EHB])
def test_no_solution_lies_in_the_sea(settings):
    for stations in (8, 24):
        solution = solve((0, 0, 0), exact(0, ("P", "S"), stations, 0.3), settings, ground_km=-4.5)[0]
        assert HAS_SOLUTION[solution["outcome"]]
        assert solution["depth_km"] >= 4.5


def test_kodiaks_aftershocks_lie_in_the_oceanic_plate(shared):
    events = locate_shared(shared, "alaska_2018_smaller.zip").frame("events").query("status != 'skipped'")
    floor_km = -njit(lambda grid, at: np.array([height_km(grid, (v[0], v[1], v[2])) for v in at]))(
        topography_km(), unit_vectors(events["latitude"], events["longitude"])
    )
    assert np.median(floor_km) > 4
    assert (events["depth_km"] >= floor_km - 0.01).all()
    medians = events.groupby("depth_source")["depth_km"].median()
    assert medians["prior"] == pytest.approx(medians["depth phases"], abs=7)
    assert events["depth_km"].max() < 50
    assert not events["reason"].str.contains("converge").any()


@pytest.mark.parametrize("start_km", [0, 33, 300])
def test_a_depth_that_the_readings_leave_open_comes_from_the_crust(start_km):
    solution = solve((40, -115, 12), exact(12, stations=10, noise_s=0.5), start=(40.1, -115, start_km))[0]
    assert DepthSource.texts()[solution["depth_source"]] == "prior"
    assert 7 < solution["depth_km"] < 18
    assert solution["depth_error_km"] > 5


def test_above_a_deep_slab_the_prior_leaves_the_depth_wide_open():
    stable, fiji = (solve((*at, 12), exact(12, stations=8, noise_s=0.5))[0] for at in ((40, -100), (-20, -178.3)))
    assert fiji["depth_error_km"] > 3 * stable["depth_error_km"]


def test_depth_phases_overrule_the_prior():
    solution = solve((40, -100, 160), exact(160, ("P", "pP"), 10, 0.5), start=(40, -100, 10))[0]
    assert DepthSource.texts()[solution["depth_source"]] == "depth phases"
    assert solution["depth_km"] == pytest.approx(160, abs=3)


def test_stray_unnamed_onsets_do_not_deepen_a_shallow_event():
    rng, depths_km = np.random.default_rng(1), []
    for stations in (12, 24, 60) * 10:
        readings = exact(1, stations=stations, noise_s=0.6)
        strays = [(x, az, "", time + rng.uniform(5, 15)) for x, az, _, time in readings if rng.random() < 0.4]
        solution = solve((50, 79, 1), readings + strays)[0]
        depths_km.append(solution["depth_km"] if solution["depth_source"] == DepthSource.DEPTH_PHASES else 0)
    assert np.mean(np.array(depths_km) > 15) <= 0.1


def test_unnamed_onsets_that_agree_do_give_the_depth():
    readings = [(x, az, name * (name == "P"), time) for x, az, name, time in exact(70, ("P", "pP", "sP"), 16, 0.4)]
    assert solve((50, 79, 70), readings, start=(50, 79, 10))[0]["depth_km"] == pytest.approx(70, abs=2)


def test_a_rival_depth_shows_in_the_error():
    both, one = (
        solve((0, 0, 100), [(x, az, name.replace("sP", "pP"), t) for x, az, name, t in exact(100, phases, 12, 0.4)])[0]
        for phases in (("P", "pP", "sP"), ("P", "sP"))
    )
    assert both["depth_km"] == pytest.approx(100, abs=2)
    assert one["depth_error_km"] > 3 * both["depth_error_km"]


def test_crustal_phases_keep_their_names_though_they_come_early():
    sites = list(zip(np.linspace(2.5, 6, 12), np.linspace(0, 330, 12), strict=True))
    names = ("Pn", "Pg", "Sb", "Lg")
    readings = [
        (x, az, name, time_arrays(name.replace("Lg", "Sg"), x, 10, "ak135")[0] - 2.0 * (name != "Pn"))
        for x, az in sites
        for name in names
    ]
    _, fits, off_km = solve((40, -115, 10), readings, start=(40.2, -115, 33))
    found = np.array(PHASES)[fits["name"]].reshape(-1, 4)
    assert (found[:, 0] == "Pn").all()
    assert not np.isin(found[:, 1:], ["Pn", "Sn"]).any()
    assert (fits["weight"] > 0).all()
    assert off_km < 3


def test_a_solution_that_drops_the_nearest_station_is_not_called_sound():
    event = ttdist.locate(FAULTS / "reports/nearest_station_dropped.isf", FAULTS / "reports/stations.csv")
    row = event.frame("events").iloc[0]
    assert row["status"] == "poor"
    assert row["shift_km"] < 100


def test_three_stations_that_lead_far_away_must_all_fit():
    def flaw(late_s):
        sites = ((1.5, 0), (2.0, 120), (2.5, 240))
        readings = [(x, az, name, time_arrays(name, x, 10, "ak135")[0]) for x, az in sites for name in "PS"]
        readings.append((3.0, 60, "P", time_arrays("P", 3.0, 10, "ak135")[0] + late_s))
        solution, _, off_km = solve((35, 10, 10), readings, start=(37, 10, 10))
        assert off_km < 5
        return solution["flaw"]

    assert (flaw(0), flaw(40)) == (Flaw.SOUND, Flaw.STRAYED)


@pytest.mark.parametrize("seed", range(4))
def test_two_groups_of_picks_are_not_averaged(seed):
    rng = np.random.default_rng(seed)
    sites = zip(rng.uniform(9, 25, 14), rng.uniform(0, 360, 14), np.arange(14) < 6, strict=True)
    readings = [(x, az, "P", time_arrays("P", x, 10, "ak135")[0] + 16 * late) for x, az, late in sites]
    _, fits, off_km = solve((35, 10, 10), readings, start=(35.1, 10.1, 10))
    assert off_km < 5
    assert np.abs(fits["residual_s"][fits["weight"] > 0]).max() < 1


def test_weights_and_uncertainties_play_a_pick_down():
    readings = exact(10, stations=12)
    details = [(NONE,) * 4] * 10 + [(0.25, NONE, NONE, NONE), (NONE, 3.0, NONE, NONE)]
    plain, told = (solve((0, 0, 10), readings, details=given)[1]["weight"] for given in ((), details))
    np.testing.assert_allclose(told[:11] / plain[:11], [1] * 10 + [0.25], rtol=0.02)
    assert told[11] < 0.2 * plain[11]


def test_back_azimuths_choose_between_the_two_points_that_two_stations_allow():
    source, sites = (60, 20, 10), [(2.0, 30.0), (2.5, 130.0)]
    readings = [(x, az, name, time_arrays(name, x, 10, "ak135")[0]) for x, az in sites for name in "PS"]
    here = unit_vectors(*source[:2])
    details = [(NONE, NONE, float(distance_azimuth(displace(here, x, az), here)[1]), NONE) for x, az, _, _ in readings]
    assert solve(source, readings)[0]["outcome"] == Outcome.FEW_STATIONS
    assert solve(source, readings, start=(60.3, 24.5, 10), details=details)[2] < 5


def test_a_users_depths_are_held_and_strangers_are_named(picks, stations, tmp_path):
    first = picks["event_id"][0]
    file = write(tmp_path / "depths.csv", f"event_id,depth_km,depth_error_km\n{first},42.5,3\nelsewhere,10,\n")
    results = ttdist.locate(picks, stations, {"locate.depths": str(file)})
    events = results.frame("events")
    assert events.loc[0, ["depth_km", "depth_error_km", "depth_source"]].tolist() == [42.5, 3, "given"]
    assert "given" not in set(events["depth_source"][1:])
    assert results.frame("notes")["note"].str.contains("1 more name no event here: elsewhere").any()


def test_ehb_keeps_the_papers_errors_beside_wider_ones(real, run):
    store = real("isc_2010_*.isf")
    ehb, best = (run(name, store, {"steps": ["relocate"]}).frame("events") for name in ("ehb", "relocate"))
    free = ehb["status"] == "free"
    assert free.sum() > 15
    assert (ehb["depth_error_km"] >= ehb["formal_depth_error_km"])[free].all()
    assert (apart_km(ehb[free], best[free]) < ehb["major_km"][free]).all()
    assert pd.isna(best["formal_major_km"]).all()
