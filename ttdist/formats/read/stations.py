"""Readers of station lists, recognised by content."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.text import filled_lines, number
from ttdist.core.types import Array
from ttdist.earth.geodesy import wrap_longitude
from ttdist.formats.dates import common_order, epoch
from ttdist.formats.read import station_lists
from ttdist.formats.read.bulletin import FIELD_LOST
from ttdist.formats.read.sources import Source, skipping_remark, streams
from ttdist.formats.read.stationxml import station_rows
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.column_names import STATIONS
from ttdist.formats.tables.reader import Page, read_content
from ttdist.formats.tables.sheets import NoTableError, Sheet, sheet_of_frame, sheet_of_text
from ttdist.formats.tables.splitting import HEAD_LINES, ShortRow
from ttdist.tables.declaration import conform
from ttdist.tables.frames import concat
from ttdist.tables.schema import STORE

_POSITION = ("latitude", "longitude", "elevation_m")
_FDSN_HEADER = re.compile(r" *+net(work)? *+\| *+sta", re.I)
_FDSN_ROW = re.compile(r" *+\w* *\| *\w+ *\|.*\| *\d{4}-\d\d-\d\d[^|]*\|[^|]*$")
_QUALIFIED_ROW = re.compile(
    r"[^.\s]*\.(?P<network>[^.\s]*)\.(?P<station>[^.\s]+)\.[^.:]*:"
    r" *(?P<latitude>\S+) +(?P<longitude>\S+) +(?P<elevation_m>\S+)"
)
_NEIC_ROW = re.compile(r".{6}([ \d]\d)([ \d]\d)([ \d.]{4})([NS])([ \d]{2}\d)([ \d]\d)([ \d.]{4})([EW])")
_ISC_ROW = re.compile(r" *+([^,;\s]++) *+[,;\t] *+([^,;\s]*+) *+[,;\t](?: *+-?[\d.]++(?:,\d++(?=[;\t]))? *+[,;\t]){2}")

Row = tuple[int, Mapping[str, str], str]


class StationList(NamedTuple):
    stations: pd.DataFrame
    rejects: pd.DataFrame
    remarks: tuple[str, ...] = ()

    @classmethod
    def join(cls, lists: Sequence["StationList"]) -> "StationList":
        if not lists:
            return cls(conform(STORE["stations"], {}), conform(STORE["rejects"], {}))
        stations, rejects, remarks = zip(*lists, strict=True)
        return cls(concat(stations), concat(rejects), sum(remarks, ()))


def read_stations(source: Source) -> StationList:
    """The stations of a file, and its rejected lines."""
    lists = []
    remarks = []
    for stream in streams(source):
        if stream.companion:
            remarks.append(skipping_remark(stream.name))
        else:
            raw = b"".join(stream.blocks)
            parts, notes = read_content(raw, stream.name, partial(_of_page, raw=raw))
            lists += parts
            remarks += [note.text for note in notes]
    whole = StationList.join(lists)
    return whole._replace(remarks=(*remarks, *whole.remarks))


def _of_page(page: Page, raw: bytes) -> StationList:
    sheet = _sheet(page, raw) if page.frame is None else sheet_of_frame(page.frame, STATIONS, page.name)
    return _checked(sheet, page.name)


def read_station_frame(frame: pd.DataFrame) -> StationList:
    """The same for a DataFrame; rejects name rows, counted from 1."""
    return _checked(sheet_of_frame(frame, STATIONS, "DataFrame of stations"), "DataFrame of stations")


def _epochs(sheet: Sheet, name: str) -> tuple[Array, dict[int, str]]:
    """The starts or the ends, and what is wrong with some, by row."""
    table = sheet.columns
    values = table.get(name, np.full(len(table["line"]), "NaT", "datetime64[us]"))
    if values.dtype.kind == "M":
        return np.where(values < np.datetime64("2200"), values, np.datetime64("NaT")).astype("datetime64[us]"), {}
    day_first = common_order({*read.text(table, "start"), *read.text(table, "end")})
    codes, distinct = pd.factorize(read.text(table, name))
    times, faults = np.full(len(distinct), "NaT", "datetime64[us]"), {}
    for at, cell in enumerate(distinct):
        try:
            times[at] = epoch(cell, day_first, end=name == "end")
        except ValueError as error:
            faults[at] = f"the {name} {error}"
    return times[codes], {row: faults[code] for row, code in enumerate(codes) if code in faults}


def _checked(sheet: Sheet, name: str) -> StationList:
    table, lines = sheet.columns, sheet.columns["line"]
    station, network, _ = read.station_codes(table)
    latitude, longitude, elevation_m, depth_m = (
        read.numbers(table, column, sheet.scales) for column in (*_POSITION, "depth_m")
    )
    # A short row has lost nothing if it reaches the elevation.
    whole = ~np.isnan(elevation_m) | ("elevation_m" not in table)
    faults = {
        row: fault
        for row, line in enumerate(lines if sheet.faults else ())
        if (fault := sheet.faults.get(line)) and not (isinstance(fault, ShortRow) and whole[row])
    }

    def reasons(marks: Array, column: str, reason: str) -> dict[int, str]:
        shown = read.text(table, column) if marks.any() else ()
        return {int(row): reason.format(repr(shown[row][:40])) for row in np.flatnonzero(marks)}

    bad_longitude = ~(np.abs(longitude) <= 360)
    faults = (
        reasons(bad_longitude, "longitude", "the longitude {} is not a number from -360 to 360")
        | reasons(~(np.abs(latitude) <= 90), "latitude", "the latitude {} is not a number from -90 to 90")
        | reasons(station == "", "station", "the station code is missing")
        | faults
    )
    bad_elevation, bad_depth = (elevation_m <= -12_000) | (elevation_m >= 9_000), np.abs(depth_m) > 13_000
    (start, bad_starts), (end, bad_ends) = _epochs(sheet, "start"), _epochs(sheet, "end")
    losses = (
        reasons(bad_elevation, "elevation_m", "the elevation {} is not plainly a number from -12000 to 9000 m"),
        reasons(bad_depth, "depth_m", "the depth {} is not plainly a number up to 13000 m"),
        bad_starts,
        bad_ends,
        {int(np.searchsorted(lines, line)): reason for line, reason in sheet.losses.items()},
    )
    listed = [
        *faults.items(),
        *((row, why + FIELD_LOST) for lost in losses for row, why in lost.items() if row not in faults),
    ]
    rejects = [
        {"file": name, "line": lines[row], "reason": f"station {station[row][:20]}: " * bool(station[row]) + reason}
        for row, reason in sorted(listed)
    ]
    if len(faults) == len(lines):
        cause = f" (line {rejects[0]['line']}: {rejects[0]['reason']})" if rejects else ""
        raise InputError(f"{name}: no station could be read{cause}")
    elevation_m = np.where(bad_elevation, np.nan, elevation_m)
    if not sheet.headers.get("elevation_m", "").lower().startswith("sensor"):
        elevation_m -= np.nan_to_num(np.where(bad_depth, 0, depth_m))
    kept = ~np.isin(np.arange(len(lines)), list(faults))
    columns = {"station": station, "network": network, "latitude": latitude, "elevation_m": elevation_m}
    stations = {column: values[kept] for column, values in (columns | {"start": start, "end": end}).items()}
    return StationList(
        conform(STORE["stations"], stations | {"longitude": wrap_longitude(longitude[kept]), "listed": True}),
        conform(STORE["rejects"], pd.DataFrame(rejects) if rejects else {}),
        tuple(f"{name}: {remark}" for remark in sheet.all_remarks()),
    )


def _sheet_of_rows(rows: Iterator[Row], *remarks: str) -> Sheet:
    found = list(rows)
    columns = {
        name: np.array([cells.get(name, "") for _, cells, _ in found], object)
        for name in ("station", "network", *_POSITION, "depth_m", "start", "end")
    }
    columns["line"] = np.array([line for line, _, _ in found], np.int64)
    return Sheet(columns, remarks=list(remarks), faults={line: fault for line, _, fault in found if fault})


def _sheet(page: Page, raw: bytes) -> Sheet:
    text = page.text
    name = page.name
    lines = filled_lines(text)
    if not text.strip():
        raise InputError(f"{name}: the file is empty")
    if "<FDSNStationXML" in text[:5000] or ":FDSNStationXML" in text[:5000]:
        return _sheet_of_rows(station_rows(raw, name))
    if statements := station_lists.nonlinloc_rows(text):
        return _sheet_of_rows(iter(statements))
    head = text.split("\n", HEAD_LINES)[:HEAD_LINES]
    if any(line.count("|") in (7, 16) and _FDSN_ROW.match(line) for line in head):
        return _sheet_of_rows(_by_line(lines, _fdsn_text))
    header = page.header(STATIONS)
    # Lists in fixed columns may have a heading too, so one with blanks waits until they have been tried.
    if header and header.delimiter != " ":
        return sheet_of_text(text, header, STATIONS, name)
    if (listed := station_lists.recognise(text, name)) is not None:
        return _sheet_of_rows(listed)
    if pairs := [found.groups() for line in head if not line.startswith("#") and (found := _ISC_ROW.match(line))]:
        # The ISC's list gives a code and its prime code, which are mostly the same.
        networks = all(len(first) <= 2 and second not in ("", first) for first, second in pairs)
        names = ("network", "station", *_POSITION) if networks else ("station", "", *_POSITION)
        layout = ", ".join(column or "(ignored)" for column in names)
        rows = _by_line(lines, lambda row: _split(row, _delimiter(row), {5: names}, "this list"))
        return _sheet_of_rows(rows, f"there is no header; the columns are taken as {layout}")
    for pattern, cells_of in ((_QUALIFIED_ROW, _qualified), (_NEIC_ROW, _neic)):
        if any(pattern.match(line) for line in head):
            return _sheet_of_rows(_by_line(lines, cells_of))
    for at, row in enumerate(head, 1):
        if re.match(r"Code .{45,65}Latitude +Longitude", row):
            return _sheet_of_rows(_by_line((numbered for numbered in lines if numbered[0] > at), _registry))
    if header:
        return sheet_of_text(text, header, STATIONS, name)
    first = next(lines)[1].strip()[:80]
    raise NoTableError(
        f"{name}: not a station list (it starts {first!r}); a table needs a header with station, latitude and longitude"
    )


def _by_line(lines: Iterator[tuple[int, str]], cells_of: Callable[[str], dict[str, str] | None]) -> Iterator[Row]:
    """`cells_of` gives None for a line that is no station's, and raises ValueError for a faulty one."""
    for line, text in lines:
        try:
            if text.strip(", \t") and not text.startswith("#") and (cells := cells_of(text)):
                yield line, cells, ""
        except ValueError as error:
            yield line, {"station": re.split(r"[\s,]", text.strip())[0][:20]}, str(error)


