"""Formats against their own definitions: confidence levels, switches, labels, types and units."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from helpers import FAULTS, columns, event, isf, pick, read_file, write
from lxml import etree
from obspy.io.quakeml.core import _validate

import ttdist
from ttdist.api.inputs import given_bulletins, given_stations
from ttdist.core.errors import InputError
from ttdist.formats.read.ehb import HDF
from ttdist.formats.write import catalogue
from ttdist.formats.write.ehb import events_as_hdf
from ttdist.ingestion.summary import reject_remarks

REPORTS = FAULTS / "reports"
SIDES = FAULTS / "sides"
STYLESHEET = Path(obspy.__file__).parent / "io/seiscomp/data/sc3ml_0.12__quakeml_1.2.xsl"


def changed(path, *changes):
    """A file's text after replacing the first of each old text."""
    text = path.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    return text


@pytest.fixture
def read(tmp_path):
    return lambda text: read_file(write(tmp_path / "given", text), tmp_path)


def from_catalog(path):
    return given_bulletins(obspy.read_events(path))[1][0]


def exported(bulletin, writer, path, **event_columns):
    part = catalogue.Part(bulletin.events.assign(**event_columns), bulletin.magnitudes, bulletin.arrivals)
    return write(path, b"".join(writer([part])))


def test_each_export_gives_its_errors_at_its_own_level(read, tmp_path):
    bulletin = read(isf(event()))
    errors = {"depth_error_km": 10.0, "time_error_s": 0.5, "major_km": 8.0, "minor_km": 6.0, "major_azimuth_deg": 30.0}
    in_isf, in_quakeml = (
        obspy.read_events(exported(bulletin, writer, tmp_path / "out", **errors))[0].origins[0]
        for writer in (catalogue.as_isf, catalogue.as_quakeml)
    )
    assert (in_isf.depth_errors.uncertainty, in_isf.depth_errors.confidence_level) == (pytest.approx(16_400), 90)
    assert (in_quakeml.depth_errors.uncertainty, in_quakeml.depth_errors.confidence_level) == (10_000, 68.27)
    assert (in_quakeml.time_errors.uncertainty, in_quakeml.time_errors.confidence_level) == (0.5, 68.27)
    for origin in (in_isf, in_quakeml):
        ellipse = origin.origin_uncertainty
        assert (ellipse.max_horizontal_uncertainty, ellipse.confidence_level) == (8000, 90)

    others = "reported_depth_km teleseismic_count depth_phase_count rms_s nearest_deg teleseismic_gap_deg used_count"
    blanks = dict.fromkeys([*others.split(), "teleseismic_secondary_gap_deg", "magnitude"], 0.0)
    line = events_as_hdf(bulletin.events.assign(**errors, **blanks, magnitude_type="", solution_type="DEQ"))
    fields = {name: float(line[HDF[name][0] - 1 : HDF[name][1]]) for name in ("sedep", "ser", "flen1", "flen2")}
    assert fields == {"sedep": 10, "ser": 4.66, "flen1": 80, "flen2": 60}


@pytest.mark.parametrize(
    ("stated", "expected_s"),
    [
        ("<uncertainty>0.2</uncertainty>", 0.2),
        ("<uncertainty>0.392</uncertainty><confidenceLevel>95</confidenceLevel>", 0.2),
        (
            "<lowerUncertainty>0.1</lowerUncertainty><upperUncertainty>0.229</upperUncertainty>"
            "<confidenceLevel>90</confidenceLevel>",
            0.1,
        ),
    ],
)
def test_a_picks_uncertainty_is_stored_as_one_standard_error(read, stated, expected_s):
    text = changed(REPORTS / "amplitude_no_unit.xml", ("24.84Z</value>", f"24.84Z</value>{stated}"))
    assert read(text).arrivals["time_uncertainty_s"][0] == pytest.approx(expected_s, abs=1e-3)


