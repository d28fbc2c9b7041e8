import numpy as np
import pandas as pd
import pytest
from helpers import NO_ANOMALIES, write

import ttdist
from ttdist.earth.constants import DATA
from ttdist.methods.numerics import joint
from ttdist.methods.numerics.chunks import OneChunk
from ttdist.methods.numerics.smoothing import piecewise_polynomials
from ttdist.methods.time_terms import clock_faults
from ttdist.methods.time_terms.station_terms import Windows, basis, window_sums
from ttdist.simulation.recovery import curve_error_s, station_term_errors_s

STUDY = {
    "stations": 500, "readings": 330, "min_mb": 5.5, "deep_share": 0, "reading_error_s": 0.7, "correlated_error_s": 0,
    "outlier_share": 0, "path_anomaly_s": 0, "depth_error_km": 0,
}  # fmt: skip


@pytest.fixture(scope="module")
def study(simulate, run):
    store, truth = simulate(5000, **STUDY)
    return (
        store,
        truth,
        {method: run("time-terms", store, {"time_terms.method": method}) for method in ("joint", "cycle")},
    )


@pytest.mark.parametrize("method", ["joint", "cycle"])
def test_a_study_of_the_papers_size_recovers_curve_and_terms(study, method):
    _, truth, results = study
    static_s, azimuthal_s = station_term_errors_s(results[method].frame("station_terms"), truth["stations"], 15)
    assert curve_error_s(results[method].frame("curves"), truth["curve"]) < 0.03
    assert static_s < 0.06
    assert azimuthal_s < 0.08
    assert results[method].frame("convergence")["converged"].iloc[-1]
    assert results[method].scores["time-terms.held_out_variance_removed"] > 0.45


def test_the_joint_solution_is_the_better_and_its_errors_are_true(study):
    _, truth, results = study
    joint_s, cycle_s = (
        station_term_errors_s(outcome.frame("station_terms"), truth["stations"], 15) for outcome in results.values()
    )
    assert np.less(joint_s, cycle_s).all()
    terms = results["joint"].frame("station_terms").query("windows >= 15").merge(truth["stations"], on="station")
    assert ((terms["a0_s_x"] - terms["a0_s_y"]) / terms["a0_error_s"]).std() == pytest.approx(1, abs=0.2)
    assert results["joint"].frame("station_terms")["a0_s"].mean() == pytest.approx(0, abs=1e-9)
    assert set(results["joint"].frame("curves")["event_class"]) == {"I", "II", "all"}


def test_corrections_carry_over_to_other_events(study, on, run, tmp_path):
    # The same seed plants the same terms; other magnitudes give other events.
    ttdist.simulate(tmp_path / "s.zarr", events=150, settings=STUDY | {"min_mb": 5.0, "first_year": 2005}, **on)
    learned = study[2]["joint"]._where.url
    before, after = (
        run("relocate", tmp_path / "s.zarr", corrections=outcome).scores["relocate.p_variance_s2"]
        for outcome in (None, learned)
    )
    assert after < 0.55 * before
    with pytest.raises(ttdist.UsageError, match="relative to ak135"):
        run("relocate", tmp_path / "s.zarr", {"earth.model": "sp6"}, corrections=learned)


def test_many_chunks_give_the_solution_of_one(everything, run, on, monkeypatch):
    settings = {"steps": ["time-terms"], "time_terms.iterations": 1, "time_terms.clock_faults": False}
    one = run("time-terms", everything[0], settings).frame("station_terms")
    monkeypatch.setattr("ttdist.stages.chunks.ONE_TASK_ROWS", 0)
    monkeypatch.setattr("ttdist.stages.chunks._CHUNK_ROWS", 25_000)
    many = run("time-terms", everything[0], settings, **on).frame("station_terms")
    np.testing.assert_allclose(many[["a0_s", "a1_s", "a0_error_s"]], one[["a0_s", "a1_s", "a0_error_s"]], atol=2e-3)


def test_the_joint_solver_equals_dense_least_squares():
    rng, events, stations, cells, each = np.random.default_rng(0), 60, 20, 6, 14
    event, count = np.repeat(np.arange(events), each), events * each
    station = np.concatenate([rng.permutation(stations)[:each] for _ in range(events)]).astype(np.int32)
    cell, angle = rng.integers(0, cells, count, np.int32), rng.uniform(0, 2 * np.pi, count)
    phi, g = basis(np.cos(angle), np.sin(angle)), np.column_stack([np.ones(count), rng.normal(size=(count, 2))])
    weight, value, offsets = rng.uniform(0.3, 1, count), rng.normal(size=count), joint.event_offsets(event)
    prior = np.where(np.arange(5) < rng.choice([1, 3, 5], stations)[:, None], 2.0, 0)
    rows = joint.Rows(
        offsets,
        joint.orthonormalise(offsets, g, weight),
        phi,
        station,
        cell,
        weight,
        value,
        rng.integers(0, 2**32, count, np.uint32),
    )
    found = joint.solve(OneChunk(rows), prior, np.full(cells, 3.0), errors=True, tolerance=1e-10)

    by_event = (np.eye(events)[event][:, :, None] * g[:, None]).reshape(count, -1)
    by_station = (np.eye(stations)[station][:, :, None] * phi[:, None])[:, prior > 0]
    design = np.hstack([by_station, np.eye(cells)[cell], by_event])
    size = by_station.shape[1]
    precision = np.concatenate([np.full(size, 1 / 4), np.full(cells, 1 / 9), np.zeros(3 * events)])
    covariance = np.linalg.inv(design.T * weight @ design + np.diag(precision))
    dense = covariance @ design.T @ (weight * value)
    np.testing.assert_allclose(found.stations[prior > 0], dense[:size], atol=1e-7)
    np.testing.assert_allclose(found.cells, dense[size : size + cells], atol=1e-7)
    errors = np.sqrt(np.einsum("sii->si", found.station_covariance(np.zeros(stations))))[prior > 0]
    np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance))[:size], rtol=0.25)


