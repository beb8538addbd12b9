"""Lifetimes of redundant groups that are not repaired. All sums have positive terms, kept as logarithms."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Floats
from gridrel.errors import InputError

MAX_JUMPS = 100_000

# The integrals stop where the reliability is below e^-45, or 3e-20.
_NEGLIGIBLE_LOG = -45.0
_PANELS, _NODES = 128, 12


class Survival(NamedTuple):
    """The cumulative hazard, −ln R, and the hazard rate at each time. Both add up over parts in series."""

    exposure: Floats
    hazard: Floats

    @property
    def reliability(self) -> Floats:
        """The probability of no failure so far."""
        return np.exp(-self.exposure)

    def in_series_with(self, other: "Survival") -> "Survival":
        """Return the survival of both."""
        return Survival(self.exposure + other.exposure, self.hazard + other.hazard)

    def times(self, factor: float) -> "Survival":
        """Return the survival of so many copies in series."""
        return Survival(factor * self.exposure, factor * self.hazard)


def constant(rate: float, years: Floats) -> Survival:
    """Return the survival of a part that does not age."""
    return Survival(rate * years, np.full(years.shape, rate))


def with_spares(working_rate: float, spare_rate: float, spares: int, years: Floats) -> Survival:
    """Return the survival of a group that loses members at ``working_rate + j · spare_rate``, with j spare.

    The lifetime is a sum of exponential stages, whose order does not matter. Taken from the slowest up they
    are a Yule process, so the number of stages done is negative binomial: Poisson when ``spare_rate`` is 0.
    This equals eqs. 25 to 30 of Dambone Sessa et al. (2019), without the alternating signs of eq. 26.
    """
    effective = -np.expm1(-spare_rate * years) / spare_rate if spare_rate else years
    with np.errstate(divide="ignore"):
        log_effective = np.log(effective)
    log_term = log_sum = np.zeros(years.shape)
    for done in range(spares):
        log_term = log_term + (log_effective + math.log((working_rate + done * spare_rate) / (done + 1)))
        log_sum = np.logaddexp(log_sum, log_term)
    return Survival(
        np.maximum(working_rate * years - log_sum, 0.0),
        (working_rate + spares * spare_rate) * np.exp(log_term - log_sum),
    )


def in_stages(rates: Floats, years: Floats) -> Survival:
    """Return the survival through exponential stages of any rates, by uniformisation."""
    fastest = float(rates.max())
    mean_jumps = fastest * float(years.max(initial=0.0))
    if mean_jumps > MAX_JUMPS:
        raise InputError(
            f"with this voltage_exponent the sums can be followed for {MAX_JUMPS / fastest:.3g} years, "
            f"not {years.max():.3g}"
        )
    with np.errstate(divide="ignore"):
        log_move, log_stay = np.log(rates / fastest), np.log1p(-rates / fastest)
        log_mean = np.log(fastest * years)
    log_stage = np.where(np.arange(len(rates)) == 0, 0.0, -np.inf)
    log_poisson = np.zeros(years.shape)
    log_alive = log_last = np.full(years.shape, -np.inf)
    for jump in range(1, int(mean_jumps + 10 * math.sqrt(mean_jumps)) + len(rates) + 40):
        log_alive = np.logaddexp(log_alive, log_poisson + np.logaddexp.reduce(log_stage))
        log_last = np.logaddexp(log_last, log_poisson + log_stage[-1])
        log_stage = np.logaddexp(log_stage + log_stay, np.append(-np.inf, (log_stage + log_move)[:-1]))
        log_poisson = log_poisson + (log_mean - math.log(jump))
    return Survival(np.maximum(fastest * years - log_alive, 0.0), rates[-1] * np.exp(log_last - log_alive))


def run_until(survival: Callable[[Floats], Survival], shortest_years: float, years: float) -> tuple[float, float]:
    """Return the mean running time up to ``years``, which may be infinite, and the chance of failing by then.

    ``shortest_years`` is at most the mean lifetime. The chance is integrated too, since 1 − R would lose a
    small one to rounding.
    """
    end = shortest_years
    while end < years and survival(np.array([end])).exposure[0] < -_NEGLIGIBLE_LOG:
        end *= 2
    width = min(end, years) / _PANELS
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    curve = survival(width * (np.arange(_PANELS)[:, None] + (nodes + 1) / 2))
    weighted = curve.reliability * weights * width / 2
    return float(weighted.sum()), min(1.0, float((weighted * curve.hazard).sum()))
