"""Python's garbage collector, in the processes that ttdist owns."""

import atexit
import gc


def spare_the_collector() -> None:
    """Imports make many lasting objects, which it would scan again and again and at exit, for a second in all."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
