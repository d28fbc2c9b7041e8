from pathlib import Path

import numpy as np
import pytest
from obspy.taup import TauPyModel

import ttdist
from ttdist.api.models import find_model
from ttdist.earth.constants import DATA
from ttdist.earth.lookup import model_times
from ttdist.earth.phases import CODE
from ttdist.earth.tables import build_tables
from ttdist.earth.zones import low_velocity_zones_km

LID = Path(__file__).parents[1] / "fixtures/faults/reports/lid_lvz.tvel"
DEEP = "410 9.03 4.87\n410 9.36 5.08\n660 10.2 5.61\n660 10.79 5.96\n"
DEEP += "2890 13.7 7.3\n2890 8 0\n5150 10.3 0\n5150 11 3.5\n6371 11.3 3.7\n"
CRUST = "0 3.5 1.9\n2 3.5 1.9\n2 6 3.5\n18 6 3.5\n18 6.8 3.9\n45 6.8 3.9\n"


def time_s(*arguments):
    return ttdist.travel_times(*arguments).time_s.values


def written(folder, name, text):
    (folder / name).write_text(text)
    return str(folder / name)


def test_s_from_a_low_velocity_zone():
    np.testing.assert_allclose(time_s("S", [0, 1], 150, LID), [35.01, 43.28], atol=0.02)


@pytest.mark.parametrize("model", ["jb", "herrin", "pwdk", "1066a"])
def test_models_without_a_jump_at_410_km_agree_with_taup_there(model):
    taup = TauPyModel(model)
    for wave in "PS":
        for distance in (1, 5, 12):
            expected = taup.get_travel_times(400, distance, [wave, wave.lower()])[0].time
            assert time_s(wave, distance, 400, model) == pytest.approx(expected, abs=0.1)
        assert np.isfinite(time_s(wave, np.arange(0, 90, 0.1)[:, None], np.arange(380, 440), model)).all()


def upper_earth(seed):
    """Sediments, thin layers, gradients and low-velocity zones above 410 km, as depths and P speeds."""
    rng = np.random.default_rng(seed)
    moho = rng.uniform(8, 60)
    edges = np.sort([0, rng.uniform(0.05, 3), *rng.uniform(3, moho, 2), moho, *rng.uniform(moho, 350, 2)])
    ranges = [(2, 5), (5.5, 6.5), (5.2, 7), (6, 7.3), (7.7, 8.4), (7.6, 8.4), (8, 8.8)]
    return [
        (depth, rng.uniform(*speeds))
        for top, bottom, speeds in zip(edges, [*edges[1:], 409], ranges, strict=True)
        for depth in (top, bottom)
    ]


def check_causality(model):
    tables, depth = build_tables(model), np.append(np.arange(0.3, 70, 1.7), np.arange(70, 700, 13.1))[:, None]
    distance = np.arange(0, 40, 0.05)
    p, s, reflected = (model_times(tables, CODE[name], distance, depth)[0] for name in ("P", "S", "pP"))
    chord = np.sqrt(depth**2 + 4 * 6371 * (6371 - depth) * np.sin(np.radians(distance) / 2) ** 2)
    assert np.isfinite(p[:, [0, -1]]).all()
    assert not (s <= p).any()
    # Beyond the edge of a shadow the first ray of P is a late one, which pP may precede.
    slowness = model_times(tables, CODE["P"], distance, depth)[1]
    jumps = ~(np.diff(p, prepend=p[:, :1]) < 0.05 * np.fmax(slowness, np.roll(slowness, 1, axis=1)) + 0.05)
    assert not (reflected < p - 0.05)[jumps.cumsum(axis=1) == 0].any()
    for times, top_km_s in ((p, 12), (s, 6.7)):
        assert not (times < chord / top_km_s).any()
    for name in ("Pg", "Pb", "Pn", "Sg", "Sb", "Sn"):
        slowness = model_times(tables, CODE[name], distance, depth)[1]
        assert not ((slowness < -0.01) | (slowness > 111.3 / 1.1)).any(), name
    # Within a branch, time rises with distance and no faster than the slowest wave travels.
    for branch in range(tables.branches[:, CODE["firstS"], :, 1].max()):
        alone = tables._replace(branches=np.tile(np.int16([branch, branch + 1]), (*tables.branches.shape[:3], 1)))
        steps = np.diff(model_times(alone, 0, distance, depth)[0])
        assert not ((steps < -1e-3) | (steps > 0.05 * 111.3 / 1.1)).any(), branch


