"""An operating point as people see it: its tables, the limits that it reaches, and what the island rules did."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridrel.arrays import Flags, Floats
from gridrel.model.components import KINDS, noun
from gridrel.model.poles import POLES
from gridrel.physics.components.kind import Kind, Limit, Point
from gridrel.physics.conditions import Blocked, Conditions
from gridrel.physics.islands import has_generation
from gridrel.physics.network import Network
from gridrel.results import Result
from gridrel.wording import out_in_words

LIMIT_COLUMNS = ["component", "kind", "quantity", "value", "limit"]


def limits_on(network: Network, conditions: Conditions, point: Point) -> Iterator[tuple[Kind, Limit]]:
    """Yield every limit of the physics, with its kind."""
    return ((kind, limit) for kind in network.kinds.values() for limit in kind.limits(conditions, point))


def limit_records(kind: Kind, limit: Limit, marked: Flags) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield the row of each marked value, and the value beside the nearer of its bounds under ``LIMIT_COLUMNS``."""
    figures = (array[marked].tolist() for array in np.broadcast_arrays(limit.value, limit.low, limit.high))
    for (row, member), value, low, high in zip(np.argwhere(marked).tolist(), *figures, strict=True):
        nearer = high if value >= high or high - value < value - low else low
        yield row, dict(zip(LIMIT_COLUMNS, (kind.names[member], kind.name, limit.quantity, value, nearer), strict=True))


def marked_names(names: Sequence[str], marked: Flags) -> list[tuple[str, ...]]:
    """Return the names of each row's marked columns."""
    found: list[list[str]] = [[] for _ in marked]
    for cell in np.flatnonzero(marked).tolist():
        found[cell // len(names)].append(names[cell % len(names)])
    return list(map(tuple, found))


@dataclass(frozen=True, repr=False, eq=False)
class StateResult(Result):
    """One state's operating point. Each kind of component has a table, indexed by name, such as ``dc_line``."""

    out: dict[str, float]
    hour: int | None
    notes: tuple[str, ...]
    _by_kind: dict[str, pd.DataFrame]
    _when: str

    def __post_init__(self) -> None:
        vars(self).update(self._by_kind)

    if TYPE_CHECKING:

        def __getattr__(self, kind: str) -> pd.DataFrame: ...

    def summary(self) -> str:
        return "\n".join([f"{self._headline()}.", *self.notes])

    def _content(self) -> dict[str, Any]:
        return {"out": self.out, "hour": self.hour, "notes": self.notes, **self._by_kind} | super()._content()

    def _titled(self) -> dict[str, pd.DataFrame]:
        return {noun(kind, plural=True): table for kind, table in self._by_kind.items()}

    @abstractmethod
    def _outcome(self) -> str:
        """Say what became of the state."""

    def _headline(self) -> str:
        hour = "" if self.hour is None else f", at {self._when}"
        return f"With {out_in_words(list(self.out), self.out.values())} out{hour}, {self._outcome()}"


def state_fields(
    network: Network, state: Floats, hour: int | None, conditions: Conditions, point: Point, notes: Iterable[str]
) -> dict[str, Any]:
    """Return the fields of :class:`StateResult`, given a batch of one state."""
    return {
        "out": network.out(state),
        "hour": None if hour is None else int(hour),
        "_when": "" if hour is None else network.when(hour),
        "notes": (*_island_notes(network, conditions), *notes),
        "_by_kind": _point_tables(network, conditions, point),
    }


def _point_tables(network: Network, conditions: Conditions, point: Point) -> dict[str, pd.DataFrame]:
    """Return the table of each kind, that of the loads first."""
    columns = {name: kind.table(conditions, point) for name, kind in network.kinds.items()}
    with np.errstate(invalid="ignore", divide="ignore"):
        for kind, limit in limits_on(network, conditions, point):
            if limit.is_rating:
                # A generator that consumes is loaded against its lower limit, and a slack may have no upper one.
                bound = np.where((limit.value < 0) & (np.asarray(limit.low) < 0), limit.low, limit.high)
                columns[kind.name]["loading"] = limit.value / np.where(bound == 0, np.nan, bound)
    return {
        name: pd.DataFrame(
            {title: column[0] for title, column in columns[name].items()},
            index=pd.Index(network.kinds[name].names, name="name", dtype=object),
        )
        for name in ("ac_bus", *KINDS)
        if columns.get(name)
    }


def _island_notes(network: Network, conditions: Conditions) -> list[str]:
    """Say what the island rules did to a batch of one state."""
    reasons = {
        Blocked.NO_COUNTERPART: "their DC island reaches fewer than two AC buses",
        Blocked.NO_SUPPLY: "nothing can supply their no-load losses",
        Blocked.NO_LOAD_LOSSES: "their island's generation cannot cover the no-load losses",
        Blocked.NO_CLOSED_PATH: "they share no closed current path with one at another AC bus",
        Blocked.POLE_GIVEN_UP: "their pole is given up",
    }
    notes = [
        f"Return transfer: the {pole} pole is given up, and its conductors are tied to the neutral at "
        f"{network.dc_buses.listed(tied)}."
        for pole in POLES
        if network.has_poles and (tied := network.wiring.of_members(f"{pole}_tie", conditions.conductor[0] > 0)).any()
    ]
    notes += [
        f"Converters switched off because {reason}: {network.converters.listed(blocked)}."
        for code, reason in reasons.items()
        if (blocked := conditions.blocked[0] == code).any()
    ]
    if (dark := (conditions.load * ~has_generation(network, conditions))[0] > 0).any():
        notes.append(f"No generation reaches {network.ac_buses.listed(dark)}.")
    return notes
