"""The graphs behind the amplitude fits."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ttdist.core.reduction import Reduction, joined
from ttdist.core.types import Array, Columns
from ttdist.execution.checkpoints import Workspace
from ttdist.methods.amplitudes import selection
from ttdist.methods.amplitudes.fit import READING
from ttdist.stages.amplitude_data import STAGE, AmplitudeData, load_readings
from ttdist.stages.chunks import solve_over
from ttdist.stages.job import Job
from ttdist.store import scratch


@dataclass(frozen=True)
class AmplitudeGraphs:
    """The recipe's `Readings`, in working files."""

    job: Job
    data: AmplitudeData

    def solve(self, label: str, chosen: Array, solver: "partial[Columns]") -> Columns:
        work = self.job.work
        calls = [(work, part.file, self.data.spans, part.first, chosen[part.rows]) for part in self.data.parts]
        spills = self.job.engine.map("select amplitudes", _spill, calls)
        slices = [scratch.Slice(work.file(str(spill["name"])), spill["index"]) for spill in spills]
        stage = f"{STAGE}, {label}"
        found = solve_over(self.job, stage, slices, READING, solver)
        for change, sigma in found["history"]:
            self.job.iterated(stage, change, sigma, float(found["tolerance"]))
        return found

    def links(self, chosen: Array) -> Columns:
        places = len(self.job.places.table)
        calls = [(self.job.work, part.file, chosen[part.rows], places) for part in self.data.parts]
        return self.job.engine.reduce("connect stations", Reduction(_links, joined), calls)


def _spill(work: Workspace, file: str, spans: str, first: int, chosen: Array) -> Columns:
    readings = load_readings(work, file, spans, first, chosen)
    name = f"{work.key(file, spans, first, chosen)}.amplitudes.spill"
    return {
        "name": np.array(name),
        "index": scratch.spill(work.file(name), readings, np.zeros(len(readings), np.int16), 1),
    }


def _links(work: Workspace, file: str, chosen: Array, places: int) -> Columns:
    return selection.links(work.load(file)["readings"], chosen, places)
