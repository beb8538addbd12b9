"""Sequential simulation, against one solve by Ipopt for every span, or with profiles for every hour."""

from collections.abc import Iterator

import numpy as np

import gridrel as gr
from benchmarks.measuring import Figure, timed
from gridrel.physics.network import STATED, Network
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.optimum import optimum_of
from gridrel.studies.core.state_space import StateSpace

YEARS = 1000
BASELINE_YEARS = 3
BASELINE_STATES = 300


def figures() -> Iterator[Figure]:
    grid = gr.load("cigre_b4")
    # Loads the compiled kernels. Nothing that it solves is kept for the next study.
    gr.assess(grid, gr.Sequential(years=1, seed=0))
    gr.assess(gr.load("zhangbei_poles"), gr.MonteCarlo(samples=1000, seed=0))
    result, seconds = timed(lambda: gr.assess(grid, gr.Sequential(years=YEARS, seed=1)))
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
        f"CIGRE B4, {YEARS:,} years, against every span with an outage",
        f"{baseline / seconds:,.0f} times ({seconds:.1f} s)",
    )

    yield _by_the_hour("north_sea_hub", gr.load("north_sea_hub"), YEARS)
    yield _by_the_hour("continental_overlay with profiles", overlay_with_profiles(), 40)
    yield _by_the_hour("The same without the energy balance", overlay_with_profiles(must_take=False), 40)


def overlay_with_profiles(*, must_take: bool = True) -> gr.Grid:
    """Return the overlay with the hourly load of RTS-79, and the hub's wind at four of its generators."""
    grid, hub = gr.load("continental_overlay"), gr.load("north_sea_hub")
    winds = list(hub.table("generator")["profile"].dropna().unique())
    load = np.resize(gr.load("ieee_rts79").profiles.iloc[:, 0].to_numpy(), len(hub.profiles))
    grid.profiles = hub.profiles[winds].assign(load=load)
    for name in grid.table("ac_bus").index:
        grid.update(name, profile="load")
    for number, name in enumerate(grid.table("generator")["max_p_mw"].nsmallest(4).index):
        grid.update(name, profile=winds[number % len(winds)], must_take=must_take)
    return grid


def _by_the_hour(name: str, grid: gr.Grid, years: int) -> Figure:
    """One solve gives both the shed and the delivery. The baseline is timed before the run and after it."""
    network = Network(grid)
    formulation, draws = Formulation(network), StateSpace(network).draw(1, range(BASELINE_STATES))

    def solving(half: int) -> float:
        cases = zip(draws.states[half::2], draws.hours[half::2], strict=True)
        return timed(lambda: [optimum_of(formulation, *case, network.generators.marked()) for case in cases])[1]

    before = solving(0)
    _, seconds = timed(lambda: gr.assess(grid, gr.Sequential(years=years, seed=1)))
    per_solve = (before + solving(1)) / BASELINE_STATES
    ratio = per_solve * network.hours_per_year * years / seconds
    return (
        f"{name}, {years:,} years",
        f"{ratio:,.0f} times ({seconds:.1f} s, against {1000 * per_solve:.0f} ms an hour)",
    )
