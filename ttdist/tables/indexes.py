"""xarray indexes that select as pandas' do, but whose coordinates Dask, netCDF or Zarr can hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.indexes import PandasIndex, PandasMultiIndex
from xarray.core.indexing import IndexSelResult


class LoadedIndex(PandasMultiIndex):
    """A MultiIndex whose coordinates are arrays in memory. xarray fails to choose chunks for its own lazy ones."""

    __slots__ = ()

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> dict[Any, Any]:
        return {
            name: xr.IndexVariable(self.dim, made.values, made.attrs, made.encoding)
            for name, made in super().create_variables(variables).items()
        }


class KeysIndex(LoadedIndex):
    """Several keys along an axis of a DataTree. Its own coordinate counts the rows, where a MultiIndex has tuples."""

    __slots__ = ()

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> dict[Any, Any]:
        counted = xr.IndexVariable(self.dim, pd.RangeIndex(len(self.index)))
        return super().create_variables(variables) | {self.dim: counted}

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> IndexSelResult:
        label = labels.get(self.dim)
        if isinstance(label, xr.DataArray) and label.name == self.dim and set(self.index.names) <= set(label.coords):
            # Rows of another table are found by their keys.
            keys = pd.MultiIndex.from_arrays([np.atleast_1d(label[name].values) for name in self.index.names])
            labels = labels | {self.dim: keys.to_numpy() if label.ndim else keys[0]}
        elif len(labels) == 1 and _is_count(label):
            return PandasIndex(pd.RangeIndex(len(self.index)), self.dim).sel(labels, method, tolerance)
        return super().sel(labels, method, tolerance)


def _is_count(label: Any) -> bool:
    kind = pd.api.types.infer_dtype(np.asarray(label, object).ravel())
    return not isinstance(label, tuple) and kind in ("integer", "floating")


class TextIndex(PandasIndex):
    """Labels such as intervals and periods, held as their text. The label itself selects too."""

    __slots__ = ()

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> IndexSelResult:
        return super().sel({name: _as_text(label) for name, label in labels.items()}, method, tolerance)


def _as_text(label: Any) -> Any:
    if isinstance(label, slice):
        return slice(_as_text(label.start), _as_text(label.stop), label.step)
    if isinstance(label, list | pd.Index):
        return [_as_text(one) for one in label]
    return label if label is None or isinstance(label, bool | np.ndarray | xr.DataArray) else str(label)
