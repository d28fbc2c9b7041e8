"""Relocating a partition's events under the current corrections."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.types import Array, Columns
from ttdist.methods.corrections.arrays import (
    MIN_CORE_DEG,
    MIN_TERM_DEG,
    CorrectionArrays,
    add_shares,
    during_faults,
    from_stations,
    station_path_s,
)
from ttdist.methods.corrections.given import given_regions_s
from ttdist.methods.corrections.paths import PathFunction, paths_s
from ttdist.methods.locator import inputs, records
from ttdist.methods.locator.codes import HAS_FAILED, Outcome, Use, is_sound
from ttdist.methods.locator.locate import locate
from ttdist.methods.locator.located import Located
from ttdist.methods.locator.names import H_BLANK, HINT
from ttdist.methods.locator.onsets import MAX_TRAVEL_S, Picks
from ttdist.methods.locator.quality import widen_to_cover
from ttdist.methods.locator.rules import rules_for
from ttdist.methods.locator.settings import Locate
from ttdist.methods.numerics.trust import share_spans
from ttdist.methods.predict import Predictor
from ttdist.methods.regions.terms import RegionTerms, smoothed_s
from ttdist.methods.relative.applying import group_paths_s, nearest_groups
from ttdist.methods.settings import Selection
from ttdist.tables.frames import microseconds

_PATH_ROUNDS = 2
_MAY_BE_S = np.isin(np.arange(len(HINT)), [H_BLANK, *(code for name, code in HINT.items() if name.upper()[0] == "S")])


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
    """All that predicted times rest on. `region_terms` are the cells that the corrections name, if any."""

    predictor: Predictor
    places: pd.DataFrame
    stations: Array
    corrections: CorrectionArrays
    region_terms: RegionTerms | None = None
    paths: PathFunction | None = None
    # What the partition's events put into the "stations" and "regions" terms, which must not correct those events.
    shares: Mapping[str, Array] = field(default_factory=dict)


def relocate_partition(
    known: Predictions, request: Request, readings: Readings, before: Array | None, solved: Columns | None = None
) -> Located:
    """`before` holds the events' latest solutions, if they have been relocated.

    `solved` has the `solutions` of some events (`event`) and the `fits` of their readings, which are taken as they are.
    """
    events, arrivals, sites, place = readings
    predictor, stations, corrections = known.predictor, known.stations, known.corrections
    picks, event = inputs.pick_arrays(events, arrivals, place), arrivals["event"].to_numpy()
    if len(corrections.spread):
        stations = stations.copy()
        stations["spread"] = corrections.spread
    if len(corrections.faults):
        faulty = during_faults(corrections.faults, picks.place, microseconds(arrivals["time"]))
        picks = picks._replace(excluded=np.where(faulty, np.int8(Use.CLOCK_FAULT), picks.excluded))
    rules = rules_for(request.settings, request.selection)
    starts = inputs.start_records(events, request.settings)
    inputs.start_at_first_station(starts, stations, picks)
    given_km = inputs.give_depths(starts, events["event_id"], corrections.depth_ids, corrections.depths_km)
    near = started_at(starts, before)
    starts = near if request.warm else starts
    if request.warm and before is not None:
        starts["close"] = is_sound(before)
    starts["wanted"] = (starts["depth_km"] < request.max_depth_km) & ~events["withdrawn"].to_numpy()
    if solved:
        starts["wanted"][solved["event"]] = False
    region_s = picks.path_s
    if corrections.by_path:
        # Path terms vary slowly with the epicentre, so a first solution is close enough to evaluate them at.
        if before is None and not request.warm:
            rough = _with_paths(known, starts, picks, event)[0]
            near = started_at(starts, locate(predictor, rules, stations, starts, rough)[0])
        near["wanted"] = starts["wanted"]
        picks, region_s = _with_paths(known, near, picks, event)
        picks = picks if request.warm else picks._replace(regional_s=region_s)
    solutions, fits = locate(predictor, rules, stations, starts, picks)
    if len(corrections.groups_km):
        group, tabled_s = nearest_groups(corrections.groups_km, solutions)[event], picks.path_s
        # A term belongs to a phase, and the terms may change what a reading is taken for.
        for _ in range(_PATH_ROUNDS * bool((group >= 0).any())):
            added_s = group_paths_s(
                corrections.group_keys, corrections.group_terms_s, group, picks.place, fits["phase"]
            )
            picks = picks._replace(path_s=added_s + tabled_s if len(tabled_s) else added_s)
            solutions, fits = locate(predictor, rules, stations, starts, picks)
    if known.paths:
        tabled_s = picks.path_s if len(picks.path_s) else np.zeros((len(event), len(records.PATH_KINDS)), np.float32)
        # They depend on the solution and the phases. A fixed count of rounds keeps events apart from their neighbours.
        for _ in range(_PATH_ROUNDS):
            origins, ids = started_at(starts, solutions), events["event_id"].to_numpy()
            added_s = paths_s(known.paths, ids, known.places, origins, picks, event, fits["name"])
            picks = picks._replace(path_s=tabled_s + added_s[:, None])
            solutions, fits = locate(predictor, rules, stations, starts, picks)
    if len(given_km):
        given = solutions["outcome"] == Outcome.GIVEN
        solutions["depth_error_km"][given] = given_km[given, 1]
    if request.honest_errors and request.settings.identification == "ehb":
        usual = Locate(hold=request.settings.hold, depth_prior=request.settings.depth_prior)
        widen_to_cover(solutions, locate(predictor, rules_for(usual), stations, starts, picks)[0])
    if solved:
        solutions[solved["event"]], fits[solved["fits"]["row"]] = solved["solutions"], solved["fits"]["fit"]
    _explain(solutions, fits, picks, event, events["withdrawn"].to_numpy())
    return Located(events, arrivals, sites, stations, corrections, predictor, picks, solutions, fits, region_s)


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


def _with_paths(known: Predictions, starts: Array, picks: Picks, event: Array) -> tuple[Picks, Array]:
    corrections, sources = known.corrections, inputs.xyz(starts)
    place = np.where(starts["wanted"][event], picks.place, np.int32(-1))
    geometry = from_stations(known.stations, sources, event, place)
    path_s = station_path_s(corrections.station_s, corrections.patch_s, picks.place, geometry)
    if (shares := known.shares.get("stations")) is not None:
        add_shares(path_s, picks.offsets, place, shares, share_spans(shares, len(starts)), len(known.stations))
    region_s = picks.path_s
    if known.region_terms is not None or len(corrections.given_cells):
        far = geometry[0] >= MIN_TERM_DEG
        wanted = np.stack([far, far & _MAY_BE_S[picks.hint], geometry[0] >= MIN_CORE_DEG], axis=1)
        if len(corrections.given_cells):
            path_s += given_regions_s(corrections, sources, picks.offsets, picks.place, wanted)
        if (terms := known.region_terms) is not None and corrections.region_trust.any():
            readings, shares = (picks.offsets, picks.place, wanted), known.shares.get("regions")
            region_s = smoothed_s(terms, sources, *readings, *corrections.region_smoothing, shares=shares)
            region_s *= corrections.region_trust.astype(np.float32)
            path_s += region_s
    return picks._replace(path_s=path_s), region_s
