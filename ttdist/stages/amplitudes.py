"""The amplitude step: curves and terms, learned or taken over, and a magnitude for every event."""

import numpy as np
import pandas as pd

from ttdist._types import Columns
from ttdist.methods import amplitude_curves as curves
from ttdist.methods.amplitude_likelihood import floor_effects, solve_sizes
from ttdist.methods.joint import event_offsets
from ttdist.methods.settings import Amplitudes
from ttdist.methods.statistics import binned, ratio
from ttdist.methods.thresholds import FALLBACK_MARGIN
from ttdist.stages.amplitude_data import (
    STAGE,
    AmplitudeData,
    gather_amplitudes,
    load_readings,
)
from ttdist.stages.amplitude_terms import Learned, learn_terms
from ttdist.stages.earlier import matched
from ttdist.stages.job import Job, Workspace
from ttdist.store.results import Results

_SUSPECT_MB = 0.3


def learn_amplitudes(job: Job, settings: Amplitudes, thresholds: pd.DataFrame | None, earlier: Results | None) -> None:
    applying = earlier is not None and "amplitude_curves" in earlier
    if earlier and applying and thresholds is None:
        thresholds = earlier.frame("amplitude_thresholds").query("source != 'fallback'")
    data = gather_amplitudes(job, settings, thresholds)
    if fallbacks := data.thresholds.query("source == 'fallback'")["station"].nunique():
        job.outputs.note(
            STAGE,
            f"{fallbacks:,} stations have fewer than {settings.min_threshold_readings} amplitudes, "
            f"so their threshold is put {FALLBACK_MARGIN} below their smallest",
        )
    if earlier and applying:
        stations = matched(job, earlier.frame("amplitude_station_terms"))
        sigma = earlier.scores.get(f"{STAGE}.sigma", np.nan)
        learned = Learned(earlier.frame("amplitude_curves"), stations, sigma, np.zeros(len(data.events), bool))
        job.outputs.note(STAGE, f"the curves and the terms of {len(stations):,} stations are those of {earlier._where}")
    else:
        learned = learn_terms(job, settings, data)
    job.outputs.frames |= {
        "amplitude_curves": learned.curves,
        "amplitude_station_terms": learned.stations,
        "amplitude_thresholds": data.thresholds,
        "magnitudes": _magnitudes(job, settings, data, learned),
    }
    job.outputs.score(STAGE, {"sigma": learned.sigma})


def _sizes(work: Workspace, file: str, spans: str, first: int, shared: str, floor: float) -> Columns:
    given, readings = work.shared(shared), load_readings(work, file, spans, first)
    depth_km = given["depth_km"][readings["event"]]
    known = given["terms"][readings["place"]] - curves.corrections_at(
        given["ranges_km"], given["curves"], depth_km, readings["distance_deg"]
    )
    readings, known = readings[np.isfinite(known)], known[np.isfinite(known)]
    offsets = event_offsets(readings["event"])
    threshold, gamma = np.array(given["thresholds"][readings["group"]].T, order="C")
    sizes, information, terms = solve_sizes(
        offsets, readings["value"].astype(float), known, given["sigma"][readings["place"]], threshold, gamma, floor
    )
    several = np.repeat(np.diff(offsets), np.diff(offsets))
    return {
        "event": readings["event"][offsets[:-1]],
        "count": np.diff(offsets),
        "size": sizes,
        "error": floor_effects(floor)[1] / np.sqrt(information),
        "sum_fit": binned(
            (~given["fitted"][readings["event"]],),
            (2,),
            terms["weight"] * (1 - 1 / several),
            terms["weight"] * terms["residual"] ** 2,
        ),
    }


def _magnitudes(job: Job, settings: Amplitudes, data: AmplitudeData, learned: Learned) -> pd.DataFrame:
    events = data.events[data.events["count"] > 0]
    if learned.curves.empty:
        job.outputs.note(
            STAGE, "without a curve there are no magnitudes; widen amplitudes.min_mb and max_mb, or use --corrections"
        )
        return events.assign(count=0, mb=np.nan, error=np.nan)
    stations, places = learned.stations, len(job.places.table)
    # A station without a term is as uncertain as the terms are spread.
    terms, unsure = np.zeros(places), np.full(places, np.nan_to_num(stations["term"].std(), nan=0.2))
    terms[stations["place"]], unsure[stations["place"]] = stations["term"], stations["error"]
    ranges_km, grids = curves.curves_for_magnitudes(learned.curves)
    shared = job.work.share(
        {
            "depth_km": data.events["depth_km"].to_numpy(),
            "fitted": learned.fitted,
            "terms": terms,
            "sigma": np.hypot(learned.sigma, unsure),
            "thresholds": data.threshold_array(settings),
            "ranges_km": ranges_km,
            "curves": grids,
        }
    )
    calls = [
        (job.work, file, data.spans, int(first), shared, settings.floor)
        for file, first in zip(data.files, data.firsts, strict=False)
    ]
    sums, parts = job.engine.map_reduce("magnitudes", _sizes, calls)
    table = (
        events.drop(columns="count").join(pd.concat(map(pd.DataFrame, parts)).set_index("event")).fillna({"count": 0})
    )
    table["mb"] = table["size"] + curves.baseline(settings.baseline, table["depth_km"].to_numpy())
    fitted_rms, other_rms = np.sqrt(ratio(sums["fit"][:, 1], sums["fit"][:, 0]))
    difference = (table["mb"] - table["reported_mb"]).dropna()
    job.outputs.score(
        STAGE, {"fitted_rms": fitted_rms, "held_out_rms": other_rms, "median_mb_minus_reported": difference.median()}
    )
    if abs(difference.median()) > _SUSPECT_MB:
        job.outputs.note(
            STAGE,
            f"mb differs from the reported one by a median {difference.median():+.2f}: "
            "check the thresholds, the baseline and the amplitudes' unit before using it",
        )
    if beyond := int(events["count"].sum() - table["count"].sum()):
        job.outputs.note(STAGE, f"{beyond:,} amplitudes lie where there is no curve, and give no magnitude")
    return table
