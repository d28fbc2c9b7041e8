"""Damped, iterated least squares from summary curves to a spherical model (Morelli and Dziewonski 1993)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist.core.notes import Note, info, warning
from ttdist.core.types import Array
from ttdist.earth.model import Model
from ttdist.earth.phases import FAMILIES, PHASE_ALIASES
from ttdist.earth.surface_rays import surface_times, surface_tracer
from ttdist.methods.inversion.parameters import Parameters, parameters_of
from ttdist.methods.inversion.settings import Inversion
from ttdist.methods.numerics.statistics import rms

# The priors may tighten but not loosen: lateral anomalies in few paths would pass for a reason to.
_DAMPINGS = np.geomspace(1, 1e2, 9)
_MAX_STEPS = 20
_MIN_ERROR_S = 0.01
# Neighbouring degrees hold the same zones and stations: this share of their variance is common, fading over this span.
_SHARED_VARIANCE, _SHARED_DEG = 0.5, 10.0
# PKP turns far below this fraction of the core's radius, so only SKS and SKKS resolve the speeds above it.
_CORE_TOP = 0.9


def legs_of(phase: str) -> list[str] | None:
    """The phase of a curve, or the two of a difference such as SKKS-SKS; None if the name is not known."""
    names = [PHASE_ALIASES.get(name.strip(), name.strip()) for name in phase.replace("\N{EN DASH}", "-").split("-")]
    names = [name.removesuffix("dif") for name in names]
    return names if len(names) <= 2 and all(name in FAMILIES for name in names) else None


def forward(parameters: Parameters, change: Array, curves: pd.DataFrame) -> tuple[Array, Array, Array]:
    """Each datum's time, whether its ray exists, and its derivatives with respect to the parameters."""
    tracer = surface_tracer(parameters.model(change))
    time, exists, slopes = np.zeros(len(curves)), np.ones(len(curves), bool), np.zeros((len(curves), len(change)))
    for phase, rows in curves.groupby("phase").indices.items():
        for sign, name in zip((1, -1), legs_of(phase) or (), strict=False):
            found = surface_times(tracer, name, curves["distance_deg"].to_numpy(float)[rows])
            time[rows] += sign * found.time_s
            exists[rows] &= found.exists
            slopes[rows] += sign * np.hstack(
                [np.tensordot(found.by_coefficient, parameters.basis, ([1, 2, 3],) * 2), found.by_radius]
            )
    return time, exists, slopes


def data_errors_s(curves: pd.DataFrame, start_s: Array) -> Array:
    """The curves' own errors; where they give none, each phase's scatter from one distance to the next."""
    errors = curves["error_s"].to_numpy(float, copy=True)
    for rows in curves.groupby("phase").indices.values():
        ordered = rows[np.argsort(curves["distance_deg"].to_numpy()[rows])]
        bends = np.diff((curves["observed_s"].to_numpy() - start_s)[ordered], 2)
        bends = bends[np.isfinite(bends)]
        errors[rows] = np.where(errors[rows] > 0, errors[rows], rms(bends) / np.sqrt(6) if len(bends) >= 4 else 0.3)
    return np.maximum(errors, _MIN_ERROR_S)


def best_damping(kernel: Array, data: Array) -> float:
    """The damping under which whitened data are most probable (the evidence; Akaike's ABIC)."""
    vectors, values, _ = np.linalg.svd(kernel, full_matrices=False)
    projected = vectors.T @ data
    variance = 1 + values**2 / _DAMPINGS[:, None]
    unexplained = data @ data - projected @ projected + (projected**2 / variance).sum(axis=1)
    # Where the model cannot follow the data their errors are too small, and are scaled up.
    scale = np.maximum(1.0, unexplained / len(data))
    return float(_DAMPINGS[(unexplained / scale + len(data) * np.log(scale) + np.log(variance).sum(axis=1)).argmin()])


def widening(kernel: Array, data: Array, curves: pd.DataFrame, damping: float | None) -> Array:
    """Factors on the errors of whitened data, for the part of each curve that no model of this form can follow.

    Such misfit runs over several degrees and counts once. Else shells that the data barely see would be bent to it.
    """
    factors, distance = np.ones(len(data)), curves["distance_deg"].to_numpy()
    for _ in range(8):
        weighted, scaled = kernel / factors[:, None], data / factors
        normal = weighted.T @ weighted + (damping or best_damping(weighted, scaled)) * np.eye(kernel.shape[1])
        left = data - kernel @ np.linalg.solve(normal, weighted.T @ scaled)
        for rows in curves.groupby("phase").indices.values():
            misfit = left[rows[np.argsort(distance[rows])]]
            products = np.correlate(misfit, misfit, "full")[len(misfit) - 1 :]
            run = 2 * products[np.logical_and.accumulate(products > 0)].sum() / max(products[0], 1e-12) - 1
            factors[rows] = np.sqrt(1 + max(0.0, np.mean(misfit**2) - 1) * max(1.0, run))
    return factors


