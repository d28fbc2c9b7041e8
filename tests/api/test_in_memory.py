"""`locate`, `residuals`, a user's corrections and steps, and the `fit_` functions."""

import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from helpers import assert_same_tables, cli_in_process, write
from obspy.geodetics import gps2dist_azimuth
from obspy.taup import TauPyModel

import ttdist
from ttdist.earth.regions import SOURCE_REGIONS

PLAIN = {"earth.ellipticity": False, "earth.elevation": False}


def test_locate_gives_what_run_gives(small_isf, small_results):
    assert_same_tables(ttdist.locate(small_isf / "*.isf", small_isf / "stations.csv"), small_results)


def test_one_real_event_alone_gets_its_solution_in_the_run_under_learned_corrections(shared, real, run):
    store = ttdist.open_store(real("alaska_2018"))
    learned = run("source-regions", store)
    file = sorted((shared / "bulletins/alaska_2018").iterdir())[3]
    alone = ttdist.locate(file, shared / "bulletins/isc_stations.txt", corrections=learned).frame("events")
    among = run("relocate", store, corrections=learned).select(event_ids=alone["event_id"]).frame("events")
    pd.testing.assert_frame_equal(alone, among)


def test_residuals_agree_with_obspy_and_keep_the_rows_order(picks, stations):
    shuffled = picks.sample(frac=1, random_state=0).astype({"time": object})
    shuffled.iloc[0, shuffled.columns.get_loc("time")] = "noon"
    with pytest.warns(UserWarning, match="1 lines could not be read"):
        table = ttdist.residuals(shuffled, stations, PLAIN)
    assert table["use"].iloc[0] == "could not be read"
    assert table["station"].iloc[1:].tolist() == shuffled["station"].iloc[1:].tolist()
    for row in table.query("phase == 'P' and 30 < distance_deg < 90").head(6).itertuples():
        model_s = TauPyModel("ak135").get_travel_times(row.depth_km, row.distance_deg, ["P"])[0].time
        assert row.residual_s == pytest.approx((row.time - row.origin_time).total_seconds() - model_s, abs=0.05)
        azimuth = gps2dist_azimuth(row.station_latitude, row.station_longitude, row.latitude, row.longitude)[1]
        assert row.station_azimuth_deg == pytest.approx(azimuth, abs=0.3)


def test_ignored_columns_are_named_unless_they_are_our_own(picks, stations, recwarn, tmp_path, on):
    ttdist.locate(ttdist.residuals(picks, stations), stations)
    assert not [found for found in recwarn if "columns" in str(found.message)]
    given = picks.assign(polarity="U")
    with pytest.warns(UserWarning, match="DataFrame: columns that are not used: polarity"):
        ttdist.residuals(given, stations)
    with pytest.warns(UserWarning, match="polarity"):
        notes = ttdist.locate(given, stations).frame("notes").query("stage == 'input'")
    assert notes[notes["note"].str.contains("polarity")]["level"].sort_values().tolist() == ["info", "warning"]
    assert any("ignored: polarity" in remark for remark in ttdist.ingest(given, tmp_path / "s", **on).remarks)


@pytest.mark.parametrize("lacking", ["origin_time", "latitude"])
def test_residuals_need_an_origin(lacking, picks, stations):
    with pytest.raises(ttdist.InputError, match=lacking):
        ttdist.residuals(picks.drop(columns=lacking), stations)


