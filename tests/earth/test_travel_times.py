import numpy as np
import pandas as pd
import pytest
import xarray as xr
from obspy.taup import TauPyModel

import ttdist
from ttdist.core.cache import cache_dir
from ttdist.earth import tables
from ttdist.earth.constants import DATA
from ttdist.earth.model_files import load_model
from ttdist.earth.phases import PUBLIC_PHASES


def time_s(*arguments):
    return ttdist.travel_times(*arguments).time_s.values


def test_sp6_gives_all_256_published_times():
    published = pd.read_csv(DATA / "md93_summary_times.csv")
    assert len(published) == 256
    for phase, rows in published.groupby("phase"):
        legs = [time_s(name, rows["distance_deg"], 0, "sp6") for name in phase.split("-")]
        np.testing.assert_allclose(legs[0] - sum(legs[1:]), rows["sp6_s"], rtol=0, atol=0.01)


@pytest.mark.parametrize(
    "phase",
    [
        *["P", "S", "pP", "sP", "PcP", "ScS", "PKPab", "PKPbc", "PKPdf", "PKiKP", "SKSac"],
        pytest.param("PP", marks=pytest.mark.xfail(strict=True, reason="0.0501 s early at one of 5,242 nodes")),
        pytest.param("SKKSac", marks=pytest.mark.xfail(strict=True, reason="0.053 s early beyond 170 degrees")),
    ],
)
def test_ak135_agrees_with_the_reference_tables(shared, phase):
    text = (shared / f"reference/ak135/ak135.{'little' * phase[0].islower()}{phase}.tab").read_text()
    values = np.array(" ".join(line for line in text.splitlines() if not line.startswith("#")).split(), float)
    n, m = values[:2].astype(int)
    distance, depth, reference = (
        values[2 : 2 + n, None],
        values[2 + n : 2 + n + m],
        values[2 + n + m :][: n * m].reshape(n, m),
    )
    wanted = (distance > 30) & (depth <= 700) & (reference > 0)
    np.testing.assert_allclose(time_s(phase, distance, depth)[wanted], reference[wanted], rtol=0, atol=0.05)


@pytest.mark.parametrize("model", ["ak135", "iasp91", "prem", "herrin", "jb"])
def test_agrees_with_taup_at_regional_and_far_distances(model):
    rng, taup = np.random.default_rng(1), TauPyModel(model)
    names = {"P": ["p", "P"], "S": ["s", "S"], "sS": ["sS"], "pPKPdf": ["pPKIKP"], "Pdif": ["Pdiff"], "ScP": ["ScP"]}
    ranges = {"P": (0, 30), "S": (0, 30), "sS": (45, 90), "pPKPdf": (125, 179), "Pdif": (102, 140), "ScP": (0, 55)}
    for depth in (rng.uniform(0, 50), rng.uniform(50, 380)):
        for phase, taup_names in names.items():
            for distance in rng.uniform(*ranges[phase], 3):
                expected = taup.get_travel_times(depth, distance, taup_names)[0].time
                assert time_s(phase, distance, depth, model) == pytest.approx(expected, abs=0.06), (
                    phase,
                    distance,
                    depth,
                )


@pytest.mark.parametrize("phase", PUBLIC_PHASES)
def test_derivatives_agree_with_finite_differences(phase):
    rng = np.random.default_rng(2)
    regional = phase[1:] in ("g", "b", "n")
    distance, depth = rng.uniform(0.1, 15 if regional else 179.9, 3000), rng.uniform(0.1, 60 if regional else 700, 3000)
    found = ttdist.travel_times(phase, distance, depth)
    by_distance = (time_s(phase, distance + 1e-5, depth) - time_s(phase, distance - 1e-5, depth)) / 2e-5
    by_depth = (time_s(phase, distance, depth + 1e-4) - time_s(phase, distance, depth - 1e-4)) / 2e-4
    exists = np.isfinite(by_distance + by_depth)
    assert exists.sum() > 50
    np.testing.assert_allclose(found.slowness_s_per_deg[exists], by_distance[exists], atol=1e-4)
    np.testing.assert_allclose(found.dtdh_s_per_km[exists], by_depth[exists], atol=1e-5)


@pytest.mark.parametrize("depth", [0, 20, 35, 210, 410, 660])
def test_time_is_continuous_at_the_surface_and_at_discontinuities(depth):
    times = time_s("P", np.array([0.3, 5, 22, 60])[:, None], np.maximum(depth + np.array([-1e-7, 0, 1e-7]), 0))
    assert np.ptp(times, axis=1).max() < 0.005


def test_the_slope_with_depth_jumps_at_the_moho():
    above, below = ttdist.travel_times("P", 0, [35 - 1e-7, 35]).dtdh_s_per_km.values
    assert (above, below) == pytest.approx((1 / 6.5, 1 / 8.04), rel=1e-4)


def test_near_the_source_times_follow_the_chord():
    distance, depth = np.meshgrid([0, 0.003, 0.04, 0.3], [0, 1e-7, 0.4, 7])
    radius = 6371 - depth
    chord = np.sqrt(depth**2 + 4 * 6371 * radius * np.sin(np.radians(distance) / 2) ** 2)
    np.testing.assert_allclose(time_s("P", distance, depth), chord / 5.8, atol=1e-3)


def test_a_phase_that_does_not_exist_is_nan():
    cases = [("P", 120, 0), ("PKPdf", 100, 0), ("PKPbc", 160, 0), ("Pg", 1, 100), ("pP", 5, 600), ("Pdif", 90, 0)]
    for case in [*cases, ("P", -1, 0), ("P", 30, -1), ("P", 30, 801), ("PKPdf", 181, 0), ("P", np.nan, 0)]:
        assert ttdist.travel_times(*case).to_array().isnull().all(), case


def test_labelled_arrays_keep_their_dimensions():
    found = ttdist.travel_times("P", xr.DataArray([30, 40], dims="distance"), xr.DataArray([0, 10, 20], dims="depth"))
    assert dict(found.sizes) == {"distance": 2, "depth": 3}
    assert found.time_s.attrs["units"] == "s"


def test_a_users_uniform_mantle_gives_chord_times(tmp_path):
    path = tmp_path / "uniform.tvel"
    path.write_text("title\ntitle\n0 10 5 3\n2900 10 5 3\n2900 8 0 9\n5100 8 0 9\n5100 11 3 12\n6371 11 3 12\n")
    distance = np.array([1.0, 33.3, 100])
    np.testing.assert_allclose(
        time_s("P", distance, 0, path), 2 * 6371 * np.sin(np.radians(distance / 2)) / 10, atol=1e-3
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 5 3\n10 x 3\n", "line 2: 'x' is not a number"),
        ("0 5 3\n6371 5 3\n", "fluid outer core"),
        ("0 5 3\n1000 9 5\n", "6371"),
    ],
)
def test_a_faulty_model_is_named(tmp_path, text, message):
    (tmp_path / "bad.nd").write_text(text)
    with pytest.raises(ttdist.InputError, match=message):
        ttdist.travel_times("P", 30, 0, tmp_path / "bad.nd")


def test_a_damaged_cache_file_is_built_again():
    model = load_model("jb")
    sound = tables._from_disk(model)
    for path in (cache_dir() / "tables").glob(f"*-{model.digest}.npz"):
        path.write_bytes(path.read_bytes()[:100_000])
    np.testing.assert_array_equal(tables._from_disk(model).nodes, sound.nodes)
