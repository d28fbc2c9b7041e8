"""Patch corrections, iterated with relocation."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ttdist.core.citations import EHB
from ttdist.core.types import Array
from ttdist.methods.corrections.patch_terms import PATCHES, PatchTerms, terms_by_place
from ttdist.methods.ehb import patches
from ttdist.methods.ehb.settings import Patches
from ttdist.methods.locator.partition import Request
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.locator.settings import Locate
from ttdist.methods.numerics.statistics import rms
from ttdist.methods.numerics.trust import trust
from ttdist.stages.job import Job
from ttdist.stages.learning import Learner, Next, NothingToLearn, learn
from ttdist.stages.passes import PassResult, run_pass
from ttdist.stages.steps import Context, step
from ttdist.store import scratch

STAGE = "patches"


@step(STAGE, EHB)
def _prepare(context: Context) -> Callable[[Job], object]:
    return partial(learn_patches, locate=context.plan.section(Locate), settings=context.plan.section(Patches))


def learn_patches(job: Job, locate: Locate, settings: Patches) -> None:
    if not settings.iterations:
        job.outputs.note(STAGE, "patches.iterations is 0, so no patch is corrected")
        return
    learn(_PatchLearner(job, locate, settings), settings.iterations, settings.tolerance_s)


class _PatchLearner(Learner):
    """Trust is the slope of the held-out events' uncorrected residuals on the terms."""

    stage = STAGE
    kinds = (PatchTerms,)

    uncorrected: PassResult
    table: pd.DataFrame  # the latest medians

    def __init__(self, job: Job, locate: Locate, settings: Patches) -> None:
        self.job = job
        self.settings = settings
        self.request = Request(locate, holdout=settings.holdout, honest_errors=False)
        self.terms_s = np.zeros((len(job.places.table), len(PATH_KINDS)))
        self.share = 0.0

    def relocate(self, label: str) -> PassResult:
        reductions = [patches.patch_residuals(self.settings.holdout)]
        result = run_pass(self.job, f"{STAGE}, {label}", self.request, reductions)
        self.job.located = result.keys
        return result

    def first_pass(self) -> PassResult:
        self.uncorrected = super().first_pass()
        return self.uncorrected

    def fit(self, result: PassResult) -> float:
        old_s = self.terms_s[:, 0]
        self._tabulate(result, everything=False)
        new_s = self.terms_s[:, 0]
        return rms((new_s - old_s)[(new_s != 0) | (old_s != 0)])

    def apply(self, iteration: int, *, converged: bool) -> Next:
        if self.table.empty:
            windows = self.settings.min_windows
            raise NothingToLearn(f"no patch has readings in {windows} azimuth windows, so none is corrected")
        self.share = _trust(self.job, self.uncorrected, self.table)
        # Terms without trust are scored in full: a significant fall in the variance may still bear them out.
        self.job.apply(PatchTerms((self.share or 1.0) * self.terms_s))
        return Next(stop=converged or not self.share)

    @property
    def trusted(self) -> bool:
        return self.share > 0

    def refit(self, result: PassResult, *, borne_out: bool) -> bool:
        share = (self.share or 1.0) * borne_out
        self.job.outputs.score(STAGE, {"trust": share})
        if not borne_out:
            self.job.located = self.uncorrected.keys
            self.job.outputs.frames["patch_terms"] = self.table.iloc[:0]
            return False
        self._tabulate(result, everything=True, share=share)
        self.job.apply(PatchTerms(self.terms_s))
        return True

    def _tabulate(self, result: PassResult, *, everything: bool, share: float = 1.0) -> None:
        job = self.job
        calls = [(slices, self.settings.min_windows, everything) for slices in result.regrouped(job, "patches")]
        self.table = pd.concat(job.engine.map("patch medians", _medians, calls), ignore_index=True)
        self.table["correction_s"] *= share
        self.terms_s = terms_by_place(self.table, job.places.table)
        job.outputs.frames["patch_terms"] = self.table


def _trust(job: Job, uncorrected: PassResult, table: pd.DataFrame) -> float:
    if not uncorrected["events"][1]:
        return 1.0
    direct = table[table["phase"] == "P"]
    patch_s = np.zeros(PATCHES)
    patch_s[direct["patch"].to_numpy()] = direct["correction_s"]
    calls = [(piece, patch_s) for piece in uncorrected.spilled(job, "patches")]
    return trust(np.sum(job.engine.map("held-out events", _evidence, calls), axis=0))


def _evidence(piece: scratch.Slice, patch_s: Array) -> Array:
    return patches.held_out_evidence(piece.read(patches.RESIDUAL), patch_s)


def _medians(slices: Sequence[scratch.Slice], min_windows: int, everything: bool) -> pd.DataFrame:
    residuals = scratch.read_slices(slices, patches.RESIDUAL)
    return patches.patch_medians(residuals[everything | ~residuals["held_out"]], min_windows)
