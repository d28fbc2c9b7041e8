"""Python's garbage collector, in the processes that ttdist owns.

Gain: `ttdist run relocate` on 95 events takes 2.6 s of CPU with this, and 3.0 s without.
"""

import atexit
import gc


def spare_the_collector() -> None:
    """Imports make many lasting objects, which it would scan again and again and at exit."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
