import gzip
import lzma
import runpy
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.geodetics import gps2dist_azimuth
from typer.testing import CliRunner

import ttdist
from ttdist.cli.main import app
from ttdist.formats.tables.references import read_references

NDK = Path(obspy.__file__).parent / "io/ndk/tests/data"
START = pd.Timestamp("2010-03-14T08:00:00")
HEADER = "event_id,time,latitude,longitude,depth_km\n"
KM = 1 / 111.2


def origins(ids, seconds, **columns):
    time = START + pd.to_timedelta(seconds, unit="s")
    return pd.DataFrame(
        {"event_id": list(ids), "time": time, "latitude": 0.0, "longitude": 0.0, "depth_km": 10.0} | columns
    )


def pairs(offsets):
    return dict(zip(offsets["event_id"].values, offsets["reference_id"].values, strict=True))


def test_offsets_agree_with_obspys_geodesics_even_across_the_date_line():
    rng, ids, seconds = np.random.default_rng(0), list(map(str, range(50))), np.arange(50) * 1000
    there = origins(ids, seconds, latitude=rng.uniform(-85, 85, 50), longitude=179.9)
    here = origins(ids, seconds + 2, latitude=there["latitude"] + rng.normal(0, 0.3, 50), longitude=180.2, depth_km=7)
    offsets = ttdist.compare(here, there)
    metres, azimuth, _ = np.array(
        [gps2dist_azimuth(a, 179.9, b, -179.8) for a, b in zip(there.latitude, here.latitude, strict=True)]
    ).T
    np.testing.assert_allclose(offsets["offset_km"], metres / 1000, rtol=0.005)
    np.testing.assert_allclose(offsets["azimuth_deg"], azimuth, atol=0.3)
    assert (offsets["east_km"] > 0).all() and (
        (offsets["north_km"] > 1) <= (here.latitude > there.latitude).values
    ).all()
    assert (offsets.attrs["depth_bias_km"], offsets.attrs["time_bias_s"]) == (-3, 2)
    assert offsets["offset_km"].attrs["units"] == "km" and len(offsets.to_dataframe()) == 50
    assert np.isnan(offsets.attrs["epicentre_inside_share"])


def test_nine_in_ten_offsets_drawn_from_both_sides_errors_are_inside():
    rng, count = np.random.default_rng(1), 4000

    def drawn(major_km, minor_km, azimuth_deg):
        along, across = rng.normal(0, 1 / 2.146, (2, count)) * [[major_km], [minor_km]]
        turned = (along + 1j * across) * np.exp(1j * np.radians(azimuth_deg)) * KM
        return origins(
            map(str, range(count)),
            np.arange(count) * 1000 + rng.normal(0, 0.5, count),
            latitude=turned.real,
            longitude=turned.imag,
            depth_km=100 + rng.normal(0, 4, count),
            depth_error_km=4,
            time_error_s=0.5,
        ).assign(major_km=major_km, minor_km=minor_km, major_azimuth_deg=azimuth_deg)

    circles = drawn(9, 9, 0).drop(columns=["minor_km", "major_azimuth_deg"])
    for reference in (drawn(15, 3, 70), circles.rename(columns={"major_km": "epicentre_error_km"})):
        attrs = ttdist.compare(drawn(20, 4, 30), reference).attrs
        assert [attrs[f"{name}_inside_share"] for name in ("epicentre", "depth", "time")] == pytest.approx(
            [0.9] * 3, abs=0.015
        )


def test_an_aftershock_is_matched_once_and_the_rest_are_listed():
    offsets = ttdist.compare(origins("abc", [0, 12, 5000]), origins("XY", [11, 9000]))
    assert pairs(offsets) == {"b": "X"}
    assert (offsets.attrs["unmatched"], offsets.attrs["unmatched_reference"]) == (["a", "c"], ["Y"])
    with pytest.warns(UserWarning, match="might match another"):
        assert ttdist.compare(origins("ab", [0, 5]), origins("X", [2]))["ambiguous"].all()


