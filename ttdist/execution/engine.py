"""Running a stage's tasks on Dask, with progress."""

import functools
import itertools
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import dask

from ttdist.core.errors import TtdistError
from ttdist.core.reduction import Reduction, Values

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


def merge_tree(parts: list[T], merge: Callable[[list[T], tuple[int, int]], T]) -> T:
    """Merge neighbours until one is left; `merge` is also told its depth and place.

    The tree's shape fixes the order of every sum, so all engines must use this one to give the same bits.
    """
    for depth in itertools.count():
        parts = [merge(parts[at : at + _FAN_IN], (depth, at)) for at in range(0, len(parts), _FAN_IN)]
        if len(parts) <= 1:
            break
    return parts[0]


@dataclass
class Engine:
    client: Any  # A distributed.Client, or None where threads do the work.
    listener: Listener
    tasks: int = 0

    def _graph(
        self,
        stage: str,
        function: Callable[..., Any],
        arguments: Sequence[tuple[Any, ...]],
        common: tuple[Any, ...] = (),
    ) -> list[Any]:
        from distributed import Future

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
    ) -> list[Any]:
        """Start tasks whose results stay on the workers while the futures live. One may end another's arguments."""
        return self.client.compute(self._graph(stage, function, arguments, common), optimize_graph=False)

    def _progress(self, stage: str, keys: Sequence[Any], events: Sequence[int] | None) -> Callable[..., None]:
        """Report a stage's start. The function returned is to be called with each finished task's key."""
        sizes = dict(zip(keys, events or [1] * len(keys), strict=True))
        unit, done, total = "events" if events else "tasks", 0, sum(sizes.values())

        def advance(key: Any, *_: Any) -> None:
            nonlocal done
            done += sizes[key]
            self.listener.task_done(stage, done, total, unit)

        self.listener.task_done(stage, 0, total, unit)
        return advance

    def _follow(self, stage: str, futures: list[Any], events: Sequence[int] | None, *, keep: bool) -> None:
        from distributed import as_completed

        advance = self._progress(stage, [future.key for future in futures], events)
        for future in as_completed(futures, loop=self.client.loop):
            if future.status != "finished":
                future.result()
            if not keep:
                # Else every task's sums would stay in the workers' memory until the last task ends.
                future.release()
            advance(future.key)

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

    def reduce(
        self,
        stage: str,
        reduction: Reduction,
        arguments: Sequence[tuple[Any, ...]],
        events: Sequence[int] | None = None,
        *,
        common: tuple[Any, ...] = (),
        quiet: bool = False,
    ) -> Any:
        """Like `map`, but the blocks are merged on the workers, in a tree of fixed shape, and then finished.

        `common` follows each task's own arguments, but passes through the scheduler only once.
        """
        if quiet and len(arguments) <= _FAN_IN:
            # A tree of one merge is not worth two more trips through the scheduler.
            block = functools.partial(_with_last, reduction.block, common)
            futures = self.hold(stage, block, arguments)
            try:
                return reduction.finish(reduction.merged(*self.client.gather(futures)))
            finally:
                _release(futures)
        leaves = self._graph(stage, reduction.block, arguments, common)
        token, merge = uuid.uuid4().hex, functools.partial(_merged, reduction.merge)
        root = merge_tree(leaves, lambda parts, at: dask.delayed(merge)(*parts, dask_key_name=(f"merge-{token}", *at)))
        futures = self.client.compute([root, *([] if quiet else leaves)], optimize_graph=False)
        try:
            if not quiet:
                self._follow(stage, futures[1:], events, keep=False)
            return reduction.finish(futures[0].result())
        finally:
            _release(futures)


def _merged(merge: Any, *blocks: Values) -> Values:
    return Reduction(dict, merge).merged(*blocks)


def _with_last(function: Callable[..., T], last: tuple[Any, ...], *first: Any) -> T:
    return function(*first, *last)
