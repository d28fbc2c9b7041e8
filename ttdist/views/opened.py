"""A table as xarray expects it from a file that it opens."""

import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ttdist.core.errors import StoreError
from ttdist.core.types import Array
from ttdist.store.reader import Reader
from ttdist.tables.indexes import KeysIndex, LoadedIndex
from ttdist.tables.labelled import TEXT, TIME_ENCODING
from ttdist.tables.saving import even_rows, row_keys, saveable, without_row_index
from ttdist.views.lazy import text_width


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
    plain = without_row_index(labelled)
    variables = {}
    for name, variable in plain.variables.items():
        if name in dropped:
            continue
        if variable.dtype == object and name not in labelled.xindexes:
            # Dask cannot choose chunks for Python objects, so text has a fixed width, as it has from a netCDF file.
            if variable.chunks:
                text = np.dtype(f"U{text_width(source, table, str(name))}")
                data = variable.data.map_blocks(_whole_text, text, f"{name} of {table}", meta=np.empty(0, text))
                variable = variable.copy(data=data)
            else:
                variable = variable.astype("U")
            variable.encoding = {"dtype": TEXT}
        if variable.dtype.kind == "M" and not _are_plain_times(decoders):
            variable = _decoded_times(str(name), variable, decoders)
        variables[name] = _without_dask(variable) if variable.chunks else variable
    coordinates = {name: variables.pop(name) for name in labelled.coords if name in variables}
    dataset = xr.Dataset(variables, coordinates, labelled.attrs)
    keys = row_keys(labelled)
    if keys and set(dropped).isdisjoint(["row", *keys]):
        return saveable(dataset.set_xindex(keys, LoadedIndex))
    return dataset


def as_node(dataset: xr.Dataset) -> xr.Dataset:
    """A tree is saved by xarray's own methods, which refuse a MultiIndex."""
    keys = row_keys(dataset)
    return without_row_index(dataset).set_xindex(keys, KeysIndex) if keys else dataset


def _whole_text(values: Array, text: np.dtype[Any], column: str) -> Array:
    found = values.astype("U")
    if found.itemsize > text.itemsize:
        raise StoreError(f"the column {column} has text longer than its labels; read it with `dataset` or `frame`")
    return found.astype(text, copy=False)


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
