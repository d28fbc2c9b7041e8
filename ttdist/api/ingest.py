"""`ttdist.ingest`."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ttdist._files import Location
from ttdist._frames import concat
from ttdist._tables import conform
from ttdist._types import PathLike
from ttdist.errors import UsageError
from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor
from ttdist.formats.read import quakeml, via_obspy
from ttdist.formats.read.bulletin import Bulletin, Context
from ttdist.formats.read.pick_table import read_frame
from ttdist.formats.read.sources import find_sources
from ttdist.formats.read.stations import read_stations
from ttdist.schema import STORE
from ttdist.stages.ingest import add_to_store, plan_bulletins, plan_files
from ttdist.store.store import Store, open_store
from ttdist.store.transaction import transaction


@dataclass(frozen=True)
class Ingested:
    """What an ingest did: the store as it now is, counts by name, and remarks on the input."""

    store: Store
    counts: dict[str, int]
    remarks: list[str]


def _listed(items: Any) -> list[Any]:
    single = isinstance(items, str | os.PathLike | pd.DataFrame) or hasattr(items, "events")
    return [] if items is None else [items] if single else list(items)


def _in_memory(item: Any) -> Bulletin:
    if isinstance(item, pd.DataFrame):
        return read_frame(item, Context("DataFrame"))
    if not hasattr(item, "events"):
        raise UsageError(f"cannot ingest a {type(item).__name__}: give paths, a DataFrame of picks or an ObsPy Catalog")
    text = via_obspy.as_quakeml(item)
    return quakeml.read(text, Context("Catalog", head=text[: 2**16]))


def ingest(
    paths: Any,
    store: PathLike,
    stations: PathLike | Iterable[PathLike] | None = None,
    *,
    workers: int | None = None,
    cluster: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Ingested:
    """Add bulletins and station lists to a store, making it if need be. All of it lands, or none.

    `paths` and `stations` are files, folders, globs or URLs; formats are recognised by content.
    `paths` may also be, or hold, a DataFrame of picks or an ObsPy Catalog.
    """
    where, target = Where.of(workers, cluster, scheduler), Location.of(store)
    items = _listed(paths)
    sources = find_sources(item for item in items if isinstance(item, str | os.PathLike))
    bulletins = [_in_memory(item) for item in items if not isinstance(item, str | os.PathLike)]
    lists = [read_stations(source) for source in find_sources(_listed(stations))]
    if not items and not lists:
        raise UsageError("give at least one bulletin or station file")
    listed = concat([conform(STORE["stations"], {}), *(frame for frame, _ in lists)])
    rejects = concat([conform(STORE["rejects"], {}), *(frame for _, frame in lists)])
    with (
        Monitor("ingest", quiet=not progress) as monitor,
        transaction(target) as change,
        connect(
            where, monitor, [change.marker, *(source.where for source in sources[:1] if source.where.local)]
        ) as engine,
    ):
        calls = [*plan_files(engine, change, sources), *plan_bulletins(bulletins)]
        counts, remarks = add_to_store(engine, change, calls, listed, rejects)
    return Ingested(open_store(target.url), counts, remarks)
