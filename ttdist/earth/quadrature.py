"""Ray integrals through polynomial layers.

With eta = r / v and ray parameter p, both in s/rad, one pass through a layer takes
T = integral of eta^2 / (r sqrt(eta^2 - p^2)) dr seconds and covers
X = integral of p / (r sqrt(eta^2 - p^2)) dr radians (Bullen and Bolt 1985, chapter 7).
Gauss-Legendre nodes are spaced evenly in sqrt(eta - p), which removes the singularity where the ray turns.
"""

import math

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import RADIUS_KM
from ttdist.jit.decorators import inline, kernel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# A ray this close to horizontal, relative to eta, counts as horizontal.
GRAZING = 1e-11


@inline
def _speed(c: Array, radius: float) -> float:
    x = radius / RADIUS_KM
    return c[0] + x * (c[1] + x * (c[2] + x * c[3]))


@inline
def _span(c: Array, top: float, bottom: float, p: float) -> tuple[float, float, float, bool]:
    """The lowest radius reached, sqrt(eta - p) there and at the top, and whether the ray goes on."""
    above, below = top / _speed(c, top) - p, bottom / _speed(c, bottom) - p
    if above <= GRAZING * p:
        return top, 0.0, 0.0, False
    if below > GRAZING * p or p == 0:
        return bottom, math.sqrt(below), math.sqrt(above), True
    radius = bottom + (top - bottom) * min(below, 0.0) / (below - above)
    for _ in range(5):
        x = radius / RADIUS_KM
        gradient = (c[1] + x * (2 * c[2] + 3 * x * c[3])) / RADIUS_KM
        radius = min(top, max(bottom, radius - (radius - p * _speed(c, radius)) / (1 - p * gradient)))
    return radius, 0.0, math.sqrt(above), False


@inline
def _node(c: Array, top: float, low: float, u_low: float, u_top: float, p: float, k: int) -> tuple[float, float, float]:
    """Radius, speed, and weight for dr / (r sqrt(eta^2 - p^2)) at node k."""
    u = u_low + _NODES[k] * (u_top - u_low)
    radius = low + (top - low) * _NODES[k] * (u + u_low) / (u_top + u_low)
    speed = _speed(c, radius)
    eta = radius / speed
    root = math.sqrt(max(eta - p, 1e-3 * u * u) * (eta + p))
    return radius, speed, _WEIGHTS[k] * (top - low) * 2 * u / ((u_top + u_low) * radius * root)


@kernel
def descend(radii_km: Array, coefficients: Array, p: Array) -> Array:
    """Time (s) and distance (rad) from the top to each boundary, as [2, ray, boundary].

    Both stay constant below the radius where the ray turns or is totally reflected.
    """
    out = np.zeros((2, len(p), len(radii_km)))
    for ray in range(len(p)):
        time, distance, going = 0.0, 0.0, True
        for layer in range(len(radii_km) - 1):
            if going:
                c, top = coefficients[layer], radii_km[layer]
                low, u_low, u_top, going = _span(c, top, radii_km[layer + 1], p[ray])
                if low < top:
                    for k in range(len(_NODES)):
                        radius, speed, weight = _node(c, top, low, u_low, u_top, p[ray], k)
                        time += weight * (radius / speed) ** 2
                        distance += weight * p[ray]
                if low == 0:
                    distance += math.pi / 2
            out[0, ray, layer + 1] = time
            out[1, ray, layer + 1] = distance
    return out


@kernel
def sensitivities(radii_km: Array, coefficients: Array, p: Array) -> Array:
    """dT/dc of one downward leg at fixed distance, in s per km/s, as [ray, layer, power].

    By Fermat's principle dT = -integral of (dv / v) dT along the unchanged ray.
    """
    out = np.zeros((len(p), len(radii_km) - 1, 4))
    for ray in range(len(p)):
        for layer in range(len(radii_km) - 1):
            c, top = coefficients[layer], radii_km[layer]
            low, u_low, u_top, going = _span(c, top, radii_km[layer + 1], p[ray])
            if low < top:
                for k in range(len(_NODES)):
                    radius, speed, weight = _node(c, top, low, u_low, u_top, p[ray], k)
                    for power in range(4):
                        out[ray, layer, power] -= weight * radius**2 / speed**3 * (radius / RADIUS_KM) ** power
            if not going:
                break
    return out


@kernel
def earliest(distance: Array, time: Array, p: Array, targets: Array) -> Array:
    """Time and ray parameter, as [2, target], of the earliest ray at each sorted target distance.

    The rays sample one continuous branch, which may fold. T^2 is interpolated, being exactly
    quadratic near a source. Targets that no ray reaches get NaN.
    """
    out = np.full((2, len(targets)), np.nan)
    for ray in range(len(p) - 1):
        x0, x1 = distance[ray], distance[ray + 1]
        if not abs(x1 - x0) > 1e-13:
            continue
        f0, f1 = time[ray] ** 2, time[ray + 1] ** 2
        g0, g1 = 2 * time[ray] * p[ray] * (x1 - x0), 2 * time[ray + 1] * p[ray + 1] * (x1 - x0)
        a, b = 3 * (f1 - f0) - 2 * g0 - g1, g0 + g1 - 2 * (f1 - f0)
        at = np.searchsorted(targets, min(x0, x1) - 1e-12)
        while at < len(targets) and targets[at] <= max(x0, x1) + 1e-12:
            s = (targets[at] - x0) / (x1 - x0)
            t = math.sqrt(max(0.0, f0 + s * (g0 + s * (a + s * b))))
            if not out[0, at] <= t:
                slope = (g0 + s * (2 * a + 3 * s * b)) / (2 * t * (x1 - x0)) if t > 0 else p[ray]
                out[0, at] = t
                out[1, at] = min(max(slope, min(p[ray], p[ray + 1])), max(p[ray], p[ray + 1]))
            at += 1
    return out
