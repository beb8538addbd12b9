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
    PU_PER_UNIT,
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
from gridrel.physics.shortcuts.set_points import PULL, Batch, Start, load_state, load_variables

HIGHEST_PRICE = 1e9
"""No shed costs this much, so a price that reaches it means that no point fits."""

_BEYOND_MW = 2e-5
# How closely Kirchhoff's law must hold, and how closely where an error would go into the shed.
_MISMATCH_MW, _PRICED_MISMATCH_MW = 5e-4, 2e-5
# An optimum's tangents are within this of its point, at a price of 1. No variable then gains more than the other.
_DRIFT_MW, _STATIONARY = 1e-2, 1e-6
_NO_PRICE = 100 * PULL
_ROWS_A_ROUND, _MOST_ROUNDS, _MOST_TANGENTS = 8, 150, 16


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
    """Which ``quantity`` each row is and which ``row`` each quantity, or -1, and space for a list of the broken."""

    quantity: Ints
    row: Ints
    broken: Ints
    excess: Floats


@kernel
def settle_each(
    layout: Layout,
    start: Start,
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
    shed: Floats,
    settled: Flags,
) -> None:
    """Find each state's shed by bus, and say whether it is proved to be the least."""
    # Not a plain zero, for which Numba would compile the subroutines a second time.
    x, zero = variables.x, int(np.intp(0))
    for at in range(len(shed)):
        islands = load_state(converters, batch, at, state)
        size = load_variables(layout, start, converters, batch, at, state, islands, tangents, watched, variables)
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
                above_the_bound = False
                for j in range(layout.first_shed, len(layout.bus)):
                    above_the_bound |= x[j] > variables.low[j]
                price = _price_dc(layout, dc, book, rows, height, watched.by_dc_place) if above_the_bound else 0.0
                drift, losses_help = _recentre(
                    layout, terms, converters, state, dc, tangents, watched, variables, size, price
                )
                mismatch = dc_mismatch(layout, converters, state, dc, watched)
                fits = mismatch <= (_PRICED_MISMATCH_MW if price else _MISMATCH_MW) and drift <= _DRIFT_MW
                if fits and (not above_the_bound or is_stationary(variables, rows, scratch, size, height, _STATIONARY)):
                    is_least = not above_the_bound or _prices_prove(layout, terms, book, variables, rows, height)
                    is_feasible = ac_mismatch(state, ac, watched) <= _MISMATCH_MW
                    settled[at] = is_feasible and is_least and not losses_help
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
                shed[at, layout.bus[j]] = x[j]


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
def _price_dc(layout: Layout, dc: Mesh, book: Book, rows: Rows, height: int, price: Floats) -> float:
    """Find the shed that a current into each DC bus would save. Return the highest price of a DC limit, if any."""
    highest = 0.0
    for place in range(len(price)):
        price[place] = 0.0
    for row in range(height):
        if layout.dc_surplus <= book.quantity[row] < layout.ac_flow:
            seed_dc(layout, dc, book.quantity[row], -rows.price[row], price)
            highest = max(highest, abs(rows.price[row]))
    substitute(dc.pattern, dc.matrix, price)
    return highest if highest > _NO_PRICE else 0.0


@subroutine
def _recentre(
    layout: Layout,
    terms: Terms,
    converters: ConverterArrays,
    state: State,
    dc: Mesh,
    tangents: Tangents,
    watched: Watched,
    variables: Variables,
    size: int,
    price: float,
) -> tuple[float, bool]:
    """Move the centres and the tangents' points to the present point. Return how far, weighed by the DC price.

    Say too if losses help anywhere, for then the programme is not convex, and may have other optima.
    """
    drift, losses_help = 0.0, False
    for k, bus in enumerate(converters.dc_bus):
        if state.rating[k] > 0:
            own, j = watched.by_dc_place[dc.pattern.place[bus]] if price else 0.0, state.converter_variable[k]
            drift, tangents.p[k] = max(drift, abs(watched.p[k] - tangents.p[k])), watched.p[k]
            losses_help |= own < -WASTE_PRICE / 2
            if j >= 0:
                # Tangents lack the bend of the losses. This guess at it changes the steps, and not where they end.
                bend = max(own, 0.0) * (2 * converters.loss_c[k] / state.rating[k] + 1.5 * terms.resistance[bus])
                variables.give[j] = 1 / (PULL / (variables.high[j] - variables.low[j]) + bend)
    for bus in range(len(tangents.v)):
        if state.dc_island[bus] >= 0:
            v = 1 + PU_PER_UNIT * watched.value[layout.dc_voltage + bus]
            drift, tangents.v[bus] = max(drift, abs(v - tangents.v[bus]) / PU_PER_UNIT), v
    for first, end in ((np.intp(0), layout.first_shed), (len(layout.bus), size)):
        for j in range(first, end):
            variables.centre[j] = variables.x[j]
    return drift * min(price, 1.0), losses_help


@subroutine
def _prices_prove(layout: Layout, terms: Terms, book: Book, variables: Variables, rows: Rows, height: int) -> bool:
    """Check that only limits of the true model hold the shed up."""
    met = True
    for row in range(height):
        met &= not terms.inexact[book.quantity[row]] or abs(rows.price[row]) <= 10 * PULL
    for number, is_tie in enumerate(terms.is_tie):
        j = len(layout.bus) + number
        met &= not is_tie or variables.high[j] == 0 or abs(variables.x[j]) < variables.high[j]
    return met
