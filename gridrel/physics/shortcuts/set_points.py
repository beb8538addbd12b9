"""The variables of one state's programme: their bounds, their costs, and where they start."""

from typing import NamedTuple

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.physics.components.converter import ConverterArrays
from gridrel.physics.numerics.few_rows import Variables
from gridrel.physics.numerics.kernel import subroutine
from gridrel.physics.shortcuts.linear_grid import PU_PER_UNIT, Layout, State, Tangents, Watched

PULL = 1e-9
"""The most that moving a set point costs for each MW. It is far below what breaks a tie among sheds."""

_NO_CONVERTER, _SEVERAL_STATIONS = -1, -2


class Batch(NamedTuple):
    """The conditions that the compiled loops read."""

    load: Floats
    min_p: Floats
    max_p: Floats
    ac_island: Ints
    dc_island: Ints
    converter: Floats
    ac_capacity: Floats
    dc_capacity: Floats


class Start(NamedTuple):
    """What all states share. ``point`` has the layout's variables, then every converter, then every DC voltage.

    It is for a total ``load``. The ranges are those of the pushing branches, and of the DC voltages.
    """

    point: Floats
    load: float
    least_push: Floats
    most_push: Floats
    least_v: Floats
    most_v: Floats


class Aim(NamedTuple):
    """The objective: for each generator and shed, ``cost · x + evenness · x² / 2`` over its greatest x.

    A generator without evenness is drawn to its start instead. An error in the losses counts in full at the
    ``least_price``. If the aim ``is_shed_alone``, any point that sheds no more than it must is an optimum.
    """

    cost: Floats
    evenness: Floats
    least_price: float
    is_shed_alone: bool


@subroutine
def load_state(converters: ConverterArrays, batch: Batch, at: int, state: State) -> int:
    """Copy a state in, number its AC islands, and return how many there are."""
    islands, label = 0, batch.ac_island[at]
    for bus in range(len(label)):
        state.load[bus] = batch.load[at, bus]
        if label[bus] == bus:
            state.island[bus], state.taker[islands], islands = islands, _NO_CONVERTER, islands + 1
        else:
            state.island[bus] = state.island[label[bus]]
    for branch in range(len(state.ac_capacity)):
        state.ac_capacity[branch] = batch.ac_capacity[at, branch]
    for branch in range(len(state.dc_capacity)):
        state.dc_capacity[branch] = batch.dc_capacity[at, branch]
    for bus in range(len(state.dc_island)):
        state.dc_island[bus] = batch.dc_island[at, bus]
    for k, bus in enumerate(converters.ac_bus):
        state.rating[k], other = batch.converter[at, k] * converters.rating[k], state.taker[state.island[bus]]
        if state.rating[k] > 0 and other != _SEVERAL_STATIONS:
            if other != _NO_CONVERTER and converters.ac_bus[other] != bus:
                state.taker[state.island[bus]] = _SEVERAL_STATIONS
            elif other == _NO_CONVERTER or state.rating[k] > state.rating[other]:
                state.taker[state.island[bus]] = k
    return islands


@subroutine
def power_range(converters: ConverterArrays, k: int, rating: float) -> tuple[float, float, float]:
    """Return the least AC power of a converter with this much rating left, that at no current, and the most."""
    idle = rating * converters.loss_a[k]
    least = -rating * converters.max_inverter[k] if converters.inverts[k] else idle
    return least, idle, min(rating * converters.max_rectifier[k], np.inf if converters.rectifies[k] else idle)


@subroutine
def load_variables(
    layout: Layout,
    start: Start,
    aim: Aim,
    converters: ConverterArrays,
    batch: Batch,
    at: int,
    state: State,
    islands: int,
    tangents: Tangents,
    watched: Watched,
    variables: Variables,
) -> int:
    """Put the variables and the tangents at the start, scaled to the load, and return the number of variables."""
    low, high, cost, centre, give, wish, x = variables
    units, first_push = layout.first_shed, len(layout.bus)
    size = first_converter = first_push + len(layout.pushing)
    # The most that an AC island can generate and import, and the most that it can use and export.
    supply, outlet, total = watched.value, watched.by_island, 0.0
    for island in range(islands):
        watched.least[island] = watched.most[island] = supply[island] = outlet[island] = 0.0
    for j in range(units, first_push):
        high[j] = load = state.load[layout.bus[j]]
        centre[j], give[j] = 0.0, load / aim.evenness[j]
        outlet[state.island[layout.bus[j]]] += load
        total += load
    scale = total / start.load if total > 0 else 1.0
    for j in range(units):
        low[j], high[j], centre[j] = batch.min_p[at, j], batch.max_p[at, j], scale * start.point[j]
        supply[state.island[layout.bus[j]]] += high[j]
    for number, branch in enumerate(layout.pushing):
        j, works = first_push + number, state.ac_capacity[branch] > 0
        low[j], high[j], centre[j] = works * start.least_push[number], works * start.most_push[number], start.point[j]
    for k, bus in enumerate(converters.ac_bus):
        rating, island = state.rating[k], state.island[bus]
        least, _, most = power_range(converters, k, rating)
        tangents.p[k], state.converter_variable[k] = min(max(scale * start.point[first_converter + k], least), most), -1
        supply[island], outlet[island] = supply[island] - least, outlet[island] + most
        if state.taker[island] == k:
            watched.least[island], watched.most[island] = least, most
        elif rating > 0:
            low[size], high[size], centre[size], state.converter_variable[k] = least, most, tangents.p[k], size
            size += 1
    for bus, voltage in enumerate(start.point[first_converter + len(converters.rating) :]):
        least, most, live = start.least_v[bus], start.most_v[bus], state.dc_island[bus] >= 0
        watched.least[layout.dc_voltage + bus], watched.most[layout.dc_voltage + bus] = least * live, most * live
        tangents.v[bus], state.level_variable[bus] = 1 + PU_PER_UNIT * min(max(voltage, least), most), -1
        if state.dc_island[bus] == bus:
            low[size], high[size], centre[size], state.level_variable[bus] = least, most, voltage, size
            size += 1

    # Bounds that the islands' balances imply. They tame an infinite bus, and settle a stranded load with no row.
    for j in range(units):
        high[j] = max(min(high[j], outlet[state.island[layout.bus[j]]]), low[j])
    for j in range(units, first_push):
        low[j] = min(max(high[j] - supply[state.island[layout.bus[j]]], 0.0), high[j])
    for first, end in ((np.intp(0), units), (first_push, size)):
        for j in range(first, end):
            centre[j], give[j] = min(max(centre[j], low[j]), high[j]), (high[j] - low[j]) / PULL
            if j < units and aim.evenness[j] > 0:
                centre[j], give[j] = 0.0, batch.max_p[at, j] / aim.evenness[j]
    for j in range(size):
        cost[j] = aim.cost[j] if j < first_push else 0.0
        wish[j] = centre[j] - give[j] * cost[j]
        x[j] = min(max(wish[j], low[j]), high[j])
    return size
