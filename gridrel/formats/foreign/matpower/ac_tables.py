"""MATPOWER's ``bus``, ``gen``, ``branch`` and ``dcline``, and PowerModelsACDC's ``pst`` and ``sssc``."""

import math
from typing import NamedTuple

from gridrel.errors import InputError
from gridrel.formats.foreign.draft import Draft
from gridrel.formats.foreign.emergency import matpower_multiple
from gridrel.formats.foreign.links import Link, add_link
from gridrel.formats.foreign.omissions import AC_LOSSES, AC_VOLTAGE, REACTIVE_POWER
from gridrel.formats.foreign.placeholders import is_placeholder_power
from gridrel.formats.foreign.rows import Row
from gridrel.model.components import AC_BASE_MVA, ACBus

_REFERENCE, _ISOLATED = 3, 4
_INFINITE = math.inf  # MatACDC's type for an infinite bus
_FULL_TURN = 360.0

STRAY = "row of {} that is out of service and on no known bus"
"""PowerModelsACDC needs a row in every table, so cases hold dummies that lead nowhere."""


class Bus(NamedTuple):
    name: str
    in_service: bool
    is_reference: bool


class ACTables:
    """Turns the rows of the AC tables into components."""

    def __init__(self, draft: Draft, base_mva: float) -> None:
        self._draft = draft
        self._omissions = draft.omissions
        self._base_mva = base_mva
        self.buses: dict[int, Bus] = {}
        self._generating: set[str] = set()

    def read_bus(self, row: Row, given_name: object) -> None:
        """Add a bus with its load, in which its shunt conductance counts at 1 pu."""
        number, kind = row.whole("bus_i"), row.limit("type")
        if number in self.buses:
            raise InputError(f"bus {number} is listed twice")
        if kind not in (1, 2, _REFERENCE, _ISOLATED, _INFINITE):
            raise InputError(f"type must be 1, 2, 3 or 4, not {kind:g}")
        name = self._draft.names.of(given_name, f"bus{number}")
        self.buses[number] = Bus(name, kind != _ISOLATED, kind == _REFERENCE)
        self._draft.add(ACBus(name))
        if kind == _ISOLATED:
            self._omissions.drop("load on an isolated bus (type 4)", row.any_set("Pd", "Gs"))
            return
        self._draft.add_load(name, name, row.real("Pd") + row.real("Gs"))
        if kind in (_REFERENCE, _INFINITE):
            self._draft.angle_of_bus[name] = row.real("Va", 0)
        if kind == _INFINITE:
            self._draft.add_infinite_bus(self._draft.names.new(f"{name}.infinite"), name)
        self._omissions.approximate("shunt conductance: a load at 1 pu", row.any_set("Gs"))
        self._omissions.ignore(REACTIVE_POWER, row.any_set("Qd", "Bs"))
        self._omissions.ignore(AC_VOLTAGE)

    def survey_gen(self, row: Row) -> None:
        """Note a bus that has a real generator. This goes before any generator is read."""
        bus, max_p_mw, min_p_mw = row.lookup("bus", self.buses, "bus"), row.limit("Pmax"), row.limit("Pmin")
        if status(row) and (max_p_mw > 0 or min_p_mw >= 0):
            self._generating.add(bus.name)

    def read_gen(self, row: Row, given_name: object) -> None:
        """Add a generator, or a dispatchable load. Those on a reference bus take up the mismatch."""
        bus, max_p_mw, min_p_mw = row.lookup("bus", self.buses, "bus"), row.limit("Pmax"), row.limit("Pmin")
        name, in_service = self._draft.names.of(given_name, row.label), status(row) and bus.in_service
        self._omissions.ignore(REACTIVE_POWER, row.any_set("Qg", "Qmax", "Qmin"))
        if max_p_mw <= 0 and min(min_p_mw, max_p_mw) < 0:
            self._add_dispatchable_load(row, bus, in_service)
            # As all that a reference bus has, it also balances a power flow.
            if not bus.is_reference or bus.name in self._generating:
                return
        self._draft.add_generator(
            name,
            bus.name,
            max_p_mw=max_p_mw,
            min_p_mw=min_p_mw,
            p_mw=None if bus.is_reference else row.real("Pg"),
            in_service=in_service,
        )

    def _add_dispatchable_load(self, row: Row, bus: Bus, in_service: bool) -> None:
        if not in_service:
            self._omissions.ignore("dispatchable load that is out of service")
            return
        demand_mw = -min(row.limit("Pmin"), row.limit("Pmax"))
        if demand_mw == math.inf or is_placeholder_power(demand_mw):
            self._omissions.assume("demand of a dispatchable load without a real Pmin: −Pg")
            demand_mw = max(-row.real("Pg"), 0.0)
        else:
            self._omissions.approximate("dispatchable load: a load of −Pmin, in a power flow too")
        self._draft.add_load(row.label, bus.name, demand_mw)

    def read_branch(self, row: Row) -> None:
        """Add a branch with the reactance of MATPOWER's DC power flow: x times the tap ratio."""
        start, end = self._ends(row)
        x_pu = row.real("x") * (row.real("ratio") or 1.0) * (AC_BASE_MVA / self._base_mva)
        rating_mw, shift = self._draft.rating(row.limit("rateA")), row.real("angle")
        self._draft.add_ac_line(
            self._draft.names.new(row.label),
            (start.name, end.name),
            x_pu=x_pu,
            rating_mw=rating_mw,
            emergency_rating_pu=matpower_multiple(row, self._draft, rating_mw),
            in_service=status(row) and start.in_service and end.in_service,
            shift_degree=shift,
        )
        self._omissions.ignore(AC_LOSSES, row.any_set("r", "b"))
        reach = math.degrees(abs(x_pu) * min(rating_mw or math.inf, self._draft.unlimited_mw) / AC_BASE_MVA)
        low, high = (row.limit(side, 0) for side in ("angmin", "angmax"))
        has_low, has_high = (0 < abs(limit) < _FULL_TURN for limit in (low, high))
        if (has_low and low > shift - reach) or (has_high and high < shift + reach):
            self._omissions.drop("angle limit that is tighter than its branch's rating")
        else:
            self._omissions.ignore("angle limit beyond the rating", has_low or has_high)

    def read_pst(self, row: Row) -> None:
        """Add a phase-shifting transformer, whose angle load shedding may move."""
        require_order(row, "angmin", "angmax")
        low, high = max(row.limit("angmin"), -_FULL_TURN), min(row.limit("angmax"), _FULL_TURN)
        self._add_shifter(row, low, high)

    def read_sssc(self, row: Row) -> None:
        """Add a series compensator as a phase shifter, as PowerModelsACDC's DC approximation does."""
        require_order(row, "vqmin", "vqmax")
        low, high = (math.degrees(math.atan(abs(row.limit(side)))) for side in ("vqmin", "vqmax"))
        self._omissions.approximate("sssc: a phase shifter whose angle reaches the arctangent of vqmin and vqmax")
        self._add_shifter(row, -low, high)

    def _add_shifter(self, row: Row, low: float, high: float) -> None:
        if row.real("br_status") <= 0 and any(row.whole(end) not in self.buses for end in ("f_bus", "t_bus")):
            self._omissions.ignore(STRAY.format(row.table))
            return
        start, end = self._ends(row, "f_bus", "t_bus")
        shift = min(max(row.real("angle", 0), low), high)
        self._omissions.assume(
            f"angle of a {row.table} that is outside its range: the nearest limit", shift != row.real("angle", 0)
        )
        rating_mw = self._draft.rating(row.limit("rate_a"))
        self._draft.add_ac_line(
            self._draft.names.new(row.label),
            (start.name, end.name),
            x_pu=row.real("br_x") * (AC_BASE_MVA / self._base_mva),
            rating_mw=rating_mw,
            emergency_rating_pu=matpower_multiple(row, self._draft, rating_mw, ("rate_a", "rate_b", "rate_c")),
            in_service=row.real("br_status") > 0 and start.in_service and end.in_service,
            shift_degree=shift,
            shift_range=(low, high) if low < high else None,
        )
        self._omissions.ignore(AC_LOSSES, row.any_set("br_r", "br_b"))

    def read_dcline(self, row: Row) -> None:
        """Add a link. ``Pf`` is the power at the from bus whichever way it flows, and the limits bound what is sent."""
        start, end = self._ends(row)
        require_order(row, "Pmin", "Pmax")
        p_mw, low, high = row.real("Pf"), row.limit("Pmin"), row.limit("Pmax")
        runs_backwards = high <= 0 or (low < 0 and p_mw < 0)
        if runs_backwards:
            start, end, p_mw, low, high = end, start, -p_mw, -high, -low
        self._omissions.drop("minimum flow of a dcline", low > 0)
        self._omissions.approximate(
            "loss1 of a dcline that can run backwards: a loss that way too, where MATPOWER makes it a gain",
            min(row.limit("Pmin"), row.real("Pf")) < 0 and row.any_set("loss1"),
        )
        forward_mw = self._draft.rating(high)
        link = Link(
            self._draft.names.new(row.label),
            sender=start.name,
            receiver=end.name,
            p_mw=p_mw,
            is_set_at_receiver=runs_backwards,
            forward_mw=forward_mw,
            backward_mw=forward_mw if -low == high else self._draft.rating(max(-low, 0.0)),
            loss_mw=row.real("loss0"),
            loss_share=row.real("loss1"),
            in_service=status(row) and start.in_service and end.in_service,
        )
        add_link(self._draft, link)

    def _ends(self, row: Row, start: str = "fbus", end: str = "tbus") -> tuple[Bus, Bus]:
        return row.lookup(start, self.buses, "bus"), row.lookup(end, self.buses, "bus")


def require_order(row: Row, low: str, high: str) -> None:
    """Refuse a lower limit that is above its upper limit."""
    if row.limit(low) > row.limit(high):
        raise InputError(f"{low} ({row.limit(low):g}) is above {high} ({row.limit(high):g})")


def status(row: Row) -> bool:
    """Say whether a row is in service. The column is required, since a guess could hide an outage."""
    return row.real("status") > 0
