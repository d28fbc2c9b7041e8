"""Azimuthal station corrections (Dziewonski and Anderson 1983, equation 8).

    dt = A0 + A1 cos(xi - E1) + A2 cos 2(xi - E2)

in seconds, added to the prediction; xi is the azimuth from the station to the source.
"""

import functools

import numpy as np
import pandas as pd

from ttdist.core.types import Array, Columns
from ttdist.jit.decorators import kernel
from ttdist.methods.numerics.statistics import ratio

WINDOWS = 18
TERMS = 5
# A term is dropped when gaps in the coverage make it this many times noisier than an even spread of as many windows.
_MAX_ERROR_GROWTH = 2.5
# Paths that arrive from azimuths about this close share their anomalies.
_SHARED_RAD = np.radians(12.0)
REASONS = (
    "",
    "too few windows for any term",
    "too few windows for the azimuthal terms",
    "too few windows for the second azimuthal term",
    "coverage too lopsided for the azimuthal terms",
    "coverage too lopsided for the second azimuthal term",
    "the readings come from too few directions to tell the station from its paths",
    "the held-out events do not bear the terms out",
)
NOT_BORNE_OUT = len(REASONS) - 1


def window_of(cosine: Array, sine: Array) -> Array:
    return np.floor(np.arctan2(sine, cosine) * (WINDOWS / (2 * np.pi))).astype(np.int64) % WINDOWS


def basis(cosine: Array, sine: Array) -> Array:
    """1, cos, sin, cos 2 and sin 2 of the azimuth, along a new last axis."""
    return np.stack([np.ones_like(cosine), cosine, sine, cosine**2 - sine**2, 2 * sine * cosine], axis=-1)


def window_sums(station: Array, stations: int, cosine: Array, sine: Array, value_s: Array, weight: Array) -> Array:
    """[station, window, (count, weight, weighted residual, weighted cos, weighted sin)]; such arrays add up."""
    sums = np.zeros((stations, WINDOWS, 5))
    _add_up(sums, np.array(station, int), window_of(cosine, sine), np.array([weight, value_s, cosine, sine], float))
    return sums


@kernel
def _add_up(sums: Array, station: Array, window: Array, values: Array) -> None:
    for row in range(len(station)):
        sums[station[row], window[row], 0] += 1
        sums[station[row], window[row], 1] += values[0, row]
        for k in range(1, 4):
            sums[station[row], window[row], k + 1] += values[0, row] * values[k, row]


