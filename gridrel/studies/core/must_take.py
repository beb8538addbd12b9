"""The generators whose delivery a study follows, and what they deliver with nothing out."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gridrel.accents import as_known
from gridrel.arrays import Flags, Floats, Ints, rows_of
from gridrel.errors import InputError, UnknownNameError, raise_faults, require_choice, suggestion
from gridrel.physics.energy_balance import Delivery
from gridrel.physics.evaluator import Evaluator, Stage
from gridrel.physics.network import STATED, Network
from gridrel.studies.core.workers import Workers
from gridrel.wording import ASK_FOR_DELIVERY, HOW_TO_MARK, term

Objective = Literal["load", "delivery"]
"""What a study counts as harm: load that is shed, or must-take power that is not delivered."""


class Lost(NamedTuple):
    """What states do to delivery, in MW: a column for each must-take generator, and then the total.

    An unsolved state loses all output. A state ``serves_all`` if its solve has shown that no load need be shed.
    """

    undelivered: Floats
    extra_losses: Floats
    stage: Ints
    serves_all: Flags


@dataclass(frozen=True, eq=False)
class MustTake:
    """The ``marked`` generators. The other arrays have a row for each row of the profiles, then one for the stated MW.

    Where the ``intact`` grid is ``unsolved``, all that is ``available`` stands for its output.
    """

    marked: Flags
    rating: Floats
    available: Floats
    intact: Delivery
    unsolved: Flags

    @classmethod
    def of(cls, workers: Workers, network: Network, marked: Flags, hours: Ints | None = None) -> "MustTake":
        """Solve the intact grid at these hours, or at all. The others' rows must not be used."""
        rows = np.append(np.arange(network.hours), STATED)
        hours = rows if hours is None else hours
        _, first, alike = np.unique(network.multipliers[hours], axis=0, return_index=True, return_inverse=True)
        with workers.working_on(network):
            intact = np.broadcast_to(1.0, (len(first), len(network.names)))
            parts = list(workers.in_parts(functools.partial(_deliveries, marked), intact, hours[first]))
        output, losses, stage = (np.concatenate(each)[alike.ravel()] for each in zip(*parts, strict=True))
        available = network.generators.available(rows)[:, marked]
        whole = Delivery(np.full(available.shape, np.nan), np.full(len(rows), np.nan))
        unsolved = np.zeros(len(rows), dtype=bool)
        unsolved[hours], whole.losses[hours] = stage == Stage.UNSOLVED, losses
        whole.output[hours] = np.where(unsolved[hours, None], available[hours], output)
        return cls(marked, network.generators.max_p[marked], available, whole, unsolved)

    def lost(self, evaluator: Evaluator, states: Floats, hours: Ints | int) -> Lost:
        """Evaluate states, and return what each loses against the intact grid at its hour."""
        hours = np.broadcast_to(hours, len(states))
        intact, own = rows_of(self.intact, hours), rows_of(self.intact, hours)
        stage, rows = np.zeros(len(states), dtype=np.int64), np.flatnonzero((states < 1).any(axis=1))
        serves_all = np.zeros(len(states), dtype=bool)
        delivery, stage[rows], serves_all[rows] = evaluator.deliveries(states[rows], hours[rows], self.marked)
        own.output[rows], own.losses[rows] = delivery
        unknown = self.unsolved[hours]
        own.output[unknown], own.losses[unknown], stage[unknown] = 0.0, 0.0, Stage.UNSOLVED
        return Lost(own.undelivered(intact), own.extra_losses(intact, self.rating), stage, serves_all)

    def with_nothing_out(self, hours: Ints) -> dict[str, Floats]:
        """Return the terms of the energy balance in MW, a row an hour: by generator, and then in total."""
        intact = rows_of(self.intact, hours)
        available, output = (np.column_stack([mw, mw.sum(axis=1)]) for mw in (self.available[hours], intact.output))
        losses = intact.losses_by_generator(self.rating)
        return {
            "available": available,
            "curtailed": available - output,
            "undelivered": np.zeros_like(output),
            "losses": losses,
            "delivered": output - losses,
        }


def _deliveries(marked: Flags, evaluator: Evaluator, states: Floats, hours: Ints) -> tuple[Floats, Floats, Ints]:
    delivery, stage, _ = evaluator.deliveries(states, hours, marked)
    return *delivery, stage


def named_or_marked(network: Network, undelivered: bool | str | Iterable[str]) -> Flags | None:
    """Mark the generators that a user names for one study, or else those that the grid marks, if it does."""
    names = network.generators.names
    if isinstance(undelivered, bool):
        undelivered = names if undelivered else []
    asked = [undelivered] if isinstance(undelivered, str) else list(undelivered)
    asked = [as_known(name, names) for name in asked]
    faults = [f"undelivered: there is no generator called {n!r}{suggestion(n, names)}" for n in asked if n not in names]
    raise_faults(faults, error=UnknownNameError)
    return np.array([name in asked for name in names]) if asked else network.generators.marked()


def marked_for(network: Network, of: Objective | None, **for_load: object) -> Flags | None:
    """Return the must-take generators if a study is of delivery, and None if it is of load.

    Unless the user says, it is of delivery where the grid marks any and none of the settings ``for_load`` is given.
    """
    marked, given = network.generators.marked(), [name for name, value in for_load.items() if value]
    if of is None:
        return None if given else marked
    if require_choice("of", of, ("load", "delivery")) == "load":
        return None
    asked = term(ASK_FOR_DELIVERY)
    if marked is None:
        raise InputError(f"{asked} needs must-take generators, and the grid has none. {HOW_TO_MARK}")
    raise_faults(f"{term(name)} is about load, so it does not go with {asked}" for name in given)
    return marked
