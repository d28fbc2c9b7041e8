"""An inversion as one round of the loop from bulletin to model."""

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.methods.inversion.solver import Inverted
from ttdist.methods.numerics.smoothing import curve_term_s
from ttdist.methods.numerics.statistics import rms
from ttdist.methods.predict import CURVE_PHASES
from ttdist.methods.teleseismic import (
    is_teleseismic,
)

# With less, a model would follow a few paths' anomalies, and run wild at the distances that have no times.
_MIN_EVENTS = 100
_MIN_ZONES = 5
_MIN_DEGREES = 50
TOO_LITTLE = (
    f"the model is the starting one: an inversion needs {_MIN_EVENTS} selected events in {_MIN_ZONES} independent "
    f"source zones, and summary times of P at {_MIN_DEGREES} of the degrees from 30 to 90"
)


def enough(cells: pd.DataFrame, events: int, zones: float) -> bool:
    return (
        events >= _MIN_EVENTS
        and zones >= _MIN_ZONES
        and is_teleseismic(cells["distance_deg"][cells["phase"] == "P"]).sum() >= _MIN_DEGREES
    )


def change_and_misfit_s(inverted: Inverted) -> tuple[float, float]:
    """The rms of the new model's P times against those of the model before, and against the observed ones."""
    fit = inverted.tables["fit"]
    direct = fit[fit["phase"] == "P"].dropna(subset="computed_s")
    change, misfit = (rms((direct["computed_s"] - direct[column]).to_numpy()) for column in ("model_s", "observed_s"))
    return change, misfit


def rebased_s(inverted: Inverted) -> Array:
    """The curve terms relative to the new model: what it has not taken up of the curves."""
    fit = inverted.tables["fit"].dropna(subset="computed_s")
    curves_s = np.zeros((len(CURVE_PHASES), 181))
    for at, name in enumerate(CURVE_PHASES):
        rows = fit[fit["phase"] == name]
        columns = rows["distance_deg"], rows["observed_s"] - rows["computed_s"], rows["error_s"]
        curves_s[at] = curve_term_s(*(column.to_numpy(float) for column in columns))
    return curves_s
