"""`ttdist.run`: a pipeline's steps over a store."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ttdist.api.corrections import Corrections
from ttdist.api.freshness import check_same_request, outdated_by, request_inputs
from ttdist.api.models import model_paths
from ttdist.api.provenance import model_record, run_attrs, store_attrs
from ttdist.api.run_setup import Setup, apply_to_job, set_up
from ttdist.api.sizes import stored_readings
from ttdist.api.sources import Results
from ttdist.api.user_modules import importable_beside
from ttdist.api.user_steps import prepare_user_step
from ttdist.core.cache import package_digest
from ttdist.core.errors import UsageError
from ttdist.core.files import Location
from ttdist.core.settings import input_paths
from ttdist.core.types import PathLike
from ttdist.execution.checkpoints import Workspace
from ttdist.execution.clusters import Where, connect
from ttdist.execution.engine import Engine
from ttdist.execution.heartbeat import heartbeat, heartbeat_file
from ttdist.execution.progress import Monitor
from ttdist.stages.corrections import saving_what_is_learned
from ttdist.stages.job import Job, places_heard
from ttdist.stages.pipeline import load_pipeline
from ttdist.stages.steps import prepare_steps
from ttdist.store.guards import check_output, is_our_name
from ttdist.store.publish import kept_or_locked, publish
from ttdist.store.results import ResultsReader
from ttdist.store.scratch import fingerprint
from ttdist.store.store import StoreReader, read_store


def run(
    pipeline: PathLike,
    store: PathLike,
    out: PathLike,
    settings: Mapping[str, Any] | None = None,
    corrections: PathLike | Corrections | None = None,
    *,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: PathLike | None = None,
    scheduler: str | None = None,
    client: Any = None,
    dashboard: bool = False,
    progress: bool = False,
    performance_report: PathLike | None = None,
) -> Results:
    """Run a pipeline on a store.

    The same call resumes an interrupted run, repairs damaged results, and brings finished ones up to date with a store
    that has grown. Any other change to them needs `overwrite`.

    Args:
        pipeline: The name of a built-in pipeline, such as "relocate" or "all", or a TOML file.
        store: A store, its path or URL, or a selection of it.
        out: The folder or URL for the results.
        settings: Changes to the pipeline's settings, as in {"locate.hold": "depth"}.
        corrections: "da83" for the station terms of Dziewonski and Anderson (1983),
            earlier results whose curves, terms and weights are applied, a `Corrections`, or a file
            with one of its tables.
        overwrite: Replace finished results of other input or settings.
        workers: Number of workers; by default one a core, or threads of this process for a small job.
        cluster: A cluster profile, by name or as a TOML file.
        scheduler: The address of a running Dask scheduler.
        client: Your own Dask client, which is neither closed nor reconfigured.
        dashboard: Start a cluster, and so its dashboard, even for a small job.
        progress: Show progress on standard error.
        performance_report: An HTML file for Dask's record of the run.

    Returns:
        The results.

    Example:
        >>> north = store.select(latitude=(0, 90))
        >>> ttdist.run("relocate", north, folder / "north.zarr", client=client).attrs["selection"]
        {'latitude': [0.0, 90.0]}
    """
    where = Where.of(workers, cluster, scheduler, client, dashboard=dashboard, profiler=performance_report is not None)
    plan = load_pipeline(pipeline, settings)
    source = read_store(store)
    target = Location.of(out)
    setup = set_up(plan, corrections)
    _check_outputs(source, target, performance_report, _named_inputs(pipeline, cluster, corrections, setup))
    _check_not_empty(source)
    name = Path(pipeline).name
    with Monitor(f"run {name}", quiet=not progress) as monitor, importable_beside(pipeline, plan.steps):
        more_stations: dict[str, None] = {}
        steps = prepare_steps(plan, setup.earlier, prepare_user_step, more_stations)
        inputs = request_inputs(source, setup)

        def why_replace(done: ResultsReader) -> str:
            if overwrite:
                return "the earlier results will be replaced"
            check_same_request(done, source, setup, inputs)
            return outdated_by(done, source, setup)

        shared_files = [source._where / "zarr.json", heartbeat_file(target)]
        with kept_or_locked(target, why_replace, monitor.say) as kept:
            if kept:
                monitor.say(f"{target} is up to date")
                return Results(target, kept._record)
            with heartbeat(target, monitor):
                with (
                    connect(where, monitor, shared_files, readings=stored_readings(source._manifest)) as engine,
                    _reported(engine, performance_report),
                ):
                    job = _start_job(engine, source, target, setup, more_stations)
                    _run_steps(job, plan.steps, steps, monitor)
                    results = _publish(job, name, source, setup, inputs)
                job.work.clear(job.kept_keys)
        return Results(target, results._record)


def _named_inputs(pipeline: PathLike, cluster: PathLike | None, corrections: object, setup: Setup) -> list[object]:
    """All that a run reads beside its store. A folder may have the name of a built-in pipeline or profile."""
    toml_files = [name for name in (pipeline, cluster) if name and Location.of(name).is_file()]
    earth = setup.plan.earth
    return [*toml_files, corrections, *model_paths(earth.model), earth.topography, *input_paths(setup.plan)]


def _check_outputs(source: StoreReader, target: Location, report: PathLike | None, inputs: list[object]) -> None:
    if target.path_in(source._where) is not None:
        raise UsageError("--out must lie outside the store, which a run never changes")
    check_output("--out", target, [source, *inputs])
    check_output("--performance-report", report, [source, *inputs])
    inside = None if report is None else Location.of(report).path_in(target)
    if inside == "" or (inside and is_our_name("results", inside)):
        raise UsageError(f"--performance-report {report} has a name that the results need; choose another")


def _check_not_empty(source: StoreReader) -> None:
    if not source._manifest.by_event:
        if source._selection:
            raise UsageError(f"no event of {source._where} is selected")
        raise UsageError(f"{source._where} holds no events yet")


@contextlib.contextmanager
def _reported(engine: Engine, path: PathLike | None) -> Iterator[None]:
    if path is None:
        yield
        return
    import distributed

    page = Location.of(path).url
    Path(page).touch()
    with engine.client.as_current(), distributed.performance_report(page):
        yield


def _start_job(
    engine: Engine, source: StoreReader, target: Location, setup: Setup, more_stations: Iterable[str]
) -> Job:
    work = Workspace(target, package_digest())
    job = Job(
        engine=engine,
        store=source._where,
        manifest=source._manifest,
        work=work,
        places=places_heard(engine, source._where, source._manifest, source.frame("stations"), more_stations),
        earth=setup.plan.earth,
        model=setup.model,
        topography="" if setup.users_grid_km is None else work.share({"height_km": setup.users_grid_km}),
    )
    apply_to_job(setup, job, source)
    return job


def _run_steps(job: Job, names: Sequence[str], steps: Sequence[Callable[[Job], object]], monitor: Monitor) -> None:
    for name, step in zip(names, steps, strict=True):
        began_s = time.monotonic()
        tasks_before = job.engine.tasks
        with saving_what_is_learned(job):
            step(job)
        if len(steps) > 1:
            tasks = job.engine.tasks - tasks_before
            monitor.say(f"step {name}: {tasks:,} tasks in {time.monotonic() - began_s:.1f} s")


def _publish(job: Job, pipeline: str, source: StoreReader, setup: Setup, inputs: list[Any]) -> ResultsReader:
    attrs = run_attrs(pipeline, setup, simulated=source._whole.simulated) | store_attrs(source)
    private = {
        "request": fingerprint(attrs["settings"], *inputs),
        "store_state": source._whole.state,
        "code": package_digest(),
        "declared": job.outputs.declared,
        **model_record(job.model, start=setup.model),
    }
    mapper = functools.partial(job.engine.map, "write events")
    tables = job.outputs.tables() | {"stations": job.places.table}
    return publish(job.work.out, tables, job.outputs.parts, attrs, private, mapper)
