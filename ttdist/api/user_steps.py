"""A user's own step in a pipeline: `function(arrivals, corrections)`, which may return tables and new corrections."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

import dask
import pandas as pd

from ttdist.api.corrections import TABLES, Corrections
from ttdist.api.starting_corrections import given_corrections
from ttdist.api.user_modules import current_module
from ttdist.core.errors import UsageError
from ttdist.methods.corrections.users_paths import UsersPaths
from ttdist.methods.locator.partition import Request
from ttdist.methods.locator.settings import Locate
from ttdist.methods.locator.summaries import DESCRIPTION
from ttdist.stages.event_tables import catalogue_runs
from ttdist.stages.job import Job
from ttdist.stages.passes import run_pass
from ttdist.stages.steps import Context
from ttdist.store.memory import MemoryReader
from ttdist.tables.declaration import Column, Table, conform
from ttdist.tables.schema import RESULTS
from ttdist.views.joined import joined_arrivals
from ttdist.views.lazy import dask_frame


def prepare_user_step(name: str, context: Context) -> Callable[[Job], object]:
    module, attribute = name.split(":")
    try:
        function = getattr(current_module(module), attribute, None)
    except ModuleNotFoundError as error:
        raise UsageError(f"step {name}: there is no module {error.name}") from None
    except SyntaxError as error:
        raise UsageError(f"step {name}: {error.filename}, line {error.lineno}: {error.msg}") from None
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
                _put_in_force(job, value, f"step {name}")


def _put_in_force(job: Job, given: Corrections, source: str) -> None:
    job.apply(*given_corrections(given, job.target, job.outputs, source))
    # These are saved as given, since their rows for stations that are not heard here may serve another store.
    for name in {"station_terms", "patch_terms"} & set(given._tables):
        job.outputs.frames[name] = conform(RESULTS[name], given._tables[name], fill=True)


def _current(job: Job) -> Corrections:
    """The corrections in force, as tables that are made only if the step asks for them."""
    current = Corrections(paths=job.corrections[UsersPaths].function)
    current._loaders = {
        str(correction.table): functools.partial(correction.to_table, job.target)
        for correction in job.corrections.each()
        if correction.table in TABLES
    }
    return current


def _add_table(job: Job, step: str, name: Any, value: Any) -> None:
    """A DataFrame's index, or a Dataset's dimensions, become the table's keys."""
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
    frame = _with_named_labels(frame)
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


def _with_named_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """An index without a name only counts the rows if it is one of whole numbers. Any other tells what they are."""
    index = frame.index
    if index.nlevels == 1 and (index.name is not None or index.dtype.kind in "iu" or index.empty):
        return frame
    defaults = ["index"] if index.nlevels == 1 else [f"level_{at}" for at in range(index.nlevels)]
    return frame.rename_axis([name or default for name, default in zip(index.names, defaults, strict=True)])


def _kind(values: pd.Series, label: str) -> str:
    if pd.api.types.is_datetime64_any_dtype(values):
        return "time"
    if values.dtype.kind in "biuf":
        return "float64" if values.isna().any() else {"b": "bool", "f": "float64"}.get(values.dtype.kind, "int64")
    if pd.api.types.infer_dtype(values.astype(object), skipna=True) not in ("string", "empty", "interval", "period"):
        raise UsageError(f"{label} holds neither numbers, times nor text")
    return "text"
