"""The components that contingencies are made of, and how many contingencies they make."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal

import numpy as np

from gridrel.accents import as_known
from gridrel.errors import InputError, UnknownNameError, names_in, raise_faults, require_count
from gridrel.model.components import fallible_kinds
from gridrel.physics.network import Network
from gridrel.studies.contingency.contingencies import Contingency, Loss
from gridrel.studies.core.state_space import StateSpace
from gridrel.wording import term

MOST_STATES = 1_000_000
_MOST_CELLS = 100_000_000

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
    asked = [as_known(name, network.column) for name in names_in("candidates", names)]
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


def left_out_of(network: Network, columns: Iterable[int]) -> dict[str, tuple[str, ...]]:
    """Return, by kind, the components in service that are not among these."""
    taken = set(columns)
    others = [c for column, c in enumerate(network.components) if c.in_service and column not in taken]
    return {kind: tuple(c.name for c in group) for kind, group in itertools.groupby(others, lambda c: c.kind)}
