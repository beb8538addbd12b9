"""What the benchmarks share."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"

Figure = tuple[str, str]
"""What was measured, and the measurement."""

Answer = TypeVar("Answer")


def timed(work: Callable[[], Answer], clock: Callable[[], float] = time.process_time) -> tuple[Answer, float]:
    """Return the work's answer and its seconds, of this process's CPU time unless another clock is given."""
    started = clock()
    answer = work()
    return answer, clock() - started
