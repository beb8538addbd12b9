"""Every single branch outage of large AC grids: the flows against lightsim2grid, and `screen` against HiGHS."""

import importlib.util
import warnings
from collections.abc import Iterator

import highspy
import numpy as np
from scipy import sparse

import gridrel as gr
from benchmarks.measuring import Figure, timed
from benchmarks.public_cases import public_case
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.flow.rerouting import OutageFlows, outage_flows
from gridrel.physics.network import STATED, Network
from gridrel.studies.contingency.contingencies import Loss, in_batches
from gridrel.studies.screening.faults import Fault, outages_of

CASES = ("case118", "case1354pegase", "case2869pegase")
RUNS = 3

# The quickest of the settings that were tried, by a third against HiGHS's defaults.
_HIGHS_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
_ANGLE_UNITS_A_RADIAN = 1e4


def flows(case: str, grid: gr.Grid) -> Figure:
    """Each side starts from its own model of the grid, and factorises it within the time."""
    what = f"{case}: N-1 flows, against lightsim2grid's DC contingency analysis with KLU"
    if not importlib.util.find_spec("lightsim2grid"):
        return what, "skipped: lightsim2grid is not installed"
    import pandapower.networks
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_pandapower

    net, network = getattr(pandapower.networks, case)(), Network(grid)
    model, batch_size = init_from_pandapower(net), Evaluator(network).batch_size
    outages = [Fault((Loss(network.column[name], 0.0),)) for name in network.ac_branches.names]

    def theirs() -> ContingencyAnalysisCPP:
        analysis = ContingencyAnalysisCPP(model)
        analysis.change_algorithm(AlgorithmType.DC_KLU)
        analysis.add_all_n1()
        analysis.compute(np.ones(len(net.bus), dtype=complex), 10, 1e-8)
        analysis.compute_power_flows()
        return analysis

    def ours(network: Network) -> Iterator[OutageFlows]:
        for batch in in_batches(outages, len(outages), batch_size):
            yield outage_flows(network, outages_of(batch), np.array([STATED]))

    def seconds_of_ours() -> float:
        fresh = Network(grid)
        return timed(lambda: sum(1 for _ in ours(fresh)))[1]

    own, peer = np.min([(seconds_of_ours(), timed(theirs)[1]) for _ in range(RUNS + 1)], axis=0)
    # The peer leaves the whole mismatch with the reference unit, whatever its range.
    unbounded = {"min_p_mw": 0.0, "max_p_mw": 1e6, "max_consumption_mw": 1e6}
    reference = {unit.name: unbounded for unit in network.of_kind["generator"] if unit.p_mw is None}
    line_mw, analysis = np.vstack([_line_mw(batch) for batch in ours(network.updated(reference))]), theirs()
    joined = np.array(analysis.is_grid_connected_after_contingency(), dtype=bool)
    difference = np.abs(line_mw - analysis.get_power_flows())[joined].max()
    return what, (
        f"{peer / own:.2f} times as fast ({1000 * own:.1f} ms against {1000 * peer:.1f} ms), within "
        f"{difference:.4f} MW; gridrel solves {np.isfinite(line_mw).all(axis=1).sum():,} of {len(outages):,} outages, "
        f"and lightsim2grid skips {len(outages) - analysis.nb_converged():,} of the {(~joined).sum():,} that island"
    )


def _line_mw(batch: OutageFlows) -> np.ndarray:
    line_mw = batch.solved.point["ac_line_p_mw"][batch.source]
    line_mw[batch.rerouted] = batch.line_mw
    return line_mw


def screening(case: str, grid: gr.Grid) -> Figure:
    """The whole of `screen`, from grid to table. It runs between parts of the loop, to meet the same machine."""
    network, sheds, own = Network(grid), [], 0.0
    highs, peer = timed(lambda: _least_shed_programme(network))
    for lines in np.array_split(np.arange(len(network.ac_branches.names)), RUNS):
        part, seconds = timed(lambda lines=lines: [_shed_without(highs, network, line) for line in lines.tolist()])
        result, screened = timed(lambda: gr.screen(grid, kinds="ac_line"))
        sheds, own, peer = sheds + part, own + screened / RUNS, peer + seconds
    shed_mw = result.table["shed_mw"].set_axis(result.table["out"].str[0])[network.ac_branches.names]
    difference = np.abs(shed_mw.to_numpy() - sheds).max()
    return (
        f"{case}: `screen` on {len(sheds):,} branch outages, against a warm-started HiGHS loop for the shed alone",
        f"{peer / own:.1f} times ({own:.2f} s against {peer:.2f} s), within {difference:.4f} MW",
    )


def _least_shed_programme(network: Network) -> highspy.Highs:
    """Return the intact grid's, solved. Columns are flows, angles, outputs and sheds, and rows lines and buses."""
    lines, units, buses = network.ac_branches, network.generators, network.ac_buses
    at_bus, loaded = sparse.eye_array(len(buses), format="csc"), np.flatnonzero(buses.load > 0)
    into = at_bus[:, lines.to_bus] - at_bus[:, lines.from_bus]
    reactance = sparse.diags_array(lines.impedance * _ANGLE_UNITS_A_RADIAN)
    blocks = [[reactance, into.T, None, None], [into, None, at_bus[:, units.bus], at_bus[:, loaded]]]
    matrix, angle = sparse.block_array(blocks, format="csc"), np.where(np.arange(len(buses)), np.inf, 0.0)
    programme = highspy.HighsLp()
    programme.num_row_, programme.num_col_ = matrix.shape
    programme.col_cost_ = np.concatenate([np.zeros(matrix.shape[1] - len(loaded)), np.ones(len(loaded))])
    programme.col_lower_ = np.concatenate([-lines.limit, -angle, units.min_p, np.zeros(len(loaded))])
    programme.col_upper_ = np.concatenate([lines.limit, angle, units.max_p, buses.load[loaded]])
    programme.row_lower_ = programme.row_upper_ = np.concatenate([-lines.offset * _ANGLE_UNITS_A_RADIAN, buses.load])
    entries = programme.a_matrix_
    entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
    # HiGHS refuses a number of threads other than that of its first run in this process.
    highspy.Highs.resetGlobalScheduler(True)
    highs = highspy.Highs()
    for option in _HIGHS_OPTIONS.items():
        highs.setOptionValue(*option)
    highs.passModel(programme)
    highs.run()
    return highs


def _shed_without(highs: highspy.Highs, network: Network, line: int) -> float:
    """An outage changes only bounds, so the last basis and its factors serve as the start."""
    limit, shift = network.ac_branches.limit[line], -network.ac_branches.offset[line] * _ANGLE_UNITS_A_RADIAN
    highs.changeColBounds(line, 0.0, 0.0)
    highs.changeRowBounds(line, -np.inf, np.inf)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        highs.clearSolver()
        highs.run()
    shed = highs.getObjectiveValue() if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else np.nan
    highs.changeColBounds(line, -limit, limit)
    highs.changeRowBounds(line, shift, shift)
    return shed


def figures() -> Iterator[Figure]:
    if not importlib.util.find_spec("pandapower"):
        yield "Single branch outages of large AC grids", "skipped: pandapower is not installed"
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        grids = {case: public_case(case) for case in CASES}
        gr.screen(grids[CASES[0]])  # Compiles the kernels, if this is their first use.
        found = [figure(case, grid) for figure in (flows, screening) for case, grid in grids.items()]
    yield from found
