"""`ttdist compile`: fill the cache by running the built-in pipelines on a small simulated bulletin."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ttdist.api.ingest import ingest
from ttdist.api.run import run
from ttdist.api.simulate import simulate
from ttdist.core.cache import cache_dir, preferred_dir
from ttdist.core.errors import UsageError
from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor
from ttdist.methods.locator.precompile import compile_locator

_EVENTS = 300
# Between them they have the steps of all the others.
_PIPELINES = "all", "ehb", "magnitudes", "relative"


def compile_kernels(workers: int | None, *, progress: bool) -> Path:
    """Returns the cache's folder."""
    if cache_dir() != preferred_dir():
        raise UsageError(
            f"cannot keep kernels in {preferred_dir() or '~/.cache'}; set TTDIST_CACHE to a folder of yours"
        )
    with (
        tempfile.TemporaryDirectory(prefix="ttdist-compile-") as scratch,
        Monitor("compile", quiet=not progress) as monitor,
        connect(Where.of(workers), monitor) as engine,
        ThreadPoolExecutor(1) as beside,
    ):
        isf, store = Path(scratch, "isf"), Path(scratch, "store.zarr")
        client = engine.client
        monitor.say("compiling kernels, which takes a few minutes if none is cached")
        # The locator takes longest, so this process compiles it while the workers compile what makes the store.
        locator = beside.submit(compile_locator)
        simulate(isf=isf, events=_EVENTS, client=client, progress=progress)
        ingest(isf / "*.isf", store, stations=isf / "stations.csv", client=client, progress=progress)
        locator.result()
        for name in _PIPELINES:
            run(name, store, Path(scratch, name), client=client, progress=progress)
    return cache_dir()
