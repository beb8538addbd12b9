"""What islands shed when no line limits them: each its load less its generation, whatever the others do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.physics.network import SHED_THRESHOLD_MW
from gridrel.physics.shedding.formulation import EVENNESS
from gridrel.studies.enumeration.capacity_table import CapacityTable
from gridrel.studies.enumeration.shed_tables import MOST_TABLE_ROWS, Amounts

_CELLS_AT_ONCE = 50_000
_MOST_CASES = 100_000
_MOST_LISTED = 2_000_000
_ROUNDING = 1e-10


class Island:
    """Buses with load, and the ``table`` of their units. The arrays have a value for each distinct hour."""

    def __init__(self, buses: Ints, table: CapacityTable, demand_mw: Floats) -> None:
        """``demand_mw`` is the load less the generation that is not in the table."""
        self.buses, self.table, self.demand_mw = buses, table, demand_mw
        self.need_mw = demand_mw - SHED_THRESHOLD_MW
        self.lolp, self.shed_mw = table.chance_below(self.need_mw), table.mean_deficit(demand_mw, self.need_mw)

    def by_bus(self, load_mw: Floats, cost: Floats) -> tuple[Floats, Floats]:
        """Return the chance and the mean of shed at its buses: the cheapest first, and pro rata among equals.

        ``load_mw`` and both answers have a row for each hour, and a column for each of the ``buses``.
        """
        tier = _tiers(cost, _ROUNDING)
        of_tier = np.array([load_mw[:, tier == each].sum(axis=1) for each in range(tier.max() + 1)]).T
        need, first = self.need_mw[:, None], self.demand_mw[:, None] - (of_tier.cumsum(axis=1) - of_tier)
        tier_shed = self.table.mean_deficit(first, need) - self.table.mean_deficit(first - of_tier, need)
        share = np.divide(load_mw, of_tier[:, tier], out=np.ones_like(load_mw), where=load_mw > 0)
        chance = self.table.chance_below(first[:, tier] - SHED_THRESHOLD_MW / share)
        return chance * (load_mw > SHED_THRESHOLD_MW), np.maximum(tier_shed, 0.0)[:, tier] * share * (load_mw > 0)


def have_a_merit_order(cost: Floats) -> bool:
    """Say whether any two shed costs are equal or clearly apart. In between, load shedding blends the two rules."""
    return bool(np.array_equal(_tiers(cost, _ROUNDING), _tiers(cost, 2 * EVENNESS)))


def _tiers(cost: Floats, tolerance: float) -> Ints:
    distinct, which = np.unique(cost, return_inverse=True)
    return np.asarray(np.cumsum(np.diff(distinct, prepend=distinct[:1]) > tolerance * distinct[:1])[which])


def any_of(chances: Sequence[Floats]) -> Floats | float:
    """Return the chance of at least one of some independent events, without losing a small one to rounding."""
    either: Floats | float = 0.0
    for chance in chances:
        either = either + chance * (1 - either)
    return either


def falls_into_shedding(islands: Sequence[Island]) -> Floats | float:
    """Return how often in 8,760 hours a unit takes an island into shedding while no other sheds."""
    falls: Floats | float = 0.0
    safe: Floats | float = 1.0
    for island in islands:
        falls, safe = (
            falls * (1 - island.lolp) + safe * island.table.falls_below(island.need_mw),
            safe * (1 - island.lolp),
        )
    return falls


def starts_with_the_hour(islands: Sequence[Island], before: Ints, after: Ints) -> Floats | float:
    """Return the chance that no island sheds in one hour, and some do in the next."""
    in_either = any_of([np.maximum(island.lolp[before], island.lolp[after]) for island in islands])
    return in_either - any_of([island.lolp[before] for island in islands])


class _Cases(NamedTuple):
    """What some islands shed together in an hour. A ``weight`` adds the cases that one stands in for."""

    hour: Ints
    shed_mw: Floats
    probability: Floats
    weight: Floats

    def take(self, rows: Ints) -> "_Cases":
        return _Cases(self.hour[rows], self.shed_mw[rows], self.probability[rows], self.weight[rows])


def amounts_of(islands: Sequence[Island], share: Floats, coarse_mw: float | None, negligible: float) -> Amounts:
    """Return each amount that the islands shed together, or with ``coarse_mw`` each multiple of that, rounded up.

    All islands but the one with most levels are taken case by case. If there are too many cases, or some have a
    ``negligible`` probability in all, the likelier ones stand in for the rest.
    """
    if not islands:
        return Amounts(np.zeros(1), np.ones(1), np.ones(1))
    *others, main = sorted(islands, key=lambda island: len(island.table.probability))
    cases = _Cases(np.arange(len(share)), np.zeros(len(share)), share, share)
    for island in others:
        cases = _likeliest(_with_island(cases, island, 10 * _MOST_CASES), negligible / len(others))
    unplaced = float((cases.weight - cases.probability).sum())
    if coarse_mw is None:
        cases = _with_island(cases, main, _MOST_LISTED)
        return Amounts(cases.shed_mw, cases.weight, cases.probability, unplaced)

    least_mw = main.table.step_mw * np.argmax(main.table.probability.cumsum() > negligible)
    most_mw = np.max(cases.shed_mw + np.maximum(main.demand_mw[cases.hour] - least_mw, 0.0))
    tops = coarse_mw * np.arange(np.ceil(most_mw / coarse_mw) + 2)
    over = _chances_over(cases, main, tops)
    weight, certain = np.maximum(-np.diff(over, prepend=[[cases.weight.sum()], [cases.probability.sum()]]), 0.0)
    weight[-1] += over[0, -1]
    return Amounts(tops[weight > 0], weight[weight > 0], certain[weight > 0], unplaced + over[1, -1])


def coarse_step_mw(splits: Sequence[Sequence[Island]]) -> float | None:
    """Return the step of the capacity outage table, or None if the amounts are few enough to list them all."""
    listed = sum(np.sum(np.prod([1.0 + _levels_short(i)[1] for i in islands], axis=0)) for islands in splits)
    if listed <= _MOST_LISTED:
        return None
    step, most_mw = SHED_THRESHOLD_MW, max(map(_most_shed_mw, splits))
    while np.ceil(most_mw / step) + 1 > MOST_TABLE_ROWS:
        step *= 10
    return step


def _most_shed_mw(islands: Sequence[Island]) -> float:
    deficits = (island.demand_mw - _levels_short(island)[0][0] * island.table.step_mw for island in islands)
    return float(np.max(sum(np.maximum(deficit, 0.0) for deficit in deficits)))


def _chances_over(cases: _Cases, island: Island, tops: Floats) -> Floats:
    """Return the weight and the probability with which the cases and one more island shed over each of the ``tops``."""
    over = np.zeros((2, len(tops)))
    for rows in np.array_split(np.arange(len(cases.hour)), 1 + len(cases.hour) * len(tops) // _CELLS_AT_ONCE):
        part = cases.take(rows)
        # An amount is first rounded to the threshold, so each top takes in half a threshold more.
        room = tops + SHED_THRESHOLD_MW / 2 - part.shed_mw[:, None]
        chance = island.table.chance_below(island.demand_mw[part.hour, None] - np.maximum(room, SHED_THRESHOLD_MW))
        chance[room < 0] = 1.0
        over += [np.einsum("i,ij->j", each, chance) for each in (part.weight, part.probability)]
    return over


def _levels_short(island: Island) -> tuple[Ints, Ints]:
    """Return the steps that the capacity can be at, and how many of them shed in each hour."""
    levels = np.flatnonzero(island.table.probability)
    return levels, np.searchsorted(levels, island.table.steps_below(island.need_mw))


def _with_island(cases: _Cases, island: Island, most: int) -> _Cases:
    """Return every case with nothing shed in one more island, and with each level at which that sheds.

    If those are over ``most``, a case's lowest levels are left out, and the next one up stands in for them.
    """
    levels, short = _levels_short(island)
    stop, chance = short[cases.hour], island.table.probability[levels]
    start, up_to, floor = np.zeros_like(stop), chance.cumsum(), 1e-20
    while (stop - start).sum() > max(most, len(stop)):
        too_rare = np.searchsorted(up_to, floor / np.maximum(cases.weight, 1e-200))
        start, floor = np.minimum(too_rare, np.maximum(stop - 1, 0)), 10 * floor
    count = stop - start
    case = np.repeat(np.arange(len(count)), count)
    level, part = start[case] + np.arange(len(case)) - (count.cumsum() - count)[case], cases.take(case)
    shed_mw = part.shed_mw + island.demand_mw[part.hour] - levels[level] * island.table.step_mw
    weight = part.weight * np.where(level == start[case], up_to[level], chance[level])
    safe = 1 - island.lolp[cases.hour]
    kept = cases._replace(probability=cases.probability * safe, weight=cases.weight * safe).take(np.flatnonzero(safe))
    shedding = _Cases(part.hour, shed_mw, part.probability * chance[level], weight)
    return _Cases._make(map(np.concatenate, zip(kept, shedding, strict=True)))


def _likeliest(cases: _Cases, negligible: float) -> _Cases:
    """Keep every case that sheds nothing, and of the others the likeliest."""
    shedding = np.flatnonzero(cases.shed_mw)
    rising = shedding[np.argsort(cases.weight[shedding], kind="stable")]
    too_many = max(len(rising) - _MOST_CASES, int(np.searchsorted(cases.weight[rising].cumsum(), negligible)))
    if not (dropped := min(too_many, len(rising) - 1)) > 0:
        return cases
    weight = cases.weight.copy()
    weight[rising[dropped:]] *= weight[rising].sum() / weight[rising[dropped:]].sum()
    return cases._replace(weight=weight).take(np.delete(np.arange(len(weight)), rising[:dropped]))
