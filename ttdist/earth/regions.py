"""Near-equal-area regions: bands of latitude, each cut into equal spans of longitude."""

from dataclasses import dataclass

import numpy as np

from ttdist.core.types import Array


@dataclass(frozen=True)
class Regions:
    """Regions are numbered from the north pole, eastward from 180 W."""

    edges_deg: Array
    counts: Array

    def __len__(self) -> int:
        return int(self.counts.sum())

    def index(self, latitude: Array, longitude: Array) -> Array:
        band = np.clip(np.searchsorted(-self.edges_deg, -latitude, "right") - 1, 0, len(self.counts) - 1)
        column = np.floor((longitude + 180) / 360 * self.counts[band]).astype(int) % self.counts[band]
        return (np.cumsum(self.counts) - self.counts)[band] + column

    def centres(self) -> tuple[Array, Array]:
        latitude = np.repeat((self.edges_deg[:-1] + self.edges_deg[1:]) / 2, self.counts)
        return latitude, np.concatenate([(np.arange(count) + 0.5) * 360 / count - 180 for count in self.counts])


def _source_regions() -> Regions:
    edges = np.arange(90, -91, -5.0)
    return Regions(edges, 2 * np.round(36 * np.cos(np.radians(edges[:-1] - 2.5))).astype(int))


def _amplitude_regions(total: int = 400, bands: int = 18) -> Regions:
    above = np.round(total * (1 - np.cos(np.linspace(0, np.pi, bands + 1))) / 2)
    return Regions(np.degrees(np.arcsin(1 - 2 * above / total)), np.diff(above).astype(int))


# 1,656 regions of about 5 degrees (Morelli and Dziewonski 1993), and 400 of exactly equal area (Lilwall 1986).
SOURCE_REGIONS = _source_regions()
AMPLITUDE_REGIONS = _amplitude_regions()
