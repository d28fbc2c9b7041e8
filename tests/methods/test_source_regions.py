import numpy as np
import pandas as pd
import pytest
from scipy.stats import exponnorm

import ttdist
from ttdist.earth.geodesy import unit_vectors
from ttdist.earth.model_files import load_model
from ttdist.earth.tables import tables_for
from ttdist.methods.numerics.statistics import spread
from ttdist.methods.regions import summary_curves
from ttdist.methods.regions import terms as region_terms
from ttdist.methods.regions.peaks import find_peak


def p_variance_s2(results):
    arrivals = results.frame("arrivals").query(
        "phase == 'P' and 30 <= distance_deg <= 90 and use != 'repeats another report'"
    )
    return spread(arrivals["residual_s"].to_numpy()) ** 2


def test_corrections_from_half_of_an_aftershock_zone_help_the_other_half(shared, real, run):
    names = sorted(f"alaska_2018/{path.name}" for path in shared.glob("bulletins/alaska_2018/*"))
    learned, other = run("source-regions", real(*names[:18])), real(*names[18:])
    assert p_variance_s2(run("relocate", other, corrections=learned._where.url)) <= 0.7 * p_variance_s2(
        run("relocate", other)
    )


def test_a_cell_is_the_mean_of_its_readings():
    cells = region_terms.cell_means(
        np.array([7, 7, 7, 3]), np.array([5, 5, 8, 5]), np.array([1.0, 2, 9, 4]), np.ones(4)
    )
    assert cells[["region", "key", "count", "mean_s"]].tolist() == [(3, 5, 1, 4), (7, 5, 2, 1.5), (7, 8, 1, 9)]
    assert region_terms.shrunk_s(cells, np.full(9, 1.0), 1.0).tolist() == [2.5, pytest.approx(4 / 3), 5]


@pytest.mark.parametrize(
    ("latitude", "longitude"),
    [(np.full(4001, -17.0), np.linspace(160, 200, 4001)), (np.linspace(70, 110, 4001), np.full(4001, 10.0))],
)
def test_the_correction_is_continuous_across_180_degrees_and_the_pole(latitude, longitude):
    rng, cells = np.random.default_rng(0), np.zeros(1656, region_terms.CELL)
    cells["region"], cells["count"], cells["mean_s"] = np.arange(1656), rng.integers(1, 30, 1656), rng.normal(size=1656)
    cells["weight"] = cells["count"]
    terms, count = region_terms.by_station([cells[rng.random(1656) < 0.7]], np.zeros(3)), len(latitude)
    arrays = (
        unit_vectors(latitude, longitude),
        np.arange(count + 1),
        np.zeros(count, np.int32),
        np.ones((count, 3), bool),
    )
    values = region_terms.smoothed_s(terms, *arrays, 200.0, 2.0)[:, 0]
    assert np.ptp(values) > 0.5
    assert np.abs(np.diff(values)).max() < 0.03


def test_the_peak_is_unbiased_where_a_truncated_mean_is_not():
    rng, edges = np.random.default_rng(0), np.linspace(-10, 10, 201)

    def residuals(count):
        skewed = rng.normal(0, 0.6, count) + rng.exponential(0.8, count)
        return np.where(rng.random(count) < 0.25, rng.normal(4, 0.7, count), skewed)

    x = np.linspace(-1, 2, 3001)
    mode = x[exponnorm.pdf(x, 0.8 / 0.6, scale=0.6).argmax()]
    samples = [residuals(5000) - mode for _ in range(150)]
    peaks, errors, _ = np.array([find_peak(np.histogram(sample, edges)[0], edges, len(sample)) for sample in samples]).T
    assert abs(peaks.mean()) < 0.03
    assert np.mean([sample[np.abs(sample) < 4].mean() for sample in samples]) > 0.5
    assert errors.mean() == pytest.approx(peaks.std(), rel=0.3)


def test_a_busy_path_does_not_outvote_the_rest_and_its_terms_are_given_back():
    rng, paths = np.random.default_rng(0), np.concatenate([np.zeros(20_000, int), np.repeat(np.arange(1, 201), 10)])
    weight, learned_s = summary_curves.path_weights(np.bincount(paths)[paths]), np.where(paths == 0, 3.0, 0.5)
    sums = summary_curves.histograms(
        np.ones(len(paths), int), np.full(len(paths), 50.0), rng.normal(size=len(paths)), learned_s, weight
    )
    cells = summary_curves.summarise(tables_for(load_model("ak135")), sums, 30)[0]
    assert cells["change_s"].item() == pytest.approx(0.5, abs=0.15)


def test_cells_that_are_thin_or_where_branches_cross_are_rejected_with_the_reason(everything):
    results = everything[2]
    reasons = results.frame("rejected_cells").set_index(["phase", "distance_deg"])["reason"]
    assert reasons["PcP-P", 44] == "too close to the branch PP"
    assert reasons["PKPdf", 145].startswith("too close to the branch PKP")
    assert "fewer than 30 readings" in set(reasons)
    curves = results.frame("curves")
    assert set(curves["phase"]) == {"P", "S", "PcP-P", "PKPab", "PKPbc", "PKPdf"}
    assert not curves.duplicated(["phase", "event_class", "distance_deg"]).any()


def test_all_counts_no_anomaly_twice(everything):
    _, truth, results = everything
    means = results.frame("region_terms").query("phase == 'P'").groupby("station", observed=True)["correction_s"].mean()
    # Where a station's term is shrunk for want of readings, the region terms rightly take up the rest.
    means = means[results.frame("station_terms").query("windows >= 9")["station"]]
    planted = truth["stations"].set_index("station")["a0_s"][means.index]
    assert abs(np.polyfit(planted, means, 1)[0]) < 0.05
    scores = results.scores
    assert scores["source-regions.held_out_variance_removed"] > 0.03
    assert set(results.frame("region_terms")["phase"]) == {"P", "S", "PKP"}


def test_saved_corrections_give_the_runs_own_for_events_not_learned_from(everything, run):
    store, _, results = everything
    again = run("relocate", store, corrections=results._where.url)
    correction_s = pd.DataFrame(
        {name: found.frame("arrivals")["correction_s"] for name, found in (("own", results), ("again", again))}
    )
    deep = results.frame("events").query("depth_km > 70")["event_id"]
    correction_s = correction_s[results.frame("arrivals")["event_id"].isin(deep)]
    assert again.frame("notes").query("level == 'warning'")["note"].str.contains("learned from this store").any()
    assert correction_s["own"].std() > 0.5
    assert (correction_s["own"] - correction_s["again"]).abs().quantile(0.95) < 0.01
    assert (
        again._model("model").digest
        == results._model("model").digest
        != ttdist.open_results(results._where.url)._model("start").digest
    )
