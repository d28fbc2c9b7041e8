"""Dates and times as people spell them. An ambiguous one is refused, never guessed."""

import datetime
import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.text import BLANKS
from ttdist.core.types import Array

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# In these two, the day may be either of `one` and `other`.
_DOTTED = re.compile(r"(?P<one>\d\d?)\.(?P<other>\d\d?)\.(?P<year>\d{4})")
_SLASHED = re.compile(r"(?P<one>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{4})")
_DATES = (
    re.compile(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"),
    re.compile(r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"),
    _DOTTED,
    _SLASHED,
    re.compile(r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3,9})\.?[- ](?P<year>\d{4})", re.I),
    re.compile(r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})", re.I),
    # Without a clock, 2011.063 may be a decimal year.
    re.compile(r"(?P<year>(?:19|2\d)\d\d)(?:[-/,: ]?|\.(?=\d{3}\D))(?P<day_of_year>\d{3})"),
)
# What may follow a date. All of it is optional.
_CLOCK = re.compile(
    r"""
    (?: [-T_,:.\s]++
        (?P<hour>\d\d?) :? (?P<minute>\d\d)
        (?: :? (?P<second>\d\d?) (?: [.,] (?P<fraction>\d*) )? )?
        \s*+ (?P<half_day>[AP]M)?
    )?
    \s*+
    (?: Z | UTC | GMT | (?P<zone_sign>[-+]) (?P<zone_hours>\d\d) :? (?P<zone_minutes>\d\d)? )?
    """,
    re.I | re.VERBOSE,
)
# Date and clock with nothing between them: 20100314080803.96, or with the day of the year.
_COMPACT = re.compile(
    r"""
    (?P<date> (?:19|20)\d\d (?: [01]\d[0-3]\d | [0-3]\d\d (?=\d{6}(?!\d)) ) )
    (?P<clock>\d{6}) (?: [.,]? (?P<fraction>\d{1,9}) )? Z?
    """,
    re.VERBOSE,
)
# Seconds with decimals, or a count of milli-, micro- or nanoseconds.
_SINCE_1970 = re.compile(r"(?P<seconds>-?\d{9,10})(?:[.,](?P<decimals>\d*)|(?P<thousandths>(?:\d{3}){1,3})(?:\.0)?)?")
# 2010031408 would also pass for seconds since 1970.
_DATE_AND_HOUR = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d(?:\d\d)?")
_STILL_OPEN = ("present", "open", "now", "current", "active", "ongoing", "operating", "-1", "0", "0000-00-00", "9999")
_EPOCH_DAY = datetime.date(1970, 1, 1).toordinal()
_OPEN_FROM = np.datetime64("2200-01-01", "us")
YEARS = "the years 1700 to 2200"
_FIRST_TIME = np.datetime64("1700-01-01", "us")
_END_TIME = np.datetime64("2201-01-01", "us")


class AmbiguousDateError(ValueError):
    """Day and month could be either way round."""


def outside_years(times: Array) -> Array:
    """Mark the times that no bulletin may have. A missing time is not among them."""
    return (times < _FIRST_TIME) | (times >= _END_TIME)


def with_plain_times(cells: Array) -> Array:
    """A column of Python objects with its times in UTC: as datetime64 if it has nothing else, and otherwise as text."""
    if cells.dtype != object or pd.api.types.infer_dtype(cells) in ("string", "empty", "integer", "boolean"):
        return cells
    missing = pd.isna(cells)
    given = cells[~missing]
    times = np.array([_utc(cell) for cell in given], "datetime64[us]")
    timed = ~np.isnat(times)
    if len(given) and timed.all():
        column = np.full(len(cells), "NaT", "datetime64[us]")
        column[~missing] = times
        return column
    column = np.full(len(cells), None, object)
    for row, cell, time in zip(np.flatnonzero(~missing), given, times, strict=True):
        if np.isnat(time):
            column[row] = cell if isinstance(cell, Hashable) else str(cell)
        else:
            column[row] = str(time).removesuffix("000")
    return column


def _utc(cell: Any) -> Any:
    """None for what is no time. ObsPy's times, and those of some other libraries, keep theirs in `datetime`."""
    time = getattr(cell, "datetime", cell)
    if isinstance(time, datetime.datetime):
        offset = time.utcoffset() or datetime.timedelta()
        return np.datetime64(time.replace(tzinfo=None), "us") - np.timedelta64(offset)
    return time if isinstance(time, np.datetime64) else None


