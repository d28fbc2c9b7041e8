"""Writing results in place of earlier ones."""

import contextlib
import functools
import itertools
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from ttdist.core.errors import StoreError
from ttdist.core.files import Location
from ttdist.store import ownership
from ttdist.store.lock import check_free, check_not_taken_over, locked
from ttdist.store.manifest import seal
from ttdist.store.ownership import RECORD
from ttdist.store.partitions import unique_name
from ttdist.store.results import PARTITIONED, Part, ResultsReader, finished, tables_of
from ttdist.store.runs import Mapper, Runs, write_runs
from ttdist.store.tables import array_names, ensure_group, write_group, write_table
from ttdist.tables.declaration import Table
from ttdist.tables.schema import FORMAT_VERSION, RESULTS

_PART_NAME = r"[0-9a-f]{10}-[0-9a-f]{10}"


def write_part(out: Location, table: str, key: str, rows: Any) -> list[str]:
    """Write a partition of a large table under a new name that begins as `key` does. Returns its path and checksum."""
    path = f"{table}/{unique_name(key[:10])}"
    return [path, write_table(out / path, RESULTS[table], rows)]


def check_out(out: Location) -> ResultsReader | None:
    """The finished results in a folder, if any; a folder that is not ours is refused."""
    ownership.check_folder(out, "results")
    return finished(out)


@contextlib.contextmanager
def kept_or_locked(
    out: Location, outdated_by: Callable[[ResultsReader], str], say: Callable[[str], None] = lambda _: None
) -> Iterator[ResultsReader | None]:
    """Give the results if they are up to date, and otherwise None, with the folder locked for writing.

    `outdated_by` says why finished results must be replaced, is empty if they need not be, and raises if they may not.
    """
    if current := _up_to_date(out, outdated_by):
        yield current
        return
    with locked(out):
        done = check_out(out)
        cause = outdated_by(done) if done else ""
        if cause:
            say(f"updating {out}: {cause}")
        yield None if cause else done


def _up_to_date(out: Location, outdated_by: Callable[[ResultsReader], str]) -> ResultsReader | None:
    """This look takes no lock, so many commands can share finished results, even in a folder that is read-only."""
    ownership.check_folder(out, "results")
    check_free(out)
    # A fault may be the work of a rival that has just begun. A true one shows again under the lock.
    with contextlib.suppress(Exception):
        if (done := finished(out)) and not outdated_by(done):
            return done
    return None


def refuse_overwrite(out: Location) -> StoreError:
    return StoreError(
        f"{out} holds finished results of other input or settings; choose another --out, or add --overwrite"
    )


def publish(
    where: Location,
    frames: Mapping[str, Any],
    parts: Mapping[str, Sequence[Part]],
    attrs: Mapping[str, Any],
    private: Mapping[str, Any],
    mapper: Mapper = itertools.starmap,
) -> ResultsReader:
    """Write the summary tables beside the partitions that tasks wrote, replacing any earlier results.

    `mapper` runs the tasks that write the tables given as `Runs`.
    """
    check_not_taken_over(where)
    ownership.claim(where, "results")
    earlier = finished(where)
    committed = {path for paths in earlier._record["tables"].values() for path, _ in paths} if earlier else set()
    schema = tables_of(private)
    _refuse_obstacles(where, {name: schema[name] for name in frames}, committed)
    kept = {path for paths in parts.values() for path, _ in paths}
    _remove_tables(where, schema | dict(earlier._schema if earlier else {}), committed, kept)
    tables = {}
    for name, frame in frames.items():
        write: Any = functools.partial(write_runs, mapper=mapper) if isinstance(frame, Runs) else write_table
        tables[name] = [[name, write(where / name, schema[name], frame)]]
    for name, paths in parts.items():
        tables[name] = [list(part) for part in paths]
        ensure_group(where / name)
    write_group(
        where, {"format_version": FORMAT_VERSION, **attrs}, consolidated_metadata=_consolidated(where, schema, tables)
    )
    for name in tables:
        (where / name).flush()
    record = {"attrs": dict(attrs), "tables": tables, **private}
    try:
        (where / RECORD).write(seal(record), create_only=True)
    except FileExistsError:
        raise StoreError(f"{where} was written by another command meanwhile; retry") from None
    return ResultsReader(where, record | {"format_version": FORMAT_VERSION})


def _refuse_obstacles(where: Location, tables: Mapping[str, Table], committed: set[str]) -> None:
    """Stop before anything is removed, if a user's file has a name that a table needs."""
    obstacles, present = [], where.names()
    root = (where / "zarr.json").try_read()
    if root is not None and not committed and b'"ttdist_version"' not in root:
        obstacles.append("zarr.json")
    for name in set(tables) & set(present):
        table = tables[name]
        ours = set(ownership.table_files(where / name, table if name in committed else None))
        needed = rf"{ownership.table_pattern(table)}|({'|'.join(array_names(table))})(/c)?"
        files = (where / name).files()
        obstacles += [f"{name}/{file}" for file in files if file not in ours and re.fullmatch(needed, file)]
        if not files and (where / name).try_read() is not None:
            obstacles.append(name)
    if obstacles:
        raise StoreError(
            f"{where / min(obstacles)} is not ttdist's, and the results need its name; move it and run again"
        )


def _remove_tables(where: Location, schema: Mapping[str, Table], committed: set[str], kept: set[str]) -> None:
    paths = [name for name in where.names() if name in schema and name not in PARTITIONED]
    for table in PARTITIONED:
        paths += [f"{table}/{name}" for name in (where / table).names() if re.fullmatch(_PART_NAME, name)]
    paths = [path for path in paths if path not in kept]
    # Only the record shows that a table without its description is ours, so such a table goes before it.
    for path in set(paths) & committed:
        if "zarr.json" not in ownership.table_files(where / path):
            ownership.remove_table(where, path, schema[path.split("/")[0]])
    where.remove_files([RECORD, "zarr.json"])
    for path in paths:
        ownership.remove_table(where, path)
    ownership.remove_groups(where, PARTITIONED)


def _consolidated(where: Location, schema: Mapping[str, Table], tables: Mapping[str, Sequence[Part]]) -> dict[str, Any]:
    """The metadata of all nodes in one, which xarray reads.

    It is made from the record: Zarr's own function lists the folder, where it may meet a stale listing or a user's
    files.
    """
    nodes = list(tables)
    for name, parts in tables.items():
        for path, _ in parts:
            nodes += [path, *(f"{path}/{array}" for array in array_names(schema[name]))]
    nodes = sorted(set(nodes))
    texts = where.read_many([f"{node}/zarr.json" for node in nodes])
    metadata = dict(zip(nodes, map(json.loads, texts), strict=True))
    empty = {"kind": "inline", "must_understand": False, "metadata": {}}
    for node in metadata.values():
        if node["node_type"] == "group":
            node["consolidated_metadata"] = empty
    return empty | {"metadata": metadata}
