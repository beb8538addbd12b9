"""The connected parts of a graph, and sums over groups, for each row of a batch."""

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.numerics.kernel import kernel, subroutine


def labels(nodes: int, one_end: Ints, other_end: Ints, closed: Flags) -> Ints:
    """Return, for each row of ``closed`` edges, the first node of every node's connected part."""
    found = np.empty((len(closed), nodes), dtype=np.int64)
    _label(one_end, other_end, closed.copy(order="C"), found)
    return found


def closes_a_loop(nodes: int, one_end: Ints, other_end: Ints, closed: Flags) -> Flags:
    """Return, for each row of ``closed`` edges, those whose ends the edges before them have joined already."""
    forest = closed.copy(order="C")
    _label(one_end, other_end, forest, np.empty((len(closed), nodes), dtype=np.int64))
    return closed & ~forest


def sum_by(groups: Ints, values: Floats | Flags | Ints, size: int) -> Floats:
    """Add up each row's values by group, into ``size`` columns. ``groups`` is one row, or one for each."""
    totals = np.zeros((len(values), size))
    _add_up(np.require(np.atleast_2d(groups), np.int64, ["C", "W"]), np.require(values, np.float64, ["C", "W"]), totals)
    return totals


def of_group(totals: Floats, groups: Ints) -> Floats:
    """Give each member its group's value, row by row: the reverse of :func:`sum_by`."""
    return np.asarray(totals.ravel().take(groups + totals.shape[1] * np.arange(len(totals))[:, None]))


def shares(weight: Floats, groups: Ints, size: int) -> Floats:
    """Return each member's share of its group's weight, or 0 in a group without any."""
    return np.divide(
        weight, of_group(sum_by(groups, weight, size), groups), out=np.zeros_like(weight), where=weight > 0
    )


def spread(
    values: Floats, rest: Floats, weight: Floats, groups: Ints, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Add each group's ``rest`` to its members by weight, as far as their ranges go. Return them, and what is left."""
    while True:
        wanted = of_group(rest, groups)
        share = shares(weight * np.where(wanted > 0, values < high, values > low), groups, rest.shape[1])
        asked = values + wanted * share
        values = np.where(
            wanted * share != 0, np.clip(asked, np.minimum(low, values), np.maximum(high, values)), values
        )
        untaken = sum_by(groups, share, rest.shape[1]) == 0
        rest = rest * untaken + sum_by(groups, asked - values, rest.shape[1])
        if not (np.abs(asked - values) > 0).any():
            return values, rest


def first_highest(values: Floats, among: Flags, groups: Ints, size: int) -> Flags:
    """Mark in each group the one with the highest value ``among`` some members: the first of equals."""
    rows, members = np.nonzero(among)
    group = rows * size + groups[rows, members]
    order = np.lexsort((-values[rows, members], group))
    first = order[np.unique(group[order], return_index=True)[1]]
    highest = np.zeros(among.shape, dtype=bool)
    highest[rows[first], members[first]] = True
    return highest


def largest(size: Floats, groups: Ints, names: list[str]) -> Flags:
    """Choose the largest member of each group, the first by name among equals. A size of 0 is no candidate."""
    by_name = np.argsort(np.array(names, dtype=object))
    chosen = first_highest(size[:, by_name], size[:, by_name] != 0, groups[:, by_name], groups.max(initial=0) + 1)
    return chosen[:, np.argsort(by_name)]


@subroutine
def root_of(parent: Ints, node: int) -> int:
    """Return the first node of a node's part, and shorten the way there."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def _add_up(groups: Ints, values: Floats, totals: Floats) -> None:
    for row in range(len(values)):
        own, total = groups[min(row, len(groups) - 1)], totals[row]
        for member in range(values.shape[1]):
            total[own[member]] += values[row, member]


@kernel
def _label(one_end: Ints, other_end: Ints, closed: Flags, found: Ints) -> None:
    """Label the nodes, and open every edge that a spanning forest does not need."""
    for row in range(len(found)):
        parent = found[row]
        for node in range(len(parent)):
            parent[node] = node
        for edge in range(len(one_end)):
            if closed[row, edge]:
                one, other = root_of(parent, one_end[edge]), root_of(parent, other_end[edge])
                parent[max(one, other)], closed[row, edge] = min(one, other), one != other
        for node in range(len(parent)):
            parent[node] = parent[parent[node]]
