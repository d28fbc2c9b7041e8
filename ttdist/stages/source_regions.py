"""Source-region corrections and summary curves, iterated with relocation and reduced region by region."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ttdist._frames import coded
from ttdist._types import Array, Columns
from ttdist.earth.geodesy import geographic
from ttdist.earth.phases import CODE, PHASES
from ttdist.earth.regions import SOURCE_REGIONS
from ttdist.earth.tables import tables_for
from ttdist.methods import region_terms, summary_curves
from ttdist.methods.corrections import MIN_TERM_DEG, Corrections
from ttdist.methods.identify import FIRST_P
from ttdist.methods.inputs import xyz
from ttdist.methods.records import PATH_KIND, PATH_KINDS
from ttdist.methods.region_terms import KINDS
from ttdist.methods.settings import SourceRegions
from ttdist.methods.statistics import rms
from ttdist.methods.summary_curves import CURVES, PAIRS, WIDTHS
from ttdist.schema import RESULTS
from ttdist.stages.job import Job, Workspace
from ttdist.stages.located import Located
from ttdist.stages.passes import PassResult, learning_pass, region_terms_of, run_pass, share_places, shared_places
from ttdist.stages.scores import score_corrections
from ttdist.store import scratch
from ttdist.store.partitions import unique_name
from ttdist.store.tables import write_table

STAGE = "source-regions"
READING = np.dtype(
    [
        ("source", "f4", 3),
        *[(name, "f4") for name in ("surface_deg", "residual_s", "curve_s", "region_s")],
        ("key", "i4"),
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
_VALIDATED_ROWS = 100_000

Slices = Sequence[scratch.Slice]
# Called with each iteration's accepted cells and count of events; says whether what it does has converged.
Hook = Callable[[pd.DataFrame, int], bool]


def learn_source_regions(job: Job, settings: SourceRegions, iterations: int, after_curves: Hook | None = None) -> bool:
    """Returns whether any event was selected."""
    summaries = [partial(_spill, holdout=settings.holdout)]
    # Terms learned at epicentres that ignore the near stations would disagree with any locator that uses them.
    wider = {} if settings.teleseismic_only else {"phases": "first-p", "correlated_errors": True}
    request = learning_pass(settings, summaries, **wider)
    before = result = run_pass(job, f"{STAGE}, iteration 1", request)
    if not result.sums["events"].any():
        job.outputs.frames.setdefault("curves", {})
        job.outputs.parts["region_terms"] = []
        job.outputs.note(STAGE, f"no corrections or curves: no event {settings.rule}")
        return False
    smoothing, events = None, int(result.sums["events"].sum())
    for iteration in range(1, iterations + 1):
        cells, change, smoothing = _update(job, settings, result, smoothing, everything=False)
        settled = job.iterated(STAGE, change, result.spread_s, settings.tolerance_s)
        settled &= after_curves(cells[cells["reason"] == ""], events) if after_curves else True
        result = run_pass(job, f"{STAGE}, iteration {iteration + 1}", request)
        if settled:
            break
    else:
        job.outputs.note(STAGE, f"not converged after {iterations} iterations: the last change was {change:.3f} s")
    score_corrections(job, STAGE, before, result)
    cells, _, smoothing = _update(
        job, settings, result, smoothing if result.sums["events"][0] else None, everything=True
    )
    _tabulate(job, cells, smoothing)
    if after_curves:
        after_curves(cells[cells["reason"] == ""], events)
    return True


def _spill(located: Located, *, holdout: float) -> Columns:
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
    readings["held_out"] = located.held_out(holdout)[event[rows]]
    # PcP counts only as a pair with the P of its station, whose path terms it shares.
    pair = event[rows].astype(np.int64) << 32 | place[rows]
    direct, later = np.flatnonzero(fits["phase"][rows] == FIRST_P), np.flatnonzero(curve == PAIRS)
    direct = direct[~pd.Index(pair[direct]).duplicated()]
    partner = pd.Index(pair[direct]).get_indexer(pair[later])
    paired, direct_p = later[partner >= 0], readings[direct[partner[partner >= 0]]]
    readings["residual_s"][paired] -= direct_p["residual_s"] + direct_p["curve_s"]
    readings["surface_deg"][paired] = (readings["surface_deg"][paired] + direct_p["surface_deg"]) / 2
    readings["residual_s"][later[partner < 0]], readings["region_s"][later] = np.nan, 0
    readings = readings[np.abs(readings["residual_s"]) < 10 * WIDTHS[curve]]
    return located.spill("regions", readings, readings["region"], len(SOURCE_REGIONS))


def _read(slices: Slices, everything: bool) -> Columns:
    readings = scratch.read_slices(slices, READING)
    rows = everything | ~readings["held_out"]
    return {name: readings[name][rows] for name in READING.names or ()}


def _histograms(slices: Slices, everything: bool) -> Columns:
    columns = _read(slices, everything)
    paths = pd.factorize(
        columns["region"].astype(np.int64) << 40 | columns["key"].astype(np.int64) << 4 | columns["curve"]
    )[0]
    weight = summary_curves.path_weights(np.bincount(paths)[paths])
    sums = summary_curves.histograms(
        columns["curve"],
        columns["surface_deg"],
        columns["residual_s"],
        columns["curve_s"] + columns["region_s"],
        weight,
    )
    return {f"sum_{name}": values for name, values in sums.items()}


def _values(slices: Slices, everything: bool, curves_s: Array) -> Columns:
    """The readings that make region terms, with their residual from the new curves as `value_s`."""
    columns = _read(slices, everything)
    columns = {name: values[columns["curve"] != PAIRS] for name, values in columns.items()}
    degree = np.minimum(columns["surface_deg"].astype(int), 179)
    share = columns["surface_deg"] - degree
    new_s = (1 - share) * curves_s[columns["curve"], degree] + share * curves_s[columns["curve"], degree + 1]
    return columns | {"value_s": columns["residual_s"] + columns["region_s"] + columns["curve_s"] - new_s}


def _cells(work: Workspace, slices: Slices, everything: bool, curves_s: Array, keys: int) -> Columns:
    columns = _values(slices, everything, curves_s)
    # Student's weights on the corrected residual make the iterated mean robust to a few poor readings.
    weight = 1 / (1 + (columns["residual_s"] / WIDTHS[columns["curve"]] / _ROBUST_S) ** 2)
    cells = region_terms.cell_means(columns["region"], columns["key"], columns["value_s"], weight)
    return {"file": np.array(work.share({"cells": cells})), "sum_stations": region_terms.station_sums(cells, keys)}


def _validate(
    work: Workspace, slices: Slices, everything: bool, corrections: Corrections, votes: Array, lengths_km: Array
) -> Columns:
    columns = _values(slices, everything, corrections.curves_s)
    rows = np.flatnonzero((columns["curve"] == 0) & (np.abs(columns["residual_s"]) <= 3))
    # Runs of neighbouring readings, which mostly share an event and so its regions' weights.
    rows = rows[np.arange(len(rows)) // 200 % (1 + len(rows) // _VALIDATED_ROWS) == 0]
    source, region, key, value_s = (columns[name][rows] for name in ("source", "region", "key", "value_s"))
    terms, votes, lengths_km = region_terms_of(work, corrections), np.array(votes), np.array(lengths_km)
    return {"sum_loss": region_terms.leave_one_out(terms, votes, source, region, key, value_s, lengths_km)}


def _update(
    job: Job, settings: SourceRegions, result: PassResult, smoothing: Array | None, *, everything: bool
) -> tuple[pd.DataFrame, float, Array]:
    """New curves, then new region terms on top of them. Returns the curves' cells, the change, and the smoothing."""
    runs, keys, old = result.regrouped(job, "regions"), len(job.places.table) * KINDS, job.corrections
    sums = job.engine.map_reduce("summary curves", _histograms, [(run, everything) for run in runs])[0]
    cells, curves_s = summary_curves.summarise(tables_for(job.model), sums, settings.min_cell_count)
    curves_s = np.where(curves_s.any(axis=1, keepdims=True), curves_s, old.curves_s)
    calls = [(job.work, run, everything, curves_s, keys) for run in runs]
    sums, parts = job.engine.map_reduce("region terms", _cells, calls)
    files, station_s = np.array([part["file"] for part in parts]), region_terms.station_means_s(sums["stations"])
    new = replace(old, curves_s=curves_s, region_files=files, region_station_s=station_s)
    if smoothing is None:
        lengths = region_terms.LENGTHS_KM if settings.smoothing_km is None else np.array([settings.smoothing_km])
        trials = [(job.work, run, everything, new, sums["stations"], lengths) for run in runs]
        loss = job.engine.map_reduce("cross-validation", _validate, trials)[0]["loss"]
        # Of equally good choices take the most cautious.
        length, shrinkage = np.unravel_index(loss.size - 1 - loss.ravel()[::-1].argmin(), loss.shape)
        if settings.shrinkage is not None:
            length = loss[:, np.abs(region_terms.SHRINKAGES - settings.shrinkage).argmin()].argmin()
        smoothing = np.array(
            [lengths[length], region_terms.SHRINKAGES[shrinkage] if settings.shrinkage is None else settings.shrinkage]
        )
    job.corrections = replace(new, region_smoothing=smoothing)
    shift = (station_s - (old.region_station_s if len(old.region_station_s) else 0))[::KINDS][
        sums["stations"][::KINDS, 1] > 0
    ]
    change = max(rms((curves_s - old.curves_s)[0, 30:91]), float(np.std(shift)) if len(shift) else 0.0)
    return cells, change, smoothing


