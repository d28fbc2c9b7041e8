"""Source-region corrections and summary curves, iterated with relocation and reduced region by region."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.citations import MD93
from ttdist.core.reduction import Reduction, Values, added, joined
from ttdist.core.types import Array, Columns
from ttdist.earth.tables import tables_for
from ttdist.execution.checkpoints import Workspace
from ttdist.methods.corrections.curve_terms import CurveTerms
from ttdist.methods.corrections.region_terms import RegionTerms
from ttdist.methods.locator.partition import learning_request
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.numerics.independence import BLOCKS, MIN_ZONES, too_few_zones
from ttdist.methods.regions import readings, summary_curves, terms
from ttdist.methods.regions.readings import READING
from ttdist.methods.regions.settings import SourceRegions
from ttdist.methods.regions.summary_curves import CURVES
from ttdist.methods.regions.terms import KINDS
from ttdist.stages.job import Job
from ttdist.stages.learning import Learner, Next, NothingToLearn, learn
from ttdist.stages.passes import PassResult, run_pass, share_places, shared_places
from ttdist.stages.steps import Context, step
from ttdist.store import scratch
from ttdist.store.publish import write_part

STAGE = "source-regions"
Slices = Sequence[scratch.Slice]


@step(STAGE, MD93)
def _prepare(context: Context) -> Callable[[Job], object]:
    settings = context.plan.section(SourceRegions)
    return lambda job: learn(RegionLearner(job, settings), settings.iterations, settings.tolerance_s)


class RegionLearner(Learner):
    """Trust, for each kind of path, is the slope of each event's residuals on the terms of all the others."""

    stage = STAGE
    kinds = (CurveTerms, RegionTerms)

    events: int
    zones: float  # independent source zones
    cells: pd.DataFrame  # of the latest summary curves

    def __init__(self, job: Job, settings: SourceRegions) -> None:
        self.job = job
        self.settings = settings
        # Terms learned at epicentres that ignore the near stations would disagree with any locator that uses them.
        wider = {} if settings.teleseismic_only else {"phases": "first-p", "correlated_errors": True}
        self.request = learning_request(settings, **wider)
        self.smoothing_chosen = False

    def relocate(self, label: str) -> PassResult:
        reductions = [readings.readings_by_region(self.settings.holdout)]
        return run_pass(self.job, f"{STAGE}, {label}", self.request, reductions)

    def first_pass(self) -> PassResult:
        result = super().first_pass()
        self.events = int(result["events"].sum())
        if not self.events:
            self.job.outputs.frames.setdefault("curves", {})
            self.job.outputs.parts["region_terms"] = []
            raise NothingToLearn(f"no corrections or curves: no event {self.settings.rule}")
        return result

    def fit(self, result: PassResult) -> float:
        change_s = self._update(result, choose=not self.smoothing_chosen, everything=False)
        self.smoothing_chosen = True
        return change_s

    def apply(self, iteration: int, *, converged: bool) -> Next:
        return Next(stop=converged)

    @property
    def trusted(self) -> bool:
        return bool(self.job.corrections[RegionTerms].trust[0])

    def refit(self, result: PassResult, *, borne_out: bool) -> bool:
        self._update(result, choose=not result["events"][0], everything=True)
        found = self.job.corrections[RegionTerms]
        self.job.apply(replace(found, trust=found.trust * borne_out))
        _tabulate_terms(self.job, self.zones)
        _tabulate_curves(self.job, self.cells, self.zones)
        return borne_out

    def _update(self, result: PassResult, *, choose: bool, everything: bool) -> float:
        """Put new curves in force, and new region terms on top of them. Returns the change in seconds.

        With `choose`, cross-validation sets the smoothing and the trust. That needs residuals that no term has shaped.
        """
        job = self.job
        old = job.corrections
        runs = result.regrouped(job, "regions")
        self.zones = result["source_zones"]
        self.cells, curves_s = _summarise(job, self.settings, runs, everything=everything)
        learned = curves_s.any(axis=1, keepdims=True) & (self.zones >= MIN_ZONES)
        curves_s = np.where(learned, curves_s, old[CurveTerms].curves_s)

        calls = [(job.work, run, everything, curves_s, len(job.places.table) * KINDS) for run in runs]
        found = job.engine.reduce("region terms", Reduction(_cells, {"files": joined, "votes": added}), calls)
        new = replace(old[RegionTerms], cell_files=found["files"], station_s=terms.station_means_s(found["votes"]))
        if choose:
            new = _cross_validated(job, self.settings, runs, new, curves_s, everything=everything)
        pieces = [(job.work, piece, everything, curves_s) for piece in result.spilled(job, "regions")]
        share_files = np.array(job.engine.map("events' shares", _share_file, pieces))
        job.apply(CurveTerms(curves_s), replace(new, share_files=share_files))
        return readings.change_s(old, job.corrections, found["votes"])


