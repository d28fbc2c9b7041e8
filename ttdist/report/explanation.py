"""What `explain` gives: sentences and tables, which print as text."""

import html
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from ttdist.core.wording import printable

_WIDTH = 110


class Paragraph(NamedTuple):
    """A heading, some sentences, and perhaps the rows to show under them."""

    heading: str
    text: str = ""
    rows: pd.DataFrame | None = None


@dataclass(frozen=True, repr=False)
class Explanation:
    """An account of one event or one station. Print it, or take its numbers from `tables`.

    Attributes:
        title: What it is about.
        tables: DataFrames by name. An event has `event`, `readings`, `renamed`, `left_out` and `depth_fit`. A station
            has `positions`, `readings`, `phases`, `left_out`, `terms` and `clock_faults`.
    """

    title: str
    tables: dict[str, pd.DataFrame]
    _paragraphs: list[Paragraph] = field(default_factory=list)

    def _lines(self) -> Iterator[str]:
        yield self.title
        for heading, text, rows in self._paragraphs:
            yield from ("", heading, *textwrap.wrap(text, _WIDTH, initial_indent="  ", subsequent_indent="  "))
            yield from _aligned(rows) if rows is not None and len(rows) else ()

    def __repr__(self) -> str:
        return "\n".join(map(printable, self._lines()))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _cell(value: Any, name: str) -> str:
    if pd.isna(value):
        return "-"
    if isinstance(value, pd.Timestamp):
        return value.round("10ms").isoformat(timespec="milliseconds")[:-1]
    if isinstance(value, float):
        return f"{value:z.{3 if name in ('latitude', 'longitude') else 1 if name.endswith(('_km', '_m')) else 2}f}"
    return str(value) or "-"


def _aligned(rows: pd.DataFrame) -> Iterator[str]:
    columns = []
    for name, values in rows.items():
        cells = [str(name), *(_cell(value, str(name)) for value in values.tolist())]
        pad = str.rjust if values.dtype.kind in "iuf" else str.ljust
        width = max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    return (("  " + "  ".join(line)).rstrip() for line in zip(*columns, strict=True))
