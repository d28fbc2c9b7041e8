"""A store, as its newest manifest describes it."""

import functools
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ttdist.core.errors import StoreError
from ttdist.core.files import Location
from ttdist.core.types import PathLike
from ttdist.store import partitions
from ttdist.store.manifest import EventPartition, Manifest, SelectedPartition, latest
from ttdist.store.pieces import FramePiece, Piece, StorePiece, kept_rows
from ttdist.store.reader import Reader, selection_line
from ttdist.store.selection import Selection
from ttdist.store.tables import fault_of, read_table
from ttdist.tables.declaration import conform
from ttdist.tables.frames import concat
from ttdist.tables.schema import SINCE_FORMAT_2, STORE, STORE_AS_READ


class StoreReader(Reader):
    """An ingested bulletin. `store["events"]` is a Dataset; `store.frame("events")` a DataFrame."""

    _schema = STORE_AS_READ

    def __init__(self, where: Location, manifest: Manifest, selection: Selection | None = None) -> None:
        self._where, self._whole, self._selection = where, manifest, selection or Selection()

    @property
    def tables(self) -> tuple[str, ...]:
        return tuple(name for name in STORE_AS_READ if name != "merged_ids" or name in self._whole.tables)

    @property
    def version(self) -> int:
        """Goes up by one with each ingest that changes the store."""
        return self._whole.version

    def _with(self, selection: Selection) -> Self:
        return type(self)(self._where, self._whole, selection)

    @functools.cached_property
    def _manifest(self) -> Manifest:
        """The manifest as the selection sees it: events left out count as dropped, and emptied partitions are gone."""
        entries, selection = self._whole.by_event, self._selection
        if selection.of_events:
            found = [_selected(self._where, entry, selection) for entry in entries]
            selection.warn_of_absent("event_ids", (name for _, names in found for name in names))
            entries = [entry for entry, _ in found if len(entry.dropped) < entry.events]
        if selection.stations is not None:
            entries = [SelectedPartition(**vars(entry), stations=selection.stations) for entry in entries]
            heard = (partitions.heard_sites(self._where, entry).dropna() for entry in entries)
            selection.warn_of_absent("stations", (code for codes in heard for code in codes))
        return replace(self._whole, by_event=entries)

    def _pieces(self, table: str) -> Sequence[Piece]:
        stations = self._selection.stations
        if table in ("stations", "rejects", "merged_ids"):
            only = {"station": stations} if table == "stations" and stations is not None else {}
            return [FramePiece(kept_rows(small_table(self._where, self._whole, table), dict(only)))]
        entries = self._manifest.by_event
        if table == "arrivals" and stations is not None:
            entries = [entry for entry in entries if partitions.heard_sites(self._where, entry).notna().any()]
        return [StorePiece(self._where, entry, table) for entry in entries]

    def _held(self, table: str) -> Collection[str]:
        names = self._schema[table].names
        return names if self._whole.format_version > 1 else set(names) - set(SINCE_FORMAT_2)

    def _event_ids(self, entry: EventPartition) -> Any:
        return partitions.read_events(self._where, entry, "events", ["event_id"])["event_id"].to_numpy()

    def station(self, code: str) -> pd.DataFrame:
        """One station's readings, from the by-station layout."""
        bucket = partitions.station_bucket([code])[0]
        holders = [entry for entry in self._whole.by_station if entry.buckets[0] <= bucket < entry.buckets[1]]
        holders *= self._selection.stations is None or code in self._selection.stations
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
        where, manifest = self._where, self._whole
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
            "format version": self._whole.format_version,
            **selection_line(self._selection.record()),
            "events": sum(entry.events - len(entry.dropped) for entry in entries),
            "readings": sum(piece.rows() for piece in self._pieces("arrivals"))
            if self._selection
            else sum(entry.arrivals - entry.dropped_arrivals for entry in entries),
            "partitions by event": len(entries),
            "partitions by station": len(self._manifest.by_station),
            "tables": ", ".join(self.tables),
        }


def _selected(store: Location, entry: EventPartition, selection: Selection) -> tuple[EventPartition, list[str]]:
    """The entry with the events that are not selected as dropped, and which of the ids asked for it holds."""
    keys = [key for key, _, _ in selection.ranges]
    events = partitions.read_events(
        store, entry, "events", ["event_id", *keys, *["mw", "ms", "mb"] * ("magnitude" in keys)]
    )
    if "magnitude" in keys:
        any_type = partitions.read_events(store, entry, "magnitudes", ["magnitude"]).groupby("event")["magnitude"]
        choices = [events["mw"], events["ms"].where(events["ms"] > 4.7), events["mb"], any_type.median()]
        events["magnitude"] = functools.reduce(pd.Series.fillna, choices)
    left_out = np.flatnonzero(partitions.live_events(entry))[~selection.keeps(events)]
    asked = events["event_id"][events["event_id"].isin(selection.lists.get("event_ids", ()))]
    return replace(entry, dropped=sorted([*entry.dropped, *left_out.tolist()])), asked.tolist()


def small_table(where: Location, manifest: Manifest, table: str) -> pd.DataFrame:
    """The stations, the rejects or the merged ids."""
    if table not in manifest.tables:
        return conform(STORE[table], {})
    name, checksum = manifest.tables[table]
    return read_table(where / table / name, STORE[table], checksum)


def read_store(store: PathLike) -> StoreReader:
    """The newest version of the store at a path or URL. One that is open already stays as it is."""
    if isinstance(store, StoreReader):
        return store
    where = Location.of(store)
    manifest = latest(where)
    if manifest is None:
        raise StoreError(f"{where} is not a ttdist store; make one with `ttdist ingest`")
    return StoreReader(where, manifest)
