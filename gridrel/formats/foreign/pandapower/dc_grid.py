"""pandapower's DC grid: ``bus_dc``, ``line_dc``, its converters, ``load_dc`` and ``source_dc``."""

import dataclasses
import math
from collections import defaultdict
from typing import Any

from gridrel.errors import InputError
from gridrel.formats.foreign.emergency import pandapower_multiple
from gridrel.formats.foreign.omissions import REACTIVE_POWER
from gridrel.formats.foreign.pandapower.bipoles import GIVE_TWO_ENDS, TWO_ENDS, nodes_with_poles
from gridrel.formats.foreign.pandapower.branches import allowed_percent, allowed_share, circuit_names
from gridrel.formats.foreign.pandapower.buses import Reader, name_of
from gridrel.formats.foreign.pandapower.tables import position
from gridrel.formats.foreign.rows import Row
from gridrel.model.components import Converter, DCBus, DCLine

_RATINGS = ("rating_mw", "max_p_mw", "sn_mva")
LIMIT_COLUMNS = ("max_rectifier_mw", "max_inverter_mw")


class DCGrid(Reader):
    """Turns the DC elements into components."""

    def read(self) -> None:
        """Add every DC element."""
        self._dc_buses: dict[int, DCBus] = {}
        self._nodes, self._dead_terminals = nodes_with_poles(self._tables, self._omissions), set[int]()
        self._read(bus_dc=self._bus)
        self._add_buses()
        self._read(line_dc=self._line)
        self._read(vsc=self._vsc, vsc_stacked=self._vsc_stacked, vsc_bipolar=self._vsc_bipolar)
        self._read(load_dc=self._load, source_dc=self._source)

    def _at(self, row: Row, column: str = "bus_dc") -> DCBus:
        return row.lookup(column, self._dc_buses, "bus_dc")

    def _add_buses(self) -> None:
        """Make one bus of the terminals of each station, with the name and the limits of its first pole."""
        own, stations = dict(self._dc_buses), defaultdict(list)
        for number, node in self._nodes.items():
            stations[node.station].append(number)
        for numbers in stations.values():
            poles = [own[number] for number in numbers if self._nodes[number].terminal != "return"]
            if len({bus.vn_kv for bus in poles}) > 1:
                raise InputError(f"bus_dc {numbers[0]}: the two poles of its station differ in vn_kv")
            like = (
                poles[0] if poles else dataclasses.replace(own[self._nodes[numbers[0]].pole], name=own[numbers[0]].name)
            )
            bus = dataclasses.replace(like, poles=2, in_service=any(own[number].in_service for number in numbers))
            self._dc_buses |= dict.fromkeys(numbers, bus)
            self._dead_terminals.update(number for number in numbers if not own[number].in_service)
            self._omissions.ignore("name of a bus_dc that is another terminal of a station", len(numbers) - 1)
        self._draft.add(*{bus.name: bus for bus in self._dc_buses.values()}.values())

    def _bus(self, row: Row) -> None:
        if row.number in self._dc_buses:
            raise InputError("this index is used twice")
        # pandapower fills in 0 and 2 where no limit was given.
        low, high = row.limit("min_vm_pu", 0), row.limit("max_vm_pu", 2)
        self._omissions.assume("voltage limits of a DC bus: 0.95 and 1.05 pu", low <= 0 or high >= 2)
        x, y = position(row)
        self._dc_buses[row.number] = DCBus(
            name_of(row, self._draft),
            vn_kv=row.positive("vn_kv"),
            poles=row.whole("poles", 1),
            min_v_pu=low if low > 0 else min(0.95, high),
            max_v_pu=high if high < 2 else max(1.05, low),
            x=x,
            y=y,
            in_service=row.flag("in_service"),
        )

    def _line(self, row: Row) -> None:
        start, end = self._at(row, "from_bus_dc"), self._at(row, "to_bus_dc")
        node = self._nodes.get(row.whole("from_bus_dc"))
        conductors = 1 if node else start.poles
        circuits, odd = divmod(row.whole("parallel", 1), conductors)
        if odd:
            raise InputError("parallel must be even, since it counts both poles of buses with poles = 2")
        max_i_ka = row.limit("max_i_ka", math.inf) or math.inf
        if self._draft.rating(max_i_ka, "kA", start.vn_kv) == math.inf:
            max_i_ka = math.inf
        max_i_ka *= allowed_share(row)
        multiple = pandapower_multiple(row, self._draft, max_i_ka * start.vn_kv * conductors, allowed_percent(row))
        for name in circuit_names(row, self._draft, circuits):
            self._draft.add(
                DCLine(
                    name,
                    from_bus=start.name,
                    to_bus=end.name,
                    length_km=row.real("length_km"),
                    r_ohm_per_km=row.real("r_ohm_per_km"),
                    max_i_ka=max_i_ka,
                    emergency_rating_pu=multiple,
                    construction="cable" if row.word("type") == "cs" else "overhead",
                    conductor=node.terminal if node else "both",
                    in_service=row.flag("in_service") and self._are_live(row, "from_bus_dc", "to_bus_dc"),
                )
            )
        self._omissions.drop("leakage of a DC line", row.any_set("g_us_per_km"))
        self._omissions.ignore("route of a line", row.has("geo"))

    def _vsc(self, row: Row) -> None:
        self._add_to_earth(row, name_of(row, self._draft), self._at(row), 1.0)

    def _vsc_stacked(self, row: Row) -> None:
        name = name_of(row, self._draft)
        if row.whole("bus_dc_plus") in self._nodes:
            # pandapower takes it as two halves, each with half of r_ohm and all of pl_dc_mw and the set point.
            self._add_between(row, name, halves=2)
            return
        for pole in ("plus", "minus"):
            self._add_to_earth(row, self._draft.names.new(f"{name}.{pole}"), self._at(row, f"bus_dc_{pole}"), 0.5)

    def _vsc_bipolar(self, row: Row) -> None:
        if row.whole("bus_dc_plus") in self._nodes:
            self._add_between(row, name_of(row, self._draft), halves=1)
        else:
            self._omissions.ignore("vsc_bipolar that is out of service")

    def _add_to_earth(self, row: Row, name: str, dc_bus: DCBus, share: float) -> None:
        """Add a converter that has this share of the row's resistances and rating."""
        resistance = share * (
            row.real("r_ohm") / self._buses.at(row).vn_kv ** 2 + row.real("r_dc_ohm", 0) / dc_bus.vn_kv**2
        )
        self._add_converter(row, name, dc_bus, share, resistance, row.real("pl_dc_mw", 0), self._control(row))

    def _add_between(self, row: Row, name: str, halves: int) -> None:
        """Add a converter between two terminals of a station."""
        dc_bus, _ = (self._at(row, column) for column in TWO_ENDS)
        high, low = (self._nodes[row.whole(column)].terminal for column in TWO_ENDS)
        pole = "negative" if high == "return" else "positive" if low == "return" else "both"
        spans = 2 if pole == "both" else 1
        resistance = row.real("r_ohm") / (halves * self._buses.at(row).vn_kv) ** 2
        resistance += row.real("r_dc_ohm", 0) / (spans * dc_bus.vn_kv) ** 2
        if halves == 2:
            fields = self._control(row, halves, spans)
        else:
            fields = {}
            self._omissions.drop("control of a vsc_bipolar, which pandapower does not solve: it is dispatched pro rata")
        fields |= {"pole": pole, "in_service": self._buses.is_live(row, "bus") and self._are_live(row, *TWO_ENDS)}
        self._add_converter(row, name, dc_bus, 1.0, resistance, halves * row.real("pl_dc_mw", 0), fields)

    def _are_live(self, row: Row, *ends: str) -> bool:
        """A station is in service with any of its terminals, so what hangs on one that is not must say so itself."""
        return self._dead_terminals.isdisjoint(map(row.whole, ends))

    def _add_converter(
        self,
        row: Row,
        name: str,
        dc_bus: DCBus,
        share: float,
        resistance: float,
        no_load_mw: float,
        fields: dict[str, Any],
    ) -> None:
        limit_mw = next((row.limit(column) for column in _RATINGS if row.any_set(column)), math.inf)
        limit_mw = share * self._draft.rating(limit_mw)
        rating = self._draft.converter_rating(limit_mw, resistance)
        one_way: dict[str, Any] = {column: share * row.limit(column) for column in LIMIT_COLUMNS if row.has(column)}
        fields = {"in_service": self._buses.is_live(row, "bus"), **fields}
        direction: Any = row.word("direction") or "both"
        self._draft.add(
            Converter(
                name,
                ac_bus=self._buses.at(row).name,
                dc_bus=dc_bus.name,
                rating_mw=rating,
                emergency_rating_pu=pandapower_multiple(row, self._draft, limit_mw),
                direction=direction,
                **one_way,
                loss_a_pu=max(no_load_mw, 0) / rating,
                loss_c_pu=resistance * rating,
                **fields,
            )
        )
        self._omissions.approximate("losses of a converter: those at 1 pu AC voltage, without reactive power")
        self._omissions.drop("negative no-load loss of a converter", row.real("pl_dc_mw", 0) < 0)
        self._omissions.ignore(REACTIVE_POWER)

    def _control(self, row: Row, halves: int = 1, spans: int = 0) -> dict[str, Any]:
        """Return the control of a converter that stands for some ``halves``, and ``spans`` so many poles."""
        mode = row.word("control_mode_dc")
        if mode == "vm_pu_diff" and spans:
            return {"control": "voltage", "v_set_pu": _pole_voltage(row, "control_value_dc") / spans}
        if mode.startswith("vm_pu_diff"):
            raise InputError(f"control_mode_dc {mode!r} holds the voltage between two buses; {GIVE_TWO_ENDS}")
        if not row.flag("controllable"):
            self._omissions.approximate("vsc that is not controllable: dispatched pro rata")
            return {}
        if row.word("control_mode_ac") == "slack":
            return {}  # Its AC island sets its power.
        if mode == "p_mw":
            return {"control": "power", "p_set_mw": 0.0 - halves * row.real("control_value_dc")}
        if mode == "vm_pu":
            return {"control": "voltage", "v_set_pu": _pole_voltage(row, "control_value_dc")}
        raise InputError(f"control_mode_dc must be 'vm_pu' or 'p_mw', not {mode!r}")

    def _load(self, row: Row) -> None:
        bus = self._at(row)
        if row.flag("in_service") and bus.in_service:
            p_mw = row.real("p_dc_mw") * row.real("scaling", 1)
            self._draft.add_dc_load(name_of(row, self._draft), bus.name, p_mw)
        else:
            self._omissions.ignore("load_dc that is out of service")

    def _source(self, row: Row) -> None:
        if not row.flag("in_service"):
            self._omissions.ignore("source_dc that is out of service")
            return
        if row.whole("bus_dc") in self._nodes:
            if self._are_live(row, "bus_dc"):
                self._draft.update(self._dc_buses[row.whole("bus_dc")].name, earth_r_ohm=0.0)
            return
        name = name_of(row, self._draft)
        bus = self._draft.add_dc_terminal(
            self._draft.names.new(f"{name}.bus"),
            self._at(row).name,
            rating_mw=self._draft.unlimited_mw,
            p_set_mw=None,
            v_set_pu=_pole_voltage(row, "vm_pu"),
        )
        self._draft.add_infinite_bus(name, bus)


def _pole_voltage(row: Row, column: str) -> float:
    """Return a set point's size: a negative pole carries power as a positive one does."""
    if row.real(column) == 0:
        raise InputError(f"{column} is 0, which earths the bus, but it is no converter's neutral; {GIVE_TWO_ENDS}")
    return abs(row.real(column))
