"""Which DC buses are three nodes, a positive pole, a neutral and a negative pole, and what may be said of them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Final

import networkx as nx

from gridrel.model.bases import Component
from gridrel.model.components import Converter, DCBus, DCLine
from gridrel.wording import some_of

POLES: Final = ("positive", "negative")
_OF_THE_NEUTRAL = ("earth_r_ohm", "max_neutral_v_pu", "return_transfer")


def dc_grids(components: Iterable[Component]) -> list[list[str]]:
    """Return the DC buses that lines join, in service or not, in the order of the grid."""
    joined, buses = nx.utils.UnionFind(), []
    for component in components:
        if isinstance(component, DCLine):
            joined.union(component.from_bus, component.to_bus)
        elif isinstance(component, DCBus):
            buses.append(component.name)
    grids: dict[str, list[str]] = {}
    for bus in buses:
        grids.setdefault(joined[bus], []).append(bus)
    return list(grids.values())


def split_buses(components: Sequence[Component]) -> frozenset[str]:
    """Return the buses of each DC grid in which a converter names a pole, or a line a conductor."""
    named = {dc_bus_of(component) for component in components if pole_of(component) != "both"}
    return frozenset(bus for grid in named and dc_grids(components) if not named.isdisjoint(grid) for bus in grid)


def with_pole_converters(components: Iterable[Component]) -> set[str]:
    """Return the DC buses where a converter names a pole, and so ends at the neutral."""
    return {c.dc_bus for c in components if isinstance(c, Converter) and c.pole != "both"}


def pole_of(component: Component) -> str:
    """Return a converter's pole or a line's conductor. Anything else has both."""
    if isinstance(component, Converter):
        return component.pole
    return component.conductor if isinstance(component, DCLine) else "both"


def poles_of(component: Component) -> tuple[str, ...]:
    """Return the poles that a component touches. A return touches none."""
    return tuple(pole for pole in POLES if pole_of(component) in (pole, "both"))


def dc_bus_of(component: Component) -> str:
    """Return a converter's DC bus, or the first of a line or a DC/DC converter."""
    return str(vars(component).get("dc_bus") or vars(component)["from_bus"])


def pole_faults(component: Component, bus: Component | None, split: frozenset[str]) -> Iterator[str]:
    """Yield what a component says of poles that its DC ``bus`` has not."""
    if isinstance(component, DCBus) and component.name not in split:
        stated = component._stated()
        yield from (
            f"{field} has no effect, as the bus has no neutral: no converter of its DC grid names a pole, "
            "and no line a conductor"
            for field in _OF_THE_NEUTRAL
            if field in stated
        )
    elif pole_of(component) != "both" and isinstance(bus, DCBus) and bus.poles == 1:
        yield (
            f"{'pole' if isinstance(component, Converter) else 'conductor'} = {pole_of(component)!r} needs a bus with "
            f"two poles and a neutral, but {bus.name!r} has poles = 1"
        )


def pole_doubts(components: Sequence[Component]) -> Iterator[str]:
    """Yield a message for what is allowed in a DC grid with poles, but can carry no current there."""
    if not (split := split_buses(components)):
        return
    by_name = {component.name: component for component in components}
    at_a_neutral = with_pole_converters(components)
    returns = [line for line in components if isinstance(line, DCLine) and line.conductor == "return"]
    for grid in (grid for grid in dc_grids(components) if grid[0] in split):
        stated = {field: [bus for bus in grid if field in by_name[bus]._stated()] for field in _OF_THE_NEUTRAL}
        if at_a_neutral.isdisjoint(grid):
            idle = [f"{field} of {bus!r}" for field, buses in stated.items() for bus in buses]
            if idle := idle + [f"the return {line.name!r}" for line in returns if line.from_bus in grid]:
                yield f"No converter in the DC grid of {grid[0]!r} names a pole, so these are idle: {some_of(idle)}"
        elif len(stated["return_transfer"]) == 1:
            yield (
                f"dc_bus {stated['return_transfer'][0]!r} alone has return_transfer in its DC grid; "
                "a pole's conductor can be a return only between two such buses"
            )
