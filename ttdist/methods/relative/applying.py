"""What groups have learned, for new events that lie in them."""

import numpy as np
import pandas as pd

from ttdist.core.types import Array, Columns
from ttdist.earth.constants import RADIUS_KM
from ttdist.methods.locator.inputs import xyz
from ttdist.methods.places import vectors_of
from ttdist.methods.relative.catalogue import TERM_PHASES
from ttdist.methods.relative.grouping import points_km
from ttdist.methods.relative.picks import terms_of
from ttdist.methods.relative.records import KEYS

# An event takes a group's terms up to this far beyond the group's furthest event.
_MARGIN_KM = 30.0
_GROUP_SHIFT = 40


def group_arrays(groups: pd.DataFrame, terms: pd.DataFrame, place_of: Array) -> Columns:
    """The tables of earlier results as CorrectionArrays holds them; `place_of` leads from their places to ours."""
    place = place_of[terms["place"]]
    phase = pd.Index(TERM_PHASES).get_indexer(terms["phase"])
    keys = ((terms["group"].to_numpy(np.int64) - 1 << _GROUP_SHIFT) + place * KEYS + phase)[place >= 0]
    order = np.argsort(keys)
    centres_km = points_km(vectors_of(groups), groups["depth_km"].to_numpy())
    return {
        "groups_km": np.column_stack([centres_km, groups["radius_km"] + _MARGIN_KM]),
        "group_keys": keys[order],
        "group_terms_s": terms["correction_s"].to_numpy()[place >= 0][order],
    }


def nearest_groups(groups_km: Array, origins: Array) -> Array:
    """The row of the nearest group that reaches each origin, or -1."""
    from scipy.spatial import KDTree

    points = np.nan_to_num(points_km(xyz(origins), origins["depth_km"]), nan=10 * RADIUS_KM)
    apart_km, group = KDTree(groups_km[:, :3]).query(points, range(1, min(4, len(groups_km)) + 1))
    reached = apart_km <= groups_km[group, 3]
    return np.where(reached.any(axis=1), group[np.arange(len(group)), reached.argmax(axis=1)], -1)


def group_paths_s(keys: Array, terms_s: Array, group: Array, place: Array, phase: Array) -> Array:
    """[reading, kind], for each reading's group, station and phase as last identified."""
    return terms_of(keys, terms_s, np.where(group >= 0, place, -1), phase, group.astype(np.int64) << _GROUP_SHIFT)
