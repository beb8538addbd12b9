"""The HTML report: its time and size, from the command line."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import gridrel as gr
from benchmarks.measuring import Figure, timed

GRIDS = ("cigre_b4", "continental_overlay")


def figures() -> Iterator[Figure]:
    # Compiles the kernels, which happens once after installing.
    gr.assess(gr.load("cigre_b4"), gr.MonteCarlo(samples=100, seed=0))
    for name in GRIDS:
        seconds, size = _report(name)
        yield f"gridrel report {name}, from start to exit", f"{seconds:.1f} s"
        yield "The size of that report", f"{size / 1e6:.2f} MB"


def _report(name: str) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.html")
        command = [sys.executable, "-m", "gridrel", "report", name, "--seed", "1", "-o", str(path)]
        _, seconds = timed(lambda: subprocess.run(command, check=True, capture_output=True), time.perf_counter)
        return seconds, path.stat().st_size
