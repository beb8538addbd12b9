"""The types of the arrays that every layer passes around."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Arrays = TypeVar("_Arrays", bound=tuple[Any, ...])


def rows_of(arrays: _Arrays, rows: Ints) -> _Arrays:
    """Return some rows of each array in a named tuple."""
    return type(arrays)(*(array[rows] for array in arrays))
