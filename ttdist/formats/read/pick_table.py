"""Reader of plain tables with a row for each pick: CSV, Parquet or a DataFrame."""

import contextlib
import io

import numpy as np
import pandas as pd

from ttdist._frames import NO_TIME, as_times, microseconds
from ttdist._text import BLANKS, ShortRow, csv_rows, decode, find_header, match_columns, number, plain_name
from ttdist._types import Array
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
    draft = draft_of(table.drop(index=list(set(faults) - set(short))), context)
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
    frame = frame.reset_index(drop=not any(frame.index.names))
    found = match_columns([plain_name(str(name)) for name in frame], SYNONYMS)
    if missing := [name for name in _REQUIRED if name not in found]:
        raise InputError(f"{context.file}: the table has no column {', '.join(missing)}")
    table = pd.DataFrame({name: frame.iloc[:, at] for name, at in found.items()}).set_axis(frame.index + 1)
    return draft_of(table, context).finish()


def _text(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table:
        return pd.Series("", table.index, dtype=object)
    codes, distinct = pd.factorize(table[name])
    cells = [str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip() for cell in distinct]
    return pd.Series(np.array([*cells, ""], object)[codes], table.index, dtype=object)


def _numbers(table: pd.DataFrame, name: str) -> Array:
    """NaN where blank, infinity where unreadable."""
    if name in table and pd.api.types.is_numeric_dtype(table[name]):
        return table[name].to_numpy(float, na_value=np.nan)
    codes, cells = pd.factorize(_text(table, name))
    values = np.full(len(cells), np.inf)
    for at, cell in enumerate(cells):
        with contextlib.suppress(ValueError):
            values[at] = np.nan if cell.lower() in BLANKS else number(cell)
    return values[codes]


def _times(table: pd.DataFrame, name: str, date: str, file: str) -> tuple[Array, Array, Array]:
    """Microseconds, the decimals given, and which cells are unreadable or have no seconds."""
    if name in table and pd.api.types.is_datetime64_any_dtype(table[name]):
        times = table[name].dt.tz_convert(None) if table[name].dt.tz else table[name]
        return microseconds(times), np.full(len(table), 3), np.zeros(len(table), bool)
    clock = _text(table, name)
    joined = clock.where(
        clock.str.len() > 18, (_text(table, date).str.removesuffix(" 00:00:00") + " " + clock).str.strip()
    )
    codes, cells = pd.factorize(joined.where(clock != "", "").astype(object))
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
            raise InputError(f"{file}, line {table.index[np.argmax(codes == at)]}: {error}") from None
        except ValueError:
            pass
    return times_us[codes], decimals[codes], ((times_us == NO_TIME) & ~blank)[codes]


def draft_of(table: pd.DataFrame, context: Context) -> Draft:
    """`table` has columns named as in SYNONYMS, and is indexed by line. An event's rows need not be together."""
    ids, agencies = _text(table, "event_id"), _text(table, "agency")
    nameless, table = table.index[ids == ""], table[ids != ""]
    event = pd.factorize(
        (ids + "\0" + agencies)[ids != ""].astype(object) if agencies.nunique() > 1 else ids[ids != ""]
    )[0]
    line = table.index.to_numpy(np.int64)
    first = np.unique(event, return_index=True)[1]
    events = {name: _text(table, name).to_numpy()[first] for name in ("event_id", "agency")}
    draft = Draft(context, pd.DataFrame(events | {"line": line[first]}))
    draft.reject(nameless, "the event id is missing")
    time_us, decimals, unreadable = _times(table, "time", "date", context.file)
    origin_us, _, bad_origin = _times(table, "origin_time", "origin_date", context.file)
    origins = pd.DataFrame(
        {
            "event": event,
            "time": as_times(origin_us),
            **{name: _numbers(table, name) for name in ("latitude", "longitude")},
            "depth_km": _numbers(table, "depth_m") / 1000 if "depth_m" in table else _numbers(table, "depth_km"),
            **{name: _text(table, name).to_numpy() for name in ("author", "event_type")},
        }
    )
    # An event that gives no origin time starts from its earliest pick.
    earliest = pd.Series(as_times(time_us)).groupby(event).transform("min")
    given = pd.Series(origin_us != NO_TIME).groupby(event).transform("any")
    origins["time"] = origins["time"].where(given | bad_origin, earliest)
    kept = ~origins.duplicated() & (origins["time"].notna() | bad_origin)
    draft.set_origins(origins.assign(line=line, rank=-line)[kept])
    kinds = {"magnitude": _text(table, "magnitude_type").to_numpy(), "mb": "mb"}
    sizes = pd.concat(
        pd.DataFrame({"event": event, "magnitude": _numbers(table, name), "magnitude_type": kind, "line": line})
        .assign(author=_text(table, "magnitude_author").to_numpy())
        .dropna(subset="magnitude")
        for name, kind in kinds.items()
    )
    draft.set_magnitudes(sizes.drop_duplicates(["event", "magnitude", "magnitude_type"]))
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
            "station": _text(table, "station").to_numpy(),
            "network": _text(table, "network").to_numpy(),
            "reported_phase": _text(table, "phase").to_numpy(),
            "time": as_times(time_us),
            "precision": np.where(np.abs(precision) < 7, precision, -decimals),
            **{name: _numbers(table, column) for name, column in numbers.items()},
        },
        {"the arrival time is not a date and a time to the second, such as 2010-03-14T08:08:03.96": unreadable},
    )
    return draft
