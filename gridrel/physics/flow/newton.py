"""Newton's method for the DC side of a batch of states, and what it finds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.numerics.batch_solve import solve_each

CURRENT_TOLERANCE_MW = 1e-7
VOLTAGE_TOLERANCE_PU = 1e-12
LEAST_RESISTANCE = 1e-13
"""Too small to show in any result, and enough to share a current among perfect conductors."""

_MAX_STEPS = 40
_SHORT_CIRCUIT_MW = 1e9


class DCFlows(NamedTuple):
    """``u`` is the voltage of each converter, and ``moved`` the power that it has taken over from the other pole.

    A branch's current is that at ``to_bus``.
    """

    converged: Flags
    v: Floats
    u: Floats
    p_dc: Floats
    p_ac: Floats
    moved: Floats
    branch_current: Floats
    branch_ratio: Floats


def newton(
    x: Floats,
    linearised: Callable[[Ints, Floats], tuple[Floats, Ints, Ints, Floats]],
    tolerance: Floats,
    is_sane: Callable[[Ints, Floats], Flags],
    *,
    warm: bool,
    solve: Callable[[Ints, Ints, Floats, Floats], Floats] = solve_each,
) -> Flags:
    """Move each row of ``x`` to a solution, and say which have reached one. Both functions take some of the rows.

    ``linearised`` returns their residuals, and the rows, the columns and the values of the Jacobian's entries.
    """
    converged, open_rows = np.zeros(len(x), dtype=bool), np.arange(len(x))
    with np.errstate(all="ignore"):
        for steps in range(_MAX_STEPS):
            residual, rows, columns, entries = linearised(open_rows, x[open_rows])
            # A warm start may be just within the tolerance, and would then never follow small changes.
            met = (np.abs(residual) < tolerance[open_rows]).all(axis=1) & (steps > 0 or not warm)
            converged[open_rows[met]] = True
            if met.any():
                open_rows, entries, residual = open_rows[~met], entries[~met], residual[~met]
            x[open_rows] = moved = x[open_rows] + solve(rows, columns, entries, -residual)
            open_rows = open_rows[is_sane(open_rows, moved) & (np.abs(moved) < _SHORT_CIRCUIT_MW).all(axis=1)]
            if not len(open_rows):
                break
    return converged
