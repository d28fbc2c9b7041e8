"""Small bulletins written line by line, and other things that tests share."""

import contextlib
import io
import logging
import os
import signal
import socket
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from ttdist.cli.main import main
from ttdist.core.files import Location
from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.geodesy import distance_azimuth, unit_vectors
from ttdist.formats.read.pieces import read_pieces, survey
from ttdist.formats.read.sources import find_sources

FAULTS = Path(__file__).parent / "fixtures/faults"
NO_ANOMALIES = {"station_terms": 0, "path_anomaly_s": 0, "curve_anomaly_s": 0}


def columns(width, *fields):
    """A line with each (first column, text) in place."""
    line = [" "] * width
    for first, text in fields:
        line[first - 1 : first - 1 + len(text)] = text
    return "".join(line)


def origin(time="2010/01/01 00:18:33.27", lat="-6.5499", lon="129.5860", depth="165.0", author="ISC", id="1", more=()):
    fields = (1, time), (37, lat.rjust(8)), (46, lon.rjust(9)), (72, depth.rjust(5)), (119, author), (129, id)
    return columns(136, *fields, *more)


def pick(station="AAA", time="00:19:40.119", phase="P", distance="", amplitude="", period="", more=()):
    fields = (1, station), (7, distance.rjust(6)), (20, phase), (29, time), (74, "___"), (115, "1".rjust(8))
    return columns(122, *fields, (84, amplitude.rjust(9)), (94, period.rjust(5)), *more)


def event(id="1", origins=None, picks=None, magnitudes=()):
    lines = [
        f"Event {id:>8} Somewhere",
        "   Date       Time        Err   RMS Latitude Longitude",
        *(origins or [origin()]),
        "",
    ]
    lines += ["Magnitude  Err Nsta Author      OrigID", *magnitudes, ""] if magnitudes else []
    picks = [pick()] if picks is None else picks
    return lines + (["Sta     Dist  EvAz Phase        Time      TRes", *picks, ""] if picks else [])


def isf(*events, title="ISC Bulletin"):
    return "\n".join(
        ["DATA_TYPE BULLETIN IMS1.0:short", title, *(line for lines in events for line in lines), "STOP", ""]
    )


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read_file(path, scratch, piece_bytes=2**30):
    """Read a file as ingest does, without a store."""
    pieces = survey(find_sources([path]), piece_bytes, Location.of(scratch / "unpacked"))
    return read_pieces(pieces)


def apart_km(one, other):
    return (
        distance_azimuth(*(unit_vectors(table["latitude"], table["longitude"]) for table in (one, other)))[0]
        * KM_PER_DEG
    )


def heed_ctrl_c():
    """For `preexec_fn`: tests started in a shell's background would pass on that it is ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def command(*arguments):
    # -P: the installed package, not a checkout in the working directory, whose kernels would compile again.
    return [sys.executable, "-P", "-m", "ttdist", *map(str, arguments)]


def cli(*arguments, timeout=600, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=timeout, **options)


@contextlib.contextmanager
def without_a_new_cluster():
    """Jobs of any size run in threads, unless they ask for a cluster."""
    with mock.patch("ttdist.execution.clusters.SMALL_READINGS", float("inf")):
        yield


@contextlib.contextmanager
def without_early_processes():
    """Commands start some processes early, to save time. In pytest's process those would outlive the test."""
    with (
        mock.patch("ttdist.cli.options.expect_workers"),
        mock.patch("ttdist.cli.processing.locator_compiled_beside", lambda *_: contextlib.nullcontext()),
    ):
        yield


def cli_in_process(*arguments, cwd="."):
    """As `cli`, without the seconds that a new process spends on imports. What `main` sets up is undone."""
    words = ["ttdist", *map(str, arguments)]
    with (
        without_early_processes(),
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)) as stdout,
        contextlib.redirect_stderr(io.StringIO()) as stderr,
        warnings.catch_warnings(),
        mock.patch.dict(os.environ),
        mock.patch.multiple(sys, argv=words, unraisablehook=sys.unraisablehook, excepthook=sys.excepthook),
        mock.patch.object(logging.getLogger("asyncio"), "disabled", False),
        mock.patch.object(logging.getLogger("tornado.application"), "disabled", False),
        pytest.raises(SystemExit) as ended,
    ):
        on_terminate = signal.getsignal(signal.SIGTERM)
        try:
            main()
        finally:
            signal.signal(signal.SIGTERM, on_terminate)
    return subprocess.CompletedProcess(words, ended.value.code, stdout.buffer.getvalue().decode(), stderr.getvalue())


def assert_same_tables(one, other):
    """Bit for bit."""
    assert one.tables == other.tables
    for table in one.tables:
        first, second = one.frame(table), other.frame(table)
        for name in first:
            np.testing.assert_array_equal(np.asarray(first[name]), np.asarray(second[name]), f"{table}.{name}")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
