"""Distributions of the times to failure and to repair. Each has a mean of 1, so the grid's means are kept."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtri

from gridrel.arrays import Floats
from gridrel.errors import InputError, require_number, suggestion

Distribution = str | tuple[str, float]
"""``"exponential"``, ``("weibull", shape)`` or ``("lognormal", sigma)``."""

Distributions = Distribution | Mapping[str, Distribution]
"""One distribution for all components, or one for each name or kind."""

# With more spread than these allow, a few stays in a million carry the mean, and no run would reach it.
_PARAMETERS = {"weibull": ("shape", 0.25, 20.0), "lognormal": ("sigma", 0.01, 2.5)}
_FORMS = "'exponential', ('weibull', shape) or ('lognormal', sigma)"


class Law(NamedTuple):
    """A distribution with a mean of 1."""

    family: str
    parameter: float

    def whole(self, uniform: Floats) -> Floats:
        """Return the lengths of whole stays, by the inverse of the distribution function."""
        if self.family == "lognormal":
            return np.asarray(np.exp(self.parameter * ndtri(uniform) - self.parameter**2 / 2))
        return np.asarray((-np.log1p(-uniform)) ** (1 / self.parameter) / math.gamma(1 + 1 / self.parameter))

    def rest(self, uniform: Floats, other: Floats) -> Floats:
        """Return what is left of stays that are met at a random moment: a density of 1 − F(t)."""
        if self == EXPONENTIAL:
            return self.whole(uniform)
        if self.family == "lognormal":
            # A long stay is likelier to be met, which raises the mean of the logarithm by σ².
            return other * self.whole(uniform) * math.exp(self.parameter**2)
        power = 1 / self.parameter
        return np.asarray(gammaincinv(power, uniform) ** power / math.gamma(1 + power))


EXPONENTIAL = Law("weibull", 1.0)


def checked_distributions(argument: str, given: object) -> Distributions:
    """Return a user's distributions in their plain form."""
    if not isinstance(given, Mapping):
        return _checked(argument, given)
    return {str(key): _checked(f"{argument}[{key!r}]", value) for key, value in given.items()}


def law_for(distributions: Distributions, name: str, kind: str) -> Law:
    """Return a component's distribution: that of its name, or else that of its kind."""
    if isinstance(distributions, Mapping):
        distributions = distributions.get(name) or distributions.get(kind, "exponential")
    return EXPONENTIAL if isinstance(distributions, str) else Law(*distributions)


def _checked(place: str, given: object) -> Distribution:
    parts = [given] if isinstance(given, str) else given
    if not isinstance(parts, Sequence) or len(parts) not in (1, 2) or not isinstance(parts[0], str):
        raise InputError(f"{place} must be {_FORMS}, not {given!r}")
    family = parts[0].strip().lower()
    if family == "exponential":
        if len(parts) > 1:
            raise InputError(f"{place}: 'exponential' takes no number, since the mean comes from the grid")
        return family
    if family not in _PARAMETERS:
        hint = suggestion(family, ["exponential", *_PARAMETERS]) or f"; give {_FORMS}"
        raise InputError(f"{place}: there is no distribution called {parts[0]!r}{hint}")
    name, least, most = _PARAMETERS[family]
    if len(parts) < 2:
        raise InputError(f"{place}: {family} needs its {name}, from {least:g} to {most:g}")
    wording = f"from {least:g} to {most:g} (the mean comes from the grid)"
    return family, require_number(f"{place}: the {name} of {family}", parts[1], wording, lambda x: least <= x <= most)
