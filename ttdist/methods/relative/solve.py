"""One group's hypocentres, by Gauss-Newton steps with the station terms eliminated (Jordan and Sverdrup 1981)."""

import numpy as np
import scipy

from ttdist.core.types import Array
from ttdist.earth.constants import KM_PER_DEG, MAX_DEPTH_KM
from ttdist.earth.geodesy import displace, distance_azimuth
from ttdist.methods.locator.records import ORIGIN
from ttdist.methods.numerics.statistics import ratio
from ttdist.methods.relative import rays
from ttdist.methods.relative.pairs import NEAR_DEG, GroupPairs
from ttdist.methods.relative.picks import GroupPicks, Setting
from ttdist.methods.relative.records import SOLVED

# Each event is tied loosely to its single solution, by this many times its errors; one without any, by these.
_LOOSE = 3.0
_UNLOCATED_KM, _TIME_S = 30.0, 30.0
_HELD_KM, _GROUP_DEPTH_KM = 1e-3, 4.0
_MOST_STEP_KM, _MOST_DEPTH_STEP_KM = 50.0, 15.0
_IDENTIFY_AT, _STEPS, _STEPS_WITH_PAIRS = 2, 8, 40
# The rms step, in standard errors, at which to stop.
_SETTLED = 0.3
# For the robust weights, and for errors that are learned from the residuals that they weigh.
_INFLATION = 1.5


def origins_of(records: Array) -> Array:
    return np.stack([records[name] for name in ORIGIN], axis=1)


def offsets_km(start: Array, end: Array) -> Array:
    """[event, (north, east)]."""
    distance_deg, azimuth_deg = distance_azimuth(start, end)
    return (KM_PER_DEG * distance_deg)[:, None] * np.stack([f(np.radians(azimuth_deg)) for f in (np.cos, np.sin)], 1)


def _depth_priors_km(members: Array, depth_km: Array, held: Array) -> tuple[Array, Array]:
    """Centres and widths. An event whose own readings leave its depth open is expected at that of the others."""
    centre_km, resolved = members["depth_km"].copy(), members["resolved"]
    width_km = np.where(resolved, _LOOSE * np.nan_to_num(members["depth_error_km"]) + 2, _GROUP_DEPTH_KM + 1)
    if resolved.any():
        weight = 1 / (members["depth_error_km"][resolved] ** 2 + _GROUP_DEPTH_KM**2)
        mean_km = np.average(depth_km[resolved], weights=weight)
        scatter_km2 = np.average((depth_km[resolved] - mean_km) ** 2, weights=weight)
        open_depth = ~resolved & np.isfinite(members["depth_error_km"])
        centre_km[open_depth] = mean_km
        width_km[open_depth] = np.sqrt(max(scatter_km2, _GROUP_DEPTH_KM**2) + 1 / weight.sum())
    return np.where(held, members["depth_km"], centre_km), np.where(held, _HELD_KM, width_km)


