"""The result of ``assess``, and how mean quantities become reliability indices."""

import math
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Generic

import numpy as np
import pandas as pd
from typing_extensions import TypeVar

from gridrel.errors import GridrelWarning
from gridrel.physics.evaluator import Stage
from gridrel.physics.network import STATED, Flags, Floats, Ints, Network
from gridrel.results import Result, cell_text, plain
from gridrel.studies.core.estimate import Estimate, Spread
from gridrel.studies.core.quantities import CAUSES
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.core.workers import Progress, Workers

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

_MOST_BINS = 30
_NET_OF_GAINS = (
    "The undelivered energy is net of about {gain} MWh/yr that the generators deliver in addition during some outages, "
    "as when the load limits them and they make up for higher losses."
)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Assessment(Result):
    """Reliability indices. An index that the method or the data cannot give is None.

    ``stopped_by`` says why the study ended, ``samples`` how many states or years it took, and ``stages`` what
    settled their states.
    """

    method: str
    lolp: Estimate
    lole_hours_per_year: Estimate
    eens_mwh_per_year: Estimate
    system_minutes_per_year: Estimate
    energy_availability: Estimate
    lolf_per_year: Estimate | None = None
    mean_duration_hours: Estimate | None = None
    undelivered_mwh_per_year: Estimate | None = None
    by_bus: pd.DataFrame
    by_cause: pd.DataFrame
    by_generator: pd.DataFrame
    shed_distribution: pd.DataFrame
    convergence: pd.DataFrame
    unsolved: pd.DataFrame
    stages: dict[str, int]
    samples: int
    seed: int | None
    stopped_by: str
    elapsed_s: float
    notes: tuple[str, ...]

    @property
    def indices(self) -> dict[str, Estimate]:
        """The indices that are known, by name."""
        return {name: estimate for name in INDICES if (estimate := getattr(self, name)) is not None}

    def summary(self) -> str:
        seed = "" if self.seed is None else f", seed {self.seed}"
        stages = ", ".join(f"{count:,} {stage.replace('_', ' ')}" for stage, count in self.stages.items() if count)
        lines = [
            f"LOLP {self.lolp}; EENS {self.eens_mwh_per_year} MWh/yr.",
            f"Method: {self.method}, {self._effort()}{seed}, in {self.elapsed_s:.1f} s.",
            f"States by the stage that settled them: {stages or 'none'}.",
        ]
        return "\n".join([*lines, *self.notes])

    def tables(self) -> dict[str, pd.DataFrame]:
        indices = pd.DataFrame({name: estimate._as_dict() for name, estimate in self.indices.items()}).T
        values = {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.name[0] != "_"}
        tables = {name: table for name, table in values.items() if isinstance(table, pd.DataFrame)}
        return {"indices": indices.rename_axis("index"), **tables}

    def to_dict(self) -> dict[str, Any]:
        others = (entry.name for entry in fields(self) if entry.name not in INDICES and entry.name[0] != "_")
        indices = {name: estimate._as_dict() for name, estimate in self.indices.items()}
        content: dict[str, Any] = plain(
            {"method": self.method, "indices": indices} | {name: getattr(self, name) for name in others}
        )
        return content

    def _effort(self) -> str:
        return f"{self.samples:,} samples"

    def _shown(self) -> dict[str, pd.DataFrame]:
        rows = [(INDICES[name][0], repr(estimate), *INDICES[name][1:]) for name, estimate in self.indices.items()]
        title = "indices" if self.lolp.std_error is None else "indices (± one standard error)"
        shedding = self.by_bus[self.by_bus["eens_mwh_per_year"] > 0]
        worst = shedding.sort_values("eens_mwh_per_year", ascending=False, kind="stable")
        eens = {"eens_mwh_per_year": "EENS, MWh/yr"}
        causes = worded(self.by_cause, eens).assign(share=[f"{share:z.1%}" for share in self.by_cause["share_of_eens"]])
        shown = {
            title: pd.DataFrame(rows, columns=["index", "value", "unit", "meaning"]),
            "buses that shed": worded(worst, {"lolp": "LOLP", **eens, "system_minutes_per_year": "minutes/yr"}),
            "causes": causes if len(shedding) else pd.DataFrame(),
            "undelivered energy": worded(self.by_generator, {"undelivered_mwh_per_year": "MWh/yr"}),
            "unsolved states": self.unsolved,
        }
        return {title: table for title, table in shown.items() if len(table)}


