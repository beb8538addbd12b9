"""The intact grid's factors give the flows of a dense solve, and screening the table of solving each state anew."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics.evaluator import Outcomes
from gridrel.physics.flow import ac_flow, rerouting
from gridrel.physics.network import STATED, Network
from gridrel.studies.contingency.contingencies import Loss
from gridrel.studies.screening import sweep
from gridrel.studies.screening.faults import Fault, outages_of
from tests.physics.grids import controlled_grid

pytestmark = pytest.mark.filterwarnings("ignore::gridrel.GridrelWarning")


def with_mesh(grid, seed, buses=12):
    """Add a congested AC mesh with spurs, phase shifters, a series capacitor and a line that is not in service."""
    rng, names = np.random.default_rng(seed), list(grid.table("ac_bus").index[:2])
    ends = []
    for n in range(buses):
        grid.add(gr.ACBus(f"B{n}", load_mw=rng.choice([0, 40, 150])))
        if n % 3 == 0:
            grid.add(gr.Generator(f"U{n}", bus=f"B{n}", max_p_mw=rng.uniform(200, 500), p_mw=rng.choice([None, 120])))
        ends += [(rng.choice(names), f"B{n}")] if names else []
        names.append(f"B{n}")
    for k, (one, other) in enumerate(ends + [rng.choice(names[:-2], 2, replace=False) for _ in range(buses // 2)]):
        line = {"x_pu": rng.uniform(0.02, 0.2), "rating_mw": rng.uniform(30, 200)}
        line |= {"shift_degree": rng.choice([0, 0, 5, -3]), "emergency_rating_pu": rng.choice([1, 1.2])}
        grid.add(gr.ACLine(f"M{k}", from_bus=one, to_bus=other, **line))
    return grid.update("M1", x_pu=-0.005).update(f"M{k}", in_service=False)


def line_outages(grid, seed, count):
    """Every single one, and then some of two to four lines, a few of them only derated."""
    rng, names = np.random.default_rng(seed), list(grid.table("ac_line").index)
    several = (rng.choice(names, rng.integers(2, 5), replace=False) for _ in range(count))
    return [{name: 0} for name in names] + [{str(n): rng.choice([0, 0, 0.4]) for n in out} for out in several]


def solved(network, outs):
    faults = [Fault(tuple(Loss(network.column[name], left) for name, left in out.items())) for out in outs]
    flows = rerouting.outage_flows(network, outages_of(faults), np.array([STATED]))
    line_mw = flows.solved.point["ac_line_p_mw"][flows.source]
    line_mw[flows.rerouted] = flows.line_mw
    return flows, line_mw


def working(grid, out):
    lines = grid.table("ac_line")
    lines["left"] = [out.get(name, 1) * on for name, on in lines["in_service"].items()]
    graph = nx.MultiGraph(list(lines.loc[lines["left"] > 0, ["from_bus", "to_bus"]].itertuples(index=False)))
    graph.add_nodes_from(grid.table("ac_bus").index)
    return lines, list(nx.connected_components(graph))


@pytest.mark.parametrize("seed", range(4))
def test_the_flows_are_those_of_a_dense_solve(monkeypatch, seed):
    monkeypatch.setattr(ac_flow, "_from_nothing", None)
    grid = with_mesh(gr.Grid(), seed)
    buses, units, outs = grid.table("ac_bus"), grid.table("generator"), line_outages(grid, seed, 20)
    flows, line_mw = solved(Network(grid), outs)
    point, splits = flows.solved.point, []
    for out, source, found in zip(outs, flows.source, line_mw, strict=True):
        lines, islands = working(grid, out)
        splits.append(len(islands) > 1)
        lit = lines["from_bus"].isin(set().union(*(each for each in islands if each & set(units["bus"]))))
        per_radian = (100 * lines["left"] * lit / lines["x_pu"]).to_numpy(float)
        at = {end: table[end].to_numpy()[:, None] == buses.index.to_numpy() for table, end in _ends(lines, units)}
        incidence, shift = at["from_bus"] * 1.0 - at["to_bus"], np.radians(lines["shift_degree"].to_numpy(float))
        injection = point["generator_p_mw"][source] @ at["bus"] + point["shed_mw"][source] - buses["load_mw"]
        right = injection + incidence.T @ (per_radian * shift)
        angle = np.linalg.pinv(incidence.T * per_radian @ incidence, 1e-12) @ right
        assert found == approx(per_radian * (incidence @ angle - shift), abs=1e-6)
    in_service = np.array([all(grid[name].in_service for name in out) for out in outs])
    assert flows.rerouted.tolist() == np.flatnonzero(in_service & ~np.array(splits)).tolist()
    assert any(splits) and len(flows.rerouted) > 10


def _ends(lines, units):
    return (lines, "from_bus"), (lines, "to_bus"), (units, "bus")


def test_the_flows_do_not_depend_on_the_batch():
    grid = with_mesh(gr.Grid(), 7)
    network, outs = Network(grid), line_outages(grid, 7, 20)
    alone = [solved(network, [out])[1][0] for out in outs]
    assert np.array_equal(solved(network, outs)[1], alone)


def parallel(*reactances):
    """300 MW pass from one bus to another."""
    grid = gr.Grid().add(gr.ACBus("A"), gr.ACBus("B", load_mw=300), gr.Generator("G", bus="A", max_p_mw=500))
    return grid.add(*(gr.ACLine(f"L{k}", from_bus="A", to_bus="B", x_pu=x) for k, x in enumerate(reactances)))


def test_an_outage_that_leaves_a_resonance_has_no_flows():
    flows, line_mw = solved(Network(parallel(0.125, -0.125, 0.25)), [{"L2": 0}, {"L1": 0}])
    assert flows.solved.converged[flows.source].tolist() == [False, True]
    assert line_mw[1] == approx([200, 0, 100])


def test_many_lines_out_at_once():
    _, line_mw = solved(Network(parallel(*[0.1] * 40)), [{f"L{k}": 0 for k in range(n)} for n in (20, 37)])
    assert line_mw.tolist() == [approx([0] * 20 + [15] * 20), approx([0] * 37 + [100] * 3)]


def test_a_line_that_is_far_stiffer_than_the_other_way():
    assert solved(Network(parallel(1e-11, 0.1, 0.2)), [{"L0": 0}])[1][0] == approx([0, 200, 100], abs=1e-6)


def _with_profiles(grid):
    grid.profiles = {"wind": [1, 0, 0.6], "load": [0.5, 1, 1.3]}
    for bus in range(0, 12, 3):
        grid.update(f"U{bus}", profile="wind").update(f"B{bus + 1}", profile="load")
    return grid


def _with_slacks(*names):
    def changed(grid):
        for angle, name in enumerate(names):
            grid.update(name, p_mw=None, slack_angle_degree=angle)
        return grid

    return changed


_TIE = gr.ACLine("tie", from_bus="B2", to_bus="far", rating_mw=50, p_set_mw=20)
VARIANTS = {
    "plain": (lambda grid: grid.update("B1", max_infeed_loss_mw=50), True),
    "profiles": (_with_profiles, True),
    "ties": (lambda grid: grid.add(gr.ACBus("far", load_mw=80), _TIE).update("M4", x_pu=None, shift_degree=0), True),
    "a slack": (_with_slacks("U0"), True),
    "two slacks": (_with_slacks("U0", "U3"), False),
    "no reactance": (lambda grid: grid.update("M2", x_pu=0, shift_degree=0), False),
}


def _flat(cell):
    if isinstance(cell, dict | tuple):
        return [
            len(cell),
            *(part for each in (cell.items() if isinstance(cell, dict) else cell) for part in _flat(each)),
        ]
    return [None if cell is pd.NA else cell]


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3, 4, 5, 7, 11))])
def test_screening_gives_the_table_of_solving_each_state_anew(monkeypatch, seed, variant):
    change, is_rerouted = VARIANTS[variant]
    grid = change(with_mesh(controlled_grid(seed) if seed % 2 else gr.Grid(), seed))
    outs = [*line_outages(grid, seed, 15), {"U3": 0, "M3": 0}]
    flows = solved(Network(grid), outs)[0]
    assert bool(len(flows.rerouted)) == (is_rerouted and flows.solved.converged[0])
    # The shed takes the time, and does not pass through the power flow.
    monkeypatch.setattr(sweep, "outcomes_of", _no_shed)
    arguments = {"contingencies": outs, "hour": "all" if variant == "profiles" else None}
    quick = gr.screen(grid, **arguments)
    for module in (ac_flow, rerouting):
        monkeypatch.setattr(module, "intact_mesh", lambda network: None)
    anew = gr.screen(grid, **arguments)
    for column in anew.table:
        expected = approx(_flat(tuple(anew.table[column])), abs=1e-5, nan_ok=True)
        assert _flat(tuple(quick.table[column])) == expected, column
    assert seed > 1 or (anew.table["new_violations"].map(bool).any() and anew.table["islanded"].map(bool).any())


def _no_shed(evaluator, states, hours, must_take):
    shed = np.zeros((len(states), len(evaluator.network.ac_buses)))
    return Outcomes(shed, np.zeros(len(states), dtype=np.int64)), None


@pytest.mark.parametrize("seed", range(2))
def test_screening_lists_the_violations_of_the_power_flow(monkeypatch, seed):
    monkeypatch.setattr(sweep, "outcomes_of", _no_shed)
    grid = with_mesh(controlled_grid(seed) if seed else gr.Grid(), seed)
    outs = line_outages(grid, seed, 8)[-14:]
    for out, listed in zip(outs, gr.screen(grid, contingencies=outs).table["violations"], strict=True):
        expected = gr.power_flow(grid, out, limits=True).violations.to_dict("records")
        assert _flat(listed) == approx(_flat(tuple(expected)), abs=1e-5)
