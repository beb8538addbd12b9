"""Optimal load shedding as a Pyomo model: one named rule for each equation (after Xie et al. 2017, section 3.2).

The model is the same for every state. Capacities and loads are variables that a state fixes, and the currents and
powers of a derated component are those of the whole one, so that capacity enters the two balances alone. Every
equation is then at most quadratic.
"""

from collections import defaultdict
from typing import Any

import pyomo.core as pyo

from gridrel.physics.network import Network

POWERS = {
    "line_current_mw": "dc_line",
    "forward_current_mw": "converter",
    "backward_current_mw": "converter",
    "converter_p_ac_mw": "converter",
    "dcdc_current_mw": "dcdc",
    "dcdc_input_current_mw": "dcdc",
    "dcdc_p_from_mw": "dcdc",
    "dcdc_p_to_mw": "dcdc",
    "ac_line_p_mw": "ac_line",
    "generator_p_mw": "generator",
    "shed_mw": "ac_bus",
    "load_mw": "ac_bus",
}
PER_UNIT = {
    "v_pu": "dc_bus",
    "dcdc_ratio": "dcdc",
    "angle_rad": "ac_bus",
    "converter_capacity": "converter",
    "no_load_share": "converter",
    "dc_line_capacity": "dc_line",
    "dcdc_capacity": "dcdc",
    "ac_line_capacity": "ac_line",
}
VARIABLES = POWERS | PER_UNIT
"""Each variable, with the kind of component that indexes it."""
GIVEN = ("load_mw", "no_load_share", *(name for name in PER_UNIT if name.endswith("_capacity")))
"""The variables that every state fixes."""


