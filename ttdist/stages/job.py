"""The state of a run: what it reads, what it has learned, and what it will write."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.files import Location
from ttdist.core.types import Array
from ttdist.earth.model import Model
from ttdist.execution.checkpoints import Workspace
from ttdist.execution.engine import Engine
from ttdist.methods.corrections.kind import Correction, InForce, Target
from ttdist.methods.places import Places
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


class Unrefitted(NamedTuple):
    """Makes the terms that a step learned from the fitted events alone, and then refitted as in `refitted`."""

    refitted: InForce
    make: Callable[[], list[Correction]]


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
    corrections: InForce = field(default_factory=InForce)
    # The key, for each partition, of the latest relocation of all events.
    located: list[str] | None = None
    before_refit: Unrefitted | None = None
    replacements: list[Replacement] | None = None
    spreads_s: dict[str, float] = field(default_factory=dict)  # of P residuals, by relocation
    kept_keys: set[str] = field(default_factory=set)
    outputs: Outputs = field(default_factory=Outputs)

    @property
    def target(self) -> Target:
        return Target(self.places.table, self.work)

    def apply(self, *corrections: Correction) -> None:
        """Put each correction in force, in place of its kind."""
        self.corrections = self.corrections.updated(*corrections)

    def unrefitted(self) -> list[Correction]:
        """The last learner's terms without the held-out events, if nothing has changed the corrections since."""
        if self.before_refit and self.before_refit.refitted is self.corrections:
            return self.before_refit.make()
        return []

    def iterated(self, stage: str, change: float, spread: float, tolerance: float) -> bool:
        """Record an iteration, and say whether it has converged."""
        iteration = 1 + sum(row["stage"] == stage for row in self.outputs.convergence)
        row = {"stage": stage, "iteration": iteration, "change": float(change), "spread": float(spread)}
        self.outputs.convergence.append(row | {"converged": bool(change <= tolerance)})
        return change <= tolerance
