"""Reader of plain tables with a row for each pick: CSV, Parquet or a DataFrame."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.text import BLANKS, decode
from ttdist.core.types import Array, Columns
from ttdist.formats.dates import YEARS
from ttdist.formats.read.bulletin import CUT_SHORT, Bulletin, Context, Draft, position_faults
from ttdist.formats.read.pick_checks import ONE_INSTANT, events_at_one_instant, refuse_unread_changes
from ttdist.formats.read.pick_times import pick_and_origin_times
from ttdist.formats.read.quakeml import EVENT_TYPES
from ttdist.formats.read.reused_ids import split_reused_ids
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.column_names import ORIGINS_ALONE, PICKS
from ttdist.formats.tables.reader import Page, read_content
from ttdist.formats.tables.sheets import NoTableError, Sheet, plain_values, sheet_of_frame, sheet_of_text
from ttdist.formats.tables.splitting import Header, ShortRow, find_header
from ttdist.tables.declaration import as_frame
from ttdist.tables.frames import NO_TIME, as_times

_NUMBERS = {
    **{name: name for name in ("amplitude_nm", "period_s", "time_uncertainty_s", "back_azimuth_deg")},
    **{name: name for name in ("slowness_s_per_deg", "snr", "reported_weight")},
    **{f"reported_{name}": name for name in ("distance_deg", "residual_s")},
    **{name: f"station_{name}" for name in ("latitude", "longitude", "elevation_m")},
}


def _names_picks(names: tuple[str, ...]) -> bool:
    """Enough to say which column is missing."""
    found = PICKS.match(names).positions
    return "phase" in found and sum(name in found for name in PICKS.required) == len(PICKS.required) - 1


def _names_origins(names: tuple[str, ...]) -> bool:
    return ORIGINS_ALONE.fits(names) and not {"station", "phase"} & set(PICKS.match(names).positions)


def _draft_of_origins(sheet: Sheet, context: Context) -> Draft:
    """A catalogue without picks, whose events can be relocated from differential times."""
    if pd.Index(read.text(sheet.columns, "event_id")).has_duplicates:
        raise InputError(f"{context.file}: it has no column station, and as a table of origins it repeats an event_id")
    sheet.columns = sheet.columns | dict.fromkeys(("station", "time"), np.full(len(sheet.columns["line"]), "", object))
    sheet.remarks.append("there is no column station or phase, so the events are stored without picks")
    draft = _draft_of_sheet(sheet, context)
    for line, fault in sheet.faults.items():
        draft.lose_field([line], fault)
    return draft


def _header(text: str) -> Header | None:
    """That of a table of picks; failing that, of one that lacks a column, or of a table of origins."""
    return Page("", text).header(PICKS) or find_header(text, _names_picks) or find_header(text, _names_origins)


def recognise_csv(head: bytes) -> bool:
    return _header(decode(head)) is not None


def read_csv(data: bytes, context: Context) -> Bulletin:
    text = decode(data)
    if (header := _header(text)) is None:
        raise NoTableError(f"{context.file}: no header line with the columns {', '.join(PICKS.required)}")
    if _names_origins(header.names):
        return _draft_of_origins(sheet_of_text(text, header, ORIGINS_ALONE, context.file), context).finish()
    sheet = sheet_of_text(text, header, PICKS, context.file)
    lines, ids = sheet.columns["line"], read.text(sheet.columns, "event_id")
    faults = {line: fault for line, fault in sheet.faults.items() if not isinstance(fault, ShortRow)}
    # A last row with fields missing and no line end was being written when the file was cut.
    if cut := len(lines) and isinstance(sheet.faults.get(lines[-1]), ShortRow) and not text.endswith(("\n", "\r")):
        faults[lines[-1]] = CUT_SHORT
    sound = ~np.isin(lines, list(faults))
    if not len(lines) and sheet.comment_lines:
        cause = f"all are commented out, from line {sheet.comment_lines[0]}"
        raise InputError(f'{context.file}: no row is left, as {cause}; quote an id such as "#2"')
    sheet.columns = {name: values[sound] for name, values in sheet.columns.items()}
    sheet.unused = {header: values[sound] for header, values in sheet.unused.items()}
    draft = _draft_of_sheet(sheet, context)
    for line, fault in faults.items():
        draft.reject([line], fault)
    for event in np.flatnonzero(draft.events["event_id"] == ids[-1])[-1:] if cut else ():
        draft.drop_event(event, CUT_SHORT)
    return draft.finish()


def read_binary(data: bytes, context: Context) -> Bulletin:
    """A Parquet file or a workbook."""

    def of_page(page: Page) -> Bulletin:
        named = replace(context, file=page.name)
        return read_csv(page.text.encode(), named) if page.frame is None else read_frame(page.frame, named)

    parts, notes = read_content(data, context.file, of_page)
    whole = Bulletin.join(parts)
    return replace(whole, remarks=(*whole.remarks, *(note.text for note in notes)))


def read_frame(frame: pd.DataFrame, context: Context) -> Bulletin:
    """Rejects name rows, counted from 1."""
    if _names_origins(tuple(map(str, [*filter(None, frame.index.names), *frame]))):
        return _draft_of_origins(sheet_of_frame(frame, ORIGINS_ALONE, context.file), context).finish()
    return _draft_of_sheet(sheet_of_frame(frame, PICKS, context.file), context).finish()


def columns_by_line(table: pd.DataFrame) -> Columns:
    """A table that is indexed by line, for `draft_of`."""
    columns = {str(name): plain_values(values) for name, values in table.items()}
    return columns | {"line": table.index.to_numpy(np.int64)}


def _draft_of_sheet(sheet: Sheet, context: Context) -> Draft:
    """Read the habits of people and pickers, which the ISC's tables do not have."""
    refuse_unread_changes(sheet, context.file)
    table = sheet.columns | {"event_id": read.event_ids(sheet.columns)}
    remarks = sheet.all_remarks()
    if (loose := table["event_id"] == "-1").any():
        remarks.append(f"unassociated picks (event -1), which are not stored: {loose.sum():,}")
        table = {name: values[~loose] for name, values in table.items()}
    table["station"], table["network"], channel = read.station_codes(table)
    if any(channel):
        table["channel"] = np.where(read.label(table, "channel") == "", channel, read.label(table, "channel"))
    if set(phases := read.label(table, "phase")) <= {"p", "s", ""}:
        table["phase"] = read.mapped(phases, str.upper)
    if "event_type" in table:
        kinds = read.label(table, "event_type")
        table["event_type"] = read.mapped(kinds, _event_type)
        if unknown := sorted(set(kinds[table["event_type"] == ""]) - {""}):
            remarks.append(f"event types without an ISF code are left empty: {', '.join(unknown[:10])}")
    if "weight" in sheet.headers.get("reported_weight", "").lower().replace("reported_weight", ""):
        weights = read.numbers(table, "reported_weight", sheet.scales)
        given = set(weights[np.isfinite(weights)])
        if given and given <= {0, 1, 2, 3, 4, 9} and given - {0} != {1}:
            remarks.append("the weights are taken as HYPO71's classes: 0 is full weight, and 4 and 9 are not used")
            table["reported_weight"] = np.where(np.isfinite(weights), np.maximum(1 - weights / 4, 0), weights)
    draft = draft_of(table, context, sheet.scales, remarks, sheet.headers.get("time"))
    for line, reason in sheet.losses.items():
        draft.lose_field([line], reason)
    return draft