def _write_terms(work: Workspace, file: str, places: str, station_s: Array, shrinkage: float) -> tuple[list[str], int]:
    cells = scratch.load(work.file(file))["cells"]
    place, kind = np.divmod(cells["key"], KINDS)
    latitude, longitude = SOURCE_REGIONS.centres()
    columns = {
        **{name: cells[name] for name in ("region", "count", "mean_s")},
        "latitude": latitude[cells["region"]],
        "longitude": longitude[cells["region"]],
        "station": coded(place, shared_places(work, places)[0].table["station"].to_numpy()).remove_unused_categories(),
        "phase": coded(kind, PATH_KINDS),
        "correction_s": region_terms.shrunk_s(cells, station_s, shrinkage),
        "station_s": station_s[cells["key"]],
        "place": place,
    }
    path = f"region_terms/{unique_name(file[:10])}"
    return [path, write_table(work.out / path, RESULTS["region_terms"], columns)], len(cells)


def _tabulate(job: Job, cells: pd.DataFrame, smoothing: Array) -> None:
    outputs, corrections, places = job.outputs, job.corrections, share_places(job)
    calls = [
        (job.work, str(file), places, corrections.region_station_s, smoothing[1]) for file in corrections.region_files
    ]
    written = job.engine.map("write region terms", _write_terms, calls)
    outputs.parts["region_terms"] = [part for part, _ in written]
    outputs.score(
        STAGE, {"smoothing_km": smoothing[0], "shrinkage": smoothing[1], "cells": sum(rows for _, rows in written)}
    )
    accepted, outputs.frames["rejected_cells"] = cells[cells["reason"] == ""], cells[cells["reason"] != ""]
    outputs.frames["summary_curves"] = accepted
    # The time terms' P curves, if there are any, reach further and are split by class.
    earlier = pd.DataFrame(outputs.frames.get("curves", {}))
    outputs.frames["curves"] = pd.concat([earlier, accepted[accepted["phase"] != "P"]]) if len(earlier) else accepted
    if missing := [name for name in CURVES if name not in set(accepted["phase"])]:
        outputs.note(STAGE, f"no summary curve for {', '.join(missing)}: the table rejected_cells says why")
