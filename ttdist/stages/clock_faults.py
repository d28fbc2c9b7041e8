"""The search for clock faults, station by station."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ttdist._frames import microseconds
from ttdist._types import Columns
from ttdist.earth.lookup import model_times
from ttdist.methods import records
from ttdist.methods.clock_faults import RESIDUAL, find_faults
from ttdist.methods.identify import FIRST_P
from ttdist.methods.names import H_P
from ttdist.methods.station_terms import window_of
from ttdist.stages.earlier import fault_records
from ttdist.stages.job import Job
from ttdist.stages.located import Located
from ttdist.stages.passes import PassResult
from ttdist.store import scratch

_BUCKETS = 1024


def spill_clock_residuals(located: Located) -> Columns:
    """Each station's first reading named P, against P whatever it was identified as: a clock may be minutes off."""
    fits, picks, event = located.fits, located.picks, located.event
    wanted = (picks.hint == H_P) & (fits["distance_deg"] >= 30) & (fits["distance_deg"] < 90) & located.sound[event]
    rows = np.flatnonzero(wanted & ((fits["use"] < records.DUPLICATE) | (fits["use"] == records.UNIDENTIFIED)))
    value_s = fits["residual_s"][rows]
    other = fits["phase"][rows] != FIRST_P
    odd, source = rows[other], located.solutions[event[rows[other]]]
    model_s = model_times(located.predictor.tables, FIRST_P, fits["distance_deg"][odd], source["depth_km"])[0]
    value_s[other] = picks.time_s[odd] - source["time_s"] - model_s
    pairs = pd.DataFrame({"pair": event[rows].astype(np.int64) << 32 | picks.place[rows]})
    first = ~pairs.iloc[np.argsort(other, kind="stable")].duplicated().sort_index().to_numpy() & np.isfinite(value_s)
    rows = rows[first]
    residuals = np.zeros(len(rows), RESIDUAL)
    residuals["time_us"], residuals["place"] = microseconds(located.arrivals["time"])[rows], picks.place[rows]
    residuals["value_s"], residuals["window"] = value_s[first], window_of(*located.from_stations(rows)[1:])
    return located.spill("clock", residuals, residuals["place"] % _BUCKETS, _BUCKETS)


def _find(slices: Sequence[scratch.Slice], min_offset_s: float) -> pd.DataFrame:
    return find_faults(scratch.read_slices(slices, RESIDUAL), min_offset_s)


def learn_clock_faults(job: Job, result: PassResult, min_offset_s: float) -> int:
    """Table the faults, keep their readings out of later passes, and count them."""
    calls = [(slices, min_offset_s) for slices in result.regrouped(job, "clock")]
    table = pd.concat(job.engine.map("clock faults", _find, calls)).sort_values(["place", "start"], ignore_index=True)
    job.outputs.frames["clock_faults"] = table.assign(**job.station_columns(table["place"]))
    job.corrections = replace(job.corrections, faults=np.sort(np.append(job.corrections.faults, fault_records(table))))
    return len(table)
