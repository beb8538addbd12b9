"""A quadratic programme with many bounded variables and few rows, solved by Newton's method on the rows' prices.

It minimises ``Σ cost·x + (x − centre)² / (2·give)``. At given prices each variable is known at once: it is its
``wish``, clipped to its bounds. So the dual is a concave, piecewise quadratic function of a few prices, and an exact
line search can pass many bounds in one step. Rows can be added at any time, and the search goes on from where it was.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridrel.arrays import Floats, Ints
from gridrel.physics.numerics.kernel import subroutine

_RESIDUAL = 1e-8
_MOST_STEPS = 400
# A row with less of its diagonal left than this depends on the rows before it.
_DEPENDENT, _LEAST_PIVOT = 1e-13, 1e-3


class Variables(NamedTuple):
    """``wish`` is where each would be without its bounds, at the present prices."""

    low: Floats
    high: Floats
    cost: Floats
    centre: Floats
    give: Floats
    wish: Floats
    x: Floats


class Rows(NamedTuple):
    """Each row's ``value`` moves with its ``slopes``. A ``price`` is positive at ``most``, and negative at ``least``.

    A row with some ``softness`` passes its bound by that times its price. A price that reaches its ``ceiling`` ends
    the search, as some price must if no point fits.
    """

    slopes: Floats
    value: Floats
    least: Floats
    most: Floats
    softness: Floats
    ceiling: Floats
    price: Floats


class Scratch(NamedTuple):
    """The ``working`` rows are those with a price or a violation. ``listed`` and the last two are by variable."""

    working: Ints
    listed: NDArray[np.uint32]
    residual: Floats
    step: Floats
    unmet: Floats
    gram: Floats
    factors: Floats
    gathered: Floats
    times: Floats
    move: Floats


def programme_of(variables: int, rows: int) -> tuple[Variables, Rows, Scratch]:
    """Return the space for a programme of at most this size."""
    numbers = np.zeros(rows, dtype=np.int64), np.zeros(variables, dtype=np.uint32)
    amounts = *np.zeros((3, rows)), *np.zeros((2, rows, rows)), np.zeros((rows, variables)), *np.zeros((2, variables))
    return (
        Variables(*np.zeros((7, variables))),
        Rows(np.zeros((rows, variables)), *np.zeros((6, rows))),
        Scratch(*numbers, *amounts),
    )


@subroutine
def residual_of(rows: Rows, row: int) -> float:
    """Return how far a row is from the bound that its price holds it to, or without a price, beyond its range."""
    value, price = rows.value[row], rows.price[row]
    if price == 0:
        return float(value - min(max(value, rows.least[row]), rows.most[row]))
    return float(value - (rows.most[row] if price > 0 else rows.least[row]) - rows.softness[row] * price)


@subroutine
def optimise(variables: Variables, rows: Rows, scratch: Scratch, size: int, height: int) -> bool:
    """Solve the programme of the first ``size`` variables and ``height`` rows, and say whether that succeeded."""
    working, residual, step = scratch.working, scratch.residual, scratch.step
    for _ in range(_MOST_STEPS):
        count, met = int(np.intp(0)), True
        for row in range(height):
            off = residual_of(rows, row)
            if not abs(rows.price[row]) < rows.ceiling[row]:
                return False
            met &= abs(off) <= _RESIDUAL
            if rows.price[row] != 0 or abs(off) > _RESIDUAL or rows.least[row] == rows.most[row]:
                working[count], residual[count], count = row, off, count + 1
        if met:
            return True
        _form_gram(variables, rows, scratch, size, count)
        held = True
        while held:
            _solve_gram(scratch, count, _RESIDUAL / 2)
            held = False
            for at in range(count):
                row = working[at]
                if rows.price[row] == 0 and rows.least[row] < rows.most[row] and step[at] * residual[at] < 0:
                    scratch.gram[at, at], held = np.inf, True
        if not _advance(variables, rows, scratch, size, height, count):
            return False
    return False


@subroutine
def restart(variables: Variables, rows: Rows, scratch: Scratch, size: int, height: int) -> None:
    """Suit the prices to new slopes, centres and gives, so that the variables that were free stay free."""
    count = int(np.intp(0))
    for row in range(height):
        if rows.price[row] != 0:
            scratch.working[count], count = row, count + 1
    if count:
        free = _form_gram(variables, rows, scratch, size, count)
        _find_wishes(variables, rows, scratch.move, size, height)
        for at in range(count):
            row = scratch.working[at]
            scratch.residual[at] = residual_of(rows, row)
            for j in scratch.listed[:free]:
                scratch.residual[at] += rows.slopes[row, j] * (scratch.move[j] - variables.x[j])
        _solve_gram(scratch, count, np.inf)
        for at in range(count):
            row = scratch.working[at]
            price = rows.price[row] + scratch.step[at]
            rows.price[row] = price if price * rows.price[row] > 0 or rows.least[row] == rows.most[row] else 0.0
    _find_wishes(variables, rows, variables.wish, size, height)
    _follow_wishes(variables, rows, scratch, size, height)


@subroutine
def is_stationary(variables: Variables, rows: Rows, scratch: Scratch, size: int, height: int, slack: float) -> bool:
    """Check, from the prices alone, that no variable could lower the cost by more than ``slack`` for each unit."""
    wish, met = scratch.move, True
    _find_wishes(variables, rows, wish, size, height)
    for j in range(size):
        pull, allowed = wish[j] - variables.x[j], slack * variables.give[j]
        met &= (pull <= allowed) | (variables.x[j] == variables.high[j])
        met &= (pull >= -allowed) | (variables.x[j] == variables.low[j])
    return met


@subroutine
def _find_wishes(variables: Variables, rows: Rows, wish: Floats, size: int, height: int) -> None:
    cost, centre, give = variables.cost, variables.centre, variables.give
    for j in range(size):
        wish[j] = cost[j]
    for row in range(height):
        price, slopes = rows.price[row], rows.slopes[row]
        if price != 0:
            for j in range(size):
                wish[j] += price * slopes[j]
    for j in range(size):
        wish[j] = centre[j] - give[j] * wish[j]


@subroutine
def _follow_wishes(variables: Variables, rows: Rows, scratch: Scratch, size: int, height: int) -> None:
    """Move the variables, and the rows' values with them."""
    low, high, _, _, _, wish, x = variables
    listed, change, moved = scratch.listed, scratch.times, np.uint32(0)
    for j in range(size):
        new = min(max(wish[j], low[j]), high[j])
        if new != x[j]:
            listed[moved], change[moved], x[j] = j, new - x[j], new
            moved += np.uint32(1)
    for row in range(height):
        slopes, total = rows.slopes[row], 0.0
        for at in range(moved):
            total += slopes[listed[at]] * change[at]
        rows.value[row] += total


