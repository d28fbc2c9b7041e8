"""Reader of plain tables with a row for each pick: CSV, Parquet or a DataFrame."""

import contextlib
import io

import numpy as np
import pandas as pd

from ttdist._frames import NO_TIME, as_times, microseconds
from ttdist._tables import as_frame
from ttdist._text import BLANKS, ShortRow, csv_rows, decode, find_header, match_columns, number, plain_name
from ttdist._types import Array, Columns
from ttdist.errors import InputError
from ttdist.formats.dates import AmbiguousDateError, parse_time, shown_order
from ttdist.formats.read.bulletin import CUT_SHORT, Bulletin, Context, Draft
from ttdist.formats.write.csv import from_text_cell

SYNONYMS = {
    "event_id": ("evid", "event", "eventid", "id_event"),
    "station": ("sta", "station_code", "stn", "code"),
    "time": ("arrival_time", "pick_time", "phase_time", "onset_time", "arrival", "datetime"),
    "date": ("arrival_date", "pick_date"),
    "phase": ("reported_phase", "phase_name", "phase_hint", "phase_type", "iphase"),
    "network": ("net", "network_code"),
    "amplitude_nm": ("amplitude", "amp"),
    "period_s": ("period", "per"),
    "precision": (),
    "origin_time": ("event_time", "otime", "source_time", "origin"),
    "origin_date": ("event_date",),
    "latitude": ("event_latitude", "origin_latitude", "source_latitude", "event_lat", "origin_lat", "evla", "lat"),
    "longitude": ("event_longitude", "origin_longitude", "source_longitude", "event_lon", "origin_lon", "evlo", "lon"),
    "depth_km": (
        "event_depth_km",
        "origin_depth_km",
        "source_depth_km",
        "event_depth",
        "origin_depth",
        "evdp",
        "depth",
    ),
    "depth_m": ("event_depth_m", "origin_depth_m"),
    "magnitude": ("mag",),
    "magnitude_type": ("mag_type",),
    "mb": (),
    "agency": (),
    "station_latitude": ("station_lat", "sta_lat", "stla"),
    "station_longitude": ("station_lon", "sta_lon", "stlo"),
    "station_elevation_m": ("station_elevation", "elevation_m", "elevation", "elev", "stel"),
}
_REQUIRED = ("event_id", "station", "time")
_ISO_TIME = r"(?:1[7-9]|2[01])\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?Z?"


def recognise_csv(head: bytes) -> bool:
    lines = head.decode(errors="replace").splitlines()
    return find_header(lines[:50], SYNONYMS, _REQUIRED) is not None


def recognise_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1")


def read_csv(data: bytes, context: Context) -> Bulletin:
    rows, faults = {}, {}
    for line, cells, fault in csv_rows(decode(data), context.file, SYNONYMS, _REQUIRED):
        rows[line] = cells
        if fault:
            faults[line] = fault
    table = pd.DataFrame(list(rows.values()), list(rows), None if rows else list(_REQUIRED), dtype=object)
    for name in {"event_id", "station", "phase"} & set(table):
        table[name] = table[name].map({cell: from_text_cell(cell) for cell in table[name].unique()})
    # A last row with fields missing and no line end was being written when the file was cut.
    last = max(rows, default=0)
    cut = isinstance(faults.get(last), ShortRow) and not data.endswith((b"\n", b"\r"))
    short = [line for line, fault in faults.items() if isinstance(fault, ShortRow) and not (cut and line == last)]
    draft = draft_of(columns_by_line(table.drop(index=list(set(faults) - set(short)))), context)
    for line in set(faults) - set(short):
        draft.reject([line], CUT_SHORT if cut and line == last else faults[line])
    for event in np.flatnonzero(draft.events["event_id"] == table["event_id"].iloc[-1]) if cut else ():
        draft.drop_event(event, CUT_SHORT)
    return draft.finish()


def read_parquet(data: bytes, context: Context) -> Bulletin:
    try:
        frame = pd.read_parquet(io.BytesIO(data))
    except (ValueError, OSError) as error:
        raise InputError(f"{context.file}: the Parquet file is damaged or cut short") from error
    return read_frame(frame, context)


def read_frame(frame: pd.DataFrame, context: Context) -> Bulletin:
    """Rejects name rows, counted from 1."""
    frame = frame.reset_index() if any(level and level not in frame for level in frame.index.names) else frame
    found = match_columns([plain_name(str(name)) for name in frame], SYNONYMS)
    if missing := [name for name in _REQUIRED if name not in found]:
        raise InputError(f"{context.file}: the table has no column {', '.join(missing)}")
    columns = [_plain(values) for _, values in frame.items()]
    return draft_of(
        {name: columns[at] for name, at in found.items()} | {"line": np.arange(len(frame)) + 1}, context
    ).finish()


def columns_by_line(table: pd.DataFrame) -> Columns:
    """A table that is indexed by line, for `draft_of`."""
    return {str(name): _plain(values) for name, values in table.items()} | {"line": table.index.to_numpy(np.int64)}


