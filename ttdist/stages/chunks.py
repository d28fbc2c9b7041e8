"""Running an iterative solver over readings that lie in working files."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ttdist.core.reduction import Reduction
from ttdist.core.types import Columns
from ttdist.execution.checkpoints import call_identity
from ttdist.execution.engine import Engine
from ttdist.methods.numerics.chunks import OneChunk
from ttdist.stages.job import Job
from ttdist.store import scratch
from ttdist.tables.frames import batches

# Up to this many readings, one task runs the whole solver, which spares a graph for each of its steps.
ONE_TASK_ROWS = 1_500_000
# A step sends every unknown to every chunk and back, so chunks are large where there are readings for several.
_CHUNK_ROWS = 1_500_000
# With more chunks than this, a step would wait longer for the scheduler than for the workers.
_MOST_CHUNKS = 64

Step = Callable[[Any], Any]


def _through(chunk: Any, *steps: Step) -> Any:
    return functools.reduce(lambda value, step: step(value), steps, chunk)


@dataclass
class _HeldChunks:
    """Chunks that stay on the workers from their first sum on, so that a solver's steps read nothing from storage."""

    engine: Engine
    chunks: list[Any]
    pending: tuple[Step, ...]

    def derived(self, function: Step) -> "_HeldChunks":
        return replace(self, pending=(*self.pending, function))

    def total(self, function: Callable[..., Columns], *arguments: Any) -> Columns:
        if self.pending:
            self.chunks = self.engine.hold("solver rows", _through, [(chunk,) for chunk in self.chunks], self.pending)
            self.pending = ()
        calls = [(chunk,) for chunk in self.chunks]
        return self.engine.reduce("solver step", Reduction(function), calls, common=arguments, quiet=True)


def solve_over(
    job: Job, stage: str, slices: Sequence[scratch.Slice], dtype: np.dtype, solver: "functools.partial[Columns]"
) -> Columns:
    """Run `solver(chunks)`, and keep its answer as a checkpoint."""
    rows, read = [piece.rows for piece in slices], functools.partial(scratch.read_slices, dtype=dtype)

    def compute() -> Columns:
        if sum(rows) <= ONE_TASK_ROWS:
            return job.engine.map(stage, _through, [(slices, read, OneChunk, solver)])[0]
        job.engine.listener.task_done(stage, 0, 1, "solutions")
        # An even number, so that two workers share them evenly.
        groups = batches(slices, rows, sum(rows) / min(_MOST_CHUNKS, 2 * math.ceil(sum(rows) / _CHUNK_ROWS / 2)))
        answer = solver(_HeldChunks(job.engine, groups, (read,)))
        job.engine.listener.task_done(stage, 1, 1, "solutions")
        return answer

    files = [piece.identity for piece in slices]
    return job.work.once(job.work.key(call_identity(solver), files), compute)
