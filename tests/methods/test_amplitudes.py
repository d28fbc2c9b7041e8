import numpy as np
import pandas as pd
import pytest
from helpers import event, isf, pick, read_file, write
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import ttdist
from ttdist.methods.amplitudes import thresholds
from ttdist.methods.amplitudes.likelihood import solve_sizes
from ttdist.methods.amplitudes.readings import Fate, select_amplitudes
from ttdist.methods.numerics.statistics import rms

UNCAPPED = {"steps": ["amplitudes"], "amplitudes": {"events_per_region": [0], "min_mb": 3, "max_mb": 7}}
SHALLOW = {"steps": ["amplitudes"], "amplitudes": UNCAPPED["amplitudes"] | {"depth_ranges_km": [[0, 100]]}}


@pytest.fixture(scope="module")
def censored(simulate):
    return simulate(2500, min_mb=5, max_mb=6, deep_share=0, amplitude_share=1, readings=400, depth_error_km=0)


def recovered(results, truth):
    """The curve's errors, and the stations' on a common baseline, each with the standard errors claimed."""
    curve = results.frame("amplitude_curves").merge(truth["amplitude_curve"], on="distance_deg")
    stations = results.frame("amplitude_station_terms").merge(truth["stations"], on="station")
    stations["off"] = stations["term"] - stations["amplitude_term"] + stations["amplitude_term"].mean()
    return curve.assign(off=curve["correction_x"] - curve["correction_y"]), stations


@pytest.fixture(scope="module")
def with_known_thresholds(censored, run):
    store = censored[0]
    return run("amplitudes", store, SHALLOW | {"amplitudes.thresholds": store / "truth/thresholds.csv"})


def share_inside_95_percent_limits(rows):
    return (rows["off"].abs() < 1.96 * rows["error"]).mean()


def test_known_thresholds_remove_the_bias_of_least_squares(censored, with_known_thresholds, run):
    store, truth = censored
    results = with_known_thresholds
    curve, stations = recovered(results, truth)
    assert rms(curve["off"]) < 0.03
    assert abs(curve.query("distance_deg > 115")["off"].mean()) < 0.04
    assert rms(stations["off"]) < 0.04
    assert 0.92 <= share_inside_95_percent_limits(stations) <= 0.98
    assert results.scores["amplitudes.sigma"] == pytest.approx(0.3, abs=0.015)
    sizes = results.frame("magnitudes").merge(truth["events"], on="event_id")
    assert 0.92 <= ((sizes["mb_x"] - sizes["mb_y"]).abs() < 1.96 * sizes["error"]).mean() <= 0.98
    assert curve.query("30 <= distance_deg <= 90")["correction_x"].mean() == pytest.approx(0, abs=1e-9)

    curve, stations = recovered(run("amplitudes", store, SHALLOW | {"amplitudes.method": "least-squares"}), truth)
    assert abs(curve.query("distance_deg > 115")["off"].mean()) > 0.07
    assert rms(stations["off"]) > 0.09


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="with known thresholds they hold only 86 %")
def test_the_curves_95_percent_limits_hold_the_truth(censored, with_known_thresholds):
    curve, _ = recovered(with_known_thresholds, censored[1])
    assert 0.92 <= share_inside_95_percent_limits(curve) <= 0.98


def test_the_curves_limits_hold_as_often_as_the_manual_says(censored, with_known_thresholds):
    curve, _ = recovered(with_known_thresholds, censored[1])
    assert share_inside_95_percent_limits(curve) == pytest.approx(0.86, abs=0.02)


def test_estimated_thresholds_come_within_twice_those_limits(censored, run):
    curve, stations = recovered(run("amplitudes", censored[0], SHALLOW), censored[1])
    assert rms(curve["off"]) < 0.06
    assert share_inside_95_percent_limits(curve) >= 0.92
    assert abs(curve.query("distance_deg > 115")["off"].mean()) < 0.08
    assert rms(stations["off"]) < 0.08


