"""Reader of the ISC's arrivals search, whose columns are found by their names and order."""

import csv
import html
import re
from typing import NamedTuple

import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.text import decode, filled_lines
from ttdist.formats.read.bulletin import Bulletin, Context
from ttdist.formats.read.mending import plain_spaces, reject_broken_off, remark_on_missing_end
from ttdist.formats.read.pick_table import columns_by_line, draft_of
from ttdist.formats.read.velocities import named_as_velocity

EVENT_START = re.compile(rb"\n[ \t]*+(\d+) *,[^\n]*\n(?=[ \t]*+(?!\1 *,)\d+ *,)")
# What a heading means among the reading's columns, the origin's and the magnitude's. An AUTHOR opens the last two.
_SECTIONS = (
    {
        "EVENTID": "event_id", "TYPE": "event_type", "STA": "station", "NET": "network", "LAT": "station_latitude",
        "LON": "station_longitude", "ELEV": "station_elevation_m", "CHN": "channel", "DIST": "distance_deg",
        "ISCPHASE": "phase", "REPPHASE": "reporters_phase", "DATE": "date", "TIME": "time", "RES": "residual_s",
        "AMPLITUDE": "amplitude_nm", "PER": "period_s", "ARRID": "pick_id",
    },
    {
        "AUTHOR": "author", "DATE": "origin_date", "TIME": "origin_time", "LAT": "latitude", "LON": "longitude",
        "DEPTH": "depth_km",
    },
    {"AUTHOR": "magnitude_author", "TYPE": "magnitude_type", "MAG": "magnitude"},
)  # fmt: skip
# BAZ is computed from the positions, not observed.
_NOT_NEEDED = ("", "REPORTER", "BAZ", "TDEF")
_REQUIRED = ("event_id", "station", "phase", "date", "time", "origin_date", "origin_time")
_HEADER = re.compile(r"""[^\n]{0,200}?\bEVENTID[ "]*+[,;\t][^\n]{0,1000}ISCPHASE""")
_RENUMBERED = re.compile(rb"AUTHOR(?:\.+|_)\d")
_LOST_COMMA = re.compile(r"(\S{0,40}?) *+(-?\d++\.\d++)")
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}")
_MAX_ROW_CHARACTERS = 10_000


class _Layout(NamedTuple):
    delimiter: str
    width: int
    positions: tuple[tuple[str, int], ...]
    ignored: tuple[str, ...]


def recognise(head: bytes) -> bool:
    return _header_in(head) is not None


def _header_in(head: bytes) -> str | None:
    text = plain_spaces(head).decode(errors="replace")
    return next((row for row in text.splitlines() if "ISCPHASE" in row and _HEADER.match(row)), None)


def _cells(row: str, delimiter: str) -> list[str]:
    quoted = '"' in row and len(row) < _MAX_ROW_CHARACTERS
    cells = next(csv.reader([row.replace("\r", " ")], delimiter=delimiter)) if quoted else row.split(delimiter)
    return [cell.strip() for cell in cells]


def _layout(header: str, where: str) -> _Layout:
    delimiter = max(",;\t", key=lambda mark: header.count(mark) * (1 if mark == "\t" else 10))
    # pandas and R number the headings that repeat.
    names = [re.sub(r"(?:\.+|_)\d+$", "", name.upper()) for name in _cells(header, delimiter)]
    positions: dict[str, int] = {}
    section, ignored = 0, []
    for at, name in enumerate(names):
        section += name == "AUTHOR" and section < 2 and ("time", "origin_time")[section] in positions
        if (meaning := _SECTIONS[section].get(name)) and meaning not in positions:
            positions[meaning] = at
        elif name not in _NOT_NEEDED:
            ignored.append(name)
    if missing := [name for name in _REQUIRED if name not in positions]:
        raise InputError(f"{where}: the header of the ISC's arrivals has no column for {', '.join(missing)}")
    return _Layout(delimiter, len(names), tuple(positions.items()), tuple(ignored))


