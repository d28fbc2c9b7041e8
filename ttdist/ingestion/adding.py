"""Ingest: bulletins into event and station partitions, committed by one manifest."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ttdist.core.errors import InputError
from ttdist.core.wording import first_few
from ttdist.execution.engine import Engine
from ttdist.formats.read.bulletin import CUT_SHORT, Bulletin
from ttdist.formats.read.pieces import read_pieces, survey
from ttdist.formats.read.sources import Source
from ttdist.ingestion.by_station import write_by_station
from ttdist.ingestion.census import census
from ttdist.ingestion.ledger import Ledger
from ttdist.ingestion.repair import Repair
from ttdist.ingestion.writing import write_partition
from ttdist.methods.places import Places, merge_stations
from ttdist.store import partitions
from ttdist.store.tables import write_table
from ttdist.store.transaction import Transaction
from ttdist.tables.frames import batches, concat
from ttdist.tables.schema import STORE

# About a million lines of ISF; less for a small bulletin, so that all workers are busy.
_PARTITION_BYTES = (2**21, 2**27)
PARTITION_ROWS = 1_000_000
_MIN_PARTITIONS = 8


def _partition_bytes(total_bytes: int) -> int:
    count = max(_MIN_PARTITIONS, -(-total_bytes // _PARTITION_BYTES[1]))
    return max(_PARTITION_BYTES[0], -(-total_bytes // count))


def plan_files(engine: Engine, change: Transaction, sources: Sequence[Source]) -> list[tuple[Any, ...]]:
    """Survey the files, and return the call that reads each partition."""
    sizes = [source.size + 2**12 for source in sources]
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
    store, before = change.store, change.before
    written = engine.map("read", write_partition, [(change, *call) for call in calls])
    rejects = concat([*(part.rejects for part in written), rejects])
    read = [part.entry for part in written if part.entry]
    if calls and not read:
        cause = "{}, line {}: {}".format(*rejects.iloc[0]) if len(rejects) else "the input holds none"
        raise InputError(f"no event could be read: {cause}")
    repair, ledger = Repair(engine, change), Ledger(engine, change, next_key=before.next_key)
    ledger.add(*repair.stored_events(read), new=False)
    ledger.add_written(written)
    old = {"merged_ids": repair.small_table("merged_ids", [])}
    merged_ids = old["merged_ids"]
    if ledger.entries:
        ledger.join_parts(merged_ids, merge=merge)
        ledger.settle(repair)
        # Simulated events are distinct, and a damaged store could not be read for the comparison.
        if not simulated and not repair.leaves_damage(ledger.entries):
            merged_ids = ledger.find_doubles(merged_ids, merge=merge)
    entries = [entry for entry in ledger.entries if len(entry.dropped) < entry.events]
    fresh = [entry for entry in entries if entry.name in ledger.spills]
    by_station = repair.by_station(entries) or [
        *before.by_station,
        *write_by_station(engine, store, change.prefix, fresh, [ledger.spills[entry.name] for entry in fresh]),
    ]

    old |= {table: repair.small_table(table, entries) for table in ("stations", "rejects")}
    seen = concat([listed.iloc[:0], *(part.seen for part in written)])
    stations, moved = merge_stations(old["stations"], listed, seen)
    tables = dict(before.tables)
    # Several faults may share a line, as in XML, so only what the store lists already is left out.
    listed_before = pd.MultiIndex.from_frame(rejects.astype(object)).isin(
        list(old["rejects"].itertuples(index=False, name=None))
    )
    all_rejects = concat([old["rejects"], rejects[~listed_before].reset_index(drop=True)])
    for table, frame in {"stations": stations, "rejects": all_rejects, "merged_ids": merged_ids}.items():
        if table in repair.lost or not frame.astype(object).reset_index(drop=True).equals(old[table].astype(object)):
            name = partitions.unique_name(change.prefix)
            tables[table] = [name, write_table(store / table / name, STORE[table], frame)]
            (store / table / name).flush()
    repair.check_rebuilt(tables, lists_given=len(listed) > 0)
    places = Places.of(stations)
    counts: Counter[str] = Counter()
    for part in engine.map("count", census, [(store, entry, places) for entry in fresh]):
        counts.update(part)
    if fresh or (entries, by_station, tables) != (before.by_event, before.by_station, before.tables):
        after = replace(
            before,
            version=before.version + 1,
            next_key=ledger.next_key,
            by_event=entries,
            by_station=by_station,
            tables=tables,
            simulated=before.simulated or simulated,
        )
        change.commit(after)
    summary = {
        "events read": sum(entry.events for entry in read),
        "events stored": sum(entry.events - len(entry.dropped) for entry in fresh),
        "events already in the store": ledger.counts["repeated"],
        "events that replace an earlier version": ledger.counts["revised"],
        "readings lost to revisions": ledger.counts["lost"],
        "events joined with another part of themselves": ledger.counts["joined"],
        "likely pairs of one earthquake": ledger.counts["pairs"],
        "events merged into another": ledger.counts["merged"],
        "events that replace a damaged copy": ledger.counts["repaired"],
        "events renamed because another has their id": ledger.counts["renamed"],
        **counts,
        "stations": len(stations),
        "rejected lines": len(rejects),
    }
    return summary, [
        *repair.remarks,
        *ledger.remarks,
        *_remarks(rejects, places.clashes() if len(listed) else [], moved),
        *brief([remark for part in written for remark in part.remarks]),
    ]


def brief(remarks: Sequence[str]) -> list[str]:
    """Remarks of the form "file: text", each text once however many files it holds for."""
    files: dict[str, list[str]] = {}
    for remark in dict.fromkeys(remarks):
        file, _, text = remark.partition(": ")
        files.setdefault(text, []).append(file)
    return [
        f"{names[0]}{f' and {len(names) - 1:,} more files' * (len(names) > 1)}: {text}" for text, names in files.items()
    ]


def _remarks(rejects: pd.DataFrame, clashes: Sequence[str], moved: Sequence[str]) -> list[str]:
    cut = rejects["reason"].str.contains(CUT_SHORT).to_numpy(bool)
    shown = pd.concat([rejects[cut], rejects[~cut].head(5)])
    remarks = [f"{file}, line {line}: {reason}" for file, line, reason in shown.itertuples(index=False)]
    if len(rejects) > len(shown):
        remarks.append(f"{len(rejects) - len(shown):,} more lines are in the store's table `rejects`")
    for codes, what in (
        (clashes, "station codes clash, being listed at two places for the same network and dates"),
        (moved, "stations have a new position, which replaces the stored one"),
    ):
        if codes:
            remarks.append(f"{len(codes)} {what}: {first_few(codes)}")
    return remarks
