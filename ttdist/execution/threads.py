"""The engine of small jobs: Dask's threaded scheduler in the command's own process."""

import contextlib
import ctypes
import functools
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import cloudpickle
import dask.threaded
from dask.system import CPU_COUNT

from ttdist.core.reduction import Reduction
from ttdist.execution.engine import Engine, Listener, merge_tree

T = TypeVar("T")


@dataclass(frozen=True)
class _Held:
    value: Any


class _Stopped(BaseException):
    """Ends a task after Ctrl-C."""


class ThreadEngine(Engine):
    """Runs the same tasks as a cluster would, and merges their results in the same order."""

    def __init__(self, listener: Listener, pool: ThreadPoolExecutor) -> None:
        super().__init__(None, listener)
        self._pool, self._lock = pool, threading.Lock()
        self._busy_threads: set[int] = set()

    def _task(self, pickled: bytes, held: list[Any]) -> Any:
        try:
            with self._lock:
                self._busy_threads.add(threading.get_ident())
            call, common = cloudpickle.loads(pickled)
            return call(*held, *common)
        finally:
            with self._lock:
                self._busy_threads.discard(threading.get_ident())

    def interrupt(self) -> None:
        """Ctrl-C reaches only the main thread, and a task that compiles would go on for a minute."""
        with self._lock:
            for thread in self._busy_threads:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(_Stopped))

    def _compute(
        self,
        stage: str | None,
        function: Callable[..., Any],
        arguments: Sequence[tuple[Any, ...]],
        events: Sequence[int] | None = None,
        common: tuple[Any, ...] = (),
    ) -> list[Any]:
        """Without a `stage`, no progress is shown."""
        graph = {}
        for index, call in enumerate(arguments):
            # As on a cluster, a task gets a copy of its arguments, which it may change.
            bound = functools.partial(function, *(one for one in call if not isinstance(one, _Held)))
            held = [one.value for one in call if isinstance(one, _Held)]
            graph["task", index] = (functools.partial(self._task, cloudpickle.dumps((bound, common)), held),)
        self.tasks += len(graph)
        callbacks = [(None, None, None, self._progress(stage, list(graph), events), None)] if stage else []
        return list(dask.threaded.get(graph, list(graph), pool=self._pool, callbacks=callbacks))

    def hold(
        self,
        stage: str,
        function: Callable[..., Any],
        arguments: Sequence[tuple[Any, ...]],
        common: tuple[Any, ...] = (),
    ) -> list[Any]:
        return [_Held(value) for value in self._compute(None, function, arguments, common=common)]

    def map(
        self,
        stage: str,
        function: Callable[..., T],
        arguments: Sequence[tuple[Any, ...]],
        events: Sequence[int] | None = None,
    ) -> list[T]:
        return self._compute(stage, function, arguments, events) if arguments else []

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
        parts = self._compute(None if quiet else stage, reduction.block, arguments, events, common)
        return reduction.finish(merge_tree(parts, lambda blocks, _: reduction.merged(*blocks)))


@contextlib.contextmanager
def in_threads(listener: Listener) -> Iterator[Engine]:
    """No task outlives this, so none writes while the command cleans up."""
    pool = ThreadPoolExecutor(CPU_COUNT, "ttdist")
    engine = ThreadEngine(listener, pool)
    # Tasks that change the warning filters at the same time could leave them changed.
    with warnings.catch_warnings():
        try:
            yield engine
        except KeyboardInterrupt:
            pool.shutdown(wait=False, cancel_futures=True)
            engine.interrupt()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
