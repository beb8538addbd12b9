"""Running a study's batches here, on local processes, or on an executor such as a Dask cluster's."""

import functools
import gc
import itertools
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager
from typing import Self, TypeVar

from gridrel.arrays import Floats, Ints
from gridrel.deadline import has_deadline, heed_deadline
from gridrel.errors import require_count
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import Network
from gridrel.physics.sharing import shared, when_sharing_ends
from gridrel.studies.core.cluster import Cluster, WorkersLost
from gridrel.studies.core.processes import Processes
from gridrel.wording import remark

Work = TypeVar("Work")
Answer = TypeVar("Answer")

Progress = Callable[[float], None]
"""Called now and then with the share of a study that is done."""

_MAX_WORKERS = 1024
_RESTARTS = 3
_AHEAD_ON_AN_EXECUTOR = 32
_AHEAD_HERE = 32
_SECONDS_BETWEEN_LOOKS = 0.1


class Workers:
    """Where a study's batches run, and who hears of its progress.

    Its processes end with its ``with`` block, or if the network is shared and all went well, with the sharing.

    Losing the workers ends a study as Ctrl-C does, so that every method keeps what it has. Leaving the block then
    raises the true error, with the ``result`` of the interruption.
    """

    def __init__(self, network: Network, workers: int | Executor = 1, progress: Progress | None = None) -> None:
        self.evaluator = shared(Evaluator, network)
        self.progress: Progress = progress or (lambda share: None)
        self._own_processes = 0
        self._idle: list[Processes] = []
        self._executor: Executor | None = None
        self._cluster: Cluster | None = None
        self._loss: WorkersLost | None = None
        count = require_workers(workers)
        if hasattr(workers, "get_executor"):
            self._cluster = Cluster(workers)
            self._executor, self._ahead = self._cluster.executor, self._cluster.appetite
        elif isinstance(workers, Executor):
            self._executor, self._ahead = workers, _AHEAD_ON_AN_EXECUTOR
        elif count > 1:
            # This process is one of them: it is ready at once, and works while the others start.
            self._own_processes, self._ahead = count - 1, 2 * count
            self._idle = shared(lambda _: [], network, (Processes, count))
            self._executor = self._idle.pop() if self._idle else Processes(self._own_processes, _prepare)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error is None and not self._loss and isinstance(self._executor, Processes):
            # Starting them takes seconds, so the next study of a shared network has the same.
            self._idle.append(self._executor)
            when_sharing_ends(self.evaluator.network, functools.partial(_end, self._idle))
        else:
            self._stop()
        if self._loss and (error is None or isinstance(error, KeyboardInterrupt)):
            self._loss.result = getattr(error, "result", None)
            raise self._loss from self._loss.__cause__

    def map(self, task: Callable[[Evaluator, Work], Answer], batches: Iterable[Work]) -> Iterator[Answer]:
        """Yield ``task(evaluator, batch)`` for each batch, in order. Only a few are drawn ahead of their turn.

        The task must pickle: a module's function, or a ``functools.partial`` of one.
        """
        if self._executor is None:
            for batch in batches:
                heed_deadline()
                yield task(self.evaluator, batch)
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
                heed_deadline()
                can_help = self._own_processes and len(running) < self._ahead + _AHEAD_HERE
                if can_help and not running[0][1].done() and (own := list(itertools.islice(waiting, 1))):
                    running.append((own[0], Future()))
                    running[-1][1].set_result(task(self.evaluator, own[0]))
                    continue
                try:
                    answer = self._result(running[0][1])
                except BrokenExecutor as error:
                    restarts += 1
                    self._restart(error, restarts)
                    running = deque((batch, self._submit(call, batch)) for batch, _ in running)
                    continue
                running.popleft()
                restarts = 0
                yield answer
        except WorkersLost as loss:
            self._loss = loss
            raise KeyboardInterrupt from None
        finally:
            # Cancelling would wait for a lost scheduler.
            for _, future in () if self._cluster and self._cluster.is_lost else running:
                future.cancel()

    def in_parts(
        self, task: Callable[[Evaluator, Floats, Ints], Answer], states: Floats, hours: Ints
    ) -> Iterator[Answer]:
        """Share out one large batch of states at their hours, and yield the answer for each part, in order."""
        size = min(self.evaluator.batch_size, -(-len(states) // (1 if self._executor is None else self._ahead)))
        parts = ((states[at : at + size], hours[at : at + size]) for at in range(0, len(states), size))
        return self.map(functools.partial(_on_part, task), parts)

    def evaluator_of(self, network: Network) -> Evaluator:
        """Return an evaluator for this process: the workers' own, unless they are on another design."""
        return self.evaluator if self.evaluator.network is network else shared(Evaluator, network)

    @contextmanager
    def working_on(self, network: Network) -> Iterator[None]:
        """Have the workers take another network for a while, as for each design of a comparison."""
        own, self.evaluator = self.evaluator, self.evaluator_of(network)
        try:
            yield
        finally:
            self.evaluator = own

    def _free_slots(self, running: list[Future[Answer]]) -> int:
        """Return how many more batches to hand out. A local process has one to work on and one in reserve."""
        if self._cluster:
            self._ahead = self._cluster.appetite
        if not self._own_processes:
            return max(0, self._ahead - len(running))
        unfinished = sum(not future.done() for future in running)
        return max(0, min(2 * self._own_processes - unfinished, self._ahead + _AHEAD_HERE - len(running)))

    def _submit(self, call: Callable[[Work], Answer], batch: Work) -> Future[Answer]:
        assert self._executor is not None
        try:
            return self._executor.submit(call, batch)
        except Exception as error:
            # It is raised in its turn, after the batches that are done.
            failed: Future[Answer] = Future()
            failed.set_exception(error)
            return failed

    def _result(self, future: Future[Answer]) -> Answer:
        try:
            while has_deadline() and not self._cluster and not wait([future], _SECONDS_BETWEEN_LOOKS).done:
                heed_deadline()
            return self._cluster.result(future) if self._cluster else future.result()
        except Exception as error:
            if self._cluster:
                self._cluster.explain(error)
            if isinstance(error, CancelledError):
                raise WorkersLost("the executor cancelled the study's batches: it was shut down, or lost") from error
            raise

    def _stop(self) -> None:
        if isinstance(self._executor, Processes):
            self._executor.shutdown()

    def _restart(self, error: BrokenExecutor, restarts: int) -> None:
        if not self._own_processes:
            raise WorkersLost(f"the workers died and could not go on: {error}") from error
        if restarts > _RESTARTS:
            raise WorkersLost(
                f"the workers died {restarts} times in a row and could not go on; the system may have killed them for "
                "lack of memory, so try fewer workers"
            ) from error
        remark("a worker died; its batches are being run again")
        self._stop()
        self._executor = Processes(self._own_processes, _prepare)


def require_workers(workers: object) -> int:
    """Check a user's workers, and return how many local processes they are: none, for an executor or a client."""
    if isinstance(workers, Executor) or hasattr(workers, "get_executor"):
        return 0
    return min(require_count("workers", workers), _MAX_WORKERS)


def _end(idle: list[Processes]) -> None:
    while idle:
        idle.pop().shutdown()


def _prepare() -> None:
    # loky may collect garbage every second, and need not search the libraries each time.
    gc.freeze()


def _call(network: bytes, task: Callable[[Evaluator, Work], Answer], batch: Work) -> Answer:
    return task(evaluator_for(network, threading.get_ident()), batch)


@functools.lru_cache(maxsize=16)
def evaluator_for(network: bytes, thread: int) -> Evaluator:
    """Keep each thread's evaluator between batches, with all that it has learned. The bytes are the study's own."""
    return Evaluator(pickle.loads(network))


def _on_part(
    task: Callable[[Evaluator, Floats, Ints], Answer], evaluator: Evaluator, part: tuple[Floats, Ints]
) -> Answer:
    return task(evaluator, *part)
