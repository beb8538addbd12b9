"""What the power flow says about the moment right after each fault of a batch, at each of some hours."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.conditions import Conditions
from gridrel.physics.flow.power_flow import flows_of, takeovers
from gridrel.physics.flow.rerouting import outage_flows
from gridrel.physics.islands import capacities
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.physics.numerics.groups import sum_by
from gridrel.physics.operating_point import marked_names
from gridrel.studies.contingency.contingencies import by_name, states_of
from gridrel.studies.screening.broken_limits import BrokenLimits
from gridrel.studies.screening.faults import Fault, outages_of
from gridrel.studies.screening.infeed import infeed_limits_mw, infeed_loss_mw, sudden_losses


class AfterFault:
    """The power flows with limits. Their rows go fault by fault, and within a fault hour by hour."""

    def __init__(self, network: Network, faults: Sequence[Fault], hours: Ints) -> None:
        self._network, self._faults, self._hours = network, faults, hours
        self._at = np.tile(np.arange(len(hours)), len(faults))
        self._flows = outage_flows(network, outages_of(faults), hours)
        self._solved, self._source = self._flows.solved, self._flows.source
        self._intact_of = np.arange(len(self._solved.converged))
        """For each row that was solved, that of the intact grid in the same hour."""
        self._intact_of[self._source] = self._at
        self._converged = self._solved.converged[self._source]
        self._known, self._areas, self._loss = self._infeed_lost()

    def of_any_hour(self) -> dict[str, Any]:
        """Return the columns that need no choice of an hour."""
        network, first = self._network, self._source[:: len(self._hours)]
        areas, loss = [network.ac_buses.names[bus] for bus in self._areas], self._by_fault(self._loss)
        known, column = self._by_fault(self._known).any(axis=1), {area: at for at, area in enumerate(areas)}
        losses = by_name(areas, np.where(known[:, None], loss.max(axis=1), 0.0), SHED_THRESHOLD_MW)
        return {
            "tripped": self._tripped(),
            "infeed_loss_mw": [each if ok else None for each, ok in zip(losses, known, strict=True)],
            "infeed_hour_by_area": [
                {area: own.item(column[area]) for area, mw in lost.items() if mw > 0}
                for lost, own in zip(losses, self._hours[loss.round(4).argmax(axis=1)], strict=True)
            ],
            "infeed_limit_mw": infeed_limits_mw(network, self._solved.conditions.ac_island[first]),
        }

    def at_first_divergence(self) -> dict[str, Any]:
        """Return whether every hour converges, and the first that does not."""
        diverged = ~self._by_fault(self._converged)
        return {
            "score": diverged.any(axis=1) * 1.0,
            "converged": ~diverged.any(axis=1),
            "diverged_hour": self._hours[diverged.argmax(axis=1)],
        }

    def at_worst_infeed(self) -> dict[str, Any]:
        """Return the columns of the hour with the largest loss of infeed."""
        largest = np.where(self._loss > SHED_THRESHOLD_MW, self._loss, 0.0).max(axis=1, initial=0.0)
        score = np.where(self._known, largest.round(4), -1.0)
        rows = self._worst(score)
        return {
            "score": score[rows],
            "max_infeed_loss_mw": np.where(self._known, largest, np.nan)[rows],
            "runback_mw": self._solved.runback_mw[self._source[rows]],
            "infeed_hour": self._hours[self._at[rows]],
        }

    def at_worst_violation(self) -> dict[str, Any]:
        """Return the columns of the hour with the worst new overload, or else with the worst other violation."""
        is_fault = np.repeat([bool(fault.losses) for fault in self._faults], len(self._hours))
        broken = BrokenLimits(self._network, self._flows, is_fault, len(self._hours))
        loading, new, any_at_all = broken.loading(), broken.gravity(only_new=True), broken.gravity(only_new=False)
        score = np.select([loading > 0, new > 0], [2 + loading, 1 + new], any_at_all).round(7)
        rows = self._worst(score)
        (violations, worse), source = broken.records(rows), self._source[rows].tolist()
        islanded = _islanded(self._network, self._solved.conditions, self._intact_of, np.unique(source))
        takeover = takeovers(self._network, self._solved)
        return {
            "score": score[rows],
            "violations": violations,
            "new_violations": worse,
            "new_overload_percent": np.where(loading[rows] > 0, 100 * loading[rows], np.nan),
            "islanded": [islanded.get(row, ()) for row in source],
            "takeover": [takeover[row] for row in source],
            "overload_hour": self._hours[self._at[rows]],
        }

    def sudden_losses(self, share: Floats, whole_mw: bool) -> Floats:
        """Return how often each AC island loses each amount, given the ``share`` of the year that each hour has."""
        per_year = np.outer([fault.per_year for fault in self._faults], share).ravel()
        return sudden_losses(self._network, self._areas, self._loss, per_year, whole_mw)

    def _infeed_lost(self) -> tuple[Flags, Ints, Floats]:
        """Return in which rows the loss is known, the first buses of the areas that have any, and what each loses."""
        network, solved, hours = self._network, self._solved, self._hours
        loss, source = infeed_loss_mw(network, solved, self._intact_of, solved), self._source.copy()
        known = self._converged & solved.converged[self._at]
        if steps := [fault.before for fault in self._faults if fault.before]:
            rows = np.flatnonzero(np.repeat([bool(fault.before) for fault in self._faults], len(hours)))
            states = states_of(network, steps).repeat(len(hours), axis=0)
            before, each = flows_of(network, states, hours[self._at[rows]], limits=True), np.arange(len(rows))
            further = infeed_loss_mw(network, before, each, solved.take(source[rows]))
            source[rows], known[rows] = len(loss) + each, self._converged[rows] & before.converged
            loss = np.vstack([loss, further])
        areas = np.flatnonzero((np.abs(loss) > SHED_THRESHOLD_MW).any(axis=0))
        return known, areas, np.where(known[:, None], loss[:, areas][source], -np.inf)

    def _tripped(self) -> list[tuple[str, ...]]:
        network, rows = self._network, [at for at, fault in enumerate(self._faults) if fault.tripped]
        left = capacities(network, states_of(network, [self._faults[at].losses for at in rows]))
        now = capacities(network, states_of(network, [self._faults[at].out_now for at in rows]))
        tripped = np.hstack([left[kind] > now[kind] for kind in now])
        names = dict(zip(rows, marked_names(network.names, tripped), strict=True))
        return [names.get(at, ()) for at in range(len(self._faults))]

    def _by_fault(self, values: Any) -> Any:
        return values.reshape(len(self._faults), len(self._hours), *values.shape[1:])

    def _worst(self, score: Floats) -> Ints:
        return np.asarray(np.arange(len(self._faults)) * len(self._hours) + self._by_fault(score).argmax(axis=1))


def _islanded(network: Network, conditions: Conditions, intact_of: Ints, rows: Ints) -> dict[int, tuple[str, ...]]:
    """Name, by row, the buses that are dead, or cut off from the main part of their AC, DC or whole island."""
    labels = conditions.island, conditions.ac_island, conditions.dc_island
    rows = rows[np.any([(label[rows] != label[intact_of[rows]]).any(axis=1) for label in labels], axis=0)]
    intact, at = np.unique(intact_of[rows], return_inverse=True)
    (was_whole, was_ac, was), (whole, ac_island, dc_island) = (
        [label[r] for label in labels] for r in (intact[at], rows)
    )
    supply = sum_by(network.generators.bus, conditions.max_p[intact], len(network.ac_buses))
    # The main part has the most buses; between equals load with generation of its own decides, then generation.
    size = 1000 * np.minimum(conditions.load[intact], supply) + supply
    weight = (1 + size / (2 * size.sum(axis=1, keepdims=True) + 1))[at]
    ac = _split_off(was_ac, ac_island, weight)
    if len(network.converters):
        ac |= _split_off(was_whole, whole, weight)
    live, own = dc_island >= 0, np.arange(was.shape[1])
    dc = _split_off(np.where(was >= 0, was, own), np.where(live, dc_island, own), live.astype(np.float64))
    marked = np.hstack([ac, (dc | ~live) & (was >= 0)])
    return dict(zip(rows.tolist(), marked_names(network.ac_buses.names + network.dc_buses.names, marked), strict=True))


def _split_off(was: Ints, island: Ints, weight: Floats) -> Flags:
    """Mark the buses outside the heaviest part of their former island, which among equals is the first."""
    size = was.shape[1]
    former, now = ((label + size * np.arange(len(was))[:, None]).ravel() for label in (was, island))
    heft = np.bincount(now, weight.ravel(), len(now)).take(now) - 1e-12 * island.ravel()
    heaviest = np.full(len(now), -np.inf)
    np.maximum.at(heaviest, former, heft)
    return np.asarray(heft < heaviest.take(former)).reshape(was.shape)
