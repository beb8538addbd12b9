"""A compiled primal-dual interior-point method for batches of load-shedding programmes (Mehrotra 1992).

It has none of Ipopt's safeguards, and needs none: it answers only where it ends at a point that meets the first-
and second-order conditions of optimality, and leaves every other state to the general solvers. Several states
advance together, one in each lane.
"""

from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints, rows_of
from gridrel.physics.numerics.kernel import kernel, subroutine
from gridrel.physics.numerics.lanes import LANES, Lanes, add, get, if_less, lane_arrays, put, zero_like
from gridrel.physics.numerics.ldl import Pattern, Places, factorise, pattern_of, substitute
from gridrel.physics.shedding.formulation import MAX_WASTE_MW, WASTE_PRICE, Formulation, Instances

_MAX_STEPS = 60
_RESIDUAL = 1e-9
_COMPLEMENTARITY = 1e-12
_SLIGHT_MW, _SLIGHT_SHARE = 0.04, 1e-3
# Damping of the variables and of the multipliers lets the factors exist without pivoting. It changes the steps, and
# not the point at which they end. Too little drowns in rounding and too much crawls, so a state gets several tries.
_DAMPINGS = ((1e-8, 3e-9), (1e-7, 1e-8), (1e-9, 1e-6), (1e-8, 3e-8), (3e-9, 1e-8))
# Angles have no bounds, and generators far from a bottleneck have tiny prices. Both need the multipliers damped more.
_DAMPINGS_WITH_ANGLES = (_DAMPINGS[2], *_DAMPINGS[:2], *_DAMPINGS[3:])


class Layout(NamedTuple):
    """The programme by place: unknowns and equations in the order of elimination, then the given variables.

    A term's slots are where its derivatives go in the matrix of Newton's step. If a factor is given, the second is.
    Each unknown has a lower and an upper bound, whose ``side`` is 1 and -1.
    """

    variable_place: Places
    equation_place: Places
    row: Places
    first: Places
    second: Places
    first_slot: Places
    second_slot: Places
    pair_slot: Places
    weight: Floats
    bound_variable: Places
    bound_place: Places
    side: Floats


class Iterate(NamedTuple):
    """The states being solved, a lane each. At an equation's place, ``point`` holds its multiplier.

    ``free`` is 1 for a free variable, and ``live`` for an active equation too. The others keep their value.
    """

    point: Floats
    free: Floats
    live: Floats
    cost: Floats
    curvature: Floats
    diagonal: Floats
    residual: Floats
    step: Floats
    zeros: Floats
    matrix: Floats


class Bounds(NamedTuple):
    """Each bound as ``side · (x − value) = slack ≥ 0``, with its price and their steps, where ``holds`` is 1."""

    holds: Floats
    value: Floats
    slack: Floats
    price: Floats
    gap: Floats
    per_slack: Floats
    target: Floats
    slack_step: Floats
    price_step: Floats


class Course(NamedTuple):
    """How each lane's solve is going. ``state`` is -1 in an idle lane. The arrays of floats are one row of lanes."""

    state: Ints
    steps: Ints
    bound_count: Floats
    complementarity: Floats
    damping: Floats
    last_damping: Floats
    negative_pivots: Floats