def solve_group(setting: Setting, members: Array, readings: Array, paired: Array) -> tuple[Array, Array]:
    """The members' SOLVED, and their readings as last identified. Readings and pairs name members by their row."""
    count, singles = len(members), origins_of(members)
    origins, at = singles.copy(), np.arange(count)
    picks, pairs = GroupPicks(setting, readings, origins), GroupPairs(setting, paired, origins)
    located = np.isfinite(members["covariance_km2"][:, 0, 0])
    held = members["held"] | (~located & (pairs.by_event(pairs.prior * (pairs.distance_deg < NEAR_DEG), count) == 0))
    prior = np.zeros((count, 4, 4))
    loose_km2 = np.where(located[:, None, None], _LOOSE**2 * members["covariance_km2"], _UNLOCATED_KM**2 * np.eye(2))
    prior[:, 0, 0], prior[:, 1:3, 1:3] = _TIME_S**-2, np.linalg.inv(loose_km2 + 0.01 * np.eye(2))
    before, damping, grounded = np.zeros((count, 4)), np.ones(count), np.zeros(count, bool)
    ground_km = np.minimum(rays.ground_depths_km(setting.predictor.ground_km, origins), singles[:, 3])
    for number in range(_STEPS_WITH_PAIRS if len(paired) else _STEPS):
        if number == _IDENTIFY_AT and len(readings):
            picks = picks.identified_again(origins)
        picks.reweigh()
        spread_s = pairs.spread_s
        pairs.reweigh()
        centre_km, width_km = _depth_priors_km(members, origins[:, 3], held)
        prior[:, 3, 3] = np.where(grounded, 1e4, width_km**-2)
        pull = np.column_stack([singles[:, 4] - origins[:, 4], offsets_km(origins[:, :3], singles[:, :3])])
        pull = np.column_stack([pull, np.where(grounded, ground_km, centre_km) - origins[:, 3]])
        normal, right = np.zeros((4 * count, 4 * count)), np.einsum("eij,ej->ei", prior, pull).ravel()
        normal.reshape(count, 4, count, 4)[at, :, at] = prior
        picks.add_to(normal, right)
        pairs.add_to(normal, right)
        factor = scipy.linalg.cho_factor(normal, lower=True, check_finite=False)
        step = scipy.linalg.cho_solve(factor, right, check_finite=False).reshape(count, 4)
        # The fall in misfit is the squared length of the step in standard errors.
        settled = np.mean(np.maximum((step * right.reshape(count, 4)).sum(axis=1), 0) * damping**2) < 4 * _SETTLED**2
        # Steps that reverse are hopping across a discontinuity or a crossover.
        damping *= np.where((step[:, 3] * before[:, 3] < 0) & (np.abs(step[:, 3]) > 0.5 * np.abs(before[:, 3])), 0.5, 1)
        across_km, before = np.hypot(step[:, 1], step[:, 2]), step
        room_km = np.where(step[:, 3] < 0, origins[:, 3] - ground_km, MAX_DEPTH_KM - origins[:, 3])
        down_km = np.where(held | grounded, 1e-9, np.abs(step[:, 3]) + 1e-9)
        share = np.minimum(
            damping if not len(paired) else 1,
            np.minimum(_MOST_STEP_KM / (across_km + 1e-9), _MOST_DEPTH_STEP_KM / down_km),
        )
        grounded |= ~held & (step[:, 3] < 0) & (share * down_km > room_km) & (number > 0)
        step = step * share[:, None]
        origins[:, :3] = displace(
            origins[:, :3], share * across_km / KM_PER_DEG, np.degrees(np.arctan2(step[:, 2], step[:, 1]))
        )
        origins[:, 3] = np.where(held, origins[:, 3], np.clip(origins[:, 3] + step[:, 3], ground_km, MAX_DEPTH_KM))
        origins[:, 4] += step[:, 0]
        picks.evaluate(origins)
        pairs.evaluate(origins)
        if settled := settled and number > _IDENTIFY_AT and not pairs.spread_s < 0.97 * spread_s:
            break
    solved, covariance = np.zeros(count, SOLVED), _INFLATION * _relative_covariances(factor[0])
    for column, name in enumerate(ORIGIN):
        solved[name] = origins[:, column]
    solved["time_error_s"], solved["covariance_km2"] = np.sqrt(covariance[:, 0, 0]), covariance[:, 1:3, 1:3]
    solved["depth_error_km"] = np.where(
        held, np.nan, np.where(grounded, width_km / _LOOSE, np.sqrt(covariance[:, 3, 3]))
    )
    solved["depth_free"] = ~held & ~grounded & (members["resolved"] | (covariance[:, 3, 3] < 0.5 * width_km**2))
    solved["pairs"], solved["pair_stations"] = pairs.by_event(pairs.weight > 0, count), pairs.stations(count)
    squares = pairs.by_event(pairs.weight * pairs.residual_s**2, count)
    solved["pair_rms_s"], solved["converged"] = np.sqrt(ratio(squares, pairs.by_event(pairs.weight, count))), settled
    return solved, picks.readings


def _relative_covariances(lower: Array) -> Array:
    """[event, 4, 4] about the group's mean, in which well-placed events count for more."""
    count, inverse = len(lower) // 4, np.tril(scipy.linalg.lapack.dpotri(lower, lower=True)[0])
    inverse += np.tril(inverse, -1).T
    blocks, at = inverse.reshape(count, 4, count, 4), np.arange(count)

    def about(weight: Array) -> Array:
        with_mean = np.tensordot(blocks, weight / weight.sum(), (2, 0))
        of_mean = np.tensordot(weight / weight.sum(), with_mean, 1)
        return blocks[at, :, at] - with_mean - with_mean.transpose(0, 2, 1) + of_mean

    plain = about(np.ones(count))
    sizes_km2 = plain[:, 1, 1] + plain[:, 2, 2]
    return about(1 / np.maximum(sizes_km2, np.median(sizes_km2) + 1e-12))
