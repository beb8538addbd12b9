"""What the power flow says about the moment right after each fault of a batch, at each of some hours."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.components.kind import Kind, Limit
from gridrel.physics.conditions import Conditions
from gridrel.physics.flow.power_flow import Flows, flows_of, judged, listed, takeovers
from gridrel.physics.islands import capacities
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.physics.numerics.groups import of_group, sum_by
from gridrel.studies.contingency.contingencies import by_name, states_of
from gridrel.studies.screening.faults import Fault, tripped_states
from gridrel.studies.screening.infeed import infeed_limits_mw, infeed_loss_mw, sudden_losses

_WORSE = 1e-3
"""A violation that the base case has too is worse if it has grown by this share of its limit."""


class AfterFault:
    """The power flows with limits. Their rows go fault by fault, and within a fault hour by hour."""

    def __init__(self, network: Network, faults: Sequence[Fault], hours: Ints) -> None:
        self._network, self._faults, self._hours = network, faults, hours
        self._at = np.tile(np.arange(len(hours)), len(faults))
        self._states = tripped_states(network, faults)
        self._base = flows_of(network, np.ones((len(hours), len(network.names))), hours, limits=True)
        self._flows = self._solved(self._states)
        self._is_fault = np.repeat([bool(fault.losses) for fault in faults], len(hours))
        loss, known = infeed_loss_mw(network, self._base.take(self._at), self._flows), self._base.converged[self._at]
        if steps := [at for at, fault in enumerate(faults) if fault.before]:
            rows = np.flatnonzero(np.repeat([bool(fault.before) for fault in faults], len(hours)))
            before = self._solved(states_of(network, [faults[at].before for at in steps]))
            loss[rows], known[rows] = infeed_loss_mw(network, before, self._flows.take(rows)), before.converged
        self._known = known & self._flows.converged
        self._loss = np.where(self._known[:, None], loss, -np.inf)

    def of_any_hour(self) -> dict[str, Any]:
        """Return the columns that need no choice of an hour."""
        network, first = self._network, np.arange(len(self._faults)) * len(self._hours)
        most, known = self._by_fault(self._loss).max(axis=1), self._by_fault(self._known).any(axis=1)
        losses = by_name(network.ac_buses.names, np.where(known[:, None], most, 0.0), SHED_THRESHOLD_MW)
        limit = infeed_limits_mw(network, self._flows.conditions.ac_island[first])
        left = capacities(network, states_of(network, [fault.losses for fault in self._faults]))
        tripped = np.hstack([left[kind] > now for kind, now in capacities(network, self._states).items()])
        names = np.array(network.names, dtype=object)
        return {
            "tripped": [tuple(names[row]) for row in tripped],
            "infeed_loss_mw": [each if ok else None for each, ok in zip(losses, known, strict=True)],
            "infeed_hour_by_area": [
                {area: own.item(network.bus_position[area]) for area, mw in lost.items() if mw > 0}
                for lost, own in zip(
                    losses, self._hours[self._by_fault(self._loss).round(4).argmax(axis=1)], strict=True
                )
            ],
            "infeed_limit_mw": [
                {network.ac_buses.names[bus]: own.item(bus) for bus in np.flatnonzero(np.isfinite(own))}
                for own in limit
            ],
        }

    def at_first_divergence(self) -> dict[str, Any]:
        """Return whether every hour converges, and the first that does not."""
        diverged = ~self._by_fault(self._flows.converged)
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
            "runback_mw": self._flows.runback_mw[rows],
            "infeed_hour": self._hours[self._at[rows]],
        }

    def at_worst_violation(self) -> dict[str, Any]:
        """Return the columns of the hour with the worst new overload, or else with the worst other violation."""
        network, every = self._network, np.arange(len(self._at))
        marks = self._marks(every)
        loading = _loading(marks, len(every))
        new, any_at_all = (_gravest([(limit, each[at]) for _, limit, *each in marks], len(every)) for at in (1, 0))
        score = np.select([loading > 0, new > 0], [2 + loading, 1 + new], any_at_all).round(7)
        rows = self._worst(score)
        flows = self._flows
        if len(self._hours) > 1:
            marks, flows = self._marks(rows), flows.take(rows)
        broken, worse = (listed(((kind, limit, each[at]) for kind, limit, *each in marks), len(rows)) for at in (0, 1))
        return {
            "score": score[rows],
            "violations": list(map(tuple, broken)),
            "new_violations": list(map(tuple, worse)),
            "new_overload_percent": np.where(loading[rows] > 0, 100 * loading[rows], np.nan),
            "islanded": _islanded(network, self._base.conditions.take(self._at[rows]), flows.conditions),
            "takeover": takeovers(network, flows),
            "overload_hour": self._hours[self._at[rows]],
        }

    def sudden_losses(self, share: Floats, whole_mw: bool) -> Floats:
        """Return how often each AC island loses each amount, given the ``share`` of the year that each hour has."""
        per_year = np.outer([fault.per_year for fault in self._faults], share).ravel()
        return sudden_losses(self._network, self._loss, per_year, whole_mw)

    def _marks(self, rows: Ints) -> list[tuple[Kind, Limit, Flags, Flags]]:
        """Return every limit, where it is broken, and where that is new or worse than in the base case."""
        flows = self._flows if len(rows) == len(self._at) else self._flows.take(rows)
        # The base case is held to the same limits here, or an overload within its emergency rating would hide one.
        before = judged(self._network, self._base, np.ones(len(self._hours), dtype=bool))
        marks = []
        for (kind, limit), (_, base) in zip(judged(self._network, flows, self._is_fault[rows]), before, strict=True):
            had = (base.excess * base.is_broken / base.size)[self._at[rows]]
            grown = np.sign(limit.excess) * (limit.excess / limit.size - had)
            broken = limit.is_broken
            marks.append((kind, limit, broken, broken & ((had == 0) | (grown > _WORSE)) & self._is_fault[rows, None]))
        return marks

    def _solved(self, states: Floats) -> Flows:
        hours = self._hours
        return flows_of(self._network, states.repeat(len(hours), axis=0), np.tile(hours, len(states)), limits=True)

    def _by_fault(self, values: Any) -> Any:
        return values.reshape(len(self._faults), len(self._hours), *values.shape[1:])

    def _worst(self, score: Floats) -> Ints:
        return np.asarray(np.arange(len(self._faults)) * len(self._hours) + self._by_fault(score).argmax(axis=1))


def _loading(marks: list[tuple[Kind, Limit, Flags, Flags]], states: int) -> Floats:
    """Return the highest share of its limit among each state's new overloads of lines and converters, or 0."""
    overloads = (
        np.where(new, 1 + limit.excess / limit.size, 0.0)
        for kind, limit, _, new in marks
        if limit.is_rating and kind.name != "generator"
    )
    return np.asarray(np.hstack([np.zeros((states, 1)), *overloads]).max(axis=1))


