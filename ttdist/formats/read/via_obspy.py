"""Whatever else ObsPy reads, by way of QuakeML."""

import functools
import importlib.metadata
import importlib.util
import io
import re
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from ttdist.core.errors import InputError
from ttdist.core.text import decode, is_binary
from ttdist.formats.read import quakeml
from ttdist.formats.read.bulletin import Bulletin, Context
from ttdist.formats.read.obspy_layouts import EVENT_COUNTS, unread_csv_columns
from ttdist.formats.read.xml_safe import refuse_entities
from ttdist.tables.declaration import conform
from ttdist.tables.frames import as_ids, concat
from ttdist.tables.schema import STORE

_NOT_READ = (
    "not a bulletin in a format that ttdist reads (ISF, MNF, QuakeML, SeisComP XML, Nordic, GSE2, CSS3.0, NonLinLoc, "
    "ISC CSV, EHB, a table of picks)"
)
_PLUGINS = "obspy.plugin.event."


def recognise(head: bytes) -> bool:
    return b"\0" not in head and not is_binary(head)


def unknown(name: str, head: bytes) -> InputError:
    hint = ""
    if not recognise(head):
        hint = "; it is not text"
    elif re.search(rb"(?i)latitude|<FDSNStationXML|^\w+, *\w+, *-?\d+\.\d+,", head[:2000]):
        hint = "; a station list goes after --stations, and a table of picks needs event_id, station and time"
    elif re.match(rb"(?i)[-+.,;\d\s]+\n|[^\n]*\blat\b", head):
        hint = "; a list of events needs a header with event_id, origin_time, latitude and longitude"
    return InputError(f"{name}: {_NOT_READ}{hint}")


def as_quakeml(catalog: Any) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        catalog.write(buffer, format="QUAKEML")
    return buffer.getvalue()


@functools.cache
def _detectors() -> dict[str, importlib.metadata.EntryPoint]:
    points = (point for package in importlib.metadata.distributions() for point in package.entry_points)
    return {
        point.group.removeprefix(_PLUGINS): point
        for point in points
        if point.group.startswith(_PLUGINS) and point.name == "isFormat"
    }


def _format_of(path: Path, text: str) -> str | None:
    """The first format whose layout the text has, and which ObsPy's own detector accepts."""
    for name, detector in _detectors().items():
        if name in EVENT_COUNTS and not EVENT_COUNTS[name](text):
            continue
        try:
            if detector.load()(str(path)):
                return name
        except Exception:
            # Detectors fail in many ways on what is not theirs.
            continue
    return None


def knows(head: bytes) -> bool:
    """Whether ObsPy knows the format of a file that begins so."""
    if not recognise(head) or importlib.util.find_spec("obspy") is None:
        return False
    whole_lines = head[: head.rfind(b"\n") + 1] or head
    with tempfile.TemporaryDirectory(prefix="ttdist-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = Path(folder, "events")
        path.write_bytes(whole_lines)
        return _format_of(path, decode(whole_lines)) is not None


def _catalog(data: bytes, text: str, file: str) -> tuple[str, int, bytes]:
    """The format's name, the number of events that ObsPy read, and those as QuakeML."""
    from obspy import read_events

    with tempfile.TemporaryDirectory(prefix="ttdist-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = Path(folder, "events")
        path.write_bytes(data)
        if (kind := _format_of(path, text)) is None:
            raise unknown(file, data)
        try:
            catalog = read_events(str(path), kind, check_compression=False)
            for pick in (pick for event in catalog if kind == "MCHEDR" for pick in event.picks):
                pick.backazimuth = None  # ObsPy derives it from the azimuth; it was not observed.
            return kind, len(catalog), as_quakeml(catalog)
        except Exception as error:
            # ObsPy's messages quote the file's bytes.
            cause = re.sub(r"(?:\\x[0-9a-f]{2}|[^ -~])+", " ", str(error).replace(str(path), file))
            raise InputError(f"{file}: ObsPy could not read it as {kind}: {cause[:200]}") from None


def read(data: bytes, context: Context) -> Bulletin:
    if data.lstrip()[:14].lower() in (b"<!doctype html", b"<html>"):
        raise unknown(context.file, data)
    refuse_entities(data, context.file)
    if importlib.util.find_spec("obspy") is None:
        raise InputError(f"{unknown(context.file, data)}; for MCHEDR, NDK and other formats, install ObsPy")
    text = decode(data)
    kind, count, xml = _catalog(data, text, context.file)
    bulletin = quakeml.read(xml.replace(b"\n", b" "), replace(context, head=xml[: 2**16]))
    # ObsPy makes up other ids at each reading, so that a repeat would pass for a revision.
    bulletin.arrivals["pick_id"] = as_ids([""] * len(bulletin.arrivals))
    rejects = bulletin.rejects
    if kind in EVENT_COUNTS and count < (written := EVENT_COUNTS[kind](text)):
        reason = f"ObsPy could read only {count:,} of the file's {written:,} events"
        rejects = concat([conform(STORE["rejects"], {"file": context.file, "line": [1], "reason": reason}), rejects])
    remarks = [f"{context.file}: read by ObsPy as {kind}", *bulletin.remarks]
    if kind == "CSV" and (unread := unread_csv_columns(text)):
        remarks.append(f"{context.file}: columns read: ObsPy's; ignored: {', '.join(unread)}")
    return replace(bulletin, rejects=rejects, remarks=tuple(remarks))
