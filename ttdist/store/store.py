"""A store, as its newest manifest describes it."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ttdist._files import Location
from ttdist._frames import NO_TIME, coded, concat, microseconds
from ttdist._tables import conform
from ttdist._types import PathLike
from ttdist.errors import StoreError
from ttdist.schema import FORMAT_VERSION, STORE
from ttdist.store import partitions
from ttdist.store.manifest import EventPartition, Manifest, latest
from ttdist.store.places import PLACING_COLUMNS, Places, placing_counts
from ttdist.store.reader import Reader
from ttdist.store.tables import fault_of, read_table


class Store(Reader):
    """An ingested bulletin. `store["events"]` is a Dataset; `store.frame("events")` a DataFrame."""

    _schema = STORE

    def __init__(self, where: Location, manifest: Manifest) -> None:
        self._where, self._manifest = where, manifest

    @property
    def tables(self) -> tuple[str, ...]:
        return ("events", "arrivals", "stations", "rejects", "origins", "magnitudes")

    @property
    def version(self) -> int:
        """Goes up by one with each ingest that changes the store."""
        return self._manifest.version

    def _partitions(self, table: str) -> Iterator[pd.DataFrame]:
        if table in ("stations", "rejects"):
            yield small_table(self._where, self._manifest, table)
            return
        for entry in self._manifest.by_event:
            frame = partitions.read_events(self._where, entry, table)
            if table == "arrivals":
                sites, site = partitions.read_events(self._where, entry, "sites"), frame.pop("site").to_numpy()
                frame.insert(0, "station", coded(site, sites["station"].to_numpy()))
                frame["network"] = coded(site, sites["network"].to_numpy())
            if table != "events":
                frame.insert(0, "event_id", coded(frame.pop("event").to_numpy(), self._event_ids(entry)))
            yield frame.drop(columns="digest", errors="ignore")

    def _event_ids(self, entry: EventPartition) -> Any:
        return partitions.read_events(self._where, entry, "events", ["event_id"])["event_id"].to_numpy()

    def station(self, code: str) -> pd.DataFrame:
        """One station's readings, from the by-station layout."""
        bucket = partitions.station_bucket([code])[0]
        holders = [entry for entry in self._manifest.by_station if entry.buckets[0] <= bucket < entry.buckets[1]]
        frames = [partitions.read_stations(self._where, entry, code) for entry in holders]
        frame = concat(frames) if frames else conform(STORE["station_arrivals"], {})
        keys = frame.pop("event_key")
        ids: dict[int, str] = {}
        for entry in self._manifest.by_event:
            if keys.between(entry.first_key, entry.first_key + entry.events - 1).any():
                live = entry.first_key + np.flatnonzero(partitions.live_events(entry))
                ids.update(zip(live.tolist(), self._event_ids(entry), strict=True))
        frame.insert(0, "event_id", keys.map(ids))
        return frame[frame["event_id"].notna()].reset_index(drop=True)

    def _faults(self) -> list[str]:
        where, manifest = self._where, self._manifest
        faults = []
        for entry in manifest.by_event:
            if found := partitions.event_faults(where, entry):
                remedy = f"ingest {partitions.source_files(where, entry)} again"
                faults += [(fault, remedy) for fault in found.values()]
        for part in manifest.by_station:
            faults.append((partitions.station_fault(where, part), "run `ttdist compact`, or ingest a bulletin again"))
        for table, (name, checksum) in manifest.tables.items():
            remedy = "ingest the same bulletins and station lists again"
            faults.append((fault_of(where / table / name, STORE[table], checksum), remedy))
        return [f"{fault}; to repair it, {remedy}" for fault, remedy in faults if fault]

    def _outline(self) -> dict[str, Any]:
        entries = self._manifest.by_event
        return {
            "kind": "store (simulated bulletin)" if self._manifest.simulated else "store",
            "version": self.version,
            "format version": FORMAT_VERSION,
            "events": sum(entry.events - len(entry.dropped) for entry in entries),
            "readings": sum(entry.arrivals - entry.dropped_arrivals for entry in entries),
            "partitions by event": len(entries),
            "partitions by station": len(self._manifest.by_station),
            "tables": ", ".join(self.tables),
        }

    def summary(self) -> dict[str, Any]:
        stations = self.frame("stations")
        places = Places.of(stations)
        counts: Counter[str] = Counter()
        for entry in self._manifest.by_event:
            counts.update(census(self._where, entry, places))
        times = self.frame("events")["time"]
        return {
            **self._outline(),
            **counts,
            "first event": times.min().isoformat(),
            "last event": times.max().isoformat(),
            "stations": len(stations),
            "rejected lines": len(self.frame("rejects")),
        }


def small_table(where: Location, manifest: Manifest, table: str) -> pd.DataFrame:
    """The stations or the rejects."""
    if table not in manifest.tables:
        return conform(STORE[table], {})
    name, checksum = manifest.tables[table]
    return read_table(where / table / name, STORE[table], checksum)


def census(where: Location, entry: EventPartition, places: Places) -> dict[str, int]:
    """Count a partition's readings by whether they have a time and a usable station."""
    events = partitions.read_events(where, entry, "events", ["time", "latitude", "longitude"])
    arrivals = partitions.read_events(where, entry, "arrivals", [*PLACING_COLUMNS, "time"])
    timed = int((microseconds(arrivals["time"]) != NO_TIME).sum())
    place = places.assign(events, arrivals, partitions.read_events(where, entry, "sites"))
    return {"readings with a time": timed, "readings without a time": len(arrivals) - timed, **placing_counts(place)}


def open_store(store: PathLike) -> Store:
    """Open the newest version of the store at a path or URL."""
    where = Location.of(store)
    manifest = latest(where)
    if manifest is None:
        raise StoreError(f"{where} is not a ttdist store; make one with `ttdist ingest`")
    return Store(where, manifest)
