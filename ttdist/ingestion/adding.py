"""Ingest: bulletins into event and station partitions, committed by one manifest."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ttdist.execution.engine import Engine
from ttdist.formats.read.bulletin import Bulletin, no_event_read
from ttdist.formats.read.pieces import read_pieces, survey
from ttdist.formats.read.sources import Source
from ttdist.formats.station_labels import with_labels_taken_apart
from ttdist.ingestion import summary
from ttdist.ingestion.by_station import write_by_station
from ttdist.ingestion.census import census
from ttdist.ingestion.doubles import settle_doubles
from ttdist.ingestion.ledger import Ledger
from ttdist.ingestion.repair import Repair
from ttdist.ingestion.revisions import settle_revisions
from ttdist.ingestion.writing import write_partition
from ttdist.methods.places import Places, merge_stations
from ttdist.store import partitions
from ttdist.store.manifest import EventPartition, StationPartition
from ttdist.store.tables import write_table
from ttdist.store.transaction import Transaction
from ttdist.tables.frames import batches, concat
from ttdist.tables.schema import STORE

# About a million lines of ISF; less for a small bulletin, so that all workers are busy.
_MAX_PARTITION_BYTES = 2**27
_MIN_PARTITION_BYTES = 2**21
PARTITION_ROWS = 1_000_000
_MIN_PARTITIONS = 8
# Counted for each file, so that many tiny ones are shared among the workers too.
_OPENING_BYTES = 2**12


def _partition_bytes(total_bytes: int) -> int:
    count = max(_MIN_PARTITIONS, math.ceil(total_bytes / _MAX_PARTITION_BYTES))
    return max(_MIN_PARTITION_BYTES, math.ceil(total_bytes / count))


def plan_files(engine: Engine, change: Transaction, sources: Sequence[Source]) -> list[tuple[Any, ...]]:
    """Survey the files, and return the call that reads each partition."""
    sizes = [source.size + _OPENING_BYTES for source in sources]
    piece_bytes = _partition_bytes(sum(sizes))
    groups = batches(sources, sizes, piece_bytes)
    surveys = [(group, piece_bytes // 2, change.work / f"unpacked-{at}") for at, group in enumerate(groups)]
    pieces = [piece for found in engine.map("survey", survey, surveys) for piece in found]
    sizes = [piece.size for piece in pieces]
    return [(read_pieces, group) for group in batches(pieces, sizes, _partition_bytes(sum(sizes)))]


def plan_bulletins(bulletins: Sequence[Bulletin]) -> list[tuple[Any, ...]]:
    """The calls for bulletins that are already in memory."""
    return [(Bulletin.join, [part]) for bulletin in bulletins for part in bulletin.parts(PARTITION_ROWS)]


def add_to_store(
    engine: Engine,
    change: Transaction,
    calls: Sequence[tuple[Any, ...]],
    listed: pd.DataFrame,
    rejects: pd.DataFrame,
    *,
    simulated: bool = False,
    merge: bool = False,
) -> tuple[dict[str, int], list[str]]:
    """Write the bulletin that each call (a function and its arguments) returns, and commit.

    Returns counts of what happened, and remarks for the user.
    """
    written = engine.map("read", write_partition, [(change, *call) for call in calls])
    rejects = concat([*(part.rejects for part in written), rejects])
    read = [part.entry for part in written if part.entry]
    if calls and not read:
        raise no_event_read(rejects)

    repair = Repair(engine, change)
    ledger = Ledger(engine, change, next_key=change.before.next_key)
    ledger.add(*repair.stored_events(read), new=False)
    ledger.add_written(written)
    stored = {"merged_ids": repair.small_table("merged_ids", [])}
    merged_ids = _settle_events(ledger, repair, stored["merged_ids"], simulated=simulated, merge=merge)
    entries = [entry for entry in ledger.entries if len(entry.dropped) < entry.events]
    fresh = [entry for entry in entries if entry.name in ledger.spills]
    by_station = repair.by_station(entries) or _extended_by_station(engine, change, ledger, fresh)

    stored |= {table: repair.small_table(table, entries) for table in ("stations", "rejects")}
    seen = concat([listed.iloc[:0], *(part.seen for part in written)])
    stations, moved = merge_stations(stored["stations"], listed, seen)
    wanted = {"stations": stations, "rejects": _all_rejects(stored["rejects"], rejects), "merged_ids": merged_ids}
    tables = _write_changed_tables(change, stored, wanted, lost=repair.lost)
    repair.check_rebuilt(tables, lists_given=len(listed) > 0)

    places = Places.of(with_labels_taken_apart(stations))
    reading_counts = _count_readings(engine, change, fresh, places)
    after = replace(change.before, by_event=entries, by_station=by_station, tables=tables)
    if fresh or after != change.before:
        change.commit(
            replace(after, version=after.version + 1, next_key=ledger.next_key, simulated=after.simulated or simulated)
        )

    counts = {
        **summary.event_counts(read, fresh, ledger.counts),
        **reading_counts,
        "stations": len(stations),
        "rejected lines": len(rejects),
    }
    remarks = [
        *repair.remarks,
        *ledger.remarks,
        *summary.reject_remarks(rejects),
        *summary.station_remarks(clashes=places.clashes() if len(listed) else [], moved=moved),
        *summary.file_remarks([remark for part in written for remark in part.remarks]),
    ]
    return counts, remarks


def _settle_events(
    ledger: Ledger, repair: Repair, merged_ids: pd.DataFrame, *, simulated: bool, merge: bool
) -> pd.DataFrame:
    """Decide which version of each event stays. Returns the table `merged_ids` as it then is."""
    if not ledger.entries:
        return merged_ids
    settle_revisions(ledger, repair, merged_ids, merge=merge)
    # Simulated events are distinct, and a damaged store could not be read for the comparison.
    if simulated or repair.leaves_damage(ledger.entries):
        return merged_ids
    return settle_doubles(ledger, merged_ids, merge=merge)


def _extended_by_station(
    engine: Engine, change: Transaction, ledger: Ledger, fresh: Sequence[EventPartition]
) -> list[StationPartition]:
    """The stored station partitions, and new ones for the fresh events' readings."""
    spills = [ledger.spills[entry.name] for entry in fresh]
    return [*change.before.by_station, *write_by_station(engine, change.store, change.prefix, fresh, spills)]


def _all_rejects(stored: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    # Several faults may share a line, as in XML, so only what the store lists already is left out.
    known = pd.MultiIndex.from_frame(new.astype(object)).isin(list(stored.itertuples(index=False, name=None)))
    return concat([stored, new[~known].reset_index(drop=True)])


def _write_changed_tables(
    change: Transaction, stored: Mapping[str, pd.DataFrame], wanted: Mapping[str, pd.DataFrame], lost: Sequence[str]
) -> dict[str, list[str]]:
    """Write the small tables that differ or were lost. Returns the name and checksum of each, for the manifest."""
    tables = dict(change.before.tables)
    for table, frame in wanted.items():
        unchanged = frame.astype(object).reset_index(drop=True).equals(stored[table].astype(object))
        if unchanged and table not in lost:
            continue
        name = partitions.unique_name(change.prefix)
        where = change.store / table / name
        tables[table] = [name, write_table(where, STORE[table], frame)]
        where.flush()
    return tables


def _count_readings(
    engine: Engine, change: Transaction, entries: Sequence[EventPartition], places: Places
) -> Counter[str]:
    counts: Counter[str] = Counter()
    for part in engine.map("count", census, [(change.store, entry, places) for entry in entries]):
        counts.update(part)
    return counts
