"""How much of the variance of teleseismic P a method's corrections remove."""

import pandas as pd

from ttdist.methods.locator.located import SCATTER_EDGES_S
from ttdist.methods.statistics import histogram_spread
from ttdist.stages.job import Job
from ttdist.stages.passes import PassResult


def score_corrections(job: Job, stage: str, before: PassResult, after: PassResult) -> None:
    """Record the robust variance of P without and with a method's corrections, learned from the fitted events only."""
    variances = [histogram_spread(result["scatter"], SCATTER_EDGES_S) ** 2 for result in (before, after)]
    for held, name in enumerate(("fitted", "held_out")):
        start, end = variances[0][held], variances[1][held]
        job.outputs.score(
            stage,
            {
                f"{name}_events": after["events"][held],
                f"{name}_variance_before_s2": start,
                f"{name}_variance_after_s2": end,
                f"{name}_variance_removed": 1 - end / start,
            },
        )
    if not after["events"][1]:
        job.outputs.note(stage, "no event was held out, so the scores are only those of the fitted events")
    elif not variances[1][1] < variances[0][1]:
        job.outputs.note(
            stage, "the corrections do not improve the held-out events: the bulletin is too thin to trust them"
        )
    start = job.outputs.frames.get("event_variance")
    if start is None:
        start = pd.DataFrame({"event_id": before["variance_id"], "before_s2": before["variance_s2"]})
    columns = {"event_id": "variance_id", "held_out": "variance_held", "after_s2": "variance_s2"}
    end = pd.DataFrame({column: after[name] for column, name in columns.items()})
    job.outputs.frames["event_variance"] = start[["event_id", "before_s2"]].merge(end)
