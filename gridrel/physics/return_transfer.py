"""Return transfer: the poles that the DC islands of a state may give up, and which choice is the best."""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.closed_paths import blocks, is_in_a_loop
from gridrel.physics.components.wiring import NEUTRAL
from gridrel.physics.conditions import Capacities
from gridrel.physics.islands import capacities
from gridrel.physics.network import Network
from gridrel.physics.numerics.groups import labels, sum_by

MOST_CHOICES = 2000
"""A state whose islands can choose in more ways than this is not solved."""

_TIED = np.array([2e-3, 2e-2, 2e-2, 2e-2])
"""Differences that are the solvers' noise, in the columns of ``merit``."""


class Choices(NamedTuple):
    """The ways to give up poles, other than none: for each its state's ``row``, and the pole that each DC bus gives up.

    The states that have ``too_many`` have none here.
    """

    row: Ints
    given_up: Ints
    too_many: Flags


def choices_in(network: Network, states: Floats) -> Choices:
    """Return every combination of the choices of each state's DC islands.

    An island whose two poles are alike keeps both, since half of the current on each does all that one pole could.
    """
    rows, found, too_many = [], [], np.zeros(len(states), dtype=bool)
    if network.has_poles and network.wiring.transfers.any():
        capacity, lines = capacities(network, states), network.kinds["dc_line"].buses
        island = labels(len(network.dc_buses), lines["from_bus"], lines["to_bus"], capacity["dc_line"] > 0)
        offered = defaultdict[int, dict[int, list[int]]](lambda: defaultdict(lambda: [0]))
        for pole, worth_trying in _worth_giving_up(network, capacity, island).items():
            for row, first in np.argwhere(worth_trying).tolist():
                offered[row][first].append(pole)
        for row, islands in sorted(offered.items()):
            firsts = sorted(islands)
            ways = list(itertools.islice(itertools.product(*(islands[first] for first in firsts)), 1, MOST_CHOICES + 1))
            too_many[row] = len(ways) == MOST_CHOICES
            if not too_many[row]:
                rows += [row] * len(ways)
                found += list(np.array(ways) @ (island[row] == np.array(firsts)[:, None]))
    given_up = np.array(found, dtype=np.int64).reshape(len(rows), len(network.dc_buses))
    return Choices(np.array(rows, dtype=np.int64), given_up, too_many)


def merit(network: Network, load: Floats, shed: Floats, generation: Floats, must_take: Flags | None) -> Floats:
    """Return what choices are ranked by: the cost of the shed, other generation, must-take output, and evenness."""
    outputs = (0.0, 0.0) if must_take is None else (generation @ ~must_take, generation @ must_take)
    cost = network.ac_buses.cost / network.ac_buses.cost.min(initial=np.inf)
    uneven = (shed**2 / np.where(load > 0, load, np.inf)).sum(axis=-1)
    return np.stack(np.broadcast_arrays((shed * cost).sum(axis=-1), *outputs, uneven), axis=-1)


def best_of(merits: Floats) -> int:
    """Return the best of one state's choices, and among equals the first."""
    among = np.ones(len(merits), dtype=bool)
    for column, tied in zip(merits.T, _TIED, strict=True):
        among &= column <= column[among].min() + tied
    return int(among.argmax())


def _worth_giving_up(network: Network, capacity: Capacities, island: Ints) -> dict[int, Flags]:
    """Mark, for each pole, the first buses of the islands that can transfer and would still run without it."""
    wiring, size = network.wiring, island.shape[1]
    able = sum_by(island, wiring.transfers & (capacity["dc_bus"] > 0), size) > 0
    able &= _lopsided(network, capacity, island)
    found = {}
    for pole in (1, -1):
        given_up = pole * np.take_along_axis(able, island, axis=1)
        net = wiring.nets(wiring.conductors(capacity, given_up) > 0)
        runs = is_in_a_loop(blocks(wiring, net, wiring.ports(capacity, given_up)))
        found[pole] = able & (sum_by(island[:, wiring.port_bus], runs, size) > 0)
    return found


def _lopsided(network: Network, capacity: Capacities, island: Ints) -> Flags:
    """Mark the first buses of the islands in which something on one pole has not its like on the other."""
    wiring, converters, lines = network.wiring, network.converters, network.kinds["dc_line"].buses
    ends, own = np.sort([lines["from_bus"], lines["to_bus"]], axis=0), wiring.sorts["line"]
    line_sign = (NEUTRAL - wiring.terminal) * ~wiring.is_pair * wiring.is_split[ends[0]]
    lopsided = np.zeros(island.shape)
    for traits, surplus, bus in (
        (converters.arrays, capacity["converter"] * wiring.sign[: len(converters)], converters.dc_bus),
        ((*ends, wiring.resistance[own], wiring.limit[own]), capacity["dc_line"] * line_sign, ends[0]),
    ):
        _, first, alike = np.unique(np.column_stack(traits), axis=0, return_index=True, return_inverse=True)
        unmatched = np.abs(sum_by(alike.ravel(), surplus, len(first))) > 1e-12
        lopsided += sum_by(island[:, bus[first]], unmatched, island.shape[1])
    return lopsided > 0
