"""Source-region corrections and summary curves, iterated with relocation and reduced region by region."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.citations import MD93
from ttdist.core.reduction import Reduction, Values, added, joined
from ttdist.core.types import Array, Columns
from ttdist.earth.tables import tables_for
from ttdist.execution.checkpoints import Workspace
from ttdist.methods.corrections.arrays import CorrectionArrays
from ttdist.methods.locator.partition import learning_request
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.numerics.independence import BLOCKS, MIN_ZONES
from ttdist.methods.regions import readings, summary_curves, terms
from ttdist.methods.regions.readings import READING
from ttdist.methods.regions.settings import SourceRegions
from ttdist.methods.regions.summary_curves import CURVES
from ttdist.methods.regions.terms import KINDS
from ttdist.stages.job import Job
from ttdist.stages.passes import PassResult, region_terms_of, run_pass, share_places, shared_places
from ttdist.stages.scores import score_corrections
from ttdist.stages.steps import Context, step
from ttdist.store import scratch
from ttdist.store.partitions import unique_name
from ttdist.store.tables import write_table
from ttdist.tables.schema import RESULTS

STAGE = "source-regions"
Slices = Sequence[scratch.Slice]
# Called with each iteration's accepted cells, events and independent zones; says whether what it does has converged.
Hook = Callable[[pd.DataFrame, int, float], bool]


@step(STAGE, MD93)
def _prepare(context: Context) -> Callable[[Job], object]:
    settings = context.plan.section(SourceRegions)
    return partial(learn_source_regions, settings=settings, iterations=settings.iterations)


def learn_source_regions(job: Job, settings: SourceRegions, iterations: int, after_curves: Hook | None = None) -> bool:
    """Returns whether any event was selected."""
    by_region = [readings.readings_by_region(settings.holdout)]
    # Terms learned at epicentres that ignore the near stations would disagree with any locator that uses them.
    wider = {} if settings.teleseismic_only else {"phases": "first-p", "correlated_errors": True}
    request = learning_request(settings, **wider)
    before = result = run_pass(job, f"{STAGE}, iteration 1", request, by_region)
    if not result["events"].any():
        _take_refitted(job, curves=True)
        job.outputs.frames.setdefault("curves", {})
        job.outputs.parts["region_terms"] = []
        job.outputs.note(STAGE, f"no corrections or curves: no event {settings.rule}")
        return False
    start = replace(job, shares=dict(job.shares))
    events, choose = int(result["events"].sum()), True
    for iteration in range(1, iterations + 1):
        (cells, change), choose = _update(job, settings, result, choose=choose, everything=False), False
        settled = job.iterated(STAGE, change, result["spread_s"], settings.tolerance_s)
        settled &= after_curves(cells[cells["reason"] == ""], events, result["source_zones"]) if after_curves else True
        # Settled terms score as the last ones did, and a pass under the waiting time terms follows in any case.
        if not (settled and iteration > 1 and job.refitted):
            result = run_pass(job, f"{STAGE}, iteration {iteration + 1}", request, by_region)
        if settled:
            break
    else:
        job.outputs.note(STAGE, f"not converged after {iterations} iterations: the last change was {change:.3f} s")
    borne_out = score_corrections(job, STAGE, before, result, trusted=bool(job.corrections.region_trust[0]))
    if _take_refitted(job, curves=False):
        result = run_pass(job, f"{STAGE}, all events", request, by_region)
    cells, _ = _update(job, settings, result, choose=not result["events"][0], everything=True)
    job.corrections = replace(job.corrections, region_trust=job.corrections.region_trust * borne_out)
    _tabulate(job, cells, result["source_zones"])
    if after_curves:
        after_curves(cells[cells["reason"] == ""], events, result["source_zones"])
    if not borne_out:
        job.corrections, job.model, job.shares, job.refitted = (
            start.corrections,
            start.model,
            start.shares,
            start.refitted,
        )
        _take_refitted(job, curves=True)
    return True


def _take_refitted(job: Job, *, curves: bool) -> bool:
    """Go over to the time terms of all events, if any are waiting."""
    if job.refitted is None:
        return False
    (refitted, job.shares["stations"]), job.refitted = job.refitted, None
    curves_s = (refitted if curves else job.corrections).curves_s
    job.corrections = replace(job.corrections, station_s=refitted.station_s, curves_s=curves_s)
    return True


def _histograms(slices: Slices, everything: bool, patches: Array) -> Columns:
    return readings.histograms(scratch.read_slices(slices, READING), everything, patches)


def _cells(work: Workspace, slices: Slices, everything: bool, curves_s: Array, keys: int) -> Values:
    cells = readings.region_cells(scratch.read_slices(slices, READING), everything, curves_s)
    return {"files": np.array([work.share({"cells": cells})]), "votes": terms.station_sums(cells, keys)}


def _validate(work: Workspace, slices: Slices, new: CorrectionArrays, *choices: Any) -> Values:
    return readings.validation_sums(
        scratch.read_slices(slices, READING), new.curves_s, region_terms_of(work, new), *choices
    )


def _share_file(work: Workspace, piece: scratch.Slice, everything: bool, curves_s: Array) -> str:
    return work.share({"shares": readings.event_shares(piece.read(READING), everything, curves_s)})


def _update(
    job: Job, settings: SourceRegions, result: PassResult, *, choose: bool, everything: bool
) -> tuple[pd.DataFrame, float]:
    """New curves, then new region terms on top of them. Returns the curves' cells and the change.

    With `choose`, cross-validation sets the smoothing and the trust. That needs residuals that no term has shaped.
    """
    runs, keys, old = result.regrouped(job, "regions"), len(job.places.table) * KINDS, job.corrections
    patches = BLOCKS.index(*(job.places.table[name].fillna(0).to_numpy(float) for name in ("latitude", "longitude")))
    sums = job.engine.reduce("summary curves", Reduction(_histograms), [(run, everything, patches) for run in runs])
    cells, curves_s = summary_curves.summarise(
        tables_for(job.model), sums, settings.min_cell_count, settings.accept_cells, settings.reject_cells
    )
    if everything:
        job.outputs.frames["summary_histograms"] = summary_curves.histogram_table(sums, cells)
    curves_s = np.where(
        curves_s.any(axis=1, keepdims=True) & (result["source_zones"] >= MIN_ZONES), curves_s, old.curves_s
    )
    calls = [(job.work, run, everything, curves_s, keys) for run in runs]
    found = job.engine.reduce("region terms", Reduction(_cells, {"files": joined, "votes": added}), calls)
    votes = found["votes"]
    new = replace(old, curves_s=curves_s, region_files=found["files"], region_station_s=terms.station_means_s(votes))
    if choose:
        lengths_km = terms.LENGTHS_KM if settings.smoothing_km is None else np.array([settings.smoothing_km])
        shrinkages = terms.SHRINKAGES if settings.shrinkage is None else np.array([settings.shrinkage])
        trials = [(job.work, run, new, lengths_km, shrinkages, everything) for run in runs]
        sums = job.engine.reduce("cross-validation", Reduction(_validate), trials)
        smoothing, trust = readings.best_smoothing(sums, lengths_km, shrinkages)
        new = replace(new, region_smoothing=smoothing, region_trust=trust)
    pieces = [(job.work, piece, everything, curves_s) for piece in result.spilled(job, "regions")]
    job.corrections, job.shares["regions"] = new, job.engine.map("events' shares", _share_file, pieces)
    return cells, readings.change_s(old, new, votes)


def _write_terms(work: Workspace, file: str, places: str, *terms_of: Any) -> tuple[list[str], int]:
    cells, codes = scratch.load(work.file(file))["cells"], shared_places(work, places)[0].table["station"].to_numpy()
    path, columns = f"region_terms/{unique_name(file[:10])}", terms.term_columns(cells, codes, *terms_of)
    return [path, write_table(work.out / path, RESULTS["region_terms"], columns)], len(cells)


def _tabulate(job: Job, cells: pd.DataFrame, zones: float) -> None:
    outputs, corrections, places = job.outputs, job.corrections, share_places(job)
    (length_km, shrinkage), trust = corrections.region_smoothing, corrections.region_trust
    calls = [
        (job.work, str(file), places, corrections.region_station_s, shrinkage, trust)
        for file in corrections.region_files
    ]
    written = job.engine.map("write region terms", _write_terms, calls)
    outputs.parts["region_terms"] = [part for part, _ in written]
    scores = {f"trust_{kind}": share for kind, share in zip(PATH_KINDS, trust, strict=True)}
    scores |= {"smoothing_km": length_km, "shrinkage": shrinkage, "source_zones": zones}
    outputs.score(STAGE, scores | {"cells": sum(rows for _, rows in written)})
    if idle := [kind for kind, share in zip(PATH_KINDS, trust, strict=True) if not share]:
        outputs.note(STAGE, f"the region terms of {', '.join(idle)} are 0, because other events do not bear them out")
    if zones < MIN_ZONES:
        outputs.note(
            STAGE,
            f"the events amount to {zones:.1f} independent source zones, so the summary curves describe their paths "
            f"and not the Earth; a curve needs {MIN_ZONES:g} to be applied",
        )
    accepted, outputs.frames["rejected_cells"] = cells[cells["reason"] == ""], cells[cells["reason"] != ""]
    outputs.frames["summary_curves"] = accepted
    # The time terms' P curves, if there are any, reach further and are split by class.
    earlier = pd.DataFrame(outputs.frames.get("curves", {}))
    outputs.frames["curves"] = pd.concat([earlier, accepted[accepted["phase"] != "P"]]) if len(earlier) else accepted
    if missing := [name for name in CURVES if name not in set(accepted["phase"])]:
        outputs.note(STAGE, f"no summary curve for {', '.join(missing)}: the table rejected_cells says why")
