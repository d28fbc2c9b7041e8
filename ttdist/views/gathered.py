"""What a user's function gave for each group, as one Dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ttdist.core.errors import UsageError
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.tables.indexes import TextIndex
from ttdist.tables.labelled import plain_values, with_time_encoding
from ttdist.views.groups import AXES, Answers

_MISSING = {"M": np.datetime64("NaT"), "m": np.timedelta64("NaT"), "U": ""}


def as_dataset(axis: str, answers: Answers) -> xr.Dataset:
    """Events keep the source's order; stations and regions are sorted."""
    dimension = AXES[axis]
    answers = answers if axis == "event" else sorted(answers, key=lambda answer: answer[0])
    keys = np.array([key for key, _ in answers], int if axis == "region" else object)
    variables = {}
    for name in dict.fromkeys(name for _, values in answers for name in values):
        if name == dimension:
            raise UsageError(f"the function may not give a value named {name!r}, which is the name of the groups")
        variables[name] = _variable(name, dimension, keys, [values.get(name) for _, values in answers])
    dataset = xr.Dataset(variables, {dimension: keys})
    if axis == "region":
        units = {"latitude": "degrees_north", "longitude": "degrees_east"}
        for (name, unit), centres in zip(units.items(), SOURCE_REGIONS.centres(), strict=True):
            if name not in dataset.variables:
                described = {"standard_name": name, "units": unit, "long_name": "Centre of the region"}
                dataset.coords[name] = (dimension, centres[keys], described)
    return with_time_encoding(dataset)


def _variable(name: str, dimension: str, keys: np.ndarray, values: Sequence[Any]) -> xr.DataArray:
    """A value that a group lacks is missing. A Series adds its index as an axis, and an array adds plain axes."""
    given = [(key, value) for key, value in zip(keys, values, strict=True) if value is not None]
    first: Any = given[0][1] if given else np.nan
    labelled, shape = isinstance(first, pd.Series), np.shape(first)
    for key, value in given:
        if isinstance(value, pd.Series) != labelled or (not labelled and np.shape(value) != shape):
            raise UsageError(
                f"{name!r} has the shape {np.shape(value)} for {key} but {shape} for {given[0][0]}; "
                "give one shape, or a pandas Series for every group"
            )
        if labelled and not (value.index.is_unique and value.index.nlevels == 1):
            raise UsageError(f"the Series {name!r} for {key} needs a plain index without repeats")
    if labelled:
        return _by_label(name, dimension, keys, dict(given))
    if shape:
        arrays = {key: np.asarray(_ordered_like(first, value, f"{name!r} for {key}")) for key, value in given}
        absent = np.full(shape, _MISSING.get(np.asarray(first).dtype.kind, np.nan))
        stacked = np.stack([arrays.get(key, absent) for key in keys])
        dims = (dimension, *(f"{name}_dim_{at}" for at in range(len(shape))))
        return xr.DataArray(_of_one_kind(stacked) if stacked.dtype == object else stacked, dims=dims)
    scalars = [np.asarray(value)[()] if hasattr(value, "ndim") else value for value in values]
    return xr.DataArray(_of_one_kind(pd.Series(scalars, dtype=object).to_numpy()), dims=dimension)


def _by_label(name: str, dimension: str, keys: np.ndarray, series: dict[Any, pd.Series]) -> xr.DataArray:
    table = pd.concat(series, axis=1).sort_index().T.reindex(keys)
    along = next(iter(series.values())).index.name
    along = f"{name}_index" if not along or along in (name, dimension) else along
    labels = _of_one_kind(table.columns.to_numpy(object))
    values = table.to_numpy()
    values = _of_one_kind(values) if values.dtype == object else values
    if pd.api.types.infer_dtype(labels) in ("interval", "period", "date", "time"):
        index = TextIndex(pd.Index(list(map(str, labels)), object), along)
        coordinates = xr.Coordinates.from_xindex(index)
    else:
        coordinates = xr.Coordinates({along: labels})
    return xr.DataArray(values, {dimension: keys}, (dimension, along)).assign_coords(coordinates)


def _ordered_like(first: Any, value: Any, subject: str) -> Any:
    """A DataFrame or a DataArray with its labels in the order of the first group's."""
    if isinstance(first, pd.DataFrame) and isinstance(value, pd.DataFrame):
        return value.iloc[_order(first.index, value.index, subject), _order(first.columns, value.columns, subject)]
    if isinstance(first, xr.DataArray) and isinstance(value, xr.DataArray) and set(first.dims) == set(value.dims):
        orders = {axis: _order(first.get_index(axis), value.get_index(axis), subject) for axis in first.dims}
        return value.isel(orders).transpose(*first.dims)
    return value


def _order(wanted: pd.Index, found: pd.Index, subject: str) -> Any:
    if found.equals(wanted):
        return slice(None)
    if found.is_unique and wanted.is_unique and len(found) == len(wanted) and wanted.isin(found).all():
        return found.get_indexer(wanted)
    raise UsageError(
        f"{subject} has other labels than for the first group; "
        "give a pandas Series to have them joined, or a plain array to go by position"
    )


def _of_one_kind(objects: np.ndarray) -> np.ndarray:
    """Python objects as numbers, times or text, if they are such. A missing text is empty, as in every table."""
    cells = pd.Series(objects.ravel(), dtype=object)
    known = cells.notna()
    kind = pd.api.types.infer_dtype(cells[known])
    if kind == "string":
        return np.where(known, cells, "").reshape(objects.shape)
    if kind == "boolean" and not known.all():
        cells = cells.map(float, na_action="ignore")
    return plain_values(pd.Series(cells.where(known, np.nan).tolist())).reshape(objects.shape)
