"""The Pyomo model read into arrays, and what a state makes of its bounds and its objective."""

from typing import NamedTuple

import numpy as np
from pyomo.repn import generate_standard_repn

from gridrel.physics.islands import Conditions, closes_a_loop, labels, of_group, sum_by
from gridrel.physics.network import Flags, Floats, Ints, Network
from gridrel.physics.shedding.ols_model import EQUATIONS, GIVEN, POWER_EQUATIONS, POWERS, VARIABLES, build_model

EVENNESS = 1e-5
"""Weight of Σ shed²/load beside the cost, so that costs that agree to this share of the least count as tied."""

WASTE_PRICE = 1e-3
"""Price of the loss term in |i|, which keeps a converter from carrying current both ways at once."""

DISPLACEMENT_PRICE = 1e-3
"""Price of the generators that are not preferred: far below any shed cost, and far above a tie."""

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

    def take(self, rows: Ints | Flags) -> "Instances":
        """Return some of the programmes."""
        return Instances(*(field[rows] for field in self))  # type: ignore[arg-type]


class Program:
    """The load-shedding programme of a network, scaled for the solvers."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.variables = _ranges(network, VARIABLES)
        self.equations = _ranges(network, EQUATIONS)
        self.size = 1 + max(span.stop for span in self.variables.values())
        self.rows = max(span.stop for span in self.equations.values())
        self.base_mw = max(1000.0, float(network.ac_buses.load.max(initial=0.0)) / 2)
        """Solvers see powers in this unit, which brings them near the voltages in size."""
        self.unit = np.ones(self.size)
        for name in POWERS:
            self.unit[self.variables[name]] = self.base_mw
        loaded = network.ac_buses.cost[network.ac_buses.load > 0]
        self.cheapest = float(loaded.min()) if len(loaded) else 1.0
        self.terms = self._read_model()
        self.is_given, self.is_zero = np.zeros((2, self.size), dtype=bool)
        """The variables that every state fixes, and those among them that it fixes at zero."""
        converters = network.converters
        self.is_zero[self.variables["angle_rad"]] = np.isnan(network.ac_lines.impedance).all()
        self.is_zero[self.variables["backward_current_mw"]] = (converters.loss_b == 0) | ~converters.inverts
        self.is_zero[self.variables["shed_mw"]] = network.ac_buses.load == 0
        for name in GIVEN:
            self.is_given[self.variables[name]] = True
        self.is_given[-1] = True
        self.is_given |= self.is_zero

    def value(self, x: Floats, name: str) -> Floats:
        """Return one of the model's variables, in its own unit, from the solver's vector or a batch of them."""
        return x[..., self.variables[name]] * self.unit[self.variables[name]]

    def instances(self, conditions: Conditions, preferred: Flags | None = None) -> Instances:
        """Return each state's programme. ``preferred`` generators deliver all they can once the shed is least."""
        shape = (len(conditions.load), self.size)
        lower, upper, start, cost, curvature = (np.zeros(shape) for _ in range(5))
        for name, (low, high, guess) in self._bounds(conditions).items():
            span = self.variables[name]
            lower[:, span], upper[:, span], start[:, span] = low, high, guess
        lower[:, -1] = upper[:, -1] = 1.0
        for scaled in (lower, upper, start):
            scaled /= self.unit
        weight = self.network.ac_buses.cost / self.cheapest
        cost[:, self.variables["shed_mw"]] = weight
        load = np.where(conditions.load > 0, conditions.load, np.inf)
        curvature[:, self.variables["shed_mw"]] = 2 * EVENNESS * self.base_mw / load
        for name in ("forward_current_mw", "backward_current_mw"):
            cost[:, self.variables[name]] = WASTE_PRICE * self.network.converters.loss_b * conditions.converter
        if preferred is not None:
            # Displacing the others, rather than rewarding output, gives no reason to burn power in losses.
            available = np.where(conditions.max_p > 0, conditions.max_p, np.inf)
            cost[:, self.variables["generator_p_mw"]] = DISPLACEMENT_PRICE * np.where(preferred, 0.01, 1.0)
            curvature[:, self.variables["generator_p_mw"]] = (
                DISPLACEMENT_PRICE / 10 * preferred * self.base_mw / available
            )
        return Instances(lower, upper, np.clip(start, lower, upper), cost, curvature, self._active(conditions))

    def island_part(self, instance: Instances, conditions: Conditions, island: int) -> Instances:
        """Return the programme of one island of one state: all that is outside it is fixed at zero."""
        network = self.network
        ac_bus = conditions.island[0] == island
        converter = ac_bus[network.converters.ac_bus] & (conditions.converter[0] > 0)
        dc_bus = np.isin(conditions.dc_island[0], conditions.dc_island[0, network.converters.dc_bus[converter]])
        inside = {
            "ac_bus": ac_bus,
            "dc_bus": dc_bus,
            "converter": converter,
            "generator": ac_bus[network.generators.bus],
            "dc_line": dc_bus[network.dc_lines.from_bus],
            "dcdc": dc_bus[network.dcdcs.from_bus],
            "ac_line": ac_bus[network.ac_lines.from_bus],
        }
        variables = np.hstack([*(inside[kind] for kind in VARIABLES.values()), True])
        return instance._replace(
            lower=np.where(variables, instance.lower, 0.0),
            upper=np.where(variables, instance.upper, 0.0),
            active=instance.active & np.hstack([inside[kind] for kind in EQUATIONS.values()]),
        )

    def shed_mw(self, x: Floats) -> Floats:
        """Return the shed by bus, without the dust that an interior-point method leaves above zero."""
        shed = self.value(x, "shed_mw")
        return np.where(shed > _DUST_MW, shed, 0.0)

    def waste_mw(self, x: Floats) -> Floats:
        """Return what each converter loses in the model, and not in fact, by carrying current both ways."""
        both_ways = np.minimum(self.value(x, "forward_current_mw"), self.value(x, "backward_current_mw"))
        return np.multiply(2 * self.network.converters.loss_b * self.value(x, "converter_capacity"), both_ways)

    def reach(self, part: Instances) -> Floats:
        """Return a bound that no useful flow meets on each branch with no impedance; infinity for the rest."""
        network, fixed = self.network, part.lower[0]
        demand = sum(fixed[self.variables[name]].sum() for name in ("load_mw", "generator_p_mw"))
        reach = np.full(self.size, np.inf)
        for flow, kind, branches in (
            ("line_current_mw", "dc_line", network.dc_lines),
            ("ac_line_p_mw", "ac_line", network.ac_lines),
        ):
            capacity = fixed[self.variables[f"{kind}_capacity"]]
            free = (np.nan_to_num(branches.impedance) == 0) & (capacity > 0)
            reach[self.variables[flow]][free] = 20 * (demand + 1) / capacity[free]
        return reach

    def _bounds(self, now: Conditions) -> dict[str, tuple[Floats | float, Floats | float, Floats | float]]:
        network = self.network
        buses, converters, dcdcs = network.dc_buses, network.converters, network.dcdcs
        energised, running, lit = now.dc_island >= 0, now.converter > 0, self._lit(now)
        lit_line = (now.ac_line > 0) & lit[:, network.ac_lines.from_bus]
        lit_unit = lit[:, network.generators.bus]
        # Never reached within the rating; it only shuts out the loss equation's second root.
        current = running * converters.rating * (2 / buses.min_v[converters.dc_bus])
        # Without a loss in |i|, the forward current alone serves both directions.
        signed = converters.loss_b == 0
        load = now.load
        # Twice what the loads and converters could ever take: a stand-in for an infinite bus would swamp the rest.
        useful = 2 * (load.sum(axis=1) + (now.converter * converters.rating).sum(axis=1))[:, None]
        max_p = np.minimum(now.max_p, now.min_p + useful)

        def within(limit: Floats | float, live: Flags) -> tuple[Floats, Floats, float]:
            bound = np.where(live, limit, 0.0)
            return -bound, bound, 0.0

        return {
            "v_pu": (energised * buses.min_v, energised * buses.max_v, 0.3 * buses.min_v + 0.7 * buses.max_v),
            "line_current_mw": within(network.dc_lines.limit, now.dc_line > 0),
            "forward_current_mw": (
                -current * (signed & converters.inverts),
                current * converters.rectifies,
                0.0,
            ),
            "backward_current_mw": (0.0, current * (~signed & converters.inverts), 0.0),
            "converter_p_ac_mw": within(converters.rating, running),
            "dcdc_ratio": ((now.dcdc > 0) * dcdcs.min_ratio, (now.dcdc > 0) * dcdcs.max_ratio, 1.0),
            "dcdc_current_mw": within(np.inf, now.dcdc > 0),
            "dcdc_input_current_mw": within(np.inf, now.dcdc > 0),
            "dcdc_p_from_mw": within(dcdcs.limit, now.dcdc > 0),
            "dcdc_p_to_mw": within(dcdcs.limit, now.dcdc > 0),
            "ac_line_p_mw": within(network.ac_lines.limit, lit_line),
            "angle_rad": within(np.inf, self._follows_a_reference(lit_line)),
            "generator_p_mw": (now.min_p * lit_unit, max_p * lit_unit, (now.min_p + max_p) / 2),
            "shed_mw": (load * ~lit, load, 0.0),
            "load_mw": (load, load, 0.0),
            "converter_capacity": (now.converter, now.converter, 0.0),
            "no_load_share": (1.0, 1.0, 0.0),
            "dc_line_capacity": (now.dc_line, now.dc_line, 0.0),
            "dcdc_capacity": (now.dcdc, now.dcdc, 0.0),
            "ac_line_capacity": (now.ac_line, now.ac_line, 0.0),
        }

    def _lit(self, now: Conditions) -> Flags:
        """Say which AC buses are in an island with both a source and a use; elsewhere nothing flows."""
        network, size = self.network, now.load.shape[1]
        supply = sum_by(now.island[:, network.generators.bus], now.max_p, size)
        use = sum_by(now.island, now.load, size) + sum_by(now.island[:, network.converters.ac_bus], now.converter, size)
        return (of_group(supply, now.island) > 0) & (of_group(use, now.island) > 0)

    def _follows_a_reference(self, lit_line: Flags) -> Flags:
        lines, size = self.network.ac_lines, len(self.network.ac_buses.load)
        return np.not_equal(
            labels(size, lines.from_bus, lines.to_bus, lit_line & ~np.isnan(lines.impedance)), np.arange(size)
        )

    def _active(self, now: Conditions) -> Flags:
        lines, lit = self.network.ac_lines, self._lit(now)
        live = {
            "dc_bus": now.dc_island >= 0,
            "ac_bus": lit,
            "converter": now.converter > 0,
            "dc_line": now.dc_line > 0,
            "dcdc": now.dcdc > 0,
            "ac_line": (now.ac_line > 0) & lit[:, lines.from_bus] & ~np.isnan(lines.impedance),
        }
        for kind, branches in (("dc_line", self.network.dc_lines), ("ac_line", lines)):
            # Round a loop of perfect conductors one equation repeats the others, which solvers take badly.
            if (perfect := branches.impedance == 0).any():
                nodes = now.load.shape[1] + now.dc_island.shape[1]
                live[kind] &= ~closes_a_loop(nodes, branches.from_bus, branches.to_bus, live[kind] & perfect)
        return np.hstack([live[kind] for kind in EQUATIONS.values()])

    def _read_model(self) -> Terms:
        model, one = build_model(self.network), self.size - 1
        position = {
            id(variable): span.start + offset
            for name, span in self.variables.items()
            for offset, variable in enumerate(model.component(name).values())
        }
        places, weights = [], []
        for name, kind in EQUATIONS.items():
            constraints = model.component(name)
            for row, index in enumerate(self.network.names_of(kind), self.equations[name].start):
                if index in constraints:
                    form = generate_standard_repn(constraints[index].body, quadratic=True)
                    places += [(row, position[id(variable)], one) for variable in form.linear_vars]
                    places += [(row, position[id(a)], position[id(b)]) for a, b in form.quadratic_vars]
                    weights += [*form.linear_coefs, *form.quadratic_coefs]
        row_of, first, second = np.array(places, dtype=np.int64).reshape(-1, 3).T.copy()
        scale = self.unit[first] * self.unit[second] / self._equation_units()[row_of]
        return Terms(row_of, first, second, np.array(weights) * scale)

    def _equation_units(self) -> Floats:
        units = np.ones(self.rows)
        for name in POWER_EQUATIONS:
            units[self.equations[name]] = self.base_mw
        for name, branches in (("ohms_law", self.network.dc_lines), ("ac_line_angle", self.network.ac_lines)):
            # Over a busbar coupler, a drop within the solvers' tolerance would hide a large error in the flow.
            drop = np.abs(branches.impedance) * self.base_mw
            drop = np.where(drop > 0, drop, drop[drop > 0].min(initial=1.0))
            units[self.equations[name]] = np.clip(1e4 * drop, 1e-4, 1.0)
        return units


def _ranges(network: Network, kinds: dict[str, str]) -> dict[str, slice]:
    ends = np.cumsum([0, *(len(network.of_kind[kind]) for kind in kinds.values())]).tolist()
    return {name: slice(start, stop) for name, start, stop in zip(kinds, ends, ends[1:], strict=False)}
