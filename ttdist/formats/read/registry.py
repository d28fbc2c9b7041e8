"""The bulletin formats, recognised by content."""

import re
from collections.abc import Callable
from typing import NamedTuple

from ttdist.core.errors import InputError
from ttdist.formats.read import (
    css,
    ehb,
    gse2,
    isc_csv,
    isf,
    mnf,
    nonlinloc,
    nordic,
    pick_table,
    quakeml,
    seiscomp,
    via_obspy,
)
from ttdist.formats.read.bulletin import Bulletin, Context
from ttdist.formats.tables.reader import is_binary_table


class Format(NamedTuple):
    """`event_start` ends where an event starts, so that the file may be cut there; without it a file is read whole."""

    recognise: Callable[[bytes], bool]
    read: Callable[[bytes, Context], Bulletin]
    event_start: re.Pattern[bytes] | None


FORMATS = {
    "Parquet or workbook": Format(is_binary_table, pick_table.read_binary, None),
    "CSS3.0": Format(css.recognise, css.read, None),
    "SeisComP XML": Format(seiscomp.recognise, seiscomp.read, None),
    "QuakeML": Format(quakeml.recognise, quakeml.read, quakeml.EVENT_START),
    "Nordic": Format(nordic.recognise, nordic.read, None),
    "GSE2": Format(gse2.recognise, gse2.read, None),
    "NonLinLoc": Format(nonlinloc.recognise, nonlinloc.read, None),
    "ISC CSV": Format(isc_csv.recognise, isc_csv.read, isc_csv.EVENT_START),
    "ISF": Format(isf.recognise, isf.read, isf.EVENT_START),
    "MNF": Format(mnf.recognise, mnf.read, mnf.EVENT_START),
    "EHB res": Format(ehb.recognise_res, ehb.read_res, ehb.RES_EVENT_START),
    "EHB hdf": Format(ehb.recognise_hdf, ehb.read_hdf, ehb.HDF_EVENT_START),
    "CSV": Format(pick_table.recognise_csv, pick_table.read_csv, None),
    "ObsPy": Format(via_obspy.recognise, via_obspy.read, None),
}
# A header or a prime estimate: its type, the next record's, and the file's year and month.
_FIXED_FORMAT = re.compile(rb"[ 0][01](?:9[019]|[ 0][0-7]|15)(?:19|20)\d\d[ 01]\d[ \d]{6}")


def is_bulletin(head: bytes) -> bool:
    """Whether one of our readers, or one of ObsPy's, knows a file by its first bytes."""
    return any(entry.recognise(head) for kind, entry in FORMATS.items() if kind != "ObsPy") or via_obspy.knows(head)


def format_of(head: bytes, name: str) -> str:
    """Name the format of a file from its first bytes."""
    if not head.strip():
        raise InputError(f"{name}: the file is empty")
    if _FIXED_FORMAT.match(head):
        raise InputError(
            f"{name}: the ISC's 96-byte fixed format (FFB) is not read; get the same months as ISF with `ttdist fetch` "
            "or from the ISC's bulletin search"
        )
    for kind, entry in FORMATS.items():
        if entry.recognise(head):
            return kind
    raise via_obspy.unknown(name, head)
