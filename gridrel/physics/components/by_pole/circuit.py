"""What the kinds with poles share: the voltages of the nodes, and the bounds of conductors and ports."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.components.kind import Bounds, Limit, within
from gridrel.physics.conditions import Conditions

if TYPE_CHECKING:
    from gridrel.physics.network import Network

NODE_VOLTAGES = ("v_positive_pu", "v_neutral_pu", "v_negative_pu")
"""The voltages to earth, by terminal. A balanced bus has only the first."""


def voltage(network: "Network", m: Any, node: int) -> Any:
    """Return a node's voltage in the Pyomo model."""
    terminal, bus = divmod(int(node), network.wiring.buses)
    return 0.0 if node == network.wiring.earth else m.component(NODE_VOLTAGES[terminal])[network.dc_buses.names[bus]]


def across(network: "Network", m: Any, port: int) -> Any:
    """Return a port's voltage in the Pyomo model."""
    wiring = network.wiring
    return wiring.weight.item(port) * (voltage(network, m, wiring.high[port]) - voltage(network, m, wiring.low[port]))


def drop(network: "Network", m: Any, conductor: int, current: Any) -> Any:
    """Return the residual of Ohm's law along a conductor."""
    wiring = network.wiring
    one, other = (voltage(network, m, end[conductor]) for end in (wiring.one, wiring.other))
    return one - other - wiring.resistance.item(conductor) * current


def current_bounds(network: "Network", conditions: Conditions, sort: str) -> Bounds:
    """Return the bounds of the currents in one sort of conductor, by line or by bus."""
    wiring, ratings = network.wiring, network.converters.rating.sum() + network.dcdcs.limit.sum()
    capacity, limit = (wiring.of_members(sort, each) for each in (conditions.conductor, wiring.limit))
    # Round a loop of unlimited perfect conductors a solver would drift. No useful current comes near this bound.
    unbounded = wiring.of_members(sort, (wiring.resistance == 0) & np.isinf(wiring.limit))
    reach = 4 * ratings / network.dc_buses.min_v.min() / np.where(capacity > 0, capacity, 1.0)
    return within(np.where(unbounded, reach, limit), capacity > 0)


def port_bounds(network: "Network", bus: Ints, live: Flags) -> Bounds:
    """Return the bounds of the voltages of ports at these buses. A balanced bus keeps its own limits."""
    buses, slack = network.dc_buses, np.where(network.wiring.is_split[bus], 1.0, 2.0)
    low, high = buses.min_v[bus], buses.max_v[bus]
    return live * low / slack, live * high * slack, 0.3 * low + 0.7 * high


def port_limit(network: "Network", quantity: str, variable: str, bus: Ints, u: Floats) -> Limit:
    """Return the limit on those voltages."""
    buses = network.dc_buses
    value = np.where(network.wiring.is_split[bus], u, np.nan)
    return Limit(quantity, (variable,), value, buses.min_v[bus], buses.max_v[bus], 1e-6)
