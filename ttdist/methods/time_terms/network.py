"""What the whole network says of the usual size of station terms, path anomalies and reading errors."""

from typing import NamedTuple

import numpy as np

from ttdist.core.types import Array
from ttdist.methods.numerics.statistics import ratio
from ttdist.methods.time_terms.station_terms import WINDOWS, Windows, basis

# Standard deviations in s: of A0, of a coefficient of each azimuthal term, and of a window's path anomaly. Where the
# data cannot tell them apart, as from one source zone, they keep about these proportions, those of the 1983 terms.
_USUAL_S = np.array([0.65, 0.3, 0.2, 0.4])
_ORDERS = (slice(0, 1), slice(1, 3), slice(3, 5))
# Precision of the prior on the logarithms of the variances; their common scale is nearly free.
_PRECISION = np.linalg.inv(np.eye(4) + 25.0)
_NOISE_PRECISION = 4.0
_MOST_STATIONS = 600


class Scales(NamedTuple):
    """Standard deviations in s."""

    terms_s: Array  # of each of the five coefficients
    path_s: float
    reading_s: float


def network_scales(windows: Windows, reading_s: float) -> Scales:
    """The scales under which the stations' window means are most probable. `reading_s` is a first guess."""
    from scipy.optimize import minimize

    heard = np.flatnonzero(windows.weights.any(axis=1))
    heard = heard[:: 1 + len(heard) // _MOST_STATIONS]
    weight, azimuth = windows.weights[heard], windows.azimuth[heard]
    held = weight > 0
    means_s, design = np.nan_to_num(ratio(windows.totals_s[heard], weight)), basis(np.cos(azimuth), np.sin(azimuth))
    both = held[:, :, None] & held[:, None, :]
    parts = [design[..., order] @ design[..., order].transpose(0, 2, 1) for order in _ORDERS]
    parts += [windows.likeness[heard], np.nan_to_num(ratio(1.0 * held, weight))[:, :, None] * np.eye(WINDOWS)]
    components, empty = np.array(parts) * both, (~held)[:, :, None] * np.eye(WINDOWS)
    usual = np.log(np.append(_USUAL_S, reading_s) ** 2)

    def surprise(logarithms: Array) -> tuple[float, Array]:
        covariance = np.tensordot(np.exp(logarithms), components, 1) + empty
        inverse, off = np.linalg.inv(covariance), logarithms - usual
        solved = np.einsum("sij,sj->si", inverse, means_s)
        pull = np.append(_PRECISION @ off[:4], _NOISE_PRECISION * off[4])
        slopes = np.tensordot(components, inverse - solved[:, :, None] * solved[:, None, :], 3) * np.exp(logarithms)
        return np.linalg.slogdet(covariance)[1].sum() + (solved * means_s).sum() + off @ pull, slopes + 2 * pull

    best = minimize(surprise, usual, jac=True, method="L-BFGS-B", bounds=[(-12, 6)] * 5, options={"ftol": 1e-7})
    static, first, second, path, reading = np.exp(best.x / 2)
    return Scales(np.array([static, first, first, second, second]), float(path), max(0.05, float(reading)))


def crowding_weights(windows: Windows, scales: Scales) -> Array:
    """[station, window]: a factor on each reading's weight, so that many from one direction count as one path."""
    crowd = np.einsum("sij,sj->si", windows.likeness, windows.weights)
    return 1 / (1 + crowd * (scales.path_s / scales.reading_s) ** 2)
