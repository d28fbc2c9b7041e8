"""Reader of ISF 1.0 (IMS1.0:short) and ISF 2.1 bulletins."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.types import Array
from ttdist.formats.read.bulletin import CUT_SHORT, Bulletin, Context, Draft
from ttdist.formats.read.fixed import SPACE, Lines, timestamps_us
from ttdist.formats.read.isf_lines import Kind, classify
from ttdist.formats.read.mending import (
    in_columns,
    is_broken_off,
    plain_spaces,
    reject_broken_off,
    remark_on_missing_end,
)
from ttdist.formats.read.velocities import NOT_A_DISPLACEMENT, named_as_velocity
from ttdist.tables.frames import NO_TIME, as_times, coded, microseconds

_BLANK = rb"(?:[ \t\xa0]|\xc2\xa0)"
_TITLE = rb"\n(?=_*+(?:<pre>)?(?:Event|EVENT)_++\S[^\n]*\n(?:\s|_)*+(?:Date_+Time|\d{4}/\d\d/\d\d))".replace(
    b"_", _BLANK
)
# With no Event lines, an event starts at an origin that follows a phase line.
EVENT_START = re.compile(_TITLE + rb"|\n[^\n(]{28}\d\d:\d\d:[^\n]*+\n[\r\n]*+(?=\d{4}/\d\d/\d\d )")
_PLACED_ORIGIN = rb"^ *+\d{4}/\d\d/\d\d \d\d:\d\d:.{19}[ \d-]{2}\d\.[\d ]{5}[ \d-]{3}\d\."
_ALIGNED = re.compile(_PLACED_ORIGIN + rb"|^ *+\S.{27}\d\d:\d\d:\d\d", re.M)
_MARKUP = re.compile(rb"</?(?:a|pre|br|body|html)\b[^<>\n]*>", re.I)
_DAY_US = 86_400_000_000
# Agencies' origin times for one event differ by less.
_SAME_EVENT_US = 120_000_000
_FULL_WIDTHS = {Kind.ORIGIN: 136, Kind.MAGNITUDE: 38, Kind.PHASE: 122, Kind.PHASE_DETAIL: 123}
_PHASE_NUMBERS = {
    "reported_distance_deg": (7, 12), "reported_residual_s": (42, 46), "back_azimuth_deg": (48, 52),
    "slowness_s_per_deg": (60, 65), "snr": (77, 82), "amplitude_nm": (83, 92), "period_s": (93, 98),
}  # fmt: skip
_STATION_NUMBERS = {"latitude": (167, 174), "longitude": (176, 184), "elevation_m": (186, 192)}


def recognise(head: bytes) -> bool:
    head = _MARKUP.sub(b"", plain_spaces(head)).expandtabs()
    if re.search(rb"DATA_TYPE +(BULLETIN +(IMS1|ISF)|ARRIVAL\S* +(IMS1|ISF))", head, re.I):
        return True
    # GSE2 has the same Event lines, but other columns and a second line of headings.
    if re.search(rb"DATA_TYPE +BULLETIN +GSE|^ *+rms +OT_Error|Longitude +Depth +Ndef", head, re.I | re.M):
        return False
    if re.search(_PLACED_ORIGIN, head, re.M):
        return True
    return bool(re.search(_TITLE, b"\n" + head)) and not re.search(rb"BEGIN +GSE", head, re.I)


def read(data: bytes, context: Context) -> Bulletin:
    data = in_columns(_MARKUP.sub(b"", data) if b"<" in data else data, context, _ALIGNED)
    lines = Lines.of(data, context.first_line)
    kinds = classify(lines.buffer, lines.starts, lines.ends)
    _refuse_other_layouts(lines[kinds == Kind.DATA_TYPE], context)
    opens = _openings(lines, kinds)
    event_of = np.cumsum(opens, dtype=np.int32) - 1
    draft = Draft(context, _events(lines[opens], kinds[opens] == Kind.EVENT, context))
    if (kinds[opens] != Kind.EVENT).any():
        draft.remark("events that have no Event line are named by their origin time")
    outside = lines[kinds == Kind.OUTSIDE]
    draft.reject(outside.numbers, "an origin or phase line stands outside any event", outside.whole())
    _check_ends(draft, lines, kinds, opens)
    keywords = _keywords(lines, kinds)
    _read_origins(draft, lines, np.flatnonzero(kinds == Kind.ORIGIN), event_of, keywords)
    rows = np.flatnonzero(kinds == Kind.MAGNITUDE)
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


def _origin_times_us(origins: Lines) -> Array:
    return timestamps_us(origins.number(1, 4), origins.number(6, 7), origins.number(9, 10), origins.clock(12, 22)[0])


def _openings(lines: Lines, kinds: Array) -> Array:
    """Mark the first line of each event. An opening origin becomes a plain one in `kinds`."""
    untitled = kinds == Kind.OPENING_ORIGIN
    opens = untitled | (kinds == Kind.EVENT)
    if untitled.any():
        kinds[untitled] = Kind.ORIGIN
        rows, firsts = np.flatnonzero(kinds == Kind.ORIGIN), np.flatnonzero(opens)
        time_us = _origin_times_us(lines[rows])
        rows, time_us = rows[time_us != NO_TIME], time_us[time_us != NO_TIME]
        later = rows[1:][np.abs(np.diff(time_us)) > _SAME_EVENT_US]
        opens[later] |= untitled[firsts[np.searchsorted(firsts, later, "right") - 1]]
    return opens


def _refuse_other_layouts(headers: Lines, context: Context) -> None:
    for line, text in zip(headers.numbers, headers.whole(), strict=True):
        if found := re.search(r"BULLETIN +(GSE\S*|\S*:LONG)", text, re.I):
            raise InputError(
                f"{context.file}, line {line}: the layout {found[1]} is not read here; ask for IMS1.0:short"
            )
        if len(headers) == 1 and (found := re.search(r"ARRIVAL\S*", text, re.I)):
            raise InputError(
                f"{context.file}, line {line}: the layout {found[0]} lists arrivals but has no origins; "
                "ask for the bulletin as ISF, or for the arrivals as CSV"
            )


def agency_of(head: bytes) -> str:
    """The agency in a title such as "ISC Bulletin"."""
    title = re.search(
        rb"DATA_TYPE[^\n]{0,200}\n\s*+(?:Reviewed )?([A-Z][A-Z-]+) (?:[A-Za-z]+ )*Bulletin", plain_spaces(head)
    )
    return title[1].decode() if title else ""


def _events(lines: Lines, titled: Array, context: Context) -> pd.DataFrame:
    words = [
        [*(text * named).split(None, 2), "", "", ""] for text, named in zip(lines.whole(), titled.tolist(), strict=True)
    ]
    return pd.DataFrame(
        {
            "event_id": [word[1] for word in words],
            "region": [word[2] for word in words],
            "agency": agency_of(context.head),
            "line": lines.numbers,
        }
    )


def _check_ends(draft: Draft, lines: Lines, kinds: Array, opens: Array) -> None:
    """Remark on an event that neither another event nor STOP follows, and set a broken last line aside."""
    marks = np.flatnonzero(opens | (kinds == Kind.STOP) | (kinds == Kind.DATA_TYPE))
    after = np.append(marks[1:], len(kinds))[: len(marks)]
    ending = np.append(kinds, Kind.DATA_TYPE if draft.context.last else Kind.STOP)[after]
    for stop in after[opens[marks] & (ending == Kind.DATA_TYPE)]:
        last = stop - 1 - (kinds[stop - 1] == Kind.BLANK)
        remark_on_missing_end(draft, lines.numbers[last])
        width = _FULL_WIDTHS.get(Kind(kinds[last]))
        if width and is_broken_off(lines, last, kinds == kinds[last], width):
            reject_broken_off(draft, lines.numbers[last], lines[np.array([last])].whole()[0])
            kinds[last] = Kind.OTHER
        first = marks[np.searchsorted(marks, last, "right") - 1]
        if not (kinds[first:stop] == Kind.ORIGIN).any():
            draft.drop_event(np.count_nonzero(opens[:first]), f"{CUT_SHORT} before its origin")


def _keywords(lines: Lines, kinds: Array) -> pd.DataFrame:
    """The structured comments that matter: each one's keyword, its argument, and the line it belongs to."""
    rows = np.flatnonzero(kinds == Kind.COMMENT)
    openings = lines[rows].unindented().text(2, 6)
    rows = rows[openings.categories.str.upper().isin(["#PRIM", "#CENT", "#ORIG", "#EXCL"])[openings.codes]]
    comments = lines[rows].unindented().text(2, 40)
    words = [[*text.rstrip(" )").split(), ""] for text in comments.categories.tolist()]
    keyword = np.array([word[0].upper() for word in words], object)[comments.codes]
    owners = np.flatnonzero((kinds == Kind.ORIGIN) | (kinds == Kind.PHASE_HEADER) | (kinds == Kind.EVENT))
    owner = owners[np.searchsorted(owners, rows) - 1] if len(owners) else rows
    # Without phase headers, #OrigID itself opens its block.
    owner = np.where(np.isin(keyword, ["#ORIGID", "#EXCLUDED"]), rows, owner)
    return pd.DataFrame(
        {
            "keyword": pd.Series(keyword, dtype=object),
            "argument": pd.Series(np.array([word[1] for word in words], object)[comments.codes], dtype=object),
            "owner": owner,
        }
    )