def test_the_smoother_gives_the_published_curves():
    for _, table in pd.read_csv(DATA / "da83_p_times.csv").groupby("event_class"):
        table = table.drop_duplicates("distance_deg", keep="last")
        smoothed, slowness = piecewise_polynomials(table["distance_deg"], table["observed_s"].to_numpy())
        far = table["distance_deg"] > 30
        np.testing.assert_allclose(smoothed[far], table["smoothed_s"][far], rtol=0, atol=0.05)
        by_degree = pd.Series(slowness, table["distance_deg"])
        assert by_degree[17] - by_degree[18] > 1


def full_windows(azimuths_deg, values=lambda angle: 0 * angle):
    angle = np.radians(np.repeat(azimuths_deg, 5))
    return Windows(
        window_sums(np.zeros(len(angle), int), 1, np.cos(angle), np.sin(angle), values(angle), np.ones(len(angle))), 5
    )


def test_terms_follow_equation_8_with_azimuths_from_the_station():
    windows = full_windows(
        np.arange(5, 360, 20),
        lambda xi: 0.3 + 0.5 * np.cos(xi - np.radians(250)) + 0.2 * np.cos(2 * (xi - np.radians(160))),
    )
    terms, reasons = windows.choose_terms((2, 9, 14))
    table = windows.table(terms, reasons, *windows.fit(terms))
    found = [table[name][0] for name in ("a0_s", "a1_s", "e1_deg", "a2_s", "e2_deg", "rms1_s")]
    assert found == pytest.approx([0.3, 0.5, 250, 0.2, 160, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("azimuths", "terms"),
    [
        ([10], 0),
        ([10, 50], 1),
        (range(10, 360, 40), 3),
        (range(10, 190, 20), 1),
        ([a for a in range(10, 360, 20) if a % 100 != 10], 5),
    ],
)
def test_the_number_of_terms_follows_the_coverage(azimuths, terms):
    assert full_windows(list(azimuths)).choose_terms((2, 9, 14))[0] == [terms]


def test_planted_clock_faults_are_dated_and_kept_out(everything):
    _, truth, results = everything
    planted, found = truth["stations"].query("fault_s != 0"), results.frame("clock_faults")
    both = planted.merge(found, on="station")
    assert len(both) == len(found) == 2
    np.testing.assert_allclose(both["offset_s"], both["fault_s"], atol=0.5)
    assert (both["start"] - both["fault_start"]).abs().max() < pd.Timedelta(days=150)
    assert (results.frame("arrivals")["use"] == "during a clock fault").sum() >= found["count"].sum()


def test_a_step_is_found_but_not_outliers_or_one_slow_path():
    rng, count = np.random.default_rng(0), 600
    residuals = np.zeros((3, count), clock_faults.RESIDUAL)
    residuals["place"], residuals["time_us"] = np.arange(3)[:, None], np.arange(count)
    residuals["value_s"], residuals["window"] = rng.normal(0, 0.7, (3, count)), rng.integers(0, 18, (3, count))
    residuals["value_s"][0, 450:] -= 60
    residuals["value_s"][1, ::25] += 30
    residuals["value_s"][2, 200:280] += 2
    residuals["window"][2, 200:280] = 4
    found = clock_faults.find_faults(residuals.ravel(), 1.0)
    assert found[["place", "count", "kind"]].values.tolist() == [[0, 150, "step"]]


def test_a_station_that_moved_is_two_stations(on, run, tmp_path):
    folder = tmp_path / "isf"
    truth = ttdist.simulate(isf=folder, events=400, settings={"stations": 80, **NO_ANOMALIES}, **on)
    stations = truth["stations"][["station", "latitude", "longitude", "elevation_m"]].assign(start="", end="")
    moved = stations.iloc[[0]].assign(start="1996-01-01", latitude=lambda rows: rows["latitude"] + 0.05)
    stations.loc[0, "end"] = "1996-01-01"
    write(tmp_path / "moved.csv", pd.concat([stations, moved]).to_csv(index=False))
    ttdist.ingest(folder / "*.isf", tmp_path / "s.zarr", tmp_path / "moved.csv", **on)
    terms = run("time-terms", tmp_path / "s.zarr", {"steps": ["time-terms"]}).frame("station_terms")
    assert terms[terms["station"] == stations["station"][0]]["latitude"].diff().abs().max() == pytest.approx(0.05)


def test_an_empty_class_or_no_selected_event_is_reported(small_store, run, tmp_path):
    nowhere = write(tmp_path / "zones.json", '{"type": "Polygon", "coordinates": [[[0, 89], [1, 89], [1, 90]]]}')
    results = run(
        "time-terms", small_store, {"time_terms.subduction_polygons": nowhere, "time_terms.equal_quadrants": True}
    )
    assert results.frame("notes")["note"].str.contains("no curve for class II: 0 events").any()
    results = run(
        "all", small_store, {"time_terms.min_readings": 999, "source_regions.min_readings": 999, "amplitudes.min_mb": 9}
    )
    assert [
        len(results.frame(table)) for table in ("curves", "station_terms", "region_terms", "fit", "amplitude_curves")
    ] == [0] * 5
    assert (results.frame("events")["status"] != "skipped").all()
