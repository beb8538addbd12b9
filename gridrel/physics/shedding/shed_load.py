"""Optimal load shedding of one state, with its whole operating point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.model.grid import Grid
from gridrel.physics.components.kind import Point
from gridrel.physics.network import SHED_THRESHOLD_MW, Network, Out, Ratings
from gridrel.physics.operating_point import LIMIT_COLUMNS, StateResult, limit_records, limits_on, state_fields
from gridrel.physics.shedding.conflict import conflict_in_words
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.ols_model import build_model, equations_of
from gridrel.physics.shedding.optimum import Optimum, optimum_of
from gridrel.physics.shedding.solver_interface import Status
from gridrel.wording import remark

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

    def _outcome(self) -> str:
        if self.status != Status.OPTIMAL:
            return f"the least shed is unknown (solver status: {self.status})"
        if self.shed_mw > SHED_THRESHOLD_MW:
            return f"{self.shed_mw:,.2f} MW of {self.ac_bus['load_mw'].sum():,.2f} MW is shed"
        return "no load is shed"

    def _titled(self) -> dict[str, pd.DataFrame]:
        return {"limits that bind": self.binding} | super()._titled() if self.status == Status.OPTIMAL else {}


def shed_load(grid: Grid, out: Out = (), *, hour: int | None = None, ratings: Ratings = "normal") -> LoadShed:
    """Return the least load that must be shed once the operator has acted (Xie et al. 2017, section 3.2).

    It minimises ``Σ shed_cost · shed`` over dispatch, DC voltages and DC/DC ratios, within all limits.
    ``out`` is a list of names, or a mapping from name to the share of capacity left. ``hour`` is a row of the
    profiles, counted from 0; without it, loads and generators have their stated MW. With ``ratings="emergency"``,
    each limit is raised by its ``emergency_rating_pu``.

    >>> import gridrel as gr
    >>> round(gr.shed_load(gr.load("cigre_b4"), out=["Cb-B2"]).shed_mw, 2)
    742.84
    """
    network = Network(grid).at_ratings(ratings)
    state, formulation = network.state(out), Formulation(network)
    optimum = optimum_of(formulation, state, network.hour(hour))
    status, conditions = optimum.solution.status, optimum.conditions
    point = point_of(formulation, optimum)
    conflict = conflict_in_words(formulation, optimum)
    if status is not Status.OPTIMAL:
        remark(f"the state could not be solved: {status}{f'; {conflict}' * bool(conflict)}")
        point = {name: np.full_like(quantity, np.nan) for name, quantity in point.items()}
    units = network.generators.listed(optimum.minimum_dropped)
    notes = [f"Minimum outputs dropped to 0 because their island cannot take them: {units}."] if units else []
    notes += [f"Whatever is shed, {conflict}."] if conflict else []
    return LoadShed(
        **state_fields(network, state, hour, conditions, point, notes),
        shed_mw=float(point["shed_mw"].sum()),
        status=status.value,
        binding=_binding(formulation, optimum, point),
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
    formulation, model = Formulation(network), build_model(network)
    optimum = optimum_of(formulation, network.state(out), network.hour(hour))
    instance = formulation.instances(optimum.conditions)
    start = optimum.solution.x if optimum.solution.status is Status.OPTIMAL else instance.start[0]
    variables = [variable for name in formulation.variables for variable in model.component(name).values()]
    columns = np.array([instance.lower[0], instance.upper[0], start]) * formulation.unit
    for variable, (lower, upper, value) in zip(variables, columns.T.tolist(), strict=False):
        if lower == upper:
            variable.fix(lower)
        else:
            variable.bounds, variable.value = (lower, upper), min(max(value, lower), upper)
    for name, kind in equations_of(network).items():
        for index, active in zip(kind.names, instance.active[0, formulation.equations[name]], strict=True):
            if not active and index in model.component(name):
                model.component(name)[index].deactivate()
    prices = (
        (instance.cost[0] * formulation.cheapest).tolist(),
        (instance.curvature[0] * formulation.cheapest / formulation.base_mw).tolist(),
    )
    terms = zip(variables, *prices, strict=False)
    model.cost = pyo.Objective(expr=sum(x * (cost + bend / 2 * x) for x, cost, bend in terms if cost))
    return model


def point_of(formulation: Formulation, optimum: Optimum) -> Point:
    """Return the operating point of a solution."""
    x = optimum.solution.x[None]
    solved = {name: formulation.value(x, name) for name in formulation.variables} | {"shed_mw": formulation.shed_mw(x)}
    own = (kind.point(optimum.conditions, solved) for kind in formulation.network.kinds.values())
    return solved | {name: quantity for quantities in own for name, quantity in quantities.items()}


def _binding(formulation: Formulation, optimum: Optimum, point: Point) -> pd.DataFrame:
    records = []
    if point["shed_mw"].sum() > SHED_THRESHOLD_MW:
        for kind, limit in limits_on(formulation.network, optimum.conditions, point):
            price = np.max(
                [optimum.solution.bound_price[formulation.variables[name]] for name in limit.variables], axis=0
            )
            reached = np.minimum(limit.high - limit.value, limit.value - limit.low) < 10 * limit.tolerance
            records += [record for _, record in limit_records(kind, limit, reached & (price > _WORTH_SOMETHING))]
    return pd.DataFrame(records, columns=LIMIT_COLUMNS)
