"""Corrections by source region and station. `methods/regions/terms.py` has the formula."""

import functools
import threading
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ttdist.core.reduction import Reduction, added, joined
from ttdist.core.types import Array, Columns
from ttdist.methods.corrections.kind import NO_SECONDS, Correction, Found, Saved, Target, Timing, empty
from ttdist.methods.corrections.matching import matched
from ttdist.methods.corrections.rays import MIN_TERM_DEG, Files, Rays
from ttdist.methods.locator.names import H_BLANK, HINT
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.regions.terms import CELL, KINDS, CellIndex, by_station, smoothed_s, term_columns

_MIN_CORE_DEG = 105.0
_MAY_BE_S = np.isin(np.arange(len(HINT)), [H_BLANK, *(code for name, code in HINT.items() if name.upper()[0] == "S")])
_SAVED_COLUMNS = ("region", "phase", "count", "weight", "trust", "mean_s", "station_s", "place")
_SMOOTHING_SCORES = ("source-regions.smoothing_km", "source-regions.shrinkage")
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class RegionTerms(Correction):
    table = "region_terms"
    timing = Timing.BY_PATH
    order = 30

    cell_files: Array = empty(dtype="U1")
    # Each station's mean over the regions, by place * KINDS + kind.
    station_s: Array = empty()
    # The length in km and the shrinkage. Both are 0 for a user's terms, which hold as given.
    smoothing: Array = field(default_factory=lambda: np.zeros(2))
    # The share that is applied, by kind.
    trust: Array = field(default_factory=lambda: np.ones(KINDS))
    share_files: Array = empty(dtype="U1")

    @classmethod
    def from_table(cls, table: pd.DataFrame, target: Target) -> Found:
        # The position in such a table is that of the region.
        table = matched(table.drop(columns=["latitude", "longitude"], errors="ignore"), target.places)
        table = table.assign(count=0, weight=1.0, trust=1.0, mean_s=table["correction_s"])
        found = _shared_cells(table, target.files, len(target.places))
        return Found(cls(found["files"], found["station"][:, 0]), f"{len(table):,} source-region corrections")

    @classmethod
    def from_results(cls, saved: Saved, target: Target) -> Found | None:
        our_places = target.files.share({"place": saved.our_places()})
        block = functools.partial(_saved_cells, files=target.files, our_places=our_places, places=len(target.places))
        found = saved.reduce(cls.table, _SAVED_COLUMNS, Reduction(block, {"files": joined, "station": added}))
        if found is None:
            return None
        total_s, partitions = found["station"].T
        smoothing = np.array([saved.scores[name] for name in _SMOOTHING_SCORES])
        return Found(cls(found["files"], total_s / np.maximum(partitions, 1), smoothing), "source-region corrections")

    def to_table(self, target: Target) -> pd.DataFrame:
        cells = np.concatenate([target.files.load(name)["cells"] for name in self.cell_files.tolist()])
        return pd.DataFrame(self.columns(cells, target.places))

    def columns(self, cells: Array, places: pd.DataFrame) -> Columns:
        """Some of the cells, as rows of the table."""
        return term_columns(cells, places["station"].to_numpy(), self.station_s, self.smoothing[1], self.trust)

    def scores(self) -> dict[str, float]:
        """Results that hold a user's terms say by a length of 0 that these are not smoothed."""
        return dict(zip(_SMOOTHING_SCORES, self.smoothing.tolist(), strict=True))

    def index(self, files: Files) -> CellIndex:
        with _lock:
            return _index(files, tuple(self.cell_files.tolist()), self.station_s.tobytes())

    def seconds(self, rays: Rays) -> Array:
        if not (len(self.cell_files) and self.trust.any()):
            return NO_SECONDS
        far = rays.distance_deg >= MIN_TERM_DEG
        wanted = np.stack([far, far & _MAY_BE_S[rays.picks.hint], rays.distance_deg >= _MIN_CORE_DEG], axis=1)
        length_km, shrinkage = self.smoothing
        terms_s = smoothed_s(
            self.index(rays.files),
            rays.sources,
            rays.picks.offsets,
            rays.place,
            wanted,
            length_km,
            shrinkage,
            shares=rays.own_shares(self.share_files),
        )
        terms_s *= self.trust.astype(np.float32)
        return terms_s

    @property
    def may_shift_sources(self) -> bool:
        # Learned terms cannot see a shift that all of a region's events share. A user answers for their own.
        return bool(self.smoothing.any())


@functools.lru_cache(maxsize=1)
def _index(files: Files, names: tuple[str, ...], station_s: bytes) -> CellIndex:
    return by_station([files.load(name)["cells"] for name in names], np.frombuffer(station_s))


def _saved_cells(table: pd.DataFrame, *, files: Files, our_places: str, places: int) -> Columns:
    place = files.load(our_places)["place"][table["place"]]
    return _shared_cells(table.assign(place=place)[place >= 0], files, places)


def _shared_cells(table: pd.DataFrame, files: Files, places: int) -> Columns:
    """Put rows into a file of cells. Returns its name, and `station`: [key, (the station's mean, 1 if it has one)]."""
    cells = np.zeros(len(table), CELL)
    cells["key"] = table["place"].to_numpy() * KINDS + pd.Index(PATH_KINDS).get_indexer(table["phase"])
    cells["region"] = table["region"]
    cells["count"] = table["count"]
    # Format 1 counted each reading in full, and applied the whole term.
    cells["weight"] = table["weight"].fillna(table["count"])
    cells["mean_s"] = table["mean_s"] * table["trust"].fillna(1)
    station = np.zeros((places * KINDS, 2))
    station[cells["key"], 0] = table["station_s"]
    station[cells["key"], 1] = 1
    return {"files": np.array([files.share({"cells": cells})]), "station": station}
