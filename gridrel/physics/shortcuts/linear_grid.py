"""One state's networks, as linear functions of what the operator sets.

The AC network is linear, and so is the DC network in its currents. Only the converters are not: each is replaced by
its tangent, which is laid anew until it meets the true law. Where an AC island has a single station, its largest
converter takes the island's surplus and is no variable, which keeps the programme of a DC mesh small.
"""

from typing import NamedTuple

from gridrel.arrays import Floats, Ints
from gridrel.physics.components.converter import ConverterArrays, current_at, loss_slope
from gridrel.physics.numerics.kernel import subroutine
from gridrel.physics.numerics.ldl import Places, factorise, substitute
from gridrel.physics.numerics.mesh import TO_GROUND, Mesh, assemble_mesh, flow_on

PU_PER_UNIT = 1e-4
"""Voltages are counted from 1 pu in this unit, which makes them about as large as powers in MW."""

_NEGLIGIBLE_SLOPE = 1e-11
_current_at, _loss_slope = subroutine(current_at), subroutine(loss_slope)


class Layout(NamedTuple):
    """The variables, and the quantities that are watched, each as one series.

    The variables are the generators and the sheds, which bring power to a ``bus``; the phase shifts of the ``pushing``
    branches, each as the MW that it pushes back; then the state's converters, and the voltage level of each DC island.
    The quantities are the AC islands' surpluses, and then start at the four offsets.
    """

    bus: Places
    first_shed: int
    pushing: Places
    dc_surplus: int
    dc_voltage: int
    dc_flow: int
    ac_flow: int


class State(NamedTuple):
    """One state. ``island`` numbers the AC islands, and the ``taker`` of each is the converter that takes its surplus.

    That and each ``_variable`` are negative where there is none.
    """

    load: Floats
    ac_capacity: Floats
    dc_capacity: Floats
    rating: Floats
    island: Places
    dc_island: Ints
    taker: Ints
    converter_variable: Ints
    level_variable: Ints


class Tangents(NamedTuple):
    """Each converter's ``current`` at ``p`` and at its bus's ``v``, and its slope with the power."""

    p: Floats
    v: Floats
    current: Floats
    per_mw: Floats


class Watched(NamedTuple):
    """Every limited quantity with its range, and the converters' power. The rest is scratch space."""

    value: Floats
    least: Floats
    most: Floats
    p: Floats
    by_ac_place: Floats
    by_dc_place: Floats
    by_island: Floats


@subroutine
def lay_tangents(converters: ConverterArrays, state: State, dc: Mesh, tangents: Tangents) -> None:
    """Linearise the converters at the tangents' ``p`` and ``v``, and factorise the DC network with them."""
    assemble_mesh(dc, state.dc_capacity, state.dc_island)
    for k, bus in enumerate(converters.dc_bus):
        rating, v, b, c = state.rating[k], tangents.v[bus], converters.loss_b[k], converters.loss_c[k]
        if rating > 0:
            current = _current_at(converters.loss_a[k], b, c, rating, tangents.p[k], v)[0]
            tangents.current[k], tangents.per_mw[k] = current, 1 / (v + _loss_slope(b, c, rating, current))
            dc.matrix[dc.pattern.place[bus]] += current * tangents.per_mw[k]
    factorise(dc.pattern, dc.matrix, dc.zeros)