def through_stylesheet(text, prefix):
    converted = etree.XSLT(etree.parse(STYLESHEET))(etree.fromstring(text.encode()), ID_PREFIX=f"'{prefix}'")
    return str(converted)


@pytest.mark.parametrize("prefix", ["smi:org.gfz-potsdam.de/geofon/", "smi:example.org/net/"])
def test_seiscomps_switches_and_units_survive_its_stylesheet(read, tmp_path, prefix):
    text = changed(
        REPORTS / "seiscomp_mb_in_nm.xml",
        ("<timeUsed>true", "<timeUsed>false"),
        ("<timeUsed>true</timeUsed>", "<timeUsed>false</timeUsed><backazimuthUsed>true</backazimuthUsed>"),
        ("<type>mb</type><amplitude>", "<type>mB</type><amplitude>"),
        ("<unit>nm<", "<unit>nm/s<"),
    )
    native = write(tmp_path / "native.xml", text)
    converted = write(tmp_path / "converted.xml", through_stylesheet(text, prefix))
    for bulletin in (read(text), from_catalog(native), read_file(converted, tmp_path), from_catalog(converted)):
        assert bulletin.arrivals["excluded"].tolist() == [True] * 2 + [False] * 10
        np.testing.assert_allclose(bulletin.arrivals["amplitude_nm"][:3], [np.nan, 25, 25])
        assert len(bulletin.rejects) == 1


def test_a_missing_weight_alone_switches_no_pick_off(read):
    seiscomp = (
        (REPORTS / "seiscomp_mb_in_nm.xml").read_text().replace("<timeUsed>true</timeUsed><weight>1</weight>", "")
    )
    weight = "<timeWeight>1</timeWeight>"
    plain = (REPORTS / "amplitude_no_unit.xml").read_text()
    for text in (through_stylesheet(seiscomp, "smi:org.gfz.de/geofon/"), plain.replace(weight, "")):
        assert read(text).arrivals["excluded"].tolist() == [False] * 12
    mixed = read(plain.replace(weight, "", 1))
    assert not mixed.arrivals["excluded"].any() and "those with none are used" in " ".join(mixed.remarks)


def test_of_all_magnitudes_those_of_the_preferred_origin_count(read):
    magnitudes = "".join(
        f'<magnitude publicID="smi:example.org/mag/{origin}"><mag><value>{size}</value></mag><type>mb</type>'
        f"<originID>smi:example.org/o/{origin}</originID></magnitude>"
        for origin, size in (("early", 4.1), ("nounit", 5.2), ("late", 4.3))
    )
    bulletin = read(changed(REPORTS / "amplitude_no_unit.xml", ("</event>", f"{magnitudes}</event>")))
    assert len(bulletin.magnitudes) == 3 and bulletin.events["mb"].tolist() == [5.2]


@pytest.fixture
def database(tmp_path):
    return shutil.copytree(SIDES / "css_descriptor", tmp_path / "css")


@pytest.mark.parametrize(
    ("etype", "expected"),
    [("qb y", "km"), ("qb", "km"), ("eq auto", "ke"), ("me", "kh"), ("EX y", "kh"), ("-  y", ""), ("l  y", "")],
)
def test_a_css_event_keeps_its_type_beside_a_review_flag(database, tmp_path, etype, expected):
    write(database / "db.origin", changed(database / "db.origin", ("eq     ", etype.ljust(7))))
    assert read_file(database, tmp_path).events["event_type"].tolist() == [expected, "ke"]


