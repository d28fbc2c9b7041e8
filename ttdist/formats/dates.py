"""Dates and times as people spell them. An ambiguous one is refused, never guessed."""

import datetime
import re
from collections.abc import Iterable

import numpy as np

from ttdist.core.text import BLANKS

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATES = [
    re.compile(pattern, re.I)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<one>\d\d?)(?P<dots>\.)(?P<other>\d\d?)\.(?P<year>\d{4})",
        r"(?P<one>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{4})",
        r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3,9})\.?[- ](?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
        # Without a clock, 2011.063 may be a decimal year.
        r"(?P<year>(?:19|2\d)\d\d)(?:[-/,: ]?|\.(?=\d{3}\D))(?P<day_of_year>\d{3})",
    )
]
_COMPACT = re.compile(r"((?:19|20)\d\d(?:[01]\d[0-3]\d|[0-3]\d\d(?=\d{6}(?!\d))))(\d{6})(?:[.,]?(\d{1,9}))?Z?")
_SINCE_1970 = re.compile(r"(-?\d{9,10})(?:[.,](\d*)|((?:\d{3}){1,3})(?:\.0)?)?")
_DATE_AND_HOUR = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d(?:\d\d)?")
_STILL_OPEN = ("present", "open", "now", "current", "active", "ongoing", "operating", "-1", "0", "0000-00-00", "9999")
_CLOCK = re.compile(
    r"(?:[-T_,:.\s]++(\d\d?):?(\d\d)(?::?(\d\d?)(?:[.,](\d*))?)?\s*+([AP]M)?)?\s*+(?:Z|UTC|GMT|([-+])(\d\d):?(\d\d)?)?",
    re.I,
)
_EPOCH_DAY = datetime.date(1970, 1, 1).toordinal()
_OPEN_FROM = np.datetime64("2200-01-01", "us")


class AmbiguousDateError(ValueError):
    """Day and month could be either way round."""


def parse_time(text: str, day_first: bool | None = None) -> tuple[int, int | None]:
    """Microseconds since 1970 UTC, and the decimals of the seconds (None if there are no seconds)."""
    text = text.strip()
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]}T{compact[2]}.{compact[3] or ''}"
    elif (count := _SINCE_1970.fullmatch(text)) and not _DATE_AND_HOUR.fullmatch(text):
        fraction = count[2] or count[3] or ""
        sign = -1 if text.startswith("-") else 1
        return int(count[1]) * 10**6 + sign * round(float(f"0.{fraction}0") * 1e6), len(fraction)
    for pattern in _DATES:
        if (date := pattern.match(text)) and (clock := _CLOCK.fullmatch(text, date.end())):
            break
    else:
        raise ValueError(f"{text[:40]!r} is not a date and time; write it as 2010-03-14T08:08:03.96")
    parts = date.groupdict()
    if "one" in parts:
        day_first = shown_order(text) if day_first is None else day_first
        if day_first is None and "dots" in parts:
            day_first = True
        if day_first is None and int(parts["one"]) != int(parts["other"]):
            raise AmbiguousDateError(f"{text!r} is ambiguous: day or month first? Write dates as yyyy-mm-dd")
        parts["day"], parts["month"] = (parts["one"], parts["other"])[:: 1 if day_first else -1]
    hour, minute, second = (int(cell or 0) for cell in clock.group(1, 2, 3))
    try:
        days = _date(parts).toordinal() - _EPOCH_DAY
        if hour > (12 if clock[5] else 24) or minute > 59 or second > 60:
            raise ValueError
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a date and time of the calendar") from None
    if clock[5]:
        hour = hour % 12 + 12 * (clock[5].upper() == "PM")
    if clock[6]:
        minute -= int(clock[6] + "1") * (60 * int(clock[7]) + int(clock[8] or 0))
    fraction = clock[4] or ""
    seconds = ((days * 24 + hour) * 60 + minute) * 60 + second
    return seconds * 10**6 + round(float(f"0.{fraction}0") * 1e6), len(fraction) if clock[3] else None


def _date(parts: dict[str, str]) -> datetime.date:
    year = int(parts["year"])
    if "day_of_year" in parts:
        date = datetime.date(year, 1, 1) + datetime.timedelta(int(parts["day_of_year"]) - 1)
        if date.year != year:
            raise ValueError
        return date
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.index(parts["month"][:3].lower()) + 1
    return datetime.date(year, month, int(parts["day"]))


def shown_order(text: str) -> bool | None:
    """True if a date like 14/03/2010 must have its day first, False if its month, else None."""
    date = _DATES[3].match(text.strip()) or _DATES[2].match(text.strip())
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
    text = f"{int(text) + end}-01-01" if re.fullmatch(r"[12]\d{3}", text) else text
    time = np.datetime64(parse_time(text, day_first)[0], "us")
    return time if time < _OPEN_FROM else np.datetime64("NaT", "us")
