"""Reader of ISF 1.0 (IMS1.0:short) and ISF 2.1 bulletins."""

import re

import numpy as np
import pandas as pd

from ttdist._frames import NO_TIME, as_times, microseconds
from ttdist._jit import inline, kernel
from ttdist._types import Array
from ttdist.errors import InputError
from ttdist.formats.read.bulletin import CUT_SHORT, Bulletin, Context, Draft
from ttdist.formats.read.fixed import COLON, DOT, SPACE, Lines, char, is_digit, timestamps_us

EVENT_START = re.compile(rb"\n(?=(?:<pre>)?(?:Event|EVENT) +\S[^\n]*\n\s*(?:Date +Time|\d{4}/\d\d/\d\d))")
_MARKUP = re.compile(rb"</?(?:a|pre|br|body|html)\b[^<>\n]*>|\xef\xbb\xbf", re.I)
_DAY_US = 86_400_000_000

_OTHER, _EVENT, _ORIGIN, _MAGNITUDE, _PHASE, _COMMENT, _STOP, _DATA_TYPE, _PHASE_HEADER, _BLANK, _OUTSIDE = range(11)
_WORDS = np.array(
    [b"EVENT ", b"STOP", b"DATA_TYPE", b"DATE ", b"MAGNITUDE ", b"STA ", b"YEAR VOL", b"EFFECTS ", b"NET   ", b"(#"],
    "S12",
).view(np.uint8).reshape(-1, 12)  # fmt: skip
_W_EVENT, _W_STOP, _W_DATA_TYPE, _W_DATE, _W_MAGNITUDE, _W_STA, _W_YEAR, _W_EFFECTS, _W_NET, _W_KEYWORD = range(10)


def recognise(head: bytes) -> bool:
    if re.search(rb"DATA_TYPE +BULLETIN +GSE", head, re.I):
        return False
    return bool(
        re.search(rb"DATA_TYPE +BULLETIN +(IMS1|ISF)", head, re.I) or EVENT_START.search(b"\n" + _MARKUP.sub(b"", head))
    )


@inline
def _opens_with(buffer: Array, start: int, end: int, word: int) -> bool:
    for k in range(_WORDS.shape[1]):
        if _WORDS[word, k] == 0:
            break
        byte = char(buffer, start, end, k + 1)
        if (byte - 32 if ord("a") <= byte <= ord("z") else byte) != _WORDS[word, k]:
            return False
    return True


@inline
def _is_dated(buffer: Array, start: int, end: int) -> bool:
    return (
        char(buffer, start, end, 5) == ord("/") and char(buffer, start, end, 8) == ord("/") and is_digit(buffer[start])
    )


@inline
def _indent(buffer: Array, start: int, end: int) -> int:
    while start < end and buffer[start] == SPACE:
        start += 1
    return start


@inline
def _origin_follows(buffer: Array, starts: Array, ends: Array, line: int) -> bool:
    for k in range(line + 1, len(starts)):
        if ends[k] > starts[k]:
            text = _indent(buffer, starts[k], ends[k])
            return _opens_with(buffer, text, ends[k], _W_DATE) or _is_dated(buffer, starts[k], ends[k])
    return False


@kernel
def _classify(buffer: Array, starts: Array, ends: Array) -> Array:
    """The kind of each line: by its shape, as headers are optional, else by the block it stands in."""
    kinds = np.full(len(starts), _OTHER, np.int8)
    block = _OUTSIDE
    for line in range(len(starts)):
        start, end = starts[line], ends[line]
        text = _indent(buffer, start, end)
        inside = block != _OUTSIDE
        if start == end:
            kinds[line] = _BLANK
        elif inside and buffer[text] == ord("("):
            kinds[line] = _COMMENT if _opens_with(buffer, text, end, _W_KEYWORD) else _OTHER
        elif inside and char(buffer, start, end, 31) == COLON and char(buffer, start, end, 34) == COLON:
            kinds[line] = block = _PHASE
        elif _opens_with(buffer, start, end, _W_DATA_TYPE):
            kinds[line], block = _DATA_TYPE, _OUTSIDE
        elif end - text == 4 and _opens_with(buffer, text, end, _W_STOP):
            kinds[line], block = _STOP, _OUTSIDE
        elif _opens_with(buffer, start, end, _W_EVENT) and (inside or _origin_follows(buffer, starts, ends, line)):
            kinds[line], block = _EVENT, _ORIGIN
        elif _is_dated(buffer, start, end) and char(buffer, start, end, 14) == COLON:
            kinds[line] = _ORIGIN if inside else _OUTSIDE
        elif not inside:
            kinds[line] = _OUTSIDE if char(buffer, start, end, 31) == COLON == char(buffer, start, end, 34) else _OTHER
        elif text > start and _opens_with(buffer, text, end, _W_DATE):
            block = _ORIGIN
        elif _opens_with(buffer, start, end, _W_MAGNITUDE):
            block = _MAGNITUDE
        elif _opens_with(buffer, start, end, _W_STA) and char(buffer, start, end, 9) > ord("9"):
            kinds[line], block = _PHASE_HEADER, _PHASE
        elif (
            _opens_with(buffer, start, end, _W_YEAR)
            or _opens_with(buffer, start, end, _W_EFFECTS)
            or (_opens_with(buffer, start, end, _W_NET) and char(buffer, start, end, 11) > ord("9"))
        ):
            block = _OTHER
        elif char(buffer, start, end, 76) == ord("_") and char(buffer, start, end, 10) == DOT:
            kinds[line] = block = _PHASE
        elif block != _PHASE and end - start <= 41 and char(buffer, start, end, 9) == DOT:
            kinds[line] = block = _MAGNITUDE
        else:
            kinds[line] = block
    return kinds


