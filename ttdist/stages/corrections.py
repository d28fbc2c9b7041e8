"""Corrections on their way into a run, from earlier results or a user's tables, and out of it again."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from ttdist.core.reduction import Reduction, Values
from ttdist.core.types import Array
from ttdist.execution.engine import Engine
from ttdist.methods.corrections.kind import Correction, Found, Target, kinds_by_table
from ttdist.methods.places import match_places, vectors_of
from ttdist.stages.job import Job
from ttdist.store.pieces import Piece
from ttdist.store.publish import write_part
from ttdist.store.results import PARTITIONED, ResultsReader
from ttdist.store.scratch import fingerprint
from ttdist.tables.declaration import conform
from ttdist.tables.frames import to_arrays
from ttdist.tables.schema import RESULTS

STAGE = "corrections"


@dataclass(frozen=True)
class _Earlier:
    """Earlier results as the kinds of correction read them. Without an engine, this process reads the large tables."""

    results: ResultsReader
    places: pd.DataFrame
    engine: Engine | None

    @property
    def scores(self) -> Mapping[str, float]:
        return self.results.scores

    def frame(self, table: str) -> pd.DataFrame:
        return self.results.frame(table)

    def our_places(self) -> Array:
        stations = self.frame("stations")
        return match_places(stations["station"].to_numpy(), vectors_of(stations), self.places)

    def reduce(self, table: str, columns: Sequence[str], reduction: Reduction) -> Values | None:
        calls = [(reduction, piece, columns) for piece in self.results._pieces(table)]
        if not calls:
            return None
        if self.engine is None:
            return reduction.merged(*(_block(*call) for call in calls))
        return self.engine.reduce("read corrections", Reduction(_block, reduction.merge), calls)


def _block(reduction: Reduction, piece: Piece, columns: Sequence[str]) -> Values:
    return reduction.block(piece.read(columns))


def from_results(results: ResultsReader, target: Target, engine: Engine | None) -> list[Found]:
    """Every kind of correction that earlier results hold, for the stations of another bulletin."""
    earlier = _Earlier(results, target.places, engine)
    found = (kind.from_results(earlier, target) for table, kind in kinds_by_table().items() if table in results)
    return [one for one in found if one]


def from_tables(tables: Mapping[str, pd.DataFrame], target: Target) -> list[Found]:
    return [kind.from_table(tables[table], target) for table, kind in kinds_by_table().items() if table in tables]


@contextlib.contextmanager
def saving_what_is_learned(job: Job) -> Iterator[None]:
    """Around a step: each correction that it puts in force goes into the results, unless it wrote that table itself."""
    outputs = job.outputs
    corrections_before = job.corrections.each()
    tables_before = outputs.frames | outputs.parts
    yield
    tables = outputs.frames | outputs.parts
    for correction in job.corrections.each():
        table = correction.table
        if table and correction not in corrections_before and tables.get(table) is tables_before.get(table):
            save(job, [correction])


def save(job: Job, corrections: Iterable[Correction]) -> None:
    """Put corrections into the results, in place of what their tables held."""
    outputs = job.outputs
    for correction in corrections:
        name = str(correction.table)
        rows = conform(RESULTS[name], correction.to_table(job.target), fill=True)
        outputs.scores |= correction.scores()
        if name in PARTITIONED:
            outputs.parts[name] = [write_part(job.work.out, name, fingerprint(to_arrays(rows)), rows)]
        elif len(rows):
            outputs.frames[name] = rows
        else:
            outputs.frames.pop(name, None)