class InteriorPoint:
    """The method, set up for one programme."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._pattern, self._layout = _layout_of(formulation)
        self._dampings = (
            _DAMPINGS if np.isnan(formulation.network.ac_branches.impedance).all() else _DAMPINGS_WITH_ANGLES
        )
        size, places = len(self._pattern.place), formulation.size + formulation.rows
        self._scratch = (
            Iterate(*lane_arrays(places, *[size] * 8, len(self._pattern.row_of))),
            Bounds(*lane_arrays(*[len(self._layout.side)] * 9)),
            Course(*np.zeros((2, LANES), dtype=np.int64), *lane_arrays(*[1] * 5)),
        )

    def solve(
        self, instances: Instances, may_gain: Flags | None = None, *, of_shed: bool = False
    ) -> tuple[Floats, Flags]:
        """Return a point for each programme, and whether it is a checked, physical optimum.

        It must gain nothing from higher losses, but in the converters that ``may_gain``, or in a programme ``of_shed``
        alone, next to nothing. Converters that then waste power are held to the direction of their net current, as for
        the general solvers, and the programme is solved again.
        """
        formulation = self._formulation
        may_gain = np.zeros((len(instances.start), 1), dtype=bool) if may_gain is None else may_gain
        x, optimal = self._optimum(instances, may_gain, of_shed)
        rows = np.arange(len(x))
        while len(again := np.flatnonzero(optimal[rows] & self._wasting(x[rows]).any(axis=1))):
            rows, instances = rows[again], rows_of(instances, again)
            instances = formulation.held_one_way(instances, x[rows], self._wasting(x[rows]))
            x[rows], optimal[rows] = self._optimum(instances, may_gain[rows], of_shed)
        return x, optimal

    def _wasting(self, x: Floats) -> Flags:
        return self._formulation.waste_mw(x) > MAX_WASTE_MW

    def _optimum(self, instances: Instances, may_gain: Flags, of_shed: bool) -> tuple[Floats, Flags]:
        formulation, count = self._formulation, len(instances.start)
        x, multipliers = np.zeros_like(instances.start), np.zeros((count, formulation.rows))
        optimal = np.zeros(count, dtype=bool)
        for dampings in self._dampings:
            _solve_each(self._pattern, self._layout, *self._scratch, instances, *dampings, x, multipliers, optimal)
        # Where a converter's losses would help, the programme is not convex there and may have other optima.
        help_by_mw = np.maximum(-multipliers[:, formulation.equations["converter_balance"]], 0.0) * ~may_gain
        x, doubtful = (
            np.clip(x, instances.lower, instances.upper),
            np.asarray((help_by_mw > WASTE_PRICE / 2).any(axis=1)),
        )
        if of_shed and len(rows := np.flatnonzero(doubtful & optimal)):
            most_gain_mw = (help_by_mw[rows] * formulation.losses_to_spare_mw(x[rows])).sum(axis=1)
            doubtful[rows] = most_gain_mw > slight_mw(formulation.shed_mw(x[rows]))
        return x, optimal & ~doubtful


def slight_mw(shed: Floats) -> Floats:
    """Return by how little another optimum must differ from each row of shed, not to be worth the general solver."""
    return np.asarray(np.minimum(_SLIGHT_MW, _SLIGHT_SHARE * shed.sum(axis=1)))


def _layout_of(formulation: Formulation) -> tuple[Pattern, Layout]:
    terms, unknown = formulation.terms, ~formulation.is_given
    row, first, second, weight = (
        field[~formulation.is_zero[terms.first] & ~formulation.is_zero[terms.second]] for field in terms
    )
    count, places = int(unknown.sum()), formulation.size + formulation.rows
    size = count + formulation.rows
    index = np.where(unknown, np.cumsum(unknown) - 1, size + np.cumsum(~unknown) - 1)
    row, (first, second) = count + row, np.sort([index[first], index[second]], axis=0)
    one, other = np.concatenate([row, row, first]), np.concatenate([first, second, second])
    inside = (one < size) & (other < size)
    slots = np.zeros(len(one), dtype=np.uint32)
    pattern, slots[inside] = pattern_of(size, one[inside], other[inside])
    place = np.concatenate([pattern.place, np.arange(size, places, dtype=np.uint32)])
    bounded = np.tile(np.flatnonzero(unknown), 2).astype(np.uint32)
    first_slot, second_slot, pair_slot = np.split(slots, 3)
    return pattern, Layout(
        place[index], place[count:size], place[row], place[first], place[second], first_slot, second_slot, pair_slot,
        weight, bounded, place[index[bounded]], np.repeat([1.0, -1.0], count),
    )  # fmt: skip


@subroutine
def _load(
    layout: Layout, iterate: Iterate, bounds: Bounds, instances: Instances, state: int, lane: int, dual_damping: float
) -> int:
    """Set up one state's variables and equations in a lane, and return its number of bounds."""
    lower, upper, start = instances.lower[state], instances.upper[state], instances.start[state]
    for variable, place in enumerate(layout.variable_place):
        iterate.point[place, lane] = start[variable]
        if place < len(iterate.free):
            free = 1.0 if lower[variable] < upper[variable] else 0.0
            iterate.free[place, lane], iterate.live[place, lane], iterate.diagonal[place, lane] = free, free, 1 - free
            iterate.cost[place, lane] = instances.cost[state, variable]
            iterate.curvature[place, lane] = instances.curvature[state, variable]
    for equation, place in enumerate(layout.equation_place):
        active = instances.active[state, equation]
        iterate.point[place, lane], iterate.live[place, lane] = 0.0, active
        iterate.diagonal[place, lane] = -dual_damping if active else -1.0
    count = 0
    for k, variable in enumerate(layout.bound_variable):
        value, width = lower[variable] if layout.side[k] > 0 else upper[variable], upper[variable] - lower[variable]
        holds = lower[variable] < upper[variable] and abs(value) < np.inf
        slack = max(layout.side[k] * (start[variable] - value), min(0.5, width / 2)) if holds else 1.0
        bounds.holds[k, lane], bounds.value[k, lane] = holds, value if holds else 0.0
        bounds.slack[k, lane], bounds.price[k, lane] = slack, 0.05 * holds / slack
        count += holds
    return count


