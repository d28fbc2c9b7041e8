"""Imported only by the fork server of `local_worker.start_template`: all that is done here, no worker repeats."""

import importlib
import signal

from ttdist._collector import spare_the_collector

signal.signal(signal.SIGINT, signal.SIG_IGN)
spare_the_collector()
for name in ("distributed.dashboard.worker", "ttdist.stages.relocate", "ttdist.stages.ingest", "scipy.linalg"):
    importlib.import_module(name)
# numba would load its registries at each worker's first kernel.
importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
