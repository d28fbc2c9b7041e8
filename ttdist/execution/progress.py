"""Progress on standard error: bars on a terminal, plain lines in a log."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, Task, TaskID, TextColumn, TimeRemainingColumn
from rich.text import Text

from ttdist.jit.compile_lock import is_compiling

_LOG_EVERY_S = 30
_WATCH_EVERY_S = 1.0
_COMPILING = "compiling kernels, which later runs will reuse"


def describe(state: dict[str, Any]) -> str:
    """A job's state in one line."""
    if not state.get("workers", 1):
        return f"{state['stage']}: waiting for workers"
    left = f", about {state['left_s']:.0f} s left" if state.get("left_s") else ""
    left = f", {_COMPILING}" if state.get("compiling") else left
    return f"{state['stage']}: {state['done']:,} of {state['total']:,} {state['unit']}{left}"


class _TimeLeft(TimeRemainingColumn):
    def render(self, task: Task) -> Text:
        return Text(_COMPILING) if task.fields.get("compiling") else super().render(task)


class Monitor:
    """Hears of a job's progress, shows it unless quiet, and passes the job's state on to each of `sinks`."""

    def __init__(self, title: str, *, quiet: bool) -> None:
        self.state: dict[str, Any] = {"title": title, "stage": "starting", "done": 0, "total": 0, "unit": "tasks"}
        self.sinks: list[Callable[[dict[str, Any]], None]] = []
        self._quiet, self._began, self._logged = quiet, time.monotonic(), 0.0
        self._compiling, self._ended = False, threading.Event()
        # The time and count from which the pace is reckoned, which leaves compiling out.
        self._paced_from: tuple[float, float] = self._began, 0
        self._task: TaskID | None = None
        self._bars: Progress | None = None
        if not quiet and sys.stderr.isatty():
            counts = TextColumn("{task.completed:,.0f}/{task.total:,.0f} {task.fields[unit]}")
            columns = TextColumn("{task.description}", markup=False), BarColumn(), counts, _TimeLeft()
            self._bars = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)

    def __enter__(self) -> "Monitor":
        if self._bars:
            self._bars.start()
        threading.Thread(target=self._watch, name="ttdist-progress", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._bars:
            self._bars.stop()

    def _watch(self) -> None:
        """No task ends while a kernel compiles, so the news cannot wait for one."""
        said = False
        while not self._ended.wait(_WATCH_EVERY_S):
            state, before = self.state, self._compiling
            self._compiling = state["done"] < state["total"] and is_compiling()
            if self._compiling:
                self._paced_from = time.monotonic(), state["done"]
            if self._bars:
                # The bar may have just been removed.
                with contextlib.suppress(KeyError):
                    for task in self._bars.task_ids:
                        self._bars.update(task, compiling=self._compiling)
            elif before and self._compiling and (not said or time.monotonic() - self._logged > _LOG_EVERY_S):
                said, self._logged = True, time.monotonic()
                self.say(describe(state | {"compiling": True}))

    def say(self, text: str) -> None:
        if self._bars:
            self._bars.console.print(text, markup=False, highlight=False, soft_wrap=True)
        elif not self._quiet:
            print(text, file=sys.stderr, flush=True)

    def task_done(self, stage: str, done: float, total: float, unit: str) -> None:
        now = time.monotonic()
        if not done:
            self._began = self._logged = now
            self._paced_from = now, 0
        spent_s = now - self._began
        (since, done_then), compiling = self._paced_from, self._compiling and done < total
        left_s = (now - since) * (total - done) / (done - done_then) if done > done_then and not compiling else None
        if self._bars:
            if not done or self._task is None:
                if self._task is not None:
                    self._bars.remove_task(self._task)
                self._task = self._bars.add_task(stage, total=total, unit=unit)
            self._bars.update(self._task, completed=done)
        self.record(stage=stage, done=done, total=total, unit=unit, left_s=left_s, compiling=compiling)
        if done >= total:
            # Brief steps would only bury the ones that matter.
            if unit != "tasks" or spent_s >= 1:
                self.say(f"{stage}: {total:,} {unit if total != 1 else unit[:-1]} in {spent_s:.1f} s")
        elif not self._bars and now - self._logged > _LOG_EVERY_S:
            self._logged = now
            self.say(describe(self.state))

    def record(self, **facts: Any) -> None:
        self.state = self.state | facts
        for sink in self.sinks:
            sink(self.state)
