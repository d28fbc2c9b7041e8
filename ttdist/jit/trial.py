"""A program that fails unless a kernel with a leaf and lanes compiles, comes back from the cache and is right."""

import sys

import numpy as np

from ttdist.core.types import Array
from ttdist.jit import probe


def _passes() -> bool:
    from ttdist.jit.decorators import kernel, leaf
    from ttdist.jit.lanes import LANES, lane, lanes, load, store

    @leaf
    def mix(rows: Array) -> float:
        store(rows, 1, (2.0 * load(rows, 0) + lanes((4.0,))) / load(rows, 1))
        return lane(load(rows, 1), 0)

    def outer(rows: Array) -> Array:
        return np.full(1, mix(rows))

    compiled, loaded = kernel(outer), kernel(outer)
    right = all(one(np.full((2, LANES), 2.0)).tolist() == [4.0] for one in (compiled, loaded))
    return right and bool(loaded.stats.cache_hits)  # type: ignore[attr-defined]


if __name__ == "__main__":
    probe.on_trial = True
    sys.exit(not _passes())
