"""pandapower's loads and generators, and its other elements that draw or feed active power."""

import math

from gridrel.errors import InputError
from gridrel.formats.foreign.omissions import REACTIVE_POWER
from gridrel.formats.foreign.pandapower.buses import Reader, name_of
from gridrel.formats.foreign.rows import Row

_REACTIVE = ("q_mvar", "q_a_mvar", "q_b_mvar", "q_c_mvar", "qs_mvar", "qz_mvar", "cos_phi")
_VOLTAGE_DEPENDENT = ("const_z_percent", "const_i_percent", "const_z_p_percent", "const_i_p_percent")


def _scaled_mw(row: Row) -> float:
    is_by_phase = row.table.startswith("asymmetric")
    p_mw = sum(row.real(f"p_{phase}_mw") for phase in "abc") if is_by_phase else row.real("p_mw")
    return p_mw * row.real("scaling", 1)


def _motor_mw(row: Row) -> float:
    shaft_mw = row.real("pn_mech_mw") * row.real("loading_percent", 100) / 100 * row.real("scaling", 1)
    return shaft_mw * 100 / row.positive("efficiency_percent", 100)


def _ward_mw(row: Row) -> float:
    return row.real("ps_mw") + row.real("pz_mw")


_DEMANDS = {"load": _scaled_mw, "asymmetric_load": _scaled_mw, "motor": _motor_mw, "ward": _ward_mw, "xward": _ward_mw}


class Injections(Reader):
    """Turns what is connected to one AC bus into load and generators."""

    def read(self) -> None:
        """Add every load and generator."""
        self._shunt_steps: dict[tuple[float, float], Row] = {}
        self._read(shunt_characteristic_table=self._shunt_step)
        self._read(**dict.fromkeys((*_DEMANDS, "shunt"), self._load))
        self._read(ext_grid=self._ext_grid, gen=self._generator, sgen=self._generator, asymmetric_sgen=self._generator)
        self._read(storage=self._storage)

    def _load(self, row: Row) -> None:
        if not self._buses.is_live(row, "bus"):
            self._omissions.ignore(f"{row.table} that is out of service")
            return
        p_mw = _DEMANDS.get(row.table, self._shunt_mw)(row)
        self._draft.add_load(row.label, self._buses.at(row).name, p_mw)
        self._omissions.ignore(REACTIVE_POWER, row.any_set(*_REACTIVE))
        self._omissions.ignore("voltage dependence of a load", row.any_set(*_VOLTAGE_DEPENDENT))
        if row.table == "load":
            self._omissions.drop("flexibility of a controllable load", row.flag("controllable", False))
        else:
            self._omissions.approximate(f"{row.table}: a load of its active power at 1 pu", p_mw != 0)

    def _shunt_step(self, row: Row) -> None:
        self._shunt_steps.setdefault((row.real("id_characteristic"), row.real("step")), row)

    def _shunt_mw(self, row: Row) -> float:
        bus_kv, step = self._buses.at(row).vn_kv, row.real("step", 1)
        rated_mw = row.real("p_mw", 0) * step
        if row.flag("step_dependency_table", False):
            listed = self._shunt_steps.get((row.real("id_characteristic_table"), step))
            if listed is None and step:
                raise InputError("shunt_characteristic_table has no row for its id and step")
            rated_mw = listed.real("p_mw", 0) if listed else 0.0
        return rated_mw * (bus_kv / row.positive("vn_kv", bus_kv)) ** 2

    def _ext_grid(self, row: Row) -> None:
        name, bus, is_live = name_of(row, self._draft), self._buses.at(row).name, self._buses.is_live(row, "bus")
        if is_live:
            self._draft.angle_of_bus[bus] = row.real("va_degree", 0)
        low, high = row.limit("min_p_mw", -math.inf), row.limit("max_p_mw", math.inf)
        if high < math.inf:
            self._add(row, name, low, high, None)
        else:
            self._draft.add_infinite_bus(name, bus, min_p_mw=low, in_service=is_live)

    def _generator(self, row: Row) -> None:
        name, p_mw, low = name_of(row, self._draft), _scaled_mw(row), row.limit("min_p_mw", 0)
        if row.flag("slack", False):
            self._add(row, name, low, row.limit("max_p_mw", math.inf), None)
            return
        if row.has("max_p_mw") and row.flag("controllable", row.table == "gen"):
            high = row.limit("max_p_mw")
        else:
            self._omissions.assume(
                f"highest output of a {row.table} that has no max_p_mw or is not controllable: p_mw × scaling"
            )
            high = p_mw
        if high <= 0 and p_mw <= 0 and min(low, high, p_mw) < 0:
            self._omissions.approximate("generator that only consumes: a load of its scheduled power")
            self._draft.add_load(name, self._buses.at(row).name, -p_mw * self._buses.is_live(row, "bus"))
        else:
            self._add(row, name, low, high, p_mw)

    def _storage(self, row: Row) -> None:
        """Add a storage unit, whose powers are positive while it charges."""
        p_mw = 0.0 - _scaled_mw(row)
        low, high = min(p_mw, 0.0), max(p_mw, 0.0)
        if row.flag("controllable", False):
            low, high = min(-row.limit("max_p_mw", -low), 0.0), -row.limit("min_p_mw", -high)
        self._omissions.approximate("storage unit: a generator that never runs empty, limited as a sgen is")
        self._add(row, self._draft.names.spare(row.values.get("name"), row.label), low, high, p_mw)

    def _add(self, row: Row, name: str, min_p_mw: float, max_p_mw: float, p_mw: float | None) -> None:
        self._draft.add_generator(
            name,
            self._buses.at(row).name,
            max_p_mw=max_p_mw,
            min_p_mw=min(min_p_mw, max_p_mw),
            p_mw=p_mw,
            in_service=self._buses.is_live(row, "bus"),
        )
        self._omissions.ignore(REACTIVE_POWER, row.any_set("vm_pu", *_REACTIVE))