FALLING_LID = [(0, 2), (1, 2), (1, 6), (8, 6), (8, 8), (206, 7.75), (206, 8), (409, 8)]
FLAT_UNDER_A_ZONE = [
    (0, 4.986), (0.05, 4.174), (0.05, 6.162), (7.18, 5.882), (7.18, 6.049), (37.3, 5.967), (37.3, 6.134), (39.34, 7.23),
    (39.34, 8.123), (74.01, 7.86), (74.01, 8.207), (216.42, 8.239), (216.42, 8.273), (409, 8.596),
]  # fmt: skip


def known_fault(rows, reason):
    return pytest.param(rows, marks=pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason))


# The models are fixed, since a search among them finds the two faults that are listed here.
@pytest.mark.parametrize(
    "rows",
    [
        *map(upper_earth, range(3)),
        known_fault(FALLING_LID, "Pn has impossible slownesses where its rays almost follow the Earth's curve"),
        known_fault(FLAT_UNDER_A_ZONE, "one branch of P steps by up to 1.7 s between 13 and 18 degrees"),
    ],
)
def test_models_obey_causality(rows, tmp_path):
    text = "".join(f"{depth:.2f} {vp:.3f} {vp / 1.8:.4f}\n" for depth, vp in rows)
    check_causality(find_model(written(tmp_path, "upper.nd", text + DEEP)))


def test_a_model_of_too_many_zones_is_refused(tmp_path):
    text = "".join(f"{k} {6 + k / 100} 3.5\n{k + 1} {6 + k / 100} 3.5\n" for k in range(70))
    with pytest.raises(ttdist.InputError, match="cannot be traced"):
        time_s("P", 1, 0, written(tmp_path, "many.nd", text + DEEP))


def test_crustal_phases_follow_a_users_crust(tmp_path):
    path = written(tmp_path, "crust.nd", CRUST)
    with pytest.warns(UserWarning, match="laid over ak135: the Moho is at 45 km"):
        found = [ttdist.travel_times(phase, 3, 5, path) for phase in ("Pg", "Pb", "Pn")]
    assert [111.19 / times.slowness_s_per_deg.item() for times in found] == pytest.approx([6, 6.8, 8.04], rel=0.01)
    assert found[0].attrs["model"] == path + "+ak135"


@pytest.mark.filterwarnings("ignore:.*laid over")
@pytest.mark.parametrize("base", ["ak135", "sp6", "prem"])
@pytest.mark.parametrize("mantle", ["", "45 7.7 4.3\n", "45 8.3 4.75\n80 8.3 4.75\n"])
def test_the_join_casts_no_shadow_and_keeps_the_deep_earth(tmp_path, base, mantle):
    model, beneath = find_model(written(tmp_path, "crust.nd", CRUST + mantle) + "+" + base), find_model(base)
    radii = np.linspace(10, 5950, 200)
    assert model.radii_km[model.moho] == 6371 - 45
    for wave in (0, 1):
        assert not low_velocity_zones_km(model, wave)
        np.testing.assert_array_equal(*(m.speed_km_s(wave, m.shell_at(radii), radii) for m in (model, beneath)))


@pytest.mark.filterwarnings("ignore:.*laid over")
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("layers.txt", "# top vp vs\n0 3.5 1.9\n2 6 3.5\n18 6.8 3.9\n45 8 4.5\n"),
        ("layers.csv", "Vp,Vs,depth_km\n3.5,1.9,0\n6,3.5,2\n6.8,3.9,18\n8,4.5,45\n"),
        ("crust.tvel", "title\n\n" + CRUST + "45 8 4.5\n"),
    ],
)
def test_each_form_of_a_crust_gives_the_same_model(tmp_path, name, text):
    expected = find_model(written(tmp_path, "crust.nd", CRUST + "mantle\n45 8 4.5\n"))
    assert find_model(written(tmp_path, name, text)).digest == expected.digest


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("cut.nd", "\n".join((DATA / "prem.nd").read_text().splitlines()[:22]), "cut short"),
        ("open.txt", "0 5.8 3.4\n20 6.5 3.8\n", "line 2: the last layer has no bottom"),
        ("thick.csv", "thickness,vp,vs\n20,5.8,3.4\n", "line 1: .* depth"),
        ("metres.txt", "0 5800 3400\n30 8000 4500\n", "km/s"),
    ],
    ids=["cut", "open", "thickness", "metres"],
)
def test_a_doubtful_crust_is_refused(tmp_path, name, text, message):
    with pytest.raises(ttdist.InputError, match=message):
        find_model(written(tmp_path, name, text))
