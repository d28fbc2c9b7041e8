"""EHB's patch corrections: regionally smoothed station terms (Engdahl et al. 1998)."""

from functools import partial

import numpy as np
import pandas as pd

from ttdist.core.reduction import Reduction, Spill, Values, listed
from ttdist.core.types import Array
from ttdist.earth.geodesy import geographic
from ttdist.earth.phases import CODE
from ttdist.methods.corrections.patch_terms import PATCHES, PatchTerms, patch_centres, patch_of
from ttdist.methods.locator.codes import Use
from ttdist.methods.locator.identify import FIRST_P
from ttdist.methods.locator.inputs import xyz
from ttdist.methods.locator.located import Located
from ttdist.methods.locator.records import PATH_KIND
from ttdist.methods.numerics.trust import evidence
from ttdist.methods.teleseismic import (
    TELESEISMIC_DEG,
)
from ttdist.methods.time_terms.station_terms import window_of

# S takes the P correction times the speed ratio of a Poisson solid.
S_OVER_P = np.sqrt(3)
# Rays with these slownesses, in s/deg, turn in the lower mantle: between about 780 and 2740 km.
_LOWER_MANTLE = (4.6, 8.8)
_OUTLIER_S = 3.5

RESIDUAL = np.dtype(
    [("value_s", "f4"), ("patch", "i2"), ("window", "i1"), ("core", "?"), ("held_out", "?"), ("event", "i4")]
)


def patch_medians(residuals: Array, min_windows: int) -> pd.DataFrame:
    """For P and PKP, the median over a patch's azimuth windows of their median residuals; S follows P."""
    frame = pd.DataFrame({name: residuals[name] for name in RESIDUAL.names or ()})
    windows = frame.groupby(["core", "patch", "window"])["value_s"].agg(["median", "size"])
    table = windows.groupby(["core", "patch"]).agg(
        count=("size", "sum"), windows=("size", "size"), correction_s=("median", "median")
    )
    table = table[table["windows"] >= min_windows].reset_index()
    table["phase"] = np.where(table["core"], "PKP", "P")
    table = table.assign(**patch_centres(table["patch"].to_numpy()))
    shear = table[~table["core"]].assign(phase="S", correction_s=lambda rows: rows["correction_s"] * S_OVER_P)
    return pd.concat([table, shear], ignore_index=True)


def held_out_evidence(residuals: Array, patch_s: Array) -> Array:
    """Sums for `trust` from one partition's held-out P readings, given the P correction of every patch."""
    held = residuals[residuals["held_out"] & ~residuals["core"] & (np.abs(residuals["value_s"]) < _OUTLIER_S)]
    event, correction_s = held["event"], patch_s[held["patch"]]
    # Origin times take up each event's mean.
    correction_s = correction_s - np.bincount(event, correction_s)[event] / np.bincount(event)[event]
    return evidence(event, np.ones(len(held)), held["value_s"], correction_s)


def _residuals(located: Located, holdout: float) -> Values:
    fits = located.fits
    mantle = (fits["phase"] == FIRST_P) & (fits["slowness"] > _LOWER_MANTLE[0]) & (fits["slowness"] < _LOWER_MANTLE[1])
    core = fits["phase"] == CODE["PKPdf"]
    rows = np.flatnonzero(
        located.identified
        & (core | mantle)
        & (fits["distance_deg"] >= TELESEISMIC_DEG)
        & (fits["use"] != Use.NOT_DEFINING)
    )
    residuals = np.zeros(len(rows), RESIDUAL)
    place = located.picks.place[rows]
    residuals["patch"] = patch_of(*geographic(xyz(located.stations)))[place]
    residuals["core"] = core[rows]
    residuals["event"], residuals["held_out"] = located.event[rows], located.held_out(holdout)[located.event[rows]]
    residuals["window"] = window_of(*located.from_stations(rows)[1:])
    residuals["value_s"] = fits["residual_s"][rows]
    if len(terms_s := located.corrections[PatchTerms].terms_s):
        residuals["value_s"] += terms_s[place, PATH_KIND[fits["phase"][rows]]]
    return {"patches": Spill(residuals, residuals["patch"], PATCHES)}


def patch_residuals(holdout: float) -> Reduction:
    return Reduction(partial(_residuals, holdout=holdout), {"patches": listed})
