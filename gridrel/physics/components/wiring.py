"""The DC side as a circuit: nodes, the conductors between them, and the ports at which converters touch them.

A bus with poles is three nodes. A balanced bus is one, and the other end of its ports is the earth.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.conditions import Capacities
from gridrel.physics.numerics.groups import closes_a_loop, labels

POSITIVE, NEUTRAL, NEGATIVE = range(3)
"""The terminals of a bus."""

_SIGN = {"positive": 1, "negative": -1}
_TERMINAL = {"both": POSITIVE, "positive": POSITIVE, "return": NEUTRAL, "negative": NEGATIVE}


class Wiring:
    """Node ``terminal · buses + bus`` is that terminal of that bus, and the last node is the ``earth``.

    A conductor's current runs from its node ``one`` to its ``other``. They come in ``sorts``: each ``line``, the
    negative conductor of each ``pair``, each ``earth``, and the ties of the two poles to the neutral.

    The ports are the converters, then the DC/DC converters' two sides. A port has the voltage
    ``u = weight · (v[high] − v[low])``. With the power ``u · i``, it drives ``weight · i`` from ``low`` to ``high``.
    """

    def __init__(self, of_kind: Mapping[str, list[Any]], position: Mapping[str, int], split: frozenset[str]) -> None:
        buses, lines, converters, dcdcs = (of_kind[kind] for kind in ("dc_bus", "dc_line", "converter", "dcdc"))

        def at(members: list[Any], field: str) -> Ints:
            return np.array([position[getattr(member, field)] for member in members], dtype=np.int64)

        self.buses, self.earth, self.nodes = len(buses), 3 * len(buses), 3 * len(buses) + 1
        self.is_split: Flags = np.array([bus.name in split for bus in buses], dtype=bool)
        self.transfers: Flags = np.array([bus.return_transfer for bus in buses], dtype=bool)
        self._wire(buses, lines, at(lines, "from_bus"), at(lines, "to_bus"))
        self.port_bus: Ints = np.concatenate([at(converters, "dc_bus"), at(dcdcs, "from_bus"), at(dcdcs, "to_bus")])
        self.sign: Ints = np.array([_SIGN.get(c.pole, 0) for c in converters] + [0] * 2 * len(dcdcs), dtype=np.int64)
        """The pole of each port, or 0 if it spans both."""
        self.converters, self.dcdcs = len(converters), len(dcdcs)
        self.high = self.node(np.where(self.sign < 0, NEUTRAL, POSITIVE), self.port_bus)
        low = self.node(np.where(self.sign > 0, NEUTRAL, NEGATIVE), self.port_bus)
        self.low: Ints = np.where(self.is_split[self.port_bus], low, self.earth)
        self.weight: Floats = np.where(self.is_split[self.port_bus] & (self.sign == 0), 0.5, 1.0)

    def _wire(self, buses: list[Any], lines: list[Any], start: Ints, end: Ints) -> None:
        self.terminal: Ints = np.array([_TERMINAL[line.conductor] for line in lines], dtype=np.int64)
        """That of each line's conductor, which for a pair is the positive one."""
        self.is_pair: Flags = np.array([line.conductor == "both" for line in lines], dtype=bool) & self.is_split[end]
        pairs, tied = np.flatnonzero(self.is_pair), np.flatnonzero(self.transfers)
        earthed = np.flatnonzero([bus.earth_r_ohm is not None for bus in buses])
        sorts = {
            "line": (np.arange(len(lines)), self.node(self.terminal, start), self.node(self.terminal, end)),
            "pair": (pairs, self.node(NEGATIVE, start[pairs]), self.node(NEGATIVE, end[pairs])),
            "earth": (earthed, self.node(NEUTRAL, earthed), np.full(len(earthed), self.earth)),
            "positive_tie": (tied, self.node(POSITIVE, tied), self.node(NEUTRAL, tied)),
            "negative_tie": (tied, self.node(NEGATIVE, tied), self.node(NEUTRAL, tied)),
        }
        ends = np.cumsum([0, *(len(members) for members, _, _ in sorts.values())]).tolist()
        self.sorts = {sort: slice(first, last) for sort, first, last in zip(sorts, ends, ends[1:], strict=False)}
        self.member: Ints
        """The line or the bus to which each conductor belongs."""
        self.member, self.one, self.other = map(np.concatenate, zip(*sorts.values(), strict=True))
        self._widths = {sort: len(lines if sort in ("line", "pair") else buses) for sort in sorts}

        # A balanced line stands for all its poles, and any other conductor for itself.
        kv, poles = (np.array([getattr(bus, field) for bus in buses], dtype=np.float64) for field in ("vn_kv", "poles"))
        bus = self.one % max(self.buses, 1)
        self.mw_per_ka: Floats = (kv * np.where(self.is_split, 1.0, poles))[bus]
        along = [(line.length_km * line.r_ohm_per_km, line.max_i_ka) for line in (*lines, *(lines[k] for k in pairs))]
        stated = [
            *along,
            *((buses[k].earth_r_ohm, buses[k].max_earth_ka) for k in earthed),
            *[(0, None)] * 2 * len(tied),
        ]
        self.resistance: Floats = np.array([r_ohm for r_ohm, _ in stated]) / (self.mw_per_ka * kv[bus])
        self.limit: Floats = np.array([ka or np.inf for _, ka in stated]) * self.mw_per_ka

    def node(self, terminal: Ints | int, bus: Ints) -> Ints:
        """Return the nodes at these terminals of these buses."""
        return np.asarray(terminal * self.buses + bus)

    def at_terminals(self, by_node: Any) -> Any:
        """Return a view of an array by node as three by bus: the positive poles', the neutrals' and the negatives'."""
        return [by_node[..., terminal * self.buses : (terminal + 1) * self.buses] for terminal in range(3)]

    def of_members(self, sort: str, by_conductor: Any) -> Any:
        """Return the values of one sort of conductor by line or by bus, with zero for those that have none."""
        values = np.zeros((*by_conductor.shape[:-1], self._widths[sort]), dtype=by_conductor.dtype)
        values[..., self.member[self.sorts[sort]]] = by_conductor[..., self.sorts[sort]]
        return values

    def conductors(self, capacity: Capacities, given_up: Ints | int = 0) -> Floats:
        """Return the capacity of each conductor. A tie is closed where its pole is ``given_up``."""
        lines, works = capacity["dc_line"], capacity["dc_bus"] > 0
        whose = lines, lines, works, works & (given_up == 1), works & (given_up == -1)
        parts = (left.take(self.member[span], axis=1) for left, span in zip(whose, self.sorts.values(), strict=True))
        return np.hstack([*parts], dtype=np.float64)

    def ports(self, capacity: Capacities, given_up: Ints | None = None) -> Flags:
        """Say which ports work, and touch no pole that is ``given_up``."""
        works = np.hstack([capacity["converter"], capacity["dcdc"], capacity["dcdc"]]) > 0
        if given_up is not None and given_up.any():
            lost = given_up.take(self.port_bus, axis=1)
            works &= (lost == 0) | (lost == -self.sign)
            one_side, other_side = self.sides(works)
            one_side[:] = other_side[:] = one_side & other_side
        return works

    def sides(self, by_port: Any) -> tuple[Any, Any]:
        """Return views of the DC/DC converters' ports at ``from_bus`` and at ``to_bus``."""
        middle = self.converters + self.dcdcs
        return by_port[..., self.converters : middle], by_port[..., middle:]

    def across(self, v: Floats) -> Floats:
        """Return the voltage of each port, given that of each node."""
        return np.asarray(self.weight * (v.take(self.high, axis=-1) - v.take(self.low, axis=-1)))

    def nets(self, closed: Flags) -> Ints:
        """Label each node by the first that closed conductors join it to, through the earth too."""
        return labels(self.nodes, self.one, self.other, closed)

    def joined(self, closed: Flags, ports: Flags) -> Ints:
        """Label each node by the first that closed conductors and these ports join it to."""
        return labels(
            self.nodes, np.append(self.one, self.high), np.append(self.other, self.low), np.hstack([closed, ports])
        )

    def circuits(self, closed: Flags, ports: Flags) -> Ints:
        """Label the nodes likewise, but not through the earth, and with -1 where no port is."""
        circuit = self.joined(closed & (self.other != self.earth), ports & (self.low != self.earth))
        rows, live = np.nonzero(ports)
        has_port = np.zeros(circuit.shape, dtype=bool)
        has_port[rows, circuit[rows, self.high[live]]] = True
        return np.where(np.take_along_axis(has_port, circuit, axis=1), circuit, -1)

    def floating(self, closed: Flags, circuit: Ints) -> Flags:
        """Mark the first node of each circuit that has no earth."""
        first = (circuit == np.arange(self.nodes)) & np.append(np.tile(self.is_split, 3), False)
        rows, earths = np.nonzero(closed[:, self.sorts["earth"]])
        first[rows, circuit[rows, self.one[self.sorts["earth"]][earths]]] = False
        return np.asarray(first)

    def under_ohms_law(self, closed: Flags) -> Flags:
        """Say whose law counts. Round a loop of perfect conductors one repeats the others, which solvers take badly."""
        if not (perfect := self.resistance == 0).any():
            return closed
        return closed & ~closes_a_loop(self.nodes, self.one, self.other, closed & perfect)
