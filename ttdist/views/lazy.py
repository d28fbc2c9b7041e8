"""Large tables as Dask collections, one chunk a partition. Building them reads no rows but those of their keys."""

import os
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.threaded
import numpy as np
import pandas as pd
import pyarrow as pa

from ttdist.core.types import Array
from ttdist.store.pieces import Piece
from ttdist.store.reader import Reader
from ttdist.tables.declaration import Table, conform
from ttdist.tables.frames import ID_TYPE, as_coded, labels

# An id that is a plain number has no label, and at most this many digits.
_ID_DIGITS = 19


def _forget_threads() -> None:
    """A forked process inherits Dask's pools without their threads, and would wait for them for ever."""
    dask.threaded.default_pool = None
    dask.threaded.pools.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)


def with_strings(frame: pd.DataFrame) -> pd.DataFrame:
    """Text as Arrow strings. Codes differ from one partition to the next, so they must not reach a user."""
    columns = {}
    for name, values in frame.items():
        columns[name] = values
        if values.dtype != ID_TYPE and not (
            pd.api.types.is_numeric_dtype(values) or pd.api.types.is_datetime64_any_dtype(values)
        ):
            codes = pd.Series(as_coded(values))
            text = pa.array(labels(codes), pa.large_string()).take(codes.array.codes)
            columns[name] = pd.array(text, ID_TYPE)
    return pd.DataFrame(columns, frame.index, copy=False)


@dataclass(frozen=True)
class _Read:
    """Dask gives `columns` when a query needs only some."""

    names: tuple[str, ...]

    def __call__(self, piece: Piece, columns: Sequence[str] | None = None) -> pd.DataFrame:
        names = list(self.names if columns is None else columns)
        return with_strings(piece.read(names)) if names else pd.DataFrame(index=pd.RangeIndex(piece.rows()))


def dask_frame(pieces: Sequence[Piece], table: Table, label: str) -> Any:
    import dask.dataframe as dd

    empty = with_strings(conform(table, {}))
    return dd.from_map(
        _Read(tuple(table.names)), list(pieces), meta=empty, label=f"read-{label}", enforce_metadata=False
    )


def _column(piece: Piece, name: str) -> Array:
    from ttdist.tables.labelled import plain_values

    return plain_values(piece.read([name])[name])


def dask_columns(pieces: Sequence[Piece], table: Table) -> dict[str, Any]:
    """A Dask array for each column, but the keys in memory."""
    import dask.array as da
    from dask.task_spec import Task

    from ttdist.tables.labelled import TEXT, plain_values

    chunks, empty = (tuple(piece.rows() for piece in pieces),), conform(table, {})
    columns: dict[str, Any] = {}
    for name in table.names:
        if name in table.keys:
            columns[name] = np.concatenate([_column(piece, name) for piece in pieces])
            continue
        key = f"read-{name}-{uuid.uuid4().hex}"
        graph = {(key, at): Task((key, at), _column, piece, name) for at, piece in enumerate(pieces)}
        dtype = plain_values(empty[name]).dtype
        columns[name] = da.Array(graph, key, chunks, meta=np.empty(0, TEXT if dtype.kind == "O" else dtype))
    return columns


def text_width(source: Reader, table: str, name: str) -> int:
    """No text of a column has more characters than this. It is found from the labels, without the rows."""
    (column,) = (column for column in source._table(table).columns if column.name == name)
    pieces = source._pieces(table)
    texts = (piece.read([name])[name] if column.kind == "text" else piece.labels(name) for piece in pieces)
    widths = [max(map(len, some), default=1) for some in texts]
    return max([_ID_DIGITS if column.kind == "id" else 1, *widths])
