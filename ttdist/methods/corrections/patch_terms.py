"""Corrections for 5-degree patches of stations (Engdahl et al. 1998)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.methods.corrections.kind import NO_SECONDS, Correction, Found, Target, Timing, empty
from ttdist.methods.corrections.rays import Rays
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.teleseismic import TELESEISMIC_DEG

PATCH_DEG = 5
_COLUMNS = 360 // PATCH_DEG
PATCHES = _COLUMNS * 180 // PATCH_DEG


@dataclass(frozen=True, eq=False)
class PatchTerms(Correction):
    table = "patch_terms"
    timing = Timing.BY_PATH
    order = 20

    terms_s: Array = empty(len(PATH_KINDS))  # [place, kind]

    @classmethod
    def from_table(cls, table: pd.DataFrame, target: Target) -> Found:
        return Found(cls(terms_by_place(table, target.places)), "patch corrections")

    def to_table(self, target: Target) -> pd.DataFrame:
        patch, first_place = np.unique(patches_of(target.places), return_index=True)
        terms_s = self.terms_s[first_place]
        # A row of 0 keeps PKP from taking the term of P.
        row, kind = np.nonzero(np.broadcast_to(terms_s.any(axis=1, keepdims=True), terms_s.shape))
        columns = {"phase": np.array(PATH_KINDS)[kind], "correction_s": terms_s[row, kind]}
        return pd.DataFrame(patch_centres(patch[row]) | columns)

    def seconds(self, rays: Rays) -> Array:
        if not len(self.terms_s):
            return NO_SECONDS
        far = rays.distance_deg >= TELESEISMIC_DEG
        return np.where(far[:, None], self.terms_s.take(rays.place, axis=0), 0.0)


def patch_of(latitude: Array, longitude: Array) -> Array:
    row = np.minimum((latitude + 90) // PATCH_DEG, PATCHES // _COLUMNS - 1)
    return (row * _COLUMNS + (longitude + 180) // PATCH_DEG % _COLUMNS).astype(np.int64)


def patches_of(table: pd.DataFrame) -> Array:
    return patch_of(table["latitude"].to_numpy(), table["longitude"].to_numpy())


def patch_centres(patch: Array) -> dict[str, Array]:
    return {
        "latitude": (patch // _COLUMNS + 0.5) * PATCH_DEG - 90,
        "longitude": (patch % _COLUMNS + 0.5) * PATCH_DEG - 180,
    }


def terms_by_place(table: pd.DataFrame, places: pd.DataFrame) -> Array:
    """The corrections as [place, kind]. A patch without its own for PKP takes that of P, as in the paper."""
    grid = np.full((PATCHES, len(PATH_KINDS)), np.nan)
    grid[patches_of(table), pd.Index(PATH_KINDS).get_indexer(table["phase"])] = table["correction_s"]
    direct = grid[:, PATH_KINDS.index("P")]
    core = grid[:, PATH_KINDS.index("PKP")]
    core[np.isnan(core)] = direct[np.isnan(core)]
    return np.nan_to_num(grid)[patches_of(places)]
