"""The cells of a table's column as text, numbers or station codes. A column that is absent is blank."""

import contextlib
import re
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ttdist.core.text import BLANKS, number
from ttdist.core.types import Array, Columns
from ttdist.formats.station_labels import codes_of_label, is_whole_label
from ttdist.formats.write.csv import from_text_cell

YES = ("true", "t", "yes", "y", "1", "1.0", "x", "wahr", "vrai")
NO = ("false", "f", "no", "n", "0", "0.0", "falsch", "faux")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'\s\N{RIGHT SINGLE QUOTATION MARK}])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_DECIMAL = re.compile(r"[-+]?\d*+([.,])\d+")
_ANGLE = re.compile(
    r"([NSEW]?) ?([-+]?)([\d.,]+)(?:[°ºD: ]{1,2}([\d.,]+)(?:['\N{PRIME}: ]{1,2}([\d.,]+))?)?"
    r"[°º'\"\N{PRIME}\N{DOUBLE PRIME} ]{0,3}([NSEW]?)"
)
_SEED_ID = re.compile(r"(\w{0,8})\.([\w-]+)(?:\.[\w-]*(?:\.([\w?*]*))?)?")
# Only these reach a thousand.
_LARGE = (
    *("elevation_m", "station_elevation_m", "depth_m", "depth_km", "amplitude_nm", "distance_deg", "snr"),
    *("observed_s", "radius_min_km", "radius_max_km"),
)
_HEMISPHERE_COLUMNS = {"latitude": "north_south", "longitude": "east_west"}


def text(table: Columns, name: str) -> Array:
    if name not in table:
        return np.full(len(table["line"]), "", object)
    codes, distinct = pd.factorize(table[name])
    distinct = pd.Index(distinct) if distinct.dtype.kind == "M" else distinct.tolist()
    cells = [str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip() for cell in distinct]
    return np.array([*cells, ""], object)[codes]


def mapped(cells: Array, change: Callable[[str], str]) -> Array:
    codes, distinct = pd.factorize(cells)
    return np.array([change(cell) for cell in distinct], object)[codes]


def label(table: Columns, name: str) -> Array:
    """Text in which NA and the like stand for nothing."""
    cells = text(table, name)
    return mapped(cells, lambda cell: "" if cell.lower() in BLANKS else cell) if name in table else cells


def event_ids(table: Columns, name: str = "event_id") -> Array:
    """pandas writes whole numbers with a point if their column has a gap."""
    return mapped(label(table, name), lambda cell: re.sub(r"^(-?\d++)\.0$", r"\1", cell))


def unescaped(cells: Array) -> Array:
    """Without the apostrophe that keeps a spreadsheet from running a cell."""
    return mapped(cells, from_text_cell)


def station_codes(table: Columns) -> tuple[Array, Array, Array]:
    """Station, network and channel in capitals, with NET.STA.LOC.CHA taken apart."""
    codes, distinct = pd.factorize(text(table, "station"))
    parts = np.full((len(distinct), 3), "", object)
    for at, cell in enumerate(distinct):
        found = _SEED_ID.fullmatch(cell.upper()) if "." in cell and not cell.replace(".", "").isdigit() else None
        parts[at] = found.groups("") if found else ("", "" if cell == "#N/A" else cell.upper(), "")
        if is_whole_label(cell):
            parts[at] = [codes_of_label(cell)[name] for name in ("network", "station", "channel")]
    # NA is a network.
    network = mapped(
        text(table, "network"), lambda cell: "" if cell != "NA" and cell.lower() in BLANKS else cell.upper()
    )
    return parts[codes, 1], np.where(network == "", parts[codes, 0], network), parts[codes, 2]


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    return {found[1] for cell in cells if (found := _DECIMAL.fullmatch(cell)) and not _EITHER_WAY.fullmatch(cell)}


def _thousands_marks(table: Columns, name: str, cells: Array, scale: float) -> tuple[str, str]:
    """The marks that group thousands in a cell like 1.650, and those that may or may not."""
    if not any(map(_EITHER_WAY.fullmatch, cells)):
        return "", ""
    if not (marks := _decimal_marks(cells)):
        marks = _decimal_marks(
            cell for other in table if table[other].dtype == object for cell in set(text(table, other))
        )
        whole_metres = (
            name.endswith("elevation_m") and scale == 1 and sum(cell.isdigit() and len(cell) > 1 for cell in cells) > 1
        )
        if marks == {"."} and whole_metres:
            return ",", "."
    return (",", "") if marks == {"."} else (".", "") if marks == {","} else ("", ".," if marks else ",")


def _large_number(cell: str, thousands: str, doubtful: str) -> float:
    if found := _EITHER_WAY.fullmatch(cell):
        return np.inf if found[1] in doubtful else number(cell.replace(found[1], "") if found[1] in thousands else cell)
    found = _GROUPED.fullmatch(cell)
    return number(cell.replace(found[1], "") if found else cell)


def _angle(cell: str, hemispheres: str) -> float:
    """Degrees from 48.1, 48.1N or 48°06'00"N."""
    with contextlib.suppress(ValueError):
        return number(cell)
    found = _ANGLE.fullmatch(cell.upper().replace("\N{MINUS SIGN}", "-")[:60])
    if (
        not found
        or (side := found[1] + found[6]) not in ("", *hemispheres)
        or (found[2], side) == ("-", hemispheres[0])
    ):
        return np.inf
    degrees, minutes, seconds = (number(part or "0") for part in found.group(3, 4, 5))
    if max(minutes, seconds) > 60 or (minutes and degrees % 1):
        return np.inf
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if found[2] == "-" or side == hemispheres[1] else 1)


def numbers(table: Columns, name: str, scales: Mapping[str, float] | None = None) -> Array:
    """NaN where blank, infinity where unreadable. `scales` has the factors of the headers' units."""
    if name not in table:
        return np.full(len(table["line"]), np.nan)
    scale = (scales or {}).get(name, 1)
    hemispheres = "NS" if name.endswith("latitude") else "EW" if name.endswith("longitude") else ""
    if table[name].dtype.kind in "biuf":
        values = table[name].astype(float) * scale
    else:
        codes, cells = pd.factorize(text(table, name))
        marks = _thousands_marks(table, name, cells, scale) if name in _LARGE else None
        values = np.full(len(cells), np.inf)
        # Most cells can mean only one thing, and are read together.
        decimals = r"(\d{1,2}|\d{4,15})" if marks else r"\d{1,15}"
        plain = np.asarray(pc.match_substring_regex(pa.array(cells, pa.string()), rf"^-?\d{{1,15}}(\.{decimals})?$"))
        values[plain] = cells[plain].astype(float) * scale
        for at, cell in zip(np.flatnonzero(~plain), cells[~plain], strict=True):
            with contextlib.suppress(ValueError):
                if cell.lower() in BLANKS:
                    values[at] = np.nan
                elif hemispheres:
                    # A cell's letter overrules the header's.
                    values[at] = _angle(cell, hemispheres) * (
                        1 if (cell[0] + cell[-1]).strip("0123456789.,+-°") else scale
                    )
                else:
                    values[at] = (_large_number(cell, *marks) if marks else number(cell)) * scale
        values = values[codes]
    if (column := _HEMISPHERE_COLUMNS.get(name.removeprefix("station_" * ("latitude" not in table)), "")) in table:
        side = mapped(label(table, column), lambda cell: cell[:1].upper())
        sound = (side == "") | ((side == hemispheres[0]) & ~(values < 0))
        values = np.where(side == hemispheres[1], -np.abs(values), np.where(sound, values, np.inf))
    return values
