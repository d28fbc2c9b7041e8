"""The pipelines `relocate` and `ehb`, on real and simulated bulletins."""

import numpy as np
import pytest
import xarray as xr
from helpers import NO_ANOMALIES, apart_km, event, isf, origin, write

import ttdist
from ttdist.methods.corrections.patch_terms import patch_of
from ttdist.methods.ehb.patches import RESIDUAL, patch_medians
from ttdist.methods.locator.catalogue import frequency_magnitude
from ttdist.methods.numerics.statistics import rms
from ttdist.simulation.recovery import location_errors


def well_recorded(results):
    """The events with 30 P stations at 30-90 degrees and a gap under 180 degrees."""
    arrivals, events = results.frame("arrivals"), results.frame("events")
    direct = arrivals[(arrivals["phase"] == "P") & arrivals["distance_deg"].between(30, 90)]
    stations = direct.groupby("event_id", observed=False)["station"].nunique().reindex(events["event_id"]).to_numpy()
    return events[(stations >= 30) & (events["gap_deg"] < 180)]


@pytest.mark.parametrize("shift_deg", [0, 0.27])
def test_well_recorded_events_agree_with_the_isc(shared, real, run, on, tmp_path, shift_deg):
    isc = ttdist.open_store(real("isc_2010_*.isf")).frame("events")
    for path in shared.glob("bulletins/isc_2010_*.isf"):
        lines = path.read_text().splitlines()
        moved = [
            f"{line[:36]}{float(line[36:44]) + shift_deg:8.4f}{line[44:]}" if line[4:8:3] == "//" else line
            for line in lines
        ]
        write(tmp_path / path.name, "\n".join(moved))
    ttdist.ingest(tmp_path / "*.isf", tmp_path / "s.zarr", shared / "bulletins/isc_stations.txt", **on)
    ours = well_recorded(run("relocate", tmp_path / "s.zarr"))
    assert len(ours) == 13
    assert np.median(apart_km(ours, isc.loc[ours.index])) <= 5
    assert (ours["depth_km"] - isc["depth_km"]).abs().median() <= 7


def test_all_keeps_real_events_near_the_iscs_and_says_what_is_unsupported(real, run):
    results = run("all", real("isc_2010_*.isf"))
    assert len(results.frame("events")) == 95
    assert well_recorded(results)["shift_km"].median() < 9
    assert results.frame("station_terms")["a1_s"].isna().all()
    assert results.frame("notes")["note"].str.contains("a first azimuthal term at 0").any()
    assert len(results.frame("region_terms")) > 1000
    curve = results.frame("curves").query("phase == 'P' and event_class == 'all' and 30 <= distance_deg <= 90")
    assert len(curve) > 50
    assert (curve["observed_s"] - curve["model_s"]).std() < 0.5
    # So few events must give neither a model nor corrections.
    assert not results.frame("model")["resolved"].any()
    assert not np.nan_to_num(results.frame("arrivals")["correction_s"]).any()