def error_correlation(curves: pd.DataFrame) -> Array:
    phase, distance_deg = pd.factorize(curves["phase"])[0], curves["distance_deg"].to_numpy(float)
    shared = (phase[:, None] == phase) * np.exp(-np.abs(distance_deg[:, None] - distance_deg) / _SHARED_DEG)
    return _SHARED_VARIANCE * shared + (1 - _SHARED_VARIANCE) * np.eye(len(phase))


@dataclass
class Inverted:
    model: Model
    tables: dict[str, pd.DataFrame]
    scores: dict[str, float]
    notes: list[Note]


class _Problem:
    def __init__(self, start: Model, curves: pd.DataFrame, settings: Inversion) -> None:
        self.parameters, self.curves, self.settings = parameters_of(start), curves, settings
        size = len(self.parameters.table)
        self.prior = np.where(self.parameters.table["wave"] == "", settings.radius_prior_km, settings.speed_prior_km_s)
        self.change, self.free = np.zeros(size), np.zeros(size, bool)
        self.covariance, self.resolution = np.diag(self.prior**2), np.zeros((size, size))
        self.start_s, exists, _ = forward(self.parameters, self.change, curves)
        self.usable = np.isfinite(self.start_s)
        self.errors_s = data_errors_s(curves, self.start_s)
        self.start_s = np.where(exists, self.start_s, np.nan)

    def whitened(self, change: Array, rows: Array) -> tuple[Array, Array] | None:
        """Misfits in errors, and their derivatives in priors; None if the model is unphysical or loses a ray."""
        if self.parameters.model(change).fault():
            return None
        time, _, slopes = forward(self.parameters, change, self.curves[rows])
        misfit = (self.curves["observed_s"].to_numpy()[rows] - time) / self.errors_s[rows]
        return (misfit, slopes * self.prior / self.errors_s[rows, None]) if np.isfinite(misfit).all() else None

    def solve(self, rows: Array, allowed: Array, held: Array) -> tuple[float, bool]:
        """Fit some data with some parameters. Returns the damping, and whether the steps converged.

        `held` parameters stay at the start, but are as unknown as the rest and so count in the choice of damping.
        """
        state = self.whitened(self.change, rows)
        if state is None:
            return np.nan, False
        misfit, kernel = state
        damping = self.settings.damping or best_damping(kernel[:, allowed], misfit)
        normal = kernel[:, allowed].T @ kernel[:, allowed]
        resolution = np.zeros(len(allowed))
        resolution[allowed] = np.diag(np.linalg.solve(normal + damping * np.eye(len(normal)), normal))
        free = allowed & (resolution > max(self.settings.min_resolution, 1e-12))
        self.resolution[allowed & ~free, allowed & ~free] = resolution[allowed & ~free]
        converged, stated_s = not free.any(), self.errors_s[rows]
        for step in range(_MAX_STEPS * bool(free.any())):
            at = (self.change / self.prior)[free]
            if step < 3:
                old = self.errors_s[rows] / stated_s
                data = old * (misfit + kernel[:, free] @ at)
                new = widening(old[:, None] * kernel[:, free | held], data, self.curves[rows], self.settings.damping)
                self.errors_s[rows], misfit, kernel = new * stated_s, misfit * old / new, kernel * (old / new)[:, None]
                damping = self.settings.damping or best_damping(kernel[:, free | held], data / new)
            free_kernel = kernel[:, free]
            cost = misfit @ misfit + damping * at @ at
            move = np.linalg.solve(
                free_kernel.T @ free_kernel + damping * np.eye(len(at)), free_kernel.T @ misfit - damping * at
            )
            gain = 0.0
            for share in 0.5 ** np.arange(8):
                trial = self.change.copy()
                trial[free] += share * move * self.prior[free]
                state = self.whitened(trial, rows)
                if state and (gain := cost - state[0] @ state[0] - damping * np.sum((at + share * move) ** 2)) > 0:
                    self.change, (misfit, kernel) = trial, state
                    break
            if converged := bool(gain < 1e-4 * cost and step >= 2):
                break
        normal = kernel[:, free].T @ kernel[:, free]
        inverse, block = np.linalg.inv(normal + damping * np.eye(len(normal))), np.ix_(free, free)
        resolution[free] = np.diag(inverse @ normal)
        # Widened errors can leave a parameter unresolved after all.
        if (weak := free & (resolution < self.settings.min_resolution)).any():
            self.change[free], self.errors_s[rows], self.resolution[weak, weak] = 0, stated_s, resolution[weak]
            return self.solve(rows, free & ~weak, held) if (free & ~weak).any() else (damping, True)
        self.free |= free
        scale = max(1.0, misfit @ misfit / max(1.0, len(misfit) - np.trace(inverse @ normal)))
        # The error is the data's, plus what the estimate misses of the undamped prior and takes up of other unknowns.
        by_data, missed = np.zeros(kernel.T.shape), np.eye(len(free))
        by_data[free] = self.prior[free, None] * (inverse @ kernel[:, free].T)
        missed -= by_data @ kernel / self.prior
        self.covariance = (
            missed @ self.covariance @ missed.T + scale * by_data @ error_correlation(self.curves[rows]) @ by_data.T
        )
        self.resolution[block] = inverse @ normal * np.outer(self.prior[free], 1 / self.prior[free])
        return damping, converged


