"""What ``assess`` measures in each state. Every method averages the same quantities, each in its own way."""

import itertools
from math import factorial

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.evaluator import Evaluator, Outcomes, Stage
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.studies.core.state_space import StateSpace

_BLAMED = ("converter", "line", "generator", "dc_bus", "common_outage")
CAUSES = (*_BLAMED, "intact", "unsolved", "restoration")
"""``intact`` is what would be shed with nothing out, and ``restoration`` what tripped zones add until they are back."""
_NOISE_MW = 1e-4

Quantities = dict[str, Floats]
"""Arrays with a row for each state. ``lolp`` and ``shed_mw`` have one column, and ``bus_lolp`` and ``bus_shed_mw``
one for each AC bus; ``cause_lolp`` and ``cause_mw`` have ``causes_of``; ``undelivered_mw`` has the must-take
generators and then their total, and ``overdelivered_mw`` that total's negative part."""


def measure(evaluator: Evaluator, states: Floats, hours: Ints, must_take: Flags | None) -> tuple[Quantities, Outcomes]:
    """Evaluate states, and return their quantities. ``must_take`` marks the generators whose lost delivery counts."""
    outcomes = evaluator.evaluate(states, hours)
    quantities = {}
    if must_take is not None:
        quantities["undelivered_mw"], unsolved = _undelivered(evaluator, states, hours, must_take)
        quantities["overdelivered_mw"] = np.maximum(-quantities["undelivered_mw"][:, -1:], 0.0) * ~unsolved[:, None]
        outcomes.stage[unsolved] = Stage.UNSOLVED
        outcomes.by_bus[unsolved] = evaluator.network.load_mw(hours[unsolved])
    cause_lolp, cause_mw = _causes(evaluator, states, hours, outcomes)
    return quantities | {
        "lolp": outcomes.sheds[:, None].astype(np.float64),
        "shed_mw": outcomes.total[:, None],
        "bus_lolp": (outcomes.by_bus > SHED_THRESHOLD_MW).astype(np.float64),
        "bus_shed_mw": outcomes.by_bus,
        "cause_lolp": cause_lolp,
        "cause_mw": cause_mw,
    }, outcomes


def headline(evaluator: Evaluator, states: Floats, hours: Ints, must_take: Flags | None) -> tuple[Floats, Ints]:
    """Return only the totals that a stopping rule watches, a column each, and each state's stage."""
    outcomes = evaluator.evaluate(states, hours)
    undelivered = [] if must_take is None else [_undelivered(evaluator, states, hours, must_take)[0][:, -1]]
    return np.column_stack([*_effect(outcomes), *undelivered]), outcomes.stage


def ceilings(network: Network, must_take: Flags | None) -> Quantities:
    """Return the most that each quantity can be in any state: one row, as a plain vector."""
    hours = network.every_hour()
    load = network.load_mw(hours)
    peak = load.sum(axis=1).max()
    most = {
        "lolp": np.array([float(peak > 0)]),
        "shed_mw": np.array([peak]),
        "bus_lolp": (load.max(axis=0) > 0) * 1.0,
        "bus_shed_mw": load.max(axis=0),
        "cause_lolp": np.full(len(causes_of(network)), float(peak > 0)),
        "cause_mw": np.full(len(causes_of(network)), peak),
    }
    if must_take is not None:
        units = network.generators
        available = (units.max_p * network.multipliers[hours].max(axis=0)[units.profile])[must_take]
        most["undelivered_mw"] = np.append(available, available.sum())
        most["overdelivered_mw"] = available.sum(keepdims=True)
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


def _causes(evaluator: Evaluator, states: Floats, hours: Ints, outcomes: Outcomes) -> Floats:
    """Blame the kinds for what is shed once the faults are isolated, and restoration for the rest."""
    if not evaluator.network.restores:
        return _by_kind(evaluator, states, hours, outcomes)
    rows, isolated = (
        np.flatnonzero((states < 0).any(axis=1) & ~outcomes.unsolved),
        outcomes._replace(by_bus=outcomes.by_bus.copy()),
    )
    later = evaluator.evaluate(np.abs(states[rows]), hours[rows])
    isolated.by_bus[rows] = later.by_bus * ~later.unsolved[:, None]
    return np.dstack([_by_kind(evaluator, np.abs(states), hours, isolated), _effect(outcomes) - _effect(isolated)])


def _by_kind(evaluator: Evaluator, states: Floats, hours: Ints, outcomes: Outcomes) -> Floats:
    """Split each state that sheds, or would if intact, among the kinds that are out, by their Shapley values.

    So a kind that is out but makes no difference gets no blame, and two that shed only together get half each.
    """
    cause_of = _cause_of(evaluator.network)
    split = np.zeros((2, len(states), CAUSES.index("restoration")))
    split[:, outcomes.unsolved, CAUSES.index("unsolved")] = _effect(outcomes)[:, outcomes.unsolved]
    rows = np.flatnonzero((outcomes.sheds | evaluator.sheds_when_intact(hours)) & ~outcomes.unsolved)
    present = (states[rows] < 1) @ (cause_of[:, None] == np.arange(len(_BLAMED)))

    for pattern in np.unique(present, axis=0):
        alike, out = rows[(present == pattern).all(axis=1)], np.flatnonzero(pattern).tolist()
        whole = _effect(outcomes)[:, alike]
        for size in range(len(out) + 1):
            for kept in itertools.combinations(out, size):
                effect = whole
                if size < len(out):
                    part = evaluator.evaluate(np.where(np.isin(cause_of, kept), states[alike], 1.0), hours[alike])
                    # Any stand-in for an unsolved part keeps the total; this one blames no more than was shed.
                    effect = np.where(part.unsolved, whole, _effect(part))
                for cause in out:
                    weight = _shapley(size - 1, len(out)) if cause in kept else -_shapley(size, len(out))
                    split[:, alike, cause] += weight * effect
                if not kept:
                    split[:, alike, CAUSES.index("intact")] = effect
    # A kind that makes no difference is left with the solver's noise, which goes to the main cause instead.
    noise = np.where(np.abs(split[1, rows]) < _NOISE_MW, split[1, rows], 0.0)
    split[1, rows] -= noise
    split[1, rows, split[1, rows].argmax(axis=1)] += noise.sum(axis=1) * outcomes.sheds[rows]
    return split


def _effect(outcomes: Outcomes) -> Floats:
    return np.array([outcomes.sheds, outcomes.total])


def _shapley(others: int, players: int) -> float:
    return factorial(others) * factorial(players - others - 1) / factorial(players)


def _undelivered(evaluator: Evaluator, states: Floats, hours: Ints, must_take: Flags) -> tuple[Floats, Flags]:
    """Return the must-take generators' delivery when intact less that in each state, and which states are unsolved."""
    intact, unknown = evaluator.deliveries(np.ones_like(states), hours, must_take)
    delivered, unsolved = evaluator.deliveries(states, hours, must_take)
    drop = intact - delivered
    total = drop.sum(axis=1, keepdims=True)
    total[np.abs(total) <= SHED_THRESHOLD_MW] = 0.0
    # One generator may take up what another loses. The net loss falls on those that lost, pro rata.
    share = np.maximum(drop * np.sign(total), 0.0)
    share /= np.where(total != 0, share.sum(axis=1, keepdims=True), 1.0)
    return np.hstack([total * share, total]), unknown | unsolved
