"""The events of a store and of an ingest together, and the tasks that read and rewrite some of them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.files import Location
from ttdist.core.types import Array
from ttdist.execution.engine import Engine
from ttdist.formats.read.bulletin import Bulletin, spelled_out
from ttdist.ingestion.writing import Written
from ttdist.store import partitions
from ttdist.store.manifest import EventPartition
from ttdist.store.transaction import Transaction
from ttdist.tables.frames import coded, concat


class Chosen(NamedTuple):
    """Some events as a task reads them: each partition's entry with their rows, and the order wanted."""

    store: Location
    rows: list[tuple[EventPartition, Array]]
    order: Array

    def bulletin(self) -> Bulletin:
        parts = []
        for entry, rows in self.rows:
            tables = {name: partitions.read_events(self.store, entry, name) for name in partitions.EVENT_TABLES}
            parts.append(spelled_out(tables).take(rows))
        return Bulletin.join(parts).take(self.order)

    def picks(self) -> pd.DataFrame:
        """The readings of each distinct event once, under the numbers that `order` gives them."""
        frames = []
        before = 0
        for entry, rows in self.rows:
            readings = partitions.read_events(self.store, entry, "arrivals", ["site", "time", "reported_phase"])
            readings["event"] = pd.Index(rows).get_indexer(readings["event"])
            readings = readings[readings["event"] >= 0].reset_index(drop=True)
            codes = partitions.heard_sites(self.store, entry).to_numpy()
            readings["station"] = coded(readings.pop("site").to_numpy(), codes)
            frames.append(readings.assign(event=readings["event"] + before))
            before += len(rows)
        return concat(frames)


def _compare(function: Callable[..., pd.DataFrame], pairs: Chosen) -> pd.DataFrame:
    return function(pairs.picks(), *np.split(pairs.order, 2))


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

    def add_written(self, written: Sequence[Written]) -> Array:
        """Returns the new rows of the keys."""
        first = len(self.keys)
        found = [(part.entry, part.keys, part.spill) for part in written if part.entry and part.spill]
        self.spills |= {entry.name: spill for entry, _, spill in found}
        self.add([entry for entry, _, _ in found], [keys for _, keys, _ in found], new=True)
        return np.arange(first, len(self.keys))

    def drop(self, rows: Array) -> None:
        """Take events out. The rows after them move up."""
        for at, gone in self.keys.iloc[rows].groupby("entry"):
            entry = self.entries[at]
            self.entries[at] = replace(
                entry,
                dropped=sorted([*entry.dropped, *gone["row"].tolist()]),
                dropped_arrivals=entry.dropped_arrivals + int(gone["readings"].sum()),
            )
        self.keys = self.keys.drop(index=rows).reset_index(drop=True)

    def rename(self, rows: Array, names: Sequence[str] | Array) -> None:
        wanted = self.keys.iloc[rows].assign(wanted=names).query("name != wanted")
        for at, changed in wanted.groupby("entry"):
            renamed = dict(zip(map(str, changed["row"]), changed["wanted"], strict=True))
            self.entries[at] = replace(self.entries[at], renamed=self.entries[at].renamed | renamed)
        self.keys.loc[wanted.index, "name"] = wanted["wanted"].to_numpy(object)

    def compared(self, stage: str, function: Callable[..., pd.DataFrame], one: Array, other: Array) -> pd.DataFrame:
        """What `function(readings, one, other)` gives for pairs of rows of the keys."""
        batches = self._batches(one)
        calls = [(function, self._chosen(np.append(one[batch], other[batch]))) for batch in batches]
        found = pd.concat(self.engine.map(stage, _compare, calls))
        return found.set_axis(np.concatenate(batches)).sort_index()

    def by_group(
        self, task: Callable[..., Any], members: pd.DataFrame, *arguments: Any
    ) -> tuple[list[Any], pd.DataFrame]:
        """Call `task(change, events, group, parts, *arguments)` on batches of whole groups.

        `members` is indexed by rows of the keys, in order, with each one's `leader` and `part`. Returns the tasks'
        answers, and the members in the order in which the tasks had them.
        """
        members = members.sort_values("leader", kind="stable")
        batches = [members.iloc[batch] for batch in self._batches(members["leader"].to_numpy())]
        calls = []
        for batch in batches:
            group = pd.factorize(batch["leader"])[0]
            events = self._chosen(batch.index.to_numpy())
            calls.append((self.change, events, group, batch["part"].to_numpy(object), *arguments))
        return self.engine.map("join events", task, calls), pd.concat(batches)

    def _chosen(self, rows: Array) -> Chosen:
        distinct, order = np.unique(rows, return_inverse=True)
        by_entry = self.keys.iloc[distinct].groupby("entry")["row"]
        whole = [(replace(self.entries[at], dropped=[], renamed={}), held.to_numpy()) for at, held in by_entry]
        return Chosen(self.change.store, whole, order)

    def _batches(self, rows: Array) -> list[Array]:
        """Positions in `rows`, by their partition, so that a task reads few partitions."""
        return list(self.keys.iloc[rows].groupby("entry").indices.values())
