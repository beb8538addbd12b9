"""Why a state is infeasible: the limits that cannot all be kept.

Each equation gets a residual, and the point within all bounds that has the least squares of them is found. The
bounds that stop those from falling further are the conflict; for linear equations this is Farkas's certificate.
"""

from collections.abc import Iterator

import numpy as np

from gridrel.arrays import Floats
from gridrel.physics.conditions import Conditions
from gridrel.physics.shedding import ipopt
from gridrel.physics.shedding.formulation import Formulation, Instances, Terms
from gridrel.physics.shedding.optimum import Optimum
from gridrel.physics.shedding.solver_interface import SolverInput, Status
from gridrel.wording import some_of

_LIMITS_SHOWN = 8
_WEIGHT = 1e3
_NEGLIGIBLE = 1e-4
"""A share of the strongest pull."""
_AT_A_BOUND = 1e-6


def conflict_in_words(formulation: Formulation, optimum: Optimum) -> str:
    """Name the limits that make a state infeasible, those whose easing would help most first, if any are found."""
    if optimum.infeasible_island is None:
        return ""
    part, outputs = optimum.infeasible_island, formulation.variables["generator_p_mw"]
    # The solvers get a tighter bound on a large generator than its own, which is not one to name.
    upper = part.upper.copy()
    upper[:, outputs] = (upper[:, outputs] > 0) * optimum.conditions.max_p / formulation.unit[outputs]
    pull = _pull(formulation, part._replace(upper=upper))
    pull[np.abs(pull) <= _NEGLIGIBLE * np.abs(pull[~formulation.is_given]).max(initial=0.0)] = 0.0
    strongest_first = sorted(_named(formulation, optimum.conditions, pull), key=lambda entry: -round(entry[0], 6))
    limits = list(dict.fromkeys(limit for _, limit in strongest_first))
    return f"no operating point keeps all of these: {some_of(limits, _LIMITS_SHOWN)}" if limits else ""


def _pull(formulation: Formulation, part: Instances) -> Floats:
    """Return how much the residuals would gain if each variable could pass its bound: upwards if positive."""
    (row, first, second, weight), size, rows = formulation.terms, formulation.size, formulation.rows
    every, free = np.arange(rows), np.where(part.active, np.inf, 0.0)
    residuals = every, size + every, np.full(rows, size - 1), -np.ones(rows)
    nothing = np.zeros((1, size + rows))
    elastic = Instances(
        lower=np.hstack([part.lower, -free]),
        upper=np.hstack([part.upper, free]),
        start=np.hstack([part.start, np.zeros((1, rows))]),
        cost=nothing,
        curvature=nothing + _WEIGHT * (np.arange(size + rows) >= size),
        active=part.active,
    )
    terms = Terms._make(map(np.concatenate, zip(formulation.terms, residuals, strict=True)))
    solution = ipopt.solve(SolverInput(terms, elastic))
    if solution.status is not Status.OPTIMAL:
        return np.zeros(size)
    x, weighed = solution.x[:size], weight * solution.x[size:][row]
    pull = -np.bincount(first, weighed * x[second], size) - np.bincount(second, weighed * x[first], size)
    distance = np.where(pull > 0, part.upper[0] - x, x - part.lower[0])
    return np.where(distance < _AT_A_BOUND, pull, 0.0)


def _named(formulation: Formulation, conditions: Conditions, pull: Floats) -> Iterator[tuple[float, str]]:
    for kind in formulation.network.kinds.values():
        for variable, end in kind.bounded_at_bus().items():
            own = pull[formulation.variables[variable]]
            for position in np.flatnonzero(own * (conditions.capacity[kind.name][0] > 0)):
                bus = formulation.network.dc_buses.members[kind.buses[end][position]]
                field = "max_v_pu" if own[position] > 0 else "min_v_pu"
                yield abs(own[position]), f"{field} of {bus.name!r} ({getattr(bus, field):,g})"
        for variable in (name for name in kind.variables if name in kind.bounded_by):
            own = pull[formulation.variables[variable]]
            working = conditions.capacity[kind.name][0] > 0 if kind.name in conditions.capacity else True
            for position in np.flatnonzero(own * working):
                member, fields = kind.members[position], kind.bounded_by[variable][int(own[position] > 0)].split()
                stated = [(field, value) for field in fields if (value := getattr(member, field)) is not None]
                # A bound of nothing, such as that a generator cannot consume, is no limit that anyone set.
                if stated and stated[0][1] not in (0, "both"):
                    field, value = stated[0]
                    shown = f"{value:,g}" if isinstance(value, float) else value
                    yield abs(own[position]), f"{field} of {member.name!r} ({shown})"
