"""Rays of each phase family, sampled branch by branch for a set of source depths."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ttdist.core.types import Array
from ttdist.earth.constants import MAX_DEPTH_KM, RADIUS_KM
from ttdist.earth.model import Model, P, S
from ttdist.earth.phases import MAX_DIFFRACTED_DEG, Family
from ttdist.earth.quadrature import GRAZING, descend
from ttdist.earth.zones import zone_parts, zone_tops_km

_LAYER_KM = 60.0
# A relative change of ray parameter that is just enough for a ray not to graze.
_MARGIN = 100 * GRAZING


class Layers(NamedTuple):
    """Thin layers of one wave in one part of the Earth; `eta` is r / v in s/rad at each top and bottom."""

    radii_km: Array
    shell: Array
    coefficients: Array
    eta: Array

    def descend(self, p: Array) -> Array:
        return descend(self.radii_km, self.coefficients, p)

    def limit(self, layers: int | None = None) -> float:
        """The least eta of the first `layers` layers: the parameter of the last ray that turns in them."""
        return float(self.eta[:layers].min(initial=self.eta[0, 0]))

    def passing(self, layers: int | None = None) -> float:
        """The largest ray parameter that gets to the bottom of the first `layers` layers.

        A ray that grazes the lid of a low-velocity zone turns there, so this one is slightly steeper.
        """
        lid = self.eta[:layers].ravel()[:-1].min(initial=np.inf)
        return min(self.limit(layers), float(lid) * (1 - _MARGIN))


class Rays(NamedTuple):
    """A branch at one source depth: ray parameter (s/rad), time (s), distance (rad), and take-off (+1 is up)."""

    p: Array
    time: Array
    distance: Array
    upward: Array


class Source(NamedTuple):
    """A source on boundary `boundary` of the mantle's layers, inside layer `layer` (the one above or below)."""

    boundary: int
    layer: int


