"""Enumeration of an AC grid in which no line limit can bind: each island's units are convolved.

Only what joins or ties the units is enumerated: lines, common outages, and units that follow a profile. An island
sheds its load less its generation, so no outage helps. Hence of two neighbouring states one sheds whenever the other
does, and a state that sheds nothing has no blame to share, so the mean of the causes follows from means alone.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from gridrel.arrays import Flags, Floats, Ints
from gridrel.equipment.levels import RATE_HOURS
from gridrel.model.outages import Outage
from gridrel.model.understood import BALANCED_GRID, Understood
from gridrel.physics.evaluator import Stage
from gridrel.physics.islands import capacities
from gridrel.studies.core.assessment import unsolved_table
from gridrel.studies.core.estimate import Spread
from gridrel.studies.core.quantities import Quantities, causes_of, possible_causes
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.core.study import Study
from gridrel.studies.enumeration import adequacy
from gridrel.studies.enumeration.adequacy import Island
from gridrel.studies.enumeration.capacity_table import CapacityTable, common_step
from gridrel.studies.enumeration.shed_tables import Amounts
from gridrel.studies.enumeration.state_order import probability_of
from gridrel.studies.enumeration.transitions import Onsets, changes_of_hour
from gridrel.studies.enumeration.walk import Batch, Ranges, Walk

STAGE = "convolution"

_UNDERSTOOD = Understood({kind: BALANCED_GRID[kind] for kind in ("ac_bus", "generator", "ac_line", "common_outage")})
_ALWAYS_UP = Outage(np.ones(1), np.ones(1), np.zeros((1, 1)))
_LEAST_LOAD_MW = 10.0
"""In a smaller grid it matters that the threshold of shedding is applied to each island, and not to their total."""
_NEGLIGIBLE = 1e-3
"""Beside the unvisited probability, this share of it may go unplaced in the capacity outage table."""


@dataclass(frozen=True, eq=False)
class _Split:
    """The islands with load in a state, and their ``means``: LOLP and shed, over the units' levels and the hours."""

    islands: tuple[Island, ...]
    means: Floats


