"""Imported only by the fork server of `local_worker.start_template`: all that is done here, no worker repeats.

Gain: `ttdist run relocate --workers 2` on 95 events takes 5.9 s of CPU with this, and 8.0 s without.
"""

import importlib
import signal

from ttdist.core.collector import spare_the_collector

signal.signal(signal.SIGINT, signal.SIG_IGN)
spare_the_collector()
for name in ("distributed.dashboard.worker", "ttdist.stages.relocate", "ttdist.ingestion.adding"):
    importlib.import_module(name)
# numba would make its runtime at each worker's first kernel.
importlib.import_module("ttdist.jit.decorators").start_runtime()