def _event_type(cell: str) -> str:
    name = cell.lower().replace("_", " ")
    short = {"eq": "ke", "qb": "km", "ex": "kh", "nt": "kn"}
    return (EVENT_TYPES | short).get(name, name if len(name) == 2 and name[0] in "ksfdul" else "")


def _firsts(*columns: Array) -> Array:
    """Mark the first of each set of equal rows."""
    group = np.zeros(len(columns[0]), np.int64)
    for values in columns:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        group = pd.factorize(group * len(distinct) + codes)[0]
    return np.diff(np.maximum.accumulate(group), prepend=-1) > 0


def _flags(draft: Draft, table: Columns, name: str, wanted: bool) -> Array:
    """Mark the rows whose flag says yes, or no."""
    if name not in table:
        return np.zeros(len(table["line"]), bool)
    cells = read.mapped(read.text(table, name), str.lower)
    odd = ~np.isin(cells, (*read.YES, *read.NO, *BLANKS))
    draft.lose_field(table["line"][odd], f"the flag {name} is not true or false", cells[odd])
    return np.isin(cells, read.YES if wanted else read.NO)


def draft_of(
    table: Columns,
    context: Context,
    scales: Mapping[str, float] | None = None,
    remarks: list[str] | None = None,
    time_header: str | None = None,
) -> Draft:
    """`table` has columns named as in PICKS, and each row's `line`. An event's rows need not be together.

    `scales` turn a column's numbers into the unit of its name. `time_header` is given where the picks' times were
    found by a header that may have misled.
    """
    ids, remarks = read.text(table, "event_id"), remarks or []
    named = read.mapped(ids, lambda cell: "" if cell.lower() in BLANKS else cell) != ""
    nameless, table = table["line"][~named], {name: values[named] for name, values in table.items()}
    ids, agencies, line = ids[named], read.text(table, "agency"), table["line"]
    event = pd.factorize(pd.factorize(ids)[0] * len(ids) + pd.factorize(agencies)[0])[0]
    picks, origins = pick_and_origin_times(table, event, context.file, remarks)
    time_us = np.where(origins.time_us == NO_TIME, picks.time_us, origins.time_us)
    event = split_reused_ids(event, time_us, read.text(table, "station"), read.label(table, "phase"))
    first = np.unique(event, return_index=True)[1]
    events = {"event_id": ids[first], "agency": agencies[first], "line": line[first]}
    draft = Draft(context, as_frame(events | {"partial": np.ones(len(first), bool)}))
    for remark in remarks:
        draft.remark(remark)
    draft.reject(nameless, "the event id is missing")
    _lose(
        draft, table, event, "origin_time", origins.unreadable, f"the origin time is not a date and a time in {YEARS}"
    )
    _set_origins(draft, table, event, origins.time_us, picks.time_us, scales)
    _set_magnitudes(draft, table, event)
    # A row without station, time and phase gives only an origin.
    if (bare := read.text(table, "station") == "").any():
        kept = ~(bare & (picks.time_us == NO_TIME) & (read.label(table, "phase") == ""))
        table, event, line = {name: values[kept] for name, values in table.items()}, event[kept], line[kept]
        picks = type(picks)(*(values[kept] if np.ndim(values) else values for values in picks))
    if time_header:
        onsets = {"station": read.text(table, "station"), "phase": read.label(table, "phase")}
        onsets |= {"event": event, "time_us": picks.time_us}
        for still in events_at_one_instant(onsets, time_header, context.file):
            draft.drop_event(still, ONE_INSTANT)
    precision = read.numbers(table, "precision")
    given = {name: column for name, column in _NUMBERS.items() if column in table}
    numbers = {name: read.numbers(table, column, scales) for name, column in given.items()}
    excluded = _flags(draft, table, "excluded", True) | _flags(draft, table, "used", False)
    labels: dict[str, Array] = {name: read.label(table, name) for name in ("channel", "pick_id") if name in table}
    if "magnitude_type" in table and "magnitude" not in table:
        labels["magnitude_type"] = read.label(table, "magnitude_type")
    reason = f"the arrival time is not a date and a time to the second in {YEARS}, such as 2010-03-14T08:08:03.96"
    draft.blame(event[picks.unreadable], line[picks.unreadable], reason, picks.cells[picks.unreadable])
    draft.set_arrivals(
        {
            "event": event,
            "line": line,
            "station": read.text(table, "station"),
            "network": read.text(table, "network"),
            "reported_phase": read.label(table, "phase"),
            "time": as_times(picks.time_us),
            "precision": np.where(np.abs(precision) < 7, precision, -picks.decimals),
            "excluded": excluded | (numbers.get("reported_weight", 1) == 0),
            "amplitude_excluded": _flags(draft, table, "amplitude_excluded", True),
            **labels,
            **numbers,
        },
        {reason: (picks.unreadable, picks.cells)},
        {name: table[column] for name, column in given.items()},
    )
    return draft


