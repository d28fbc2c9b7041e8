"""`ttdist.ingest`."""

from dataclasses import dataclass
from typing import Any

from ttdist.api.inputs import given_bulletins, given_stations
from ttdist.api.sizes import given_readings, stored_readings
from ttdist.api.sources import Store, open_store
from ttdist.core.errors import UsageError
from ttdist.core.files import Location
from ttdist.core.types import PathLike
from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor
from ttdist.ingestion.adding import add_to_store, plan_bulletins, plan_files
from ttdist.store.guards import without_own_files
from ttdist.store.manifest import latest
from ttdist.store.transaction import transaction


@dataclass(frozen=True)
class Ingested:
    """What an ingest did: the store as it now is, counts by name, and remarks on the input."""

    store: Store
    counts: dict[str, int]
    remarks: list[str]


def ingest(
    paths: Any,
    store: PathLike,
    stations: Any = None,
    *,
    merge: bool = False,
    workers: int | None = None,
    cluster: PathLike | None = None,
    scheduler: str | None = None,
    client: Any = None,
    dashboard: bool = False,
    progress: bool = False,
) -> Ingested:
    """Add bulletins and station lists to a store, making it if need be. All of it lands, or none.

    Args:
        paths: Files, folders, globs or URLs, a DataFrame of picks, an ObsPy Catalog, or a list of these.
            Formats are recognised by content.
        store: The store, or its path or URL.
        stations: Station lists, likewise as files or as DataFrames, with degrees and elevations in m.
        merge: Join the events that are likely one earthquake under two ids, keeping every origin and
            reading. With no `paths`, this joins those already stored.
        workers: Number of workers; by default one a core, or threads of this process for a small job.
        cluster: A cluster profile, by name or as a TOML file.
        scheduler: The address of a running Dask scheduler.
        client: Your own Dask client, which is neither closed nor reconfigured.
        dashboard: Start a cluster, and so its dashboard, even for a small job.
        progress: Show progress on standard error.

    Returns:
        The `store` as it now is, `counts` of what was read, and `remarks` on the input.

    Example:
        >>> ttdist.ingest(picks, folder / "mine.zarr", stations, client=client).counts["events stored"]
        3
    """
    where = Where.of(workers, cluster, scheduler, client, dashboard=dashboard)
    target = Location.of(store)
    sources, bulletins = given_bulletins(paths)
    sources = without_own_files(target, sources)
    listed, rejects, station_remarks = given_stations(stations)
    if not sources and not bulletins and not len(listed) and not (merge and open_store(store)):
        raise UsageError("give at least one bulletin or station file")
    with (
        Monitor("ingest", quiet=not progress) as monitor,
        transaction(target) as change,
        connect(
            where,
            monitor,
            [change.marker, *(source.where for source in sources[:1] if source.where.local)],
            readings=given_readings(sources, bulletins) + (stored_readings(latest(target)) if merge else 0),
        ) as engine,
    ):
        calls = [*plan_files(engine, change, sources), *plan_bulletins(bulletins)]
        counts, remarks = add_to_store(engine, change, calls, listed, rejects, merge=merge)
    return Ingested(open_store(target.url), counts, [*remarks, *station_remarks])
