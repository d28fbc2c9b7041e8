import csv
import warnings

import numpy as np
import obspy
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr
from helpers import FAULTS, apart_km, event, isf, pick, read_file, write
from obspy.io.quakeml.core import _validate
from obspy.taup import TauPyModel
from obspy.taup.taup_create import build_taup_model

import ttdist
from ttdist.formats.read.ehb import RES

# The columns that the interface promises.
CONTRACT = {
    "events": "event_id time latitude longitude depth_km depth_error_km major_km minor_km major_azimuth_deg "
    "status reason",
    "arrivals": "event_id station reported_phase phase time distance_deg residual_s weight",
    "curves": "phase event_class distance_deg count observed_s error_s smoothed_s slowness_s_per_deg",
    "station_terms": "station count windows rms0_s rms1_s a0_s a1_s e1_deg a2_s e2_deg",
    "region_terms": "region latitude longitude station phase count correction_s",
    "model": "radius_min_km radius_max_km wave c0 c1 c2 c3",
    "fit": "phase distance_deg observed_s computed_s",
    "amplitude_curves": "depth_min_km depth_max_km distance_deg correction error",
    "amplitude_station_terms": "station count term error",
    "magnitudes": "event_id count mb error",
    "scores": "name value",
}


@pytest.fixture
def export(tmp_path):
    def to(source, table, ending):
        ttdist.export(getattr(getattr(source, "_where", None), "url", source), table, output=tmp_path / f"out.{ending}")
        return tmp_path / f"out.{ending}"

    return to


def test_every_table_goes_out_as_csv_parquet_and_netcdf(everything, small_store, export):
    for source in (everything[2], ttdist.open_store(small_store)):
        for table in source.tables:
            rows = len(source.frame(table))
            text = pd.read_csv(export(source, table, "csv"))
            assert len(text) == pq.read_table(export(source, table, "parquet")).num_rows == rows
            with xr.open_dataset(export(source, table, "nc")) as dataset:
                assert (list(dataset), dataset.sizes["row"]) == (list(text), rows)
            if source is everything[2]:
                assert set(CONTRACT.get(table, "").split()) <= set(text)


def test_units_and_times_survive(small_results, export):
    events = small_results.frame("events")
    assert pq.read_schema(export(small_results, "events", "parquet")).field("depth_km").metadata[b"units"] == b"km"
    with xr.open_dataset(export(small_results, "events", "nc")) as dataset:
        assert dataset["depth_km"].attrs["units"] == "km"
        np.testing.assert_array_equal(dataset["time"], events["time"])
    times = pd.to_datetime(pd.read_csv(export(small_results, "events", "csv"))["time"], format="ISO8601")
    assert times.dt.tz_convert(None).tolist() == events["time"].tolist()


def test_text_that_looks_like_a_formula_or_markup_stays_text(on, tmp_path, export):
    text = isf(event("=1+1", picks=[pick("@A<&", phase="-x")]))
    store = ttdist.ingest(write(tmp_path / "b.isf", text), tmp_path / "s.zarr", **on).store
    assert export(store, "arrivals", "csv").read_text().splitlines()[1].startswith("'=1+1,'@A<&,'-x,2010")
    for ending in ("csv", "xml", "isf"):
        again = read_file(export(store, "arrivals", ending), tmp_path)
        assert (again.events["event_id"][0], again.arrivals["station"][0]) == ("=1+1", "@A<&")


@pytest.mark.parametrize("ending", ["xml", "isf"])
def test_obspy_reads_the_catalogue_back(small_results, export, ending):
    path, events = export(small_results, "events", ending), small_results.frame("events")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        catalog = obspy.read_events(path)
    origins = [quake.preferred_origin() for quake in catalog]
    np.testing.assert_allclose([quake.latitude for quake in origins], events["latitude"], atol=1e-4)
    np.testing.assert_allclose([quake.depth / 1000 for quake in origins], events["depth_km"], atol=0.051)
    np.testing.assert_allclose(
        [quake.origin_uncertainty.max_horizontal_uncertainty / 1000 for quake in origins],
        events["major_km"],
        atol=0.051,
    )
    timed = small_results.frame("arrivals")["time"].dropna().tolist()
    assert [pick.time.datetime for quake in catalog for pick in quake.picks if pick.time] == timed
    assert ending == "isf" or _validate(str(path))


