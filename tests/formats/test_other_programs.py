"""Bulletins and station lists of other programs: QuakeML, SeisComP, Nordic, GSE2, NonLinLoc, CSS3.0, mloc, ISC-EHB."""

import lzma
import shutil
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from helpers import FAULTS, apart_km, read_file, write

import ttdist
from ttdist.api.inputs import given_bulletins, given_stations
from ttdist.core.errors import InputError

REPORTS = FAULTS / "reports"
OBSPY = Path(obspy.__file__).parent / "io"


@pytest.fixture
def read(tmp_path):
    """Read a file of reports, or any path, after replacing the first of each old text."""

    def read(name, *changes):
        path = REPORTS / name
        if changes:
            text = path.read_text()
            for old, new in changes:
                assert old in text
                text = text.replace(old, new, 1)
            path = write(tmp_path / path.name, text)
        return read_file(path, tmp_path)

    return read


def onsets(arrivals):
    timed = arrivals.dropna(subset="time")
    return {(row.station, row.reported_phase, round(row.time.value / 1e6)) for row in timed.itertuples()}


def obspy_onsets(catalog):
    picks = (pick for event in catalog for pick in event.picks)
    return {(pick.waveform_id.station_code.upper(), pick.phase_hint, round(pick.time.ns / 1e6)) for pick in picks}


@pytest.mark.parametrize(
    "name",
    [
        "seiscomp_mb_no_unit.xml",
        "seiscomp_mb_in_nm.xml",
        "nordic_iamb.sfile",
        "gse2_amplitude.txt",
        "amplitude_no_unit.xml",
    ],
)
def test_each_format_has_its_true_amplitude_unit(read, name):
    bulletin = read(name)
    amplitudes = bulletin.arrivals["amplitude_nm"].dropna()
    assert len(amplitudes) >= 3 and bulletin.rejects.empty
    np.testing.assert_allclose(amplitudes, 25)


@pytest.mark.parametrize("name", ["seiscomp_mb_no_unit.xml", "nordic_iamb.sfile", "gse2_amplitude.txt"])
def test_a_catalog_that_obspy_read_from_them_has_it_too(name):
    amplitudes = given_bulletins(obspy.read_events(REPORTS / name))[1][0].arrivals["amplitude_nm"].dropna()
    assert len(amplitudes) >= 3
    np.testing.assert_allclose(amplitudes, 25)


@pytest.mark.parametrize("kind", ["MLv", "mB", "snr"])
def test_seiscomps_other_amplitudes_are_no_displacements(read, kind):
    bulletin = read("seiscomp_mb_no_unit.xml", ("<type>mb</type><amplitude>", f"<type>{kind}</type><amplitude>"))
    assert len(bulletin.arrivals) == 12 and np.isnan(bulletin.arrivals["amplitude_nm"][0])
    assert len(bulletin.rejects) == 1 and kind in bulletin.rejects["reason"][0]


def test_picks_that_were_switched_off_are_flagged(read):
    assert (~read("zero_weight.xml").arrivals["excluded"]).sum() == 8
    unused = read("seiscomp_mb_in_nm.xml", ("<timeUsed>true", "<timeUsed>false")).arrivals
    assert unused["excluded"].tolist() == [True] + [False] * 11 and not unused["amplitude_excluded"].any()
    weights = [(f"QA0{at} BZ  P    ", f"QA0{at} BZ  P   {code}") for at, code in enumerate("492")]
    nordic = read("nordic_first.sfile", *weights).arrivals
    assert nordic["excluded"].tolist() == [True] * 2 + [False] * 10 and nordic["reported_weight"][2] == 0.5


def test_a_catalogs_flags_and_measurements_are_kept():
    catalog = obspy.read_events(REPORTS / "amplitude_no_unit.xml")
    event = catalog[0]
    event.preferred_origin_id = None
    event.origins.append(obspy.core.event.Origin(time=event.origins[0].time, latitude=11, longitude=41))
    event.origins[0].arrivals.pop()
    event.origins[0].arrivals[0].distance, event.origins[0].arrivals[0].time_weight = 32, 0.5
    event.picks[1].evaluation_status = event.amplitudes[2].evaluation_status = "rejected"
    pick = event.picks[0]
    pick.backazimuth, pick.horizontal_slowness, pick.time_errors.uncertainty, event.amplitudes[0].snr = 185, 8, 0.25, 9
    pick.waveform_id.station_code, pick.waveform_id.channel_code = "qa00", "BHZ"
    arrivals = given_bulletins(catalog)[1][0].arrivals
    assert np.flatnonzero(arrivals["excluded"]).tolist() == [1, 11]
    assert np.flatnonzero(arrivals["amplitude_excluded"]).tolist() == [2]
    expected = {
        "station": "QA00", "channel": "BHZ", "pick_id": pick.resource_id.id, "reported_distance_deg": 32, "snr": 9,
        "reported_weight": 0.5, "back_azimuth_deg": 185, "slowness_s_per_deg": 8, "time_uncertainty_s": 0.25,
    }  # fmt: skip
    assert arrivals.iloc[0][list(expected)].to_dict() == expected


