"""Results of which some tables, or all, are in memory and made only when asked for."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Self

import pandas as pd

from ttdist.core.files import Location
from ttdist.store.pieces import FramePiece, Piece, kept_rows
from ttdist.store.results import ResultsReader
from ttdist.store.selection import Selection
from ttdist.tables.declaration import conform


class MemoryReader(ResultsReader):
    """`make` gives each table of `names`. The record's own tables are read from `where`."""

    def __init__(
        self, where: Location, record: Mapping[str, Any], make: Callable[[str], Any], names: Collection[str]
    ) -> None:
        super().__init__(where, record)
        self._make, self._names = make, tuple(names)
        self._made: dict[str, pd.DataFrame] = {}

    @property
    def tables(self) -> tuple[str, ...]:
        return tuple(name for name in self._schema if name in self._names or name in self._record["tables"])

    def _with(self, selection: Selection) -> Self:
        view = type(self)(self._where, self._record, self._make, self._names)
        view._selection, view._made = selection, self._made
        return view

    def _pieces(self, table: str) -> Sequence[Piece]:
        if table not in self._names:
            return super()._pieces(table)
        if table not in self._made:
            self._made[table] = conform(self._schema[table], self._make(table))
        return [FramePiece(kept_rows(self._made[table], self._only_in(table)))]

    def _held(self, table: str) -> Collection[str]:
        return self._schema[table].names if table in self._names else super()._held(table)
