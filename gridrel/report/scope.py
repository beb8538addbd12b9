"""How far a report's studies go, so that it finishes on a grid of any size.

Effort is counted, not timed, so that every machine makes the same report.
"""

from dataclasses import dataclass

import numpy as np

from gridrel.model.components import bus_fields
from gridrel.physics.network import Network
from gridrel.studies.contingency.candidates import Candidates, choose_candidates, count_by_order
from gridrel.studies.core.state_space import StateSpace
from gridrel.wording import term

# Budgets in states times components. A million takes a few seconds to screen, and less without power flows.
_FOR_SINGLES, _FOR_PAIRS, _FOR_CUT_SETS, _FOR_SAMPLES = 1.5e7, 3e6, 1.5e7, 1.5e7
_USUAL_ORDER, _USUAL_CUT_ORDER = 2, 3
_LARGE_EFFORT, _LEAST_STATES = 600, 100


@dataclass(frozen=True)
class Scope:
    """``candidates`` and ``samples`` are None unless the grid is too large for the usual. ``notes`` say so."""

    order: int
    cut_order: int
    candidates: list[str] | None
    samples: int | None
    notes: tuple[str, ...]


def scope_of(space: StateSpace, order: int | None) -> Scope:
    """Choose the orders that finish. A stated ``order`` holds for screening and cut sets, with every candidate."""
    effort, eligible = max(1, len(space.network.names)), choose_candidates(space, None, None)
    with_flow = effort + _flow_effort(space.network)
    samples = max(_LEAST_STATES, int(float(f"{_FOR_SAMPLES / effort:.0e}"))) if effort > _LARGE_EFFORT else None
    if order is not None:
        return Scope(order, order, None, samples, ())
    order = _highest_order(eligible, _USUAL_ORDER, _FOR_PAIRS / with_flow)
    cut_order = _highest_order(eligible, _USUAL_CUT_ORDER, _FOR_CUT_SETS / effort)
    most = max(_LEAST_STATES, int(_FOR_SINGLES / with_flow))
    candidates = _foremost(space, eligible)[:most] if len(eligible) > most else None
    notes = []
    if (order, cut_order) != (_USUAL_ORDER, _USUAL_CUT_ORDER):
        notes.append(
            f"So that the report finishes on a grid of this size, contingencies go to order {order} and cut sets "
            f"to order {cut_order}. Set {term('order')} to go further."
        )
    if candidates:
        notes.append(
            f"They cover only {most:,} of the {len(eligible):,} candidates: the DC side first, then those that are "
            f"out most. Setting {term('order')} to 1 takes them all."
        )
    return Scope(order, cut_order, candidates, samples, tuple(notes))


def _flow_effort(network: Network) -> float:
    """Return what the dense equations of a meshed AC network add to a power flow, counted in components."""
    meshed_buses = min(len(network.ac_buses), len(network.ac_branches.names))
    return meshed_buses**2 / 200


def _highest_order(eligible: Candidates, usual: int, states: float) -> int:
    return max(order for order in range(1, usual + 1) if order == 1 or sum(count_by_order(eligible, order)) <= states)


def _foremost(space: StateSpace, eligible: Candidates) -> list[str]:
    def rank(column: int) -> tuple[bool, float]:
        outage, component = space.outages[column], space.network.components[column]
        is_dc = "dc_bus" in (component.kind, *bus_fields(type(component)).values())
        return not is_dc, np.dot(outage.probability, outage.capacity)

    return [space.network.names[column] for column in sorted((levels[0].column for levels in eligible), key=rank)]
