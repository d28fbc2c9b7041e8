"""Station thresholds in log10(A/T): the size at which half of the amplitudes are reported, and its spread."""

from enum import StrEnum

import numpy as np
import pandas as pd
import scipy

from ttdist.core.notes import Note, info, warning
from ttdist.core.types import Array, Columns
from ttdist.core.wording import first_few
from ttdist.methods.amplitudes.settings import Amplitudes
from ttdist.methods.numerics.statistics import bin_of, binned, histogram_quantile

EDGES = np.linspace(-2, 5, 141)
# `period` is the year // its length in years, and `bin` lies between EDGES.
BINNED = np.dtype([("station", "i4"), ("period", "i2"), ("bin", "i2")])
USUAL_SD = 0.2
MIN_SD = 0.05
_HIGHEST_QUANTILE = 0.15
# A station with too few readings gets a threshold this far below its smallest. One taken from nearer its few
# readings would make them look censored, whatever they are.
FALLBACK_MARGIN, FALLBACK_SD = 0.4, 0.3
# How far above such a threshold the true one may lie, as found on simulated bulletins.
FALLBACK_DOUBT = 0.55
# The mean and spread of a threshold that lies far below every reading.
_NO_THRESHOLD = (-100.0, 1.0)


class Source(StrEnum):
    """Where a threshold comes from."""

    GIVEN = "given"
    ESTIMATED = "estimated"
    FALLBACK = "fallback"


def roll_off(histograms: Array) -> tuple[Array, Array]:
    """Thresholds and spreads from histograms of amplitudes, by maximum likelihood (Kelly and Lacoss 1969).

    Amplitudes a are taken to arrive at a rate 10^(-b a), and to be reported with probability Phi((a - G) / gamma).
    """
    a = (EDGES[:-1] + EDGES[1:]) / 2
    grid = np.meshgrid(np.arange(-1.5, 4, 0.04), np.geomspace(0.08, 0.5, 9), np.log(10) * np.arange(0.4, 1.7, 0.15))
    threshold, spread, decay = (axis.reshape(-1, 1) for axis in grid)
    density = (
        np.log(decay)
        - decay * (a - threshold)
        - (decay * spread) ** 2 / 2
        + scipy.special.log_ndtr((a - threshold) / spread)
    )
    # The floor keeps a misreported amplitude from setting the threshold; the prior steadies thin histograms.
    density, prior = np.logaddexp(density, np.log(1e-3)), -0.5 * (np.log(spread[:, 0] / USUAL_SD) / 0.4) ** 2
    scores = np.column_stack([density, prior]).astype(np.float32)
    counts = np.column_stack([histograms, np.ones(len(histograms))]).astype(np.float32)
    best = [(counts[at : at + 200] @ scores.T).argmax(axis=1) for at in range(0, len(counts), 200)]
    chosen = np.concatenate([np.empty(0, int), *best])
    return threshold[chosen, 0], spread[chosen, 0]


def given_for(given: pd.DataFrame | None, codes: Array) -> pd.DataFrame:
    """The given thresholds of the stations with these codes, sorted by station and first month."""
    if given is None:
        given = pd.DataFrame(columns=["station", "first_month", "last_month", "threshold", "threshold_sd"])
    given = given[given["station"].isin(codes)].sort_values(["station", "first_month"], kind="stable")
    return given.astype({"threshold": float, "threshold_sd": float}).assign(source=Source.GIVEN.value)


def given_note(table: pd.DataFrame, heard: pd.DataFrame, amplitudes: int) -> Note:
    """What became of a table of thresholds, whose rows `heard` are of stations here and hold for some amplitudes."""
    if heard.empty:
        return warning(f"the given thresholds name no station here: {first_few(table['station'].unique(), 5)}")
    stations = f"{heard['station'].nunique():,} of the {table['station'].nunique():,} stations with given thresholds"
    if not amplitudes:
        return warning(f"{stations} are here, but none has an amplitude in the months given")
    return info(f"{stations} are here, and their thresholds hold for {amplitudes:,} amplitudes")


def without_fallbacks(table: pd.DataFrame) -> pd.DataFrame:
    """The thresholds that are worth carrying over to another bulletin."""
    return table[table["source"] != Source.FALLBACK]


