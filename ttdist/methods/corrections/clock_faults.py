"""Spans of time in which a station's readings are left out."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.methods.corrections.kind import Correction, Found, Target, empty
from ttdist.methods.corrections.matching import matched
from ttdist.methods.corrections.rays import Start
from ttdist.methods.locator.codes import Use
from ttdist.methods.places import station_columns
from ttdist.tables.frames import microseconds

_SPAN = np.dtype([("place", "i8"), ("start_us", "i8"), ("end_us", "i8")])


@dataclass(frozen=True, eq=False)
class ClockFaults(Correction):
    table = "clock_faults"
    order = 12

    # Sorted by place and start. They do not overlap.
    spans: Array = empty(dtype=_SPAN)

    @classmethod
    def from_table(cls, table: pd.DataFrame, target: Target) -> Found:
        return Found(cls().with_spans(matched(table, target.places)))

    def with_spans(self, table: pd.DataFrame) -> Self:
        """With more faults, from a table of `place`, `start` and `end`."""
        spans = np.zeros(len(table), _SPAN)
        spans["place"] = table["place"]
        spans["start_us"] = microseconds(table["start"])
        spans["end_us"] = microseconds(table["end"])
        return type(self)(np.sort(np.append(self.spans, spans)))

    def to_table(self, target: Target) -> pd.DataFrame:
        times = {name: self.spans[f"{name}_us"].astype("M8[us]") for name in ("start", "end")}
        return pd.DataFrame(station_columns(target.places, self.spans["place"]) | times)

    def prepare(self, start: Start) -> Start:
        if not len(self.spans):
            return start
        picks = start.picks
        rows = np.flatnonzero(np.isin(picks.place, self.spans["place"]))
        keys = _sort_keys(picks.place[rows], microseconds(start.arrivals["time"])[rows])
        span = np.searchsorted(_sort_keys(self.spans["place"], self.spans["start_us"]), keys, "right") - 1
        inside = (span >= 0) & (keys <= _sort_keys(self.spans["place"], self.spans["end_us"])[span])
        excluded = picks.excluded.copy()
        excluded[rows[inside]] = Use.CLOCK_FAULT
        return start._replace(picks=picks._replace(excluded=excluded))


def _sort_keys(place: Array, time_us: Array) -> Array:
    """One integer that sorts by place, and then by the whole second."""
    return place.astype(np.int64) * 2**36 + np.clip(time_us // 10**6, -(2**35), 2**35 - 1)
