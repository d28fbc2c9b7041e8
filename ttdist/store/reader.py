"""What stores and results share: tables read whole or partition by partition."""

import html
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ttdist._files import Location
from ttdist._frames import concat
from ttdist._tables import Table
from ttdist.errors import UsageError

if TYPE_CHECKING:
    import xarray as xr


class Reader(ABC):
    _where: Location
    _schema: Mapping[str, Table]

    @property
    @abstractmethod
    def tables(self) -> tuple[str, ...]:
        """The names of the tables held."""

    @abstractmethod
    def _partitions(self, table: str) -> Iterator[pd.DataFrame]: ...

    @abstractmethod
    def _faults(self) -> list[str]:
        """Each table that fails its checksums, and how to repair it."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """What `ttdist info` prints."""

    def partitions(self, table: str) -> Iterator[pd.DataFrame]:
        """Read a table one partition at a time, in bounded memory."""
        if table not in self.tables:
            raise UsageError(f"{self._where} has no table {table!r}; it has {', '.join(self.tables)}")
        return self._partitions(table)

    def frame(self, table: str) -> pd.DataFrame:
        """Read a whole table into memory."""
        return concat(list(self.partitions(table)))

    def __getitem__(self, table: str) -> "xr.Dataset":
        """Read a whole table as a Dataset along `row`, with units."""
        from ttdist.store.labelled import to_dataset

        return to_dataset(self.frame(table), self._schema[table])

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
