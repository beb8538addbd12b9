"""The power flow: what happens right after a fault, under the converters' controls."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.arrays import Flags, Floats, Ints, rows_of
from gridrel.errors import require_type
from gridrel.model.grid import Grid
from gridrel.model.understood import (
    BALANCED_GRID,
    BY_POLE,
    LIMITS_BY_DIRECTION,
    PHASE_SHIFTS,
    STATED_CONTROLS,
    Understood,
)
from gridrel.physics.components.kind import Kind, Limit, Point
from gridrel.physics.conditions import Conditions
from gridrel.physics.flow.controls import Controls, awaits_losses, controls_of
from gridrel.physics.flow.dc_flow import dc_flows, equations_for
from gridrel.physics.flow.generation import asked_of_generators, balanced
from gridrel.physics.flow.runback import Limited, unserved_share, within_limits
from gridrel.physics.islands import conditions_of, has_generation
from gridrel.physics.network import Network, Out
from gridrel.physics.numerics.groups import sum_by
from gridrel.physics.operating_point import (
    LIMIT_COLUMNS,
    StateResult,
    limit_records,
    limits_on,
    marked_names,
    state_fields,
)
from gridrel.physics.protection import Protection
from gridrel.physics.sharing import network_of
from gridrel.wording import counted, some_of

FURTHER_CONTROLS = {
    "ac_line": "p_set_mw",
    "generator": "max_consumption_mw slack_angle_degree must_take",
    "converter": "p_set_side",
}
_UNDERSTOOD = Understood(
    BALANCED_GRID, PHASE_SHIFTS, LIMITS_BY_DIRECTION, BY_POLE, STATED_CONTROLS, FURTHER_CONTROLS, follows_controls=True
)
_LEAST_RUNBACK_MW = 1e-3
_ROUNDS_FOR_LOSSES = 3


@dataclass(frozen=True, repr=False, eq=False)
class PowerFlow(StateResult):
    """A state under the controls. If it has not ``converged``, every voltage and flow is NaN.

    ``takeover`` names the converters that took over a DC voltage. ``ac_bus.shed_mw`` is the load that no
    generation reaches. ``runback_mw`` is the power cut because no converter could take it or give it.
    """

    converged: bool
    takeover: tuple[str, ...]
    runback_mw: float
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
    """The power flows of a batch of states. ``asked`` is the ``point``, had no converter been held at a limit.

    ``runback`` has the cut of each converter, and then of each DC branch. ``moved`` is the power that each
    converter has taken over from the other pole of its station.
    """

    conditions: Conditions
    controls: Controls
    converged: Flags
    point: Point
    asked: Point
    runback: Floats
    moved: Floats

    def take(self, rows: Ints) -> "Flows":
        """Return some of the states."""
        point, asked = ({name: values[rows] for name, values in each.items()} for each in (self.point, self.asked))
        controls = rows_of(self.controls, rows)
        return Flows(
            self.conditions.take(rows),
            controls,
            self.converged[rows],
            point,
            asked,
            self.runback[rows],
            self.moved[rows],
        )

    @property
    def runback_mw(self) -> Floats:
        """The whole cut of each state."""
        return np.where(self.converged, self.runback.sum(axis=1), np.nan)


def power_flow(grid: Grid, out: Out = (), *, hour: int | None = None, limits: bool = False) -> PowerFlow:
    """Return the voltages and flows under the converters' controls, which are eqs. 5 to 7 of Xie et al. 2017.

    ``out`` and ``hour`` are as in :func:`shed_load`. With anything out, violations are those of the emergency ratings.

    With ``limits``, a converter stops at its emergency rating and generators keep to their ranges. What no
    regulating converter can take is run back, and a converter that was held is listed as a violation, with what its
    control asked for. Without, limits are only reported.

    >>> import gridrel as gr
    >>> flow = gr.power_flow(gr.load("cigre_b4"), out=["Cb-B2"])
    >>> flow.dc_line.loc["Bm-F1/Bm-B5", "i_ka"].round(3).item()
    2.055
    """
    require_type(limits, bool | np.bool_, "limits", "True or False")
    network = network_of(grid)
    state = network.state(out)
    flows = flows_of(network, state[None], np.array([network.hour(hour)]), limits=limits)
    notes = [
        *_idle_set_points(network),
        *_pole_notes(network, flows),
        *_runback_notes(network, flows),
        *_zone_notes(network, state),
    ]
    return PowerFlow(
        **state_fields(network, state, hour, flows.conditions, flows.point, notes),
        converged=bool(flows.converged[0]),
        takeover=takeovers(network, flows)[0],
        runback_mw=float(flows.runback_mw[0]),
        violations=pd.DataFrame(
            violations(network, flows, np.array([state.min(initial=1.0) < 1]))[0], columns=LIMIT_COLUMNS
        ),
    )


def flows_of(network: Network, states: Floats, hours: Ints, *, limits: bool = False) -> Flows:
    """Solve the power flow of each state of a batch."""
    _require_understood(network)
    conditions = conditions_of(network, states, hours, with_slacks=True)
    units, size, lit = network.generators, len(network.ac_buses), has_generation(network, conditions)
    # To the controls, a unit that can only consume is a load. It is no source, and what it loses is no shed.
    intake = units.intake(conditions.capacity["generator"], hours) * lit[:, units.bus]
    loaded = conditions._replace(load=conditions.load + sum_by(units.bus, intake, size)) if intake.any() else conditions
    controls = controls_of(network, loaded)
    free = dc_flows(network, loaded, controls)
    for _ in range(_ROUNDS_FOR_LOSSES * awaits_losses(network, loaded, controls)):
        controls = controls_of(network, loaded, np.nan_to_num(free.p_ac - free.p_dc))
        free = dc_flows(network, loaded, controls)
    dc, asked_dc, asked_ac, runback = (
        within_limits(network, loaded, controls, free) if limits else Limited.nowhere(free)
    )
    unserved = np.where(lit, unserved_share(network, loaded, controls, dc.p_ac), 1.0)
    drawn = loaded.load * (1 - unserved) + sum_by(network.converters.ac_bus, dc.p_ac, size)
    generator_p, ac_branch_p = balanced(network, conditions, controls.generator_p, drawn, lit, limits=limits)
    generator_p -= intake * (1 - unserved[:, units.bus])

    point = {"converter_p_dc_mw": dc.p_dc, "converter_p_ac_mw": dc.p_ac, "generator_p_mw": generator_p}
    point |= {kind.flow: own for kind, own in network.ac_branches.by_kind(ac_branch_p)}
    point |= equations_for(network).point(network, conditions, dc)
    converged = dc.converged & np.isfinite(ac_branch_p).all(axis=1)
    for quantity in (*point.values(), asked_dc, asked_ac):
        quantity[~converged] = np.nan
    point["shed_mw"] = conditions.load * np.where(converged[:, None], unserved, ~lit)
    asked = point | {"converter_p_dc_mw": asked_dc, "converter_p_ac_mw": asked_ac}
    if limits:
        asked["generator_p_mw"] = asked_of_generators(
            network, conditions, controls.generator_p, generator_p, dc.p_ac, asked_ac
        )
    return Flows(conditions, controls, converged, point, asked, runback * (runback > _LEAST_RUNBACK_MW), dc.moved)


@functools.lru_cache(maxsize=4)
def _require_understood(network: Network) -> None:
    _UNDERSTOOD.require(network.contents, "the power flow")


def judged(network: Network, flows: Flows, after_fault: Flags | None = None) -> list[tuple[Kind, Limit]]:
    """Return the limits on what the controls ask for: the emergency ratings ``after_fault``, and else the normal ones.

    Load that is not served breaks a limit too.
    """
    found = list(limits_on(network, flows.conditions, flows.asked))
    if after_fault is not None and network.short_term is not network:
        raised = limits_on(network.short_term, flows.conditions, flows.asked)
        found = [
            (kind, limit._replace(high=np.where(after_fault[:, None], higher.high, limit.high)))
            for (kind, limit), (_, higher) in zip(found, raised, strict=True)
        ]
    return [*found, (network.ac_buses, Limit("shed_mw", (), flows.point["shed_mw"], 0.0, 0.0))]


def violations(network: Network, flows: Flows, after_fault: Flags | None = None) -> list[list[dict[str, Any]]]:
    """Return each state's broken limits."""
    found: list[list[dict[str, Any]]] = [[] for _ in flows.converged]
    for kind, limit in judged(network, flows, after_fault):
        for row, record in limit_records(kind, limit, limit.is_broken):
            found[row].append(record)
    return found


