"""What ``assess`` measures in each state. Every method averages the same quantities, each in its own way."""

import itertools
from collections.abc import Callable
from math import factorial

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.energy_balance import most_losses_mw
from gridrel.physics.evaluator import Evaluator, Outcomes, Stage
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.studies.core.must_take import Lost, MustTake
from gridrel.studies.core.state_space import StateSpace

_BLAMED = ("converter", "line", "generator", "dc_bus", "common_outage")
CAUSES = (*_BLAMED, "intact", "unsolved", "restoration")
"""``intact`` is what would be shed with nothing out, and ``restoration`` what tripped zones add until they are back."""
_NOISE_MW = 1e-4

Quantities = dict[str, Floats]
"""Arrays with a row for each state. ``lolp`` and ``shed_mw`` have one column, and ``bus_lolp`` and ``bus_shed_mw``
one for each AC bus; those that start with ``cause`` have ``causes_of``.

With must-take generators, ``undelivered_mw``, ``extra_losses_mw`` and their sum ``shortfall_mw`` have each of those
and then the total, all against the intact grid. ``overdelivered_mw`` is the negative part of that first total."""

OF_DELIVERY = ("undelivered_mw", "extra_losses_mw", "shortfall_mw")

_Effect = Callable[[Floats, Ints], tuple[Floats, Flags]]
"""Evaluates states at their hours. It returns a row for each figure, the last in MW, and which states are unsolved."""


def measure(
    evaluator: Evaluator, states: Floats, hours: Ints, must_take: MustTake | None
) -> tuple[Quantities, Outcomes]:
    """Evaluate states, and return their quantities."""
    network, (outcomes, lost) = evaluator.network, outcomes_of(evaluator, states, hours, must_take)
    quantities, unsolved = {}, outcomes.unsolved
    if must_take is not None and lost is not None:

        def undelivered(states: Floats, hours: Ints) -> tuple[Floats, Flags]:
            part = must_take.lost(evaluator, states, hours)
            return part.undelivered[:, -1:].T, part.stage == Stage.UNSOLVED

        total = lost.undelivered[:, -1:]
        quantities = {
            "undelivered_mw": lost.undelivered,
            "overdelivered_mw": np.maximum(-total, 0.0) * ~unsolved[:, None],
            "extra_losses_mw": lost.extra_losses,
            "shortfall_mw": lost.undelivered + lost.extra_losses,
            "cause_undelivered_mw": _causes(network, undelivered, states, hours, total.T, unsolved, False)[0],
        }

    def shed(states: Floats, hours: Ints) -> tuple[Floats, Flags]:
        part = evaluator.evaluate(states, hours)
        return _effect(part), part.unsolved

    anyway = evaluator.sheds_when_intact(hours)
    cause_lolp, cause_mw = _causes(network, shed, states, hours, _effect(outcomes), unsolved, anyway)
    return quantities | {
        "lolp": outcomes.sheds[:, None].astype(np.float64),
        "shed_mw": outcomes.total[:, None],
        "bus_lolp": (outcomes.by_bus > SHED_THRESHOLD_MW).astype(np.float64),
        "bus_shed_mw": outcomes.by_bus,
        "cause_lolp": cause_lolp,
        "cause_mw": cause_mw,
    }, outcomes


def outcomes_of(
    evaluator: Evaluator, states: Floats, hours: Ints, must_take: MustTake | None
) -> tuple[Outcomes, Lost | None]:
    """Return the shed of states, and what they lose of delivery. A state has the later stage of its two solves."""
    if must_take is None:
        return evaluator.evaluate(states, hours), None
    lost = must_take.lost(evaluator, states, hours)
    rows, buses = ~lost.serves_all, len(evaluator.network.ac_buses)
    outcomes = Outcomes(np.zeros((len(states), buses)), np.zeros_like(lost.stage))
    outcomes.by_bus[rows], outcomes.stage[rows] = evaluator.evaluate(states[rows], hours[rows])
    np.maximum(outcomes.stage, lost.stage, out=outcomes.stage)
    outcomes.by_bus[outcomes.unsolved] = evaluator.network.load_mw(hours[outcomes.unsolved])
    return outcomes, lost


def headline(evaluator: Evaluator, states: Floats, hours: Ints, must_take: MustTake | None) -> tuple[Floats, Ints]:
    """Return only the totals that a stopping rule watches, a column each, and each state's stage."""
    outcomes, lost = outcomes_of(evaluator, states, hours, must_take)
    return np.column_stack([*_effect(outcomes), *([] if lost is None else [lost.undelivered[:, -1]])]), outcomes.stage


