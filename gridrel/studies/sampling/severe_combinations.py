"""A search for the combinations of outages that do great harm, likeliest first and within a budget.

Hundreds of components have too many pairs and triples to try in turn, so it is a branch and bound. The outages are
listed by falling probability, and a branch is a few groups of them: it stands for every choice of one from each. If the
grid bears the loss of all those groups at once, it is taken to bear each choice. Otherwise a group is halved.
"""

import functools
import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.physics.evaluator import Stage
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.sampling.exposure import Exposure, TrialHours

_HIGHEST_ORDER = 6
_BRANCHES_A_TURN = 4
_BRANCHES_A_SLIGHT, _MOST_EARNED = 200, 5000
# Large groups always have enough choices to matter together, though no budget could list them.
_MOST_ALIKE = 10
# A group that sheds a load by itself hides what its outages do to that load with those of another.
_LEAST_SYNERGY = 0.001

Figures = Callable[[Floats, Ints], tuple[Floats, Ints]]
"""Evaluates states at their hours, and returns the figures that a run watches, a column each, and the stages."""

_Group = tuple[int, int]
"""Where a group starts and stops in the list of outages."""
_Branch = tuple[_Group, ...]


class Limits(NamedTuple):
    """For each figure, what one meeting must add to a sample to be ``severe``, and what is ``slight`` in the mean.

    The search tries so many ``branches``, and more as far as it finds something. It ends sooner if over ``most_slow``
    of their states need Ipopt.
    """

    severe: tuple[float, ...]
    slight: tuple[float, ...]
    branches: int
    most_slow: float = math.inf


class Combination(NamedTuple):
    """Outages, by their places in the list. The arrays have a row for each trial hour, and a column for each figure.

    ``in_mean`` is what they add to the mean beyond what fewer of them do, and ``in_sample`` what one meeting adds to
    its sample.
    """

    outages: tuple[int, ...]
    probability: float
    in_mean: Floats
    in_sample: Floats


