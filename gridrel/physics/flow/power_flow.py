"""The power flow: what happens right after a fault, under the converters' controls."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.model.grid import Grid
from gridrel.physics.flow.ac_flow import ac_flows
from gridrel.physics.flow.controls import Controls, controls_of, shared_by_rating, shares
from gridrel.physics.flow.dc_flow import DCFlows, DCGrid
from gridrel.physics.islands import Conditions, conditions_of, of_group, sum_by
from gridrel.physics.network import Flags, Floats, Ints, Network, Out
from gridrel.physics.operating_point import (
    LIMIT_COLUMNS,
    Limit,
    OperatingPoints,
    StateResult,
    island_notes,
    limit_record,
    limits,
    listed,
    point_tables,
    without_generation,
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
        if not self.converged:
            verdict = "has not converged: no voltages were found that meet the set points"
        else:
            count = len(self.violations)
            verdict = f"converged with {count or 'no'} violation{'s' * (count != 1)}"
        takeover = [f"{name} took over the voltage." for name in self.takeover]
        return "\n".join([f"{self._state_in_words()}, the power flow {verdict}.", *takeover, *self.notes])

    def _shown(self) -> dict[str, pd.DataFrame]:
        violations = {"violations": self.violations} if len(self.violations) else {}
        return violations | (self._titled() if self.converged else {})


class Flows(NamedTuple):
    """The power flows of a batch of states."""

    conditions: Conditions
    controls: Controls
    converged: Flags
    points: OperatingPoints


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
    notes = island_notes(network, flows.conditions)
    for kind in ("converter", "dcdc"):
        idle = [c.p_set_mw is not None and c.control in (None, "ratio") for c in network.of_kind[kind]]
        if any(idle):
            notes.append(f"p_set_mw is not used without control = 'power': {listed(network.names_of(kind), idle)}.")
    return PowerFlow(
        out=network.out(state),
        hour=None if hour is None else int(hour),
        notes=tuple(notes),
        **point_tables(network, flows.conditions, flows.points),
        converged=bool(flows.converged[0]),
        takeover=takeovers(network, flows)[0],
        violations=pd.DataFrame(violations(network, flows)[0], columns=LIMIT_COLUMNS),
    )


def flows_of(network: Network, states: Floats, hours: Ints) -> Flows:
    """Solve the power flow of each state of a batch."""
    now = conditions_of(network, states, hours)
    controls = controls_of(network, now)
    dc, p_dc, p_ac = _dc_side(network, now, controls)
    shed, size = without_generation(network, now), now.load.shape[1]

    drawn = now.load - shed + sum_by(network.converters.ac_bus, p_ac, size)
    of_unit = now.ac_island[:, network.generators.bus]
    mismatch = sum_by(now.ac_island, drawn, size) - sum_by(of_unit, controls.generator_p, size)
    # Schedules are kept as long as the AC island has a generator without one.
    unscheduled = now.max_p * np.isnan(network.values("generator", "p_mw"))
    absorbing = np.where(of_group(sum_by(of_unit, unscheduled, size), of_unit) > 0, unscheduled, now.max_p)
    generator_p = controls.generator_p + of_group(mismatch, of_unit) * shares(absorbing, of_unit, size)
    ac_line_p = ac_flows(network, now, sum_by(network.generators.bus, generator_p, size) - drawn)

    line_current, dcdc_current = np.hsplit(dc.branch_current, [len(network.dc_lines.limit)])
    ratio = dc.branch_ratio[:, line_current.shape[1] :]
    points = OperatingPoints(
        v=dc.v,
        p_dc=p_dc,
        p_ac=p_ac,
        line_current=line_current,
        dcdc_p_from=np.nan_to_num(dc.v[:, network.dcdcs.from_bus] * ratio * dcdc_current),
        dcdc_p_to=np.nan_to_num(dc.v[:, network.dcdcs.to_bus] * dcdc_current),
        dcdc_ratio=ratio,
        ac_line_p=ac_line_p,
        generator_p=generator_p,
        shed=shed,
    )
    converged = dc.converged & np.isfinite(ac_line_p).all(axis=1)
    for quantity in points[:-1]:
        quantity[~converged] = np.nan
    return Flows(now, controls, converged, points)


def _dc_side(network: Network, now: Conditions, controls: Controls) -> tuple[DCFlows, Floats, Floats]:
    """Solve the DC grid, again while a converter that holds a voltage changes what its AC island needs."""
    converters, size = network.converters, now.load.shape[1]
    dc_grid, follows = DCGrid(network, now, controls), controls.follows_ac
    ac_island, rating = now.ac_island[:, converters.ac_bus], now.converter * converters.rating
    load = sum_by(now.ac_island, now.load, size)

    def needed(p_ac: Floats) -> Floats:
        given = np.where(follows, controls.p_set, p_ac)
        rest = shared_by_rating(network, now, -load - sum_by(ac_island, given, size), follows)
        return np.where(follows, given + rest, 0.0)

    target = needed(np.zeros_like(rating))
    for _ in range(_MAX_ROUNDS):
        dc = dc_grid.solve(target)
        current = np.where(dc.converged[:, None], dc.converter_current, 0.0)
        p_dc = np.nan_to_num(dc.v[:, converters.dc_bus]) * current
        squared = np.divide(current**2, rating, out=np.zeros_like(rating), where=rating > 0)
        p_ac = p_dc + converters.loss_a * rating + converters.loss_b * np.abs(current) + converters.loss_c * squared
        previous, target = target, np.where(dc.converged[:, None], needed(p_ac), target)
        settled = (np.abs(target - previous) < 1e-7).all(axis=1)
        if settled.all():
            break
    return dc._replace(converged=dc.converged & settled), p_dc, p_ac


def violations(network: Network, flows: Flows) -> list[list[dict[str, Any]]]:
    """Return each state's broken limits, with the load that no generation reaches among them."""
    found: list[list[dict[str, Any]]] = [[] for _ in flows.converged]
    none = np.zeros_like(flows.points.shed)
    unserved = Limit("ac_bus", "shed_mw", flows.points.shed, none, none, 0.0)
    for limit in (*limits(network, flows.conditions, flows.points), unserved):
        broken = (limit.value > limit.high + limit.tolerance) | (limit.value < limit.low - limit.tolerance)
        for row, member in np.argwhere(broken).tolist():
            found[row].append(limit_record(network, limit, row, member))
    return found


def takeovers(network: Network, flows: Flows) -> list[tuple[str, ...]]:
    """Return, for each state, the converters that took over a DC voltage."""
    names = network.names_of("converter") + network.names_of("dcdc")
    took_over = np.hstack([flows.controls.took_over, flows.controls.dcdc_took_over])
    return [tuple(names[member] for member in np.flatnonzero(row)) for row in took_over]
