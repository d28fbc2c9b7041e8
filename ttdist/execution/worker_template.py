"""Imported only by the fork server of `local_worker.start_template`: all that is done here, no worker repeats."""

import importlib
import signal

from ttdist.core.collector import spare_the_collector

signal.signal(signal.SIGINT, signal.SIG_IGN)
spare_the_collector()
for name in ("distributed.dashboard.worker", "ttdist.stages.relocate", "ttdist.ingestion.adding"):
    importlib.import_module(name)
# numba would make its runtime at each worker's first kernel.
importlib.import_module("ttdist.jit.kernel_cache").start_runtime()
