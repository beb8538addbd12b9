"""The power flow: what happens right after a fault, under the converters' controls."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.arrays import Flags, Floats, Ints
from gridrel.model.grid import Grid
from gridrel.model.understood import BALANCED_GRID, LIMITS_BY_DIRECTION, PHASE_SHIFTS, STATED_CONTROLS, Understood
from gridrel.physics.components.converter import loss_mw
from gridrel.physics.components.kind import Limit, Point
from gridrel.physics.conditions import Conditions
from gridrel.physics.flow.ac_flow import ac_flows
from gridrel.physics.flow.controls import Controls, controls_of, shared_by_rating, weights
from gridrel.physics.flow.dc_flow import DCFlows, DCGrid
from gridrel.physics.islands import conditions_of, has_generation
from gridrel.physics.network import Network, Out
from gridrel.physics.numerics.groups import of_group, shares, sum_by
from gridrel.physics.operating_point import LIMIT_COLUMNS, StateResult, limit_records, limits, state_fields
from gridrel.wording import counted

_CONTROLS = {"generator": "max_consumption_mw slack_angle_degree", "converter": "p_set_side"}
_UNDERSTOOD = Understood(
    BALANCED_GRID, PHASE_SHIFTS, LIMITS_BY_DIRECTION, STATED_CONTROLS, _CONTROLS, follows_controls=True
)
_MAX_ROUNDS = 50


@dataclass(frozen=True, repr=False, eq=False)
class PowerFlow(StateResult):
    """A state under the controls. If it has not ``converged``, every voltage and flow is NaN.

    ``takeover`` names the converters that took over a DC voltage. ``ac_bus.shed_mw`` is the load that no
    generation reaches.
    """

    converged: bool
    takeover: tuple[str, ...]
    violations: pd.DataFrame

    def summary(self) -> str:
        takeover = [f"{name} took over the voltage." for name in self.takeover]
        return "\n".join([f"{self._headline()}.", *takeover, *self.notes])

    def _outcome(self) -> str:
        if not self.converged:
            return "the power flow has not converged: no voltages were found that meet the set points"
        count = len(self.violations)
        return f"the power flow converged with {counted(count, 'violation') if count else 'no violations'}"

    def _titled(self) -> dict[str, pd.DataFrame]:
        return {"violations": self.violations} | (super()._titled() if self.converged else {})


class Flows(NamedTuple):
    """The power flows of a batch of states."""

    conditions: Conditions
    controls: Controls
    converged: Flags
    point: Point


def power_flow(grid: Grid, out: Out = (), *, hour: int | None = None) -> PowerFlow:
    """Return the voltages and flows under the converters' controls. Limits are reported, not enforced.

    ``out`` and ``hour`` are as in :func:`shed_load`. The control laws are eqs. 5 to 7 of Xie et al. 2017.

    >>> import gridrel as gr
    >>> flow = gr.power_flow(gr.load("cigre_b4"), out=["Cb-B2"])
    >>> flow.dc_line.loc["Bm-F1/Bm-B5", "i_ka"].round(3).item()
    2.055
    """
    network = Network(grid)
    state = network.state(out)
    flows = flows_of(network, state[None], np.array([network.hour(hour)]))
    notes = []
    for kind in network.kinds.values():
        idle = [getattr(c, "p_set_mw", None) is not None and c.control in (None, "ratio") for c in kind.members]
        if any(idle):
            notes.append(f"p_set_mw is not used without control = 'power': {kind.listed(np.array(idle))}.")
    return PowerFlow(
        **state_fields(network, state, hour, flows.conditions, flows.point, notes),
        converged=bool(flows.converged[0]),
        takeover=takeovers(network, flows)[0],
        violations=pd.DataFrame(violations(network, flows)[0], columns=LIMIT_COLUMNS),
    )


def flows_of(network: Network, states: Floats, hours: Ints) -> Flows:
    """Solve the power flow of each state of a batch."""
    _UNDERSTOOD.require(network.contents, "the power flow")
    conditions = conditions_of(network, states, hours, with_slacks=True)
    units, size, lit = network.generators, len(network.ac_buses), has_generation(network, conditions)
    # To the controls, a unit that can only consume is a load. It is no source, and what it loses is no shed.
    intake = units.intake(conditions.capacity["generator"], hours) * lit[:, units.bus]
    loaded = conditions._replace(load=conditions.load + sum_by(units.bus, intake, size))
    controls = controls_of(network, loaded)
    dc, p_dc, p_ac = _dc_side(network, loaded, controls)
    shed = conditions.load * ~lit
    drawn = loaded.load - shed + sum_by(network.converters.ac_bus, p_ac, size)
    generator_p, ac_branch_p = _ac_side(network, conditions, controls.generator_p, drawn)
    generator_p -= intake

    point = {"v_pu": dc.v, "converter_p_dc_mw": p_dc, "converter_p_ac_mw": p_ac, "generator_p_mw": generator_p}
    for branches, flow in ((network.ac_branches, ac_branch_p), (network.dc_branches, dc.branch_current)):
        point |= {kind.flow: own for kind, own in branches.by_kind(flow)}
    point |= {f"{kind.name}_ratio": own for kind, own in network.dc_branches.by_kind(dc.branch_ratio)}
    converged = dc.converged & np.isfinite(ac_branch_p).all(axis=1)
    for quantity in point.values():
        quantity[~converged] = np.nan
    return Flows(conditions, controls, converged, point | {"shed_mw": shed})


def _ac_side(network: Network, conditions: Conditions, dispatched: Floats, drawn: Floats) -> tuple[Floats, Floats]:
    """Return the output of the generators and the power on the AC branches, given what is ``drawn`` at each bus."""
    units, lines, size = network.generators, network.ac_branches, len(network.ac_buses)
    of_unit, weight = conditions.ac_island[:, units.bus], weights(conditions)
    mismatch = sum_by(conditions.ac_island, drawn, size) - sum_by(of_unit, dispatched, size)
    # It falls on the AC island's slacks, or else on its generators without a schedule, or else on all.
    absorbing = weight
    for preferred in (weight * np.isnan(units.schedule), weight * units.is_slack):
        absorbing = np.where(of_group(sum_by(of_unit, preferred, size), of_unit) > 0, preferred, absorbing)
    output = dispatched + of_group(mismatch, of_unit) * shares(absorbing, of_unit, size)
    injection = sum_by(units.bus, output, size) - drawn
    flows = ac_flows(network, conditions, injection)
    if units.is_slack.any():
        lacking = sum_by(lines.from_bus, flows, size) - sum_by(lines.to_bus, flows, size) - injection
        at_bus = np.broadcast_to(units.bus, weight.shape)
        output += lacking[:, units.bus] * shares(weight * units.is_slack, at_bus, size)
    return output, flows


def _dc_side(network: Network, conditions: Conditions, controls: Controls) -> tuple[DCFlows, Floats, Floats]:
    """Solve the DC grid, again while a converter that holds a voltage changes what its AC island needs."""
    converters, size = network.converters, len(network.ac_buses)
    dc_grid, follows = DCGrid(network, conditions, controls), controls.follows_ac
    ac_island, rating = conditions.ac_island[:, converters.ac_bus], conditions.converter * converters.rating
    load = sum_by(conditions.ac_island, conditions.load, size)

    def needed(p_ac: Floats) -> Floats:
        given = np.where(follows, controls.p_set, p_ac)
        rest = shared_by_rating(network, conditions, -load - sum_by(ac_island, given, size), follows)
        return np.where(follows, given + rest, 0.0)

    target = needed(np.zeros_like(rating))
    for _ in range(_MAX_ROUNDS):
        dc = dc_grid.solve(target)
        current = np.where(dc.converged[:, None], dc.converter_current, 0.0)
        p_dc = np.nan_to_num(dc.v[:, converters.dc_bus]) * current
        loss = loss_mw(*converters.losses, np.where(rating > 0, rating, 1.0), current, np.abs(current))
        p_ac = p_dc + loss * (rating > 0)
        previous, target = target, np.where(dc.converged[:, None], needed(p_ac), target)
        settled = (np.abs(target - previous) < 1e-7).all(axis=1)
        if settled.all():
            break
    return dc._replace(converged=dc.converged & settled), p_dc, p_ac


def violations(network: Network, flows: Flows) -> list[list[dict[str, Any]]]:
    """Return each state's broken limits, with the load that no generation reaches among them."""
    found: list[list[dict[str, Any]]] = [[] for _ in flows.converged]
    unserved = network.ac_buses, Limit("shed_mw", (), flows.point["shed_mw"], 0.0, 0.0, 0.0)
    for kind, limit in (*limits(network, flows.conditions, flows.point), unserved):
        broken = (limit.value > limit.high + limit.tolerance) | (limit.value < limit.low - limit.tolerance)
        for row, record in limit_records(kind, limit, broken):
            found[row].append(record)
    return found


def takeovers(network: Network, flows: Flows) -> list[tuple[str, ...]]:
    """Return, for each state, the converters that took over a DC voltage."""
    names = network.converters.names + network.dc_branches.names
    took_over = np.hstack([flows.controls.took_over, flows.controls.branch_took_over])
    return [tuple(names[member] for member in np.flatnonzero(row)) for row in took_over]
