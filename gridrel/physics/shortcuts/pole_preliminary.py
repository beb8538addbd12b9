"""The preliminary stage of a grid with poles (after Xie et al. 2017, section 3.1): settle a state without optimising.

An AC island must shed at least its load less its generation and its converters' ratings. If a simple dispatch
serves all the rest within every limit, that bound is the optimum. If not, nothing is concluded.
"""

from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.model.understood import BALANCED_GRID, BY_POLE, LIMITS_BY_DIRECTION, PHASE_SHIFTS, Understood
from gridrel.physics.components.converter import ConverterArrays
from gridrel.physics.conditions import Conditions
from gridrel.physics.network import Network
from gridrel.physics.numerics.kernel import kernel
from gridrel.physics.numerics.mesh import Mesh, carries, factorise_mesh, mesh_of, solve_mesh
from gridrel.physics.shortcuts.pole_trial_flow import PoleTrialFlow
from gridrel.physics.shortcuts.pro_rata import TOLERANCE_MW, Balance

_UNDERSTOOD = Understood(BALANCED_GRID, PHASE_SHIFTS, LIMITS_BY_DIRECTION, BY_POLE)


class _ACSide(NamedTuple):
    """The conditions that the compiled loops read."""

    load: Floats
    min_p: Floats
    max_p: Floats
    ac_island: Ints
    converter: Floats
    ac_line: Floats


class PolePreliminary:
    """The analysis, set up for one network that it :meth:`suits`."""

    @staticmethod
    def suits(network: Network) -> bool:
        """Say whether it understands the grid."""
        return network.has_poles and not len(network.dcdcs) and _UNDERSTOOD.covers(network.contents)

    def __init__(self, network: Network) -> None:
        self._network, self._trial = network, PoleTrialFlow(network)
        lines, buses = network.ac_branches, len(network.ac_buses)
        # Any flow suits a controllable tie, so it may as well be the one that a reactance would give.
        self._ac = mesh_of(buses, lines.from_bus, lines.to_bus, np.nan_to_num(lines.impedance, nan=1e-3), lines.offset)
        self._merit_order = np.argsort(network.ac_buses.cost, kind="stable")
        self._scratch = np.zeros((2, buses))

    def answers(self, must_take: Flags | None) -> bool:
        """Say whether it is worth trying for this question: it knows nothing of delivery."""
        return must_take is None

    def settle(self, conditions: Conditions, _: Flags | None = None) -> tuple[Floats, Flags]:
        """Return each state's lower bound on the shed by bus, and whether a feasible operating point meets it."""
        network, units, converters = self._network, self._network.generators.bus, self._network.converters.arrays
        load, limit = conditions.load, network.ac_branches.limit
        shed, settled = np.zeros_like(load), np.zeros(len(load), dtype=bool)
        capacity = conditions.converter, network.ac_branches.capacity(conditions.capacity)
        side = _ACSide(load, conditions.min_p, conditions.max_p, conditions.ac_island, *capacity)
        balance = Balance(*np.zeros((5, *load.shape)))
        _least_shed(side, units, converters, network.ac_buses.cost, self._merit_order, self._scratch, shed, balance)
        # First every AC island serves its own load as far as it can. Then the paper's dispatch, all pro rata.
        self_supplied = balance._replace(least=np.clip(balance.served, balance.least, balance.most))
        differs = (self_supplied.least != balance.least).any(axis=1) & side.converter.any(axis=1)
        for dispatch, worth_trying in ((self_supplied, differs), (balance, True)):
            if not (wanted := worth_trying & ~settled).any():
                continue
            p_ac, feasible = self._trial.attempt(conditions, dispatch, wanted)
            _check_ac(side, balance, shed, units, converters.ac_bus, p_ac, self._ac, limit, self._scratch, feasible)
            settled |= feasible
        return shed, settled


@kernel
def _least_shed(
    side: _ACSide,
    unit_bus: Ints,
    converters: ConverterArrays,
    cost: Floats,
    merit_order: Ints,
    scratch: Floats,
    shed: Floats,
    balance: Balance,
) -> None:
    """Shed each AC island's deficit (eq. 16): the cheapest load first, and pro rata among equal costs."""
    served, least, most, can_import, can_export = balance
    buses, deficit, tier_load = len(cost), scratch[0], scratch[1]
    for row in range(len(shed)):
        ac_of, load = side.ac_island[row], side.load[row]
        for bus in range(buses):
            served[row, ac_of[bus]] += load[bus]
        for unit, bus in enumerate(unit_bus):
            least[row, ac_of[bus]] += side.min_p[row, unit]
            most[row, ac_of[bus]] += side.max_p[row, unit]
        for k, bus in enumerate(converters.ac_bus):
            rating = side.converter[row, k] * converters.rating[k]
            can_import[row, ac_of[bus]] += rating * converters.max_inverter[k] * converters.inverts[k]
            can_export[row, ac_of[bus]] += rating * converters.max_rectifier[k] * converters.rectifies[k]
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
    side: _ACSide,
    balance: Balance,
    shed: Floats,
    unit_bus: Ints,
    converter_bus: Ints,
    p_ac: Floats,
    ac: Mesh,
    limit: Floats,
    scratch: Floats,
    feasible: Flags,
) -> None:
    """Share each AC island's output among its generators, and check them and the AC lines."""
    level, injection, place = scratch[0], scratch[1], ac.pattern.place
    factorised = -1
    for row in range(len(shed)):
        if not feasible[row]:
            continue
        ac_of, lines, met = side.ac_island[row], side.ac_line[row], True
        for bus in range(len(level)):
            level[bus] = balance.served[row, bus] - balance.least[row, bus]
            injection[place[bus]] = shed[row, bus] - side.load[row, bus]
        for k, bus in enumerate(converter_bus):
            level[ac_of[bus]] += p_ac[row, k]
            injection[place[bus]] -= p_ac[row, k]
        for bus in range(len(level)):
            span = balance.most[row, bus] - balance.least[row, bus]
            met &= -TOLERANCE_MW <= level[bus] <= span + TOLERANCE_MW
            level[bus] = level[bus] / span if span > 0 else 0.0
        if met and len(lines):
            for unit, bus in enumerate(unit_bus):
                span = side.max_p[row, unit] - side.min_p[row, unit]
                injection[place[bus]] += side.min_p[row, unit] + level[ac_of[bus]] * span
            same = factorised >= 0
            for k in range(len(lines)):
                same &= lines[k] == side.ac_line[factorised, k]
            if not same:
                factorise_mesh(ac, lines, ac_of)
                factorised = row
            solve_mesh(ac, lines, injection)
            met = carries(ac, lines, limit, injection, TOLERANCE_MW)
        feasible[row] = met
