"""A user's function over the arrivals of each event, station or source region."""

import contextlib
import functools
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
import pyarrow as pa

from ttdist.core.errors import TtdistError, UsageError
from ttdist.core.files import Location
from ttdist.core.types import Array
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.store.partitions import station_bucket
from ttdist.store.pieces import Piece
from ttdist.store.reader import Reader
from ttdist.store.store import StoreReader
from ttdist.tables.frames import labels, offsets_of
from ttdist.views.joined import ROWS_A_TASK, StationRun, joined_arrivals, keyed_origins, station_runs
from ttdist.views.lazy import with_strings

AXES = {"event": "event_id", "station": "station", "region": "region"}
Function = Callable[[pd.DataFrame], Mapping[str, Any] | None]
Answers = list[tuple[Any, dict[str, Any]]]


def map_groups(source: Reader, axis: str, function: Function, scheduler: Any, scratch: Location | None) -> Answers:
    """Each group's key and what the function gave for it. `scheduler` is a client, or None for Dask's current one."""

    def compute(call: Callable[..., Any], firsts: Sequence[Any], *shared: Any) -> list[Any]:
        # Arguments travel inside the partial, where Dask neither searches nor hashes them.
        tasks = [dask.delayed(_call)(functools.partial(call, first), *shared) for first in firsts]
        return list(dask.compute(*tasks, scheduler=scheduler))

    if axis == "station" and isinstance(source, StoreReader):
        origins = dask.delayed(functools.partial(keyed_origins, source._where, source._manifest.by_event))()
        parts = compute(functools.partial(_of_stations, function), station_runs(source), origins)
        return [answer for part in parts for answer in part]
    pieces, table = joined_arrivals(source)
    if axis == "event" or len(pieces) == 1:
        parts = compute(functools.partial(_of_piece, function, axis, table.names), pieces)
        return [answer for part in parts for answer in part]
    runs = max(len(pieces) // 2, -(-sum(piece.rows() for piece in pieces) * 2 // ROWS_A_TASK))
    with _folder(scratch) as folder:
        files = [folder / f"{at}.arrow" for at in range(len(pieces))]
        try:
            compute(functools.partial(_spill, axis, table.names, runs, folder), list(zip(pieces, files, strict=True)))
            parts = compute(functools.partial(_of_run, function, axis, files), range(runs))
        finally:
            folder.remove_files(f"{at}.arrow" for at in range(len(pieces)))
    return [answer for part in parts for answer in part]


def _call(call: Callable[..., Any], *shared: Any) -> Any:
    return call(*shared)


@contextlib.contextmanager
def _folder(scratch: Location | None) -> Iterator[Location]:
    root = scratch or Location.of(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
    name = f"ttdist-groups-{uuid.uuid4().hex}"
    (root / name / "started").write(b"")
    try:
        yield root / name
    finally:
        root.remove_files([f"{name}/started"])


def _read(piece: Piece, axis: str, names: Sequence[str]) -> pd.DataFrame:
    """With `region` for that axis; an event without an epicentre is in no region."""
    frame = piece.read(names)
    if axis != "region":
        return frame
    frame = frame[frame["latitude"].notna() & frame["longitude"].notna()]
    return frame.assign(region=SOURCE_REGIONS.index(frame["latitude"].to_numpy(), frame["longitude"].to_numpy()))


def _spill(axis: str, names: Sequence[str], runs: int, folder: Location, work: tuple[Piece, Location]) -> None:
    if not (folder / "started").exists():
        raise TtdistError(f"a worker cannot see {folder}; give map_groups a folder that all share as `scratch`")
    piece, file = work
    frame = _read(piece, axis, names)
    if axis == "region":
        run: Array = frame["region"].to_numpy() % runs
    else:
        run = station_bucket(labels(frame["station"]))[frame["station"].array.codes] % runs
    order, offsets = np.argsort(run, kind="stable"), offsets_of(run, runs)
    batches = (
        pa.RecordBatch.from_pandas(with_strings(frame.iloc[rows]), preserve_index=False)
        for rows in np.split(order, offsets[1:-1])
    )
    first = next(batches)
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with file.open("wb") as sink, pa.ipc.new_file(sink, first.schema, options=options) as writer:
        writer.write_batch(first)
        for batch in batches:
            writer.write_batch(batch)


def _of_run(function: Function, axis: str, files: Sequence[Location], run: int) -> Answers:
    batches = []
    for file in files:
        with file.open("rb") as source:
            batches.append(pa.ipc.open_file(source).get_batch(run))
    return _apply(function, axis, pa.Table.from_batches(batches).to_pandas(use_threads=False))


def _of_piece(function: Function, axis: str, names: Sequence[str], piece: Piece) -> Answers:
    return _apply(function, axis, with_strings(_read(piece, axis, names)))


def _of_stations(function: Function, run: StationRun, origins: pd.DataFrame) -> Answers:
    return _apply(function, "station", with_strings(run.read(origins)))


def _apply(function: Function, axis: str, frame: pd.DataFrame) -> Answers:
    group, keys = pd.factorize(frame[AXES[axis]])
    order, offsets, answers = np.argsort(group, kind="stable"), offsets_of(group, len(keys)), []
    for at, key in enumerate(keys.tolist()):
        try:
            answer = function(frame.take(order[offsets[at] : offsets[at + 1]]).reset_index(drop=True))
        except Exception as error:
            error.add_note(f"raised by the function of map_groups, for the {axis} {key}")
            raise
        if answer is not None and not isinstance(answer, Mapping | pd.Series):
            raise UsageError(
                f"for the {axis} {key}, the function gave a {type(answer).__name__}, not a mapping of names to values"
            )
        if isinstance(answer, pd.Series) and not answer.index.is_unique:
            raise UsageError(f"for the {axis} {key}, the function gave a Series in which a name is repeated")
        answers += [] if answer is None else [(key, dict(answer.items()))]
    return answers