@pytest.mark.parametrize("ending", ["xml", "isf"])
def test_a_store_goes_out_and_comes_back(small_store, export, tmp_path, ending):
    store = ttdist.open_store(small_store)
    again = read_file(export(store, "events", ending), tmp_path)
    for table, names in (
        ("events", "event_id time latitude longitude depth_km mb"),
        ("arrivals", "station reported_phase time amplitude_nm period_s"),
    ):
        ours, theirs = (
            table_rows[names.split()].sort_values(names.split()[:3])
            for table_rows in (store.frame(table).astype(object), getattr(again, table).astype(object))
        )
        assert ours.to_csv(index=False) == theirs.to_csv(index=False)


@pytest.mark.parametrize("ending", ["hdf", "res"])
def test_ehb_files_come_back(small_results, export, tmp_path, ending):
    again, events = read_file(export(small_results, "events", ending), tmp_path), small_results.frame("events")
    assert again.events["event_id"].tolist() == events["event_id"].tolist()
    assert apart_km(again.events, events).max() < 0.1
    assert (again.events["time"] - events["time"]).abs().max() <= pd.Timedelta(milliseconds=5)
    assert again.events["depth_held"].tolist() == events["depth_held"].tolist()
    if ending == "res":
        named = small_results.frame("arrivals").query("phase != '' and use != 'repeats another report'")
        assert again.arrivals["time"].tolist() == named["time"].tolist()


def test_the_fields_of_res_add_up_and_its_rays_are_taups(small_results, export):
    table = pd.read_fwf(
        export(small_results, "events", "res"), colspecs=[(a - 1, b) for a, b, _ in RES.values()], names=list(RES)
    )
    np.testing.assert_allclose(table["obstt"] - table["prett"], table["rawres"], atol=0.03)
    np.testing.assert_allclose(
        table["rawres"] - table[["ecor", "scor", "elcor", "tbath", "twater"]].sum(axis=1), table["resid"], atol=0.03
    )
    assert (table.query("phasej == 'pwP'")["twater"] > 1.9).all()
    for phase, name in (("P", "P"), ("PKPdf", "PKIKP"), ("pP", "pP")):
        row = table[(table["phasej"] == phase) & (table["delta"] > 40)].iloc[0]
        ray = TauPyModel("ak135").get_ray_paths(row["depth"], row["delta"], [name])[0]
        assert (row["rdtdd"], row["dbot"]) == pytest.approx(
            (ray.ray_param_sec_degree, ray.path["depth"].max()), rel=0.003
        )


def test_station_terms_as_nonlinloc_delays(everything, export):
    lines = [line.split() for line in export(everything[2], "station_terms", "nll").read_text().splitlines()]
    terms = everything[2].frame("station_terms").set_index("station")["a0_s"].dropna()
    assert {(line[0], line[2]) for line in lines} == {("LOCDELAY", "P")}
    assert {line[1]: float(line[4]) for line in lines} == pytest.approx(terms.to_dict(), abs=6e-4)


@pytest.mark.parametrize("ending", ["tvel", "nd"])
def test_taup_builds_an_inverted_model(export, tmp_path, ending):
    results = ttdist.invert("md93", "iasp91", tmp_path / "model.zarr")
    path = export(results, "model", ending)
    build_taup_model(path, tmp_path, verbose=False)
    taup = TauPyModel(str(tmp_path / "out.npz"))
    for phase, name, distance in (("P", "P", 60), ("S", "S", 70), ("PKPdf", "PKIKP", 160)):
        ours = [float(ttdist.travel_times(phase, distance, 0, model).time_s) for model in (results._where.url, path)]
        assert ours == pytest.approx([taup.get_travel_times(0, distance, [name])[0].time] * 2, abs=0.03)


def test_a_failed_export_leaves_no_file(on, tmp_path, export):
    table = pd.DataFrame({"event_id": ["1"], "station": ["TOOLONG"], "time": ["2010-01-01T00:00:00"]})
    with pytest.raises(ttdist.TtdistError, match="'TOOLONG' does not fit"):
        export(ttdist.ingest(table, tmp_path / "s.zarr", **on).store, "events", "isf")
    assert [path.name for path in tmp_path.iterdir()] == ["s.zarr"]


