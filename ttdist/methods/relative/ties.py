"""Placing the groups: by the absolute times, by the events that neighbours share, and by references."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from ttdist.core.types import Array
from ttdist.earth.constants import RADIUS_KM
from ttdist.methods.numerics.statistics import binned, ratio
from ttdist.methods.relative.solve import origins_of

# The square of a 90 % ellipse over the covariance.
ELLIPSE_SQUARED = 4.605
# Two groups' relative place is known to this share of their distance, because path anomalies change between them.
_TIE_SHARE = 0.02
# A reference calibrates the groups of its zone within this distance, and groups this near share their mislocation.
_REACH_KM = 150.0
_FREE_KM = 1000.0
_DISAGREES_SIGMAS, _FITTING_SQUARES, _ROUNDS = 3.5, 3.0, 20
# Across, in depth and in time: a position's columns, and how many km one unit stands for.
_PARTS = ((slice(0, 3), 1.0), (slice(3, 4), 1.0), (slice(4, 5), 7.0))


@dataclass(frozen=True)
class Known:
    """References in groups: their home member's row, their origins, and variances across, in depth and in time."""

    member: Array
    origins: Array
    variances: Array


@dataclass(frozen=True)
class Placed:
    origins: Array  # [member, 5]; the same in each group that has the event
    covariance_km2: Array  # [group, 2, 2] of its mean place
    depth_error_km: Array
    calibrated: Array
    shift_km: Array
    left_out_km: Array  # by reference
    disagrees: Array


def _in_km(origins: Array) -> Array:
    return origins * np.array([RADIUS_KM] * 3 + [1, _PARTS[2][1]])


def _means(group: Array, groups: int, weight: Array, values: Array) -> Array:
    sums = binned((group,), (groups,), weight, *(weight[:, None] * values.reshape(len(group), -1)).T)
    return ratio(sums[:, 1:], sums[:, :1]).reshape(groups, *values.shape[1:])


def _best_quarter(group: Array, groups: int, sizes: Array, values: Array) -> Array:
    """Single solutions share most of their error, so a group is placed about as well as the best of them."""
    limit = pd.Series(sizes).groupby(group).transform("quantile", 0.25).to_numpy()
    return _means(group, groups, 1.0 * (sizes <= limit), np.nan_to_num(values))


class _Ties:
    """Least squares for a shift of each group, in which overlapping groups must agree."""

    def __init__(self, members: Array, solved: Array, home_of: Array, centres_km: Array) -> None:
        borrowed, self.groups = np.flatnonzero(~members["home"]), len(centres_km)
        ends = np.stack([members["group"][borrowed], members["group"][home_of[borrowed]]])
        points_km = _in_km(origins_of(solved))
        apart_km = (points_km[home_of[borrowed]] - points_km[borrowed]) * np.sign(ends[1] - ends[0])[:, None]
        tie, keys = pd.factorize(ends.min(axis=0) * self.groups + ends.max(axis=0))
        weight = 1 / (np.trace(solved["covariance_km2"][borrowed], axis1=1, axis2=2) + 1e-6)
        self.apart_km = _means(tie, len(keys), weight, apart_km) if len(keys) else np.zeros((0, 5))
        low, high = np.divmod(keys, self.groups)
        distance_km = np.linalg.norm(centres_km[low] - centres_km[high], axis=1)
        self.weight = 1 / (0.25 / np.bincount(tie, weight) + (_TIE_SHARE * distance_km) ** 2)
        entries = np.repeat([1.0, -1.0], len(keys)), (np.tile(np.arange(len(keys)), 2), np.append(low, high))
        self.design = scipy.sparse.coo_array(entries, shape=(len(keys), self.groups)).tocsr()
        self.normal = self.design.T @ scipy.sparse.diags_array(self.weight) @ self.design

    def solver(self, precision: Array) -> Callable[[Array], Array]:
        return scipy.sparse.linalg.splu((self.normal + scipy.sparse.diags_array(precision)).tocsc()).solve

    def pull(self) -> Array:
        return self.design.T @ (self.weight[:, None] * self.apart_km)


def _robust_shifts(
    ties: _Ties, precision: Array, group: Array, off_km: Array, variance_km2: Array
) -> tuple[Array, Array]:
    """Each group's shift, and the references' weights. One that is far from the rest loses weight."""
    weight, shift_km = 1 / variance_km2, np.zeros((ties.groups, off_km.shape[1]))
    for _ in range(_ROUNDS if len(group) else 0):
        pull = binned((group,), (ties.groups,), weight, *(weight * off_km.T))
        shift_km = ties.solver(precision + pull[:, 0])(pull[:, 1:])
        squares_km2 = ((off_km - shift_km[group]) ** 2).sum(axis=1) / min(off_km.shape[1], 2)
        before, weight = weight, 1 / np.maximum(variance_km2, squares_km2 / _FITTING_SQUARES)
        if np.allclose(before, weight, rtol=0.01):
            return shift_km, before
    return shift_km, weight


