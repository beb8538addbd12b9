"""The evaluator: batches of states in, shed power by bus out. Every study runs on it."""

import functools
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.deadline import heed_deadline
from gridrel.physics.conditions import Conditions
from gridrel.physics.energy_balance import Delivery
from gridrel.physics.islands import conditions_of, with_keepable_minimums
from gridrel.physics.network import SHED_THRESHOLD_MW, STATED, Network
from gridrel.physics.remembered import UNKNOWN, Remembered
from gridrel.physics.return_transfer import best_of, choices_in, merit
from gridrel.physics.sharing import shared
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.optimum import optimum_of
from gridrel.physics.shedding.solver_interface import Status
from gridrel.physics.shortcuts.interior_point import InteriorPoint, slight_mw
from gridrel.physics.shortcuts.merged_converters import MergedConverters
from gridrel.physics.shortcuts.pole_preliminary import PolePreliminary
from gridrel.physics.shortcuts.redispatch import Redispatch

_CELLS_AT_ONCE = 1_000_000
# Smaller arrays stay in the processor's cache, and the allocator reuses them.
_PARTS_OF_A_BATCH = 6
_PROGRAMMES_AT_ONCE = 200
_APART = 0.2
_LARGE_BLOCK_BYTES = 30 * 2**20


class Stage(IntEnum):
    """What settled a state, the cheapest first."""

    PRELIMINARY = 0
    INTERIOR_POINT = 1
    HIGHS = 2
    IPOPT = 3
    UNSOLVED = 4


class Outcomes(NamedTuple):
    """A batch's shed in MW, a row a state and a column an AC bus. An unsolved state sheds all its load."""

    by_bus: Floats
    stage: Ints

    @property
    def total(self) -> Floats:
        """The shed of each state, which is exactly 0 unless it is over the threshold."""
        return np.asarray(self.by_bus.sum(axis=1))

    @property
    def sheds(self) -> Flags:
        """Whether each state sheds."""
        return self.total > 0

    @property
    def unsolved(self) -> Flags:
        """Whether each state could not be solved."""
        return np.equal(self.stage, Stage.UNSOLVED)