def _row(text: str, layout: _Layout) -> list[str] | None:
    """The row's cells, if they stand under their headings."""
    cells, at = _cells(text, layout.delimiter), dict(layout.positions)
    # Newer exports often lose the comma between the network and the latitude.
    net = at.get("network", len(cells))
    if len(cells) == layout.width - 1 > net and (parts := _LOST_COMMA.fullmatch(cells[net])):
        cells[net : net + 1] = parts.groups()
    if len(cells) == layout.width or (len(cells) > layout.width and _DATE.fullmatch(cells[at["origin_date"]])):
        return cells
    return None


def _ends_whole(cells: list[str] | None, layout: _Layout) -> bool:
    """Whether a row with no line end has all of its last field, a magnitude with one decimal."""
    name, at = layout.positions[-1]
    if cells is None or name != "magnitude" or at < len(cells) - 1:
        return cells is not None
    return bool(re.search(r"\d[.,]\d", cells[at])) or not (cells[at] or cells[at - 1])


def read(data: bytes, context: Context) -> Bulletin:
    text = decode(plain_spaces(data))
    text = html.unescape(re.sub(r"<[^<>\n]*>", "", text)) if "<" in text else text
    layout = _layout(_header_in(context.head) or "", context.file)
    rows: dict[_Layout, dict[int, list[str]]] = {layout: {}}
    faulty: dict[int, str] = {}
    inside, line, row = context.first_line > 1, 0, ""
    for line, row in filled_lines(text, context.first_line):
        if "ISCPHASE" in row and _HEADER.match(row):
            inside, layout = True, _layout(row, f"{context.file}, line {line}")
        elif row.strip(' \t\r\xa0,;"') == "STOP" or "DATA_TYPE" in row:
            inside = False
        elif inside and row.strip(' \t\r,;"'):
            if cells := _row(row, layout):
                rows.setdefault(layout, {})[line] = cells
            else:
                faulty[line] = row
    unfinished = inside and context.last
    open_row = "\n" not in text[len(text.rstrip()) :] and not _ends_whole(rows.get(layout, {}).get(line), layout)
    if broken := unfinished and (line in faulty or (open_row and line in rows.get(layout, {}))):
        faulty.pop(line, None)
        rows.get(layout, {}).pop(line, None)
    draft = draft_of(columns_by_line(_table(rows)), context)
    draft.events["partial"] = True
    draft.reject(list(faulty), "the row has the wrong number of fields", list(faulty.values()))
    if ignored := dict.fromkeys(name for seen in rows for name in seen.ignored):
        draft.remark(f"columns read: the ISC's; ignored: {', '.join(ignored)}")
    if any(any(cells[seen.width :]) for seen, found in rows.items() for cells in found.values()):
        draft.remark("fields after the last heading are ignored")
    # A table that pandas or R saved again has no STOP.
    if unfinished and not (_RENUMBERED.search(context.head) and text.endswith("\n")):
        remark_on_missing_end(draft, line)
    if broken:
        reject_broken_off(draft, line, row)
    return draft.finish()


def _table(rows: dict[_Layout, dict[int, list[str]]]) -> pd.DataFrame:
    frames = [
        pd.DataFrame(
            {name: [cells[at] for cells in found.values()] for name, at in layout.positions}, list(found), dtype=object
        )
        for layout, found in rows.items()
    ]
    table = pd.concat(frames).sort_index().fillna("")
    if "reporters_phase" in table:
        reporters_stands = (table["phase"] == "") | named_as_velocity(table["reporters_phase"])
        table["phase"] = table["phase"].mask(reporters_stands, table.pop("reporters_phase"))
    table["date"] = table["date"].where(table["time"] != "", "")
    for name in {"station", "network", "channel"} & set(table):
        table[name] = table[name].map({code: code.upper() if code.strip("?") else "" for code in table[name].unique()})
    return table.assign(agency="ISC")
