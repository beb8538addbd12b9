"""What the simulated years say: their totals, the spread among them, and frequency and duration."""

import functools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from gridrel.arrays import Floats
from gridrel.physics.energy_balance import TERMS
from gridrel.physics.network import Network
from gridrel.studies.core.estimate import Z95, Estimate, Moments, unseen_share
from gridrel.studies.core.indices import duration_by_sample, formulas
from gridrel.studies.core.must_take import MustTake
from gridrel.studies.core.quantities import Quantities
from gridrel.studies.sampling.tally import Tally

_PERCENTILES = {"P50": 0.5, "P90": 0.9, "P99": 0.99}
_WORST_SHARE = 0.05
_COLUMNS = {
    "ens_mwh": "eens_mwh_per_year",
    "energy_availability": "energy_availability",
    "loss_of_load_hours": "lole_hours_per_year",
}
_OF_DELIVERY = {f"{term}_mwh": f"{term}_mwh_per_year" for term in TERMS}
_BAD_SIDE = {
    "ens_mwh": 1,
    "energy_availability": -1,
    "undelivered_mwh": 1,
    "delivered_mwh": -1,
    "delivery_availability": -1,
}


class YearlyRows(NamedTuple):
    """What a run keeps of each year: its place in the profiles, its means, and the events begun in it.

    The last two are kept only with must-take generators.
    """

    first_hour: Floats
    length: Floats
    lolp: Floats
    shed_mw: Floats
    begun: Floats
    undelivered_mw: Floats
    extra_losses_mw: Floats | None = None
    delivery_events: Floats | None = None

    @classmethod
    def of(cls, tally: Tally) -> "YearlyRows":
        """Return the years in a tally."""
        return cls(*tally.rows("yearly").T)

    def quantities(self) -> Quantities:
        """Return each year's means, as a sample."""
        means = {"lolp": self.lolp, "shed_mw": self.shed_mw, "undelivered_mw": self.undelivered_mw}
        if self.extra_losses_mw is not None:
            means |= {
                "extra_losses_mw": self.extra_losses_mw,
                "shortfall_mw": self.undelivered_mw + self.extra_losses_mw,
            }
        return {name: mean[:, None] for name, mean in (means | {"events_per_hour": self.begun / self.length}).items()}


def yearly_table(network: Network, rows: YearlyRows, must_take: MustTake | None) -> pd.DataFrame:
    """Return each year's totals, scaled from its own length to ``hours_per_year`` as the indices are."""
    of_index = formulas(network, must_take, mean_of=functools.partial(_mean_by_year, network, rows))
    means = rows.quantities()
    index = {name: offset + factor * means[quantity][:, 0] for name, (quantity, factor, offset) in of_index.items()}
    table = pd.DataFrame({column: index[name] for column, name in _COLUMNS.items()})
    table["events"] = rows.begun.astype(np.int64)
    if rows.delivery_events is not None:
        table = table.assign(**{column: index[name] for column, name in _OF_DELIVERY.items()})
        table["delivery_availability"] = index["delivery_availability"]
        table["delivery_events"] = rows.delivery_events.astype(np.int64)
    if network.hours:
        hours = rows.first_hour * network.step_hours
        table["first_hour"] = hours.astype(np.int64) if network.step_hours == 1 else hours
    return table.rename_axis("year")


def _mean_by_year(network: Network, rows: YearlyRows, hourly: Floats) -> Floats:
    if not network.hours:
        return np.full(len(rows.length), hourly[0])
    so_far, first_hour = np.append(0.0, np.cumsum(hourly)), rows.first_hour
    count = np.rint(rows.length / network.step_hours)
    rounds, last = np.divmod((first_hour + count).astype(np.int64), network.hours)
    return np.asarray((rounds * so_far[-1] + so_far[last] - so_far[first_hour.astype(np.int64)]) / count)


def over_years(yearly: pd.DataFrame) -> pd.DataFrame:
    """Return the percentiles of the bad tail, and its mean, with their standard errors.

    90 % of years are no worse than P90: what it loses is high, and what it delivers or has available is low.
    """
    columns: dict[str, Floats] = {}
    for name in yearly.columns.intersection(list(_BAD_SIDE), sort=False):
        sign = _BAD_SIDE[name]
        worst_last = np.sort(sign * yearly[name].to_numpy())
        figures = [_percentile(worst_last, share) for share in _PERCENTILES.values()]
        value, error = np.transpose([*figures, _mean_of_worst(worst_last)])
        columns |= {name: sign * value, f"{name}_std_error": error}
    return pd.DataFrame(columns, index=pd.Index([*_PERCENTILES, "mean_of_worst_5_percent"], name="statistic"))


def _percentile(ascending: Floats, share: float) -> tuple[float, float]:
    """The rank of the true percentile is binomial, which gives its error whatever the distribution."""
    count = len(ascending)
    if count * (1 - share) < 1 - 1e-9:
        return math.nan, math.nan
    rank, deviation = round(count * share, 9), math.sqrt(count * share * (1 - share))
    low, middle, high = (min(max(math.ceil(rank + z * deviation), 1), count) for z in (-Z95, 0, Z95))
    slope = (ascending[high - 1] - ascending[low - 1]) / (high - low)
    return float(ascending[middle - 1]), float(slope * deviation)


def _mean_of_worst(ascending: Floats) -> tuple[float, float]:
    edge, _ = _percentile(ascending, 1 - _WORST_SHARE)
    excess = Moments.of(np.maximum(ascending - edge, 0.0)[:, None] / _WORST_SHARE)
    return edge + float(excess.mean[0]), float(excess.std_error()[0])


def chance_below(availability: Floats, guarantee: float) -> Estimate | None:
    """Return the share of years below a guarantee, with the exact binomial (Clopper–Pearson) interval.

    A year in which nothing could be delivered has no availability, and does not count.
    """
    if not len(availability := availability[~np.isnan(availability)]):
        return None
    count, missed = len(availability), int((availability < guarantee - 1e-12).sum())
    if missed in (0, count):
        bound = unseen_share(count)
        return Estimate(1.0, bound / Z95, 1 - bound, 1.0) if missed else Estimate(0.0, bound / Z95, 0.0, bound)
    share = missed / count
    lower, upper = betaincinv([missed, missed + 1], [count - missed + 1, count - missed], [0.025, 0.975])
    return Estimate(share, math.sqrt(share * (1 - share) / (count - 1)), float(lower), float(upper))


def frequency(events_per_hour: Moments, hours_per_year: float, is_random: bool) -> Estimate:
    """Return the events a year. If all years had the same, the bound on further ones is that of a Poisson count."""
    if events_per_hour.is_flat()[0]:
        value = float(events_per_hour.mean[0]) * hours_per_year
        bound = -math.log(0.05) / events_per_hour.size if is_random else 0.0
        return Estimate(value, bound / Z95, max(value - bound, 0.0), value + bound)
    return events_per_hour.spread(np.array([np.inf])).scaled(hours_per_year).at()


def mean_duration(rows: YearlyRows, is_random: bool) -> Estimate | None:
    """Return the mean length of an event, if any began. Its error needs two years whose events differ."""
    if not rows.begun.any():
        return None
    moments = Moments.of(duration_by_sample(rows.quantities()))
    hours = float(moments.mean[0])
    if not is_random:
        return Estimate(hours, 0.0, hours, hours)
    if np.count_nonzero(rows.begun) < 2 or moments.is_flat()[0]:
        return Estimate(hours, math.nan, 0.0, math.inf)
    return moments.spread(np.array([np.inf])).at()