def read(data: bytes, context: Context) -> Bulletin:
    if b"<" in data or b"\xef" in data:
        data = _MARKUP.sub(b"", data)
    lines = Lines.of(data, context.first_line)
    kinds = _classify(lines.buffer, lines.starts, lines.ends)
    event_of = np.cumsum(kinds == _EVENT, dtype=np.int32) - 1
    _refuse_other_layouts(lines[kinds == _DATA_TYPE], context)
    draft = Draft(context, _events(lines[kinds == _EVENT], context))
    draft.reject(lines.numbers[kinds == _OUTSIDE], "an origin or phase line stands outside any event")
    _mark_cut_events(draft, lines, kinds, event_of)
    keywords = _keywords(lines, kinds)
    _read_origins(draft, lines, np.flatnonzero(kinds == _ORIGIN), event_of, keywords)
    rows = kinds == _MAGNITUDE
    magnitudes = lines[rows]
    draft.set_magnitudes(
        {
            "event": event_of[rows],
            "line": magnitudes.numbers,
            "magnitude_type": magnitudes.text(1, 5),
            "magnitude": magnitudes.number(7, 10),
            "author": magnitudes.text(21, 29),
        }
    )
    _read_phases(draft, lines, kinds, event_of, keywords)
    return draft.finish()


def _refuse_other_layouts(headers: Lines, context: Context) -> None:
    for line, text in zip(headers.numbers, headers.whole(), strict=True):
        if found := re.search(r"BULLETIN +(GSE\S*|\S*:LONG)", text, re.I):
            raise InputError(
                f"{context.file}, line {line}: the layout {found[1]} is not read here; ask for IMS1.0:short"
            )


def agency_of(head: bytes) -> str:
    """The agency in a title such as "ISC Bulletin"."""
    title = re.search(rb"DATA_TYPE[^\n]{0,200}\n(?:Reviewed )?([A-Z][A-Z-]+) (?:[A-Za-z]+ )*Bulletin", head)
    return title[1].decode() if title else ""


def _events(lines: Lines, context: Context) -> pd.DataFrame:
    words = [[*text.split(None, 2), "", ""] for text in lines.whole()]
    return pd.DataFrame(
        {
            "event_id": [word[1] for word in words],
            "region": [word[2] for word in words],
            "agency": agency_of(context.head),
            "line": lines.numbers,
        }
    )


def _mark_cut_events(draft: Draft, lines: Lines, kinds: Array, event_of: Array) -> None:
    """An event that neither another event nor STOP follows is whole only if a blank line closes its phases."""
    marks = np.flatnonzero((kinds == _EVENT) | (kinds == _STOP) | (kinds == _DATA_TYPE))
    after = np.append(marks[1:], len(kinds))[: len(marks)]
    ending = np.append(kinds, _DATA_TYPE if draft.context.last else _STOP)[after]
    for stop in after[(kinds[marks] == _EVENT) & (ending == _DATA_TYPE)]:
        last = stop - 1 - (kinds[stop - 1] == _BLANK)
        if kinds[last] == _PHASE and last < stop - 1:
            draft.reject([lines.numbers[last]], f"{CUT_SHORT}: no STOP line follows, so later events may be missing")
        else:
            draft.drop_event(event_of[last], f"{CUT_SHORT} (no STOP line)")


