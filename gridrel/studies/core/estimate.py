"""Numbers with their uncertainty, and the running means that give them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from gridrel.arrays import Flags, Floats

Z95 = 1.959964
_SOLVER_NOISE = 1e-6


@dataclass(frozen=True, repr=False)
class Estimate:
    """A number that lies from ``lower`` to ``upper``: for certain if enumerated, with 95 % confidence if sampled.

    It prints only the digits that it supports.

    >>> Estimate(960812.3, 2143.0, 956612.0, 965012.0)
    960,800 ± 2,100
    """

    value: float
    std_error: float | None
    lower: float
    upper: float

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)

    def __repr__(self) -> str:
        if math.isnan(self.value):
            return "unknown"
        if math.isinf(self.value):
            return "infinite"
        if math.isnan(self.std_error or 0.0):
            return f"{self.value:,.6g} ± ?"
        if not all(map(math.isfinite, (self.value, self.lower, self.upper))):
            return f"{self.value:,.6g} ({self.lower:,.6g} to {self.upper:,.6g})"
        width = self.upper - self.lower
        if width <= 1e-9 * abs(self.value):
            return _rounded(self.value, abs(self.value) * 1e-4)
        if self.std_error is None:
            # Wide bounds must not round a small figure to nothing.
            value, lower, upper = (
                _rounded(number, min(width, abs(number)), rounding)
                for number, rounding in (
                    (self.value, round),
                    (self.lower, math.floor),
                    (self.upper, math.ceil),
                )
            )
            return f"{value} ({lower} to {upper})"
        if self.value == self.lower == 0:
            return f"< {_rounded(self.upper, width, math.ceil)} (95 %)"
        if self.value == self.upper == 1 and self.std_error:
            return f"> {_rounded(self.lower, width, math.floor)} (95 %)"
        return f"{_rounded(self.value, self.std_error or width)} ± {_rounded(self.std_error, self.std_error)}"

    def _as_dict(self) -> dict[str, float]:
        sampled = {} if self.std_error is None else {"std_error": self.std_error}
        return {"value": self.value, **sampled, "lower": self.lower, "upper": self.upper}


def bounded_difference(own: Estimate, base: Estimate) -> Estimate:
    """Return one estimate less another, with the bounds that the two give."""
    return Estimate(own.value - base.value, None, own.lower - base.upper, own.upper - base.lower)


def _rounded(number: float, uncertainty: float, rounding: Callable[..., Any] = round) -> str:
    """Round at the second digit of the uncertainty."""
    if not uncertainty:
        return f"{number:zg}"
    place = math.floor(math.log10(uncertainty)) - 1
    return f"{rounding(round(number / 10.0**place, 6)) * 10.0**place:z,.{max(0, -place)}f}"


class Spread(NamedTuple):
    """Several estimates, as arrays."""

    value: Floats
    std_error: Floats | None
    lower: Floats
    upper: Floats

    @classmethod
    def normal(cls, value: Floats, std_error: Floats) -> "Spread":
        """Return estimates with a normal distribution's intervals."""
        return cls(value, std_error, value - Z95 * std_error, value + Z95 * std_error)

    @classmethod
    def in_table(cls, table: pd.DataFrame, name: str) -> "Spread":
        """Return the estimates whose :meth:`columns` a table has."""
        if f"{name}_std_error" in table:
            return cls.normal(table[name].to_numpy(), table[f"{name}_std_error"].to_numpy())
        return cls(table[name].to_numpy(), None, table[f"{name}_lower"].to_numpy(), table[f"{name}_upper"].to_numpy())

    @classmethod
    def of(cls, estimates: Iterable[Estimate]) -> "Spread":
        """Return single estimates as arrays."""
        value, error, lower, upper = np.array([astuple(each) for each in estimates], dtype=object).T
        return cls(
            value.astype(float),
            None if error[0] is None else error.astype(float),
            lower.astype(float),
            upper.astype(float),
        )

    def floored(self) -> "Spread":
        """Return the same without intervals that reach below 0 from a value that is not negative."""
        return self._replace(lower=np.where(self.value < 0, self.lower, np.maximum(self.lower, 0.0)))

    def scaled(self, factor: Floats | float, offset: Floats | float = 0.0) -> "Spread":
        """Return ``offset + factor · self``."""
        ends = offset + factor * self.lower, offset + factor * self.upper
        error = None if self.std_error is None else self.std_error * np.abs(factor)
        return Spread(offset + factor * self.value, error, np.minimum(*ends), np.maximum(*ends))

    def lowered(self, doubt: float) -> "Spread":
        """Return the same with the unsolved states' part, ``doubt``, left out of the lower bounds."""
        return self._replace(lower=np.maximum(self.lower - doubt, 0.0))

    def widened(self, doubt: Floats | float) -> "Spread":
        """Return the same with bounds that reach further by ``doubt``, either way."""
        return self._replace(lower=self.lower - doubt, upper=self.upper + doubt)

    def at(self, position: int = 0) -> Estimate:
        """Return one of the estimates."""
        error = None if self.std_error is None else float(self.std_error[position])
        return Estimate(float(self.value[position]), error, float(self.lower[position]), float(self.upper[position]))

    def columns(self, name: str) -> dict[str, Floats]:
        """Return the values as a table's columns, with their standard errors or else their bounds."""
        if self.std_error is None:
            return {name: self.value, f"{name}_lower": self.lower, f"{name}_upper": self.upper}
        return {name: self.value, f"{name}_std_error": self.std_error}