def worded(table: pd.DataFrame, titles: Mapping[str, str]) -> pd.DataFrame:
    """Return some of a table's estimates as text, with the digits that they support."""

    def texts(name: str) -> list[str]:
        if f"{name}_std_error" in table:
            pairs = zip(table[name], table[f"{name}_std_error"], strict=True)
            return [
                repr(Estimate(mean, error, max(mean - 1.96 * error, min(mean, 0.0)), mean + 1.96 * error))
                for mean, error in pairs
            ]
        bounds = zip(table[name], table[f"{name}_lower"], table[f"{name}_upper"], strict=True)
        return [repr(Estimate(value, None, lower, upper)) for value, lower, upper in bounds]

    return pd.DataFrame({title: texts(name) if len(table) else [] for name, title in titles.items()}, index=table.index)


@dataclass(frozen=True)
class Study:
    """What a method of ``assess`` works with. ``chosen`` marks the generators whose lost delivery counts."""

    space: StateSpace
    workers: Workers
    chosen: Flags | None = None
    progress: Progress = lambda share: None
    checkpoint: Path | None = None
    started: float = field(default_factory=time.perf_counter)

    @property
    def network(self) -> Network:
        """The compiled grid."""
        return self.space.network


Kind = TypeVar("Kind", bound=Assessment, default=Assessment, covariant=True)
"""The class of a method's result."""


class Method(ABC, Generic[Kind]):
    """A way to choose states and weigh them. Subclasses are frozen dataclasses of their settings."""

    @abstractmethod
    def _assess(self, study: Study) -> Kind:
        """Run the study."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a study that has an estimate so far, which is ``result``."""

    def __init__(self, result: Result) -> None:
        super().__init__("the estimate so far is this exception's `result`")
        self.result = result


def common_fields(
    study: Study, means: Mapping[str, Spread], unsolved: pd.DataFrame, stages: Floats | Ints, notes: list[str]
) -> dict[str, Any]:
    """Return the fields of :class:`Assessment` that follow from the mean of each quantity, whatever the method."""
    network, hours = study.network, study.network.hours_per_year
    load = network.load_mw(network.every_hour())
    system = _indices(means["lolp"], means["shed_mw"], load.sum(axis=1, keepdims=True), hours)
    buses = _indices(means["bus_lolp"], means["bus_shed_mw"], load, hours)
    content: dict[str, Any] = {name: spread.at() for name, spread in system.items()}
    content["by_bus"] = _table(buses, "name", network.names_of("ac_bus"))
    content["by_cause"] = _by_cause(means, hours)
    content["by_generator"] = pd.DataFrame(index=pd.Index([], name="name"))
    if study.chosen is not None:
        undelivered = means["undelivered_mw"].scaled(hours)
        names = [*np.array(network.names_of("generator"), dtype=object)[study.chosen], None]
        content["undelivered_mwh_per_year"] = undelivered.at(-1)
        content["by_generator"] = _table({"undelivered_mwh_per_year": undelivered}, "name", names).iloc[:-1]
        gain = means["overdelivered_mw"].scaled(hours).at()
        if gain.value > 0.01 * abs(undelivered.value[-1]):
            notes = [*notes, _NET_OF_GAINS.format(gain=cell_text(float(f"{gain.value:.2g}")))]
    if len(unsolved):
        share = means["cause_mw"].value[CAUSES.index("unsolved")] / (means["shed_mw"].value[0] or math.inf)
        message = (
            f"{len(unsolved):,} states could not be solved; they count as shedding all load, {share:.1%} of the EENS."
        )
        warnings.warn(message, GridrelWarning, stacklevel=2)
        notes = [*notes, message]
    return content | {
        "unsolved": unsolved,
        "stages": {stage.name.lower(): int(stages[stage]) for stage in Stage},
        "elapsed_s": time.perf_counter() - study.started,
        "notes": tuple(notes),
    }


