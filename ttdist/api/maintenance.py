"""Looking after stores: `ttdist.verify`, `ttdist.compact` and `ttdist.clean`."""

import time

from ttdist._types import PathLike
from ttdist.api.export import open_any
from ttdist.errors import UsageError
from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor
from ttdist.stages.compact import compact_store
from ttdist.store.store import Store, open_store
from ttdist.store.transaction import remove_unnamed, transaction


def verify(url: PathLike) -> list[str]:
    """Check every chunk of a store or of results against its checksum.

    Returns the faults, each with how to repair it; none if all is sound.
    """
    return open_any(url)._faults()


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
    """Remove the files that ttdist wrote and no manifest names, such as those of a killed ingest.

    Returns the partitions removed. Newer files are kept, as a running ingest may own them. `old_versions` gives up
    all versions but the newest.
    """
    if not older_than_hours >= 0:
        raise UsageError("--older-than-hours must be at least 0")
    begun_before_s = time.time() - 3600 * older_than_hours
    return remove_unnamed(open_store(store)._where, old_versions=old_versions, begun_before_s=begun_before_s)
