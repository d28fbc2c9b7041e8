"""What a whole file must look like before ObsPy may take it for a format.

Some of ObsPy's detectors look for a word that only their format has, and are trusted. The others try the first line
or two, which many a list of numbers passes. For those, and for readers that pass over faulty events, a function here
counts the events in a text, and gives 0 if the text does not have the format's layout.
"""

import calendar
import csv
import datetime
import math
import re
from collections.abc import Callable

from ttdist.core.wording import printable
from ttdist.formats.tables.column_names import PICKS

_CSV_COLUMNS = "id time year mon day hour minu sec lat lon dep depm mag magtype author contrib magauthor region"
# With a column for one of these, a table is no list of events, or ObsPy would lose part of its origins.
_NOT_TO_BE_LOST = {"station", "phase", "time", "origin_time", "row_date", "depth_km", "north_south", "east_west"}


def _rows(text: str) -> list[str]:
    return [row for row in text.splitlines() if row.strip()]


def _marked(pattern: str) -> Callable[[str], int]:
    """For a format in which one line of each event matches."""
    return lambda text: len(re.findall(pattern, text, re.MULTILINE))


def _scardec(text: str) -> int:
    """An origin, a mechanism, and a source time function."""
    widths = [len(row.split()) for row in _rows(text)]
    return int(widths[:2] == [8, 9] and set(widths[2:]) == {2})


def _is_zmap_row(row: str) -> bool:
    """ObsPy takes the time from a decimal year alone, so that must agree with the other columns."""
    try:
        longitude, latitude, year, month, day, _, _, hour, minute, second = map(float, row.split("\t")[:10])
        start = datetime.datetime(int(year), 1, 1)
        if abs(longitude) > 360 or abs(latitude) > 90 or year < 1000:
            return False
        if year % 1 and not month > 0:
            return True
        time = start.replace(month=int(month), day=int(day), hour=int(hour), minute=int(minute))
    except (ValueError, OverflowError):
        return False
    year_s = (365 + calendar.isleap(start.year)) * 86_400
    apart_s = year % 1 * year_s - (time - start).total_seconds() - (0 if math.isnan(second) else second)
    return not year % 1 or abs(apart_s) <= 1 or (not second > 0 and abs(apart_s) < 60)


def _zmap(text: str) -> int:
    rows = _rows(text)
    return len(rows) if all(map(_is_zmap_row, rows)) else 0


def unread_csv_columns(text: str) -> list[str]:
    headers = text.partition("\n")[0].strip().replace('"', "").split(",")
    return [printable(header[:40]) for header in headers if header and header not in _CSV_COLUMNS.split()]


def _csv(text: str) -> int:
    unread = tuple(unread_csv_columns(text))
    minutes = any(re.match(r"(?i)(?:lat|lon).*min", header) for header in unread)
    if minutes or _NOT_TO_BE_LOST & set(PICKS.match(unread).positions):
        return 0
    try:
        return sum(map(bool, csv.reader(text.splitlines(keepends=True)[1:])))
    except csv.Error:
        return 0


def _fdsn_text(text: str) -> int:
    """ObsPy takes the first line for the header, whatever it holds."""
    return len(_rows(text)) - 1 if re.match(r"(?i)[#\s]*event_?id *\| *time *\| *lat", text) else 0


EVENT_COUNTS: dict[str, Callable[[str], int]] = {
    "CMTSOLUTION": _marked(r"(?i)^ *event name:"),
    "CSV": _csv,
    "EVENTTXT": _fdsn_text,
    "HYPODDPHA": _marked(r"^#(?:[ \t]+\S+){14}[ \t\r]*$"),
    "MCHEDR": _marked(r"^HY\d{8}"),
    "NDK": _marked(r"^CENTROID:"),
    "NORDIC": _marked(r"^ [ \d]{4} [ \d]{4}.[ \d]{4} [ \d.]{4}.{59}[1 ]\r?\n(?:[^\S\n]*+\S.*\n?)*"),
    "SCARDEC": _scardec,
    "ZMAP": _zmap,
}
