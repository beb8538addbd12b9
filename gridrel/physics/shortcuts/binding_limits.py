"""The compiled loop of the redispatch: watch every limit, give each broken one a row, and optimise again."""

from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.components.converter import ConverterArrays
from gridrel.physics.numerics.few_rows import Rows, Scratch, Variables, is_stationary, optimise, residual_of, restart
from gridrel.physics.numerics.kernel import kernel, subroutine
from gridrel.physics.numerics.ldl import substitute
from gridrel.physics.numerics.mesh import Factorised, Mesh, refactorise_mesh
from gridrel.physics.shedding.formulation import WASTE_PRICE
from gridrel.physics.shortcuts.linear_grid import (
    Layout,
    State,
    Tangents,
    Watched,
    ac_mismatch,
    dc_mismatch,
    find_slopes,
    lay_tangents,
    seed_dc,
    watch_ac,
    watch_dc,
    watch_islands,
)
from gridrel.physics.shortcuts.next_tangents import move_tangents, rein_in
from gridrel.physics.shortcuts.set_points import PULL, Aim, Batch, Start, load_state, load_variables

HIGHEST_PRICE = 1e9
"""No shed costs this much, so a price that reaches it means that no point fits."""

# How closely limits must hold, and Kirchhoff's law. An error in that must not move the shed by more than the first.
_BEYOND_MW, _MISMATCH_MW = 2e-5, 5e-4
# An optimum's tangents are within this of its point, at a price of 1. No variable then gains more than the other.
_DRIFT_MW, _STATIONARY = 1e-2, 1e-6
_ROWS_A_ROUND, _MOST_ROUNDS, _MOST_TANGENTS = 12, 150, 24


class Terms(NamedTuple):
    """How the limits of flows and voltages hold: with some ``softness``, and on the DC side up to a price.

    A quantity is ``inexact`` if the true model has more freedom there, so that a price on it proves nothing. Nor does
    the bound of a push that ``is_tie``. ``resistance`` is that from each DC bus to its neighbours.
    """

    softness: float
    dc_ceiling: float
    inexact: Flags
    is_tie: Flags
    resistance: Floats


class Book(NamedTuple):
    """Which ``quantity`` each row is and which ``row`` each quantity, or -1. The rest is scratch space."""

    quantity: Ints
    row: Ints
    broken: Ints
    excess: Floats
    dc_price: Floats


@kernel
def settle_each(
    layout: Layout,
    start: Start,
    aim: Aim,
    terms: Terms,
    converters: ConverterArrays,
    ac: Mesh,
    intact: Factorised,
    dc: Mesh,
    state: State,
    tangents: Tangents,
    watched: Watched,
    book: Book,
    variables: Variables,
    rows: Rows,
    scratch: Scratch,
    batch: Batch,
    found: Floats,
    settled: Flags,
) -> None:
    """Find each state's shed by bus and, if there is room, then its generation. Say whether that is an optimum."""
    # Not a plain zero, for which Numba would compile the subroutines a second time.
    x, zero = variables.x, int(np.intp(0))
    slack = _STATIONARY * aim.least_price + 100 * PULL
    for at in range(len(found)):
        islands = load_state(converters, batch, at, state)
        size = load_variables(layout, start, aim, converters, batch, at, state, islands, tangents, watched, variables)
        refactorise_mesh(ac, intact, state.ac_capacity, batch.ac_island[at])
        lay_tangents(converters, state, dc, tangents)
        height = laid = zero
        for _ in range(_MOST_ROUNDS):
            # Flows mean little until the islands balance.
            watch_islands(layout, converters, state, ac, x, islands, watched)
            watch_dc(layout, converters, state, dc, tangents, x, watched)
            broken, seen = _list_broken(watched, book, zero, islands, zero), layout.dc_voltage
            broken = _list_broken(watched, book, layout.dc_surplus, seen, broken)
            if not broken:
                watch_ac(layout, state, ac, x, watched)
                seen = len(watched.value)
                broken = _list_broken(watched, book, layout.dc_voltage, seen, broken)
            met = broken == 0
            for row in range(height):
                if book.quantity[row] < seen:
                    rows.value[row] = watched.value[book.quantity[row]]
                met &= abs(residual_of(rows, row)) <= _BEYOND_MW
            if met:
                # A feasible point that sheds only what its islands' balances demand needs no further proof.
                above_the_bound = not aim.is_shed_alone
                for j in range(layout.first_shed, len(layout.bus)):
                    above_the_bound |= x[j] > variables.low[j]
                price = _price_dc(layout, converters, dc, book, rows, height * above_the_bound, watched)
                weight = min(price / aim.least_price, 1.0)
                is_near = weight * move_tangents(layout, state, watched, tangents) <= _DRIFT_MW
                is_near &= rein_in(converters, state, terms.resistance, book.dc_price, laid, tangents, variables)
                for j in range(size):
                    if j >= len(layout.bus) or aim.evenness[j] == 0:
                        variables.centre[j] = x[j]
                mismatch = dc_mismatch(layout, converters, state, dc, watched)
                fits = is_near and mismatch <= _MISMATCH_MW and weight * mismatch <= _BEYOND_MW
                if fits and (not above_the_bound or is_stationary(variables, rows, scratch, size, height, slack)):
                    is_least = not above_the_bound or _prices_prove(layout, terms, book, variables, rows, height)
                    is_feasible = ac_mismatch(state, ac, watched) <= _MISMATCH_MW
                    settled[at] = is_feasible and is_least
                    break
                if laid == _MOST_TANGENTS:
                    break
                laid += 1
                lay_tangents(converters, state, dc, tangents)
                watch_dc(layout, converters, state, dc, tangents, x, watched)
                for row in range(height):
                    quantity, slopes = book.quantity[row], rows.slopes[row]
                    rows.price[row] *= above_the_bound
                    if layout.dc_surplus <= quantity < layout.ac_flow:
                        rows.value[row] = watched.value[quantity]
                        find_slopes(layout, converters, state, ac, dc, tangents, watched, islands, quantity, slopes)
                restart(variables, rows, scratch, size, height)
            for _ in range(min(broken, _ROWS_A_ROUND)):
                row = _vacant(book, rows, height)
                if row < 0:
                    break
                quantity, height = _add_the_worst(layout, terms, watched, book, broken, rows, row), max(height, row + 1)
                find_slopes(layout, converters, state, ac, dc, tangents, watched, islands, quantity, rows.slopes[row])
            if not optimise(variables, rows, scratch, size, height):
                break
        for row in range(height):
            book.row[book.quantity[row]] = -1
        for j in range(layout.first_shed, len(layout.bus)):
            if x[j] != 0:
                found[at, layout.bus[j]] = x[j]
        for j in range(found.shape[1] - len(state.load)):
            found[at, len(state.load) + j] = x[j]


