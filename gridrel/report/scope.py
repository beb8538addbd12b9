"""How far a report's studies go, so that it finishes on a grid of any size.

Effort is counted, not timed, so that every machine makes the same report.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrel.errors import InputError
from gridrel.model.components import bus_fields
from gridrel.physics.network import Network
from gridrel.studies.contingency.candidates import Candidates, choose_candidates, count_by_order, state_limit
from gridrel.studies.contingency.contingencies import Loss
from gridrel.studies.core.state_space import StateSpace
from gridrel.wording import term

# Budgets in states times components. A million takes a few seconds to screen, and less without power flows.
_FOR_SINGLES, _FOR_PAIRS, _FOR_CUT_SETS, _FOR_SAMPLES = 1.5e7, 3e6, 1.5e7, 1.5e7
_USUAL_ORDER, _USUAL_CUT_ORDER = 2, 3
_LARGE_EFFORT, _LEAST_STATES = 600, 100
_FOR_SLOW, _LEAST_SLOW = 1e4, 8
_FIRST_CANDIDATES, _WIDER = 32, 4


class Reach(NamedTuple):
    """Outages up to an order, of some ``candidates`` or of all, which make at most so many ``states``."""

    order: int
    candidates: list[str] | None
    states: int


@dataclass(frozen=True)
class Scope:
    """``candidates`` and ``samples`` are None unless the grid is too large for the usual. ``notes`` say so.

    ``eligible`` has every candidate by name, the foremost first. A search for rare and severe outages may send
    ``slow_states`` to Ipopt.
    """

    order: int
    cut_order: int
    candidates: list[str] | None
    samples: int | None
    notes: tuple[str, ...]
    eligible: dict[str, list[Loss]]
    slow_states: int

    def reaches(self, order: int) -> list[Reach]:
        """Return ever wider studies, which end with the whole one of this order."""
        names = self.candidates or list(self.eligible)
        levels = [self.eligible[name] for name in names]
        counts, some = count_by_order(levels, order), _FIRST_CANDIDATES
        reaches = []
        while 2 * some <= len(names):
            reaches.append(Reach(1, names[:some], sum(map(len, levels[:some]))))
            some *= _WIDER
        lower = range(1, min(order, len(names)))
        return reaches + [Reach(each, self.candidates, sum(counts[1 : each + 1])) for each in (*lower, order)]

    def in_words(self, reach: Reach) -> str:
        """Say what a study that was cut short at this reach covers."""
        if reach.candidates:
            return f"It covers the single outages of {_some(len(reach.candidates), len(self.eligible))}."
        covered = "every single outage" if reach.order == 1 else f"every outage of up to {reach.order} components"
        return f"It covers {covered}, and none of {reach.order + 1} or more at once."


def scope_of(space: StateSpace, order: int | None) -> Scope:
    """Choose the orders that finish. A stated ``order`` holds for screening and cut sets, with every candidate."""
    effort, eligible = max(1, len(space.network.names)), choose_candidates(space, None, None)
    # AC flows come from one factorisation, so an AC line costs a screening far less than anything else does.
    with_flow = effort - 0.75 * len(space.network.ac_branches.names)
    samples = max(_LEAST_STATES, int(float(f"{_FOR_SAMPLES / effort:.0e}"))) if effort > _LARGE_EFFORT else None
    foremost, slow_states = _foremost(space, eligible), max(_LEAST_SLOW, int(_FOR_SLOW / effort))
    if order is not None:
        return Scope(order, order, None, samples, (), foremost, slow_states)
    order = _highest_order(eligible, _USUAL_ORDER, _FOR_PAIRS / with_flow)
    cut_order = _highest_order(eligible, _USUAL_CUT_ORDER, _FOR_CUT_SETS / effort)
    most = max(_LEAST_STATES, int(_FOR_SINGLES / with_flow))
    candidates = list(foremost)[:most] if len(eligible) > most else None
    notes = []
    if (order, cut_order) != (_USUAL_ORDER, _USUAL_CUT_ORDER):
        notes.append(
            f"So that the report finishes on a grid of this size, contingencies go to order {order} and cut sets "
            f"to order {cut_order}. Set {term('order')} to go further."
        )
    if candidates:
        notes.append(f"They cover {_some(most, len(eligible))}. Setting {term('order')} to 1 takes them all.")
    return Scope(order, cut_order, candidates, samples, tuple(notes), foremost, slow_states)


def refuse_too_many(scope: Scope, network: Network) -> None:
    """Refuse a stated order that screening would, before any study is run and an earlier report is replaced."""
    if scope.reaches(scope.order)[-1].states > (limit := state_limit(network, None)):
        raise InputError(
            f"order {scope.order} of {len(scope.eligible):,} candidates takes more states than "
            f"the limit of {limit:,}; choose a lower {term('order')}"
        )


def _some(count: int, of: int) -> str:
    return f"only {count:,} of the {of:,} candidates: the DC side first, then those that are out most"


def _highest_order(eligible: Candidates, usual: int, states: float) -> int:
    return max(order for order in range(1, usual + 1) if order == 1 or sum(count_by_order(eligible, order)) <= states)


def _foremost(space: StateSpace, eligible: Candidates) -> dict[str, list[Loss]]:
    def rank(levels: list[Loss]) -> tuple[bool, float]:
        column = levels[0].column
        outage, component = space.outages[column], space.network.components[column]
        is_dc = "dc_bus" in (component.kind, *bus_fields(type(component)).values())
        return not is_dc, np.dot(outage.probability, outage.capacity)

    return {space.network.names[levels[0].column]: levels for levels in sorted(eligible, key=rank)}
