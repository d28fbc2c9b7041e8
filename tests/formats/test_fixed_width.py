"""ISF, MNF, EHB files and the ISC's arrivals, as they are after mail, editors and broken downloads."""

import lzma
import re
import zipfile

import numpy as np
import pytest
from helpers import FAULTS, columns, event, isf, origin, pick, read_file, write

import ttdist
from ttdist.formats.read import isf as isf_reader

MNF_PICK = [(1, "P"), (5, "AAA"), (24, "P"), (33, "2010  1  1  0 19 40.119 -3"), (99, "BHZ"), (114, "00123456")]
MNF = "\n".join(
    [
        "F   MNF v1.3.3",
        "E   Somewhere",
        columns(52, (1, "H"), (5, "2010 01 01 00 18 33.27"), (36, "-6.5499"), (45, "129.5860")),
        columns(121, *MNF_PICK),
        columns(121, *MNF_PICK, (3, "x"), (5, "BBB")),
        columns(121, *MNF_PICK, (3, "d"), (5, "CCC")),
        "STOP\n",
    ]
)
SAMPLES = {
    "isf": (FAULTS / "forms/isf_tabs.clean.isf").read_text(),
    "mnf": MNF,
    "res": (FAULTS / "services/ehb_isc.res").read_text(),
    "hdf": (FAULTS / "services/ehb_isc.hdf").read_text(),
    "isc": (FAULTS / "reports/isc_csv_no_stop.csv").read_text() + "STOP\n",
}


@pytest.fixture
def read(tmp_path):
    def reading(content, piece_bytes=2**30):
        path = FAULTS / content if isinstance(content, str) and "\n" not in content else None
        return read_file(path or write(tmp_path / "input", content), tmp_path, piece_bytes)

    return reading


def content(bulletin):
    tables = bulletin.events, bulletin.origins, bulletin.magnitudes, bulletin.arrivals, bulletin.rejects
    return [table.drop(columns=["file", "line", "source"], errors="ignore").to_csv() for table in tables]


def with_tabs(text, width):
    def packed(line):
        return "".join(re.sub("  +$", "\t", line[at : at + width]) for at in range(0, len(line), width))

    return "\n".join(map(packed, text.split("\n")))


