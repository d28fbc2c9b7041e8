"""Dates and times as people spell them. An ambiguous one is refused, never guessed."""

import datetime
import re

import numpy as np

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATES = [
    re.compile(pattern, re.I)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
        r"(?P<one>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{4})",
        r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3,9})\.?[- ](?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
_CLOCK = re.compile(
    r"(?:[T_,\s]+(\d\d?):?(\d\d)(?::?(\d\d?)(?:[.,](\d*))?)?\s*+([AP]M)?)?\s*+(?:Z|UTC|GMT|([-+])(\d\d):?(\d\d)?)?",
    re.I,
)
_EPOCH_DAY = datetime.date(1970, 1, 1).toordinal()
_OPEN_FROM = np.datetime64("2200-01-01", "us")


class AmbiguousDateError(ValueError):
    """Day and month could be either way round."""


def parse_time(text: str, day_first: bool | None = None) -> tuple[int, int | None]:
    """Microseconds since 1970 UTC, and the decimals of the seconds (None if there are no seconds)."""
    text = text.strip()
    for pattern in _DATES:
        if (date := pattern.match(text)) and (clock := _CLOCK.fullmatch(text, date.end())):
            break
    else:
        raise ValueError(f"{text[:40]!r} is not a date and time; write it as 2010-03-14T08:08:03.96")
    parts = date.groupdict()
    if "one" in parts:
        if day_first is None and (day_first := shown_order(text)) is None and int(parts["one"]) != int(parts["other"]):
            raise AmbiguousDateError(f"{text!r} is ambiguous: day or month first? Write dates as yyyy-mm-dd")
        parts["day"], parts["month"] = (parts["one"], parts["other"])[:: 1 if day_first else -1]
    hour, minute, second = (int(cell or 0) for cell in clock.group(1, 2, 3))
    try:
        month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.index(parts["month"][:3].lower()) + 1
        days = datetime.date(int(parts["year"]), month, int(parts["day"])).toordinal() - _EPOCH_DAY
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


def shown_order(text: str) -> bool | None:
    """True if a date like 14/03/2010 must have its day first, False if its month, else None."""
    date = _DATES[3].match(text.strip())
    if not date or max(int(date["one"]), int(date["other"])) <= 12:
        return None
    return int(date["one"]) > 12


def epoch(text: str) -> np.datetime64:
    """The start or end of a station's epoch; NaT if blank or so late (2599) that it means open."""
    time = np.datetime64(parse_time(text)[0] if text.strip() else "NaT", "us")
    return time if time < _OPEN_FROM else np.datetime64("NaT", "us")
