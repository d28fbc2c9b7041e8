"""The tables that are given beside a bulletin: what they must give, and what is said of them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import FAULTS, write

import ttdist
from ttdist.formats.read.sources import find_sources
from ttdist.formats.read.stations import read_stations
from ttdist.formats.tables.differential_times import read_differential_times
from ttdist.formats.tables.references import read_references
from ttdist.formats.tables.thresholds import read_thresholds
from ttdist.methods.amplitudes.thresholds import given_for
from ttdist.methods.corrections.matching import matched, notes_on_matching

pytestmark = pytest.mark.filterwarnings("ignore:.*laid over")
SIDES = FAULTS / "sides"
PICKS, STATIONS = SIDES / "picks.csv", SIDES / "stations.csv"


def warned(results):
    return "\n".join(results.frame("notes").query("level == 'warning'")["note"])


def p_corrections(corrections):
    table = ttdist.residuals(PICKS, STATIONS, corrections=corrections).query("phase == 'P'")
    return table.groupby("station")["correction_s"].max()


def test_minutes_of_arc_are_not_dropped():
    reference = read_references(SIDES / "ref_degmin.csv").frame
    np.testing.assert_allclose(reference[["latitude", "longitude"]], [[9.98, 39.97]])
    stations = read_stations(*find_sources([SIDES / "stations_degmin.csv"])).stations
    assert stations[["latitude", "longitude"]].to_numpy().tolist() == [[-10.25, -40.5], [-9.75, -39.75]]


def test_a_references_depth_and_error_under_other_names():
    ours, twin = (read_references(SIDES / name).frame for name in ("ref_names.csv", "ref_names.clean.csv"))
    assert ours[["depth_km", "epicentre_error_km"]].to_numpy().tolist() == [[25, 8]]
    pd.testing.assert_frame_equal(ours, twin)


@pytest.mark.filterwarnings("ignore:.*not used. rho")
@pytest.mark.parametrize("name", ["crust_comma.csv", "crust_ratio.txt", "crust_order.txt", "crust_quoted.csv"])
def test_each_form_of_a_crust_gives_its_time(name):
    # The ratios are rounded to three digits.
    assert ttdist.travel_times("S", 0.5, 10, SIDES / name)["time_s"].item() == pytest.approx(16.13, abs=0.02)


def test_vp_over_vs_is_not_taken_for_vs(tmp_path):
    path = write(tmp_path / "layers.txt", "0 4.5 1.73\n3 5.6 1.73\n32 8.0 1.73\n")
    with pytest.raises(ttdist.InputError, match=r"layers.txt, line 2: .*Vp/Vs"):
        ttdist.travel_times("S", 0.3, 8, path)


@pytest.mark.parametrize("name", ["terms.csv", "terms_lower.csv", "terms.xlsx", "terms.csv.gz", "terms_title.csv"])
def test_each_form_of_station_terms_is_applied(name):
    np.testing.assert_allclose(p_corrections(SIDES / name)["QA08":], np.arange(8) * 0.25 - 0.7, atol=1e-6)


def test_a_term_for_s_is_not_given_to_p():
    with pytest.warns(UserWarning) as caught:
        assert p_corrections(SIDES / "terms_S.csv")["QA10"] == 0
    assert "the terms for S are not applied" in str([str(one.message) for one in caught])


def test_a_network_tells_the_terms_of_one_code_apart():
    places = pd.DataFrame({"station": ["A", "A", "B", "C"], "network": ["XX", "YY", "ZZ", ""]})
    terms = pd.DataFrame({"station": ["YY.A", "XX.B", "XX.C", "YY.C"], "a0_s": [1, 2, 3, 4]})
    found = matched(ttdist.Corrections(terms).station_terms, places)
    assert dict(zip(found["place"], found["a0_s"], strict=True)) == {1: 1, 2: 2}
    tied, borrowed = notes_on_matching("terms", ttdist.Corrections(terms).station_terms, places)
    assert tied.level == borrowed.level == "warning"
    assert tied.text.endswith("none has its network: XX.C, YY.C")
    assert borrowed.text.endswith("another network: XX.B to ZZ.B")
    assert not notes_on_matching("terms", ttdist.Corrections(terms.iloc[[0, 2]]).station_terms, places)


def test_a_figure_of_a_model_warns_of_how_its_file_was_read(tmp_path):
    from ttdist.plots import velocity_models

    path = write(tmp_path / "crust.csv", "depth_km,vp,vs,colour\n0,5.8,3.4,1\n35,8.0,4.5,2\n")
    with pytest.warns(UserWarning, match="not used: colour"):
        velocity_models(path)


def test_thresholds_in_small_letters_match_their_stations():
    codes = pd.read_csv(SIDES / "thresholds.clean.csv", keep_default_na=False)["station"].to_numpy(str)
    assert len(given_for(read_thresholds(str(SIDES / "thresholds_lower.csv")).frame, codes)) == 90


@pytest.mark.parametrize(("name", "lines_off"), [("dt_otc.cc", []), ("dt_row_off.cc", [4])])
def test_a_sound_differential_time_is_not_refused(name, lines_off):
    ours, twin = (read_differential_times(str(SIDES / file)).frame for file in (name, "dt.cc"))
    pd.testing.assert_frame_equal(ours, twin[~twin["line"].isin(lines_off)].reset_index(drop=True))


def test_differential_times_name_stations_with_their_networks(tmp_path, on, run):
    stations = pd.read_csv(STATIONS).assign(station=lambda rows: "XX." + rows["station"])
    stations.to_parquet(tmp_path / "stations.parquet")
    store = ttdist.ingest(PICKS, tmp_path / "s", tmp_path / "stations.parquet", **on).store
    assert store.frame("stations")["network"].tolist() == ["XX"] * 16
    times = write(tmp_path / "dt.cc", (SIDES / "dt.cc").read_text().replace("QA", "XX.QA"))
    known = write(tmp_path / "known.csv", "event_id,latitude,longitude,quality\nabsent,10,40,A\n")
    results = run("relative", store, {"relative.differential_times": str(times), "relative.reference": str(known)})
    assert results.frame("groups")["differential_times"].sum() == 18
    assert "known.csv: columns that are not used: quality" in warned(results)
    assert "1 references not used" in warned(results)


def test_station_terms_of_a_local_network_are_said_not_to_apply():
    near = pd.read_csv(PICKS).query("station < 'QA08'")
    terms = ttdist.Corrections(pd.DataFrame({"station": near["station"].unique(), "a0_s": 0.4}))
    with pytest.warns(UserWarning, match="correct no reading.*25 degrees"):
        results = ttdist.locate(near, STATIONS, corrections=terms)
    assert not results.frame("arrivals")["correction_s"].abs().max()
    assert "correct no reading" in warned(results)
    assert list(results.frame("notes")) == ["stage", "level", "note"]


def test_python_warns_of_each_column_that_it_does_not_use(tmp_path):
    picks, stations, origins = (pd.read_csv(path) for path in (PICKS, STATIONS, SIDES / "ref.csv"))
    depths = write(tmp_path / "depths.csv", "event_id,depth_km,colour\n1001,10,red\n")
    crust = write(tmp_path / "crust.csv", "depth_km,vp,vs,colour\n0,6.2,3.5,red\n18,6.4,3.7,\n42,8.1,4.6,\n")
    for call in (
        lambda: ttdist.Corrections(pd.DataFrame({"station": ["A"], "a0_s": 1, "colour": "red"})),
        lambda: ttdist.locate(picks.assign(colour="red"), stations),
        lambda: ttdist.locate(picks, stations, {"locate.depths": str(depths)}),
        lambda: ttdist.residuals(picks, stations.assign(colour="red")),
        lambda: ttdist.compare(origins, origins.assign(colour="red")),
        lambda: ttdist.travel_times("P", 1, 10, crust),
    ):
        with pytest.warns(UserWarning) as caught:
            call()
        assert [one.filename for one in caught if "not used: colour" in str(one.message)] == [__file__]


def test_the_results_own_columns_need_no_warning():
    results = ttdist.locate(PICKS, STATIONS)
    table = ttdist.residuals(PICKS, STATIONS).drop(columns="use")
    terms = pd.DataFrame({"station": ["QA10"], "count": 9, "a0_s": 1, "a1_error_s": 0.1, "reason": "few"})
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert ttdist.compare(results.frame("events"), results.dataset("events")).attrs["count"] == 5
        again = ttdist.residuals(table, results.frame("stations"), corrections=ttdist.Corrections(terms))
    assert again["correction_s"].max() == 1


def test_a_reference_that_matches_no_event_gives_a_warning():
    origins = pd.read_csv(SIDES / "ref.csv")
    with pytest.warns(UserWarning, match="no event matches"):
        ttdist.compare(origins, origins.drop(columns="event_id").assign(latitude=-60))


def test_the_1983_terms_say_how_far_they_can_be_trusted():
    with pytest.warns(UserWarning) as caught:
        results = ttdist.locate(PICKS, STATIONS, corrections="da83")
    assert "522 of its 994 stations), and may hold a wrong digit" in warned(results)
    assert any("wrong digit" in str(one.message) for one in caught)


def test_a_run_notes_the_tables_that_did_nothing(small_store, tmp_path, on):
    header = "station,first_month,last_month,threshold,threshold_sd,colour"
    thresholds = write(tmp_path / "t.csv", f"{header}\nNOWHERE,1990-01,2002-12,1.4,0.2,red\n")
    settings = {"amplitudes.thresholds": str(thresholds)}
    results = ttdist.run("magnitudes", small_store, tmp_path / "r", settings, SIDES / "terms.csv", **on)
    for words in ("not used: colour", "thresholds name no station here: NOWHERE", "terms.csv correct no reading"):
        assert words in warned(results)
