"""Taking over what an earlier run learned, for the stations of another store."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ttdist.core.reduction import Reduction, added, joined
from ttdist.core.types import Array, Columns
from ttdist.execution.checkpoints import Workspace
from ttdist.methods.corrections.arrays import CorrectionArrays
from ttdist.methods.corrections.given import APPLIED, with_tables
from ttdist.methods.places import match_places, vectors_of
from ttdist.methods.regions.terms import RegionTerms, by_station, cells_of
from ttdist.methods.relative.applying import group_arrays
from ttdist.stages.job import Job
from ttdist.store.pieces import Piece
from ttdist.store.results import ResultsReader

STAGE = "corrections"
_CELL_COLUMNS = ("region", "phase", "count", "weight", "trust", "mean_s", "station_s", "place")


def _taken_over(
    earlier: ResultsReader, places: pd.DataFrame, read_cells: Callable[[Sequence[Piece], Array], Columns]
) -> tuple[CorrectionArrays, str]:
    tables = {name: earlier.frame(name) for name in APPLIED if name in earlier}
    corrections, applied = with_tables(CorrectionArrays(), tables, places)
    if "region_terms" in earlier and (pieces := earlier._pieces("region_terms")):
        stations, scores = earlier.frame("stations"), earlier.scores
        sums = read_cells(pieces, match_places(stations["station"].to_numpy(), vectors_of(stations), places))
        corrections = replace(
            corrections,
            region_files=sums["files"],
            region_station_s=sums["station"][:, 0] / np.maximum(sums["station"][:, 1], 1),
            region_smoothing=np.array([scores["source-regions.smoothing_km"], scores["source-regions.shrinkage"]]),
        )
        applied.append("source-region corrections")
    if "groups" in earlier and len(groups := earlier.frame("groups")):
        stations = earlier.frame("stations")
        place_of = match_places(stations["station"].to_numpy(), vectors_of(stations), places)
        corrections = replace(corrections, **group_arrays(groups, earlier.frame("group_terms"), place_of))
        applied.append(f"the station terms of {len(groups):,} groups")
    return corrections, f"from {earlier._where}: {', '.join(applied) or 'no time corrections'}"


def apply_earlier(job: Job, earlier: ResultsReader) -> None:
    def read_cells(pieces: Sequence[Piece], place_of: Array) -> Columns:
        shared = job.work.share({"place": place_of})
        calls = [(job.work, piece, shared, len(job.places.table)) for piece in pieces]
        return job.engine.reduce("read corrections", Reduction(_read_cells, {"files": joined, "station": added}), calls)

    job.corrections, note = _taken_over(earlier, job.places.table, read_cells)
    job.outputs.note(STAGE, note)


def _read_cells(work: Workspace, piece: Piece, place_of: str, places: int) -> Columns:
    found = cells_of(piece.read(_CELL_COLUMNS), work.shared(place_of)["place"], places)
    return {"files": np.array([work.share({"cells": found["cells"]})]), "station": found["station"]}


def earlier_in_memory(earlier: ResultsReader, places: pd.DataFrame) -> tuple[CorrectionArrays, RegionTerms | None, str]:
    """The same without workers or working files."""
    cells: list[Array] = []

    def read_cells(pieces: Sequence[Piece], place_of: Array) -> Columns:
        found = [cells_of(piece.read(_CELL_COLUMNS), place_of, len(places)) for piece in pieces]
        cells.extend(part["cells"] for part in found)
        return {"files": np.array(["in memory"]), "station": added([part["station"] for part in found])}

    corrections, note = _taken_over(earlier, places, read_cells)
    return corrections, by_station(cells, corrections.region_station_s) if cells else None, note
