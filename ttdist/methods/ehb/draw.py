"""EHB's identification of later phases (Engdahl et al. 1998)."""

import math
from typing import Any

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.phases import CODE, PHASES
from ttdist.jit.decorators import inline, leaf
from ttdist.methods.locator.matches import take
from ttdist.methods.locator.rules import Rules
from ttdist.methods.predict import MIN_WATER_KM

_PKIKP, _PKPDF = CODE["PKiKP"], CODE["PKPdf"]
_FIRST_P = CODE["firstP"]
# EHB's four look-alike phases, and their relative frequencies on land and under 1.5 km of water or more.
_DRAWN = np.array([CODE[name] for name in ("pP", "pwP", "sP", "PcP")])
_SLOT = np.array([_DRAWN.tolist().index(code) if code in _DRAWN else -1 for code in range(len(PHASES))])
_FREQUENCY = np.array([[0.60, 0.0, 0.22, 0.18], [0.26, 0.40, 0.15, 0.19]])
_UNDRAWN = 1e-6


@inline
def neic_density(residual_s: float, spread_s: float) -> float:
    """55 % Gaussian of sigma 0.92 spread and 45 % Cauchy of half-width 0.78 spread (Buland 1986), per second."""
    sigma, width = 0.92 * spread_s, 0.78 * spread_s
    gaussian = math.exp(-0.5 * (residual_s / sigma) ** 2) / (sigma * math.sqrt(2 * math.pi))
    return 0.55 * gaussian + 0.45 * width / (math.pi * (width * width + residual_s * residual_s))


@inline
def uniform(seed: int, a: float) -> float:
    """A number in [0, 1) that depends only on the event's seed and an onset's time (splitmix64)."""
    z = np.uint64(seed) + np.uint64(abs(a) * 1e3 + 0.5) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@leaf
def assign_by_draw(rules: Rules, onsets: Array, first: int, stop: int, state: Any, matches: Array, ways: Array) -> int:
    """EHB's rule: the nearest phase, but a random draw among pP, pwP, sP and PcP, no two onsets taking one.

    `ways[k, mask]` sums the densities of all ways to name the onsets from k on without the phases in `mask`.
    """
    changes, taken, wet, drawing = 0, np.int64(0), 0, False
    for at in range(len(matches)):
        wet |= matches[at].water_km >= MIN_WATER_KM and _SLOT[matches[at].phase] >= 0
    for onset_at in range(first, stop):
        nearest = -1
        for at in range(len(matches)):
            if matches[at].onset == onset_at and (
                nearest < 0 or abs(matches[at].residual_s) < abs(matches[nearest].residual_s)
            ):
                nearest = at
        drawn = nearest >= 0 and _SLOT[matches[nearest].phase] >= 0
        drawing |= drawn
        if nearest >= 0 and not drawn:
            name = (
                _PKPDF
                if matches[nearest].name == _PKIKP and onsets[onset_at].distance_deg < 130
                else matches[nearest].name
            )
            changes += take(rules, onsets[onset_at], matches[nearest], 0.0 if taken >> name & 1 else 1.0)
            taken |= np.int64(1) << name
        for at in range(len(matches)):
            match = matches[at]
            if match.onset == onset_at:
                slot, spread = (
                    _SLOT[match.phase],
                    rules.spread_s[_FIRST_P, min(max(int(onsets[onset_at].distance_deg), 20), 90)],
                )
                match.density = (
                    _FREQUENCY[wet, slot] * neic_density(match.residual_s, spread) if drawn and slot >= 0 else 0.0
                )
    if not drawing:
        return changes
    for mask in range(16):
        ways[stop - first, mask] = 1.0
    for onset_at in range(stop - 1, first - 1, -1):
        k = onset_at - first
        for mask in range(16):
            ways[k, mask] = _UNDRAWN * ways[k + 1, mask]
            for at in range(len(matches)):
                match = matches[at]
                if match.onset == onset_at and match.density > 0 and not mask >> _SLOT[match.phase] & 1:
                    ways[k, mask] += match.density * ways[k + 1, mask | 1 << _SLOT[match.phase]]
    mask = 0
    for onset_at in range(first, stop):
        left = uniform(state.seed, onsets[onset_at].time_s + 1e3 * onsets[onset_at].cell) * ways[onset_at - first, mask]
        for at in range(len(matches)):
            match = matches[at]
            if match.onset == onset_at and match.density > 0 and not mask >> _SLOT[match.phase] & 1:
                left -= match.density * ways[onset_at - first + 1, mask | 1 << _SLOT[match.phase]]
                if left < 0:
                    mask |= 1 << _SLOT[match.phase]
                    changes += take(rules, onsets[onset_at], match, 1.0)
                    break
    return changes
