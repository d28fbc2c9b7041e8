"""The one place where numba's options are set."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from ttdist.jit.kernel_cache import KernelCache
from ttdist.jit.linking import KernelCompiler, LeafCompiler

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    # Of the "fast" arithmetic only fused multiply-adds are allowed, which keep NaN and the order of sums.
    return cast(F, numba.njit(nogil=True, error_model="numpy", fastmath={"contract"}, **options)(function))


def kernel(function: F) -> F:
    """Compile a serial loop that releases the GIL; Dask owns the parallelism."""
    compiled: Any = _compile(function, pipeline_class=KernelCompiler, no_cfunc_wrapper=True)
    compiled._cache = KernelCache(compiled)
    compiled.compile = compiled._cache.compile
    return cast(F, compiled)


def _plain(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    whole = isinstance(kind, numba.types.Integer | numba.types.IntEnumMember)
    return numba.int64 if whole and kind != numba.uint64 else kind


def leaf(function: F, **options: Any) -> F:
    """Compile a function that only kernels call and that allocates nothing.

    Without reference counting, passing arrays to it costs no atomic operations.
    """
    compiled: Any = _compile(
        function, pipeline_class=LeafCompiler, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options
    )
    # numba would compile it again for each constant, and each kind of integer, that a caller passes.
    template_for = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template_for(tuple(map(_plain, args)), kws)
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a small `leaf` of a hot loop into its callers."""
    return leaf(function, forceinline=True)


# An index that is known not to be negative needs no test for counting from the end.
unsigned: Any = numba.uint32
