"""Station lists of other programs, which have no header: ISC-EHB, mloc, CSS3.0, SeisComP and NonLinLoc."""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from ttdist.formats.read.stationxml import seiscomp_rows
from ttdist.formats.station_labels import codes_of_label

Row = tuple[int, Mapping[str, str], str]
Cells = dict[str, str]

_DEGREES = r"[-+]?\d*\.\d+"
_NUMBER = r"[-+]?\d+\.?\d*"
_POSITION = rf"(?P<latitude>{_DEGREES})\s+(?P<longitude>{_DEGREES})"
_TIME = r"\d{4}-\d\d-\d\d\s\d\d:\d\d:\d\d"
_EHB = re.compile(
    rf"\s*(?P<station>\S+)\s+{_POSITION}\s+(?P<elevation_m>{_NUMBER})\s+(?P<start>{_TIME})(?:\s+(?P<end>{_TIME}))?\s*$"
)
_CSS = re.compile(
    r"\s*(?P<station>\S+)\s+(?P<start>-1|\d{7})\s+(?P<end>-1|\d{7})\s+"
    rf"{_POSITION}\s+(?P<elevation_m>{_DEGREES})(?:\s|$)"
)
_SEISCOMP = re.compile(
    rf"\s*(?P<network>[A-Z0-9]{{1,2}})\s+(?P<station>(?=\d*[A-Z])[A-Z0-9]{{1,5}}|\d{{3,5}})\s+{_POSITION}"
    rf"\s+(?P<elevation_m>{_NUMBER})\s*(?:#.*)?$"
)
_MLOC = re.compile(rf"(?P<station>\S+)\s+(?:[A-Za-z]\S*\s+){{0,2}}(?P<latitude>{_NUMBER})\s+(?P<longitude>{_NUMBER})")
_MLOC_TITLE = re.compile(r"([03])(?:\s+(?![-+.\d\s]+$).*)?$")
# By layout: where the elevation, the depth of burial and the two dates stand.
_MLOC_COLUMNS = {"0": ((26, 32), (32, 37), (65, 72), (73, 80)), "3": ((39, 45), (45, 51), (52, 59), (60, 67))}
_STATEMENT = re.compile(r" *(?:GTSRCE|LOCSRCE) +(\S.*)")
# How many of degrees, minutes and seconds an angle has in each of NonLinLoc's forms.
_ANGLE_PARTS = {"LATLON": 1, "LATLONDM": 2, "LATLONDS": 3}


def recognise(text: str, name: str) -> Iterator[Row] | None:
    """The rows of such a list, or None if the text is none of them."""
    if re.search(r"<(\w+:)?seiscomp[\s>]", text[:5000]):
        return seiscomp_rows(text, name)
    lines = _lines(text)
    head = [row for _, row in lines[:20]]
    if any(_EHB.match(row) for row in head):
        # An indented line names a channel that the FDSN has near the station above.
        return _rows([(line, row) for line, row in lines if not re.match(r"\s+FDSN\s", row)], _ehb)
    if any(_CSS.match(row) for row in head):
        return _rows(lines, _css)
    if head and (title := _MLOC_TITLE.match(head[0].strip())) and any(_MLOC.match(row) for row in head[1:]):
        return _mloc_rows(lines[1:], title[1])
    if head and _SEISCOMP.match(head[0]):
        return _rows(lines, lambda row: _cells(_SEISCOMP, row, "network, code, latitude, longitude and elevation"))
    return None


def css_rows(text: str) -> Iterator[Row]:
    """The rows of a CSS3.0 site table."""
    return _rows(_lines(text), _css)


def _lines(text: str) -> list[tuple[int, str]]:
    return [
        (line, row)
        for line, row in enumerate(text.replace("\xa0", " ").expandtabs().splitlines(), 1)
        if row.strip() and not row.lstrip().startswith("#")
    ]


def _rows(lines: list[tuple[int, str]], cells_of: Callable[[str], Cells]) -> Iterator[Row]:
    for line, row in lines:
        try:
            yield line, cells_of(row), ""
        except ValueError as error:
            yield line, {"station": row.split()[0][:20]}, str(error)


def _cells(pattern: re.Pattern[str], row: str, expected: str) -> Cells:
    if not (found := pattern.match(row)):
        raise ValueError(f"expected {expected} ({row.strip()[:60]!r})")
    return found.groupdict("")