def test_thresholds_of_many_thin_periods_do_not_run_away_with_the_magnitudes(censored, run):
    results = run("amplitudes", censored[0], SHALLOW | {"amplitudes.threshold_years": 1})
    sizes = results.frame("magnitudes").merge(censored[1]["events"], on="event_id")
    assert abs((sizes["mb_x"] - sizes["mb_y"]).mean()) < 0.05
    assert not results.frame("notes")["note"].str.contains("still changing|mb differs").any()


def test_thresholds_that_are_far_too_high_are_reported(everything, run, tmp_path):
    wrong = everything[1]["thresholds"].assign(threshold=lambda rows: rows["threshold"] + 0.5, threshold_sd=0.3)
    results = run(
        "amplitudes",
        everything[0],
        {"steps": ["amplitudes"], "amplitudes.thresholds": write(tmp_path / "t.csv", wrong.to_csv())},
    )
    assert results.frame("notes").query("level == 'warning'")["note"].str.contains("thresholds are too high").any()
    assert (
        results.frame("notes")
        .query("level == 'warning'")["note"]
        .str.contains("mb differs from the reported one by a median -")
        .any()
    )


def test_the_real_curve_agrees_with_veith_and_clawson_and_mb_with_the_isc(shared, real, run):
    results = run("amplitudes", real("isc_2010_*.isf"), UNCAPPED)
    text = (shared / "reference/mb/VCmbQ.dat").read_text()
    values = np.array(" ".join(line for line in text.splitlines() if not line.startswith("#")).split(), float)
    distances = int(values[0])
    table = values[4 + distances + int(values[1 + distances]) :].reshape(distances, -1)
    curve = results.frame("amplitude_curves").query("depth_min_km == 0 and 30 <= distance_deg <= 90")
    assert (curve["correction"] - np.interp(curve["distance_deg"], values[1 : 1 + distances], table[:, 1])).std() < 0.09
    sizes = results.frame("magnitudes")
    assert sizes["mb"].notna().all()
    assert (sizes["mb"] - sizes["reported_mb"]).abs().median() < 0.15


def test_the_selection_caps_each_region_and_every_event_gets_a_magnitude(everything):
    _, truth, results = everything
    assert (
        results.scores["amplitudes.events_0-50_km"]
        < truth["events"].query("5 <= mb <= 6 and depth_km < 50").shape[0] * 0.8
    )
    sizes = results.frame("magnitudes").merge(truth["events"], on="event_id")
    assert len(sizes) > 1150
    assert abs((sizes["mb_x"] - sizes["mb_y"]).median()) < 0.08
    far = results.frame("amplitude_curves").query("distance_deg == 165")
    assert len(far) > 1
    assert far["correction"].nunique() == 1


def test_results_that_bring_only_amplitude_curves_are_not_faulted_for_lacking_times(
    censored, with_known_thresholds, run
):
    notes = run("magnitudes", censored[0], {"steps": ["magnitudes"]}, corrections=with_known_thresholds).frame("notes")
    assert notes["note"].str.contains("the curves and the terms of").any()
    assert not notes["note"].str.contains("no time corrections").any()


def test_a_learned_curve_applies_to_other_events_on_either_baseline(everything, run):
    store, _, results = everything
    settings = {"steps": ["amplitudes"], "amplitudes.min_mb": 9}
    usual, other = (
        run("amplitudes", store, settings | {"amplitudes.baseline": name}, corrections=results._where.url).frame(
            "magnitudes"
        )
        for name in ("gutenberg-richter", "veith-clawson")
    )
    assert (usual["mb"] - results.frame("magnitudes")["mb"]).abs().median() < 0.02
    assert (usual["mb"] - other["mb"]).between(0.04, 0.56).all()


