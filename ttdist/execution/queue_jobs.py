"""Keeping the jobs of a Slurm or PBS cluster coming, as they retire, are killed or fail.

Dask replaces a job only while it adapts, and then not one of several workers (dask/dask-jobqueue#611), nor one that
ended before its worker joined. So its cluster lends us the scheduler and the job script, and we keep the jobs.
"""

import asyncio
import contextlib
import getpass
import itertools
import math
import os
import re
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import SchedulerPlugin

from ttdist.core.errors import TtdistError
from ttdist.core.files import redact

_TICK_S = 0.5
# Time for a job to restart a worker that crashed.
_ABSENCE_S = 15
# Iterations leave short lulls, in which workers should not be given back to the queue.
_LULL_S = 120
_BACKLOG = "30s"
_LONGEST_PAUSE_S = 300
_LONGEST_POLL_S = 30
# Each is a number of jobs in a row, for every job that is wanted at once.
_FAILED_STARTS = 3
_FRUITLESS_JOBS = 5
# These print the unfinished jobs of a user, one a line, starting with its number.
_LIST_JOBS = {"slurm": ["squeue", "-h", "-a", "-o", "%i", "-u"], "pbs": ["qstat", "-u"]}
_OTHER_SERVER = re.compile(r"^#SBATCH (-M|--clusters?\b)|^#PBS -q \S*@", re.M)


@dataclass
class _Submitted:
    job: Any
    changed_at: float
    """When it was submitted or, once it has joined, last had a worker."""
    joined: bool = False


def _unfinished_jobs(kind: str) -> set[str] | None:
    """None if the queue does not answer, which says nothing of the jobs."""
    # A user's defaults for squeue could hide some.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        command = [*_LIST_JOBS[kind], getpass.getuser()]
        said = subprocess.check_output(command, stderr=subprocess.DEVNULL, env=environment, timeout=_LONGEST_POLL_S)
    except (OSError, KeyError, subprocess.SubprocessError):
        return None
    return set(re.findall(r"^[^\S\n]*(\d+)", said.decode(errors="replace"), re.M))


def _last_words(job: Any) -> str:
    folder = Path(job.log_directory or ".")
    for pattern in ("slurm-{}.out", "*-{}.err", "*.e{}", "{}.*ER"):
        for log in folder.glob(pattern.format(job.job_id)):
            with contextlib.suppress(OSError, IndexError):
                return f"{log} ends: {log.read_text(errors='replace').strip().splitlines()[-1][:300]}"
    return f"see its log in {folder.resolve()}, and its script with --dry-run"


