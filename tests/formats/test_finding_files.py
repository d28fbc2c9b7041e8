"""Which files a folder or a pattern stands for, and which format each is taken for."""

import os
import random
import warnings
from pathlib import Path
from unittest import mock

import obspy
import pytest
from helpers import FAULTS, event, isf, read_file, write

import ttdist
from ttdist.formats.read.sources import find_sources

OBSPY_DATA = Path(obspy.__file__).parent / "io"


@pytest.fixture
def folder(tmp_path):
    for name in ("in/2010/a.isf", "elsewhere/b.isf"):
        (tmp_path / name).parent.mkdir(parents=True)
        write(tmp_path / name, "")
    return tmp_path / "in"


def names(pattern, folder):
    return [Path(source.name).relative_to(folder).as_posix() for source in find_sources([folder / pattern])]


@pytest.mark.parametrize("pattern", ["", "**", "**/*.isf", "2*/*.isf", "*"])
def test_links_are_followed_and_no_file_comes_twice(folder, pattern):
    (folder / "2011").symlink_to("../elsewhere")
    (folder / "2000").symlink_to("2010")
    (folder / "2010/copy.isf").symlink_to("a.isf")
    for loop in ("2010/here", "2011/here"):
        (folder / loop).symlink_to(".")
    assert names(pattern, folder) == ["2010/a.isf", "2011/b.isf"]


def test_a_link_to_a_folder_above_is_named_and_not_followed(folder):
    (folder / "up").symlink_to("..")
    (folder / "2010/up").symlink_to("..")
    with pytest.warns(UserWarning, match="in/up: not followed"):
        assert names("", folder) == ["2010/a.isf"]


@pytest.mark.parametrize("pattern", ["", "*/*.isf", "**/*.isf", "2011"])
@pytest.mark.parametrize("target", ["unmounted", "2011"])
def test_a_broken_link_is_an_error(folder, pattern, target):
    (folder / "2011").symlink_to(target)
    with pytest.raises(ttdist.InputError, match=f"2011: the link to {target} cannot be followed"):
        names(pattern, folder)


@pytest.mark.parametrize("pattern", ["", "*/*.isf", "**/*.isf"])
def test_an_unreadable_folder_is_an_error(folder, pattern):
    # Permissions do not stop root, so the refusal is simulated.
    def iterdir(path):
        if path.name == "2010":
            raise PermissionError(13, "Permission denied")
        return [path / name for name in os.listdir(path)]

    with mock.patch.object(Path, "iterdir", iterdir), pytest.raises(ttdist.InputError, match=r"2010: .*denied"):
        names(pattern, folder)


EVENT_LIST = (FAULTS / "cases/evlist.txt").read_text()
HALF_ACCEPTED = {
    "GrowClust as SCARDEC": EVENT_LIST,
    "ten columns as ZMAP": "2019\t3\t7\t11\t42\t18.25\t10.1\t40.5\t8.4\t1.9\n",
    "ZMAP with a rounded year": "79.6\t41.8\t2012.26\t4\t4\t4.4\t1\t14\t21\t42\n",
    "hypocentres as NDK": "PDEW 2006/04/09 20:50:46.0 -20.45  -70.24  34.6 5.5 5.8 SOMEWHERE\n" * 5,
    "picks as events": "station,time,lat,lon\nAAA,2011-03-04T08:13:36,10,40\n",
    "events without their depths": "time,lat,lon,depth\n2011-03-04T08:13:36,10,40,12\n",
    "FDSN text without its first event": "1|2012-04-11T08:38:37|2|93|26||||||8||\n" * 2,
    "a title as MCHEDR": "HYPOCENTRES\n1 2 3 4 5 6 7\n",
}


@pytest.mark.parametrize("case", HALF_ACCEPTED)
def test_what_obspy_half_accepts_is_refused(tmp_path, case):
    with pytest.raises(ttdist.InputError, match="not a bulletin"):
        read_file(write(tmp_path / "list", HALF_ACCEPTED[case]), tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        "bulletins/calaveras/event.dat.xz",
        "bulletins/calaveras/station.dat.xz",
        "bulletins/calaveras/dt.ct.xz",
        "bulletins/calaveras/Calaveras.arc.xz",
        "reference/calaveras_hypodd.reloc",
        "reference/ELCOR.dat",
    ],
)
def test_real_lists_of_numbers_are_refused(shared, tmp_path, name):
    with pytest.raises(ttdist.InputError, match="not a bulletin"):
        read_file(shared / name, tmp_path)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("scardec/tests/data/test.scardec", "SCARDEC"),
        ("zmap/tests/data/zmap_events.txt", "ZMAP"),
        ("ndk/tests/data/multiple_events.ndk", "NDK"),
        ("cmtsolution/tests/data/MULTIPLE_EVENTS", "CMTSOLUTION"),
        ("nied/tests/data/FNETMTCATALOG", "FNETMT"),
        ("hypodd/tests/data/example.pha", "HYPODDPHA"),
    ],
)
def test_the_formats_themselves_are_read_and_named(tmp_path, name, kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = obspy.read_events(OBSPY_DATA / name)
    ours = read_file(OBSPY_DATA / name, tmp_path)
    assert (len(ours.events), len(ours.rejects)) == (len(theirs), 0)
    assert ours.remarks[0].endswith(f"read by ObsPy as {kind}")


def test_events_that_obspy_passes_over_are_counted(tmp_path):
    found = read_file(OBSPY_DATA / "ndk/tests/data/faulty_multiple_events.ndk", tmp_path)
    assert f"only {len(found.events)} of the file's" in found.rejects["reason"][0]


@pytest.mark.parametrize(
    "start",
    ["", "event_id,station,time,", "event_id,station,time\n", "HY20120101", "NLLOC ", "PAR1", isf(event())[:-6]],
    ids=range(7),
)
@pytest.mark.parametrize("lowest", [0, 14, 128])
def test_no_message_holds_binary_bytes(tmp_path, start, lowest):
    junk = bytes(random.Random(lowest).choices([10, 44, *range(lowest, 256)], k=3000))
    try:
        found = read_file(write(tmp_path / "junk", start.encode() + junk), tmp_path)
        message = " ".join([*found.remarks, *found.rejects["reason"]])
    except ttdist.InputError as error:
        message = str(error)
    assert message.isprintable()
    assert "\\x" not in message
