"""A user's own step in a pipeline: `function(arrivals, corrections)`, which may return tables and new corrections."""

import contextlib
import functools
import importlib
import inspect
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd

from ttdist.api.corrections import Corrections
from ttdist.core.errors import UsageError
from ttdist.core.types import PathLike
from ttdist.core.wording import first_few
from ttdist.methods.corrections.given import curve_table, matched, with_tables
from ttdist.methods.ehb.patches import patch_table
from ttdist.methods.locator.partition import Request
from ttdist.methods.locator.settings import Locate
from ttdist.methods.locator.summaries import DESCRIPTION
from ttdist.methods.regions.terms import given_table, term_columns
from ttdist.methods.time_terms.station_terms import amplitudes_of
from ttdist.stages.earlier import STAGE
from ttdist.stages.event_tables import catalogue_runs
from ttdist.stages.job import Job, UsersPaths
from ttdist.stages.passes import run_pass
from ttdist.stages.steps import Context, is_users
from ttdist.store import scratch
from ttdist.store.memory import MemoryReader
from ttdist.tables.declaration import Column, Table, conform
from ttdist.tables.schema import RESULTS
from ttdist.views.joined import joined_arrivals
from ttdist.views.lazy import dask_frame


@contextlib.contextmanager
def importable_beside(pipeline: PathLike, steps: Sequence[str]) -> Iterator[None]:
    """A step's module may also lie beside the pipeline file, or in the working directory."""
    folders = {str(Path(pipeline).expanduser().absolute().parent), str(Path.cwd())} - set(sys.path)
    added = sorted(folders, key=lambda folder: folder == str(Path.cwd())) * any(map(is_users, steps))
    sys.path.extend(added)
    try:
        yield
    finally:
        for folder in added:
            with contextlib.suppress(ValueError):
                sys.path.remove(folder)


def prepare_user_step(name: str, context: Context) -> Callable[[Job], object]:
    module, attribute = name.split(":")
    importlib.invalidate_caches()
    try:
        function = getattr(importlib.import_module(module), attribute, None)
    except ModuleNotFoundError as error:
        raise UsageError(f"step {name}: there is no module {error.name}") from None
    if not callable(function):
        raise UsageError(f"step {name}: the module {module} has no function {attribute}")
    try:
        inspect.signature(function).bind("arrivals", "corrections")
    except TypeError:
        raise UsageError(f"step {name}: the function must take two arguments, arrivals and corrections") from None
    return functools.partial(_run_step, name, function, context.plan.section(Locate))


def _run_step(name: str, function: Callable[..., Any], settings: Locate, job: Job) -> None:
    # After a `relocate` under the same corrections, this finds that step's checkpoints.
    result = run_pass(job, f"{name}, relocation", Request(settings), [DESCRIPTION], writes_arrivals=True)
    tables = {"events": catalogue_runs(job, result.keys).whole(RESULTS["events"]), "stations": job.places.table}
    located = MemoryReader(job.work.out, {"tables": {"arrivals": result["part"]}}, tables.__getitem__, tables)
    current = _current(job)
    with dask.config.set(scheduler=job.engine.client or "threads"):
        answer = function(dask_frame(*joined_arrivals(located), "residuals"), current)
        answer = {"corrections": answer} if isinstance(answer, Corrections) else {} if answer is None else answer
        if not isinstance(answer, Mapping):
            raise UsageError(f"step {name} gave a {type(answer).__name__}, not a mapping from names to tables")
        for key, value in answer.items():
            if key != "corrections":
                _add_table(job, name, key, value)
            elif not isinstance(value, Corrections):
                raise UsageError(
                    f"step {name}: `corrections` must be a ttdist.Corrections, not a {type(value).__name__}"
                )
            elif value is not current:
                apply_given(job, value, f"step {name}", publish=True)


def apply_given(job: Job, given: Corrections, source: str = "", *, publish: bool = False) -> None:
    """Each kind of correction that is given replaces the job's. With `publish`, the results hold what is in force."""
    job.corrections, applied = with_tables(job.corrections, given._tables, job.places.table)
    for kind, name in (("stations", "station_terms"), ("regions", "region_terms")):
        if name in given._tables:
            job.shares.pop(kind, None)
    job.paths = UsersPaths(given.paths) if given.paths else job.paths
    for note in given_notes(given, applied, job.places.table, source):
        job.outputs.note(STAGE, note)
    for name in {"station_terms", "patch_terms"} & set(given._tables) if publish else ():
        job.outputs.frames[name] = conform(RESULTS[name], given._tables[name], fill=True)
    if publish and "region_terms" in given._tables:
        job.outputs.parts.pop("region_terms", None)


