"""The Pyomo model as the solvers take it: arrays, and what a state makes of its bounds and its objective."""

import copy
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.components.branch import LineKind
from gridrel.physics.components.converter import ONE_WAY_CURRENTS
from gridrel.physics.components.kind import Kind
from gridrel.physics.conditions import Conditions
from gridrel.physics.islands import has_generation
from gridrel.physics.network import Network
from gridrel.physics.numerics.groups import of_group, sum_by
from gridrel.physics.shedding.ols_model import equations_of, read_model, variables_of

EVENNESS = 1e-5
"""Weight of Σ shed²/load beside the cost, so that costs that agree to this share of the least count as tied."""

WASTE_PRICE = 1e-3
"""Price of the loss term in |i|, which keeps a converter from carrying current both ways at once."""

# With must-take generators the aims rank: shed, other generation, losses, and an even share of what is curtailed.
# Each price is far below the one before. Must-take output has one too, or burning it in losses would be free.
SHED_FIRST, OTHERS_PRICE, MUST_TAKE_PRICE, EVEN_OUTPUT = 100.0, 0.1, 2e-3, 2e-6
_WASTE_BESIDE_THEM = 0.01

MAX_WASTE_MW = 1e-4
"""A solution that wastes more than this in any converter is not physical."""

_DUST_MW = 1e-5


class Terms(NamedTuple):
    """Equations as sums of ``weight · x[first] · x[second]``. The last variable is the constant 1."""

    row: Ints
    first: Ints
    second: Ints
    weight: Floats


class Instances(NamedTuple):
    """One programme for each row: minimise ``cost·x + curvature·x²/2`` within bounds, on the active equations."""

    lower: Floats
    upper: Floats
    start: Floats
    cost: Floats
    curvature: Floats
    active: Flags


