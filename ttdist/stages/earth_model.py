"""From bulletin to model: the source-region iteration, with an inversion after each set of curves."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from ttdist.core.citations import MD93
from ttdist.methods.corrections.curve_terms import CurveTerms
from ttdist.methods.inversion import rounds
from ttdist.methods.inversion.settings import Inversion
from ttdist.methods.inversion.solver import Inverted, invert_curves
from ttdist.methods.regions import summary_curves
from ttdist.methods.regions.settings import SourceRegions
from ttdist.stages.job import Job
from ttdist.stages.learning import Next, learn
from ttdist.stages.passes import PassResult
from ttdist.stages.source_regions import RegionLearner
from ttdist.stages.steps import Context, step

STAGE = "earth-model"


@step(STAGE, MD93)
def _prepare(context: Context) -> Callable[[Job], object]:
    return partial(learn_model, regions=context.plan.section(SourceRegions), settings=context.plan.section(Inversion))


def learn_model(job: Job, regions: SourceRegions, settings: Inversion) -> None:
    learner = _ModelLearner(job, regions, settings)
    if not learn(learner, settings.iterations, regions.tolerance_s):
        learner.invert(pd.DataFrame(columns=["phase", "distance_deg", "observed_s", "error_s"]))
    inverted = learner.inverted
    job.outputs.record(STAGE, inverted.tables, inverted.scores, inverted.notes)
    if inverted.tables["fit"].empty:
        job.outputs.warn(STAGE, rounds.TOO_LITTLE)


class _ModelLearner(RegionLearner):
    inverted: Inverted  # the latest

    def __init__(self, job: Job, regions: SourceRegions, settings: Inversion) -> None:
        super().__init__(job, regions)
        self.inversion = settings
        self.start = job.model

    def apply(self, iteration: int, *, converged: bool) -> Next:
        model_settled = self._update_model()
        return Next(stop=converged and model_settled)

    def refit(self, result: PassResult, *, borne_out: bool) -> bool:
        kept = super().refit(result, borne_out=borne_out)
        self._update_model()
        return kept

    def invert(self, cells: pd.DataFrame) -> None:
        # Always from the start, so that the damping means the same in every round.
        (self.inverted,) = self.job.engine.map("inversion", invert_curves, [(self.start, cells, self.inversion)])

    def _update_model(self) -> bool:
        """Invert the latest curves if they are enough, and say whether the model has settled."""
        job = self.job
        accepted = summary_curves.accepted(self.cells)
        if not rounds.enough(accepted, self.events, self.zones):
            if job.model is self.start:
                self.invert(accepted.iloc[:0])
            return True
        self.invert(accepted)
        job.model = self.inverted.model
        job.apply(CurveTerms(rounds.rebased_s(self.inverted)))
        return job.iterated(STAGE, *rounds.change_and_misfit_s(self.inverted), self.inversion.tolerance_s)
