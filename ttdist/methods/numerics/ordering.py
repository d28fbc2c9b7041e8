"""Selection and sorting in place, for values without NaN. numba's own take many seconds to compile."""

from ttdist.core.types import Array
from ttdist.jit.decorators import leaf, unsigned

# The rows of the integers that `sort` works in.
KEYS, ITEMS, SORTED_KEYS, SORTED_ITEMS, _TALLY, SORTING_ROWS = range(6)


@leaf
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


@leaf
def sort(room: Array, count: int) -> None:
    """Copy the first `count` KEYS, and the ITEMS beside them, to the rows SORTED_KEYS and SORTED_ITEMS.

    Equal keys go by their items. The keys are dealt into even buckets, and Shell's sort then has little left to do.
    `room` needs one column more than the count.
    """
    keys, items, tally = room[SORTED_KEYS], room[SORTED_ITEMS], room[_TALLY]
    low = high = room[KEYS, 0]
    for at in range(count):
        low, high, tally[at + 1] = min(low, room[KEYS, at]), max(high, room[KEYS, at]), 0
    per_key, tally[0], gap = (count - 1) / (high - low + 1), 0, 2
    for at in range(count):
        tally[unsigned((room[KEYS, at] - low) * per_key) + 1] += 1
    for at in range(count):
        gap, tally[at + 1] = max(gap, tally[at + 1] // 4), tally[at + 1] + tally[at]
    for at in range(count):
        bucket = unsigned((room[KEYS, at] - low) * per_key)
        keys[unsigned(tally[bucket])], items[unsigned(tally[bucket])] = room[KEYS, at], room[ITEMS, at]
        tally[bucket] += 1
    while gap > 1:
        gap = gap // 3 + 1
        for at in range(gap, count):
            key, item, place = keys[at], items[at], at
            while place >= gap:
                before = unsigned(place - gap)
                if keys[before] < key or (keys[before] == key and items[before] <= item):
                    break
                keys[unsigned(place)], items[unsigned(place)], place = keys[before], items[before], place - gap
            keys[unsigned(place)], items[unsigned(place)] = key, item
