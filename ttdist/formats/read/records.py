"""Gathering a bulletin row by row, for the formats that are read so."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.text import number
from ttdist.core.types import Array
from ttdist.formats.read.bulletin import FIELD_LOST, Bulletin, Context, Draft
from ttdist.tables.frames import NO_TIME, as_times

Record = dict[str, Any]


def optional(text: str, *nulls: float) -> float:
    """A cell's number: NaN if it is blank or one of the format's `nulls`, infinite if it is unreadable."""
    if text.strip() in ("", "NaN"):
        return math.nan
    try:
        value = number(text.strip())
    except ValueError:
        return math.inf
    return math.nan if value in nulls else value


def _column(rows: list[Record], name: str, sample: Any) -> Array:
    if name == "time":
        return as_times(np.array([row.get(name, NO_TIME) for row in rows], np.int64))
    blank = math.nan if isinstance(sample, float) else type(sample)()
    return np.array([row.get(name, blank) for row in rows], object if isinstance(sample, str) else None)


def _columns(rows: list[Record]) -> dict[str, Any]:
    """A row may leave out what it does not know."""
    samples = {name: value for row in rows for name, value in row.items()}
    return {name: _column(rows, name, sample) for name, sample in samples.items()}


@dataclass
class Records:
    """Rows have the columns that `Draft` takes, with times in microseconds."""

    events: list[Record] = field(default_factory=list)
    origins: list[Record] = field(default_factory=list)
    magnitudes: list[Record] = field(default_factory=list)
    readings: list[Record] = field(default_factory=list)
    rejects: dict[str, list[int]] = field(default_factory=dict)
    remarks: dict[str, None] = field(default_factory=dict)

    def add(self, table: list[Record], line: int, row: Record) -> None:
        """Add a row to the latest event."""
        table.append({"event": len(self.events) - 1, "line": line} | row)

    def reject(self, line: int, reason: str) -> None:
        self.rejects.setdefault(reason, []).append(line)

    def lose_field(self, line: int, reason: str) -> None:
        """List a line that is stored without one of its fields."""
        self.reject(line, reason + FIELD_LOST)

    def remark(self, text: str) -> None:
        self.remarks[text] = None

    def finish(self, context: Context) -> Bulletin:
        """Events without an id are named by their origin time."""
        draft = Draft(context, pd.DataFrame(_columns(self.events) or {"event_id": [], "line": []}))
        for reason, lines in self.rejects.items():
            draft.reject(lines, reason)
        for text in self.remarks:
            draft.remark(text)
        draft.set_origins(_columns(self.origins))
        draft.name_events_by_time()
        draft.set_magnitudes(_columns(self.magnitudes))
        for reading in self.readings:
            reading["station"] = reading.get("station", "").upper()
            reading["network"] = reading.get("network", "").upper()
        draft.set_arrivals(_columns(self.readings))
        return draft.finish()
