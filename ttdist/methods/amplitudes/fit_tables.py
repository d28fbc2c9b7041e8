"""The amplitude fits as tables. A correction is added to log10(A/T), so it is minus the fitted distance term."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ttdist.core.notes import Note, info
from ttdist.core.types import Array, Columns
from ttdist.methods.amplitudes import curves
from ttdist.methods.amplitudes.selection import zones_of
from ttdist.methods.places import station_columns

DepthRange = tuple[float, float]


class RangeFit(NamedTuple):
    row: int  # of its range, among all that were asked for
    depths_km: DepthRange
    chosen: Array  # marks the events that were fitted
    found: Columns  # by `fit_terms`


def range_label(depths_km: DepthRange) -> str:
    return f"{depths_km[0]:g}-{depths_km[1]:g} km"


def cell_table(ranges_km: Sequence[DepthRange], fits: Sequence[RangeFit]) -> pd.DataFrame:
    """The table `amplitude_cells`."""
    shape = len(ranges_km), len(curves.CENTRES_DEG)
    count = np.zeros(shape)
    correction = np.full(shape, np.nan)
    error = np.full(shape, np.nan)
    for fit in fits:
        filled = fit.found["cell_counts"] > 0
        count[fit.row] = fit.found["cell_counts"]
        correction[fit.row, filled] = -fit.found["cells"][filled]
        error[fit.row, filled] = np.sqrt(np.diag(fit.found["cell_covariance"]))[filled]
    return curves.by_range(ranges_km, curves.CENTRES_DEG, count=count, correction=correction, error=error)


def curve_table(ranges_km: Sequence[DepthRange], fits: Sequence[RangeFit]) -> tuple[pd.DataFrame, list[Note]]:
    """The table `amplitude_curves`, and notes on its gaps."""
    shape = len(ranges_km), len(curves.CURVE_DEG)
    correction = np.full(shape, np.nan)
    error = np.full(shape, np.nan)
    notes = []
    for fit in fits:
        label = range_label(fit.depths_km)
        filled = fit.found["cell_counts"] > 0
        covariance = fit.found["cell_covariance"]
        correction[fit.row], error[fit.row] = curves.smooth_curve(-fit.found["cells"], covariance, filled)
        if np.isnan(correction[fit.row]).all():
            notes.append(info(f"no curve for {label}: no reading at 30-90 degrees gives it a baseline"))
        elif not filled.all():
            notes.append(info(f"{(~filled).sum()} of {len(filled)} distance cells for {label} are empty"))
    curves.pool_antipodes(correction, error)
    return curves.by_range(ranges_km, curves.CURVE_DEG, correction=correction, error=error).dropna(), notes


def fit_table(events: pd.DataFrame, fits: Sequence[RangeFit]) -> pd.DataFrame:
    """The table `amplitude_fits`."""
    return pd.DataFrame(
        {
            "depth_min_km": [fit.depths_km[0] for fit in fits],
            "depth_max_km": [fit.depths_km[1] for fit in fits],
            "events": [fit.chosen.sum() for fit in fits],
            "zones": [zones_of(events[fit.chosen]) for fit in fits],
            "readings": [fit.found["cell_counts"].sum() for fit in fits],
            "sigma": [float(fit.found["sigma"]) for fit in fits],
        }
    )


def station_table(found: Columns, places: pd.DataFrame, min_readings: int) -> tuple[pd.DataFrame, list[Note]]:
    """The table `amplitude_station_terms` with each row's `place`, and a note on the stations that it lacks."""
    counts = found["station_counts"]
    place = np.flatnonzero(counts >= min_readings)
    notes = []
    if thin := (counts > 0).sum() - len(place):
        notes.append(info(f"{thin:,} stations have fewer than {min_readings} selected readings, and no term"))
    columns = {
        **station_columns(places, place),
        "count": counts[place],
        "term": found["stations"][place],
        "error": found["station_errors"][place],
        "place": place,
    }
    return pd.DataFrame(columns), notes
