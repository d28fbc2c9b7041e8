"""The likelihood of amplitudes that are reported only above a threshold (Lilwall 1986, equation 6).

A reading a = log10(A/T) has mean mu = b + s + d (source, station, distance) and density

    Phi((a - G) / gamma) phi((a - mu) / sigma) / (sigma Phi((mu - G) / sqrt(sigma^2 + gamma^2)))

for a threshold of mean G and spread gamma. A floor added to the density takes the weight from gross errors.
"""

import math

import numpy as np

from ttdist.core.types import Array
from ttdist.jit.decorators import inline, kernel, unsigned
from ttdist.methods.numerics.ordering import median

# What `solve_sizes` says of each reading.
TERMS = np.dtype(
    [(name, "f8") for name in ("residual", "weight", "score", "information", "t", "hazard", "seen_hazard")]
)
# A prior this wide around the plain mean keeps the size finite when every reading lies under its threshold.
_SIZE_PRIOR = 1.0
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Below this, Phi nears the smallest number there is.
_FAR_BELOW = -37.0


@inline
def _tail(t: float) -> tuple[float, float]:
    """log Phi(t), and the hazard phi(t) / Phi(t). Far below 0, the hazard is its asymptotic series, good to 1e-8."""
    log_density = -0.5 * t * t - _LOG_ROOT_TWO_PI
    if t < _FAR_BELOW:
        hazard = -t - 1 / t + 2 / t**3 - 10 / t**5
        return log_density - math.log(hazard), hazard
    share = 0.5 * math.erfc(-t / math.sqrt(2))
    return math.log(share), math.exp(log_density) / share


@kernel
def solve_sizes(
    offsets: Array, value: Array, known: Array, sigma: Array, threshold: Array, gamma: Array, floor: float
) -> tuple[Array, Array, Array]:
    """Each event's size b and its information, given s + d as `known`, and the TERMS of each reading there."""
    sizes, informations, terms = np.zeros(len(offsets) - 1), np.zeros(len(offsets) - 1), np.empty(len(value), TERMS)
    most = 0
    for event in range(len(sizes)):
        most = max(most, offsets[event + 1] - offsets[event])
    spare, log_seen, per_total, precision = np.zeros(most), np.zeros(most), np.zeros(most), np.zeros(most)
    for event in range(len(sizes)):
        first, count = unsigned(offsets[event]), offsets[event + 1] - offsets[event]
        for at in range(count):
            row = first + at
            log_seen[at], terms[row].seen_hazard = _tail((value[row] - threshold[row]) / gamma[row])
            spare[at], precision[at] = value[row] - known[row], 1 / sigma[row] ** 2
            per_total[at] = 1 / math.sqrt(sigma[row] ** 2 + gamma[row] ** 2)
        size = plain = median(spare, count)
        for step in range(40):
            score, information = (plain - size) / _SIZE_PRIOR**2, 1 / _SIZE_PRIOR**2
            for at in range(count):
                row = first + at
                residual, t = value[row] - known[row] - size, (size + known[row] - threshold[row]) * per_total[at]
                log_reported, hazard = _tail(t)
                log_density = log_seen[at] - log_reported - 0.5 * residual * residual * precision[at]
                # The first step ignores the floor, which would mistake a poor start for gross errors.
                weight = 1 / (1 + floor * math.exp(min(-log_density, 50.0))) if step else 1.0
                term = terms[row]
                term.residual, term.t, term.hazard, term.weight = residual, t, hazard, weight
                term.score = residual * precision[at] - hazard * per_total[at]
                term.information = precision[at] - hazard * (hazard + t) * per_total[at] ** 2
                score, information = score + weight * term.score, information + weight * term.information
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
