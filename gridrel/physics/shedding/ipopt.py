"""Ipopt, through cyipopt or, where that has no wheel, through CasADi."""

import dataclasses
import importlib.util
from typing import Any

import numpy as np

from gridrel.arrays import Floats
from gridrel.errors import GridrelError
from gridrel.physics.shedding.solver_interface import Solution, SolverInput, Status

_OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    # An ipopt.opt in the working folder must not change a study's numbers.
    "option_file_name": "",
    # The evenness term is 1e-5 of the cost, so the objective is scaled up until the tolerances resolve it.
    # Ipopt's default complementarity tolerance leaves 0.011 MW of false shedding on CIGRE B4.
    "obj_scaling_factor": 1e3,
    "nlp_scaling_method": "none",
    "tol": 1e-8,
    "compl_inf_tol": 1e-12,
    "constr_viol_tol": 1e-9,
    "bound_relax_factor": 1e-10,
    "acceptable_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-9,
    "acceptable_constr_viol_tol": 1e-8,
    "mumps_pivot_order": 0,
}

ATTEMPTS: list[dict[str, Any]] = [
    {
        "max_iter": 150,
        "mu_init": 1e-3,
        "bound_mult_init_method": "mu-based",
        "obj_scaling_factor": 100.0,
        "mumps_mem_percent": 50,
        "mumps_scaling": 0,
        "mumps_permuting_scaling": 0,
        "min_refinement_steps": 0,
    },
    {"max_iter": 500, "mu_strategy": "adaptive"},
    {"max_iter": 1500, "mu_init": 10.0, "bound_relax_factor": 1e-8},
]
"""Options for the first try, which are tuned for speed, and for the retries of whatever ends at no optimum."""

_CYIPOPT_STATUS = {0: Status.OPTIMAL, 1: Status.OPTIMAL, 2: Status.INFEASIBLE, -1: Status.ITERATION_LIMIT}
_CASADI_STATUS = {
    "Solve_Succeeded": Status.OPTIMAL,
    "Solved_To_Acceptable_Level": Status.OPTIMAL,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Status.ITERATION_LIMIT,
}


def solve(problem: SolverInput) -> Solution:
    """Return a local optimum, or the reason why there is none."""
    run = _with_cyipopt if backend() == "cyipopt" else _with_casadi
    statuses = []
    for attempt in ATTEMPTS:
        solution = run(problem, _OPTIONS | attempt)
        if solution.status is Status.OPTIMAL:
            return problem.whole(solution)
        statuses.append(solution.status)
        if statuses.count(Status.INFEASIBLE) == 2:
            break
    status = Status.INFEASIBLE if Status.INFEASIBLE in statuses else solution.status
    return problem.whole(dataclasses.replace(solution, status=status))


def backend() -> str:
    """Return the package that brings Ipopt."""
    for package in ("cyipopt", "casadi"):
        if importlib.util.find_spec(package):
            return package
    raise GridrelError("Ipopt is missing: install cyipopt-wheels, cyipopt or casadi")


def _with_cyipopt(problem: SolverInput, options: dict[str, Any]) -> Solution:
    import cyipopt

    zeros = np.zeros(problem.rows)
    solver = cyipopt.Problem(problem.size, problem.rows, problem, problem.lower, problem.upper, zeros, zeros)
    for name, value in options.items():
        solver.add_option(name, value)
    x, report = solver.solve(problem.start)
    solver.close()
    status = _CYIPOPT_STATUS.get(report["status"], Status.FAILED)
    return Solution(status, x, np.abs(report["mult_x_U"] - report["mult_x_L"]))


def _with_casadi(problem: SolverInput, options: dict[str, Any]) -> Solution:
    import casadi

    row, first, second, weight = problem.terms
    x = casadi.SX.sym("x", problem.size)
    padded = casadi.vertcat(x, 1)
    adding = casadi.DM.triplet(row.tolist(), list(range(len(row))), casadi.DM(weight), problem.rows, len(row))
    nlp = {
        "x": x,
        "f": casadi.dot(x, problem.cost + problem.curvature * x / 2),
        "g": casadi.densify(casadi.mtimes(adding, padded[first.tolist()] * padded[second.tolist()])),
    }
    solver = casadi.nlpsol("ols", "ipopt", nlp, {"ipopt": options, "print_time": False})
    answer = solver(x0=problem.start, lbx=problem.lower, ubx=problem.upper, lbg=0, ubg=0)
    status = _CASADI_STATUS.get(solver.stats()["return_status"], Status.FAILED)
    return Solution(status, _vector(answer["x"]), np.abs(_vector(answer["lam_x"])))


def _vector(matrix: Any) -> Floats:
    return np.asarray(matrix.full(), dtype=np.float64).ravel()
