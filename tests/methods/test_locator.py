"""The locator's parts, on arrays."""

import hypothesis
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.taup import TauPyModel
from one_event import EHB, exact, solve

from ttdist.api.models import time_arrays
from ttdist.earth.phases import CODE, PHASES
from ttdist.jit.decorators import kernel
from ttdist.methods.locator import correlation, records
from ttdist.methods.locator.codes import HAS_SOLUTION, Flaw, Outcome, Use
from ttdist.methods.locator.names import HINTS, hint_of
from ttdist.methods.locator.normal_equations import _SHIFTS, OWN_SHARE, accumulate, join_zones
from ttdist.methods.locator.quality import UNITS_PER_DEG, gaps_deg
from ttdist.methods.locator.rules import PROFILES, ZONE_OF, ZONES, rules_for
from ttdist.methods.locator.settings import Locate
from ttdist.methods.locator.solve import make_work


@pytest.mark.parametrize("source", [(10, 20, 120), (89.9, 0, 33), (-20, 179.99, 580)])
def test_times_from_taup_lead_back_to_their_source(source):
    taup = TauPyModel("ak135")
    readings = [
        (x, az, name, taup.get_travel_times(source[2], x, [name])[0].time)
        for x, az, name, _ in exact(0, ("P", "pP", "S"), 8)
    ]
    solution, _, off_km = solve(source, readings, start=(source[0] - 1.5, source[1] + 1, 10))
    assert (solution["outcome"], solution["flaw"]) == (Outcome.FREE, Flaw.SOUND)
    assert off_km < 0.3
    assert solution["depth_km"] == pytest.approx(source[2], abs=0.3)


def test_an_ocean_bottom_station_is_early_by_its_depth_in_rock():
    readings = exact(10)
    _, fits, _ = solve((0, 0, 10), readings, Locate(hold="origin"), elevation_m=-4000)
    slowness = time_arrays("P", [reading[0] for reading in readings], 10, "ak135")[1] / 111.195
    np.testing.assert_allclose(fits["residual_s"], 4 * np.sqrt(5.8**-2 - slowness**2), atol=1e-3)


@pytest.mark.parametrize("settings", [Locate(hold="origin"), EHB.model_copy(update={"hold": "origin"})])
def test_pwp_needs_a_kilometre_and_a_half_of_water(settings):
    def names(water_km):
        lag_s = 2 * water_km * (1 / 1.5 - 0.16)
        readings = [(x, az, name, time + lag_s * (name == "pP")) for x, az, name, time in exact(150, ("P", "pP"))]
        fits = solve((0, 0, 150), readings, settings, ground_km=-water_km)[1][1::2]
        return np.array(PHASES)[fits["name"]], fits["residual_s"]

    deep, residual_s = names(5.0)
    assert np.mean(deep == "pwP") > 0.85
    assert np.abs(residual_s[deep == "pwP"]).max() < 0.15
    assert "pwP" not in names(1.4)[0]


def test_repeated_reports_count_once():
    readings = exact(33, noise_s=1)
    once, _, _ = solve((0, 0, 33), readings)
    thrice, fits, _ = solve((0, 0, 33), readings * 3)
    assert (thrice["used_count"], thrice["major_km"]) == (24, once["major_km"])
    assert (fits["use"] == Use.DUPLICATE).sum() == 48


def test_a_dense_network_does_not_outvote_the_world():
    rng = np.random.default_rng(0)
    late = [(x, rng.uniform(40, 46), "P", time_arrays("P", x, 33, "ak135")[0] + 1.5) for x in rng.uniform(58, 63, 400)]
    off_km = [
        solve((0, 0, 33), exact(33) + late, Locate(hold="depth", correlated_errors=on))[2] for on in (True, False)
    ]
    assert off_km[0] < 0.4 * off_km[1]


def test_poor_regional_s_does_not_drag_a_well_recorded_event():
    late = [(x, 30 + 3 * x, "Sn", time_arrays("S", x, 33, "ak135")[0] + 8) for x in np.linspace(4, 16, 40)]
    assert solve((0, 0, 33), exact(33, ("P", "pP"), 60) + late)[2] < 2


def test_depth_is_solved_again_at_the_surface():
    near = [(x, az, "P", time_arrays("P", x, 0, "ak135")[0] - 0.3) for x, az in ((0.05, 0), (0.06, 120), (0.07, 240))]
    solution, _, off_km = solve((40, 70, 0), exact(0) + near, Locate(depth_prior=False), (40.1, 70, 15))
    assert (solution["outcome"], solution["depth_km"]) == (Outcome.AT_SURFACE, 0)
    assert off_km < 0.5


