"""Tables that are never whole in one process: tasks make their rows, a run at a time, and write them."""

import bisect
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.files import Location
from ttdist.core.types import Array
from ttdist.store.tables import begin_table, finish_table, write_chunk, write_table
from ttdist.tables.declaration import Table, conform
from ttdist.tables.frames import concat

CHUNK_ROWS = 2**15
# Calls a function on each tuple of arguments, anywhere, and lists the results.
Mapper = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], Iterable[Any]]


@dataclass(frozen=True)
class Runs:
    """Each of `makers` gives as many rows as `counts` says. The table may have no coded columns."""

    makers: Sequence[Callable[[], Any]]
    counts: Sequence[int]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Runs":
        firsts = range(0, max(len(frame), 1), CHUNK_ROWS)
        parts = [frame[first : first + CHUNK_ROWS] for first in firsts]
        return cls([functools.partial(pd.DataFrame, part) for part in parts], [len(part) for part in parts])

    def whole(self, table: Table) -> pd.DataFrame:
        return concat([conform(table, make()) for make in self.makers])

    def changed(self, change: Callable[[pd.DataFrame, Array], pd.DataFrame], by_row: Array) -> "Runs":
        """The table whose runs are change(run, its part of `by_row`)."""
        parts = zip(self.makers, np.split(by_row, np.cumsum(self.counts)[:-1]), strict=True)
        return Runs([functools.partial(_changed, change, *part) for part in parts], self.counts)


def _changed(change: Callable[[pd.DataFrame, Array], pd.DataFrame], make: Callable[[], Any], values: Array) -> Any:
    return change(pd.DataFrame(make()), values)


def write_runs(where: Location, table: Table, runs: Runs, mapper: Mapper = itertools.starmap) -> str:
    """Write one Zarr group, as `write_table` would, with a task for each chunk. Returns its checksum."""
    ends = [0, *itertools.accumulate(runs.counts)]
    if (rows := ends[-1]) <= CHUNK_ROWS:
        return write_table(where, table, runs.whole(table), CHUNK_ROWS)
    begin_table(where, table, rows, CHUNK_ROWS)
    calls = []
    for first in range(0, rows, CHUNK_ROWS):
        held = slice(bisect.bisect_right(ends, first) - 1, bisect.bisect_left(ends, first + CHUNK_ROWS))
        calls.append((where, table, Runs(runs.makers[held], runs.counts[held]), ends[held.start], first))
    return finish_table(where, table, rows, CHUNK_ROWS, list(mapper(_write_chunk, calls)))


def _write_chunk(where: Location, table: Table, runs: Runs, runs_first: int, first: int) -> dict[str, int]:
    return write_chunk(where, table, runs.whole(table)[first - runs_first :][:CHUNK_ROWS], first)
