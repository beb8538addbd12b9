"""HiGHS, for islands with no energised DC part: their programme is linear, apart from the tie-break."""

from typing import Any

import highspy
import numpy as np

from gridrel.arrays import Floats
from gridrel.physics.shedding.solver_interface import Solution, SolverInput, Status

_TIED = 1e-7
"""A variable with a smaller reduced cost can move without raising the cost."""

_LARGE = 1000
"""Beyond so many variables presolving pays, and the tie-break is left to Ipopt. HiGHS's active-set method starts it
from nothing and keeps dense factors, so that on a national grid it runs for minutes and then gives up."""


def solve(problem: SolverInput) -> Solution:
    """Return the least-cost solution that is least in the quadratic term."""
    solver = _loaded(problem)
    status = _run(solver)
    if status is not Status.OPTIMAL:
        return problem.whole(Solution(status, problem.start, np.zeros(problem.size)))
    answer = solver.getSolution()
    x, price = np.array(answer.col_value), np.abs(answer.col_dual)
    movable = price <= _TIED
    if (movable & (problem.curvature > 0)).sum() > 1 and x[problem.curvature > 0].max() > 0:
        if movable.sum() > _LARGE:
            return problem.whole(Solution(Status.FAILED, x, price))
        status, x = _evened(solver, problem, np.where(movable, problem.lower, x), np.where(movable, problem.upper, x))
    return problem.whole(Solution(status, x, price))


def _loaded(problem: SolverInput) -> Any:
    rows, columns = problem.jacobianstructure()
    by_column = np.argsort(columns, kind="stable")
    lp = highspy.HighsLp()
    lp.num_col_, lp.num_row_ = problem.size, problem.rows
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = problem.cost, problem.lower, problem.upper
    lp.row_lower_ = lp.row_upper_ = -problem.constraints(np.zeros(problem.size))
    lp.a_matrix_.start_ = np.searchsorted(columns[by_column], np.arange(problem.size + 1))
    lp.a_matrix_.index_ = rows[by_column]
    lp.a_matrix_.value_ = problem.jacobian(problem.start)[by_column]
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "on" if problem.size > _LARGE else "off")
    solver.setOptionValue("primal_feasibility_tolerance", 1e-9)
    # A line derated to next to nothing still joins its ends.
    solver.setOptionValue("small_matrix_value", 1e-12)
    solver.setOptionValue("qp_iteration_limit", 20 * problem.size + 100)
    solver.passModel(lp)
    return solver


def _evened(solver: Any, problem: SolverInput, lower: Floats, upper: Floats) -> tuple[Status, Floats]:
    """Minimise the quadratic term over the solutions of least cost, which these bounds mark out."""
    every, curved = np.arange(problem.size), np.flatnonzero(problem.curvature)
    solver.changeColsBounds(problem.size, every, lower, upper)
    solver.changeColsCost(problem.size, every, np.zeros(problem.size))
    hessian = highspy.HighsHessian()
    hessian.dim_ = problem.size
    hessian.start_ = np.searchsorted(curved, np.arange(problem.size + 1))
    hessian.index_ = curved
    hessian.value_ = problem.curvature[curved] / problem.curvature[curved].min()
    solver.passHessian(hessian)
    if _run(solver) is not Status.OPTIMAL:
        return Status.FAILED, problem.start
    return Status.OPTIMAL, np.array(solver.getSolution().col_value)


def _run(solver: Any) -> Status:
    solver.run()
    known = {
        highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
        highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    }
    return known.get(solver.getModelStatus(), Status.FAILED)