def fallback_notes(table: pd.DataFrame, min_readings: int) -> list[Note]:
    stations = table["station"][table["source"] == Source.FALLBACK].nunique()
    if not stations:
        return []
    rule = f"their threshold is put {FALLBACK_MARGIN} below their smallest"
    return [info(f"{stations:,} stations have fewer than {min_readings} amplitudes, so {rule}")]


def means_and_spreads(table: pd.DataFrame, settings: Amplitudes) -> Array:
    """[row, (G, gamma)]. Least squares is the likelihood with thresholds far below every reading."""
    if settings.method == "least-squares":
        return np.tile(_NO_THRESHOLD, (len(table), 1))
    return np.stack([table["threshold"], table["threshold_sd"].clip(MIN_SD)], axis=1)


def months_of(times: Array) -> Array:
    """Months since 1970, of times or of text such as 1984-06."""
    return times.astype("datetime64[M]").astype(np.int64)


def binned_amplitudes(readings: Array, station: Array, month: Array, years: int) -> Array:
    """Readings as BINNED. `station` numbers each place's code, and `month` counts each event's from 1970."""
    amplitudes = np.zeros(len(readings), BINNED)
    amplitudes["station"], amplitudes["bin"] = station[readings["place"]], bin_of(readings["value"], EDGES)
    amplitudes["period"] = (month[readings["event"]] // 12 + 1970) // years
    return amplitudes


def estimate(amplitudes: Array, codes: Array, years: int, min_readings: int) -> pd.DataFrame:
    """A table of thresholds from the BINNED amplitudes of whole stations; `codes` names the stations.

    A period with too few readings takes the estimate from all of its station's readings.
    """
    keys, row = np.unique(amplitudes["station"].astype(np.int64) << 16 | amplitudes["period"], return_inverse=True)
    stations, owner = np.unique(keys >> 16, return_inverse=True)
    bins, periods = amplitudes["bin"], keys & 0xFFFF
    by_period = binned((row, bins), (len(keys), len(EDGES) - 1), None)[..., 0]
    pooled = binned((owner[row], bins), (len(stations), len(EDGES) - 1), None)[..., 0]
    ample = by_period.sum(axis=1) >= min_readings
    counts = np.concatenate([pooled, by_period[ample]])
    enough = counts.sum(axis=1) >= min_readings
    threshold = EDGES[(counts > 0).argmax(axis=1)] - FALLBACK_MARGIN
    spread = np.full(len(counts), FALLBACK_SD)
    threshold[enough], spread[enough] = roll_off(counts[enough])
    # Where the amplitudes do not fall off exponentially, as in a bulletin cut at some magnitude, the roll-off is
    # placed too high.
    threshold = np.minimum(threshold, histogram_quantile(counts, EDGES, _HIGHEST_QUANTILE))
    taken = np.where(ample, len(stations) + np.cumsum(ample) - 1, owner)
    return pd.DataFrame(
        {
            "station": codes[keys >> 16],
            "first_month": [f"{period * years:04d}-01" for period in periods.tolist()],
            "last_month": [f"{(period + 1) * years - 1:04d}-12" for period in periods.tolist()],
            "threshold": threshold[taken],
            "threshold_sd": spread[taken],
            "source": np.where(enough[taken], Source.ESTIMATED.value, Source.FALLBACK.value),
        }
    )


def spans_of(table: pd.DataFrame, codes: Array) -> Columns:
    """A table of thresholds, sorted by station and first month, as `rows_for` needs it; `codes` names the places."""
    distinct = pd.Index(table["station"].unique())
    months = [months_of(table[name].to_numpy(str)) for name in ("first_month", "last_month")]
    return {
        "spans": np.stack([distinct.get_indexer(table["station"]), *months], 1),
        "station": distinct.get_indexer(codes),
    }


def rows_for(table: Columns, place: Array, month: Array) -> Array:
    """The row that holds each month at its place, or -1."""
    spans, station = table["spans"], table["station"][place].astype(np.int64)
    if not len(spans):
        return np.full(len(place), -1)
    row = np.searchsorted(spans[:, 0] * 2**18 + spans[:, 1], station * 2**18 + month, "right") - 1
    return np.where((row >= 0) & (spans[row, 0] == station) & (month <= spans[row, 2]), row, -1)
