"""Tables as labelled xarray datasets, with CF attributes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ttdist.core.types import Array
from ttdist.tables.declaration import Column, Table
from ttdist.tables.saving import saveable

_STANDARD = {
    "latitude": {"standard_name": "latitude"},
    "longitude": {"standard_name": "longitude"},
    "time": {"standard_name": "time"},
    "depth_km": {"standard_name": "depth_below_geoid", "positive": "down"},
    "elevation_m": {"standard_name": "altitude", "positive": "up"},
}
# A grid with more cells than this, and mostly empty, is not built.
_MOST_CELLS = 2_000_000
TIME_ENCODING = {
    "units": "microseconds since 1970-01-01",
    "calendar": "proleptic_gregorian",
    "dtype": "int64",
    "_FillValue": np.iinfo(np.int64).min,
}
# Python strings, marked so that xarray saves them as text without looking at each one first.
TEXT = np.dtype(object, metadata={"element_type": str})


def attributes_of(column: Column) -> dict[str, str]:
    # A time gets its units when it is saved.
    return {"long_name": column.meaning, **({"units": column.unit} if column.unit and column.kind != "time" else {})}


def plain_values(values: pd.Series) -> Array:
    """Numbers, durations, times in UTC, or else Python objects."""
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        values = values.dt.tz_convert(None)
    return np.asarray(values, dtype=None if values.dtype.kind in "biufcmM" else object)


def with_time_encoding(dataset: xr.Dataset) -> xr.Dataset:
    """Have times saved to the microsecond, and the missing ones as a declared fill value."""
    for variable in dataset.variables.values():
        if variable.dtype.kind == "M":
            variable.encoding = dict(TIME_ENCODING)
    return dataset


def _marked(values: Any) -> Any:
    return values.view(TEXT) if isinstance(values, np.ndarray) and values.dtype == object else values


def to_dataset(frame: pd.DataFrame, table: Table) -> xr.Dataset:
    """One variable a column along `row`, with units and meanings."""
    known = {column.name: attributes_of(column) for column in table.columns}
    variables = {
        name: ("row", _marked(plain_values(values)), known.get(str(name), {})) for name, values in frame.items()
    }
    return with_time_encoding(xr.Dataset(variables, attrs={"description": table.meaning}))


def indexed(columns: Mapping[str, Any], table: Table) -> xr.Dataset:
    """A table indexed by its keys. The keys are in memory; the other columns may be lazy unless it is a grid."""
    keys = {name: _labels(columns[name]) for name in table.keys}
    if table.keys == ("station",):
        keys["station"] = _distinct_stations(columns)
    others = {name: _marked(values) for name, values in columns.items() if name not in keys}
    index = pd.MultiIndex.from_arrays(list(keys.values()), names=list(keys)) if len(keys) > 1 else None
    if index is None:
        axis = next(iter(keys), "row")
        dataset = xr.Dataset({name: (axis, values) for name, values in others.items()}, keys)
    elif table.grid and index.is_unique and np.prod(index.levshape, dtype=float) <= max(_MOST_CELLS, 4 * len(index)):
        dataset = _grid(index, others)
    else:
        coordinates = xr.Coordinates.from_pandas_multiindex(index, "row")
        dataset = xr.Dataset({name: ("row", values) for name, values in others.items()}, coordinates)
    for column in table.columns:
        if column.name in dataset.variables:
            dataset.variables[column.name].attrs = attributes_of(column) | _STANDARD.get(column.name, {})
    return saveable(with_time_encoding(dataset.assign_attrs(description=table.meaning, Conventions="CF-1.11")))


def _labels(values: Array) -> Array:
    # As doubles, 0.1 in single precision would not be found by asking for 0.1.
    return values.astype(float).round(5) if values.dtype == np.float32 else values


def _grid(index: pd.MultiIndex, columns: Mapping[str, Array]) -> xr.Dataset:
    variables = {}
    for name, values in columns.items():
        blank, dtype = {"O": ("", TEXT), "M": ("NaT", values.dtype)}.get(values.dtype.kind, (np.nan, float))
        grid = np.full(index.levshape, blank, dtype)
        grid[tuple(index.codes)] = values
        variables[name] = (index.names, grid)
    return xr.Dataset(variables, {level.name: plain_values(level.to_series()) for level in index.levels})


def _distinct_stations(columns: Mapping[str, Array]) -> Array:
    """A code with several rows stands for the one with the most readings, or the first; the others get a position."""
    names = pd.Series(columns["station"], dtype=object)
    order = np.argsort(-np.nan_to_num(columns["count"]), kind="stable") if "count" in columns else names.index
    if "latitude" in columns and "longitude" in columns:
        for row in names.index[order][names.iloc[order].duplicated()]:
            names[row] += f"@{columns['latitude'][row]:.2f},{columns['longitude'][row]:.2f}"
        repeat = names.groupby(names).cumcount()
        names = names.where(repeat == 0, names + "#" + (repeat + 1).astype(str))
    return names.to_numpy(object)