def test_each_kind_of_correction_adds_what_it_says(picks, stations, tmp_path):
    plain = ttdist.residuals(picks, stations)
    far = plain.query("phase == 'P' and 35 < distance_deg < 85 and abs(residual_s) < 2")
    codes, first = stations["station"], far.iloc[0]
    region = SOURCE_REGIONS.index(far["latitude"].to_numpy(), far["longitude"].to_numpy())
    in_patch = (far["station_latitude"] // 5 == first["station_latitude"] // 5) & (
        far["station_longitude"] // 5 == first["station_longitude"] // 5
    )
    patch = {"latitude": [first["station_latitude"]], "longitude": first["station_longitude"], "correction_s": 0.4}
    cases = [
        (
            {
                "station_terms": xr.Dataset(
                    {"a1_s": 0.3, "e1_deg": ("station", [40] * len(codes))}, {"station": list(codes)}
                )
            },
            0.3 * np.cos(np.radians(far["station_azimuth_deg"] - 40)),
        ),
        ({"station_terms": stations.assign(a0_s=0.3, latitude=stations["latitude"] / 2 + 1)}, 0),
        ({"curve_terms": write(tmp_path / "c.csv", "phase;distance_deg;correction_s\nP;20;0,2\nP;100;0,2\n")}, 0.2),
        (
            {"region_terms": pd.DataFrame({"region": region[0], "station": codes, "correction_s": -0.3})},
            -0.3 * (region == region[0]),
        ),
        ({"patch_terms": pd.DataFrame(patch)}, 0.4 * in_patch),
        ({"paths": lambda rows: rows["distance_deg"] / 200 * (rows["phase"] == "P")}, far["distance_deg"] / 200),
    ]
    for given, expected_s in cases:
        after = ttdist.residuals(picks, stations, corrections=ttdist.Corrections(**given)).loc[far.index]
        np.testing.assert_allclose(far["residual_s"] - after["residual_s"], expected_s, atol=1e-4)
        np.testing.assert_allclose(after["correction_s"], expected_s, atol=1e-4)


@pytest.mark.parametrize(
    ("phase", "distance_deg", "late_s"),
    [("Pdiff", 110, 1), ("S", 90, 1), ("PKIKP", 160, 1), ("pP", 22, 1), ("SS", 60, 1), ("P", 50, 9)],
)
def test_one_reading_that_could_locate_nothing_has_a_residual(phase, distance_deg, late_s):
    origin_time = pd.Timestamp("2010-01-01")
    model_s = TauPyModel("ak135").get_travel_times(100, distance_deg, [phase])[0].time
    pick = {
        "event_id": "1",
        "station": "AAA",
        "phase": phase,
        "time": origin_time + pd.Timedelta(model_s + late_s, "s"),
    }
    origin = {"origin_time": origin_time, "latitude": 0, "longitude": 0, "depth_km": 100}
    station = pd.DataFrame({"station": ["AAA"], "latitude": 0, "longitude": distance_deg})
    table = ttdist.residuals(pd.DataFrame([pick | origin]), station, PLAIN | {"earth.bounce_points": False})
    assert table["residual_s"].item() == pytest.approx(late_s, abs=0.15)


@pytest.mark.parametrize(
    "answer",
    [
        lambda seconds, rows: seconds.sort_values(),
        lambda seconds, rows: seconds.sort_values().to_frame(),
        lambda seconds, rows: seconds.sort_values().to_xarray(),
        lambda seconds, rows: seconds.groupby(rows["station"]).apply(lambda part: part),
        lambda seconds, rows: seconds.set_axis(rows["station"]),
    ],
)
def test_the_index_of_an_answer_says_which_reading_it_is_for(answer, picks, stations):
    terms = ttdist.Corrections(paths=lambda rows: answer(rows["distance_deg"] / 200, rows))
    table = ttdist.residuals(picks, stations, corrections=terms).query("use == 'used'")
    np.testing.assert_allclose(table["correction_s"], table["distance_deg"] / 200, atol=1e-4)


def test_a_function_of_the_paths_undoes_delays_that_moved_the_events(picks, stations):
    def delay_s(rows):
        return 3 * np.cos(np.radians(rows["azimuth_deg"]))

    late = picks.assign(time=picks["time"] + pd.to_timedelta(delay_s(ttdist.residuals(picks, stations)).fillna(0), "s"))
    true, biased, mended = (
        ttdist.locate(table, stations, corrections=terms).frame("events")["latitude"]
        for table, terms in ((picks, None), (late, None), (late, ttdist.Corrections(paths=delay_s)))
    )
    assert (biased - true).abs().min() > 0.1 > 5 * (mended - true).abs().max()


