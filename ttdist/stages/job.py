"""The state of a run: what it reads, what it has learned, and what it will write."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ttdist._files import Location
from ttdist._types import Array, Columns
from ttdist.earth.model import Model
from ttdist.errors import InputError
from ttdist.methods.corrections import Corrections
from ttdist.methods.settings import Earth
from ttdist.stages.engine import Engine
from ttdist.store import ownership, scratch
from ttdist.store.manifest import EventPartition, Manifest
from ttdist.store.ownership import WORK
from ttdist.store.partitions import read_events
from ttdist.store.places import Places
from ttdist.store.results import Part

# The last endings are those that early releases gave to spills.
_WORKING_FILE = r"[0-9a-f]{24}(\.(solutions|\w+\.spill|thresholds|amplitudes|clock|joint|patches|regions))?"


@dataclass(frozen=True)
class Workspace:
    """A run's working files. Each is named after all that went into it, so a stale one is never found."""

    out: Location
    code: str  # digest of the source, so that another version reuses nothing

    def file(self, name: str) -> Location:
        return self.out / WORK / "files" / name

    def spill_file(self, key: str, name: str) -> Location:
        return self.file(f"{key}.{name}.spill")

    def checkpoint(self, key: str) -> Location:
        return self.out / WORK / "done" / key

    def key(self, *parts: Any) -> str:
        return scratch.fingerprint(self.code, *parts)

    def share(self, arrays: Columns) -> str:
        """Save arrays for tasks to load, and return the name."""
        name = scratch.fingerprint(arrays)
        scratch.save(self.file(name), arrays)
        return name

    def shared(self, name: str) -> Columns:
        return _load_shared(self.file(name))

    def once(self, key: str, compute: Callable[[], Columns], whole: Callable[[Columns], bool] | None = None) -> Columns:
        """The checkpoint of that key, computed and saved if there is none or the files it names are not `whole`."""
        arrays = scratch.try_load(self.checkpoint(key))
        if arrays is None or (whole and not whole(arrays)):
            arrays = compute()
            scratch.save(self.checkpoint(key), arrays)
        return arrays

    def clear(self, kept_keys: set[str]) -> None:
        """Remove the working files, but for some checkpoints and their files. Checkpoints go first."""
        others = f"(?!{'|'.join(kept_keys)})" if kept_keys else ""
        for folder in ("done", "files"):
            ownership.remove_matching(self.out, f"{WORK}/{folder}", others + _WORKING_FILE)


def call_identity(call: "functools.partial[Any]") -> list[Any]:
    """All that tells one bound function from another, for a checkpoint's key."""
    return [call.func.__module__, call.func.__qualname__, call.args, call.keywords]


@functools.lru_cache(maxsize=6)
def _load_shared(where: Location) -> Columns:
    return scratch.load(where)


def _site_codes(store: Location, entry: EventPartition) -> Array:
    return read_events(store, entry, "sites", ["station"])["station"].to_numpy(str)


def places_heard(engine: Engine, store: Location, manifest: Manifest, stations: pd.DataFrame) -> Places:
    """The places of the codes that readings name, in order of first use: they keep their numbers as a store grows."""
    codes = np.concatenate(engine.map("find stations", _site_codes, [(store, entry) for entry in manifest.by_event]))
    rank = pd.Index(pd.unique(codes.astype(object))).get_indexer(stations["station"])
    heard = np.flatnonzero(rank >= 0)
    if not len(heard):
        raise InputError(
            f"{store} has no position for any station of its readings; add them with `ttdist ingest --stations`"
        )
    return Places.of(stations.iloc[heard[np.argsort(rank[heard], kind="stable")]].reset_index(drop=True))


def to_arrays(frame: pd.DataFrame) -> Columns:
    return {
        str(name): np.asarray(values, None if values.dtype.kind in "biufM" else str) for name, values in frame.items()
    }


@dataclass
class Outputs:
    """The tables and remarks gathered for the results."""

    frames: dict[str, Any] = field(default_factory=dict)
    parts: dict[str, list[Part]] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)
    notes: list[tuple[str, str]] = field(default_factory=list)
    convergence: list[dict[str, Any]] = field(default_factory=list)

    def note(self, stage: str, text: str) -> None:
        if (stage, text) not in self.notes:
            self.notes.append((stage, text))

    def score(self, stage: str, values: Mapping[str, float]) -> None:
        self.scores |= {f"{stage}.{name}": float(value) for name, value in values.items() if np.isfinite(value)}

    def tables(self) -> dict[str, Any]:
        return {
            **self.frames,
            "scores": {"name": list(self.scores), "value": list(self.scores.values())},
            "notes": pd.DataFrame(self.notes, columns=["stage", "note"]),
            **({"convergence": pd.DataFrame(self.convergence)} if self.convergence else {}),
        }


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
    corrections: Corrections = field(default_factory=Corrections)
    # The key, for each partition, of the latest relocation of all events.
    located: list[str] | None = None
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
        return {name: self.places.table[name].to_numpy()[place] for name in ("station", "latitude", "longitude")}
