"""A Dask cluster as an executor whose batches are never waited for in vain."""

import time
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

from gridrel.deadline import heed_deadline
from gridrel.errors import GridrelError
from gridrel.results import Result
from gridrel.wording import remark

Answer = TypeVar("Answer")

_SECONDS_BETWEEN_CHECKS = 1.0
_SECONDS_TO_ANSWER = 30.0


class WorkersLost(GridrelError):
    """A study's workers are gone. ``result`` is the estimate so far, if there is one."""

    result: Result | None = None


class Cluster:
    """Watches a client's scheduler. Dask itself waits for good on one that is gone, or that has no workers."""

    def __init__(self, client: Any) -> None:
        self._client, self._has_warned, self._checked_at = client, False, 0.0
        self.address: str = getattr(client.scheduler, "address", "an unknown address")
        self._threads = 0
        self.is_lost = False
        self.check()
        # Without pure=False it would hash every batch to look for repeats.
        self.executor: Executor = client.get_executor(pure=False)

    @property
    def appetite(self) -> int:
        """How many batches to hand out. A cluster that adapts to its load must see more than it has threads."""
        return max(4, 2 * self._threads)

    def check(self) -> None:
        """Count the threads. Warn if there are none, and raise if the scheduler does not answer."""
        if self._client.status != "running":
            raise self._lost("the connection has closed")
        try:
            self._threads = sum(self._client.nthreads(callback_timeout=_SECONDS_TO_ANSWER).values())
        except TimeoutError:
            raise self._lost(f"it has not answered for {_SECONDS_TO_ANSWER:g} s") from None
        except OSError:
            raise self._lost("the connection has closed") from None
        self._checked_at = time.monotonic()
        if not self._threads and not self._has_warned:
            self._has_warned = True
            remark(f"The Dask cluster at {self.address} has no workers, so the study waits for one. Ctrl-C ends it.")

    def result(self, future: Future[Answer]) -> Answer:
        """Wait for a batch, for as long as the scheduler answers."""
        while True:
            heed_deadline()
            if time.monotonic() - self._checked_at >= _SECONDS_BETWEEN_CHECKS:
                self.check()
            try:
                return future.result(_SECONDS_BETWEEN_CHECKS)
            except TimeoutError:
                if future.done() and isinstance(future.exception(), TimeoutError):
                    raise

    def explain(self, error: Exception) -> None:
        """Raise a clear error in place of one that is the cluster's fault, and not the batch's."""
        from distributed import KilledWorker

        if not self.is_lost:
            self.check()
        if isinstance(error, KilledWorker):
            raise WorkersLost(
                f"each worker of the Dask cluster at {self.address} that took one of the batches died; "
                "they may lack memory, or this version of gridrel"
            ) from error

    def _lost(self, cause: str) -> WorkersLost:
        self.is_lost = True
        return WorkersLost(f"the Dask scheduler at {self.address} is lost: {cause}")
