"""Patch corrections, iterated with relocation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ttdist.core.citations import EHB
from ttdist.core.types import Array
from ttdist.methods.ehb import patches
from ttdist.methods.ehb.settings import Patches
from ttdist.methods.locator.partition import Request
from ttdist.methods.locator.settings import Locate
from ttdist.methods.numerics.statistics import rms
from ttdist.methods.numerics.trust import trust
from ttdist.stages.job import Job
from ttdist.stages.passes import PassResult, run_pass
from ttdist.stages.scores import score_corrections
from ttdist.stages.steps import Context, step
from ttdist.store import scratch

STAGE = "patches"


@step(STAGE, EHB)
def _prepare(context: Context) -> Callable[[Job], object]:
    return partial(learn_patches, locate=context.plan.section(Locate), settings=context.plan.section(Patches))


def learn_patches(job: Job, locate: Locate, settings: Patches) -> None:
    """Learn from the fitted events, score on the held-out ones, then refit on all and apply the share borne out."""
    request, start = Request(locate, holdout=settings.holdout, honest_errors=False), job.corrections

    def relocated(label: str) -> PassResult:
        result = run_pass(job, f"{STAGE}, {label}", request, [patches.patch_residuals(settings.holdout)])
        job.located = result.keys
        return result

    def medians(result: PassResult, *, everything: bool) -> pd.DataFrame:
        calls = [(slices, settings.min_windows, everything) for slices in result.regrouped(job, "patches")]
        return pd.concat(job.engine.map("patch medians", _medians, calls), ignore_index=True)

    if not settings.iterations:
        job.outputs.note(STAGE, "patches.iterations is 0, so no patch is corrected")
        return
    terms = np.zeros((len(job.places.table), 3))
    before = result = relocated("iteration 1")
    for iteration in range(1, settings.iterations + 1):
        table = job.outputs.frames["patch_terms"] = medians(result, everything=False)
        old, terms = terms, patches.terms_by_place(table, job.places.table)
        change = rms((terms - old)[(terms[:, 0] != 0) | (old[:, 0] != 0), 0])
        converged = job.iterated(STAGE, change, result["spread_s"], settings.tolerance_s)
        if table.empty:
            job.corrections = start
            job.outputs.note(
                STAGE, f"no patch has readings in {settings.min_windows} azimuth windows, so none is corrected"
            )
            return
        share = _trust(job, before, table)
        job.corrections = replace(start, patch_s=(share or 1.0) * terms)
        last = converged or not share or iteration == settings.iterations
        result = relocated("scores" if last else f"iteration {iteration + 1}")
        if last:
            break
    if share and not converged:
        job.outputs.note(STAGE, f"not converged after {iteration} iterations: the last change was {change:.3f} s")
    borne_out = score_corrections(job, STAGE, before, result, trusted=share > 0)
    # A significant fall in the held-out variance bears them out even where the slope could not.
    share = (share or 1.0) * borne_out
    job.outputs.score(STAGE, {"trust": share})
    if not share:
        job.corrections, job.located, job.outputs.frames["patch_terms"] = start, before.keys, table.iloc[:0]
        return
    table = job.outputs.frames["patch_terms"] = medians(result, everything=True)
    table["correction_s"] *= share
    job.corrections = replace(start, patch_s=patches.terms_by_place(table, job.places.table))


def _trust(job: Job, uncorrected: PassResult, table: pd.DataFrame) -> float:
    if not uncorrected["events"][1]:
        return 1.0
    direct, patch_s = table[table["phase"] == "P"], np.zeros(patches.PATCHES)
    patch_s[direct["patch"].to_numpy()] = direct["correction_s"]
    calls = [(piece, patch_s) for piece in uncorrected.spilled(job, "patches")]
    return trust(np.sum(job.engine.map("held-out events", _evidence, calls), axis=0))


def _evidence(piece: scratch.Slice, patch_s: Array) -> Array:
    return patches.held_out_evidence(piece.read(patches.RESIDUAL), patch_s)


def _medians(slices: Sequence[scratch.Slice], min_windows: int, everything: bool) -> pd.DataFrame:
    residuals = scratch.read_slices(slices, patches.RESIDUAL)
    return patches.patch_medians(residuals[everything | ~residuals["held_out"]], min_windows)
