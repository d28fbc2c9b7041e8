"""The relative relocation: single solutions, their groups, the groups' places, and the final catalogue."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ttdist.core.citations import RELATIVE
from ttdist.core.errors import InputError, UsageError
from ttdist.core.notes import Note
from ttdist.core.reduction import Values
from ttdist.formats.tables.differential_times import read_differential_times
from ttdist.formats.tables.references import COLUMNS, read_references
from ttdist.methods.corrections.held_depths import HeldDepths
from ttdist.methods.locator import inputs
from ttdist.methods.locator.partition import Request
from ttdist.methods.locator.settings import Locate
from ttdist.methods.relative import batches, catalogue, differential, grouping, rays
from ttdist.methods.relative.records import PAIR, SOLVED
from ttdist.methods.relative.settings import Relative
from ttdist.methods.relative.summary import summarise, unused_notes
from ttdist.methods.relative.ties import Placed, place_groups
from ttdist.stages import relocate
from ttdist.stages.group_graphs import GroupGraphs
from ttdist.stages.job import Job
from ttdist.stages.passes import run_pass
from ttdist.stages.steps import Context, step
from ttdist.store.runs import Runs
from ttdist.tables.schema import RESULTS

STAGE = "relative"


@dataclass(frozen=True)
class _Inputs:
    settings: Relative
    locate: Locate
    references: pd.DataFrame
    lines: pd.DataFrame | None
    notes: list[Note]


@step(STAGE, RELATIVE)
def _prepare(context: Context) -> Callable[[Job], object]:
    settings, locate = context.plan.section(Relative), context.plan.section(Locate)
    if locate.hold not in ("none", "depth") or locate.weights != "robust" or locate.identification == "ehb":
        raise UsageError("the step relative needs locate.hold none or depth, and not the rules of ehb")
    references = pd.DataFrame(columns=list(COLUMNS)).astype(dict.fromkeys(COLUMNS[2:-1], float) | {"time": "M8[us]"})
    notes: list[Note] = []
    if settings.reference:
        references, notes = read_references(settings.reference)
        if (references["event_id"] == "").any() or references["latitude"].isna().any():
            raise InputError(
                f"{settings.reference}: each reference needs the event_id that it has in the store, and a place"
            )
    path = settings.differential_times
    lines, lines_notes = read_differential_times(path) if path else (None, [])
    context.stations.update({} if lines is None else dict.fromkeys(lines["station"]))
    return partial(relocate_groups, given=_Inputs(settings, locate, references, lines, notes + lines_notes))


def relocate_groups(job: Job, given: _Inputs) -> None:
    job.outputs.add_notes("input", given.notes)
    first = run_pass(job, "single solutions", Request(given.locate), [batches.SINGLES])
    singles = first.values
    user_km = job.corrections[HeldDepths].of_events(singles["ids"])[0]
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
        _report_unused(job, differential.unused_table(fates, placed_in_any), len(fates))
    known, references = catalogue.known_places(given.references, singles, members, given.settings.reference_error_km)
    tables: Values = {"groups": {}, "group_terms": {}}
    if len(members):
        graph = GroupGraphs(job, given.locate, first, members)
        solved = graph.solve(pairs)
        placed = place_groups(members, solved, found["zone"], known)
        floor_km = np.maximum(placed.origins[:, 3], rays.ground_depths_km(graph.earth.grid_km(), placed.origins))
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
    alone = job.outputs.frames["events"].whole(RESULTS["events"])
    catalogued = catalogue.with_groups(alone, members, solved, placed, singles["singles"])
    tables["events"] = Runs.of(catalogued)
    if len(references):
        tables["references"] = catalogue.reference_table(references, known, members, placed)
    job.outputs.record(STAGE, tables, *summarise(catalogued, pd.DataFrame(tables["groups"]), tables.get("references")))


def _report_unused(job: Job, unused: pd.DataFrame, lines: int) -> None:
    job.outputs.frames["unused_differential_times"] = unused
    job.outputs.score(STAGE, {"differential_times": lines, "unused_differential_times": unused["count"].sum()})
    job.outputs.add_notes(STAGE, unused_notes(unused))
