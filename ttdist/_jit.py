"""The one place where numba's options are set."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from ttdist._kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    return cast(F, numba.njit(nogil=True, error_model="numpy", **options)(function))


def kernel(function: F) -> F:
    """Compile a serial loop that releases the GIL; Dask owns the parallelism."""
    compiled: Any = _compile(function)
    compiled._cache = KernelCache(compiled)
    compiled.compile = compiled._cache.compile
    return cast(F, compiled)


def leaf(function: F) -> F:
    """Compile a function that only kernels call and that allocates nothing.

    Without reference counting, passing arrays to it costs no atomic operations.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inline(function: F) -> F:
    """Compile a small `leaf` of a hot loop into its callers."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


def large_leaf(function: F) -> F:
    """Compile a `leaf` once, where numba would compile it again for each constant that a caller passes.

    Not for the functions of the innermost loops, which the constants make faster.
    """
    compiled: Any = leaf(function)
    template_for = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template_for(tuple(map(numba.types.unliteral, args)), kws)
    return cast(F, compiled)
