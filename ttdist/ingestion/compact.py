"""Merging small partitions, and shedding the events that were dropped from others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ttdist.core.files import Location
from ttdist.core.types import Array
from ttdist.execution.engine import Engine
from ttdist.ingestion.adding import PARTITION_ROWS
from ttdist.ingestion.by_station import spill_readings, write_by_station
from ttdist.store import partitions
from ttdist.store.manifest import EventPartition
from ttdist.store.transaction import Transaction
from ttdist.tables.frames import batches, concat


def _joined_tables(store: Location, entries: Sequence[EventPartition], names: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The live rows of these partitions end to end, with their events and sites renumbered to follow on."""
    parts = []
    rows_before = {"event": 0, "site": 0}
    for entry in entries:
        part = {name: partitions.read_events(store, replace(entry, renamed={}), name) for name in names}
        for table in part.values():
            for column, before in rows_before.items():
                if column in table:
                    table[column] += before
        parts.append(part)
        rows_before["event"] += len(part["events"])
        rows_before["site"] += len(part["sites"])
    return {name: concat([part[name] for part in parts]) for name in names}


def _joined_renamings(entries: Sequence[EventPartition]) -> dict[str, str]:
    """The new ids of renamed events, by their rows in the joined partition."""
    renamed = {}
    events_before = 0
    for entry in entries:
        live = partitions.live_events(entry)
        for row, event_id in entry.renamed.items():
            if live[int(row)]:
                renamed[str(events_before + int(live[: int(row)].sum()))] = event_id
        events_before += int(live.sum())
    return renamed


def _merge(change: Transaction, entries: Sequence[EventPartition]) -> tuple[EventPartition, tuple[Location, Array]]:
    """One partition in place of these, and the spill of its readings."""
    if len(entries) == 1 and not entries[0].dropped:
        tables = _joined_tables(change.store, entries, ("events", "arrivals", "sites"))
        merged = entries[0]
    else:
        tables = _joined_tables(change.store, entries, partitions.EVENT_TABLES)
        written = partitions.write_events(change.store, change.prefix, tables)
        merged = replace(written, renamed=_joined_renamings(entries))
    spill = change.work / partitions.unique_name("readings")
    index = spill_readings(spill, tables["arrivals"], tables["sites"]["station"].to_numpy())
    return merged, (spill, index)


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