class Formulation:
    """The load-shedding programme of a network, scaled for the solvers."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._variable_kinds, self._equation_kinds = variables_of(network), equations_of(network)
        self.variables, self.equations = _ranges(self._variable_kinds), _ranges(self._equation_kinds)
        self.size = 1 + max(span.stop for span in self.variables.values())
        self.rows = max(span.stop for span in self.equations.values())
        self.base_mw = max(1000.0, float(network.ac_buses.load.max(initial=0.0)) / 2)
        """Solvers see powers in this unit, which brings them near the voltages in size."""
        self.unit = np.ones(self.size)
        for name, span in self.variables.items():
            self.unit[span] = self.base_mw if name.endswith("_mw") else 1.0
        loaded = network.ac_buses.cost[network.ac_buses.load > 0]
        self.cheapest = float(loaded.min()) if len(loaded) else 1.0
        self.terms = self._scaled_terms()
        self.is_given, self.is_zero = np.zeros((2, self.size), dtype=bool)
        """The variables that every state fixes, and those among them that it fixes at zero."""
        for kind in network.kinds.values():
            for name, members in kind.always_zero().items():
                self.is_zero[self.variables[name]] = members
            for name in kind.given:
                self.is_given[self.variables[name]] = True
        self.is_given[-1] = True
        self.is_given |= self.is_zero
        self.as_in_a_flow: tuple[Flags, Flags] | None = None
        """The buses whose poles must share their voltage evenly, and those whose neutral must be at earth."""

    def held_to(self, even: Flags, earthed: Flags) -> "Formulation":
        """Return the programme of the points that a power flow can have, with poles, and so with no return transfer."""
        held = copy.copy(self)
        held.as_in_a_flow = even, earthed
        return held

    def value(self, x: Floats, name: str) -> Floats:
        """Return one of the model's variables, in its own unit, from the solver's vector or a batch of them."""
        return x[..., self.variables[name]] * self.unit[self.variables[name]]

    def instances(self, conditions: Conditions, must_take: Flags | None = None) -> Instances:
        """Return each state's programme. Once the shed is least, ``must_take`` generators displace all they can."""
        shape = (len(conditions.load), self.size)
        lower, upper, start, cost, curvature = (np.zeros(shape) for _ in range(5))
        kinds, live = self.network.kinds, self._live(conditions)
        bounds = {name: own for kind in live for name, own in kinds[kind].bounds(conditions, live[kind]).items()}
        for name, span in self.variables.items():
            lower[:, span], upper[:, span], start[:, span] = bounds[name]
        lower[:, -1] = upper[:, -1] = 1.0
        for scaled in (lower, upper, start):
            scaled /= self.unit
        weight = self.network.ac_buses.cost / self.cheapest
        cost[:, self.variables["shed_mw"]] = weight
        load = np.where(conditions.load > 0, conditions.load, np.inf)
        curvature[:, self.variables["shed_mw"]] = 2 * EVENNESS * self.base_mw / load
        for name in ONE_WAY_CURRENTS:
            cost[:, self.variables[name]] = WASTE_PRICE * self.network.converters.loss_b * conditions.converter
            if self.network.has_poles:
                # That price alone is indifferent to how the poles share, and a solver would crawl among saddles.
                bend = self.base_mw / self.network.converters.rating
                curvature[:, self.variables[name]] = bend * cost[:, self.variables[name]]
        if must_take is not None:
            for term in (cost, curvature):
                term[:, self.variables["shed_mw"]] *= SHED_FIRST
                for name in ONE_WAY_CURRENTS:
                    term[:, self.variables[name]] *= _WASTE_BESIDE_THEM
            available = np.where(conditions.max_p > 0, conditions.max_p, np.inf)
            cost[:, self.variables["generator_p_mw"]] = np.where(must_take, MUST_TAKE_PRICE, OTHERS_PRICE)
            curvature[:, self.variables["generator_p_mw"]] = EVEN_OUTPUT * must_take * self.base_mw / available
        holding = {name: own for kind in live for name, own in kinds[kind].active(conditions, live[kind]).items()}
        if self.as_in_a_flow is not None:
            holding["even_poles"] |= self.as_in_a_flow[0]
            for bound in (lower, upper):
                bound[:, self.variables["v_neutral_pu"]] *= ~self.as_in_a_flow[1]
        active = np.hstack([holding[name] for name in self.equations])
        return Instances(lower, upper, np.clip(start, lower, upper), cost, curvature, active)

    def island_part(self, instance: Instances, conditions: Conditions, island: int) -> Instances:
        """Return the programme of one island of one state: all that is outside it is fixed at zero."""
        network = self.network
        ac_bus = conditions.island[0] == island
        converter = ac_bus[network.converters.ac_bus] & (conditions.converter[0] > 0)
        dc_bus = np.isin(conditions.dc_island[0], conditions.dc_island[0, network.converters.dc_bus[converter]])
        buses = {"ac_bus": ac_bus, "dc_bus": dc_bus}
        inside = {
            name: kind.limited(np.ones(len(kind), dtype=bool), buses) for name, kind in network.kinds.items()
        } | buses
        variables = np.hstack([*(inside[kind.name] for kind in self._variable_kinds.values()), True])
        return instance._replace(
            lower=np.where(variables, instance.lower, 0.0),
            upper=np.where(variables, instance.upper, 0.0),
            active=instance.active & np.hstack([inside[kind.name] for kind in self._equation_kinds.values()]),
        )

    def shed_mw(self, x: Floats) -> Floats:
        """Return the shed by bus, without the dust that an interior-point method leaves above zero."""
        shed = self.value(x, "shed_mw")
        return np.where(shed > _DUST_MW, shed, 0.0)

    def waste_mw(self, x: Floats) -> Floats:
        """Return what each converter loses in the model, and not in fact, by carrying current both ways."""
        both_ways = np.minimum(*(self.value(x, name) for name in ONE_WAY_CURRENTS))
        return np.multiply(2 * self.network.converters.loss_b * self.value(x, "converter_capacity"), both_ways)

    def losses_to_spare_mw(self, x: Floats) -> Floats:
        """Return how much more each whole converter would lose at its highest current."""
        converters, (forward, backward) = self.network.converters, (self.value(x, name) for name in ONE_WAY_CURRENTS)
        highest = converters.rating / self.network.dc_buses.min_v[converters.dc_bus]
        at_most, now = (converters.loss_at(converters.rating, current) for current in (highest, forward - backward))
        return np.maximum(at_most - now, 0.0)

    def starting_at(self, instances: Instances, current_mw: Floats) -> Instances:
        """Return the programmes with another start for the converters' currents."""
        start = instances.start.copy()
        for name, sign in zip(ONE_WAY_CURRENTS, (1, -1), strict=True):
            start[:, self.variables[name]] = sign * current_mw / self.base_mw
        return instances._replace(start=np.clip(start, instances.lower, instances.upper))

    def held_one_way(self, instances: Instances, x: Floats, converters: Flags) -> Instances:
        """Return the programmes with these converters held to the direction of their net current at ``x``."""
        upper, (forward, backward) = instances.upper.copy(), (self.variables[name] for name in ONE_WAY_CURRENTS)
        rectifying = x[..., forward] >= x[..., backward]
        upper[:, forward] *= ~converters | rectifying
        upper[:, backward] *= ~(converters & rectifying)
        return instances._replace(upper=upper)

    def reach(self, part: Instances) -> Floats:
        """Return a bound that no useful flow meets on each line with no impedance; infinity for the rest."""
        fixed = part.lower[0]
        demand = sum(fixed[self.variables[name]].sum() for name in ("load_mw", "generator_p_mw"))
        reach = np.full(self.size, np.inf)
        for lines in (kind for kind in self.network.kinds.values() if isinstance(kind, LineKind)):
            capacity = fixed[self.variables[f"{lines.name}_capacity"]]
            free = (np.nan_to_num(lines.impedance) == 0) & (capacity > 0)
            reach[self.variables[lines.flow]][free] = 20 * (demand + 1) / capacity[free]
        return reach

    def _live(self, conditions: Conditions) -> dict[str, Flags]:
        """Say by kind what works, in an island with both a source and a use; elsewhere nothing flows."""
        network, island, size = self.network, conditions.island, len(self.network.ac_buses)
        use = sum_by(island, conditions.load, size)
        use += sum_by(island[:, network.converters.ac_bus], conditions.converter, size)
        lit = {"ac_bus": has_generation(network, conditions) & (of_group(use, island) > 0)}
        live = {kind: network.kinds[kind].limited(left > 0, lit) for kind, left in conditions.capacity.items()}
        return live | lit | {"dc_bus": conditions.dc_island >= 0}

    def _scaled_terms(self) -> Terms:
        terms = np.array(list(read_model(self.network)), dtype=np.float64).reshape(-1, 4).T
        row, first, second = terms[:3].astype(np.int64, order="C")
        units = np.ones(self.rows)
        for name, kind in self._equation_kinds.items():
            in_mw = name in kind.power_equations
            units[self.equations[name]] = self.base_mw if in_mw else kind.equation_unit(self.base_mw)
        return Terms(row, first, second, terms[3] * (self.unit[first] * self.unit[second] / units[row]))


def _ranges(kinds: dict[str, Kind]) -> dict[str, slice]:
    ends = np.cumsum([0, *map(len, kinds.values())]).tolist()
    return {name: slice(start, stop) for name, start, stop in zip(kinds, ends, ends[1:], strict=False)}