def test_deleted_events_and_rejected_origins_are_marked(read):
    assert read("deleted_event.xml", (">rejected<", ">final<")).events["withdrawn"].all()
    rejected = read("deleted_event.xml", ("not existing", "earthquake"))
    assert rejected.origins["rejected"].all() and rejected.events["withdrawn"].all()
    assert not read("zero_weight.xml").events["withdrawn"].any()


@pytest.mark.parametrize(
    ("name", "event_id"),
    [
        ("event_id_capital.xml", "4711"),
        ("nordic_first.sfile", "20130114060000"),
        ("nordic_revised.sfile", "20130114060000"),
        ("gse2_no_version.txt", "900003"),
        ("seiscomp_mb_in_nm.xml", "xx2013bbbb"),
    ],
)
def test_events_have_their_files_ids_also_when_saved_on_windows(read, tmp_path, name, event_id):
    bulletin = read(name)
    assert bulletin.events["event_id"].tolist() == [event_id] and len(bulletin.arrivals) == 12
    for encoding in ("utf-8-sig", "utf-16"):
        text = "\r\n".join(row.rstrip() for row in (REPORTS / name).read_text().split("\n"))
        again = read(write(tmp_path / "saved", text.encode(encoding)))
        pd.testing.assert_frame_equal(again.arrivals, bulletin.arrivals)


def test_gse2_amplitudes_written_one_column_late_are_whole(read):
    bulletin = read(OBSPY / "gse2/tests/data/bulletin/event.txt")
    assert bulletin.rejects.empty and bulletin.magnitudes["magnitude"].tolist() == [1.6, 1.6]
    np.testing.assert_allclose(bulletin.arrivals.loc[1, ["amplitude_nm", "period_s"]].tolist(), [32.4, 0.24], 1e-6)


def test_one_bad_pick_costs_that_pick(read):
    nordic = read("nordic_one_bad_pick.sfile")
    assert (len(nordic.events), len(nordic.arrivals), nordic.rejects["line"].tolist()) == (2, 23, [7])
    gse2 = read("gse2_amplitude.txt", ("06:09:29.9", "06:0x:29.9"))
    assert (len(gse2.arrivals), gse2.rejects["line"].tolist()) == (11, [16])


