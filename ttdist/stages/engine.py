"""Running a stage's tasks on Dask, with progress."""

import functools
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import dask
from distributed import Client, Future, as_completed

from ttdist._types import Array, Columns
from ttdist.errors import TtdistError

T = TypeVar("T")
_FAN_IN = 4


class Listener(Protocol):
    def task_done(self, stage: str, done: float, total: float, unit: str) -> None: ...

    def record(self, **facts: Any) -> None: ...


def _run(call: Callable[..., Any], common: tuple[Any, ...], *held: Any) -> Any:
    """Arguments travel inside the partial, where Dask does not search them for keys."""
    try:
        return call(*held, *common)
    except TtdistError as error:
        failure = type(error)(str(error))
    # Raised afresh: what caused it may not pickle, and Dask would then change its type.
    raise failure


def _release(futures: list[Any]) -> None:
    # Not `cancel`: on a graph with inner tasks, that makes the scheduler drop the connection.
    for future in futures:
        future.release()


@dataclass
class Engine:
    client: Client
    listener: Listener
    tasks: int = 0

    def _graph(
        self,
        stage: str,
        function: Callable[..., Any],
        arguments: Sequence[tuple[Any, ...]],
        common: tuple[Any, ...] = (),
    ) -> list[Any]:
        # A key is never used twice: reused keys race in the scheduler.
        token = uuid.uuid4().hex
        name = stage.split(",")[0].replace(" ", "-")
        shared = dask.delayed(functools.partial(tuple, common))(dask_key_name=f"share-{token}") if common else ()
        self.tasks += len(arguments)
        return [
            dask.delayed(_run)(
                functools.partial(function, *(one for one in call if not isinstance(one, Future))),
                shared,
                *(one for one in call if isinstance(one, Future)),
                dask_key_name=(f"{name}-{token}", index),
            )
            for index, call in enumerate(arguments)
        ]

    def hold(
        self,
        stage: str,
        function: Callable[..., Any],
        arguments: Sequence[tuple[Any, ...]],
        common: tuple[Any, ...] = (),
    ) -> list[Future]:
        """Start tasks whose results stay on the workers while the futures live. One may end another's arguments."""
        return self.client.compute(self._graph(stage, function, arguments, common), optimize_graph=False)

    def _follow(self, stage: str, futures: list[Any], events: Sequence[int] | None, *, keep: bool) -> None:
        sizes = dict(zip((future.key for future in futures), events or [1] * len(futures), strict=True))
        unit, done, total = "events" if events else "tasks", 0, sum(sizes.values())
        self.listener.task_done(stage, 0, total, unit)
        for future in as_completed(futures, loop=self.client.loop):
            if future.status != "finished":
                future.result()
            if not keep:
                # Else every task's sums would stay in the workers' memory until the last task ends.
                future.release()
            done += sizes[future.key]
            self.listener.task_done(stage, done, total, unit)

    def map(
        self,
        stage: str,
        function: Callable[..., T],
        arguments: Sequence[tuple[Any, ...]],
        events: Sequence[int] | None = None,
    ) -> list[T]:
        """Call `function` on each tuple of arguments, as one graph. `events` sizes the tasks for progress."""
        if not arguments:
            return []
        futures = self.hold(stage, function, arguments)
        try:
            self._follow(stage, futures, events, keep=True)
            return self.client.gather(futures)
        finally:
            _release(futures)

    def map_reduce(
        self,
        stage: str,
        function: Callable[..., Columns],
        arguments: Sequence[tuple[Any, ...]],
        events: Sequence[int] | None = None,
        *,
        common: tuple[Any, ...] = (),
        quiet: bool = False,
    ) -> tuple[Columns, list[Columns]]:
        """Like `map`, but arrays named `sum_*` are added up on the workers, in a tree of fixed shape.

        `common` follows each task's own arguments, but passes through the scheduler only once.
        Returns the sums, without the prefix, and each task's other arrays.
        """
        parts = leaves = self._graph(stage, function, arguments, common)
        token = uuid.uuid4().hex
        groups = [parts[at : at + _FAN_IN] for at in range(0, len(parts), _FAN_IN)]
        others = [
            dask.delayed(_others)(*group, dask_key_name=(f"collect-{token}", at)) for at, group in enumerate(groups)
        ]
        depth = 0
        while True:
            parts = [
                dask.delayed(_sums)(*group, dask_key_name=(f"add-{token}", depth, at))
                for at, group in enumerate(groups)
            ]
            if len(parts) == 1:
                break
            groups, depth = [parts[at : at + _FAN_IN] for at in range(0, len(parts), _FAN_IN)], depth + 1
        futures = self.client.compute([parts[0], *others, *([] if quiet else leaves)], optimize_graph=False)
        try:
            if not quiet:
                self._follow(stage, futures[1 + len(others) :], events, keep=False)
            sums, *rest = self.client.gather(futures[: 1 + len(others)])
        finally:
            _release(futures)
        return {name.removeprefix("sum_"): value for name, value in sums.items()}, [
            part for group in rest for part in group
        ]


def _sums(*parts: Columns) -> Columns:
    names = [name for name in parts[0] if name.startswith("sum_")]
    return {name: functools.reduce(_add, (part[name] for part in parts)) for name in names}


def _add(one: Array, other: Array) -> Array:
    """Add arrays, the shorter padded with zeros: a checkpoint may date from when there were fewer stations."""
    longer, shorter = (one, other) if len(one) >= len(other) else (other, one)
    total = longer.copy()
    total[: len(shorter)] += shorter
    return total


def _others(*parts: Columns) -> list[Columns]:
    return [{name: value for name, value in part.items() if not name.startswith("sum_")} for part in parts]
