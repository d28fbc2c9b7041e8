"""`ttdist.run`: a pipeline's steps over a store."""

import contextlib
import functools
import json
import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ttdist.api.corrections import Corrections, find_corrections
from ttdist.api.freshness import descends_from, outdated_by, same_settings
from ttdist.api.models import find_model
from ttdist.api.sizes import stored_readings
from ttdist.api.sources import Results
from ttdist.api.user_steps import apply_given, importable_beside, prepare_user_step
from ttdist.core.cache import package_digest
from ttdist.core.citations import references
from ttdist.core.errors import UsageError
from ttdist.core.files import Location, redact
from ttdist.core.types import PathLike
from ttdist.core.version import __version__
from ttdist.earth.model import Model
from ttdist.earth.topography import users_topography_km
from ttdist.execution.checkpoints import Workspace
from ttdist.execution.clusters import Where, connect
from ttdist.execution.engine import Engine
from ttdist.execution.heartbeat import heartbeat, heartbeat_file
from ttdist.execution.progress import Monitor
from ttdist.formats.tables.depths import depths_note, read_depths
from ttdist.methods.amplitudes.settings import Amplitudes
from ttdist.methods.corrections.given import curve_table
from ttdist.methods.locator.settings import Locate
from ttdist.methods.relative.settings import Relative
from ttdist.methods.time_terms.settings import TimeTerms
from ttdist.stages.earlier import apply_earlier
from ttdist.stages.job import Job, places_heard
from ttdist.stages.pipeline import Plan, load_pipeline
from ttdist.stages.steps import find_step, is_users, prepare_steps
from ttdist.store.publish import check_out, publish, refuse_overwrite
from ttdist.store.results import ResultsReader
from ttdist.store.scratch import fingerprint
from ttdist.store.store import StoreReader, read_store
from ttdist.tables.frames import to_arrays

_SAME_STORE = (
    "they were learned from this store, so the events that they were learned from fit better than others would"
)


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
    where, plan = (
        Where.of(workers, cluster, scheduler, client, dashboard=dashboard or performance_report is not None),
        load_pipeline(pipeline, settings),
    )
    source, target = read_store(store), Location.of(out)
    if f"{target.url}/".startswith(f"{source._where.url}/"):
        raise UsageError("--out must lie outside the store, which a run never changes")
    earlier, given = find_corrections(corrections)
    if earlier and earlier._where == target:
        raise UsageError("--out and --corrections must be different folders")
    if not source._manifest.by_event:
        raise UsageError(
            f"no event of {source._where} is selected" if source._selection else f"{source._where} holds no events yet"
        )
    with Monitor(f"run {Path(pipeline).name}", quiet=not progress) as monitor, contextlib.ExitStack() as stack:
        stack.enter_context(importable_beside(pipeline, plan.steps))
        codes: dict[str, None] = {}
        model, steps = starting_model(plan, earlier), prepare_steps(plan, earlier, prepare_user_step, codes)
        grid = users_topography_km(plan.earth.topography) if plan.earth.topography else None
        depths = read_depths(file) if (file := plan.section(Locate).depths) else None
        inputs = _inputs(source, plan, model, grid, earlier, given)
        if (done := check_out(target)) and not overwrite:
            same = done._record.get("request") == fingerprint(done.attrs["settings"], *inputs)
            if not (same and same_settings(done, plan) and descends_from(source, done)):
                raise refuse_overwrite(target)
            users_code = any(map(is_users, plan.steps)) or (given and given.paths)
            if not (cause := "your own functions may have changed" if users_code else outdated_by(source, done)):
                monitor.say(f"{target} is up to date")
                return Results(target, done._record)
            monitor.say(f"updating {target}: {cause}")
        stack.enter_context(heartbeat(target, monitor))
        work = Workspace(target, package_digest())
        with (
            connect(
                where,
                monitor,
                [source._where / "zarr.json", heartbeat_file(target)],
                readings=stored_readings(source._manifest),
            ) as engine,
            _reported(engine, performance_report),
        ):
            places = places_heard(engine, source._where, source._manifest, source.frame("stations"), codes)
            topography = "" if grid is None else work.share({"height_km": grid})
            job = Job(engine, source._where, source._manifest, work, places, plan.earth, model, topography)
            if earlier:
                apply_earlier(job, earlier)
                if earlier.attrs.get("store") == str(source._where):
                    job.outputs.warn("corrections", _SAME_STORE)
            if given:
                apply_given(job, given)
            if depths:
                job.corrections = replace(job.corrections, **depths)
                job.outputs.add_notes("relocate", [depths_note(depths, source.frame("events")["event_id"])])
            for name, step in zip(plan.steps, steps, strict=True):
                began, tasks = time.monotonic(), engine.tasks
                step(job)
                if len(steps) > 1:
                    monitor.say(f"step {name}: {engine.tasks - tasks:,} tasks in {time.monotonic() - began:.1f} s")
            attrs = run_attrs(Path(pipeline).name, plan, model, earlier, given, simulated=source._whole.simulated)
            private = {
                "request": fingerprint(attrs["settings"], *inputs),
                "store_state": source._whole.state,
                "code": package_digest(),
                "declared": job.outputs.declared,
                **model_record(job.model, model),
            }
            mapper = functools.partial(engine.map, "write events")
            results = publish(target, _tables(job), job.outputs.parts, attrs | _store_attrs(source), private, mapper)
        work.clear(job.kept_keys)
        return Results(target, results._record)