def _lose(draft: Draft, table: Columns, event: Array, name: str, marks: Array, reason: str) -> None:
    """List a bad cell of an origin once for its event, though each of its rows repeats it."""
    if marks.any():
        cells = read.text(table, name)
        listed = marks & _firsts(event, cells)
        draft.lose_field(table["line"][listed], reason, cells[listed])
        if name == "origin_time":
            draft.blame(event[listed], table["line"][listed], reason, cells[listed])


def _set_origins(
    draft: Draft, table: Columns, event: Array, origin_us: Array, pick_us: Array, scales: Mapping[str, float] | None
) -> None:
    # An event that gives no origin time starts from its earliest pick.
    earliest = np.full(len(draft.events), np.iinfo(np.int64).max)
    np.minimum.at(earliest, event[pick_us != NO_TIME], pick_us[pick_us != NO_TIME])
    earliest[earliest == np.iinfo(np.int64).max] = NO_TIME
    origin_us = np.where(np.isin(event, event[origin_us != NO_TIME]), origin_us, earliest[event])
    latitude, longitude, depth_km = (
        read.numbers(table, name, scales) for name in ("latitude", "longitude", "depth_km")
    )
    faults = position_faults(latitude, longitude)
    for name, (reason, marks) in zip(("latitude", "longitude"), faults.items(), strict=True):
        _lose(draft, table, event, name, marks, reason)
        latitude, longitude = np.where(marks, np.nan, latitude), np.where(marks, np.nan, longitude)
    bad_depth = (depth_km < -10) | (depth_km > 1000)
    reason = "the depth is not a number from -10 to 1000 km; a column in metres must be named depth_m"
    _lose(draft, table, event, "depth_km", bad_depth, reason)
    origins = {
        "event": event,
        "time": as_times(origin_us),
        "latitude": latitude,
        "longitude": longitude,
        "depth_km": np.where(bad_depth, np.nan, depth_km),
        **{name: read.text(table, name) for name in ("author", "event_type")},
    }
    kept, line = _firsts(*origins.values()) & (origin_us != NO_TIME), table["line"]
    draft.set_origins({name: values[kept] for name, values in (origins | {"line": line, "rank": -line}).items()})


def _set_magnitudes(draft: Draft, table: Columns, event: Array) -> None:
    types = {"mb": "mb", "ms": "MS", "mw": "Mw", "ml": "ML"}
    kinds = {name: np.full(len(event), kind, object) for name, kind in types.items() if name in table}
    kinds = {"magnitude": read.label(table, "magnitude_type")} | kinds
    sizes = {
        "event": np.tile(event, len(kinds)),
        "magnitude": np.concatenate([read.numbers(table, name) for name in kinds]),
        "magnitude_type": np.concatenate(list(kinds.values())),
    }
    kept = _firsts(*sizes.values()) & ~np.isnan(sizes["magnitude"])
    sizes["line"] = np.tile(table["line"], len(kinds))
    sizes["author"] = np.tile(read.text(table, "magnitude_author"), len(kinds))
    draft.set_magnitudes({name: values[kept] for name, values in sizes.items()})
