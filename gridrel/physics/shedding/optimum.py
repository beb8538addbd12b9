"""One state's optimal load shedding by the general solvers, island by island."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from gridrel.physics.islands import Blocked, Conditions, conditions_of, with_keepable_minimums
from gridrel.physics.network import Flags, Floats
from gridrel.physics.shedding import highs, ipopt
from gridrel.physics.shedding.formulation import MAX_WASTE_MW, Instances, Program
from gridrel.physics.shedding.solver_interface import Problem, Solution, Status


@dataclass(frozen=True)
class Optimum:
    """A state's solution, and the conditions under which it was found: minimum outputs may have been dropped."""

    solution: Solution
    conditions: Conditions
    minimum_dropped: Flags


def optimum_of(program: Program, state: Floats, hour: int, preferred: Flags | None = None) -> Optimum:
    """Solve every island of a state. The status is that of the first island without an optimum, if there is one."""
    network = program.network
    stated = conditions_of(network, state[None], np.array([hour]))
    conditions = with_keepable_minimums(network, stated)
    instance = program.instances(conditions, preferred)
    x, price = instance.lower[0].copy(), np.zeros(program.size)
    dropped = conditions.min_p[0] < stated.min_p[0]

    for island in np.unique(conditions.island[0, instance.active[0, program.equations["ac_bus_balance"]]]):
        part = program.island_part(instance, conditions, island)
        solution = _physical(program, part)
        must_run = part.lower[0, program.variables["generator_p_mw"]] > 0
        if solution.status is Status.INFEASIBLE and must_run.any():
            dropped |= must_run
            part.lower[0, program.variables["generator_p_mw"]] = 0.0
            solution = _physical(program, part)
        if solution.status is Status.INFEASIBLE and (starved := _starved(program, part)).any():
            return _switched_off(program, state, hour, preferred, starved)
        if solution.status is not Status.OPTIMAL:
            return Optimum(solution, conditions, dropped)
        x = np.where(part.lower[0] < part.upper[0], solution.x, x)
        price += solution.bound_price
    kept = conditions._replace(min_p=conditions.min_p * ~dropped)
    return Optimum(Solution(Status.OPTIMAL, x, price), kept, dropped)


def _physical(program: Program, part: Instances) -> Solution:
    """Solve, and hold each converter that wastes power to the direction of its net current."""
    forward, backward = program.variables["forward_current_mw"], program.variables["backward_current_mw"]
    part = part._replace(upper=part.upper.copy())
    while True:
        solution = _solved(program, part)
        wasting = program.waste_mw(solution.x) > MAX_WASTE_MW
        if solution.status is not Status.OPTIMAL or not wasting.any():
            return solution
        rectifying = solution.x[forward] >= solution.x[backward]
        part.upper[0, forward][wasting & ~rectifying] = 0.0
        part.upper[0, backward][wasting & rectifying] = 0.0


def _solved(program: Program, part: Instances) -> Solution:
    if not part.active[0, program.equations["converter_balance"]].any():
        solution = highs.solve(Problem(program.terms, part))
        if solution.status is not Status.FAILED:
            return solution
    # Round a loop of unlimited perfect conductors Ipopt would drift until rounding hides the loads. So it gets
    # limits far beyond any useful flow, and a solution that comes near them is not believed.
    reach = program.reach(part)
    solution = ipopt.solve(
        Problem(program.terms, part._replace(lower=np.maximum(part.lower, -reach), upper=np.minimum(part.upper, reach)))
    )
    if solution.status is Status.OPTIMAL and (np.abs(solution.x) > 0.99 * reach).any():
        return dataclasses.replace(solution, status=Status.FAILED)
    return solution


def _starved(program: Program, part: Instances) -> Flags:
    """Return the converters whose no-load losses make an island infeasible. Any other cause leaves it unsolved."""
    share, lower, cost = program.variables["no_load_share"], part.lower.copy(), np.zeros_like(part.cost)
    loses = (part.lower[0, program.variables["converter_capacity"]] > 0) & (program.network.converters.loss_a > 0)
    lower[0, share][loses], cost[0, share][loses] = 0.0, -1.0
    solution = _solved(program, part._replace(lower=lower, cost=cost, curvature=np.zeros_like(cost)))
    return loses & (solution.x[share] < 1 - 1e-6) & (solution.status is Status.OPTIMAL)


def _switched_off(program: Program, state: Floats, hour: int, preferred: Flags | None, converters: Flags) -> Optimum:
    without = state.copy()
    without[program.network.columns["converter"]][converters] = 0.0
    optimum = optimum_of(program, without, hour, preferred)
    optimum.conditions.blocked[0, converters] = Blocked.NO_LOAD_LOSSES
    return optimum
