"""Finding one event or station in results, without reading the rest."""

import difflib
import functools
import itertools
import operator
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ttdist.core.errors import InputError, UsageError
from ttdist.core.types import Array
from ttdist.earth.topography import grid_for, topography_km
from ttdist.methods.predict import Predictor, make_predictor
from ttdist.methods.settings import Earth
from ttdist.store.pieces import Piece, ResultsPiece
from ttdist.store.results import ResultsReader
from ttdist.store.selection import Selection
from ttdist.store.tables import read_labels
from ttdist.tables.declaration import conform
from ttdist.tables.frames import concat

_SUGGESTED, _COMPARED = 5, 200


def nearest_names(asked: str, names: Sequence[str] | Array) -> list[str]:
    """The names most like one that was not found. Only those that begin or end most alike are compared in full."""
    asked = asked.strip().lower()[:100]

    def shared_ends(name: str) -> int:
        ways = (name.lower(), asked), (name.lower()[::-1], asked[::-1])
        return sum(sum(itertools.takewhile(bool, map(operator.eq, *pair))) for pair in ways)

    def unlikeness(name: str) -> tuple[float, float, str]:
        apart = abs(int(name) - int(asked)) if name.isdecimal() and asked.isdecimal() and len(name) < 99 else 0
        return -difflib.SequenceMatcher(None, asked, name.lower()).ratio(), apart, name

    return sorted(sorted(dict.fromkeys(names), key=shared_ends, reverse=True)[:_COMPARED], key=unlikeness)[:_SUGGESTED]


class Lookup:
    """Remembers the small tables and which partition holds each event, so that a later look costs one partition."""

    def __init__(self, results: ResultsReader) -> None:
        self.results = results._with(Selection())
        if "events" not in results or "arrivals" not in results:
            raise UsageError(f"{results._where} holds no relocated events; its tables are {', '.join(results.tables)}")
        self._tables: dict[str, pd.DataFrame] = {}
        self._ids: dict[int, pd.Index] = {}

    def table(self, name: str) -> pd.DataFrame:
        """With every column of today's schema, and no rows if the results lack the table."""
        if name not in self._tables:
            rows = self.results.frame(name) if name in self.results else {}
            self._tables[name] = conform(self.results._schema[name], rows, fill=True)
        return self._tables[name]

    @functools.cached_property
    def event_ids(self) -> pd.Index:
        return pd.Index(self.table("events")["event_id"], dtype=object)

    @functools.cached_property
    def predictor(self) -> Predictor:
        earth = Earth(**self.results.attrs["settings"]["earth"])
        try:
            grid = grid_for(earth.topography)
        except InputError:
            # The user's grid is gone. An explanation says so if its parts then fail to add up.
            grid = topography_km()
        return make_predictor(self.results._model("model"), earth, grid)

    def event(self, event_id: str) -> pd.Series:
        if event_id not in self.event_ids:
            raise self._unknown("event", event_id, self.event_ids.to_numpy())
        return self.table("events").iloc[self.event_ids.get_loc(event_id)]

    def _unknown(self, kind: str, asked: str, names: Array) -> UsageError:
        nearest = ", ".join(nearest_names(asked, names))
        return UsageError(f"{self.results._where} has no {kind} {asked[:100]!r}; the nearest are {nearest}")

    def _pieces_with(self, event_id: str) -> Sequence[Piece]:
        pieces = self.results._pieces("arrivals")
        for at, piece in enumerate(pieces):
            if not isinstance(piece, ResultsPiece):
                return pieces
            if at not in self._ids:
                self._ids[at] = pd.Index(read_labels(piece.where, piece.checksum, "event_id"), dtype=object)
            if event_id in self._ids[at]:
                return [piece]
        return []

    def event_readings(self, event_id: str) -> pd.DataFrame:
        table, found = self.results._schema["arrivals"], {}
        for piece in self._pieces_with(event_id):
            if not isinstance(piece, ResultsPiece):
                found = piece.read(table.names).query("event_id == @event_id")
            elif len(rows := np.flatnonzero(piece.read(["event_id"])["event_id"] == event_id)):
                found = piece.read(table.names, slice(int(rows[0]), int(rows[-1]) + 1))
        return conform(table, found, fill=True)

    def station_rows(self, table: str, code: str, columns: Sequence[str]) -> pd.DataFrame:
        """A station's rows of a large table."""
        frames = [conform(self.results._schema[table], {})[list(columns)]]
        for piece in self.results._pieces(table) if table in self.results else ():
            if not isinstance(piece, ResultsPiece) or code in read_labels(piece.where, piece.checksum, "station"):
                rows = piece.read(["station", *columns])
                frames.append(rows[rows["station"] == code][list(columns)])
        coded = [name for name in columns if isinstance(frames[0][name].dtype, pd.CategoricalDtype)]
        return concat([frame.astype(dict.fromkeys(coded, object)) for frame in frames])

    def station_readings(self, asked: str) -> tuple[str, pd.DataFrame]:
        """The station's code as the results spell it, and its readings."""
        columns = [
            "event_id",
            "reported_phase",
            "phase",
            "time",
            "distance_deg",
            "residual_s",
            "correction_s",
            "use",
            "place",
        ]
        codes = self.table("stations")["station"].to_numpy()
        code = asked if asked in codes else asked.strip().upper()
        readings = self.station_rows("arrivals", code, columns)
        if readings.empty and code not in codes:
            raise self._unknown("station", asked, codes)
        return code, readings
