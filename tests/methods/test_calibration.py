"""Stated errors against true ones, and corrections against held-out events, on bulletins of several kinds."""

import numpy as np
import pytest

import ttdist
from ttdist.earth.geodesy import displace, unit_vectors
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.methods.numerics import independence, trust
from ttdist.methods.numerics.statistics import rms
from ttdist.methods.regions import terms as region_terms
from ttdist.methods.time_terms import checks, curves
from ttdist.methods.time_terms.station_terms import basis, coefficients_of
from ttdist.simulation.recovery import location_errors


def term_errors(truth, results):
    """The published terms, and their errors as coefficients on a common baseline."""
    terms = results.frame("station_terms").dropna(subset="a0_s")
    off_s = coefficients_of(terms) - coefficients_of(truth["stations"].set_index("station").loc[terms["station"]])
    off_s[:, 0] -= off_s[:, 0].mean()
    return terms, off_s


@pytest.mark.parametrize("kind", ["global", "zones", "thin"])
def test_static_terms_are_as_good_as_they_claim(calibration_run, kind):
    terms, off_s = term_errors(*calibration_run(kind))
    assert len(terms) > 15
    assert 0.7 <= rms(off_s[:, 0] / terms["a0_error_s"].to_numpy()) <= 1.4


def test_first_terms_are_as_good_as_they_claim_where_the_second_is_unresolved(calibration_run):
    terms, off_s = term_errors(*calibration_run("global"))
    rows = (terms["a1_s"].notna() & terms["a2_s"].isna()).to_numpy()
    assert rows.sum() > 50
    assert 0.7 <= rms(off_s[rows, 1:3] / terms["a1_error_s"].to_numpy()[rows, None]) <= 1.4


@pytest.mark.parametrize("kind", ["global", "zone", "zones", "thin", "noise"])
def test_the_p_curve_is_as_good_as_it_claims(calibration_run, kind):
    truth, results = calibration_run(kind)
    cells = results.frame("curves").query("phase == 'P' and 30 <= distance_deg <= 90").merge(truth["curve"])
    cells = cells.assign(off_s=cells["observed_s"] - cells["model_s"] - cells["anomaly_s"])
    off_s = cells["off_s"] - cells.groupby("event_class")["off_s"].transform("mean")
    assert 0.7 <= rms((off_s / cells["error_s"]).to_numpy()) <= 1.4


@pytest.mark.parametrize("kind", ["global", "zone", "zones", "thin", "noise"])
def test_ellipses_hold_and_the_fit_is_not_flattered(calibration_run, kind):
    truth, results = calibration_run(kind)
    assert location_errors(results.frame("events"), truth["events"])["inside"].mean() > 0.85
    # The planted reading errors alone give this much, so less would be readings that correct themselves.
    assert results.scores["relocate.p_variance_s2"] > 0.36 + 0.2
    names = [name for name in results.scores if name.startswith("source-regions.")]
    assert names[0] == "source-regions.held_out_variance_removed"


def test_noise_teaches_nothing(calibration_run):
    results = calibration_run("noise")[1]
    assert not np.nan_to_num(results.frame("arrivals")["correction_s"]).any()
    assert results.frame("station_terms")["a0_s"].isna().all()
    assert not results.frame("region_terms")["correction_s"].any()
    assert results.scores["source-regions.held_out_variance_removed"] == 0


def test_one_zone_gives_region_terms_but_no_station_term_or_curve(calibration_run):
    results = calibration_run("zone")[1]
    assert results.frame("station_terms")["a0_s"].isna().all()
    assert results.frame("station_terms")["reason"].str.contains("too few directions").any()
    assert "curve_terms" not in results.tables
    assert results.frame("notes")["note"].str.contains("not the Earth").any()
    assert results.scores["source-regions.held_out_variance_removed"] > 0.3


