"""The speed of N-2 screening and of topological cut sets, each beside a plain way to do the same."""

import math
import random
from collections.abc import Iterator

import networkx as nx

import gridrel as gr
from benchmarks.measuring import REFERENCE, Figure, timed
from gridrel.physics.network import STATED, Network
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.optimum import optimum_of

SAMPLED = 100


def screening() -> Iterator[Figure]:
    """The baseline solves the compiled model with Ipopt for a sample of the states, with no power flow."""
    grid = gr.load(REFERENCE / "mesh_40.toml")
    gr.screen(grid)  # Compiles the kernels, if this is their first use.
    result, seconds = timed(lambda: gr.screen(grid, order=2))
    network, sample = Network(grid), result.table.sample(SAMPLED, random_state=1)
    formulation = Formulation(network)
    optima, baseline = timed(lambda: [optimum_of(formulation, network.state(out), STATED) for out in sample["out"]])
    sheds = [formulation.shed_mw(optimum.solution.x).sum() for optimum in optima]
    count = len(result.table)
    yield f"N-2 of mesh_40, {count:,} contingencies", f"{seconds:.1f} s"
    yield (
        "N-2 of mesh_40, against Ipopt on every state",
        f"{baseline / SAMPLED * count / seconds:.0f} times",
    )
    yield (
        "N-2 of mesh_40, largest difference from Ipopt",
        f"{abs(sample['shed_mw'] - sheds).max():.4f} MW",
    )


def topological_cuts() -> Iterator[Figure]:
    """The baseline has networkx find the connected parts for a sample of the outages of up to order 4."""
    grid = gr.load(REFERENCE / "mesh_400.toml")
    gr.cut_sets(grid, order=1, topological=True)
    result, seconds = timed(lambda: gr.cut_sets(grid, order=4, topological=True))
    edges = [(c.from_bus, c.to_bus, c.name) for c in grid if isinstance(c, gr.DCLine)]
    edges += [(c.ac_bus, c.dc_bus, c.name) for c in grid if isinstance(c, gr.Converter)]
    graph, sampler = nx.MultiGraph(), random.Random(1)
    graph.add_edges_from(edges)

    def parts_without(out: list[tuple[str, str, str]]) -> int:
        graph.remove_edges_from(out)
        parts: int = nx.number_connected_components(graph)
        graph.add_edges_from(out)
        return parts

    _, baseline = timed(lambda: [parts_without(sampler.sample(edges, 4)) for _ in range(SAMPLED)])
    outages = sum(math.comb(len(edges), size) for size in range(1, 5))
    what = "Topological cut sets of mesh_400 to order 4"
    yield f"{what}, {len(result.table):,} sets", f"{seconds:.1f} s"
    yield f"{what}, against trying every outage", f"{baseline / SAMPLED * outages / seconds:.0e} times"


def figures() -> Iterator[Figure]:
    yield from screening()
    yield from topological_cuts()