def takeovers(network: Network, flows: Flows) -> list[tuple[str, ...]]:
    """Return, for each state, the converters that took over a DC voltage."""
    names = network.converters.names + network.dc_branches.names
    took_over = np.hstack([flows.controls.took_over, flows.controls.branch_took_over])
    return marked_names(names, took_over)


def _idle_set_points(network: Network) -> Iterator[str]:
    for kind in network.kinds.values():
        idle = [getattr(c, "control", "") in (None, "ratio") and c.p_set_mw is not None for c in kind.members]
        if any(idle):
            yield f"p_set_mw is not used without control = 'power': {kind.listed(np.array(idle))}."


def _pole_notes(network: Network, flows: Flows) -> Iterator[str]:
    if not network.has_poles:
        return
    midpoints, neutrals, _ = network.wiring.at_terminals(flows.controls.earthed[0])
    for earthed, place in ((neutrals, "at the neutral of"), (midpoints, "midway between the poles of")):
        if earthed.any():
            yield f"What has no earth is taken to be earthed {place} {network.dc_buses.listed(earthed)}."
    if len(moved := np.flatnonzero(np.abs(flows.moved[0]) * flows.converged[0] > _LEAST_RUNBACK_MW)):
        changes = some_of((f"{network.converters.names[at]} by {flows.moved[0, at]:+,.2f} MW" for at in moved), 8)
        yield f"Where nothing holds a neutral, a station's poles share its voltage evenly. That moves {changes}."


def _runback_notes(network: Network, flows: Flows) -> list[str]:
    names, cut = network.converters.names + network.dc_branches.names, flows.runback[0] * flows.converged[0]
    cuts = [f"{names[member]} by {cut[member]:,.2f} MW" for member in np.flatnonzero(cut)]
    return [f"Run back, as the regulating converters are at their limits: {some_of(cuts, 8)}."] if cuts else []


def _zone_notes(network: Network, state: Floats) -> list[str]:
    protection = Protection(network)
    buses = protection.columns_of(protection.tripped_by(np.flatnonzero(state < 1).tolist()))
    if not (spared := [network.names[bus] for bus in buses if state[bus] > 0]):
        return []
    return [f"Only what is named is out. A fault there also trips {some_of(spared, 8)}, which screening allows for."]
