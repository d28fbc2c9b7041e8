"""The likelihood of amplitudes that are reported only above a threshold (Lilwall 1986, equation 6).

A reading a = log10(A/T) has mean mu = b + s + d (source, station, distance) and density

    Phi((a - G) / gamma) phi((a - mu) / sigma) / (sigma Phi((mu - G) / sqrt(sigma^2 + gamma^2)))

for a threshold of mean G and spread gamma. A floor added to the density takes the weight from gross errors.
"""

import math

import numpy as np

from ttdist._jit import inline, kernel
from ttdist._types import Array

# What `solve_sizes` says of each reading.
TERMS = np.dtype(
    [(name, "f8") for name in ("residual", "weight", "score", "information", "t", "hazard", "seen_hazard")]
)
# A prior this wide around the plain mean keeps the size finite when every reading lies under its threshold.
_SIZE_PRIOR = 1.0
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@inline
def _tail(t: float) -> tuple[float, float]:
    """log Phi(t), and the hazard phi(t) / Phi(t); by their series far below the threshold."""
    if t > 8:
        return 0.0, 0.0
    if t < -25:
        hazard = -t - 1 / t + 2 / t**3
        return -0.5 * t * t - _LOG_ROOT_TWO_PI - math.log(hazard), hazard
    share = 0.5 * math.erfc(-t / math.sqrt(2))
    return math.log(share), math.exp(-0.5 * t * t - _LOG_ROOT_TWO_PI) / share


@kernel
def solve_sizes(
    offsets: Array, value: Array, known: Array, sigma: Array, threshold: Array, gamma: Array, floor: float
) -> tuple[Array, Array, Array]:
    """Each event's size b and its information, given s + d as `known`, and the TERMS of each reading there."""
    sizes, informations, terms = np.zeros(len(offsets) - 1), np.zeros(len(offsets) - 1), np.zeros(len(value), TERMS)
    log_seen = np.empty(len(value))
    for event in range(len(sizes)):
        first, stop = offsets[event], offsets[event + 1]
        size = plain = np.median(value[first:stop] - known[first:stop])
        for row in range(first, stop):
            log_seen[row], terms[row].seen_hazard = _tail((value[row] - threshold[row]) / gamma[row])
        for step in range(40):
            score, information = (plain - size) / _SIZE_PRIOR**2, 1 / _SIZE_PRIOR**2
            for row in range(first, stop):
                term, total = terms[row], math.hypot(sigma[row], gamma[row])
                term.residual, term.t = value[row] - known[row] - size, (size + known[row] - threshold[row]) / total
                log_reported, term.hazard = _tail(term.t)
                log_density = log_seen[row] - log_reported - 0.5 * (term.residual / sigma[row]) ** 2
                # The first step ignores the floor, which would mistake a poor start for gross errors.
                term.weight = 1 / (1 + floor * math.exp(min(-log_density, 50.0))) if step else 1.0
                term.score = term.residual / sigma[row] ** 2 - term.hazard / total
                term.information = 1 / sigma[row] ** 2 - term.hazard * (term.hazard + term.t) / total**2
                score, information = score + term.weight * term.score, information + term.weight * term.information
            if step and abs(score / information) < 1e-4:
                break
            size += max(-0.3, min(0.3, score / information))
        sizes[event], informations[event] = size, information
    return sizes, informations, terms


def floor_effects(floor: float) -> tuple[float, float]:
    """For Gaussian errors: the share of the variance that the floor's weights leave, and the growth of errors."""
    z = np.linspace(-8, 8, 801)
    density = np.exp(-0.5 * z**2)
    weight = density / (density + floor)
    mean, second, pull = (np.average(values, weights=density) for values in (weight, weight * z**2, (weight * z) ** 2))
    return second / mean, float(np.sqrt(pull * mean) / second)
