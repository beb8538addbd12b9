"""MATPOWER's own tables: ``bus``, ``gen``, ``branch`` and ``dcline``."""

import math
from typing import NamedTuple

from gridrel.errors import InputError
from gridrel.formats.foreign.draft import Draft, Link
from gridrel.formats.foreign.rows import Row
from gridrel.model.components import AC_BASE_MVA, ACBus

_REFERENCE, _ISOLATED = 3, 4
_INFINITE = math.inf  # MatACDC's type for an infinite bus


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
        if kind == _INFINITE:
            self._draft.add_infinite_bus(self._draft.names.new(f"{name}.infinite"), name)
        self._omissions.approximate("shunt conductance: a load at 1 pu", row.any_set("Gs"))
        self._omissions.drop("reactive power of a load or shunt", row.any_set("Qd", "Bs"))
        self._omissions.drop("voltage and voltage limits of an AC bus")

    def read_gen(self, row: Row, given_name: object) -> None:
        """Add a generator. Those on a reference bus have no schedule, and so take up the mismatch."""
        bus, max_p_mw = row.lookup("bus", self.buses, "bus"), row.limit("Pmax")
        self._draft.add_generator(
            self._draft.names.of(given_name, row.label),
            bus.name,
            max_p_mw=max_p_mw,
            min_p_mw=row.limit("Pmin"),
            p_mw=None if bus.is_reference and max_p_mw > 0 else row.real("Pg"),
            in_service=status(row) and bus.in_service,
        )
        self._omissions.drop("reactive power of a generator", row.any_set("Qg", "Qmax", "Qmin"))

    def read_branch(self, row: Row) -> None:
        """Add a branch with the reactance of MATPOWER's DC power flow: x times the tap ratio."""
        start, end = self._ends(row)
        self._draft.add_ac_line(
            self._draft.names.new(row.label),
            (start.name, end.name),
            x_pu=row.real("x") * (row.real("ratio") or 1.0) * (AC_BASE_MVA / self._base_mva),
            rating_mw=row.limit("rateA"),
            in_service=status(row) and start.in_service and end.in_service,
        )
        omissions = self._omissions
        omissions.drop("resistance and charging of an AC branch", row.any_set("r", "b"))
        omissions.drop("phase shift", row.any_set("angle"))
        omissions.drop("angle limit", any(0 < abs(row.limit(side, 0)) < 360 for side in ("angmin", "angmax")))
        omissions.drop("short-term or emergency rating", has_other_ratings(row))

    def read_dcline(self, row: Row) -> None:
        """Add a link. ``Pmin`` and ``Pmax`` bound the power that leaves the from bus."""
        start, end = self._ends(row)
        p_mw, low, high = row.real("Pf"), row.limit("Pmin"), row.limit("Pmax")
        if low > high:
            raise InputError(f"Pmin ({low:g}) is above Pmax ({high:g})")
        if high <= 0 or (low < 0 and p_mw < 0):
            start, end, p_mw, low, high = end, start, -p_mw, -high, -low
        self._omissions.drop("minimum flow of a dcline", low > 0)
        self._omissions.approximate(UNEQUAL_LIMITS, low < 0 and -low != high)
        self._draft.add_link(
            Link(
                self._draft.names.new(row.label),
                sender=start.name,
                receiver=end.name,
                p_mw=p_mw,
                rating_mw=high,
                loss_mw=row.real("loss0"),
                loss_share=row.real("loss1"),
                reversible=low < 0,
                in_service=status(row) and start.in_service and end.in_service,
            )
        )

    def _ends(self, row: Row) -> tuple[Bus, Bus]:
        return row.lookup("fbus", self.buses, "bus"), row.lookup("tbus", self.buses, "bus")


UNEQUAL_LIMITS = "power limits that differ by direction: that of the scheduled direction, both ways"


def status(row: Row) -> bool:
    """Say whether a row is in service. The column is required, since a guess could hide an outage."""
    return row.real("status") > 0


def has_other_ratings(row: Row) -> bool:
    """Say whether ``rateB`` or ``rateC`` holds anything that ``rateA`` does not."""
    return any(row.limit(column, 0) not in (0, row.limit("rateA")) for column in ("rateB", "rateC"))
