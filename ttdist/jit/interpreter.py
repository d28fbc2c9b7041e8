"""Running a kernel's source as Python, so that it can be stepped through and its coverage measured.

In numba a record's fields are attributes, and arithmetic on narrow numbers is done in 64 bits. In numpy neither is so.
The arrays that a kernel is given, names or makes are therefore viewed through a class that behaves as numba's do.
"""

import contextvars
import functools
import types
from collections.abc import Callable
from typing import Any

import numpy as np

_WIDER: dict[type, type] = {np.float32: np.float64} | dict.fromkeys(
    (np.int8, np.int16, np.int32, np.uint8, np.uint16, np.uint32), np.int64
)
_inside_kernel = contextvars.ContextVar("inside_kernel", default=False)


class _Array(np.ndarray):
    def __getitem__(self, index: Any) -> Any:
        return _for_kernel(super().__getitem__(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(index, _for_caller(value))


class _Record:
    """One row of a structured array, to which it writes through."""

    def __init__(self, row: np.void) -> None:
        vars(self)["_row"] = row

    def __getitem__(self, name: str) -> Any:
        return _for_kernel(self._row[name])

    def __setitem__(self, name: str, value: Any) -> None:
        self._row[name] = value

    def __getattr__(self, name: str) -> Any:
        if name not in self._row.dtype.fields:
            raise AttributeError(name)
        return self[name]

    __setattr__ = __setitem__

    def __repr__(self) -> str:
        return repr(dict(zip(self._row.dtype.names, self._row.item(), strict=True)))


class _Numpy:
    """Stands for the module inside a kernel, for the sake of the arrays that are made there."""

    def __getattr__(self, name: str) -> Any:
        found = getattr(np, name)
        if name not in ("empty", "zeros", "ones", "full", "empty_like", "zeros_like"):
            return found
        return lambda *arguments, **keywords: _for_kernel(found(*arguments, **keywords))


def _each(convert: Callable[[Any], Any], values: tuple[Any, ...]) -> Any:
    return getattr(values, "_make", tuple)(map(convert, values))


def _for_kernel(value: Any) -> Any:
    if wider := _WIDER.get(type(value)):
        return wider(value)
    if type(value) is np.ndarray:
        return value.view(_Array)
    if isinstance(value, np.void):
        return _Record(value)
    if isinstance(value, tuple):
        return _each(_for_kernel, value)
    return _Numpy() if value is np else value


def _for_caller(value: Any) -> Any:
    if isinstance(value, _Array):
        return value.view(np.ndarray)
    if isinstance(value, _Record):
        return value._row
    return _each(_for_caller, value) if isinstance(value, tuple) else value


def interpreted(function: Any) -> Callable[..., Any]:
    @functools.cache
    def with_frozen_globals() -> Callable[..., Any]:
        """As in numba, they are those of the first call."""
        scope = {name: _for_kernel(value) for name, value in function.__globals__.items()}
        return types.FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if _inside_kernel.get():
            return with_frozen_globals()(*arguments, **keywords)
        keywords = {name: _for_kernel(value) for name, value in keywords.items()}
        token = _inside_kernel.set(True)
        try:
            with np.errstate(all="ignore"):
                return _for_caller(with_frozen_globals()(*_for_kernel(arguments), **keywords))
        finally:
            _inside_kernel.reset(token)

    return call
