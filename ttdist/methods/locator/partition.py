"""Relocating a partition's events under the current corrections."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.types import Array, Columns
from ttdist.methods.corrections.held_depths import HeldDepths
from ttdist.methods.corrections.kind import NO_SECONDS, Correction, InForce, Timing
from ttdist.methods.corrections.rays import Files, Rays, Start
from ttdist.methods.locator import inputs, records
from ttdist.methods.locator.codes import HAS_FAILED, Outcome, Use, is_sound
from ttdist.methods.locator.locate import locate
from ttdist.methods.locator.located import Located
from ttdist.methods.locator.onsets import MAX_TRAVEL_S, Picks
from ttdist.methods.locator.quality import widen_to_cover
from ttdist.methods.locator.rules import rules_for
from ttdist.methods.locator.settings import Locate
from ttdist.methods.predict import Predictor
from ttdist.methods.settings import Selection

# A fixed count, so that an event's solution does not depend on its neighbours in the partition.
_PHASE_ROUNDS = 2
# Gives the solutions and the fits for some picks.
_Solve = Callable[[Picks], tuple[Array, Array]]


@dataclass(frozen=True)
class Request:
    """With `warm`, events start from their latest solutions, not from the reported origins."""

    settings: Locate
    warm: bool = False
    selection: tuple[int, int, int] = (0, 0, 1)
    max_depth_km: float = np.inf
    holdout: float = 0.0
    honest_errors: bool = True  # under EHB's rules, at the cost of a second solution


def learning_request(selection: Selection, **settings: object) -> Request:
    """The papers' relocation: selected shallow events, P at 30-90 degrees, depth held, tapered weights."""
    papers = Locate(phases="teleseismic-p", weights="taper", correlated_errors=False, depth_search=False, hold="depth")
    coverage = (selection.min_readings, selection.min_quadrants, selection.min_per_quadrant)
    return Request(papers.model_copy(update=settings), True, coverage, selection.max_depth_km, selection.holdout)


class Readings(NamedTuple):
    """A partition's tables, and the place of each reading."""

    events: pd.DataFrame
    arrivals: pd.DataFrame
    sites: pd.DataFrame
    place: Array


@dataclass(frozen=True)
class Predictions:
    """All that predicted times rest on."""

    predictor: Predictor
    places: pd.DataFrame
    stations: Array
    corrections: InForce
    files: Files
    partition: int | None = None  # its position in the store, if it has one


def relocate_partition(
    known: Predictions, request: Request, readings: Readings, before: Array | None, solved: Columns | None = None
) -> Located:
    """`before` holds the events' latest solutions, if they have been relocated.

    `solved` has the `solutions` of some events (`event`) and the `fits` of their readings, which are taken as they are.
    """
    start = _start(known, request, readings, before)
    if solved:
        start.origins["wanted"][solved["event"]] = False
    rays = Rays(start, start.origins, known.places, known.files, known.partition)
    rules = rules_for(request.settings, request.selection)
    solve = functools.partial(locate, known.predictor, rules, start.stations, start.origins)

    picks, parts_s = _with_path_terms(known.corrections, rays, solve, before, warm=request.warm)
    solutions, fits = solve(picks)
    for correction in known.corrections.each(Timing.BY_PHASE):
        picks, solutions, fits = _solved_with(correction, replace(rays, uncorrected=solutions, fits=fits), picks, solve)

    events, arrivals, sites, _ = readings
    if len((depths := known.corrections[HeldDepths]).event_ids):
        given = solutions["outcome"] == Outcome.GIVEN
        solutions["depth_error_km"][given] = depths.of_events(events["event_id"])[1][given]
    if request.honest_errors and request.settings.identification == "ehb":
        usual = rules_for(Locate(hold=request.settings.hold, depth_prior=request.settings.depth_prior))
        widen_to_cover(solutions, locate(known.predictor, usual, start.stations, start.origins, picks)[0])
    if solved:
        solutions[solved["event"]] = solved["solutions"]
        fits[solved["fits"]["row"]] = solved["fits"]["fit"]
    _explain(solutions, fits, picks, rays.event, events["withdrawn"].to_numpy())
    return Located(
        events, arrivals, sites, start.stations, known.corrections, known.predictor, picks, solutions, fits, parts_s
    )


