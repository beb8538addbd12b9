"""Two workers against one, by the clock on the wall, with their start included."""

import time
from collections.abc import Iterator

import gridrel as gr
from benchmarks.measuring import Figure, timed

SAMPLES = 900_000


def figures() -> Iterator[Figure]:
    grid, method = gr.load("continental_overlay"), gr.MonteCarlo(samples=SAMPLES, seed=1)
    gr.assess(grid, gr.MonteCarlo(samples=100, seed=1))
    alone, one = timed(lambda: gr.assess(grid, method), time.perf_counter)
    together, two = timed(lambda: gr.assess(grid, method, workers=2), time.perf_counter)
    verdict = "the same" if alone.indices == together.indices else "OTHER"
    measured = f"{one / two:.2f} times ({one:.0f} s to {two:.0f} s), {verdict} indices"
    yield f"continental_overlay, {SAMPLES:,} samples: two workers", measured
