"""Enumerating CIGRE B4 to a gap of 0.02, and weighing its components."""

from collections.abc import Iterator

import gridrel as gr
from benchmarks.measuring import Figure, timed
from gridrel.physics.network import STATED, Network
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.optimum import optimum_of
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.enumeration.state_order import LikeliestFirst

BASELINE_STATES = 200


def figures() -> Iterator[Figure]:
    grid = gr.load("cigre_b4")
    gr.assess(grid, gr.Enumeration(max_states=100))  # Imports and compiled kernels are paid for once, here.
    result, seconds = timed(lambda: gr.assess(grid, gr.Enumeration(gap=0.02)))
    gain = _solving_each(grid, result.samples) / seconds
    yield (
        "CIGRE B4: enumeration to a gap of 0.02",
        f"{seconds:.1f} s for {result.samples:,} states, {gain:.0f} times as fast as a full solve of each",
    )
    lolp, eens = result.lolp, result.eens_mwh_per_year
    yield "CIGRE B4: bounds on LOLP", f"{lolp.lower:.5f} to {lolp.upper:.5f}"
    yield "CIGRE B4: bounds on EENS", f"{eens.lower:,.0f} to {eens.upper:,.0f} MWh/yr"
    for study in (gr.importance, gr.diagnose):
        _, own = timed(lambda study=study: study(grid))
        yield f"CIGRE B4: {study.__name__}", f"{own:.1f} s, {own / seconds:.2f} × that enumeration"


def _solving_each(grid: gr.Grid, count: int) -> float:
    """Return the time that the compiled model would take for the likeliest states, from an even spread."""
    space = StateSpace(Network(grid))
    formulation = Formulation(space.network)
    states = space.states(LikeliestFirst(space).take(count)[:: max(1, count // BASELINE_STATES)])
    return timed(lambda: [optimum_of(formulation, state, STATED) for state in states])[1] * count / len(states)