def _inputs(
    source: StoreReader, plan: Plan, model: Model, grid: Any, earlier: ResultsReader | None, given: Corrections | None
) -> list[Any]:
    """All but the settings and the store's state that tells one request from another."""
    files = (
        plan.section(Amplitudes).thresholds,
        plan.section(TimeTerms).subduction_polygons,
        plan.section(Locate).depths,
        plan.section(Relative).reference,
        plan.section(Relative).differential_times,
    )
    paths = [Path(file).expanduser() for file in files if file]
    contents = [np.frombuffer(path.read_bytes(), np.uint8) for path in paths if path.is_file()]
    inputs = [
        source._whole.store_id,
        model.digest,
        grid,
        contents,
        earlier and (earlier._record["tables"] or earlier._record["token"]),
    ]
    # These come last, and only if given, so that the requests of earlier releases are still known.
    inputs += [
        {name: reader._selection.record()}
        for name, reader in (("store", source), ("earlier", earlier))
        if reader and reader._selection
    ]
    if given:
        inputs += [{name: to_arrays(table) for name, table in given._tables.items()}, given.paths is not None]
    return inputs


def run_attrs(
    pipeline: str,
    plan: Plan,
    model: Model,
    earlier: ResultsReader | None,
    given: Corrections | None,
    *,
    simulated: bool,
) -> dict[str, Any]:
    papers = [find_step(name).paper for name in plan.steps if not is_users(name)]
    papers += given._papers if given else ()
    return {
        "pipeline": pipeline,
        "settings": json.loads(redact(plan.model_dump_json())),
        "corrections": str(earlier._where) if earlier else given._source if given else "",
        "simulated": simulated,
        "ttdist_version": __version__,
        "references": references(papers, [*model.name.split("+"), *([] if simulated else ["data"])]),
    }


def _store_attrs(source: StoreReader) -> dict[str, Any]:
    rejects, outline = source.frame("rejects"), source._outline()
    reasons = rejects["reason"].value_counts().head(20)
    return {
        "store": str(source._where),
        "store_version": source.version,
        "selection": source._selection.record(),
        "read": {"events": outline["events"], "readings": outline["readings"], "rejected lines": len(rejects)},
        "rejects": [[str(reason), int(count)] for reason, count in reasons.items() if count],
    }


@contextlib.contextmanager
def _reported(engine: Engine, path: PathLike | None) -> Iterator[None]:
    if path is None:
        yield
        return
    import distributed

    Path(path).touch()
    with engine.client.as_current(), distributed.performance_report(os.fspath(path)):
        yield


def model_record(model: Model, start: Model) -> dict[str, Any]:
    """The model that the results' corrections are relative to, and the one the run began with."""
    return {
        key: {"name": which.name, "radii_km": which.radii_km.tolist(), "coefficients": which.coefficients.tolist()}
        for key, which in (("model", model), ("start", start))
    }


def starting_model(plan: Plan, earlier: ResultsReader | None) -> Model:
    """Corrections bring the model they were learned in, unless the settings name one."""
    if earlier is None:
        return find_model(plan.earth.model)
    theirs = earlier._model("model")
    if "model" not in plan.earth.model_fields_set:
        return theirs
    model = find_model(plan.earth.model)
    if model.digest != theirs.digest and "curve_terms" in earlier:
        raise UsageError(
            f"the curves of {earlier._where} are relative to {theirs.name}, not to earth.model = {model.name}"
        )
    return model


def _tables(job: Job) -> dict[str, Any]:
    tables = job.outputs.tables() | {"stations": job.places.table}
    if job.corrections.curves_s.any():
        tables["curve_terms"] = curve_table(job.corrections.curves_s)
    return tables
