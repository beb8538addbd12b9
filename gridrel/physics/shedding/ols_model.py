"""Optimal load shedding as a Pyomo model (after Xie et al. 2017, section 3.2), and its reader.

Each kind of component brings its variables, and a named rule for each equation. The model is the same for every
state. Capacities and loads are variables that a state fixes, and the currents and powers of a derated component are
those of the whole one, so that capacity enters the two balances alone. Every equation is then at most quadratic.
"""

from collections.abc import Iterator
from typing import Any

import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from gridrel.errors import GridrelError, is_number
from gridrel.model.components import KINDS
from gridrel.physics.components.kind import Kind
from gridrel.physics.network import Network


def variables_of(network: Network) -> dict[str, Kind]:
    """Return each variable with the kind that indexes it, the powers first."""
    every = [(name, kind) for kind in network.kinds.values() for name in (*kind.variables, *kind.given)]
    return dict(sorted(every, key=lambda entry: not entry[0].endswith("_mw")))


def equations_of(network: Network) -> dict[str, Kind]:
    """Return each equation with the kind that indexes it, those of powers first."""
    kinds = [network.kinds[kind] for kind in KINDS if kind in network.kinds]
    in_mw = {name: kind for kind in kinds for name in kind.power_equations}
    return in_mw | {name: kind for kind in kinds for name in kind.per_unit_equations}


def build_model(network: Network) -> Any:
    """Return the variables and equations. Bounds and the objective depend on the state."""
    model = pyo.ConcreteModel(name="optimal load shedding")
    for name, kind in variables_of(network).items():
        model.add_component(name, pyo.Var(kind.names))
    for name, kind in equations_of(network).items():
        model.add_component(name, equation := pyo.Constraint(kind.names))
        for position, member in enumerate(kind.members):
            residual = getattr(kind, name)(model, member, position)
            if residual is not None and not is_number(residual):
                equation[member.name] = residual == 0
            elif residual:
                raise GridrelError(f"the equation {name}[{member.name}] has no variable, and can never hold")
    return model


def read_model(network: Network) -> Iterator[tuple[int, int, int, float]]:
    """Yield the model's equations as terms ``weight · x[first] · x[second]``, each led by its row.

    The variable after the last is the constant 1. Nothing is dropped: what these terms cannot hold is refused.
    """
    model, equations = build_model(network), equations_of(network)
    variables = [variable for name in variables_of(network) for variable in model.component(name).values()]
    position, one = {id(variable): number for number, variable in enumerate(variables)}, len(variables)
    rows = {
        key: row for row, key in enumerate((name, member) for name in equations for member in equations[name].names)
    }
    for bounded in (x for x in variables if x.fixed or x.bounds != (None, None)):
        raise GridrelError(f"the variable {bounded.name} is bounded in the Pyomo model, and not by its kind's bounds")
    for equation in model.component_data_objects(pyo.Constraint, active=True):
        row = rows.get((equation.parent_component().local_name, equation.index()))
        form = generate_standard_repn(equation.body, quadratic=True)
        if row is None or not equation.equality:
            raise GridrelError(f"the constraint {equation.name} is not one of the equations that a kind declares")
        if form.nonlinear_expr is not None:
            raise GridrelError(f"the equation {equation.name} is not quadratic: {form.nonlinear_expr}")
        for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True):
            yield row, position[id(variable)], one, weight
        for (first, second), weight in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            yield row, position[id(first)], position[id(second)], weight
        if constant := form.constant - equation.ub:
            yield row, one, one, constant
