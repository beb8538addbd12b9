"""What a sampling run can meet, and how much one meeting weighs in a sample."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.equipment.levels import RATE_HOURS
from gridrel.physics.network import STATED, Network
from gridrel.studies.core.state_space import StateSpace

_PROFILES = 3
_HARD_SHARES = 0, 0.001, 0.003, 0.01, 0.03, 0.1
_OTHER_SHARES = 0.25, 0.5, 0.75, 1


class Outages(NamedTuple):
    """Each way for a component to lose capacity, the likeliest first. The more its ``pace``, the less it weighs.

    ``tripped`` marks what each keeps out, among the columns that can be tripped.
    """

    column: Ints
    capacity: Floats
    probability: Floats
    planned: Flags
    pace: Floats
    tripped: Flags

    @classmethod
    def of(cls, space: StateSpace, pace: Floats) -> "Outages":
        """Return the levels but the best. ``pace`` has a vector for each member and level."""
        members, levels = np.nonzero(space.level_probability[:, 1:])
        at = members, levels + 1
        unplanned = np.zeros(len(members), dtype=bool)
        tripped = np.zeros((len(members), len(space.trippable)), dtype=bool)
        for (member, level), columns in space.tripped.items():
            tripped[(members == member) & (levels + 1 == level)] = np.isin(space.trippable, columns)
        return cls(
            space.columns[members], space.capacity[at], space.level_probability[at], unplanned, pace[at], tripped
        ).ranked()

    def ranked(self) -> "Outages":
        """Return them in order."""
        order = np.argsort(-self.probability, kind="stable")
        return Outages._make(part[order] for part in self)

    def are_left_to_chance(self, rows: list[int]) -> bool:
        """Say whether these can coincide by chance, which the levels of one component or planned outages cannot."""
        return len(set(self.column[rows])) == len(rows) and self.planned[rows].sum() <= min(1, len(rows) - 1)


class Exposure(NamedTuple):
    """``weight`` takes the paces of some outages, and gives the share of their effect that a sample gets, by hour.

    A sample spans so many ``rows`` of the profiles. The weights are ``exact`` for plain samples without profiles.
    """

    outages: Outages
    weight: Callable[[Floats, Ints], Floats]
    rows: float = 1.0
    exact: bool = False

    @classmethod
    def of_states(cls, space: StateSpace, drawn_with: Floats | None = None) -> "Exposure":
        """Return that of states drawn at any hour, with their own probabilities or with a table like them."""
        tables = np.array(space.level_probability if drawn_with is None else drawn_with, ndmin=3)
        exposure = cls.of_mixture(space, tables, lambda hours: np.ones((1, len(hours))))
        return exposure._replace(exact=drawn_with is None and not space.network.hours)

    @classmethod
    def of_mixture(cls, space: StateSpace, tables: Floats, at_hours: Callable[[Ints], Floats]) -> "Exposure":
        """Return that of states from several tables. ``at_hours`` gives each one's share times its hours' odds."""
        odds = tables / np.where(space.level_probability > 0, space.level_probability, 1.0)
        return cls(Outages.of(space, np.moveaxis(odds, 0, 2)), lambda pace, hours: 1 / (pace.prod(0) @ at_hours(hours)))

    @classmethod
    def of_years(cls, space: StateSpace, maintenance: Iterable[tuple[str, float, float, float]]) -> "Exposure":
        """Return that of simulated years, in which an outage's pace is how often it would end in a year."""
        network, endings = space.network, np.zeros((*space.capacity.shape, 1))
        year = network.hours_per_year
        for row, outage in zip(endings, space.varying, strict=True):
            assert outage.frequency is not None
            row[: len(outage.capacity), 0] = outage.frequency.sum(axis=1) / outage.probability * year / RATE_HOURS
        outages = Outages.of(space, endings)
        for name, _, hours, left in maintenance:
            if name in network.column:
                window = network.column[name], left, hours / year, True, [year / hours], [False] * len(space.trippable)
                outages = Outages._make(
                    np.concatenate([a, np.array([b], a.dtype)]) for a, b in zip(outages, window, strict=True)
                )

        def weight(pace: Floats, hours: Ints) -> Floats:
            # The outage that a given moment falls in lasts twice the mean. No year misses an hour with nothing out.
            return np.full(len(hours), 2 / max(pace.sum(), 2) if len(pace) else 0.0)

        return cls(outages.ranked(), weight, year / network.step_hours)


class TrialHours(NamedTuple):
    """A few hours that stand for all, each for a ``share`` of the time. The first ``probes`` are the extreme ones.

    ``stand_in`` says which of them stands for each row of the profiles.
    """

    hours: Ints
    share: Floats
    stand_in: Ints
    probes: int

    @classmethod
    def of(cls, network: Network, with_most_generation: bool) -> "TrialHours":
        """Rank the hours in several ways, and return the first of each ranking, then the middles of widening bands."""
        if not network.hours:
            return cls(np.array([STATED]), np.ones(1), np.zeros(1, dtype=np.int64), 1)
        rankings = _rankings(network, with_most_generation)
        bands = [ranked[: 1 + int(share * network.hours)] for share in _HARD_SHARES for ranked in rankings]
        bands += [rankings[0][: round(share * network.hours)] for share in _OTHER_SHARES]
        hours: list[int] = []
        stand_in = np.full(network.hours, -1)
        for band in bands:
            if len(new := band[stand_in[band] < 0]):
                stand_in[new] = len(hours)
                hours.append(new[len(new) // 2])
        probes = len({ranked[0] for ranked in rankings})
        return cls(np.array(hours), np.bincount(stand_in) / network.hours, stand_in, probes)

    def smoothed(self, figures: Floats, rows: float) -> Floats:
        """Return the mean of figures over about so many rows of the profiles around each trial hour."""
        if not (reach := min(int(rows), len(self.stand_in)) // 2):
            return figures
        around = self.stand_in.take(self.hours[:, None] + np.arange(-reach, reach + 1), mode="wrap")
        return np.asarray(figures[around].mean(axis=1))


def _rankings(network: Network, with_most_generation: bool) -> list[Ints]:
    """Rank the hours by the grid's net load, and by the profiles that move the most MW: an area may follow one."""
    hardest, count = network.hardest_hours(), network.multipliers.shape[1]
    load = np.bincount(network.ac_buses.profile % count, network.ac_buses.load, count)
    net_mw = load - np.bincount(network.generators.profile % count, network.generators.max_p, count)
    swing = np.ptp(network.multipliers[:-1], axis=0) * np.abs(net_mw)
    largest = np.argsort(-swing, kind="stable")[: min(_PROFILES, np.count_nonzero(swing))]
    own = [hardest[np.argsort(-net_mw[at] * network.multipliers[hardest, at], kind="stable")] for at in largest]
    return [hardest, *own, *([hardest[::-1]] if with_most_generation else [])]
