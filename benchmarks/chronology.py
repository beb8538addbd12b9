"""Sequential simulation: 1,000 years of CIGRE B4, against solving every span on its own."""

from collections.abc import Iterator

import gridrel as gr
from benchmarks.measuring import Figure, timed
from gridrel.physics.network import STATED, Network
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.optimum import optimum_of

YEARS = 1000
BASELINE_YEARS = 3


def figures() -> Iterator[Figure]:
    grid = gr.load("cigre_b4")
    # Loads the compiled kernels. Nothing that it solves is kept for the next study.
    gr.assess(grid, gr.Sequential(years=1, seed=0))
    result, seconds = timed(lambda: gr.assess(grid, gr.Sequential(years=YEARS, seed=1)))
    yield f"CIGRE B4, {YEARS:,} years in sequence", f"{seconds:.1f} s"

    network = Network(grid)
    formulation = Formulation(network)
    states = [
        network.state(dict(zip(span.out, span.capacity_left, strict=True)))
        for year in range(BASELINE_YEARS)
        for span in result.timeline(year).itertuples()
        if span.out
    ]
    baseline = timed(lambda: [optimum_of(formulation, state, STATED) for state in states])[1] * YEARS / BASELINE_YEARS
    yield (
        "The same, against Ipopt on every span with an outage",
        f"{baseline / seconds:,.0f} times as fast",
    )