def test_without_the_prior_an_unresolved_depth_is_held_at_the_start():
    solution = solve((0, 0, 33), exact(33, stations=10, noise_s=0.5), Locate(depth_prior=False), (0.1, 0, 20))[0]
    assert (solution["outcome"], solution["depth_km"]) == (Outcome.UNRESOLVED, 20)
    assert np.isnan(solution["depth_error_km"])


def test_depth_is_found_when_every_depth_phase_has_the_wrong_name():
    swap = {"pP": "sP", "sP": "pP"}
    readings = [(x, az, swap.get(name, name), time) for x, az, name, time in exact(45, ("P", "pP", "sP"), noise_s=0.5)]
    assert solve((0, 0, 45), readings, start=(0, 0, 300))[0]["depth_km"] == pytest.approx(45, abs=1.5)


@pytest.mark.parametrize(
    ("readings", "outcome"),
    [
        (exact(10, ("P", "S", "pP", "PcP"), 1), Outcome.FEW_STATIONS),
        (exact(10, stations=3), Outcome.FEW_READINGS),
        ([(x, 45, name, time) for x, _, name, time in exact(10)], Outcome.SINGULAR),
        ([(30, 0, "LR", 900.0)], Outcome.NO_READINGS),
    ],
)
def test_hopeless_events_get_a_reason(readings, outcome):
    solution, fits, _ = solve((0, 0, 10), readings)
    assert solution["outcome"] == outcome
    assert not fits["weight"].any()


@pytest.mark.parametrize("settings", [Locate(), EHB], ids=["default", "ehb"])
@given(rng=st.randoms(use_true_random=True))
@hypothesis.settings(max_examples=15)
def test_random_times_never_give_a_sound_solution_or_an_error(settings, rng):
    readings = [
        (rng.uniform(0, 180), rng.uniform(0, 360), rng.choice(["P", "P", "S", "", "pP"]), rng.uniform(-100, 2000))
        for _ in range(80)
    ]
    solution = solve((0, 0, 10), readings, settings)[0]
    assert ~HAS_SOLUTION[solution["outcome"]] or solution["flaw"] != Flaw.SOUND


def test_ehbs_draw_follows_the_densities_and_never_gives_one_phase_twice():
    held = EHB.model_copy(update={"hold": "origin"})
    p, pp, sp = (float(time_arrays(name, 50, 12, "ak135")[0]) for name in ("P", "pP", "sP"))
    readings = [(50, az, name, time) for az in range(360) for name, time in (("P", p), ("pP", (pp + sp) / 2))]
    drawn = solve((0, 0, 12), readings, held)[1]["name"][1::2]
    # Midway the densities are equal, so the odds are the paper's frequencies on land.
    assert np.mean(drawn == CODE["pP"]) == pytest.approx(0.60 / 0.82, abs=0.07)
    assert (drawn != solve((0, 0, 12), readings, held, seed=1)[1]["name"][1::2]).any()
    both = [(50, az, name, time) for az in range(100) for name, time in (("P", p), ("pP", pp - 0.3), ("sP", pp + 0.3))]
    names = solve((0, 0, 12), both, held)[1]["name"]
    assert (names[1::3] != names[2::3]).all()


def test_ehbs_windows_limits_and_weights():
    cases = [
        ("P", 20, 7.0, 1),
        ("P", 21, 8.0, 0),
        ("P", 50, 3.4, 1),
        ("P", 51, 3.6, 0),
        ("S", 52, 1, 0.25),
        ("S", 10, 1, 1),
    ]
    cases += [
        ("S", 85, 0, 0),
        ("PKPdf", 130, 0, 1),
        ("PKPdf", 143, 0, 0),
        ("PcP", 40, 0, 0),
        ("pP", 28, 0, 0),
        ("pP", 60, 0, 1),
    ]
    readings = [(x, 0, name, time_arrays(name, x, 100, "ak135")[0] + late) for name, x, late, _ in cases]
    fits = solve((0, 0, 100), readings + exact(100), EHB.model_copy(update={"hold": "origin"}))[1]
    assert fits["weight"][: len(cases)].tolist() == [case[3] for case in cases]


