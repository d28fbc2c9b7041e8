"""From relocated readings, gathered by source region, to histograms and cells."""

from functools import partial

import numpy as np
import pandas as pd

from ttdist._reduction import Reduction, Spill, Values, listed
from ttdist._types import Array, Columns
from ttdist.earth.geodesy import geographic
from ttdist.earth.phases import CODE, PHASES
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.methods import trust
from ttdist.methods.corrections import MIN_TERM_DEG, CorrectionArrays
from ttdist.methods.independence import block_of
from ttdist.methods.locator.inputs import xyz
from ttdist.methods.locator.located import Located
from ttdist.methods.locator.records import PATH_KIND
from ttdist.methods.regions import summary_curves, terms
from ttdist.methods.regions.summary_curves import APPLIED, CURVES, PAIRS, WIDTHS
from ttdist.methods.regions.terms import KINDS
from ttdist.methods.statistics import rms
from ttdist.methods.teleseismic import (
    TELESEISMIC_CELLS,
)

READING = np.dtype(
    [
        ("source", "f4", 3),
        *[(name, "f4") for name in ("surface_deg", "residual_s", "curve_s", "region_s")],
        ("key", "i4"),
        ("event", "i4"),
        ("region", "i2"),
        ("curve", "i1"),
        ("held_out", "?"),
    ]
)
_CURVE_OF = np.full(len(PHASES), -1)
_CURVE_OF[[CODE[curve.phase] for curve in CURVES.values()]] = range(len(CURVES))
# Where they overlap, PKiKP cannot be told from PKPdf.
_CURVE_OF[CODE["PKiKP"]] = _CURVE_OF[CODE["PKPdf"]]
_RANGES_DEG = np.array([curve.range_deg for curve in CURVES.values()])
_ROBUST_S = 1.5
_BOUND_S = 5.0
_VALIDATED_ROWS = 100_000


def _readings(located: Located, *, holdout: float) -> Values:
    fits, event, place = located.fits, located.event, located.picks.place
    curve, surface = _CURVE_OF[fits["phase"]], fits["surface_deg"]
    rows = np.flatnonzero(located.identified & (curve >= 0) & (fits["distance_deg"] >= MIN_TERM_DEG))
    curve = curve[rows]
    within = (surface[rows] >= _RANGES_DEG[curve, 0] - 0.5) & (surface[rows] < _RANGES_DEG[curve, 1] + 0.5)
    rows, curve = rows[within], curve[within]
    vectors, sound = xyz(located.solutions), located.sound
    region = np.zeros(len(sound), np.int16)
    region[sound] = SOURCE_REGIONS.index(*geographic(vectors[sound]))
    readings = np.zeros(len(rows), READING)
    readings["source"], readings["region"], readings["curve"] = vectors[event[rows]], region[event[rows]], curve
    readings["surface_deg"], readings["residual_s"] = surface[rows], fits["residual_s"][rows]
    readings["curve_s"], readings["region_s"] = located.curve_s(rows), located.path_part(located.region_s, rows)
    readings["key"] = place[rows] * KINDS + PATH_KIND[fits["phase"][rows]]
    readings["event"] = event[rows]
    readings["residual_s"] -= located.teleseismic_offset_s[event[rows]]
    readings["held_out"] = located.held_out(holdout)[event[rows]]
    # PcP and SKKS count only as a pair with the P or SKS of their station, whose path terms they share.
    pair = event[rows].astype(np.int64) << 32 | place[rows]
    for difference, subtracted in PAIRS.items():
        direct, later = np.flatnonzero(curve == subtracted), np.flatnonzero(curve == difference)
        direct = direct[~pd.Index(pair[direct]).duplicated()]
        partner = pd.Index(pair[direct]).get_indexer(pair[later])
        paired, partners = later[partner >= 0], readings[direct[partner[partner >= 0]]]
        readings["residual_s"][paired] -= partners["residual_s"] + partners["curve_s"]
        readings["surface_deg"][paired] = (readings["surface_deg"][paired] + partners["surface_deg"]) / 2
        readings["residual_s"][later[partner < 0]], readings["region_s"][later] = np.nan, 0
    readings = readings[np.abs(readings["residual_s"]) < 10 * WIDTHS[curve]]
    return {"regions": Spill(readings, readings["region"], len(SOURCE_REGIONS))}


def readings_by_region(holdout: float) -> Reduction:
    return Reduction(partial(_readings, holdout=holdout), {"regions": listed})


def _columns(readings: Array, everything: bool) -> Columns:
    rows = everything | ~readings["held_out"]
    return {name: readings[name][rows] for name in READING.names or ()}


