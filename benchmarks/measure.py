"""Timing whole commands and their steps, with the memory, processor time and traffic of the client and its workers."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

_STEP = re.compile(r"(?m)^step (\S+): ([\d,]+) tasks in ([\d.]+) s")
_POLL_S = 0.25
HERE = Path(__file__).resolve().parents[1]


@dataclass
class Measured:
    """`used` is the processor seconds of the client (with the scheduler) and of the workers, and the workers' GB of
    files read and written."""

    seconds: float = 0.0
    tasks: int = 0
    client_gb: float = 0.0
    worker_gb: float = 0.0
    used: np.ndarray = field(default_factory=lambda: np.zeros(4))
    steps: list[tuple[str, "Measured"]] = field(default_factory=list)

    def __str__(self) -> str:
        memory = f"client {self.client_gb:.2f} GB, worker {self.worker_gb:.2f} GB"
        return f"{self.seconds:.1f} s, {memory}, {self.tasks:,} tasks"

    @property
    def costs(self) -> str:
        return "processor: client {:.0f} s, workers {:.0f} s; files: {:.1f} GB read, {:.1f} written".format(*self.used)


def _peak_gb(process: psutil.Process) -> float:
    """The kernel's high-water mark since the last call, so that no brief peak is missed. Linux only."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    Path(f"/proc/{process.pid}/clear_refs").write_text("5")
    return int(found[1]) * 1024 / 1e9 if found else 0.0


def _sample(client: psutil.Process, seen: dict[int, np.ndarray], *records: Measured) -> None:
    for process in (client, *client.children(recursive=True)):
        peak_gb, cpu_s, io = _peak_gb(process), sum(process.cpu_times()[:2]), process.io_counters()
        now = np.array([cpu_s, 0, 0, 0] if process is client else [0, cpu_s, io.read_chars / 1e9, io.write_chars / 1e9])
        # The fork server's counters take over those of each worker that ends.
        now[2:] *= process.ppid() != client.pid
        name = "client_gb" if process is client else "worker_gb"
        for record in records:
            setattr(record, name, max(getattr(record, name), peak_gb))
            record.used += now - seen.get(process.pid, 0)
        seen[process.pid] = now


def ttdist(*arguments: object, checkout: Path = HERE, cache: Path | None = None) -> Measured:
    """Run a checkout's command. `cache` replaces its folder of compiled kernels."""
    environ = os.environ | {"PYTHONPATH": str(checkout)} | ({"TTDIST_CACHE": str(cache)} if cache else {})
    whole, step, seen = Measured(), Measured(), {}
    with tempfile.NamedTemporaryFile() as file:
        began, log = time.perf_counter(), Path(file.name)
        process = psutil.Popen(
            [sys.executable, "-m", "ttdist", *map(str, arguments)],
            stdout=subprocess.DEVNULL,
            stderr=file,
            env=environ,
            cwd=checkout,
        )
        while True:
            with contextlib.suppress(psutil.TimeoutExpired):
                status = process.wait(_POLL_S)
                break
            with contextlib.suppress(psutil.Error, OSError):
                _sample(process, seen, whole, step)
            for name, tasks, seconds in _STEP.findall(log.read_text())[len(whole.steps) :]:
                step.tasks, step.seconds = int(tasks.replace(",", "")), float(seconds)
                whole.steps.append((name, step))
                step = Measured()
        whole.seconds = time.perf_counter() - began
        if status:
            sys.exit(log.read_text())
        whole.tasks = int(["0", *re.findall(r"([\d,]+) tasks in", log.read_text())][-1].replace(",", ""))
    return whole


def size_gb(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*")) / 1e9
