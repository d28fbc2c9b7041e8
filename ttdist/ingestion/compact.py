"""Merging small partitions, and shedding the events that were dropped from others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ttdist.core.files import Location
from ttdist.core.types import Array
from ttdist.execution.engine import Engine
from ttdist.ingestion.adding import PARTITION_ROWS
from ttdist.ingestion.by_station import spill_readings, write_by_station
from ttdist.store import partitions
from ttdist.store.manifest import EventPartition
from ttdist.store.transaction import Transaction
from ttdist.tables.frames import batches, concat


def _merge(change: Transaction, entries: Sequence[EventPartition]) -> tuple[EventPartition, tuple[Location, Array]]:
    kept = len(entries) == 1 and not entries[0].dropped
    parts, events, sites = [], 0, 0
    renamed: dict[str, str] = {}
    for entry in entries:
        names = ("events", "arrivals", "sites") if kept else partitions.EVENT_TABLES
        part = {name: partitions.read_events(change.store, replace(entry, renamed={}), name) for name in names}
        for table in part.values():
            for column, before in (("event", events), ("site", sites)):
                if column in table:
                    table[column] += before
        live = partitions.live_events(entry)
        renamed |= {
            str(events + int(live[: int(row)].sum())): name for row, name in entry.renamed.items() if live[int(row)]
        }
        parts.append(part)
        events, sites = events + len(part["events"]), sites + len(part["sites"])
    tables = {name: concat([part[name] for part in parts]) for name in parts[0]}
    merged = (
        entries[0] if kept else replace(partitions.write_events(change.store, change.prefix, tables), renamed=renamed)
    )
    spill = change.work / partitions.unique_name("readings")
    return merged, (spill, spill_readings(spill, tables["arrivals"], tables["sites"]["station"].to_numpy()))


def compact_store(engine: Engine, change: Transaction) -> None:
    """Full partitions stay as they are, and so do their checkpoints. The by-station layout is written anew."""
    before = change.before
    rows = [entry.arrivals - entry.dropped_arrivals for entry in before.by_event]
    groups = batches(before.by_event, rows, np.clip(sum(rows) / 8, PARTITION_ROWS / 10, PARTITION_ROWS))
    merged = engine.map("compact", _merge, [(change, group) for group in groups])
    keys = np.cumsum([0, *(entry.events for entry, _ in merged)]).tolist()
    entries = [replace(entry, first_key=key) for (entry, _), key in zip(merged, keys, strict=False)]
    by_station = write_by_station(engine, change.store, change.prefix, entries, [spill for _, spill in merged])
    change.commit(
        replace(before, version=before.version + 1, next_key=keys[-1], by_event=entries, by_station=by_station)
    )