def test_what_all_learns_from_real_aftershocks_improves_the_fit_at_every_distance(real, run):
    def by_ten_degrees(pipeline):
        rows = run(pipeline, real("alaska_2018")).frame("arrivals").query("phase == 'P' and 20 <= distance_deg < 100")
        return rows.assign(misfit_s=rows["residual_s"].abs()).groupby(rows["distance_deg"] // 10)

    corrected, plain = by_ten_degrees("all"), by_ten_degrees("relocate")
    assert corrected.ngroups == 8
    assert (corrected["correction_s"].std() > 0.1).all()
    assert (corrected["misfit_s"].median() < plain["misfit_s"].median()).all()
    assert rms(corrected["residual_s"].median()) < 0.5 * rms(plain["residual_s"].median())


def test_residuals_at_the_iscs_origins_are_the_iscs(real, run):
    store = real("isc_2010_*.isf")
    ours = run("relocate", store, {"locate.hold": "origin"}).frame("arrivals")
    ours["off_s"] = (ours["residual_s"] - ttdist.open_store(store).frame("arrivals")["reported_residual_s"]).abs()
    for phase in ("P", "Pn", "S", "pP", "PcP", "PKPdf", "PKPab"):
        # The ISC prints residuals to a tenth of a second.
        assert ours[(ours["phase"] == phase) & (ours["reported_phase"] == phase)]["off_s"].median() < 0.07


def test_ground_truth_events(real, run):
    store = real("caucasus_1967.isf", "peru_2010.isf2")
    origins, ours = ttdist.open_store(store).frame("origins"), run("relocate", store).frame("events")
    assert apart_km(ours.iloc[0], origins.query("author == 'IASPEI'").iloc[0]) < 6
    assert ours["depth_km"][1] == pytest.approx(origins.query("author == 'ISC-EHB'")["depth_km"].item(), abs=8)


def test_depths_despite_wrong_names_and_starts(simulate, run):
    store, truth = simulate(1500, readings=140, swapped_share=1 / 3, depth_error_km=15, **NO_ANOMALIES)
    off_km = location_errors(run("relocate", store).frame("events"), truth["events"]).query("110 <= readings <= 170")[
        "depth_off_km"
    ]
    assert len(off_km) > 200
    assert (off_km.abs() < 5).mean() >= 0.95
    assert abs(off_km.mean()) < 1


def test_ellipses_hold_the_truth_nine_times_in_ten(simulate, run):
    store, truth = simulate(2000, seed=1, **NO_ANOMALIES)
    errors = location_errors(run("relocate", store).frame("events"), truth["events"])
    assert 0.87 <= errors["inside"].mean() <= 0.93
    assert errors["depth_km"].min() >= 0


def test_every_event_has_a_row_a_status_and_a_reason(real, run):
    events = run("relocate", real("tunisia.isf")).frame("events")
    assert len(events) == 215
    assert set(events["status"]) == {"free", "fixed_depth", "poor", "skipped"}
    assert (events["reason"] != "").all()
    assert (events["major_km"].isna() == (events["status"] == "skipped")).all()


def test_holding_depth_or_the_hypocentre(small_store, run):
    at_zero = run("relocate", small_store, {"locate.hold": "depth", "locate.depth_km": 0}).frame("events")
    assert (at_zero["depth_km"] == 0).all()
    assert "free" not in set(at_zero["status"])
    held = run("relocate", small_store, {"locate.hold": "hypocentre"}).frame("events")
    assert held["shift_km"].max() < 1e-6
    assert (held["depth_km"] == held["reported_depth_km"]).all()


def test_an_explosion_keeps_its_depth(small_isf, on, run, tmp_path):
    write(tmp_path / "b.isf", next(small_isf.glob("*.isf")).read_text().replace(" ke SIM", " kn SIM"))
    ttdist.ingest(tmp_path / "b.isf", tmp_path / "s.zarr", small_isf / "stations.csv", **on)
    events = run("relocate", tmp_path / "s.zarr").frame("events")
    assert (events["depth_km"] == events["reported_depth_km"]).all()
    assert events["reason"].str.contains("explosion").all()


@pytest.mark.parametrize("pipeline", ["relocate", "ehb"])
def test_partitioning_and_order_change_no_solution(small_isf, small_store, on, run, tmp_path, pipeline):
    head, *blocks = next(small_isf.glob("*.isf")).read_text().removesuffix("STOP\n").split("Event ")
    for part in (blocks[25:], blocks[24::-1]):
        ttdist.ingest(
            write(tmp_path / "b.isf", "Event ".join([head, *part]) + "STOP\n"),
            tmp_path / "s.zarr",
            small_isf / "stations.csv",
            **on,
        )
    one, other = (
        run(pipeline, store, {"steps": ["relocate"]}).frame("events") for store in (small_store, tmp_path / "s.zarr")
    )
    assert one.equals(other.sort_values("event_id", ignore_index=True))


def test_station_weights_from_an_earlier_run_play_down_a_noisy_station(everything, run):
    store, truth, _ = everything
    first = run("relocate", store)
    weights, faulty = (
        first.frame("station_weights").set_index("station")["spread"],
        truth["stations"].query("a0_s > 1.5")["station"],
    )
    assert weights.reindex(faulty).median() > 1.2 * weights.median()
    before, after = (
        results.frame("arrivals") for results in (first, run("relocate", store, corrections=first._where.url))
    )
    rows = before["station"].isin(faulty)
    assert after["weight"][rows].sum() < 0.85 * before["weight"][rows].sum()


@pytest.fixture(scope="module")
def ehb(everything, run):
    return run("ehb", everything[0])


def test_ehb_selects_and_summarises(ehb):
    events = ehb.frame("events")
    kept = events[events["status"] != "skipped"]
    assert kept["teleseismic_count"].min() >= 10
    assert kept["teleseismic_gap_deg"].max() < 180 < kept["teleseismic_secondary_gap_deg"].max()
    assert events["reason"].str.contains("teleseismic").sum() == len(events) - len(kept) > 0
    assert ehb.scores["relocate.b_value"] == pytest.approx(1, abs=0.15)
    assert ehb.frame("shifts")["count"][0] == (events["status"] == "free").sum()
    changes = ehb.frame("phase_changes").set_index(["reported_phase", "phase"])["count"]
    assert changes["pP", "pwP"] > 0.3 * changes["pP", "pP"]


def test_the_secondary_gap_can_select(small_store, run):
    events = run("ehb", small_store, {"locate.max_secondary_gap_deg": 150}).frame("events")
    assert events["teleseismic_secondary_gap_deg"].max() < 150
    assert events["reason"].str.contains("secondary").any()


def test_patch_corrections_recover_the_planted_station_terms(everything, ehb):
    stations, patches = everything[1]["stations"], ehb.frame("patch_terms")
    planted = stations.groupby(patch_of(stations["latitude"].to_numpy(), stations["longitude"].to_numpy()))[
        "a0_s"
    ].mean()
    direct, shear = (patches.query("phase == @phase") for phase in "PS")
    expected = planted[patch_of(direct["latitude"].to_numpy(), direct["longitude"].to_numpy())]
    assert np.corrcoef(direct["correction_s"], expected)[0, 1] > 0.85
    np.testing.assert_allclose(shear["correction_s"], np.sqrt(3) * direct["correction_s"], rtol=1e-6)
    assert patches["windows"].min() == 9
    assert ehb.frame("convergence")["spread"].is_monotonic_decreasing


def test_a_patch_takes_the_median_of_its_windows_medians():
    residuals = np.zeros(1008, RESIDUAL)
    residuals["window"][:8], residuals["value_s"] = np.arange(1, 9), [*range(1, 9), *[100] * 1000]
    assert patch_medians(residuals, 9)["correction_s"][0] == 5
    assert patch_medians(residuals, 10).empty


def test_the_frequency_magnitude_fit_recovers_ehbs_relation():
    magnitudes = np.arange(5.0, 8.5, 0.1)
    fit = frequency_magnitude(np.repeat(magnitudes, np.round(10 ** (9.5 - 1.1 * magnitudes)).astype(int)))[1]
    assert (fit["a_value"], fit["b_value"]) == pytest.approx((9.5, 1.1), abs=0.04)


def test_results_open_with_plain_xarray(everything):
    results = everything[2]
    tree = xr.open_datatree(results._where.url, engine="zarr")
    assert set(tree.children) == set(results.tables)
    np.testing.assert_array_equal(tree["events"].time, results["events"].time)
    assert tree["events"].event_id.values[0] == "S0000001"
    assert tree["curves"].observed_s.attrs["units"] == "s"
    assert tree.attrs["settings"]["earth"]["model"] == "ak135"


def test_a_store_without_stations_is_explained(tmp_path, on, run):
    ttdist.ingest(write(tmp_path / "b.isf", isf(event(origins=[origin()]))), tmp_path / "s.zarr", **on)
    with pytest.raises(ttdist.InputError, match="--stations"):
        run("relocate", tmp_path / "s.zarr")
