"""The graphs of the relative relocation: readings regrouped through storage, solved in batches, and sent back."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ttdist.core.types import Array, Columns
from ttdist.execution.checkpoints import Workspace
from ttdist.methods.locator.rules import rules_for
from ttdist.methods.locator.settings import Locate
from ttdist.methods.relative import batches
from ttdist.methods.relative.picks import Setting
from ttdist.methods.relative.records import READING
from ttdist.stages.job import Job, Replacement
from ttdist.stages.passes import PassResult, SharedEarth, shared_earth
from ttdist.store import scratch

_BATCH_ROWS = (20_000, 500_000)


class GroupGraphs:
    """The graphs over batches of whole groups. The batches depend on the bulletin alone."""

    def __init__(self, job: Job, settings: Locate, first: PassResult, members: Array) -> None:
        self.job, self.first, self.members = job, first, members
        self.earth, self.held = shared_earth(job), settings.model_copy(update={"hold": "origin"})
        sizes = np.bincount(members["group"], first["rows"][members["event"]] + 100)
        batch = np.unique((np.cumsum(sizes) - sizes) // np.clip(sizes.sum() / 16, *_BATCH_ROWS), return_inverse=True)[1]
        self.batch = batch[members["group"]]
        self.edges = np.searchsorted(self.batch, np.arange(batch[-1] + 2))
        self.first_event = np.cumsum([0, *(entry.events - len(entry.dropped) for entry in job.manifest.by_event)])
        self.partition = np.searchsorted(self.first_event, members["event"], "right") - 1
        self.keys: list[str] = []

    def _rows(self) -> list[slice]:
        return [slice(*ends) for ends in itertools.pairwise(self.edges)]

    def solve(self, pairs: Array) -> Array:
        work, count, calls = self.job.work, len(self.edges) - 1, []
        for at, piece in enumerate(self.first.spilled(self.job, "readings")):
            rows = np.flatnonzero(self.partition == at)
            wanted = {"event": self.members["event"][rows] - self.first_event[at], "batch": self.batch[rows]}
            calls.append((work, piece, work.share(wanted | {"member": rows - self.edges[self.batch[rows]]}), count))
        spills = self.job.engine.map("regroup readings", _regroup, calls)
        solving = []
        for at, span in enumerate(self._rows()):
            batch = work.share({"members": self.members[span], "pairs": batches.pairs_among(pairs, span)})
            solving.append((self.earth, self.held, batch, _bucket(work, spills, at)))
        events = [int(self.members["home"][rows].sum()) for rows in self._rows()]
        found = self.job.engine.map("solve groups", _solve, solving, events)
        self.keys = [key for key, _ in found]
        return np.concatenate([solved for _, solved in found])

    def finish(self, origins: Array) -> tuple[Array, Array, list[tuple[str, Array]]]:
        work = self.job.work
        places = [work.share({"members": self.members[rows], "origins": origins[rows]}) for rows in self._rows()]
        calls = [
            (self.earth, self.held, key, name, self.first_event) for key, name in zip(self.keys, places, strict=True)
        ]
        found = self.job.engine.map("station terms", _finish, calls)
        measured, terms = (np.concatenate([values[name] for _, values in found]) for name in ("solutions", "terms"))
        return measured, terms, [(key, values["index"]) for key, values in found]

    def replacements(self, solutions: Array, fits: Sequence[tuple[str, Array]]) -> list[Replacement]:
        work, made = self.job.work, []
        for at, first in enumerate(self.first_event[:-1]):
            rows = (self.partition == at) & self.members["home"]
            file = work.share({"event": self.members["event"][rows] - first, "solutions": solutions[rows]})
            made.append(Replacement(file, _bucket(work, fits, at)))
        return made


def _bucket(work: Workspace, spills: Sequence[tuple[str, Array]], at: int) -> list[scratch.Slice]:
    slices = [scratch.Slice(work.spill_file(key, "groups"), index[:, [at, at + 1]]) for key, index in spills]
    return [piece for piece in slices if piece.rows]


def _spilled_once(work: Workspace, key: str, compute: Callable[[], Columns]) -> Columns:
    return work.once(key, compute, lambda done: scratch.spill_is_whole(work.spill_file(key, "groups"), done["index"]))


def _regroup(work: Workspace, piece: scratch.Slice, wanted: str, count: int) -> tuple[str, Array]:
    key = work.key("regroup", piece.identity, wanted, count)

    def compute() -> Columns:
        rows, readings = work.load(wanted), piece.read(READING)
        taken = batches.member_readings(readings, rows["event"])
        batch, taken["member"] = rows["batch"][taken["member"]], rows["member"][taken["member"]]
        return {"index": scratch.spill(work.spill_file(key, "groups"), taken, batch, count)}

    return key, _spilled_once(work, key, compute)["index"]


def _setting(earth: SharedEarth, held: Locate) -> Setting:
    predictions = earth.predictions()
    return Setting(predictions.predictor, predictions.stations, rules_for(held))


def _solve(earth: SharedEarth, held: Locate, batch: str, slices: Sequence[scratch.Slice]) -> tuple[str, Array]:
    work = earth.work
    key = work.key(
        "solve", earth.identity(), earth.places, held.model_dump(), batch, [piece.identity for piece in slices]
    )

    def compute() -> Columns:
        given = work.load(batch)
        return batches.solve_batch(
            _setting(earth, held), given["members"], scratch.read_slices(slices, READING), given["pairs"]
        )

    return key, work.once(key, compute)["solved"]


def _finish(earth: SharedEarth, held: Locate, solved: str, places: str, first_event: Array) -> tuple[str, Columns]:
    work = earth.work
    key = work.key("finish", solved, places, first_event)

    def compute() -> Columns:
        given, readings = work.load(places), scratch.load(work.checkpoint(solved))["readings"]
        found = batches.finish_batch(_setting(earth, held), given["members"], readings, given["origins"])
        partition = np.searchsorted(first_event, found.pop("events"), "right") - 1
        index = scratch.spill(work.spill_file(key, "groups"), found.pop("fits"), partition, len(first_event) - 1)
        return found | {"index": index}

    return key, _spilled_once(work, key, compute)
