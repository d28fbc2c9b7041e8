"""Kernels and leaves as made with numba's internals."""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.core.registry import CPUDispatcher

from ttdist.jit.interpreter import interpreted
from ttdist.jit.kernel_cache import KernelCache
from ttdist.jit.linking import KernelCompiler, LeafCompiler


def cached_kernel(function: Callable[..., Any], **options: Any) -> Any:
    # Called from a leaf, it would otherwise inherit that it may not allocate.
    options |= {"_nrt": True, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(pipeline_class=KernelCompiler, **options)(function)
    compiled._cache = KernelCache(compiled)
    compiled.compile = compiled._cache.compile
    return compiled


def _general(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    whole = isinstance(kind, numba.types.Integer | numba.types.IntEnumMember)
    return numba.int64 if whole and kind != numba.uint64 else kind


class _Leaf(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile it again for each constant, and each kind of integer, that a caller passes."""
        return super().get_call_template(tuple(map(_general, args)), kws)

    @functools.cached_property
    def _as_python(self) -> Callable[..., Any]:
        return interpreted(self.py_func)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """A leaf has no machine code of its own, so for Python its source runs."""
        return self._as_python(*arguments, **keywords)


def linked_leaf(function: Callable[..., Any], **options: Any) -> Any:
    """Without reference counting, passing arrays to it costs no atomic operations."""
    options |= {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(pipeline_class=LeafCompiler, **options)(function)
    compiled.__class__ = _Leaf
    return compiled
