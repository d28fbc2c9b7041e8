"""Mending a damaged store from the bulletins that an ingest brings again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ttdist.core.errors import StoreError
from ttdist.core.files import Location
from ttdist.core.types import Array
from ttdist.execution.engine import Engine
from ttdist.ingestion.by_station import spill_readings, write_by_station
from ttdist.ingestion.keys import KEY_COLUMNS, event_keys
from ttdist.methods.places import seen_stations
from ttdist.store import partitions
from ttdist.store.manifest import EventPartition, StationPartition
from ttdist.store.store import small_table
from ttdist.store.transaction import Transaction
from ttdist.tables.declaration import conform
from ttdist.tables.frames import concat
from ttdist.tables.schema import STORE


def _stored_keys(store: Location, entry: EventPartition) -> pd.DataFrame | None:
    """None if the partition no longer says which events it holds."""
    whole = replace(entry, dropped=[], renamed={})
    try:
        events = partitions.read_events(store, whole, "events", KEY_COLUMNS)
    except StoreError:
        return None
    try:
        return event_keys(events, partitions.read_events(store, whole, "arrivals", ["event"])["event"].to_numpy())
    except StoreError:
        return event_keys(events, np.zeros(0, np.int32))


def _copied(change: Transaction, twin: EventPartition, entry: EventPartition) -> EventPartition:
    tables = {name: partitions.read_events(change.store, twin, name) for name in partitions.EVENT_TABLES}
    copy = partitions.write_events(change.store, change.prefix, tables)
    return replace(entry, name=copy.name, checksums=copy.checksums)


def _spill(change: Transaction, entry: EventPartition) -> tuple[Location, Array]:
    whole = replace(entry, dropped=[], renamed={})
    arrivals, sites = (partitions.read_events(change.store, whole, name) for name in ("arrivals", "sites"))
    file = change.work / partitions.unique_name("readings")
    return file, spill_readings(file, arrivals, sites["station"].to_numpy())


def _seen_sites(store: Location, entry: EventPartition) -> pd.DataFrame:
    return seen_stations(partitions.read_events(store, entry, "sites"))


@dataclass
class Repair:
    """The stored side of an ingest. Whole partitions are checked only if it brings some of their events again."""

    engine: Engine
    change: Transaction
    remarks: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)  # the small tables that could not be read
    _suspect: bool = False
    _damaged: set[str] = field(default_factory=set)

    def stored_events(self, new: Sequence[EventPartition]) -> tuple[list[EventPartition], list[pd.DataFrame]]:
        """The stored partitions and their keys. One whose events are lost is known again by its other tables."""
        store = self.change.store
        entries = list(self.change.before.by_event)
        keys = self.engine.map("stored events", _stored_keys, [(store, entry) for entry in entries])
        twins = {self._readings_of(entry): entry for entry in new}
        found = []
        for at, frame in enumerate(keys):
            if frame is None:
                if (twin := twins.get(self._readings_of(entries[at]))) is None:
                    raise StoreError(
                        f"partition {store / 'by_event' / entries[at].name} is damaged and no longer says which events "
                        "it held; ingest its bulletins again, together as before, or make a new store"
                    )
                entries[at] = self.engine.map("repair", _copied, [(self.change, twin, entries[at])])[0]
                frame = _stored_keys(store, entries[at])
                self.remarks.append(f"a damaged partition of {twin.events:,} events was written again")
            found.append(frame)
        return entries, found

    @staticmethod
    def _readings_of(entry: EventPartition) -> tuple[object, ...]:
        # The table `events` also holds file names, which may have changed.
        return entry.events, *(entry.checksums[table] for table in ("origins", "arrivals", "sites"))

    def damaged_among(self, entries: Sequence[EventPartition], offered: Sequence[int]) -> list[int]:
        """Of the entries at these positions, those that fail a checksum."""
        calls = [(self.change.store, entries[at]) for at in offered]
        faults = self.engine.map("check", partitions.event_faults, calls)
        damaged = [at for at, fault in zip(offered, faults, strict=True) if fault]
        self._suspect = bool(offered)
        self._damaged = {entries[at].name for at in damaged}
        return damaged

    def leaves_damage(self, entries: Sequence[EventPartition]) -> bool:
        return any(entry.name in self._damaged and len(entry.dropped) < entry.events for entry in entries)

    def by_station(self, entries: Sequence[EventPartition]) -> list[StationPartition]:
        """The whole by-station layout anew, if it is damaged and the event partitions are sound; else nothing."""
        change = self.change
        if left := [entry for entry in entries if entry.name in self._damaged]:
            events = sum(entry.events - len(entry.dropped) for entry in left)
            self.remarks.append(f"{events:,} events are still in damaged partitions; `ttdist verify` names their files")
        if left or not self._suspect:
            return []
        calls = [(change.store, part) for part in change.before.by_station]
        if not any(self.engine.map("check", partitions.station_fault, calls)):
            return []
        spills = self.engine.map("repair", _spill, [(change, entry) for entry in entries])
        self.remarks.append("the damaged by-station layout was written again")
        return write_by_station(self.engine, change.store, change.prefix, entries, spills)

    def small_table(self, table: str, entries: Sequence[EventPartition]) -> pd.DataFrame:
        """The stored stations or rejects; if they are damaged, what the event partitions still tell of them."""
        try:
            return small_table(self.change.store, self.change.before, table)
        except StoreError:
            self.lost.append(table)
        empty = conform(STORE[table], {})
        if table != "stations":
            return empty
        calls = [(self.change.store, entry) for entry in entries]
        return concat([empty, *self.engine.map("repair", _seen_sites, calls)])

    def check_rebuilt(self, tables: Mapping[str, Sequence[str]], *, lists_given: bool) -> None:
        """Say whether the tables made in place of lost ones are what they were."""
        for table in self.lost:
            if tables[table][1] == self.change.before.tables[table][1]:
                self.remarks.append(f"the damaged table `{table}` was written again")
            elif table != "stations":
                self.remarks.append(f"the table `{table}` was damaged, and now lists only what this ingest found")
            elif lists_given:
                self.remarks.append(
                    "the table `stations` was damaged, and now holds only the positions that this ingest and the "
                    "stored readings give; ingest any other station lists again"
                )
            else:
                raise StoreError(
                    f"the stations of {self.change.store} are damaged; ingest the station lists again with --stations"
                )
