import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ttdist.jit.decorators import kernel
from ttdist.methods.numerics.ordering import median, select, sort


@kernel
def order(values, rank):
    return median(values.copy(), len(values)), select(values.copy(), len(values), rank)


@given(st.lists(st.floats(-1e9, 1e9) | st.sampled_from([0.0, 1.0]), min_size=1, max_size=300), st.integers(0, 299))
def test_ordering_agrees_with_numpy(values, rank):
    rank %= len(values)
    assert order(np.array(values), rank) == (np.median(values), sorted(values)[rank])


@given(st.lists(st.integers(-(2**60), 2**60) | st.integers(0, 3)))
def test_sorting_is_stable_and_leaves_the_rest_alone(given_keys):
    count = len(given_keys)
    keys, items = np.array([*given_keys, -1]), np.arange(count + 1)
    sort(keys, items, count)
    assert keys.tolist() == [*sorted(given_keys), -1]
    assert items.tolist() == [*sorted(range(count), key=given_keys.__getitem__), count]
