"""Running a study's batches here, on local processes, or on an executor such as a Dask cluster's."""

import functools
import gc
import itertools
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any, Self, TypeVar

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.errors import GridrelError, require_count
from gridrel.physics.evaluator import Evaluator, Outcomes
from gridrel.physics.network import STATED, Network
from gridrel.wording import remark

Work = TypeVar("Work")
Answer = TypeVar("Answer")

Progress = Callable[[float], None]
"""Called now and then with the share of a study that is done."""

_MAX_WORKERS = 1024
_RESTARTS = 3
_AHEAD_ON_AN_EXECUTOR = 32
_AHEAD_HERE = 32
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers:
    """Where a study's batches run, and who hears of its progress. Leaving its ``with`` block ends its processes."""

    def __init__(self, network: Network, workers: int | Executor = 1, progress: Progress | None = None) -> None:
        self.evaluator = Evaluator(network)
        self.progress: Progress = progress or (lambda share: None)
        self._own_processes = 0
        self._executor: Executor | None = None
        if hasattr(workers, "get_executor"):
            # A Dask client. Without pure=False it would hash every batch to look for repeats.
            threads = sum(workers.nthreads().values())  # type: ignore[union-attr]
            self._executor, self._ahead = workers.get_executor(pure=False), max(4, 2 * threads)
        elif isinstance(workers, Executor):
            self._executor, self._ahead = workers, _AHEAD_ON_AN_EXECUTOR
        elif (count := min(require_count("workers", workers), _MAX_WORKERS)) > 1:
            # This process is one of them: it is ready at once, and works while the others start.
            self._own_processes, self._ahead = count - 1, 2 * count
            self._start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def map(self, task: Callable[[Evaluator, Work], Answer], batches: Iterable[Work]) -> Iterator[Answer]:
        """Yield ``task(evaluator, batch)`` for each batch, in order. Only a few are drawn ahead of their turn.

        The task must pickle: a module's function, or a ``functools.partial`` of one.
        """
        if self._executor is None:
            yield from (task(self.evaluator, batch) for batch in batches)
            return
        call = functools.partial(_call, pickle.dumps(self.evaluator.network), task)
        waiting = iter(batches)
        running: deque[tuple[Work, Future[Answer]]] = deque()
        restarts = 0
        try:
            while True:
                for batch in itertools.islice(waiting, self._free_slots([future for _, future in running])):
                    running.append((batch, self._submit(call, batch)))
                if not running:
                    return
                can_help = self._own_processes and len(running) < self._ahead + _AHEAD_HERE
                if can_help and not running[0][1].done() and (own := list(itertools.islice(waiting, 1))):
                    running.append((own[0], Future()))
                    running[-1][1].set_result(task(self.evaluator, own[0]))
                    continue
                try:
                    answer = running[0][1].result()
                except BrokenExecutor as error:
                    restarts += 1
                    self._restart(error, restarts)
                    running = deque((batch, self._submit(call, batch)) for batch, _ in running)
                    continue
                running.popleft()
                restarts = 0
                yield answer
        finally:
            for _, future in running:
                future.cancel()

    def evaluate(self, states: Floats, hours: Ints | int = STATED) -> Outcomes:
        """Evaluate one large batch, shared out among the workers."""
        if self._executor is None or not len(states):
            return self.evaluator.evaluate(states, hours)
        hours = np.broadcast_to(hours, len(states))
        size = min(self.evaluator.batch_size, -(-len(states) // self._ahead))
        parts = ((states[at : at + size], hours[at : at + size]) for at in range(0, len(states), size))
        return Outcomes(*map(np.concatenate, zip(*self.map(_evaluate, parts), strict=True)))

    def _free_slots(self, running: list[Future[Answer]]) -> int:
        """Return how many more batches to hand out. A local process has one to work on and one in reserve."""
        if not self._own_processes:
            return self._ahead - len(running)
        unfinished = sum(not future.done() for future in running)
        return max(0, min(2 * self._own_processes - unfinished, self._ahead + _AHEAD_HERE - len(running)))

    def _submit(self, call: Callable[[Work], Answer], batch: Work) -> Future[Answer]:
        assert self._executor is not None
        try:
            return self._executor.submit(call, batch)
        except BrokenExecutor as error:
            failed: Future[Answer] = Future()
            failed.set_exception(error)
            return failed

    def _start(self) -> None:
        # Unlike multiprocessing, loky needs no `if __name__ == "__main__"` in the user's script.
        from loky import ProcessPoolExecutor

        self._executor = ProcessPoolExecutor(self._own_processes, initializer=_settle_in, env=_ONE_THREAD)

    def _stop(self) -> None:
        if self._own_processes:
            pool: Any = self._executor
            pool.shutdown(wait=True, kill_workers=True)

    def _restart(self, error: BrokenExecutor, restarts: int) -> None:
        if not self._own_processes or restarts > _RESTARTS:
            raise GridrelError(f"the workers died and could not go on: {error}") from error
        remark("a worker died; its batches are being run again")
        self._stop()
        self._start()


def _settle_in() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # loky may collect garbage every second, and need not search the libraries each time.
    gc.freeze()


def _call(network: bytes, task: Callable[[Evaluator, Work], Answer], batch: Work) -> Answer:
    return task(evaluator_for(network, threading.get_ident()), batch)


@functools.lru_cache(maxsize=16)
def evaluator_for(network: bytes, thread: int) -> Evaluator:
    """Keep each thread's evaluator between batches, with all that it has learned. The bytes are the study's own."""
    return Evaluator(pickle.loads(network))


def _evaluate(evaluator: Evaluator, batch: tuple[Floats, Ints]) -> Outcomes:
    return evaluator.evaluate(*batch)
