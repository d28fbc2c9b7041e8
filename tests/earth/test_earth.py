import json

import hypothesis
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy.spatial import KDTree

import ttdist
from ttdist.earth.ellipticity import ellipticity_s, ellipticity_table
from ttdist.earth.geodesy import displace, distance_azimuth, geographic, unit_vectors
from ttdist.earth.phases import CODE
from ttdist.earth.regions import AMPLITUDE_REGIONS, SOURCE_REGIONS
from ttdist.earth.subduction import near_subduction, read_polygons
from ttdist.earth.topography import topography_km, users_topography_km


def test_distances_at_the_poles_and_across_180_degrees():
    assert distance_azimuth(unit_vectors(90, 0), unit_vectors(-90, 77))[0] == pytest.approx(180)
    assert distance_azimuth(unit_vectors(0, 179.5), unit_vectors(0, -179.5)) == pytest.approx((1, 90))
    # Geographic 45 degrees is geocentric 44.8076 on WGS 84.
    assert distance_azimuth(unit_vectors(45, 10), unit_vectors(90, 0)) == pytest.approx((45.1924, 0), abs=1e-4)


@given(
    latitude=st.floats(-90, 90),
    longitude=st.floats(-180, 180),
    way=st.tuples(st.floats(0.001, 179), st.floats(0.1, 359.9)),
)
@hypothesis.settings(max_examples=500)
def test_displacing_and_measuring_are_inverse(latitude, longitude, way):
    start = unit_vectors(latitude, longitude)
    np.testing.assert_allclose(geographic(start), (latitude, longitude), atol=1e-9)
    np.testing.assert_allclose(distance_azimuth(start, displace(start, *way)), way, atol=1e-6)


def test_distances_agree_with_the_iscs(real):
    store = ttdist.open_store(real("isc_2010_*.isf"))
    table = (
        store.frame("arrivals").merge(store.frame("events"), on="event_id").merge(store.frame("stations"), on="station")
    )
    ours = distance_azimuth(*(unit_vectors(table[f"latitude_{side}"], table[f"longitude_{side}"]) for side in "xy"))[0]
    assert np.nanquantile(np.abs(ours - table["reported_distance_deg"]), 0.99) < 0.01  # the ISC prints hundredths


@njit
def _ellipticity_s(table, phase, distance, depth, sin_latitude, cos_azimuth):
    return ellipticity_s(table, phase, distance, depth, sin_latitude, cos_azimuth)


def elcor_errors_s(shared, phase):
    words = (shared / "reference/ELCOR.dat").read_text().split()
    at = words.index(phase.replace("dif", "diff"))
    rows = np.array(words[at + 4 :][: 19 * int(words[at + 1])], float).reshape(-1, 19)
    rng, errors = np.random.default_rng(0), []
    for distance, *values in rows[(rows[:, 0] >= 30) & (rows[:, 0] <= 180)]:
        for depth, tau in zip((0, 100, 200, 300, 500, 700), np.reshape(values, (3, 6)).T, strict=True):
            if np.isfinite(ttdist.travel_times(phase, distance, depth).time_s):
                colatitude, azimuth = rng.uniform(0, np.pi), rng.uniform(0, 2 * np.pi)
                terms = [(1 + 3 * np.cos(2 * colatitude)) / 4, np.sin(2 * colatitude), np.sin(colatitude) ** 2]
                expected = tau @ (terms * np.array([1, 0.75**0.5, 0.75**0.5]) * np.cos(np.arange(3) * azimuth))
                ours = _ellipticity_s(
                    ellipticity_table(), CODE[phase], distance, float(depth), np.cos(colatitude), np.cos(azimuth)
                )
                errors.append(ours - expected)
    return np.abs(errors)


ELCOR_DIFFERS = pytest.mark.xfail(
    strict=True, reason="for deep sources ELCOR's second coefficient is not EllipticiPy's"
)


@pytest.mark.parametrize(
    "phase",
    [
        *["P", "S", "PcP", "ScS", "PP", "PKPab", "PKPbc", "PKPdf", "PKiKP", "pPKPdf", "SKSac", "SKKSac", "Pdif"],
        *(pytest.param(phase, marks=ELCOR_DIFFERS) for phase in ("pP", "sP", "sS")),
    ],
)
def test_ellipticity_agrees_with_kennett_and_gudmundsson(shared, phase):
    assert elcor_errors_s(shared, phase).max() < 0.05


def test_the_azimuthal_ellipticity_of_sp_lies_between_that_of_its_neighbouring_rays():
    direct, small_pp, small_sp = (ellipticity_table()[CODE[phase], 7, 16:38, 1] for phase in ("P", "pP", "sP"))
    assert ((small_pp - 0.03 < small_sp) & (small_sp < direct)).all()


def test_topography_agrees_with_an_independent_average(shared):
    theirs = users_topography_km(str(shared / "reference/etopo20.cdf"))
    assert 0 < np.sqrt(np.mean((theirs - topography_km()) ** 2)) < 0.1


def test_a_users_regional_grid_replaces_only_its_own_area(tmp_path):
    grid = xr.DataArray(np.full((11, 11), -4000.0), {"lon": np.arange(80.0, 91), "lat": np.arange(25.0, 36)}, name="z")
    grid.to_netcdf(tmp_path / "grid.nc", engine="scipy")
    ours = users_topography_km(str(tmp_path / "grid.nc"))
    assert (ours[(26 + 90) * 3 : (35 + 90) * 3, (81 + 180) * 3 : (90 + 180) * 3] == -4).all()
    np.testing.assert_array_equal(ours[:300], topography_km()[:300])


@pytest.mark.parametrize(("regions", "count", "spread"), [(SOURCE_REGIONS, 1656, 0.1), (AMPLITUDE_REGIONS, 400, 0.04)])
def test_regions_have_near_equal_areas(regions, count, spread):
    rng = np.random.default_rng(0)
    hits = np.bincount(regions.index(np.degrees(np.arcsin(rng.uniform(-1, 1, 10**6))), rng.uniform(-180, 180, 10**6)))
    assert len(regions) == len(hits) == count
    assert hits.std() / hits.mean() < spread
    np.testing.assert_array_equal(regions.index(*regions.centres()), np.arange(count))
    assert regions.index(np.array([90.0, -90]), np.array([180.0, 179.9])).tolist() == [0, count - 1]


def test_the_subduction_mask_agrees_with_birds_trenches_for_real_shallow_events(shared, real):
    steps = [step for step in (shared / "reference/PB2002_steps.dat").read_text().splitlines() if step[92:95] == "SUB"]
    trenches = KDTree(unit_vectors([float(step[21:28]) for step in steps], [float(step[12:20]) for step in steps]))
    events = ttdist.open_store(real("isc_2010_*.isf")).frame("events").query("depth_km < 50")
    position = events["latitude"].to_numpy(), events["longitude"].to_numpy()
    assert np.mean(near_subduction(*position) == (trenches.query(unit_vectors(*position))[0] * 6371 <= 300)) >= 0.88


def test_polygons_may_cross_180_degrees_and_have_holes(tmp_path):
    rings = [[[170, -30], [-170, -30], [-170, 0], [170, 0], [170, -30]], [[172, -5], [174, -5], [174, -3], [172, -3]]]
    (tmp_path / "zones.json").write_text(
        json.dumps({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": rings}})
    )
    inside = near_subduction(
        np.array([-10.0, -10, -10, -4]), np.array([179.0, -175, 0, 173]), read_polygons(str(tmp_path / "zones.json"))
    )
    assert inside.tolist() == [True, True, False, False]
