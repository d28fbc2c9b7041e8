"""The amplitude steps: curves and terms, learned, standard or taken over, and a magnitude for every event."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ttdist.core.citations import LILWALL
from ttdist.core.files import Location
from ttdist.core.reduction import Reduction, Values, added, joined
from ttdist.core.types import Columns
from ttdist.earth.constants import DATA
from ttdist.execution.checkpoints import Workspace
from ttdist.formats.tables.thresholds import read_thresholds
from ttdist.methods.amplitudes import magnitudes
from ttdist.methods.amplitudes.magnitudes import Calibration
from ttdist.methods.amplitudes.recipe import Recipe
from ttdist.methods.amplitudes.settings import Amplitudes
from ttdist.methods.amplitudes.thresholds import without_fallbacks
from ttdist.methods.corrections.matching import matched
from ttdist.stages.amplitude_data import STAGE, AmplitudeData, gather_amplitudes, load_readings
from ttdist.stages.amplitude_terms import AmplitudeGraphs
from ttdist.stages.event_tables import named_runs, use_computed_mb, with_ids
from ttdist.stages.job import Job
from ttdist.stages.passes import share_places, shared_places
from ttdist.stages.steps import Context, step
from ttdist.store.manifest import EventPartition
from ttdist.store.results import ResultsReader
from ttdist.store.runs import Runs

AMPLITUDE_STEPS = (STAGE, "magnitudes")


def _prepare(context: Context, *, learn: bool) -> Callable[[Job], object]:
    settings = context.plan.section(Amplitudes)
    path = str(DATA / "lilwall86_thresholds.csv") if settings.thresholds == "lilwall" else settings.thresholds
    thresholds, notes = read_thresholds(path) if path else (None, [])

    def work(job: Job) -> None:
        job.outputs.add_notes("input", notes)
        learn_amplitudes(job, settings, thresholds, context.earlier, learn=learn)

    return work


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
    if earlier is not None and not has_curves(earlier):
        earlier = None
    if earlier is not None and thresholds is None:
        thresholds = without_fallbacks(earlier.frame("amplitude_thresholds"))
    data = gather_amplitudes(job, settings, thresholds)
    recipe = Recipe(
        readings=AmplitudeGraphs(job, data),
        events=data.events,
        places=job.places.table,
        thresholds=data.thresholds,
        settings=settings,
    )
    if earlier is not None:
        stations = matched(earlier.frame("amplitude_station_terms"), job.places.table)
        calibration = _taken_over(earlier, stations, len(data.events))
        job.outputs.note(STAGE, f"the curves and the terms of {len(stations):,} stations are those of {earlier._where}")
    elif learn:
        calibration = recipe.learn()
    else:
        calibration = recipe.take_standard()
    job.outputs.record(STAGE, recipe.tables, recipe.scores, recipe.notes)
    if learn or earlier is not None:
        job.outputs.frames |= {"amplitude_curves": calibration.curves, "amplitude_station_terms": calibration.stations}
        job.outputs.score(STAGE, {"sigma": calibration.sigma, "baseline_error": calibration.baseline_error})
    job.outputs.frames["amplitude_thresholds"] = recipe.thresholds
    if note := magnitudes.why_none(data.events, has_curve=not learn or not calibration.curves.empty):
        job.outputs.add_notes(STAGE, [note])
        table = magnitudes.blank_table(data.events)
    else:
        table = _magnitudes(job, settings, data, calibration, recipe.thresholds, by_station=not learn)
    job.outputs.frames["magnitudes"] = named_runs(job, data.events["count"].to_numpy() > 0, table)
    job.outputs.by_event["mb"] = table["mb"]
    use_computed_mb(job.outputs)


def has_curves(results: ResultsReader) -> bool:
    return "amplitude_curves" in results and len(results.frame("amplitude_curves")) > 0


def _taken_over(earlier: ResultsReader, stations: pd.DataFrame, events: int) -> Calibration:
    scores = earlier.scores
    return Calibration(
        curves=earlier.frame("amplitude_curves"),
        stations=stations,
        sigma=scores.get(f"{STAGE}.sigma", np.nan),
        fitted=np.zeros(events, bool),
        baseline_error=scores.get(f"{STAGE}.baseline_error", 0.0),
    )


def _magnitudes(
    job: Job,
    settings: Amplitudes,
    data: AmplitudeData,
    calibration: Calibration,
    thresholds: pd.DataFrame,
    *,
    by_station: bool,
) -> Columns:
    given = magnitudes.given_for_sizes(calibration, data.events, thresholds, len(job.places.table), settings)
    shared = job.work.share(given)
    calls = [(job.work, part.file, data.spans, part.first, shared, settings, by_station) for part in data.parts]
    merge = {"fit": added, **dict.fromkeys((*magnitudes.BY_EVENT, "files", "rows"), joined)}
    sums = job.engine.reduce("magnitudes", Reduction(_sizes, merge), calls)
    if by_station:
        job.outputs.frames["station_magnitudes"] = _station_runs(job, data, sums)
    table = magnitudes.filled_table(data.events, sums, calibration.baseline_error)
    scores, notes = magnitudes.assess(data.events, table, sums["fit"])
    job.outputs.record(STAGE, {}, scores, notes)
    return table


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


def _station_runs(job: Job, data: AmplitudeData, sums: Values) -> Runs:
    places = share_places(job)
    makers = [
        partial(_station_magnitudes, job.store, entry, job.work, file, places, part.first)
        for entry, file, part in zip(job.manifest.by_event, sums["files"].tolist(), data.parts, strict=True)
    ]
    return Runs(makers, sums["rows"].tolist())


def _station_magnitudes(
    store: Location, entry: EventPartition, work: Workspace, file: str, places: str, first: int
) -> Columns:
    columns = work.load(file)
    codes = shared_places(work, places)[0].table["station"].to_numpy()
    return with_ids(store, entry, columns["reading_event"] - first, columns | {"station": codes[columns["place"]]})
