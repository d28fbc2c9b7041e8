"""Patch corrections, iterated with relocation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ttdist._references import EHB
from ttdist.methods.locator import patches
from ttdist.methods.locator.partition import Request
from ttdist.methods.locator.settings import Locate, Patches
from ttdist.methods.statistics import rms
from ttdist.stages.job import Job
from ttdist.stages.passes import run_pass
from ttdist.stages.steps import Context, step
from ttdist.store import scratch

STAGE = "patches"


@step(STAGE, EHB)
def _prepare(context: Context) -> Callable[[Job], object]:
    return partial(learn_patches, locate=context.plan.section(Locate), settings=context.plan.section(Patches))


def learn_patches(job: Job, locate: Locate, settings: Patches) -> None:
    terms = np.zeros((len(job.places.table), 3))
    for iteration in range(1, settings.iterations + 1):
        result = run_pass(
            job, f"{STAGE}, iteration {iteration}", Request(locate, honest_errors=False), [patches.RESIDUALS]
        )
        job.located = result.keys
        runs = result.regrouped(job, "patches")
        tables = job.engine.map("patch medians", _medians, [(slices, settings.min_windows) for slices in runs])
        table = job.outputs.frames["patch_terms"] = pd.concat(tables, ignore_index=True)
        before, terms = terms, patches.terms_by_place(table, job.places.table)
        job.corrections = replace(job.corrections, patch_s=terms)
        known = (terms[:, 0] != 0) | (before[:, 0] != 0)
        if job.iterated(STAGE, rms((terms - before)[known, 0]), result["spread_s"], settings.tolerance_s):
            break
    if not terms.any():
        job.outputs.note(
            STAGE, f"no patch has readings in {settings.min_windows} azimuth windows, so none is corrected"
        )


def _medians(slices: Sequence[scratch.Slice], min_windows: int) -> pd.DataFrame:
    return patches.patch_medians(scratch.read_slices(slices, patches.RESIDUAL), min_windows)
