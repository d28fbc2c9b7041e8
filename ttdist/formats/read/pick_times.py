"""The times in a table of picks."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.text import BLANKS
from ttdist.core.types import Array, Columns
from ttdist.formats.dates import AmbiguousDateError, common_order, outside_years, parse_time
from ttdist.formats.tables import cells as read
from ttdist.tables.frames import NO_TIME, as_times, microseconds

_ISO_TIME = r"(?:1[7-9]|2[01])\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?Z?"
_CLOCK_ONLY = re.compile(r"\d\d?:\d\d|\d{6}(?!\d)")
_MIDNIGHT = re.compile(r"[T ]0?0:00(?::00(?:\.0+)?)?Z?$")
_DOTTED = re.compile(r"(\d\d?)\.(?!\1\.)\d\d?\.\d{4}")
_DAY_US = 86_400 * 10**6
# Longer than any phase travels, and than the small errors of time zone.
LONGEST_DELAY_US = _DAY_US // 4


class Times(NamedTuple):
    """For each row: the time, its decimals, whether it is unreadable or lacks seconds, and the text it came from."""

    time_us: Array
    decimals: Array
    unreadable: Array
    cells: Array


def _dated(table: Columns, name: str, dates: Array) -> tuple[Array, Array]:
    """The column, with a date before each bare clock time, and which rows have such a time."""
    rows = len(table["line"])
    if name not in table or table[name].dtype.kind == "M":
        return table.get(name, np.full(rows, "NaT", "datetime64[us]")), np.zeros(rows, bool)
    cells = read.text(table, name)
    if table[name].dtype.kind in "iuf":
        # As a number, hhmmss has lost its leading zeros.
        padded = read.mapped(cells, lambda cell: "0" * (6 - len(cell.partition(".")[0])) + cell if cell else "")
        cells = np.where(dates != "", padded, cells) if np.nanmax(table[name], initial=0) > 86_400 else cells
    bare = np.array([bool(_CLOCK_ONLY.match(cell)) for cell in cells], bool)
    cells[bare] = dates[bare] + " " + cells[bare]
    return cells, bare


def _parsed(given: Array, day_first: bool | None, lines: Array, file: str) -> Times:
    if given.dtype.kind == "M":
        return Times(microseconds(given), np.full(len(given), 3), np.zeros(len(given), bool), given)
    codes, distinct = pd.factorize(given)
    cells = pd.Series(distinct, dtype="str")
    times_us, decimals = np.full(len(cells), NO_TIME), np.zeros(len(cells), int)
    plain = cells.str.fullmatch(_ISO_TIME).to_numpy(bool)
    bare = cells[plain].str.removesuffix("Z")
    times_us[plain] = microseconds(pd.to_datetime(bare, format="ISO8601", errors="coerce"))
    decimals[plain] = np.maximum(bare.str.len().to_numpy(int) - 20, 0)
    blank = cells.str.lower().isin(BLANKS).to_numpy()
    for at in np.flatnonzero((times_us == NO_TIME) & ~blank):
        try:
            time_us, digits = parse_time(distinct[at], day_first)
            if digits is not None:
                times_us[at], decimals[at] = time_us, min(digits, 6)
        except AmbiguousDateError as error:
            raise InputError(f"{file}, line {lines[np.argmax(codes == at)]}: {error}") from None
        except ValueError:
            pass
    return Times(times_us[codes], decimals[codes], ((times_us == NO_TIME) & ~blank)[codes], given)


def pick_and_origin_times(table: Columns, event: Array, file: str, remarks: list[str]) -> tuple[Times, Times]:
    """A clock time without a date of its own takes the other's, allowing for midnight between them.

    `row_date` may be the date of the pick or of the origin.
    """
    either = "row_date" in table and "date" not in table
    table = {**table, "date": table["row_date"]} if either else table
    days = {
        name: read.mapped(read.label(table, name), lambda cell: _MIDNIGHT.sub("", cell))
        for name in ("date", "origin_date")
    }
    # A stand-in, until the other time of the row is known.
    dates = {name: np.where(cells == "", "1970-01-01", cells) for name, cells in days.items()}
    if "origin_date" not in table:
        dates["origin_date"] = dates["date"]
    (pick_cells, bare_pick), (origin_cells, bare_origin) = (
        _dated(table, name, dates[date]) for name, date in (("time", "date"), ("origin_time", "origin_date"))
    )
    texts = {
        cell
        for cells in (pick_cells, origin_cells)
        if cells.dtype == object
        for cell in cells
        if not cell[:4].isdigit()
    }
    day_first = common_order(texts)
    if day_first is None and (dotted := min(filter(_DOTTED.match, texts), default="")):
        remarks.append(f"dates such as {dotted[:10]} are taken with the day first")
    picks, origins = (_parsed(cells, day_first, table["line"], file) for cells in (pick_cells, origin_cells))
    undated_pick = bare_pick & (days["date"] == "")
    undated_origin = bare_origin & (days["origin_date"] == "")
    if either:
        ahead_us = np.where(
            (picks.time_us == NO_TIME) | (origins.time_us == NO_TIME), 0, origins.time_us - picks.time_us
        )
        late = bare_pick & ~undated_pick & (ahead_us > _DAY_US - LONGEST_DELAY_US) & (ahead_us < _DAY_US)
        # A date that changes within an event is the pick's.
        changing = pd.Series(days["date"]).groupby(event).transform("nunique").to_numpy() > 1
        if (of_origin := late & ~(changing & undated_origin)).any():
            remarks.append(
                f"the date is taken as the origin's, and picks past midnight move a day on: {of_origin.sum():,}"
            )
            undated_pick, undated_origin = undated_pick | of_origin, undated_origin & ~of_origin
    return (
        _within_years(_near(picks, undated_pick, np.where(undated_origin, NO_TIME, origins.time_us))),
        _within_years(_near(origins, undated_origin, np.where(undated_pick, NO_TIME, picks.time_us))),
    )


def _within_years(times: Times) -> Times:
    outside = outside_years(as_times(times.time_us))
    return times._replace(time_us=np.where(outside, NO_TIME, times.time_us), unreadable=times.unreadable | outside)


def _near(times: Times, undated: Array, other_us: Array) -> Times:
    """Move undated times by whole days to lie nearest the other time; without one they are unreadable."""
    if not undated.any():
        return times
    movable, time_us = undated & (times.time_us != NO_TIME) & (other_us != NO_TIME), times.time_us.copy()
    time_us[movable] += (other_us[movable] - time_us[movable] + _DAY_US // 2) // _DAY_US * _DAY_US
    time_us[undated & ~movable] = NO_TIME
    cells = read.mapped(times.cells, lambda cell: cell.removeprefix("1970-01-01 "))
    return Times(time_us, times.decimals, times.unreadable | (undated & ~movable), cells)