@subroutine
def watch_islands(
    layout: Layout, converters: ConverterArrays, state: State, ac: Mesh, x: Floats, islands: int, watched: Watched
) -> None:
    """Find the AC islands' surpluses and the converters' power, and leave the buses' injections in ``by_ac_place``."""
    injection, place, surplus = watched.by_ac_place, ac.pattern.place, watched.value
    for bus in range(len(place)):
        injection[place[bus]] = -state.load[bus]
    for j, bus in enumerate(layout.bus):
        injection[place[bus]] += x[j]
    for j, branch in enumerate(layout.pushing):
        pushed = state.ac_capacity[branch] * x[len(layout.bus) + j]
        injection[ac.one[branch]] += pushed
        injection[ac.other[branch]] -= pushed
    for k, bus in enumerate(converters.ac_bus):
        watched.p[k] = x[state.converter_variable[k]] if state.converter_variable[k] >= 0 else 0.0
        injection[place[bus]] -= watched.p[k]
    first = 0.0
    for island in range(islands):
        surplus[island] = 0.0
    for bus in range(len(place)):
        # Most buses of a large grid are in the first island, whose sum then need not wait on memory.
        if state.island[bus]:
            surplus[state.island[bus]] += injection[place[bus]]
        else:
            first += injection[place[bus]]
    surplus[0] = first
    for island in range(islands):
        k = state.taker[island]
        if k >= 0:
            watched.p[k] = surplus[island]
            injection[place[converters.ac_bus[k]]] -= surplus[island]


@subroutine
def watch_dc(
    layout: Layout, converters: ConverterArrays, state: State, dc: Mesh, tangents: Tangents, x: Floats, watched: Watched
) -> None:
    """Solve the DC network on the tangents. An island's surplus current goes to its first bus."""
    place, rise, value = dc.pattern.place, dc.potential, watched.value
    for bus in range(len(place)):
        level = state.level_variable[bus]
        rise[place[bus]] = TO_GROUND * PU_PER_UNIT * x[level] if level >= 0 else 0.0
    for k, bus in enumerate(converters.dc_bus):
        if state.rating[k] > 0:
            beyond = watched.p[k] - tangents.p[k] + tangents.current[k] * (tangents.v[bus] - 1)
            rise[place[bus]] += tangents.current[k] + beyond * tangents.per_mw[k]
    substitute(dc.pattern, dc.matrix, rise)
    for bus in range(len(place)):
        level, own = state.level_variable[bus], rise[place[bus]]
        value[layout.dc_surplus + bus] = TO_GROUND * (own - PU_PER_UNIT * x[level]) if level >= 0 else 0.0
        value[layout.dc_voltage + bus] = own / PU_PER_UNIT
    for branch in range(len(state.dc_capacity)):
        value[layout.dc_flow + branch] = flow_on(dc, branch) if state.dc_capacity[branch] > 0 else 0.0


@subroutine
def watch_ac(layout: Layout, state: State, ac: Mesh, x: Floats, watched: Watched) -> None:
    """Solve the AC network, once the AC islands have been watched. A flow is that of the whole branch."""
    angle, flow, capacity = ac.potential, watched.value[layout.ac_flow :], state.ac_capacity
    for place in range(len(angle)):
        angle[place] = watched.by_ac_place[place]
    substitute(ac.pattern, ac.matrix, angle)
    for branch in range(len(flow)):
        flow[branch] = (
            (angle[ac.one[branch]] - angle[ac.other[branch]]) * ac.conductance[branch] * (capacity[branch] > 0)
        )
    for j, branch in enumerate(layout.pushing):
        flow[branch] -= x[len(layout.bus) + j] * (capacity[branch] > 0)


@subroutine
def ac_mismatch(state: State, ac: Mesh, watched: Watched) -> float:
    """Return what the AC flows miss Kirchhoff's law by, in all. Factors without pivots need that check."""
    left = watched.by_ac_place
    for branch in range(len(state.ac_capacity)):
        flow = state.ac_capacity[branch] * flow_on(ac, branch)
        left[ac.one[branch]] -= flow
        left[ac.other[branch]] += flow
    return _total_size(left)


