"""Azimuthal station terms for teleseismic P (Dziewonski and Anderson 1983, equation 8)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ttdist.core.types import Array
from ttdist.jit.decorators import kernel
from ttdist.methods.corrections.kind import NO_SECONDS, Correction, Found, Target, Timing, empty
from ttdist.methods.corrections.matching import matched
from ttdist.methods.corrections.rays import MIN_TERM_DEG, Rays
from ttdist.methods.locator.records import PATH_KINDS
from ttdist.methods.numerics.trust import share_spans
from ttdist.methods.places import station_columns
from ttdist.methods.time_terms.station_terms import TERMS, amplitudes_of, coefficients_of

_P = PATH_KINDS.index("P")
_PKP = PATH_KINDS.index("PKP")


@dataclass(frozen=True, eq=False)
class StationTerms(Correction):
    table = "station_terms"
    timing = Timing.BY_PATH
    order = 10

    # [place, (1, cos, sin, cos 2, sin 2) of the azimuth from the station to the source]
    coefficients_s: Array = empty(TERMS)
    share_files: Array = empty(dtype="U1")

    @classmethod
    def from_table(cls, table: pd.DataFrame, target: Target) -> Found:
        table = matched(table.dropna(subset="a0_s"), target.places)
        coefficients_s = np.zeros((len(target.places), TERMS))
        coefficients_s[table["place"]] = coefficients_of(table)
        return Found(cls(coefficients_s), f"terms of {len(table):,} stations")

    def to_table(self, target: Target) -> pd.DataFrame:
        place = np.flatnonzero(self.coefficients_s.any(axis=1))
        return pd.DataFrame(station_columns(target.places, place) | amplitudes_of(self.coefficients_s[place]))

    def seconds(self, rays: Rays) -> Array:
        if not len(self.coefficients_s):
            return NO_SECONDS
        path_s = station_path_s(self.coefficients_s, rays.place, rays.geometry)
        if (shares := rays.own_shares(self.share_files)) is not None:
            spans = share_spans(shares, len(rays.origins))
            _add_shares(path_s, rays.picks.offsets, rays.place, shares, spans, len(self.coefficients_s))
        return path_s


@kernel
def station_path_s(coefficients_s: Array, place: Array, geometry: Array) -> Array:
    """Station terms as [reading, kind]. Steep core phases take only the static term."""
    out = np.zeros((len(place), len(PATH_KINDS)), np.float32)
    for row in range(len(place)):
        if geometry[0, row] >= MIN_TERM_DEG:
            term_s = coefficients_s[place[row]]
            cosine = geometry[1, row]
            sine = geometry[2, row]
            first_s = term_s[1] * cosine + term_s[2] * sine
            second_s = term_s[3] * (cosine * cosine - sine * sine) + term_s[4] * 2 * sine * cosine
            out[row, _P] = term_s[0] + first_s + second_s
            out[row, _PKP] = term_s[0]
    return out


@kernel
def _add_shares(path_s: Array, offsets: Array, place: Array, shares: Array, spans: Array, places: int) -> None:
    """Add each event's changes of its stations' P terms to all of its readings there."""
    change_s = np.zeros(places)
    for event in range(len(spans)):
        for at in range(spans[event, 0], spans[event, 1]):
            change_s[shares[at]["key"] // len(PATH_KINDS)] += shares[at]["value_s"]
        for row in range(offsets[event], offsets[event + 1]):
            if place[row] >= 0:
                path_s[row, _P] += change_s[place[row]]
        for at in range(spans[event, 0], spans[event, 1]):
            change_s[shares[at]["key"] // len(PATH_KINDS)] = 0.0
