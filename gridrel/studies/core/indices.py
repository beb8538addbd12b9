"""The reliability indices, and the formula by which each follows from the mean of a quantity."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gridrel.arrays import Floats
from gridrel.physics.network import Network
from gridrel.studies.core.estimate import Spread

INDICES = {
    "lolp": ("LOLP", "", "loss-of-load probability"),
    "lole_hours_per_year": ("LOLE", "h/yr", "loss-of-load expectation"),
    "eens_mwh_per_year": ("EENS", "MWh/yr", "expected energy not supplied"),
    "system_minutes_per_year": ("System minutes", "min/yr", "EENS over the peak load"),
    "energy_availability": ("Energy availability", "", "share of the demanded energy that is supplied"),
    "lolf_per_year": ("LOLF", "1/yr", "loss-of-load frequency"),
    "mean_duration_hours": ("Mean duration", "h", "of a loss of load"),
    "undelivered_mwh_per_year": ("Undelivered energy", "MWh/yr", "generation lost to outages"),
}
"""Each index, with its label, unit and meaning."""


class Formula(NamedTuple):
    """An index as ``offset + factor ·`` the mean of a quantity."""

    quantity: str
    factor: Any
    offset: float = 0.0


def formulas(network: Network, *, by_bus: bool = False, mean_load_mw: Any = None) -> dict[str, Formula]:
    """Return the formulas of the system or of each bus. A checkpoint of a comparison relies on their order."""
    hours, load = network.hours_per_year, network.load_mw(network.every_hour())
    load = load if by_bus else load.sum(axis=1)
    demands = load.max(axis=0), load.mean(axis=0) if mean_load_mw is None else mean_load_mw
    peak, mean = (np.where(demand > 0, demand, np.inf) for demand in demands)
    return {
        "lolp": Formula("lolp", 1.0),
        "lole_hours_per_year": Formula("lolp", hours),
        "eens_mwh_per_year": Formula("shed_mw", hours),
        "system_minutes_per_year": Formula("shed_mw", 60 * hours / peak),
        "energy_availability": Formula("shed_mw", -1 / mean, 1.0),
        "undelivered_mwh_per_year": Formula("undelivered_mw", hours),
        "lolf_per_year": Formula("events_per_hour", hours),
    }


def indices_of(network: Network, means: Mapping[str, Spread], *, by_bus: bool = False) -> dict[str, Spread]:
    """Return the indices that follow from these means."""
    known = ((name, formula) for name, formula in formulas(network, by_bus=by_bus).items() if formula.quantity in means)
    return {name: means[quantity].scaled(factor, offset) for name, (quantity, factor, offset) in known}


def duration_by_sample(samples: Mapping[str, Floats]) -> Floats:
    """Return figures whose mean is LOLE / LOLF, and whose spread is that ratio's (delta method)."""
    lolp, rate = samples["lolp"], samples["events_per_hour"]
    hours = lolp.mean() / rate.mean()
    return np.asarray(hours + (lolp - hours * rate) / rate.mean())


def index_title(name: str) -> str:
    """Return an index's label with its unit."""
    return ", ".join(filter(None, INDICES[name][:2]))
