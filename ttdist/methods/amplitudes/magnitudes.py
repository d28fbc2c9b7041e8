"""Each event's size, from its amplitudes and the curves and terms."""

import numpy as np
import pandas as pd

from ttdist._types import Array, Columns
from ttdist.methods.amplitudes import curves
from ttdist.methods.amplitudes.likelihood import floor_effects, solve_sizes
from ttdist.methods.joint import event_offsets
from ttdist.methods.statistics import binned


def known_terms(curve_table: pd.DataFrame, stations: pd.DataFrame, sigma: float, places: int) -> Columns:
    """The curves by depth range, and each place's term and the spread of its readings."""
    # A station without a term is as uncertain as the terms are spread.
    terms, unsure = np.zeros(places), np.full(places, np.nan_to_num(stations["term"].std(), nan=0.2))
    terms[stations["place"]], unsure[stations["place"]] = stations["term"], stations["error"]
    ranges_km, grids = curves.curves_for_magnitudes(curve_table)
    return {"terms": terms, "sigma": np.hypot(sigma, unsure), "ranges_km": ranges_km, "curves": grids}


def sizes(readings: Array, given: Columns, floor: float) -> Columns:
    """`given` has the known terms, the thresholds, and each event's `depth_km` and whether it was `fitted`."""
    depth_km = given["depth_km"][readings["event"]]
    known = given["terms"][readings["place"]] - curves.corrections_at(
        given["ranges_km"], given["curves"], depth_km, readings["distance_deg"]
    )
    readings, known = readings[np.isfinite(known)], known[np.isfinite(known)]
    offsets = event_offsets(readings["event"])
    threshold, gamma = np.array(given["thresholds"][readings["group"]].T, order="C")
    size, information, terms = solve_sizes(
        offsets, readings["value"].astype(float), known, given["sigma"][readings["place"]], threshold, gamma, floor
    )
    several = np.repeat(np.diff(offsets), np.diff(offsets))
    return {
        "event": readings["event"][offsets[:-1]],
        "count": np.diff(offsets),
        "size": size,
        "error": floor_effects(floor)[1] / np.sqrt(information),
        "fit": binned(
            (~given["fitted"][readings["event"]],),
            (2,),
            terms["weight"] * (1 - 1 / several),
            terms["weight"] * terms["residual"] ** 2,
        ),
    }