class Equations:
    """The rules. Each takes the model and a component's name."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._component = {c.name: c for components in network.of_kind.values() for c in components}
        self._impedance = {
            name: float(impedance)
            for kind, branches in (
                ("dc_line", network.dc_lines),
                ("dcdc", network.dcdcs),
                ("ac_line", network.ac_lines),
            )
            for name, impedance in zip(network.names_of(kind), branches.impedance, strict=True)
        }
        self._attached: dict[tuple[str, str, str], list[str]] = defaultdict(list)
        for component in self._component.values():
            for role in ("bus", "ac_bus", "dc_bus", "from_bus", "to_bus"):
                if hasattr(component, role):
                    self._attached[getattr(component, role), component.kind, role].append(component.name)

    def dc_bus_balance(self, m: Any, bus: str) -> Any:
        """Kirchhoff's current law: eq. 19, divided by the bus voltage."""
        at = self._attached
        return (
            sum(m.converter_capacity[c] * _current(m, c) for c in at[bus, "converter", "dc_bus"])
            + sum(m.dc_line_capacity[k] * m.line_current_mw[k] for k in at[bus, "dc_line", "to_bus"])
            + sum(m.dcdc_capacity[d] * m.dcdc_current_mw[d] for d in at[bus, "dcdc", "to_bus"])
            - sum(m.dc_line_capacity[k] * m.line_current_mw[k] for k in at[bus, "dc_line", "from_bus"])
            - sum(m.dcdc_capacity[d] * m.dcdc_input_current_mw[d] for d in at[bus, "dcdc", "from_bus"])
        )

    def ac_bus_balance(self, m: Any, bus: str) -> Any:
        """Eqs. 1, 9 and 10: the converters of the bus's virtual buses together take its surplus."""
        at = self._attached
        return (
            sum(m.generator_p_mw[g] for g in at[bus, "generator", "bus"])
            + m.shed_mw[bus]
            - m.load_mw[bus]
            - sum(m.converter_capacity[c] * m.converter_p_ac_mw[c] for c in at[bus, "converter", "ac_bus"])
            + sum(m.ac_line_capacity[k] * m.ac_line_p_mw[k] for k in at[bus, "ac_line", "to_bus"])
            - sum(m.ac_line_capacity[k] * m.ac_line_p_mw[k] for k in at[bus, "ac_line", "from_bus"])
        )

    def converter_balance(self, m: Any, name: str) -> Any:
        """Eqs. 2 to 4. The sum of the two one-way currents stands for the current's magnitude."""
        converter, current = self._component[name], _current(m, name)
        loss = (
            converter.loss_a_pu * converter.rating_mw * m.no_load_share[name]
            + converter.loss_b_pu * (m.forward_current_mw[name] + m.backward_current_mw[name])
            + converter.loss_c_pu / converter.rating_mw * current * current
        )
        return m.v_pu[converter.dc_bus] * current + loss - m.converter_p_ac_mw[name]

    def ohms_law(self, m: Any, name: str) -> Any:
        """The voltage drop along a DC line."""
        line = self._component[name]
        return m.v_pu[line.from_bus] - m.v_pu[line.to_bus] - self._impedance[name] * m.line_current_mw[name]

    def dcdc_voltage(self, m: Any, name: str) -> Any:
        """The ideal ratio, then the drop over the resistance (eq. 13)."""
        dcdc = self._component[name]
        drop = self._impedance[name] * m.dcdc_current_mw[name]
        return m.dcdc_ratio[name] * m.v_pu[dcdc.from_bus] - m.v_pu[dcdc.to_bus] - drop

    def dcdc_ideal_current(self, m: Any, name: str) -> Any:
        """The ideal ratio keeps the power, so it scales the current the other way."""
        return m.dcdc_ratio[name] * m.dcdc_current_mw[name] - m.dcdc_input_current_mw[name]

    def dcdc_from_power(self, m: Any, name: str) -> Any:
        """The power taken at ``from_bus``, which the rating limits."""
        return m.v_pu[self._component[name].from_bus] * m.dcdc_input_current_mw[name] - m.dcdc_p_from_mw[name]

    def dcdc_to_power(self, m: Any, name: str) -> Any:
        """The power delivered at ``to_bus``, which the rating limits."""
        return m.v_pu[self._component[name].to_bus] * m.dcdc_current_mw[name] - m.dcdc_p_to_mw[name]

    def ac_line_angle(self, m: Any, name: str) -> Any:
        """The linear angle equation. A controllable tie has none."""
        line = self._component[name]
        if line.x_pu is None:
            return 0
        return m.angle_rad[line.from_bus] - m.angle_rad[line.to_bus] - self._impedance[name] * m.ac_line_p_mw[name]


POWER_EQUATIONS = {
    "dc_bus_balance": "dc_bus",
    "ac_bus_balance": "ac_bus",
    "converter_balance": "converter",
    "dcdc_ideal_current": "dcdc",
    "dcdc_from_power": "dcdc",
    "dcdc_to_power": "dcdc",
}
EQUATIONS = POWER_EQUATIONS | {"ohms_law": "dc_line", "dcdc_voltage": "dcdc", "ac_line_angle": "ac_line"}
"""Each rule of :class:`Equations`, with the kind of component that indexes it."""


def _current(m: Any, converter: str) -> Any:
    return m.forward_current_mw[converter] - m.backward_current_mw[converter]


def build_model(network: Network) -> Any:
    """Return the variables and equations. Bounds and the objective depend on the state."""
    model = pyo.ConcreteModel(name="optimal load shedding")
    for name, kind in VARIABLES.items():
        model.add_component(name, pyo.Var(network.names_of(kind)))
    equations = Equations(network)
    for name, kind in EQUATIONS.items():
        model.add_component(name, pyo.Constraint(network.names_of(kind), rule=_is_zero(getattr(equations, name))))
    return model


def _is_zero(rule: Any) -> Any:
    def constraint(model: Any, name: str) -> Any:
        residual = rule(model, name)
        return pyo.Constraint.Skip if isinstance(residual, int) else residual == 0

    return constraint