def test_terms_in_a_file_reach_the_command_and_a_changed_file_is_not_up_to_date(small_store, stations, tmp_path, on):
    file, out = tmp_path / "terms.csv", tmp_path / "r"
    pd.DataFrame({"station": [*stations["station"], "NOWHERE"], "a0_s": 0.5}).to_csv(file, index=False)
    done = cli_in_process(
        "run", "relocate", "--store", small_store, "--out", out, "--corrections", file, "--scheduler", on["scheduler"]
    )
    assert "stations of station_terms have no readings here" in done.stdout, done.stderr
    assert set(
        ttdist.open_results(out).frame("arrivals").query("phase == 'P' and distance_deg > 26")["correction_s"]
    ) == {0.5}
    write(file, "station,a0_s\nAAA,1\n")
    with pytest.raises(ttdist.StoreError, match="--overwrite"):
        ttdist.run("relocate", small_store, out, corrections=file, **on)


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"station_terms": pd.DataFrame({"where": ["A"], "a0_s": 1})}, "no column station"),
        ({"station_terms": pd.DataFrame({"station": ["A"], "a0_s": 1, "a1_z": 1})}, "did you mean a1_s"),
        (
            {"station_terms": pd.DataFrame({"station": ["A", "A"], "a0_s": 1})},
            "row 2: an earlier row also has station A",
        ),
        ({"station_terms": pd.DataFrame({"station": ["A"], "a0_s": "slow"})}, "a0_s is not a number.*slow"),
        ({"curve_terms": pd.DataFrame({"phase": ["Q"], "distance_deg": 30, "correction_s": 1})}, "phase.*'Q'"),
        ({"patch_terms": [1, 2]}, "patch_terms"),
        ({"paths": 3}, "paths"),
        ({"paths": lambda rows: [1, 2]}, r"shape \(2,\)"),
        ({"paths": lambda rows: rows.set_index("station")["depth_km"].sort_index()}, "index that is not theirs"),
        ({"paths": lambda rows: rows["depth_km"][1:]}, "index that is not theirs"),
        ({"paths": lambda rows: rows}, "11 columns"),
        ({"paths": lambda rows: pd.to_timedelta(rows["depth_km"], "ms")}, "not numbers of seconds"),
        ({"paths": lambda rows: np.nan}, "no number for"),
    ],
)
def test_a_fault_in_corrections_is_named(given, named, picks, stations):
    with pytest.raises(ttdist.TtdistError, match=named):
        ttdist.locate(picks, stations, corrections=ttdist.Corrections(**given))


STEPS = """
import ttdist

def statics(arrivals, corrections):
    assert corrections.station_terms is None
    far = arrivals[(arrivals["phase"] == "P") & (arrivals["distance_deg"] > 30) & (arrivals["weight"] > 0)]
    means = far.groupby("station")["residual_s"].mean().compute().rename("a0_s")
    return {"statics": means, "corrections": ttdist.Corrections(station_terms=means)}

def look(arrivals, corrections):
    return {"in_force": corrections.station_terms}

def wrong(arrivals, corrections):
    return {"events": arrivals}
"""


def test_a_users_step_gives_tables_and_corrections(small_store, small_results, tmp_path, client, monkeypatch):
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    write(tmp_path / "mine.py", STEPS)
    pipeline = write(tmp_path / "p.toml", 'steps = ["mine:statics", "mine:look", "relocate"]')
    results = ttdist.run(pipeline, small_store, tmp_path / "r", client=client)
    before = small_results.frame("arrivals").query("phase == 'P' and distance_deg > 30 and weight > 0")
    expected = before.groupby("station", observed=True)["residual_s"].mean()
    statics = ttdist.open_results(tmp_path / "r").dataset("statics")["a0_s"]
    np.testing.assert_allclose(statics.sel(station=expected.index.tolist()), expected, atol=1e-5)
    assert len(results.frame("in_force")) == len(expected)
    after = results.frame("arrivals").query("phase == 'P' and distance_deg > 30")
    np.testing.assert_allclose(after["correction_s"], after["station"].astype(str).map(expected).fillna(0), atol=1e-5)
    assert "statics" in xr.open_datatree(tmp_path / "r", engine="zarr").children
    for step, named in (
        ("mine:wrong", "'events'"),
        ("mine:absent", "absent"),
        ("nowhere:f", "nowhere"),
        ("relocat", "relocat"),
    ):
        with pytest.raises(ttdist.UsageError, match=named):
            ttdist.run(pipeline, small_store, tmp_path / "other", {"steps": [step]}, client=client)
    assert "statics" not in ttdist.run("relocate", small_store, tmp_path / "r", overwrite=True, client=client)
    assert not (tmp_path / "r/statics").exists()


