"""Why a cut set sheds: for lost connection, for want of capacity or of a return path, or to hold the voltage."""

from concurrent.futures import Executor

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.model.grid import Grid
from gridrel.model.poles import with_pole_converters
from gridrel.physics.islands import conditions_of
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.physics.numerics.groups import of_group, sum_by
from gridrel.studies.contingency.contingencies import Contingency, in_batches, states_of
from gridrel.studies.contingency.criterion import SETS_AT_ONCE, Criterion
from gridrel.studies.contingency.supply_paths import UNDERSTOOD, SupplyPaths

_CAUSES = ("connection", "capacity", "voltage", "return path")
_RETURN_FIRST = 1.1
"""A fully loaded rigid bipole that loses a pole sheds as much for want of a return as for that pole, but for losses."""
_LOWERED_MIN_V = 0.6
"""The share of each lower voltage limit that is kept: out of the way, yet above voltage collapse."""


def causes_of(
    grid: Grid,
    paths: SupplyPaths,
    sets: list[Contingency],
    shed_mw: Floats,
    criterion: Criterion,
    workers: int | Executor | None,
) -> tuple[list[str], Floats]:
    """Name the cause with the largest part in what each set loses, and give the return path's part.

    That part is what every neutral solidly earthed would save, and the other causes share the rest. The voltage's is
    what the lower voltage limits out of the way would save; without ``workers`` nothing is solved, and there is none.
    What is due neither to these nor to lost paths is want of capacity.
    """
    network, total = paths.network, criterion.total(shed_mw)
    if not UNDERSTOOD.covers(network.contents):
        return ["unknown"] * len(sets), np.full(len(sets), np.nan)
    if network.has_poles and sets:
        if workers is None:
            stranded = (
                SupplyPaths.stranded_mw(paths, states_of(network, part)) for part in in_batches(sets, 0, SETS_AT_ONCE)
            )
            shed_mw = np.concatenate([*stranded])
        else:
            network = Network(_with_ideal_returns(grid, network))
            shed_mw = criterion.solved_in(network, sets, workers)
    rest = np.clip(criterion.total(shed_mw), 0.0, total)
    cut_off, voltage = np.zeros(len(sets)), np.zeros(len(sets))
    for start in range(0, len(sets), SETS_AT_ONCE):
        rows = slice(start, start + SETS_AT_ONCE)
        states = states_of(network, sets[rows])
        if criterion.must_take is None:
            cut_off[rows] = _cut_off_mw(paths, states, shed_mw[rows], criterion.judged)
        else:
            stranded_mw = shed_mw[rows] * _reach_no_load(network, states, criterion.hour)[:, criterion.must_take.marked]
            cut_off[rows] = np.minimum(stranded_mw.sum(axis=1), rest[rows])
    in_doubt = np.flatnonzero(cut_off < rest / 2)
    if workers is not None and len(in_doubt) and network.of_kind["dc_bus"]:
        relaxed = criterion.solved_in(_with_lower_voltages(network), [sets[row] for row in in_doubt], workers)
        voltage[in_doubt] = np.clip(rest[in_doubt] - criterion.total(relaxed), 0.0, (rest - cut_off)[in_doubt])
    no_return = np.where(total - rest <= SHED_THRESHOLD_MW, 0.0, total - rest)
    parts = np.column_stack([cut_off, rest - cut_off - voltage, voltage, no_return * _RETURN_FIRST])
    return ["unknown" if np.isnan(mw).any() else _CAUSES[mw.argmax()] for mw in parts], no_return


def _cut_off_mw(paths: SupplyPaths, states: Floats, shed_mw: Floats, judged: Flags) -> Floats:
    """Return the shed that is due to lost paths, which no rating and no voltage limit could have saved.

    It is the shortage of generation among the buses that can still feed a shedding bus, less the shortage
    that there would be with every link back.
    """
    links, max_p = paths.working(states)
    intact_links, _ = paths.working(np.ones_like(states[:1]))
    part = paths.parts(links)[:, : paths.first_dc]
    rows, shedding = np.nonzero((shed_mw > 0) & judged)
    pairs, pair_of = np.unique(rows * paths.nodes + part[rows, shedding], return_inverse=True)
    row, bus = np.divmod(pairs, paths.nodes)
    lacking = (paths.load - paths.supply_by_bus(max_p))[row]
    feeding, before = paths.feeding(links[row], bus), paths.feeding(intact_links.repeat(len(row), axis=0), bus)
    shortage = (lacking * feeding).sum(axis=1) - np.maximum((lacking * before).sum(axis=1), 0.0)
    share = np.clip(shortage / (shed_mw[row] * feeding).sum(axis=1), 0.0, 1.0)
    return np.bincount(rows, shed_mw[rows, shedding] * share[pair_of], len(states)).astype(np.float64)


def _reach_no_load(network: Network, states: Floats, hour: int) -> Flags:
    """Say which generators are in an island without load."""
    conditions = conditions_of(network, states, np.full(len(states), hour))
    load = sum_by(conditions.island, conditions.load, len(network.ac_buses))
    return of_group(load, conditions.island[:, network.generators.bus]) <= 0


def _with_ideal_returns(grid: Grid, network: Network) -> Grid:
    earthed = grid.copy()
    for bus in with_pole_converters(network.of_kind["converter"]):
        earthed.update(bus, earth_r_ohm=0, max_earth_ka=None)
    return earthed


def _with_lower_voltages(network: Network) -> Network:
    """Get the lower voltage limits out of the way. Higher upper ones would also ease the current limits."""
    return network.updated({bus.name: {"min_v_pu": _LOWERED_MIN_V * bus.min_v_pu} for bus in network.of_kind["dc_bus"]})
