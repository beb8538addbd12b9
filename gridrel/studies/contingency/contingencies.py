"""Contingencies: which components they are made of, how many there are, and how they become states."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from gridrel.arrays import Floats
from gridrel.errors import InputError, UnknownNameError, names_in, raise_faults, require_count
from gridrel.model.components import fallible_kinds
from gridrel.physics.network import Network
from gridrel.studies.core.state_space import StateSpace
from gridrel.wording import term

MOST_STATES = 1_000_000
_MOST_CELLS = 100_000_000
_NOISE_MW = 1e-3


class Loss(NamedTuple):
    """One component, by its column in a state, at a capacity below 1."""

    column: int
    left: float


Contingency = tuple[Loss, ...]
Candidates = list[list[Loss]]
"""For each component that may be out, the levels that it may be at, the mildest first."""

Names = str | Iterable[str]


def choose_candidates(space: StateSpace, names: Names | None, kinds: Names | None) -> Candidates:
    """Return the named components, ``"all"``, or those that can fail; ``kinds`` narrows the choice."""
    network = space.network
    in_service = np.flatnonzero(network.in_service).tolist()
    groups = [in_service]
    if kinds is not None:
        groups = [
            [column for column in in_service if network.components[column].kind == kind]
            for kind in checked_kinds(kinds)
        ]
    if names is None:
        columns = {column for group in groups for column in _likely_to_fail(space, group)}
    else:
        named = in_service if isinstance(names, str) and names == "all" else _columns(network, names)
        columns = set(named).intersection(itertools.chain(*groups))
    if not columns and (names is not None or kinds is not None):
        wanted = "" if kinds is None else " of the kinds asked for"
        raise InputError(f"there are no candidates: no component{wanted} is both in service and chosen")
    return [losses_of(space, column) for column in sorted(columns)]


def losses_of(space: StateSpace, column: int) -> list[Loss]:
    """Return the levels below 1 in a component's outage data, or its total loss if it has none."""
    levels = [left for left in space.outages[column].capacity.tolist() if left < 1]
    return [Loss(column, left) for left in levels or [0.0]]


def _likely_to_fail(space: StateSpace, columns: list[int]) -> list[int]:
    """Return those that can fail by their data, or else all but those declared never to be out."""
    failing = [column for column in columns if space.outages[column].can_fail]
    undeclared = [column for column in columns if space.network.components[column].unavailability != 0]
    return failing or undeclared or columns


def checked_kinds(kinds: Names) -> list[str]:
    """Return a user's kinds of component as a list."""
    asked, known = names_in("kinds", kinds), fallible_kinds()
    fault = f"is not a kind of component that can fail; the kinds are {', '.join(known)}"
    raise_faults((f"kinds: {kind!r} {fault}" for kind in asked if kind not in known), error=UnknownNameError)
    return asked


def _columns(network: Network, names: Names) -> list[int]:
    asked = names_in("candidates", names)
    faults = []
    for name in asked:
        if name not in network.column:
            faults.append(f"candidates: {network.why_unknown(name)}")
        elif not network.in_service[network.column[name]]:
            faults.append(f"candidates: {name!r} is not in service, so it cannot fail")
    raise_faults(faults, error=UnknownNameError)
    return [network.column[name] for name in asked]


def count_by_order(candidates: Candidates, order: int) -> list[int]:
    """Return how many contingencies there are of each order from 0 on, without making them."""
    counts = [1] + [0] * min(order, len(candidates))
    for levels in candidates:
        counts[1:] = [same + fewer * len(levels) for fewer, same in itertools.pairwise(counts)]
    return counts


def of_order(
    candidates: Candidates, order: int, wanted: Callable[[Contingency], bool] | None = None
) -> Iterator[Contingency]:
    """Yield each way to have ``order`` candidates out. One that is not ``wanted`` is not extended either."""

    def extended(start: Contingency, first: int) -> Iterator[Contingency]:
        missing = order - len(start)
        for position in range(first, len(candidates) - missing + 1):
            for loss in candidates[position]:
                longer = (*start, loss)
                if wanted is None or wanted(longer):
                    yield from extended(longer, position + 1) if missing > 1 else [longer]

    return extended((), 0) if order else iter([()])


def state_limit(network: Network, max_states: int | None) -> int:
    """Return the most states that a study may take on. The default falls as the grid grows."""
    if max_states is not None:
        return require_count("max_states", max_states)
    return min(MOST_STATES, int(float(f"{_MOST_CELLS / max(1, len(network.names)):.0e}")))


def too_many(what: str, count: int, limit: int, advice: str) -> InputError:
    """Return the refusal of a study. ``what`` leads up to the count, as in "order 5 takes"."""
    shown = f"{count:,}" if count < 10**18 else f"{Decimal(count):.2e}"
    return InputError(
        f"{what} {shown} states, over the limit of {limit:,}; {advice}, or raise the limit with {term('max_states')}"
    )


def in_batches(contingencies: Iterable[Contingency], count: int, most: int) -> Iterator[list[Contingency]]:
    """Cut about ``count`` contingencies into batches of at most ``most``, enough of them to share out."""
    size, waiting = min(most, max(64, count // 16)), iter(contingencies)
    while batch := list(itertools.islice(waiting, size)):
        yield batch


def states_of(network: Network, contingencies: Sequence[Contingency]) -> Floats:
    """Return the state of each contingency, with every other component up."""
    states = np.ones((len(contingencies), len(network.names)))
    rows = np.repeat(np.arange(len(contingencies)), [len(losses) for losses in contingencies])
    losses = list(itertools.chain.from_iterable(contingencies))
    states[rows, [loss.column for loss in losses]] = [loss.left for loss in losses]
    return states


def out_columns(network: Network, contingencies: Sequence[Contingency]) -> dict[str, list[Any]]:
    """Return the columns of a table that say what is out."""
    return {
        "out": [tuple(network.names[loss.column] for loss in losses) for losses in contingencies],
        "capacity_left": [tuple(loss.left for loss in losses) for losses in contingencies],
    }


def by_name(names: Sequence[str], powers_mw: Floats, least_mw: float) -> list[dict[str, float]]:
    """Return each row's powers that are larger than ``least_mw``, either way, by name."""
    found: list[dict[str, float]] = [{} for _ in powers_mw]
    rows, members = np.nonzero(np.abs(powers_mw) > least_mw)
    for row, member, mw in zip(rows.tolist(), members.tolist(), powers_mw[rows, members].tolist(), strict=True):
        found[row][names[member]] = mw
    return found


def shed_by_bus(network: Network, shed_mw: Floats) -> list[dict[str, float]]:
    """Return where each state sheds, without the solver's noise."""
    return by_name(network.ac_buses.names, shed_mw, _NOISE_MW)


def left_out_of(network: Network, columns: Iterable[int]) -> dict[str, tuple[str, ...]]:
    """Return, by kind, the components in service that are not among these."""
    taken = set(columns)
    others = [c for column, c in enumerate(network.components) if c.in_service and column not in taken]
    return {kind: tuple(c.name for c in group) for kind, group in itertools.groupby(others, lambda c: c.kind)}