class JobKeeper(SchedulerPlugin):
    """Keeps jobs for `fewest` to `most` workers in the queue. Once it gives up, `failure` says why."""

    def __init__(self, cluster: Any, kind: str, fewest: int, most: int, say: Callable[[str], None]) -> None:
        self.failure: str | None = None
        self._cluster, self._kind, self._say = cluster, kind, say
        self._workers_per_job = len(cluster.new_spec.get("group", [""]))
        self._fewest, self._most = fewest, most
        self._jobs: dict[str, _Submitted] = {}
        self._numbers = itertools.count()
        self._computed: set[Any] = set()
        self._failed_starts = self._fruitless_jobs = 0
        self._last_fault = ""
        self._accepted = self._work_began = self._stopping = False
        self._submit_at = self._polled_at = self._all_needed_at = time.monotonic()

    def __enter__(self) -> "JobKeeper":
        async def begin() -> None:
            self._cluster.scheduler.add_plugin(self)
            self._task = asyncio.create_task(self._keep())

        self._cluster.sync(begin)
        return self

    def __exit__(self, *_: object) -> None:
        async def end() -> None:
            # Not `cancel`: a job whose submission was cut short could not be taken back.
            self._stopping = True
            await self._task
            await asyncio.gather(*(self._cancel(name) for name in list(self._jobs)))

        self._cluster.sync(end)

    def add_worker(self, scheduler: Any, worker: str) -> None:
        if entry := self._jobs.get(self._job_of(scheduler.workers[worker])):
            if not entry.joined:
                self._failed_starts, self._submit_at = 0, time.monotonic()
            entry.joined, entry.changed_at = True, time.monotonic()

    def transition(self, key: Any, start: str, finish: str, *args: Any, **kwargs: Any) -> None:
        # Computing again what was lost with a worker is no progress.
        if finish == "memory" and key not in self._computed:
            self._computed.add(key)
            self._work_began, self._fruitless_jobs = True, 0
        elif finish == "forgotten":
            self._computed.discard(key)

    def _job_of(self, worker: Any) -> str:
        return str(worker.name).rsplit("-", 1)[0] if self._workers_per_job > 1 else str(worker.name)

    def _workers_of_jobs(self) -> dict[str, list[Any]]:
        workers: dict[str, list[Any]] = {name: [] for name in self._jobs}
        for worker in self._cluster.scheduler.workers.values():
            workers.get(self._job_of(worker), []).append(worker)
        return workers

    async def _keep(self) -> None:
        try:
            while not self._stopping:
                target = self._cluster.scheduler.adaptive_target(_BACKLOG)
                wanted = math.ceil(min(max(target, self._fewest), self._most) / self._workers_per_job)
                await self._drop_ended(wanted)
                await self._give_back(wanted)
                await self._top_up(wanted)
                await asyncio.sleep(_TICK_S)
        except TtdistError as error:
            self.failure = redact(str(error))
        except Exception as error:
            # Without a keeper the run would wait for ever.
            self.failure = redact(f"cannot keep the jobs of the cluster: {error!r}")

    async def _cancel(self, name: str) -> None:
        await self._jobs.pop(name).job.close()

    async def _drop_ended(self, wanted: int) -> None:
        now, unfinished = time.monotonic(), None
        empty = [name for name, workers in self._workers_of_jobs().items() if not workers]
        for name in self._jobs.keys() - empty:
            self._jobs[name].changed_at = now
        # The longer nothing has changed, the less often the queue is troubled.
        quiet_s = min((now - self._jobs[name].changed_at for name in empty), default=math.inf)
        if empty and now - self._polled_at > min(1 + quiet_s / 4, _LONGEST_POLL_S):
            if not _OTHER_SERVER.search(self._jobs[empty[0]].job.job_header):
                unfinished = await asyncio.to_thread(_unfinished_jobs, self._kind)
            self._polled_at = time.monotonic()
        for name in empty:
            entry = self._jobs[name]
            ended = unfinished is not None and entry.job.job_id not in unfinished
            if not ended and not (entry.joined and now - entry.changed_at > _ABSENCE_S):
                continue
            await self._cancel(name)
            if entry.joined:
                # A job that had nothing to do is not to blame.
                self._fruitless_jobs += bool(self._cluster.scheduler.tasks) or not self._work_began
            else:
                self._note_failed_start(
                    f"job {entry.job.job_id} ended before its worker joined; {_last_words(entry.job)}", wanted
                )
        if self._fruitless_jobs >= _FRUITLESS_JOBS * wanted:
            raise TtdistError(
                f"{self._fruitless_jobs} jobs in a row ended before the work advanced: ask for a longer "
                "options.walltime or more options.memory; the same command resumes"
            )

    def _note_failed_start(self, fault: str, wanted: int) -> None:
        if not self._failed_starts:
            self._say(redact(fault))
        self._failed_starts, self._last_fault = self._failed_starts + 1, fault
        self._submit_at = time.monotonic() + min((self._failed_starts / wanted) ** 2, _LONGEST_PAUSE_S)

    async def _give_back(self, wanted: int) -> None:
        if len(self._jobs) <= wanted:
            self._all_needed_at = time.monotonic()
        if time.monotonic() - self._all_needed_at < _LULL_S:
            return
        # Jobs that still wait in the queue go first.
        for name, workers in sorted(self._workers_of_jobs().items(), key=lambda item: len(item[1])):
            if len(self._jobs) > wanted and not any(worker.processing for worker in workers):
                retired = await self._cluster.scheduler.retire_workers([worker.address for worker in workers])
                if len(retired) == len(workers):
                    await self._cancel(name)

    async def _top_up(self, wanted: int) -> None:
        # While some workers do the work, a bad node or a limit on jobs is no reason to stop.
        if self._failed_starts >= _FAILED_STARTS * wanted and not self._cluster.scheduler.workers:
            if not self._jobs:
                raise TtdistError(f"{self._failed_starts} jobs in a row failed to start: {self._last_fault}")
            return
        scheduler, spec = self._cluster.scheduler, self._cluster.new_spec
        while len(self._jobs) < wanted and time.monotonic() >= self._submit_at and not self._stopping:
            name = f"ttdist-{next(self._numbers)}"
            job = spec["cls"](scheduler.contact_address or scheduler.address, name=name, **spec["options"])
            self._jobs[name] = _Submitted(job, time.monotonic())
            try:
                await job
                self._accepted = True
            except RuntimeError as error:
                del self._jobs[name]
                refusal = f"the queue refused the job: {str(error).split('stderr:')[-1].strip()}"
                if not self._accepted:
                    raise TtdistError(refusal) from None
                self._note_failed_start(refusal, wanted)
