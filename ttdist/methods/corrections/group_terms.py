"""What the groups of a relative relocation have learned, for new events that lie in them."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.earth.constants import RADIUS_KM
from ttdist.methods.corrections.kind import NO_SECONDS, Correction, Found, Saved, Target, Timing, empty
from ttdist.methods.corrections.rays import Rays
from ttdist.methods.locator.inputs import xyz
from ttdist.methods.places import vectors_of
from ttdist.methods.relative.catalogue import TERM_PHASES
from ttdist.methods.relative.grouping import points_km
from ttdist.methods.relative.picks import terms_of
from ttdist.methods.relative.records import KEYS

# An event takes a group's terms up to this far beyond the group's furthest event.
_MARGIN_KM = 30.0
_GROUP_SHIFT = 40
_NEAREST_GROUPS = 4


@dataclass(frozen=True, eq=False)
class GroupTerms(Correction):
    table = "groups"
    timing = Timing.BY_PHASE
    order = 40

    centres_km: Array = empty(3)
    reach_km: Array = empty()
    # Sorted: (group << _GROUP_SHIFT) + place * KEYS + phase.
    keys: Array = empty(dtype=np.int64)
    terms_s: Array = empty(dtype=np.float32)

    @classmethod
    def from_results(cls, saved: Saved, target: Target) -> Found | None:
        groups = saved.frame(cls.table)
        if groups.empty:
            return None
        terms = saved.frame("group_terms")
        place = saved.our_places()[terms["place"]]
        terms = terms[place >= 0]
        group = terms["group"].to_numpy(np.int64) - 1
        phase = pd.Index(TERM_PHASES).get_indexer(terms["phase"])
        keys = (group << _GROUP_SHIFT) + place[place >= 0] * KEYS + phase
        order = np.argsort(keys)
        correction = cls(
            centres_km=points_km(vectors_of(groups), groups["depth_km"].to_numpy()),
            reach_km=groups["radius_km"].to_numpy(float) + _MARGIN_KM,
            keys=keys[order],
            terms_s=terms["correction_s"].to_numpy()[order],
        )
        return Found(correction, f"the station terms of {len(groups):,} groups")

    def seconds(self, rays: Rays) -> Array:
        # The group is chosen without the terms, so that an event cannot hop between two.
        group = self._nearest(rays.uncorrected)[rays.event]
        if (group < 0).all():
            return NO_SECONDS
        place = np.where(group >= 0, rays.picks.place, -1)
        return terms_of(self.keys, self.terms_s, place, rays.fits["phase"], group.astype(np.int64) << _GROUP_SHIFT)

    @functools.cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.centres_km)

    def _nearest(self, origins: Array) -> Array:
        """The row of the nearest group that reaches each origin, or -1."""
        points = np.nan_to_num(points_km(xyz(origins), origins["depth_km"]), nan=10 * RADIUS_KM)
        ranks = range(1, min(_NEAREST_GROUPS, len(self.centres_km)) + 1)
        apart_km, group = self._tree.query(points, ranks)
        reached = apart_km <= self.reach_km[group]
        return np.where(reached.any(axis=1), group[np.arange(len(group)), reached.argmax(axis=1)], -1)