@pytest.mark.parametrize("apart_s", [15, 100, 10_000])
def test_two_agencies_numbers_are_not_taken_for_each_other(apart_s):
    seconds = np.arange(4) * apart_s
    with pytest.warns(UserWarning, match="name another earthquake"):
        offsets = ttdist.compare(origins("1234", seconds), origins("2345", seconds + 0.5))
    assert pairs(offsets) == {"1": "2", "2": "3", "3": "4", "4": "5"}
    assert offsets.attrs["clashing"] == ["2", "3", "4"]


def test_a_gross_mislocation_stays_in_the_tail_and_a_skipped_event_is_not_scored():
    events = origins("abc", [40, 1000, 2000], latitude=[3, 0, 0], status=["poor", "skipped", "free"])
    with pytest.warns(UserWarning, match="scored by their ids"):
        offsets = ttdist.compare(events, origins("abc", [0, 1000, 2000]))
    assert (list(pairs(offsets)), offsets.attrs["skipped"]) == (["a", "c"], ["b"])
    worst_km = ttdist.summarise_offsets(offsets)["offset_max_km"]
    assert worst_km.sel(group=["all", "not poor"]).values == pytest.approx([331.5, 0], abs=1)


def test_groups_follow_depth_and_stations():
    events = origins("abcd", [0, 1e3, 2e3, 3e3], depth_km=[-1, 70, 299, 300], station_count=[9, 10, 100, 100])
    summary = ttdist.summarise_offsets(ttdist.compare(events, events.assign(depth_km=10).drop(columns="event_id")))
    assert summary["count"].values.tolist() == [4, 4, 0, 1, 2, 1, 1, 1, 0, 2]
    assert summary["depth_bias_km"].sel(group="depth 70-300 km") == (60 + 289) / 2


def test_ndk_files_read_as_obspy_reads_them(tmp_path):
    catalog = obspy.read_events(NDK / "multiple_events.ndk")
    text = (NDK / "multiple_events.ndk").read_bytes()
    (packed := tmp_path / "cmt.ndk.gz").write_bytes(gzip.compress(text.replace(b"\n", b"\r\n")))
    for kind in ("hypocenter", "centroid"):
        ours = read_references(packed, centroids=kind == "centroid").frame
        for row, event in zip(ours.itertuples(), catalog, strict=True):
            (theirs,) = (origin for origin in event.origins if origin.origin_type == kind)
            assert row.event_id in str(event.resource_id) and row.time == theirs.time.datetime
            assert (row.latitude, row.longitude, row.depth_km) == pytest.approx(
                (theirs.latitude, theirs.longitude, theirs.depth / 1000)
            )
            if row.status == "free":
                assert row.depth_error_km == pytest.approx(theirs.depth_errors.uncertainty / 1000)
    starts = read_references(packed, centroids=False).frame[["time", "latitude", "longitude", "depth_km"]]
    offsets = ttdist.compare(starts, packed, max_time_s=0.1, max_distance_km=1)
    assert (offsets.attrs["count"], offsets.attrs["ndk"]) == (6, "centroid") and offsets.attrs["offset_median_km"] > 5
    assert ttdist.compare(starts, packed, ndk="hypocentre").attrs["offset_max_km"] < 1e-6


@pytest.mark.parametrize("name", ["cmt_timestamp", "infeasible_latitude", "invalid_date", "invalid_latitude"])
def test_a_faulty_ndk_origin_is_named_by_its_line(name):
    if name == "cmt_timestamp":
        assert len(read_references(NDK / f"faulty_{name}.ndk").frame) == 1, (
            "the stamp of the analysis is no part of an origin"
        )
    else:
        with pytest.raises(ttdist.InputError, match=r"ndk, line \d"):
            read_references(NDK / f"faulty_{name}.ndk")