def _calibrate(ties: _Ties, precision: Array, group: Array, off_km: Array, variance_km2: Array) -> tuple[Array, ...]:
    """Each group's shift and its variance, and each reference's miss when left out and the variance of that miss.

    The references' scatter widens the variance, if it is more than their errors explain.
    """
    shift_km, weight = _robust_shifts(ties, precision, group, off_km, variance_km2)
    solve, rows = ties.solver(precision + np.bincount(group, weight, ties.groups)), np.arange(len(group))
    spread = solve(1.0 * (np.arange(ties.groups)[:, None] == group))
    kept, near = np.maximum(1 - spread[group, rows] * weight, 1e-12), 1.0 * (spread * weight.sum() > 1e-9)
    squares = ((off_km - shift_km[group]) ** 2).sum(axis=1) / min(off_km.shape[1], 2) / variance_km2
    scatter = ratio(near @ np.minimum(squares, _DISAGREES_SIGMAS**2), near @ kept + 1e-6)
    wanted, variance = np.flatnonzero(near.any(axis=1)), np.full(ties.groups, np.inf)
    for some in np.array_split(wanted, 1 + len(wanted) // 256):
        unit = 1.0 * (np.arange(ties.groups)[:, None] == some)
        variance[some] = solve(unit)[some, np.arange(len(some))] * np.fmax(1, scatter[some])
    left_out_km = np.zeros(len(group))
    for at in rows if off_km.shape[1] > 1 else ():
        others_km = _robust_shifts(ties, precision, *(values[rows != at] for values in (group, off_km, variance_km2)))[
            0
        ]
        left_out_km[at] = np.linalg.norm(off_km[at] - others_km[group[at]])
    return shift_km, variance, left_out_km, variance_km2 + (1 - kept) / kept / weight


def place_groups(members: Array, solved: Array, zone: Array, known: Known) -> Placed:
    from scipy.spatial import KDTree

    group, groups, home = members["group"], len(zone), members["home"]
    home_of = np.flatnonzero(home)[pd.Index(members["event"][home]).get_indexer(members["event"])]
    points_km, sizes_km2 = _in_km(origins_of(solved)), np.trace(members["covariance_km2"], axis1=1, axis2=2)
    centres_km = _means(group, groups, 1.0 * home, points_km[:, :3])
    covariance_km2 = _best_quarter(group, groups, sizes_km2, members["covariance_km2"])
    depth_error_km = _best_quarter(group, groups, members["depth_error_km"], members["depth_error_km"])
    ties = _Ties(members, solved, home_of, centres_km)
    # Zones are set far apart along a fourth axis, so that only a group's own zone is ever near.
    tree = KDTree(np.column_stack([centres_km, zone * 1e5]))
    crowd = tree.query_ball_point(tree.data, _REACH_KM, return_length=True)
    precision = 1 / (np.nan_to_num(np.trace(covariance_km2, axis1=1, axis2=2) / 2, nan=900) * crowd)
    say = 1 / (np.nan_to_num(sizes_km2, nan=1e4) + np.trace(solved["covariance_km2"], axis1=1, axis2=2))
    wanted_km = np.zeros((groups, 5))
    wanted_km[:, :3] = _means(group, groups, say, _in_km(origins_of(members))[:, :3] - points_km[:, :3])
    movable = np.ones(points_km.shape)
    movable[:, 3] = np.isfinite(solved["depth_error_km"])
    points_km += movable * ties.solver(precision)(ties.pull() + precision[:, None] * wanted_km)[group]
    points_km = _means(home_of, len(members), members["blend"], points_km)[home_of]

    calibrated, shift_km = np.zeros(groups, bool), np.zeros((groups, 5))
    left_out_km, disagrees = np.zeros(len(known.member)), np.zeros(len(known.member), bool)
    relative = [
        np.trace(solved["covariance_km2"], axis1=1, axis2=2) / 2,
        solved["depth_error_km"] ** 2,
        solved["time_error_s"] ** 2,
    ]
    for part, (columns, unit_km) in enumerate(_PARTS):
        off_km = (_in_km(known.origins) - points_km[known.member])[:, columns]
        variance_km2 = (known.variances[:, part] + relative[part][known.member]) * unit_km**2 + 1e-6
        usable = np.isfinite(off_km).all(axis=1) & np.isfinite(variance_km2)
        if not usable.any():
            continue
        holders, near = group[known.member[usable]], np.zeros(groups, bool)
        near[np.concatenate(tree.query_ball_point(tree.data[holders], _REACH_KM)).astype(int)] = True
        found = _calibrate(ties, np.where(near, _FREE_KM**-2, precision), holders, off_km[usable], variance_km2[usable])
        shift_km[:, columns], near = found[0], near & (found[1] < _FREE_KM)
        if part == 0:
            calibrated, left_out_km = near, found[2]
            disagrees = left_out_km**2 > _DISAGREES_SIGMAS**2 * found[3]
            covariance_km2[near] = found[1][near, None, None] * np.eye(2)
        elif part == 1:
            depth_error_km[near] = np.sqrt(found[1][near])
    points_km += movable * _means(home_of, len(members), members["blend"], shift_km[group])[home_of]
    origins = points_km / _in_km(np.ones(5))
    origins[:, :3] /= np.linalg.norm(origins[:, :3], axis=1, keepdims=True)
    moved_km = np.linalg.norm(shift_km[:, :3], axis=1)
    return Placed(origins, covariance_km2, depth_error_km, calibrated, moved_km, left_out_km, disagrees)
