"""A lazy Dataset whose chunks are a table's partitions, and so differ in size."""

from typing import Any

import xarray as xr

from ttdist.views.lazy import even_rows


class Dataset(xr.Dataset):
    """Zarr takes only chunks of one size, so these are evened out on the way there."""

    __slots__ = ()

    def to_zarr(self, *arguments: Any, **options: Any) -> Any:  # type: ignore[override]
        plain = _as(xr.Dataset, self)
        for variable in plain.variables.values():
            if "row" in variable.chunksizes:
                variable.data = variable.chunk({"row": even_rows(variable.chunksizes["row"])}).data
        return plain.to_zarr(*arguments, **options)

    def compute(self, **options: Any) -> Any:
        return _as(xr.Dataset, self).compute(**options)


def _as(kind: type[xr.Dataset], dataset: xr.Dataset) -> xr.Dataset:
    return kind(dict(dataset.data_vars.variables), dataset.coords, dataset.attrs).copy()


def partitioned(dataset: xr.Dataset) -> xr.Dataset:
    return _as(Dataset, dataset) if len(set(dataset.chunksizes.get("row", ()))) > 1 else dataset
