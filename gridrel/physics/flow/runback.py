"""The DC grid when its converters stop at their limits, for a batch of states.

A *regulator* holds a voltage or has a droop. One that reaches a limit is held there. When none is left free in a
*region*, which is what lines and ratio-controlled DC/DC converters join, the region runs back: the last regulator to
reach its limit is the *anchor* of the voltage, and the senders or the receivers are cut until it is at that limit.
Each round solves the grid, corrects the powers and, once those are nearly right, what is held.
"""

import functools
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints, rows_of
from gridrel.physics.components.converter import current_at
from gridrel.physics.conditions import Conditions
from gridrel.physics.flow.controls import Controls, needed_by_followers
from gridrel.physics.flow.dc_flow import equations_for
from gridrel.physics.flow.generation import most_generation
from gridrel.physics.flow.newton import DCFlows
from gridrel.physics.flow.regions import Regions
from gridrel.physics.network import Network
from gridrel.physics.numerics.groups import first_highest, of_group, shares, spread, sum_by

_MAX_ROUNDS, _MAX_FAILURES, _MOST_TIMES_HELD = 300, 5, 4
_BEYOND_MW, _NEARLY_MW, _SETTLED_MW = 1e-4, 1e-2, 5e-7
_BEYOND_PU = 1e-9
_MW_PER_PU = 1e3


class Limited(NamedTuple):
    """The ``flows``, and what the controls ``asked`` of each converter, at its DC and its AC terminal.

    ``runback`` is the cut of each converter, and then of each DC branch.
    """

    flows: DCFlows
    asked_dc: Floats
    asked_ac: Floats
    runback: Floats

    @classmethod
    def nowhere(cls, flows: DCFlows) -> "Limited":
        """Return the flows as those of converters that do as they are asked."""
        nothing = np.zeros((len(flows.p_dc), flows.p_dc.shape[1] + flows.branch_ratio.shape[1]))
        return cls(flows, flows.p_dc.copy(), flows.p_ac.copy(), nothing)


class _Modes(NamedTuple):
    """``side`` is 1 for a regulator that is held at ``high``, and -1 at ``low``. Those two bound the AC power.

    ``cut`` has a column for each region, and ``asked`` is the DC power of a regulator just before it was held.
    ``relief`` is what a converter has given up for the sake of an even station.
    """

    side: Floats
    anchor: Flags
    cut: Floats
    asked: Floats
    low: Floats
    high: Floats
    times_held: Floats
    relief: Floats


def within_limits(network: Network, conditions: Conditions, controls: Controls, free: DCFlows) -> Limited:
    """Return the flows with every converter within its emergency rating. ``free`` are those without limits."""
    found = Limited.nowhere(DCFlows._make(part.copy() for part in free))
    if not len(rows := np.flatnonzero(_reaches_a_limit(network, conditions, controls, free))):
        return found
    conditions, controls, free = conditions.take(rows), rows_of(controls, rows), rows_of(free, rows)
    low, high = network.converters.short_term_range(conditions.converter)
    nothing, no_cut = np.zeros_like(low), np.zeros_like(free.v)
    modes, last, given = _Modes(nothing, nothing > 0, no_cut, nothing, low, high, nothing, nothing), free, controls
    failures = np.zeros(len(found.runback), dtype=np.int64)
    for number in range(_MAX_ROUNDS):
        step = _Round(network, conditions, controls, modes, last, given)
        failures[rows] += ~last.converged
        done = (step.is_final & (number > 0)) | (failures[rows] > _MAX_FAILURES)
        if number:
            for whole, part in zip((*found.flows, *found[1:]), step.outcome(), strict=True):
                whole[rows[done]] = part[done]
        if not len(going := np.flatnonzero(~done)):
            return found
        rows, conditions, controls = rows[going], conditions.take(going), rows_of(controls, going)
        modes, given, last = rows_of(step.modes, going), rows_of(step.controls(), going), rows_of(last, going)
        last = equations_for(network)(network, conditions, given).solve(np.zeros_like(modes.low), start=last)
    found.flows.converged[rows] = False
    return found


def unserved_share(network: Network, conditions: Conditions, controls: Controls, p_ac: Floats) -> Floats:
    """Return the share of each AC bus's load that its converters leave unserved, in an island without generators."""
    if not controls.follows_ac.any():
        return np.zeros(conditions.load.shape)
    load, lack = _lack(network, conditions, controls, p_ac)
    share = np.where(lack > _BEYOND_MW, np.minimum(lack / np.where(load > 0, load, np.inf), 1.0), 0.0)
    return of_group(share, conditions.ac_island)