def invert_curves(start: Model, curves: pd.DataFrame, settings: Inversion) -> Inverted:
    """`curves` has phase, distance_deg, observed_s and error_s (NaN if unknown), for a surface focus."""
    problem = _Problem(start, curves.reset_index(drop=True), settings)
    in_core = problem.parameters.table["in_core"].to_numpy()
    through_core = np.array(
        [any(FAMILIES[name].core for name in legs_of(phase) or ()) for phase in curves["phase"]], bool
    )
    stages = {"mantle": (~through_core, ~in_core), "core": (through_core, in_core)}
    scores, notes = {}, []
    nodes, held = problem.parameters.table, np.zeros(len(in_core), bool)
    legs = {name for phase in set(problem.curves["phase"][problem.usable]) for name in legs_of(phase) or ()}
    if len(curves) and not legs & {"SKSac", "SKKSac"}:
        held = in_core & (nodes["radius_km"] > _CORE_TOP * start.radii_km[start.core_boundaries[0]]).to_numpy()
        notes.append(
            warning(
                "no SKS or SKKS-SKS times constrain the top of the core: its speed stays at the start, "
                "and the model's SKS and SKKS times may be seconds off"
            )
        )
    for name, (rows, allowed) in (stages if settings.staged else {"all": (problem.usable, in_core | True)}).items():
        if (rows & problem.usable).any():
            scores[f"damping_{name}"], converged = problem.solve(rows & problem.usable, allowed & ~held, allowed & held)
            if not converged:
                notes.append(warning(f"the steps for the {name} did not converge"))
    time, exists, _ = forward(problem.parameters, problem.change, problem.curves)
    fit = problem.curves.assign(computed_s=np.where(exists, time, np.nan), start_s=problem.start_s)
    for phase, times in fit.groupby("phase", sort=False):
        for label, column in (("rms", "computed_s"), ("start_rms", "start_s")):
            scores[f"{label}_{phase}_s"] = float(np.sqrt(((times["observed_s"] - times[column]) ** 2).mean()))
    if lost := int((~exists).sum()):
        notes.append(
            warning(f"{lost} of {len(fit)} times lie where the model has no such ray; their computed_s is empty")
        )
    if frozen := int((~problem.free).sum()):
        notes.append(info(f"{frozen} of {len(problem.free)} parameters are not resolved and stay at the start"))
    model = problem.parameters.model(problem.change)
    return Inverted(model, {"fit": fit, **_tables(problem, model)}, scores, notes)


def _tables(problem: _Problem, model: Model) -> dict[str, pd.DataFrame]:
    table, free = problem.parameters.table, problem.free
    changed = problem.parameters.basis[free[:-2]].any(axis=(0, 3)).T.ravel()
    names, block = table["parameter"].to_numpy()[free], np.ix_(free, free)
    return {
        "model": pd.DataFrame(model.columns()).assign(resolved=changed),
        "model_parameters": table.assign(
            value=table["start"] + problem.change,
            error=np.sqrt(np.diag(problem.covariance)),
            resolution=np.diag(problem.resolution),
            resolved=free,
        ),
        "model_covariance": pd.DataFrame(
            {
                "parameter": np.repeat(names, len(names)),
                "other": np.tile(names, len(names)),
                "covariance": problem.covariance[block].ravel(),
                "resolution": problem.resolution[block].ravel(),
            }
        ),
    }
