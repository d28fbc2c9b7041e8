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

_PKIKP = CODE["PKiKP"]
_PKPDF = CODE["PKPdf"]
# Nearer than this, PKiKP and PKPdf count as one name.
_PKIKP_APART_DEG = 130
_FIRST_P = CODE["firstP"]
# EHB's four look-alike phases, and their relative frequencies on land and under 1.5 km of water or more.
_DRAWN = np.array([CODE[name] for name in ("pP", "pwP", "sP", "PcP")])
_SLOT = np.array([_DRAWN.tolist().index(code) if code in _DRAWN else -1 for code in range(len(PHASES))])
_FREQUENCY = np.array([[0.60, 0.0, 0.22, 0.18], [0.26, 0.40, 0.15, 0.19]])
_MASKS = 2 ** len(_DRAWN)
# The density of leaving an onset out of the draw.
_UNDRAWN = 1e-6


@inline
def neic_density(residual_s: float, spread_s: float) -> float:
    """55 % Gaussian of sigma 0.92 spread and 45 % Cauchy of half-width 0.78 spread (Buland 1986), per second."""
    sigma = 0.92 * spread_s
    width = 0.78 * spread_s
    gaussian = math.exp(-0.5 * (residual_s / sigma) ** 2) / (sigma * math.sqrt(2 * math.pi))
    return 0.55 * gaussian + 0.45 * width / (math.pi * (width * width + residual_s * residual_s))


@inline
def uniform(seed: int, time_s: float) -> float:
    """A number in [0, 1) that depends only on the event's seed and an onset's time (splitmix64)."""
    z = np.uint64(seed) + np.uint64(abs(time_s) * 1e3 + 0.5) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inline
def _is_under_water(matches: Array) -> bool:
    wet = False
    for at in range(len(matches)):
        wet |= matches[at].water_km >= MIN_WATER_KM and _SLOT[matches[at].phase] >= 0
    return wet


@inline
def _nearest(matches: Array, onset_at: int) -> int:
    """The onset's match with the smallest residual; -1 if it has none."""
    nearest = -1
    for at in range(len(matches)):
        if matches[at].onset != onset_at:
            continue
        if nearest < 0 or abs(matches[at].residual_s) < abs(matches[nearest].residual_s):
            nearest = at
    return nearest


@inline
def _set_densities(rules: Rules, onsets: Array, onset_at: int, matches: Array, wet: bool, drawn: bool) -> None:
    """Give each of the onset's matches its phase's frequency times its residual's density; 0 outside the draw."""
    for at in range(len(matches)):
        match = matches[at]
        if match.onset != onset_at:
            continue
        slot = _SLOT[match.phase]
        match.density = 0.0
        if drawn and slot >= 0:
            degree = min(max(int(onsets[onset_at].distance_deg), 20), 90)
            spread_s = rules.spread_s[_FIRST_P, degree]
            match.density = _FREQUENCY[int(wet), slot] * neic_density(match.residual_s, spread_s)


@inline
def _bit(match: Any) -> int:
    """The match's phase in a mask of the drawn phases."""
    return 1 << _SLOT[match.phase]


@inline
def _can_take(match: Any, onset_at: int, mask: int) -> bool:
    return match.onset == onset_at and match.density > 0 and not mask & _bit(match)


@inline
def _sum_ways(first: int, stop: int, matches: Array, ways: Array) -> None:
    """`ways[k, mask]` sums the densities of all ways to name the onsets from k on without the phases in `mask`."""
    for mask in range(_MASKS):
        ways[stop - first, mask] = 1.0
    for onset_at in range(stop - 1, first - 1, -1):
        k = onset_at - first
        for mask in range(_MASKS):
            ways[k, mask] = _UNDRAWN * ways[k + 1, mask]
            for at in range(len(matches)):
                match = matches[at]
                if _can_take(match, onset_at, mask):
                    ways[k, mask] += match.density * ways[k + 1, mask | _bit(match)]


@inline
def _draw(rules: Rules, onsets: Array, first: int, stop: int, state: Any, matches: Array, ways: Array) -> int:
    """Draw one of the ways, onset by onset, each with the odds of its density."""
    changes = 0
    mask = 0
    for onset_at in range(first, stop):
        k = onset_at - first
        onset = onsets[onset_at]
        left = uniform(state.seed, onset.time_s + 1e3 * onset.cell) * ways[k, mask]
        for at in range(len(matches)):
            match = matches[at]
            if _can_take(match, onset_at, mask):
                left -= match.density * ways[k + 1, mask | _bit(match)]
                if left < 0:
                    mask |= _bit(match)
                    changes += take(rules, onset, match, 1.0)
                    break
    return changes


@leaf
def assign_by_draw(rules: Rules, onsets: Array, first: int, stop: int, state: Any, matches: Array, ways: Array) -> int:
    """EHB's rule: the nearest phase, but a random draw among pP, pwP, sP and PcP, no two onsets taking one.

    `ways` is room to work in. Returns the sum of what `take` returns.
    """
    wet = _is_under_water(matches)
    changes = 0
    taken = np.int64(0)  # a bit for each name
    drawing = False
    for onset_at in range(first, stop):
        nearest = _nearest(matches, onset_at)
        if nearest < 0:
            continue
        drawn = _SLOT[matches[nearest].phase] >= 0
        drawing |= drawn
        if not drawn:
            name: Any = np.int64(matches[nearest].name)
            if name == _PKIKP and onsets[onset_at].distance_deg < _PKIKP_APART_DEG:
                name = _PKPDF
            share = 0.0 if taken >> name & 1 else 1.0
            changes += take(rules, onsets[onset_at], matches[nearest], share)
            taken |= np.int64(1) << name
        _set_densities(rules, onsets, onset_at, matches, wet, drawn)
    if drawing:
        _sum_ways(first, stop, matches, ways)
        changes += _draw(rules, onsets, first, stop, state, matches, ways)
    return changes
