"""What stores and results share: tables read whole or partition by partition."""

import html
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from ttdist.core.errors import UsageError
from ttdist.core.files import Location
from ttdist.store.pieces import FramePiece, Piece
from ttdist.store.selection import LISTS, Selection
from ttdist.tables.declaration import Table, conform
from ttdist.tables.frames import concat

if TYPE_CHECKING:
    import xarray as xr


class Reader(ABC):
    _where: Location
    _schema: Mapping[str, Table]
    _selection: Selection = Selection()

    @property
    @abstractmethod
    def tables(self) -> tuple[str, ...]:
        """The names of the tables held."""

    @property
    def url(self) -> str:
        """The absolute path or the URL. For a selection it is that of the whole."""
        return self._where.url

    def __fspath__(self) -> str:
        return self.url

    @abstractmethod
    def _pieces(self, table: str) -> Sequence[Piece]:
        """The partitions that hold selected rows; there may be none."""

    @abstractmethod
    def _held(self, table: str) -> Collection[str]:
        """The names of a table's columns: one written by an earlier release may lack some."""

    @abstractmethod
    def _with(self, selection: Selection) -> Self:
        """The same source under another selection."""

    def _table(self, table: str) -> Table:
        if table not in self.tables:
            raise UsageError(f"{self._where} has no table {table!r}; it has {', '.join(self.tables)}")
        declared, held = self._schema[table], self._held(table)
        return declared._replace(columns=tuple(column for column in declared.columns if column.name in held))

    def _pieces_or_empty(self, table: str) -> Sequence[Piece]:
        return self._pieces(table) or [FramePiece(conform(self._table(table), {}))]

    @abstractmethod
    def _faults(self) -> list[str]:
        """Each table that fails its checksums, and how to repair it."""

    def partitions(self, table: str) -> Iterator[pd.DataFrame]:
        """Read a table one partition at a time, in bounded memory."""
        names = self._table(table).names
        return (piece.read(names) for piece in self._pieces_or_empty(table))

    def frame(self, table: str) -> pd.DataFrame:
        """Read a whole table into memory."""
        return concat(list(self.partitions(table)))

    def __getitem__(self, table: str) -> "xr.Dataset":
        """Read a whole table as a Dataset along `row`, with units."""
        from ttdist.tables.labelled import to_dataset

        return to_dataset(self.frame(table), self._table(table))

    def __contains__(self, table: object) -> bool:
        return table in self.tables

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    @abstractmethod
    def _outline(self) -> dict[str, Any]:
        """The part of the summary that needs no reading of tables."""

    def __repr__(self) -> str:
        rows = "".join(f"\n  {name}: {value}" for name, value in self._outline().items())
        return f"<ttdist.{type(self).__name__} {self._where}>{rows}"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(name)}</th><td style='text-align:left'>{html.escape(str(value))}</td></tr>"
            for name, value in self._outline().items()
        )
        return f"<b>ttdist.{type(self).__name__}</b> <code>{html.escape(str(self._where))}</code><table>{rows}</table>"


def selection_line(record: Mapping[str, Sequence[Any]], label: str = "selection") -> dict[str, str]:
    """A recorded selection for a summary; nothing if all is selected."""
    parts = [f"{len(ends):,} {key}" if key in LISTS else f"{key} {list(ends)}" for key, ends in record.items()]
    return {label: "; ".join(parts)} if parts else {}
