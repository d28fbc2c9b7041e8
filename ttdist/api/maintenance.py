"""Looking after stores: `ttdist.verify`, `ttdist.compact` and `ttdist.clean`."""

import time
from typing import Any

from ttdist.api.sizes import stored_readings
from ttdist.api.sources import Store, open_any, open_store
from ttdist.core.errors import UsageError
from ttdist.core.types import PathLike
from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor
from ttdist.ingestion.compact import compact_store
from ttdist.store.manifest import latest
from ttdist.store.transaction import remove_unnamed, transaction


def verify(url: PathLike) -> list[str]:
    """Check every chunk against its checksum.

    Args:
        url: A store or results.

    Returns:
        The faults, each with how to repair it; none if all is sound.

    Example:
        >>> ttdist.verify(store)
        []
    """
    return open_any(url)._faults()


def compact(
    store: PathLike,
    *,
    workers: int | None = None,
    cluster: PathLike | None = None,
    scheduler: str | None = None,
    client: Any = None,
    dashboard: bool = False,
    progress: bool = False,
) -> Store:
    """Merge the small partitions that many ingests leave, as a new version with the same content.

    Args:
        store: The store, or its path or URL.
        workers: Number of workers; by default one a core, or threads of this process for a small job.
        cluster: A cluster profile, by name or as a TOML file.
        scheduler: The address of a running Dask scheduler.
        client: Your own Dask client, which is neither closed nor reconfigured.
        dashboard: Start a cluster, and so its dashboard, even for a small job.
        progress: Show progress on standard error.

    Returns:
        The new version.

    Example:
        >>> mine = ttdist.ingest(picks, folder / "small.zarr", stations, client=client).store
        >>> ttdist.compact(mine, client=client).version
        2
    """
    where, target = Where.of(workers, cluster, scheduler, client, dashboard=dashboard), open_store(store)._where
    with (
        Monitor("compact", quiet=not progress) as monitor,
        transaction(target) as change,
        connect(where, monitor, [change.marker], readings=stored_readings(latest(target))) as engine,
    ):
        compact_store(engine, change)
    return open_store(target.url)


def clean(store: PathLike, *, old_versions: bool = False, older_than_hours: float = 24.0) -> list[str]:
    """Remove the files that ttdist wrote and no manifest names, such as those of a killed ingest.

    Args:
        store: The store, or its path or URL.
        old_versions: Also give up all versions but the newest.
        older_than_hours: Keep files newer than this, as a running ingest may own them.

    Returns:
        The partitions removed, as paths inside the store.

    Example:
        >>> ttdist.clean(store)
        []
    """
    if not older_than_hours >= 0:
        raise UsageError("--older-than-hours must be at least 0")
    begun_before_s = time.time() - 3600 * older_than_hours
    return remove_unnamed(open_store(store)._where, old_versions=old_versions, begun_before_s=begun_before_s)