def _reaches_a_limit(network: Network, conditions: Conditions, controls: Controls, free: DCFlows) -> Flags:
    """Say in which states the flows without limits will not do. A limit may also be what unsolved ones lack."""
    if not len(network.converters):
        return ~free.converged
    rating = conditions.converter * network.converters.rating
    u = np.where(free.converged[:, None], np.nan_to_num(free.u, nan=1.0), 1.0)
    ends = (_at_dc(network, rating, u, end) for end in network.converters.short_term_range(conditions.converter))
    excess = _beyond(free.p_dc, *ends), _overdrawn(network, conditions, controls, free.p_ac)
    return np.asarray(~free.converged | excess[0].any(axis=1) | excess[1].any(axis=1))


def _at_dc(network: Network, rating: Floats, u: Floats, p_ac: Floats) -> Floats:
    current, _ = current_at(*network.converters.losses, np.where(rating > 0, rating, 1.0), p_ac, u)
    return np.asarray(u * current * (rating > 0))


def _beyond(power: Floats, least: Floats, most: Floats) -> Floats:
    beyond = power - np.clip(power, least, most)
    return np.asarray(beyond * (np.abs(beyond) > _BEYOND_MW))


def _overdrawn(network: Network, conditions: Conditions, controls: Controls, p_ac: Floats) -> Floats:
    """Return what the converters of each AC island with generators draw beyond all that those have."""
    most = most_generation(network, conditions, controls.generator_p)
    excess = sum_by(conditions.ac_island[:, network.converters.ac_bus], p_ac, most.shape[1]) - most
    return np.where((most > 0) & (excess > _BEYOND_MW), excess, 0.0)


def _lack(network: Network, conditions: Conditions, controls: Controls, p_ac: Floats) -> tuple[Floats, Floats]:
    """Return the load of each AC island, and what one without generators lacks."""
    size, island = len(network.ac_buses), conditions.ac_island[:, network.converters.ac_bus]
    load = sum_by(conditions.ac_island, conditions.load, size)
    return load, (load + sum_by(island, p_ac, size)) * (sum_by(island, controls.follows_ac, size) > 0)


