"""The N-1 power flows of mesh_40, against pandapower's on the same DC grid."""

import importlib.util
import warnings
from collections.abc import Iterator

import numpy as np

import gridrel as gr
from benchmarks.measuring import REFERENCE, Figure, timed
from gridrel.physics.flow.power_flow import flows_of, violations
from gridrel.physics.network import STATED, Network

WHAT = "mesh_40: N-1 power flows, against `pandapower.runpp`"


def figures() -> Iterator[Figure]:
    if not importlib.util.find_spec("pandapower"):
        yield WHAT, "skipped: pandapower is not installed"
        return
    import pandapower

    grid = gr.load(REFERENCE / "mesh_40.toml")
    outages = [part.name for part in grid if isinstance(part, gr.Converter | gr.DCLine)]

    def ours() -> int:
        network = Network(grid)
        flows = flows_of(network, np.array([network.state(name) for name in outages]), np.full(len(outages), STATED))
        violations(network, flows)
        return int(flows.converged.sum())

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = gr.to_pandapower(grid)
        pandapower.runpp(net)
        # The intact grid, since pandapower does not converge in every single outage.
        theirs = min(timed(lambda: pandapower.runpp(net))[1] for _ in range(10))
    converged, seconds = min((timed(ours) for _ in range(10)), key=lambda run: run[1])
    each = seconds / len(outages)
    measured = f"{theirs / each:.0f} times ({1000 * each:.2f} ms against {1000 * theirs:.0f} ms)"
    yield WHAT, f"{measured}; {converged} of {len(outages)} converge"