def _start(known: Predictions, request: Request, readings: Readings, before: Array | None) -> Start:
    """The records that the locator starts from, as the corrections leave them."""
    events = readings.events
    picks = inputs.pick_arrays(events, readings.arrivals, readings.place)
    origins = inputs.start_records(events, request.settings)
    inputs.start_at_first_station(origins, known.stations, picks)
    start = Start(events, readings.arrivals, known.stations, picks, origins)
    for correction in known.corrections.each():
        start = correction.prepare(start)
    origins = start.origins
    if request.warm and before is not None:
        origins = started_at(origins, before)
        origins["close"] = is_sound(before)
    origins["wanted"] = (origins["depth_km"] < request.max_depth_km) & ~events["withdrawn"].to_numpy()
    return start._replace(origins=origins)


def _with_path_terms(
    corrections: InForce, rays: Rays, solve: _Solve, before: Array | None, *, warm: bool
) -> tuple[Picks, dict[type[Correction], Array]]:
    """The picks with the corrections that go by path, and each one's part in them."""
    by_path = corrections.each(Timing.BY_PATH)
    picks = rays.picks
    if not by_path:
        return picks, {}
    # They vary slowly with the epicentre, so an earlier or a rough solution is close enough to take them at.
    nearby = before
    if before is None and not warm:
        rough_s = _total_s(correction.seconds(rays) for correction in by_path)
        nearby = solve(picks._replace(path_s=rough_s))[0]
    rays = replace(rays, origins=started_at(rays.origins, nearby))
    parts_s = {type(correction): correction.seconds(rays) for correction in by_path}
    shifting_s = [parts_s[type(correction)] for correction in by_path if correction.may_shift_sources and not warm]
    return picks._replace(path_s=_total_s(parts_s.values()), regional_s=_total_s(shifting_s)), parts_s


def _solved_with(correction: Correction, rays: Rays, picks: Picks, solve: _Solve) -> tuple[Picks, Array, Array]:
    """The picks, solutions and fits once a correction that goes by phase is added to the others."""
    others_s = picks.path_s
    solutions = rays.uncorrected
    fits = rays.fits
    for _ in range(_PHASE_ROUNDS):
        added_s = correction.seconds(replace(rays, origins=started_at(rays.origins, solutions), fits=fits))
        if len(added_s):
            picks = picks._replace(path_s=_total_s([others_s, added_s]))
            solutions, fits = solve(picks)
    return picks, solutions, fits


def _total_s(parts_s: Iterable[Array]) -> Array:
    """The sum of [reading, kind] arrays in single precision, as the kernels take it. Any may have no rows."""
    parts_s = [part_s for part_s in parts_s if len(part_s)]
    if not parts_s:
        return NO_SECONDS
    total_s = parts_s[0].astype(np.float32)
    for part_s in parts_s[1:]:
        total_s += part_s
    return total_s


def _explain(solutions: Array, fits: Array, picks: Picks, event: Array, withdrawn: Array) -> None:
    """Give the reasons that the kernel does not tell apart from others."""
    solutions["outcome"][withdrawn] = Outcome.WITHDRAWN
    far = np.flatnonzero(np.abs(picks.time_s) >= MAX_TRAVEL_S)
    fits["use"][far[fits["use"][far] == Use.NO_ONSET]] = Use.FAR_IN_TIME
    if len(far := far[HAS_FAILED[solutions["outcome"][event[far]]] & ~withdrawn[event[far]]]):
        delays_s = pd.Series(picks.time_s[far]).groupby(event[far]).median()
        solutions["picks_off_s"][delays_s.index] = delays_s


def started_at(starts: Array, solutions: Array | None) -> Array:
    moved = starts.copy()
    if solutions is not None:
        sound = is_sound(solutions)
        for name in records.ORIGIN:
            moved[name][sound] = solutions[name][sound]
        moved["usual_depth"][sound] = False
    return moved
