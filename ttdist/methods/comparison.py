"""Two catalogues side by side: which events are the same, how far apart they lie, and the summary of that."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.types import Array, Columns
from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.geodesy import distance_azimuth, unit_vectors
from ttdist.methods.locator.quality import ellipse_matrices_km2
from ttdist.methods.numerics.statistics import spread
from ttdist.tables.declaration import HYPOCENTRE, declare
from ttdist.tables.frames import NO_TIME, microseconds

# Origins further apart than this are two earthquakes, whatever their ids.
SAME_ID_S, SAME_ID_KM = 300.0, 2000.0
# An epicentre that is wrong by this many km has a time that is wrong by about a second.
_KM_PER_S = 8.0
# Half the width of a Gaussian's central 90 %, in standard errors.
_NINETY_PERCENT = 1.6449

OFFSETS = declare(
    "Offsets of events from their reference origins, as event minus reference",
    """
    event_id     | text | | The event's id
    reference_id | text | | The id of its reference origin
    matched_by   | text | | id, or time and place
    ambiguous    | bool | | Matched by time and place, and another pairing was less than twice as far
    """,
    HYPOCENTRE,
    """
    status              | text    |    | free, fixed_depth or poor; empty if the catalogue has none
    station_count       | float64 |    | Stations that define the solution; for a store, all with a timed reading
    reference_time      | time    |    | Origin time of the reference, UTC
    reference_latitude  | float64 | degrees_north | Latitude of the reference
    reference_longitude | float64 | degrees_east  | Longitude of the reference
    reference_depth_km  | float64 | km | Depth of the reference
    reference_status    | text    |    | Status of the reference
    offset_km           | float64 | km | Distance between the epicentres
    azimuth_deg         | float64 | degree | Direction from the reference to the event
    north_km            | float64 | km | Northward part of the offset
    east_km             | float64 | km | Eastward part of the offset
    depth_offset_km     | float64 | km | Positive if the event is deeper than the reference
    time_offset_s       | float64 | s  | Positive if the event is later than the reference
    combined_major_km   | float64 | km | Semi-major axis of the combined 90 % ellipse
    combined_minor_km   | float64 | km | Its semi-minor axis
    combined_depth_error_km | float64 | km | Standard error of the depth offset
    combined_time_error_s   | float64 | s  | Standard error of the time offset
    epicentre_inside    | float64 |    | 1 inside the combined 90 % ellipse, 0 outside; empty if the event has none
    depth_inside        | float64 |    | The same for the 90 % interval of depth
    time_inside         | float64 |    | The same for the 90 % interval of time
    """,
    keys="event_id",
)
SUMMARY = declare(
    "Summary of offsets; a spread is 1.4826 times the median absolute deviation, and a bias is a median with its sign",
    """
    group                  | text    |    | All events, or those of a status, a depth or a number of stations
    count                  | int64   |    | Events
    offset_median_km       | float64 | km | Median distance between the epicentres
    offset_spread_km       | float64 | km | Its spread
    offset_p90_km          | float64 | km | Its 90th percentile
    offset_p95_km          | float64 | km | Its 95th percentile
    offset_max_km          | float64 | km | The largest
    north_bias_km          | float64 | km | Median northward offset
    east_bias_km           | float64 | km | Median eastward offset
    epicentre_inside_share | float64 |    | Share inside the combined 90 % ellipse
    epicentre_tested_count | int64   |    | Events with an ellipse
    depth_bias_km          | float64 | km | Median depth offset
    depth_spread_km        | float64 | km | Its spread
    depth_median_km        | float64 | km | Median size of the depth offset
    depth_p90_km           | float64 | km | 90th percentile of that size
    depth_max_km           | float64 | km | The largest
    depth_inside_share     | float64 |    | Share inside the combined 90 % interval of depth
    depth_tested_count     | int64   |    | Events with a depth offset and its error
    time_bias_s            | float64 | s  | Median time offset
    time_spread_s          | float64 | s  | Its spread
    time_inside_share      | float64 |    | Share inside the combined 90 % interval of time
    time_tested_count      | int64   |    | Events with a time offset and its error
    """,
    keys="group",
)


class Matches(NamedTuple):
    """`pairs` has the rows `event` and `reference`, and `by_id`, `ambiguous` and `near`, which is within the limits.

    `clashes` are the rows of events whose id the reference gives to another earthquake.
    """

    pairs: pd.DataFrame
    clashes: Array


def _vectors(origins: pd.DataFrame) -> Array:
    return unit_vectors(origins["latitude"].to_numpy(float), origins["longitude"].to_numpy(float))


def _later_s(events: pd.DataFrame, references: pd.DataFrame) -> Array:
    return (events["time"].to_numpy() - references["time"].to_numpy()) / np.timedelta64(1, "s")


def _gaps(events: pd.DataFrame, references: pd.DataFrame, event: Array, reference: Array) -> pd.DataFrame:
    """How far apart pairs of rows are. What is not known is no evidence against a pair."""
    gap_s = np.nan_to_num(np.abs(_later_s(events[["time"]].iloc[event], references[["time"]].iloc[reference])))
    gap_km = np.nan_to_num(distance_azimuth(_vectors(events)[event], _vectors(references)[reference])[0] * KM_PER_DEG)
    cost_s = np.hypot(gap_s, gap_km / _KM_PER_S)
    return pd.DataFrame({"event": event, "reference": reference, "gap_s": gap_s, "gap_km": gap_km, "cost_s": cost_s})


def _near_in_time(events: pd.DataFrame, references: pd.DataFrame, limit_s: float) -> tuple[Array, Array]:
    event_us, reference_us = (microseconds(origins["time"]) for origins in (events, references))
    timed, order = np.flatnonzero(event_us != NO_TIME), np.argsort(reference_us, kind="stable")
    first = np.searchsorted(reference_us[order], event_us[timed] - round(limit_s * 1e6))
    counts = np.searchsorted(reference_us[order], event_us[timed] + round(limit_s * 1e6), "right") - first
    return np.repeat(timed, counts), order[
        np.arange(counts.sum()) + np.repeat(first + counts - counts.cumsum(), counts)
    ]


def _one_to_one(pairs: pd.DataFrame) -> pd.DataFrame:
    """The nearest pairs first, each origin once."""
    pairs = pairs.sort_values("cost_s", kind="stable")
    events, references, kept = set(), set(), []
    for at, (event, reference) in enumerate(zip(pairs["event"].tolist(), pairs["reference"].tolist(), strict=True)):
        if event not in events and reference not in references:
            events.add(event)
            references.add(reference)
            kept.append(at)
    return pairs.iloc[kept]


def _cheapest_s(pairs: pd.DataFrame, others: pd.DataFrame) -> Array:
    """For each pair, the least cost among `others` that share one of its origins."""
    costs_s = [others.groupby(side)["cost_s"].min().reindex(pairs[side]).to_numpy() for side in ("event", "reference")]
    return np.nan_to_num(np.fmin(*costs_s), nan=np.inf)


def match(events: pd.DataFrame, references: pd.DataFrame, max_time_s: float, max_distance_km: float) -> Matches:
    """Pair by id, and the rest by time and place. An id holds beyond the limits, so that a bad location is scored."""
    ids = [pd.DataFrame({"id": side["event_id"].to_numpy(object)}).reset_index() for side in (events, references)]
    same = ids[0][ids[0]["id"] != ""].merge(ids[1], on="id")
    named = _gaps(events, references, same["index_x"].to_numpy(), same["index_y"].to_numpy())
    nearby = _gaps(events, references, *_near_in_time(events, references, max_time_s))
    nearby = nearby[nearby["gap_km"] <= max_distance_km]
    possible = named[
        (named["gap_s"] <= max(SAME_ID_S, max_time_s)) & (named["gap_km"] <= max(SAME_ID_KM, max_distance_km))
    ]
    # Two agencies may number one sequence alike. A much nearer origin, which no id claims as well, overrules an id.
    rivals = nearby
    for side in ("event", "reference"):
        claimed_s = possible.groupby(side)["cost_s"].min().reindex(rivals[side]).fillna(np.inf).to_numpy()
        rivals = rivals[3 * rivals["cost_s"] + 2 < claimed_s]
    by_id = _one_to_one(possible[np.isinf(_cheapest_s(possible, rivals))])
    # Where most shared ids clash, the rest agree by chance.
    if 2 * len(by_id) < named["event"].nunique():
        by_id = by_id[(by_id["gap_s"] <= max_time_s) & (by_id["gap_km"] <= max_distance_km)]
    left = nearby[~nearby["event"].isin(by_id["event"]) & ~nearby["reference"].isin(by_id["reference"])]
    by_place = _one_to_one(left)
    ambiguous = _cheapest_s(by_place, left.drop(by_place.index)) <= 2 * by_place["cost_s"]
    pairs = pd.concat([by_id.assign(by_id=True, ambiguous=False), by_place.assign(by_id=False, ambiguous=ambiguous)])
    pairs["near"] = (pairs["gap_s"] <= max_time_s) & (pairs["gap_km"] <= max_distance_km)
    return Matches(pairs.sort_values("event"), np.setdiff1d(named["event"], by_id["event"]))


def _ellipses_km2(origins: pd.DataFrame, towards_deg: Array) -> Array:
    """The matrices of the 90 % ellipses, along and across a direction. Without a whole ellipse, a circle serves."""
    major, minor, azimuth, radius = (
        origins[name].to_numpy(float) for name in ("major_km", "minor_km", "major_azimuth_deg", "epicentre_error_km")
    )
    whole, radius = ~np.isnan(major + minor + azimuth), np.where(np.isnan(radius), major, radius)
    major_km, minor_km = np.minimum(np.where(whole, [major, minor], radius), 180 * KM_PER_DEG)
    return ellipse_matrices_km2(major_km, minor_km, np.where(whole, azimuth - towards_deg, 0))


def _inside(size: Array, limit: Array) -> Array:
    return np.where(np.isnan(size) | np.isnan(limit), np.nan, size <= limit)


def offsets(events: pd.DataFrame, references: pd.DataFrame) -> Columns:
    """Event minus reference, row by row. Errors add as independent ones; a reference that states none is exact."""
    here, there = _vectors(events), _vectors(references)
    distance_deg, azimuth_deg = distance_azimuth(there, here)
    offset_km = distance_deg * KM_PER_DEG
    # Each ellipse is turned to the path at its own end, as north differs between the ends near a pole.
    ellipse = _ellipses_km2(events, distance_azimuth(here, there)[1])
    ellipse += np.nan_to_num(_ellipses_km2(references, azimuth_deg))
    along, across, mixed = ellipse[:, 0, 0], ellipse[:, 1, 1], ellipse[:, 0, 1]
    mean, swing = (along + across) / 2, np.hypot((along - across) / 2, mixed)
    reach_km = np.sqrt(np.maximum(along - mixed**2 / np.maximum(across, 1e-12), 0))
    depth_error_km, time_error_s = (
        np.hypot(events[name].to_numpy(float), np.nan_to_num(references[name].to_numpy(float)))
        for name in ("depth_error_km", "time_error_s")
    )
    deeper_km = events["depth_km"].to_numpy(float) - references["depth_km"].to_numpy(float)
    later_s = _later_s(events, references)
    origin = ("time", "latitude", "longitude", "depth_km", "status")
    return {
        **{name: events[name].to_numpy() for name in (*origin, "station_count")},
        **{f"reference_{name}": references[name].to_numpy() for name in origin},
        "offset_km": offset_km,
        "azimuth_deg": azimuth_deg,
        "north_km": offset_km * np.cos(np.radians(azimuth_deg)),
        "east_km": offset_km * np.sin(np.radians(azimuth_deg)),
        "depth_offset_km": deeper_km,
        "time_offset_s": later_s,
        "combined_major_km": np.sqrt(mean + swing),
        "combined_minor_km": np.sqrt(np.maximum(mean - swing, 0)),
        "combined_depth_error_km": depth_error_km,
        "combined_time_error_s": time_error_s,
        "epicentre_inside": _inside(offset_km, reach_km),
        "depth_inside": _inside(np.abs(deeper_km), _NINETY_PERCENT * depth_error_km),
        "time_inside": _inside(np.abs(later_s), _NINETY_PERCENT * time_error_s),
    }


def free_depths(table: pd.DataFrame) -> pd.Series:
    """Mark the pairs whose event has a free depth, and whose reference is not known to be held or poor."""
    return (table["status"] == "free") & table["reference_status"].isin(["free", ""])


def _figures(table: pd.DataFrame) -> dict[str, float]:
    offset, depth, time = (table[name].dropna() for name in ("offset_km", "depth_offset_km", "time_offset_s"))
    tests = {name: table[f"{name}_inside"] for name in ("epicentre", "depth", "time")}
    return {
        "count": len(table),
        "offset_median_km": offset.median(),
        "offset_spread_km": spread(offset.to_numpy()),
        "offset_p90_km": offset.quantile(0.9),
        "offset_p95_km": offset.quantile(0.95),
        "offset_max_km": offset.max(),
        "north_bias_km": table["north_km"].median(),
        "east_bias_km": table["east_km"].median(),
        "depth_bias_km": depth.median(),
        "depth_spread_km": spread(depth.to_numpy()),
        "depth_median_km": depth.abs().median(),
        "depth_p90_km": depth.abs().quantile(0.9),
        "depth_max_km": depth.abs().max(),
        "time_bias_s": time.median(),
        "time_spread_s": spread(time.to_numpy()),
        **{f"{name}_inside_share": inside.mean() for name, inside in tests.items()},
        **{f"{name}_tested_count": inside.count() for name, inside in tests.items()},
    }


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Table 2 of Engdahl et al. (1998), with tails and coverage. Unlike theirs, it leaves out no large offset."""
    table = table[table["offset_km"].notna()]
    depth_km, stations = table["depth_km"], table["station_count"]
    groups = {
        "all": np.ones(len(table), bool),
        "not poor": (table["status"] != "poor") & (table["reference_status"] != "poor"),
        "free depths": free_depths(table),
        "depth under 70 km": depth_km < 70,
        "depth 70-300 km": depth_km.between(70, 300, "left"),
        "depth from 300 km": depth_km >= 300,
        "under 10 stations": stations < 10,
        "10-29 stations": stations.between(10, 29),
        "30-99 stations": stations.between(30, 99),
        "from 100 stations": stations >= 100,
    }
    return pd.DataFrame([{"group": name, **_figures(table[marks])} for name, marks in groups.items()])[SUMMARY.names]
