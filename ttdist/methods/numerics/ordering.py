"""Selection and sorting in place, for values without NaN."""

import numpy as np

from ttdist.core.types import Array
from ttdist.jit.decorators import kernel, leaf


@leaf
def select(values: Array, count: int, rank: int) -> float:
    """The value of a rank (from 0) among the first `count`; none before it is left larger (Hoare 1961)."""
    low, high = 0, count - 1
    while low < high:
        pivot = values[rank]
        left = low
        right = high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return float(values[rank])


@leaf
def median(values: Array, count: int) -> float:
    """The median of the first `count` values, which it reorders."""
    upper = select(values, count, count // 2)
    if count % 2:
        return upper
    lower: float = values[0]
    for at in range(1, count // 2):
        lower = max(lower, values[at])
    return (lower + upper) / 2


@kernel
def sort(keys: Array, items: Array, count: int) -> None:
    """Sort the first `count` keys, and the items beside them. Equal keys keep their order."""
    order = np.argsort(keys[:count], kind="mergesort")
    given_keys = keys[:count].copy()
    given_items = items[:count].copy()
    for at in range(count):
        keys[at] = given_keys[order[at]]
        items[at] = given_items[order[at]]
