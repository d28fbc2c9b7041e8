"""Reference origins from a table or a Global CMT NDK file. Any faulty row is an error."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.text import ShortRow, decode, find_header
from ttdist.formats.read import ndk
from ttdist.formats.read.pick_times import pick_and_origin_times
from ttdist.formats.read.sources import find_sources, streams
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.column_names import PICKS
from ttdist.formats.tables.corrections import Rows
from ttdist.formats.tables.headers import Meaning, Vocabulary
from ttdist.formats.tables.sheets import Sheet, sheet_of_frame, sheet_of_text
from ttdist.tables.frames import NO_TIME, as_text, as_times

_KNOWN = PICKS.meanings
_KM, _SECONDS, _UTC = (_KNOWN[name].units for name in ("depth_km", "residual_s", "origin_time"))
ORIGINS = Vocabulary(
    {
        "event_id": Meaning(f"{_KNOWN['event_id'].names} id"),
        "origin_time": Meaning(f"{_KNOWN['origin_time'].names} datetime timestamp", _UTC),
        "origin_date": Meaning(f"{_KNOWN['origin_date'].names} date", _UTC),
        **{name: _KNOWN[name] for name in ("latitude", "longitude", "north_south", "east_west", "depth_km")},
        "epicentre_error_km": Meaning("epicentre_error epicenter_error horizontal_error horizontal_uncertainty", _KM),
        "depth_error_km": Meaning("depth_error depth_uncertainty", _KM),
        "time_error_s": Meaning("time_error origin_time_error time_uncertainty", _SECONDS),
        "major_km": Meaning("major semi_major", _KM),
        "minor_km": Meaning("minor semi_minor", _KM),
        "major_azimuth_deg": Meaning("major_azimuth", _KNOWN["back_azimuth_deg"].units),
        "station_count": Meaning("station_count nsta nst"),
        "status": Meaning("status"),
    },
    ("latitude", "longitude"),
    lambda *_: None,
)
_RANGES = {
    "latitude": (-90, 90),
    "longitude": (-180, 360),
    "depth_km": (-10, 1000),
    **dict.fromkeys(("epicentre_error_km", "depth_error_km", "time_error_s", "major_km", "minor_km"), (0, np.inf)),
    "major_azimuth_deg": (-180, 360),
    "station_count": (0, np.inf),
}
_STATUSES = ("free", "fixed_depth", "poor", "skipped")
COLUMNS = ("event_id", "time", *_RANGES, "status")


def _of_sheet(sheet: Sheet, file: str, unit: str) -> pd.DataFrame:
    table = sheet.columns
    # Optional last cells may be left off, but not those of the origin.
    for line, fault in sorted((sheet.faults | sheet.losses).items()):
        at = np.flatnonzero(table["line"] == line)[0]
        origin = [table[name][at] for name in ("origin_time", "latitude", "longitude", "depth_km") if name in table]
        if not isinstance(fault, ShortRow) or not all(origin):
            raise InputError(f"{file}, line {line}: {fault}")
    if "origin_date" in table and "origin_time" not in table:
        table = table | {"origin_time": table["origin_date"]}
    if "origin_time" not in table and "event_id" not in table:
        raise InputError(f"{file}: the table needs a column time or event_id ({sheet.remarks[0]})")
    rows = Rows(pd.DataFrame(index=table["line"]), file, unit)
    times = pick_and_origin_times(table, np.arange(len(table["line"])), file, [])[1]
    rows.refuse(times.unreadable, "the time is not a date and a time, such as 2010-03-14T08:08:03.96", times.cells)
    ids = read.mapped(read.label(table, "event_id"), lambda cell: re.sub(r"^(\d+)\.0$", r"\1", cell))
    rows.refuse((ids == "") & (times.time_us == NO_TIME), "it has neither a time nor an event_id")
    numbers = {name: read.numbers(table, name, sheet.scales) for name in _RANGES}
    status = read.label(table, "status")
    for name, values in numbers.items():
        rows.refuse(np.isinf(values), f"{name} is not a number", read.text(table, name))
    for name in ("latitude", "longitude"):
        rows.refuse(np.isnan(numbers[name]) & (status != "skipped"), f"the {name} is missing")
    texts = {"event_id": ids, "status": np.where(np.isin(status, _STATUSES), status, "")}
    return pd.DataFrame({"line": table["line"], "time": as_times(times.time_us), **texts, **numbers})


def _checked(origins: pd.DataFrame, file: str, unit: str) -> pd.DataFrame:
    origins = origins.set_index("line").reindex(columns=COLUMNS)
    rows = Rows(origins, file, unit)
    if origins.empty:
        raise rows.error("it holds no origins")
    for name, (least, most) in _RANGES.items():
        values = origins[name].to_numpy()
        cause = f"{name} is negative" if least == 0 else f"{name} is not from {least} to {most}"
        remedy = "; name it depth_m if it is in metres" * (name == "depth_km")
        rows.refuse((values < least) | (values > most), cause + remedy, values)
    ids = origins["event_id"]
    rows.refuse(ids.duplicated() & (ids != ""), f"an earlier {unit} has the same event_id", ids)
    longitude = origins["longitude"]
    return origins.assign(
        longitude=longitude.where(longitude <= 180, longitude - 360), status=as_text(origins["status"])
    )


def _of_content(data: bytes, file: str, centroids: bool) -> pd.DataFrame:
    if data.startswith(b"PAR1"):
        try:
            frame = pd.read_parquet(io.BytesIO(data))
        except (ValueError, OSError):
            raise InputError(f"{file}: the Parquet file is damaged or cut short") from None
        return read_references(frame, file)
    if ndk.recognise(text := decode(data)):
        hypocentres, found = (_checked(origins, file, "line") for origins in ndk.read_ndk(text, file))
        starts = {f"hypocentre_{name}": hypocentres[name].to_numpy() for name in ("time", "latitude", "longitude")}
        return (found if centroids else hypocentres).assign(**starts)
    header = find_header(text, ORIGINS.fits, ",;\t| ") or find_header(
        text, lambda names: len(ORIGINS.match(names).positions) > 1
    )
    if header is None:
        raise InputError(
            f"{file}: it is neither an NDK file nor a table with the columns event_id, time, latitude, longitude and "
            "depth_km; to use a bulletin's origins, ingest it and give the store"
        )
    return _checked(_of_sheet(sheet_of_text(text, header, ORIGINS, file), file, "line"), file, "line")


def read_references(given: Any, name: str = "the reference", *, centroids: bool = True) -> pd.DataFrame:
    """Origins with all of COLUMNS, blank where not given, from a DataFrame or from files, plain or compressed.

    `name` stands for a DataFrame in errors. Of NDK files it gives the centroids, or else the hypocentres, and in
    either case `hypocentre_time`, `hypocentre_latitude` and `hypocentre_longitude` too.
    """
    if isinstance(given, pd.DataFrame):
        parts = [_checked(_of_sheet(sheet_of_frame(given, ORIGINS, name), name, "row"), name, "row")]
    else:
        parts = [
            _of_content(b"".join(stream.blocks), stream.name, centroids)
            for source in find_sources([given])
            for stream in streams(source)
            if not stream.companion
        ]
    if not parts:
        raise InputError(f"{given}: it holds no origins")
    origins = pd.concat(parts, ignore_index=True)
    if len(twice := origins["event_id"][origins["event_id"].duplicated() & (origins["event_id"] != "")]):
        raise InputError(f"{given}: the event {twice.iloc[0]} is in two files")
    return origins