class Convolution(Walk[list[_Split]]):
    """A walk through the states of all but the ``pooled`` generators."""

    @classmethod
    def of(cls, study: Study, ranges: Ranges, most_evaluations: int) -> "Convolution | None":
        """Return the walk, or None if the grid has no use for it, or its first state is beyond the budget."""
        network, space = study.network, study.space
        if not is_adequacy(study):
            return None
        columns, units = np.arange(len(network.names))[network.columns["generator"]], network.generators
        pooled = np.flatnonzero(np.isin(columns, space.columns) & (units.profile < 0))
        shares = {unit: [*space.outages[columns[unit]].capacity] for unit in pooled}
        for outage, members in network.common_outages.taken_out.items():
            for unit in pooled[np.isin(columns[pooled], members)]:
                shares[unit] += [*space.outages[outage].capacity]
        step_mw = common_step(float(share * units.max_p[unit]) for unit in pooled for share in shares[unit])
        if not len(pooled) or step_mw is None or units.max_p[pooled].sum() / step_mw > most_evaluations:
            return None
        walk = cls(study, ranges, most_evaluations, pooled, step_mw)
        likeliest = walk.space.states(walk.space.level_probability.argmax(axis=1)[None])
        return walk if walk._cost(next(walk._splits(likeliest, True))) <= most_evaluations else None

    def __init__(self, study: Study, ranges: Ranges, most_evaluations: int, pooled: Ints, step_mw: float) -> None:
        network = self._network = study.network
        columns = (network.columns["generator"].start + pooled).tolist()
        never_negative = {name: (np.maximum(least, 0.0), most) for name, (least, most) in ranges.items()}
        space = StateSpace(network, dict.fromkeys(columns, _ALWAYS_UP))
        super().__init__(study, space, never_negative, most_evaluations, usual_cost=1)
        self._pooled, self._step_mw = pooled, step_mw
        self._outages = [study.space.outages[column] for column in columns]
        self._multipliers = network.multipliers[self.hours.distinct]
        self._known_splits: dict[bytes, _Split] = {}
        self._known_islands: dict[bytes, Island] = {}
        self._known_tables: dict[bytes, CapacityTable] = {}
        self._by_bus: dict[Island, Floats] = {}
        """The islands of the states visited, with the LOLP and the shed of their buses."""

    def amounts(self) -> Iterator[Amounts]:
        splits, (weights, probability) = self._by_split(self.weights(), self.probability())
        coarse_mw = adequacy.coarse_step_mw([split.islands for split in splits])
        for split, weight, own in zip(splits, weights, probability, strict=True):
            negligible = _NEGLIGIBLE * min(self.unvisited / len(splits) / max(own, 1e-300), 1.0)
            part = adequacy.amounts_of(split.islands, self.hours.share, coarse_mw, negligible)
            yield Amounts(part.shed_mw, weight * part.probability, own * part.certain, own * part.unplaced)

    def onsets_of_shedding(self, onsets: Onsets) -> Spread:
        splits, weights = self._by_split(self.weights(), self.probability())
        before, after, per_year = changes_of_hour(self._network, self.hours.sequence)
        years = self._network.hours_per_year / RATE_HOURS
        rates = [
            years * np.sum(self.hours.share * adequacy.falls_into_shedding(split.islands))
            + np.sum(per_year * adequacy.starts_with_the_hour(split.islands, before, after))
            for split in splits
        ]
        value, lower = (weights * rates).sum(axis=1)
        most = self._most_onsets_by_hour() + years * sum(np.triu(np.asarray(o.frequency)).sum() for o in self._outages)
        by_state = onsets.into_nested(np.array([split.means[0] for batch in self._batches for split in batch.found]))
        lower, upper = by_state.lower + lower, by_state.upper + lower + self.unvisited * most
        return Spread(np.clip(by_state.value + value, lower, upper), None, lower, upper)

    def stages(self) -> dict[str, int]:
        return {stage.name.lower(): 0 for stage in Stage} | {STAGE: self.evaluations}

    def unsolved_table(self) -> pd.DataFrame:
        return unsolved_table(self.study.space, np.zeros((0, 1 + len(self._network.names))))

    def _visit(self, work: Iterator[Ints]) -> Iterator[Batch[list[_Split]]]:
        for levels in work:
            states, splits, spent = self.space.states(levels), list[_Split](), 0
            for split in self._splits(states, True):
                if self.evaluations + spent + (cost := self._cost(split)) > self._most:
                    break
                spent += cost
                splits.append(split)
                self._by_bus |= {new: self._at_buses(new) for new in split.islands if new not in self._by_bus}
            if splits:
                fitting = levels[: len(splits)]
                probability = probability_of(self.space, fitting)
                sums = self._weighed(states[: len(splits)], splits, probability)
                both = {name: np.array([total, total]) for name, total in sums.items()}
                yield Batch(csr_array(fitting.astype(np.int32)), probability, spent, 0.0, both, splits)
            if len(splits) < len(levels):
                return

    def _cost(self, split: _Split) -> int:
        """An island that is new counts once for each step of its capacity, or each hour if those are more."""
        new = (island for island in split.islands if island not in self._by_bus)
        return max(1, sum(max(len(island.table.probability), len(self.hours.distinct)) for island in new))

    def _weighed(self, states: Floats, splits: list[_Split], probability: Floats) -> Quantities:
        by_bus = np.zeros((2, len(self._network.ac_buses)))
        for split, weight in _totals(splits, probability).items():
            for island in split.islands:
                by_bus[:, island.buses] += weight * self._by_bus[island]
        (lolp, shed_mw), (cause_lolp, cause_mw) = _mean(splits, probability), self._causes(states, probability)
        return {
            "lolp": np.array([lolp]),
            "shed_mw": np.array([shed_mw]),
            "bus_lolp": by_bus[0],
            "bus_shed_mw": by_bus[1],
            "cause_lolp": cause_lolp,
            "cause_mw": cause_mw,
        }

    def _causes(self, states: Floats, probability: Floats) -> Floats:
        """Return each kind's Shapley value: the mean of what it adds, over all orders in which the kinds fail."""
        network, causes = self._network, causes_of(self._network)
        kinds = list(itertools.compress(causes, possible_causes(self.study.space)))
        cause = np.array([network.kinds[component.kind].cause for component in network.components])
        with_only = {
            frozenset(kept): _mean(
                list(self._splits(np.where(np.isin(cause, kept), states, 1.0), "generator" in kept)), probability
            )
            for size in range(len(kinds) + 1)
            for kept in itertools.combinations(kinds, size)
        }
        blame = np.zeros((2, len(causes)))
        for order in itertools.permutations(kinds):
            for at, kind in enumerate(order):
                blame[:, causes.index(kind)] += with_only[frozenset(order[: at + 1])] - with_only[frozenset(order[:at])]
        blame /= math.factorial(len(kinds))
        blame[:, causes.index("intact")] = with_only[frozenset()]
        return blame

    def _splits(self, states: Floats, pooled_fail: bool) -> Iterator[_Split]:
        left = capacities(self._network, states)
        for label, capacity in zip(self._network.ac_branches.islands(left), left["generator"], strict=True):
            if (key := bytes([pooled_fail]) + label.tobytes() + capacity.tobytes()) not in self._known_splits:
                loaded = np.unique(label[self._network.ac_buses.load > 0])
                islands = tuple(self._island(label == each, capacity, pooled_fail) for each in loaded)
                hourly = adequacy.any_of([i.lolp for i in islands]), sum(island.shed_mw for island in islands)
                self._known_splits[key] = _Split(islands, np.array([np.sum(self.hours.share * x) for x in hourly]))
            yield self._known_splits[key]

    def _island(self, inside: Flags, capacity: Floats, pooled_fail: bool) -> Island:
        """``capacity`` is what the state leaves each generator. A pooled one has that or its own level, if less."""
        units, loads = self._network.generators, self._network.ac_buses
        capacity, buses = capacity * inside[units.bus], np.flatnonzero(inside & (loads.load > 0))
        ceiling = capacity[self._pooled] * pooled_fail
        capacity[self._pooled] -= ceiling
        by_profile = np.zeros(self._multipliers.shape[1])
        np.add.at(by_profile, loads.profile[buses], loads.load[buses])
        np.add.at(by_profile, units.profile, -capacity * units.max_p)
        if (of_table := ceiling.tobytes()) not in self._known_tables:
            pooled = zip(ceiling, units.max_p[self._pooled], self._outages, strict=True)
            levels = ((np.minimum(outage.capacity, most) * mw, outage) for most, mw, outage in pooled if most)
            self._known_tables[of_table] = CapacityTable(self._step_mw, levels)
        if (key := of_table + by_profile.tobytes() + buses.tobytes()) not in self._known_islands:
            demand_mw = (self._multipliers * by_profile).sum(axis=1)
            self._known_islands[key] = Island(buses, self._known_tables[of_table], demand_mw)
        return self._known_islands[key]

    def _at_buses(self, island: Island) -> Floats:
        loads, buses = self._network.ac_buses, island.buses
        hourly = island.by_bus(loads.load[buses] * self._multipliers[:, loads.profile[buses]], loads.cost[buses])
        return np.array([np.einsum("i,ij->j", self.hours.share, each) for each in hourly])

    def _by_split(self, *weights: Floats) -> tuple[list[_Split], Floats]:
        """Return the distinct splits of the states visited, and a row of totals for each of the states' weights."""
        splits = [split for batch in self._batches for split in batch.found]
        totals = [_totals(splits, each) for each in weights]
        return list(totals[0]), np.array([list(each.values()) for each in totals])


