"""Among the operating points with the least shed, the one nearest to some targets."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.optimum import Optimum, by_ipopt, without_waste
from gridrel.physics.shedding.solver_interface import Solution, Status

_SHED_MARGIN_MW = 1e-3
"""At exactly the least shed the limits leave no interior, which Ipopt needs."""
_MOVED_MW = 1e-3
_LIGHT, _LIGHT_SOLVES = 0.005, 2
_BURNT = 0.1
"""Losses that grow by this share of what the stated powers gain are there for that purpose."""


class Target(NamedTuple):
    """Where a variable should be, and the MW that a unit of distance counts as. NaN is no target.

    One that is not ``stated`` only settles what the stated ones leave open.
    """

    value: Floats
    mw_per_unit: Floats | float
    stated: Flags | bool = True


def nearest(formulation: Formulation, least: Optimum, targets: Mapping[str, Target]) -> Optimum:
    """Return the point with the shed and the must-take output of ``least`` that is nearest, by least squares."""
    instance, unit, base = formulation.instances(least.conditions), formulation.unit, formulation.base_mw
    lower, upper, shed = instance.lower.copy(), instance.upper.copy(), formulation.variables["shed_mw"]
    lower[0, shed] = np.maximum(lower[0, shed], formulation.shed_mw(least.solution.x) / base)
    upper[0, shed] = np.minimum(upper[0, shed], lower[0, shed] + _SHED_MARGIN_MW / base * (lower[0, shed] > 0))
    lower[0, shed] = np.minimum(lower[0, shed], upper[0, shed])

    aim, weight, stated = np.zeros(formulation.size), np.zeros(formulation.size), np.zeros(formulation.size, dtype=bool)
    for name, (value, mw_per_unit, is_stated) in targets.items():
        span = formulation.variables[name]
        aim[span], stated[span] = np.nan_to_num(value) / unit[span], is_stated
        weight[span] = (mw_per_unit * unit[span] / base) ** 2 * np.isfinite(value)
    # Load shedding never makes a unit consume, but one that is meant to may go on.
    units, outputs = formulation.network.generators, formulation.variables["generator_p_mw"]
    at_work = (
        instance.active[0, formulation.equations["ac_bus_balance"]][units.bus] * least.conditions.capacity["generator"]
    )
    consumes = (aim[outputs] < 0) & (units.max_consumption > 0)
    lower[0, outputs] = np.where(consumes, -units.max_consumption * at_work[0] / base, lower[0, outputs])
    taken = least.solution.x[outputs]
    taken = np.where(upper[0, outputs] - taken < _MOVED_MW / base, upper[0, outputs], taken - _SHED_MARGIN_MW / base)
    lower[0, outputs] = np.where(units.must_take, np.maximum(lower[0, outputs], taken), lower[0, outputs])

    if not (lower < upper).any():
        return least

    def solved(start: Solution, aim: Floats, weight: Floats) -> Solution:
        bounds = instance._replace(lower=lower, upper=upper, start=np.clip(start.x, lower, upper))
        return without_waste(formulation, bounds._replace(cost=-weight * aim[None], curvature=weight[None]), by_ipopt)

    def distance_mw(solution: Solution) -> float:
        return float(np.sum(np.sqrt(weight) * np.abs(solution.x - aim) * stated) * base)

    # With the stated targets alone, power would be sent round in circles to burn what a schedule has too much of.
    # So all count at first. Then the others give way, from where they are, for as long as that burns nothing.
    best = solved(least.solution, aim, weight)
    for _ in range(_LIGHT_SOLVES if (weight * ~stated).any() else 0):
        if best.status is not Status.OPTIMAL or distance_mw(best) < _MOVED_MW:
            break
        # A little of their pull is kept, or the solver's barrier would move them off the limits that they are at.
        nearer = solved(
            best, np.where(stated, aim, best.x + _LIGHT * (aim - best.x)), weight * np.where(stated, 1.0, _LIGHT)
        )
        more_losses = (nearer.x - best.x)[outputs].sum() * base
        if (
            nearer.status is not Status.OPTIMAL
            or more_losses > _BURNT * abs(distance_mw(best) - distance_mw(nearer)) + _MOVED_MW
        ):
            break
        best = nearer
    return dataclasses.replace(least, solution=best)
