"""The amplitude step: curves and terms, learned or taken over, and a magnitude for every event."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ttdist._reduction import Reduction, added, joined
from ttdist._references import LILWALL
from ttdist._types import Columns
from ttdist.execution.checkpoints import Workspace
from ttdist.formats.read.thresholds import read_thresholds
from ttdist.methods.amplitudes import curves, magnitudes
from ttdist.methods.amplitudes.settings import Amplitudes
from ttdist.methods.amplitudes.thresholds import FALLBACK_MARGIN
from ttdist.methods.given import matched
from ttdist.methods.statistics import ratio
from ttdist.stages.amplitude_data import (
    STAGE,
    AmplitudeData,
    gather_amplitudes,
    load_readings,
)
from ttdist.stages.amplitude_terms import Learned, learn_terms
from ttdist.stages.job import Job
from ttdist.stages.steps import Context, step
from ttdist.store.results import ResultsReader

_SUSPECT_MB = 0.3


@step(STAGE, LILWALL)
def _prepare(context: Context) -> Callable[[Job], object]:
    settings = context.plan.section(Amplitudes)
    thresholds = read_thresholds(settings.thresholds) if settings.thresholds else None
    return partial(learn_amplitudes, settings=settings, thresholds=thresholds, earlier=context.earlier)


def learn_amplitudes(
    job: Job, settings: Amplitudes, thresholds: pd.DataFrame | None, earlier: ResultsReader | None
) -> None:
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
        stations = matched(earlier.frame("amplitude_station_terms"), job.places.table)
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
    return magnitudes.sizes(load_readings(work, file, spans, first), work.shared(shared), floor)


def _magnitudes(job: Job, settings: Amplitudes, data: AmplitudeData, learned: Learned) -> pd.DataFrame:
    events = data.events[data.events["count"] > 0]
    if learned.curves.empty:
        job.outputs.note(
            STAGE, "without a curve there are no magnitudes; widen amplitudes.min_mb and max_mb, or use --corrections"
        )
        return events.assign(count=0, mb=np.nan, error=np.nan)
    known = magnitudes.known_terms(learned.curves, learned.stations, learned.sigma, len(job.places.table))
    by_event = {"depth_km": data.events["depth_km"].to_numpy(), "fitted": learned.fitted}
    shared = job.work.share(known | by_event | {"thresholds": data.threshold_array(settings)})
    calls = [
        (job.work, file, data.spans, int(first), shared, settings.floor)
        for file, first in zip(data.files, data.firsts, strict=False)
    ]
    by_event_names = ("event", "count", "size", "error")
    merge = {"fit": added, **dict.fromkeys(by_event_names, joined)}
    sums = job.engine.reduce("magnitudes", Reduction(_sizes, merge), calls)
    sizes = pd.DataFrame({name: sums[name] for name in by_event_names}).set_index("event")
    table = events.drop(columns="count").join(sizes).fillna({"count": 0})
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
