"""pandapower's AC buses and switches."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gridrel.errors import InputError
from gridrel.formats.foreign.aggregation import first_joined
from gridrel.formats.foreign.draft import Draft
from gridrel.formats.foreign.omissions import AC_VOLTAGE
from gridrel.formats.foreign.pandapower.tables import Tables, position
from gridrel.formats.foreign.rows import Row, read_each
from gridrel.model.components import AC_BASE_MVA, ACBus

_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_SWITCH_X_OVER_Z = 1 / math.sqrt(5)  # pandapower's default switch_rx_ratio is 2


class Bus(NamedTuple):
    name: str
    vn_kv: float
    in_service: bool

    def x_pu(self, x_ohm: float) -> float:
        """Return a reactance at this bus's voltage in pu."""
        return x_ohm * AC_BASE_MVA / self.vn_kv**2

    @property
    def mw_per_ka(self) -> float:
        """The power of a three-phase current at this bus's voltage."""
        return math.sqrt(3) * self.vn_kv


def name_of(row: Row, draft: Draft) -> str:
    """Return an element's name in the grid."""
    return draft.names.of(row.values.get("name"), row.label)


class Buses:
    """Adds the AC buses, of which closed switches make one, and knows which branch ends are open."""

    def __init__(self, tables: Tables, draft: Draft) -> None:
        self._draft = draft
        self._buses: dict[int, Bus] = {}
        self._open: set[tuple[str, int, int]] = set()
        self._joined: list[tuple[int, int]] = []
        self._impedances: list[Row] = []
        read_each(tables["bus"], self._read_bus)
        read_each(tables["switch"], self._read_switch)

        first = first_joined(self._buses, self._joined)
        self._buses = {
            number: bus._replace(name=self._buses[first[number]].name) for number, bus in self._buses.items()
        }
        drawn = {row.number: row for row in tables["bus_geodata"]}
        for row in tables["bus"]:
            if first[row.number] == row.number:
                x, y = position(drawn.get(row.number, row))
                draft.add(ACBus(self._buses[row.number].name, x=x, y=y))
            else:
                draft.omissions.ignore("bus merged across a closed switch")
        read_each(self._impedances, self._add_switch)

    def at(self, row: Row, column: str = "bus") -> Bus:
        """Return the bus that an element names."""
        return row.lookup(column, self._buses, "bus")

    def is_live(self, row: Row, *ends: str) -> bool:
        """Say whether an element and its buses are in service, with no open switch between them."""
        buses = [self.at(row, end) for end in ends]
        is_open = any((row.table, row.number, row.whole(end)) in self._open for end in ends)
        return row.flag("in_service") and all(bus.in_service for bus in buses) and not is_open

    def _read_bus(self, row: Row) -> None:
        if row.number in self._buses:
            raise InputError("this index is used twice")
        self._buses[row.number] = Bus(name_of(row, self._draft), row.positive("vn_kv"), row.flag("in_service"))
        self._draft.omissions.ignore(AC_VOLTAGE)

    def _read_switch(self, row: Row) -> None:
        kind, bus = row.word("et"), self.at(row)
        if kind in _SWITCHED:
            self._draft.omissions.ignore("switch of a branch")
            if not row.flag("closed"):
                self._open.add((_SWITCHED[kind], row.whole("element"), row.whole("bus")))
        elif kind != "b":
            raise InputError(f"et must be 'b', 'l', 't' or 't3', not {kind!r}")
        elif row.real("z_ohm", 0) > 0:
            self._impedances.append(row)
        elif self.at(row, "element").in_service and bus.in_service and row.flag("closed"):
            self._joined.append((row.whole("bus"), row.whole("element")))
        else:
            self._draft.omissions.ignore("open switch between buses")

    def _add_switch(self, row: Row) -> None:
        start, end = self.at(row), self.at(row, "element")
        self._draft.add_ac_line(
            self._draft.names.labelled(row.values.get("name"), row.label),
            (start.name, end.name),
            x_pu=start.x_pu(row.real("z_ohm") * _SWITCH_X_OVER_Z),
            rating_mw=self._draft.rating(row.limit("in_ka", math.inf), "kA", start.mw_per_ka),
            in_service=row.flag("closed") and start.in_service and end.in_service,
        )


class Reader:
    """Reads some of the tables into a draft that has its AC buses."""

    def __init__(self, tables: Tables, draft: Draft, buses: Buses) -> None:
        self._tables = tables
        self._draft = draft
        self._omissions = draft.omissions
        self._buses = buses

    def _read(self, **readers: Callable[[Row], object]) -> None:
        for table, read in readers.items():
            read_each(self._tables[table], read)
