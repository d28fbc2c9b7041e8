"""One partition of one table, as a small object that a task can read."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from ttdist.core.files import Location
from ttdist.store import partitions
from ttdist.store.manifest import EventPartition, SelectedPartition
from ttdist.store.tables import describe_table, read_labels, read_table
from ttdist.tables.declaration import Table
from ttdist.tables.frames import coded, labels

ORIGIN_COLUMNS = ("event_id", "time", "latitude", "longitude", "depth_km")
_OWNING_TABLES = {"event_id": "events", "station": "sites", "network": "sites"}


class Piece(Protocol):
    def read(self, columns: Sequence[str]) -> pd.DataFrame:
        """These columns, in this order."""

    def rows(self) -> int: ...

    def labels(self, name: str) -> Iterable[str]:
        """The texts that a column of codes or ids may hold. Ids that are plain numbers may be left out."""


@dataclass(frozen=True, eq=False)
class FramePiece:
    frame: pd.DataFrame

    def read(self, columns: Sequence[str]) -> pd.DataFrame:
        return self.frame.copy() if list(self.frame) == list(columns) else self.frame[list(columns)]

    def rows(self) -> int:
        return len(self.frame)

    def labels(self, name: str) -> Iterable[str]:
        return set(self.frame[name].unique())


@dataclass(frozen=True)
class StorePiece:
    store: Location
    entry: EventPartition
    table: str

    def _stored(self, table: str, columns: Sequence[str]) -> pd.DataFrame:
        return partitions.read_events(self.store, self.entry, table, columns)

    def read(self, columns: Sequence[str]) -> pd.DataFrame:
        if self.table == "events":
            return self._stored("events", columns)[list(columns)]
        named = [name for name in ("station", "network") if name in columns]
        frame = self._stored(self.table, [*columns, *["site"] * bool(named)])
        if "event_id" in columns:
            frame["event_id"] = coded(frame["event"].to_numpy(), self._stored("events", ["event_id"])["event_id"])
        for name, codes in self._stored("sites", named).items() if named else ():
            frame[name] = coded(frame["site"].to_numpy(), codes.to_numpy())
        return frame[list(columns)]

    def rows(self) -> int:
        entry = self.entry
        if self.table == "events":
            return entry.events - len(entry.dropped)
        if self.table == "arrivals" and not entry.dropped and not isinstance(entry, SelectedPartition):
            return entry.arrivals
        return len(self._stored(self.table, ["event"]))

    def labels(self, name: str) -> Iterable[str]:
        if name in _OWNING_TABLES:
            return self._stored(_OWNING_TABLES[name], [name])[name]
        where = self.store / "by_event" / self.entry.name / self.table
        return _stored_labels(where, self.entry.checksums[self.table], name)

    def origins(self) -> pd.DataFrame:
        return self._stored("events", ORIGIN_COLUMNS)


@dataclass(frozen=True, eq=False)
class ResultsPiece:
    """`only` maps a column to the values whose rows are kept."""

    where: Location
    checksum: str
    table: Table
    only: dict[str, Sequence[str]]

    def read(self, columns: Sequence[str], rows: slice | None = None) -> pd.DataFrame:
        frame = read_table(self.where, self.table, self.checksum, [*columns, *self.only], rows)
        return kept_rows(frame, self.only)[list(columns)]

    def chunks(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        contents = describe_table(self.where, self.checksum)
        for first in range(0, contents["rows"], contents["chunk_rows"]):
            yield self.read(columns, slice(first, first + contents["chunk_rows"]))

    def rows(self) -> int:
        return len(self.read(list(self.only))) if self.only else describe_table(self.where, self.checksum)["rows"]

    def labels(self, name: str) -> Iterable[str]:
        return _stored_labels(self.where, self.checksum, name)


def _stored_labels(where: Location, checksum: str, name: str) -> Iterable[str]:
    """A table of an earlier format may lack the column."""
    return read_labels(where, checksum, name) if name in describe_table(where, checksum)["crc32"] else ()


def kept_rows(frame: pd.DataFrame, only: dict[str, Sequence[str]]) -> pd.DataFrame:
    """The rows with some values. Coded ids go on listing just the events that are left, in their order."""
    if not only:
        return frame
    frame = frame[np.logical_and.reduce([frame[name].isin(values) for name, values in only.items()])]
    frame = frame.reset_index(drop=True)
    if "event_id" in only and isinstance(frame["event_id"].dtype, pd.CategoricalDtype):
        ids = pd.Index(labels(frame["event_id"]), dtype=object)
        frame["event_id"] = frame["event_id"].cat.set_categories(ids[ids.isin(only["event_id"])])
    return frame
