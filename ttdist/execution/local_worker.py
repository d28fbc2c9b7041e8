"""How the workers of a local cluster start. Light to import, so that the command line can begin early."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading

from ttdist.core.collector import spare_the_collector

# Dask's own setting has every large array mapped afresh, and the page faults cost a fifth of the time.
MALLOC_ENVIRON = {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_template_allowed = threading.Event()


def allow_template() -> None:
    """Let a job that turns out to need a cluster call `start_template`."""
    _template_allowed.set()


def start_allowed_template() -> bool:
    if allowed := _template_allowed.is_set():
        start_template()
    return allowed


def start_template() -> None:
    """Have one process import what workers need while this one imports too; the workers are then forked from it.

    This takes over the process's fork server, so it is for the command line and not for a user's program.
    """
    if sys.platform != "linux":
        return
    from multiprocessing import forkserver

    before = dict(os.environ)
    # The server must find the modules that we find, and none in the working directory.
    os.environ.update(MALLOC_ENVIRON | ONE_THREAD, PYTHONPATH=os.pathsep.join(sys.path), PYTHONSAFEPATH="1")
    # Its socket may be refused, as under a long TMPDIR; workers then start on their own.
    with contextlib.suppress(OSError):
        forkserver.set_forkserver_preload(["ttdist.execution.worker_template"])
        forkserver.ensure_running()
        before.setdefault("DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD", "forkserver")
    os.environ.clear()
    os.environ.update(before)


def dask_setup(_: object) -> None:
    # Ctrl-C reaches the whole process group, but it is for the command to shut its workers down.
    if multiprocessing.parent_process():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        spare_the_collector()