class _Round:
    """What follows from the ``last`` flows, which were solved under the controls ``given``. Powers are DC ones."""

    def __init__(
        self, network: Network, conditions: Conditions, stated: Controls, modes: _Modes, last: DCFlows, given: Controls
    ) -> None:
        self._network, self._conditions, self._stated, self._last = network, conditions, stated, last
        converters = self._converters = network.converters
        self._rating = conditions.converter * converters.rating
        self._idle = self._rating * converters.loss_a
        self._regions, self._count = Regions.under(network, stated), stated.region.shape[1]
        self._region = self._regions.converter[0].region
        self._regulates = stated.regulates
        solved = last.converged[:, None]
        self._u = np.where(solved, np.nan_to_num(last.u, nan=1.0), 1.0)
        self._p = last.p_dc if solved.all() else np.where(solved, last.p_dc, self._without_losses(given))
        self._p_ac = np.where(solved, last.p_ac, self._at_ac(self._p))
        self._least, self._most = self._at_dc(modes.low), self._at_dc(modes.high)
        self._beyond = _beyond(self._p, self._least, self._most)
        self._wanted_ac, self._ordered = self._orders(modes)

        self._spare = self._ordered - self._for_no_load_losses()
        past_limit = modes.anchor * modes.side * (self._p - self._limit(modes.side))
        self._past_limit = self._total(past_limit * np.where(self._regions.both_poles, 0.5, 1.0))
        self.modes = modes._replace(cut=np.clip(modes.cut + self._past_limit, 0.0, self._cuttable(modes)[0]))
        fixed = ~self._regulates | ((modes.side != 0) & ~modes.anchor)
        errors = fixed * (self._powers()[0] + last.moved - self._p), self.modes.cut - modes.cut
        unanchored = _MW_PER_PU * (modes.anchor & solved) * (given.v_set - self._voltage_at_limit(modes.side))
        error = np.abs(np.hstack([*errors, unanchored])).max(axis=1, initial=0.0)
        self._switch((error < _NEARLY_MW)[:, None])
        switched = ((self.modes.side != modes.side) | (self.modes.anchor != modes.anchor)).any(axis=1)
        settled = ~(error > _SETTLED_MW) & ~switched
        overdrawn = _overdrawn(network, conditions, stated, self._p_ac)
        self.is_final: Flags = settled & ~self._tighten(settled & last.converged, overdrawn)
        if network.has_poles:
            self.is_final &= ~self._relieve_even_stations(self.is_final & last.converged, given.holds_voltage)

    def controls(self) -> Controls:
        """Return the controls of the next solve."""
        stated, modes, (powers, delivery) = self._stated, self.modes, self._powers()
        free = self._regulates & (modes.side == 0)
        return stated._replace(
            holds_voltage=(stated.holds_voltage & free) | modes.anchor,
            follows_ac=np.zeros_like(free),
            sets_ac=stated.sets_ac & free,
            p_set=np.where(free, stated.p_set, powers),
            v_set=np.where(modes.anchor, self._voltage_at_limit(modes.side), stated.v_set),
            droop=stated.droop * free,
            delivery=delivery,
        )

    def outcome(self) -> list[Floats | Flags]:
        """Return the arrays of :class:`Limited`, for the states whose last flows are final."""
        stated, held, (powers, delivery) = self._stated, self.modes.side != 0, self._powers()
        by_ac = ~self._regulates & (stated.follows_ac | stated.sets_ac)
        asked = np.select([held, self._regulates], [self.modes.asked, self._p], stated.p_set)
        asked = np.where(by_ac, self._wanted_ac - (self._p_ac - self._p), asked)
        asked_ac = np.where(by_ac, self._wanted_ac, self._at_ac(asked))
        # Far beyond a rating the law of the losses means nothing, and would hide the overload.
        asked_ac = np.where((asked < self._least - _BEYOND_MW) & (asked_ac > self.modes.low) & ~by_ac, asked, asked_ac)
        if self._network.has_poles:
            # What an even station moves onto a pole is asked of it too.
            pushed = np.where(self._beyond != 0, self._p, self.modes.asked * ~self._regulates)
            further = np.abs(pushed) > np.abs(asked)
            asked, asked_ac = np.where(further, pushed, asked), np.where(further, self._at_ac(pushed), asked_ac)
        cuts = (
            (np.abs(self._ordered - powers) + self.modes.relief) * ~self._regulates,
            np.nan_to_num(stated.delivery - delivery),
        )
        load, lack = _lack(self._network, self._conditions, stated, self._p_ac)
        balanced = (np.abs(self._past_limit) < _BEYOND_MW).all(axis=1) & (lack - load < _BEYOND_MW).all(axis=1)
        flows = self._last._replace(converged=self._last.converged & balanced)
        return [*flows, asked, asked_ac, np.abs(np.hstack(cuts))]

    def _orders(self, modes: _Modes) -> tuple[Floats, Floats]:
        """Return the AC power wanted of those that are set by it, and what all that do not regulate may do."""
        network, conditions, stated = self._network, self._conditions, self._stated
        wanted = possible = stated.p_set
        if (follows := stated.follows_ac).any():
            wanted = np.where(
                follows, needed_by_followers(network, conditions, stated, self._p_ac, self._last.moved), wanted
            )
            low, high = self._converters.short_term_range(conditions.converter)
            possible = np.clip(wanted, low, high)
            rest = sum_by(self._island, (wanted - possible) * follows, len(network.ac_buses))
            possible = spread(possible, rest, self._rating * follows, self._island, low, high)[0]
        by_ac = self._at_dc(np.clip(possible, modes.low, modes.high) + self._last.moved) - self._last.moved
        return wanted, np.where(follows | stated.sets_ac, by_ac, np.clip(stated.p_set, self._least, self._most))

    def _for_no_load_losses(self) -> Floats | float:
        """Return what is never cut: that which keeps the converters of an AC island without generators running."""
        if not (feeds := self._stated.follows_ac & (self._ordered < 0)).any():
            return 0.0
        island, size = self._island, len(self._network.ac_buses)
        of_others = of_group(sum_by(island, self._idle * ~feeds, size), island)
        return np.maximum(self._ordered, self._at_dc(-of_others * shares(-self._ordered * feeds, island, size))) * feeds

    def _cuttable(self, modes: _Modes) -> tuple[Floats, list[list[tuple[Flags, Ints]]]]:
        """Return what each region can cut, and where it does: at the converters, then at either end of the branches."""
        regions, way = self._regions, self._total(modes.anchor * modes.side)
        delivered = self._delivered(self._stated) * (regions.from_end[0].region != regions.to_end[0].region)
        total, cuts = np.zeros_like(way), []
        for power, parts in zip((self._spare * ~self._regulates, -delivered, delivered), regions[:3], strict=True):
            cuts.append([(power * share * of_group(way, region) < 0, region) for region, share in parts])
            for (marked, region), (_, share) in zip(cuts[-1], parts, strict=True):
                total += sum_by(region, np.abs(power) * share * marked, self._count)
        return total, cuts

    def _powers(self) -> tuple[Floats, Floats]:
        """Return the power of each converter that is not free, and what each DC/DC converter delivers."""
        total, cuts = self._cuttable(self.modes)
        kept = 1 - np.minimum(self.modes.cut / np.where(total > 0, total, np.inf), 1.0)
        # What spans both poles follows the one that needs the deeper cut.
        at_converter, at_from, at_to = (
            functools.reduce(np.minimum, (np.where(marked, of_group(kept, region), 1.0) for marked, region in parts))
            for parts in cuts
        )
        ordered = self._ordered - self._spare * (1 - at_converter)
        return np.where(self._regulates, self._limit(self.modes.side), ordered), self._stated.delivery * at_from * at_to

    def _delivered(self, controls: Controls) -> Floats:
        return np.nan_to_num(controls.delivery) * (self._network.dc_branches.capacity(self._conditions.capacity) > 0)

    def _switch(self, ready: Flags) -> None:
        """Hold the regulators that are beyond a limit, and in a region without any, let go of those that want back."""
        modes, count = self.modes, self._count
        beyond = self._beyond * (ready & self._regulates & (modes.side == 0))
        holding = self._in_region(beyond != 0)
        # Two regulators may push each other past opposite limits. Only the side of their sum is sure to stay there.
        way = np.where(of_group(self._total(beyond), self._region) > 0, 1.0, -1.0)
        side = np.where(beyond * way > 0, way, modes.side)
        side *= ~(holding & ~self._has_free(side) & (side == -way))
        anchored = self._in_region(modes.anchor) | self._spanned_by(modes.anchor)
        runs_back = (holding | ready & ~anchored) & ~self._has_free(side) & (side != 0)
        anchor = modes.anchor | first_highest(-side * self._voltage_at_limit(side), runs_back, self._region, count)

        calm = ready & self._last.converged[:, None] & ~holding & ~runs_back
        early = side * (self._u - self._voltage_at_limit(side))
        wants_back, anchored = calm & ~anchor & (early > _BEYOND_PU), self._in_region(anchor)
        if self._network.has_poles:
            # The two poles of a station can hand the same excess back and forth for ever.
            wants_back &= modes.times_held < _MOST_TIMES_HELD
        later = first_highest(early, wants_back & anchored, self._region, count)
        needless = calm & anchor & (of_group((modes.cut == 0) * self._past_limit, self._region) < -_SETTLED_MW)
        needless &= ~self._in_region(later)
        let_go = needless | (~anchored & (wants_back | (calm & self._has_over_its_share(side))))
        anchor = (anchor & ~self._in_region(later) & ~needless) | later
        asked = np.where(beyond * way > 0, self._p, modes.asked)
        anchor &= np.logical_not(self._spanned_by(anchor))
        times_held = modes.times_held + (beyond * way > 0) + later
        self.modes = modes._replace(side=side * ~let_go, anchor=anchor, asked=asked, times_held=times_held)

    def _has_over_its_share(self, side: Floats) -> Flags:
        """Mark the held converters that do more for their rating than the free ones that hold the same bus."""
        bus, size, holds = self._regions.place, self._count, self._stated.holds_voltage
        power, rating = (sum_by(bus, each * (holds & (side == 0)), size)[:, bus] for each in (self._p, self._rating))
        return np.asarray(
            holds & (rating > 0) & (side * (self._p * rating - power * self._rating) > _BEYOND_MW * rating)
        )

    def _tighten(self, rows: Flags, overdrawn: Floats) -> Flags:
        """An AC island passes on no more than it gets and generates. Without generators, it takes only what it uses."""
        if not (rows & (self._stated.follows_ac.any(axis=1) | overdrawn.any(axis=1))).any():
            return np.zeros_like(rows)
        island, (load, lack) = self._island, _lack(self._network, self._conditions, self._stated, self._p_ac)
        feeds, takes = np.maximum(-self._p_ac, 0.0), np.maximum(self._p_ac - self._idle, 0.0)
        less_fed, less_taken = (
            np.minimum(of_group(np.maximum(excess, 0.0), island) * shares(power, island, load.shape[1]), power)
            for excess, power in ((-lack, feeds), (np.where(overdrawn > 0, overdrawn, lack - load), takes))
        )
        lower, higher = (rows[:, None] & (less > 10 * _SETTLED_MW) for less in (less_fed, less_taken))
        self.modes = self.modes._replace(
            low=np.where(lower, self._p_ac + less_fed, self.modes.low),
            high=np.where(higher, self._p_ac - less_taken, self.modes.high),
        )
        return np.asarray((lower | higher).any(axis=1))

    def _relieve_even_stations(self, rows: Flags, holds_voltage: Flags) -> Flags:
        """Where an even station pushes a pole past its limit, cut what unbalances its neutral, pro rata."""
        modes, moved, (neutral, sign) = self.modes, self._last.moved, (self._regions.neutral, self._regions.sign)
        pushed, own = rows[:, None] & (self._beyond * moved > 0), self._p - moved
        excess = of_group(sum_by(neutral, self._beyond * sign * pushed, self._count), neutral)
        share = shares(np.abs(own) * ((own * sign * excess < -(_BEYOND_MW**2)) & ~pushed), neutral, self._count)
        # Half of a change in a set point goes to each pole.
        less = np.sign(own) * np.minimum(np.abs(excess) * share * np.where(holds_voltage, 1.0, 2.0), np.abs(own))
        limit = self._at_ac(own - less)
        lower, higher = (less > 0) & (limit < modes.high - _SETTLED_MW), (less < 0) & (limit > modes.low + _SETTLED_MW)
        self.modes = modes._replace(
            low=np.where(higher, limit, modes.low),
            high=np.where(lower, limit, modes.high),
            asked=np.where(pushed & (modes.asked == 0), self._p, modes.asked),
            relief=modes.relief + np.abs(less) * (lower | higher),
        )
        return np.asarray((lower | higher).any(axis=1))

    def _voltage_at_limit(self, side: Floats) -> Floats:
        """Return the voltage at which each regulator's law gives just its limit."""
        stated, limit = self._stated, self._limit(side)
        short = stated.p_set - np.where(stated.sets_ac, self._at_ac(limit), limit)
        return np.asarray(
            stated.v_set + short / np.where((stated.droop > 0) & ~stated.holds_voltage, stated.droop, np.inf)
        )

    def _without_losses(self, given: Controls) -> Floats:
        """Estimate the powers where no voltages were found: a limit that this shows may be what they lack."""
        free, size = given.regulates, self._count
        ordered, delivered = given.p_set * ~given.holds_voltage, self._delivered(given)
        powers = zip((ordered, -delivered, delivered), self._regions[:3], strict=True)
        surplus = np.sum([sum_by(at, power * share, size) for power, parts in powers for at, share in parts], axis=0)
        return np.asarray(ordered - of_group(surplus, self._region) * shares(self._rating * free, self._region, size))

    def _limit(self, side: Floats) -> Floats:
        return np.where(side > 0, self._most, self._least)

    def _at_dc(self, p_ac: Floats) -> Floats:
        return _at_dc(self._network, self._rating, self._u, p_ac)

    def _at_ac(self, p_dc: Floats) -> Floats:
        return p_dc + self._converters.loss_at(self._rating, p_dc / self._u)

    def _has_free(self, side: Floats) -> Flags:
        free = self._regulates & (side == 0)
        return self._in_region(free) | self._spanned_by(free)

    def _spanned_by(self, marked: Flags) -> Flags | bool:
        """Say whose voltage is held by a marked converter between both poles, which counts on the other pole."""
        if not self._network.has_poles:
            return False
        other_pole = self._regions.converter[1].region
        return of_group(sum_by(other_pole, marked & self._regions.both_poles, self._count), self._region) > 0

    def _in_region(self, marked: Flags) -> Flags:
        return of_group(self._total(marked), self._region) > 0

    def _total(self, values: Floats | Flags) -> Floats:
        return sum_by(self._region, values, self._count)

    @property
    def _island(self) -> Ints:
        return self._conditions.ac_island[:, self._converters.ac_bus]
