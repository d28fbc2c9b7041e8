"""Working files that pass between tasks. None holds code: they are plain arrays."""

import hashlib
import io
import itertools
import json
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ttdist.core.errors import StoreError
from ttdist.core.files import Location
from ttdist.core.npz import read_npz
from ttdist.core.types import Array, Columns
from ttdist.tables.frames import offsets_of, rows_of

_RUN_ROWS = (100_000, 1_000_000)


def array_digest(array: Array) -> list[Any]:
    """What stands for an array in a fingerprint."""
    return [array.dtype.descr, array.shape, hashlib.sha256(np.ascontiguousarray(array).tobytes()).hexdigest()]


def fingerprint(*parts: Any) -> str:
    """A name that changes with any part: arrays, or containers of arrays and JSON values."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return array_digest(value)
        return value.item()

    return hashlib.sha256(json.dumps(parts, default=plain, sort_keys=True).encode()).hexdigest()[:24]


def save(where: Location, arrays: Columns) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    where.write(buffer.getbuffer())


def try_load(where: Location) -> Columns | None:
    """The saved arrays, or None if the file is absent or fails its checksum."""
    try:
        return read_npz(io.BytesIO(where.read()))
    except (FileNotFoundError, zipfile.BadZipFile, ValueError, EOFError, NotImplementedError):
        return None


def load(where: Location) -> Columns:
    arrays = try_load(where)
    if arrays is None:
        raise StoreError(f"the working file {where} is missing or damaged; run the command again")
    return arrays


def spill(where: Location, records: Array, bucket: Array, buckets: int) -> Array:
    """Write records sorted by bucket. Returns each bucket's first row and running checksum, as [2, buckets + 1]."""
    records = rows_of(records, np.argsort(bucket.astype(np.uint16), kind="stable")) if buckets > 1 else records
    raw = np.ascontiguousarray(records).view(np.uint8)
    where.write(raw.data)
    index = np.zeros((2, buckets + 1), np.int64)
    index[0] = offsets_of(bucket, buckets)
    pieces = (raw.data[start:stop] for start, stop in itertools.pairwise((index[0] * records.itemsize).tolist()))
    index[1] = list(itertools.accumulate(pieces, lambda before, piece: zlib.crc32(piece, before), initial=0))
    return index


def spill_is_whole(where: Location, index: Array) -> bool:
    raw = where.try_read()
    return raw is not None and zlib.crc32(raw) == index[1, -1]


@dataclass(frozen=True)
class Slice:
    """Some buckets of a spill file: `ends` is the spill's index at the first and after the last."""

    where: Location
    ends: Array

    @property
    def rows(self) -> int:
        return int(self.ends[0, 1] - self.ends[0, 0])

    @property
    def identity(self) -> list[Any]:
        """What tells it from other slices, wherever the folder lies."""
        return [self.where.url.rsplit("/", 1)[1], self.ends]

    def read(self, dtype: np.dtype) -> Array:
        (start, stop), (before, after) = self.ends.tolist()
        raw = self.where.read(start * dtype.itemsize, stop * dtype.itemsize)
        if zlib.crc32(raw, before) != after:
            raise StoreError(f"the working file {self.where} is damaged; run the command again")
        return np.frombuffer(raw, dtype)


def read_slices(slices: Sequence[Slice], dtype: np.dtype) -> Array:
    raw = [piece.read(dtype).view(np.uint8) for piece in slices]
    return np.concatenate([np.empty(0, np.uint8), *raw]).view(dtype)


def regroup(files: Sequence[Location], indices: Sequence[Array]) -> list[tuple[tuple[int, int], list[Slice]]]:
    """Cut spills into runs of whole buckets of up to about a million rows: each run's buckets and slices."""
    before = np.sum([index[0] for index in indices], axis=0)
    runs = max(1, round(before[-1] / np.clip(before[-1] / 4, *_RUN_ROWS)))
    edges = np.unique([0, *np.searchsorted(before, np.arange(1, runs) * before[-1] / runs), len(before) - 1]).tolist()
    return [
        ((low, high), [Slice(file, index[:, [low, high]]) for file, index in zip(files, indices, strict=True)])
        for low, high in itertools.pairwise(edges)
        if before[high] > before[low]
    ]


def runs_of(files: Sequence[Location], indices: Sequence[Array]) -> list[list[Slice]]:
    """The slices of each run of `regroup`. Without rows there is one empty run, whose task makes the empty table."""
    return [slices for _, slices in regroup(files, indices)] or [[]]
