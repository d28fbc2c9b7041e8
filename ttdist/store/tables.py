"""Tables as Zarr groups, one array a column, with a checksum for every chunk.

Zarr reads a missing chunk as zeros, so every read is checked.
"""

import contextlib
import hashlib
import json
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import zarr
from zarr.codecs import BloscCodec

from ttdist.core.errors import StoreError
from ttdist.core.files import Location, redact
from ttdist.core.types import Array
from ttdist.tables.declaration import Column, Table, conform, is_blank
from ttdist.tables.frames import as_times, coded, id_codes, ids_of, labels, microseconds

CHUNK_ROWS = 2**19
PLAIN_GROUP = json.dumps({"zarr_format": 3, "node_type": "group", "attributes": {}}).encode()
_EVERY_CHUNK: Any = {"write_empty_chunks": True}
_TIME_ATTRIBUTES = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


def write_group(where: Location, attributes: Mapping[str, Any], **more: Any) -> None:
    group = {"zarr_format": 3, "node_type": "group", "attributes": dict(attributes), **more}
    (where / "zarr.json").write(json.dumps(group).encode())


def array_names(table: Table) -> list[str]:
    """The Zarr arrays that hold a table."""
    coded_names = [f"{column.name}_labels" for column in table.columns if column.kind in ("code", "id")]
    return [*(column.name for column in table.columns), *coded_names]


def ensure_group(where: Location) -> None:
    """Mark a folder as a Zarr group; safe when several processes do it at once."""
    if not (where / "zarr.json").exists():
        (where / "zarr.json").write(PLAIN_GROUP)


def _zarr_store(where: Location, read_only: bool) -> Any:
    if where.local:
        return zarr.storage.LocalStore(where.url, read_only=read_only)
    where.resolve()
    # Zarr has its own file system object, whose remembered listings `resolve` does not reach.
    return zarr.storage.FsspecStore.from_url(where.url, {"use_listings_cache": False}, read_only=read_only)


def _crc(values: Array) -> int:
    return zlib.crc32("\0".join(values.tolist()).encode() if values.dtype.kind in "TO" else values.view(np.uint8).data)


