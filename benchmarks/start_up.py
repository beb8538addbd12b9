"""Whole commands, by the clock on the wall, against starting Python and doing nothing."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.measuring import Figure, timed

ASSESS = ("-m", "gridrel", "assess", "cigre_b4")


def figures() -> Iterator[Figure]:
    bare = min(_seconds("-c", "pass") for _ in range(5))
    for arguments in (("-m", "gridrel", "--help"), ASSESS):
        seconds = sorted(_seconds(*arguments) for _ in range(5))[2]
        yield (
            f"`{' '.join(arguments[1:])}`",
            f"{seconds:.2f} s, {seconds / bare:.0f} times bare Python",
        )
    with tempfile.TemporaryDirectory() as empty:
        seconds = _seconds(*ASSESS, NUMBA_CACHE_DIR=empty)
    yield "The same on its first run, which compiles", f"{seconds:.1f} s"


def _seconds(*arguments: str, **variables: str) -> float:
    command, environment = [sys.executable, *arguments], os.environ | variables
    run = functools.partial(subprocess.run, command, capture_output=True, check=True, env=environment)
    return timed(run, time.perf_counter)[1]
