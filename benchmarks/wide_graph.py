"""What the scheduler and the command spend on the engine's graphs for a large cluster.

    python benchmarks/wide_graph.py [WORKERS [PARTITIONS]]

The engine, the scheduler and the workers are real, and talk over loopback. The workers share one process, and the
tasks are stand-ins that read and locate nothing. The scheduler has a process of its own, to be measured apart.
"""

import asyncio
import logging
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from multiprocessing.queues import Queue

import dask
import numpy as np
import psutil
from distributed import Client, Scheduler, Worker

from ttdist.core.reduction import Reduction, listed
from ttdist.execution.engine import Engine

EVENTS, EVENT_BYTES, UNKNOWNS, CHUNKS, STEPS = 100, 400, 50_000, 64, 3
# Hundreds of workers that watch themselves would fill their one process.
QUIET_WORKERS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "10s",
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


class Silent:
    def task_done(self, *progress: object) -> None:
        pass

    def record(self, **facts: object) -> None:
        pass


def partition(number: int) -> dict:
    return {"sums": np.ones(UNKNOWNS), "rows": np.full((EVENTS, EVENT_BYTES // 8), float(number))}


def product(chunk: float, direction: np.ndarray) -> dict:
    return {"product": chunk * direction}


async def schedule(addresses: Queue) -> None:
    async with Scheduler(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0") as scheduler:
        addresses.put(scheduler.address)
        await scheduler.finished()


async def work(address: str, count: int, folder: str) -> None:
    dask.config.set(QUIET_WORKERS)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "nthreads": 1, "memory_limit": 0}
    workers = [await Worker(address, local_directory=folder, **options) for _ in range(count)]
    await workers[0].finished()


def serve(role: Callable, *arguments: object) -> None:
    logging.disable(logging.WARNING)
    asyncio.run(role(*arguments))


def measure(label: str, scheduler: psutil.Process, action: Callable, repeats: int = 1) -> None:
    def used() -> np.ndarray:
        return np.array([time.process_time(), sum(scheduler.cpu_times()[:2]), time.perf_counter()])

    before = used()
    for _ in range(repeats):
        action()
    spent_s = (used() - before) / repeats
    memory_gb = [process.memory_info().rss / 1e9 for process in (psutil.Process(), scheduler)]
    line = "{}: command {:.2f} s, scheduler {:.2f} s, wall {:.1f} s; then command {:.2f} GB, scheduler {:.2f} GB"
    print(line.format(label, *spent_s, *memory_gb), flush=True)


def graphs(engine: Engine, scheduler: psutil.Process, partitions: int) -> None:
    def one_pass() -> None:
        calls = [(number,) for number in range(partitions)]
        merged = engine.reduce(
            "pass", Reduction(partition, {"sums": sum, "rows": listed}), calls, [EVENTS] * partitions
        )
        assert (merged["sums"] == partitions).all()
        assert len(merged["rows"]) == partitions

    def one_step() -> None:
        merged = engine.reduce("step", Reduction(product), chunks, common=(np.ones(UNKNOWNS),), quiet=True)
        assert (merged["product"] == sum(range(CHUNKS))).all()

    measure("5 s of idling", scheduler, lambda: time.sleep(5))
    measure(f"a pass over {partitions} partitions", scheduler, one_pass, 2)
    chunks = [(chunk,) for chunk in engine.hold("rows", float, [(number,) for number in range(CHUNKS)])]
    measure(f"a solver step over {CHUNKS} chunks", scheduler, one_step, STEPS)


def main(workers: int = 256, partitions: int = 500) -> None:
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    context = multiprocessing.get_context("spawn")
    addresses = context.Queue()
    scheduler = context.Process(target=serve, args=(schedule, addresses), daemon=True)
    scheduler.start()
    address = addresses.get(timeout=60)
    with tempfile.TemporaryDirectory() as folder:
        host = context.Process(target=serve, args=(work, address, workers, folder), daemon=True)
        host.start()
        try:
            with Client(address) as client:
                client.wait_for_workers(workers, timeout=300)
                print(f"{workers} workers", flush=True)
                graphs(Engine(client, Silent()), psutil.Process(scheduler.pid), partitions)
        finally:
            for process in (host, scheduler):
                process.kill()
                process.join()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
