"""The unknowns of an inversion: speeds at a few nodes of each part of the Earth, and the two core radii.

The change of speed in a part is the polynomial through its nodes. Where the starting model is continuous,
neighbouring parts share a node, so every model reached is continuous there too. The crust is not changed.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial

from ttdist.core.types import Array
from ttdist.earth.constants import RADIUS_KM
from ttdist.earth.model import WAVES, Model, P, S

_MOST_SHELLS = 24
_CUBIC_FROM_KM = 1000.0


@dataclass(frozen=True)
class Parameters:
    """`table` names them; `basis[k]` is the change of the coefficients for 1 km/s at node k. The radii come last."""

    start: Model
    table: pd.DataFrame
    basis: Array

    def model(self, change: Array) -> Model:
        radii = self.start.radii_km.copy()
        radii[list(self.start.core_boundaries)] += change[-2:]
        return Model("inverted", radii, self.start.coefficients + np.tensordot(change[:-2], self.basis, 1))


def _part_boundaries(model: Model) -> list[int]:
    """Every boundary below the crust; in a finely sampled model, only the jumps and the ends of the lower mantle."""
    (cmb, icb), radii, moho = model.core_boundaries, model.radii_km, model.moho
    if len(model.fluid) <= _MOST_SHELLS:
        return list(range(moho, len(radii)))
    jumps = model.discontinuities(P, S)
    bends = [int(np.abs(radii - radius).argmin()) for radius in (RADIUS_KM - 410, RADIUS_KM - 765, radii[cmb] + 150)]
    return sorted({moho, cmb, icb, len(radii) - 1, *bends, *jumps[jumps > moho].tolist()})


def parameters_of(model: Model) -> Parameters:
    boundaries, (cmb, icb) = _part_boundaries(model), model.core_boundaries
    rows: list[tuple] = []
    basis = []
    for wave in (P, S):
        apart = {boundaries[0], cmb, icb, *model.discontinuities(wave).tolist()}
        for top, bottom in itertools.pairwise(boundaries):
            if wave == S and top >= cmb:
                break
            outer, inner = model.radii_km[[top, bottom]]
            powers = [0, 2] if inner == 0 else [0, 1, 2, 3] if outer - inner > _CUBIC_FROM_KM else [0, 1]
            nodes = outer + (inner - outer) * np.array([0, 0.25, 0.75, 1] if len(powers) == 4 else [0, 1])
            through = np.linalg.inv(polynomial.polyvander(nodes / RADIUS_KM, 3)[:, powers])
            for at, radius in enumerate(nodes):
                if at or top in apart:
                    shell = int(np.clip(model.shell_at(radius), top, bottom - 1))
                    side = "below" if at == 0 else "above" if at == len(nodes) - 1 and radius else "at"
                    start = float(model.speed_km_s(wave, shell, radius))
                    rows.append(
                        (f"v{WAVES[wave].lower()} {side} {radius:.0f} km", WAVES[wave], radius, start, top >= cmb)
                    )
                    basis.append(np.zeros_like(model.coefficients))
                basis[-1][wave, top:bottom, powers] = through[:, at, None]
    rows += [
        ("core radius", "", *model.radii_km[[cmb, cmb]], False),
        ("inner-core radius", "", *model.radii_km[[icb, icb]], True),
    ]
    return Parameters(
        model, pd.DataFrame(rows, columns=["parameter", "wave", "radius_km", "start", "in_core"]), np.array(basis)
    )
