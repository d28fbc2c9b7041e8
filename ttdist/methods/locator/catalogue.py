"""The relocated catalogue as a table, and EHB's summaries of it."""

import numpy as np
import pandas as pd

from ttdist.core.types import Array, Columns
from ttdist.earth.constants import KM_PER_DEG
from ttdist.earth.geodesy import distance_azimuth, geographic, unit_vectors
from ttdist.methods.locator.codes import HAS_SOLUTION, DepthSource, Flaw, Outcome, Status, status_of
from ttdist.methods.locator.inputs import xyz
from ttdist.methods.magnitude_kinds import REPORTED_TYPES, MagnitudeKind
from ttdist.methods.numerics.statistics import spread
from ttdist.tables.frames import as_times, microseconds

_DEPTH_RANGES_KM = ((0, 800), (0, 70), (70, 300), (300, 800))
_MIN_EVENTS_FOR_FIT = 30
# The little of each event that the summaries of a whole catalogue need. `depth_range` is 0 unless the depth is free,
# and `sized` says that the magnitude is a reported one.
BRIEF = np.dtype(
    [
        ("magnitude", "f8"),
        ("shift_km", "f4"),
        ("deepening_km", "f4"),
        ("depth_range", "i1"),
        ("located", "?"),
        ("sized", "?"),
    ]
)
# Columns that only the relative relocation fills.
_OF_GROUPS = (
    "group",
    *(f"relative_{name}" for name in ("major_km", "minor_km", "major_azimuth_deg", "depth_error_km")),
    *(f"single_{name}" for name in ("latitude", "longitude", "depth_km")),
)


def catalogue(events: pd.DataFrame, solutions: Array) -> Columns:
    outcome, flaw = solutions["outcome"], solutions["flaw"]
    solved = HAS_SOLUTION[outcome]
    poor = solved & (flaw != Flaw.SOUND)
    reason = np.array(Outcome.texts(), object)[outcome]
    for row in np.flatnonzero(np.isfinite(hours := solutions["picks_off_s"] / 3600)):
        side = "after" if hours[row] > 0 else "before"
        reason[row] += (
            f": its picks lie {abs(hours[row]):.1f} hours {side} the origin time; check the date and time zone"
        )
    vectors = xyz(solutions)
    reported = {name: events[name].to_numpy() for name in ("latitude", "longitude", "depth_km")}
    position = dict(zip(reported, (*geographic(vectors), solutions["depth_km"]), strict=True))
    measures = {
        name: np.where(solved, solutions[name], np.nan if solutions.dtype[name].kind == "f" else 0)
        for name in solutions.dtype.names or ()
    }
    magnitude, magnitude_type = generic_magnitudes(events, measures["teleseismic_count"])
    start = unit_vectors(reported["latitude"], reported["longitude"])
    return {
        **measures,
        "event_id": events["event_id"].to_numpy(object),
        "time": as_times(
            microseconds(events["time"]) + np.round(np.nan_to_num(measures["time_s"]) * 1e3).astype(np.int64) * 1000
        ),
        **{name: np.where(solved, position[name], reported[name]) for name in reported},
        **{f"reported_{name}": values for name, values in reported.items()},
        "reported_time": as_times(microseconds(events["time"])),
        "status": np.array(Status.texts())[status_of(solutions)],
        "reason": np.where(poor, np.array(Flaw.texts(), object)[flaw] + "; " + reason, reason),
        "depth_source": np.array(DepthSource.texts(), object)[measures["depth_source"]],
        **{name: np.full(len(events), np.nan) for name in _OF_GROUPS},
        "calibrated": np.zeros(len(events), bool),
        "depth_held": outcome != Outcome.FREE,
        "shift_km": distance_azimuth(start, vectors)[0] * KM_PER_DEG,
        "magnitude": magnitude,
        "magnitude_type": magnitude_type,
        "event_type": np.asarray(events["event_type"], object),
    }


