"""The DC grid of a MatACDC or PowerModelsACDC case: ``busdc``, ``convdc`` and ``branchdc``."""

from collections.abc import Mapping
from typing import Any, Literal

from gridrel.errors import InputError
from gridrel.formats.foreign.draft import NO_LENGTH, UNKNOWN_LENGTH_KM, Draft
from gridrel.formats.foreign.matpower.ac_tables import UNEQUAL_LIMITS, Bus, has_other_ratings, status
from gridrel.formats.foreign.matpower.case import Case
from gridrel.formats.foreign.matpower.station import Station
from gridrel.formats.foreign.rows import Row
from gridrel.model.components import Converter, DCBus, DCLine

_POWER, _SLACK, _DROOP = 1, 2, 3
_HOLDS_AC_VOLTAGE = 2

Direction = Literal["both", "rectifier", "inverter"]


class DCTables:
    """Turns the rows of the DC tables into components."""

    def __init__(self, draft: Draft, case: Case, ac_buses: Mapping[int, Bus], base_mva: float) -> None:
        self._draft = draft
        self._omissions = draft.omissions
        self._ac_buses = ac_buses
        self._is_matacdc = case.is_matacdc
        self._ac_base_mva = case.scalar("baseMVAac", base_mva)
        self._dc_base_mva = case.scalar("baseMVAdc", base_mva)
        self._poles = int(case.scalar("dcpol", 2))
        self._omissions.assume("number of poles: 2", "busdc" in case and "dcpol" not in case)
        self._buses: dict[int, DCBus] = {}
        self._bus_rows: dict[int, Row] = {}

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
            self._omissions.drop("Pdc of a DC bus, which is a result in MatACDC", row.any_set("Pdc"))
        elif p_mw := row.real("Pdc"):
            name = self._draft.names.new(f"{bus.name}.{'load' if p_mw > 0 else 'source'}")
            self._draft.add_dc_load(name, bus.name, p_mw)
        self._omissions.drop("capacitance or inductance in the DC grid", row.any_set("Cdc"))

    def read_branch(self, row: Row) -> None:
        """Add a DC line. ``r`` is that of one pole, in pu of the bus's voltage."""
        if self._is_stray(row, "fbusdc", "tbusdc"):
            return
        start, end = (row.lookup(column, self._buses, "busdc") for column in ("fbusdc", "tbusdc"))
        if start.vn_kv != end.vn_kv:
            raise InputError(f"its ends differ in basekVdc: {start.vn_kv:g} and {end.vn_kv:g}")
        self._draft.add(
            DCLine(
                self._draft.names.new(row.label),
                from_bus=start.name,
                to_bus=end.name,
                length_km=UNKNOWN_LENGTH_KM,
                r_ohm_per_km=row.real("r") * start.vn_kv**2 / self._dc_base_mva,
                max_i_ka=row.limit("rateA") / (self._poles * start.vn_kv) or None,
                in_service=status(row),
            )
        )
        self._omissions.assume(NO_LENGTH)
        self._omissions.approximate("MW limit of a DC line: the current at 1 pu", row.any_set("rateA"))
        self._omissions.drop("capacitance or inductance in the DC grid", row.any_set("l", "c"))
        self._omissions.drop("short-term or emergency rating", has_other_ratings(row))

    def read_converter(self, row: Row) -> None:
        """Add a station, with the resistance of its transformer and reactor among its losses."""
        if self._is_stray(row, "busdc_i"):
            return
        dc_bus = row.lookup("busdc_i", self._buses, "busdc")
        bus_row = self._bus_rows[row.whole("busdc_i")]
        ac_bus = (bus_row if self._is_matacdc else row).lookup("busac_i", self._ac_buses, "bus")
        station = Station.of(row, self._ac_base_mva)
        limit_mw, direction = self._limits(row)
        if limit_mw == 0:
            self._omissions.drop("converter with a limit of 0 MW")
            return
        rating = self._draft.converter_rating(limit_mw, station.resistance)
        self._draft.add(
            Converter(
                self._draft.names.new(f"conv{row.number}"),
                ac_bus=ac_bus.name,
                dc_bus=dc_bus.name,
                rating_mw=rating,
                technology="lcc" if row.flag("islcc", False) else "vsc",
                direction=direction,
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
        self._omissions.drop("reactive power and AC voltage control of a converter")

    def read_generator(self, row: Row) -> None:
        """Add a generator on a DC bus, which holds its voltage or its power."""
        kind, max_p_mw = row.whole("control_type", _POWER), row.limit("pmax")
        p_mw = None if kind == _SLACK else row.real("pgdcset", 0)
        self._omissions.drop("droop of a generator on a DC bus", kind == _DROOP)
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
        # PowerModelsACDC needs a row in every table, so cases hold dummies that lead nowhere.
        stray = not status(row) and any(row.whole(end) not in self._buses for end in ends)
        self._omissions.drop(f"row of {row.table} that is out of service and on no known bus", stray)
        return stray

    def _limits(self, row: Row) -> tuple[float, Direction]:
        if self._is_matacdc:
            self._omissions.approximate("rating of a converter: the power of Imax at 1 pu")
            return row.limit("Imax") * self._ac_base_mva, "both"
        low, high = row.limit("Pacmin"), row.limit("Pacmax")
        if low > high:
            raise InputError(f"Pacmin ({low:g}) is above Pacmax ({high:g})")
        self._omissions.drop("minimum power of a converter", low > 0 or high < 0)
        inverts = high <= 0 or (low < 0 and row.real("P_g") > 0)
        limit_mw = -low if inverts else high
        if low < 0 < high:
            if not row.flag("islcc", False):
                self._omissions.approximate(UNEQUAL_LIMITS, high != -low)
                return limit_mw, "both"
            self._omissions.assume("direction of an LCC: that of P_g")
        return limit_mw, "inverter" if inverts else "rectifier"

    def _control(self, row: Row, station: Station, bus_row: Row) -> dict[str, Any]:
        kind = row.whole("type_dc")
        if kind == _POWER:
            q_mvar = 0.0 if row.real("type_ac", 1) == _HOLDS_AC_VOLTAGE else row.real("Q_g", 0)
            return {"control": "power", "p_set_mw": station.dc_power_mw(complex(row.real("P_g"), q_mvar))}
        if kind == _SLACK:
            stated = not self._is_matacdc and row.any_set("Vdcset")
            v_pu = row.positive("Vdcset") if stated else bus_row.positive("Vdc")
            return {"control": "voltage", "v_set_pu": v_pu}
        if kind != _DROOP:
            self._omissions.drop(f"control of a converter with type_dc {kind}")
            return {}
        self._omissions.drop("dead band of a droop", row.any_set("dVdcset"))
        if row.real("droop") == 0:
            return {"control": "voltage", "v_set_pu": row.positive("Vdcset")}
        # The same column is in pu per MW in MatACDC, and in pu per pu in PowerModelsACDC.
        mw_per_pu = (1.0 if self._is_matacdc else self._dc_base_mva) / row.positive("droop")
        self._omissions.approximate(
            "droop with Pdcset of 0 or more: it steadies the voltage, as in MatACDC",
            not self._is_matacdc and row.real("Pdcset") >= 0,
        )
        return {
            "control": "droop",
            "p_set_mw": -row.real("Pdcset"),
            "v_set_pu": row.positive("Vdcset"),
            "droop_mw_per_kv": mw_per_pu / bus_row.real("basekVdc"),
        }
