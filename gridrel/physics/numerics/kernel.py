"""Compilation of the inner loops with Numba.

Division by zero gives infinity or NaN there, so every check in compiled code is written to fail on NaN. Numba's
cache notices edits to a kernel's own file only: after editing a file that kernels call into, delete ``__pycache__``.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    # Sums may be reordered, but NaN and infinity keep their meaning.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    # Kernels allocate nothing, and without reference counting they compile in two thirds of the time.
    "_nrt": False,
}


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, and keep the result on disk unless no folder can be written to."""
    try:
        return cast(_Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:
        return cast(_Function, numba.njit(function, **_OPTIONS))


def subroutine(function: _Function) -> _Function:
    """Compile a function that only kernels call, which takes less time."""
    return cast(_Function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


class _Notice(event.Listener):  # type: ignore[misc]
    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith(__package__):
            _explain_the_wait()

    def on_end(self, compiling: Any) -> None:
        pass


@functools.cache
def _explain_the_wait() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("gridrel is compiling its inner loops; later runs skip this.", file=sys.stderr)


event.register("numba:compile", _Notice())
