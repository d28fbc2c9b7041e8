import numpy as np

from ttdist._jit import kernel
from ttdist.methods.locator.ordering import median, select, sort


@kernel
def order(values, rank):
    found = median(values.copy(), len(values)), select(values.copy(), len(values), rank)
    sort(values)
    return found


def test_ordering_agrees_with_numpy():
    random = np.random.default_rng(0)
    for count in range(1, 300):
        values, rank = random.normal(size=count).round(count % 4), random.integers(count)
        ordered = np.sort(values)
        assert order(values, rank) == (np.median(ordered), ordered[rank])
        assert (values == ordered).all()
