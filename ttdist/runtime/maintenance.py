"""Looking after stores: `ttdist.verify`, `ttdist.compact` and `ttdist.clean`."""

import time
from collections.abc import Iterator

from ttdist._files import Location
from ttdist._types import PathLike
from ttdist.errors import StoreError
from ttdist.runtime.clusters import Where, connect
from ttdist.runtime.export import open_any
from ttdist.runtime.progress import Monitor
from ttdist.schema import RESULTS, STORE, Table
from ttdist.stages.compact import compact_store
from ttdist.stages.ingest import FOLDERS, named_files, transaction
from ttdist.store.manifest import history, retire
from ttdist.store.results import Results
from ttdist.store.store import Store, open_store
from ttdist.store.tables import read_table


def _groups(source: object) -> Iterator[tuple[str, Table, str]]:
    if isinstance(source, Results):
        for table, parts in source._record["tables"].items():
            yield from ((path, RESULTS[table], checksum) for path, checksum in parts)
    elif isinstance(source, Store):
        manifest = source._manifest
        for entry in manifest.by_event:
            yield from ((f"by_event/{entry.name}/{name}", STORE[name], own) for name, own in entry.checksums.items())
        yield from ((f"by_station/{own.name}", STORE["station_arrivals"], own.checksum) for own in manifest.by_station)
        yield from ((f"{table}/{name}", STORE[table], checksum) for table, (name, checksum) in manifest.tables.items())


def verify(url: PathLike) -> list[str]:
    """Check every chunk of a store or of results against its checksum. Returns the faults; none if all is sound."""
    source, faults = open_any(url), []
    for path, table, checksum in _groups(source):
        try:
            read_table(source._where / path, table, checksum)
        except StoreError as error:
            faults.append(str(error))
    return faults


def compact(
    store: PathLike,
    *,
    workers: int | None = None,
    cluster: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Store:
    """Merge the small partitions that many ingests leave, as a new version with the same content."""
    where, target = Where.of(workers, cluster, scheduler), open_store(store)._where
    with (
        Monitor("compact", quiet=not progress) as monitor,
        transaction(target) as change,
        connect(where, monitor, [change.marker]) as engine,
    ):
        compact_store(engine, change)
    return open_store(store)


def clean(store: PathLike, *, old_versions: bool = False, older_than_hours: float = 24.0) -> list[str]:
    """Remove the files that no manifest names, such as those of a killed ingest, and return their names.

    Newer files are kept, as a running ingest may own them. `old_versions` gives up all versions but the newest.
    """
    where = open_store(store)._where
    versions = history(where)
    once_named = set().union(*map(named_files, versions))
    if old_versions:
        for manifest in versions[:-1]:
            retire(where, manifest)
    named = set().union(*map(named_files, versions[-1:] if old_versions else versions))
    removed = []
    for folder in (*FOLDERS, "work"):
        for name in (where / folder).names():
            path, began = f"{folder}/{name}", name.split("-")[0]
            idle = began.isdigit() and int(began) <= time.time() - 3600 * older_than_hours
            if path not in named and (idle or path in once_named):
                Location(f"{where.url}/{path}").remove()
                removed.append(path)
    return removed