def generic_magnitudes(events: pd.DataFrame, teleseismic_count: Array) -> tuple[Array, Array]:
    """Mw, else Ms above 4.7, else mb, else 4.6 + 0.0047 N for N teleseismic stations (Engdahl et al. 1998).

    The last was fitted to small events with 10 such stations or more, so it is used from there up to magnitude 5.5.
    """
    mw, ms, mb = (events[name].to_numpy() for name in ("mw", "ms", "mb"))
    choices = [mw, np.where(ms > 4.7, ms, np.nan), mb]
    counted = 4.6 + 0.0047 * teleseismic_count
    choices.append(np.where((teleseismic_count >= 10) & (counted <= 5.5), counted, np.nan))
    known = [np.isfinite(np.asarray(values)) for values in choices]
    types = [*REPORTED_TYPES, MagnitudeKind.STATION_COUNT.text]
    return np.select(known, choices, np.nan), np.select(known, types, MagnitudeKind.NONE.text)


def with_computed_mb(events: pd.DataFrame, mb: Array) -> pd.DataFrame:
    """The catalogue with each event's mb from amplitudes wherever no magnitude was reported."""
    taken = np.isfinite(mb) & ~events["magnitude_type"].isin(REPORTED_TYPES).to_numpy()
    return events.assign(
        magnitude=np.where(taken, mb, events["magnitude"]),
        magnitude_type=np.where(taken, MagnitudeKind.COMPUTED_MB.text, events["magnitude_type"]),
    )


def briefs_of(events: Columns) -> Array:
    briefs = np.zeros(len(events["status"]), BRIEF)
    briefs["shift_km"], briefs["deepening_km"] = events["shift_km"], events["depth_km"] - events["reported_depth_km"]
    briefs["depth_range"] = np.searchsorted([top for top, _ in _DEPTH_RANGES_KM[2:]], events["depth_km"], "right") + 1
    briefs["depth_range"] *= events["status"] == "free"
    briefs["located"] = events["status"] != "skipped"
    briefs["sized"] = np.isin(events["magnitude_type"], REPORTED_TYPES)
    briefs["magnitude"] = events["magnitude"]
    return briefs


def located_magnitudes(briefs: Array, computed_mb: Array | None = None) -> Array:
    magnitudes = briefs["magnitude"]
    if computed_mb is not None:
        magnitudes = np.where(np.isfinite(computed_mb) & ~briefs["sized"], computed_mb, magnitudes)
    return magnitudes[briefs["located"]]


def shifts(briefs: Array) -> pd.DataFrame:
    """Table 2 of Engdahl et al. (1998), which leaves out shifts over 40 km."""
    rows = []
    for at, (top, bottom) in enumerate(_DEPTH_RANGES_KM):
        in_range = briefs["depth_range"] == at if at else briefs["depth_range"] > 0
        row: dict[str, float] = {"depth_min_km": top, "depth_max_km": bottom, "count": in_range.sum()}
        for name, column in (("epicentre", "shift_km"), ("depth", "deepening_km")):
            kept = briefs[column][in_range & (np.abs(briefs[column]) <= 40)].astype(float)
            row |= {f"{name}_median_km": pd.Series(kept).median(), f"{name}_spread_km": spread(kept)}
        rows.append(row)
    return pd.DataFrame(rows)


def frequency_magnitude(magnitudes: Array) -> tuple[pd.DataFrame, dict[str, float]]:
    """Counts in bins of 0.1, and log10 N = a - b M by maximum likelihood for the binned magnitudes.

    The magnitude of completeness is that of the fullest bin plus 0.2.
    """
    tenths = np.round(magnitudes[np.isfinite(magnitudes)] * 10).astype(int)
    bins = np.arange(tenths.min(), tenths.max() + 1) if len(tenths) else tenths
    counts = np.bincount(tenths - tenths.min()) if len(tenths) else tenths
    table = pd.DataFrame({"magnitude": bins / 10, "count": counts, "fitted": np.nan})
    complete = bins[counts.argmax()] + 2 if len(tenths) else 0
    excess = tenths[tenths >= complete] - complete
    if len(excess) < _MIN_EVENTS_FOR_FIT or not excess.any():
        return table, {}
    decay = excess.mean() / (1 + excess.mean())
    b = -10 * np.log10(decay)
    a = np.log10(len(excess) * (1 - decay)) + b * complete / 10
    table["fitted"] = np.where(bins >= complete, 10 ** (a - b * bins / 10), np.nan)
    return table, {"completeness_magnitude": complete / 10, "a_value": a, "b_value": b}
