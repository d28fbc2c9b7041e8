"""How much of the variance of teleseismic P a method's corrections remove."""

from ttdist.methods.locator.located import SCATTER_EDGES_S
from ttdist.methods.numerics.statistics import histogram_spread
from ttdist.methods.numerics.trust import is_improvement
from ttdist.stages.event_tables import named_runs
from ttdist.stages.job import Job
from ttdist.stages.passes import PassResult


def score_corrections(job: Job, stage: str, before: PassResult, after: PassResult, *, trusted: bool) -> bool:
    """Record the robust variance of P without and with a method's corrections, and say whether to apply them.

    They were learned from the fitted events only. They must lower the variance of the held-out ones, and by more than
    chance unless they are `trusted` already. If they fail, the scores are those without them.
    """
    variances = [histogram_spread(result["scatter"], SCATTER_EDGES_S) ** 2 for result in (before, after)]
    by_event = [result["variance_s2"][result["held_out"]] for result in (before, after)]
    significant = trusted or is_improvement(*by_event)
    borne_out = bool(not after["events"][1] or (variances[1][1] < variances[0][1] and significant))
    if not after["events"][1]:
        job.outputs.warn(stage, "no event was held out, so the scores are only those of the fitted events")
    elif not borne_out:
        job.outputs.warn(
            stage,
            f"the corrections are not applied, because {after['events'][1]:,} held-out events do not bear them out "
            f"(variance of P {variances[0][1]:.2f} s^2 without them and {variances[1][1]:.2f} s^2 with them)",
        )
        after = before
        variances[1] = variances[0]
    for held, name in ((1, "held_out"), (0, "fitted")):
        start, end = variances[0][held], variances[1][held]
        job.outputs.score(
            stage,
            {
                f"{name}_variance_removed": 1 - end / start,
                f"{name}_variance_before_s2": start,
                f"{name}_variance_after_s2": end,
                f"{name}_events": after["events"][held],
            },
        )
    first = job.outputs.by_event
    first.setdefault("first_variance_s2", before["variance_s2"])
    kept = first["scored"] = first.get("scored", before["sound"]) & after["sound"]
    columns = {"before_s2": first["first_variance_s2"], "held_out": after["held_out"], "after_s2": after["variance_s2"]}
    job.outputs.frames["event_variance"] = named_runs(job, kept, columns)
    return borne_out
