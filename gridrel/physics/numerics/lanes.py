"""Arithmetic on several states at once, one in each lane of the processor's vector registers.

A sparse solve spends its time on indices and loop ends, not on arithmetic. States share those, so several cost little
more than one. Numba does not vectorise such code by itself, so this module teaches it a type. An array of lanes has
``LANES`` columns, and ``get`` and ``put`` move its rows. They take plain vectors too, so one routine serves both.

The functions' bodies are their meaning in NumPy. In compiled code each is a few instructions, the same for every
lane, so a state's answer does not depend on its lane or on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model, type_callable

from gridrel.arrays import Floats

LANES = 8

Lanes = Any
"""A number for each lane. Arithmetic mixes it with plain numbers."""


def lane_arrays(*lengths: int) -> list[Floats]:
    """Return arrays of lanes, all zero, none of whose rows straddles two lines of the processor's cache."""
    buffers = [np.zeros((length + 1) * LANES) for length in lengths]
    skips = [-buffer.ctypes.data // buffer.itemsize % LANES for buffer in buffers]
    return [
        buffer[skip:][: len(buffer) - LANES].reshape(-1, LANES) for buffer, skip in zip(buffers, skips, strict=True)
    ]


def get(array: Floats, row: int) -> Lanes:
    """Return a row."""
    return array[row].copy()


def put(array: Floats, row: int, value: Lanes) -> None:
    """Overwrite a row."""
    array[row] = value


def add(array: Floats, row: int, value: Lanes) -> None:
    """Add to a row."""
    array[row] += value


def zero_like(array: Floats) -> Lanes:
    """Return a row of zeros."""
    return np.zeros(array.shape[1:])


def if_less(one: Lanes, other: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """Choose lane by lane. NaN is less than nothing, and nothing is less than NaN."""
    return np.where(one < other, then, otherwise)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES_TYPE = _LanesType("lanes")
_REGISTER = ir.VectorType(ir.DoubleType(), LANES)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _REGISTER))


def _row_type(array: Any) -> Any:
    return _LANES_TYPE if array.ndim == 2 else types.float64


def _widest(*kinds: Any) -> Any:
    return _LANES_TYPE if _LANES_TYPE in kinds else types.float64


def _as(wanted: Any, context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Return a value as the wanted type, repeating a plain number in every lane."""
    if kind == _LANES_TYPE:
        return value
    number = context.cast(builder, value, kind, types.float64)
    if wanted != _LANES_TYPE:
        return number
    lane = ir.IntType(32)
    first = builder.insert_element(_REGISTER(None), number, lane(0))
    return builder.shuffle_vector(first, first, ir.VectorType(lane, LANES)(None))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    pairs = zip(signature.args, values, strict=True)
    return [_as(signature.return_type, context, builder, kind, value) for kind, value in pairs]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, row = signature.args[:2]
    start = context.make_array(array)(context, builder, values[0]).data
    rows = builder.bitcast(start, context.get_value_type(_row_type(array)).as_pointer())
    return builder.gep(rows, [context.cast(builder, values[1], row, types.intp)])


def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


def _storing(adds: bool) -> Callable[..., Any]:
    def store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        value = _as(_row_type(signature.args[0]), context, builder, signature.args[2], values[2])
        builder.store(builder.fadd(builder.load(address, align=8), value) if adds else value, address, align=8)
        return context.get_dummy_value()

    return store


def _if_less(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    one, other, then, otherwise = _operands(context, builder, signature, values)
    return builder.select(builder.fcmp_ordered("<", one, other), then, otherwise)


def _teach(function: Callable[..., Any], typer: Callable[..., Any], emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(emit)


def _teach_operator(operation: Callable[..., Any], instruction: str) -> None:
    @infer_global(operation)
    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, kinds: Any, _: Any) -> Any:
            return _LANES_TYPE(*kinds) if _LANES_TYPE in kinds else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_operands(context, builder, signature, values))

    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *kinds)(emit)


_teach(get, lambda array, row: _row_type(array) if array.layout == "C" else None, _get)
_teach(put, lambda array, row, value: types.none if array.layout == "C" else None, _storing(adds=False))
_teach(add, lambda array, row, value: types.none if array.layout == "C" else None, _storing(adds=True))
_teach(zero_like, _row_type, lambda context, _, signature, __: context.get_constant_null(signature.return_type))
_teach(if_less, lambda one, other, then, otherwise: _widest(one, other, then, otherwise), _if_less)
_teach_operator(operator.add, "fadd")
_teach_operator(operator.sub, "fsub")
_teach_operator(operator.mul, "fmul")
_teach_operator(operator.truediv, "fdiv")
