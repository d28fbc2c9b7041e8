"""How a table is declared: each column's name, type, unit and meaning."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ttdist.tables.frames import ID_TYPE, as_coded, as_ids, as_text, coded


class Column(NamedTuple):
    """`kind` is a numpy type, `time`, `text`, `code` (text stored as integers into `<name>_labels`) or `id`.

    An id is text too. If it is a plain number it is stored as that, and otherwise as -1 minus its row in the labels.
    """

    name: str
    kind: str
    unit: str
    meaning: str


class Table(NamedTuple):
    """`keys` tell the rows apart, and index the table as a Dataset: as the axes of a `grid`, or else along one axis."""

    meaning: str
    columns: tuple[Column, ...]
    keys: tuple[str, ...] = ()
    grid: bool = False

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def declare(meaning: str, *blocks: str, keys: str = "", grid: bool = False) -> Table:
    rows = [line.split("|") for block in blocks for line in block.strip().splitlines()]
    return Table(meaning, tuple(Column(*(cell.strip() for cell in row)) for row in rows), tuple(keys.split()), grid)


# Columns that several tables share.
EVENT_ID = "event_id | text | | The event's id in the bulletin"
POSITION = """
    latitude  | float64 | degrees_north | Geographic latitude
    longitude | float64 | degrees_east  | Longitude, -180 to 180
"""
HYPOCENTRE = f"""
    time | time | | Origin time, UTC
    {POSITION.strip()}
    depth_km | float64 | km | Depth below sea level
"""
STATION = f"""
    station | text | | Station code
    {POSITION.strip()}
"""
SITE = f"""
    {STATION.strip()}
    elevation_m | float64 | m | Height of the sensor above sea level
    network     | text    |   | Network code, if known
"""
CURVE = """
    phase        | text    |        | Phase, or PcP-P for the differential time
    event_class  | text    |        | I (away from subduction), II (near it) or all
    distance_deg | float64 | degree | Centre of the 1-degree cell, for a surface focus
    count        | int64   |        | Readings in the cell
    observed_s   | float64 | s      | Summary time
    error_s      | float64 | s      | Its standard error
    sd_s         | float64 | s      | Spread of one reading
    smoothed_s   | float64 | s      | Smoothed time
    slowness_s_per_deg | float64 | s/degree | Slope of the smoothed time; at a break, on the far side
    model_s      | float64 | s      | Time in the model the events were located with
"""
DEPTH_RANGE = """
    depth_min_km | float64 | km | Top of the range of focal depths
    depth_max_km | float64 | km | Bottom of the range
"""


def conform(table: Table, data: Mapping[str, Any] | pd.DataFrame, *, fill: bool = False) -> pd.DataFrame:
    """Order and cast columns as the schema says. A missing column is an error, or with `fill`, empty."""
    return as_frame(typed(table, data, fill=fill))


def typed(table: Table, data: Mapping[str, Any] | pd.DataFrame, *, fill: bool = False) -> dict[str, Any]:
    """`conform` as plain arrays, which for a few rows is ten times cheaper. A single value stands for a column."""
    rows = row_count(data)
    out: dict[str, Any] = {}
    for name, kind, _, _ in table.columns:
        if name not in data and (fill or not rows):
            out[name] = _blank(kind, rows)
            continue
        values = data[name]
        single = np.isscalar(values)
        if kind == "code":
            out[name] = coded(np.zeros(rows, np.int8), [values]) if single else as_coded(values)
        elif kind in ("text", "id"):
            out[name] = (as_text if kind == "text" else as_ids)([values] * rows if single else values)
        else:
            dtype = "datetime64[us]" if kind == "time" else kind
            out[name] = np.full(rows, values, dtype) if single else np.asarray(values, dtype)
    return out


def row_count(data: Mapping[str, Any] | pd.DataFrame) -> int:
    if isinstance(data, pd.DataFrame):
        return len(data)
    return next((len(values) for values in data.values() if not np.isscalar(values)), 0)


def as_frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    # pandas would otherwise turn text into its own string type.
    return pd.DataFrame(
        {
            name: pd.Series(values, dtype=object, copy=False) if values.dtype == object else values
            for name, values in columns.items()
        },
        copy=False,
    )


def _blank(kind: str, rows: int) -> Any:
    if kind == "code":
        return coded(np.zeros(rows, np.int8), [""])
    if kind == "text":
        return np.full(rows, "", object)
    if kind == "id":
        return as_ids(np.full(rows, -1))
    if kind == "time":
        return np.full(rows, "NaT", "datetime64[us]")
    return np.full(rows, np.nan if kind.startswith("float") else 0, kind)


def is_blank(values: pd.Series) -> bool:
    """Whether a column holds nothing but what `fill` would put there."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return not any(values.array.categories)
    if values.dtype.kind in "fb":
        return not (values.notna() if values.dtype.kind == "f" else values).any()
    return values.dtype == ID_TYPE and not (values != "").any()
