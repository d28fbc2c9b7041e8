"""A Dataset that can be saved, though it has a MultiIndex or chunks that differ in size."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr


class Dataset(xr.Dataset):
    """Files hold no MultiIndex, so its keys are saved as plain coordinates. Zarr takes only chunks of one size."""

    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:  # type: ignore[override]
        return without_row_index(self).to_netcdf(*arguments, **options)

    def to_zarr(self, *arguments: Any, **options: Any) -> Any:  # type: ignore[override]
        plain = without_row_index(self)
        for variable in plain.variables.values():
            if "row" in variable.chunksizes:
                variable.data = variable.chunk({"row": even_rows(variable.chunksizes["row"])}).data
        return plain.to_zarr(*arguments, **options)

    def compute(self, **options: Any) -> Any:
        return saveable(_as(xr.Dataset, self).compute(**options))


def saveable(dataset: xr.Dataset) -> xr.Dataset:
    uneven = len(set(dataset.chunksizes.get("row", ()))) > 1
    return _as(Dataset, dataset) if uneven or row_keys(dataset) else dataset


def row_keys(dataset: xr.Dataset) -> list[Any]:
    """The names in the MultiIndex of a sparse table. Other tables have none."""
    index = dataset.indexes.get("row")
    return list(index.names) if isinstance(index, pd.MultiIndex) else []


def without_row_index(dataset: xr.Dataset) -> xr.Dataset:
    plain = _as(xr.Dataset, dataset)
    keys = {name: ("row", plain[name].values, plain[name].attrs, plain[name].encoding) for name in row_keys(plain)}
    return plain.drop_vars(["row", *keys]).assign_coords(keys) if keys else plain


def even_rows(chunks: Sequence[int]) -> int:
    """The rows in each of as many chunks of one size, which is what Zarr can save."""
    return max(1, -(-sum(chunks) // len(chunks)))


def _as(kind: type[xr.Dataset], dataset: xr.Dataset) -> xr.Dataset:
    return kind(dict(dataset.data_vars.variables), dataset.coords, dataset.attrs).copy()