def index_table(indices: Mapping[str, Estimate]) -> pd.DataFrame:
    """Return single estimates as a table, a row each."""
    return pd.DataFrame({name: estimate._as_dict() for name, estimate in indices.items()}).T.rename_axis("index")


def table_of(spreads: Mapping[str, Spread], index: str, labels: Any) -> pd.DataFrame:
    """Return estimates by name as a table, with a row for each of the ``labels``."""
    columns = {key: column for name, spread in spreads.items() for key, column in spread.columns(name).items()}
    return pd.DataFrame(columns, index=pd.Index(labels, name=index, dtype=object))


def worded(table: pd.DataFrame, titles: Mapping[str, str]) -> pd.DataFrame:
    """Return some of a table's estimates as text, with the digits that they support."""
    columns = {}
    for name, title in titles.items() if len(table) else ():
        spread = Spread.in_table(table, name)
        estimates = map((spread if spread.std_error is None else spread.floored()).at, range(len(table)))
        # Rounding leaves a trace where the answer is 0.
        columns[title] = ["0" if abs(each.lower) + abs(each.upper) < 2e-14 else repr(each) for each in estimates]
    return pd.DataFrame(columns, index=table.index)


class Moments(NamedTuple):
    """The mean of independent samples, a column a quantity, and the sum of the squared deviations from it."""

    size: int
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, samples: Floats) -> "Moments":
        """Return the moments of a batch, a row a sample."""
        mean = samples.mean(axis=0)
        return cls(len(samples), mean, np.square(samples - mean).sum(axis=0))

    def merged(self, other: "Moments") -> "Moments":
        """Return the moments of both batches together (Chan, Golub and LeVeque 1979)."""
        size, step = self.size + other.size, other.mean - self.mean
        squares = self.squares + other.squares + step**2 * (self.size * other.size / size)
        return Moments(size, self.mean + step * (other.size / size), squares)

    def std_error(self) -> Floats:
        """Return the standard error of the mean, which one sample leaves unknown."""
        return np.sqrt(self.squares / (self.size * (self.size - 1))) if self.size > 1 else self.mean * np.nan

    def is_flat(self) -> Flags:
        """Say which quantities were the same in every sample, whose spread then says nothing of their error."""
        return self.squares <= self.size * (_SOLVER_NOISE * self.mean) ** 2

    def spread(self, ceiling: Floats, largest_weight: Floats | float = 1.0) -> Spread:
        """Return the means with 95 % intervals, for quantities from 0 to ``ceiling``, sampled with weights.

        The interval is a gamma distribution's, which keeps its coverage when events are few. A quantity that was
        the same in every sample may be anything in the states not met, and gets the standard error that reaches that.
        """
        error, flat = self.std_error(), self.is_flat()
        # Weights can carry a mean a little over its ceiling.
        value = np.minimum(self.mean, ceiling)
        unseen = np.minimum(1.0, largest_weight * unseen_share(self.size))
        with np.errstate(all="ignore"):
            events = (self.mean / error) ** 2
            skewed = (self.mean > 0) & (events < 1e6)
            lower = np.where(skewed, self.mean * gammaincinv(events, 0.025) / events, self.mean - Z95 * error)
            upper = np.where(skewed, self.mean * gammaincinv(events + 1, 0.975) / events, self.mean + Z95 * error)
        below, above = unseen * np.abs(value), unseen * (ceiling - value)
        bounded = flat & ((self.size > 1) | (value == 0) | (unseen == 0))
        return Spread(
            value,
            np.where(bounded, np.maximum(below, above) / Z95, error),
            np.where(flat, value - below, np.minimum(np.nan_to_num(lower), value)),
            np.where(flat, value + above, np.fmin(upper, ceiling)),
        )


def unseen_share(samples: int) -> float:
    """Return the most probability, at 95 % confidence, of something that none of the samples met."""
    return -math.expm1(math.log(0.05) / samples)
