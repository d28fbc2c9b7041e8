"""Travel-time curves and azimuthal station corrections, iterated with relocation."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ttdist.core.citations import DA83
from ttdist.core.reduction import Reduction
from ttdist.core.types import Array, Columns
from ttdist.earth.subduction import read_polygons
from ttdist.earth.tables import tables_for
from ttdist.execution.checkpoints import Workspace
from ttdist.methods.locator.partition import learning_request
from ttdist.methods.numerics.trust import trust
from ttdist.methods.time_terms import checks, clock_faults
from ttdist.methods.time_terms.curves import READING
from ttdist.methods.time_terms.estimate import Estimate, changes_s, estimate, first_curves, tabulate
from ttdist.methods.time_terms.settings import TimeTerms
from ttdist.methods.time_terms.sums import residual_sums
from ttdist.stages.chunks import solve_over
from ttdist.stages.clock_faults import learn_clock_faults
from ttdist.stages.job import Job
from ttdist.stages.passes import PassResult, run_pass
from ttdist.stages.scores import score_corrections
from ttdist.stages.steps import Context, step
from ttdist.store import scratch

STAGE = "time-terms"
_CURVE_ROUNDS = 3
_SCORED_NEXT = (("source-regions",), ("earth-model",))


@step(STAGE, DA83)
def _prepare(context: Context) -> Callable[[Job], object]:
    settings = context.plan.section(TimeTerms)
    polygons = read_polygons(settings.subduction_polygons) if settings.subduction_polygons else None
    return partial(learn_time_terms, settings=settings, polygons=polygons, deferred=context.later[:1] in _SCORED_NEXT)


def learn_time_terms(job: Job, settings: TimeTerms, polygons: list[Any] | None, *, deferred: bool) -> None:
    """With `deferred`, the next step starts from the terms of the fitted events, so that its score is honest too."""
    request = learning_request(settings, equal_quadrants=settings.equal_quadrants)

    def relocated(label: str, *more: Reduction) -> PassResult:
        return run_pass(job, f"{STAGE}, {label}", request, [residual_sums(settings, polygons), *more])

    job.shares.pop("stations", None)
    before = result = relocated("iteration 1", *[clock_faults.RESIDUALS] * settings.clock_faults)
    if not result["events"].any():
        job.outputs.frames |= {"curves": {}, "station_terms": {}}
        job.outputs.note(STAGE, f"no curves or terms: no event {settings.rule}")
        return
    if settings.clock_faults and (faults := learn_clock_faults(job, result, settings.min_clock_offset_s)):
        job.outputs.note(STAGE, f"{faults} clock faults or steps were found, and their readings left out")
        before = result = relocated("iteration 1 again")
    curve_rounds, start, guess = 0, job.corrections, None
    for iteration in range(1, settings.iterations + 1):
        if iteration > 1:
            result = relocated(f"iteration {iteration}")
        old, new = job.corrections, _estimate(job, settings, result, guess, everything=False)
        guess = new.unknowns
        share = _trust(job, result, new) if settings.holdout else 1.0
        new = new.trusted(share)
        curve_change, station_change = changes_s(old, new)
        change = max(curve_change, station_change)
        if job.iterated(STAGE, change, result["spread_s"], settings.tolerance_s):
            break
        if iteration == settings.iterations:
            job.outputs.note(STAGE, f"not converged after {iteration} iterations: the last change was {change:.3f} s")
        # The paper's cycle settles the curve before it touches the station terms.
        elif settings.method == "cycle" and curve_change > settings.tolerance_s and curve_rounds < _CURVE_ROUNDS:
            job.corrections, curve_rounds = replace(old, curves_s=new.corrections.curves_s), curve_rounds + 1
        else:
            job.corrections, curve_rounds = new.corrections, 0
    if result is before and share and not change <= settings.tolerance_s:
        job.corrections = new.corrections
        result = relocated("scores")
    share *= score_corrections(job, STAGE, before, result, trusted=share > 0)
    final = _estimate(job, settings, result, guess, everything=True).trusted(share)
    job.outputs.score(STAGE, {"trust": share})
    job.outputs.record(STAGE, *tabulate(tables_for(job.model), job.places.table, settings, result.values, final))
    job.outputs.frames["first_curves"] = first_curves(tables_for(job.model), before.values)
    if not share:
        job.corrections = start
    elif deferred:
        job.corrections, job.shares["stations"] = new.corrections, _shares(job, result, new)
        job.refitted = final.corrections, _shares(job, result, final)
    else:
        job.corrections, job.shares["stations"] = final.corrections, _shares(job, result, final)


def _evidence(work: Workspace, piece: scratch.Slice, terms: str) -> Columns:
    return checks.held_out_evidence(piece.read(READING), **work.shared(terms))


def _trust(job: Job, result: PassResult, new: Estimate) -> float:
    terms = job.work.share({"station_s": new.corrections.station_s, "curve_s": new.corrections.curves_s[0]})
    calls = [(job.work, piece, terms) for piece in result.spilled(job, "joint")]
    return trust(job.engine.reduce("held-out events", Reduction(_evidence), calls, quiet=True)["evidence"])


def _share_file(work: Workspace, piece: scratch.Slice, fit: str) -> str:
    return work.share({"shares": checks.event_shares(piece.read(READING), work.shared(fit))})


def _shares(job: Job, result: PassResult, found: Estimate) -> list[str]:
    fit = job.work.share(found.fit)
    return job.engine.map(
        "events' shares", _share_file, [(job.work, piece, fit) for piece in result.spilled(job, "joint")]
    )


def _estimate(
    job: Job, settings: TimeTerms, result: PassResult, guess: tuple[Array, Array] | None, *, everything: bool
) -> Estimate:
    def solve(solver: "partial[Columns]") -> Columns:
        found = solve_over(job, f"{STAGE}, joint solution", result.spilled(job, "joint"), READING, solver)
        if not found["converged"]:
            job.outputs.note(STAGE, "the joint solution stopped short of its tolerance")
        return found

    return estimate(job.corrections, settings, result.values, solve, everything=everything, guess=guess)
