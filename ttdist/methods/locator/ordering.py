"""Selection and sorting in place, for values without NaN. numba's own take many seconds to compile."""

from ttdist._jit import large_leaf, leaf
from ttdist._types import Array


@large_leaf
def select(values: Array, count: int, rank: int) -> float:
    """The value of a rank (from 0) among the first `count`; none before it is left larger (Hoare 1961)."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return float(values[rank])


@large_leaf
def median(values: Array, count: int) -> float:
    """The median of the first `count` values, which it reorders."""
    upper = select(values, count, count // 2)
    if count % 2:
        return upper
    lower: float = values[0]
    for at in range(1, count // 2):
        lower = max(lower, values[at])
    return (lower + upper) / 2


@leaf
def sort(values: Array) -> None:
    """Shell's sort."""
    gap = len(values)
    while gap > 1:
        gap = gap // 3 + 1
        for at in range(gap, len(values)):
            value, place = values[at], at
            while place >= gap and values[place - gap] > value:
                values[place] = values[place - gap]
                place -= gap
            values[place] = value
