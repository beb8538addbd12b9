"""Why a cut set sheds: for lost connection, for want of capacity, or to hold the voltage."""

import functools
from concurrent.futures import Executor

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.model.grid import Grid
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import Network
from gridrel.studies.contingency.contingencies import Contingency, in_batches, states_of
from gridrel.studies.contingency.supply_paths import UNDERSTOOD, SupplyPaths
from gridrel.studies.core.workers import Workers

_CAUSES = ("connection", "capacity", "voltage")
_SETS_AT_ONCE = 256
_LOWERED_MIN_V = 0.6
"""The share of each lower voltage limit that is kept: out of the way, yet above voltage collapse."""


def causes_of(
    grid: Grid,
    paths: SupplyPaths,
    sets: list[Contingency],
    shed_mw: Floats,
    judged: Flags,
    workers: int | Executor | None,
) -> list[str]:
    """Name the cause with the largest part in each set's shed at the ``judged`` buses.

    The voltage's part is what a second solve saves with the lower voltage limits out of the way; without
    ``workers`` there is none. What is due neither to that nor to lost paths is want of capacity.
    """
    if not UNDERSTOOD.covers(paths.network.contents):
        return ["unknown"] * len(sets)
    total = shed_mw[:, judged].sum(axis=1)
    cut_off, voltage = np.zeros(len(sets)), np.zeros(len(sets))
    for start in range(0, len(sets), _SETS_AT_ONCE):
        rows = slice(start, start + _SETS_AT_ONCE)
        cut_off[rows] = _cut_off_mw(paths, states_of(paths.network, sets[rows]), shed_mw[rows], judged)
    in_doubt = np.flatnonzero(cut_off < total / 2)
    if workers is not None and len(in_doubt) and paths.network.of_kind["dc_bus"]:
        with Workers(_with_lower_voltages(grid), workers if len(in_doubt) > _SETS_AT_ONCE else 1) as pool:
            batches = in_batches((sets[row] for row in in_doubt), len(in_doubt), pool.evaluator.batch_size)
            relaxed = np.concatenate(list(pool.map(functools.partial(_shed_mw, judged, paths.hour), batches)))
        voltage[in_doubt] = np.clip(total[in_doubt] - relaxed, 0.0, (total - cut_off)[in_doubt])
    parts = np.column_stack([cut_off, total - cut_off - voltage, voltage])
    return ["unknown" if np.isnan(mw).any() else _CAUSES[mw.argmax()] for mw in parts]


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


def _with_lower_voltages(grid: Grid) -> Network:
    """Get the lower voltage limits out of the way. Higher upper ones would also ease the current limits."""
    relaxed = grid.copy()
    for name, min_v_pu in grid.table("dc_bus")["min_v_pu"].items():
        relaxed.update(name, min_v_pu=_LOWERED_MIN_V * min_v_pu)
    return Network(relaxed)


def _shed_mw(judged: Flags, hour: int, evaluator: Evaluator, batch: list[Contingency]) -> Floats:
    outcomes = evaluator.evaluate(states_of(evaluator.network, batch), hour)
    return np.where(outcomes.unsolved, np.nan, outcomes.by_bus[:, judged].sum(axis=1))
