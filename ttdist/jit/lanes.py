"""Eight numbers worked on at once inside a kernel. LLVM does not find such work itself where arrays might overlap.

A value of this kind is read from and written to a row of a C-ordered float64 array of shape [row, 8], with no check of
the row. It can be added to, multiplied by and divided by another or a float.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
# Callers leave out the first argument, which mypy cannot know.
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
_ROWS = types.Array(types.float64, 2, "C")


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _row(context: Any, builder: Any, array: Any, row: Any) -> Any:
    first = builder.gep(context.make_array(_ROWS)(context, builder, array).data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _packed(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, [0.0] * LANES)
    for at, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(at))
    return vector


@_intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, *arguments), align=8)

    return _LANES(_ROWS, types.int64), generate


@_intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row(context, builder, *arguments[:2]), align=8)

    return types.none(_ROWS, types.int64, _LANES), generate


@_intrinsic
def lanes(_: Any, numbers: Any) -> Any:
    """A tuple of up to eight numbers, and then zeros."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return _packed(builder, [builder.extract_value(arguments[0], at) for at in range(len(numbers))])

    return _LANES(types.UniTuple(types.float64, len(numbers))), generate


@_intrinsic
def lane(_: Any, value: Any, at: Any) -> Any:
    return types.float64(_LANES, types.int64), lambda _, builder, __, arguments: builder.extract_element(*arguments)


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        both = [side if side.type == _VECTOR else _packed(builder, [side] * LANES) for side in arguments]
        return getattr(builder, instruction)(*both, flags=("contract",))

    cases = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    type_callable(symbol)(lambda _: lambda one, other: _LANES if (one, other) in cases else None)
    for case in cases:
        lower_builtin(symbol, *case)(generate)


for _symbol, _instruction in ((operator.add, "fadd"), (operator.mul, "fmul"), (operator.truediv, "fdiv")):
    _define(_symbol, _instruction)
