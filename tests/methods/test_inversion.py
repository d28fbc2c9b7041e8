import numpy as np
import pandas as pd
import pytest
from helpers import write

import ttdist
from ttdist.api.models import find_model
from ttdist.earth.model_files import load_model
from ttdist.methods.inversion.parameters import parameters_of
from ttdist.methods.inversion.solver import forward

SP6_RMS_S = {"P": 0.021, "S": 0.318, "PcP-P": 0.313, "PKPab": 0.427, "PKPbc": 0.161, "PKPdf": 0.290}


def lower_mantle_off_km_s(model):
    radii = np.arange(3700.0, 5501, 25)
    return np.abs(
        np.subtract(*(earth.speed_km_s(0, earth.shell_at(radii), radii) for earth in (model, load_model("sp6"))))
    ).max()


@pytest.fixture(scope="module")
def published(new_path):
    return ttdist.invert("md93", "iasp91", new_path())


@pytest.mark.parametrize("start", ["iasp91", "ak135"])
def test_derivatives_agree_with_finite_differences(start):
    data = [("P", 40), ("P", 85), ("P", 110), ("S", 60), ("PcP-P", 40), ("ScS", 30), ("PKPab", 160), ("PKPbc", 150)]
    curves = pd.DataFrame(
        [*data, ("PKPdf", 170), ("PKiKP", 60), ("SKS", 100), ("SKKS-SKS", 110)], columns=["phase", "distance_deg"]
    )
    parameters = parameters_of(load_model(start))
    steps = np.diag(np.where(parameters.table["wave"] == "", 0.05, 2e-4))
    slopes = forward(parameters, 0 * steps[0], curves)[2]
    for at, step in enumerate(steps):
        later, earlier = (forward(parameters, sign * step, curves)[0] for sign in (1, -1))
        np.testing.assert_allclose(
            slopes[:, at],
            (later - earlier) / (2 * step[at]),
            rtol=0.01,
            atol=5e-6 / step[at],
            err_msg=parameters.table["parameter"][at],
        )


@pytest.mark.parametrize("staged", [True, False])
def test_the_published_times_give_sp6_again(new_path, staged):
    results = ttdist.invert("md93", "iasp91", new_path(), {"staged": staged})
    fit, model = results.frame("fit"), find_model(results._where.url)
    assert len(fit.dropna()) == 256
    for phase, rows in fit.groupby("phase"):
        assert np.sqrt(np.mean((rows["observed_s"] - rows["computed_s"]) ** 2)) <= SP6_RMS_S[phase], phase
    assert lower_mantle_off_km_s(model) < 0.01
    assert model.radii_km[-2] == pytest.approx(1215, abs=5)


def test_the_new_model_is_continuous_where_the_start_is_and_gives_its_own_fit(published):
    model, start = find_model(published._where.url), load_model("iasp91")
    for wave in (0, 1):
        smooth = np.abs(start.jumps_km_s(wave)) < 0.002
        np.testing.assert_allclose(model.jumps_km_s(wave)[smooth], start.jumps_km_s(wave)[smooth], atol=1e-9)
    fit = published.frame("fit").query("phase == 'PKPdf'")
    np.testing.assert_allclose(
        ttdist.travel_times("PKPdf", fit["distance_deg"], 0, published._where.url).time_s, fit["computed_s"], atol=1e-3
    )
    assert published.frame("model_parameters")["resolution"].between(0, 1).all()


def test_outside_curves_join_and_unresolved_parameters_stay(tmp_path):
    distance = np.arange(88, 126, 2.0)
    sks, skks = (ttdist.travel_times(phase, distance, 0, "sp6").time_s.values for phase in ("SKSac", "SKKSac"))
    tables = [
        pd.DataFrame({"phase": name, "distance_deg": distance, "observed_s": times_s})
        for name, times_s in (("SKS", sks), ("SKKS-SKS", skks - sks))
    ]
    path = write(tmp_path / "core.csv", pd.concat(tables).assign(error_s=0.05).to_csv(index=False))
    results = ttdist.invert(path, "iasp91", tmp_path / "alone.zarr")
    assert results.scores["inversion.rms_SKKS-SKS_s"] < 0.3 * results.scores["inversion.start_rms_SKKS-SKS_s"]
    unresolved = results.frame("model_parameters").query("not resolved")
    assert "inner-core radius" in set(unresolved["parameter"])
    assert (unresolved["value"] == unresolved["start"]).all()
    assert results.frame("model").query("resolved")["radius_max_km"].tolist() == [3482]
    assert len(ttdist.invert(["md93", path], "iasp91", tmp_path / "both.zarr").frame("fit")) == 256 + 38


def test_a_precise_curve_that_no_model_can_follow_does_not_bend_the_upper_mantle(tmp_path):
    distance = np.arange(25.0, 98)
    times = ttdist.travel_times("P", distance, 0, "iasp91").time_s + 0.2 * np.sin(2 * np.pi * (distance - 30) / 30)
    curve = pd.DataFrame({"phase": "P", "distance_deg": distance, "observed_s": times, "error_s": 0.02})
    ttdist.invert(write(tmp_path / "c.csv", curve.to_csv(index=False)), "iasp91", tmp_path / "r.zarr")
    new, old = (
        ttdist.travel_times("P", np.arange(1, 25), 0, earth).time_s for earth in (tmp_path / "r.zarr", "iasp91")
    )
    assert np.abs(new - old).max() < 0.2


def test_a_faulty_curve_names_its_line(tmp_path):
    path = write(tmp_path / "curves.csv", "phase,distance_deg,observed_s\nP,30,370\nQ,31,379\n")
    with pytest.raises(ttdist.InputError, match="line 3: unknown phase 'Q'"):
        ttdist.invert(path, "iasp91", tmp_path / "out.zarr")


def test_a_bulletin_simulated_in_sp6_leads_from_iasp91_to_sp6(simulate, run, tmp_path):
    results = run(
        "earth-model", simulate(3000, model="sp6", curve_anomaly_s=0, readings=300)[0], {"steps": ["earth-model"]}
    )
    assert lower_mantle_off_km_s(find_model(results._where.url)) < 0.02 < lower_mantle_off_km_s(load_model("iasp91"))
    assert results.frame("convergence").query("stage == 'earth-model'")["converged"].iloc[-1]
    again = ttdist.invert(results._where.url, "iasp91", tmp_path / "again.zarr")
    np.testing.assert_allclose(again.frame("fit")["computed_s"], results.frame("fit")["computed_s"], atol=1e-6)
