"""From single solutions to members of groups, and from the groups' solutions to the catalogue and its tables."""

from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.reduction import Values
from ttdist.core.types import Array, Columns
from ttdist.earth.constants import KM_PER_DEG, MAX_DEPTH_KM
from ttdist.earth.geodesy import distance_azimuth, geographic, unit_vectors
from ttdist.earth.phases import PHASES
from ttdist.methods.locator import inputs
from ttdist.methods.locator import records as r
from ttdist.methods.locator.codes import HAS_SOLUTION, DepthSource, Flaw, Outcome, Status, is_sound
from ttdist.methods.locator.quality import ellipse_axes, ellipse_matrices_km2
from ttdist.methods.locator.settings import Locate
from ttdist.methods.numerics.statistics import binned, ratio
from ttdist.methods.relative.codes import ReferenceUse
from ttdist.methods.relative.records import KEYS, MEMBER
from ttdist.methods.relative.ties import ELLIPSE_SQUARED, Known, Placed
from ttdist.tables.frames import coded, microseconds

TERM_PHASES = tuple(name.removeprefix("first") if name not in ("P", "S") else f"({name})" for name in PHASES)
# A reference's depth and time are taken as this good, unless it says.
_REFERENCE_DEPTH_KM, _REFERENCE_TIME_S = 2.0, 0.3


def candidates(singles: Values, settings: Locate, depths_km: Array) -> Array:
    """A MEMBER for every event: at its single solution if that is sound, else at its reported origin.

    `depths_km` are those that the user gives, or NaN.
    """
    solutions, reported = singles["singles"], singles["reported"]
    sound = is_sound(solutions)
    events = np.zeros(len(solutions), MEMBER)
    inputs.set_xyz(events, unit_vectors(reported[:, 0], reported[:, 1]))
    usual_km = np.where(singles["explosion"], 0.0, settings.default_depth_km)
    start_km = (
        np.where(np.isnan(reported[:, 2]), usual_km, reported[:, 2]) if settings.depth_km is None else settings.depth_km
    )
    events["depth_km"] = np.clip(np.where(np.isnan(depths_km), start_km, depths_km), 0, MAX_DEPTH_KM)
    for name in r.ORIGIN:
        events[name][sound] = solutions[name][sound]
    ellipses = ellipse_matrices_km2(*(solutions[name] for name in ("major_km", "minor_km", "major_azimuth_deg")))
    events["covariance_km2"] = np.where(sound[:, None, None], ellipses / ELLIPSE_SQUARED, np.nan)
    events["held"] = singles["explosion"] | (settings.hold != "none") | np.isfinite(depths_km)
    events["depth_error_km"] = np.where(
        sound & ~events["held"], np.nan_to_num(solutions["depth_error_km"], nan=15), np.nan
    )
    events["resolved"], events["event"] = sound & (solutions["outcome"] == Outcome.FREE), np.arange(len(events))
    events["x"][solutions["outcome"] == Outcome.WITHDRAWN] = np.nan
    return events


def known_places(
    references: pd.DataFrame, singles: Values, members: Array, error_km: float
) -> tuple[Known, pd.DataFrame]:
    """The references that lie in groups, and the table of all of them so far."""
    event = pd.Index(singles["ids"], dtype=object).get_indexer(references["event_id"])
    home = np.flatnonzero(members["home"])
    member = np.append(home, -1)[pd.Index(members["event"][home]).get_indexer(event)]
    radius_km = references["epicentre_error_km"].fillna(references["major_km"]).fillna(error_km).to_numpy(float)
    table = pd.DataFrame({"event_id": references["event_id"], "error_km": radius_km, "member": member})
    table["status"] = np.select(
        [event < 0, member < 0], [ReferenceUse.NO_EVENT.text, ReferenceUse.NO_GROUP.text], ReferenceUse.USED.text
    )
    used = references[member >= 0]
    time_s = (microseconds(used["time"]) - singles["reported_time"][event[member >= 0]].view(np.int64)) / 1e6
    vectors = unit_vectors(used["latitude"].to_numpy(float), used["longitude"].to_numpy(float))
    origins = np.column_stack([vectors, used["depth_km"].clip(lower=0), np.where(used["time"].isna(), np.nan, time_s)])
    errors = used["depth_error_km"].fillna(_REFERENCE_DEPTH_KM), used["time_error_s"].fillna(_REFERENCE_TIME_S)
    variances = np.column_stack([radius_km[member >= 0] ** 2 / ELLIPSE_SQUARED, *np.square(errors)])
    return Known(member[member >= 0], origins.astype(float), variances.astype(float)), table


def reference_table(table: pd.DataFrame, known: Known, members: Array, placed: Placed) -> pd.DataFrame:
    used = table["member"] >= 0
    table = table.assign(group=np.nan, offset_km=np.nan, left_out_km=np.nan)
    table.loc[used, "group"], table.loc[used, "left_out_km"] = members["group"][known.member] + 1.0, placed.left_out_km
    table.loc[used, "offset_km"] = (
        KM_PER_DEG * distance_azimuth(placed.origins[known.member, :3], known.origins[:, :3])[0]
    )
    table.loc[used, "status"] = np.where(placed.disagrees, ReferenceUse.DISAGREES.text, ReferenceUse.USED.text)
    return table.drop(columns="member")