class Tracer:
    """Traces the branches of a model for sources at the given depths."""

    def __init__(self, model: Model, depths_km: Array) -> None:
        self.model = model
        cmb, icb = model.core_boundaries
        self.zone_tops_km = zone_tops_km(model)
        extra = RADIUS_KM - np.append(depths_km, self.zone_tops_km)
        self.mantle = [self._layers(wave, model.radii_km[: cmb + 1], extra) for wave in (P, S)]
        self.outer = self._layers(P, model.radii_km[cmb : icb + 1], np.empty(0))
        self.inner = self._layers(P, model.radii_km[icb:], 60 / 1.6 ** np.arange(1, 8))
        self._zone_edges = [*map(self._boundary, self.zone_tops_km), len(self.mantle[P].shell)]
        self.sources = []
        for index, depth in enumerate(depths_km):
            boundary = self._boundary(depth)
            from_above = depth == MAX_DEPTH_KM or (index + 1 < len(depths_km) and depths_km[index + 1] == depth)
            self.sources.append(Source(boundary, boundary - from_above))
        # The largest ray parameter that joins each source to the surface, for each wave.
        self._leaving = [
            [min(self.mantle[wave].passing(source.boundary), self.source_eta(wave, source)) for source in self.sources]
            for wave in (P, S)
        ]

    def _layers(self, wave: int, radii: Array, extra: Array) -> Layers:
        radii = radii[::-1]
        apart = np.abs(extra[:, None] - radii).min(axis=1) > 1e-6
        edges = np.unique(np.append(radii, np.round(extra[apart], 9)))
        counts = np.ceil(np.diff(edges) / _LAYER_KM).astype(int)
        pieces = [np.linspace(edges[i], edges[i + 1], n, endpoint=False) for i, n in enumerate(counts)]
        radii = np.concatenate([*pieces, edges[-1:]])[::-1].copy()
        shell = self.model.shell_at((radii[:-1] + radii[1:]) / 2)
        ends = np.stack([radii[:-1], radii[1:]], axis=1)
        eta = ends / self.model.speed_km_s(wave, shell[:, None], ends)
        return Layers(radii, shell, self.model.coefficients[wave, shell], eta)

    def _boundary(self, depth_km: float) -> int:
        return int(np.abs(self.mantle[P].radii_km - (RADIUS_KM - depth_km)).argmin())

    def source_eta(self, wave: int, source: Source) -> float:
        return float(self.mantle[wave].eta[source.layer, source.boundary - source.layer])

    def zone_parts(self) -> list[str]:
        """The regional suffix (g, b, n or none) of each zone."""
        return zone_parts(self.model, self.zone_tops_km)

    def branches(self, family: Family) -> Iterator[list[Rays | None]]:
        """Yield each branch as its rays at every source depth (None where it does not exist)."""
        if family.bottom != "mantle":
            yield self._deep_branch(family)
            return
        layers = self.mantle[family.receiver]
        for top, bottom in zip(self._zone_edges, self._zone_edges[1:], strict=False):
            high, low = min(layers.passing(top), layers.eta[top, 0]), layers.limit(bottom)
            if low >= high * (1 - _MARGIN):
                # No ray turns in this zone. A depth phase is then the total reflection from its top, if any.
                low, high = layers.eta[top, 0] * (1 + _MARGIN), layers.passing(top) if family.upward else 0.0
            knots = layers.eta[top:bottom].ravel()
            if family.source != family.receiver:
                knots = np.append(knots, self._leaving[family.source])
            p = _sample(low, high, knots) if low < high else np.empty(0)
            branch = self._at_sources(family, p)
            if sum(family.mantle) == 2 and not family.upward:
                branch = [
                    self._with_upgoing(family.source, source, rays) if top <= source.layer < bottom else rays
                    for source, rays in zip(self.sources, branch, strict=True)
                ]
            yield [rays if s.layer < bottom or family.source != family.receiver else None
                   for s, rays in zip(self.sources, branch, strict=True)]  # fmt: skip

    def diffracted(self, family: Family) -> list[Rays | None]:
        """The ray that grazes the core, carried along it."""
        branch = self._at_sources(family, np.full(2, self.mantle[family.receiver].limit()))
        for rays in branch:
            if rays is not None:
                along = max(0.0, np.radians(MAX_DIFFRACTED_DEG) - rays.distance[1])
                rays.distance[1] += along
                rays.time[1] += along * rays.p[1]
        return branch

    def _deep_branch(self, family: Family) -> list[Rays | None]:
        high = min(layers.passing() for layers, legs in zip(self.mantle, family.mantle, strict=True) if legs)
        if family.bottom == "cmb":
            p = _sample(0, high, np.linspace(0, high, 40))
        elif family.bottom == "icb":
            high = min(high, self.outer.passing())
            p = _sample(0, high, np.linspace(0, high, 40))
        elif family.bottom == "df":
            high = min(high, self.outer.passing(), self.inner.eta[0, 0])
            p = _sample(0, high, self.inner.eta)
            p = p[(p == 0) | (p >= self.inner.eta[-1, 0])]
        else:
            low, high = self.outer.limit(), min(high, self.outer.eta[0, 0])
            p = _sample(low, high, np.append(self.outer.eta, np.linspace(low, high, 60))) if low < high else np.empty(0)
        branch = self._at_sources(family, p)
        if family.bottom in ("ab", "bc"):
            for index, rays in enumerate(branch):
                if rays is not None:
                    caustic = int(rays.distance.argmin())
                    part = slice(caustic + 1) if family.bottom == "ab" else slice(caustic, None)
                    branch[index] = Rays(*(column[part] for column in rays))
        return branch

    def _at_sources(self, family: Family, p: Array) -> list[Rays | None]:
        used = {family.source, *(wave for wave in (P, S) if family.mantle[wave])}
        down = {wave: self.mantle[wave].descend(p) for wave in used}
        whole = sum(family.mantle[wave] * down[wave][..., -1] for wave in used)
        if family.core:
            whole = whole + family.core * self.outer.descend(p)[..., -1]
        if family.bottom == "df":
            whole = whole + family.core * self.inner.descend(p)[..., -1]
        sign = 1.0 if family.upward else -1.0
        branch: list[Rays | None] = []
        for source, limit in zip(self.sources, self._leaving[family.source], strict=True):
            leaves = p <= limit * (1 + 2 * GRAZING)
            time, distance = (whole + sign * down[family.source][..., source.boundary])[:, leaves]
            branch.append(Rays(p[leaves], time, distance, np.full(len(time), sign)) if leaves.any() else None)
        return branch

    def _with_upgoing(self, wave: int, source: Source, down: Rays | None) -> Rays | None:
        if source.boundary == 0:
            # Where speed falls from the surface down, the branch shrinks to a point as the source rises.
            return down or Rays(np.array([self.source_eta(wave, source)]), np.zeros(1), np.zeros(1), np.ones(1))
        layers = self.mantle[wave]
        high = min(layers.passing(source.boundary), self.source_eta(wave, source))
        cosine = np.concatenate([np.cos(np.linspace(0, 1.2, 40)), np.geomspace(0.34, 1e-4, 110), [0.0]])
        p = high * np.sqrt(1 - cosine**2)
        above = slice(source.boundary)
        time, distance = descend(layers.radii_km[: source.boundary + 1], layers.coefficients[above], p)[..., -1]
        up = Rays(p, time, distance, np.ones(len(p)))
        return up if down is None else Rays(*map(np.concatenate, zip(up, down, strict=True)))


def _sample(low: float, high: float, knots: Array) -> Array:
    """Ray parameters from high to low, crowded under each knot, where distance changes as a square root."""
    knots = np.unique(np.append(knots[(knots > low) & (knots < high)], [low, high]))[::-1]
    knots = knots[np.append(-np.diff(knots) > GRAZING * high, True)]
    steps = np.linspace(0, 1, 6 if len(knots) > 12 else 16, endpoint=False) ** 2
    return np.append(knots[:-1, None] + np.diff(knots)[:, None] * steps, low)
