"""How well an event's readings fit at each depth, for a user to judge the depth that the locator chose."""

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.constants import MAX_DEPTH_KM
from ttdist.methods.locator import inputs, records
from ttdist.methods.locator.codes import HAS_SOLUTION
from ttdist.methods.locator.depth_prior import NODES_KM
from ttdist.methods.locator.locate import locate
from ttdist.methods.locator.onsets import Picks
from ttdist.methods.locator.rules import rules_for
from ttdist.methods.locator.settings import Locate
from ttdist.methods.predict import Predictor

# A peak stands this far, in log likelihood, above the valley that parts it from any higher one.
_PROMINENCE = 2.0
_MOST_RIVALS = 3


def fit_by_depth(predictor: Predictor, stations: Array, picks: Picks, vector: Array, depth_km: float) -> pd.DataFrame:
    """Locate one event again at many held depths, identifying its phases afresh at each.

    The picks' times count from the solution's origin time. `log_likelihood` is 0 at the best depth, takes the readings
    as independent, and has no prior in it. `peak` marks the best depth and its main rivals.
    """
    depths_km = np.concatenate([[0, depth_km], NODES_KM, np.round(depth_km) + np.arange(-12, 13, 2)])
    depths_km = np.unique(depths_km[(depths_km >= 0) & (depths_km <= MAX_DEPTH_KM)])
    starts, count = np.zeros(len(depths_km), records.START), len(picks.place)
    inputs.set_xyz(starts, np.tile(vector, (len(starts), 1)))
    starts["depth_km"], starts["wanted"] = depths_km, True
    rows = np.tile(np.arange(count), len(starts))
    copies = Picks(np.arange(len(starts) + 1) * count, *(values[rows] for values in picks[1:7]))
    solutions = locate(predictor, rules_for(Locate(hold="depth")), stations, starts, copies)[0]
    solved = HAS_SOLUTION[solutions["outcome"]]
    score = solutions["score"][solved]
    fit = {"depth_km": depths_km[solved], "log_likelihood": score - score.max(initial=-np.inf)}
    return pd.DataFrame(fit | {"peak": _peaks(score)})


def _peaks(score: Array) -> Array:
    peaks, order = np.zeros(len(score), bool), np.argsort(-score, kind="stable")
    for rank, at in enumerate(order):
        passes = (score[min(at, higher) : max(at, higher) + 1].min() for higher in order[:rank])
        peaks[at] = peaks.sum() <= _MOST_RIVALS and score[at] - max(passes, default=-np.inf) >= _PROMINENCE
    return peaks
