"""A table as xarray expects it from a file that it opens."""

import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ttdist.store.reader import Reader
from ttdist.tables.indexes import KeysIndex
from ttdist.tables.labelled import TEXT, TIME_ENCODING
from ttdist.views.lazy import even_rows, text_width


class _Column(BackendArray):
    """Reads, in the calling thread, only the partitions that an index touches."""

    def __init__(self, lazy: Any) -> None:
        self.lazy, self.shape, self.dtype = lazy, lazy.shape, lazy.dtype

    def __getitem__(self, key: Any) -> Any:
        def read(index: tuple[Any, ...]) -> Any:
            return np.asarray(self.lazy[index].compute(scheduler="synchronous"), self.dtype)

        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, read)


def plain_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """netCDF holds numbers, text and lists of text. A flag becomes 0 or 1, and anything else JSON."""

    def plain(value: Any) -> Any:
        if isinstance(value, bool):
            return int(value)
        texts = isinstance(value, list) and value and all(isinstance(item, str) for item in value)
        return value if texts or isinstance(value, str | int | float) else json.dumps(value)

    return {name: plain(value) for name, value in attributes.items()}


def opened_table(
    source: Reader, table: str, labelled: xr.Dataset, dropped: Collection[str], decoders: Mapping[str, Any]
) -> xr.Dataset:
    """`labelled` is the table as `dataset` gives it, and `decoders` are the keywords of `xarray.decode_cf`."""
    variables = {}
    for name, variable in labelled.variables.items():
        if name in dropped:
            continue
        if variable.dtype == object and name not in labelled.xindexes:
            # Dask cannot choose chunks for Python objects, so text has a fixed width, as it has from a netCDF file.
            width = text_width(source, table, str(name)) if variable.chunks else ""
            variable = variable.astype(f"U{width}")
            variable.encoding = {"dtype": TEXT}
        if variable.dtype.kind == "M" and not _are_plain_times(decoders):
            variable = _decoded_times(str(name), variable, decoders)
        variables[name] = _without_dask(variable) if variable.chunks else variable
    coordinates = {name: variables.pop(name) for name in labelled.coords if name in variables}
    if not isinstance(index := labelled.xindexes.get("row"), KeysIndex):
        return xr.Dataset(variables, coordinates, labelled.attrs)
    coordinates.pop("row", None)
    dataset = xr.Dataset(variables, coordinates, labelled.attrs)
    keys = list(index.index.names)
    return dataset.set_xindex(keys, KeysIndex) if set(dropped).isdisjoint(["row", *keys]) else dataset


def _are_plain_times(decoders: Mapping[str, Any]) -> bool:
    return decoders.get("decode_times", True) is True and not decoders.get("use_cftime")


def _decoded_times(name: str, times: xr.Variable, decoders: Mapping[str, Any]) -> xr.Variable:
    """What xarray would make of these times, had they been saved."""
    described = {key: value for key, value in TIME_ENCODING.items() if key != "dtype"}
    stored = xr.Variable(times.dims, times.data.astype("datetime64[us]").astype(np.int64), times.attrs | described)
    return xr.decode_cf(xr.Dataset({name: stored}), **decoders).variables[name]


def _without_dask(variable: xr.Variable) -> xr.Variable:
    """xarray makes the Dask arrays itself, when it is given `chunks`."""
    encoding = variable.encoding | {"preferred_chunks": {"row": even_rows(variable.chunksizes["row"])}}
    return xr.Variable(variable.dims, indexing.LazilyIndexedArray(_Column(variable.data)), variable.attrs, encoding)
