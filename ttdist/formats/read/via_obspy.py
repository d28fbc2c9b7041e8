"""Whatever else ObsPy reads, by way of QuakeML."""

import io
import re
import warnings
from dataclasses import replace
from typing import Any

from ttdist.core.errors import InputError
from ttdist.formats.read import quakeml
from ttdist.formats.read.bulletin import Bulletin, Context
from ttdist.formats.read.xml_safe import refuse_entities
from ttdist.tables.frames import as_ids

_NOT_READ = (
    "not a bulletin in a format that ttdist reads (ISF, MNF, QuakeML, SeisComP XML, Nordic, GSE2, CSS3.0, NonLinLoc, "
    "ISC CSV, EHB, a table of picks)"
)


def recognise(head: bytes) -> bool:
    return b"\0" not in head


def unknown(name: str, head: bytes) -> InputError:
    stations = re.search(rb"(?i)latitude|<FDSNStationXML|^\w+, *\w+, *-?\d+\.\d+,", head[:2000])
    hint = (
        "; a station list goes after --stations, and a table of picks needs event_id, station and time"
        if stations
        else ""
    )
    return InputError(f"{name}: {_NOT_READ}{hint}")


def as_quakeml(catalog: Any) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        catalog.write(buffer, format="QUAKEML")
    return buffer.getvalue()


def read(data: bytes, context: Context) -> Bulletin:
    if data.lstrip()[:14].lower() in (b"<!doctype html", b"<html>"):
        raise unknown(context.file, data)
    refuse_entities(data, context.file)
    try:
        from obspy import read_events
    except ImportError:
        raise InputError(f"{unknown(context.file, data)}; for MCHEDR, NDK and other formats, install ObsPy") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            catalog = read_events(io.BytesIO(data), check_compression=False)
            for pick in (pick for event in catalog if event._format == "MCHEDR" for pick in event.picks):
                pick.backazimuth = None  # ObsPy derives it from the azimuth; it was not observed.
            text = as_quakeml(catalog)
    except TypeError:
        raise unknown(context.file, data) from None
    except Exception as error:
        raise InputError(f"{context.file}: ObsPy could not read it: {error!r:.200}") from None
    bulletin = quakeml.read(text.replace(b"\n", b" "), replace(context, head=text[: 2**16]))
    # ObsPy makes up other ids at each reading, so that a repeat would pass for a revision.
    bulletin.arrivals["pick_id"] = as_ids([""] * len(bulletin.arrivals))
    return bulletin
