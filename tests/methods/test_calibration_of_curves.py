"""Stated errors of the summary curves and the Earth model against true ones."""

import numpy as np
import pandas as pd
import pytest

import ttdist
from ttdist.earth.model_files import load_model
from ttdist.earth.tables import tables_for
from ttdist.methods.inversion.parameters import parameters_of
from ttdist.methods.inversion.settings import Inversion
from ttdist.methods.inversion.solver import forward, invert_curves
from ttdist.methods.numerics.statistics import rms
from ttdist.methods.regions import summary_curves


@pytest.mark.parametrize("kind", ["global", "zone", "zones", "thin", "noise"])
def test_summary_times_are_as_good_as_they_claim(calibration_run, kind):
    truth, results = calibration_run(kind)
    cells = results.frame("summary_curves").query("phase == 'P' and 30 <= distance_deg <= 90").merge(truth["curve"])
    model_s = ttdist.travel_times("P", cells["distance_deg"].to_numpy(), 0).time_s.values
    off_s = cells["observed_s"] - model_s - cells["anomaly_s"]
    assert 0.7 <= rms(((off_s - off_s.mean()) / cells["error_s"]).to_numpy()) <= 1.4


@pytest.mark.parametrize("kind", ["global", "zone", "zones", "thin", "noise"])
def test_no_model_leaves_a_true_start_by_more_than_its_errors(calibration_run, kind):
    nodes = calibration_run(kind)[1].frame("model_parameters")
    assert nodes["resolved"].any() == (kind in ("global", "noise"))
    assert ((nodes["value"] - nodes["start"]).abs() < 2 * nodes["error"]).all()
    assert (nodes.query("resolved")["resolution"] >= 0.02).all()
    assert (nodes.query("wave == '' and resolution < 0.1")["error"] > 2.5).all()


def test_model_errors_hold_for_earths_drawn_from_the_prior():
    rng, start, degrees = np.random.default_rng(0), load_model("iasp91"), np.arange(30.0, 90, 2)
    curves = pd.DataFrame({"phase": np.repeat(["P", "S"], len(degrees)), "distance_deg": np.tile(degrees, 2)})
    parameters, sigmas = parameters_of(start), []
    for _ in range(6):
        change = rng.normal(size=len(parameters.table)) * np.where(parameters.table["wave"] == "", 3, 0.005)
        noise_s = 0.07 * (rng.normal(size=len(curves)) + rng.normal(size=len(curves) // 5).repeat(5))
        observed = curves.assign(observed_s=forward(parameters, change, curves)[0] + noise_s, error_s=0.1)
        nodes = invert_curves(start, observed, Inversion(speed_prior_km_s=0.005)).tables["model_parameters"]
        sigmas += ((nodes["value"] - nodes["start"] - change) / nodes["error"])[nodes["resolved"]].tolist()
    assert 0.7 <= rms(np.array(sigmas)) <= 1.4


def test_without_sks_the_top_of_the_core_stays_and_the_notes_say_so(calibration_run):
    results = calibration_run("global")[1]
    assert results.frame("notes")["note"].str.contains("no SKS").any()
    top = results.frame("model_parameters").query("wave == 'P' and 3400 < radius_km < 3490").iloc[-1]
    assert top["value"] == top["start"]


def test_sks_and_its_difference_from_skks_give_curves():
    rng, distance_deg = np.random.default_rng(0), np.linspace(100, 110, 3000)
    shared_s = rng.normal(0, 1, len(distance_deg))
    readings = pd.DataFrame({"event_id": np.arange(3000), "station": "A", "distance_deg": distance_deg})
    parts = [
        readings.assign(phase=phase, residual_s=shared_s + late_s + rng.normal(0, 0.5, 3000))
        for phase, late_s in (("SKSac", 1.0), ("SKKSac", 3.0))
    ]
    curves = ttdist.fit_summary_curves(pd.concat(parts)).sel(event_class="all", distance_deg=105)["smoothed_s"]
    sks_s, skks_s = (ttdist.travel_times(phase, 105, 0).time_s.item() for phase in ("SKSac", "SKKSac"))
    assert curves.sel(phase="SKS").item() == pytest.approx(sks_s + 1, abs=0.2)
    assert curves.sel(phase="SKKS-SKS").item() == pytest.approx(skks_s - sks_s + 2, abs=0.2)


def test_the_settings_accept_and_reject_cells():
    degrees, zeros = np.repeat([50.0, 51, 52], 200), np.zeros(600)
    sums = summary_curves.histograms(
        zeros.astype(int), degrees, np.random.default_rng(0).normal(size=600), zeros, zeros + 1
    )
    cells = summary_curves.summarise(tables_for(load_model("ak135")), sums, 500, ["P:50-51"], ["P:51", "S"])[0]
    assert cells["reason"].tolist() == ["", "rejected in the settings", "fewer than 500 readings"]
    assert summary_curves.histogram_table(sums, cells).groupby("distance_deg")["weight"].sum().tolist() == [200] * 3
