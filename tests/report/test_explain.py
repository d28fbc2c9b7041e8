import io
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli_in_process
from obspy.taup import TauPyModel

import ttdist
from ttdist.earth.geodesy import displace, geographic, unit_vectors
from ttdist.report.event_account import PARTS
from ttdist.report.lookup import nearest_names


@pytest.fixture(scope="module")
def isc(real, run):
    return run("relocate", real("isc_2010_1.isf"))


def unexplained_s(found):
    rows = found.tables["readings"].dropna(subset="residual_s")
    return (rows["observed_s"] - rows[list(PARTS)].sum(axis=1, skipna=False) - rows["residual_s"]).to_numpy()


def test_the_parts_of_real_predictions_add_up_and_the_model_part_is_taups(isc):
    for event_id in isc.frame("events").query("status != 'skipped'")["event_id"]:
        assert np.abs(unexplained_s(ttdist.explain(isc, event_id))).max() < 0.003
    found = ttdist.explain(isc, "14212628")
    depth_km, taup = found.tables["event"]["depth_km"][0], TauPyModel("ak135")
    for row in found.tables["readings"].query("phase in ('P', 'pP') and distance_deg > 35")[::60].itertuples():
        assert row.model_s == pytest.approx(
            taup.get_travel_times(depth_km, row.distance_deg, [row.phase])[0].time, abs=0.1
        )


def test_an_event_is_accounted_for_reading_by_reading(isc):
    found, rows = ttdist.explain(isc, 14212628), isc.frame("arrivals").query("event_id == '14212628'")
    assert found.tables["left_out"]["count"].sum() + found.tables["event"]["used_count"][0] == len(rows)
    worst = rows.query("use != 'repeats another report'").sort_values("residual_s", key=abs).dropna(subset="residual_s")
    assert f"{worst['residual_s'].iloc[-1]:.2f}" in str(found)
    # The ISC's prime origin, as its bulletin has it.
    assert "2010-01-01T02:34:56.27" in str(found) and "The depth phases set the depth" in str(found)
    every = ttdist.explain(isc, "14212628", every_reading=True)
    assert len(str(every).splitlines()) > rows["residual_s"].notna().sum()


def test_learned_terms_are_a_part_and_the_fit_peaks_at_the_true_depth(everything):
    _, truth, results = everything
    events = results.frame("events").assign(true_km=truth["events"]["depth_km"])
    for event in events.query("depth_phase_count > 15")[::40].itertuples():
        found = ttdist.explain(results, event.event_id)
        assert np.abs(unexplained_s(found)).max() < 0.003 < found.tables["readings"]["learned_s"].abs().max()
        fit = found.tables["depth_fit"]
        assert fit["depth_km"][fit["log_likelihood"].idxmax()] == pytest.approx(event.true_km, abs=5)


def test_one_depth_phase_of_doubtful_name_leaves_a_rival_peak():
    azimuth, distance = np.arange(0, 360, 30.0), np.tile([45.0, 60, 75], 4)
    latitude, longitude = geographic(displace(unit_vectors(40.0, 100.0), distance, azimuth))
    stations = pd.DataFrame({"station": [f"S{at}" for at in range(12)], "latitude": latitude, "longitude": longitude})
    phases, at = [*["P"] * 12, "pP"], [*range(12), 0]
    times_s = [
        float(ttdist.travel_times(phase, distance[k], 140)["time_s"]) for phase, k in zip(phases, at, strict=True)
    ]
    origin = {"origin_time": pd.Timestamp("2000"), "latitude": 40.0, "longitude": 100.0, "depth_km": 120.0}
    picks = pd.DataFrame({"event_id": "$x$", "station": stations["station"].to_numpy()[at], "phase": phases, **origin})
    results = ttdist.locate(picks.assign(time=pd.Timestamp("2000") + pd.to_timedelta(times_s, "s")), stations)
    peaks = ttdist.explain(results, "$x$").tables["depth_fit"].query("peak")
    delay_s = np.diff([float(ttdist.travel_times(phase, 45, 140)["time_s"]) for phase in ("P", "pP")])[0]
    depths_km = np.arange(50.0, 140)
    as_sp_s = (ttdist.travel_times("sP", 45, depths_km) - ttdist.travel_times("P", 45, depths_km))["time_s"]
    assert peaks["depth_km"].tolist() == pytest.approx([np.interp(delay_s, as_sp_s, depths_km), 140], abs=4)
    ttdist.plots.event_sheet(results, "$x$").savefig(io.BytesIO())


def test_a_station_shows_its_planted_term_and_clock_fault(everything):
    _, truth, results = everything
    planted = truth["stations"].query("fault_s != 0").iloc[0]
    found = ttdist.explain(results, station=planted["station"].lower())
    assert found.tables["clock_faults"]["offset_s"].tolist() == pytest.approx([planted["fault_s"]], abs=0.5)
    assert found.tables["terms"].set_index("term")["value"]["a0_s"] == pytest.approx(planted["a0_s"], abs=0.4)
    assert (
        found.tables["positions"]["readings"].sum()
        == (results.frame("arrivals")["station"] == planted["station"]).sum()
    )
    assert found.tables["readings"]["fault_residual_s"].median() == pytest.approx(
        planted["fault_s"] + planted["a0_s"], abs=0.6
    )
    figure = ttdist.plots.station_sheet(results, planted["station"])
    assert [axes.get_xlabel() for axes in figure.axes] == ["azimuth from the station (°)", "time (UTC)"]


def test_skipped_events_and_unplaced_stations_are_explained_too(picks, stations):
    few = picks[picks["event_id"] != picks["event_id"][0]]
    lost = few["station"].iloc[0]
    results = ttdist.locate(
        pd.concat([picks[:1].assign(event_id="\x1b[2Jlone"), few]), stations[stations["station"] != lost]
    )
    text = str(ttdist.explain(results, "\x1b[2Jlone"))
    assert "was not located" in text and "\x1b" not in text
    assert "No station list gives its position" in str(ttdist.explain(results, station=lost))
    with pytest.raises(ttdist.TtdistError, match="nothing to draw"):
        ttdist.plots.event_sheet(results, "\x1b[2Jlone")


def test_an_unknown_name_is_refused_with_the_nearest(small_results, tmp_path):
    assert nearest_names("600127571", [str(600127000 + at) for at in range(0, 1000, 11)])[0] == "600127572"
    done = cli_in_process("explain", small_results.url, "S000007")
    assert (done.returncode, done.stdout) == (2, "") and "the nearest are S0000007" in done.stderr
    for given in ({}, {"event_id": "S0000007", "station": "KIR"}, {"station": "NOSUCH"}):
        with pytest.raises(ttdist.UsageError):
            ttdist.explain(small_results, **given)


@pytest.mark.parametrize("version", [1, 2])
def test_results_of_each_format_are_explained(version, tmp_path):
    with tarfile.open(Path(__file__).parents[1] / f"fixtures/format-{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    results = ttdist.open_results(next(tmp_path.rglob("ttdist.json")).parent)
    found = ttdist.explain(results, results.frame("events")["event_id"][0])
    assert np.median(np.abs(unexplained_s(found))) < 0.01
    station = found.tables["readings"]["station"][0]
    assert len(ttdist.explain(results, station=station).tables["readings"]) > 0
