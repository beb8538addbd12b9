"""Outage data from the papers, by kind of component: a quick start for grids that come without any."""

from collections.abc import Callable
from typing import Any

from gridrel.equipment.groups import Bank, Series
from gridrel.equipment.parts import Unit
from gridrel.equipment.spares import SpareUnits
from gridrel.equipment.stations import vsc_terminal


def _xie2017() -> list[dict[str, Any]]:
    """Xie, Bie, Lin and Zheng (2017), Table 2. It gives converters no repair time."""
    return [
        {"kind": "converter", "unavailability": 0.046},
        {"kind": "overhead", "failure_rate_per_100km_year": 0.52, "repair_hours": 10},
        {"kind": "cable", "failure_rate_per_100km_year": 0.62, "repair_hours": 50},
    ]


def _guo2015() -> list[dict[str, Any]]:
    """Guo, Wang, Hou and Xu (2015), Tables 1 to 3. The cable's rate is the one that gives their Table 4."""

    def unit(name: str, rate: float, hours: float) -> Unit:
        return Unit(name, failure_rate_per_year=rate, repair_hours=hours)

    parts = [
        Bank("AC filters", [unit("AC filter", 0.54, 6)] * 4, capacities=[1, 0.9, 0.6, 0.3, 0]),
        unit("breaker", 0.001, 40),
        unit("transformer", 0.05, 1000),
        unit("reactor", 0.05, 300),
        unit("converter", 0.5, 4),
        Bank("DC capacitors", [unit("DC capacitor", 0.0015, 10)] * 2, capacities=[1, 0.75, 0]),
    ]
    return [
        {"kind": "converter", "outage_model": Series("guo2015 station", parts)},
        {"kind": "cable", "failure_rate_per_100km_year": 0.3, "repair_hours": 5},
    ]


def _vsc_mtdc() -> list[dict[str, Any]]:
    """Table 1 of "An equivalent reliability model for multi-terminal VSC-HVDC": a line is two poles."""
    return [
        {"kind": "converter", "outage_model": vsc_terminal("vsc_mtdc terminal")},
        {"kind": "dc_line", "failure_rate_per_100km_year": 2.0, "repair_hours": 5},
    ]


def _offshore() -> list[dict[str, Any]]:
    """For offshore grids, whose statistics are scarce. Each figure is sourced, second-hand or assumed."""
    transformer = SpareUnits(
        "transformer",
        failure_rate_per_year=0.037,  # Second-hand: the input of a research model, and no statistic.
        repair_hours=1580,  # The same.
        spares=1,  # Assumed.
        install_hours=336,  # Assumed.
    )
    rest = Unit("valves and controls", failure_rate_per_year=1, repair_hours=72)  # Assumed.
    cable = {
        "failure_rate_per_100km_year": 0.048,  # Second-hand: Ofgem and GHD (2016).
        "repair_hours": 107 * 24,  # Sourced: WindEurope (2024), citing CIGRE.
    }
    return [
        {"kind": "converter", "outage_model": Series("offshore station", [transformer, rest])},
        {"kind": "cable", **cable},
    ]


OUTAGE_SETS: dict[str, Callable[[], list[dict[str, Any]]]] = {
    "xie2017": _xie2017,
    "guo2015": _guo2015,
    "vsc_mtdc": _vsc_mtdc,
    "offshore": _offshore,
}
