"""What a user's function gave for each group, as one Dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ttdist.core.errors import UsageError
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.tables.labelled import plain_values
from ttdist.views.groups import AXES, Answers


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
    return dataset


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
        table = pd.concat(dict(given), axis=1).sort_index().T.reindex(keys)
        along = first.index.name or f"{name}_index"
        coordinates = {dimension: keys, along: plain_values(table.columns.to_series())}
        return xr.DataArray(table.to_numpy(), coordinates, (dimension, along))
    if shape:
        stacked = np.stack([np.full(shape, np.nan) if value is None else np.asarray(value) for value in values])
        return xr.DataArray(stacked, dims=(dimension, *(f"{name}_dim_{at}" for at in range(len(shape)))))
    scalars = [np.asarray(value)[()] if hasattr(value, "ndim") else value for value in values]
    column = pd.Series([np.nan if value is None or value is pd.NA else value for value in scalars])
    return xr.DataArray(plain_values(column), dims=dimension)
