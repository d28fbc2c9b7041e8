"""Reader of mloc native format (MNF 1.3)."""

import re

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.types import Array
from ttdist.formats.read.bulletin import Bulletin, Context, Draft
from ttdist.formats.read.fixed import Lines, seconds_of_day, timestamps_us
from ttdist.formats.read.mending import (
    in_columns,
    is_broken_off,
    plain_spaces,
    reject_broken_off,
    remark_on_missing_end,
)
from ttdist.tables.frames import NO_TIME, as_times

EVENT_START = re.compile(rb"\n(?=[ \t]*+E[ \t\r\n\xa0\xc2])")
_ALIGNED = re.compile(rb"^ *+(?:H.{35}\d\.[\d ]{5}[ \d-]{3}\d\.|P.{31}\d{4}[ /])", re.M)
_MINUTE_US = 60_000_000
_FULL_WIDTH = 121


def recognise(head: bytes) -> bool:
    pattern = rb"^ *+(?:F +MNF|H [ =] +\d{4}[ /][ \d]\d[ /][ \d]\d )"
    return bool(re.search(pattern, plain_spaces(head).expandtabs(), re.M))


def _times_us(lines: Lines, year: int, seconds: Array) -> Array:
    """Times from a date whose year starts in column `year`."""
    month, day, hour, minute = (lines.number(year + at, year + at + 1) for at in (5, 8, 11, 14))
    return timestamps_us(lines.number(year, year + 3), month, day, seconds_of_day(hour, minute, seconds))


def _preferred(lines: Lines, event: Array) -> Array:
    """A rank that is highest for the record marked `=`, else for an event's first."""
    return 2 * (lines.text(3, 3) == "=") + ~pd.Series(event).duplicated().to_numpy()


def read(data: bytes, context: Context) -> Bulletin:
    lines = Lines.of(in_columns(data, context, _ALIGNED), context.first_line).unindented()
    record = lines.text(1, 2)
    _check_versions(lines[record == "F"], context)
    opens, closes = record == "E", record.isin(["S", "ST", "EO"])
    event_of = np.cumsum(opens, dtype=np.int32) - 1
    marks = np.maximum.accumulate(np.where(opens | closes, np.arange(len(lines)), -1))
    inside = (marks >= 0) & opens[marks]

    def records(letter: str) -> tuple[Lines, Array]:
        rows = (record == letter) & inside
        return lines[rows], event_of[rows]

    draft = Draft(context, pd.DataFrame())
    if context.last and inside[-1]:
        last = len(lines) - 1 - int(record[-1] == "")
        remark_on_missing_end(draft, lines.numbers[last])
        if record[last] in list("IHDMP") and is_broken_off(lines, last, record == record[last], _FULL_WIDTH):
            reject_broken_off(draft, lines.numbers[last], lines[np.array([last])].whole()[0])
            record = record.set_categories(record.categories.union([""]))
            record[last] = ""
    draft.events = _events(lines[opens], *records("I"))
    data_record = record.isin(list("IHDMP"))
    harmless = record.isin(["", "B", "F", "E"]) | (lines.text(1, 1) == "#")
    for reason, marks in {
        "the record stands outside any event": data_record & ~inside,
        "not an MNF record": inside & ~data_record & ~harmless,
    }.items():
        draft.reject(lines.numbers[marks], reason, lines[marks].whole())
    _read_origins(draft, *records("H"), *records("D"))
    magnitudes, event = records("M")
    draft.set_magnitudes(
        {
            "event": event,
            "line": magnitudes.numbers,
            "magnitude": magnitudes.number(5, 8),
            "magnitude_type": magnitudes.text(10, 14),
            "author": magnitudes.text(16, 110),
        }
    )
    _read_picks(draft, *records("P"))
    return draft.finish()


def _check_versions(lines: Lines, context: Context) -> None:
    for line, version in zip(lines.numbers, lines.text(10, 15), strict=True):
        if not version.startswith("1.3"):
            raise InputError(f"{context.file}, line {line}: MNF version {version} is not read, only 1.3")


def _events(lines: Lines, ids: Lines, event: Array) -> pd.DataFrame:
    named = pd.DataFrame(
        {"event": event, "event_id": np.asarray(ids.text(12, 51)), "agency": np.asarray(ids.text(5, 10))}
    )
    named = named.iloc[np.argsort(_preferred(ids, event), kind="stable")].drop_duplicates("event", keep="last")
    events = pd.DataFrame({"region": lines.text(5, 111), "line": lines.numbers}).join(named.set_index("event"))
    # Version 1.3 kept the id at the end of the E record.
    old_ids = pd.Series(np.asarray(lines.text(112, 121)), dtype=object)
    return events.assign(event_id=events["event_id"].astype(object).fillna(old_ids))


def _read_origins(draft: Draft, lines: Lines, event: Array, depths: Lines, depth_event: Array) -> None:
    time_us, rank = _times_us(lines, 5, lines.number(22, 26)), _preferred(lines, event)
    depth_km = lines.number(70, 74)
    # A depth record marked as preferred overrides the hypocentre's depth.
    marked = depths.text(3, 3) == "="
    chosen = pd.Series(depths.number(5, 9)[marked], depth_event[marked]).groupby(level=0).first().reindex(event)
    draft.set_origins(
        {
            "event": event,
            "line": lines.numbers,
            "time": as_times(time_us),
            "latitude": lines.number(35, 42),
            "longitude": lines.number(44, 52),
            "depth_km": np.where(chosen.notna() & (rank > 0), chosen, depth_km),
            "depth_held": ~lines.text(76, 76).isin(["", "m", "r", "u"]),
            "author": lines.text(95, 102),
            "origin_id": lines.text(104, 121),
            "rank": rank,
        }
    )
    draft.name_events_by_time()


def _read_picks(draft: Draft, lines: Lines, event: Array) -> None:
    seconds, decimals = lines.number_and_decimals(50, 55)
    time_us, flag, precision = _times_us(lines, 33, seconds), lines.text(3, 3), lines.number(57, 58)
    shift_us = _MINUTE_US * ((flag == "k").astype(np.int64) - (flag == "l"))
    draft.set_arrivals(
        {
            "event": event,
            "line": lines.numbers,
            "station": lines.code(5, 10),
            "network": lines.code(81, 88),
            "channel": lines.code(99, 101),
            "pick_id": lines.ids(112, 126),
            "reported_phase": lines.text(24, 31),
            "time": as_times(np.where(time_us == NO_TIME, NO_TIME, time_us + shift_us)),
            "precision": np.where(np.abs(precision) < 7, precision, -decimals),
            "reported_distance_deg": lines.number(12, 17),
            "reported_residual_s": lines.number(60, 64),
            "excluded": flag.isin(list("xdmpst")),
            # The other flags fault only the time or the phase name.
            "amplitude_excluded": flag.isin(list("dms")),
        },
        {"the arrival's date or time is unreadable": (time_us == NO_TIME, lines.quoted(33, 55))},
        {"reported_distance_deg": lines.quoted(12, 17), "reported_residual_s": lines.quoted(60, 64)},
    )
