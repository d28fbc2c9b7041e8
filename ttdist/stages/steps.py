"""The registry of a pipeline's steps. A module of this package adds one with `@step`."""

import functools
import importlib
import pkgutil
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ttdist.stages.job import Job
    from ttdist.stages.pipeline import Plan
    from ttdist.store.results import ResultsReader


@dataclass(frozen=True)
class Context:
    """What a step knows before the run starts: the pipeline, the steps after it, and any earlier results."""

    plan: "Plan"
    later: tuple[str, ...]
    earlier: "ResultsReader | None"
    stations: dict[str, None]  # a step adds the codes that it needs placed, beside those of the readings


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


def is_users(name: str) -> bool:
    """A user's step is named as package.module:function."""
    return re.fullmatch(r"\w+(\.\w+)*:\w+", name) is not None


def check_step(name: str) -> str:
    if name not in registry() and not is_users(name):
        raise ValueError(
            f"there is no step {name!r}; the steps are {', '.join(registry())}, and your own as package.module:function"
        )
    return name


def find_step(name: str) -> Step:
    return registry()[name]


def prepare_steps(
    plan: "Plan",
    earlier: "ResultsReader | None",
    users: Callable[[str, Context], Callable[["Job"], object]],
    stations: dict[str, None],
) -> list[Callable[["Job"], object]]:
    contexts = [Context(plan, plan.steps[at + 1 :], earlier, stations) for at in range(len(plan.steps))]
    return [
        users(name, context) if is_users(name) else find_step(name).prepare(context)
        for name, context in zip(plan.steps, contexts, strict=True)
    ]