def final_solutions(
    members: Array, solved: Array, placed: Placed, measured: Array, singles: Array, settings: Locate
) -> Array:
    """The locator's records of the members. `measured` has the coverage and fit of their picks at the final origins."""
    solutions, group = measured.copy(), members["group"]
    alone = ~HAS_SOLUTION[measured["outcome"]] | (measured["used_count"] == 0)
    solutions["rms_s"][alone], solutions["picks_off_s"] = solved["pair_rms_s"][alone], np.nan
    solutions["used_count"][alone] = solved["pairs"][alone]
    solutions["station_count"][alone] = solved["pair_stations"][alone]
    for column, name in enumerate(r.ORIGIN):
        solutions[name] = placed.origins[:, column]
    axes = ellipse_axes(ELLIPSE_SQUARED * (solved["covariance_km2"] + placed.covariance_km2[group]))
    solutions["major_km"], solutions["minor_km"], solutions["major_azimuth_deg"] = axes
    single = singles[members["event"]]
    solutions["depth_error_km"] = np.hypot(solved["depth_error_km"], placed.depth_error_km[group])
    solutions["time_error_s"] = np.fmax(solved["time_error_s"], single["time_error_s"])
    held = np.isnan(solved["depth_error_km"])
    given_error_km = np.where(single["outcome"] == Outcome.GIVEN, single["depth_error_km"], np.nan)
    solutions["depth_error_km"][held] = given_error_km[held]
    kept = np.isin(single["outcome"], [Outcome.HELD, Outcome.EXPLOSION, Outcome.GIVEN])
    free = solved["depth_free"] & ~(solutions["depth_error_km"] > settings.max_depth_error_km)
    solutions["outcome"] = np.select(
        [kept, held, free], [single["outcome"], Outcome.UNRESOLVED, Outcome.FREE], Outcome.BY_PRIOR
    )
    helped = np.bincount(group, members["resolved"])[group] > 0
    solutions["depth_source"] = np.select(
        [kept | (free & members["resolved"]), held, free | helped],
        [single["depth_source"], DepthSource.HOLDING, DepthSource.GROUP],
        DepthSource.PRIOR,
    )
    relative_km = np.sqrt(np.trace(solved["covariance_km2"], axis1=1, axis2=2))
    solutions["flaw"] = np.where(relative_km > settings.max_epicentre_error_km, Flaw.LARGE_ERROR, Flaw.SOUND)
    return solutions


def with_groups(events: pd.DataFrame, members: Array, solved: Array, placed: Placed, singles: Array) -> pd.DataFrame:
    """The table `events` with the columns of the relative relocation."""
    home, events = members["home"], events.copy()
    rows, group = members["event"][home], members["group"][home]
    major_km, minor_km, azimuth_deg = ellipse_axes(ELLIPSE_SQUARED * solved["covariance_km2"][home])
    columns = {
        "group": group + 1.0,
        "calibrated": placed.calibrated[group],
        "relative_major_km": major_km,
        "relative_minor_km": minor_km,
        "relative_major_azimuth_deg": azimuth_deg,
        "relative_depth_error_km": solved["depth_error_km"][home],
    }
    for name, values in columns.items():
        events.loc[rows, name] = values
    events["single_latitude"], events["single_longitude"] = geographic(inputs.xyz(singles))
    events["single_depth_km"] = singles["depth_km"]
    alone = events["group"].isna() & (events["status"] != Status.SKIPPED.text)
    events.loc[alone, "reason"] += "; in no group, so located singly"
    return events


def group_table(members: Array, solved: Array, placed: Placed, solutions: Array, zone: Array, known: Known) -> Columns:
    home, group, count = members["home"], members["group"], len(zone)
    picked = home & np.isfinite(solutions["gap_deg"])
    say = np.where(np.bincount(group, picked)[group] > 0, picked * solutions["used_count"], home * solved["pairs"])
    parts = (
        home,
        ~home,
        picked * solutions["used_count"],
        solved["pairs"] / 2,
        say,
        say * np.nan_to_num(solutions["rms_s"]) ** 2,
    )
    sums, origins = binned((group,), (count,), *parts), binned((group[home],), (count,), *placed.origins[home, :4].T)
    centres, radius_km = origins[:, :3] / np.linalg.norm(origins[:, :3], axis=1, keepdims=True), np.zeros(count)
    np.maximum.at(radius_km, group, KM_PER_DEG * distance_azimuth(centres[group], placed.origins[:, :3])[0])
    return {
        "group": np.arange(count) + 1,
        **dict(zip(("latitude", "longitude"), geographic(centres), strict=True)),
        "depth_km": origins[:, 3] / sums[:, 0],
        "radius_km": radius_km,
        "zone": zone + 1,
        **dict(zip(("events", "borrowed_events", "readings", "differential_times"), sums.T, strict=False)),
        "rms_s": np.sqrt(ratio(sums[:, 5], sums[:, 4])),
        "converged": np.bincount(group, ~solved["converged"]) == 0,
        "references": np.bincount(group[known.member], minlength=count),
        "calibrated": placed.calibrated,
        "shift_km": placed.shift_km,
        "error_km": ellipse_axes(ELLIPSE_SQUARED * placed.covariance_km2)[0],
    }


def term_table(terms: Array, codes: Array) -> dict[str, Any]:
    place, phase = np.divmod(terms["key"], KEYS)
    return {
        **{name: terms[name] for name in ("count", "correction_s", "spread_s")},
        "group": terms["group"] + 1,
        "station": pd.Categorical(codes).take(place).remove_unused_categories(),
        "phase": coded(phase, TERM_PHASES).remove_unused_categories(),
        "place": place,
    }