@pytest.mark.parametrize("given", ["folder", "pattern", "zip"])
def test_a_css_databases_other_files_are_named_and_not_read(database, tmp_path, given):
    extras = {
        "db.amplitude": "       1        1 A5/2   12.50  0.90\n",
        "db.lastid": "arid 10\n",
        "db.zz.gz": gzip.compress(b"1 2 3\n"),
        "dbmaster": "css3.0\n./{dbmaster}\n",
        "dbmaster.sitechan": "QA00   BHZ       2000001        1\n",
    }
    for name, content in extras.items():
        write(database / name, content)
    paths = {"folder": database, "pattern": database / "db*"}
    bulletin = read_file(paths.get(given) or shutil.make_archive(tmp_path / "packed", "zip", database), tmp_path)
    clean = read_file(SIDES / "css.clean", tmp_path)
    assert bulletin.arrivals.to_csv() == clean.arrivals.to_csv() and bulletin.rejects.empty
    assert bulletin.events.drop(columns="file").to_csv() == clean.events.drop(columns="file").to_csv()
    said = "\n".join(bulletin.remarks)
    assert "not read: db, db.amplitude, db.lastid, db.zz.gz" in said
    assert "dbmaster: skipped" in said and "dbmaster.sitechan: skipped" in said


def test_a_descriptor_names_its_database_and_a_bulletin_may_share_the_name(database, tmp_path):
    write(database / "db.isf", isf(event("7")))
    assert read_file(database / "db", tmp_path).events["event_id"].tolist() == ["1001", "1002"]
    assert sorted(read_file(database, tmp_path).events["event_id"]) == ["1001", "1002", "7"]
    write(database / "db.zmap", "40.0\t10.0\t2011\t3\t14\t4.5\t12.0\t8\t8\t3.5\n")
    assert len(read_file(database, tmp_path).events) == 4


def test_nonlinlocs_switches(tmp_path):
    bulletin = read_file(SIDES / "switches.obs", tmp_path)
    arrivals = bulletin.arrivals
    assert arrivals["station"][arrivals["excluded"]].tolist() == ["BBB", "CCC", "DDD", "EEE"]
    assert arrivals["station"][~arrivals["excluded"]].tolist() == ["AAA", "FFF", "STATIONXY"]
    assert "".join(arrivals["reported_phase"]) == "PPPSPPP"
    assert np.flatnonzero(arrivals["time_uncertainty_s"].isna()).tolist() == [5] and "QUAL" in bulletin.remarks[0]
    assert bulletin.rejects[["line", "reason"]].values.tolist() == [[10, "the line stands after !END_FILE"]]


def observation(label, error="GAU 0.1"):
    return f"{label} ? Z ? P ? 20200101 0000 10.0 {error} -1 -1 -1\n"


def test_a_skipped_line_ends_no_event_and_qual_alone_is_recognised(read):
    skipped = "!SKIP_NEXT_LINE\n!END_FILE\n!SKIP_NEXT_LINE\n\n"
    bulletin = read(observation("A", "QUAL 0") + skipped + observation("B", "QUAL 1"))
    assert len(bulletin.events) == 1 and bulletin.arrivals["excluded"].tolist() == [False, False]


LABELS = {
    "AK_RC01_--": ["AK", "RC01", "Z"], "AK_RC02_": ["AK", "RC02", "Z"], "ak_rc03": ["AK", "RC03", "Z"],
    "AK_RC04__BHN": ["AK", "RC04", "BHN"], "GE.APE.00.HHZ": ["GE", "APE", "HHZ"], "1E_1234_00": ["1E", "1234", "Z"],
    "_RC05_--": ["", "RC05", "Z"], "ST_01": ["", "ST_01", "Z"], "OBS_A1": ["", "OBS_A1", "Z"],
}  # fmt: skip


def test_a_label_gives_the_same_codes_in_picks_and_in_station_lists(read, tmp_path):
    arrivals = read("".join(map(observation, LABELS))).arrivals
    assert arrivals[["network", "station", "channel"]].values.tolist() == list(LABELS.values())
    listed = write(tmp_path / "list", "".join(f"GTSRCE {label} LATLON 61.1 -149.7 0 0.39\n" for label in LABELS))
    stations = given_stations(listed).stations
    assert stations[["network", "station"]].values.tolist() == [codes[:2] for codes in LABELS.values()]


