"""`ttdist.run`: a pipeline's steps over a store."""

import contextlib
import json
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import distributed
import numpy as np

from ttdist._cache import package_digest
from ttdist._files import Location, redact
from ttdist._references import references
from ttdist._types import PathLike
from ttdist._version import __version__
from ttdist.api.freshness import descends_from, outdated_by, same_settings
from ttdist.api.models import find_model
from ttdist.earth.model import Model
from ttdist.earth.topography import users_topography_km
from ttdist.errors import UsageError
from ttdist.execution.checkpoints import Workspace
from ttdist.execution.clusters import Where, connect
from ttdist.execution.engine import Engine
from ttdist.execution.heartbeat import heartbeat, heartbeat_file
from ttdist.execution.progress import Monitor
from ttdist.methods.amplitudes.settings import Amplitudes
from ttdist.methods.predict import CURVE_PHASES
from ttdist.methods.time_terms.settings import TimeTerms
from ttdist.stages.earlier import apply_earlier
from ttdist.stages.job import Job, places_heard
from ttdist.stages.pipeline import Plan, load_pipeline
from ttdist.stages.steps import find_step, prepare_steps
from ttdist.store.publish import check_out, publish, refuse_overwrite
from ttdist.store.results import Results, open_results
from ttdist.store.scratch import fingerprint
from ttdist.store.store import open_store


def run(
    pipeline: PathLike,
    store: PathLike,
    out: PathLike,
    settings: Mapping[str, Any] | None = None,
    corrections: PathLike | None = None,
    *,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    performance_report: PathLike | None = None,
) -> Results:
    """Run a pipeline, by name or from a TOML file, and return its results.

    `settings` overrides the pipeline's, as in {"locate.hold": "depth"}. `corrections` names earlier results whose
    curves, terms and weights are applied. The same call resumes an interrupted run, repairs damaged results, and
    brings finished ones up to date with a store that has grown; any other change to them needs `overwrite`.
    `performance_report` names an HTML file for Dask's record of the run.
    """
    where, plan = Where.of(workers, cluster, scheduler), load_pipeline(pipeline, settings)
    source, target = open_store(store), Location.of(out)
    if f"{target.url}/".startswith(f"{source._where.url}/"):
        raise UsageError("--out must lie outside the store, which a run never changes")
    earlier = open_results(corrections) if corrections is not None else None
    if earlier and earlier._where == target:
        raise UsageError("--out and --corrections must be different folders")
    model, steps = _model(plan, earlier), prepare_steps(plan, earlier)
    grid = users_topography_km(plan.earth.topography) if plan.earth.topography else None
    manifest, shown = source._manifest, json.loads(redact(plan.model_dump_json()))
    files = (plan.section(Amplitudes).thresholds, plan.section(TimeTerms).subduction_polygons)
    contents = [
        np.frombuffer(Path(file).expanduser().read_bytes(), np.uint8) for file in files if file and Path(file).is_file()
    ]
    inputs = (manifest.store_id, model.digest, grid, contents, earlier and earlier._record["tables"])
    work = Workspace(target, package_digest())
    done = check_out(target)
    with Monitor(f"run {Path(pipeline).name}", quiet=not progress) as monitor, contextlib.ExitStack() as stack:
        if done and not overwrite:
            same = done._record.get("request") == fingerprint(done.attrs["settings"], *inputs)
            if not (same and same_settings(done, plan) and descends_from(source, done)):
                raise refuse_overwrite(target)
            if not (cause := outdated_by(source, done)):
                monitor.say(f"{target} is up to date")
                return done
            monitor.say(f"updating {target}: {cause}")
        stack.enter_context(heartbeat(target, monitor))
        with (
            connect(where, monitor, [source._where / "zarr.json", heartbeat_file(target)]) as engine,
            _reported(engine, performance_report),
        ):
            places = places_heard(engine, source._where, manifest, source.frame("stations"))
            topography = "" if grid is None else work.share({"height_km": grid})
            job = Job(engine, source._where, manifest, work, places, plan.earth, model, topography)
            if earlier:
                apply_earlier(job, earlier)
            for name, step in zip(plan.steps, steps, strict=True):
                began, tasks = time.monotonic(), engine.tasks
                step(job)
                if len(steps) > 1:
                    monitor.say(f"step {name}: {engine.tasks - tasks:,} tasks in {time.monotonic() - began:.1f} s")
        rejects = source.frame("rejects")
        attrs = {
            "pipeline": Path(pipeline).name,
            "settings": shown,
            "store": str(source._where),
            "store_version": manifest.version,
            "read": {name: source._outline()[name] for name in ("events", "readings")}
            | {"rejected lines": len(rejects)},
            "rejects": [
                [str(reason), int(count)]
                for reason, count in rejects["reason"].value_counts().head(20).items()
                if count
            ],
            "corrections": str(earlier._where) if earlier else "",
            "simulated": manifest.simulated,
            "ttdist_version": __version__,
            "references": references(
                [find_step(name).paper for name in plan.steps], [model.name, *([] if manifest.simulated else ["data"])]
            ),
        }
        private = {"request": fingerprint(shown, *inputs), "store_state": manifest.state, "code": package_digest()}
        results = publish(target, _tables(job), job.outputs.parts, attrs, private | model_record(job.model, model))
        work.clear(job.kept_keys)
        return results


@contextlib.contextmanager
def _reported(engine: Engine, path: PathLike | None) -> Iterator[None]:
    if path is None:
        yield
        return
    Path(path).touch()
    with engine.client.as_current(), distributed.performance_report(os.fspath(path)):
        yield


def model_record(model: Model, start: Model) -> dict[str, Any]:
    """The model that the results' corrections are relative to, and the one the run began with."""
    return {
        key: {"name": which.name, "radii_km": which.radii_km.tolist(), "coefficients": which.coefficients.tolist()}
        for key, which in (("model", model), ("start", start))
    }


def _model(plan: Plan, earlier: Results | None) -> Model:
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
    curves_s = job.corrections.curves_s
    if curves_s.any():
        phase, degree = np.nonzero(curves_s)
        tables["curve_terms"] = {
            "phase": np.array(CURVE_PHASES)[phase],
            "distance_deg": degree,
            "correction_s": curves_s[phase, degree],
        }
    return tables