def test_an_outlier_does_not_correct_itself(on, run, tmp_path):
    truth = ttdist.simulate(tmp_path / "s.zarr", events=60, settings={"zones": 2, "min_mb": 5.4, "stations": 150}, **on)
    store = ttdist.open_store(tmp_path / "s.zarr")
    origins = store.frame("events")[["event_id", "time", "latitude", "longitude", "depth_km"]].astype({"event_id": str})
    picks = store.frame("arrivals")[["event_id", "station", "reported_phase", "time"]].query("reported_phase == 'P'")
    picks = picks.astype({"event_id": str}).drop_duplicates(["event_id", "station"], ignore_index=True)
    picks = picks.merge(origins.rename(columns={"time": "origin_time"}))
    spoilt, corrections_s = np.random.default_rng(0).random(len(picks)) < 0.02, []
    for late_s in (0, 2):
        picks["time"] += spoilt * np.timedelta64(late_s, "s")
        ttdist.ingest(picks, tmp_path / f"{late_s}.zarr", truth["stations"][["station", "latitude", "longitude"]], **on)
        settings = {"steps": ["time-terms", "source-regions", "relocate"], "time_terms.min_per_window": 3}
        corrections_s.append(run("all", tmp_path / f"{late_s}.zarr", settings).frame("arrivals")["correction_s"])
    change_s = (corrections_s[1] - corrections_s[0])[corrections_s[0].abs() > 0]
    assert corrections_s[0].std() > 0.3
    assert change_s[spoilt[change_s.index]].mean() == pytest.approx(change_s.mean(), abs=0.03)


def test_leaving_an_event_out_equals_learning_without_it():
    rng, events, each = np.random.default_rng(0), 12, 15
    sources = displace(unit_vectors(10, 20), rng.uniform(0, 8, events), rng.uniform(0, 360, events))
    shares, place = np.zeros(events * each, trust.SHARE), rng.integers(0, 10, events * each)
    shares["event"], shares["key"] = np.repeat(np.arange(events), each), place * region_terms.KINDS
    shares["region"] = np.repeat([independence.region_counts(source[None]).argmax() for source in sources], each)
    shares["weight"], shares["value_s"] = rng.uniform(0.1, 1, len(shares)), rng.normal(size=len(shares))

    def corrections_s(learned, left_out):
        cells = region_terms.cell_means(*(learned[name] for name in ("region", "key", "value_s", "weight")))
        terms = region_terms.by_station([cells], region_terms.station_means_s(region_terms.station_sums(cells, 30)))
        readings = np.arange(events + 1) * each, place, np.ones((len(place), 3), bool)
        return region_terms.smoothed_s(terms, sources, *readings, 200.0, 1.0, shares=left_out)[:, 0]

    left_out_s = corrections_s(shares, shares)
    for event in range(events):
        rows = shares["event"] == event
        np.testing.assert_allclose(left_out_s[rows], corrections_s(shares[~rows], None)[rows], atol=1e-5)


def test_a_readings_share_in_a_station_term_equals_refitting_without_it():
    rng, readings = np.random.default_rng(0), np.zeros(30, curves.READING)
    angle, value_s = rng.uniform(0, 7, 30), rng.normal(size=30)
    readings["cosine"], readings["sine"], readings["value_s"] = np.cos(angle), np.sin(angle), value_s
    readings["weight"], readings["opens_event"], phi = 1, True, basis(np.cos(angle), np.sin(angle))

    def fitted(rows):
        return np.linalg.solve(phi[rows].T @ phi[rows] + np.eye(5), phi[rows].T @ value_s[rows])

    fit = {
        "influence": np.linalg.inv(phi.T @ phi + np.eye(5))[None],
        "coefficients": fitted(slice(None))[None],
        **{"factors": np.ones((1, 18)), "applied": np.ones((1, 5)), "curve_s": np.zeros(181), "everything": True},
    }
    expected_s = [phi[row] @ (fitted(np.arange(30) != row) - fit["coefficients"][0]) for row in range(30)]
    np.testing.assert_allclose(checks.event_shares(readings, fit)["value_s"], expected_s, atol=1e-5)


def test_a_zone_astride_a_boundary_counts_once():
    rng = np.random.default_rng(0)
    zone = displace(unit_vectors(0, 180), rng.uniform(0, 1, 200), rng.uniform(0, 360, 200))
    assert (independence.region_counts(zone) > 0).sum() == 4
    assert independence.independent_zones(independence.region_counts(zone)) < 1.2
    far_apart = unit_vectors(np.array([0.0, 0, 60, -60]), np.array([0.0, 90, 180, -90]))
    assert independence.independent_zones(independence.region_counts(far_apart)) == pytest.approx(4, abs=0.01)
    assert independence.independent_zones(np.zeros(len(SOURCE_REGIONS))) == 0


def test_trust_follows_the_slope_and_is_rarely_given_to_chance():
    rng, event = np.random.default_rng(0), np.repeat(np.arange(40), 50)

    def trusted(slope):
        correction_s = rng.normal(size=len(event))
        value_s = slope * correction_s + rng.normal(size=len(event))
        return trust.trust(trust.evidence(event, np.ones(len(event)), value_s, correction_s))

    assert trusted(0.5) == pytest.approx(0.5, abs=0.1)
    assert np.mean([trusted(0.0) > 0 for _ in range(200)]) < 0.06