def _delimiter(row: str) -> str:
    return next((mark for mark in "\t;," if row.count(mark) >= 4), "\t")


def _split(text: str, delimiter: str, layouts: Mapping[int, tuple[str, ...]], name: str) -> dict[str, str]:
    cells = [cell.strip() for cell in text.split(delimiter)]
    if len(cells) not in layouts:
        raise ValueError(f"{len(cells)} fields where {name} has {' or '.join(map(str, layouts))}")
    return dict(zip(layouts[len(cells)], cells, strict=True))


def _fdsn_text(text: str) -> dict[str, str] | None:
    if _FDSN_HEADER.match(text):
        return None
    by_station = ("network", "station", *_POSITION, "", "start", "end")
    return _split(
        text, "|", {8: by_station, 17: (*by_station[:2], "", "", *_POSITION, *[""] * 8, "start", "end")}, "FDSN text"
    )


def _qualified(text: str) -> dict[str, str] | None:
    if text.startswith("*"):
        return None
    if not (found := _QUALIFIED_ROW.match(text)):
        raise ValueError("expected AGENCY.NETWORK.CODE.LOCATION: and a position")
    return found.groupdict()


def _neic(text: str) -> dict[str, str]:
    if not (found := _NEIC_ROW.match(text)):
        raise ValueError("not a line of the NEIC's list")
    angles = [
        sum(
            number(part or "0") / 60**at
            for at, part in enumerate(map(str.strip, found.group(first, first + 1, first + 2)))
        )
        * (-1 if found[first + 3] in "SW" else 1)
        for first in (1, 5)
    ]
    return {
        "station": text[:5].strip(),
        "latitude": str(angles[0]),
        "longitude": str(angles[1]),
        "elevation_m": text[25:32].strip(),
    }


def _registry(text: str) -> dict[str, str] | None:
    position = text[58:89].split()
    if not text[0].isalnum() or not re.search(r"\d\.\d", text[58:68]):
        if re.search(r"\d\.\d+ +-?\d+\.\d", text):
            raise ValueError("the position is not in the registry's columns")
        return None
    return {"station": text[:7].strip(), "longitude": "", **dict(zip(_POSITION, position, strict=False))}
