"""The innermost blocks, each of which is one Markov chain."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Annotated

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.equipment import fields
from gridrel.equipment.block import Block
from gridrel.equipment.chain import Chain, Move, explore, failure, repair
from gridrel.equipment.fields import Delay, Share, optional
from gridrel.equipment.levels import RATE_HOURS, Levels, PartEffect, Transitions, merge_states
from gridrel.errors import InputError, suggestion


@dataclass(frozen=True, repr=False)
class Part(Block):
    """A block with no blocks inside. Sensitivities are summed by ``part_type``, by default the name."""

    part_type: Annotated[str | None, optional(fields.text)] = field(default=None, kw_only=True)

    @abstractmethod
    def _build_chain(self) -> Chain:
        """Return the part's states and rates."""

    @cached_property
    def _chain(self) -> Chain:
        return self._build_chain()

    @cached_property
    def _merged(self) -> tuple[Levels, Ints]:
        chain = self._chain
        flows = Transitions.of(chain.steady_state[:, None] * chain.rates)
        return merge_states(chain.capacity, chain.steady_state, flows)

    @cached_property
    def _derivatives(self) -> Floats:
        chain = self._chain
        by_state = [chain.derivative(chain.d_failure_rate), chain.derivative(chain.d_repair_hours)]
        return self._by_level(np.array(by_state))

    @property
    def _stored_entries(self) -> int:
        return super()._stored_entries + 3 * self._chain.rates.size

    def _by_level(self, by_state: Floats) -> Floats:
        levels, level = self._merged
        return by_state @ np.eye(len(levels.capacity))[level]

    def _complete(self) -> None:
        self.__dict__["part_type"] = self.part_type or self.name
        super()._complete()

    def _solve(self) -> Levels:
        return self._merged[0]

    def _effects_on(self, outcome: Floats, path: str) -> Iterator[PartEffect]:
        # The derivatives sum to zero. Measuring from the likeliest level leaves out the least precise one.
        d_failure, d_repair = self._derivatives @ (outcome - outcome[self._levels.probability.argmax()])
        yield PartEffect(
            path=path or self.name,
            part_type=self.part_type or self.name,
            if_perfect=outcome[0].copy(),
            if_failed=outcome[-1].copy(),
            d_failure_rate=d_failure,
            d_repair_hours=d_repair,
            unavailability=self.energy_unavailability,
        )

    def _probability_after(self, years: Floats) -> Floats:
        return self._by_level(self._chain.after(years))

    def _with_parts(self, change: Callable[[Block], Block]) -> Block:
        return change(self)


@dataclass(frozen=True, repr=False)
class Unit(Part):
    """A part that is up or down. It is down for the share λr / (8760 + λr) of the time.

    Give ``repair_hours`` with either ``failure_rate_per_year`` or ``unavailability``. A failure leaves
    ``failed_capacity``.

    >>> round(Unit("transformer", failure_rate_per_year=0.05, repair_hours=1000).energy_unavailability, 6)
    0.005675

    Reference: Guo et al. (2015), eq. 6.
    """

    _: KW_ONLY
    failure_rate_per_year: Annotated[float | None, optional(fields.zero_or_positive)] = None
    unavailability: Annotated[float | None, optional(fields.below_one)] = None
    repair_hours: Delay
    failed_capacity: Share = 0.0

    @property
    def _failures_per_year(self) -> float:
        if not self.unavailability:
            return self.failure_rate_per_year or 0.0
        return self.unavailability / (1 - self.unavailability) * RATE_HOURS / self.repair_hours

    def _conflicts(self) -> Iterator[str]:
        if (self.failure_rate_per_year is None) == (self.unavailability is None):
            yield "give exactly one of failure_rate_per_year and unavailability"
        elif not self.repair_hours and (self.failure_rate_per_year or self.unavailability):
            yield "repair_hours must be greater than 0 on a part that fails"

    def _build_chain(self) -> Chain:
        moves = {
            "up": [failure("down", self._failures_per_year)],
            # What never fails is never repaired, so any rate will do.
            "down": [repair("up", RATE_HOURS / (self.repair_hours or 1.0))],
        }
        return explore(moves, moves.__getitem__, {"up": 1.0, "down": self.failed_capacity}.__getitem__)


@dataclass(frozen=True, repr=False)
class MarkovChain(Part):
    """Any chain with a single steady state.

    ``states`` gives each state's capacity, and ``rates_per_year[a][b]`` the rate from a to b. Time begins in
    ``start``: by default the first state of the greatest capacity. For the sensitivities, ``failures[a]``
    lists the states that a failure leads to from a (by default those of less capacity), and every other
    transition is a step of repair.

    >>> cooling = MarkovChain(
    ...     "cooling",
    ...     states={"up": 1, "derated": 0.5, "down": 0},
    ...     rates_per_year={"up": {"derated": 1}, "derated": {"down": 2}, "down": {"up": 2}},
    ... )
    >>> cooling.state_probabilities
    {'up': 0.5, 'derated': 0.25, 'down': 0.25}

    Reference: Dambone Sessa, Chiarelli and Benato (2019), section 3.1.
    """

    _: KW_ONLY
    states: Annotated[Mapping[str, float], fields.table_of(fields.share)]
    rates_per_year: Annotated[
        Mapping[str, Mapping[str, float]], fields.table_of(fields.table_of(fields.zero_or_positive))
    ]
    start: Annotated[str | None, optional(fields.text)] = None
    failures: Annotated[Mapping[str, Sequence[str]] | None, optional(fields.table_of(fields.list_of(fields.text)))] = (
        None
    )

    @property
    def state_probabilities(self) -> dict[str, float]:
        """The long-run probability of each state."""
        probability = dict(zip(self._order, self._chain.steady_state.tolist(), strict=True))
        return {state: probability[state] for state in self.states}

    @property
    def _order(self) -> list[str]:
        return sorted(self.states, key=lambda state: state != self.start)

    def _conflicts(self) -> Iterator[str]:
        if not self.states:
            yield "states must name at least one state"
        named = [state for source, row in self.rates_per_year.items() for state in (source, *row)]
        for state in dict.fromkeys([*named, *([self.start] if self.start else [])]):
            if state not in self.states:
                yield f"{state!r} is not one of its states{suggestion(state, self.states)}"
        for source, row in self.rates_per_year.items():
            if source in row:
                yield f"rates_per_year has a rate from {source!r} to itself"
        for source, targets in (self.failures or {}).items():
            for target in targets:
                if target not in self.rates_per_year.get(source, {}):
                    yield f"failures lists {source!r} to {target!r}, which has no rate"

    def _complete(self) -> None:
        self.__dict__["start"] = self.start or max(self.states, key=self.states.__getitem__)
        super()._complete()

    def _build_chain(self) -> Chain:
        order = self._order
        return explore(order, self._moves, self.states.__getitem__, root=order.index(self._recurrent_state()))

    def _moves(self, source: str) -> Iterator[Move]:
        for target, rate in self.rates_per_year.get(source, {}).items():
            if self.failures is None:
                fails = self.states[target] < self.states[source]
            else:
                fails = target in self.failures.get(source, ())
            yield (failure if fails else repair)(target, rate)

    def _recurrent_state(self) -> str:
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from(self.states)
        for source, row in self.rates_per_year.items():
            graph.add_edges_from((source, target) for target, rate in row.items() if rate > 0)
        traps: list[str] = sorted(min(trap) for trap in nx.attracting_components(graph))
        if len(traps) > 1:
            raise InputError(f"it has no single steady state: no path leads from {traps[0]!r} to {traps[1]!r}, or back")
        return traps[0]
