"""Enumeration: CIGRE B4 with its weak points, RTS-79 beside gen_adequacy, and the RBTS with hourly load."""

import importlib.util
import warnings
from collections.abc import Iterator

import gridrel as gr
from benchmarks.adequacy_cases import rbts, without_line_limits
from benchmarks.measuring import Figure, timed
from gridrel.physics.network import STATED, Network
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.optimum import optimum_of
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.enumeration.state_order import LikeliestFirst

BASELINE_STATES = 200
REPEATS = 5


def figures() -> Iterator[Figure]:
    yield from _cigre_b4()
    yield from _adequacy()


def _adequacy() -> Iterator[Figure]:
    rts = gr.load("ieee_rts79")
    with warnings.catch_warnings(action="ignore"):
        one_bus = gr.load("ieee_rts79", aggregate_ac=True)
    grids = {
        "RTS-79 as one bus": one_bus,
        "RTS-79 without line limits or line outages": without_line_limits(rts, lines_fail=False),
        "RTS-79 without line limits, its lines failing": without_line_limits(rts, lines_fail=True),
        "RBTS with hourly load": rbts(),
    }
    for name, grid in grids.items():
        runs = [timed(lambda grid=grid: gr.assess(grid, gr.Enumeration())) for _ in range(REPEATS)]
        result, seconds = min(runs, key=lambda run: run[1])
        yield (
            f"{name}: enumeration",
            f"{seconds:.3f} s for {result.samples:,} evaluations; LOLE {result.lole_hours_per_year} h/yr, "
            f"EENS {result.eens_mwh_per_year} MWh/yr",
        )
        if grid is one_bus and importlib.util.find_spec("gen_adequacy"):
            yield "RTS-79 as one bus: gen_adequacy, for LOLE and EENS alone", _by_the_peer(grid, seconds)


def _by_the_peer(grid: gr.Grid, our_seconds: float) -> str:
    import gen_adequacy

    load_mw = grid.table("ac_bus")["load_mw"].sum() * grid.profiles["load"].to_numpy()
    alike = grid.table("generator").value_counts(["max_p_mw", "unavailability", "repair_hours"]).items()
    units = [gen_adequacy.Generator(mw, 1 - q, hours / q, count) for (mw, q, hours), count in alike]

    def indices() -> tuple[float, float]:
        system = gen_adequacy.SingleNodeSystem(units, load_mw)
        return system.lole(), system.epns() * len(load_mw)

    (lole, eens), seconds = min((timed(indices) for _ in range(REPEATS)), key=lambda run: run[1])
    return f"{seconds:.3f} s, {our_seconds / seconds:.1f} times as fast; LOLE {lole:.5f} h/yr, EENS {eens:,.2f} MWh/yr"


def _cigre_b4() -> Iterator[Figure]:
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
