"""The ways by which power can go from bus to bus, with no thought of how much."""

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.model.components import ONE_WATT_MW
from gridrel.model.poles import POLES, poles_of
from gridrel.model.understood import BALANCED_GRID, BY_POLE, LIMITS_BY_DIRECTION, PHASE_SHIFTS, Understood
from gridrel.physics.islands import capacities
from gridrel.physics.network import Network
from gridrel.physics.numerics.groups import labels, of_group, sum_by

UNDERSTOOD = Understood(BALANCED_GRID, PHASE_SHIFTS, LIMITS_BY_DIRECTION, BY_POLE)


class SupplyPaths:
    """A grid as links between nodes, which are the AC buses and then the DC buses.

    A link goes from its ``tail`` to its ``head``, and also back unless it is ``one_way``. In a grid with
    poles each has its own DC nodes and links, and a return is taken for granted.
    """

    def __init__(self, network: Network, hour: int) -> None:
        self.network, self.hour = network, hour
        converters, units = network.converters, network.generators
        self.load: Floats = network.load_mw(np.array([hour]))[0]
        self.first_dc = len(self.load)
        self.nodes = self.first_dc + len(network.dc_buses)
        self._max_p = units.max_p * (units.max_p > ONE_WATT_MW) * network.multipliers[hour, units.profile]
        ac_side, dc_side = converters.ac_bus, self.first_dc + converters.dc_bus
        branches = (network.ac_branches, 0), (network.dc_branches, self.first_dc)
        self._links = [*network.ac_branches.kinds, *network.dc_branches.kinds, converters]
        self.tail: Ints = np.concatenate(
            [*(b.from_bus + first for b, first in branches), np.where(converters.rectifies, ac_side, dc_side)]
        )
        self.head: Ints = np.concatenate(
            [*(b.to_bus + first for b, first in branches), np.where(converters.rectifies, dc_side, ac_side)]
        )
        self.columns = [network.column[name] for kind in self._links for name in kind.names]
        self.one_way: Flags = np.concatenate(
            [np.zeros(len(self.tail) - len(ac_side), dtype=bool), converters.rectifies != converters.inverts]
        )
        self._taken: Ints | slice = slice(None)
        if network.has_poles:
            self._part_the_poles()

    def _part_the_poles(self) -> None:
        components, count = self.network.components, len(self.network.dc_buses)
        touches = [[pole in poles_of(components[column]) for column in self.columns] for pole in POLES]
        pole, self._taken = np.nonzero(np.array(touches))
        ends = self.tail[self._taken], self.head[self._taken]
        self.tail, self.head = (end + count * pole * (end >= self.first_dc) for end in ends)
        self.columns, self.one_way = [self.columns[link] for link in self._taken], self.one_way[self._taken]
        self.nodes += count

    def working(self, states: Floats) -> tuple[Flags, Floats]:
        """Return, for each state, which links work and the most that each generator can give."""
        left = capacities(self.network, states)
        return np.hstack([left[kind.name] for kind in self._links])[:, self._taken] > 0, left["generator"] * self._max_p

    def outages_of(self) -> list[set[int]]:
        """Return, for each column of a state, itself and the common outages that take it out."""
        taken_by = [{column} for column in range(len(self.network.names))]
        for outage, members in self.network.common_outages.taken_out.items():
            for column in members:
                taken_by[column].add(outage)
        return taken_by

    def supply_by_bus(self, max_p: Floats) -> Floats:
        """Add up the generators at each AC bus."""
        return sum_by(self.network.generators.bus, max_p, self.first_dc)

    def stranded_mw(self, states: Floats) -> Floats:
        """Return the load of the buses to which no path leads from a working generator."""
        links, max_p = self.working(states)
        return self.load * ~self._spread(links, self.supply_by_bus(max_p) > 0, self.tail, self.head)

    def feeding(self, links: Flags, buses: Ints) -> Flags:
        """Mark, for each row of working links, the AC buses from which a path leads to that row's bus."""
        return self._spread(links, buses[:, None] == np.arange(self.first_dc), self.head, self.tail)

    def parts(self, links: Flags) -> Ints:
        """Label the nodes by the parts within which power can go both ways."""
        return labels(self.nodes, self.tail, self.head, links & ~self.one_way)

    def _spread(self, links: Flags, start: Flags, tail: Ints, head: Ints) -> Flags:
        part = self.parts(links)
        tails, heads, live = part[:, tail[self.one_way]], part[:, head[self.one_way]], links[:, self.one_way]
        reached = sum_by(part[:, : self.first_dc], start, self.nodes)
        while (step := live & (of_group(reached, tails) > 0) & (of_group(reached, heads) == 0)).any():
            reached += sum_by(heads, step, self.nodes)
        return of_group(reached, part[:, : self.first_dc]) > 0