def test_a_table_of_stations_may_name_them_by_whole_labels(tmp_path):
    table = write(tmp_path / "list.csv", "station,latitude,longitude\nAK_RC01_--,61.1,-149.7\nST_A1,61.2,-149.7\n")
    assert given_stations(table).stations[["network", "station"]].values.tolist() == [["AK", "RC01"], ["", "ST_A1"]]


def test_a_stations_own_name_with_underscores_stays_whole(tmp_path):
    table = write(tmp_path / "list.csv", "station,latitude,longitude\nW1_OBS_1,1,2\nW1_OBS_2,3,4\nA_01_1,5,6\n")
    assert given_stations(table).stations["station"].tolist() == ["W1_OBS_1", "W1_OBS_2", "A_01_1"]


def test_picks_find_a_station_that_a_table_lists_under_their_short_label(tmp_path):
    picks = write(tmp_path / "picks.obs", observation("ST_A1"))
    table = write(tmp_path / "list.csv", "station,latitude,longitude\nST_A1,61.2,-149.7\n")
    assert ttdist.ingest(picks, tmp_path / "s", table).counts["readings not usable: station unknown at that date"] == 0
    assert ttdist.locate(picks, table).frame("stations")["latitude"].tolist() == [61.2]


def test_a_label_that_obspy_took_for_a_station_is_taken_apart():
    catalog = obspy.read_events(REPORTS / "zero_weight.xml")
    catalog[0].picks[0].waveform_id = obspy.core.event.WaveformStreamID(station_code="AK_RC01_--")
    assert given_bulletins(catalog)[1][0].arrivals.loc[0, ["network", "station"]].tolist() == ["AK", "RC01"]


def test_nonlinlocs_station_statements(tmp_path):
    control = """CONTROL 1 54321
#GTSRCE\tstation\tform\tlatitude\tlongitude\tz\televation
GTSRCE A LATLON 61.5 -149.75 0.0 0.39
GTSRCE\tB\tLATLONDM 61 30.0 S 149 45.0 W 0.1 0.39
LOCSRCE C LATLONDS 0 30 36 N 10 15 0 E -1.2 0
GTSRCE D XYZ 10.0 20.0 0 0
GTSRCE E LATLONDM 61 30.0 W 149 45.0 N 0 0
GTSRCE F LATLON 61.5 -149.75
LOCGAU 0.2 0.0
"""
    listed = given_stations(write(tmp_path / "nlloc.in", control))
    np.testing.assert_allclose(
        listed.stations[["latitude", "longitude", "elevation_m"]],
        [[61.5, -149.75, 390], [-61.5, -149.75, 290], [0.51, 10.25, 1200]],
    )
    assert listed.rejects["line"].tolist() == [6, 7, 8] and "XYZ" in listed.rejects["reason"][0]
    with pytest.raises(InputError, match="XYZ"):
        given_stations(write(tmp_path / "grid.in", "GTSRCE D XYZ 10.0 20.0 0 0\n"))


def test_quakeml_is_valid_whatever_a_station_is_called(read, tmp_path):
    bulletin = read(isf(event(picks=[pick(name, amplitude="2.5") for name in "ABCD"])))
    codes = {
        "station": ["STATIONXY1", "STATIONXY2", "A/B <\u00d6>&\"'~1~ \u4e2d", "EIGHT_88"],
        "network": ["GE", "", "A LONG NETWORK", ""],
        "channel": ["BHZ", "", "", "VERTICAL_1"],
    }
    for name, values in codes.items():
        bulletin.arrivals[name] = pd.Categorical(values)
    with pytest.warns(UserWarning, match="5 codes.*shortened"):
        path = exported(bulletin, catalogue.as_quakeml, tmp_path / "out.xml", author="A" * 70)
    assert _validate(str(path))
    assert len({one.waveform_id.station_code for one in obspy.read_events(path)[0].picks}) == 4
    for again in (read_file(path, tmp_path), from_catalog(path)):
        assert again.arrivals[list(codes)].astype(str).to_dict("list") == codes


