"""Corrections to the model's travel-time curves. The predictor adds them, as they change with every trial origin."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.methods.corrections.kind import Correction, Found, Target
from ttdist.methods.predict import CURVE_PHASES

_DEGREES = np.arange(181.0)


@dataclass(frozen=True, eq=False)
class CurveTerms(Correction):
    table = "curve_terms"
    order = 0
    # They complete the Earth model, which results pass on too.
    passed_on = True

    # [phase, whole degree for a surface focus]
    curves_s: Array = field(default_factory=lambda: np.zeros((len(CURVE_PHASES), len(_DEGREES))))

    @classmethod
    def from_table(cls, table: pd.DataFrame, target: Target) -> Found:
        """Straight between a phase's distances, and 0 beyond them."""
        curves_s = cls().curves_s
        for phase, rows in table.sort_values("distance_deg").groupby("phase", observed=True):
            curve_s = np.interp(_DEGREES, rows["distance_deg"], rows["correction_s"], left=0, right=0)
            curves_s[CURVE_PHASES.index(phase)] = curve_s
        return Found(cls(curves_s), "curves")

    def to_table(self, target: Target) -> pd.DataFrame:
        phase, degree = np.nonzero(self.curves_s)
        return pd.DataFrame(
            {
                "phase": np.array(CURVE_PHASES)[phase],
                "distance_deg": _DEGREES[degree],
                "correction_s": self.curves_s[phase, degree],
            }
        )