def _indices(lolp: Spread, shed_mw: Spread, load: Floats, hours: float) -> dict[str, Spread]:
    peak, mean = (np.where(demand > 0, demand, np.inf) for demand in (load.max(axis=0), load.mean(axis=0)))
    return {
        "lolp": lolp,
        "lole_hours_per_year": lolp.scaled(hours),
        "eens_mwh_per_year": shed_mw.scaled(hours),
        "system_minutes_per_year": shed_mw.scaled(60 * hours / peak),
        "energy_availability": shed_mw.scaled(-1 / mean, offset=1.0),
    }


def _by_cause(means: Mapping[str, Spread], hours: float) -> pd.DataFrame:
    table = _table({"lolp": means["cause_lolp"], "eens_mwh_per_year": means["cause_mw"].scaled(hours)}, "cause", CAUSES)
    table["share_of_lolp"] = means["cause_lolp"].value / (means["lolp"].value[0] or math.inf)
    table["share_of_eens"] = means["cause_mw"].value / (means["shed_mw"].value[0] or math.inf)
    may_matter = (table["eens_mwh_per_year"] != 0) | (table.get("eens_mwh_per_year_std_error", 0.0) > 0)
    return table[table.index.isin(["converter", "line", "generator"]) | may_matter]


def _table(spreads: Mapping[str, Spread], index: str, labels: Any) -> pd.DataFrame:
    columns = {key: column for name, spread in spreads.items() for key, column in spread.columns(name).items()}
    return pd.DataFrame(columns, index=pd.Index(labels, name=index, dtype=object))


def unsolved_table(space: StateSpace, states: Floats, hours: Ints) -> pd.DataFrame:
    """List distinct unsolved states, each with its exact probability, that of its hour included."""
    network = space.network
    distinct = (
        np.unique(np.column_stack([hours, states]), axis=0) if len(states) else np.zeros((0, 1 + len(space.best)))
    )
    hours, states = distinct[:, 0].astype(np.int64), distinct[:, 1:]
    lost = [network.out(state) for state in states]
    columns = {
        "out": [tuple(out) for out in lost],
        "capacity_left": [tuple(out.values()) for out in lost],
        "hour": [None if hour == STATED else int(hour) for hour in hours],
        "probability": space.probability(states) / max(network.hours, 1),
    }
    return pd.DataFrame(columns)


def shed_histogram(network: Network, shed_mw: Floats, weights: Floats) -> Floats:
    """Add up the weights of the shedding states in narrow bins, which are the same for every batch of a grid."""
    width, count = _narrow_bins(network)
    sheds = shed_mw > 0
    # A bin includes its top, and rounding keeps a round figure from straddling two bins.
    bins = np.ceil(np.round(shed_mw[sheds] / width, 3)).astype(np.int64) - 1
    return np.bincount(np.clip(bins, 0, count - 1), weights[sheds], count).astype(np.float64)


def shed_distribution(network: Network, probability: Floats) -> pd.DataFrame:
    """Return the probability of each range of shed, from that of the narrow bins, in at most 30 round ranges."""
    used = int(np.flatnonzero(probability).max(initial=-1)) + 1
    merged = next(n * 10**power for power in range(9) for n in (1, 2, 5) if used <= _MOST_BINS * n * 10**power)
    ranges = np.bincount(np.arange(used) // merged, probability[:used]) if used else np.zeros(0)
    edges = np.arange(len(ranges) + 1) * merged * _narrow_bins(network)[0]
    exceeded = np.cumsum(ranges[::-1])[::-1]
    return pd.DataFrame(
        {"above_mw": edges[:-1], "up_to_mw": edges[1:], "probability": ranges, "probability_above": exceeded}
    )


def _narrow_bins(network: Network) -> tuple[float, int]:
    peak = max(float(network.load_mw(network.every_hour()).sum(axis=1).max()), 1.0)
    width = 10.0 ** math.floor(math.log10(peak / 1000))
    return width, math.ceil(peak / width)
