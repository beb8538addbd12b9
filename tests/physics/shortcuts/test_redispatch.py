import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics.evaluator import Evaluator, Stage
from gridrel.physics.network import Network
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.optimum import optimum_of
from tests.physics.grids import awkward_grid, awkward_outages, congested_grid


def against_the_full_solve(grid, seed, count):
    network = Network(grid)
    states = np.array([network.state(out) for out in awkward_outages(grid, seed, count)])
    outcomes, formulation = Evaluator(network).evaluate(states), Formulation(network)
    optima = [optimum_of(formulation, state, -1).solution for state in states]
    solved = np.array([each.status == "optimal" for each in optima])
    assert np.array_equal(outcomes.unsolved, ~solved)
    own, full = outcomes.by_bus[solved], formulation.shed_mw(np.array([each.x for each in optima]))[solved]
    assert own.sum(axis=1) == approx(full.sum(axis=1), abs=0.011)
    # The full solve's small price on converter currents can tip a tie, and the evaluator's shed must then be more even.
    buses, differs = network.ac_buses, np.abs(own - full).max(axis=1) > 0.02
    objective = [(mw * (buses.cost + 1e-5 * mw / (buses.load + 1e-9)))[differs].sum(axis=1) for mw in (own, full)]
    assert (objective[0] < objective[1] + 1e-6).all() and (network.converters.loss_b.any() or not differs.any())
    return outcomes


LONGER = [pytest.param(*case, marks=pytest.mark.slow) for case in ((range(5, 40), 30), (range(6), 200))]


@pytest.mark.parametrize(("seeds", "buses"), [(range(5), 30), *LONGER])
def test_congested_ac_grids_with_phase_shifters_equal_the_full_solve(seeds, buses):
    outcomes = [against_the_full_solve(congested_grid(seed, buses), seed, 8) for seed in seeds]
    stages = np.concatenate([each.stage[each.sheds] for each in outcomes])
    assert len(stages) >= len(seeds) and np.mean(stages == Stage.PRELIMINARY) > 0.8


@pytest.mark.slow
def test_awkward_dc_grids_equal_the_full_solve():
    outcomes = [against_the_full_solve(awkward_grid(seed), seed, 8) for seed in range(100, 140)]
    assert any((each.sheds & (each.stage == Stage.PRELIMINARY)).any() for each in outcomes)


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 30), marks=pytest.mark.slow)])
def test_delivery_on_congested_ac_grids_equals_the_full_solve(seeds):
    stages = []
    for seed in seeds:
        network = Network(grid := congested_grid(seed))
        states = np.array([network.state(out) for out in awkward_outages(grid, seed, 3)])
        must_take, formulation = np.arange(len(network.generators)) % 4 <= seed % 3, Formulation(network)
        (output, losses), stage, serves_all = Evaluator(network).deliveries(states, -1, must_take)
        x = np.array([optimum_of(formulation, state, -1, must_take).solution.x for state in states])
        generation, shed = formulation.value(x, "generator_p_mw"), formulation.shed_mw(x).sum(axis=1)
        assert output.sum(axis=1) == approx(generation[:, must_take].sum(axis=1), abs=0.005)
        assert losses == approx(generation.sum(axis=1) - network.ac_buses.load.sum() + shed, abs=0.005)
        assert serves_all.tolist() == (shed < 1e-3).tolist()
        stages += stage.tolist()
    assert stages.count(Stage.PRELIMINARY) > len(stages) / 2


def test_an_answer_does_not_depend_on_the_states_before_it():
    for seed in range(4):
        network = Network(grid := congested_grid(seed))
        # Some have so many lines out that the network is factorised anew, and not updated.
        many = [dict.fromkeys(grid.table("ac_line").index[-26 - seed :], 0.5)]
        states = np.array([network.state(out) for out in awkward_outages(grid, seed, 20) + many])
        forward, backward = (Evaluator(network).evaluate(states[::step]).by_bus[::step] for step in (1, -1))
        assert np.array_equal(forward, backward)
        assert forward[-1].sum() == approx(gr.shed_load(grid, many[0]).shed_mw, abs=0.02)


def triangle(**direct):
    """Equal reactances, so that the direct line carries two thirds of what the town takes."""
    return gr.Grid().add(
        gr.ACBus("plant"),
        gr.ACBus("halfway"),
        gr.ACBus("town", load_mw=300),
        gr.Generator("G", bus="plant", max_p_mw=1e9),
        gr.ACLine("direct", from_bus="plant", to_bus="town", **{"x_pu": 0.1, "rating_mw": 100} | direct),
        gr.ACLine("first", from_bus="plant", to_bus="halfway", x_pu=0.1, rating_mw=170),
        gr.ACLine("second", from_bus="halfway", to_bus="town", x_pu=0.1, rating_mw=170),
    )


# With the direct line at its limit, a shift of φ sends φ / 2x more round the two others: 8.73 MW a degree.
@pytest.mark.parametrize(
    ("direct", "shed_mw"),
    [
        ({}, 150),
        ({"shift_degree": 2}, 150 - 1000 * np.radians(1)),
        ({"min_shift_degree": -5, "max_shift_degree": 4}, 150 - 1000 * np.radians(2)),
        ({"min_shift_degree": -50, "max_shift_degree": 50}, 30),
        ({"x_pu": None}, 30),
    ],
)
def test_a_loop_by_hand(direct, shed_mw):
    network = Network(triangle(**direct))
    outcomes = Evaluator(network).evaluate(network.state()[None])
    assert outcomes.total == approx([shed_mw], abs=1e-5) and outcomes.stage == [Stage.PRELIMINARY]


def test_factors_that_fail_for_want_of_a_pivot_settle_nothing():
    """The direct line carries twice the load, and the others bring it back."""
    outcomes = Evaluator(Network(triangle(x_pu=-0.1, rating_mw=400))).evaluate(np.ones((1, 4)))
    assert outcomes.total == approx([130], abs=1e-3)


def test_a_limit_on_a_loop_of_perfect_conductors_proves_nothing():
    """Equal shares would stop at 200 MW, but such a loop may divide the flow in any way."""
    grid = gr.Grid().add(
        gr.ACBus("plant"),
        gr.ACBus("town", load_mw=500),
        gr.Generator("G", bus="plant", max_p_mw=1000),
        *(gr.ACLine(str(mw), from_bus="plant", to_bus="town", x_pu=0, rating_mw=mw) for mw in (100, 300)),
    )
    assert Evaluator(Network(grid)).evaluate(np.ones((1, 3))).total == approx([100], abs=1e-3)
