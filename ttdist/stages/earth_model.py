"""From bulletin to model: the source-region iteration, with an inversion after each set of curves."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ttdist.methods.inversion import Inverted, invert_curves
from ttdist.methods.predict import CURVE_PHASES
from ttdist.methods.settings import Inversion, SourceRegions
from ttdist.methods.smoothing import curve_term_s
from ttdist.methods.statistics import rms
from ttdist.stages.job import Job, Outputs
from ttdist.stages.source_regions import learn_source_regions

STAGE = "earth-model"
# With less, a model would follow a few paths' anomalies, and run wild at the distances that have no times.
_MIN_EVENTS = 100
_MIN_DEGREES = 50


def record_inversion(outputs: Outputs, stage: str, inverted: Inverted) -> None:
    outputs.frames |= inverted.tables
    outputs.score(stage, inverted.scores)
    for note in inverted.notes:
        outputs.note(stage, note)


def learn_model(job: Job, regions: SourceRegions, settings: Inversion) -> None:
    start = job.model
    latest: list[Inverted] = []

    def invert(cells: pd.DataFrame, events: int) -> bool:
        degrees = cells["distance_deg"][cells["phase"] == "P"].between(30, 90).sum()
        if events < _MIN_EVENTS or degrees < _MIN_DEGREES:
            if job.model is not start:
                return True
            cells = cells.iloc[:0]
        # Always from the start, so that the damping means the same in every round.
        inverted = job.engine.map("inversion", invert_curves, [(start, cells, settings)])[0]
        latest[:] = [inverted]
        if cells.empty:
            return True
        fit = inverted.tables["fit"]
        job.model, job.corrections = inverted.model, replace(job.corrections, curves_s=_rebased_s(job, inverted))
        direct = fit[fit["phase"] == "P"].dropna(subset="computed_s")
        change, misfit = (
            rms((direct["computed_s"] - direct[column]).to_numpy()) for column in ("model_s", "observed_s")
        )
        return job.iterated(STAGE, change, misfit, settings.tolerance_s)

    if not learn_source_regions(job, regions, settings.iterations, invert):
        invert(pd.DataFrame(columns=["phase", "distance_deg", "observed_s", "error_s"]), 0)
    record_inversion(job.outputs, STAGE, latest[0])
    if latest[0].tables["fit"].empty:
        job.outputs.note(
            STAGE,
            f"the model is the starting one: an inversion needs {_MIN_EVENTS} selected events, "
            f"and summary times of P at {_MIN_DEGREES} of the degrees from 30 to 90",
        )


def _rebased_s(job: Job, inverted: Inverted) -> np.ndarray:
    """The curve terms relative to the new model: what it has not taken up of the curves."""
    fit = inverted.tables["fit"].dropna(subset="computed_s")
    curves_s = np.zeros_like(job.corrections.curves_s)
    for at, name in enumerate(CURVE_PHASES):
        rows = fit[fit["phase"] == name]
        columns = rows["distance_deg"], rows["observed_s"] - rows["computed_s"], rows["error_s"]
        curves_s[at] = curve_term_s(*(column.to_numpy(float) for column in columns))
    return curves_s
