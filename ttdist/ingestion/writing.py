"""Writing a bulletin as an event partition."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.files import Location
from ttdist.core.types import Array
from ttdist.earth.geodesy import wrap_longitude
from ttdist.formats.read.bulletin import SITE_COLUMNS, Bulletin
from ttdist.ingestion.by_station import spill_readings
from ttdist.ingestion.keys import digests, event_keys
from ttdist.methods.places import seen_stations
from ttdist.store import partitions
from ttdist.store.manifest import EventPartition
from ttdist.store.transaction import Transaction
from ttdist.tables.declaration import conform
from ttdist.tables.schema import STORE


@dataclass(frozen=True)
class Written:
    """What a task tells the client of the partition it wrote."""

    entry: EventPartition | None
    keys: pd.DataFrame
    seen: pd.DataFrame
    rejects: pd.DataFrame
    remarks: tuple[str, ...]
    spill: tuple[Location, Array] | None = None


def split_sites(arrivals: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Replace the station columns by a row of a table of the distinct ones."""
    station = arrivals["station"].array.codes.astype(np.int64)
    network = arrivals["network"].array.codes.astype(np.int64)
    site = pd.factorize(station * (network.max(initial=0) + 1) + network)[0]
    if arrivals["latitude"].notna().any():
        for name in ("latitude", "longitude", "elevation_m"):
            codes, distinct = pd.factorize(arrivals[name].to_numpy(), use_na_sentinel=False)
            site = pd.factorize(site * len(distinct) + codes)[0]
    # Sites are numbered in order of first use, so a new one raises the running maximum.
    first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(site), prepend=-1))
    sites = {name: np.asarray(arrivals[name].array[first_rows]) for name in SITE_COLUMNS}
    sites["longitude"] = wrap_longitude(sites["longitude"])
    readings = {**dict(arrivals.items()), "site": site}
    return conform(STORE["arrivals"], readings), conform(STORE["sites"], sites)


def write_partition(change: Transaction, produce: Callable[..., Bulletin], *arguments: Any) -> Written:
    bulletin = produce(*arguments)
    events = bulletin.events.assign(digest=digests(bulletin))
    arrivals, sites = split_sites(bulletin.arrivals)
    keys = event_keys(events, arrivals["event"].to_numpy())
    seen = seen_stations(sites)
    if events.empty:
        return Written(entry=None, keys=keys, seen=seen, rejects=bulletin.rejects, remarks=bulletin.remarks)
    tables = {**vars(bulletin), "events": events, "arrivals": arrivals, "sites": sites}
    entry = partitions.write_events(change.store, change.prefix, tables)
    spill = change.work / entry.name
    index = spill_readings(spill, arrivals, sites["station"].to_numpy())
    return Written(
        entry=entry, keys=keys, seen=seen, rejects=bulletin.rejects, remarks=bulletin.remarks, spill=(spill, index)
    )
