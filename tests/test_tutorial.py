"""The tutorial's commands print what it shows. A stand-in for the ISC's service serves a real bulletin."""

import contextlib
import doctest
import re
import shlex
from pathlib import Path

import pandas as pd
from helpers import cli_in_process
from obspy import read_events
from stand_in import serving

TUTORIAL = Path(__file__).parents[1] / "docs/tutorial.md"
COMMAND = re.compile(r"(?m)^\$ ttdist (.*)\n((?:(?!\$ |```).*\n)*)")


def first_day_as_isf2(bulletins):
    """The shared files are ISF 1, so each phase line is given its station's position, as the ISC's ISF 2 has it."""
    rows = (line.split(",") for line in (bulletins / "isc_stations.txt").read_text().splitlines())
    places = {row[0].strip(): row[2:] for row in rows if len(row) == 5}
    lines = ["DATA_TYPE BULLETIN ISF2.1:short", "Reviewed ISC Bulletin"]
    for name in ("isc_2010_1.isf", "isc_2010_2.isf"):
        text = (bulletins / name).read_text()
        for line in text[text.index("Event ") : text.index("\nSTOP")].splitlines():
            if re.match(r".{73}[T_][A_][S_] ", line) and (place := places.get(line[:5].strip())):
                line = "{:166}{:8.4f} {:9.4f} {:7.1f}".format(line, *map(float, place))
            lines.append(line)
    return "\n".join([*lines, "STOP", ""])


@contextlib.contextmanager
def isc_service(bulletins):
    with serving() as server:
        server.script += [(200, first_day_as_isf2(bulletins)), *[(200, "No events were found.")] * 40]
        yield server.url


def test_the_tutorial_gives_what_it_shows(shared, tmp_path, monkeypatch):
    text = TUTORIAL.read_text()
    monkeypatch.chdir(tmp_path)
    with isc_service(shared / "bulletins") as address:
        monkeypatch.setenv("TTDIST_ISC_URL", address)
        for line, shown in COMMAND.findall(text):
            done = cli_in_process(*shlex.split(line), *["--pause-s", 0] * line.startswith("fetch"))
            assert (done.returncode, done.stdout) == (0, shown), done.stderr
    example = doctest.DocTestParser().get_doctest(re.search(r"```pycon\n(.*?)```", text, re.S)[1], {}, "", None, 0)
    assert tuple(doctest.DocTestRunner().run(example)) == (0, 3)
    assert len(pd.read_csv("events.csv")) == len(read_events("events.xml")) == 31
    assert Path("event.png").stat().st_size > 50_000 and "What not to trust" in Path("report.html").read_text()