@pytest.fixture(scope="module")
def odd_store(on, new_path):
    """A region whose carriage return, if left bare, starts a row with a formula."""
    text = isf(event("9001")).replace("\n", "\r\n").replace("9001", "9001 Ridge\r=1+1", 1)
    store = new_path()
    ttdist.ingest(write(store.parent / "cr.isf", text.encode()), store, **on)
    return store


@pytest.mark.parametrize(("ending", "delimiter"), [("csv", ","), ("txt", ","), ("2010", ","), ("tsv", "\t")])
def test_a_carriage_return_stays_in_its_cell(odd_store, export, ending, delimiter):
    path = export(odd_store, "events", ending)
    with path.open(newline="") as file:
        (row,) = csv.DictReader(file, delimiter=delimiter)
    assert row["region"].startswith("Ridge\r=1+1")
    assert path.read_bytes().count(b"\r") == 1


@pytest.mark.parametrize("packing", ["gz", "bz2", "xz", "zip"])
def test_the_ending_compresses(odd_store, export, packing):
    for ending in ("csv", "parquet"):
        path = export(odd_store, "events", f"{ending}.{packing}")
        method = {"gz": "gzip"}.get(packing, packing)
        with pd.io.common.get_handle(path, "rb", compression=method, is_text=False) as unpacked:
            assert unpacked.handle.read() == export(odd_store, "events", ending).read_bytes()


@pytest.mark.parametrize("ending", ["xlsx", "JSON", "json.gz", "csv.zst", "tar.gz"])
def test_the_ending_of_another_format_is_refused(odd_store, export, tmp_path, ending):
    with pytest.raises(ttdist.UsageError, match=r"does not write.*--format"):
        export(odd_store, "events", ending)
    assert not list(tmp_path.iterdir())
    ttdist.export(odd_store, "events", "csv", tmp_path / f"e.{ending}")
    assert (tmp_path / f"e.{ending}").stat().st_size


@pytest.fixture(scope="module")
def marked_store(on, new_path):
    """An explosion, an event with no epicentre, a withdrawn one, and readings with all that a reading may have."""
    store = new_path()
    more = [(48, "129.3"), (60, " 11.10"), (78, " 23.5"), (115, "00130932")]
    picks = [pick("(AB", amplitude="2.5", more=more), pick("OFF"), " (#EXCLUDED TIME)", pick("(CD", "", amplitude="1")]
    files = [
        write(store.parent / "marked.isf", isf(event("marked", picks=[*picks, pick("BARE", phase="")]))),
        FAULTS / "reports/explosion_export.isf",
        FAULTS / "reports/deleted_event.xml",
        FAULTS / "services/no_epicentre.isf",
    ]
    return ttdist.ingest(files, store, FAULTS / "reports/stations.csv", **on).store


def test_isf_carries_readings_whole_and_leaves_withdrawn_events_out(marked_store, export, tmp_path):
    with pytest.warns(UserWarning, match="1 withdrawn"):
        again = read_file(export(marked_store, "events", "isf"), tmp_path)
    assert again.events["event_id"].tolist() == ["marked", "nll16", "77"]
    names = ["station", "pick_id", "back_azimuth_deg", "slowness_s_per_deg", "snr", "excluded"]
    assert again.arrivals[names][:4].to_csv() == marked_store.frame("arrivals")[names][:4].to_csv()
    assert again.arrivals["station"].tolist()[:3] == ["(AB", "OFF", "(CD"]
    assert again.arrivals["excluded"].tolist()[:3] == [False, True, False]


def test_quakeml_is_valid_and_marks_what_is_not_good(marked_store, export):
    path = export(marked_store, "events", "xml")
    assert _validate(str(path))
    marked, blast, deleted, unplaced = obspy.read_events(path)
    assert (blast.event_type, deleted.event_type, unplaced.origins) == ("mining explosion", "not existing", [])
    first = marked.picks[0]
    assert (first.backazimuth, first.horizontal_slowness, marked.amplitudes[0].snr) == (129.3, 11.1, 23.5)
    assert first.resource_id.id.endswith("/00130932")
    assert [arrival.time_weight for arrival in marked.origins[0].arrivals] == [None, 0, None]


def test_pick_ids_stay_text_in_tables(marked_store, export):
    assert ",00130932," in export(marked_store, "arrivals", "csv").read_text()
    assert pq.read_table(export(marked_store, "arrivals", "parquet"))["pick_id"][0].as_py() == "00130932"
    with xr.open_dataset(export(marked_store, "arrivals", "nc")) as dataset:
        assert dataset["pick_id"].values[0] == "00130932"


