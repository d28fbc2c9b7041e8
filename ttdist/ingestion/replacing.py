"""The one rule for what a later record of an event replaces. docs/data.md states it in words.

Records are taken strictly in turn, and all that the rule needs is stored. It therefore does not matter how they are
split among ingests.
"""

import enum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.formats.read.bulletin import TABLE, Bulletin, is_from_table
from ttdist.jit.decorators import inline, kernel
from ttdist.tables.frames import NO_TIME, as_coded, microseconds, offsets_of


class Fate(enum.IntEnum):
    """What became of a reading."""

    KEPT = 0
    REPLACED = 1  # by a later record's reading
    DROPPED = 2  # by a new edition of its source, which lacks it


class _Edition(enum.IntEnum):
    """When a record is a new edition of what its source gave before."""

    NEVER = 0
    IF_IT_REPEATS_HALF = 1
    ALWAYS = 2


class _Match(enum.IntEnum):
    """How two readings of one station can be the same, the surest first."""

    TIME_AND_PHASE = 0
    TIME_AND_WAVE = 1
    PHASE = 2
    RENAMED = 3  # as when P becomes Pn, a moment later


_MATCHES = len(_Match)
# The names of direct waves. Unlike Pn and Pg, the first of each may stand for any other.
_DIRECT_NAMES = [[wave + branch for branch in ("", "n", "N", "g", "G", "b", "B", "*", "dif", "diff")] for wave in "PS"]
_RENAMED_US = 2 * 10**6
# Without a name, a pick may be an S close behind its P.
_UNNAMED_US = 300_000
# Each text is a code, which is 0 where it is empty. `wave` is the phase's first letter. `direct` is 1 for a direct P
# and 2 for a direct S, and `vague` marks plain P and S.
_CODED = ("station", "network", "component", "phase", "wave", "direct", "part", "source")
_READING = np.dtype([("time_us", "i8"), ("vague", "?"), *((name, "i4") for name in _CODED)])
_RECORD = np.dtype([("opens_event", "?"), ("is_table", "?"), ("edition", "i1"), ("part", "i4"), ("source", "i4")])


class Replacements(NamedTuple):
    fate: Array  # of each reading
    repeats: Array  # for each reading, the earlier one of the same time that it adds to, or -1
    is_edition: Array  # for each record
    replaces_any: Array  # for each record


def replacements(records: Bulletin, group: Array, *, merge: bool) -> Replacements:
    """The records of each `group` lie together, in the order in which they came. Every row has its source and part."""
    events, arrivals = records.events, records.arrivals
    readings = np.zeros(len(arrivals), _READING)
    heads = np.zeros(len(events), _RECORD)
    readings["time_us"] = microseconds(arrivals["time"])
    phases = arrivals["reported_phase"]
    readings["phase"] = _codes(phases)
    readings["wave"] = _codes(phases.astype(object).str[:1])
    readings["direct"] = np.select([phases.isin(names) for names in _DIRECT_NAMES], [1, 2])
    readings["vague"] = phases.isin(["P", "S"])
    readings["component"] = _codes(arrivals["channel"].astype(object).str[-1:].str.strip("?_"))
    for name in ("station", "network"):
        readings[name] = _codes(arrivals[name])
    for name in ("part", "source"):
        codes = _codes(pd.Series(pd.api.types.union_categoricals([events[name], arrivals[name]])))
        heads[name], readings[name] = np.split(codes, [len(events)])
    offsets = offsets_of(arrivals["event"].to_numpy(), len(events))
    heads["opens_event"] = np.diff(group, prepend=-1) != 0
    heads["is_table"] = is_from_table(events)
    heads["edition"] = np.select(
        [(np.diff(offsets) == 0) | (events["source"] == TABLE), heads["is_table"] | merge],
        [_Edition.NEVER, _Edition.IF_IT_REPEATS_HALF],
        _Edition.ALWAYS,
    )
    return Replacements(*_in_turn(heads, offsets, readings, readings["station"].max(initial=0) + 1))


def _codes(texts: pd.Series) -> Array:
    column = as_coded(texts)
    return np.where(column.categories == "", 0, np.arange(1, len(column.categories) + 1))[column.codes]