@subroutine
def _list_broken(watched: Watched, book: Book, first: int, end: int, count: int) -> int:
    """Add to the list the broken quantities in a range that have no row yet, and return its length."""
    value, least, most = watched.value[first:end], watched.least[first:end], watched.most[first:end]
    for at in range(len(value)):
        excess = max(value[at] - most[at], least[at] - value[at])
        if excess > _BEYOND_MW and book.row[first + at] < 0:
            book.broken[count], book.excess[count] = first + at, excess / (most[at] - least[at] + 1e-9)
            count += 1
    return count


@subroutine
def _add_the_worst(
    layout: Layout, terms: Terms, watched: Watched, book: Book, broken: int, rows: Rows, row: int
) -> int:
    """Give a row to the listed quantity that is furthest beyond its range, and return that."""
    worst = 0
    for at in range(broken):
        if book.excess[at] > book.excess[worst]:
            worst = at
    quantity, book.excess[worst] = book.broken[worst], -1.0
    book.quantity[row], book.row[quantity], rows.price[row] = quantity, row, 0.0
    rows.value[row], rows.least[row] = watched.value[quantity], watched.least[quantity]
    rows.most[row], rows.softness[row] = watched.most[quantity], terms.softness * (quantity >= layout.dc_voltage)
    rows.ceiling[row] = terms.dc_ceiling if layout.dc_surplus <= quantity < layout.ac_flow else HIGHEST_PRICE
    return int(quantity)


@subroutine
def _vacant(book: Book, rows: Rows, height: int) -> int:
    """Return a new row, or else empty one that holds nothing back, or else -1."""
    if height < len(rows.price):
        return height
    for row in range(height):
        if rows.price[row] == 0 and rows.least[row] < rows.value[row] < rows.most[row]:
            book.row[book.quantity[row]] = -1
            return row
    return -1


@subroutine
def _price_dc(
    layout: Layout, converters: ConverterArrays, dc: Mesh, book: Book, rows: Rows, height: int, watched: Watched
) -> float:
    """Find the shed that more current from each converter would save, and return the highest price of a DC limit."""
    highest, by_place = 0.0, watched.by_dc_place
    for place in range(len(by_place)):
        by_place[place] = 0.0
    for row in range(height):
        if layout.dc_surplus <= book.quantity[row] < layout.ac_flow:
            seed_dc(layout, dc, book.quantity[row], -rows.price[row], by_place)
            highest = max(highest, abs(rows.price[row]))
    if highest > 0:
        substitute(dc.pattern, dc.matrix, by_place)
    for k, bus in enumerate(converters.dc_bus):
        book.dc_price[k] = by_place[dc.pattern.place[bus]]
    return highest


@subroutine
def _prices_prove(layout: Layout, terms: Terms, book: Book, variables: Variables, rows: Rows, height: int) -> bool:
    """Check that only limits of the true model hold the shed up. Where losses help, there may be other optima."""
    met = True
    for price in book.dc_price:
        met &= price >= -WASTE_PRICE / 2
    for row in range(height):
        met &= not terms.inexact[book.quantity[row]] or abs(rows.price[row]) <= 10 * PULL
    for number, is_tie in enumerate(terms.is_tie):
        j = len(layout.bus) + number
        met &= not is_tie or variables.high[j] == 0 or abs(variables.x[j]) < variables.high[j]
    return met