@subroutine
def _linearise(pattern: Pattern, layout: Layout, iterate: Iterate, damping: Lanes) -> None:
    """Find the equations' residuals and the Lagrangian's gradient without the bounds, and their derivatives."""
    point, residual, matrix, size = iterate.point, iterate.residual, iterate.matrix, len(iterate.residual)
    for place in range(size):
        put(residual, place, get(iterate.cost, place) + get(iterate.curvature, place) * get(point, place))
        put(matrix, place, get(iterate.curvature, place) + damping * get(iterate.free, place))
    for slot in range(size, len(matrix)):
        put(matrix, slot, 0.0)
    for term, row in enumerate(layout.row):
        first, second, weight = layout.first[term], layout.second[term], layout.weight[term]
        by_first, multiplier = weight * get(point, second), get(point, row)
        add(residual, row, by_first * get(point, first))
        if first < size:
            add(residual, first, by_first * multiplier)
            add(matrix, layout.first_slot[term], by_first)
        if second < size:
            by_second = weight * get(point, first)
            add(residual, second, by_second * multiplier)
            add(matrix, layout.second_slot[term], by_second)
            add(matrix, layout.pair_slot[term], (2.0 if first == second else 1.0) * weight * multiplier)
    for place in range(size):
        put(residual, place, get(residual, place) * get(iterate.live, place))
        put(matrix, place, get(matrix, place) * get(iterate.live, place) + get(iterate.diagonal, place))
    for slot in range(np.uint32(size), np.uint32(len(matrix))):
        both = get(iterate.live, pattern.row_of[slot]) * get(iterate.live, pattern.column_of[slot])
        put(matrix, slot, get(matrix, slot) * both)


@subroutine
def _add_barrier(layout: Layout, iterate: Iterate, bounds: Bounds) -> Lanes:
    """Add the bounds to the matrix, and return the sum of ``slack · price``."""
    total = zero_like(iterate.point)
    for k, place in enumerate(layout.bound_place):
        slack, price = get(bounds.slack, k), get(bounds.price, k)
        distance, per_slack = layout.side[k] * (get(iterate.point, place) - get(bounds.value, k)), 1.0 / slack
        put(bounds.gap, k, (distance - slack) * get(bounds.holds, k))
        put(bounds.per_slack, k, per_slack)
        put(bounds.target, k, 0.0)
        add(iterate.matrix, place, price * per_slack)
        total = total + slack * price
    return total


@subroutine
def _is_stationary(layout: Layout, iterate: Iterate, bounds: Bounds, lane: int) -> bool:
    """Check the Karush-Kuhn-Tucker conditions. Slacks and prices are positive by construction."""
    for k in range(len(layout.side)):
        if not bounds.slack[k, lane] * bounds.price[k, lane] < _COMPLEMENTARITY:
            return False
    met = True
    for place in range(len(iterate.step)):
        iterate.step[place, lane] = iterate.residual[place, lane]
    for k, place in enumerate(layout.bound_place):
        met &= abs(bounds.gap[k, lane]) < _RESIDUAL
        iterate.step[place, lane] -= layout.side[k] * bounds.price[k, lane]
    for place in range(len(iterate.step)):
        met &= abs(iterate.step[place, lane]) < _RESIDUAL
    return met


@subroutine
def _newton_step(
    pattern: Pattern, layout: Layout, iterate: Iterate, bounds: Bounds, reach: Lanes
) -> tuple[Lanes, Lanes]:
    """Step towards ``slack · price = target``, and return the shares of the step that the slacks and prices allow.

    They use up at most ``reach`` of any slack or price.
    """
    holds, _, _, price, gap, per_slack, target, slack_step, price_step = bounds
    step = iterate.step
    for place in range(len(step)):
        put(step, place, 0.0 - get(iterate.residual, place))
    for k, place in enumerate(layout.bound_place):
        add(step, place, layout.side[k] * (get(target, k) - get(price, k) * get(gap, k)) * get(per_slack, k))
    substitute(pattern, iterate.matrix, step)
    slack_use = price_use = zero_like(step) - reach
    for k, place in enumerate(layout.bound_place):
        of_slack = layout.side[k] * get(step, place) * get(holds, k) + get(gap, k)
        of_price = (get(target, k) - get(price, k) * of_slack) * get(per_slack, k) - get(price, k)
        put(slack_step, k, of_slack)
        put(price_step, k, of_price)
        # Where there is no bound, the price's share is 0/0, which is not less than anything.
        slack_share, price_share = of_slack * get(per_slack, k), of_price / get(price, k)
        slack_use = if_less(slack_share, slack_use, slack_share, slack_use)
        price_use = if_less(price_share, price_use, price_share, price_use)
    return (0.0 - reach) / slack_use, (0.0 - reach) / price_use


