import numpy as np

from ttdist.jit.decorators import kernel
from ttdist.methods.numerics.ordering import ITEMS, KEYS, SORTED_ITEMS, SORTING_ROWS, median, select, sort


@kernel
def order(values, rank):
    return median(values.copy(), len(values)), select(values.copy(), len(values), rank)


@kernel
def sort_all(room):
    sort(room, room.shape[1] - 1)


def test_ordering_agrees_with_numpy():
    random = np.random.default_rng(0)
    for count in range(1, 300):
        values, rank = random.normal(size=count).round(count % 4), random.integers(count)
        ordered = np.sort(values)
        assert order(values, rank) == (np.median(ordered), ordered[rank])


def test_sorting_is_stable_however_the_keys_are_bunched():
    random = np.random.default_rng(0)
    for count in (*range(100), 50_000):
        room = np.zeros((SORTING_ROWS, count + 1), np.int64)
        keys = random.integers(0, 2 ** random.integers(1, 60), count) >> random.integers(0, 50, count)
        room[KEYS, :count], room[ITEMS, :count] = keys, np.arange(count)
        sort_all(room)
        assert (room[SORTED_ITEMS, :count] == np.argsort(keys, kind="stable")).all()