def test_results_keep_the_event_type_and_the_withdrawal(marked_store, run, export, tmp_path):
    results = run("relocate", marked_store._where.url)
    path = export(results, "events", "xml")
    assert _validate(str(path))
    assert [quake.event_type for quake in obspy.read_events(path)][1:3] == ["mining explosion", "not existing"]
    for ending in ("hdf", "res"):
        assert read_file(export(results, "events", ending), tmp_path).events["event_type"].tolist() == ["kh"]


def test_res_has_known_precision_codes_and_one_first_arrival(small_results, export):
    table = pd.read_fwf(
        export(small_results, "events", "res"), colspecs=[(a - 1, b) for a, b, _ in RES.values()], names=list(RES)
    )
    assert table["iprec"].between(-2, 2).all()
    first = table[table["iflg"] < 2]
    assert len(first) > len(table) / 4
    assert not first.duplicated(["nev", "sta"]).any()


def test_a_later_pg_is_no_first_arrival(on, run, export, tmp_path):
    """Times in ak135 from a source at 10 km, where Pn overtakes Pg near 1.3 degrees."""
    rows, start = [], pd.Timestamp("2010-01-01")
    for at, (distance, phases) in enumerate([(0.5, "Pg")] * 4 + [(4, "Pn Pg")] * 4 + [(5, "Pg")]):
        angle = at * np.pi / 2 + distance
        place = {"station_latitude": distance * np.cos(angle), "station_longitude": distance * np.sin(angle)}
        for phase in phases.split():
            time = start + pd.Timedelta(seconds=round(float(ttdist.travel_times(phase, distance, 10).time_s), 3))
            rows.append({"station": f"S{at}", "phase": phase, "time": time, **place})
    table = pd.DataFrame(rows).assign(event_id="1", origin_time=start, latitude=0.0, longitude=0.0, depth_km=10.0)
    ttdist.ingest(table, tmp_path / "s.zarr", **on)
    lines = export(run("relocate", tmp_path / "s.zarr"), "events", "res").read_text().splitlines()
    assert [int(line[332:334]) < 2 for line in lines] == [True] * 4 + [True, False] * 4 + [False]
    assert {line[279:282] for line in lines} == {" -2"}


@pytest.fixture(scope="module")
def sized_results(small_isf, on, run, new_path):
    """Results with computed mb, from a bulletin that reports an mb for its first 10 events only."""
    lines = next(small_isf.glob("*.isf")).read_text().splitlines(keepends=True)
    unreported = [at for at, line in enumerate(lines) if line.startswith("mb ")][10:]
    bulletin = write(new_path("b.isf"), "".join(line for at, line in enumerate(lines) if at not in unreported))
    store = new_path()
    ttdist.ingest(bulletin, store, small_isf / "stations.csv", **on)
    results = run("magnitudes", store)
    assert (results.frame("events")["magnitude_type"] == "computed mb").sum() > 10
    return ttdist.open_store(store).frame("events").dropna(subset="mb"), results


@pytest.mark.filterwarnings("ignore:Could not determine absolute time")
@pytest.mark.parametrize("ending", ["xml", "isf"])
def test_each_magnitude_is_credited_to_whoever_made_it(sized_results, export, ending):
    reported, results = sized_results
    found = {"reported": [], "ttdist": []}
    for quake in obspy.read_events(export(results, "events", ending)):
        for size in quake.magnitudes:
            found[size.creation_info.agency_id or size.creation_info.author].append(size.mag)
    assert found["reported"] == pytest.approx(reported["mb"].tolist())
    assert found["ttdist"] == pytest.approx(results.frame("magnitudes")["mb"].dropna().tolist(), abs=0.0501)


@pytest.mark.parametrize("ending", ["hdf", "res"])
def test_ehb_files_hold_only_reported_magnitudes(sized_results, export, tmp_path, ending):
    reported, results = sized_results
    sized = read_file(export(results, "events", ending), tmp_path).events.dropna(subset="mb")
    assert sized["event_id"].tolist() == reported["event_id"].tolist()
    assert sized["mb"].tolist() == pytest.approx(reported["mb"].tolist())
