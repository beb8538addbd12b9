"""pandapower's AC branches, with the reactances that ``rundcpp`` uses, and its ``dcline``."""

import math

from gridrel.errors import InputError
from gridrel.formats.foreign.draft import Draft
from gridrel.formats.foreign.emergency import pandapower_multiple
from gridrel.formats.foreign.links import Link, add_link
from gridrel.formats.foreign.omissions import AC_LOSSES
from gridrel.formats.foreign.pandapower.buses import Bus, Reader, name_of
from gridrel.formats.foreign.pandapower.transformers import (
    SIDES,
    Taps,
    Winding,
    is_lost_at_star_point,
    star_of,
    winding_of,
)
from gridrel.formats.foreign.rows import Row
from gridrel.model.components import AC_BASE_MVA, ACBus, CommonOutage

MAX_PARALLEL = 1000


def circuit_names(row: Row, draft: Draft, count: int) -> list[str]:
    """Return a name for each parallel circuit, so that each can fail alone."""
    if not 1 <= count <= MAX_PARALLEL:
        raise InputError(f"parallel must be from 1 to {MAX_PARALLEL:,}, not {count}")
    name = name_of(row, draft)
    return [name] if count == 1 else [draft.names.new(f"{name}.{n + 1}") for n in range(count)]


def allowed_percent(row: Row) -> float:
    """Return the loading that a branch may have with nothing out. 0 means no limit."""
    return row.limit("max_loading_percent", 100)


def allowed_share(row: Row) -> float:
    """Return the share of its nominal rating that a branch may carry."""
    return row.positive("df", 1) * (allowed_percent(row) / 100 or math.inf)


