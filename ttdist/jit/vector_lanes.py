"""`lanes` as one of LLVM's vectors. LLVM does not find such work itself where arrays might overlap."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from ttdist.jit.lane_count import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLOAT_BYTES = 8
_POINTER = ir.PointerType()
_ROWS = types.Array(types.float64, 2, "C")


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _row(context: Any, builder: Any, array: Any, row: Any) -> Any:
    data = context.make_array(_ROWS)(context, builder, array).data
    # numba's pointer may be typed, and llvmlite skips a direct cast to an opaque one.
    opaque = builder.inttoptr(builder.ptrtoint(data, ir.IntType(64)), _POINTER)
    return builder.gep(opaque, [row], source_etype=_VECTOR)


def _packed(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, [0.0] * _VECTOR.count)
    for at, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(at))
    return vector


def _load(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
    return builder.load(_row(context, builder, *arguments), align=_FLOAT_BYTES, typ=_VECTOR)


def _store(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
    array, row, value = arguments
    builder.store(value, _row(context, builder, array, row), align=_FLOAT_BYTES)
    return context.get_dummy_value()


def _lanes(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _packed(builder, [builder.extract_value(arguments[0], at) for at in range(len(signature.args[0]))])


def _lane(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        both = [side if side.type == _VECTOR else _packed(builder, [side] * _VECTOR.count) for side in arguments]
        return getattr(builder, instruction)(*both, flags=("contract",))

    cases = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    type_callable(symbol)(lambda _: lambda one, other: _LANES if (one, other) in cases else None)
    for case in cases:
        lower_builtin(symbol, *case)(generate)


def define(*, load: Any, store: Any, lanes: Any, lane: Any) -> None:
    """Teach numba these functions of `lanes`, and the arithmetic."""
    type_callable(load)(lambda _: lambda array, row: _LANES(_ROWS, types.int64))
    lower_builtin(load, _ROWS, types.int64)(_load)
    type_callable(store)(lambda _: lambda array, row, value: types.none(_ROWS, types.int64, _LANES))
    lower_builtin(store, _ROWS, types.int64, _LANES)(_store)
    type_callable(lanes)(lambda _: lambda numbers: _LANES(types.UniTuple(types.float64, len(numbers))))
    lower_builtin(lanes, types.UniTuple)(_lanes)
    type_callable(lane)(lambda _: lambda value, at: types.float64(_LANES, types.int64))
    lower_builtin(lane, _LANES, types.int64)(_lane)
    for symbol, instruction in ((operator.add, "fadd"), (operator.mul, "fmul"), (operator.truediv, "fdiv")):
        _define_operator(symbol, instruction)
