"""Ingest: bulletins into event and station partitions, committed by one manifest."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ttdist._files import Location
from ttdist._frames import batches, concat
from ttdist._tables import conform
from ttdist._types import Array
from ttdist.earth.geodesy import wrap_longitude
from ttdist.errors import InputError
from ttdist.execution.engine import Engine
from ttdist.formats.read.bulletin import CUT_SHORT, SITE_COLUMNS, Bulletin
from ttdist.formats.read.pieces import read_pieces, survey
from ttdist.formats.read.sources import Source
from ttdist.schema import STORE
from ttdist.stages.by_station import spill_readings, write_by_station
from ttdist.stages.repair import Repair
from ttdist.stages.revisions import digests, event_keys, reconcile
from ttdist.store import partitions
from ttdist.store.manifest import EventPartition
from ttdist.store.places import Places, merge_stations, seen_stations
from ttdist.store.store import census
from ttdist.store.tables import write_table
from ttdist.store.transaction import Transaction

# About a million lines of ISF; less for a small bulletin, so that all workers are busy.
_PARTITION_BYTES = (2**21, 2**27)
PARTITION_ROWS = 1_000_000
_MIN_PARTITIONS = 8


@dataclass(frozen=True)
class Written:
    """What a task tells the client of the partition it wrote."""

    entry: EventPartition | None
    keys: pd.DataFrame
    seen: pd.DataFrame
    rejects: pd.DataFrame
    remarks: tuple[str, ...]
    spill: tuple[Location, Array] | None = None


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


def split_sites(arrivals: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Replace the station columns by a row of a table of the distinct ones."""
    station, network = (arrivals[name].array.codes.astype(np.int64) for name in SITE_COLUMNS[:2])
    site = pd.factorize(station * (network.max(initial=0) + 1) + network)[0]
    for name in SITE_COLUMNS[2:] if arrivals["latitude"].notna().any() else ():
        codes, distinct = pd.factorize(arrivals[name].to_numpy(), use_na_sentinel=False)
        site = pd.factorize(site * len(distinct) + codes)[0]
    first = np.flatnonzero(np.diff(np.maximum.accumulate(site), prepend=-1))
    sites = {name: np.asarray(arrivals[name].array[first]) for name in SITE_COLUMNS}
    readings = {name: values for name, values in arrivals.items()} | {"site": site}
    return conform(STORE["arrivals"], readings), conform(
        STORE["sites"], sites | {"longitude": wrap_longitude(sites["longitude"])}
    )


def _write_partition(change: Transaction, produce: Callable[..., Bulletin], *arguments: Any) -> Written:
    bulletin = produce(*arguments)
    events = bulletin.events.assign(digest=digests(bulletin))
    arrivals, sites = split_sites(bulletin.arrivals)
    keys = event_keys(events, arrivals["event"].to_numpy())
    seen = seen_stations(sites)
    if events.empty:
        return Written(None, keys, seen, bulletin.rejects, bulletin.remarks)
    tables = {**vars(bulletin), "events": events, "arrivals": arrivals, "sites": sites}
    entry = partitions.write_events(change.store, change.prefix, tables)
    spill = change.work / entry.name
    index = spill_readings(spill, arrivals, sites["station"].to_numpy())
    return Written(entry, keys, seen, bulletin.rejects, bulletin.remarks, (spill, index))


def _settle(
    entries: Sequence[EventPartition], keys: Sequence[pd.DataFrame], stored: int, repair: Repair
) -> tuple[list[EventPartition], Counter[str]]:
    """Mark repeats and revised events as dropped in the stored and the new entries."""
    frames = []
    for at, (entry, frame) in enumerate(zip(entries, keys, strict=True)):
        name = frame["event_id"].copy()
        name.iloc[list(map(int, entry.renamed))] = list(entry.renamed.values())
        frames.append(frame.assign(name=name, entry=at, row=np.arange(len(frame)))[partitions.live_events(entry)])
    table = concat([frame.reset_index(drop=True) for frame in frames])
    first_new = int((table["entry"] < stored).sum())
    offered = table.iloc[:first_new]["event_id"].isin(table["event_id"].iloc[first_new:])
    damaged = repair.damaged_among(entries, table["entry"].iloc[:first_new][offered].unique().tolist())
    verdict = reconcile(table.assign(damaged=table["entry"].isin(damaged)), first_new)
    settled = list(entries)
    for at, rows in table.iloc[verdict.dropped].groupby("entry"):
        entry = settled[at]
        settled[at] = replace(
            entry,
            dropped=sorted([*entry.dropped, *rows["row"].tolist()]),
            dropped_arrivals=entry.dropped_arrivals + int(rows["readings"].sum()),
        )
    for at, rows in table.iloc[list(verdict.renamed)].groupby("entry"):
        renamed = {str(row): verdict.renamed[index] for index, row in rows["row"].items()}
        settled[at] = replace(settled[at], renamed=settled[at].renamed | renamed)
    return settled, verdict.counts