@subroutine
def _advance(pattern: Pattern, layout: Layout, iterate: Iterate, bounds: Bounds, course: Course) -> None:
    """Take a predictor step to see how far the barrier can fall, then move along the corrected step."""
    slack, price, slack_step, price_step = bounds.slack, bounds.price, bounds.slack_step, bounds.price_step
    total, predicted = get(course.complementarity, 0), zero_like(slack)
    mean = total / get(course.bound_count, 0)
    primal, dual = _newton_step(pattern, layout, iterate, bounds, predicted + 1.0)
    for k in range(len(slack)):
        predicted = predicted + (get(slack, k) + primal * get(slack_step, k)) * (
            get(price, k) + dual * get(price_step, k)
        )
    fall = _within(predicted / total, 0.0, 1.0)
    barrier, shorter = (
        _within(fall * fall * fall * mean, _COMPLEMENTARITY / 10, np.inf),
        if_less(primal, dual, primal, dual),
    )
    for k in range(len(slack)):
        put(bounds.target, k, barrier * get(bounds.holds, k) - get(slack_step, k) * get(price_step, k) * shorter)

    primal, dual = _newton_step(pattern, layout, iterate, bounds, 1.0 - _within(mean, 1e-5, 0.005))
    # A lane whose matrix lacks the inertia of a minimum stays where it is, to try again with more damping.
    surplus = get(course.negative_pivots, 0) - len(layout.equation_place)
    wrong = surplus * surplus
    for place in range(len(iterate.step)):
        change = get(iterate.step, place) * if_less(0.0, get(iterate.free, place), primal, dual)
        add(iterate.point, place, if_less(0.0, wrong, 0.0, change))
    for k in range(len(slack)):
        add(slack, k, if_less(0.0, wrong, 0.0, primal * get(slack_step, k)))
        add(price, k, if_less(0.0, wrong, 0.0, dual * get(price_step, k)))


@subroutine
def _within(value: Lanes, low: float, high: float) -> Lanes:
    return if_less(value, low, low, if_less(high, value, high, value))


@kernel
def _solve_each(
    pattern: Pattern,
    layout: Layout,
    iterate: Iterate,
    bounds: Bounds,
    course: Course,
    instances: Instances,
    least_damping: float,
    dual_damping: float,
    solutions: Floats,
    multipliers: Floats,
    optimal: Flags,
) -> None:
    """Solve the states that are not yet optimal. A lane takes the next one as soon as its own has ended."""
    occupant, steps, damping, last_damping = course.state, course.steps, course.damping[0], course.last_damping[0]
    # Not plain zeros, for which Numba would compile the subroutines a second time.
    waiting = busy = int(np.intp(0))
    for lane in range(LANES):
        occupant[lane] = -1
    while True:
        for lane in range(LANES):
            while waiting < len(optimal) and occupant[lane] < 0:
                if not optimal[waiting]:
                    course.bound_count[0, lane] = _load(layout, iterate, bounds, instances, waiting, lane, dual_damping)
                    occupant[lane], steps[lane], damping[lane], last_damping[lane] = waiting, 0, least_damping, np.inf
                    busy += 1
                waiting += 1
        if not busy:
            return
        _linearise(pattern, layout, iterate, get(course.damping, 0))
        put(course.complementarity, 0, _add_barrier(layout, iterate, bounds))
        for lane in range(LANES):
            state = occupant[lane]
            if state >= 0:
                # The least damping that gave the matrix the inertia of a minimum is the check of the second order.
                optimal[state] = last_damping[lane] < 1e-6 and _is_stationary(layout, iterate, bounds, lane)
                if optimal[state] or not course.complementarity[0, lane] < 1e12 or steps[lane] == _MAX_STEPS:
                    for variable, place in enumerate(layout.variable_place):
                        solutions[state, variable] = iterate.point[place, lane]
                    for equation, place in enumerate(layout.equation_place):
                        multipliers[state, equation] = iterate.point[place, lane]
                    occupant[lane], busy = -1, busy - 1
        if busy:
            put(course.negative_pivots, 0, factorise(pattern, iterate.matrix, iterate.zeros))
            _advance(pattern, layout, iterate, bounds, course)
        for lane in range(LANES):
            steps[lane] += 1
            if course.negative_pivots[0, lane] == len(layout.equation_place):
                last_damping[lane], damping[lane] = damping[lane], max(damping[lane] / 10, least_damping)
            else:
                damping[lane] *= 10
