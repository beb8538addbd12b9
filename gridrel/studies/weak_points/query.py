"""Boolean queries on the states of components, such as ``down(Cb-B1) and not down(Cb-B2)``."""

import functools
import operator
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.errors import InputError
from gridrel.studies.core.state_space import StateSpace

_DEEPEST = 50
_MOST_BRANCHES = 20_000
_LOOSEST_FIRST = ("or", "xor", "and")
_SYMBOLS = {"|": "or", "^": "xor", "&": "and", "!": "not", "~": "not"}
_COMBINE = {"or": operator.or_, "xor": operator.xor, "and": operator.and_}
_COMPARE = {"<=": np.less_equal, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal}
_COMPARE |= {"<": np.less, ">": np.greater, "=": np.equal}
_OPERATOR = re.compile(r"\s*(?:(or|xor|and|not)\b|([|^&!~()]))", re.IGNORECASE)
_TEST = re.compile(r"""\s*(down|up|capacity)\s*\((?:\s*"([^"]*)"\s*|\s*'([^']*)'\s*|([^()]*))\)""", re.IGNORECASE)
_LIMIT = re.compile(r"\s*(<=|>=|==|!=|<|>|=)\s*((?:\d+\.?\d*|\.\d+)(?:e-?\d+)?)", re.IGNORECASE | re.ASCII)


class AtLevels(NamedTuple):
    """The event that a member is at one of some levels."""

    member: int
    holds: tuple[bool, ...]


class Gate(NamedTuple):
    """``and``, ``or`` or ``xor`` of several events. "Not" is ``xor`` with True."""

    word: str
    events: tuple["Event", ...]


Event = bool | AtLevels | Gate


def parse(query: str, space: StateSpace) -> Event:
    """Return the event that a query describes. The text is only ever matched, never run."""
    if not isinstance(query, str):
        raise InputError(f"a query must be text such as 'down(A) and up(B)', not {query!r}")
    return _Parser(query, space).whole()


def capacity_event(space: StateSpace, column: int, test: Callable[[Floats], Flags]) -> Event:
    """Return the event that a component's capacity passes a test."""
    holds = test((space.outages[column].capacity * space.network.in_service[column]).round(9))
    if holds.all() or not holds.any():
        return bool(holds[0])
    return AtLevels(int(np.searchsorted(space.columns, column)), tuple(holds.tolist()))


def holds_in(event: Event, levels_of: Callable[[int], Ints]) -> Flags:
    """Return whether the event holds in each state, given each member's levels in them."""
    if isinstance(event, AtLevels):
        return np.array(event.holds)[levels_of(event.member)]
    if isinstance(event, Gate):
        return functools.reduce(_COMBINE[event.word], (holds_in(part, levels_of) for part in event.events))
    return np.array(event)


def odds_of(event: Event, space: StateSpace) -> Floats:
    """Return the exact probabilities that the event does not hold and that it does.

    It settles one member after another, and merges the branches that leave the same question (Shannon's
    expansion). So its cost follows the query, not the number of states.
    """
    branches: dict[Event, float] = {event: 1.0}
    for member in dict.fromkeys(_members(event)):
        settled: dict[Event, float] = defaultdict(float)
        for rest, weight in branches.items():
            for level, probability in enumerate(space.varying[member].probability):
                settled[_given(rest, member, level)] += weight * probability
        if len(branches := settled) > _MOST_BRANCHES:
            raise InputError(
                f"query: it splits into more than {_MOST_BRANCHES:,} cases; put the terms that name the same "
                "components next to each other, or ask in parts"
            )
    return np.array([branches.get(False, 0.0), branches.get(True, 0.0)])


def _members(event: Event) -> Iterator[int]:
    if isinstance(event, AtLevels):
        yield event.member
    elif isinstance(event, Gate):
        for part in event.events:
            yield from _members(part)


def _given(event: Event, member: int, level: int) -> Event:
    if isinstance(event, Gate):
        return _gate(event.word, [_given(part, member, level) for part in event.events])
    return event.holds[level] if isinstance(event, AtLevels) and event.member == member else event


def _gate(word: str, events: list[Event]) -> Event:
    """Combine events, and simplify what is already settled."""
    unsettled = [event for event in events if not isinstance(event, bool)]
    settled: bool = functools.reduce(_COMBINE[word], (e for e in events if isinstance(e, bool)), word == "and")
    if not unsettled or (word, settled) in (("and", False), ("or", True)):
        return settled
    if word == "xor" and settled:
        return Gate(word, (*unsettled, True))
    return unsettled[0] if len(unsettled) == 1 else Gate(word, tuple(unsettled))


class _Parser:
    def __init__(self, query: str, space: StateSpace) -> None:
        self._query, self._space, self._at = query, space, 0

    def whole(self) -> Event:
        event = self._chain(0, 0)
        if self._query[self._at :].strip():
            self._expected("'and', 'or', 'xor' or the end")
        return event

    def _chain(self, rank: int, depth: int) -> Event:
        if rank == len(_LOOSEST_FIRST):
            return self._term(depth)
        events = [self._chain(rank + 1, depth)]
        while self._take(_LOOSEST_FIRST[rank]):
            events.append(self._chain(rank + 1, depth))
        return _gate(_LOOSEST_FIRST[rank], events)

    def _term(self, depth: int) -> Event:
        if depth > _DEEPEST:
            raise InputError(f"query: it is nested more than {_DEEPEST} deep")
        if self._take("not"):
            return _gate("xor", [self._term(depth + 1), True])
        if not self._take("("):
            return self._test()
        event = self._chain(0, depth + 1)
        if not self._take(")"):
            self._expected("')'")
        return event

    def _test(self) -> Event:
        found = self._match(_TEST, "down(NAME), up(NAME) or capacity(NAME); quote a name that has brackets")
        name = found[4].strip() if found[4] is not None else found[2] or found[3] or ""
        column, word = self._space.network.column_of(name, "query"), found[1].lower()
        if word == "capacity":
            sign, number = self._match(_LIMIT, "a comparison such as <= 0.5").groups()
            if float(number) > 1:
                raise InputError(f"query: a capacity is a share from 0 to 1, not {number}")
        else:
            sign, number = "<" if word == "down" else "==", "1"
        return capacity_event(self._space, column, lambda left: _COMPARE[sign](left, round(float(number), 9)))

    def _take(self, wanted: str) -> bool:
        found = _OPERATOR.match(self._query, self._at)
        if found is None or (found[1] or _SYMBOLS.get(found[2], found[2])).lower() != wanted:
            return False
        self._at = found.end()
        return True

    def _match(self, pattern: re.Pattern[str], what: str) -> re.Match[str]:
        found = pattern.match(self._query, self._at)
        if found is None:
            self._expected(what)
        self._at = found.end()
        return found

    def _expected(self, what: str) -> NoReturn:
        rest = self._query[self._at :].lstrip()
        place = f"character {len(self._query) - len(rest) + 1} ({rest[:30]!r})" if rest else "its end"
        raise InputError(f"query: at {place}, expected {what}")
