"""The HTML report: its time and size, from the command line."""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import gridrel as gr
from benchmarks.measuring import Figure, timed

BASE, BUNDLED, BUSES = "cigre_b4", ("continental_overlay", "north_sea_hub"), (100, 1000)
LIMIT_SECONDS = 60


def figures() -> Iterator[Figure]:
    # Compiles the kernels, which happens once after installing.
    gr.assess(gr.load(BASE), gr.MonteCarlo(samples=100, seed=0))
    with tempfile.TemporaryDirectory() as folder:
        page, grids = Path(folder, "study.html"), {name: name for name in BUNDLED}
        for buses in BUSES:
            gr.save(gr.random_grid(buses, seed=1), largest := str(Path(folder, f"{buses}.json")))
            grids[f"random_grid({buses}, seed=1)"] = largest
        _, base = timed(lambda: _report(BASE, page), _cpu_of_commands)
        yield f"gridrel report {BASE}, from start to exit", f"{base:.1f} s, {page.stat().st_size / 1e6:.2f} MB"
        for name, grid in grids.items():
            _, seconds = timed(lambda grid=grid: _report(grid, page), _cpu_of_commands)
            measured = f"{seconds / base:.1f} times that ({seconds:.1f} s), {page.stat().st_size / 1e6:.2f} MB"
            yield f"The report of {name}", measured
        _, seconds = timed(lambda: _report(largest, page, "--time-limit", str(LIMIT_SECONDS)), time.perf_counter)
        yield f"The same with --time-limit {LIMIT_SECONDS}", f"{seconds:.0f} s by the clock"


def _report(grid: str, page: Path, *flags: str) -> None:
    command = [sys.executable, "-m", "gridrel", "report", grid, "--seed", "1", "-o", str(page), *flags]
    subprocess.run(command, check=True, capture_output=True)


def _cpu_of_commands() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime
