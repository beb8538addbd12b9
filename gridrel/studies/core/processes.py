"""Local worker processes, which leave Ctrl-C to the main process and never outlive it."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from typing import Any

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Processes(Executor):
    """A pool whose workers watch a pipe that only this process can write to. However it ends, the pipe closes."""

    def __init__(self, count: int, prepare: Callable[[], object]) -> None:
        # Unlike multiprocessing, loky needs no `if __name__ == "__main__"` in the user's script.
        from loky import ProcessPoolExecutor

        self._lifeline = multiprocessing.Pipe(duplex=False)
        initargs = self._lifeline[0], prepare
        self._pool = ProcessPoolExecutor(count, initializer=_settle_in, initargs=initargs, env=_ONE_THREAD)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        with _without_ctrl_c():
            future: Future[Any] = self._pool.submit(fn, *args, **kwargs)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers at once, whatever they are doing."""
        self._pool.shutdown(wait=wait, kill_workers=True)
        for end in self._lifeline:
            end.close()


@contextmanager
def _without_ctrl_c() -> Iterator[None]:
    """Block the signal for workers that start meanwhile, which would print a traceback if it came as they load."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    # Starting the tracker unblocks the signal, so that must come first.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _settle_in(lifeline: Any, prepare: Callable[[], object]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_the_main_process, args=[lifeline], daemon=True).start()
    prepare()


def _exit_with_the_main_process(lifeline: Any) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)
