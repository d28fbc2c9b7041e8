"""The state of a run: what it reads, what it has learned, and what it will write."""

import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.files import Location
from ttdist.core.types import Array
from ttdist.earth.model import Model
from ttdist.execution.checkpoints import Workspace
from ttdist.execution.engine import Engine
from ttdist.methods.corrections.arrays import CorrectionArrays
from ttdist.methods.corrections.paths import PathFunction
from ttdist.methods.places import Places, station_columns
from ttdist.methods.settings import Earth
from ttdist.stages.outputs import Outputs
from ttdist.store.manifest import EventPartition, Manifest
from ttdist.store.partitions import heard_sites
from ttdist.store.scratch import Slice


def _site_codes(store: Location, entry: EventPartition) -> Array:
    return heard_sites(store, entry).dropna().to_numpy(str)


def places_heard(
    engine: Engine, store: Location, manifest: Manifest, stations: pd.DataFrame, more: Iterable[str]
) -> Places:
    """The places of the codes that readings name, in order of first use: they keep their numbers as a store grows."""
    codes = np.concatenate(engine.map("find stations", _site_codes, [(store, entry) for entry in manifest.by_event]))
    return Places.heard(np.append(codes.astype(object), list(more)), stations, str(store))


@dataclass(frozen=True)
class UsersPaths:
    """Nothing shows that a function will answer as it did before, so its `token` matches no earlier checkpoint."""

    function: PathFunction
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


class Replacement(NamedTuple):
    """For a partition: the file of the solutions that were found in groups, and their readings' fits."""

    solutions: str
    fits: list[Slice]


@dataclass
class Job:
    engine: Engine
    store: Location
    manifest: Manifest
    work: Workspace
    places: Places
    earth: Earth
    model: Model
    topography: str  # the shared file of a user's grid, or ""
    corrections: CorrectionArrays = field(default_factory=CorrectionArrays)
    paths: UsersPaths | None = None
    # The key, for each partition, of the latest relocation of all events.
    located: list[str] | None = None
    # For "stations" and "regions", each partition's file of what its events put into those terms.
    shares: dict[str, list[str]] = field(default_factory=dict)
    # Time terms of all events and their shares, which wait while the next step is scored on the same held-out events.
    refitted: tuple[CorrectionArrays, list[str]] | None = None
    replacements: list[Replacement] | None = None
    spreads_s: dict[str, float] = field(default_factory=dict)  # of P residuals, by relocation
    kept_keys: set[str] = field(default_factory=set)
    outputs: Outputs = field(default_factory=Outputs)

    def iterated(self, stage: str, change: float, spread: float, tolerance: float) -> bool:
        """Record an iteration, and say whether it has converged."""
        iteration = 1 + sum(row["stage"] == stage for row in self.outputs.convergence)
        row = {"stage": stage, "iteration": iteration, "change": float(change), "spread": float(spread)}
        self.outputs.convergence.append(row | {"converged": bool(change <= tolerance)})
        return change <= tolerance

    def station_columns(self, place: Any) -> dict[str, Any]:
        return station_columns(self.places.table, place)