def test_a_spreadsheets_reference_reads_like_a_plain_one(tmp_path):
    text = "ID;Date;Time (UTC);Lat;Lon;Depth (m);Epicenter error (m)\n007;14.03.2010;08:00:01,5;41,5S;350;12000;500\n"
    (path := tmp_path / "origins.csv.xz").write_bytes(lzma.compress(text.encode("utf-16")))
    row = read_references(path).frame.iloc[0]
    assert row[:6].tolist() == ["007", START + pd.Timedelta(seconds=1.5), -41.5, -10, 12, 0.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "neither an NDK file nor a table"),
        (HEADER, "holds no origins"),
        ("event_id,time,latitude\na,2010-01-01T00:00:00,1\n", "no column longitude"),
        (HEADER + "a,2010-01-01T00:00:00,91,0,5\n", "line 2: latitude is not from -90"),
        (HEADER + "a,2010-01-01T00:00:00,,0,5\n", "line 2: the latitude is missing"),
        (HEADER + "a,2010-01-01T00:00:00,1,x,5\n", "line 2: longitude is not a number"),
        (HEADER + "a,2010-01-01T00:00:00,1,0,12000\n", "line 2: .* metres"),
        (HEADER + "a,2010-01-01T00:00:00,1,0\n", "line 2: fewer fields"),
        (HEADER + "a,noon,1,0,5\n", "line 2: the time is not"),
        (HEADER + "a,2010-01-01T00:00:00,1,0,5\n" * 2, "line 3: an earlier line has the same event_id"),
    ],
)
def test_a_bad_reference_is_refused_with_its_line(text, message, tmp_path):
    (path := tmp_path / "bad.csv").write_text(text)
    with pytest.raises(ttdist.InputError, match=f"bad.csv.*{message}"):
        ttdist.compare(origins("a", [0]), path)


def test_stores_results_selections_and_exports_are_catalogues(small_store, small_results, tmp_path):
    events = small_results.frame("events").query("status != 'skipped'")
    offsets = ttdist.compare(small_results.url, small_store)
    np.testing.assert_allclose(offsets["offset_km"], events["shift_km"], atol=1e-3)
    north = ttdist.compare(ttdist.open_store(small_store).select(latitude=(0, 90)), small_results.dataset("events"))
    assert (north["latitude"] >= 0).all() and (north["station_count"] > 0).all() and north.attrs["unmatched_reference"]
    assert ttdist.compare(small_results.select(time=("1901", "1902")), small_store).attrs["count"] == 0
    ttdist.export(small_results, "events", output=tmp_path / "events.csv")
    again = ttdist.compare(tmp_path / "events.csv", small_store)
    pd.testing.assert_frame_equal(again.to_dataframe(), offsets.to_dataframe())
    for plot in (ttdist.plots.depth_offsets, ttdist.plots.mislocation_vectors):
        assert plot(offsets).axes[0].collections


def test_the_command_prints_a_summary_and_accounts_for_every_event(tmp_path):
    one, other, table, figure = (str(tmp_path / name) for name in ("a.csv", "b.csv", "out.csv", "out.png"))
    origins(["=a", "b"], [0, 1000], latitude=0.1).to_csv(one, index=False)
    origins("XY", [1, 5000]).to_csv(other, index=False)
    done = CliRunner().invoke(app, ["compare", one, other, "-o", table, "--figure", figure], catch_exceptions=False)
    assert "1 by time and place" in done.stdout and "11.0" in done.stdout
    written = pd.read_csv(table)
    assert written["outcome"].tolist() == ["scored", "unmatched", "unmatched_reference"]
    assert written["event_id"][0] == "'=a" and Path(figure).read_bytes().startswith(b"\x89PNG")
    assert "which this command reads" in str(CliRunner().invoke(app, ["compare", one, other, "-o", other]).exception)
    assert "no event" in str(CliRunner().invoke(app, ["compare", one, other, "--max-time-s", "0.5"]).exception)


@pytest.fixture(scope="module")
def wells(shared):
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/real_locations.py"))
    return {case: offsets.attrs for case, offsets in benchmark["wells"](shared)}


@pytest.mark.filterwarnings("ignore:.*lines could not be read")
def test_wells_lies_near_its_calibrated_hypocentres(wells):
    near, far = wells["Wells, all readings, from 33 km"], wells["Wells, beyond 2.5 degrees, from 33 km"]
    assert near["count"] == far["count"] == 25
    assert near["offset_median_km"] <= 1.0 and near["offset_max_km"] <= 10
    assert far["offset_median_km"] <= 6.5 and far["offset_max_km"] <= 25
    assert far["epicentre_inside_share"] >= 0.8
    assert far["depth_median_km"] <= 5
    assert wells["Wells, beyond 2.5 degrees, from the bulletin's depth"]["depth_median_km"] <= 5