def _day(text: str, later_days: int = 0) -> str:
    """A date given as yyyyddd; an end is the start of the next day."""
    if text in ("", "-1", "0") or text >= "2200":
        return ""
    if not re.fullmatch(r"\d{7}", text) or int(text[4:]) > 366:
        raise ValueError(f"{text!r} is not a year and a day of the year")
    return str(datetime.date(int(text[:4]), 1, 1) + datetime.timedelta(max(int(text[4:]), 1) - 1 + later_days))


def _ehb(row: str) -> Cells:
    return _cells(_EHB, row, "code, latitude, longitude, elevation and start time")


def _css(row: str) -> Cells:
    cells = _cells(_CSS, row, "code, ondate, offdate, latitude, longitude and elevation")
    elevation_km = float(cells["elevation_m"])
    return cells | {
        "elevation_m": "" if elevation_km == -999 else f"{elevation_km * 1000:.1f}",
        "start": _day(cells["start"]),
        "end": _day(cells["end"], 1),
    }


def nonlinloc_rows(text: str) -> list[Row]:
    """The GTSRCE and LOCSRCE statements of a list or of a whole control file; none if the text is something else."""
    if "SRCE" not in text:
        return []
    statements = [(line, found[1]) for line, row in _lines(text) if (found := _STATEMENT.match(row))]
    return list(_rows(statements, _nonlinloc))


def _angle(words: list[str], hemispheres: tuple[str, str]) -> str:
    """Decimal degrees, from those alone or from degrees, minutes, perhaps seconds, and a hemisphere."""
    if len(words) == 1:
        return words[0]
    *parts, hemisphere = words
    unsigned = all(re.fullmatch(r"\d+\.?\d*|\.\d+", part) for part in parts)
    if not unsigned or hemisphere.upper() not in hemispheres or max(map(float, parts[1:])) > 60:
        raise ValueError(f"{' '.join(words)[:40]!r} is not an angle that ends in {' or '.join(hemispheres)}")
    degrees = sum(float(part) / 60**at for at, part in enumerate(parts))
    return str(degrees if hemisphere.upper() == hemispheres[0] else -degrees)


def _nonlinloc(row: str) -> Cells:
    """After the position come a depth, and an elevation above that depth, both in km."""
    label, *words = row.split()
    form = words.pop(0) if words else ""
    if form not in _ANGLE_PARTS:
        raise ValueError(f"a position of the form {form[:20]!r} is not read; give {', '.join(_ANGLE_PARTS)}")
    width = _ANGLE_PARTS[form] + (form != "LATLON")
    try:
        depth_km, elevation_km = map(float, words[2 * width : 2 * width + 2])
    except ValueError:
        raise ValueError(f"expected a position, a depth and an elevation ({row[:60]!r})") from None
    return codes_of_label(label) | {
        "latitude": _angle(words[:width], ("N", "S")),
        "longitude": _angle(words[width : 2 * width], ("E", "W")),
        "elevation_m": f"{(elevation_km - depth_km) * 1000:.1f}",
    }


def _mloc_rows(lines: list[tuple[int, str]], layout: str) -> Iterator[Row]:
    """mloc calls its dates very uncertain, so they serve only to tell apart the entries of one code."""
    entries = Counter(row.split()[0] for _, row in lines)
    columns = _MLOC_COLUMNS[layout]

    def cells_of(row: str) -> Cells:
        row = row.lstrip()
        found = _MLOC.match(row)
        if not found:
            raise ValueError(f"expected code, latitude and longitude ({row[:60]!r})")
        elevation, depth, start, end = (row[first:stop].strip() for first, stop in columns)
        stop = columns[0][1]
        if found.end() > columns[0][0] or row[stop - 1 : stop + 1].strip() not in (elevation[-1:], ""):
            # Typed by hand, off the columns.
            elevation, depth, start, end = [*row[found.end() :].split(), ""][0], "", "", ""
        cells = found.groupdict() | {"elevation_m": elevation, "depth_m": depth if depth.isdigit() else ""}
        return cells | ({"start": _day(start), "end": _day(end, 1)} if entries[found["station"]] > 1 else {})

    return _rows(lines, cells_of)
