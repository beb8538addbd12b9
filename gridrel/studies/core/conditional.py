"""Mean outcomes given each level of a component, and the measures that are sums and ratios of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.studies.core.estimate import Spread


@dataclass(frozen=True)
class Conditional(ABC):
    """The mean of a quantity in each of some cases that exclude one another, such as a component's levels.

    A case that was not ``seen`` in any state has a placeholder, with an uncertainty to match. The methods
    take a row of weights on the cases for each figure wanted.
    """

    value: Floats
    seen: Flags

    @abstractmethod
    def total(self, weights: Floats) -> Spread:
        """Return the weighted sums of the means."""

    @abstractmethod
    def ratio(self, above: Floats, below: Floats) -> Spread:
        """Return the ratios of two weighted sums. No weight ``below`` is negative."""

    def blind(self, weights: Floats) -> Flags:
        """Return which rows have most of their weight on cases that were never seen."""
        return np.abs(weights) @ ~self.seen > np.abs(weights) @ self.seen


@dataclass(frozen=True)
class Bounded(Conditional):
    """Means that are each certain to lie between two bounds."""

    lower: Floats
    upper: Floats

    def total(self, weights: Floats) -> Spread:
        least, most = (_dot(weights, self._corner(sign * weights)) for sign in (-1, 1))
        return Spread(np.clip(_dot(weights, self.value), least, most), None, least, most)

    def ratio(self, above: Floats, below: Floats) -> Spread:
        with np.errstate(all="ignore"):
            least, most = -self._greatest(-above, below), self._greatest(above, below)
            # Undelivered energy is net of gains, so a divisor's bounds can lie on both sides of zero.
            is_open = (_dot(below, self.lower) < 0) & (_dot(below, self.upper - self.lower) > 0)
            least, most = np.where(is_open, -np.inf, least), np.where(is_open, np.inf, most)
            return Spread(np.clip(_dot(above, self.value) / _dot(below, self.value), least, most), None, least, most)

    def _greatest(self, above: Floats, below: Floats) -> Floats:
        """Return the greatest ratio within the bounds, which is at a corner, by Dinkelbach's iteration."""
        best = _dot(above, self.upper) / _dot(below, self.upper)
        while True:
            corner = self._corner(above - best[:, None] * below)
            tried = _dot(above, corner) / _dot(below, corner)
            if not (tried > best).any():
                return best
            best = np.where(tried > best, tried, best)

    def _corner(self, slopes: Floats) -> Floats:
        return np.where(slopes > 0, self.upper, self.lower)


@dataclass(frozen=True)
class Sampled(Conditional):
    """Means of separate samples, so with independent errors."""

    variance: Floats

    def total(self, weights: Floats) -> Spread:
        return Spread.normal(_dot(weights, self.value), np.sqrt(_dot(weights**2, self.variance)))

    def ratio(self, above: Floats, below: Floats) -> Spread:
        with np.errstate(all="ignore"):
            divisor = _dot(below, self.value)
            ratio = _dot(above, self.value) / divisor
            # The delta method.
            return Spread.normal(
                ratio, np.sqrt(_dot((above - ratio[:, None] * below) ** 2, self.variance) / divisor**2)
            )


def unknown_where(blind: Flags, spread: Spread) -> Spread:
    """Return the estimates with NaN for those that rest on nothing. Certain bounds stay."""
    value = np.where(blind, np.nan, spread.value)
    if spread.std_error is None:
        return spread._replace(value=value)
    return Spread.normal(value, np.where(blind, np.nan, spread.std_error))


def _dot(weights: Floats, means: Floats) -> Floats:
    return np.asarray((weights * means).sum(axis=-1))
