"""Station terms against the events held out, and each event's own share in them."""

import numpy as np

from ttdist.core.types import Array, Columns
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.numerics import trust
from ttdist.methods.time_terms.curves import DEGREES
from ttdist.methods.time_terms.station_terms import TERMS, basis
from ttdist.tables.frames import rows_of

_MOST_LEVERAGE = 0.8
_BLOCK_ROWS = 100_000


def _relocated_s(readings: Array, values_s: Array) -> Array:
    """What is left of the values once each event has moved to fit them."""
    event, g = np.cumsum(readings["opens_event"]) - 1, readings["g"]
    for column in g.T:
        values_s = values_s - column * np.bincount(event, readings["weight"] * column * values_s)[event]
    return values_s


def _predicted_s(readings: Array, station_s: Array, curve_s: Array) -> Array:
    phi = basis(readings["cosine"], readings["sine"])
    return np.einsum("ri,ri->r", station_s[readings["station"]], phi) + curve_s[readings["cell"] % DEGREES]


def held_out_evidence(readings: Array, station_s: Array, curve_s: Array) -> Columns:
    readings = rows_of(readings, readings["held_out"])
    values_s = _relocated_s(readings, readings["value_s"])
    corrections_s = _relocated_s(readings, _predicted_s(readings, station_s, curve_s))
    event = np.cumsum(readings["opens_event"]) - 1
    return {"evidence": trust.evidence(event, readings["weight"], values_s, corrections_s)}


def event_shares(readings: Array, fit: Columns) -> Array:
    """How each reading's station term would change without that reading, as `value_s`.

    With the leverage h = w phi' L phi, the coefficients change by -L phi w r / (1 - h) for a residual r. `fit` has L
    as `influence`, the weights' `factors`, all `coefficients`, the `curve_s`, and the share `applied` of each.
    """
    residual_s = _relocated_s(
        readings, readings["value_s"] - _predicted_s(readings, fit["coefficients"], fit["curve_s"])
    )
    learned = (fit["everything"] | ~readings["held_out"]) & (fit["applied"][readings["station"], 0] > 0)
    readings, residual_s = rows_of(readings, learned), residual_s[learned]
    shares = np.zeros(len(readings), trust.SHARE)
    shares["event"], shares["key"] = readings["event"], readings["station"] * len(PATH_KINDS)
    for first in range(0, len(readings), _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        station, phi = readings["station"][rows], basis(readings["cosine"][rows], readings["sine"][rows])
        weight = readings["weight"][rows] * fit["factors"][station, readings["window"][rows]]
        pull = np.einsum("rij,rj->ri", fit["influence"][station], phi) * phi * weight[:, None]
        leverage = np.minimum(pull @ np.ones(TERMS), _MOST_LEVERAGE)
        shares["value_s"][rows] = (
            -np.einsum("ri,ri->r", pull, fit["applied"][station]) * residual_s[rows] / (1 - leverage)
        )
    return shares
