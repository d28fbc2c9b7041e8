"""Eight numbers worked on at once inside a kernel.

A value of this kind is read from and written to a row of a C-ordered float64 array of shape [row, 8], with no check of
the row. It can be added to, multiplied by and divided by another or a float.

In Python and in plain numba it is a small array, as written here. With numba's internals it is a vector of the
processor: see `vector_lanes`.

Gain: 8 to 10 % of the CPU time of `relocate`, as measured. On 2 million simulated readings it takes 10.2 s with
vectors, and 11.3 s with eight scalars in their place.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from ttdist.core.types import Array
from ttdist.jit.lane_count import LANES as LANES
from ttdist.jit.probe import Mode, mode


def load(array: Array, row: int | np.integer) -> Any:
    return array[row].copy()


def store(array: Array, row: int | np.integer, value: Any) -> None:
    for at in range(LANES):
        array[row, at] = value[at]


def lanes(numbers: tuple[float, ...]) -> Any:
    """A tuple of up to eight numbers, and then zeros."""
    value = np.zeros(LANES)
    for at in range(len(numbers)):
        value[at] = numbers[at]
    return value


def lane(value: Any, at: int) -> float:
    return value[at]


if mode() is Mode.INTERNALS:
    from ttdist.jit.vector_lanes import define

    define(load=load, store=store, lanes=lanes, lane=lane)
elif mode() is Mode.PLAIN_NUMBA:
    for _function in (load, store, lanes, lane):
        register_jitable(_function)
