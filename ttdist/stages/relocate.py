"""The relocation of every event."""

from collections.abc import Callable
from functools import partial

from ttdist.core.citations import EHB
from ttdist.methods.corrections.reach import idle_notes
from ttdist.methods.locator.partition import Request
from ttdist.methods.locator.settings import Locate
from ttdist.methods.locator.summaries import DESCRIPTION, describe
from ttdist.stages import corrections
from ttdist.stages.event_tables import catalogue_runs, use_computed_mb
from ttdist.stages.job import Job
from ttdist.stages.passes import run_pass
from ttdist.stages.steps import Context, step

STAGE = "relocate"


@step(STAGE, EHB)
def _prepare(context: Context) -> Callable[[Job], object]:
    return partial(relocate, settings=context.plan.section(Locate), final=STAGE not in context.later)


def relocate(job: Job, settings: Locate, *, final: bool) -> None:
    """Relocate from the reported origins under the job's corrections. The final relocation is the one published."""
    if not final:
        job.located = run_pass(job, "first relocation", Request(settings, honest_errors=False)).keys
        return
    result = run_pass(job, STAGE, Request(settings), [DESCRIPTION], writes_arrivals=True)
    job.located, job.kept_keys = result.keys, set(result.keys)
    job.outputs.parts["arrivals"] = result["part"]
    job.outputs.frames["events"], job.outputs.by_event["briefs"] = catalogue_runs(job, result.keys), result["briefs"]
    job.outputs.record(STAGE, *describe(result.values, job.places.table))
    job.outputs.add_notes(corrections.STAGE, idle_notes(result["corrected"], job.outputs.brought))
    use_computed_mb(job.outputs)
