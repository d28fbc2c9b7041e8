"""Whether a table of picks was understood: no column that was left out changes it, and its times can be true."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.text import plain_name
from ttdist.core.types import Array, Columns
from ttdist.formats.read.pick_times import pick_and_origin_times
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.column_names import ANY_TIME, PICKS
from ttdist.formats.tables.sheets import Sheet
from ttdist.tables.frames import NO_TIME

_ZERO = r"[-+]?0*[.,:]?0*"
_SUB_SECOND = r"(?:milli|micro|nano)sec(?:ond)?s?|[mun]secs?|[mu]s|frac(?:tion(?:al)?)?(?:sec(?:ond)?s?)?"
# For a column that is read: the plain headers of those that would change it, and the cells that change nothing.
_MODIFIERS = (
    ("time", rf"(?:time|pick|arrival)?(?:{_SUB_SECOND})|(?:time|pick|arrival)(?:ms|ns)", _ZERO),
    ("time", r"(?:time|pick|clock|timing)(?:corr|correction|shift|offset|drift|skew)(?:m?s|sec|seconds)?", _ZERO),
    ("time", r"(?:pick|evaluation|event)?status", r"(?!rejected$|deleted$).*"),
    ("time", r"(?:is)?(?:deleted|disabled|ignored?|rejected)", r"false|f|no|n|0"),
    ("used", r"(?:time)?(?:used?|defining)", r"(?!(?:false|f|no|n|0)$).*"),
    ("amplitude_nm", r"units?", r"nm"),
    ("amplitude_nm", r"(?:amp|amplitude)(?:scale|factor|multiplier)", r"1"),
)
_BETTER = r"(?:corrected|corr|revised|manual|refined|repicked|new)"
_A_TIME = r"(?:(?:arrival|pick|phase|onset)?time|timestamp|datetime)"
_OTHER_VERSION = re.compile(rf"{_BETTER}{_A_TIME}|{_A_TIME}(?:{_BETTER}|\d)")
_ROWS_COMPARED = 2000
ONE_INSTANT = "all its picks have one time"
# Up to this many onsets may share a time by chance, or by rounding.
_MOST_BY_CHANCE = 3


def refuse_unread_changes(sheet: Sheet, file: str) -> None:
    """Refuse a table in which a column that is not read would change one that is."""
    for header, values in sheet.unused.items():
        for column, pattern, neutral in _MODIFIERS:
            if column in sheet.headers and re.fullmatch(pattern, plain_name(header)):
                cells = read.label({"line": sheet.columns["line"], "cells": values}, "cells")
                telling = [cell for cell in pd.unique(cells) if cell and not re.fullmatch(neutral, cell.lower())]
                if telling:
                    line = sheet.columns["line"][np.argmax(cells == telling[0])]
                    raise InputError(
                        f"{file}, line {line}: the column {header} ({telling[0][:40]!r}) is not read, but bears on "
                        f"{sheet.headers[column]}; apply it to the table yourself, and remove it"
                    )
        if "time" in sheet.headers and _is_rival(header, sheet.headers["time"]):
            _refuse_other_times(sheet.columns, sheet.headers["time"], header, values, file)


def _is_rival(header: str, taken: str) -> bool:
    """Whether a header has as good a claim to be the pick's time as the one that was taken."""
    if _OTHER_VERSION.fullmatch(plain_name(header)):
        return True
    if "time" not in PICKS.match((header,)).positions:
        return False
    if "utc" in taken.lower() and "utc" not in header.lower():
        return False
    return _is_vague(taken) or not _is_vague(header)


def _is_vague(header: str) -> bool:
    return plain_name(header).startswith((*ANY_TIME, "peak")) and "pick" not in header.lower()


def _refuse_other_times(table: Columns, taken: str, header: str, values: Array, file: str) -> None:
    ids = read.text(table, "event_id")
    other = read.text({"line": table["line"], "time": values}, "time")
    pairs = pd.DataFrame({"event": ids, "time": other}).drop_duplicates()
    # With one value for each event, it is the time of the origin, or of the record.
    if len(pairs) == len(set(ids)) < len(ids):
        return
    rows = slice(None, None, len(ids) // _ROWS_COMPARED + 1)
    sample = {name: cells[rows] for name, cells in table.items()}
    event = pd.factorize(ids[rows])[0]
    ours_us, other_us = (
        pick_and_origin_times(sample | {"time": cells}, event, file, [])[0].time_us
        for cells in (sample["time"], values[rows])
    )
    timed = other_us != NO_TIME
    # The same times, rounded, add nothing.
    step_us = next((step for step in (10**6, 10**5, 10**4) if not (other_us[timed] % step).any()), 10**3)
    differs = timed & (np.abs(ours_us.astype(float) - other_us) >= step_us)
    if differs.any():
        raise InputError(
            f"{file}, line {sample['line'][differs.argmax()]}: the columns {taken} and {header} differ, and either "
            "could be the time of the pick; remove the one that is not"
        )


def events_at_one_instant(arrivals: Mapping[str, Array], header: str, file: str) -> Array:
    """The events whose picks all have one time. If that is the rule in the table, the column is not the picks'."""
    timed = arrivals["time_us"] != NO_TIME
    picks = pd.DataFrame({name: values[timed] for name, values in arrivals.items()})
    times = picks.groupby("event")["time_us"].agg(["min", "max", "size"])
    still = times.index[(times["min"] == times["max"]) & (times["size"] > 1)]
    if still.empty:
        return np.empty(0, int)
    picks = picks[picks["event"].isin(still)]
    # An amplitude often has the time of its P, so only an S is a second onset at a station.
    onsets = picks.assign(phase=[phase.startswith("S") for phase in picks["phase"]]).drop_duplicates()
    counts = onsets.groupby("event").size()
    moving = (times["min"] < times["max"]).sum()
    if (counts > 1).sum() > 2 * moving and (counts - 1).sum() >= _MOST_BY_CHANCE:
        raise InputError(
            f"{file}: all picks of an event have one time, so the column {header} is not theirs; "
            "name the picks' column arrival_time, and the origin's origin_time"
        )
    return counts.index[counts > _MOST_BY_CHANCE].to_numpy()
