"""Optimal load shedding of one state, with its whole operating point."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.errors import GridrelWarning
from gridrel.model.grid import Grid
from gridrel.physics.network import SHED_THRESHOLD_MW, Floats, Network, Out
from gridrel.physics.operating_point import (
    LIMIT_COLUMNS,
    OperatingPoints,
    StateResult,
    island_notes,
    limit_record,
    limits,
    listed,
    point_tables,
)
from gridrel.physics.shedding.formulation import Program
from gridrel.physics.shedding.ols_model import EQUATIONS, VARIABLES, build_model
from gridrel.physics.shedding.optimum import Optimum, optimum_of
from gridrel.physics.shedding.solver_interface import Status

_BOUNDED_BY = {
    ("dc_bus", "v_pu"): ["v_pu"],
    ("dc_line", "i_ka"): ["line_current_mw"],
    ("converter", "p_ac_mw"): ["converter_p_ac_mw"],
    ("converter", "p_dc_mw"): ["forward_current_mw", "backward_current_mw"],
    ("dcdc", "p_mw"): ["dcdc_p_from_mw", "dcdc_p_to_mw"],
    ("dcdc", "ratio"): ["dcdc_ratio"],
    ("ac_line", "p_mw"): ["ac_line_p_mw"],
    ("generator", "p_mw"): ["generator_p_mw"],
}
_WORTH_SOMETHING = 2e-4
"""A bound price above what the tie-break terms can cause."""


@dataclass(frozen=True, repr=False, eq=False)
class LoadShed(StateResult):
    """The least shed of a state. ``binding`` lists the limits that stand in the way of shedding less.

    Unless ``status`` is ``"optimal"``, every number is NaN.
    """

    shed_mw: float
    status: str
    binding: pd.DataFrame

    def summary(self) -> str:
        if self.status != Status.OPTIMAL:
            verdict = f"the least shed is unknown (solver status: {self.status})"
        elif self.shed_mw > SHED_THRESHOLD_MW:
            verdict = f"{self.shed_mw:,.2f} MW of {self.ac_bus['load_mw'].sum():,.2f} MW is shed"
        else:
            verdict = "no load is shed"
        return "\n".join([f"{self._state_in_words()}, {verdict}.", *self.notes])

    def _shown(self) -> dict[str, pd.DataFrame]:
        if self.status != Status.OPTIMAL:
            return {}
        return ({"limits that bind": self.binding} if len(self.binding) else {}) | self._titled()


def shed_load(grid: Grid, out: Out = (), *, hour: int | None = None) -> LoadShed:
    """Return the least load that must be shed once the operator has acted (Xie et al. 2017, section 3.2).

    It minimises ``Σ shed_cost · shed`` over dispatch, DC voltages and DC/DC ratios, within all limits.
    ``out`` is a list of names, or a mapping from name to the share of capacity left. ``hour`` is a row of the
    profiles, counted from 0; without it, loads and generators have their stated MW.

    >>> import gridrel as gr
    >>> round(gr.shed_load(gr.load("cigre_b4"), out=["Cb-B2"]).shed_mw, 2)
    742.84
    """
    network = Network(grid)
    state, program = network.state(out), Program(network)
    optimum = optimum_of(program, state, network.hour(hour))
    status, now = optimum.solution.status, optimum.conditions
    points = _operating_point(program, optimum)
    if status is not Status.OPTIMAL:
        warnings.warn(f"the state could not be solved: {status}", GridrelWarning, stacklevel=2)
        points = OperatingPoints(*(np.full_like(field, np.nan) for field in points))
    notes = island_notes(network, now)
    if optimum.minimum_dropped.any():
        units = listed(network.names_of("generator"), optimum.minimum_dropped)
        notes.append(f"Minimum outputs dropped to 0 because their island cannot take them: {units}.")
    return LoadShed(
        out=network.out(state),
        hour=None if hour is None else int(hour),
        notes=tuple(notes),
        **point_tables(network, now, points),
        shed_mw=float(points.shed.sum()),
        status=status.value,
        binding=_binding(program, optimum, points),
    )


def ols_model(grid: Grid, out: Out = (), *, hour: int | None = None) -> Any:
    """Return the Pyomo model of one state, to inspect it or to hand it to a solver of your own.

    It is the programme that :func:`shed_load` solves: what is out or switched off is fixed at zero, and its
    equations are deactivated. The variables start at gridrel's solution, if it finds one.

    >>> import gridrel as gr
    >>> model = gr.ols_model(gr.load("cigre_b4"), out=["Cb-B1"])
    >>> round(model.shed_mw["Ba-B1"].value)
    870
    """
    # Slow to import, and needed only here: it registers the solvers that a user may turn to.
    import pyomo.environ as pyo

    network = Network(grid)
    program, model = Program(network), build_model(network)
    optimum = optimum_of(program, network.state(out), network.hour(hour))
    instance = program.instances(optimum.conditions)
    start = optimum.solution.x if optimum.solution.status is Status.OPTIMAL else instance.start[0]
    variables = [variable for name in VARIABLES for variable in model.component(name).values()]
    columns = np.array([instance.lower[0], instance.upper[0], start]) * program.unit
    for variable, (lower, upper, value) in zip(variables, columns.T.tolist(), strict=False):
        if lower == upper:
            variable.fix(lower)
        else:
            variable.bounds, variable.value = (lower, upper), min(max(value, lower), upper)
    for name, kind in EQUATIONS.items():
        for index, active in zip(network.names_of(kind), instance.active[0, program.equations[name]], strict=True):
            if not active and index in model.component(name):
                model.component(name)[index].deactivate()
    prices = (
        (instance.cost[0] * program.cheapest).tolist(),
        (instance.curvature[0] * program.cheapest / program.base_mw).tolist(),
    )
    terms = zip(variables, *prices, strict=False)
    model.cost = pyo.Objective(expr=sum(x * (cost + bend / 2 * x) for x, cost, bend in terms if cost))
    return model


def _operating_point(program: Program, optimum: Optimum) -> OperatingPoints:
    now = optimum.conditions

    def value(name: str) -> Floats:
        return program.value(optimum.solution.x[None], name)

    current = now.converter * (value("forward_current_mw") - value("backward_current_mw"))
    return OperatingPoints(
        v=np.where(now.dc_island >= 0, value("v_pu"), np.nan),
        p_dc=current * value("v_pu")[:, program.network.converters.dc_bus],
        p_ac=now.converter * value("converter_p_ac_mw"),
        line_current=now.dc_line * value("line_current_mw"),
        dcdc_p_from=now.dcdc * value("dcdc_p_from_mw"),
        dcdc_p_to=now.dcdc * value("dcdc_p_to_mw"),
        dcdc_ratio=np.where(now.dcdc > 0, value("dcdc_ratio"), np.nan),
        ac_line_p=now.ac_line * value("ac_line_p_mw"),
        generator_p=value("generator_p_mw"),
        shed=program.shed_mw(optimum.solution.x[None]),
    )


def _binding(program: Program, optimum: Optimum, points: OperatingPoints) -> pd.DataFrame:
    records = []
    if points.shed.sum() > SHED_THRESHOLD_MW:
        for limit in limits(program.network, optimum.conditions, points):
            names = _BOUNDED_BY[limit.kind, limit.quantity]
            price = np.max([optimum.solution.bound_price[program.variables[name]] for name in names], axis=0)
            reached = np.minimum(limit.high - limit.value, limit.value - limit.low)[0] < 10 * limit.tolerance
            members = np.flatnonzero(reached & (price > _WORTH_SOMETHING)).tolist()
            records += [limit_record(program.network, limit, 0, member) for member in members]
    return pd.DataFrame(records, columns=LIMIT_COLUMNS)