def _totals(splits: list[_Split], weights: Floats) -> dict[_Split, float]:
    totals = dict.fromkeys(splits, 0.0)
    for split, weight in zip(splits, weights.tolist(), strict=True):
        totals[split] += weight
    return totals


def _mean(splits: list[_Split], probability: Floats) -> Floats:
    return np.asarray(sum(weight * split.means for split, weight in _totals(splits, probability).items()))


def is_adequacy(study: Study) -> bool:
    """Say whether each island sheds its load less its generation, in order of cost."""
    network, loads = study.network, study.network.ac_buses
    if study.must_take is not None or not _UNDERSTOOD.covers(network.contents) or _may_bind(study.space):
        return False
    return not 0 < loads.load.sum() < _LEAST_LOAD_MW and adequacy.have_a_merit_order(loads.cost[loads.load > 0])


def _may_bind(space: StateSpace) -> bool:
    """Power runs downhill in angle, so no line carries more than all the load, unless a reactance is negative."""
    network, lines = space.network, space.network.ac_branches
    peak_mw = network.load_mw(network.every_hour()).sum(axis=1).max()
    derating = [each for kind in ("ac_line", "common_outage") for each in space.outages[network.columns[kind]]]
    least = min((each.capacity[each.capacity > 0].min(initial=1.0) for each in derating), default=1.0)
    running = network.in_service[network.columns["ac_line"]] > 0
    return bool((running & ((lines.limit * least < peak_mw) | (lines.impedance < 0))).any())