def _keywords(lines: Lines, kinds: Array) -> pd.DataFrame:
    """The structured comments that matter: each one's keyword, its argument, and the line it belongs to."""
    rows = np.flatnonzero(kinds == _COMMENT)
    rows = rows[pd.Series(lines[rows].text(1, 8)).str.upper().str.contains("#PRIM|#CENT|#ORIGI").to_numpy(bool)]
    owners = np.flatnonzero((kinds == _ORIGIN) | (kinds == _PHASE_HEADER) | (kinds == _EVENT))
    words = [[*text.strip(" ()").split(), ""] for text in lines[rows].whole()]
    return pd.DataFrame(
        {
            "keyword": pd.Series([word[0].upper() for word in words], dtype=object),
            "argument": pd.Series([word[1] for word in words], dtype=object),
            "owner": owners[np.searchsorted(owners, rows) - 1],
        }
    )


def _read_origins(draft: Draft, lines: Lines, rows: Array, event_of: Array, keywords: pd.DataFrame) -> None:
    origins = lines[rows]
    origin_id = np.asarray(origins.text(129, 139), dtype=object)
    blocks = keywords[keywords["keyword"] == "#ORIGID"]
    named = pd.Series(blocks["argument"].to_numpy(), event_of[blocks["owner"]]).groupby(level=0).first()
    prime = np.isin(rows, keywords["owner"][keywords["keyword"] == "#PRIME"])
    date = origins.number(1, 4), origins.number(6, 7), origins.number(9, 10)
    draft.set_origins(
        {
            "event": event_of[rows],
            "line": origins.numbers,
            "time": as_times(timestamps_us(*date, origins.clock(12, 22)[0])),
            "latitude": origins.number(37, 44),
            "longitude": origins.number(46, 54),
            "depth_km": origins.number(72, 76),
            "epicentre_held": origins.text(55, 55) == "f",
            "depth_held": origins.text(77, 77).isin(["f", "d"]),
            "event_type": origins.text(116, 117),
            "author": origins.text(119, 127),
            "origin_id": origin_id,
            "centroid": np.isin(rows, keywords["owner"][keywords["keyword"] == "#CENTROID"]),
            "rank": 2 * prime + (named.reindex(event_of[rows]).to_numpy(object) == origin_id),
        }
    )


def _read_phases(draft: Draft, lines: Lines, kinds: Array, event_of: Array, keywords: pd.DataFrame) -> None:
    rows = np.flatnonzero(kinds == _PHASE)
    phases, event = lines[rows], event_of[rows]
    starts = draft.starts().reindex(draft.events.index)
    origin_us = microseconds(starts["time"].fillna(pd.Timestamp(0)))[event]
    seconds, decimals = phases.clock(28, 41)
    timed = np.isfinite(seconds)
    # A pick has no date: it lies within half a day of the origin, on either side.
    clock_us = np.round(np.where(timed, seconds, 0) * 1e6).astype(np.int64)
    time_us = origin_us + (clock_us - origin_us + _DAY_US // 2) % _DAY_US - _DAY_US // 2
    distance = phases.number(7, 12)
    headers = np.append(np.flatnonzero((kinds == _PHASE_HEADER) | (kinds == _EVENT)), len(kinds))
    for _, origin_id, owner in keywords[keywords["keyword"] == "#ORIGID"].itertuples(index=False):
        if origin_id != starts["origin_id"].iloc[event_of[owner]]:
            end = headers[np.searchsorted(headers, owner, "right")]
            distance[slice(*np.searchsorted(rows, [owner, end]))] = np.nan
    columns = {
        "event": event,
        "line": phases.numbers,
        "station": phases.text(1, 5),
        "reported_phase": phases.text(20, 27),
        "time": as_times(np.where(timed, time_us, NO_TIME)),
        "precision": -decimals,
        "amplitude_nm": phases.number(83, 92),
        "period_s": phases.number(93, 98),
        "magnitude_type": phases.text(104, 108),
        "reported_distance_deg": distance,
        "reported_residual_s": phases.number(42, 46),
    }
    if (phases.ends - phases.starts).max(initial=0) > 132:
        columns |= {
            "network": phases.text(133, 140),
            "latitude": phases.number(167, 174),
            "longitude": phases.number(176, 184),
            "elevation_m": phases.number(186, 192) - np.nan_to_num(phases.number(194, 199), posinf=0),
        }
    empty = np.isnan(seconds) & np.isnan(columns["amplitude_nm"]) & (phases.ends - phases.starts < 74)
    faults = {
        "the arrival time is unreadable": np.isinf(seconds),
        "not a phase line": empty & ~np.isfinite(distance),
    }
    draft.set_arrivals(columns, faults)