@pytest.mark.parametrize(
    "name",
    [
        *(f"nordic/tests/data/{name}" for name in ("select.out", "03-0345-23L.S202101", "dos-file.sfile")),
        *(f"nordic/tests/data/sfile_{name}" for name in ("over_day", "over_day_zeros", "high_precision_picks")),
        "nordic/tests/data/sfile_highaccuracy",
        "nordic/tests/data/Sfile_extra_header",
        "nordic/tests/data/sfile_seconds_overflow",
        "gse2/tests/data/bulletin/gse_2.0_standard.txt",
        "gse2/tests/data/bulletin/gse_2.0_2_events.txt",
        "nlloc/tests/data/nlloc.hyp",
        "nlloc/tests/data/nlloc_v7.hyp",
        "seiscomp/tests/data/westaus_events_0.12",
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_real_files_agree_with_obspy(read, name):
    ours, theirs = read(OBSPY / name), obspy.read_events(OBSPY / name)
    assert onsets(ours.arrivals) == obspy_onsets(theirs)
    origins = [event.preferred_origin() or event.origins[0] for event in theirs]
    np.testing.assert_allclose(ours.events["latitude"], [origin.latitude for origin in origins])
    np.testing.assert_allclose(ours.events["longitude"], [origin.longitude for origin in origins])
    np.testing.assert_allclose(ours.events["depth_km"], [origin.depth / 1000 for origin in origins])


@pytest.mark.filterwarnings("ignore")
def test_nonlinloc_observations_as_obspy_writes_them(read, tmp_path):
    catalog = obspy.read_events(REPORTS / "zero_weight.xml")
    catalog[0].picks[0].time_errors.uncertainty = 0.25
    catalog.write(str(tmp_path / "one.obs"), format="NLLOC_OBS")
    text = (tmp_path / "one.obs").read_text()
    bulletin = read(write(tmp_path / "two.obs", text + "\n" + text.partition("\n")[2].replace(" 2013", " 2014")))
    assert len(bulletin.events) == 2 and bulletin.events["event_id"][0] == "zeroweight"
    assert onsets(bulletin.arrivals[:12]) == obspy_onsets(catalog)
    assert bulletin.arrivals["time_uncertainty_s"].max() == 0.25 and bulletin.events["latitude"].isna().all()


def test_a_css_database_is_read_however_it_is_given(read, shared, tmp_path):
    folder = shared / "bulletins/css_reno"
    whole = read(folder)
    assert len(whole.events) == 111 and len(whole.origins) == 112
    assert whole.arrivals["pick_id"].nunique() + len(whole.rejects) == 1736
    assert whole.rejects["file"].str.endswith("reno.arrival").all() and whole.rejects["line"][0] == 1
    packed = shutil.make_archive(tmp_path / "reno", "zip", folder)
    for given in (folder / "reno.*", folder / "reno.origin", packed):
        pd.testing.assert_frame_equal(read(given).arrivals, whole.arrivals)
    placed = whole.arrivals.dropna(subset=["latitude", "reported_distance_deg"])
    misfit_km = apart_km(placed, whole.events.iloc[placed["event"]]) - placed["reported_distance_deg"] * 111.195
    # The site table lacks the other stations, or has closed them.
    assert len(placed) == 809 and np.median(np.abs(misfit_km)) < 0.3
    with pytest.raises(InputError, match=r"also needs .*reno\.origin"):
        read(shutil.copy(folder / "reno.arrival", tmp_path))


def test_css_events_relocate_near_their_reported_origins(read, shared):
    folder = shared / "bulletins/css_reno"
    reported = read(folder).events.astype({"event_id": str}).set_index("event_id")
    with pytest.warns(UserWarning, match="associated with no origin"):
        # Many reported depths are 0, and the prior's depth would move an epicentre that rests on four stations.
        results = ttdist.locate(folder, settings={"locate.hold": "depth"})
    located = results.frame("events").query("status in ('free', 'fixed_depth')")
    shift_km = apart_km(located, reported.loc[located["event_id"].astype(str)])
    assert len(located) > 40 and np.median(shift_km) < 2 and shift_km.max() < 40


def test_a_borehole_sensor_has_its_own_elevation(tmp_path):
    text = (REPORTS / "borehole.stationxml").read_text()
    for variant in (text, text.replace("-2900", "100")):
        assert given_stations(write(tmp_path / "list", variant)).stations["elevation_m"].tolist() == [-2900]
    lowered = text.replace('"00" startDate="2000', '"00" startDate="2005').replace(
        "</Station>", '<Channel code="BHZ" locationCode="10"><Elevation>100</Elevation></Channel></Station>'
    )
    stations = given_stations(write(tmp_path / "list", lowered)).stations
    assert stations["elevation_m"].tolist() == [100, -2900] and stations["end"][0] == pd.Timestamp("2005")


def test_small_lists_of_other_programs(tmp_path):
    ehb = given_stations(REPORTS / "ehb_style.stn")
    assert ehb.rejects.empty and ehb.stations["elevation_m"].tolist() == [150, 160]
    assert ehb.stations["end"][0] == ehb.stations["start"][1] == pd.Timestamp("2008-01-04")
    generic = "3 Invented\nQA00  FDSN  XX        41.9300  -43.6700   150    50\n"
    for text, network in (("XX QA00 41.93 -43.67 100.0\n", "XX"), (generic, "")):
        row = given_stations(write(tmp_path / "list", text)).stations.iloc[0]
        assert row[["network", "station", "latitude", "elevation_m"]].tolist() == [network, "QA00", 41.93, 100]


def test_a_seiscomp_inventory_agrees_with_obspy():
    path = OBSPY / "seiscomp/tests/data/EB_response_sc3ml"
    theirs, ours = obspy.read_inventory(path)[0][0], given_stations(path).stations.iloc[0]
    assert (ours.station, ours.latitude, ours.elevation_m) == (theirs.code, theirs.latitude, theirs.elevation)


@pytest.mark.parametrize(
    "name", ["station_lists/iscehb.stn.xz", "station_lists/master_stn.dat.xz", "css_reno/reno.site"]
)
def test_real_lists_agree_with_the_registry(shared, tmp_path, name):
    path = shared / "bulletins" / name
    if path.suffix == ".xz":
        path = write(tmp_path / "start", b"\n".join(lzma.decompress(path.read_bytes()).split(b"\n")[:2000]))
    listed = given_stations(path)
    columns = ["station", "primary", "latitude", "longitude", "elevation_m"]
    registry = pd.read_csv(shared / "bulletins/isc_stations.txt", names=columns, on_bad_lines="skip")
    ours = listed.stations.astype({"station": str}).drop_duplicates("station").set_index("station")
    ours, theirs = ours.align(registry.drop_duplicates("station").set_index("station"), "inner", 0)
    assert len(ours) > 200 and len(listed.rejects) < 10
    assert np.median(apart_km(ours, theirs)) < 0.2 and (ours["elevation_m"] - theirs["elevation_m"]).abs().median() < 3
