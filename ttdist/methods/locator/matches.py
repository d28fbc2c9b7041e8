"""A match is a phase that an onset could be."""

import math
from typing import Any

import numpy as np

from ttdist.earth.phases import PHASES
from ttdist.jit.decorators import inline, unsigned
from ttdist.methods.locator.codes import Use
from ttdist.methods.locator.rules import IS_DIRECT_P, LOCAL_DEG, LOCAL_P, LOCAL_S, REGIONAL, ZONE_OF, Rules

MATCH = np.dtype(
    [
        *[(name, "f8") for name in ("residual_s", "slowness", "dtdh", "fixed_s", "learned_s", "water_km", "density")],
        *[(name, "i4") for name in ("onset", "phase", "name")],
    ],
    align=True,
)
# Onsets of one station that compete for its phases; a longer run is taken in groups of this size.
GROUP = 12
MATCHES = GROUP * len(PHASES)


@inline
def take(rules: Rules, onset: Any, match: Any, probability: float) -> int:
    """Give an onset a match's phase; a probability of 0 makes it a repeat. Returns -1 if the phase is as before."""
    unchanged = onset.name == match.phase
    onset.phase, onset.name, onset.residual_s = match.phase, match.name, match.residual_s
    onset.slowness, onset.dtdh, onset.fixed_s, onset.learned_s = (
        match.slowness,
        match.dtdh,
        match.fixed_s,
        match.learned_s,
    )
    where = unsigned(match.phase), unsigned(onset.distance_deg)
    onset.sigma_s = rules.sigma_s[where]
    if onset.uncertainty_s > 0 and onset.sigma_s > 0:
        onset.sigma_s = math.hypot(onset.sigma_s, onset.uncertainty_s)
    onset.group = rules.group[where]
    if onset.distance_deg < LOCAL_DEG and ZONE_OF[onset.group] == REGIONAL:
        onset.group = LOCAL_P if IS_DIRECT_P[match.phase] else LOCAL_S
    onset.use = Use.DUPLICATE if probability == 0 else Use.USED if onset.sigma_s > 0 else Use.NOT_DEFINING
    onset.prior_weight = probability * onset.precision_weight if onset.use == Use.USED else 0.0
    return -1 if unchanged else 1