def _digest(contents: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()[:16]


_Arrays = list[tuple[str, str, Array, dict[str, str]]]


def _arrays(table: Table, frame: pd.DataFrame, left_out: Collection[str] = ()) -> _Arrays:
    """The name, dimension, values and attributes of each Zarr array."""
    arrays: _Arrays = []
    for name, kind, unit, meaning in (column for column in table.columns if column.name not in left_out):
        attributes = {"long_name": meaning, **({"units": unit} if unit else {})}
        if kind == "code":
            arrays.append((f"{name}_labels", f"{name}_code", labels(frame[name]), {}))
            values = frame[name].array.codes
        elif kind == "id":
            values, names = id_codes(frame[name])
            arrays.append((f"{name}_labels", f"{name}_code", names, {}))
        elif kind == "time":
            values, attributes = microseconds(frame[name]), attributes | _TIME_ATTRIBUTES
        else:
            values = frame[name].to_numpy()
        arrays.append((name, "row", np.ascontiguousarray(values), attributes))
    return arrays


def _stored(values: Array) -> Array:
    return values.astype(np.dtypes.StringDType()) if values.dtype == object else values


def _create(where: Location, dtype: np.dtype, rows: int, chunk_rows: int, dimension: str, attributes: dict) -> Any:
    return zarr.create_array(
        # A store of its own: to make an array inside a group, Zarr needs hard links.
        _zarr_store(where, False),
        shape=(rows,),
        dtype=dtype,
        chunks=(max(1, min(chunk_rows, rows)),),
        compressors=BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"),
        dimension_names=[dimension],
        attributes=attributes,
        config=_EVERY_CHUNK,
    )


def _describe(where: Location, table: Table, rows: int, chunk_rows: int, sums: Mapping[str, list[int]]) -> str:
    contents = {"rows": rows, "chunk_rows": chunk_rows, "crc32": sums}
    write_group(where, {"description": table.meaning, "contents": contents})
    return _digest(contents)


def write_table(
    where: Location,
    table: Table,
    data: Mapping[str, Any] | pd.DataFrame,
    chunk_rows: int = CHUNK_ROWS,
    optional: Collection[str] = (),
) -> str:
    """Write a table under a new name and return its checksum. An `optional` column that is blank takes no files."""
    frame = conform(table, data)
    arrays = _arrays(table, frame, [name for name in table.names if name in optional and is_blank(frame[name])])
    sums = {
        name: [_crc(values[start : start + chunk_rows]) for start in range(0, len(values), chunk_rows)]
        for name, _, values, _ in arrays
    }
    # The description comes first: it shows which files are ours, should the writing be cut short.
    checksum = _describe(where, table, len(frame), chunk_rows, sums)
    for name, dimension, values, attributes in arrays:
        array = _create(where / name, _stored(values[:0]).dtype, len(values), chunk_rows, dimension, attributes)
        if len(values):
            array[:] = _stored(values)
    return checksum


def begin_table(where: Location, table: Table, rows: int, chunk_rows: int) -> None:
    """Make the arrays of a table without coded columns, for `write_chunk` to fill and `finish_table` to describe."""
    _describe(where, table, rows, chunk_rows, dict.fromkeys(table.names, [0] * -(-rows // chunk_rows)))
    for name, dimension, values, attributes in _arrays(table, conform(table, {})):
        _create(where / name, _stored(values).dtype, rows, chunk_rows, dimension, attributes)


def write_chunk(where: Location, table: Table, frame: pd.DataFrame, first: int) -> dict[str, int]:
    """Returns each column's checksum."""
    sums = {}
    for name, _, values, _ in _arrays(table, frame):
        metadata = json.loads((where / name / "zarr.json").read())
        path = zarr.storage.StorePath(_zarr_store(where / name, False))
        array = zarr.Array(zarr.AsyncArray(metadata, path, config=_EVERY_CHUNK))
        array[first : first + len(values)], sums[name] = _stored(values), _crc(values)
    return sums


def finish_table(where: Location, table: Table, rows: int, chunk_rows: int, sums: Sequence[Mapping[str, int]]) -> str:
    return _describe(where, table, rows, chunk_rows, {name: [chunk[name] for chunk in sums] for name in table.names})


def read_table(
    where: Location, table: Table, checksum: str, columns: Sequence[str] | None = None, rows: slice | None = None
) -> pd.DataFrame:
    """Read and check some columns and a range of rows; by default all that it has.

    A column that is asked for by name, but is blank or newer than the stored table, comes back empty.
    """
    contents = describe_table(where, checksum)
    wanted = [column for column in table.columns if columns is None or column.name in columns]
    with _damage_named(where):
        store = _zarr_store(where, True)
        held = [column for column in wanted if column.name in contents["crc32"]]
        frame = pd.DataFrame({column.name: _column(store, contents, column, rows) for column in held}, copy=False)
    if columns is None or len(held) == len(wanted):
        return frame
    count = len(range(contents["rows"])[rows or slice(None)])
    return conform(table._replace(columns=tuple(wanted)), frame.reindex(range(count)), fill=True)


def read_labels(where: Location, checksum: str, column: str) -> Array:
    """The distinct texts of a coded column, without its rows."""
    contents = describe_table(where, checksum)
    with _damage_named(where):
        return _array(_zarr_store(where, True), contents, f"{column}_labels", None).astype(object)


def describe_table(where: Location, checksum: str) -> dict[str, Any]:
    """A stored table's `rows`, and the checksums of its arrays as `crc32`."""
    with _damage_named(where):
        contents = json.loads((where / "zarr.json").read())["attributes"]["contents"]
        if _digest(contents) != checksum:
            raise ValueError("its description does not match the manifest")
        return contents


@contextlib.contextmanager
def _damage_named(where: Location) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, ValueError, KeyError, TypeError, RuntimeError, SystemError) as error:
        raise StoreError(f"partition {where} is missing or damaged: {redact(str(error))}") from None


def fault_of(where: Location, table: Table, checksum: str) -> str:
    """What is wrong with a stored table; empty if every chunk matches its checksum."""
    try:
        read_table(where, table, checksum)
    except StoreError as error:
        return str(error)
    return ""


def _column(store: Any, contents: Mapping[str, Any], column: Column, rows: slice | None) -> Any:
    values = _array(store, contents, column.name, rows)
    if column.kind == "code":
        return coded(values, _array(store, contents, f"{column.name}_labels", None))
    if column.kind == "id":
        return ids_of(values, _array(store, contents, f"{column.name}_labels", None))
    if column.kind == "text":
        return pd.Series(values.astype(object), dtype=object)
    return as_times(values) if column.kind == "time" else values


def _array(store: Any, contents: Mapping[str, Any], name: str, rows: slice | None) -> Array:
    array = zarr.open_array(store, path=name, mode="r", zarr_format=3)
    size, sums = contents["chunk_rows"], contents["crc32"][name]
    first, last = (rows.start // size, -(-rows.stop // size)) if rows else (0, len(sums))
    values = np.asarray(array[first * size : last * size])
    for chunk in range(first, last):
        if _crc(values[(chunk - first) * size :][:size]) != sums[chunk]:
            raise ValueError(f"chunk {chunk} of {name} fails its checksum")
    return values[rows.start - first * size : rows.stop - first * size] if rows else values