def assert_one_velocity_is_listed(bulletin, displacements):
    assert bulletin.arrivals["amplitude_nm"].count() == displacements
    assert len(bulletin.rejects) == 1 and "is a velocity" in bulletin.rejects["reason"][0]


@pytest.mark.parametrize(
    ("phase", "magnitude_type"), [("IVMs_BB", ""), ("IVmB_BB", ""), ("IVmBBB", ""), ("VMs_BB", ""), ("P", "mB_BB")]
)
def test_a_velocity_in_isf_is_listed_and_its_line_is_stored(read, phase, magnitude_type):
    velocity = pick(phase=phase, amplitude="900.0", period="9.00", more=[(104, magnitude_type)])
    bulletin = read(isf(event(picks=[velocity, pick("B", phase="IAmb", amplitude="25.0"), pick("C", phase=phase)])))
    assert_one_velocity_is_listed(bulletin, 1)
    assert bulletin.arrivals["time"].count() == 3 and "900" in bulletin.rejects["reason"][0]


def test_velocities_do_not_crowd_faults_out_of_the_summary(read):
    picks = [pick(f"V{at}", phase="IVMs_BB", amplitude="900.0") for at in range(8)]
    fault, velocities = reject_remarks(read(isf(event(picks=[*picks, pick(time="00:1x:40.119")]))).rejects)
    assert "unreadable" in fault and velocities.startswith("8 amplitudes are velocities")


def test_a_velocity_that_only_the_reporter_names(read, database, tmp_path):
    details = ["Net      Chan F Low_F HighF AuthPhas", columns(126, (1, "IR"), (29, "IVmB_BB"), (122, "1")), ""]
    assert_one_velocity_is_listed(read(isf(event(picks=[pick(amplitude="900.0")]) + details)), 0)

    header = "EVENTID,STA,ISCPHASE,REPPHASE,DATE,TIME,AMPLITUDE,AUTHOR,DATE,TIME,LAT,LON,DEPTH\n"
    row = "1,AAA,P,{},2013-01-10,06:06:24.84,25.0,ISC,2013-01-10,06:00:00.00,10,40,20\n"
    assert_one_velocity_is_listed(read(header + row.format("IVmB_BB") + row.format("IAmb") + "STOP\n"), 1)

    changes = ("BHZ      P      ", "BHZ      IVmB_BB"), ("      -1.0   -1.00 -999", "     900.0    9.00 -999")
    write(database / "db.arrival", changed(database / "db.arrival", *changes))
    assert_one_velocity_is_listed(read_file(database, tmp_path), 0)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("nordic_iamb.sfile", ("IAmb    ", "IVmB_BB ")),
        ("gse2_amplitude.txt", ("P       2013", "IVMs_BB 2013")),
        ("amplitude_no_unit.xml", ("<type>mb</type>", "<type>IVmB_BB</type><unit>m</unit>")),
        ("amplitude_no_unit.xml", ("<type>mb</type>", "<magnitudeHint>Ms_BB</magnitudeHint>")),
        ("seiscomp_mb_no_unit.xml", ("<type>mb</type><amplitude>", "<type>Ms(BB)</type><amplitude>")),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_velocity_in_the_other_formats(read, tmp_path, name, change):
    sound = read((REPORTS / name).read_text()).arrivals
    path = write(tmp_path / name, changed(REPORTS / name, change))
    for bulletin in (read_file(path, tmp_path), from_catalog(path)):
        assert_one_velocity_is_listed(bulletin, sound["amplitude_nm"].count() - 1)
        assert bulletin.arrivals["time"].count() == sound["time"].count()


def test_a_velocity_in_a_table_of_picks():
    picks = {"event_id": 1, "station": "A", "phase": ["IAmb", "IVmB_BB"], "amplitude_nm": 25.0}
    frame = pd.DataFrame(picks | {"time": ["2013-01-10 06:06:24", "2013-01-10 06:06:29"]})
    assert_one_velocity_is_listed(given_bulletins(frame)[1][0], 1)