class Windows:
    """The stations' windows with enough readings: each one's mean residual, at its readings' mean azimuth."""

    def __init__(self, sums: Array, min_readings: int) -> None:
        self.counts, self.weights, self.totals_s = sums[..., 0], sums[..., 1], sums[..., 2]
        self.full = self.counts >= min_readings
        self.mean_s = np.where(self.full, ratio(sums[..., 2], sums[..., 1]), 0.0)
        self.azimuth = np.arctan2(sums[..., 4], sums[..., 3])
        self.design = basis(np.cos(self.azimuth), np.sin(self.azimuth)) * self.full[..., None]
        self.normal = np.einsum("swi,swj->sij", self.design, self.design)
        self.number = self.full.sum(axis=1)

    @functools.cached_property
    def likeness(self) -> Array:
        """[station, window, window]: the correlation of path anomalies, from the readings' mean azimuths."""
        return np.exp((np.cos(self.azimuth[:, :, None] - self.azimuth[:, None, :]) - 1) / _SHARED_RAD**2)

    def choose_terms(self, min_windows: tuple[int, int, int]) -> tuple[Array, Array]:
        """How many coefficients (0, 1, 3 or 5) each station supports, and the index into REASONS."""
        supported = []
        for size in (3, 5):
            # With even coverage the smallest eigenvalue is half the number of windows.
            weakest = np.linalg.eigvalsh(self.normal[:, :size, :size])[:, 0]
            supported.append((weakest * _MAX_ERROR_GROWTH**2 >= self.number / 2) & (self.number >= size))
        few = [self.number < max(1, needed) for needed in min_windows]
        # One direction astride a window's edge fills two windows.
        directions = np.nansum(ratio(1.0 * self.full, np.einsum("sij,sj->si", self.likeness, self.full)), axis=1)
        cases = [few[0], directions < min(2, min_windows[0]) - 0.5, few[1], ~supported[0], few[2], ~supported[1]]
        return np.select(cases, [0, 0, 1, 1, 3, 3], TERMS), np.select(cases, [1, 6, 2, 4, 3, 5], 0)

    def inverse(self, terms: Array) -> Array:
        """The inverse of each station's normal matrix, for its first `terms` coefficients."""
        active = np.arange(TERMS) < terms[:, None]
        both = active[:, :, None] & active[:, None, :]
        return np.linalg.inv(np.where(both, self.normal, np.eye(TERMS))) * both

    def fit(self, terms: Array) -> tuple[Array, Array]:
        """Least squares on the equally weighted windows: coefficients, and their covariance from the misfit."""
        inverse = self.inverse(terms)
        coefficients = np.einsum("sij,swj,sw->si", inverse, self.design, self.mean_s, optimize=True)
        variance = ratio(self.misfit_s(coefficients) ** 2 * self.number, self.number - terms)
        return coefficients, inverse * variance[:, None, None]

    def misfit_s(self, coefficients: Array) -> Array:
        left = self.mean_s - np.einsum("swi,si->sw", self.design, coefficients)
        return np.sqrt(ratio((left**2).sum(axis=1), self.number))

    def table(self, terms: Array, reasons: Array, coefficients: Array, covariance: Array) -> Columns:
        static = np.zeros_like(coefficients)
        static[:, 0] = np.nan_to_num(ratio(self.mean_s.sum(axis=1), self.number))
        columns = {
            "count": self.counts.sum(axis=1),
            "windows": self.number,
            "rms0_s": np.where(terms > 0, self.misfit_s(static), np.nan),
            "rms1_s": np.where(terms > 1, self.misfit_s(coefficients), np.nan),
            "a0_s": np.where(terms > 0, coefficients[:, 0], np.nan),
            "a0_error_s": np.where(terms > 0, np.sqrt(covariance[:, 0, 0]), np.nan),
            "reason": np.array(REASONS)[reasons],
        }
        for order in (1, 2):
            pair = slice(2 * order - 1, 2 * order + 1)
            cosine, sine = np.where(terms > 2 * order, coefficients[:, pair].T, np.nan)
            size, angle = np.hypot(cosine, sine), np.arctan2(sine, cosine)
            along, across = np.stack([np.cos(angle), np.sin(angle)], 1), np.stack([-np.sin(angle), np.cos(angle)], 1)
            errors = [
                np.sqrt(np.einsum("si,sij,sj->s", way, covariance[:, pair, pair], way)) for way in (along, across)
            ]
            columns |= {
                f"a{order}_s": size,
                f"e{order}_deg": np.degrees(angle) % 360 / order,
                f"a{order}_error_s": errors[0],
                f"e{order}_error_deg": np.degrees(np.minimum(ratio(errors[1], size), np.pi)) / order,
            }
        return columns


def coefficients_of(table: pd.DataFrame) -> Array:
    """A table of amplitudes and slow directions as coefficients of `basis`; a missing term is 0."""
    columns = [table["a0_s"]]
    for order in (1, 2):
        angle = order * np.radians(table[f"e{order}_deg"])
        columns += [table[f"a{order}_s"] * np.cos(angle), table[f"a{order}_s"] * np.sin(angle)]
    return np.nan_to_num(np.stack(columns, axis=1))


def amplitudes_of(coefficients: Array) -> Columns:
    """The inverse of `coefficients_of`."""
    columns = {"a0_s": coefficients[:, 0]}
    for order in (1, 2):
        cosine, sine = coefficients[:, 2 * order - 1 : 2 * order + 1].T
        columns |= {
            f"a{order}_s": np.hypot(cosine, sine),
            f"e{order}_deg": np.degrees(np.arctan2(sine, cosine)) % 360 / order,
        }
    return columns