class Search:
    """What it finds depends on the limits alone. Earlier searches only save it evaluations."""

    def __init__(self, space: StateSpace, exposure: Exposure, hours: TrialHours, figures: Figures) -> None:
        self._outages, self._weight, self._rows = exposure.outages, exposure.weight, exposure.rows
        self._best, self._hours, self._figures = space.best, hours, figures
        self._trippable = space.trippable
        self._known: dict[tuple[_Branch, int], Floats] = {}
        self._asked: set[tuple[_Branch, int]] = set()
        self._harms: dict[_Branch, float] = {}
        self._slow: dict[tuple[_Branch, int], int] = {}
        self._spent = 0
        self.was_too_slow = False
        """Whether a search has ended at ``most_slow``."""
        self._of_group = functools.cache(self._summary)

    @functools.cached_property
    def intact(self) -> Floats:
        """The figures with nothing out, a row for each trial hour."""
        return self._figures(np.tile(self._best, (len(self._hours.hours), 1)), self._hours.hours)[0]

    def find(self, limits: Limits) -> list[Combination]:
        """Return the combinations that are severe at one of the probing hours."""
        self._asked, self._harms, self._spent = set(), {}, 0
        count, found, worth = len(self._outages.column), list[Combination](), 0.0
        # The promise of wide branches is far above that of their choices, so every other turn goes to narrow ones.
        by_promise: dict[_Branch, float] = {}
        by_narrowness: dict[_Branch, float] = {}
        new: list[_Branch] = [((0, count),) * order for order in range(1, min(count, _HIGHEST_ORDER) + 1)]
        self._evaluate(new, self._hours.probes)
        while True:
            for branch in new:
                if harm := self._harm(branch, limits):
                    by_promise[branch] = harm * self._likeliest(branch) * self._synergy(branch)
                    by_narrowness[branch] = by_promise[branch] / max(stop - start for start, stop in branch) ** 3
            if not by_promise or self._spent >= limits.branches + min(_BRANCHES_A_SLIGHT * worth, _MOST_EARNED):
                return found
            if sum(count for key, count in self._slow.items() if key in self._asked) > limits.most_slow:
                self.was_too_slow = True
                return found
            taken = []
            for waiting in by_promise, by_narrowness:
                for branch in heapq.nlargest(_BRANCHES_A_TURN, waiting, key=waiting.__getitem__):
                    del by_promise[branch], by_narrowness[branch]
                    taken.append(branch)
            for each in self._combinations([branch for branch in taken if branch == _settled(branch)]):
                found.append(each)
                worth += float(((each.in_mean * (each.in_sample > limits.severe)).sum(axis=0) / limits.slight).max())
            new = self._halved([branch for branch in taken if branch != _settled(branch)], limits)

    def _halved(self, branches: list[_Branch], limits: Limits) -> list[_Branch]:
        """Halve in each branch the group that leaves the least to search, which is the one to blame if any is."""
        choices = [list(_halvings(branch)) for branch in branches]
        parts = [part for halvings in choices for halving in halvings for part in halving]
        alone = [(group,) for part in parts for group in part]
        self._evaluate([*parts, *map(_settled, parts), *alone], self._hours.probes)

        def left_to_search(halving: list[_Branch]) -> float:
            # Rounded, so that the largest group is halved when none is to blame.
            return float(f"{sum(self._harm(part, limits) * self._mass(part) for part in halving):.6g}")

        return [part for halvings in choices for part in min(halvings, key=left_to_search)]

    def _harm(self, branch: _Branch, limits: Limits) -> float:
        """Return the most that the open choices of a branch add, in slight amounts, or 0 if it does not matter."""
        if branch not in self._harms:
            self._harms[branch] = self._harm_of(branch, limits)
        return self._harms[branch]

    def _harm_of(self, branch: _Branch, limits: Limits) -> float:
        probes, settled = self._hours.probes, _settled(branch)
        change = self._change(branch, probes)
        added = change if settled == branch else change - self._change(settled, probes)
        severe = change * self._weight_of(branch, probes) > limits.severe
        harm = float((added * severe / limits.slight).max())
        return harm if harm * min(self._mass(branch), _MOST_ALIKE * self._likeliest(branch)) > 1 else 0.0

    def _synergy(self, branch: _Branch) -> float:
        """Return the share of a branch's effect that its groups do not have apart, and its choices may."""
        if len(groups := _distinct(branch)) == 1:
            return 1.0
        whole, *alone = (self._change(part, self._hours.probes) for part in (branch, *((group,) for group in groups)))
        return max(float(((whole - sum(alone)) / np.maximum(whole, 1e-9)).max()), _LEAST_SYNERGY)

    def _combinations(self, branches: list[_Branch]) -> Iterator[Combination]:
        count = len(self._hours.hours)
        branches = [branch for branch in branches if self._outages.are_left_to_chance([at for at, _ in branch])]
        self._evaluate([part for branch in branches for part in (branch, *_one_fewer(branch))], count)
        for branch in branches:
            change, probability = self._change(branch, count), self._mass(branch)
            added = np.maximum(change - np.max([self._change(part, count) for part in _one_fewer(branch)], axis=0), 0)
            in_mean = probability * self._hours.share[:, None] * added
            weight = self._weight_of(branch, count)
            in_sample = weight * self._hours.smoothed(change, min(weight.max(), 1.0) * self._rows)
            yield Combination(tuple(at for at, _ in branch), probability, in_mean, in_sample)

    def _evaluate(self, branches: Iterable[_Branch], hours: int) -> None:
        """Find what the loss of each branch's every group changes, at the first so many trial hours."""
        asked = dict.fromkeys((_distinct(branch), hours) for branch in branches if branch)
        self._spent += hours // self._hours.probes * len(asked.keys() - self._asked)
        self._asked.update(asked)
        if not (new := [key for key in asked if key not in self._known]):
            return
        states = np.ones((len(new), 1)) * self._best
        for state, (groups, _) in zip(states, new, strict=True):
            for group in groups:
                rows = slice(*group)
                np.minimum.at(state, self._outages.column[rows], self._outages.capacity[rows])
                state[self._trippable] *= ~self._outages.tripped[rows].any(axis=0)
        figures, stage = self._figures(states.repeat(hours, axis=0), np.tile(self._hours.hours[:hours], len(new)))
        slow = (stage >= Stage.IPOPT).reshape(len(new), hours).sum(axis=1).tolist()
        self._slow.update((key, count) for key, count in zip(new, slow, strict=True) if count)
        self._known.update(zip(new, np.abs(figures.reshape(len(new), hours, -1) - self.intact[:hours]), strict=True))

    def _change(self, branch: _Branch, hours: int) -> Floats:
        return self._known[_distinct(branch), hours] if branch else np.zeros_like(self.intact[:hours])

    def _weight_of(self, branch: _Branch, hours: int) -> Floats:
        return self._weight(np.array([self._of_group(group)[1] for group in branch]), self._hours.hours[:hours])[
            :, None
        ]

    def _mass(self, branch: _Branch) -> float:
        """Return the sum of the probabilities of a branch's choices, or a little more."""
        orderings = math.prod(math.factorial(branch.count(group)) for group in set(branch))
        return math.prod(self._of_group(group)[0] for group in branch) / orderings

    def _likeliest(self, branch: _Branch) -> float:
        probability = self._outages.probability
        return math.prod(float(probability[group[0] + branch[:at].count(group)]) for at, group in enumerate(branch))

    def _summary(self, group: _Group) -> tuple[float, Floats]:
        rows = slice(*group)
        return float(self._outages.probability[rows].sum()), self._outages.pace[rows].min(axis=0)


def _distinct(branch: _Branch) -> _Branch:
    return tuple(dict.fromkeys(branch))


def _settled(branch: _Branch) -> _Branch:
    """Return the groups that are down to one outage."""
    return tuple(group for group in branch if group[1] - group[0] == 1)


def _one_fewer(branch: _Branch) -> list[_Branch]:
    return [branch[:at] + branch[at + 1 :] for at in range(len(branch))]


def _halvings(branch: _Branch) -> Iterator[list[_Branch]]:
    """Yield for each group, the largest first, the branches that its halves give."""
    for start, stop in sorted(_distinct(branch), key=lambda group: group[0] - group[1]):
        if stop - start > 1:
            middle, at, times = (start + stop) // 2, branch.index((start, stop)), branch.count((start, stop))
            yield [
                (*branch[:at], *[(start, middle)] * first, *[(middle, stop)] * (times - first), *branch[at + times :])
                for first in range(max(0, times - (stop - middle)), min(times, middle - start) + 1)
            ]
