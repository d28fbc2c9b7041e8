"""The amplitude steps: curves and terms, learned, standard or taken over, and a magnitude for every event."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ttdist._reduction import Reduction, added, joined
from ttdist._references import LILWALL
from ttdist._types import Columns
from ttdist.earth.constants import DATA
from ttdist.execution.checkpoints import Workspace
from ttdist.formats.read.thresholds import read_thresholds
from ttdist.methods.amplitudes import magnitudes, standard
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
from ttdist.stages.amplitude_terms import Learned, learn_terms, refine_thresholds
from ttdist.stages.generic_magnitudes import use_computed_mb
from ttdist.stages.job import Job
from ttdist.stages.steps import Context, step
from ttdist.store.results import ResultsReader

_SUSPECT_MB = 0.3


def _prepare(context: Context, *, learn: bool) -> Callable[[Job], object]:
    settings = context.plan.section(Amplitudes)
    path = str(DATA / "lilwall86_thresholds.csv") if settings.thresholds == "lilwall" else settings.thresholds
    thresholds = read_thresholds(path) if path else None
    return partial(learn_amplitudes, settings=settings, thresholds=thresholds, earlier=context.earlier, learn=learn)


step(STAGE, LILWALL)(partial(_prepare, learn=True))
step("magnitudes", LILWALL)(partial(_prepare, learn=False))


def learn_amplitudes(
    job: Job,
    settings: Amplitudes,
    thresholds: pd.DataFrame | None,
    earlier: ResultsReader | None,
    *,
    learn: bool = True,
) -> None:
    applying = earlier is not None and "amplitude_curves" in earlier and len(earlier.frame("amplitude_curves")) > 0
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
        learned = Learned(
            earlier.frame("amplitude_curves"),
            stations,
            sigma,
            np.zeros(len(data.events), bool),
            earlier.scores.get(f"{STAGE}.baseline_error", 0.0),
        )
        job.outputs.note(STAGE, f"the curves and the terms of {len(stations):,} stations are those of {earlier._where}")
    elif learn:
        learned = learn_terms(job, settings, data)
    else:
        refine_thresholds(job, settings, data)
        learned = Learned(pd.DataFrame(), pd.DataFrame(), standard.SIGMA, np.zeros(len(data.events), bool))
        job.outputs.note(
            STAGE, f"mb is from the {settings.baseline.title()} curve at 20-100 degrees, without station terms"
        )
    if learn or applying:
        job.outputs.frames |= {"amplitude_curves": learned.curves, "amplitude_station_terms": learned.stations}
        job.outputs.score(STAGE, {"sigma": learned.sigma, "baseline_error": learned.baseline_error})
    job.outputs.frames |= {
        "amplitude_thresholds": data.thresholds,
        "magnitudes": _magnitudes(job, settings, data, learned, by_station=not learn),
    }
    use_computed_mb(job.outputs)


def _sizes(
    work: Workspace, file: str, spans: str, first: int, shared: str, settings: Amplitudes, names: tuple[str, ...]
) -> Columns:
    readings = load_readings(work, file, spans, first)
    found = magnitudes.sizes(readings, work.shared(shared), settings.floor, settings.baseline)
    return {name: found[name] for name in ("fit", *names)}


def _magnitudes(
    job: Job, settings: Amplitudes, data: AmplitudeData, learned: Learned, *, by_station: bool
) -> pd.DataFrame:
    events = data.events[data.events["count"] > 0]
    if events.empty or (learned.curves.empty and not by_station):
        job.outputs.note(
            STAGE,
            "there are no magnitudes: the bulletin has no usable amplitudes of short-period P beyond 20 degrees"
            if events.empty
            else "without a curve there are no magnitudes; `run magnitudes` gives them from a standard curve",
        )
        return events.assign(count=0, mb=np.nan, error=np.nan)
    known = magnitudes.known_terms(learned.curves, learned.stations, learned.sigma, len(job.places.table))
    by_event = {"depth_km": data.events["depth_km"].to_numpy(), "fitted": learned.fitted}
    doubt = data.thresholds["source"].map(magnitudes.THRESHOLD_DOUBT).to_numpy(float)
    shared = job.work.share(known | by_event | {"thresholds": data.threshold_array(settings), "doubt": doubt})
    names = magnitudes.BY_EVENT + magnitudes.BY_READING * by_station
    calls = [
        (job.work, file, data.spans, int(first), shared, settings, names)
        for file, first in zip(data.files, data.firsts, strict=False)
    ]
    merge = {"fit": added, **dict.fromkeys(names, joined)}
    sums = job.engine.reduce("magnitudes", Reduction(_sizes, merge), calls)
    sizes = pd.DataFrame({name: sums[name] for name in magnitudes.BY_EVENT}).set_index("event")
    table = events.drop(columns="count").join(sizes).fillna({"count": 0})
    table["error"] = np.hypot(table["error"], learned.baseline_error)
    if by_station:
        job.outputs.frames["station_magnitudes"] = pd.DataFrame(
            {name: sums[name] for name in magnitudes.BY_READING}
        ).assign(
            event_id=data.events["event_id"].to_numpy()[sums["reading_event"]],
            station=job.places.table["station"].to_numpy()[sums["place"]],
        )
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
