"""Relative relocation: single solutions, regrouped through storage, solved group by group, tied, and sent back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ttdist._reduction import Values
from ttdist._references import RELATIVE
from ttdist._types import Array, Columns
from ttdist.earth.topography import topography_km
from ttdist.errors import InputError, UsageError
from ttdist.execution.checkpoints import Workspace
from ttdist.formats.read.differential_times import read_differential_times
from ttdist.formats.read.references import COLUMNS, read_references
from ttdist.methods.locator import inputs
from ttdist.methods.locator.partition import Request
from ttdist.methods.locator.rules import rules_for
from ttdist.methods.locator.settings import Locate
from ttdist.methods.relative import batches, catalogue, differential, grouping, rays
from ttdist.methods.relative.picks import Setting
from ttdist.methods.relative.records import PAIR, READING, SOLVED
from ttdist.methods.relative.settings import Relative
from ttdist.methods.relative.ties import Placed, place_groups
from ttdist.stages import relocate
from ttdist.stages.job import Job, Replacement
from ttdist.stages.passes import PassResult, SharedEarth, run_pass, shared_earth
from ttdist.stages.steps import Context, step
from ttdist.store import scratch

STAGE = "relative"
_BATCH_ROWS = (20_000, 500_000)
_SHOWN = 10


@dataclass(frozen=True)
class _Inputs:
    settings: Relative
    locate: Locate
    references: pd.DataFrame
    lines: pd.DataFrame | None


@step(STAGE, RELATIVE)
def _prepare(context: Context) -> Callable[[Job], object]:
    settings, locate = context.plan.section(Relative), context.plan.section(Locate)
    if locate.hold not in ("none", "depth") or locate.weights != "robust" or locate.identification == "ehb":
        raise UsageError("the step relative needs locate.hold none or depth, and not the rules of ehb")
    references = pd.DataFrame(columns=list(COLUMNS)).astype(dict.fromkeys(COLUMNS[2:-1], float) | {"time": "M8[us]"})
    if settings.reference:
        references = read_references(settings.reference)
        if (references["event_id"] == "").any() or references["latitude"].isna().any():
            raise InputError(
                f"{settings.reference}: each reference needs the event_id that it has in the store, and a place"
            )
    lines = read_differential_times(settings.differential_times) if settings.differential_times else None
    context.stations.update({} if lines is None else dict.fromkeys(lines["station"]))
    return partial(relocate_groups, given=_Inputs(settings, locate, references, lines))


def relocate_groups(job: Job, given: _Inputs) -> None:
    first = run_pass(job, "single solutions", Request(given.locate), [batches.SINGLES])
    singles, depths_km = first.values, np.append(job.corrections.depths_km[:, 0], np.nan)
    user_km = depths_km[pd.Index(job.corrections.depth_ids, dtype=object).get_indexer(singles["ids"])]
    events, pairs, fates = catalogue.candidates(singles, given.locate, user_km), np.zeros(0, PAIR), None
    if given.lines is not None:
        pairs, fates = differential.matched_pairs(given.lines, singles, events, job.places)
    points_km, linked = (
        grouping.points_km(inputs.xyz(events), events["depth_km"]),
        np.stack([pairs["one"], pairs["other"]]),
    )
    found = grouping.find_groups(points_km, singles["marks"], linked, len(job.places.table), given.settings)
    members = events[found["event"]]
    for name in ("group", "home", "blend"):
        members[name] = found[name]
    pairs, placed_in_any = differential.pairs_in_groups(pairs, members)
    if fates is not None:
        fates.loc[np.flatnonzero(fates["reason"] == "")[~placed_in_any], "reason"] = "the events share no group"
        _report_unused(job, differential.unused_table(fates), len(fates))
    known, references = catalogue.known_places(given.references, singles, members, given.settings.reference_error_km)
    tables: Values = {"groups": {}, "group_terms": {}}
    if len(members):
        graph = _Groups(job, given.locate, first, members)
        solved = graph.solve(pairs)
        placed = place_groups(members, solved, found["zone"], known)
        grid = job.work.shared(job.topography)["height_km"] if job.topography else topography_km()
        floor_km = np.maximum(placed.origins[:, 3], rays.ground_depths_km(grid, placed.origins))
        placed.origins[:, 3] = np.where(members["held"], placed.origins[:, 3], floor_km)
        measured, terms, fits = graph.finish(placed.origins)
        solutions = catalogue.final_solutions(members, solved, placed, measured, singles["singles"], given.locate)
        job.replacements = graph.replacements(solutions, fits)
        tables["groups"] = catalogue.group_table(members, solved, placed, solutions, found["zone"], known)
        tables["group_terms"] = catalogue.term_table(terms, job.places.table["station"].to_numpy())
    else:
        empty = np.zeros(0)
        solved, placed = np.zeros(0, SOLVED), Placed(np.zeros((0, 5)), empty, empty, empty > 0, empty, empty, empty > 0)
    relocate.relocate(job, given.locate, final=True)
    job.replacements = None
    catalogued = catalogue.with_groups(job.outputs.frames["events"], members, solved, placed, singles["singles"])
    tables["events"] = catalogued
    if len(references):
        tables["references"] = catalogue.reference_table(references, known, members, placed)
    job.outputs.record(STAGE, tables, *_summary(catalogued, pd.DataFrame(tables["groups"]), tables.get("references")))


def _listed(names: pd.Series) -> str:
    return ", ".join(names[:_SHOWN]) + ", ..." * (len(names) > _SHOWN)


def _report_unused(job: Job, unused: pd.DataFrame, lines: int) -> None:
    job.outputs.frames["unused_differential_times"] = unused
    job.outputs.score(STAGE, {"differential_times": lines, "unused_differential_times": unused["count"].sum()})
    for reason, rows in unused.groupby("reason"):
        names = f": {_listed(rows['name'])}" * bool(rows["name"].iloc[0])
        job.outputs.note(STAGE, f"{rows['count'].sum():,} differential times not used, {reason}{names}")


def _summary(
    events: pd.DataFrame, groups: pd.DataFrame, references: pd.DataFrame | None
) -> tuple[dict[str, float], list[str]]:
    grouped, notes = events["group"].notna(), []
    scores = {"groups": len(groups), "grouped_events": grouped.sum(), "calibrated_events": events["calibrated"].sum()}
    if alone := (~grouped & (events["status"] != "skipped")).sum():
        notes.append(f"{alone:,} events are in no group, and keep their single solutions")
    if len(groups):
        scores["median_relative_major_km"] = events["relative_major_km"].median()
        if unsettled := (~groups["converged"]).sum():
            notes.append(f"{unsettled:,} of {len(groups):,} groups had not settled at the last step")
        if floating := groups["error_km"].isna().sum():
            notes.append(
                f"{floating:,} groups have no picks or references, so their mean place is the reported one, with no error"
            )
    if references is not None:
        scores["left_out_median_km"] = references["left_out_km"].median()
        for status, rows in references[references["status"] != "used"].groupby("status"):
            fate = (
                "disagree with the others, and widen their group's error"
                if status == "disagrees"
                else f"not used, {status}"
            )
            notes.append(f"{len(rows):,} references {fate}: {_listed(rows['event_id'])}")
    return scores, notes


class _Groups:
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
        return [slice(*ends) for ends in zip(self.edges[:-1], self.edges[1:], strict=True)]

    def solve(self, pairs: Array) -> Array:
        work, count, calls = self.job.work, len(self.edges) - 1, []
        for at, piece in enumerate(self.first.spilled(self.job, "readings")):
            rows = np.flatnonzero(self.partition == at)
            wanted = {"event": self.members["event"][rows] - self.first_event[at], "batch": self.batch[rows]}
            calls.append((work, piece, work.share(wanted | {"member": rows - self.edges[self.batch[rows]]}), count))
        spills = self.job.engine.map("regroup readings", _regroup, calls)
        solving = []
        for at, rows in enumerate(self._rows()):
            paired = pairs[(pairs["one"] >= rows.start) & (pairs["one"] < rows.stop)]
            paired["one"] -= rows.start
            paired["other"] -= rows.start
            batch = work.share({"members": self.members[rows], "pairs": paired})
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
        rows, readings = scratch.load(work.file(wanted)), piece.read(READING)
        taken = batches.member_readings(readings, rows["event"], np.arange(len(rows["event"])))
        batch, taken["member"] = rows["batch"][taken["member"]], rows["member"][taken["member"]]
        return {"index": scratch.spill(work.spill_file(key, "groups"), taken, batch, count)}

    return key, _spilled_once(work, key, compute)["index"]


def _setting(earth: SharedEarth, held: Locate) -> Setting:
    predictions = earth.predictions({})
    return Setting(predictions.predictor, predictions.stations, rules_for(held))


def _solve(earth: SharedEarth, held: Locate, batch: str, slices: Sequence[scratch.Slice]) -> tuple[str, Array]:
    work = earth.work
    key = work.key(
        "solve", earth.identity(), earth.places, held.model_dump(), batch, [piece.identity for piece in slices]
    )

    def compute() -> Columns:
        given = scratch.load(work.file(batch))
        return batches.solve_batch(
            _setting(earth, held), given["members"], scratch.read_slices(slices, READING), given["pairs"]
        )

    return key, work.once(key, compute)["solved"]


def _finish(earth: SharedEarth, held: Locate, solved: str, places: str, first_event: Array) -> tuple[str, Columns]:
    work = earth.work
    key = work.key("finish", solved, places, first_event)

    def compute() -> Columns:
        given, readings = scratch.load(work.file(places)), scratch.load(work.checkpoint(solved))["readings"]
        found = batches.finish_batch(_setting(earth, held), given["members"], readings, given["origins"])
        partition = np.searchsorted(first_event, found.pop("events"), "right") - 1
        index = scratch.spill(work.spill_file(key, "groups"), found.pop("fits"), partition, len(first_event) - 1)
        return found | {"index": index}

    return key, _spilled_once(work, key, compute)
