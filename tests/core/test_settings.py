"""Settings of absurd size or depth are refused by name."""

import pytest

import ttdist
from ttdist.cli.options import parse_settings
from ttdist.core.settings import validated
from ttdist.execution.profiles import load_profile
from ttdist.simulation.settings import Simulation
from ttdist.stages.pipeline import load_pipeline

NUMERIC = [name for name, field in Simulation.model_fields.items() if field.annotation in (int, float)]


@pytest.mark.parametrize("value", ["inf", "nan", 1e308, -1e308, 10**30, 10**5000], ids=range(6))
def test_no_setting_of_the_simulator_takes_an_absurd_number(value):
    for name in NUMERIC:
        with pytest.raises(ttdist.UsageError, match=name):
            validated(Simulation, {name: value}, "simulate")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("time_terms.prior_s", 1e-300),
        ("time_terms.prior_s", 1e308),
        ("time_terms.min_windows", [1, 2, 10**30]),
        ("locate.min_teleseismic", 10**30),
        ("source_regions.shrinkage", 1e308),
        ("inversion.damping", 1e308),
        ("inversion.speed_prior_km_s", 1e-300),
        ("inversion.radius_prior_km", 1e308),
        ("amplitudes.threshold_years", 10**30),
        ("amplitudes.events_per_region", [10**30]),
    ],
)
def test_a_pipeline_refuses_what_its_methods_cannot_compute_with(name, value):
    with pytest.raises(ttdist.UsageError, match=name):
        load_pipeline("relocate", {name: value})


def test_a_huge_limit_still_means_no_limit():
    assert load_pipeline("relocate", {"locate.max_depth_error_km": 1e99}).locate.max_depth_error_km == 1e99


def test_a_profile_takes_sizes_in_bytes_but_nothing_absurd(tmp_path):
    path = tmp_path / "cluster.toml"
    path.write_text("options.memory_limit = 8_000_000_000")
    assert load_profile(path, None).options == {"memory_limit": 8 * 10**9}
    for name, text in (("workers", f"workers = {10**30}"), ("options", "options.cores = inf")):
        path.write_text(text)
        with pytest.raises(ttdist.UsageError, match=name):
            load_profile(path, None)


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 5000 + "]" * 5000, "a = " + "{a = " * 5000, "a." * 100_000 + "a = 1", "a = " + "[" * 99 + "]" * 99],
    ids=range(4),
)
def test_deep_toml_is_refused(tmp_path, text):
    path = tmp_path / "deep.toml"
    path.write_text(text)
    for load in (load_pipeline, load_profile):
        with pytest.raises(ttdist.UsageError, match=r"deep\.toml.*nested too deeply"):
            load(path, None)


@pytest.mark.parametrize(
    "pair", ["steps=" + "[" * 5000, "steps" + ".a" * 5000 + "=1", f"steps=[{'9' * 5000}]"], ids=len
)
def test_a_deep_or_endless_set_is_refused(pair):
    with pytest.raises(ttdist.UsageError, match="steps"):
        load_pipeline("relocate", parse_settings([pair]))
