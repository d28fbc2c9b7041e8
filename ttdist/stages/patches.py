"""Patch corrections, iterated with relocation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ttdist._types import Columns
from ttdist.earth.geodesy import geographic
from ttdist.earth.phases import CODE
from ttdist.methods import patches
from ttdist.methods.identify import FIRST_P
from ttdist.methods.inputs import xyz
from ttdist.methods.records import NOT_DEFINING
from ttdist.methods.settings import Locate, Patches
from ttdist.methods.station_terms import window_of
from ttdist.methods.statistics import rms
from ttdist.stages.job import Job
from ttdist.stages.located import Located
from ttdist.stages.passes import Pass, run_pass
from ttdist.store import scratch

STAGE = "patches"
# Rays with these slownesses, in s/deg, turn in the lower mantle: between about 780 and 2740 km.
_LOWER_MANTLE = (4.6, 8.8)


def learn_patches(job: Job, locate: Locate, settings: Patches) -> None:
    request = Pass(locate, [partial(_spill)])
    terms = np.zeros((len(job.places.table), 3))
    for iteration in range(1, settings.iterations + 1):
        result = run_pass(job, f"{STAGE}, iteration {iteration}", request)
        job.located = result.keys
        runs = result.regrouped(job, "patches")
        tables = job.engine.map("patch medians", _medians, [(slices, settings.min_windows) for slices in runs])
        table = job.outputs.frames["patch_terms"] = pd.concat(tables, ignore_index=True)
        before, terms = terms, patches.terms_by_place(table, job.places.table)
        job.corrections = replace(job.corrections, patch_s=terms)
        known = (terms[:, 0] != 0) | (before[:, 0] != 0)
        if job.iterated(STAGE, rms((terms - before)[known, 0]), result.spread_s, settings.tolerance_s):
            break
    if not terms.any():
        job.outputs.note(
            STAGE, f"no patch has readings in {settings.min_windows} azimuth windows, so none is corrected"
        )


def _spill(located: Located) -> Columns:
    fits = located.fits
    mantle = (fits["phase"] == FIRST_P) & (fits["slowness"] > _LOWER_MANTLE[0]) & (fits["slowness"] < _LOWER_MANTLE[1])
    core = fits["phase"] == CODE["PKPdf"]
    rows = np.flatnonzero(
        located.identified & (core | mantle) & (fits["distance_deg"] >= 30) & (fits["use"] != NOT_DEFINING)
    )
    residuals = np.zeros(len(rows), patches.RESIDUAL)
    place = located.picks.place[rows]
    residuals["patch"] = patches.patch_of(*geographic(xyz(located.stations)))[place]
    residuals["core"] = core[rows]
    residuals["window"] = window_of(*located.from_stations(rows)[1:])
    residuals["value_s"] = fits["residual_s"][rows] + located.patch_s(rows)
    return located.spill("patches", residuals, residuals["patch"], patches.PATCHES)


def _medians(slices: Sequence[scratch.Slice], min_windows: int) -> pd.DataFrame:
    return patches.patch_medians(scratch.read_slices(slices, patches.RESIDUAL), min_windows)
