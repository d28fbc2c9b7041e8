"""From relocated readings, gathered by source region, to histograms and cells."""

from functools import partial

import numpy as np
import pandas as pd

from ttdist.core.reduction import Reduction, Spill, Values, listed
from ttdist.core.types import Array, Columns
from ttdist.earth.geodesy import geographic
from ttdist.earth.phases import CODE, PHASES
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.jit.decorators import kernel
from ttdist.methods.corrections.curve_terms import CurveTerms
from ttdist.methods.corrections.kind import InForce
from ttdist.methods.corrections.rays import MIN_TERM_DEG
from ttdist.methods.corrections.region_terms import RegionTerms
from ttdist.methods.locator.inputs import xyz
from ttdist.methods.locator.located import Located
from ttdist.methods.locator.records import PATH_KIND
from ttdist.methods.numerics import trust
from ttdist.methods.numerics.independence import block_of
from ttdist.methods.numerics.statistics import rms
from ttdist.methods.regions import summary_curves, terms
from ttdist.methods.regions.summary_curves import APPLIED, CURVES, PAIRS, WIDTHS
from ttdist.methods.regions.terms import KINDS
from ttdist.methods.teleseismic import (
    TELESEISMIC_CELLS,
)
from ttdist.tables.frames import rows_of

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
_SUBTRACTED = np.array([PAIRS.get(at, -1) for at in range(len(CURVES))])
_ROBUST_S = 1.5
_BOUND_S = 5.0
_VALIDATED_ROWS = 100_000


def _readings(located: Located, *, holdout: float) -> Values:
    vectors, sound = xyz(located.solutions), located.sound
    events = np.zeros(len(sound), READING)
    events["source"], events["event"], events["held_out"] = vectors, np.arange(len(sound)), located.held_out(holdout)
    events["region"][sound] = SOURCE_REGIONS.index(*geographic(vectors[sound]))
    picks, partner = located.picks, np.full((len(located.stations), len(CURVES)), -1, np.int32)
    given = located.fits, located.identified, picks.offsets, picks.place, picks.path_s, located.part_s(RegionTerms)
    readings = _gather(events, located.teleseismic_offset_s, *given, partner)
    return {"regions": Spill(readings, readings["region"], len(SOURCE_REGIONS))}


