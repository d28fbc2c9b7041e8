"""The events of a store and of an ingest together: which are parts, versions or doubles of one another."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ttdist.core.files import Location
from ttdist.core.types import Array
from ttdist.execution.engine import Engine
from ttdist.formats.read.bulletin import Bulletin, spelled_out
from ttdist.formats.read.joining import joined_events
from ttdist.ingestion.repair import Repair
from ttdist.ingestion.revisions import parts_to_join, reconcile, sameness
from ttdist.ingestion.writing import Written, write_partition
from ttdist.methods import duplicates
from ttdist.store import partitions
from ttdist.store.manifest import EventPartition
from ttdist.store.transaction import Transaction
from ttdist.tables.declaration import conform
from ttdist.tables.frames import coded, concat
from ttdist.tables.schema import STORE

_SHOWN = 5
# Some events of a partition: its entry, and their rows in it.
Members = list[tuple[EventPartition, Array]]


def _whole(store: Location, members: Members) -> Bulletin:
    parts = []
    for entry, rows in members:
        tables = {name: partitions.read_events(store, entry, name) for name in partitions.EVENT_TABLES}
        parts.append(spelled_out(tables).take(rows))
    return Bulletin.join(parts)


def _join(store: Location, members: Members, order: Array, group: Array, rank: Array, keep_repeats: bool) -> Bulletin:
    return joined_events(_whole(store, members).take(order), group, rank, keep_repeats=keep_repeats)


def _compare(function: Callable[..., Any], store: Location, members: Members, one: Array, other: Array) -> Any:
    frames, before = [], 0
    for entry, rows in members:
        readings = partitions.read_events(store, entry, "arrivals", ["site", "time", "reported_phase"])
        readings["event"] = pd.Index(rows).get_indexer(readings["event"])
        readings = readings[readings["event"] >= 0].reset_index(drop=True)
        readings["station"] = coded(readings.pop("site").to_numpy(), partitions.heard_sites(store, entry).to_numpy())
        frames.append(readings.assign(event=readings["event"] + before))
        before += len(rows)
    return function(concat(frames), one, other)


@dataclass
class Ledger:
    """`entries` are the stored partitions and then the new ones. `keys` has a row for each event that still stands."""

    engine: Engine
    change: Transaction
    entries: list[EventPartition] = field(default_factory=list)
    spills: dict[str, tuple[Location, Array]] = field(default_factory=dict)  # of the new partitions, by name
    counts: Counter[str] = field(default_factory=Counter)
    remarks: list[str] = field(default_factory=list)
    keys: pd.DataFrame = field(default_factory=pd.DataFrame)
    next_key: int = 0

    def add(self, entries: Sequence[EventPartition], keys: Sequence[pd.DataFrame], *, new: bool) -> None:
        frames = [self.keys] if len(self.keys.columns) else []
        for entry, frame in zip(entries, keys, strict=True):
            name = frame["event_id"].copy()
            name.iloc[list(map(int, entry.renamed))] = list(entry.renamed.values())
            frame = frame.assign(name=name, entry=len(self.entries), row=np.arange(len(frame)), new=new)
            frames.append(frame[partitions.live_events(entry)].reset_index(drop=True))
            self.entries.append(replace(entry, first_key=self.next_key) if new else entry)
            self.next_key += entry.events * new
        self.keys = concat(frames) if frames else self.keys

    def add_written(self, written: Sequence[Written]) -> None:
        found = [(part.entry, part.keys, part.spill) for part in written if part.entry and part.spill]
        self.spills |= {entry.name: spill for entry, _, spill in found}
        self.add([entry for entry, _, _ in found], [keys for _, keys, _ in found], new=True)

    def _drop(self, rows: Sequence[int] | Array) -> None:
        for at, gone in self.keys.iloc[rows].groupby("entry"):
            entry = self.entries[at]
            self.entries[at] = replace(
                entry,
                dropped=sorted([*entry.dropped, *gone["row"].tolist()]),
                dropped_arrivals=entry.dropped_arrivals + int(gone["readings"].sum()),
            )
        self.keys = self.keys.drop(index=self.keys.index[rows]).reset_index(drop=True)

    def _rename(self, names: dict[int, str]) -> None:
        for at, rows in self.keys.iloc[list(names)].groupby("entry"):
            renamed = {str(row): names[index] for index, row in rows["row"].items()}
            self.entries[at] = replace(self.entries[at], renamed=self.entries[at].renamed | renamed)
        self.keys.loc[list(names), "name"] = list(names.values())

    def _members(self, rows: Array) -> tuple[Members, Array]:
        """How a task reads these rows of the keys, and where each then stands among the events read."""
        distinct, position = np.unique(rows, return_inverse=True)
        by_entry = self.keys.iloc[distinct].groupby("entry")["row"]
        return [(replace(self.entries[at], dropped=[], renamed={}), held.to_numpy()) for at, held in by_entry], position

    def _batches(self, firsts: Sequence[int] | Array) -> list[Array]:
        """Positions in `firsts`, by the partition of those rows, so that a task reads few partitions."""
        return list(self.keys.iloc[firsts].groupby("entry").indices.values())

    def _join(self, groups: Sequence[Sequence[int]], rank: Array, *, keep_repeats: bool) -> tuple[list[Written], Array]:
        """Write the joined events; `rank` is by row of the keys. Also returns the group of each in turn."""
        calls, batches = [], self._batches([group[0] for group in groups])
        for batch in batches:
            rows = np.concatenate([groups[at] for at in batch])
            group = np.repeat(np.arange(len(batch)), [len(groups[at]) for at in batch])
            calls.append((self.change, _join, self.change.store, *self._members(rows), group, rank[rows], keep_repeats))
        return self.engine.map("join events", write_partition, calls), np.concatenate(batches)

    def _compared(self, stage: str, function: Callable[..., Any], one: Array, other: Array) -> pd.DataFrame:
        calls, batches = [], self._batches(one)
        for batch in batches:
            members, position = self._members(np.append(one[batch], other[batch]))
            calls.append((function, self.change.store, members, *np.split(position, 2)))
        found = pd.concat(map(pd.DataFrame, self.engine.map(stage, _compare, calls)))
        return found.set_axis(np.concatenate(batches)).sort_index()

    def join_parts(self, merged_ids: pd.DataFrame, *, merge: bool) -> None:
        """Join the parts of events. What comes under an id that was merged before is added to the merged event."""
        keys, rank = self.keys, np.arange(len(self.keys))
        aliased = self._aliased(merged_ids)
        rank[[group[0] for group in aliased]] = len(keys)
        free = np.setdiff1d(keys.index, [row for group in aliased for row in group])
        found = parts_to_join(keys.iloc[free], int((~keys["new"].iloc[free]).sum()), merge=merge)
        if not (groups := [*aliased, *(free[group].tolist() for group in found)]):
            return
        written, _ = self._join(groups, rank, keep_repeats=False)
        parts = [row for group in groups for row in group if keys["new"].iloc[row]]
        self.counts["joined"] += len(parts)
        self._drop(parts)
        self.add_written(written)

    def _aliased(self, merged_ids: pd.DataFrame) -> list[list[int]]:
        keys = self.keys
        asking = keys[keys["new"] & keys["event_id"].isin(merged_ids["merged_id"])]
        if asking.empty:
            return []
        known = ["agency", "time", "latitude", "longitude"]
        both = pd.concat([merged_ids[known], asking[known].astype({"agency": object})], ignore_index=True)
        same, rows_of = sameness(both.assign(digest=both.index)), merged_ids.groupby("merged_id").indices
        stored = dict(zip(keys["name"][~keys["new"]], keys.index[~keys["new"]], strict=True))
        groups: dict[int, list[int]] = {}
        for at, (row, event_id) in enumerate(asking["event_id"].items(), len(merged_ids)):
            names = [merged_ids["event_id"].iloc[alias] for alias in rows_of[event_id] if same(alias, at)]
            if names and names[0] in stored:
                groups.setdefault(stored[names[0]], [stored[names[0]]]).append(row)
        return list(groups.values())

    def settle(self, repair: Repair) -> None:
        """Drop repeats and older versions, rename strangers, and count the readings that revisions lose."""
        keys = self.keys
        stored = keys[~keys["new"]]
        offered = stored["entry"][stored["event_id"].isin(keys["event_id"][keys["new"]])]
        damaged = keys["entry"].isin(repair.damaged_among(self.entries, offered.unique().tolist()))
        verdict = reconcile(keys.assign(damaged=damaged), len(stored))
        self.counts += verdict.counts
        if replaced := [pair for pair in verdict.replaced if not damaged.iloc[list(pair)].any()]:
            old, new = np.array(replaced).T
            lost = self._compared("compare versions", duplicates.readings_lost, old, new)[0].to_numpy()
            self.counts["lost"] += int(lost.sum())
            if lost.any():
                names = keys["name"].to_numpy()[old]
                worst = [f"{names[at]} ({lost[at]:,})" for at in np.argsort(-lost, kind="stable")[:_SHOWN] if lost[at]]
                self.remarks.append(
                    f"{(lost > 0).sum():,} revised events lose {lost.sum():,} readings of their earlier versions: "
                    f"{', '.join(worst)}{', ...' * int((lost > 0).sum() > _SHOWN)}; to keep both versions' readings, "
                    "ingest their files together with --merge"
                )
        self._rename(verdict.renamed)
        self._drop(verdict.dropped)

    def find_doubles(self, merged_ids: pd.DataFrame, *, merge: bool) -> pd.DataFrame:
        """Report the likely pairs that new events make, or join all likely pairs. Returns the merged ids."""
        keys = self.keys
        pairs = duplicates.candidate_pairs(keys)
        pairs = pairs[merge | keys["new"].to_numpy()[pairs["other"]]].reset_index(drop=True)
        if pairs.empty:
            return merged_ids
        one, other, file = pairs["one"].to_numpy(), pairs["other"].to_numpy(), keys["file"].to_numpy(object)
        pairs = pairs.join(self._compared("compare events", duplicates.pick_agreement, one, other))
        pairs = pairs[duplicates.are_one(pairs, file[one] == file[other])]
        self.counts["pairs"] += len(pairs)
        if pairs.empty:
            return merged_ids
        shown = [
            f"{keys['name'][pair.one]} and {keys['name'][pair.other]} ({pair.apart_s:.1f} s apart, "
            f"{pair.agree:.0f} of {pair.stations:.0f} shared stations agree)"
            for pair in pairs.head(_SHOWN).itertuples()
        ]
        self.remarks.append(
            f"{len(pairs):,} pairs of events are likely one earthquake under two ids: {'; '.join(shown)}"
            f"{'; ...' * (len(pairs) > _SHOWN)}. "
            + ("They were joined; the table merged_ids lists them" if merge else "Ingest with --merge to join them")
        )
        return self._merge(pairs, merged_ids) if merge else merged_ids

    def _merge(self, pairs: pd.DataFrame, merged_ids: pd.DataFrame) -> pd.DataFrame:
        keys = self.keys
        links = scipy.sparse.coo_array(
            (np.ones(len(pairs), bool), (pairs["one"], pairs["other"])), (len(keys), len(keys))
        )
        rows = np.unique(pairs[["one", "other"]])
        label = scipy.sparse.csgraph.connected_components(links, directed=False)[1][rows]
        groups = [rows[at].tolist() for at in pd.Series(rows).groupby(label).indices.values()]
        # The best recorded part gives the origin, and the one stored first the id.
        written, order = self._join(groups, keys["readings"].to_numpy(), keep_repeats=True)
        names = [keys["name"][groups[at][0]] for at in order]
        into = {keys["name"][row]: keys["name"][group[0]] for group in groups for row in group}
        parts = keys.iloc[rows].rename(columns={"event_id": "merged_id"})
        parts = parts[~parts["name"].isin(merged_ids["event_id"])].rename(columns={"name": "event_id"})
        table = concat([merged_ids, conform(STORE["merged_ids"], parts)])
        self.counts["merged"] += len(rows) - len(groups)
        self._drop(rows)
        first = len(self.keys)
        self.add_written(written)
        self._rename({row: name for row, name in enumerate(names, first) if name != self.keys["name"][row]})
        return table.assign(event_id=[into.get(name, name) for name in table["event_id"]])
