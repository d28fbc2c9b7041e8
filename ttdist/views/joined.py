"""Partitions of the arrivals with their origins beside them: by event, or from a store's by-station layout."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist.core.files import Location
from ttdist.methods.residuals import ORIGIN, STATION, beside
from ttdist.store import partitions
from ttdist.store.manifest import EventPartition, StationPartition
from ttdist.store.pieces import ORIGIN_COLUMNS, FramePiece, Piece, ResultsPiece, StorePiece
from ttdist.store.reader import Reader
from ttdist.store.selection import Selection
from ttdist.store.store import StoreReader
from ttdist.store.tables import read_labels
from ttdist.tables.declaration import Table, conform
from ttdist.tables.frames import coded, concat, labels
from ttdist.tables.schema import STORE

ROWS_A_TASK = 1_000_000


@dataclass(frozen=True, eq=False)
class JoinedPiece:
    """A store's partition reads its own `origins`."""

    arrivals: Piece
    origins: pd.DataFrame | None
    places: pd.DataFrame | None

    def read(self, columns: Sequence[str]) -> pd.DataFrame:
        added = {column.name for column in (*ORIGIN, *STATION)}
        if not added & set(columns):
            return self.arrivals.read(columns)
        keys = {"event_id"} if self.places is None else {"event_id", "place"}
        needed = (set(columns) | keys) - added
        origins = self.arrivals.origins() if isinstance(self.arrivals, StorePiece) else self.origins
        return beside(self.arrivals.read(sorted(needed)), origins, self.places, list(columns))

    def rows(self) -> int:
        return self.arrivals.rows()

    def labels(self, name: str) -> Iterable[str]:
        return self.arrivals.labels(name)


def joined_arrivals(source: Reader) -> tuple[list[Piece], Table]:
    table = source._table("arrivals")
    pieces: list[Piece] = []
    if isinstance(source, StoreReader):
        table = table._replace(columns=(*table.columns, *ORIGIN))
        pieces += [JoinedPiece(piece, None, None) for piece in source._pieces("arrivals")]
    else:
        table = table._replace(columns=(*table.columns, *ORIGIN, *STATION))
        origins = source._pieces("events")[0].read(ORIGIN_COLUMNS)
        places = source._with(Selection()).frame("stations")[["latitude", "longitude", "elevation_m"]]
        for piece in source._pieces("arrivals"):
            held = origins
            if isinstance(piece, ResultsPiece):
                held = origins[origins["event_id"].isin(read_labels(piece.where, piece.checksum, "event_id"))]
            pieces.append(JoinedPiece(piece, held, places))
    return pieces or [FramePiece(conform(table, {}))], table


@dataclass(frozen=True)
class StationRun:
    """The stations of a range of buckets, from every ingest that has readings of them."""

    store: Location
    entries: Sequence[StationPartition]
    buckets: tuple[int, int]
    stations: tuple[str, ...] | None

    def read(self, origins: pd.DataFrame) -> pd.DataFrame:
        """`origins` are the store's events, indexed by their keys."""
        frames = []
        for entry in self.entries:
            frame = partitions.read_stations(self.store, entry)
            codes = labels(frame["station"])
            bucket = partitions.station_bucket(codes)
            wanted = (bucket >= self.buckets[0]) & (bucket < self.buckets[1])
            wanted &= self.stations is None or pd.Index(codes).isin(self.stations)
            frame["event_key"] = origins.index.get_indexer(frame["event_key"])
            frames.append(frame[wanted[frame["station"].array.codes] & (frame["event_key"] >= 0)])
        frame = concat([conform(STORE["station_arrivals"], {}), *frames])
        frame.insert(0, "event_id", coded(frame.pop("event_key").to_numpy(), origins["event_id"].to_numpy()))
        return beside(frame, origins, None, [*frame, *(column.name for column in ORIGIN)])


def keyed_origins(store: Location, entries: Sequence[EventPartition]) -> pd.DataFrame:
    frames = [
        partitions.read_events(store, entry, "events", ORIGIN_COLUMNS).set_axis(
            entry.first_key + np.flatnonzero(partitions.live_events(entry))
        )
        for entry in entries
    ]
    return pd.concat(frames or [conform(STORE["events"], {})[list(ORIGIN_COLUMNS)]])


def station_runs(store: StoreReader) -> list[StationRun]:
    """Runs of about a million readings, cut where the stored partitions are cut if that is near enough."""
    entries, stations = store._whole.by_station, store._selection.stations
    rows = np.zeros(partitions.STATION_BUCKETS)
    for entry in entries:
        rows[slice(*entry.buckets)] += entry.arrivals / (entry.buckets[1] - entry.buckets[0])
    edges = {0, len(rows)}
    stored, before = sorted({edge for entry in entries for edge in entry.buckets}), np.append(0, np.cumsum(rows))
    last = 0
    for edge in stored:
        parts = int(np.ceil((before[edge] - before[last]) / ROWS_A_TASK - 0.5))
        if parts or before[edge] - before[last] > before[-1] / 8:
            shares = np.linspace(before[last], before[edge], parts + 1)[1:-1]
            edges |= {edge, *np.searchsorted(before, shares).tolist()}
            last = edge
    needed = np.arange(len(rows)) if stations is None else partitions.station_bucket(stations)
    return [
        StationRun(
            store._where,
            [part for part in entries if part.buckets[0] < high and low < part.buckets[1]],
            (low, high),
            stations,
        )
        for low, high in itertools.pairwise(sorted(edges))
        if ((needed >= low) & (needed < high)).any()
    ]
