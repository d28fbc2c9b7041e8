"""Spherical Earth models as shells in which each speed is a cubic in radius."""

import hashlib
from dataclasses import dataclass

import numpy as np

from ttdist.core.types import Array, Columns
from ttdist.earth.constants import RADIUS_KM

P, S = 0, 1
WAVES = ("P", "S")
COEFFICIENTS = ("c0", "c1", "c2", "c3")
MANTLE_P_KM_S = 7.6
_MIN_JUMP_KM_S = 0.002  # smaller steps are rounding in published coefficients


@dataclass(frozen=True, eq=False)
class Model:
    """Shells from the surface down.

    Speed in km/s of `wave` in `shell` is sum(coefficients[wave, shell, k] * x**k), x = radius / 6371 km.
    `radii_km` has one more entry than there are shells.
    """

    name: str
    radii_km: Array
    coefficients: Array

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.radii_km.tobytes() + self.coefficients.tobytes()).hexdigest()[:16]

    def speed_km_s(self, wave: int, shell: Array | int, radius_km: Array | float) -> Array:
        c, x = self.coefficients[wave, shell], np.asarray(radius_km) / RADIUS_KM
        return c[..., 0] + x * (c[..., 1] + x * (c[..., 2] + x * c[..., 3]))

    def shell_at(self, radius_km: Array) -> Array:
        """The shell of each radius; a boundary belongs to the shell below."""
        return np.clip(np.searchsorted(-self.radii_km, -radius_km, "right") - 1, 0, len(self.radii_km) - 2)

    @property
    def fluid(self) -> Array:
        return ~self.coefficients[S].any(axis=1)

    @property
    def core_boundaries(self) -> tuple[int, int]:
        """Indices into `radii_km` of the core-mantle and the inner-core boundary."""
        shells = np.flatnonzero(self.fluid)
        return int(shells[0]), int(shells[-1]) + 1

    @property
    def moho(self) -> int:
        """Index into `radii_km` of the top of the mantle."""
        return int(np.argmax(self.speed_km_s(P, np.arange(len(self.fluid)), self.radii_km[:-1]) >= MANTLE_P_KM_S))

    def discontinuities(self, *waves: int) -> Array:
        """Indices into `radii_km` at which the speed of any of the waves jumps."""
        return 1 + np.flatnonzero((np.abs([self.jumps_km_s(wave) for wave in waves]) > _MIN_JUMP_KM_S).any(axis=0))

    def jumps_km_s(self, wave: int) -> Array:
        """Speed below minus speed above each inner boundary."""
        above = np.arange(len(self.radii_km) - 2)
        return self.speed_km_s(wave, above + 1, self.radii_km[1:-1]) - self.speed_km_s(wave, above, self.radii_km[1:-1])

    def fault(self) -> str:
        """Say why rays cannot be traced in this model, or return ""."""
        shells = np.flatnonzero(self.fluid)
        if self.radii_km[0] != RADIUS_KM or self.radii_km[-1] != 0 or (np.diff(self.radii_km) >= 0).any():
            return "the shells must fill the radii from 6371 km to 0 without gaps or overlaps"
        if self.fluid[0]:
            return "the top shell is fluid; leave the ocean out, as water is a bounce-point correction"
        if not len(shells) or self.fluid[-1] or (np.diff(shells) > 1).any() or self.radii_km[shells[0]] > 5000:
            return "the model needs a solid mantle, one fluid outer core (S speed 0) and a solid inner core"
        every = np.arange(len(self.fluid))[:, None]
        radii = np.linspace(self.radii_km[:-1], self.radii_km[1:], 9, axis=1)
        vp, vs = (self.speed_km_s(wave, every, radii) for wave in (P, S))
        if not ((vp > 0) & (vp < 30) & (vs < vp)).all() or not (vs[~self.fluid] > 0).all():
            return "speeds must be in km/s and above 0, with S slower than P"
        return ""

    def columns(self) -> Columns:
        """The model as the rows of a polynomial CSV."""
        flat = self.coefficients.transpose(1, 0, 2).reshape(-1, 4)
        return {
            "radius_min_km": np.repeat(self.radii_km[1:], 2),
            "radius_max_km": np.repeat(self.radii_km[:-1], 2),
            "wave": np.tile(WAVES, len(self.fluid)),
            **{name: flat[:, k] for k, name in enumerate(COEFFICIENTS)},
        }
