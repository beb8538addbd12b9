"""MATLAB's operations on real matrices. Every value has two dimensions, and holds floats or truths."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gridrel.formats.foreign.matpower.syntax import MAX_VALUES

Value: TypeAlias = NDArray[Any]
Index: TypeAlias = Value | None
"""A subscript. None is the lone colon, which takes all."""

_OPERATORS: dict[str, Callable[[Value, Value], Value]] = {
    "+": np.add,
    "-": np.subtract,
    **dict.fromkeys(("*", ".*"), np.multiply),
    **dict.fromkeys(("/", "./"), np.divide),
    **dict.fromkeys(("^", ".^"), np.power),
    "==": np.equal,
    **dict.fromkeys(("~=", "!="), np.not_equal),
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    **dict.fromkeys(("&", "&&"), lambda left, right: truths(left) & truths(right)),
    **dict.fromkeys(("|", "||"), lambda left, right: truths(left) | truths(right)),
}
_ELEMENTWISE: dict[str, Callable[[Value], Value]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "abs", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "deg2rad", "rad2deg", "isinf", "isnan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
FUNCTIONS = (*_ELEMENTWISE, "find", "size", "numel", "length", "zeros", "ones")


class NotComputableError(Exception):
    """Why a value is unknown, with the line if the statement has several."""

    def __init__(self, reason: str, line: int = 0) -> None:
        self.reason = reason
        self.line = line


def scalar(number: float) -> Value:
    """Return a number as a matrix."""
    return np.array([[number]], dtype=bool if isinstance(number, bool) else float)


def truths(value: Value) -> Value:
    """Return which elements are not zero."""
    if np.isnan(value).any():
        raise NotComputableError("NaN is neither true nor false")
    return value.astype(bool)


def operate(operator: str, left: Value, right: Value) -> Value:
    """Return the result of a binary operator. Those of linear algebra are covered only for single numbers."""
    single = left.size == 1, right.size == 1
    covered = {"*": any(single), "/": single[1], "^": all(single), "&&": all(single), "||": all(single)}
    if not covered.get(operator, True):
        by_element = operator[0] if len(operator) > 1 else f".{operator}"
        raise NotComputableError(f"{operator} of {_sizes(left, right)} is not covered; {by_element} goes by element")
    try:
        _require_room(*np.broadcast_shapes(left.shape, right.shape))
    except ValueError:
        raise NotComputableError(f"the sizes {_sizes(left, right)} do not match") from None
    if operator in ("/", "./") and not right.all():
        raise NotComputableError("it divides by zero")
    return _real(operator, _OPERATORS[operator], left, right)


def call(function: str, arguments: Sequence[Index]) -> Value:
    """Return the result of one of the ``FUNCTIONS``."""
    match function, arguments:
        case _, [np.ndarray() as value] if function in _ELEMENTWISE:
            return _real(function, _ELEMENTWISE[function], value)
        case "find", [np.ndarray() as value]:
            found = np.flatnonzero(value.T) + 1.0
            return found[None, :] if len(value) == 1 else found[:, None]
        case "numel", [np.ndarray() as value]:
            return scalar(value.size)
        case "length", [np.ndarray() as value]:
            return scalar(max(value.shape) if value.size else 0)
        case "size", [np.ndarray() as value]:
            return np.array([value.shape], dtype=float)
        case "size", [np.ndarray() as value, np.ndarray() as axis] if _whole(axis) in (1, 2):
            return scalar(value.shape[_whole(axis) - 1])
        case (("zeros" | "ones"), [np.ndarray() as size]) if size.size in (1, 2):
            return call(function, [scalar(size.flat[0]), scalar(size.flat[-1])])
        case (("zeros" | "ones"), [np.ndarray() as rows, np.ndarray() as columns]):
            shape = max(_whole(rows), 0), max(_whole(columns), 0)
            _require_room(*shape)
            return np.full(shape, float(function == "ones"))
    raise NotComputableError(f"{function} is not covered with these arguments")


def spaced(start: Value, step: Value, stop: Value) -> Value:
    """Return ``start:step:stop``. MATLAB rounds fractional steps in its own way, so these are whole."""
    first, stride, last = _whole(start), _whole(step), _whole(stop)
    count = max((last - first) // stride + 1, 0) if stride else 0
    _require_room(1, count)
    return (float(first) + float(stride) * np.arange(count))[None, :]


def joined(parts: Sequence[Value], axis: int) -> Value:
    """Return matrices one above the other (axis 0) or side by side (axis 1)."""
    parts = [part for part in parts if part.size]
    if not parts:
        return np.zeros((0, 0))
    for part in parts:
        if part.shape[1 - axis] != parts[0].shape[1 - axis]:
            raise NotComputableError(f"the sizes {_sizes(parts[0], part)} cannot be joined")
    _require_room(sum(part.size for part in parts))
    return np.concatenate(parts, axis)


def part_of(value: Value, indices: Sequence[Index]) -> Value:
    """Return ``value(indices)``."""
    if len(indices) == 2:
        rows, columns = (_positions(index, length) for index, length in zip(indices, value.shape, strict=True))
        _require_room(len(rows), len(columns))
        return np.asarray(value[np.ix_(rows, columns)])
    index = _only(indices)
    found: Value = value.T.flat[_positions(index, value.size)]
    if index is None:
        return found[:, None]
    if 1 in value.shape and 1 in index.shape and value.size > 1:
        return found[None, :] if len(value) == 1 else found[:, None]
    if index.dtype == bool:
        return found[None, :] if len(index) == 1 else found[:, None]
    return found.reshape(index.shape, order="F")


def with_part(value: Value, indices: Sequence[Index], part: Value) -> Value:
    """Return the result of ``value(indices) = part``, which reuses ``value`` unless that has to grow."""
    if value.dtype == bool and part.dtype != bool:
        raise NotComputableError("putting numbers into a logical matrix is not covered")
    if len(indices) != 2:
        positions = _positions(_only(indices), value.size)
        if part.size not in (1, len(positions)):
            raise NotComputableError(f"{part.size} values do not fit into {len(positions)} places")
        value.T.flat[positions] = part.flatten("F")
        return value
    if not value.size and any(index is None for index in indices):
        raise NotComputableError("a colon in an empty matrix is not covered")
    rows, columns = (_positions(i, length, may_grow=True) for i, length in zip(indices, value.shape, strict=True))
    shape = len(rows), len(columns)
    _require_room(*shape)
    if part.size != 1 and [n for n in part.shape if n != 1] != [n for n in shape if n != 1]:
        raise NotComputableError(f"{_sizes(part)} values do not fit into {shape[0]}×{shape[1]} places")
    height, width = max(len(value), rows.max(initial=-1) + 1), max(value.shape[1], columns.max(initial=-1) + 1)
    if (height, width) != value.shape:
        _require_room(height, width)
        value = np.pad(value, [(0, height - len(value)), (0, width - value.shape[1])])
    value[np.ix_(rows, columns)] = part if part.size == 1 else part.reshape(shape).copy()
    return value


def rows_left(value: Value, indices: Sequence[Index]) -> Value:
    """Return the positions of the rows that ``value(indices) = []`` leaves."""
    if len(indices) != 2 or indices[1] is not None:
        raise NotComputableError("only whole rows can be deleted")
    return np.delete(np.arange(len(value)), _positions(indices[0], len(value)))


def _real(name: str, operation: Callable[..., Value], *operands: Value) -> Value:
    try:
        with np.errstate(all="raise", under="ignore"):
            return operation(*(operand.astype(float, copy=False) for operand in operands))
    except FloatingPointError as error:
        outcome = "too large a number" if "overflow" in str(error) else "no finite, real number"
        raise NotComputableError(f"{name} gives {outcome}") from None


def _positions(index: Index, length: int, *, may_grow: bool = False) -> Value:
    """Return a subscript's positions, counted from 0."""
    if index is None:
        return np.arange(length)
    numbers = np.flatnonzero(index.T) + 1 if index.dtype == bool else index.flatten("F")
    most = MAX_VALUES if may_grow else length
    wrong = numbers[~((numbers >= 1) & (numbers <= most) & (numbers == np.floor(numbers)))]
    if wrong.size:
        raise NotComputableError(f"the index {wrong[0]:g} is not a whole number from 1 to {most:,}")
    return np.asarray(numbers - 1, dtype=int)


def _only(indices: Sequence[Index]) -> Index:
    if len(indices) != 1:
        raise NotComputableError(f"a matrix takes one or two indices, not {len(indices)}")
    return indices[0]


def _whole(value: Value) -> int:
    if value.size != 1 or not float(value.item()).is_integer():
        raise NotComputableError("a range or a size takes single whole numbers")
    return int(value.item())


def _require_room(*lengths: int) -> None:
    if max(math.prod(map(int, lengths)), *lengths) > MAX_VALUES:
        raise NotComputableError(f"the result is over the limit of {MAX_VALUES:,} values")


def _sizes(*values: Value) -> str:
    return " and ".join(f"{value.shape[0]}×{value.shape[1]}" for value in values)
