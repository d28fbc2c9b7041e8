"""Reference origins from a table or a Global CMT NDK file. Any faulty row is an error."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.types import Columns
from ttdist.earth.geodesy import wrap_longitude
from ttdist.formats.read import ndk
from ttdist.formats.read.pick_times import pick_and_origin_times
from ttdist.formats.tables import cells as read
from ttdist.formats.tables.column_names import PICKS
from ttdist.formats.tables.headers import Meaning, Vocabulary
from ttdist.formats.tables.reader import Page, Table, read_table
from ttdist.formats.tables.sheets import NoTableError, Sheet
from ttdist.tables.frames import NO_TIME, as_text, as_times
from ttdist.tables.schema import RESULTS, STORE

_KNOWN = PICKS.meanings
_KM, _SECONDS, _UTC = (_KNOWN[name].units for name in ("depth_km", "residual_s", "origin_time"))
_ANY_ERROR_WORDS = ("error", "uncertainty", "accuracy")


def _error_misfit(table: Columns, *_: Mapping[str, Any]) -> tuple[str, str] | None:
    """Such a column may hold classes, such as GT5."""
    errors_km = read.numbers(table, "epicentre_error_km")
    if np.isinf(errors_km).any() and not np.isfinite(errors_km).any():
        return "epicentre_error_km", "it holds no numbers"
    return None


ORIGINS = Vocabulary(
    {
        "event_id": Meaning(f"{_KNOWN['event_id'].names} id"),
        "origin_time": Meaning(f"{_KNOWN['origin_time'].names} datetime timestamp", _UTC),
        "origin_date": Meaning(f"{_KNOWN['origin_date'].names} date", _UTC),
        **{name: _KNOWN[name] for name in ("latitude", "longitude", "north_south", "east_west")},
        "depth_km": Meaning(
            f"{_KNOWN['depth_km'].names} focal_depth hypocentre_depth hypocenter_depth hypocentral_depth hypo_depth",
            _KM,
            clue="(?<!fixed)(?<!fix)(?<!free)(?<!water)depth(km|m)?$|^z(km|m)$",
        ),
        "epicentre_error_km": Meaning(
            "epicentre_error epicenter_error horizontal_error horizontal_uncertainty epicentre_uncertainty "
            "epicenter_uncertainty location_error location_uncertainty",
            _KM,
            loose=rf"({'|'.join(_ANY_ERROR_WORDS)})[ _(\[]*k?m\b",
        ),
        "depth_error_km": Meaning("depth_error depth_uncertainty depth_err vertical_error", _KM),
        "time_error_s": Meaning("time_error origin_time_error time_uncertainty time_err", _SECONDS),
        "major_km": Meaning("major semi_major", _KM),
        "minor_km": Meaning("minor semi_minor", _KM),
        "major_azimuth_deg": Meaning("major_azimuth", _KNOWN["back_azimuth_deg"].units),
        "station_count": Meaning("station_count nsta nst"),
        "status": Meaning("status"),
    },
    ("latitude", "longitude"),
    _error_misfit,
    own=(*RESULTS["events"].names, *STORE["events"].names),
    strict=True,
)
_RANGES = {
    "latitude": (-90, 90),
    "longitude": (-360, 360),
    "depth_km": (-10, 1000),
    **dict.fromkeys(("epicentre_error_km", "depth_error_km", "time_error_s", "major_km", "minor_km"), (0, np.inf)),
    "major_azimuth_deg": (-180, 360),
    "station_count": (0, np.inf),
}
_STATUSES = ("free", "fixed_depth", "poor", "skipped")
COLUMNS = ("event_id", "time", *_RANGES, "status")


_NO_TABLE = (
    "it is neither an NDK file nor a table with the columns event_id, time, latitude, longitude and depth_km; "
    "to use a bulletin's origins, ingest it and give the store"
)


def _of_sheet(sheet: Sheet) -> pd.DataFrame:
    table = sheet.columns
    # Optional last cells may be left off, but not those of the origin.
    for line, fault in sorted(sheet.faults.items()):
        at = np.flatnonzero(table["line"] == line)[0]
        if not all(table[name][at] for name in ("origin_time", "latitude", "longitude", "depth_km") if name in table):
            raise InputError(f"{sheet.file}, line {line}: {fault}")
    if "origin_date" in table and "origin_time" not in table:
        table = table | {"origin_time": table["origin_date"]}
    if "origin_time" not in table and "event_id" not in table:
        raise NoTableError(f"{sheet.file}: the table needs a column time or event_id ({sheet.account})")
    times = pick_and_origin_times(table, np.arange(len(table["line"])), sheet.file, [])[1]
    sheet.refuse(times.unreadable, "the time is not a date and a time, such as 2010-03-14T08:08:03.96", times.cells)
    ids = read.event_ids(table)
    sheet.refuse((ids == "") & (times.time_us == NO_TIME), "it has neither a time nor an event_id")
    numbers = {name: sheet.numbers(name) for name in _RANGES}
    status = read.label(table, "status")
    for name in ("latitude", "longitude"):
        sheet.refuse(np.isnan(numbers[name]) & (status != "skipped"), f"the {name} is missing")
    texts = {"event_id": ids, "status": np.where(np.isin(status, _STATUSES), status, "")}
    return _checked(pd.DataFrame({"time": as_times(times.time_us), **texts, **numbers}), sheet)


def _checked(origins: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    origins = origins.reindex(columns=COLUMNS)
    if origins.empty:
        raise InputError(f"{sheet.file}: it holds no origins")
    for name, (least, most) in _RANGES.items():
        values = origins[name].to_numpy()
        cause = f"{name} is negative" if least == 0 else f"{name} is not from {least} to {most}"
        remedy = "; name it depth_m if it is in metres" * (name == "depth_km")
        sheet.refuse((values < least) | (values > most), cause + remedy, values)
    ids = origins["event_id"]
    sheet.refuse(ids.duplicated() & (ids != ""), f"an earlier {sheet.unit} has the same event_id", ids)
    return origins.assign(longitude=wrap_longitude(origins["longitude"]), status=as_text(origins["status"]))


def _doubt_error_after_depth(sheet: Sheet, page: Page) -> None:
    header = sheet.headers.get("epicentre_error_km", "")
    is_vague = header.lower().startswith(_ANY_ERROR_WORDS)
    if is_vague and sheet.positions["epicentre_error_km"] - 1 == sheet.positions.get("depth_km"):
        page.doubt(
            f"the column {header[:40]!r} is taken as the epicentre's error, but it follows the depth and may be the "
            "depth's; name it epicentre_error_km or depth_error_km"
        )


def _of_page(page: Page, centroids: bool) -> pd.DataFrame:
    if not ndk.recognise(page.text):
        sheet = page.sheet(ORIGINS, otherwise=_NO_TABLE)
        _doubt_error_after_depth(sheet, page)
        return _of_sheet(sheet)
    hypocentres, found = (
        _checked(origins, Sheet({"line": origins["line"].to_numpy()}, file=page.name))
        for origins in ndk.read_ndk(page.text, page.name)
    )
    starts = {f"hypocentre_{name}": hypocentres[name].to_numpy() for name in ("time", "latitude", "longitude")}
    return (found if centroids else hypocentres).assign(**starts)


def read_references(given: Any, name: str = "the reference", *, centroids: bool = True) -> Table:
    """Origins with all of COLUMNS, blank where not given, from a table or from NDK files.

    `name` stands for a DataFrame in errors. Of NDK files it gives the centroids, or else the hypocentres, and in
    either case `hypocentre_time`, `hypocentre_latitude` and `hypocentre_longitude` too.
    """
    return read_table(given, name, partial(_of_page, centroids=centroids), ["event_id"])