def add_to_store(
    engine: Engine,
    change: Transaction,
    calls: Sequence[tuple[Any, ...]],
    listed: pd.DataFrame,
    rejects: pd.DataFrame,
    *,
    simulated: bool = False,
) -> tuple[dict[str, int], list[str]]:
    """Write the bulletin that each call (a function and its arguments) returns, and commit.

    Returns counts of what happened, and remarks for the user.
    """
    store, before = change.store, change.before
    written = engine.map("read", _write_partition, [(change, *call) for call in calls])
    rejects = concat([*(part.rejects for part in written), rejects])
    new = [(part.entry, part.keys, part.spill) for part in written if part.entry and part.spill]
    if not new and (calls or not before.version):
        cause = "{}, line {}: {}".format(*rejects.iloc[0]) if len(rejects) else "the input holds none"
        raise InputError(f"no event could be read: {cause}")
    firsts = np.cumsum([before.next_key, *(entry.events for entry, _, _ in new)]).tolist()
    repair = Repair(engine, change)
    stored, keys = repair.stored_events([entry for entry, _, _ in new])
    entries = [*stored, *(replace(part[0], first_key=key) for part, key in zip(new, firsts, strict=False))]
    entries, fates = _settle(entries, [*keys, *(part[1] for part in new)], len(keys), repair)
    fresh = [(entry, part[2]) for entry, part in zip(entries[len(keys) :], new, strict=True) if _has_events(entry)]
    entries = list(filter(_has_events, entries))
    by_station = repair.by_station(entries) or [
        *before.by_station,
        *write_by_station(engine, store, change.prefix, [entry for entry, _ in fresh], [spill for _, spill in fresh]),
    ]

    old = {table: repair.small_table(table, entries) for table in ("stations", "rejects")}
    seen = concat([listed.iloc[:0], *(part.seen for part in written)])
    stations, moved = merge_stations(old["stations"], listed, seen)
    tables = dict(before.tables)
    for table, frame in {"stations": stations, "rejects": concat([old["rejects"], rejects]).drop_duplicates()}.items():
        if table in repair.lost or not frame.astype(object).reset_index(drop=True).equals(old[table].astype(object)):
            name = partitions.unique_name(change.prefix)
            tables[table] = [name, write_table(store / table / name, STORE[table], frame)]
            (store / table / name).flush()
    repair.check_rebuilt(tables, lists_given=len(listed) > 0)
    places = Places.of(stations)
    counts: Counter[str] = Counter()
    for part in engine.map("count", census, [(store, entry, places) for entry, _ in fresh]):
        counts.update(part)
    if fresh or (entries, by_station, tables) != (before.by_event, before.by_station, before.tables):
        after = replace(
            before,
            version=before.version + 1,
            next_key=firsts[-1],
            by_event=entries,
            by_station=by_station,
            tables=tables,
            simulated=before.simulated or simulated,
        )
        change.commit(after)
    summary = {
        "events read": sum(entry.events for entry, _, _ in new),
        "events stored": sum(entry.events - len(entry.dropped) for entry, _ in fresh),
        "events already in the store": fates["repeated"],
        "events that replace an earlier version": fates["revised"],
        "events that replace a damaged copy": fates["repaired"],
        "events renamed because another has their id": fates["renamed"],
        **counts,
        "stations": len(stations),
        "rejected lines": len(rejects),
    }
    return summary, [
        *dict.fromkeys(remark for part in written for remark in part.remarks),
        *repair.remarks,
        *_remarks(rejects, places.clashes() if len(listed) else [], moved),
    ]


def _has_events(entry: EventPartition) -> bool:
    return len(entry.dropped) < entry.events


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
            remarks.append(f"{len(codes)} {what}: {', '.join(codes[:10])}{', ...' * (len(codes) > 10)}")
    return remarks