@pytest.mark.parametrize("processes", [False, True])
def test_a_users_client_is_left_as_it_was(processes, small_isf, small_results, tmp_path):
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with Client(processes=processes, n_workers=1, threads_per_worker=2, set_as_default=False, **options) as client:
        routes = len(client.cluster.scheduler.http_application.applications)
        store = ttdist.ingest(small_isf / "*.isf", tmp_path / "s", small_isf / "stations.csv", client=client).store
        nothing = ttdist.Corrections(paths=lambda rows: 0.0)
        results = ttdist.run("relocate", store, tmp_path / "r", corrections=nothing, client=client)
        assert results.frame("events").equals(small_results.frame("events"))
        assert (client.submit(abs, -1).result(), client.nthreads().popitem()[1]) == (1, 2)
        assert len(client.cluster.scheduler.http_application.applications) == routes
    with pytest.raises(ttdist.UsageError, match="closed"):
        ttdist.run("relocate", store, tmp_path / "r", client=client)


@pytest.fixture(scope="module")
def planted(shared):
    """Residuals that hold the published terms of 1983 and a step in one source region, with noise."""
    terms = pd.read_csv(shared / "published/da83_station_corrections.csv").dropna().head(12).set_index("station")
    rng, count = np.random.default_rng(0), 60_000
    rows = terms.sample(count, replace=True, random_state=0).reset_index()
    azimuth, north = rng.uniform(0, 360, count), rng.random(count) < 0.5
    residual_s = rows["a0_s"] + sum(
        rows[f"a{n}_s"] * np.cos(n * np.radians(azimuth - rows[f"e{n}_deg"])) for n in (1, 2)
    )
    table = pd.DataFrame(
        {"station": rows["station"], "station_azimuth_deg": azimuth, "latitude": np.where(north, 42.0, -17.0)}
    )
    return terms, table.assign(longitude=12.0, residual_s=residual_s + rng.normal(0, 0.4, count) + 0.6 * (north - 0.5))


def test_the_fits_recover_planted_terms_from_pandas_and_dask_alike(planted):
    terms, table = planted
    for fit in (ttdist.fit_station_terms, ttdist.fit_region_terms):
        xr.testing.assert_allclose(fit(table), fit(dd.from_pandas(table, npartitions=6)))
    found = ttdist.fit_station_terms(table).to_dataframe().loc[terms.index]
    np.testing.assert_allclose(found[["a0_s", "a1_s", "a2_s"]], terms[["a0_s", "a1_s", "a2_s"]], atol=0.035)
    north, south = SOURCE_REGIONS.index(np.array([42.0, -17.0]), np.array([12.0, 12.0]))
    cells = ttdist.fit_region_terms(table)["correction_s"].sel(phase="P")
    np.testing.assert_allclose(cells.sel(region=north) - cells.sel(region=south), 0.6, atol=0.06)
    with pytest.raises(ttdist.UsageError, match="station_azimuth_deg"):
        ttdist.fit_station_terms(table.drop(columns="station_azimuth_deg"))


def test_summary_curves_of_residuals_are_those_of_the_pipeline(everything, run):
    # Not those of `all`, whose curves are taken after its station terms.
    results = run("source-regions", everything[0])
    ours, theirs = ttdist.fit_summary_curves(results), results.dataset("summary_curves")
    for phase, most_s in (("P", 0.06), ("S", 0.3)):
        off_s = (ours["smoothed_s"] - theirs["smoothed_s"]).sel(phase=phase, distance_deg=slice(35, 75))
        assert off_s.count() > 20
        assert float(np.sqrt((off_s**2).mean())) < most_s
    terms = ttdist.Corrections(ttdist.fit_station_terms(results), region_terms=ttdist.fit_region_terms(results))
    assert min(len(terms.station_terms), len(terms.region_terms)) > 100
