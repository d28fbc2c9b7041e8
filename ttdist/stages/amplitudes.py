"""The amplitude steps: curves and terms, learned, standard or taken over, and a magnitude for every event."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ttdist.core.citations import LILWALL
from ttdist.core.files import Location
from ttdist.core.reduction import Reduction, added, joined
from ttdist.core.types import Columns
from ttdist.earth.constants import DATA
from ttdist.execution.checkpoints import Workspace
from ttdist.formats.tables.thresholds import read_thresholds
from ttdist.methods.amplitudes import magnitudes, standard
from ttdist.methods.amplitudes.settings import Amplitudes
from ttdist.methods.amplitudes.thresholds import FALLBACK_MARGIN
from ttdist.methods.corrections.given import matched
from ttdist.methods.numerics.statistics import ratio
from ttdist.stages.amplitude_data import (
    STAGE,
    AmplitudeData,
    gather_amplitudes,
    load_readings,
)
from ttdist.stages.amplitude_terms import Learned, learn_terms, refine_thresholds
from ttdist.stages.event_tables import named_runs, use_computed_mb, with_ids
from ttdist.stages.job import Job
from ttdist.stages.passes import share_places, shared_places
from ttdist.stages.steps import Context, step
from ttdist.store import scratch
from ttdist.store.manifest import EventPartition
from ttdist.store.results import ResultsReader
from ttdist.store.runs import Runs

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
    work: Workspace, file: str, spans: str, first: int, shared: str, settings: Amplitudes, by_station: bool
) -> Columns:
    readings = load_readings(work, file, spans, first)
    found = magnitudes.sizes(readings, work.shared(shared), settings.floor, settings.baseline)
    saved = work.share({name: found[name] for name in magnitudes.BY_READING}) if by_station else ""
    return {name: found[name] for name in ("fit", *magnitudes.BY_EVENT)} | {
        "files": np.array([saved]),
        "rows": np.array([len(found["place"])]),
    }


def _station_magnitudes(
    store: Location, entry: EventPartition, work: Workspace, file: str, places: str, first: int
) -> Columns:
    columns, codes = scratch.load(work.file(file)), shared_places(work, places)[0].table["station"].to_numpy()
    return with_ids(store, entry, columns["reading_event"] - first, columns | {"station": codes[columns["place"]]})


def _magnitudes(job: Job, settings: Amplitudes, data: AmplitudeData, learned: Learned, *, by_station: bool) -> Runs:
    heard, reported_mb = data.events["count"].to_numpy(), data.events["reported_mb"].to_numpy()
    table = {"count": np.zeros_like(heard), "mb": np.full(len(heard), np.nan), "error": np.full(len(heard), np.nan)}
    job.outputs.by_event["mb"], table["reported_mb"] = table["mb"], reported_mb
    if not heard.any() or (learned.curves.empty and not by_station):
        job.outputs.warn(
            STAGE,
            "there are no magnitudes: the bulletin has no usable amplitudes of short-period P beyond 20 degrees"
            if not heard.any()
            else "without a curve there are no magnitudes; `run magnitudes` gives them from a standard curve",
        )
        return named_runs(job, heard > 0, table)
    known = magnitudes.known_terms(learned.curves, learned.stations, learned.sigma, len(job.places.table))
    by_event = {"depth_km": data.events["depth_km"].to_numpy(), "fitted": learned.fitted}
    doubt = data.thresholds["source"].map(magnitudes.THRESHOLD_DOUBT).to_numpy(float)
    shared = job.work.share(known | by_event | {"thresholds": data.threshold_array(settings), "doubt": doubt})
    calls = [
        (job.work, file, data.spans, int(first), shared, settings, by_station)
        for file, first in zip(data.files, data.firsts, strict=False)
    ]
    merge = {"fit": added, **dict.fromkeys((*magnitudes.BY_EVENT, "files", "rows"), joined)}
    sums = job.engine.reduce("magnitudes", Reduction(_sizes, merge), calls)
    sums["error"] = np.hypot(sums["error"], learned.baseline_error)
    for name in ("count", "mb", "error"):
        table[name][sums["event"]] = sums[name]
    if by_station:
        parts, places = zip(job.manifest.by_event, sums["files"].tolist(), data.firsts, strict=False), share_places(job)
        makers = [
            partial(_station_magnitudes, job.store, entry, job.work, file, places, int(first))
            for entry, file, first in parts
        ]
        job.outputs.frames["station_magnitudes"] = Runs(makers, sums["rows"].tolist())
    fitted_rms, other_rms = np.sqrt(ratio(sums["fit"][:, 1], sums["fit"][:, 0]))
    difference = pd.Series(table["mb"] - reported_mb).dropna()
    job.outputs.score(
        STAGE, {"fitted_rms": fitted_rms, "held_out_rms": other_rms, "median_mb_minus_reported": difference.median()}
    )
    if abs(difference.median()) > _SUSPECT_MB:
        job.outputs.warn(
            STAGE,
            f"mb differs from the reported one by a median {difference.median():+.2f}: "
            "check the thresholds, the baseline and the amplitudes' unit before using it",
        )
    if beyond := int(heard.sum() - table["count"].sum()):
        job.outputs.note(STAGE, f"{beyond:,} amplitudes lie where there is no curve, and give no magnitude")
    return named_runs(job, heard > 0, table)
