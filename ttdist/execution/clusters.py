"""Starting or joining a Dask cluster, and making sure that it can do the job.

`distributed` is imported only where it is used, as small jobs do without it.
"""

from __future__ import annotations

import contextlib
import importlib
import multiprocessing
import os
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import dask
from threadpoolctl import threadpool_limits

from ttdist.core.cache import package_digest
from ttdist.core.errors import TtdistError, UsageError
from ttdist.core.files import Location, redact
from ttdist.core.types import PathLike
from ttdist.core.version import __version__
from ttdist.execution.engine import Engine
from ttdist.execution.local_worker import MALLOC_ENVIRON, start_allowed_template
from ttdist.execution.profiles import PROFILER, Profile, load_profile, started
from ttdist.execution.progress import Monitor
from ttdist.execution.threads import in_threads

if TYPE_CHECKING:
    from distributed import Client

    from ttdist.execution.queue_jobs import JobKeeper

# Up to this size, a job takes little longer than a cluster takes to start.
SMALL_READINGS = 100_000
_CONFIG = {
    # Kernels compile for a minute on first use, holding the GIL in places.
    "distributed.admin.tick.limit": "10m",
    # A solver's task carries its selected data, some tens of MB.
    "distributed.admin.large-graph-warning-threshold": "500MB",
    # At Dask's own rates, its profiler and its clock take a twentieth of a busy worker's time.
    "distributed.worker.profile.interval": "200ms",
    "distributed.admin.tick.interval": "500ms",
    "distributed.comm.timeouts.connect": "120s",
    "distributed.scheduler.allowed-failures": 5,
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in MALLOC_ENVIRON.items()},
}
_JOIN_TIMEOUT_S = 10
_REMIND_EVERY_S = 60
# How many leading parts of each version must be the same on the cluster.
_MATCHING_PARTS = {"python": 2, "dask": 2, "distributed": 2, "numpy": 1, "pandas": 1}


@dataclass(frozen=True)
class Where:
    """Where a command runs: on a new cluster of some profile, at a running scheduler, or on a user's client."""

    profile: Profile
    scheduler: str | None
    client: Client | None = None
    asked: bool = True  # Whether the user asked for something that only a cluster gives.
    profiler: bool = False  # Whether the workers that we start run Dask's statistical profiler.

    @classmethod
    def of(
        cls,
        workers: int | None,
        cluster: PathLike | None = None,
        scheduler: str | None = None,
        client: Any = None,
        *,
        dashboard: bool = False,
        profiler: bool = False,
    ) -> Where:
        if workers is not None and workers < 1:
            raise UsageError("--workers must be at least 1")
        if scheduler and (cluster or workers):
            raise UsageError("--scheduler joins a running cluster, so it does not go with --cluster or --workers")
        if client is not None:
            from distributed import Client

            if not isinstance(client, Client) or client.asynchronous:
                raise UsageError(f"client must be a synchronous distributed.Client, not {type(client).__name__}")
            if workers or cluster or scheduler:
                raise UsageError("a client brings its cluster, so it does not go with workers, cluster or scheduler")
            if client.status != "running":
                raise UsageError("the client is closed")
        profile = load_profile(cluster, workers)
        asked = bool(workers or cluster or scheduler or dashboard or profiler) or client is not None
        in_processes = profile.kind == "local" and profile.options.get("processes", True)
        if asked and in_processes and not scheduler and client is None and not _may_start_processes():
            raise UsageError(
                "this is a daemon process, as those of a multiprocessing.Pool are, and a daemon may not start workers. "
                "Leave out workers, cluster and dashboard to work in threads, "
                "or use concurrent.futures.ProcessPoolExecutor"
            )
        return cls(profile, scheduler, client, asked=asked, profiler=profiler)


def _may_start_processes() -> bool:
    return not multiprocessing.current_process().daemon


@contextlib.contextmanager
def connect(
    where: Where, monitor: Monitor, needed: Sequence[Location] = (), *, readings: float = float("inf")
) -> Iterator[Engine]:
    """`needed` are files that every worker must be able to see. A job of few `readings` needs no cluster."""
    began = time.monotonic()
    # The last bits of a threaded BLAS depend on the number of cores. SciPy's own must be loaded to be limited.
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        importlib.import_module("scipy.linalg")
    with threadpool_limits(1), contextlib.ExitStack() as stack:
        if where.asked or (readings > SMALL_READINGS and _may_start_processes()):
            if not where.asked and start_allowed_template():
                dask.config.refresh()
            engine = Engine(stack.enter_context(_client(where, monitor, needed)), monitor)
        else:
            engine = stack.enter_context(in_threads(monitor))
        yield engine
        if engine.tasks:
            monitor.say(f"{monitor.state['title']}: {engine.tasks:,} tasks in {time.monotonic() - began:.1f} s")


@contextlib.contextmanager
def _client(where: Where, monitor: Monitor, needed: Sequence[Location]) -> Iterator[Client]:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        if where.client is None:
            with _our_client(where, monitor, needed) as client:
                yield client
        else:
            # A user's client is only given tasks: no page is added to its dashboard, and it stays open.
            _check_workers(where.client, needed)
            yield where.client
    except (CancelledError, CommClosedError):
        raise TtdistError("the connection to the scheduler was lost; the same command resumes") from None
    except KilledWorker:
        raise TtdistError(
            "workers died again and again in one task, perhaps short of memory; the same command resumes"
        ) from None