@subroutine
def _form_gram(variables: Variables, rows: Rows, scratch: Scratch, size: int, count: int) -> int:
    """Find how each working row answers to each price, through the free variables. List those, and count them."""
    low, high, _, _, give, wish, _ = variables
    listed, own_give, free = scratch.listed, scratch.times, np.uint32(0)
    for j in range(size):
        if (low[j] <= wish[j]) & (wish[j] <= high[j]) & (low[j] < high[j]):
            listed[free], own_give[free] = j, give[j]
            free += np.uint32(1)
    for one in range(count):
        slopes, own = rows.slopes[scratch.working[one]], scratch.gathered[one]
        for at in range(free):
            own[at] = slopes[listed[at]]
        for other in range(one + 1):
            theirs, total = scratch.gathered[other], 0.0
            for at in range(free):
                total += own[at] * theirs[at] * own_give[at]
            scratch.gram[one, other] = total
        scratch.gram[one, one] += rows.softness[scratch.working[one]]
    return int(free)


@subroutine
def _solve_gram(scratch: Scratch, count: int, tolerance: float) -> None:
    """Find Newton's step, by Cholesky's method. A row with an infinite diagonal keeps its price.

    If the free variables cannot bring some row within the tolerance, the step instead moves none of them, and so goes
    on until it frees another.
    """
    gram, factors, step, unmet, lacks_freedom = scratch.gram, scratch.factors, scratch.step, scratch.unmet, False
    for one in range(count):
        own, least = factors[one], gram[one, one] * _DEPENDENT + _LEAST_PIVOT
        pivot, rest = gram[one, one], scratch.residual[one]
        for other in range(one):
            theirs, total = factors[other], gram[one, other]
            for at in range(other):
                total -= own[at] * theirs[at]
            own[other] = total * theirs[other]
            pivot -= own[other] * own[other]
            rest -= own[other] * step[other]
        own[one] = 1.0 / np.sqrt(pivot) if pivot > least else 0.0
        step[one] = rest * own[one]
        unmet[one] = rest / least if pivot <= least and abs(rest) > tolerance else 0.0
        lacks_freedom |= unmet[one] != 0
    for one in range(count if lacks_freedom else 0):
        step[one] = 0.0
    for one in range(count - 1, -1, -1):
        step[one] = step[one] * factors[one, one] + unmet[one]
        for other in range(one):
            step[other] -= factors[one, other] * step[one]