@subroutine
def dc_mismatch(layout: Layout, converters: ConverterArrays, state: State, dc: Mesh, watched: Watched) -> float:
    """Return what the DC flows miss Kirchhoff's law by, in all, with the converters' true currents."""
    left, place = watched.by_dc_place, dc.pattern.place
    for bus in range(len(left)):
        left[bus] = 0.0
    for k, bus in enumerate(converters.dc_bus):
        if state.rating[k] > 0:
            a, b, c = converters.loss_a[k], converters.loss_b[k], converters.loss_c[k]
            left[place[bus]] += _current_at(a, b, c, state.rating[k], watched.p[k], 1 + dc.potential[place[bus]])[0]
    for branch in range(len(state.dc_capacity)):
        flow = state.dc_capacity[branch] * watched.value[layout.dc_flow + branch]
        left[dc.one[branch]] -= flow
        left[dc.other[branch]] += flow
    return _total_size(left)


@subroutine
def _total_size(values: Floats) -> float:
    total = 0.0
    for at in range(len(values)):
        total += abs(values[at])
    return total


@subroutine
def seed_dc(layout: Layout, dc: Mesh, quantity: int, weight: float, seed: Floats) -> None:
    """Add ``weight`` times the slopes of a DC quantity with the voltages. Solving gives those with the currents."""
    if quantity >= layout.dc_flow:
        branch = quantity - layout.dc_flow
        seed[dc.one[branch]] += weight * dc.conductance[branch]
        seed[dc.other[branch]] -= weight * dc.conductance[branch]
    elif quantity >= layout.dc_voltage:
        seed[dc.pattern.place[quantity - layout.dc_voltage]] += weight / PU_PER_UNIT
    else:
        seed[dc.pattern.place[quantity - layout.dc_surplus]] += weight * TO_GROUND


@subroutine
def find_slopes(
    layout: Layout,
    converters: ConverterArrays,
    state: State,
    ac: Mesh,
    dc: Mesh,
    tangents: Tangents,
    watched: Watched,
    islands: int,
    quantity: int,
    slopes: Floats,
) -> None:
    """Find how a quantity moves with each variable, from one solve of its network."""
    of_ac, of_dc, of_island = watched.by_ac_place, watched.by_dc_place, watched.by_island
    ac_place, dc_place, branch = ac.pattern.place, dc.pattern.place, quantity - layout.ac_flow
    for place in range(len(of_ac)):
        of_ac[place] = 0.0
    for place in range(len(of_dc)):
        of_dc[place] = 0.0
    if branch >= 0:
        of_ac[ac.one[branch]], of_ac[ac.other[branch]] = ac.conductance[branch], -ac.conductance[branch]
        substitute(ac.pattern, ac.matrix, of_ac)
    elif quantity >= layout.dc_surplus:
        seed_dc(layout, dc, quantity, 1.0, of_dc)
        substitute(dc.pattern, dc.matrix, of_dc)
    for island in range(islands):
        of_island[island] = island == quantity
        k = state.taker[island]
        if k >= 0:
            of_island[island] += of_dc[dc_place[converters.dc_bus[k]]] * tangents.per_mw[k]
            of_island[island] -= of_ac[ac_place[converters.ac_bus[k]]]
    for bus in range(len(of_ac)):
        of_ac[ac_place[bus]] += of_island[state.island[bus]]

    for j, bus in enumerate(layout.bus):
        slopes[j] = _rounded(of_ac[ac_place[bus]])
    for j, pushing in enumerate(layout.pushing):
        across = of_ac[ac.one[pushing]] - of_ac[ac.other[pushing]]
        slopes[len(layout.bus) + j] = _rounded(state.ac_capacity[pushing] * across - (pushing == branch))
    for k, j in enumerate(state.converter_variable):
        if j >= 0:
            brought = of_dc[dc_place[converters.dc_bus[k]]] * tangents.per_mw[k]
            slopes[j] = _rounded(brought - of_ac[ac_place[converters.ac_bus[k]]])
    for bus, j in enumerate(state.level_variable):
        if j >= 0:
            slopes[j] = _rounded(
                TO_GROUND * PU_PER_UNIT * (of_dc[dc_place[bus]] - (quantity == layout.dc_surplus + bus))
            )


@subroutine
def _rounded(slope: float) -> float:
    return slope if abs(slope) > _NEGLIGIBLE_SLOPE else slope * 0.0