class Branches(Reader):
    """Turns what joins AC buses into components."""

    def read(self) -> None:
        """Add every branch."""
        self._taps = Taps(self._tables["trafo_characteristic_table"])
        self._read(line=self._line, trafo=self._trafo, trafo3w=self._trafo3w)
        self._read(impedance=self._impedance, tcsc=self._tcsc, dcline=self._dcline)

    def _line(self, row: Row) -> None:
        start, length_km = self._buses.at(row, "from_bus"), row.real("length_km")
        nominal_mw = self._draft.rating(row.limit("max_i_ka", math.inf) or math.inf, "kA", start.mw_per_ka)
        x_pu = start.x_pu(row.real("x_ohm_per_km") * length_km)
        rating_mw = nominal_mw * allowed_share(row)
        self._add(row, ("from_bus", "to_bus"), x_pu, rating_mw, allowed_percent(row), length_km=length_km)
        self._omissions.ignore(AC_LOSSES, row.any_set("r_ohm_per_km", "c_nf_per_km", "g_us_per_km"))
        self._omissions.ignore("route of a line", row.has("geo"))

    def _trafo(self, row: Row) -> None:
        winding = winding_of(row, self._taps)
        high, low = self._buses.at(row, "hv_bus"), self._buses.at(row, "lv_bus")
        self._add(
            row,
            ("hv_bus", "lv_bus"),
            winding.x_pu(high.vn_kv, low.vn_kv),
            self._draft.rating(winding.sn_mva, "MVA") * allowed_share(row),
            allowed_percent(row),
            shift_degree=winding.shift_degree,
        )
        self._count_transformer(row, winding)

    def _trafo3w(self, row: Row) -> None:
        name, names = name_of(row, self._draft), self._draft.names
        star = Bus(names.new(f"{name}.star"), self._buses.at(row, "hv_bus").vn_kv, True)
        windings, arms = star_of(row, self._taps), []
        self._draft.add(ACBus(star.name))
        ratings = [self._draft.rating(winding.sn_mva, "MVA") * allowed_share(row) for winding in windings]
        multiple = pandapower_multiple(row, self._draft, min(ratings), allowed_percent(row))
        for side, winding, rating_mw in zip(SIDES, windings, ratings, strict=True):
            bus = self._buses.at(row, f"{side}_bus")
            high, low = (bus, star) if side == "hv" else (star, bus)
            arms.append(names.new(f"{name}.{side}"))
            self._draft.add_ac_line(
                arms[-1],
                (high.name, low.name),
                x_pu=winding.x_pu(high.vn_kv, low.vn_kv),
                rating_mw=rating_mw,
                emergency_rating_pu=multiple,
                shift_degree=winding.shift_degree,
                in_service=self._buses.is_live(row, f"{side}_bus"),
            )
        self._draft.add(CommonOutage(name, components=arms))
        self._count_transformer(row, *windings)
        self._omissions.assume(
            "tap at a star point, with no tap_step_degree or of an ideal shifter: applied, though pandapower does not",
            is_lost_at_star_point(row, self._taps),
        )

    def _count_transformer(self, row: Row, *windings: Winding) -> None:
        self._omissions.ignore(AC_LOSSES, any(w.impedance.real or w.magnetising_mva for w in windings))
        if self._taps.shifts_phase(row):
            self._omissions.assume("phase-shifting tap changer: held at its position, as in pandapower's OPF")
        else:
            self._omissions.ignore("tap changer held at its position", row.has("tap_pos"))
        self._omissions.drop("spline of a transformer's impedance by tap", row.flag("tap_dependent_impedance", False))

    def _impedance(self, row: Row) -> None:
        sn_mva, x_pu = row.positive("sn_mva"), row.real("xft_pu")
        self._add(row, ("from_bus", "to_bus"), x_pu * AC_BASE_MVA / sn_mva, self._draft.rating(sn_mva, "MVA"))
        self._omissions.assume("limit of an impedance: sn_mva, as in pandapower's OPF")
        self._omissions.ignore(AC_LOSSES, row.any_set("rft_pu", "rtf_pu", "gf_pu", "bf_pu", "gt_pu", "bt_pu"))
        self._omissions.approximate("asymmetric impedance: xft_pu both ways", row.real("xtf_pu", x_pu) != x_pu)

    def _tcsc(self, row: Row) -> None:
        x_pu = None
        if row.flag("controllable"):
            self._omissions.approximate("controllable tcsc: a controllable tie, without its set point")
        else:
            angle = math.radians(row.real("thyristor_firing_angle_degree"))
            conducting = (2 * (math.pi - angle) + math.sin(2 * angle)) / math.pi
            siemens = conducting / row.real("x_l_ohm") + 1 / row.real("x_cvar_ohm")
            x_pu = self._buses.at(row, "from_bus").x_pu(1 / siemens)
        self._add(row, ("from_bus", "to_bus"), x_pu, math.inf)

    def _dcline(self, row: Row) -> None:
        p_mw = row.real("p_mw")
        ends = ("from_bus", "to_bus") if p_mw >= 0 else ("to_bus", "from_bus")
        self._omissions.assume("direction of a dcline: only that of p_mw, as in pandapower's OPF", p_mw != 0)
        limit_mw, loss_mw = self._draft.rating(abs(row.limit("max_p_mw", math.inf))), row.real("loss_mw", 0)
        link = Link(
            name_of(row, self._draft),
            sender=self._buses.at(row, ends[0]).name,
            receiver=self._buses.at(row, ends[1]).name,
            p_mw=abs(p_mw),
            # pandapower draws the loss of an idle link at its from bus.
            is_set_at_receiver=p_mw == 0 and loss_mw > 0,
            forward_mw=limit_mw,
            backward_mw=0.0 if p_mw else limit_mw,
            loss_mw=loss_mw,
            loss_share=row.real("loss_percent", 0) / 100,
            in_service=self._buses.is_live(row, *ends),
            emergency_rating_pu=pandapower_multiple(row, self._draft, limit_mw),
        )
        add_link(self._draft, link)

    def _add(
        self,
        row: Row,
        ends: tuple[str, str],
        x_pu: float | None,
        rating_mw: float,
        normal_percent: float = 100.0,
        *,
        length_km: float | None = None,
        shift_degree: float = 0.0,
    ) -> None:
        multiple = pandapower_multiple(row, self._draft, rating_mw, normal_percent)
        for name in circuit_names(row, self._draft, row.whole("parallel", 1)):
            self._draft.add_ac_line(
                name,
                (self._buses.at(row, ends[0]).name, self._buses.at(row, ends[1]).name),
                x_pu=x_pu,
                rating_mw=rating_mw,
                emergency_rating_pu=multiple,
                in_service=self._buses.is_live(row, *ends),
                length_km=length_km,
                shift_degree=shift_degree,
            )
