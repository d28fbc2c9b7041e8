"""The decorators of compiled functions, and the one place where numba's options are set.

They use numba's internals where `probe` finds that those work, and otherwise plain numba, with no cache on disk. Under
`NUMBA_DISABLE_JIT=1` the functions run as Python.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from ttdist.jit.interpreter import interpreted
from ttdist.jit.probe import Mode, mode

F = TypeVar("F", bound=Callable[..., Any])

# Of the "fast" arithmetic only fused multiply-adds are allowed, which keep NaN and the order of sums.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def _plain(function: F, **options: Any) -> F:
    return cast(F, interpreted(function) if mode() is Mode.PYTHON else numba.njit(**_OPTIONS, **options)(function))


def kernel(function: F) -> F:
    """Compile a serial loop that releases the GIL; Dask owns the parallelism."""
    if mode() is not Mode.INTERNALS:
        return _plain(function)
    from ttdist.jit.dispatchers import cached_kernel

    return cast(F, cached_kernel(function, **_OPTIONS))


def leaf(function: F, **options: Any) -> F:
    """Compile a function that allocates nothing, for kernels to call. Python may call it too, but not quickly."""
    if mode() is not Mode.INTERNALS:
        return _plain(function, **options)
    from ttdist.jit.dispatchers import linked_leaf

    return cast(F, linked_leaf(function, **_OPTIONS, **options))


def inline(function: F) -> F:
    """Compile a small `leaf` of a hot loop into its callers."""
    return leaf(function, forceinline=True)


def start_runtime() -> None:
    """Do now what loading the first kernel from the cache would do."""
    if mode() is Mode.INTERNALS:
        from ttdist.jit import kernel_cache

        kernel_cache.start_runtime()


# An index that is known not to be negative needs no test for counting from the end.
unsigned: Any = numba.uint32