def histograms(readings: Array, everything: bool, patches: Array) -> Columns:
    """`patches` has the station patch of each place."""
    columns = _columns(readings, everything)
    paths = pd.factorize(
        columns["region"].astype(np.int64) << 40 | columns["key"].astype(np.int64) << 4 | columns["curve"]
    )[0]
    weight = summary_curves.path_weights(np.bincount(paths)[paths])
    values = (
        columns["curve"],
        columns["surface_deg"],
        columns["residual_s"],
        columns["curve_s"] + columns["region_s"],
        weight,
    )
    blocks = block_of(columns["source"].astype(float)), patches[columns["key"] // KINDS]
    return summary_curves.histograms(*values) | summary_curves.shared_sums(values, *blocks)


def _values(readings: Array, everything: bool, curves_s: Array) -> Columns:
    """The readings that make region terms, with their residual from the new curves as `value_s`."""
    columns = _columns(readings, everything)
    columns = {name: values[columns["curve"] < APPLIED] for name, values in columns.items()}
    degree = np.minimum(columns["surface_deg"].astype(int), 179)
    share = columns["surface_deg"] - degree
    new_s = (1 - share) * curves_s[columns["curve"], degree] + share * curves_s[columns["curve"], degree + 1]
    return columns | {"value_s": columns["residual_s"] + columns["region_s"] + columns["curve_s"] - new_s}


def _shares(columns: Columns) -> Array:
    shares = np.zeros(len(columns["key"]), trust.SHARE)
    for name in ("event", "key", "region", "value_s"):
        shares[name] = columns[name]
    # Student's weights on the corrected residual make the iterated mean robust to a few poor readings.
    shares["weight"] = 1 / (1 + (columns["residual_s"] / WIDTHS[columns["curve"]] / _ROBUST_S) ** 2)
    return shares


def event_shares(readings: Array, everything: bool, curves_s: Array) -> Array:
    """What each reading puts into its cell."""
    return _shares(_values(readings, everything, curves_s))


def region_cells(readings: Array, everything: bool, curves_s: Array) -> Array:
    shares = event_shares(readings, everything, curves_s)
    return terms.cell_means(shares["region"], shares["key"], shares["value_s"], shares["weight"])


def validation_sums(
    readings: Array, curves_s: Array, cells: terms.RegionTerms, lengths_km: Array, shrinkages: Array, everything: bool
) -> Columns:
    """Predict each event from the others: P's `loss` and each kind's `evidence`, by length and shrinkage."""
    columns = _values(readings, everything, curves_s)
    # An event's number is that in its partition, so its place tells it from a neighbour with the same one.
    opens = np.diff(columns["event"], prepend=-1) != 0
    opens[1:] |= (columns["source"][1:] != columns["source"][:-1]).any(axis=1)
    rows = np.cumsum(opens) % (1 + len(opens) // _VALIDATED_ROWS) == 0
    shares, first = _shares(columns)[rows], np.flatnonzero(opens[rows])
    event, offsets = np.cumsum(opens[rows]) - 1, np.append(first, len(shares))
    sources, spans = columns["source"][rows][first].astype(float), np.stack([offsets[:-1], offsets[1:]], axis=1)
    bound_s = _BOUND_S * WIDTHS[columns["curve"][rows]]
    value_s, direct = shares["value_s"], columns["curve"][rows] == 0
    kinds = [np.flatnonzero(shares["key"] % KINDS == kind) for kind in range(KINDS)]
    bounded_s, loss, found = np.clip(value_s, -bound_s, bound_s), [], []
    for length_km in lengths_km:
        parts = terms.parts_of(cells, sources, offsets, np.array(shares["key"]), shares, spans, float(length_km))
        for shrinkage in shrinkages:
            predicted_s = terms.combined_s(parts, shrinkage)
            loss.append(np.minimum((value_s - predicted_s)[direct] ** 2, 9.0).sum(dtype=float))
            found += [trust.evidence(event[at], np.ones(len(at)), bounded_s[at], predicted_s[at]) for at in kinds]
    shape = len(lengths_km), len(shrinkages)
    return {"loss": np.reshape(loss, shape), "evidence": np.reshape(found, (*shape, KINDS, -1))}


def best_smoothing(sums: Columns, lengths_km: Array, shrinkages: Array) -> tuple[Array, Array]:
    """The length in km and the shrinkage with the least loss, and the share of each kind that they bear out."""
    loss = sums["loss"]
    # Of equally good choices take the most cautious.
    length, best = np.unravel_index(loss.size - 1 - loss.ravel()[::-1].argmin(), loss.shape)
    shares = [trust.trust(evidence, mutual=True) for evidence in sums["evidence"][length, best]]
    return np.array([lengths_km[length], shrinkages[best]]), np.array(shares)


def change_s(old: CorrectionArrays, new: CorrectionArrays, votes: Array) -> float:
    """How much the P curve or the stations' P means have changed, whichever is more."""
    shift = new.region_station_s - (old.region_station_s if len(old.region_station_s) else 0)
    shift = shift[::KINDS][votes[::KINDS, 1] > 0] * new.region_trust[0]
    return max(rms((new.curves_s - old.curves_s)[0, TELESEISMIC_CELLS]), float(np.std(shift)) if len(shift) else 0.0)