def parse_time(text: str, day_first: bool | None = None) -> tuple[int, int | None]:
    """Microseconds since 1970 UTC, and the decimals of the seconds (None if there are no seconds)."""
    text = text.strip()
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact['date']}T{compact['clock']}.{compact['fraction'] or ''}"
    elif (count := _SINCE_1970.fullmatch(text)) and not _DATE_AND_HOUR.fullmatch(text):
        return _time_since_1970(count)
    date, clock = _date_and_clock(text)
    parts = date.groupdict()
    if date.re is _DOTTED or date.re is _SLASHED:
        parts["day"], parts["month"] = _day_and_month(date, day_first)
    try:
        seconds = _days_since_1970(parts) * 86_400 + _utc_seconds(clock)
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a date and time of the calendar") from None
    fraction = clock["fraction"] or ""
    decimals = len(fraction) if clock["second"] else None
    return seconds * 10**6 + _fraction_us(fraction), decimals


def _fraction_us(digits: str) -> int:
    return round(float(f"0.{digits}0") * 1e6)


def _time_since_1970(count: re.Match[str]) -> tuple[int, int]:
    fraction = count["decimals"] or count["thousandths"] or ""
    sign = -1 if count["seconds"].startswith("-") else 1
    return int(count["seconds"]) * 10**6 + sign * _fraction_us(fraction), len(fraction)


def _date_and_clock(text: str) -> tuple[re.Match[str], re.Match[str]]:
    for pattern in _DATES:
        if (date := pattern.match(text)) and (clock := _CLOCK.fullmatch(text, date.end())):
            return date, clock
    raise ValueError(f"{text[:40]!r} is not a date and time; write it as 2010-03-14T08:08:03.96")


def _day_and_month(date: re.Match[str], day_first: bool | None) -> tuple[str, str]:
    """In the order given, else in the one that the numbers show. Else a date with dots has its day first."""
    if day_first is None:
        day_first = shown_order(date.string)
    if day_first is None:
        if date.re is not _DOTTED and int(date["one"]) != int(date["other"]):
            raise AmbiguousDateError(f"{date.string!r} is ambiguous: day or month first? Write dates as yyyy-mm-dd")
        day_first = True
    if day_first:
        return date["one"], date["other"]
    return date["other"], date["one"]


def _days_since_1970(parts: dict[str, str]) -> int:
    year = int(parts["year"])
    if "day_of_year" in parts:
        date = datetime.date(year, 1, 1) + datetime.timedelta(int(parts["day_of_year"]) - 1)
        if date.year != year:
            raise ValueError("the year has no such day")
    else:
        date = datetime.date(year, _month_number(parts["month"]), int(parts["day"]))
    return date.toordinal() - _EPOCH_DAY


def _month_number(month: str) -> int:
    if month.isdigit():
        return int(month)
    return _MONTHS.index(month[:3].lower()) + 1


def _utc_seconds(clock: re.Match[str]) -> int:
    """Seconds from the date's midnight in UTC. Hour 24 and a leap second are allowed."""
    hour = int(clock["hour"] or 0)
    minute = int(clock["minute"] or 0)
    second = int(clock["second"] or 0)
    half_day = clock["half_day"]
    last_hour = 12 if half_day else 24
    if hour > last_hour or minute > 59 or second > 60:
        raise ValueError("the day has no such time")
    if half_day:
        hour %= 12
        if half_day.upper() == "PM":
            hour += 12
    if sign := clock["zone_sign"]:
        zone_minutes = 60 * int(clock["zone_hours"]) + int(clock["zone_minutes"] or 0)
        minute -= zone_minutes if sign == "+" else -zone_minutes
    return (hour * 60 + minute) * 60 + second


def shown_order(text: str) -> bool | None:
    """True if a date like 14/03/2010 must have its day first, False if its month, else None."""
    text = text.strip()
    date = _SLASHED.match(text) or _DOTTED.match(text)
    if not date or max(int(date["one"]), int(date["other"])) <= 12:
        return None
    return int(date["one"]) > 12


def common_order(texts: Iterable[str]) -> bool | None:
    """The order of day and month that the dates of a table show, if they agree."""
    orders = set(map(shown_order, texts)) - {None}
    return orders.pop() if len(orders) == 1 else None


def epoch(text: str, day_first: bool | None = None, *, end: bool = False) -> np.datetime64:
    """The start or end of a station's epoch; NaT if blank, "present", or so late (2599) that it means open.

    A bare year is taken whole.
    """
    text = text.strip()
    if text.lower() in (*BLANKS, *_STILL_OPEN):
        return np.datetime64("NaT", "us")
    if re.fullmatch(r"[12]\d{3}", text):
        year = int(text) + 1 if end else int(text)
        text = f"{year}-01-01"
    time = np.datetime64(parse_time(text, day_first)[0], "us")
    return time if time < _OPEN_FROM else np.datetime64("NaT", "us")
