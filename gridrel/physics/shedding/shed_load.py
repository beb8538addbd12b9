"""Optimal load shedding of one state, with its whole operating point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.arrays import Floats
from gridrel.model.grid import Grid
from gridrel.physics.components.kind import Point
from gridrel.physics.energy_balance import TERMS, Delivery, missing_outlet
from gridrel.physics.network import SHED_THRESHOLD_MW, Network, Out, Ratings
from gridrel.physics.operating_point import LIMIT_COLUMNS, StateResult, limit_records, limits_on, state_fields
from gridrel.physics.sharing import network_of, shared
from gridrel.physics.shedding.conflict import conflict_in_words
from gridrel.physics.shedding.formulation import OTHERS_PRICE, SHED_FIRST, Formulation
from gridrel.physics.shedding.ols_model import build_model, equations_of
from gridrel.physics.shedding.optimum import Optimum, optimum_of
from gridrel.physics.shedding.solver_interface import Status
from gridrel.wording import remark

_WORTH_SOMETHING = 2e-4
"""A bound price above what the tie-break terms can cause."""
_WORTH_DELIVERY = OTHERS_PRICE / 4
"""One above what saving losses can cause."""


@dataclass(frozen=True, repr=False, eq=False)
class LoadShed(StateResult):
    """The least shed of a state. ``binding`` lists the limits that stand in the way of shedding less.

    Unless ``status`` is ``"optimal"``, every number is NaN. The five terms of the energy balance are None without
    must-take generators. With them, and nothing shed, ``binding`` has the limits on delivering more.
    """

    shed_mw: float
    status: str
    binding: pd.DataFrame
    available_mw: float | None = None
    curtailed_mw: float | None = None
    undelivered_mw: float | None = None
    losses_mw: float | None = None
    delivered_mw: float | None = None

    def summary(self) -> str:
        if self.delivered_mw is None or self.status != Status.OPTIMAL:
            return super().summary()
        rest = (
            f"Lost to the outage {self.undelivered_mw:z,.2f} MW; curtailed even with nothing out "
            f"{self.curtailed_mw:z,.2f} MW; losses {self.losses_mw:z,.2f} MW."
        )
        return "\n".join([f"{self._headline()}.", rest, *self.notes])

    def _outcome(self) -> str:
        if self.status != Status.OPTIMAL:
            return f"the least shed is unknown (solver status: {self.status})"
        sheds, shed = (
            self.shed_mw > SHED_THRESHOLD_MW,
            f"{self.shed_mw:,.2f} MW of {self.ac_bus['load_mw'].sum():,.2f} MW",
        )
        if self.delivered_mw is None:
            return f"{shed} is shed" if sheds else "no load is shed"
        delivered = f"{self.delivered_mw:z,.2f} MW of {self.available_mw:,.2f} MW of must-take power is delivered"
        return delivered + f", and {shed} of load is shed" * sheds

    def _titled(self) -> dict[str, pd.DataFrame]:
        return {"limits that bind": self.binding} | super()._titled() if self.status == Status.OPTIMAL else {}


def shed_load(grid: Grid, out: Out = (), *, hour: int | None = None, ratings: Ratings = "normal") -> LoadShed:
    """Return the least load that must be shed once the operator has acted (Xie et al. 2017, section 3.2).

    It minimises ``Σ shed_cost · shed`` over dispatch, DC voltages and DC/DC ratios, within all limits.
    ``out`` is a list of names, or a mapping from name to the share of capacity left. ``hour`` is a row of the
    profiles, counted from 0; without it, loads and generators have their stated MW. With ``ratings="emergency"``,
    each limit is raised by its ``emergency_rating_pu``.

    Among the points with that shed, ``must_take`` generators displace all other generation that they can, with the
    least losses.

    >>> import gridrel as gr
    >>> round(gr.shed_load(gr.load("cigre_b4"), out=["Cb-B2"]).shed_mw, 2)
    742.84
    """
    network = (normal := network_of(grid)).at_ratings(ratings)
    state, formulation = network.state(out), shared(Formulation, network)
    optimum = optimum_of(formulation, state, at := network.hour(hour))
    sheds = formulation.shed_mw(optimum.solution.x).sum() > SHED_THRESHOLD_MW
    binding = _binding(formulation, optimum, _WORTH_SOMETHING) if sheds else pd.DataFrame([], columns=LIMIT_COLUMNS)
    balance: dict[str, Any] = {}
    if (marked := network.generators.marked()) is not None:
        if optimum.solution.status is Status.OPTIMAL:
            optimum = optimum_of(formulation, state, at, marked)
        balance = _balance(formulation, optimum, normal, state, at)
        if binding.empty and balance["curtailed_mw"] + balance["undelivered_mw"] > SHED_THRESHOLD_MW:
            binding = (
                _binding(formulation, optimum, _WORTH_DELIVERY).query("kind != 'generator'").reset_index(drop=True)
            )
    status, conditions = optimum.solution.status, optimum.conditions
    point = point_of(formulation, optimum)
    conflict = conflict_in_words(formulation, optimum)
    if status is not Status.OPTIMAL:
        remark(f"the state could not be solved: {status}{f'; {conflict}' * bool(conflict)}")
        point = {name: np.full_like(quantity, np.nan) for name, quantity in point.items()}
    units = network.generators.listed(optimum.minimum_dropped)
    notes = [f"Minimum outputs dropped to 0 because their island cannot take them: {units}."] if units else []
    if marked is not None and balance["curtailed_mw"] > SHED_THRESHOLD_MW:
        notes += missing_outlet(network, marked)
    notes += [f"Whatever is shed, {conflict}."] if conflict else []
    return LoadShed(
        **state_fields(network, state, hour, conditions, point, notes),
        shed_mw=float(point["shed_mw"].sum()),
        status=status.value,
        binding=binding,
        **balance,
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
    optimum = optimum_of(formulation, network.state(out), network.hour(hour), marked := network.generators.marked())
    instance = formulation.instances(optimum.conditions, marked)
    price = formulation.cheapest / (1.0 if marked is None else SHED_FIRST)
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
        (instance.cost[0] * price).tolist(),
        (instance.curvature[0] * price / formulation.base_mw).tolist(),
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


def _balance(formulation: Formulation, optimum: Optimum, normal: Network, state: Floats, hour: int) -> dict[str, float]:
    """Return the terms of the energy balance, NaN where a state is unsolved. An outage is set against ``normal``."""
    units = formulation.network.generators

    def delivery(formulation: Formulation, solved: Optimum) -> Delivery:
        point, conditions = point_of(formulation, solved), solved.conditions
        found = Delivery.at(
            point["generator_p_mw"], conditions.load - point["shed_mw"], conditions.max_p, units.must_take
        )
        return found if solved.solution.status is Status.OPTIMAL else Delivery(*(mw * np.nan for mw in found))

    own, available = delivery(formulation, optimum), units.available(np.array([hour]))[0, units.must_take].sum()
    intact = own
    if (state < 1).any():
        whole = formulation if formulation.network is normal else Formulation(normal)
        intact = delivery(whole, optimum_of(whole, np.ones_like(state), hour, units.must_take))
    terms = available, available - intact.output.sum(), own.undelivered(intact)[0, -1], own.losses[0], own.delivered[0]
    return {f"{term}_mw": float(mw) for term, mw in zip(TERMS, terms, strict=True)}


def _binding(formulation: Formulation, optimum: Optimum, least_price: float) -> pd.DataFrame:
    records = []
    if optimum.solution.status is Status.OPTIMAL:
        for kind, limit in limits_on(formulation.network, optimum.conditions, point_of(formulation, optimum)):
            price = np.max(
                [optimum.solution.bound_price[formulation.variables[name]] for name in limit.variables], axis=0
            )
            reached = np.minimum(limit.high - limit.value, limit.value - limit.low) < 10 * limit.tolerance
            records += [record for _, record in limit_records(kind, limit, reached & (price > least_price))]
    return pd.DataFrame(records, columns=LIMIT_COLUMNS)