@subroutine
def _advance(variables: Variables, rows: Rows, scratch: Scratch, size: int, height: int, count: int) -> bool:
    """Go along the step until the dual stops rising or a price reaches zero. It rises for ever if nothing fits."""
    move, give, wish = scratch.move, variables.give, variables.wish
    rise, bend, longest, blocking = 0.0, 0.0, np.inf, -1
    for j in range(size):
        move[j] = 0.0
    for at in range(count):
        row, step = scratch.working[at], scratch.step[at]
        if step != 0:
            rise, bend, slopes = (
                rise + step * scratch.residual[at],
                bend + rows.softness[row] * step**2,
                rows.slopes[row],
            )
            for j in range(size):
                move[j] -= step * slopes[j]
            if rows.price[row] * step < 0 and rows.least[row] < rows.most[row] and -rows.price[row] / step < longest:
                longest, blocking = -rows.price[row] / step, row
    length = _line_search(variables, scratch, size, rise, bend, longest)
    if not length > 0:
        return False
    for at in range(count):
        rows.price[scratch.working[at]] += length * scratch.step[at]
    if length == longest:
        rows.price[blocking] = 0.0
    for j in range(size):
        wish[j] += length * move[j] * give[j]
    _follow_wishes(variables, rows, scratch, size, height)
    return True


@subroutine
def _line_search(variables: Variables, scratch: Scratch, size: int, rise: float, bend: float, longest: float) -> float:
    """Pass the bounds in their order, from a heap. A variable bends the dual only while it is between them."""
    low, high, _, _, give, wish, _ = variables
    heap, times, move = scratch.listed, scratch.times, scratch.move
    softness, enough, waiting, free = bend, 1e-6 * rise, int(np.intp(0)), 0
    for j in range(size):
        speed = move[j] * give[j]
        near, far = (low[j], high[j]) if speed > 0 else (high[j], low[j])
        if (far - wish[j]) * speed > 0 and low[j] < high[j]:
            is_free = (near - wish[j]) * speed <= 0
            if is_free:
                bend, free = bend + move[j] * speed, free + 1
            time = ((far if is_free else near) - wish[j]) / speed
            if time < longest:
                heap[waiting], times[waiting], waiting = 2 * j + is_free, time, waiting + 1
    for at in range(waiting // 2 - 1, -1, -1):
        _sift(heap, times, at, waiting)
    length = 0.0
    while waiting and rise - bend * (times[0] - length) > 0:
        if times[0] >= longest:
            break
        rise, length, j = rise - bend * (times[0] - length), times[0], heap[0] // 2
        speed = move[j] * give[j]
        if heap[0] % 2:
            waiting, free = waiting - 1, free - 1
            bend = max(bend - move[j] * speed, softness) if free else softness
            heap[0], times[0] = heap[waiting], times[waiting]
            # What rounding leaves of the rise must not carry the prices on to a far bound.
            if rise <= enough:
                return float(length)
        else:
            bend, free = bend + move[j] * speed, free + 1
            heap[0], times[0] = heap[0] + 1, length + (high[j] - low[j]) / abs(speed)
        _sift(heap, times, int(np.intp(0)), waiting)
    top = min(length + rise / bend, longest)
    return float(top if top < np.inf else length)


@subroutine
def _sift(heap: NDArray[np.uint32], times: Floats, at: int, size: int) -> None:
    entry, time = heap[at], times[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and times[child + 1] < times[child]
        if not times[child] < time:
            break
        heap[at], times[at], at = heap[child], times[child], child
    heap[at], times[at] = entry, time
