"""What a dispatch has moved, for whoever must sign it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridrel.model.grid import Grid
from gridrel.physics.base_case.dispatch import dispatch
from gridrel.physics.flow.power_flow import power_flow
from gridrel.physics.network import SHED_THRESHOLD_MW
from gridrel.results import Result
from gridrel.wording import counted

_POWERS = {"ac_bus": "load_mw", "generator": "p_mw", "converter": "p_ac_mw"}


@dataclass(frozen=True, repr=False, eq=False)
class Moves(Result):
    """``moves`` has each load, generator and converter whose power changed."""

    stated_converged: bool
    stated_violations: int
    moves: pd.DataFrame

    def summary(self) -> str:
        if self.stated_converged and not self.stated_violations and len(self.moves):
            return (
                "The stated case leaves must-take power unused. The dispatch is the nearest to it that runs all it can."
            )
        if self.stated_converged and not self.stated_violations:
            return "The stated case is feasible, and is kept. Its schedules and set points are now written out."
        before = f"broke {counted(self.stated_violations, 'limit')}" if self.stated_converged else "had no power flow"
        return f"The stated case {before}. The dispatch is the nearest to it that keeps every limit."


def dispatched_with_moves(grid: Grid, hour: int | None) -> tuple[Grid, Moves]:
    """Return a grid's dispatch, and how its power flow differs from the stated one."""
    dispatched = dispatch(grid, hour)
    before, after = power_flow(grid, hour=hour), power_flow(dispatched)
    table = pd.concat(
        pd.DataFrame(
            {"kind": kind, "stated_mw": getattr(before, kind)[power], "dispatched_mw": getattr(after, kind)[power]}
        )
        for kind, power in _POWERS.items()
    )
    table["change_mw"] = table["dispatched_mw"] - table["stated_mw"]
    moved = table[~(table["change_mw"].abs() <= SHED_THRESHOLD_MW)]
    largest_first = np.argsort(-moved["change_mw"].abs().round(2).to_numpy(), kind="stable")
    return dispatched, Moves(before.converged, len(before.violations), moved.iloc[largest_first])
