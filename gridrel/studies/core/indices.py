"""The reliability indices, and the formula by which each follows from the mean of a quantity."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.arrays import Floats
from gridrel.physics.energy_balance import TERMS
from gridrel.physics.network import Network
from gridrel.studies.core.estimate import Spread
from gridrel.studies.core.must_take import MustTake

DELIVERY_INDICES = {
    "available_mwh_per_year": ("Available energy", "MWh/yr", TERMS["available"]),
    "curtailed_mwh_per_year": ("Curtailed energy", "MWh/yr", TERMS["curtailed"]),
    "undelivered_mwh_per_year": ("Undelivered energy", "MWh/yr", TERMS["undelivered"]),
    "losses_mwh_per_year": ("Losses", "MWh/yr", TERMS["losses"]),
    "delivered_mwh_per_year": ("Delivered energy", "MWh/yr", TERMS["delivered"]),
    "delivery_availability": ("Delivery availability", "", "delivered, over that if nothing failed"),
}
INDICES = DELIVERY_INDICES | {
    "lolp": ("LOLP", "", "loss-of-load probability"),
    "lole_hours_per_year": ("LOLE", "h/yr", "loss-of-load expectation"),
    "eens_mwh_per_year": ("EENS", "MWh/yr", "expected energy not supplied"),
    "system_minutes_per_year": ("System minutes", "min/yr", "EENS over the peak load"),
    "energy_availability": ("Energy availability", "", "share of the demanded energy that is supplied"),
    "lolf_per_year": ("LOLF", "1/yr", "loss-of-load frequency"),
    "mean_duration_hours": ("Mean duration", "h", "of a loss of load"),
}
"""Each index, with its label, unit and meaning."""

WATCHED = {"lolp": "lolp", "shed_mw": "eens_mwh_per_year", "undelivered_mw": "undelivered_mwh_per_year"}
"""The quantities that must be accurate before a run stops, in the order of their columns, and the index of each."""


class Formula(NamedTuple):
    """An index as ``offset + factor ·`` the mean of a quantity."""

    quantity: str
    factor: Any
    offset: Any = 0.0


def formulas(
    network: Network,
    must_take: MustTake | None = None,
    *,
    in_parts: bool = False,
    mean_of: Callable[[Floats], Floats] = lambda hourly: hourly.mean(axis=0),
) -> dict[str, Formula]:
    """Return the formulas of the system, or ``in_parts`` those of each bus and of each must-take generator.

    ``mean_of`` averages over the hours. A checkpoint of a comparison relies on the order of the formulas.
    """
    hours, load = network.hours_per_year, network.load_mw(network.every_hour())
    load = load if in_parts else load.sum(axis=1)
    peak, mean = (np.where(demand > 0, demand, np.inf) for demand in (load.max(axis=0), mean_of(load)))
    known = {
        "lolp": Formula("lolp", 1.0),
        "lole_hours_per_year": Formula("lolp", hours),
        "eens_mwh_per_year": Formula("shed_mw", hours),
        "system_minutes_per_year": Formula("shed_mw", 60 * hours / peak),
        "energy_availability": Formula("shed_mw", -1 / mean, 1.0),
        "undelivered_mwh_per_year": Formula("undelivered_mw", hours),
        "lolf_per_year": Formula("events_per_hour", hours),
    }
    if must_take is None:
        return known
    # Every hour of the intact grid is solved, so only what outages change is left to chance.
    hourly = must_take.with_nothing_out(network.every_hour())
    intact = {term: hours * mean_of(mw if in_parts else mw[:, -1]) for term, mw in hourly.items()}
    delivers = intact["delivered"] > 0
    per_mwh = delivers / np.where(delivers, intact["delivered"], 1.0)
    return known | {
        "available_mwh_per_year": Formula("undelivered_mw", 0.0, intact["available"]),
        "curtailed_mwh_per_year": Formula("undelivered_mw", 0.0, intact["curtailed"]),
        "losses_mwh_per_year": Formula("extra_losses_mw", hours, intact["losses"]),
        "delivered_mwh_per_year": Formula("shortfall_mw", -hours, intact["delivered"]),
        "delivery_availability": Formula("shortfall_mw", -hours * per_mwh, np.where(delivers, 1.0, np.nan)),
    }


def indices_of(
    network: Network, means: Mapping[str, Spread], must_take: MustTake | None = None, *, in_parts: bool = False
) -> dict[str, Spread]:
    """Return the indices that follow from these means."""
    every = formulas(network, must_take, in_parts=in_parts)
    known = ((name, formula) for name, formula in every.items() if formula.quantity in means)
    return {name: means[quantity].scaled(factor, offset) for name, (quantity, factor, offset) in known}


def convergence_table(network: Network, history: Floats, ends: tuple[str, ...]) -> pd.DataFrame:
    """Return the watched indices as a run went on. A row is the samples, then each mean with its uncertainty."""
    names = [name + end for name in WATCHED.values() for end in ("", *ends)][: history.shape[1] - 1]
    factors = [1.0 if name.startswith("lolp") else network.hours_per_year for name in names]
    return pd.DataFrame(history * [1.0, *factors], columns=["samples", *names]).astype({"samples": int})


def duration_by_sample(samples: Mapping[str, Floats]) -> Floats:
    """Return figures whose mean is LOLE / LOLF, and whose spread is that ratio's (delta method)."""
    lolp, rate = samples["lolp"], samples["events_per_hour"]
    hours = lolp.mean() / rate.mean()
    return np.asarray(hours + (lolp - hours * rate) / rate.mean())


def index_title(name: str) -> str:
    """Return an index's label with its unit."""
    return ", ".join(filter(None, INDICES[name][:2]))
