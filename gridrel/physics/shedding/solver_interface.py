"""One state's programme with its fixed variables folded away: what a general solver is given, and gives back."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.deadline import heed_deadline
from gridrel.physics.shedding.formulation import Instances, Terms


class Status(StrEnum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration limit"
    FAILED = "numerical failure"
    TOO_MANY = "too many choices of return transfer"


@dataclass(frozen=True)
class Solution:
    """A solver's answer. ``bound_price`` is what the objective would gain for each bound eased by a unit."""

    status: Status
    x: Floats
    bound_price: Floats


class SolverInput:
    """The free variables and the active equations of one instance, with exact derivatives."""

    def __init__(self, terms: Terms, instance: Instances) -> None:
        lower, upper, start, cost, curvature = (field[0] for field in instance[:-1])
        self._fixed_values: Floats = lower
        self._free: Flags = lower < upper
        self.size, self.rows = int(self._free.sum()), int(instance.active.sum())
        self.lower, self.upper, self.start = lower[self._free], upper[self._free], start[self._free]
        self.cost, self.curvature = cost[self._free], curvature[self._free]

        # A fixed variable becomes a factor of the weight, and the constant 1 takes its place.
        position = np.where(self._free, np.cumsum(self._free) - 1, self.size)
        factor = np.where(self._free, 1.0, lower)
        weight = terms.weight * factor[terms.first] * factor[terms.second]
        kept = instance.active[0][terms.row] & (weight != 0)
        first, second = position[terms.first[kept]], position[terms.second[kept]]
        row = (np.cumsum(instance.active[0]) - 1)[terms.row[kept]]
        self.terms = Terms(row, np.minimum(first, second), np.maximum(first, second), weight[kept])

        row, first, second, weight = self.terms
        varies, self._bends = first < self.size, second < self.size
        self._slopes = Terms(
            np.concatenate([row[varies], row[self._bends]]),
            np.concatenate([first[varies], second[self._bends]]),
            np.concatenate([second[varies], first[self._bends]]),
            np.concatenate([weight[varies], weight[self._bends]]),
        )
        self.is_linear = not self._bends.any()
        self._bend_weight = (weight * (1 + (first == second)))[self._bends]

    def whole(self, solution: Solution) -> Solution:
        """Return a solution with the fixed variables put back."""
        x, price = self._fixed_values.copy(), np.zeros(len(self._free))
        x[self._free], price[self._free] = np.clip(solution.x, self.lower, self.upper), solution.bound_price
        return Solution(solution.status, x, price)

    # The methods below have the names under which cyipopt calls them. Ipopt adds up repeated entries.

    def objective(self, x: Floats) -> float:
        # One solve of a large grid can take longer than a study has.
        heed_deadline()
        return float(np.sum(x * (self.cost + self.curvature * x / 2)))

    def gradient(self, x: Floats) -> Floats:
        return np.asarray(self.cost + self.curvature * x)

    def constraints(self, x: Floats) -> Floats:
        row, first, second, weight = self.terms
        x = np.append(x, 1.0)
        return np.bincount(row, weight * x[first] * x[second], self.rows).astype(np.float64, copy=False)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._slopes.row, self._slopes.first

    def jacobian(self, x: Floats) -> Floats:
        return np.asarray(self._slopes.weight * np.append(x, 1.0)[self._slopes.second])

    def hessianstructure(self) -> tuple[Ints, Ints]:
        diagonal = np.flatnonzero(self.curvature)
        return (
            np.concatenate([self.terms.second[self._bends], diagonal]),
            np.concatenate([self.terms.first[self._bends], diagonal]),
        )

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        of_equations = self._bend_weight * multipliers[self.terms.row[self._bends]]
        return np.concatenate([of_equations, objective_factor * self.curvature[self.curvature != 0]])
