"""The limits that a batch of power flows breaks, as one short list and not as a table of all limits."""

from typing import Any, NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints, rows_of
from gridrel.physics.components.kind import Limit
from gridrel.physics.flow.power_flow import judged
from gridrel.physics.flow.rerouting import OutageFlows
from gridrel.physics.network import Network

_WORSE = 1e-3
"""A violation that the base case has too is worse if it has grown by this share of its limit."""


class _Entries(NamedTuple):
    """The ``row`` of each broken limit, which ``limit`` of those judged it is, and the ``member`` of that kind.

    ``share`` is the excess over the ``bound`` as a share of it, and negative below.
    """

    row: Ints
    limit: Ints
    member: Ints
    value: Floats
    bound: Floats
    share: Floats


_NONE = _Entries._make([*np.zeros((3, 0), dtype=np.int64), *np.zeros((3, 0))])


class BrokenLimits:
    """Those of each row of some flows. One is new if the intact grid has less of it in that hour."""

    def __init__(self, network: Network, flows: OutageFlows, is_fault: Flags, hours: int) -> None:
        self._rows = len(flows.source)
        # The base case is held to a fault's limits here, or an overload within its emergency rating would hide one.
        after_fault = np.ones(len(flows.solved.converged), dtype=bool)
        after_fault[flows.source[~is_fault]] = False
        self._limits = judged(network, flows.solved, after_fault)
        solved = _joined([_broken(number, limit) for number, (_, limit) in enumerate(self._limits)])
        self._entries = entries = self._of_each_row(flows, solved)

        first = np.cumsum([0, *(len(kind) for kind, _ in self._limits)])
        intact, had = rows_of(solved, np.flatnonzero(solved.row < hours)), np.zeros((hours, first[-1]))
        had[intact.row, first[intact.limit] + intact.member] = intact.share
        before = had[entries.row % hours, first[entries.limit] + entries.member]
        grown = np.sign(entries.share) * (entries.share - before)
        self._is_new: Flags = ((before == 0) | (grown > _WORSE)) & is_fault[entries.row]

    def loading(self) -> Floats:
        """Return the highest share of its limit among each row's new overloads of lines and converters, or 0."""
        overloads = np.array([limit.is_rating and kind.name != "generator" for kind, limit in self._limits])
        return self._highest((1 + self._entries.share) * (self._is_new & overloads[self._entries.limit]))

    def gravity(self, *, only_new: bool) -> Floats:
        """Return how far the worst of each row's limits is broken, on a scale from 0 to 1."""
        worst = self._highest(np.abs(self._entries.share) * (self._is_new | (not only_new)))
        return worst / (1 + worst)

    def records(self, rows: Ints) -> tuple[list[tuple[dict[str, Any], ...]], ...]:
        """Return the violations of some rows, which are in rising order, and then the new ones."""
        chosen = np.flatnonzero(np.isin(self._entries.row, rows))
        entries, is_new = rows_of(self._entries, chosen), self._is_new[chosen]
        about = [(kind.names, kind.name, limit.quantity) for kind, limit in self._limits]
        records = np.empty(len(chosen), dtype=object)
        records[:] = [
            {"component": names[member], "kind": kind, "quantity": quantity, "value": value, "limit": bound}
            for number, member, value, bound in zip(*(column.tolist() for column in entries[1:5]), strict=True)
            for names, kind, quantity in [about[number]]
        ]
        return _by_row(records, entries.row, rows), _by_row(records[is_new], entries.row[is_new], rows)

    def _of_each_row(self, flows: OutageFlows, solved: _Entries) -> _Entries:
        """Give each row the entries of its source, but one that is rerouted those of its own AC lines."""
        solved = rows_of(solved, np.argsort(solved.row, kind="stable"))
        start, stop = (np.searchsorted(solved.row, flows.source, side) for side in ("left", "right"))
        row = np.repeat(np.arange(self._rows), stop - start)
        entries = rows_of(solved, np.arange(len(row)) + (stop - np.cumsum(stop - start))[row])._replace(row=row)
        if len(flows.rerouted):
            number = [kind.name == "ac_line" and limit.is_rating for kind, limit in self._limits].index(True)
            rating = self._limits[number][1]._replace(value=np.abs(flows.line_mw), high=flows.line_limit_mw)
            own = _broken(number, rating)
            shared = np.flatnonzero(~(np.isin(row, flows.rerouted) & (entries.limit == number)))
            entries = _joined([rows_of(entries, shared), own._replace(row=flows.rerouted[own.row])])
        return rows_of(entries, np.argsort(entries.row * len(self._limits) + entries.limit, kind="stable"))

    def _highest(self, values: Floats) -> Floats:
        highest = np.zeros(self._rows)
        np.maximum.at(highest, self._entries.row, values)
        return highest


def _broken(number: int, limit: Limit) -> _Entries:
    outside = limit.value > limit.high
    if np.any(limit.low != -np.inf):
        outside |= limit.value < limit.low
    if not outside.any():
        return _NONE
    row, member = np.divmod(np.flatnonzero(outside), outside.shape[1])
    value, low, high = (
        np.broadcast_to(each, outside.shape)[row, member] for each in (limit.value, limit.low, limit.high)
    )
    few = limit._replace(value=value, low=low, high=high)
    entries = _Entries(row, np.full(len(row), number), member, value, np.clip(value, low, high), few.excess / few.size)
    return rows_of(entries, np.flatnonzero(few.is_broken))


def _joined(parts: list[_Entries]) -> _Entries:
    return _Entries._make(map(np.concatenate, zip(*parts, strict=True)))


def _by_row(records: Any, row: Ints, rows: Ints) -> list[tuple[dict[str, Any], ...]]:
    every, ends = records.tolist(), np.searchsorted(row, rows, "right").tolist()
    return [tuple(every[start:stop]) for start, stop in zip([0, *ends], ends, strict=False)]