def _histograms(slices: Slices, everything: bool, patches: Array) -> Columns:
    return readings.histograms(scratch.read_slices(slices, READING), everything, patches)


def _cells(work: Workspace, slices: Slices, everything: bool, curves_s: Array, keys: int) -> Values:
    cells = readings.region_cells(scratch.read_slices(slices, READING), everything, curves_s)
    return {"files": np.array([work.share({"cells": cells})]), "votes": terms.station_sums(cells, keys)}


def _validate(work: Workspace, slices: Slices, new: RegionTerms, curves_s: Array, *choices: Any) -> Values:
    return readings.validation_sums(scratch.read_slices(slices, READING), curves_s, new.index(work), *choices)


def _share_file(work: Workspace, piece: scratch.Slice, everything: bool, curves_s: Array) -> str:
    return work.share({"shares": readings.event_shares(piece.read(READING), everything, curves_s)})


def _summarise(
    job: Job, settings: SourceRegions, runs: Sequence[Slices], *, everything: bool
) -> tuple[pd.DataFrame, Array]:
    """The cells of the summary curves, and the curves as corrections."""
    patches = BLOCKS.index(*(job.places.table[name].fillna(0).to_numpy(float) for name in ("latitude", "longitude")))
    sums = job.engine.reduce("summary curves", Reduction(_histograms), [(run, everything, patches) for run in runs])
    cells, curves_s = summary_curves.summarise(
        tables_for(job.model), sums, settings.min_cell_count, settings.accept_cells, settings.reject_cells
    )
    if everything:
        job.outputs.frames["summary_histograms"] = summary_curves.histogram_table(sums, cells)
    return cells, curves_s


def _cross_validated(
    job: Job, settings: SourceRegions, runs: Sequence[Slices], new: RegionTerms, curves_s: Array, *, everything: bool
) -> RegionTerms:
    lengths_km = terms.LENGTHS_KM if settings.smoothing_km is None else np.array([settings.smoothing_km])
    shrinkages = terms.SHRINKAGES if settings.shrinkage is None else np.array([settings.shrinkage])
    trials = [(job.work, run, new, curves_s, lengths_km, shrinkages, everything) for run in runs]
    sums = job.engine.reduce("cross-validation", Reduction(_validate), trials)
    smoothing, trust = readings.best_smoothing(sums, lengths_km, shrinkages)
    return replace(new, smoothing=smoothing, trust=trust)


def _write_terms(work: Workspace, file: str, places: str, found: RegionTerms) -> tuple[list[str], int]:
    cells = work.load(file)["cells"]
    columns = found.columns(cells, shared_places(work, places)[0].table)
    return write_part(work.out, "region_terms", file, columns), len(cells)


def _tabulate_terms(job: Job, zones: float) -> None:
    """The table may outgrow memory, so tasks write it."""
    outputs = job.outputs
    found = job.corrections[RegionTerms]
    places = share_places(job)
    calls = [(job.work, file, places, found) for file in found.cell_files.tolist()]
    written = job.engine.map("write region terms", _write_terms, calls)
    outputs.parts["region_terms"] = [part for part, _ in written]
    trust = dict(zip(PATH_KINDS, found.trust, strict=True))
    outputs.score(STAGE, {f"trust_{kind}": share for kind, share in trust.items()})
    outputs.scores |= found.scores()
    outputs.score(STAGE, {"source_zones": zones, "cells": sum(rows for _, rows in written)})
    if idle := [kind for kind, share in trust.items() if not share]:
        outputs.note(STAGE, f"the region terms of {', '.join(idle)} are 0, because other events do not bear them out")


def _tabulate_curves(job: Job, cells: pd.DataFrame, zones: float) -> None:
    outputs = job.outputs
    if zones < MIN_ZONES:
        outputs.add_notes(STAGE, [too_few_zones(zones, "summary curves")])
    accepted = summary_curves.accepted(cells)
    outputs.frames["rejected_cells"] = cells[cells["reason"] != ""]
    outputs.frames["summary_curves"] = accepted
    # The time terms' P curves, if there are any, reach further and are split by class.
    earlier = pd.DataFrame(outputs.frames.get("curves", {}))
    outputs.frames["curves"] = pd.concat([earlier, accepted[accepted["phase"] != "P"]]) if len(earlier) else accepted
    if missing := [name for name in CURVES if name not in set(accepted["phase"])]:
        outputs.note(STAGE, f"no summary curve for {', '.join(missing)}: the table rejected_cells says why")
