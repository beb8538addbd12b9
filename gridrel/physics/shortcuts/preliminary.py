"""The preliminary analysis (after Xie et al. 2017, section 3.1): settle a state without optimising.

An AC island must shed at least its load less its generation and its converters' ratings. If a simple dispatch
serves all the rest within every limit, that bound is the optimum. If not, nothing is concluded.
"""

import numpy as np

from gridrel.physics.islands import Conditions
from gridrel.physics.network import Converters, Flags, Floats, Ints, Network
from gridrel.physics.numerics.kernel import kernel
from gridrel.physics.numerics.ldl import Pattern, substitute
from gridrel.physics.numerics.mesh import Mesh, factorise_mesh, flow_on, mesh_of
from gridrel.physics.shortcuts.trial_flow import TOLERANCE_MW, Balance, TrialFlow


class Preliminary:
    """The analysis, set up for one network."""

    def __init__(self, network: Network, intact: Conditions) -> None:
        self._network, self._trial = network, TrialFlow(network)
        lines, buses = network.ac_lines, len(network.ac_buses.load)
        # Any flow suits a controllable tie, so it may as well be the one that a reactance would give.
        self._ac = mesh_of(buses, lines.from_bus, lines.to_bus, np.nan_to_num(lines.impedance, nan=1e-3))
        self._merit_order = np.argsort(network.ac_buses.cost, kind="stable")
        self._room = np.zeros((2, buses))
        if intact.converter.any() and self.settle(intact)[1].all():
            self._trial.start_from_the_last_flow()

    def settle(self, now: Conditions) -> tuple[Floats, Flags]:
        """Return each state's lower bound on the shed by bus, and whether a feasible operating point meets it."""
        network, units, converters = self._network, self._network.generators.bus, self._network.converters
        shed, balance = np.zeros_like(now.load), Balance(*np.zeros((5, *now.load.shape)))
        _least_shed(now, units, converters, network.ac_buses.cost, self._merit_order, self._room, shed, balance)
        settled, limit = np.zeros(len(shed), dtype=bool), network.ac_lines.limit
        # First every AC island serves its own load as far as it can. Then the paper's dispatch, all pro rata.
        self_supplied = balance._replace(least=np.clip(balance.served, balance.least, balance.most))
        differs = (self_supplied.least != balance.least).any(axis=1) & now.converter.any(axis=1)
        for dispatch, worth_trying in ((self_supplied, differs), (balance, True)):
            if not (wanted := worth_trying & ~settled).any():
                continue
            p_ac, feasible = self._trial.attempt(now, dispatch, wanted)
            _check_ac(now, balance, shed, units, converters.ac_bus, p_ac, *self._ac, limit, self._room, feasible)
            settled |= feasible
        return shed, settled


@kernel
def _least_shed(
    now: Conditions,
    unit_bus: Ints,
    converters: Converters,
    cost: Floats,
    merit_order: Ints,
    room: Floats,
    shed: Floats,
    balance: Balance,
) -> None:
    """Shed each AC island's deficit (eq. 16): the cheapest load first, and pro rata among equal costs."""
    served, least, most, can_import, can_export = balance
    buses, deficit, tier_load = len(cost), room[0], room[1]
    for row in range(len(shed)):
        ac_of, load = now.ac_island[row], now.load[row]
        for bus in range(buses):
            served[row, ac_of[bus]] += load[bus]
        for unit, bus in enumerate(unit_bus):
            least[row, ac_of[bus]] += now.min_p[row, unit]
            most[row, ac_of[bus]] += now.max_p[row, unit]
        for k, bus in enumerate(converters.ac_bus):
            can_import[row, ac_of[bus]] += now.converter[row, k] * converters.rating[k] * converters.inverts[k]
            can_export[row, ac_of[bus]] += now.converter[row, k] * converters.rating[k] * converters.rectifies[k]
        first = buses
        for island in range(buses):
            deficit[island] = max(served[row, island] - most[row, island] - can_import[row, island], 0.0)
            served[row, island] -= deficit[island]
            tier_load[island] = 0.0
            if deficit[island] > 0:
                first = 0
        while first < buses:
            last = first
            while last < buses and cost[merit_order[last]] == cost[merit_order[first]]:
                tier_load[ac_of[merit_order[last]]] += load[merit_order[last]]
                last += 1
            for bus in merit_order[first:last]:
                if load[bus] > 0:
                    shed[row, bus] = load[bus] * min(deficit[ac_of[bus]] / tier_load[ac_of[bus]], 1.0)
            for bus in merit_order[first:last]:
                deficit[ac_of[bus]], tier_load[ac_of[bus]] = (
                    max(deficit[ac_of[bus]] - tier_load[ac_of[bus]], 0.0),
                    0.0,
                )
            first = last


@kernel
def _check_ac(
    now: Conditions,
    balance: Balance,
    shed: Floats,
    unit_bus: Ints,
    converter_bus: Ints,
    p_ac: Floats,
    pattern: Pattern,
    ac: Mesh,
    limit: Floats,
    room: Floats,
    feasible: Flags,
) -> None:
    """Share each AC island's output among its generators, and check them and the AC lines."""
    level, injection, place = room[0], room[1], pattern.place
    factorised = -1
    for row in range(len(shed)):
        if not feasible[row]:
            continue
        ac_of, lines, met = now.ac_island[row], now.ac_line[row], True
        for bus in range(len(level)):
            level[bus] = balance.served[row, bus] - balance.least[row, bus]
            injection[place[bus]] = shed[row, bus] - now.load[row, bus]
        for k, bus in enumerate(converter_bus):
            level[ac_of[bus]] += p_ac[row, k]
            injection[place[bus]] -= p_ac[row, k]
        for bus in range(len(level)):
            span = balance.most[row, bus] - balance.least[row, bus]
            met &= -TOLERANCE_MW <= level[bus] <= span + TOLERANCE_MW
            level[bus] = level[bus] / span if span > 0 else 0.0
        if met and len(lines):
            for unit, bus in enumerate(unit_bus):
                span = now.max_p[row, unit] - now.min_p[row, unit]
                injection[place[bus]] += now.min_p[row, unit] + level[ac_of[bus]] * span
            same = factorised >= 0
            for k in range(len(lines)):
                same &= lines[k] == now.ac_line[factorised, k]
            if not same:
                factorise_mesh(pattern, ac, lines, ac_of)
                factorised = row
            for bus in range(len(level)):
                ac.potential[bus] = injection[bus]
            substitute(pattern, ac.matrix, ac.potential)
            for k in range(len(lines)):
                flow = flow_on(ac, k)
                met &= lines[k] == 0 or abs(flow) <= limit[k] + TOLERANCE_MW
                injection[ac.one[k]] -= flow * lines[k]
                injection[ac.other[k]] += flow * lines[k]
            for bus in range(len(level)):
                met &= abs(injection[bus]) <= 2 * TOLERANCE_MW
        feasible[row] = met
