"""One state's optimal load shedding by the general solvers, island by island."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.conditions import Blocked, Conditions
from gridrel.physics.islands import conditions_of, with_keepable_minimums
from gridrel.physics.return_transfer import best_of, choices_in, merit
from gridrel.physics.shedding import highs, ipopt
from gridrel.physics.shedding.formulation import MAX_WASTE_MW, Formulation, Instances
from gridrel.physics.shedding.solver_interface import Solution, SolverInput, Status


@dataclass(frozen=True)
class Optimum:
    """A state's solution, and the conditions under which it was found: minimum outputs may have been dropped."""

    solution: Solution
    conditions: Conditions
    minimum_dropped: Flags
    infeasible_island: Instances | None = None


def optimum_of(formulation: Formulation, state: Floats, hour: int, must_take: Flags | None = None) -> Optimum:
    """Solve a state with both poles, then with each choice of return transfer, and return the best."""
    network, optima = formulation.network, [optimum_with(formulation, state, hour, must_take)]
    choices = choices_in(network, state[None])
    if not (len(choices.row) or choices.too_many[0]):
        return optima[0]
    merits = [_merit(formulation, optima[0], must_take)]
    for given_up in choices.given_up:
        if must_take is None and merits[-1][0] == 0:
            break
        optima.append(optimum_with(formulation, state, hour, must_take, given_up[None]))
        merits.append(_merit(formulation, optima[-1], must_take))
    best = best_of(np.array(merits))
    if must_take is None and merits[best][0] == 0:
        return optima[best]
    if choices.too_many[0]:
        return dataclasses.replace(optima[0], solution=dataclasses.replace(optima[0].solution, status=Status.TOO_MANY))
    # A choice on which the solver failed might have been the best.
    return next((o for o in optima if o.solution.status not in (Status.OPTIMAL, Status.INFEASIBLE)), optima[best])


def _merit(formulation: Formulation, optimum: Optimum, must_take: Flags | None) -> Floats:
    if optimum.solution.status is not Status.OPTIMAL:
        return np.full(4, np.inf)
    x = optimum.solution.x
    shed, generation = formulation.shed_mw(x), formulation.value(x, "generator_p_mw")
    return merit(formulation.network, optimum.conditions.load[0], shed, generation, must_take)


def optimum_with(
    formulation: Formulation, state: Floats, hour: int, must_take: Flags | None = None, given_up: Ints | None = None
) -> Optimum:
    """Solve every island of a state. The status is that of the first island without an optimum, if there is one."""
    network = formulation.network
    stated = conditions_of(network, state[None], np.array([hour]), given_up=given_up)
    conditions = with_keepable_minimums(network, stated)
    instance = formulation.instances(conditions, must_take)
    x, price = instance.lower[0].copy(), np.zeros(formulation.size)
    dropped = conditions.min_p[0] < stated.min_p[0]

    for island in np.unique(conditions.island[0, instance.active[0, formulation.equations["ac_bus_balance"]]]):
        part = formulation.island_part(instance, conditions, island)
        solution = without_waste(formulation, part, _solved)
        must_run = part.lower[0, formulation.variables["generator_p_mw"]] > 0
        if solution.status is Status.INFEASIBLE and must_run.any():
            dropped |= must_run
            part.lower[0, formulation.variables["generator_p_mw"]] = 0.0
            solution = without_waste(formulation, part, _solved)
        if solution.status is Status.INFEASIBLE and (starved := _starved(formulation, part)).any():
            without = state.copy()
            without[network.columns["converter"]][starved] = 0.0
            optimum = optimum_with(formulation, without, hour, must_take, given_up)
            optimum.conditions.blocked[0, starved] = Blocked.NO_LOAD_LOSSES
            return optimum
        if solution.status is not Status.OPTIMAL:
            return Optimum(solution, conditions, dropped, part if solution.status is Status.INFEASIBLE else None)
        x = np.where(part.lower[0] < part.upper[0], solution.x, x)
        price += solution.bound_price
    kept = conditions._replace(min_p=conditions.min_p * ~dropped)
    return Optimum(Solution(Status.OPTIMAL, x, price), kept, dropped)


def without_waste(
    formulation: Formulation, part: Instances, solve: Callable[[Formulation, Instances], Solution]
) -> Solution:
    """Solve, and hold each converter that wastes power to the direction of its net current."""
    while True:
        solution = solve(formulation, part)
        wasting = formulation.waste_mw(solution.x) > MAX_WASTE_MW
        if solution.status is not Status.OPTIMAL or not wasting.any():
            return solution
        part = formulation.held_one_way(part, solution.x, wasting)


def _solved(formulation: Formulation, part: Instances) -> Solution:
    if not part.active[0, formulation.equations["converter_balance"]].any():
        problem = SolverInput(formulation.terms, part)
        if problem.is_linear and (solution := highs.solve(problem)).status is not Status.FAILED:
            return solution
    return by_ipopt(formulation, part)


def by_ipopt(formulation: Formulation, part: Instances) -> Solution:
    """Solve one programme, linear or not."""
    # Round a loop of unlimited perfect conductors Ipopt would drift until rounding hides the loads. So it gets
    # limits far beyond any useful flow, and a solution that comes near them is not believed.
    reach = formulation.reach(part)
    solution = ipopt.solve(
        SolverInput(
            formulation.terms, part._replace(lower=np.maximum(part.lower, -reach), upper=np.minimum(part.upper, reach))
        )
    )
    if solution.status is Status.OPTIMAL and (np.abs(solution.x) > 0.99 * reach).any():
        return dataclasses.replace(solution, status=Status.FAILED)
    return solution


def _starved(formulation: Formulation, part: Instances) -> Flags:
    """Return the converters whose no-load losses make an island infeasible. Any other cause leaves it unsolved."""
    share, lower, cost = formulation.variables["no_load_share"], part.lower.copy(), np.zeros_like(part.cost)
    loses = (part.lower[0, formulation.variables["converter_capacity"]] > 0) & (
        formulation.network.converters.loss_a > 0
    )
    lower[0, share][loses], cost[0, share][loses] = 0.0, -1.0
    solution = _solved(formulation, part._replace(lower=lower, cost=cost, curvature=np.zeros_like(cost)))
    return loses & (solution.x[share] < 1 - 1e-6) & (solution.status is Status.OPTIMAL)