def ceilings(network: Network, must_take: MustTake | None) -> Quantities:
    """Return the most that each quantity can be in any state: one row, as a plain vector."""
    hours, causes = network.every_hour(), len(causes_of(network))
    load = network.load_mw(hours)
    peak = load.sum(axis=1).max()
    most = {
        "lolp": np.array([float(peak > 0)]),
        "shed_mw": np.array([peak]),
        "bus_lolp": (load.max(axis=0) > 0) * 1.0,
        "bus_shed_mw": load.max(axis=0),
        "cause_lolp": np.full(causes, float(peak > 0)),
        "cause_mw": np.full(causes, peak),
    }
    if must_take is not None:
        peaks = must_take.available[hours].max(axis=0)
        available = np.append(peaks, peaks.sum())
        losses = np.full(len(available), most_losses_mw(network))
        most |= {
            "undelivered_mw": available,
            "overdelivered_mw": available[-1:],
            "extra_losses_mw": losses,
            "shortfall_mw": available + losses,
            "cause_undelivered_mw": np.full(causes, available[-1]),
        }
    return most


def causes_of(network: Network) -> tuple[str, ...]:
    """Return the causes that a grid's quantities have. Stored checkpoints have no column for restoration."""
    return CAUSES if network.restores else CAUSES[:-1]


def possible_causes(space: StateSpace) -> Flags:
    """Say which of the causes are kinds of which something can fail, or a restoration that can happen."""
    can_fail = np.array([outage.can_fail for outage in space.outages], dtype=bool)
    possible = [*_cause_of(space.network)[can_fail], *[CAUSES.index("restoration")] * bool(space.tripped)]
    return np.isin(np.arange(len(causes_of(space.network))), possible)


def _cause_of(network: Network) -> Ints:
    """Return the cause that each column of a state counts as."""
    causes = [_BLAMED.index(network.kinds[kind].cause) for kind in network.columns]
    return np.repeat(causes, [span.stop - span.start for span in network.columns.values()])


def _causes(
    network: Network, effect: _Effect, states: Floats, hours: Ints, whole: Floats, unsolved: Flags, anyway: Flags | bool
) -> Floats:
    """Blame the kinds for the effect once the faults are isolated, and restoration for the rest of the ``whole``.

    ``anyway`` marks the states at whose hour there is an effect with nothing out.
    """
    if not network.restores:
        return _by_kind(network, effect, states, hours, whole, unsolved, anyway)
    rows, isolated = np.flatnonzero((states < 0).any(axis=1) & ~unsolved), whole.copy()
    later, unknown = effect(np.abs(states[rows]), hours[rows])
    isolated[:, rows] = later * ~unknown
    return np.dstack([_by_kind(network, effect, np.abs(states), hours, isolated, unsolved, anyway), whole - isolated])


def _by_kind(
    network: Network, effect: _Effect, states: Floats, hours: Ints, whole: Floats, unsolved: Flags, anyway: Flags | bool
) -> Floats:
    """Split each state's effect among the kinds that are out, by their Shapley values.

    So a kind that is out but makes no difference gets no blame, and two that do harm only together get half each.
    """
    cause_of, matters = _cause_of(network), whole[-1] != 0
    split = np.zeros((len(whole), len(states), CAUSES.index("restoration")))
    split[:, unsolved, CAUSES.index("unsolved")] = whole[:, unsolved]
    rows = np.flatnonzero((matters | anyway) & ~unsolved)
    # A bit for each cause that is out.
    present = np.bitwise_or.reduce((states < 1)[rows] * (1 << cause_of).astype(np.uint8), axis=1)

    for pattern in np.unique(present).tolist():
        alike, out = rows[present == pattern], [cause for cause in range(len(_BLAMED)) if pattern >> cause & 1]
        for size in range(len(out) + 1):
            for kept in itertools.combinations(out, size):
                figures = whole[:, alike]
                if size < len(out):
                    part, unknown = effect(np.where(np.isin(cause_of, kept), states[alike], 1.0), hours[alike])
                    # Any stand-in for an unsolved part keeps the total; this one blames no more than was lost.
                    figures = np.where(unknown, figures, part)
                for cause in out:
                    weight = _shapley(size - 1, len(out)) if cause in kept else -_shapley(size, len(out))
                    split[:, alike, cause] += weight * figures
                if not kept:
                    split[:, alike, CAUSES.index("intact")] = figures
    # A kind that makes no difference is left with the solver's noise, which goes to the main cause instead.
    noise = np.where(np.abs(split[-1, rows]) < _NOISE_MW, split[-1, rows], 0.0)
    split[-1, rows] -= noise
    split[-1, rows, split[-1, rows].argmax(axis=1)] += noise.sum(axis=1) * matters[rows]
    return split


def _effect(outcomes: Outcomes) -> Floats:
    return np.array([outcomes.sheds, outcomes.total])


def _shapley(others: int, players: int) -> float:
    return factorial(others) * factorial(players - others - 1) / factorial(players)
