"""What every block of equipment can tell: its capacity table, its indices and its sensitivities."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridrel.arrays import Floats
from gridrel.equipment.fields import Description, Name, positive, quoted, times
from gridrel.equipment.levels import RATE_HOURS
from gridrel.equipment.levels import Levels as Levels
from gridrel.equipment.levels import PartEffect as PartEffect
from gridrel.errors import InputError
from gridrel.results import Result

MAX_EFFECT_ENTRIES = 5_000_000
_TIMES_AT_ONCE = 1000


@dataclass(frozen=True, repr=False)
class Block(Description, Result):
    """A piece of equipment whose capacity, a share of its own rating, moves between levels.

    Blocks are immutable values: ``dataclasses.replace`` makes a changed copy. Wherever a block is listed
    as a part, it is an independent copy.

    >>> from gridrel.equipment import Parallel, Unit
    >>> pole = Unit("pole", unavailability=0.1, repair_hours=24)
    >>> Parallel("bipole", [pole, pole]).capacity_table["probability"].round(4).tolist()
    [0.81, 0.18, 0.01]

    Reference: Guo, Wang, Hou and Xu (2015), the frequency and duration method in matrix form.
    """

    name: Name

    @abstractmethod
    def _solve(self) -> Levels:
        """Return the steady state."""

    @abstractmethod
    def _effects_on(self, outcome: Floats, path: str) -> Iterator[PartEffect]:
        """Yield each part's effect on the mean of ``outcome``, which has a row for each level."""

    @abstractmethod
    def _probability_after(self, years: Floats) -> Floats:
        """Return the level probabilities, a row for each time since all was new."""

    @abstractmethod
    def _with_parts(self, change: Callable[["Block"], "Block"]) -> "Block":
        """Return a copy in which ``change`` has been applied to every innermost part."""

    def _innermost(self) -> Iterator["Block"]:
        yield self

    @cached_property
    def _levels(self) -> Levels:
        return self._solve()

    @property
    def _part_count(self) -> int:
        return 1

    @property
    def _depth(self) -> int:
        return 1

    @property
    def _stored_entries(self) -> int:
        """About how many numbers the block keeps, apart from those of its parts."""
        return self._levels.frequency.size

    def _place(self) -> str:
        return f"block {quoted(self.name)}"

    def _complete(self) -> None:
        # Solved at once, so that a block too large is refused where it is made.
        self.__dict__["_levels"] = self._solve()

    def _part_effects(self) -> list[PartEffect]:
        """Return what each innermost part does to the probabilities of ``_levels``."""
        count = len(self._levels.capacity)
        if self._part_count * count > MAX_EFFECT_ENTRIES:
            raise InputError(
                f"{self._place()}: it is too large to look into: {self._part_count:,} parts times "
                f"{count:,} levels, and the limit is {MAX_EFFECT_ENTRIES:,}"
            )
        return self._effects(np.eye(count))

    def _effects(self, outcome: Floats) -> list[PartEffect]:
        effects = list(self._effects_on(outcome, ""))
        paths = numbered([effect.path for effect in effects])
        return [replace(effect, path=path) for effect, path in zip(effects, paths, strict=True)]

    @property
    def energy_availability(self) -> float:
        """The mean capacity over the rating (eq. 11)."""
        return min(1.0, float(self._levels.probability @ self._levels.capacity))

    @property
    def energy_unavailability(self) -> float:
        """The mean share of the rating that is out (eq. 12)."""
        return min(1.0, float(self._levels.probability @ (1 - self._levels.capacity)))

    @property
    def equivalent_outage_hours_per_year(self) -> float:
        """The total equivalent outage time: each outage's hours, weighed by the share lost (eq. 9)."""
        return RATE_HOURS * self.energy_unavailability

    def expected_capacity_mw(self, rating_mw: float) -> float:
        """Return the mean capacity of the block at this rating (eq. 13)."""
        return float(positive("rating_mw", rating_mw)) * self.energy_availability

    @property
    def capacity_table(self) -> pd.DataFrame:
        """A row for each level that occurs: its probability, frequency and mean duration (eqs. 7 and 8).

        The cumulative columns are for "this capacity or less", so moves among those levels do not count.
        """
        levels = self._levels
        frequency = levels.frequency.sum(axis=1)
        at_most = np.minimum(levels.probability[::-1].cumsum()[::-1], 1.0)
        crossings = np.zeros(len(frequency))
        for level, row in enumerate(levels.frequency):
            crossings[level + 1 :] += row[:level:-1].cumsum()[::-1]
        table = pd.DataFrame(
            {
                "capacity": levels.capacity,
                "probability": levels.probability,
                "frequency_per_year": frequency,
                "duration_hours": _stay_hours(levels.probability, frequency),
                "cumulative_probability": at_most,
                "cumulative_frequency_per_year": crossings,
                "cumulative_duration_hours": _stay_hours(at_most, crossings),
            }
        )
        return table[levels.probability > 0].reset_index(drop=True)

    @cached_property
    def _sensitivity(self) -> pd.DataFrame:
        lost = self.energy_unavailability or 1.0  # where nothing is lost, every derivative is 0
        rows = [
            {
                "part": effect.path,
                "part_type": effect.part_type,
                "unavailability": effect.unavailability,
                "failure_rate_elasticity": effect.d_failure_rate[0] / lost,
                "repair_time_elasticity": effect.d_repair_hours[0] / lost,
                "energy_unavailability_if_perfect": effect.if_perfect[0],
            }
            for effect in self._effects(1 - self._levels.capacity[:, None])
        ]
        return _ranked(pd.DataFrame(rows).set_index("part"))

    @property
    def sensitivity_by_part(self) -> pd.DataFrame:
        """A row for each innermost part, the most telling first.

        An elasticity is the percentage by which the block's energy unavailability rises for 1 % more of
        the part's failure rate or repair time. It is the exact derivative.
        """
        return self._sensitivity.copy()

    @property
    def sensitivity_by_type(self) -> pd.DataFrame:
        """The elasticities when all parts of one ``part_type`` change together (Table 6 of the paper)."""
        groups = self._sensitivity.groupby("part_type", sort=False)
        table = groups[["failure_rate_elasticity", "repair_time_elasticity"]].sum()
        table.insert(0, "parts", groups.size())
        return _ranked(table)

    def availability_over_time(self, *, hours: ArrayLike) -> Any:
        """Return the expected capacity at these times, starting with every part up and every store full.

        The answer has the shape of ``hours``, and tends to ``energy_availability``.
        """
        when = times("hours", hours)
        if not when.size:
            return when
        batches = np.array_split(when.ravel() / RATE_HOURS, math.ceil(when.size / _TIMES_AT_ONCE))
        mean = np.concatenate([self._probability_after(years) @ self._levels.capacity for years in batches])
        return np.minimum(mean, 1.0).reshape(when.shape)[()]

    def _indices(self) -> dict[str, float]:
        return {
            "energy_availability": self.energy_availability,
            "energy_unavailability": self.energy_unavailability,
            "equivalent_outage_hours_per_year": self.equivalent_outage_hours_per_year,
        }

    def summary(self) -> str:
        return (
            f"{self.name}: energy availability {self.energy_availability:.6f}, unavailability "
            f"{self.energy_unavailability:.5g}, equal to {self.equivalent_outage_hours_per_year:,.5g} hours "
            "of total outage a year."
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the capacity table and the sensitivities."""
        return {
            "capacity_table": self.capacity_table,
            "sensitivity_by_type": self.sensitivity_by_type,
            "sensitivity_by_part": self.sensitivity_by_part,
        }

    def _titled(self) -> dict[str, pd.DataFrame]:
        shown = {"capacity table": self.capacity_table}
        if self._part_count > 1:
            shown["sensitivity by type"] = self.sensitivity_by_type
        return shown

    def _content(self) -> dict[str, Any]:
        return {"name": self.name, **self._indices(), **self.tables()}


def numbered(names: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """Return distinct names: those that repeat, or are taken, get a number."""
    counts = Counter([*names, *taken])
    used, last = set(counts), Counter[str]()
    distinct = []
    for name in names:
        label = name
        while counts[name] > 1 and label in used:
            last[name] += 1
            label = f"{name} {last[name]}"
        used.add(label)
        distinct.append(label)
    return distinct


def _stay_hours(probability: Floats, frequency: Floats) -> Floats:
    """Return the mean length of a stay; NaN where it never ends."""
    hours = np.full(len(probability), np.nan)
    with np.errstate(over="ignore"):
        np.divide(RATE_HOURS * probability, frequency, out=hours, where=frequency > 0)
    return hours


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    # Rounded, so that like parts keep their order whatever their last digits.
    rank = -table["failure_rate_elasticity"].to_numpy().astype(np.float32)
    return table.iloc[np.argsort(rank, kind="stable")]
