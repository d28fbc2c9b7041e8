"""The search for clock faults, station by station."""

from collections.abc import Sequence

import pandas as pd

from ttdist.methods.corrections.clock_faults import ClockFaults
from ttdist.methods.places import station_columns
from ttdist.methods.time_terms.clock_faults import RESIDUAL, find_faults
from ttdist.stages.job import Job
from ttdist.stages.passes import PassResult
from ttdist.store import scratch


def _find(slices: Sequence[scratch.Slice], min_offset_s: float) -> pd.DataFrame:
    return find_faults(scratch.read_slices(slices, RESIDUAL), min_offset_s)


def learn_clock_faults(job: Job, result: PassResult, min_offset_s: float) -> int:
    """Table the faults, keep their readings out of later passes, and count them."""
    calls = [(slices, min_offset_s) for slices in result.regrouped(job, "clock")]
    table = pd.concat(job.engine.map("clock faults", _find, calls)).sort_values(["place", "start"], ignore_index=True)
    job.outputs.frames["clock_faults"] = table.assign(**station_columns(job.places.table, table["place"]))
    job.apply(job.corrections[ClockFaults].with_spans(table))
    return len(table)