def test_legacy_names_are_resolved_by_time():
    cases = [
        ("P/PKP", "PKPdf", 130),
        ("P/PKP", "P", 60),
        ("PKP2", "PKPab", 160),
        ("AP", "pP", 61),
        ("PP", "pP", 62),
        ("PP", "PP", 63),
    ]
    cases += [
        ("PCP", "PcP", 40),
        ("", "S", 41),
        ("PKP", "PKPbc", 150),
        ("XP", "sP", 64),
        ("iP", "P", 65),
        ("S/SKS", "SKSac", 95),
    ]
    readings = [(x, 0, reported, float(time_arrays(true, x, 100, "ak135")[0])) for reported, true, x in cases]
    for settings in (Locate(hold="origin"), EHB.model_copy(update={"hold": "origin"})):
        fits = solve((0, 0, 100), readings + exact(100), settings)[1]
        assert [PHASES[name] for name in fits["name"][: len(cases)]] == [case[1] for case in cases]


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("PFAKE", "no onset"),
        ("IAmb", "no onset"),
        ("LR", "no onset"),
        ("Lg", "Lg"),
        ("PKKPbc", "other"),
        ("(S)", "S"),
        ("EPKP", "PKP"),
        ("+iPc", "P"),
    ],
)
def test_names(name, hint):
    assert HINTS[hint_of(name)] == hint


def test_gaps():
    assert kernel(lambda ring: gaps_deg(ring, 4))(np.array([10, 100, 120, 350]) * UNITS_PER_DEG) == (230, 250)


@kernel
def _accumulate(rules, onsets, shares, work):
    logarithm = accumulate(rules, onsets, shares, work.zones, work.sums, work.cells)
    return logarithm + join_zones(work.zones, work.bias_km2, work.normal)


@kernel
def _by_zone(rules, onsets, shares, work):
    return accumulate(rules, onsets, shares, work.zones, work.sums, work.cells)


@kernel
def _all_profiles(onsets, work):
    correlation._accumulate(onsets, work.own, work.lanes, work.cells)


def test_the_linear_elimination_equals_dense_generalised_least_squares():
    rng, count, rules = np.random.default_rng(0), 300, rules_for(Locate())
    onsets = np.zeros(count, records.ONSET)
    onsets["cell"] = np.sort(rng.choice(rng.integers(0, 3000, 120), count))
    onsets["phase"] = rng.choice([CODE["firstP"], CODE["pP"], CODE["firstS"]], count)
    for name in ("weight", "sigma_s", "slowness", "cos_azimuth", "sin_azimuth", "dtdh", "residual_s"):
        onsets[name] = rng.uniform(0.3, 2, count)
    shares, work = rng.uniform(0.05, 0.3, len(_SHIFTS)), make_work(count)
    onsets["group"] = group = rules.group[onsets["phase"], rng.choice([5, 50], count)]
    work.bias_km2[:] = rng.uniform(1, 30, (ZONES, 2))
    logarithm = _accumulate(rules, onsets, shares, work)
    # The same for every profile at once.
    _all_profiles(onsets, work)
    for profile, variances in enumerate(PROFILES[:, :-1]):
        other = make_work(count)
        expected = _by_zone(rules, onsets, variances.copy(), other)
        assert work.lanes[correlation._LOGARITHMS, profile] == pytest.approx(expected)
        rows, columns = np.nonzero(np.arange(5) <= np.arange(5 * ZONES)[:, None] % 5)
        found = work.own[rows, columns] + work.lanes[correlation._TRIANGLES : correlation._LOGARITHMS, profile]
        np.testing.assert_allclose(found, other.zones[rows, columns], rtol=1e-9)
    own_variance = OWN_SHARE / onsets["weight"]
    same = [
        (onsets["cell"][:, None] >> shift == onsets["cell"] >> shift) & (group[:, None] == group) for shift in _SHIFTS
    ]
    covariance = np.diag(own_variance) + np.tensordot(shares, same, 1)
    along = -onsets["slowness"] / (6371 * np.pi / 180)
    rows = np.array(
        [
            np.ones(count),
            along * onsets["cos_azimuth"],
            along * onsets["sin_azimuth"],
            onsets["dtdh"],
            onsets["residual_s"],
        ]
    )
    rows /= onsets["sigma_s"]
    for zone, (across_km2, down_km2) in enumerate(work.bias_km2):
        slopes = rows[1:4] * (ZONE_OF[group] == zone)
        covariance += slopes.T @ np.diag([across_km2, across_km2, down_km2]) @ slopes
    np.testing.assert_allclose(work.normal, np.tril(rows @ np.linalg.solve(covariance, rows.T)), rtol=1e-9)
    assert logarithm == pytest.approx(np.linalg.slogdet(covariance)[1] - np.log(own_variance).sum())


def test_work_grows_no_faster_than_the_readings():
    work = [
        solve((0, 0, 33), exact(33, stations=n, noise_s=1), start=(0.2, 0, 20))[0]["evaluations"] / n
        for n in (200, 5000)
    ]
    assert work[1] <= 2 * work[0]