def _gravest(marked: list[tuple[Limit, Flags]], states: int) -> Floats:
    """Return how far the worst of each state's marked limits is broken, on a scale from 0 to 1."""
    shares = (np.abs(limit.excess) / limit.size * mark for limit, mark in marked)
    worst = np.hstack([np.zeros((states, 1)), *shares]).max(axis=1)
    return np.asarray(worst / (1 + worst))


def _islanded(network: Network, before: Conditions, after: Conditions) -> list[tuple[str, ...]]:
    """Name the buses that are dead, or cut off from the main part of their AC, DC or whole island."""
    supply = sum_by(network.generators.bus, before.max_p, before.load.shape[1])
    # The main part has the most buses; between equals load with generation of its own decides, then generation.
    size = 1000 * np.minimum(before.load, supply) + supply
    weight = 1 + size / (2 * size.sum(axis=1, keepdims=True) + 1)
    ac = _split_off(before.island, after.island, weight) | _split_off(before.ac_island, after.ac_island, weight)
    was, live = before.dc_island, after.dc_island >= 0
    own = np.arange(was.shape[1])
    dc = _split_off(np.where(was >= 0, was, own), np.where(live, after.dc_island, own), live.astype(np.float64))
    dc = (dc | ~live) & (was >= 0)
    names = np.array(network.ac_buses.names + network.dc_buses.names, dtype=object)
    return [tuple(names[row]) for row in np.hstack([ac, dc])]


def _split_off(was: Ints, island: Ints, weight: Floats) -> Flags:
    """Mark the buses outside the heaviest part of their former island, which among equals is the first."""
    size = was.shape[1]
    heft = of_group(sum_by(island, weight, size), island) - 1e-12 * island
    heaviest = np.full(island.shape, -np.inf)
    np.maximum.at(heaviest, (np.arange(len(island))[:, None], was), heft)
    return np.asarray(heft < of_group(heaviest, was))