def given_notes(given: Corrections, applied: list[str], places: pd.DataFrame, source: str = "") -> list[str]:
    applied = [*applied, *["a function of the paths"] * bool(given.paths)]
    notes = [f"from {source or given._source}: {', '.join(applied) or 'no time corrections'}"]
    for name in ("station_terms", "region_terms"):
        if (table := given._tables.get(name)) is not None:
            table = table[
                [key for key in ("station", "latitude", "longitude", "within_km") if key in table]
            ].drop_duplicates()
            if absent := sorted(set(table["station"]) - set(matched(table, places)["station"])):
                notes.append(
                    f"{len(absent):,} stations of {name} have no readings here, or another position: "
                    f"{first_few(absent)}"
                )
    return notes


def _current(job: Job) -> Corrections:
    """The corrections in force, as tables that are made only if the step asks for them."""
    arrays, places = job.corrections, job.places.table

    def station_terms() -> pd.DataFrame:
        return pd.DataFrame(job.station_columns(slice(None)) | amplitudes_of(arrays.station_s))[
            arrays.station_s.any(axis=1)
        ]

    def region_terms() -> pd.DataFrame:
        codes = places["station"].to_numpy()
        if not len(arrays.region_files):
            return given_table(arrays.given_cells, arrays.given_cells_s, arrays.given_elsewhere_s, codes)
        cells = np.concatenate([scratch.load(job.work.file(file))["cells"] for file in arrays.region_files])
        shrinkage = arrays.region_smoothing[1]
        return pd.DataFrame(term_columns(cells, codes, arrays.region_station_s, shrinkage, arrays.region_trust))

    loaders: dict[str, tuple[Any, Callable[[], pd.DataFrame]]] = {
        "station_terms": (len(arrays.station_s), station_terms),
        "curve_terms": (arrays.curves_s.any(), functools.partial(curve_table, arrays.curves_s)),
        "region_terms": (len(arrays.region_files) + len(arrays.given_cells), region_terms),
        "patch_terms": (len(arrays.patch_s), functools.partial(patch_table, arrays.patch_s, places)),
    }
    current = Corrections(paths=job.paths.function if job.paths else None)
    current._loaders = {name: load for name, (held, load) in loaders.items() if held}
    return current


def _add_table(job: Job, step: str, name: Any, value: Any) -> None:
    """A DataFrame's named index, or a Dataset's dimensions, become the table's keys."""
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name) or name in (*RESULTS, "residuals"):
        raise UsageError(f"step {step}: name the table {name!r} in lower case, and unlike any built-in table")
    value = value.compute() if dask.is_dask_collection(value) else value
    value = value.to_dataset(name=value.name or name) if hasattr(value, "to_dataset") else value
    attributes, grid = {}, False
    if hasattr(value, "data_vars"):
        attributes, grid = {key: variable.attrs for key, variable in value.variables.items()}, len(value.dims) > 1
        value = value.to_dataframe() if value.dims else value.expand_dims("row").to_dataframe().reset_index(drop=True)
    if not isinstance(value, pd.DataFrame | pd.Series):
        raise UsageError(f"step {step}: the table {name} is a {type(value).__name__}, not a DataFrame or a Dataset")
    frame = value.to_frame(value.name or name) if isinstance(value, pd.Series) else value
    keys = tuple(level for level in frame.index.names if level not in (None, "row"))
    frame = frame.drop(columns=[key for key in keys if key in frame])
    frame = frame.reset_index(list(keys)) if keys else frame
    columns = []
    for key, values in frame.items():
        taken = key == "row" or frame.columns.has_duplicates
        if not isinstance(key, str) or not re.fullmatch(r"[A-Za-z0-9][\w-]{0,63}", key) or taken:
            raise UsageError(f"step {step}: the column {key!r} of {name} needs a plain name of its own")
        described = attributes.get(key, {})
        kind = _kind(values, f"step {step}: the column {key} of {name}")
        columns.append(Column(key, kind, str(described.get("units", "")), str(described.get("long_name", key))))
        frame[key] = values.astype(object).map(str, na_action="ignore") if kind == "text" else values
    if not columns:
        raise UsageError(f"step {step}: the table {name} has no columns")
    job.outputs.declared[name] = Table(f"Made by the step {step}", tuple(columns), keys, grid)
    job.outputs.frames[name] = frame


def _kind(values: pd.Series, label: str) -> str:
    if pd.api.types.is_datetime64_any_dtype(values):
        return "time"
    if values.dtype.kind in "biuf":
        return "float64" if values.isna().any() else {"b": "bool", "f": "float64"}.get(values.dtype.kind, "int64")
    if pd.api.types.infer_dtype(values.astype(object), skipna=True) not in ("string", "empty", "interval", "period"):
        raise UsageError(f"{label} holds neither numbers, times nor text")
    return "text"
