"""The taper on residuals: 1 up to 3 s, falling exponentially to 0.01 at 10 s, then 0 (Morelli and Dziewonski 1993)."""

import math

import numpy as np

from ttdist.core.types import Array
from ttdist.jit.decorators import inline, kernel


@inline
def taper_weight(size_s: float) -> float:
    return 1.0 if size_s <= 3 else math.exp((3 - size_s) * (math.log(100) / 7)) if size_s < 10 else 0.0


@kernel
def _taper_all(sizes_s: Array) -> Array:
    for at in range(len(sizes_s)):
        sizes_s[at] = taper_weight(sizes_s[at])
    return sizes_s


def taper_weights(residual_s: Array) -> Array:
    return _taper_all(np.abs(residual_s, dtype=float))
