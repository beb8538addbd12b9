"""A first look at a grid: is it valid, and does it work with nothing out?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.model.grid import Grid
from gridrel.model.outages import outage_of
from gridrel.model.poles import dc_grids, with_pole_converters
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.flow.power_flow import power_flow
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.physics.sharing import network_of, shared
from gridrel.physics.shedding.shed_load import shed_load
from gridrel.results import Result
from gridrel.wording import how_to_add_outages, some_of

_NAMES_SHOWN = 8
_HOURS_TRIED = 100
_YEAR_HOURS = 8700, 8800


@dataclass(frozen=True, repr=False, eq=False)
class Check(Result):
    """What a valid grid holds, and what about it deserves a second look."""

    name: str
    contents: str
    by_kind: pd.DataFrame
    converged: bool
    shed_mw: float
    all_clear: tuple[str, ...]
    remarks: tuple[str, ...]

    def summary(self) -> str:
        return "\n".join([f"{self.name or 'The grid'} is valid: {self.contents}.", *self.all_clear, *self.remarks])

    def _content(self) -> dict[str, Any]:
        figures = {"converged": self.converged, "shed_mw": self.shed_mw, "remarks": self.remarks}
        return {"valid": True, "name": self.name, "components": self.by_kind, **figures}


def check(grid: Grid) -> Check:
    """Raise every fault of a grid, or else solve it intact and remark on what looks unintended."""
    network, flow, least = network_of(grid), power_flow(grid), shed_load(grid)
    counts = {
        kind: {
            "count": len(members),
            "out_of_service": sum(kind in network.columns and not member.in_service for member in members),
            "can_fail": sum(kind in network.columns and outage_of(member).can_fail for member in members),
        }
        for kind, members in network.of_kind.items()
        if members
    }
    remarks = list(dict.fromkeys([*flow.notes, *least.notes]))
    if loose := [bus for bus in network.bus_position if not grid.graph.degree(bus)]:
        remarks.append(f"Nothing is attached to {some_of(loose, _NAMES_SHOWN)}.")
    remarks += _without_earth(network)
    if not flow.converged:
        remarks.append("With nothing out, the power flow does not converge: look at the controls and their set points.")
    elif len(flow.violations):
        broken = some_of(dict.fromkeys(flow.violations["component"]), _NAMES_SHOWN)
        remarks.append(
            f"With nothing out, the power flow breaks a limit at {broken}; "
            "`gridrel flow` shows which, and `gridrel dispatch` finds a feasible base case."
        )
    if not least.shed_mw <= SHED_THRESHOLD_MW:
        remarks.append(f"{least._headline()}.")
    remarks += _in_the_hardest_hours(network)
    if not _YEAR_HOURS[0] <= grid.hours_per_year <= _YEAR_HOURS[1]:
        remarks.append(f"hours_per_year is {grid.hours_per_year:,g}, so yearly figures are for that many hours.")
    if not any(count["can_fail"] for count in counts.values()):
        remarks.append(f"Nothing can fail: screening works, but indices need outage data. {how_to_add_outages()}.")
    by_kind = pd.DataFrame.from_dict(counts, orient="index").rename_axis("kind")
    when = "With nothing out, at the stated MW," if network.hours else "With nothing out,"
    fine = flow.converged and not len(flow.violations) and least.shed_mw <= SHED_THRESHOLD_MW
    all_clear = (f"{when} the power flow converges within all limits and no load is shed.",) * bool(fine)
    if least.delivered_mw is not None and least.status == "optimal":
        delivery = f"{least.delivered_mw:,.2f} MW of {least.available_mw:,.2f} MW of must-take power can be delivered"
        all_clear = (f"{when} {delivery}, and {least.curtailed_mw:,.2f} MW is curtailed.", *all_clear)
    return Check(grid.name, grid._contents(), by_kind, flow.converged, least.shed_mw, all_clear, tuple(remarks))


def _without_earth(network: Network) -> list[str]:
    """Name the DC grids that have neutrals and no earth. The notes of the two solves name what has no closed path."""
    earthed = {bus.name for bus in network.of_kind["dc_bus"] if bus.earth_r_ohm is not None and bus.in_service}
    neutrals = with_pole_converters(network.of_kind["converter"])
    return [
        f"The DC grid of {some_of(buses)} has neutrals and no earth, so its level floats: give a bus earth_r_ohm."
        for buses in dc_grids(network.contents)
        if neutrals.intersection(buses) and earthed.isdisjoint(buses)
    ]


def _in_the_hardest_hours(network: Network) -> list[str]:
    """Try the intact grid in the hours of the profiles with the most load for their generation."""
    if not network.hours:
        return []
    hours = network.hardest_hours()[:_HOURS_TRIED]
    shed_mw = shared(Evaluator, network).evaluate(np.ones((len(hours), len(network.names))), hours).total
    if not shed_mw.any():
        return []
    tried = "hardest " * (len(hours) < network.hours) + ("hours" if network.step_hours == 1 else "rows")
    return [
        f"With nothing out, load is shed in {np.count_nonzero(shed_mw)} of the {len(hours)} {tried} of the profiles: "
        f"{shed_mw.max():,.2f} MW in {network.when(hours[shed_mw.argmax()])}."
    ]
