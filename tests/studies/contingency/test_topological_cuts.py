import itertools

import networkx as nx
import pytest
from pytest import approx

import gridrel as gr
from gridrel import equipment as eq
from tests.studies.contingency_grids import REFERENCE, fails, link, tangle, two_buses


def stranded(components, out):
    """The load of each bus that networkx finds no path to."""
    down = {c.name for c in components if c.kind != "ac_bus" and not c.in_service and c.kind != "common_outage"}
    down |= {
        *out,
        *(n for c in components if c.kind == "common_outage" and c.name in out for n in c.components),
    }
    graph = nx.DiGraph()
    graph.add_node("source")
    for c in components:
        if c.name in down:
            continue
        if c.kind == "generator":
            graph.add_edge("source", c.bus)
        elif c.kind == "converter":
            arcs = {"inverter": (c.ac_bus, c.dc_bus), "rectifier": (c.dc_bus, c.ac_bus)}
            graph.add_edges_from(arc for barred_to, arc in arcs.items() if c.direction != barred_to)
        elif c.kind in ("dc_line", "ac_line", "dcdc"):
            graph.add_edges_from([(c.from_bus, c.to_bus), (c.to_bus, c.from_bus)])
    graph.remove_nodes_from(down)
    supplied = nx.descendants(graph, "source")
    return {c.name: c.load_mw for c in components if c.kind == "ac_bus" and c.name not in supplied}


@pytest.mark.parametrize("seed", range(20))
def test_random_grids_equal_brute_force(seed):
    grid = tangle(seed, failing=12, buses=4 + seed % 3)
    if seed % 4 == 0:
        grid.update(["L2", "D3", "G1", "zone", "tie"][seed // 4], in_service=False)
    components = list(grid)
    names = [c.name for c in components if c.kind != "ac_bus" and c.in_service and (c.outage_model or c.unavailability)]
    outs = [frozenset(out) for size in range(5) for out in itertools.combinations(names, size)]
    dark = {out: stranded(components, out) for out in outs}
    for bus, above_mw in ((None, 0), (None, 50), (None, 100), ("A3", 0), ("A0", 0)):
        lost = {out: sum(mw for name, mw in dark[out].items() if bus in (None, name)) for out in outs}
        minimal = {
            out: mw for out, mw in lost.items() if mw > above_mw and all(lost[out - {n}] <= above_mw for n in out)
        }
        table = gr.cut_sets(grid, order=4, topological=True, bus=bus, above_mw=above_mw).table
        assert len(table) == len(minimal)
        assert {frozenset(row.out): row.shed_mw for row in table.itertuples()} == approx(minimal)


def test_parallel_circuits_bus_faults_and_common_outages():
    grid = link().add(gr.CommonOutage("tower", components=["L1", "L2"]))
    found = gr.cut_sets(grid, topological=True).table["out"]
    assert set(found) == {("a",), ("b",), ("G",), ("send",), ("receive",), ("tower",), ("L1", "L2")}


def test_a_component_that_is_only_ever_derated_cuts_nothing():
    derated = eq.Unit("cooling", unavailability=0.1, repair_hours=5, failed_capacity=0.5)
    result = gr.cut_sets(two_buses(("line", {"outage_model": derated})), topological=True)
    assert result.table.empty and result.left_out["ac_line"] == ("line",)


def chain(sections, circuits):
    grid = gr.Grid().add(*(gr.ACBus(f"B{n}", load_mw=1) for n in range(sections + 1)))
    grid.add(gr.Generator("G", bus="B0", max_p_mw=1000))
    pairs = itertools.product(range(sections), range(circuits))
    return grid.add(*(gr.ACLine(f"L{n}/{k}", from_bus=f"B{n}", to_bus=f"B{n + 1}", **fails()) for n, k in pairs))


@pytest.mark.parametrize("bus", [None, "B100"])
def test_a_long_corridor_is_searched_in_few_steps(bus):
    result = gr.cut_sets(chain(100, 2), order=4, topological=True, bus=bus, max_states=1000)
    assert result.counts == {1: 0, 2: 100, 3: 0, 4: 0}


def test_any_two_lines_of_a_ring_are_a_cut_set():
    grid = chain(29, 1).add(gr.ACLine("back", from_bus="B29", to_bus="B0", **fails()))
    assert gr.cut_sets(grid, order=4, topological=True).counts == {1: 0, 2: 30 * 29 // 2, 3: 0, 4: 0}


def test_order_4_on_400_buses():
    grid = gr.load(REFERENCE / "mesh_400.toml")
    components = list(grid)
    table = gr.cut_sets(grid, order=4, topological=True).table
    found = set(map(frozenset, table["out"]))
    for row in table.sample(25, random_state=1).itertuples():
        assert sum(stranded(components, row.out).values()) == approx(row.shed_mw)
        assert all(not any(stranded(components, set(row.out) - {name}).values()) for name in row.out)
    # A bus with load and no generator is stranded by its pair of converters, and by the lines at its DC bus.
    for bus in components:
        if bus.kind == "ac_bus" and bus.load_mw and f"G{bus.name[1:]}" not in grid:
            number = bus.name[1:]
            lines = {key for _, _, key in grid.graph.edges(f"D{number}", keys=True) if key[0] == "L"}
            assert {f"C{number}a", f"C{number}b"} in found
            assert len(lines) > 4 or any(cut <= lines for cut in found)


def test_a_search_that_is_too_large_is_refused():
    with pytest.raises(gr.InputError, match=r"an estimated [\d,]+ states.*max_states"):
        gr.cut_sets(gr.load(REFERENCE / "mesh_40.toml"), order=30, topological=True, max_states=1000)