class Evaluator:
    """Finds the least shed of states.

    An answer depends on the state and the hour alone, to the last bit, never on what was evaluated before or
    beside it. So a study gives the same numbers however it is split among batches and workers.
    """

    def __init__(self, network: Network) -> None:
        _keep_freed_memory()
        self.network = network
        self.batch_size = max(1, _CELLS_AT_ONCE // max(1, len(network.names) + len(network.ac_buses)))
        """How many states to ask for at once, for speed within a modest memory."""
        self.solves = np.zeros(len(Stage), dtype=np.int64)
        """How often each stage has settled a state, without the repeats."""
        _, first, kind = np.unique(network.multipliers, axis=0, return_index=True, return_inverse=True)
        self._first_alike = first[kind.ravel()]
        self._remembered: dict[bytes | None, Remembered] = {}
        self._intact_sheds = np.full(len(network.multipliers), -1, dtype=np.int8)
        self._merged = MergedConverters(network)

    def evaluate(self, states: Floats, hours: Ints | int = STATED) -> Outcomes:
        """Return the least shed of each state, at its hour."""
        shed, stage = self._answers(states, hours, None)
        shed[shed.sum(axis=1) <= SHED_THRESHOLD_MW] = 0.0
        return Outcomes(shed, stage)

    def deliveries(self, states: Floats, hours: Ints | int, must_take: Flags) -> tuple[Delivery, Ints, Flags]:
        """Return what the must-take generators deliver at the least shed, the stages, and where all load is served.

        Unsolved, they deliver nothing.
        """
        answers, stage = self._answers(states, hours, must_take)
        return Delivery(answers[:, :-2], answers[:, -2]), stage, (answers[:, -1] == 0) & (stage != Stage.UNSOLVED)

    def sheds_when_intact(self, hours: Ints) -> Flags:
        """Say at which of the hours the grid sheds with nothing out."""
        if len(new := np.unique(hours[self._intact_sheds[hours] < 0])):
            self._intact_sheds[new] = self.evaluate(np.ones((len(new), len(self.network.names))), new).sheds
        return self._intact_sheds[hours] > 0

    def _answers(self, states: Floats, hours: Ints | int, must_take: Flags | None) -> tuple[Floats, Ints]:
        hours = self._first_alike[np.broadcast_to(hours, len(states))]
        width = len(self.network.ac_buses) if must_take is None else int(must_take.sum()) + 2
        question = None if must_take is None else must_take.tobytes()
        if question not in self._remembered or self._remembered[question].is_full:
            self._remembered[question] = Remembered(width)
        remembered = self._remembered[question]
        entries = remembered.entries_of(states, hours)
        new = np.flatnonzero(remembered.stage[entries] == UNKNOWN)
        new = new[np.unique(entries[new], return_index=True)[1]]
        at_once = max(self.batch_size // _PARTS_OF_A_BATCH, _PROGRAMMES_AT_ONCE)
        for start in range(0, len(new), at_once):
            heed_deadline()
            rows = new[start : start + at_once]
            remembered.keep(entries[rows], *self._settle(states[rows], hours[rows], must_take))
        return remembered.answers(entries), remembered.stage[entries].astype(np.int64)

    def _settle(self, states: Floats, hours: Ints, must_take: Flags | None) -> tuple[Floats, Ints]:
        """Return the answers of the cheapest stage that can prove each, and the stages."""
        conditions = self._conditions(states, hours)
        found, stage = self._by_shortcuts(conditions, must_take)
        if self.network.has_poles and self.network.wiring.transfers.any():
            self._try_transfers(states, hours, must_take, found, stage)
        elif must_take is None and not self.network.has_poles and self._merged.has_twins:
            self._try_apart(states, hours, conditions, found, stage)
        for row in np.flatnonzero(stage == Stage.UNSOLVED):
            heed_deadline()
            optimum = optimum_of(self._formulation, states[row], hours[row], must_take)
            if optimum.solution.status is Status.OPTIMAL:
                found[row] = _found(self._formulation, optimum.solution.x, must_take)
                has_dc_part = conditions.converter[row].any() or optimum.conditions.converter.any()
                stage[row] = Stage.IPOPT if has_dc_part else Stage.HIGHS
            else:
                found[row] = conditions.load[row] if must_take is None else 0.0
        self.solves += np.bincount(stage, minlength=len(Stage))
        if must_take is not None:
            shed, generation = np.hsplit(found, [len(self.network.ac_buses)])
            delivery = Delivery.at(generation, conditions.load - shed, conditions.max_p, must_take)
            found = np.column_stack([*delivery, shed.any(axis=1)])
            found[stage == Stage.UNSOLVED] = 0.0
        return found, stage

    def _by_shortcuts(self, conditions: Conditions, must_take: Flags | None) -> tuple[Floats, Ints]:
        """Return what the compiled stages find, and which of them did. The other states are still unsolved."""
        stage = np.full(len(conditions.load), Stage.UNSOLVED)
        if self._preliminary and self._preliminary.answers(must_take):
            found, settled = self._preliminary.settle(conditions, must_take)
            stage[settled] = Stage.PRELIMINARY
        else:
            found = np.zeros((len(stage), len(self.network.ac_buses) + (0 if must_take is None else len(must_take))))
        left = np.flatnonzero(stage == Stage.UNSOLVED)
        for start in range(0, len(left), _PROGRAMMES_AT_ONCE):
            rows, (formulation, method) = left[start : start + _PROGRAMMES_AT_ONCE], self._interior_point
            part = conditions.take(rows)
            # Any load on the weaker pole relieves the return, losses too, so there that is no sign of another optimum.
            may_gain = self._merged.are_identical(part) if self.network.has_poles else None
            x, optimal = method.solve(formulation.instances(part, must_take), may_gain, of_shed=must_take is None)
            found[rows[optimal]] = _found(formulation, x[optimal], must_take)
            stage[rows[optimal]] = Stage.INTERIOR_POINT
        return found, stage

    def _try_apart(self, states: Floats, hours: Ints, merged: Conditions, found: Floats, stage: Ints) -> None:
        """Where losses help, alike converters may share evenly, or pull against each other to burn power.

        Ipopt ends at one of the two, so a state is settled if both are optima with nearly the same shed.
        """
        if not len(rows := np.flatnonzero(stage == Stage.UNSOLVED)):
            return
        network, (formulation, method), apart = self.network, self._interior_point, self._formulation
        may_gain = np.ones((len(rows), 1), dtype=bool)
        even_x, is_even_optimal = method.solve(formulation.instances(merged.take(rows)), may_gain)
        instances = apart.instances(with_keepable_minimums(network, conditions_of(network, states[rows], hours[rows])))
        pulling = np.resize([_APART, -_APART], len(network.converters)) * network.converters.rating
        x, optimal = self._interior_point_apart.solve(apart.starting_at(instances, pulling), may_gain)
        even, shed = formulation.shed_mw(even_x), apart.shed_mw(x)
        optimal &= is_even_optimal & (np.abs((even - shed).sum(axis=1)) <= slight_mw(shed))
        found[rows[optimal]], stage[rows[optimal]] = shed[optimal], Stage.INTERIOR_POINT

    def _try_transfers(self, states: Floats, hours: Ints, must_take: Flags | None, found: Floats, stage: Ints) -> None:
        """Put in the best choice of return transfer. A state is settled only if each choice that matters is."""
        network, buses = self.network, len(self.network.ac_buses)
        open_rows = np.flatnonzero(found.any(axis=1) | (stage == Stage.UNSOLVED) | (must_take is not None))
        choices = choices_in(network, states[open_rows])
        stage[open_rows[choices.too_many]] = Stage.UNSOLVED
        if not len(rows := open_rows[choices.row]):
            return
        batches = np.array_split(np.arange(len(rows)), 1 + len(rows) // self.batch_size)
        conditions = (self._conditions(states[rows[at]], hours[rows[at]], choices.given_up[at]) for at in batches)
        others, stages = map(np.concatenate, zip(*(self._by_shortcuts(c, must_take) for c in conditions), strict=True))
        distinct, first = np.unique(rows, return_index=True)
        for row, own in zip(distinct, np.split(np.arange(len(rows)), first[1:]), strict=True):
            every, load = np.vstack([found[row], others[own]]), network.load_mw(hours[row : row + 1])
            found[row] = every[best_of(merit(network, load, every[:, :buses], every[:, buses:], must_take))]
            stage[row] = max(stage[row], stages[own].max())

    def _conditions(self, states: Floats, hours: Ints, given_up: Ints | None = None) -> Conditions:
        stated = conditions_of(self.network, states, hours, given_up=given_up)
        return self._merged.conditions(with_keepable_minimums(self.network, stated))

    # Each stage is built only when a state needs it.

    @functools.cached_property
    def _preliminary(self) -> Redispatch | PolePreliminary | None:
        network = self._merged.network
        if Redispatch.suits(network):
            return Redispatch(network, self._conditions(np.ones((1, len(network.names))), np.array([STATED])))
        return PolePreliminary(network) if PolePreliminary.suits(network) else None

    @functools.cached_property
    def _interior_point(self) -> tuple[Formulation, InteriorPoint]:
        formulation = Formulation(self._merged.network)
        return formulation, InteriorPoint(formulation)

    @functools.cached_property
    def _interior_point_apart(self) -> InteriorPoint:
        return InteriorPoint(self._formulation)

    @functools.cached_property
    def _formulation(self) -> Formulation:
        return shared(Formulation, self.network)


@functools.cache
def _keep_freed_memory() -> None:
    """glibc hands back free memory beyond twice the largest block yet freed, so each batch would fault it in anew."""
    np.empty(_LARGE_BLOCK_BYTES, dtype=np.uint8)


def _found(formulation: Formulation, x: Floats, must_take: Flags | None) -> Floats:
    """Return the shed by bus and, with must-take generators, then the output of every generator."""
    shed = formulation.shed_mw(x)
    return shed if must_take is None else np.concatenate([shed, formulation.value(x, "generator_p_mw")], axis=-1)
