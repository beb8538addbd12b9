"""Which contingencies are screened: all up to an order, or a user's list."""

import itertools
import os
from collections.abc import Iterable, Mapping, Sized
from typing import NamedTuple

import pandas as pd

from gridrel.errors import InputError, located, read_all
from gridrel.physics.network import Network, Out
from gridrel.studies.contingency.candidates import Candidates, Names, checked_kinds, count_by_order, of_order, too_many
from gridrel.studies.contingency.contingencies import Contingency, Loss
from gridrel.studies.contingency.likelihood import Likelihood


class Selection(NamedTuple):
    """Contingencies, which may not be made yet, and their number."""

    contingencies: Iterable[Contingency]
    total: int


def up_to_order(eligible: Candidates, order: int, likelihood: Likelihood, floor: float, limit: int) -> Selection:
    """Return every way to have up to ``order`` candidates out that is as likely as ``floor``."""
    counts = count_by_order(eligible, order)
    total, takes = sum(counts[1:]), f"order {order} of {len(eligible):,} candidates takes"
    if floor:
        likely = sum(1 for _ in itertools.islice(likelihood.likely(eligible, order, floor), limit + 1))
        if likely > limit:
            raise too_many(f"{takes} at least", likely, limit, "choose a higher min_probability")
        return Selection(likelihood.likely(eligible, order, floor), likely)
    if total > limit:
        raise too_many(takes, total, limit, "choose a lower order, fewer kinds or a probability floor")
    return Selection(itertools.chain(*(of_order(eligible, size) for size in range(1, len(counts)))), total)


def listed_by_user(network: Network, outs: Iterable[Out], limit: int) -> list[Contingency]:
    """Check a user's list, all of it before any is solved."""
    if isinstance(outs, str | os.PathLike | Mapping | pd.DataFrame) or not isinstance(outs, Iterable):
        raise InputError(
            "contingencies must be a list of outages, such as [['A'], ['A', 'B'], {'C': 0.5}], "
            f"not a {type(outs).__name__}; gridrel.load_contingencies(path, grid) reads one from a file"
        )
    if isinstance(outs, Sized) and len(outs) > limit:
        raise too_many("the list has", len(outs), limit, "shorten it")
    # Each is read as it comes, since a generator may yield one list again and again, changed.
    waiting = enumerate(outs)
    listed = read_all(itertools.islice(waiting, limit), lambda entry: _contingency(network, *entry))
    if next(waiting, None):
        raise too_many("the list has at least", limit + 1, limit, "shorten it")
    return listed


def _contingency(network: Network, row: int, out: Out) -> Contingency:
    names = list(out) if isinstance(out, Iterable) and not isinstance(out, str) else [out]
    with located(f"contingencies[{row}] (row {row + 1})"):
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"an outage is a name, a list of names or a mapping, not {repr(out)[:80]}")
        state = network.state(out if isinstance(out, Mapping) else names)
    columns = dict.fromkeys(network.column_of(name, "out") for name in names)
    return tuple(Loss(column, float(state[column])) for column in columns if state[column] < 1)


def narrowed(
    network: Network, listed: list[Contingency], kinds: Names | None, likelihood: Likelihood, floor: float
) -> Selection:
    """Return those of a list that are of the kinds, and as likely as ``floor``."""
    if kinds is not None:
        wanted = checked_kinds(kinds)
        listed = [c for c in listed if all(network.components[loss.column].kind in wanted for loss in c)]
    if floor:
        listed = list(itertools.compress(listed, likelihood.reaches(listed, floor)))
    return Selection(listed, len(listed))
