"""Amplitude curves by depth range, and station terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ttdist.core.types import Array, Columns
from ttdist.execution.checkpoints import Workspace
from ttdist.methods.amplitudes import curves
from ttdist.methods.amplitudes.fit import READING, fit_terms
from ttdist.methods.amplitudes.selection import choose_events, fitted_to_size, threshold_events, too_few, zones_of
from ttdist.methods.amplitudes.settings import Amplitudes
from ttdist.methods.teleseismic import (
    is_teleseismic,
)
from ttdist.stages.amplitude_data import STAGE, AmplitudeData, largest_network, load_readings
from ttdist.stages.chunks import solve_over
from ttdist.stages.job import Job
from ttdist.store import scratch

# The few readings under a threshold are what place it, so its fit lowers the floor by this factor.
_THRESHOLD_FLOOR = 0.003


@dataclass(frozen=True)
class Learned:
    curves: pd.DataFrame
    stations: pd.DataFrame  # with `place`
    sigma: float
    fitted: Array
    baseline_error: float = 0.0  # shared by all station terms, and so by every mb


def _spill(work: Workspace, file: str, spans: str, first: int, chosen: Array) -> Columns:
    readings = load_readings(work, file, spans, first, chosen)
    name = f"{work.key(file, spans, first, chosen)}.amplitudes.spill"
    return {
        "name": np.array(name),
        "index": scratch.spill(work.file(name), readings, np.zeros(len(readings), np.int16), 1),
    }


def _fit(
    job: Job, settings: Amplitudes, data: AmplitudeData, label: str, chosen: Array, start: dict, **options: Any
) -> Columns:
    masks = np.split(chosen, data.firsts[1:-1])
    calls = [
        (job.work, file, data.spans, int(first), mask)
        for file, first, mask in zip(data.files, data.firsts, masks, strict=False)
    ]
    parts = job.engine.map("select amplitudes", _spill, calls)
    slices = [scratch.Slice(job.work.file(str(part["name"])), part["index"]) for part in parts]
    refine = (data.thresholds["source"] == "estimated").to_numpy() & options.pop("refine", False)
    start = {"thresholds": data.threshold_array(settings), "floor": settings.floor, **start}
    centres = (start["edges_deg"][:-1] + start["edges_deg"][1:]) / 2
    solver = partial(
        fit_terms,
        start=start,
        refine=refine,
        owners=pd.factorize(data.thresholds["station"])[0],
        unsure=(data.thresholds["source"] != "given").to_numpy(),
        fallback=(data.thresholds["source"] == "fallback").to_numpy(),
        min_readings=settings.min_station_readings,
        teleseismic=is_teleseismic(centres),
        **options,
    )
    found = solve_over(job, f"{STAGE}, {label}", slices, READING, solver)
    for change, sigma in found["history"]:
        converged = job.iterated(f"{STAGE}, {label}", change, sigma, float(found["tolerance"]))
    if found["capped"]:
        job.outputs.warn(
            STAGE, f"the fit for {label} is not to be trusted: sigma ran to its limit, so the thresholds are too high"
        )
    if not converged:
        job.outputs.warn(STAGE, f"the fit for {label} stopped with its terms still changing by {change:.4f}")
    data.thresholds.loc[refine, ["threshold", "threshold_sd"]] = found["thresholds"][refine]
    return found


def _start(job: Job) -> dict:
    zeros = {"stations": np.zeros(len(job.places.table)), "cells": np.zeros(len(curves.CENTRES_DEG))}
    return {**zeros, "edges_deg": curves.EDGES_DEG, "sigma": 0.3}


def refine_thresholds(job: Job, settings: Amplitudes, data: AmplitudeData) -> None:
    telling = threshold_events(data.events, settings)
    if settings.method == "likelihood" and (data.thresholds["source"] == "estimated").any() and telling.any():
        gentle = _start(job) | {"floor": settings.floor * _THRESHOLD_FLOOR}
        _fit(job, settings, data, "thresholds", telling, gentle, free_stations=True, free_cells=True, refine=True)


def learn_terms(job: Job, asked: Amplitudes, data: AmplitudeData) -> Learned:
    settings = fitted_to_size(data.events, asked)
    if settings is not asked and data.events["count"].any():
        job.outputs.note(
            STAGE, f"the bulletin is small, so every event of mb {settings.min_mb:g}-{settings.max_mb:g} is selected"
        )
    ranges, caps, start = settings.depth_ranges_km, settings.events_per_region, _start(job)
    refine_thresholds(job, settings, data)
    fits: dict[int, Columns] = {}
    fitted = np.zeros(len(data.events), bool)
    for at, depths in enumerate(ranges):
        chosen = choose_events(data.events, settings, depths, caps[min(at, len(caps) - 1)])
        if not chosen.any():
            limits = f"{settings.min_mb:g}-{settings.max_mb:g}"
            job.outputs.note(
                STAGE, f"no curve for {_label(depths)}: no event there has amplitudes and an mb of {limits}"
            )
            continue
        # The first range with events gives the station terms; deep sources are too bunched to give their own.
        chosen = chosen if fits else largest_network(job, data, chosen)
        if reason := too_few(data.events[chosen]):
            job.outputs.note(STAGE, f"no curve for {_label(depths)}: {reason}")
            continue
        fits[at] = _fit(job, settings, data, _label(depths), chosen, start, free_stations=not fits, free_cells=True)
        fits[at]["chosen"], fitted = chosen, fitted | chosen
        if len(fits) == 1:
            start |= {"stations": fits[at]["stations"], "cells": fits[at]["cells"], "sigma": float(fits[at]["sigma"])}
    table = _curve_tables(job, ranges, fits)
    job.outputs.frames["amplitude_fits"] = pd.DataFrame(
        [
            (
                *ranges[at],
                fit["chosen"].sum(),
                zones_of(data.events[fit["chosen"]]),
                fit["cell_counts"].sum(),
                float(fit["sigma"]),
            )
            for at, fit in fits.items()
        ],
        columns=["depth_min_km", "depth_max_km", "events", "zones", "readings", "sigma"],
    )
    if not fits:
        return Learned(table, pd.DataFrame(), np.nan, fitted)
    shallow = min(fits)
    found, curve = fits[shallow], table[table["depth_min_km"] == ranges[shallow][0]]
    if len(curve):
        more = choose_events(data.events, settings, ranges[shallow], settings.final_events_per_region)
        more = largest_network(job, data, found["chosen"] | more)
        cells = -np.interp(curves.CURVE_DEG, curve["distance_deg"], curve["correction"])
        held = start | {"edges_deg": np.append(curves.CURVE_DEG - 0.25, 180.25), "cells": cells}
        found, fitted = (
            _fit(job, settings, data, "station terms", more, held, free_stations=True, free_cells=False),
            fitted | more,
        )
    return Learned(
        table,
        _station_table(job, found, settings.min_station_readings),
        float(fits[shallow]["sigma"]),
        fitted,
        float(found["baseline_error"]),
    )


def _label(depths_km: tuple[float, float]) -> str:
    return f"{depths_km[0]:g}-{depths_km[1]:g} km"


def _curve_tables(job: Job, ranges: Sequence[tuple[float, float]], fits: dict[int, Columns]) -> pd.DataFrame:
    """Record the cells, and return the smoothed curves."""
    correction, error = np.full((2, len(ranges), len(curves.CENTRES_DEG)), np.nan)
    smoothed, smoothed_error = np.full((2, len(ranges), len(curves.CURVE_DEG)), np.nan)
    count = np.zeros_like(error)
    for at, fit in fits.items():
        filled, label = fit["cell_counts"] > 0, _label(ranges[at])
        count[at], correction[at, filled] = fit["cell_counts"], -fit["cells"][filled]
        error[at, filled] = np.sqrt(np.diag(fit["cell_covariance"]))[filled]
        smoothed[at], smoothed_error[at] = curves.smooth_curve(-fit["cells"], fit["cell_covariance"], filled)
        job.outputs.score(STAGE, {f"events_{label.replace(' ', '_')}": fit["chosen"].sum()})
        if np.isnan(smoothed[at]).all():
            job.outputs.note(STAGE, f"no curve for {label}: no reading at 30-90 degrees gives it a baseline")
        elif not filled.all():
            job.outputs.note(STAGE, f"{(~filled).sum()} of {len(filled)} distance cells for {label} are empty")
    curves.pool_antipodes(smoothed, smoothed_error)
    job.outputs.frames["amplitude_cells"] = curves.by_range(
        ranges, curves.CENTRES_DEG, count=count, correction=correction, error=error
    )
    return curves.by_range(ranges, curves.CURVE_DEG, correction=smoothed, error=smoothed_error).dropna()


def _station_table(job: Job, fit: Columns, min_readings: int) -> pd.DataFrame:
    place = np.flatnonzero(fit["station_counts"] >= min_readings)
    if thin := (fit["station_counts"] > 0).sum() - len(place):
        job.outputs.note(STAGE, f"{thin:,} stations have fewer than {min_readings} selected readings, and no term")
    columns = {"count": "station_counts", "term": "stations", "error": "station_errors"}
    return pd.DataFrame(job.station_columns(place) | {name: fit[key][place] for name, key in columns.items()}).assign(
        place=place
    )
