import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics.evaluator import Evaluator, Stage
from gridrel.physics.network import Network
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.optimum import optimum_of
from gridrel.studies.core.state_space import StateSpace
from tests.physics.grids import awkward_grid, awkward_outages, link
from tests.physics.shedding.test_shed_load import reference


def states_of(network, outages):
    return np.array([network.state(out) for out in outages])


@pytest.mark.parametrize("name", ["cigre_b4", "mesh_40"])
def test_every_reference_state(name):
    grid, outages, expected = reference(name)
    network = Network(grid)
    outcomes = Evaluator(network).evaluate(states_of(network, outages))
    assert outcomes.total == approx(expected, abs=0.05)
    assert outcomes.sheds.tolist() == [shed_mw > 0.01 for shed_mw in expected]


@pytest.mark.parametrize("grid", [gr.random_grid(25, seed=3), gr.load("cigre_b4_ac"), gr.load("ieee_rts79")])
def test_heavy_outages_on_larger_grids_equal_the_general_solvers(grid):
    network = Network(grid)
    space, formulation = StateSpace(network), Formulation(network)
    states = space.states(space.sample_levels(5, 0, 25, np.tile([0.87, 0.13], (len(space.names), 1))))
    outcomes = Evaluator(network).evaluate(states)
    full = np.array([formulation.shed_mw(optimum_of(formulation, state, -1).solution.x) for state in states])
    assert outcomes.by_bus == approx(full, abs=0.05)
    assert outcomes.sheds.any() and outcomes.stage.max() == (Stage.INTERIOR_POINT if len(network.converters) else 0)


def test_an_answer_does_not_depend_on_what_else_is_evaluated():
    for seed in range(6):
        grid = awkward_grid(seed)
        network = Network(grid)
        states = states_of(network, awkward_outages(grid, seed, 12))
        evaluator = Evaluator(network)
        one_by_one = [evaluator.evaluate(state[None]).by_bus[0] for state in states[::-1]]
        assert np.array_equal(Evaluator(network).evaluate(states).by_bus, one_by_one[::-1])


def test_repeated_states_are_solved_once():
    network = Network(link(900, max_i_ka=1))
    evaluator = Evaluator(network)
    states = states_of(network, [[], {"line": 0.5}, [], {"line": 0.5}, {"line": 0.25}])
    for _ in range(2):
        assert evaluator.evaluate(states).total == approx([68, 484, 68, 484, 692], abs=1e-3)
    assert evaluator.solves.sum() == 3


def test_the_preliminary_analysis_settles_only_what_meets_its_bound():
    network = Network(link(900, max_i_ka=1.2, loss_c_pu=0.01))
    outcomes = Evaluator(network).evaluate(states_of(network, [[], ["line"], {"receive": 0.5}, {"line": 0.5}]))
    assert outcomes.stage.tolist() == [Stage.PRELIMINARY] * 3 + [Stage.INTERIOR_POINT]
    assert outcomes.total[:3] == approx([0, 900, 400])


def test_a_shed_within_the_threshold_is_none():
    network = Network(link(1000.009, r_ohm=0))
    assert Evaluator(network).evaluate(states_of(network, [[], {"receive": 0.99999}])).sheds.tolist() == [
        False,
        True,
    ]


def test_an_empty_batch():
    network = Network(link())
    assert Evaluator(network).evaluate(np.ones((0, len(network.names)))).by_bus.shape == (0, 2)


def test_deliveries_displace_other_generators_and_share_a_bottleneck_pro_rata():
    grid = link(900, r_ohm=0).update("G", max_p_mw=600)
    grid.add(gr.Generator("G2", bus="plant", max_p_mw=200), gr.Generator("gas", bus="city", max_p_mw=900))
    network = Network(grid)
    states = states_of(network, [[], {"send": 0.4}, ["line"]])
    (output, losses), stage, serves_all = Evaluator(network).deliveries(states, -1, np.array([True, True, False]))
    assert output == approx(np.array([[600, 200], [300, 100], [0, 0]]), abs=1e-3)
    assert not losses.any() and Stage.UNSOLVED not in stage and serves_all.all()


@pytest.mark.slow
def test_a_slight_gain_from_losses_needs_no_general_solver():
    network = Network(gr.random_grid(100, seed=1))
    space, formulation = StateSpace(network), Formulation(network)
    odds = 4 * space.level_probability[:, 1]
    states = space.states(space.sample_levels(5, 0, 400, np.column_stack([1 - odds, odds])))
    evaluator = Evaluator(network)
    outcomes, (merged, method) = evaluator.evaluate(states), evaluator._interior_point
    rows = np.flatnonzero(outcomes.stage == Stage.INTERIOR_POINT)
    rows = rows[~method.solve(merged.instances(evaluator._conditions(states[rows], np.full(len(rows), -1))))[1]]
    full = [formulation.shed_mw(optimum_of(formulation, state, -1).solution.x).sum() for state in states[rows]]
    assert np.sum(outcomes.stage == Stage.IPOPT) < len(rows) / 3
    assert len(rows) and outcomes.total[rows] == approx(full, abs=0.04)
