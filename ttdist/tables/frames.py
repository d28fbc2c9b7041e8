"""Operations on tables whose text columns are integer codes."""

import functools
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ttdist.core.types import Array, Columns

T = TypeVar("T")
ID_TYPE = pd.StringDtype("pyarrow")
NO_TIME = np.iinfo(np.int64).min


def coded(codes: Array, labels: Sequence[str] | Array) -> pd.Categorical:
    """A text column from codes into labels, which may repeat."""
    merged, unique = pd.factorize(np.asarray(labels, dtype=object))
    return pd.Categorical.from_codes(
        merged[codes] if len(unique) < len(merged) else codes, dtype=_coding(unique), validate=False
    )


def _coding(distinct: Array) -> pd.CategoricalDtype:
    # Making one costs as much as coding a thousand rows, and the same few come again and again.
    if len(distinct) <= 64:
        return _small_coding(*distinct)
    return pd.CategoricalDtype(pd.Index(distinct, dtype=object))


@functools.lru_cache(maxsize=256)
def _small_coding(*distinct: str) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(distinct, dtype=object))


def as_text(column: Any) -> Array:
    """Python strings, empty where there is none."""
    cells = np.asarray(column, dtype=object)
    missing = pd.isna(cells)
    return np.where(missing, "", cells) if missing.any() else cells


def as_coded(column: Any) -> pd.Categorical:
    if isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
        return column.array if isinstance(column, pd.Series | pd.Index) else column
    return coded(*pd.factorize(as_text(column)))


def as_ids(column: Any) -> Any:
    """Text without a Python object for each row. Whole numbers become their digits, and negative ones empty."""
    if getattr(column, "dtype", None) == ID_TYPE and not column.isna().any():
        return getattr(column, "array", column)
    values = np.asarray(column)
    if values.dtype.kind in "iu":
        return _from_arrow(pa.array(values, mask=values < 0).cast(pa.large_string()).fill_null(""))
    return _from_arrow(pa.array(as_text(values), pa.large_string()))


def _from_arrow(text: Any) -> Any:
    return pd.array(text, ID_TYPE)


def id_codes(ids: Any) -> tuple[Array, Array]:
    """Ids as numbers and labels: one that is a plain number stands for itself, and any other for label -1 - code."""
    text = pa.array(as_ids(ids))
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    length = np.asarray(pc.binary_length(text))
    plain = np.asarray(pc.ascii_is_decimal(text)) & (length <= 18)
    plain &= (length == 1) | ~np.asarray(pc.starts_with(text, "0"))
    if plain.all():
        return np.asarray(text.cast(pa.int64())), np.empty(0, object)
    codes, others = np.empty(len(text), np.int64), text.filter(~plain).dictionary_encode()
    codes[plain], codes[~plain] = np.asarray(text.filter(plain).cast(pa.int64())), -1 - np.asarray(others.indices)
    return codes, np.array(others.dictionary.to_pylist(), object)


def ids_of(codes: Array, names: Array) -> Any:
    """The inverse of `id_codes`."""
    text = pa.array(codes).cast(pa.large_string())
    if len(names):
        named = pa.array(names.astype(object), pa.large_string()).take(np.maximum(-1 - codes, 0))
        text = pc.if_else(codes < 0, named, text)
    return _from_arrow(text)


def labels(column: pd.Series) -> Array:
    return column.array.categories.to_numpy(dtype=object)


def concat(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join tables with the same columns, keeping coded text coded."""
    if len(frames) == 1:
        return frames[0]
    out = {}
    for name, first in frames[0].items():
        if isinstance(first.dtype, pd.CategoricalDtype):
            names = [labels(frame[name]) for frame in frames]
            starts = np.cumsum([0, *map(len, names)], dtype=np.int32)
            codes = [frame[name].array.codes + start for frame, start in zip(frames, starts, strict=False)]
            out[name] = coded(np.concatenate(codes), np.concatenate(names))
        else:
            out[name] = pd.concat([frame[name] for frame in frames], ignore_index=True)
    return pd.DataFrame(out, copy=False)


def microseconds(times: pd.Series | Array) -> Array:
    """Microseconds since 1970; NO_TIME where there is none."""
    return np.asarray(times, dtype="datetime64[us]").view(np.int64)


def as_times(values_us: Array) -> Array:
    return np.asarray(values_us, dtype=np.int64).view("datetime64[us]")


def offsets_of(owner: Array, count: int) -> Array:
    """Where each owner's rows start in a table sorted by owner, and where the last one's end."""
    return np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=count))]).astype(np.int64)


def owners(offsets: Array) -> Array:
    """The owner of each row: the inverse of `offsets_of`."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def to_arrays(frame: pd.DataFrame) -> Columns:
    return {
        str(name): np.asarray(values, None if values.dtype.kind in "biufM" else str) for name, values in frame.items()
    }


def batches(items: Sequence[T], sizes: Sequence[int], target: float) -> list[list[T]]:
    """Group neighbouring items into runs of about `target` size."""
    runs: dict[int, list[T]] = {}
    # By each item's middle, so that no small remainder is left over to keep one worker busy alone.
    for item, middle in zip(items, np.cumsum(sizes) - np.divide(sizes, 2), strict=True):
        runs.setdefault(int(middle // target), []).append(item)
    return list(runs.values())


def to_records(frame: pd.DataFrame) -> Array:
    """A table as one array, which can be saved and joined to others."""
    arrays = to_arrays(frame)
    records = np.empty(len(frame), [(name, values.dtype) for name, values in arrays.items()])
    for name, values in arrays.items():
        records[name] = values
    return records


def from_records(records: Array) -> pd.DataFrame:
    columns = {name: records[name] for name in records.dtype.names or ()}
    return pd.DataFrame(
        {
            name: pd.Series(values, dtype=object) if values.dtype.kind == "U" else values
            for name, values in columns.items()
        }
    )


def rows_of(records: Array, which: Array) -> Array:
    """`records[which]`, several times faster: numpy copies a record field by field, but plain bytes at once."""
    raw = records.view(f"V{records.itemsize}")
    return (raw.compress(which) if which.dtype == bool else raw.take(which)).view(records.dtype)
