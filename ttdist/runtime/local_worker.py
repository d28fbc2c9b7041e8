"""What each worker of a local cluster does as it starts."""

import multiprocessing
import signal

from ttdist._collector import spare_the_collector


def dask_setup(_: object) -> None:
    # Ctrl-C reaches the whole process group, but it is for the command to shut its workers down.
    if multiprocessing.parent_process():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        spare_the_collector()
