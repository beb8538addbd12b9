"""Compilation of the inner loops with Numba.

Division by zero gives infinity or NaN there, so every check in compiled code is written to fail on NaN.
"""

import functools
import hashlib
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, serialize

from gridrel.atomic import replacing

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
    """Compile a function on first use, and keep the result on disk if a folder can be written to."""
    compiled = numba.njit(function, **_OPTIONS)
    if not numba.config.DISABLE_JIT:
        compiled.compile = _holding_ctrl_c(compiled.compile)
    with suppress(RuntimeError, OSError):
        compiled._cache = _Cache(function, _sources())
    return cast(_Function, compiled)


def subroutine(function: _Function) -> _Function:
    """Compile a function that only kernels call, which takes less time."""
    return cast(_Function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def _holding_ctrl_c(compile_: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Keep Ctrl-C for the end of a compiler pass. LLVM calls back into Python, where it would be lost or do harm."""

    def compile_for(signature: Any) -> Any:
        handler = signal.getsignal(signal.SIGINT)
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or not callable(handler) or isinstance(handler, _HeldCtrlC):
            return compile_(signature)
        signal.signal(signal.SIGINT, held := _HeldCtrlC(handler))
        try:
            with event.install_listener("numba:run_pass", held):
                return compile_(signature)
        finally:
            signal.signal(signal.SIGINT, handler)
            held.release()

    return compile_for


class _HeldCtrlC(event.Listener):  # type: ignore[misc]
    def __init__(self, handler: Callable[..., Any]) -> None:
        self._handler, self._is_pending = handler, False

    def __call__(self, *_: object) -> None:
        self._is_pending = True

    def release(self) -> None:
        if self._is_pending and threading.current_thread() is threading.main_thread():
            self._is_pending = False
            self._handler(signal.SIGINT, None)

    def on_start(self, compiler_pass: Any) -> None:
        pass

    def on_end(self, compiler_pass: Any) -> None:
        self.release()


@functools.cache
def _sources() -> bytes:
    """Digest all that machine code depends on. Kernels call into, and take constants from, physics alone."""
    files = (path for path in sorted(Path(__file__).parents[1].rglob("*.py")) if path.is_file())
    sources = [Path(__file__).read_bytes(), *map(Path.read_bytes, files)]
    return hashlib.sha256(b"\0".join([f"{sys.version} {numba.__version__}".encode(), *sources])).digest()


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's own cache notices edits to a kernel's own file only, and trusts what it reads.

    Here a file opens with the digest of the sources and its own content, so one check finds it stale or damaged.
    """

    def __init__(self, function: Callable[..., Any], sources: bytes) -> None:
        super().__init__(function)
        self._stem, self._sources = f"{function.__name__}.{sys.implementation.cache_tag}", sources

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(OSError):
            stored = self._path(signature, context.codegen()).read_bytes()
            if stored == self._sealed(code := stored[len(self._sources) :]):
                return self._impl.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, ValueError):
            self._impl.locator.ensure_cache_path()
            if self._impl.check_cachable(compiled):
                with replacing(self._path(signature, compiled.codegen)) as scratch:
                    scratch.write_bytes(self._sealed(serialize.dumps(self._impl.reduce(compiled))))

    def _path(self, signature: Any, generator: Any) -> Path:
        variant = hashlib.sha256(repr((self._py_func.__module__, signature, generator.magic_tuple())).encode())
        return Path(self.cache_path, f"{self._stem}.{variant.hexdigest()[:16]}.nbc")

    def _sealed(self, code: bytes) -> bytes:
        return hashlib.sha256(self._sources + code).digest() + code


class _Notice(event.Listener):  # type: ignore[misc]
    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith("gridrel."):
            _explain_the_wait()

    def on_end(self, compiling: Any) -> None:
        pass


@functools.cache
def _explain_the_wait() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("gridrel is compiling its inner loops; later runs skip this.", file=sys.stderr)


event.register("numba:compile", _Notice())