@kernel
def _in_turn(records: Array, offsets: Array, readings: Array, stations: int) -> tuple[Array, Array, Array, Array]:
    fate = np.zeros(len(readings), np.int8)
    replaced = np.full(len(readings), -1)
    is_edition = np.zeros(len(records), np.bool_)
    replaces_any = np.zeros(len(records), np.bool_)
    # The earlier records' readings at each station, as a list that runs backward.
    latest = np.full(stations, -1)
    before = np.full(len(readings), -1)
    first = 0
    for at in range(len(records)):
        record = records[at]
        start = offsets[at]
        stop = offsets[at + 1]
        if record["opens_event"]:
            first = start
        for match in range(_MATCHES):
            for row in range(start, stop):
                if replaced[row] < 0:
                    replaced[row] = _counterpart(readings, fate, before, latest, first, row, match)
                    if replaced[row] >= 0:
                        fate[replaced[row]] = Fate.REPLACED
                        replaces_any[at] = True
        is_edition[at] = _is_edition(record, readings, fate, first, start, replaced[start:stop])
        if is_edition[at]:
            for old in range(first, start):
                if fate[old] == Fate.KEPT and _is_own(record, readings[old]):
                    fate[old] = Fate.DROPPED
                    replaces_any[at] = True
        for row in range(start, stop):
            before[row] = latest[readings[row]["station"]]
            latest[readings[row]["station"]] = row
            old = replaced[row]
            own = is_edition[at] and _is_own(record, readings[old])
            if old >= 0 and (own or readings[old]["time_us"] != readings[row]["time_us"]):
                replaced[row] = -1
    return fate, replaced, is_edition, replaces_any


@inline
def _counterpart(readings: Array, fate: Array, before: Array, latest: Array, first: int, row: int, match: int) -> int:
    """The nearest in time of the earlier readings that still stand and are the same as this one, or -1."""
    new = readings[row]
    best = -1
    least_us = 0
    old = latest[new["station"]]
    while old >= first:
        if fate[old] == Fate.KEPT and _is_same(readings[old], new, match):
            apart_us = abs(readings[old]["time_us"] - new["time_us"])
            if best < 0 or apart_us <= least_us:
                best = old
                least_us = apart_us
        old = before[old]
    return best


@inline
def _is_same(old: Any, new: Any, match: int) -> bool:
    # Events that 0.1.0 merged do not say which part gave a reading.
    if old["part"] and old["part"] != new["part"]:
        return False
    if _differ(old["network"], new["network"]) or _differ(old["component"], new["component"]):
        return False
    if match == _Match.TIME_AND_PHASE:
        return old["time_us"] == new["time_us"] and old["phase"] == new["phase"]
    if old["time_us"] == NO_TIME or new["time_us"] == NO_TIME:
        return False
    if match == _Match.TIME_AND_WAVE:
        return old["time_us"] == new["time_us"] and old["wave"] == new["wave"]
    if match == _Match.PHASE:
        return new["phase"] != 0 and old["phase"] == new["phase"]
    apart_us = abs(old["time_us"] - new["time_us"])
    if old["phase"] == 0 or new["phase"] == 0:
        return apart_us <= _UNNAMED_US
    return apart_us <= _RENAMED_US and old["direct"] == new["direct"] and (old["vague"] or new["vague"])


@inline
def _differ(one: int, other: int) -> bool:
    """Whether two codes are both given, and are not equal."""
    return one != 0 and other != 0 and one != other


@inline
def _is_own(record: Any, old: Any) -> bool:
    """Whether the record's own source gave an earlier reading. 0.1.0 kept no sources, so any bulletin may have."""
    same_source = old["source"] == record["source"] or not (old["source"] or record["is_table"])
    return same_source and old["part"] == record["part"]


@inline
def _is_edition(record: Any, readings: Array, fate: Array, first: int, start: int, replaced: Array) -> bool:
    if record["edition"] != _Edition.IF_IT_REPEATS_HALF:
        return record["edition"] == _Edition.ALWAYS
    repeated = left = 0
    for old in replaced:
        repeated += old >= 0 and _is_own(record, readings[old])
    for old in range(first, start if repeated else first):
        left += fate[old] == Fate.KEPT and _is_own(record, readings[old])
    return repeated > 0 and repeated >= left
