"""Travel-time curves and azimuthal station corrections, iterated with relocation."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ttdist._types import Array, Columns
from ttdist.earth.geodesy import geographic
from ttdist.earth.subduction import near_subduction
from ttdist.earth.tables import tables_for
from ttdist.methods import inputs, joint, time_terms
from ttdist.methods.corrections import Corrections
from ttdist.methods.identify import FIRST_P
from ttdist.methods.settings import TimeTerms
from ttdist.methods.station_terms import Windows, basis, window_sums
from ttdist.methods.statistics import binned, rms
from ttdist.methods.taper import taper_weights
from ttdist.methods.time_terms import DEGREES
from ttdist.stages.chunks import solve_over
from ttdist.stages.clock_faults import learn_clock_faults, spill_clock_residuals
from ttdist.stages.job import Job
from ttdist.stages.located import Located
from ttdist.stages.passes import PassResult, learning_pass, run_pass
from ttdist.stages.scores import score_corrections

STAGE = "time-terms"
# With fewer class I events than this, their curve is too rough to relocate with, and that of all events is used.
_MIN_CLASS_I = 100
_MIN_WELL_COVERED = 30
_CURVE_ROUNDS = 3


@dataclass(frozen=True)
class _Estimate:
    corrections: Corrections
    windows: Windows
    terms: Array
    reasons: Array
    covariance: Array
    cell_errors_s: Array


def learn_time_terms(job: Job, settings: TimeTerms, polygons: list[Any] | None) -> None:
    sums = partial(_sums, holdout=settings.holdout, polygons=polygons, rows=settings.method == "joint")
    summaries = [sums]

    def relocated(label: str, *more: "partial[Columns]") -> PassResult:
        request = learning_pass(settings, [*summaries, *more], equal_quadrants=settings.equal_quadrants)
        return run_pass(job, f"{STAGE}, {label}", request)

    before = result = relocated("iteration 1", *[partial(spill_clock_residuals)] * settings.clock_faults)
    if not result.sums["events"].any():
        job.outputs.frames |= {"curves": {}, "station_terms": {}}
        job.outputs.note(STAGE, f"no curves or terms: no event {settings.rule}")
        return
    if settings.clock_faults and (faults := learn_clock_faults(job, result, settings.min_clock_offset_s)):
        job.outputs.note(STAGE, f"{faults} clock faults or steps were found, and their readings left out")
        before = result = relocated("iteration 1 again")
    curve_rounds = 0
    for iteration in range(1, settings.iterations + 1):
        if iteration > 1:
            result = relocated(f"iteration {iteration}")
        old, new = job.corrections, _estimate(job, settings, result, everything=False)
        curve_change = rms((new.corrections.curves_s - old.curves_s)[0, 30:91])
        shift = new.corrections.station_s - (old.station_s if len(old.station_s) else 0)
        change = max(curve_change, rms(np.einsum("swi,si->sw", new.windows.design, shift)[new.windows.full]))
        if job.iterated(STAGE, change, result.spread_s, settings.tolerance_s):
            break
        if iteration == settings.iterations:
            job.outputs.note(STAGE, f"not converged after {iteration} iterations: the last change was {change:.3f} s")
        # The paper's cycle settles the curve before it touches the station terms.
        elif settings.method == "cycle" and curve_change > settings.tolerance_s and curve_rounds < _CURVE_ROUNDS:
            job.corrections, curve_rounds = replace(old, curves_s=new.corrections.curves_s), curve_rounds + 1
        else:
            job.corrections, curve_rounds = new.corrections, 0
    score_corrections(job, STAGE, before, result)
    final = _estimate(job, settings, result, everything=True)
    job.corrections = final.corrections
    _tabulate(job, settings, result, final)


def _sums(located: Located, *, holdout: float, polygons: list[Any] | None, rows: bool) -> Columns:
    fits, sound = located.fits, located.sound
    held, second = located.held_out(holdout), np.zeros(len(sound), bool)
    second[sound] = near_subduction(*geographic(inputs.xyz(located.solutions[sound])), polygons)
    kinds = (held, second, located.solutions["quadrants"] == 4)

    first = np.flatnonzero(located.identified & (fits["phase"] == FIRST_P) & (fits["surface_deg"] < DEGREES - 0.5))
    weight, value = taper_weights(fits["residual_s"][first]), fits["residual_s"][first] + located.curve_s(first)
    cell = (*(kind[located.event[first]] for kind in kinds), np.round(fits["surface_deg"][first]).astype(int))
    out = {
        "sum_cells": binned(cell, (2, 2, 2, DEGREES), weight > 0, weight, weight * value, weight * value**2),
        "sum_classes": binned(tuple(kind[sound] for kind in kinds), (2, 2, 2), None)[..., 0],
    }

    used = located.teleseismic_p
    used = used[fits["weight"][used] > 0]
    event, place = located.event[used], located.picks.place[used]
    residual, (_, cosine, sine) = fits["residual_s"][used], located.from_stations(used)
    terms = located.corrections.station_s
    value = residual + ((terms[place] * basis(cosine, sine)).sum(axis=1) if len(terms) else 0)
    windows = window_sums(
        2 * place + held[event], 2 * len(located.stations), cosine, sine, value, taper_weights(residual)
    )
    out["sum_windows"] = windows.reshape(len(located.stations), 2, *windows.shape[1:]).astype(np.float32)
    if rows:
        readings = np.zeros(len(used), time_terms.READING)
        offsets, azimuth, slowness = (
            joint.event_offsets(event),
            np.radians(fits["azimuth_deg"][used]),
            fits["slowness"][used],
        )
        slopes = np.stack([np.ones_like(slowness), slowness * np.cos(azimuth), slowness * np.sin(azimuth)], axis=1)
        readings["weight"], readings["value_s"] = fits["weight"][used], value + located.curve_s(used)
        readings["g"] = joint.orthonormalise(offsets, slopes, fits["weight"][used])
        readings["cosine"], readings["sine"], readings["station"], readings["held_out"] = (
            cosine,
            sine,
            place,
            held[event],
        )
        readings["cell"] = second[event] * DEGREES + np.round(fits["surface_deg"][used]).astype(int)
        readings["seed"] = inputs.reading_seeds(located.events["event_id"], event, place)
        readings["opens_event"][offsets[:-1]] = True
        out |= located.spill("joint", readings, np.zeros(len(used), np.int16), 1)
    return out


def _well_covered(by_coverage: Array, classes: Array) -> Array:
    """The sums of events that cover four quadrants, by class; of all selected events if those are few."""
    return by_coverage[:, 1] if classes[:, 1].sum() >= _MIN_WELL_COVERED else by_coverage.sum(axis=1)


def _estimate(job: Job, settings: TimeTerms, result: PassResult, *, everything: bool) -> _Estimate:
    """New corrections from a pass: from the fitted events, or from the held-out ones too."""
    taken = slice(2 if everything else 1)
    classes = result.sums["classes"][taken].sum(axis=0)
    cells = _well_covered(result.sums["cells"][taken].sum(axis=0), classes)
    windows = Windows(result.sums["windows"][:, taken].sum(axis=1, dtype=float), settings.min_per_window)
    terms, reasons = windows.choose_terms(settings.min_windows)
    own_class = _well_covered(classes, classes)[0] >= _MIN_CLASS_I
    _, change_s, _, error_s = time_terms.cell_statistics(cells[0] if own_class else cells.sum(axis=0))
    cell_errors_s = np.full((2, DEGREES), np.nan)
    if settings.method == "joint":
        solver = partial(
            time_terms.solve_jointly,
            terms=terms,
            heard=result.sums["windows"][..., 0].sum(axis=(1, 2)) > 0,
            prior_s=settings.prior_s,
            sigma_s=max(0.05, float(np.sqrt(np.nanmean(result.joined("variance_s2"))))),
            everything=everything,
        )
        found = solve_over(job, f"{STAGE}, joint solution", result.spilled(job, "joint"), time_terms.READING, solver)
        if not found["converged"]:
            job.outputs.note(STAGE, "the joint solution stopped short of its tolerance")
        coefficients, covariance, cell_errors_s = found["coefficients"], found["covariance"], found["cell_errors_s"]
        change_s = time_terms.merged_classes_s(found["cells_s"], cells[..., 1] * np.array([[1], [not own_class]]))
    else:
        coefficients, covariance = windows.fit(terms)
    curves_s = job.corrections.curves_s.copy()
    curves_s[0] = time_terms.baselined_curve_s(change_s, error_s)
    corrections = replace(job.corrections, curves_s=curves_s, station_s=time_terms.centred_statics(coefficients, terms))
    return _Estimate(corrections, windows, terms, reasons, covariance, cell_errors_s)


def _tabulate(job: Job, settings: TimeTerms, result: PassResult, final: _Estimate) -> None:
    outputs, windows = job.outputs, final.windows
    classes = result.sums["classes"].sum(axis=0)
    cells = _well_covered(result.sums["cells"].sum(axis=0), classes)
    curves = outputs.frames["curves"] = time_terms.curve_table(tables_for(job.model), cells, final.cell_errors_s)
    columns = windows.table(final.terms, final.reasons, final.corrections.station_s, final.covariance)
    outputs.frames["station_terms"] = pd.DataFrame(job.station_columns(slice(None)) | columns).query("count > 0")
    place, window = np.nonzero(windows.full)
    outputs.frames["station_windows"] = {
        **job.station_columns(place),
        "azimuth_deg": np.degrees(windows.azimuth[place, window]) % 360,
        "count": windows.counts[place, window],
        "mean_s": windows.mean_s[place, window],
    }
    events = _well_covered(classes, classes)
    outputs.score(STAGE, {"class_I_events": events[0], "class_II_events": events[1]})
    if (four := classes[:, 1].sum()) < _MIN_WELL_COVERED:
        outputs.note(STAGE, f"only {four:.0f} events cover four quadrants, so the curves use all selected events")
    for name, count in zip(time_terms.CLASSES, [*events, events.sum()], strict=True):
        if not (curves["event_class"] == name).any():
            outputs.note(
                STAGE,
                f"no curve for class {name}: {count:.0f} events, and no cell with enough readings",
            )
    if events[0] < _MIN_CLASS_I:
        outputs.note(STAGE, f"class I has only {events[0]:.0f} events, so relocation uses the curve of all events")
    heard, (static, first, second) = (columns["count"] > 0).sum(), ((final.terms >= n).sum() for n in (1, 3, 5))
    outputs.note(
        STAGE,
        f"of {heard:,} stations, the data support a static term at {static:,}, a first azimuthal term at {first:,} and "
        f"a second at {second:,}; a window needs {settings.min_per_window} readings",
    )
