"""The one driver of learned corrections: learn from the fitted events, score on those held out, and refit on all."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from ttdist.earth.model import Model
from ttdist.methods.corrections.kind import Correction, InForce
from ttdist.stages.job import Job
from ttdist.stages.passes import PassResult
from ttdist.stages.scores import score_corrections
from ttdist.store.results import PARTITIONED


class NothingToLearn(Exception):
    """Ends a learner with a note, and leaves its kinds of correction as they were."""


class Next(NamedTuple):
    """What follows a fit: whether the iteration ends, and whether the events must be relocated under new terms."""

    stop: bool
    relocate: bool = True


class _Start(NamedTuple):
    corrections: InForce
    model: Model
    tables: dict[str, Any]


class Learner(ABC):
    """A method's part in `learn`. It puts what it learns into `job.corrections`."""

    stage: ClassVar[str]
    kinds: ClassVar[tuple[type[Correction], ...]]
    job: Job

    @abstractmethod
    def relocate(self, label: str) -> PassResult:
        """A pass under the job's corrections, with the reductions that `fit` needs."""

    def first_pass(self) -> PassResult:
        return self.relocate("iteration 1")

    @abstractmethod
    def fit(self, result: PassResult) -> float:
        """Estimate corrections from the fitted events, and return how much they changed, in seconds."""

    @abstractmethod
    def apply(self, iteration: int, *, converged: bool) -> Next:
        """Put the estimate in force."""

    @property
    @abstractmethod
    def trusted(self) -> bool:
        """The method's own rule: whether events that it did not learn from support the estimate."""

    @abstractmethod
    def refit(self, result: PassResult, *, borne_out: bool) -> bool:
        """Estimate from all events and record the tables. Returns whether the corrections stay in force."""


def learn(learner: Learner, iterations: int, tolerance_s: float) -> bool:
    """Run a learner, and say whether it found anything to learn from."""
    job = learner.job
    start = _Start(job.corrections, job.model, job.outputs.frames | job.outputs.parts)
    # The step before may have refitted its terms on the held-out events, which would flatter this one's score.
    unrefitted = job.unrefitted()
    job.apply(*unrefitted)
    waiting = {type(correction) for correction in unrefitted} - set(learner.kinds)
    try:
        before = learner.first_pass()
        result = _iterate(learner, before, iterations, tolerance_s, pass_follows=bool(waiting))
    except NothingToLearn as why:
        job.outputs.note(learner.stage, str(why))
        _undo(job, start, {*learner.kinds, *waiting})
        return False
    borne_out = score_corrections(job, learner.stage, before, result, trusted=learner.trusted)
    if waiting:
        job.corrections = job.corrections.restored(start.corrections, waiting)
        result = learner.relocate("all events")
    if not learner.refit(result, borne_out=borne_out):
        _undo(job, start, set(learner.kinds))
    return True


def _undo(job: Job, start: _Start, kinds: set[type[Correction]]) -> None:
    """Put back the earlier corrections of these kinds, and their tables, so that results say what applies."""
    job.corrections = job.corrections.restored(start.corrections, kinds)
    job.model = start.model
    for correction in start.corrections.each():
        if type(correction) in kinds and correction.table in start.tables:
            tables = job.outputs.parts if correction.table in PARTITIONED else job.outputs.frames
            tables[correction.table] = start.tables[correction.table]
            job.outputs.scores |= correction.scores()


def _iterate(
    learner: Learner, result: PassResult, iterations: int, tolerance_s: float, *, pass_follows: bool
) -> PassResult:
    """Fit and relocate in turn. Returns the pass to score."""
    for iteration in range(1, iterations + 1):
        change_s = learner.fit(result)
        converged = learner.job.iterated(learner.stage, change_s, result["spread_s"], tolerance_s)
        step = learner.apply(iteration, converged=converged)
        # Settled terms score as the last ones did, so they need no pass of their own.
        settled = converged and step.stop and iteration > 1
        if step.relocate and not (settled and pass_follows):
            result = learner.relocate(f"iteration {iteration + 1}")
        if step.stop:
            return result
    learner.job.outputs.warn(
        learner.stage, f"not converged after {iterations} iterations: the last change was {change_s:.3f} s"
    )
    return result
