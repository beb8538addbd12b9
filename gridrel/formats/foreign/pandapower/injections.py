"""pandapower's loads and generators, and its other elements that draw or feed active power."""

import math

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
        self._read(**dict.fromkeys((*_DEMANDS, "shunt"), self._load))
        self._read(ext_grid=self._ext_grid, gen=self._generator, sgen=self._generator, asymmetric_sgen=self._generator)

    def _load(self, row: Row) -> None:
        if not self._buses.is_live(row, "bus"):
            self._omissions.drop(f"{row.table} that is out of service")
            return
        p_mw = _DEMANDS.get(row.table, self._shunt_mw)(row)
        self._draft.add_load(row.label, self._buses.at(row).name, p_mw)
        self._omissions.drop("reactive power of a load or shunt", row.any_set(*_REACTIVE))
        self._omissions.drop("voltage dependence of a load", row.any_set(*_VOLTAGE_DEPENDENT))
        if row.table == "load":
            self._omissions.drop("flexibility of a controllable load", row.flag("controllable", False))
        else:
            self._omissions.approximate(f"{row.table}: a load of its active power at 1 pu", p_mw != 0)

    def _shunt_mw(self, row: Row) -> float:
        bus_kv = self._buses.at(row).vn_kv
        return row.real("p_mw", 0) * row.real("step", 1) * (bus_kv / row.positive("vn_kv", bus_kv)) ** 2

    def _ext_grid(self, row: Row) -> None:
        if row.limit("max_p_mw", math.inf) < math.inf:
            self._add(row, row.real("max_p_mw"), None)
        else:
            self._omissions.drop("min_p_mw of an external grid without max_p_mw", row.has("min_p_mw"))
            name, bus = name_of(row, self._draft), self._buses.at(row).name
            self._draft.add_infinite_bus(name, bus, in_service=self._buses.is_live(row, "bus"))

    def _generator(self, row: Row) -> None:
        p_mw = _scaled_mw(row)
        if row.flag("slack", False):
            self._add(row, row.limit("max_p_mw", math.inf), None)
        elif row.has("max_p_mw") and row.flag("controllable", row.table == "gen"):
            self._add(row, row.limit("max_p_mw"), p_mw)
        else:
            self._omissions.assume(
                f"highest output of a {row.table} that has no max_p_mw or is not controllable: p_mw × scaling"
            )
            self._add(row, p_mw, p_mw)

    def _add(self, row: Row, max_p_mw: float, p_mw: float | None) -> None:
        self._draft.add_generator(
            name_of(row, self._draft),
            self._buses.at(row).name,
            max_p_mw=max_p_mw,
            min_p_mw=min(row.limit("min_p_mw", 0), max_p_mw),
            p_mw=p_mw,
            in_service=self._buses.is_live(row, "bus"),
        )
        self._omissions.drop("reactive power of a generator", row.any_set("vm_pu", *_REACTIVE))