def _read_origins(draft: Draft, lines: Lines, rows: Array, event_of: Array, keywords: pd.DataFrame) -> None:
    origins = lines[rows]
    origin_id = np.asarray(origins.text(129, 139), dtype=object)
    blocks = keywords[keywords["keyword"] == "#ORIGID"]
    named = pd.Series(blocks["argument"].to_numpy(), event_of[blocks["owner"]]).groupby(level=0).first()
    prime = np.isin(rows, keywords["owner"][keywords["keyword"] == "#PRIME"])
    draft.set_origins(
        {
            "event": event_of[rows],
            "line": origins.numbers,
            "time": as_times(_origin_times_us(origins)),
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
    draft.name_events_by_time()


def _read_phases(draft: Draft, lines: Lines, kinds: Array, event_of: Array, keywords: pd.DataFrame) -> None:
    rows = np.flatnonzero(kinds == Kind.PHASE)
    phases, event = lines[rows], event_of[rows]
    starts = draft.starts().reindex(draft.events.index)
    origin_us = microseconds(starts["time"].fillna(pd.Timestamp(0)))[event]
    seconds, decimals = phases.clock(28, 41)
    timed, widths = np.isfinite(seconds), phases.ends - phases.starts
    # A pick has no date: it lies within half a day of the origin, on either side.
    clock_us = np.round(np.where(timed, seconds, 0) * 1e6).astype(np.int64)
    time_us = origin_us + (clock_us - origin_us + _DAY_US // 2) % _DAY_US - _DAY_US // 2
    columns = {
        "event": event,
        "line": phases.numbers,
        "station": phases.code(1, 5),
        "reported_phase": phases.text(20, 27),
        "time": as_times(np.where(timed, time_us, NO_TIME)),
        "precision": -decimals,
        "magnitude_type": phases.text(104, 108),
        "pick_id": phases.ids(114, 126),
        **phases.number_fields(_PHASE_NUMBERS),
    }
    _mend_wide_snr(phases, columns)
    if widths.max(initial=0) > 132:
        columns |= {name: phases.number(*span) for name, span in _STATION_NUMBERS.items()}
        columns["elevation_m"] -= np.nan_to_num(phases.number(194, 199), posinf=0)
        columns |= {"network": phases.code(133, 140), "channel": phases.code(157, 159)}
    if len(details := np.flatnonzero(kinds == Kind.PHASE_DETAIL)):
        _add_details(draft, lines[details], event_of[details], columns)
    empty = np.isnan(seconds) & np.isnan(columns["amplitude_nm"]) & (widths < 74)
    faults = {
        "the arrival time is unreadable": (np.isinf(seconds), phases.quoted(28, 41)),
        "not a phase line": (empty & ~np.isfinite(columns["reported_distance_deg"]), phases.quoted(1, 40)),
    }
    foreign = _of_other_origin(lines, rows, kinds, event_of, keywords, starts)
    for name in ("reported_distance_deg", "reported_residual_s"):
        columns[name][foreign] = np.nan
    _flag_excluded(columns, rows, keywords[keywords["keyword"] == "#EXCLUDED"])
    spans = _PHASE_NUMBERS | _STATION_NUMBERS
    draft.set_arrivals(columns, faults, {name: phases.quoted(*span) for name, span in spans.items()})


def _mend_wide_snr(phases: Lines, columns: dict[str, Any]) -> None:
    """A ratio of 1,000 or more may run into the amplitude's columns; a blank then shows where it ends."""
    rows = np.flatnonzero(~np.isnan(columns["snr"]))
    rows = rows[phases.ends[rows] - phases.starts[rows] > 86]
    for last in range(83, 87):
        rows = rows[phases.buffer[phases.starts[rows] + last - 1] != SPACE]
        rows = rows[phases.buffer[phases.starts[rows] + last - 2] != SPACE]
        wide = phases[rows]
        ended = np.asarray(wide.text(last + 1, last + 1) == "")
        columns["snr"][rows[ended]] = wide[ended].number(77, last)
        columns["amplitude_nm"][rows[ended]] = wide[ended].number(last + 1, 92)
        if not len(rows := rows[~ended]):
            break


def _add_details(draft: Draft, details: Lines, event: Array, columns: dict[str, Any]) -> None:
    """Join a phase-information block to the readings by arrival id."""
    ours = pd.DataFrame({"event": columns["event"], "id": columns["pick_id"]})
    theirs = pd.DataFrame({"event": event, "id": details.ids(115, 126)})
    # Lines that share an id are paired in order.
    for table in (ours, theirs):
        table["turn"] = table.groupby(["event", "id"]).cumcount()
    theirs = theirs.assign(row=np.arange(len(theirs)))[theirs["id"] != ""]
    row = ours.merge(theirs, how="left")["row"].fillna(-1).to_numpy(int)
    unused = details[~np.isin(np.arange(len(details)), row)]
    draft.reject(unused.numbers, "no phase line has the arrival id of this phase information", unused.text(115, 126))
    for name, span in {"time_uncertainty_s": (49, 54), "reported_weight": (56, 60)}.items():
        columns[name] = np.append(details.number(*span), np.nan)[row]
    columns["excluded"] = columns["reported_weight"] == 0
    # The phase line may have the agency's name for a reading, and only this block the reporter's.
    velocity = np.append(named_as_velocity(details.text(29, 36)), False)[row] & np.isfinite(columns["amplitude_nm"])
    draft.lose_field(columns["line"][velocity], NOT_A_DISPLACEMENT, columns["amplitude_nm"][velocity])
    columns["amplitude_nm"][velocity] = np.nan
    channel = np.append(np.asarray(details.code(11, 13), object), "")[row]
    columns["channel"] = coded(*pd.factorize(np.where(channel == "", np.asarray(columns.get("channel", "")), channel)))


def _of_other_origin(
    lines: Lines, rows: Array, kinds: Array, event_of: Array, keywords: pd.DataFrame, starts: pd.DataFrame
) -> Array:
    """Mark the phase lines whose distances and residuals are from an origin that the event does not start from."""
    primes = keywords["owner"][keywords["keyword"] == "#PRIME"].to_numpy()
    passed_over = np.zeros(len(starts), bool)
    passed_over[event_of[primes]] = True
    passed_over[event_of[primes[lines.numbers[primes] == starts["line"].to_numpy()[event_of[primes]]]]] = False
    foreign, blocks = passed_over[event_of[rows]], keywords[keywords["keyword"] == "#ORIGID"]
    if len(firsts := blocks["owner"].to_numpy()):
        bounds = np.flatnonzero((kinds == Kind.PHASE_HEADER) | (np.diff(event_of, prepend=-1) > 0))
        bounds = np.union1d(bounds, [*firsts, len(kinds)])
        others = blocks["argument"].to_numpy() != starts["origin_id"].to_numpy()[event_of[firsts]]
        for first, stop, other in zip(firsts, bounds[np.searchsorted(bounds, firsts, "right")], others, strict=True):
            foreign[slice(*np.searchsorted(rows, [first, stop]))] = other
    return foreign


def _flag_excluded(columns: dict[str, Any], rows: Array, flags: pd.DataFrame) -> None:
    """ISF has no such flag, so our exports put a comment under the reading."""
    for argument, name in (("TIME", "excluded"), ("AMPLITUDE", "amplitude_excluded")):
        above = np.searchsorted(rows, flags["owner"][flags["argument"] == argument]) - 1
        if len(above):
            columns.setdefault(name, np.zeros(len(rows), bool))[above[above >= 0]] = True
