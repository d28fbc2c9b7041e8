"""The registry of a pipeline's steps. A module of this package adds one with `@step`."""

import functools
import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ttdist.stages.job import Job
    from ttdist.stages.pipeline import Plan
    from ttdist.store.results import Results


@dataclass(frozen=True)
class Context:
    """What a step knows before the run starts: the pipeline, the steps after it, and any earlier results."""

    plan: "Plan"
    later: tuple[str, ...]
    earlier: "Results | None"


# Reads the files that the settings name, so that a fault shows before any work is done, and returns the work.
Prepare = Callable[[Context], Callable[["Job"], object]]


class Step(NamedTuple):
    prepare: Prepare
    paper: str


_steps: dict[str, Step] = {}


def step(name: str, paper: str) -> Callable[[Prepare], Prepare]:
    def register(prepare: Prepare) -> Prepare:
        _steps[name] = Step(prepare, paper)
        return prepare

    return register


@functools.cache
def registry() -> dict[str, Step]:
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        importlib.import_module(f"{__package__}.{module.name}")
    return dict(sorted(_steps.items()))


def check_step(name: str) -> str:
    if name not in registry():
        raise ValueError(f"there is no step {name!r}; the steps are {', '.join(registry())}")
    return name


def find_step(name: str) -> Step:
    return registry()[check_step(name)]


def prepare_steps(plan: "Plan", earlier: "Results | None") -> list[Callable[["Job"], object]]:
    return [find_step(name).prepare(Context(plan, plan.steps[at + 1 :], earlier)) for at, name in enumerate(plan.steps)]