def _plain(column: pd.Series) -> Array:
    """Times in UTC, whole numbers, other numbers, or objects."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy()
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(object, na_value=None)


def _text(table: Columns, name: str) -> Array:
    if name not in table:
        return np.full(len(table["line"]), "", object)
    codes, distinct = pd.factorize(table[name])
    distinct = pd.Index(distinct) if distinct.dtype.kind == "M" else distinct.tolist()
    cells = [str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip() for cell in distinct]
    return np.array([*cells, ""], object)[codes]


def _numbers(table: Columns, name: str) -> Array:
    """NaN where blank, infinity where unreadable."""
    if name not in table:
        return np.full(len(table["line"]), np.nan)
    if table[name].dtype.kind in "biuf":
        return table[name].astype(float)
    codes, cells = pd.factorize(_text(table, name))
    values = np.full(len(cells), np.inf)
    for at, cell in enumerate(cells):
        with contextlib.suppress(ValueError):
            values[at] = np.nan if cell.lower() in BLANKS else number(cell)
    return values[codes]


def _times(table: Columns, name: str, date: str, file: str) -> tuple[Array, Array, Array]:
    """Microseconds, the decimals given, and which cells are unreadable or have no seconds."""
    rows = len(table["line"])
    if name not in table or table[name].dtype.kind == "M":
        return microseconds(table.get(name, np.full(rows, "NaT"))), np.full(rows, 3), np.zeros(rows, bool)
    joined = [
        clock if len(clock) > 18 or not clock else f"{day.removesuffix(' 00:00:00')} {clock}".strip()
        for day, clock in zip(_text(table, date), _text(table, name), strict=True)
    ]
    codes, cells = pd.factorize(np.array(joined, object))
    cells = pd.Series(cells, dtype="str")
    times_us, decimals = np.full(len(cells), NO_TIME), np.zeros(len(cells), int)
    plain = cells.str.fullmatch(_ISO_TIME).to_numpy(bool)
    bare = cells[plain].str.removesuffix("Z")
    times_us[plain] = microseconds(pd.to_datetime(bare, format="ISO8601", errors="coerce"))
    decimals[plain] = np.maximum(bare.str.len().to_numpy(int) - 20, 0)
    blank = cells.str.lower().isin(BLANKS).to_numpy()
    others = np.flatnonzero((times_us == NO_TIME) & ~blank)
    orders = {shown_order(cell) for cell in cells.iloc[others]} - {None}
    day_first = orders.pop() if len(orders) == 1 else None
    for at, cell in zip(others, cells.iloc[others], strict=True):
        try:
            time_us, digits = parse_time(cell, day_first)
            if digits is not None:
                times_us[at], decimals[at] = time_us, min(digits, 6)
        except AmbiguousDateError as error:
            raise InputError(f"{file}, line {table['line'][np.argmax(codes == at)]}: {error}") from None
        except ValueError:
            pass
    return times_us[codes], decimals[codes], ((times_us == NO_TIME) & ~blank)[codes]


def _firsts(*columns: Array) -> Array:
    """Mark the first of each set of equal rows."""
    group = np.zeros(len(columns[0]), np.int64)
    for values in columns:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        group = pd.factorize(group * len(distinct) + codes)[0]
    return np.diff(np.maximum.accumulate(group), prepend=-1) > 0


def draft_of(table: Columns, context: Context) -> Draft:
    """`table` has columns named as in SYNONYMS, and each row's `line`. An event's rows need not be together."""
    named = _text(table, "event_id") != ""
    nameless, table = table["line"][~named], {name: values[named] for name, values in table.items()}
    ids, agencies, line = _text(table, "event_id"), _text(table, "agency"), table["line"]
    event = pd.factorize(pd.factorize(ids)[0] * len(ids) + pd.factorize(agencies)[0])[0]
    first = np.unique(event, return_index=True)[1]
    draft = Draft(context, as_frame({"event_id": ids[first], "agency": agencies[first], "line": line[first]}))
    draft.reject(nameless, "the event id is missing")
    time_us, decimals, unreadable = _times(table, "time", "date", context.file)
    origin_us, _, bad_origin = _times(table, "origin_time", "origin_date", context.file)
    # An event that gives no origin time starts from its earliest pick.
    earliest = np.full(len(first), np.iinfo(np.int64).max)
    np.minimum.at(earliest, event[time_us != NO_TIME], time_us[time_us != NO_TIME])
    earliest[earliest == np.iinfo(np.int64).max] = NO_TIME
    origin_us = np.where(np.isin(event, event[origin_us != NO_TIME]) | bad_origin, origin_us, earliest[event])
    origins = {
        "event": event,
        "time": as_times(origin_us),
        **{name: _numbers(table, name) for name in ("latitude", "longitude")},
        "depth_km": _numbers(table, "depth_m") / 1000 if "depth_m" in table else _numbers(table, "depth_km"),
        **{name: _text(table, name) for name in ("author", "event_type")},
    }
    kept = _firsts(*origins.values()) & ((origin_us != NO_TIME) | bad_origin)
    draft.set_origins({name: values[kept] for name, values in (origins | {"line": line, "rank": -line}).items()})
    sizes = {
        "event": np.tile(event, 2),
        "magnitude": np.append(_numbers(table, "magnitude"), _numbers(table, "mb")),
        "magnitude_type": np.append(_text(table, "magnitude_type"), np.full(len(line), "mb", object)),
    }
    kept = _firsts(*sizes.values()) & ~np.isnan(sizes["magnitude"])
    sizes |= {"line": np.tile(line, 2), "author": np.tile(_text(table, "magnitude_author"), 2)}
    draft.set_magnitudes({name: values[kept] for name, values in sizes.items()})
    precision = _numbers(table, "precision")
    numbers = {
        "amplitude_nm": "amplitude_nm",
        "period_s": "period_s",
        "reported_distance_deg": "distance_deg",
        "reported_residual_s": "residual_s",
        **{name: f"station_{name}" for name in ("latitude", "longitude", "elevation_m")},
    }
    draft.set_arrivals(
        {
            "event": event,
            "line": line,
            "station": _text(table, "station"),
            "network": _text(table, "network"),
            "reported_phase": _text(table, "phase"),
            "time": as_times(time_us),
            "precision": np.where(np.abs(precision) < 7, precision, -decimals),
            **{name: _numbers(table, column) for name, column in numbers.items()},
        },
        {"the arrival time is not a date and a time to the second, such as 2010-03-14T08:08:03.96": unreadable},
    )
    return draft