@kernel
def _gather(
    events: Array,
    offset_s: Array,
    fits: Array,
    identified: Array,
    offsets: Array,
    place: Array,
    path_s: Array,
    region_s: Array,
    partner: Array,
) -> Array:
    """`events` holds what an event's readings share. `partner` is room for each place's first reading of a curve."""
    readings, count = np.empty(len(fits), READING), 0
    for event in range(len(events)):
        first = count
        for row in range(offsets[event], offsets[event + 1]):
            fit = fits[row]
            curve, kind = _CURVE_OF[fit.phase], PATH_KIND[fit.phase]
            if not identified[row] or curve < 0 or not fit.distance_deg >= MIN_TERM_DEG:
                continue
            if not _RANGES_DEG[curve, 0] - 0.5 <= fit.surface_deg < _RANGES_DEG[curve, 1] + 0.5:
                continue
            readings[count] = events[event]
            reading = readings[count]
            reading["curve"], reading["key"], reading["surface_deg"] = curve, place[row] * KINDS + kind, fit.surface_deg
            reading["residual_s"] = fit.residual_s - offset_s[event]
            reading["curve_s"] = fit.learned_s - (path_s[row, kind] if len(path_s) else np.float32(0))
            reading["region_s"] = region_s[row, kind] if len(region_s) else 0.0
            if partner[place[row], curve] < first:
                partner[place[row], curve] = count
            count += 1
        # PcP and SKKS count only as a pair with the P or SKS of their station, whose path terms they share.
        for at in range(first, count):
            reading = readings[at]
            if _SUBTRACTED[reading["curve"]] < 0:
                continue
            direct, reading["region_s"] = partner[reading["key"] // KINDS, _SUBTRACTED[reading["curve"]]], 0.0
            if direct < first:
                reading["residual_s"] = np.nan
                continue
            reading["residual_s"] -= readings[direct]["residual_s"] + readings[direct]["curve_s"]
            reading["surface_deg"] = (reading["surface_deg"] + readings[direct]["surface_deg"]) / 2
    kept = 0
    for at in range(count):
        readings[kept] = readings[at]
        kept += abs(readings[kept]["residual_s"]) < 10 * WIDTHS[readings[kept]["curve"]]
    return readings[:kept]


def readings_by_region(holdout: float) -> Reduction:
    return Reduction(partial(_readings, holdout=holdout), {"regions": listed})


def histograms(readings: Array, everything: bool, patches: Array) -> Columns:
    """`patches` has the station patch of each place."""
    readings = readings if everything else rows_of(readings, ~readings["held_out"])
    curve, key = np.array(readings["curve"]), np.array(readings["key"])
    paths = pd.factorize(readings["region"].astype(np.int64) << 40 | key.astype(np.int64) << 4 | curve)[0]
    weight = summary_curves.path_weights(np.bincount(paths)[paths])
    values = curve, readings["surface_deg"], readings["residual_s"], readings["curve_s"] + readings["region_s"], weight
    opens = _opens_event(readings)
    zone = block_of(readings["source"][opens].astype(float))[np.cumsum(opens) - 1]
    return summary_curves.histograms(*values) | summary_curves.shared_sums(values, zone, patches[key // KINDS])


@kernel
def _opens_event(readings: Array) -> Array:
    """An event's number is that in its partition, so its place tells it from a neighbour with the same one."""
    opens = np.ones(len(readings), np.bool_)
    for row in range(1, len(readings)):
        opens[row] = readings[row]["event"] != readings[row - 1]["event"]
        for axis in range(3):
            opens[row] |= readings[row]["source"][axis] != readings[row - 1]["source"][axis]
    return opens


def _makes_terms(readings: Array, everything: bool) -> Array:
    return (readings["curve"] < APPLIED) & (everything | ~readings["held_out"])


@kernel
def _shares(readings: Array, rows: Array, curves_s: Array) -> Array:
    shares = np.empty(len(rows), trust.SHARE)
    for at in range(len(rows)):
        share, reading = shares[at], readings[rows[at]]
        share["event"], share["key"], share["region"] = reading["event"], reading["key"], reading["region"]
        degree, curve = min(int(reading["surface_deg"]), 179), reading["curve"]
        part = reading["surface_deg"] - degree
        new_s = (1 - part) * curves_s[curve, degree] + part * curves_s[curve, degree + 1]
        share["value_s"] = reading["residual_s"] + reading["region_s"] + reading["curve_s"] - new_s
        # Student's weights on the corrected residual make the iterated mean robust to a few poor readings.
        share["weight"] = 1 / (1 + (reading["residual_s"] / WIDTHS[curve] / _ROBUST_S) ** 2)
    return shares


def event_shares(readings: Array, everything: bool, curves_s: Array) -> Array:
    """What each reading puts into its cell: its weight, and its residual from the new curves."""
    return _shares(readings, np.flatnonzero(_makes_terms(readings, everything)), np.array(curves_s))


def region_cells(readings: Array, everything: bool, curves_s: Array) -> Array:
    shares = event_shares(readings, everything, curves_s)
    return terms.cell_means(shares["region"], shares["key"], shares["value_s"], shares["weight"])


def validation_sums(
    readings: Array, curves_s: Array, cells: terms.CellIndex, lengths_km: Array, shrinkages: Array, everything: bool
) -> Columns:
    """Predict each event from the others: P's `loss` and each kind's `evidence`, by length and shrinkage."""
    readings = rows_of(readings, _makes_terms(readings, everything))
    opens = _opens_event(readings)
    rows = np.cumsum(opens) % (1 + len(opens) // _VALIDATED_ROWS) == 0
    readings, opens = rows_of(readings, rows), opens[rows]
    shares, first = event_shares(readings, everything, curves_s), np.flatnonzero(opens)
    event, offsets = np.cumsum(opens) - 1, np.append(first, len(shares))
    sources, spans = readings["source"][first].astype(float), np.stack([offsets[:-1], offsets[1:]], axis=1)
    bound_s = _BOUND_S * WIDTHS[readings["curve"]]
    value_s, direct = shares["value_s"], readings["curve"] == 0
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


def change_s(old: InForce, new: InForce, votes: Array) -> float:
    """How much the P curve or the stations' P means have changed, whichever is more."""
    curve_s = (new[CurveTerms].curves_s - old[CurveTerms].curves_s)[0, TELESEISMIC_CELLS]
    shift_s = new[RegionTerms].station_s
    if len(old[RegionTerms].station_s):
        shift_s = shift_s - old[RegionTerms].station_s
    shift_s = shift_s[::KINDS][votes[::KINDS, 1] > 0] * new[RegionTerms].trust[0]
    return max(rms(curve_s), float(np.std(shift_s)) if len(shift_s) else 0.0)
