"""From bulletin to model: the source-region iteration, with an inversion after each set of curves."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd

from ttdist.core.citations import MD93
from ttdist.methods.inversion import rounds
from ttdist.methods.inversion.settings import Inversion
from ttdist.methods.inversion.solver import Inverted, invert_curves
from ttdist.methods.regions.settings import SourceRegions
from ttdist.stages.job import Job
from ttdist.stages.source_regions import learn_source_regions
from ttdist.stages.steps import Context, step

STAGE = "earth-model"


@step(STAGE, MD93)
def _prepare(context: Context) -> Callable[[Job], object]:
    return partial(learn_model, regions=context.plan.section(SourceRegions), settings=context.plan.section(Inversion))


def learn_model(job: Job, regions: SourceRegions, settings: Inversion) -> None:
    start = job.model
    latest: list[Inverted] = []

    def invert(cells: pd.DataFrame, events: int, zones: float) -> bool:
        if not rounds.enough(cells, events, zones):
            if job.model is not start:
                return True
            cells = cells.iloc[:0]
        # Always from the start, so that the damping means the same in every round.
        inverted = job.engine.map("inversion", invert_curves, [(start, cells, settings)])[0]
        latest[:] = [inverted]
        if cells.empty:
            return True
        job.model, job.corrections = inverted.model, replace(job.corrections, curves_s=rounds.rebased_s(inverted))
        return job.iterated(STAGE, *rounds.change_and_misfit_s(inverted), settings.tolerance_s)

    if not learn_source_regions(job, regions, settings.iterations, invert):
        invert(pd.DataFrame(columns=["phase", "distance_deg", "observed_s", "error_s"]), 0, 0.0)
    job.outputs.record(STAGE, latest[0].tables, latest[0].scores, latest[0].notes)
    if latest[0].tables["fit"].empty:
        job.outputs.note(STAGE, rounds.TOO_LITTLE)