CHANGES = {
    "indent": lambda text: re.sub("(?m)^(?=.)", "    ", text),
    "tab indent": lambda text: re.sub("(?m)^(?=.)", "\t", text),
    "tabs": lambda text: with_tabs(text, 8),
    "no-break spaces": lambda text: text.replace("  ", "\xa0 "),
    "no-break spaces of a code page": lambda text: text.replace("  ", "\xa0\xa0").encode("cp1252"),
    "lower case": lambda text: re.sub(r"\b(QA\d\d|BBB+|CCC)\b", lambda code: code[0].lower(), text),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", SAMPLES)
def test_spacing_and_case_change_nothing(read, kind, change):
    clean = read(SAMPLES[kind])
    assert len(clean.events)
    assert content(read(CHANGES[change](SAMPLES[kind]))) == content(clean)


@pytest.mark.parametrize("kind", ["isf", "mnf"])
def test_tab_stops_are_found_and_lost_columns_are_refused(read, kind):
    assert content(read(with_tabs(SAMPLES[kind], 4))) == content(read(SAMPLES[kind]))
    with pytest.raises(ttdist.InputError, match=r"line \d+: tabs have replaced"):
        read(re.sub("  +", "\t", SAMPLES[kind]))


@pytest.mark.parametrize(
    "name", ["isf_tabs.isf", "isf_nbsp.isf", "isf_cp1251.isf", "isf_cp1252.isf", "isf_title_before_agency.isf"]
)
def test_a_form_gives_what_its_clean_twin_gives(read, name):
    assert content(read(f"forms/{name}")) == content(read(f"forms/{name.replace('.', '.clean.')}"))


def test_companions_in_an_archive_or_folder_are_skipped_with_a_remark(read, tmp_path):
    bulletin = read("forms/picks_zipreadme.csv")
    assert content(bulletin) == content(read("forms/picks_zipreadme.clean.csv"))
    assert any("README.txt: skipped" in remark for remark in bulletin.remarks)
    (folder := tmp_path / "folder").mkdir()
    for name, text in {"a.isf": SAMPLES["isf"], "map.png": "\0", "notes.txt": "From the field, with thanks"}.items():
        write(folder / name, text)
    bulletin = read_file(folder, tmp_path)
    assert (content(bulletin), len(bulletin.remarks)) == (content(read(SAMPLES["isf"])), 2)
    with zipfile.ZipFile(tmp_path / "empty.zip", "w") as archive:
        archive.writestr("README", "Nothing yet")
    with pytest.raises(ttdist.InputError, match="holds no data, only README"):
        read_file(tmp_path / "empty.zip", tmp_path)


@pytest.mark.parametrize("name", ["isf_no_stop.isf", "isc_csv_no_stop.csv"])
def test_without_stop_the_last_event_stays(read, name):
    bulletin = read(f"reports/{name}")
    assert (len(bulletin.arrivals), len(bulletin.rejects)) == (12, 0)
    assert any("may be cut" in remark for remark in bulletin.remarks)


@pytest.mark.parametrize("kind", ["isf", "mnf", "res", "isc"])
def test_a_broken_line_is_never_stored(read, kind):
    text = SAMPLES[kind].removesuffix("STOP\n").rstrip()
    whole = read(text).arrivals
    assert len(whole) == len(read(SAMPLES[kind]).arrivals)
    for lost in (1, 2, 9, 33, 70):
        cut = read(text[:-lost])
        assert cut.arrivals.to_csv() == whole[:-1].to_csv()
        assert cut.rejects["reason"].str.contains("cut short").sum() == 1


def test_real_arrivals_without_stop(read, shared):
    bulletin = read(lzma.decompress((shared / "bulletins/isc_arrivals_intraplate.csv.xz").read_bytes()))
    assert (len(bulletin.events), bulletin.events["source"].str.startswith("table").all()) == (357, True)


@pytest.mark.parametrize("at", [0, 3, 12, 20, 26])
def test_one_more_column_of_arrivals(read, at):
    rows = [row.split(",") for row in SAMPLES["isc"].splitlines()[:-1]]
    text = "".join(",".join([*row[:at], "7" if n else "NOTE", *row[at:]]) + "\n" for n, row in enumerate(rows))
    bulletin = read(text + "STOP\n")
    assert content(bulletin) == content(read(SAMPLES["isc"]))
    assert "ignored: NOTE" in bulletin.remarks[-1]
    assert set(bulletin.arrivals["channel"]) == {"BHZ"}
    assert bulletin.arrivals["back_azimuth_deg"].isna().all()


def test_what_an_isf_reading_keeps(read):
    fields = [(48, "129.3"), (60, " 11.10"), (78, " 23.5"), (115, "00130932126"), (157, "BHZ")]
    details = ["Net      Chan F Low_F HighF AuthPhas", columns(126, (49, " 0.250 0.500"), (116, "00130932126"))]
    row = read(isf(event(picks=[pick(), columns(199, (1, pick()), *fields), "", *details]))).arrivals
    names = ["back_azimuth_deg", "slowness_s_per_deg", "snr", "time_uncertainty_s", "reported_weight"]
    np.testing.assert_allclose(row[names].iloc[1], [129.3, 11.1, 23.5, 0.25, 0.5], rtol=1e-6)
    assert row[names].iloc[0].isna().all()
    assert row[["pick_id", "channel"]].values.tolist() == [["1", ""], ["00130932126", "BHZ"]]


def test_what_an_mnf_reading_keeps(read):
    rows = read(MNF).arrivals[["pick_id", "channel", "excluded", "amplitude_excluded"]].values.tolist()
    assert rows == [["00123456", "BHZ", *flags] for flags in ((False, False), (True, False), (True, True))]


def test_a_wide_snr_and_a_bad_field_cost_no_pick(read):
    arrivals = read("reports/isf_large_snr.isf").arrivals
    assert (len(arrivals), arrivals["snr"][0], arrivals["amplitude_nm"][0]) == (12, 1500, 25)
    bulletin = read(isf(event(picks=[pick(period="1.x"), pick(time="25:00:00.0")])))
    assert len(bulletin.arrivals) == 1
    assert ["'1.x'" in bulletin.rejects["reason"][0], "'25:00:00.0'" in bulletin.rejects["reason"][1]] == [True, True]


def test_a_residual_of_another_origin_is_not_kept(read):
    assert read("reports/residual_of_other_origin.isf").arrivals["reported_residual_s"].isna().all()
    origins, picks = [origin(id="1"), origin(id="2"), " (#PRIME)"], [pick(more=[(42, "  7.7")])]
    for more, kept in (([], True), ([" (#CENTROID)"], False)):
        arrivals = read(isf(event(origins=origins + more, picks=picks))).arrivals
        assert arrivals["reported_residual_s"].notna().tolist() == [kept]


def test_isf_without_event_lines(read, shared):
    bulletin = read("services/isc_without_headers.isf")
    assert (bulletin.events["event_id"].tolist(), len(bulletin.arrivals)) == (["20220304.0506.07.80"], 1)
    text = (shared / "bulletins/tunisia.isf").read_bytes()
    whole, bare = read(text), re.sub(rb"(?m)^(Event |   Date |Sta  |Magnitude ).*\n", b"", text)
    for piece_bytes in (2**30, 200_000):
        again = read(bare, piece_bytes)
        assert again.events["time"].tolist() == whole.events["time"].tolist()
        assert content(again)[3] == content(whole)[3]


def test_other_layouts_are_not_read_as_bulletins(read):
    with pytest.raises(ttdist.InputError, match=r"line 1: .*ARRIVAL:ASSOCIATED.*has no origins"):
        read("reports/isf_arrival_associated.isf")
    assert not isf_reader.recognise((FAULTS / "reports/gse2_no_version.txt").read_bytes())


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t"),
        lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
        lambda text: text.replace("\n", ",,\r\n").encode("utf-16"),
        lambda text: re.sub(r"2013-02-(\d\d)", r"\1/02/2013", text),
    ],
    ids=["semicolons", "tabs", "quotes", "empty columns", "day first"],
)
def test_arrivals_as_a_spreadsheet_saves_them(read, change):
    assert content(read(change(SAMPLES["isc"]))) == content(read(SAMPLES["isc"]))
