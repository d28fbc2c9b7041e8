"""xarray's entry point: `xarray.open_datatree(url, engine="ttdist")`. xarray imports it at start, so it is light."""

from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from ttdist.core.errors import UsageError


class _Column(BackendArray):
    """Reads, in the calling thread, only the partitions that an index touches."""

    def __init__(self, lazy: Any) -> None:
        self.lazy, self.shape, self.dtype = lazy, lazy.shape, lazy.dtype

    def __getitem__(self, key: Any) -> Any:
        def read(index: tuple[Any, ...]) -> Any:
            return self.lazy[index].compute(scheduler="synchronous")

        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, read)


class Backend(BackendEntrypoint):
    description = "Open a ttdist store or results, with a group for each table"
    supports_groups = True
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "group")

    def open_dataset(  # type: ignore[override]
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None, group: str | None = None
    ) -> xr.Dataset:
        from ttdist.api.sources import open_any

        source = open_any(filename_or_obj)
        if not group:
            raise UsageError(
                f"name a table with group=, or use open_datatree; the tables are {', '.join(source.tables)}"
            )
        dataset = source.dataset(group.strip("/")).drop_vars(drop_variables or (), errors="ignore")
        for variable in dataset.variables.values():
            if variable.chunks:
                # xarray makes the Dask arrays itself, when it is given `chunks={}`.
                variable.encoding["preferred_chunks"] = dict(variable.chunksizes)
                variable.data = indexing.LazilyIndexedArray(_Column(variable.data))
        return dataset

    def open_groups_as_dict(  # type: ignore[override]
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None
    ) -> dict[str, xr.Dataset]:
        from ttdist.api.sources import open_any

        source = open_any(filename_or_obj)
        tables = {f"/{name}": self.open_dataset(source, drop_variables=drop_variables, group=name) for name in source}
        return {"/": xr.Dataset(attrs={"Conventions": "CF-1.11", **getattr(source, "attrs", {})}), **tables}

    def open_datatree(  # type: ignore[override]
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None
    ) -> xr.DataTree:
        return xr.DataTree.from_dict(self.open_groups_as_dict(filename_or_obj, drop_variables=drop_variables))
