"""Progress on standard error: bars on a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Callable
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

_LOG_EVERY_S = 30


def describe(state: dict[str, Any]) -> str:
    """A job's state in one line."""
    if not state.get("workers", 1):
        return f"{state['stage']}: waiting for workers"
    left = f", about {state['left_s']:.0f} s left" if state.get("left_s") else ""
    return f"{state['stage']}: {state['done']:,} of {state['total']:,} {state['unit']}{left}"


class Monitor:
    """Hears of a job's progress, shows it unless quiet, and passes the job's state on to each of `sinks`."""

    def __init__(self, title: str, *, quiet: bool) -> None:
        self.state: dict[str, Any] = {"title": title, "stage": "starting", "done": 0, "total": 0, "unit": "tasks"}
        self.sinks: list[Callable[[dict[str, Any]], None]] = []
        self._quiet, self._began, self._logged = quiet, time.monotonic(), 0.0
        self._task: TaskID | None = None
        self._bars: Progress | None = None
        if not quiet and sys.stderr.isatty():
            counts = TextColumn("{task.completed:,.0f}/{task.total:,.0f} {task.fields[unit]}")
            columns = TextColumn("{task.description}", markup=False), BarColumn(), counts, TimeRemainingColumn()
            self._bars = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)

    def __enter__(self) -> "Monitor":
        if self._bars:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bars:
            self._bars.stop()

    def say(self, text: str) -> None:
        if self._bars:
            self._bars.console.print(text, markup=False, highlight=False, soft_wrap=True)
        elif not self._quiet:
            print(text, file=sys.stderr, flush=True)

    def task_done(self, stage: str, done: float, total: float, unit: str) -> None:
        now = time.monotonic()
        if not done:
            self._began = self._logged = now
        spent_s = now - self._began
        left_s = spent_s * (total - done) / done if done else None
        if self._bars:
            if not done or self._task is None:
                if self._task is not None:
                    self._bars.remove_task(self._task)
                self._task = self._bars.add_task(stage, total=total, unit=unit)
            self._bars.update(self._task, completed=done)
        self.record(stage=stage, done=done, total=total, unit=unit, left_s=left_s)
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
