"""The DC grid of a MatACDC, PowerModelsACDC or PowerModelsMCDC case: ``busdc``, ``convdc`` and ``branchdc``."""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from gridrel.errors import InputError
from gridrel.formats.foreign.draft import LARGEST_LOSS, NO_LENGTH, UNKNOWN_LENGTH_KM, Draft
from gridrel.formats.foreign.emergency import matpower_multiple
from gridrel.formats.foreign.matpower.ac_tables import STRAY, Bus, require_order, status
from gridrel.formats.foreign.matpower.case import Case
from gridrel.formats.foreign.matpower.lcc import Schedules
from gridrel.formats.foreign.matpower.poles import Pole, conductor_rows, has_poles, pole_rows
from gridrel.formats.foreign.matpower.station import AC_DROOP, DC_DROOP, POWER, SLACK, Station, ac_side_reference_mw
from gridrel.formats.foreign.omissions import REACTIVE_POWER
from gridrel.formats.foreign.rows import Row
from gridrel.model.components import CommonOutage, Converter, DCBus, DCDCConverter, DCLine
from gridrel.model.poles import split_buses

_HOLDS_AC_VOLTAGE = 2
_DYNAMICS = "DC capacitance or inductance"


class DCTables:
    """Turns the rows of the DC tables into components."""

    def __init__(
        self, draft: Draft, case: Case, rows: Mapping[str, Sequence[Row]], ac_buses: Mapping[int, Bus], base_mva: float
    ) -> None:
        self._rows = rows
        self._draft = draft
        self._omissions = draft.omissions
        self._ac_buses = ac_buses
        self._is_matacdc = case.is_matacdc
        self._ac_base_mva = case.scalar("baseMVAac", base_mva)
        self._dc_base_mva = case.scalar("baseMVAdc", base_mva)
        self._by_pole = any(map(has_poles, [*rows["convdc"], *rows["branchdc"]]))
        self._poles = 2 if self._by_pole else int(case.scalar("dcpol", 2))
        self._omissions.assume("number of poles: 2", "busdc" in case and "dcpol" not in case and not self._by_pole)
        self._omissions.ignore("dcpol, as each row has its own poles", self._poles != case.scalar("dcpol", 2))
        self._earths = defaultdict[str, list[float]](list)
        self._buses: dict[int, DCBus] = {}
        self._bus_rows: dict[int, Row] = {}

    @functools.cached_property
    def _schedules(self) -> Schedules:
        return Schedules(self._rows)

    def read_bus(self, row: Row) -> None:
        """Add a DC bus. ``Pdc`` is a load in PowerModelsACDC, and only a result in MatACDC."""
        number = row.whole("busdc_i")
        if number in self._buses:
            raise InputError(f"DC bus {number} is listed twice")
        bus = DCBus(
            self._draft.names.new(f"busdc{number}"),
            vn_kv=row.positive("basekVdc"),
            poles=self._poles,
            min_v_pu=row.positive("Vdcmin"),
            max_v_pu=row.positive("Vdcmax"),
        )
        self._buses[number], self._bus_rows[number] = bus, row
        self._draft.add(bus)
        if self._is_matacdc:
            self._omissions.ignore("Pdc, which is a result in MatACDC", row.any_set("Pdc"))
        elif p_mw := row.real("Pdc"):
            name = self._draft.names.new(f"{bus.name}.{'load' if p_mw > 0 else 'source'}")
            self._draft.add_dc_load(name, bus.name, p_mw)
        self._omissions.ignore(_DYNAMICS, row.any_set("Cdc"))

    def read_branch(self, row: Row) -> None:
        """Add a DC line, or a DC/DC converter between two voltages. ``r`` is that of one pole, in pu."""
        if self._is_stray(row, "fbusdc", "tbusdc"):
            return
        start, end = (row.lookup(column, self._buses, "busdc") for column in ("fbusdc", "tbusdc"))
        limit_mw, conductors = self._draft.rating(row.limit("rateA")) or math.inf, conductor_rows(row)
        shared: dict[str, Any] = {"from_bus": start.name, "to_bus": end.name}
        shared["emergency_rating_pu"] = matpower_multiple(row, self._draft, limit_mw)
        if start.vn_kv == end.vn_kv:
            # The rating of a monopolar row is that of each of its conductors.
            shared["max_i_ka"] = limit_mw / end.vn_kv / (1 if len(conductors) == 2 else self._poles)
            names = self._part_names(row.label, list(conductors))
            for name, (conductor, own) in zip(names, conductors.items(), strict=True):
                line = {"length_km": UNKNOWN_LENGTH_KM, "r_ohm_per_km": self._ohm(own, "r", end), **shared}
                self._draft.add(DCLine(name, conductor=conductor, in_service=status(own), **line))
            self._add_whole(row.label, names)
            self._omissions.assume(NO_LENGTH)
            self._omissions.assume(
                "DC line without data by pole: a pair with no return", self._by_pole and not has_poles(row)
            )
            self._omissions.approximate("MW limit of a DC line: the current at 1 pu", limit_mw < math.inf)
        else:
            shared |= {
                "rating_mw": self._draft.finite(limit_mw, "rating of a DC/DC converter"),
                "min_ratio": 1,
                "max_ratio": 1,
            }
            shared["in_service"] = all(status(own) for which, own in conductors.items() if which != "return")
            self._draft.add(DCDCConverter(self._draft.names.new(row.label), r_ohm=self._ohm(row, "r", end), **shared))
            self._omissions.assume("DC branch whose ends differ in basekVdc: a DC/DC converter of ratio 1 in pu")
            self._omissions.drop("conductors of such a branch: it joins the two poles at each end", has_poles(row))
        self._omissions.ignore(_DYNAMICS, row.any_set("l", "c"))

    def read_converter(self, row: Row) -> None:
        """Add a station's converters, and its earth."""
        if self._is_stray(row, "busdc_i"):
            return
        dc_bus, poles = row.lookup("busdc_i", self._buses, "busdc"), pole_rows(row)
        names = self._part_names(f"conv{row.number}", list(poles))
        added = [name for name, pole in zip(names, poles, strict=True) if self._add_converter(name, pole, poles[pole])]
        self._add_whole(f"conv{row.number}", added)
        self._omissions.assume(
            "set point and droop of a bipolar station: each pole's, as in PowerModelsMCDC", len(poles) == 2
        )
        if status(row) and row.flag("ground_type", False):
            if (r_ohm := self._ohm(row, "ground_z", dc_bus)) < 0:
                raise InputError(f"ground_z must be at least 0, not {row.real('ground_z'):g}")
            self._earths[dc_bus.name].append(r_ohm)

    def finish_neutrals(self) -> None:
        """Give the buses that have poles their earths, in parallel, and the margin of the poles for their neutrals."""
        split = split_buses(self._draft.components)
        self._omissions.ignore("earth of a DC grid that has no neutral", len(self._earths.keys() - split))
        for bus in (bus for bus in self._buses.values() if bus.name in split):
            earths, margin = self._earths.get(bus.name), round(min(bus.max_v_pu - 1, 1 - bus.min_v_pu), 12)
            r_ohm = None if earths is None else min(earths) and 1 / sum(1 / each for each in earths)
            self._omissions.assume("limit of a neutral whose poles have no margin about 1 pu: 0.1 pu", margin <= 0)
            self._draft.update(bus.name, earth_r_ohm=r_ohm, max_neutral_v_pu=margin if margin > 0 else 0.1)

    def _ohm(self, row: Row, column: str, bus: DCBus) -> float:
        return row.real(column) * bus.vn_kv**2 / self._dc_base_mva

    def _part_names(self, label: str, parts: Sequence[str]) -> list[str]:
        return [self._draft.names.new(f"{label} {part}" if len(parts) > 1 else label) for part in parts]

    def _add_whole(self, label: str, parts: list[str]) -> None:
        """The row's own name stands for all its parts, as it would without them."""
        if len(parts) > 1:
            self._draft.add(CommonOutage(self._draft.names.new(label), components=parts))

    def _add_converter(self, name: str, pole: Pole, row: Row) -> bool:
        """Add one, with the resistance of its transformer and reactor among its losses, unless it has no rating."""
        dc_bus, bus_row = self._buses[row.whole("busdc_i")], self._bus_rows[row.whole("busdc_i")]
        ac_bus = (bus_row if self._is_matacdc else row).lookup("busac_i", self._ac_buses, "bus")
        station = Station.of(row, self._ac_base_mva)
        rectifier_mw, inverter_mw = self._limits(row, station)
        if not (rectifier_mw or inverter_mw):
            self._omissions.drop("converter with a limit of 0 MW")
            return False
        rating = self._rating(rectifier_mw, inverter_mw, station)
        both_ways = rectifier_mw and inverter_mw
        self._draft.add(
            Converter(
                name,
                pole=pole,
                ac_bus=ac_bus.name,
                dc_bus=dc_bus.name,
                rating_mw=rating,
                technology="lcc" if row.flag("islcc", False) and not both_ways else "vsc",
                direction="both" if both_ways else "rectifier" if rectifier_mw else "inverter",
                max_rectifier_mw=rectifier_mw if 0 < rectifier_mw < rating else None,
                max_inverter_mw=inverter_mw if 0 < inverter_mw < rating else None,
                loss_a_pu=station.no_load_mw / rating,
                loss_b_pu=station.linear,
                loss_c_pu=station.resistance * rating,
                in_service=status(row) and ac_bus.in_service,
                **self._control(row, station, bus_row),
            )
        )
        self._omissions.approximate("losses of a converter: those at 1 pu AC voltage, without reactive power")
        self._omissions.approximate(
            "unequal rectifier and inverter losses: the larger", row.real("LossCrec") != row.real("LossCinv")
        )
        self._omissions.ignore(REACTIVE_POWER)
        return True

    def read_generator(self, row: Row) -> None:
        """Add a generator on a DC bus, which holds its voltage or its power."""
        kind, max_p_mw = row.whole("control_type", POWER), row.limit("pmax")
        p_mw = None if kind == SLACK else row.real("pgdcset", 0)
        self._omissions.drop("droop of a generator on a DC bus", kind == DC_DROOP)
        name = self._draft.names.new(row.label)
        in_service = row.flag("gen_status")
        if not in_service or max_p_mw <= 0:
            self._omissions.drop("generator on a DC bus that is out of service or cannot generate")
            return
        bus = self._draft.add_dc_terminal(
            self._draft.names.new(f"{name}.bus"),
            row.lookup("gen_bus", self._buses, "busdc").name,
            rating_mw=self._draft.converter_rating(max_p_mw, 0),
            p_set_mw=p_mw,
            v_set_pu=row.positive("vgdc", 1),
        )
        self._draft.add_generator(
            name, bus, max_p_mw=max_p_mw, min_p_mw=row.limit("pmin", 0), p_mw=p_mw, in_service=True
        )

    def _is_stray(self, row: Row, *ends: str) -> bool:
        stray = not status(row) and any(row.whole(end) not in self._buses for end in ends)
        self._omissions.ignore(STRAY.format(row.table), stray)
        return stray

    def _limits(self, row: Row, station: Station) -> tuple[float, float]:
        """Return the most that a station takes from its AC bus, and the most that it gives."""
        if self._is_matacdc:
            self._omissions.approximate("rating of a converter: the power of Imax at 1 pu")
            limit_mw = self._draft.rating(row.limit("Imax"), "pu", self._ac_base_mva)
            return limit_mw, limit_mw
        require_order(row, "Pacmin", "Pacmax")
        low, high = row.limit("Pacmin"), row.limit("Pacmax")
        self._omissions.drop("minimum power of a converter", low > 0 or high < 0)
        rectifier_mw = self._draft.rating(max(high, 0.0))
        inverter_mw = rectifier_mw if -low == high else self._draft.rating(max(-low, 0.0))
        if rectifier_mw <= station.no_load_mw < inverter_mw:
            return 0.0, inverter_mw
        if not (rectifier_mw and inverter_mw and row.flag("islcc", False)):
            return rectifier_mw, inverter_mw
        if drawn_mw := self._schedules.drawn_mw(row):
            self._omissions.assume(
                "direction of an LCC: only that of its schedule, or of the balance if it is the slack"
            )
            return (0.0, inverter_mw) if drawn_mw > 0 else (rectifier_mw, 0.0)
        self._omissions.assume("LCC with no schedule: a vsc that runs both ways, as PowerModelsACDC lets it")
        return rectifier_mw, inverter_mw

    def _rating(self, rectifier_mw: float, inverter_mw: float, station: Station) -> float:
        smaller, larger = sorted((rectifier_mw, inverter_mw))
        if 0 < smaller < larger and larger * station.resistance > LARGEST_LOSS:
            larger = math.inf
        rating = self._draft.converter_rating(larger, station.resistance)
        return max(rating, smaller) if smaller < math.inf else rating

    def _control(self, row: Row, station: Station, bus_row: Row) -> dict[str, Any]:
        kind = row.whole("type_dc")
        if kind == POWER:
            q_mvar = 0.0 if row.real("type_ac", 1) == _HOLDS_AC_VOLTAGE else row.real("Q_g", 0)
            return {"control": "power", "p_set_mw": station.dc_power_mw(complex(row.real("P_g"), q_mvar))}
        if kind == SLACK:
            stated = not self._is_matacdc and row.any_set("Vdcset")
            v_pu = row.positive("Vdcset") if stated else bus_row.positive("Vdc")
            return {"control": "voltage", "v_set_pu": v_pu}
        if kind not in (DC_DROOP, AC_DROOP) or (kind == AC_DROOP and self._is_matacdc):
            self._omissions.drop(f"control of a converter with type_dc {kind}")
            return {}
        self._omissions.drop("dead band of a droop", row.any_set("dVdcset"))
        if row.real("droop") == 0:
            return {"control": "voltage", "v_set_pu": row.positive("Vdcset")}
        # The same column is in pu per MW in MatACDC, and in pu per pu in PowerModelsACDC.
        mw_per_pu = (1.0 if self._is_matacdc else self._dc_base_mva) / row.positive("droop")
        droop = {
            "control": "droop",
            "v_set_pu": row.positive("Vdcset"),
            "droop_mw_per_kv": mw_per_pu / bus_row.real("basekVdc"),
        }
        if kind == AC_DROOP:
            p_set_mw = ac_side_reference_mw(row)
            self._omissions.assume(
                "direction of a droop on the AC side: that of P_g or Pdcset, where PowerModelsACDC takes the other",
                p_set_mw != row.real("Pacset", row.real("P_g", 0)),
            )
            return droop | {"p_set_mw": p_set_mw, "p_set_side": "ac"}
        self._omissions.approximate(
            "droop on the DC side: it steadies the voltage, as in MatACDC; PowerModelsACDC's slope has the other sign",
            not self._is_matacdc,
        )
        return droop | {"p_set_mw": -row.real("Pdcset")}
