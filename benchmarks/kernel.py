"""Where the time of relocating one partition goes, in one process, beside a bare compiled loop.

python benchmarks/kernel.py STORE
"""

import cProfile
import math
import pstats
import sys
import tempfile
import time

import numba
import numpy as np

import ttdist
from ttdist.execution import clusters, threads
from ttdist.methods.locator import partition


@numba.njit
def bare(vectors: np.ndarray, times: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Geometry, a linear table look-up and normal equations: the least that one iteration can do."""
    normal, row = np.zeros((5, 5)), np.ones(5)
    for at in range(len(times)):
        x, y, z = vectors[at]
        distance, across = math.degrees(math.acos(x)), math.hypot(y, z)
        node = int(distance)
        slope = table[node + 1, 0] - table[node, 0]
        row[1], row[2], row[3] = slope * z / across, slope * y / across, table[node, 1]
        row[4] = times[at] - table[node, 0] - slope * (distance - node)
        weight = 1 / (1 + row[4] ** 2)
        for i in range(5):
            for j in range(i + 1):
                normal[i, j] += weight * row[i] * row[j]
    return normal


def main(store: str) -> None:
    rng, count = np.random.default_rng(0), 10**6
    vectors = rng.normal(size=(count, 3))
    arguments = vectors / np.linalg.norm(vectors, axis=1)[:, None], rng.normal(size=count), rng.normal(size=(182, 2))
    bare(*arguments)
    began = time.perf_counter()
    bare(*arguments)
    print(f"bare loop: {(time.perf_counter() - began) / count * 1e9:.0f} ns a reading and iteration")

    profile, task, locate, seen = cProfile.Profile(), threads.ThreadEngine._task, partition.locate, []

    def counted(*arguments: object) -> object:
        solutions, fits = locate(*arguments)
        seen.append((len(fits), solutions["evaluations"].sum()))
        return solutions, fits

    partition.locate = counted
    # The first partition loads the kernels, and is left out.
    threads.ThreadEngine._task = lambda *arguments: profile.runcall(task, *arguments) if seen else task(*arguments)
    clusters.SMALL_READINGS, threads.CPU_COUNT = math.inf, 1
    with tempfile.TemporaryDirectory() as out:
        ttdist.run("relocate", store, f"{out}/r")
    readings, evaluations = np.sum(seen[1:], axis=0)
    seconds = {name: stats.cumtime for name, stats in pstats.Stats(profile).get_stats_profile().func_profiles.items()}
    print(f"{evaluations / readings:.1f} iterations a reading; ns a reading:")
    # `_relocate` is a partition's whole task, and `counted` the locator.
    parts = ("_relocate", "counted", "read_events", "assign", "arrival_columns", "write_table", "_describe")
    for name in parts:
        print(f"  {name:16} {seconds.get(name, 0) / readings * 1e9:6.0f}")


if __name__ == "__main__":
    main(sys.argv[1])
