"""Taking over what an earlier run learned, for the stations of another store."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ttdist._files import Location
from ttdist._reduction import Reduction, added, joined
from ttdist._types import Array, Columns
from ttdist.execution.checkpoints import Workspace
from ttdist.methods.corrections import fault_records
from ttdist.methods.locator.patches import terms_by_place
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.predict import CURVE_PHASES
from ttdist.methods.regions.terms import CELL, KINDS
from ttdist.methods.time_terms.station_terms import coefficients_of
from ttdist.schema import RESULTS
from ttdist.stages.job import Job
from ttdist.store.places import match_places, vectors_of
from ttdist.store.results import Results
from ttdist.store.tables import read_table

STAGE = "corrections"


def matched(job: Job, table: pd.DataFrame) -> pd.DataFrame:
    """The rows whose station the job has, with the same code at the same place, and that `place`."""
    place = match_places(table["station"].to_numpy(), vectors_of(table), job.places.table)
    return table.assign(place=place)[place >= 0]


def apply_earlier(job: Job, earlier: Results) -> None:
    places = len(job.places.table)
    learned: dict[str, Array] = {}
    applied = []
    if "curve_terms" in earlier:
        table = earlier.frame("curve_terms")
        curves = learned["curves_s"] = np.zeros_like(job.corrections.curves_s)
        curves[table["phase"].map(CURVE_PHASES.index).to_numpy(int), table["distance_deg"].to_numpy(int)] = table[
            "correction_s"
        ]
        applied.append("curves")
    if "station_terms" in earlier:
        table = matched(job, earlier.frame("station_terms").dropna(subset="a0_s"))
        learned["station_s"] = np.zeros((places, 5))
        learned["station_s"][table["place"]] = coefficients_of(table)
        applied.append(f"terms of {len(table):,} stations")
    if "station_weights" in earlier:
        table = matched(job, earlier.frame("station_weights"))
        learned["spread"] = np.ones(places)
        learned["spread"][table["place"]] = table["spread"]
        applied.append(f"weights of {len(table):,} stations")
    if "clock_faults" in earlier:
        learned["faults"] = fault_records(matched(job, earlier.frame("clock_faults")))
    if "patch_terms" in earlier:
        learned["patch_s"] = terms_by_place(earlier.frame("patch_terms"), job.places.table)
        applied.append("patch corrections")
    if earlier._record["tables"].get("region_terms"):
        learned |= _region_terms(job, earlier)
        applied.append("source-region corrections")
    job.corrections = replace(job.corrections, **learned)
    job.outputs.note(STAGE, f"from {earlier._where}: {', '.join(applied) or 'no time corrections'}")


def _region_terms(job: Job, earlier: Results) -> Columns:
    stations = earlier.frame("stations")
    ours = job.work.share(
        {"place": match_places(stations["station"].to_numpy(), vectors_of(stations), job.places.table)}
    )
    keys = len(job.places.table) * KINDS
    calls = [
        (job.work, earlier._where / path, checksum, ours, keys)
        for path, checksum in earlier._record["tables"]["region_terms"]
    ]
    sums = job.engine.reduce("read corrections", Reduction(_read_cells, {"files": joined, "station": added}), calls)
    scores = earlier.scores
    return {
        "region_files": sums["files"],
        "region_station_s": sums["station"][:, 0] / np.maximum(sums["station"][:, 1], 1),
        "region_smoothing": np.array([scores["source-regions.smoothing_km"], scores["source-regions.shrinkage"]]),
    }


def _read_cells(work: Workspace, where: Location, checksum: str, ours: str, keys: int) -> Columns:
    table = read_table(where, RESULTS["region_terms"], checksum)
    place = work.shared(ours)["place"][table["place"]]
    table, place = table[place >= 0], place[place >= 0]
    cells = np.zeros(len(table), CELL)
    cells["key"] = place * KINDS + pd.Index(PATH_KINDS).get_indexer(table["phase"])
    for name in ("region", "count", "mean_s"):
        cells[name] = table[name]
    station = np.zeros((keys, 2))
    station[cells["key"], 0], station[cells["key"], 1] = table["station_s"], 1
    return {"files": np.array([work.share({"cells": cells})]), "station": station}