def test_amplitudes_are_attached_counted_once_and_explained(tmp_path):
    lines = [
        *[
            pick("A"),
            pick("A", "", "pmax", amplitude="100.0", period="1.00"),
            pick("A", "", "IAmb", amplitude="100.0", period="1.00"),
        ],
        *[pick("B"), pick("B", "", "", amplitude="5.0", period="0.50")],
        *[
            pick("C", phase="S"),
            pick("C", "", "", amplitude="5.0", period="0.50"),
            pick("C", phase="LR", amplitude="9.0", period="20.00"),
        ],
        *[
            pick("D", amplitude="0.0", period="1.00"),
            pick("E", amplitude="-2.0", period="1.00"),
            pick("F", amplitude="2.0"),
        ],
        *[pick("G", amplitude="2.0", period="8.00"), pick("H", phase="PKPdf", amplitude="1.0", period="1.00")],
    ]
    arrivals = read_file(write(tmp_path / "b.isf", isf(event(picks=lines))), tmp_path).arrivals
    site = arrivals["station"].array.codes.astype(np.int32)
    table, fates = select_amplitudes(
        arrivals.assign(site=site),
        site,
        np.where(arrivals["station"] == "H", 150.0, 50.0),
        3.0,
        np.zeros(len(site), bool),
    )
    assert table["value"].tolist() == [2, 1, 0]
    assert dict(zip(Fate, fates.tolist(), strict=True)) == dict(zip(Fate, [3, 2, 2, 1, 1, 0, 0, 0, 0, 1], strict=True))


def test_a_size_maximises_equation_6_and_stays_finite_far_below_the_threshold():
    value, threshold, gamma, sigma = (
        np.array([1.5, 1.7, 1.2, 2.0]),
        np.array([1.4, 1.8, 0.5, 1.9]),
        np.full(4, 0.2),
        np.full(4, 0.3),
    )
    size = solve_sizes(np.array([0, 4]), value, np.zeros(4), sigma, threshold, gamma, 0.0)[0][0]

    def cost(b):
        return (
            -(norm.logpdf(value, b, 0.3) - norm.logcdf((b - threshold) / np.hypot(0.3, 0.2))).sum()
            + (b - np.median(value)) ** 2 / 2
        )

    assert size == pytest.approx(minimize_scalar(cost).x, abs=1e-3)
    assert np.isfinite(
        solve_sizes(np.array([0, 4]), value, np.zeros(4), sigma, threshold + 30, gamma / 4, 0.01)[:2]
    ).all()


def test_the_floor_takes_the_weight_from_a_gross_error():
    arrays = (
        np.array([0, 6]),
        np.array([1.0, 1.1, 0.9, 1.0, 1.0, 4.0]),
        np.zeros(6),
        np.full(6, 0.3),
        np.full(6, -9.0),
        np.full(6, 0.2),
    )
    assert solve_sizes(*arrays, 0.01)[0] == pytest.approx(1, abs=0.01)


def test_the_roll_off_gives_the_threshold():
    rng = np.random.default_rng(0)
    amplitudes = rng.exponential(1 / np.log(10), 100_000)
    seen = amplitudes[amplitudes > rng.normal(1.3, 0.25, len(amplitudes))]
    assert np.ravel(thresholds.roll_off(np.histogram(seen, thresholds.EDGES)[0][None])) == pytest.approx(
        [1.3, 0.25], abs=0.05
    )


def test_a_network_in_two_parts_is_explained(on, run, tmp_path):
    settings = {"stations": 60, "min_mb": 5.3, "max_mb": 6, "amplitude_share": 1}
    stations = ttdist.simulate(isf=tmp_path / "isf", events=100, settings=settings, **on)["stations"]
    text = next(tmp_path.glob("isf/*.isf")).read_text()
    names = {f"{code:5}": f"Q{at:<4}" for at, code in enumerate(stations["station"])}
    early, late = text.split("Event S0000071")
    late = "\n".join(names.get(line[:5], line[:5]) + line[5:] for line in late.split("\n"))
    both = pd.concat([stations, stations.assign(station=[name.strip() for name in names.values()])])
    listing = write(tmp_path / "s.csv", both[["station", "latitude", "longitude"]].to_csv(index=False))
    ttdist.ingest(write(tmp_path / "b.isf", f"{early}Event S0000071{late}"), tmp_path / "s.zarr", listing, **on)
    results = run("amplitudes", tmp_path / "s.zarr", UNCAPPED)
    assert results.frame("notes").query("level == 'warning'")["note"].str.contains("2 disconnected parts").any()
    assert set(results.frame("amplitude_station_terms")["station"]) <= set(stations["station"])
    assert results.frame("amplitude_curves").notna().all(axis=None)
    assert results.frame("magnitudes")["mb"].notna().all()