@contextlib.contextmanager
def _our_client(where: Where, monitor: Monitor, needed: Sequence[Location]) -> Iterator[Client]:
    from distributed import Client
    from distributed.versions import VersionMismatchWarning

    from ttdist.execution.dashboard import attach_page
    from ttdist.execution.queue_jobs import JobKeeper

    with dask.config.set(_CONFIG | {PROFILER: where.profiler}), contextlib.ExitStack() as stack:
        try:
            cluster = None if where.scheduler else stack.enter_context(started(where.profile, profiler=where.profiler))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", VersionMismatchWarning)
                client = stack.enter_context(
                    Client(cluster or where.scheduler, set_as_default=False, timeout=_JOIN_TIMEOUT_S)
                )
        except UsageError:
            raise
        except Exception as error:
            raise TtdistError(redact(f"cannot reach the cluster: {_with_cause(error)}")) from None
        profile, keeper = where.profile, None
        if profile.queued:
            keeper = stack.enter_context(JobKeeper(cluster, profile.kind, profile.fewest, profile.most, monitor.say))
        with _watching_workers(client, keeper, monitor):
            if where.scheduler or profile.kind != "local":
                _check_workers(client, needed)
            attach_page(client, monitor)
            yield client


def _with_cause(error: BaseException) -> str:
    """Dask says only that a worker failed to start, and chains the reason."""
    cause = error
    while cause.__cause__:
        cause = cause.__cause__
    text = str(error) if str(cause) in str(error) else f"{error} ({cause})"
    return " ".join(text.split())[:400]


@contextlib.contextmanager
def _watching_workers(client: Client, keeper: JobKeeper | None, monitor: Monitor) -> Iterator[None]:
    """Wait for the first worker, then keep telling the monitor whenever there is none.

    If the keeper gives up, the client is closed, which wakes whatever waits for a task.
    """
    stop, reminded = threading.Event(), [-float("inf")]

    def look() -> int:
        workers = len(client.nthreads())
        if workers != monitor.state.get("workers"):
            monitor.record(workers=workers)
        if not workers and time.monotonic() - reminded[0] > _REMIND_EVERY_S:
            reminded[0] = time.monotonic()
            monitor.say("waiting for workers")
        return workers

    def watch() -> None:
        while not stop.wait(3):
            with contextlib.suppress(Exception):
                if keeper and keeper.failure:
                    client.close()
                else:
                    look()

    while not look():
        if keeper and keeper.failure:
            raise TtdistError(keeper.failure)
        time.sleep(0.5)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except Exception:
        if keeper and keeper.failure:
            raise TtdistError(keeper.failure) from None
        raise
    finally:
        stop.set()


def _check_packages(address: str, ours: dict[str, Any], theirs: dict[str, Any]) -> None:
    for package, parts in _MATCHING_PARTS.items():
        here, there = (".".join(str(side.get(package)).split(".")[:parts]) for side in (ours, theirs))
        if here != there:
            python = ".".join(ours["python"].split(".")[:2])
            pins = " ".join(f"{name}=={ours[name]}" for name in _MATCHING_PARTS if name != "python")
            raise TtdistError(
                f"version mismatch: {address} has {package} {there}, this command {here}. "
                f"Give the cluster Python {python} and `pip install {pins}`, or build cluster/Dockerfile with "
                f'`--build-arg PYTHON={python} --build-arg PINS="{pins}"`'
            )


def _check_workers(client: Client, needed: Sequence[Location]) -> None:
    # Nested, so that it travels by value and runs even where ttdist is missing.
    def inspect(urls: list[str]) -> tuple[str, list[int]]:
        try:
            from ttdist import __version__ as version
        except ImportError:
            return "no ttdist", []
        try:
            from ttdist.core.cache import package_digest as digest
            from ttdist.core.files import Location as Place
        except ImportError:
            # Other releases have other modules.
            return f"ttdist {version}", []
        unseen = []
        for at, url in enumerate(urls):
            try:
                unseen += [] if Place(url).exists() else [at]
            except Exception:
                unseen.append(at)
        return f"ttdist {version} ({digest()})", unseen

    versions: Any = client.get_versions()
    for address, theirs in {"the scheduler": versions["scheduler"], **versions["workers"]}.items():
        _check_packages(address, versions["client"]["packages"], theirs["packages"])
    ours = f"ttdist {__version__} ({package_digest()})"
    for address, (theirs, unseen) in client.run(inspect, [where.url for where in needed]).items():
        if theirs != ours:
            raise TtdistError(
                f"version mismatch: the worker {address} has {theirs}, this command {ours}. "
                "Install the same source on both sides, or build the image from it"
            )
        if unseen:
            raise TtdistError(
                f"the worker {address} cannot see {needed[unseen[0]]}: use a shared file system, "
                "or a URL whose credentials the workers have"
            )
