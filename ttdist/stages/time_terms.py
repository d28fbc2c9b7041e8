"""Travel-time curves and azimuthal station corrections, iterated with relocation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ttdist.core.citations import DA83
from ttdist.core.reduction import Reduction
from ttdist.core.types import Array, Columns
from ttdist.earth.subduction import read_polygons
from ttdist.earth.tables import tables_for
from ttdist.execution.checkpoints import Workspace
from ttdist.methods.corrections.curve_terms import CurveTerms
from ttdist.methods.corrections.kind import Correction
from ttdist.methods.corrections.station_terms import StationTerms
from ttdist.methods.locator.partition import learning_request
from ttdist.methods.numerics.trust import trust
from ttdist.methods.time_terms import checks, clock_faults
from ttdist.methods.time_terms.curves import READING
from ttdist.methods.time_terms.estimate import Estimate, changes_s, estimate, first_curves, tabulate
from ttdist.methods.time_terms.settings import TimeTerms
from ttdist.methods.time_terms.sums import residual_sums
from ttdist.stages.chunks import solve_over
from ttdist.stages.clock_faults import learn_clock_faults
from ttdist.stages.job import Job, Unrefitted
from ttdist.stages.learning import Learner, Next, NothingToLearn, learn
from ttdist.stages.passes import PassResult, run_pass
from ttdist.stages.steps import Context, step
from ttdist.store import scratch

STAGE = "time-terms"
_CURVE_ROUNDS = 3


@step(STAGE, DA83)
def _prepare(context: Context) -> Callable[[Job], object]:
    settings = context.plan.section(TimeTerms)
    polygons = read_polygons(settings.subduction_polygons) if settings.subduction_polygons else None
    return partial(learn_time_terms, settings=settings, polygons=polygons)


def learn_time_terms(job: Job, settings: TimeTerms, polygons: list[Any] | None) -> None:
    learn(_TimeTermLearner(job, settings, polygons), settings.iterations, settings.tolerance_s)


class _TimeTermLearner(Learner):
    """Trust is the slope of the held-out events' residuals on the terms, once those events have moved to fit both."""

    stage = STAGE
    kinds = (CurveTerms, StationTerms)

    uncorrected: PassResult
    fitted: Estimate  # the latest, times its trust
    curve_change_s: float

    def __init__(self, job: Job, settings: TimeTerms, polygons: list[Any] | None) -> None:
        self.job = job
        self.settings = settings
        self.request = learning_request(settings, equal_quadrants=settings.equal_quadrants)
        self.sums = residual_sums(settings, polygons)
        self.unknowns: tuple[Array, Array] | None = None
        self.share = 0.0
        self.curve_rounds = 0

    def relocate(self, label: str, *more: Reduction) -> PassResult:
        return run_pass(self.job, f"{STAGE}, {label}", self.request, [self.sums, *more])

    def first_pass(self) -> PassResult:
        job = self.job
        settings = self.settings
        if len(coefficients_s := job.corrections[StationTerms].coefficients_s):
            # The fit adds the whole of an earlier term back, so no event may have its share taken out.
            job.apply(StationTerms(coefficients_s))
        searches = [clock_faults.RESIDUALS] if settings.clock_faults else []
        result = self.relocate("iteration 1", *searches)
        if not result["events"].any():
            job.outputs.frames |= {"curves": {}, "station_terms": {}}
            raise NothingToLearn(f"no curves or terms: no event {settings.rule}")
        if searches and (faults := learn_clock_faults(job, result, settings.min_clock_offset_s)):
            job.outputs.note(STAGE, f"{faults} clock faults or steps were found, and their readings left out")
            result = self.relocate("iteration 1 again")
        self.uncorrected = result
        return result

    def fit(self, result: PassResult) -> float:
        found = self._estimate(result, everything=False)
        self.unknowns = found.unknowns
        self.share = _trust(self.job, result, found) if self.settings.holdout else 1.0
        self.fitted = found.trusted(self.share)
        self.curve_change_s, station_change_s = changes_s(self.job.corrections, self.fitted)
        return max(self.curve_change_s, station_change_s)

    def apply(self, iteration: int, *, converged: bool) -> Next:
        settings = self.settings
        if converged:
            return Next(stop=True, relocate=False)
        last = iteration == settings.iterations
        # The pass in hand will do for the score, unless it was made without any of the terms.
        terms_untried = iteration == 1 and self.share > 0
        if last and not terms_untried:
            return Next(stop=False, relocate=False)
        self.job.apply(CurveTerms(self.fitted.curves_s))
        # The paper's cycle settles the curve before it touches the station terms.
        curve_moves = self.curve_change_s > settings.tolerance_s and self.curve_rounds < _CURVE_ROUNDS
        if settings.method == "cycle" and curve_moves and not last:
            self.curve_rounds += 1
        else:
            self.job.apply(StationTerms(self.fitted.station_s))
            self.curve_rounds = 0
        return Next(stop=False)

    @property
    def trusted(self) -> bool:
        return self.share > 0

    def refit(self, result: PassResult, *, borne_out: bool) -> bool:
        job = self.job
        share = self.share * borne_out
        final = self._estimate(result, everything=True).trusted(share)
        model = tables_for(job.model)
        job.outputs.score(STAGE, {"trust": share})
        job.outputs.record(STAGE, *tabulate(model, job.places.table, self.settings, result.values, final))
        job.outputs.frames["first_curves"] = first_curves(model, self.uncorrected.values)
        if share:
            job.apply(*_corrections(job, result, final))
            job.before_refit = Unrefitted(job.corrections, partial(_corrections, job, result, self.fitted))
        return share > 0

    def _estimate(self, result: PassResult, *, everything: bool) -> Estimate:
        job = self.job

        def solve(solver: "partial[Columns]") -> Columns:
            found = solve_over(job, f"{STAGE}, joint solution", result.spilled(job, "joint"), READING, solver)
            if not found["converged"]:
                job.outputs.warn(STAGE, "the joint solution stopped short of its tolerance")
            return found

        return estimate(
            job.corrections, self.settings, result.values, solve, everything=everything, guess=self.unknowns
        )


def _evidence(work: Workspace, piece: scratch.Slice, terms: str) -> Columns:
    return checks.held_out_evidence(piece.read(READING), **work.shared(terms))


def _trust(job: Job, result: PassResult, new: Estimate) -> float:
    terms = job.work.share({"station_s": new.station_s, "curve_s": new.curves_s[0]})
    calls = [(job.work, piece, terms) for piece in result.spilled(job, "joint")]
    return trust(job.engine.reduce("held-out events", Reduction(_evidence), calls, quiet=True)["evidence"])


def _share_file(work: Workspace, piece: scratch.Slice, fit: str) -> str:
    return work.share({"shares": checks.event_shares(piece.read(READING), work.shared(fit))})


def _corrections(job: Job, result: PassResult, found: Estimate) -> list[Correction]:
    """An estimate as corrections that leave each event's own share out."""
    fit = job.work.share(found.fit)
    calls = [(job.work, piece, fit) for piece in result.spilled(job, "joint")]
    share_files = job.engine.map("events' shares", _share_file, calls)
    return [CurveTerms(found.curves_s), StationTerms(found.station_s, np.array(share_files))]
