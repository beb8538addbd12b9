"""The result of ``assess``, and how mean quantities become reliability indices."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.arrays import Floats, Ints
from gridrel.physics.energy_balance import TERMS
from gridrel.physics.evaluator import Stage
from gridrel.physics.network import STATED, Network
from gridrel.results import Result
from gridrel.studies.core.balance import balance_fields, balance_for_people, delivery_in_words
from gridrel.studies.core.estimate import Estimate, Spread, index_table, table_of, worded
from gridrel.studies.core.indices import INDICES, indices_of
from gridrel.studies.core.quantities import causes_of
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.core.study import Study
from gridrel.studies.core.unsolved import unsolved_remark

_MOST_BINS = 30


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Assessment(Result):
    """Reliability indices. An index that the method or the data cannot give is None.

    ``stopped_by`` says why the study ended, ``samples`` how many states or years it took, and ``stages`` what
    settled their states. The indices of delivery, ``energy_balance`` and ``by_generator`` need must-take generators.
    """

    method: str
    lolp: Estimate
    lole_hours_per_year: Estimate
    eens_mwh_per_year: Estimate
    system_minutes_per_year: Estimate
    energy_availability: Estimate
    lolf_per_year: Estimate | None = None
    mean_duration_hours: Estimate | None = None
    available_mwh_per_year: Estimate | None = None
    curtailed_mwh_per_year: Estimate | None = None
    undelivered_mwh_per_year: Estimate | None = None
    losses_mwh_per_year: Estimate | None = None
    delivered_mwh_per_year: Estimate | None = None
    delivery_availability: Estimate | None = None
    by_bus: pd.DataFrame
    by_cause: pd.DataFrame
    energy_balance: pd.DataFrame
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
        stages = ", ".join(f"{count:,} {stage.replace('_', ' ')}" for stage, count in self.stages.items() if count)
        settled = f"{self._settled()} by the stage that settled them: {stages or 'none'}."
        method = method_line(self.method, self._effort(), self.seed, self.elapsed_s)
        return "\n".join([*self._verdict(), method, settled, *self.notes])

    def _settled(self) -> str:
        return "States"

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"indices": index_table(self.indices)} | super().tables()
        return {name: table for name, table in tables.items() if name != "energy_balance" or self._of_delivery}

    def _content(self) -> dict[str, Any]:
        others = {name: value for name, value in super()._content().items() if name not in INDICES}
        return {"method": self.method, "indices": self.indices} | others

    @property
    def _of_delivery(self) -> bool:
        return self.delivered_mwh_per_year is not None

    @property
    def _only_delivery(self) -> bool:
        """Whether a picture of the load would be empty, where one of delivery need not be."""
        return self._of_delivery and not self.lolp.value

    def _verdict(self) -> list[str]:
        load = f"LOLP {self.lolp}; EENS {self.eens_mwh_per_year} MWh/yr."
        if not self._of_delivery:
            return [load]
        return [*delivery_in_words(self.indices), *[f"Load is lost too: {load}"] * (self.lolp.value > 0)]

    def _index_rows(self) -> list[tuple[str, ...]]:
        """The terms of the energy balance have a table of their own."""
        shown = {name: each for name, each in self.indices.items() if name.removesuffix("_mwh_per_year") not in TERMS}
        if self._only_delivery:
            # Bounds that have all load shed in every state not met would only alarm.
            shown = {name: each for name, each in shown.items() if name in ("delivery_availability", "lolp")}
        # Beside delivery, "energy availability" alone would be taken for that of the link.
        of_load = {"energy_availability": " of load" * self._of_delivery}
        return [
            (INDICES[name][0] + of_load.get(name, ""), repr(each), *INDICES[name][1:]) for name, each in shown.items()
        ]

    def _effort(self) -> str:
        return f"{self.samples:,} samples"

    def _titled(self) -> dict[str, pd.DataFrame]:
        title = "indices" if self.lolp.std_error is None else "indices (± one standard error)"
        shedding = self.by_bus[self.by_bus["eens_mwh_per_year"] > 0]
        worst = shedding.sort_values("eens_mwh_per_year", ascending=False, kind="stable")
        eens = {"eens_mwh_per_year": "EENS, MWh/yr"}
        return self._of_the_balance() | {
            title: pd.DataFrame(self._index_rows(), columns=["index", "value", "unit", "meaning"]),
            "buses that shed": worded(worst, {"lolp": "LOLP", **eens, "system_minutes_per_year": "minutes/yr"}),
            "causes" + " of lost load" * self._of_delivery: self._causes(
                "eens_mwh_per_year", "EENS, MWh/yr", "share_of_eens"
            ),
            "unsolved states": self.unsolved,
        }

    def _of_the_balance(self) -> dict[str, pd.DataFrame]:
        terms = {f"{term}_mwh_per_year": term for term in TERMS}
        return {
            "energy balance of the must-take generators": balance_for_people(self.energy_balance),
            "by generator, MWh/yr": worded(self.by_generator, terms) if len(self.by_generator) > 1 else pd.DataFrame(),
            "causes of undelivered energy": self._causes("undelivered_mwh_per_year", "MWh/yr", "share_of_undelivered"),
        }

    def _causes(self, index: str, title: str, share: str) -> pd.DataFrame:
        if index not in self.indices or not self.indices[index].value:
            return pd.DataFrame()
        return worded(self.by_cause, {index: title}).assign(share=[f"{each:z.1%}" for each in self.by_cause[share]])


def method_line(method: str, effort: str, seed: int | None, elapsed_s: float) -> str:
    """Say how a result was found."""
    parts = [method, effort, "" if seed is None else f"seed {seed}", f"in {elapsed_s:.1f} s"]
    return f"Method: {', '.join(filter(None, parts))}."


def common_fields(
    study: Study, means: Mapping[str, Spread], unsolved: pd.DataFrame, stages: Floats | Ints, notes: list[str]
) -> dict[str, Any]:
    """Return the fields of :class:`Assessment` that follow from the mean of each quantity, whatever the method."""
    network, system = study.network, indices_of(study.network, {name: means[name] for name in ("lolp", "shed_mw")})
    buses = indices_of(network, {"lolp": means["bus_lolp"], "shed_mw": means["bus_shed_mw"]}, in_parts=True)
    content: dict[str, Any] = {name: spread.at(-1) for name, spread in system.items()}
    content["by_bus"] = table_of(buses, "name", network.ac_buses.names)
    content["by_cause"] = _by_cause(network, means)
    content["by_generator"] = pd.DataFrame(index=pd.Index([], name="name"))
    content["energy_balance"] = pd.DataFrame(index=pd.Index([], name="term"))
    weight = f"{content['by_cause']['share_of_eens'].get('unsolved', 0.0):.1%} of the EENS"
    if study.must_take is not None:
        of_delivery, on_delivery = balance_fields(study.evaluator, study.must_take, means)
        content, notes = content | of_delivery, [*notes, *on_delivery]
        weight += (
            f", and {content['by_cause']['share_of_undelivered'].get('unsolved', 0.0):.1%} of the undelivered energy"
        )
    notes = [*notes, *unsolved_remark(network, unsolved, weight)]
    return content | {
        "unsolved": unsolved,
        "stages": {stage.name.lower(): int(stages[stage]) for stage in Stage},
        "elapsed_s": study.elapsed_s,
        "notes": tuple(notes),
    }


def _by_cause(network: Network, means: Mapping[str, Spread]) -> pd.DataFrame:
    indices = indices_of(network, {"lolp": means["cause_lolp"], "shed_mw": means["cause_mw"]})
    table = table_of({name: indices[name] for name in ("lolp", "eens_mwh_per_year")}, "cause", causes_of(network))
    table["share_of_lolp"] = means["cause_lolp"].value / (means["lolp"].value[0] or math.inf)
    table["share_of_eens"] = means["cause_mw"].value / (means["shed_mw"].value[0] or math.inf)
    if "cause_undelivered_mw" in means:
        undelivered = means["cause_undelivered_mw"]
        table = table.assign(**undelivered.scaled(network.hours_per_year).columns("undelivered_mwh_per_year"))
        table["share_of_undelivered"] = undelivered.value / (abs(means["undelivered_mw"].value[-1]) or math.inf)
    may_matter = (table.filter(regex="_mwh_per_year(_std_error)?$").fillna(0.0) != 0).any(axis=1)
    return table[table.index.isin(["converter", "line", "generator"]) | may_matter]


def unsolved_table(space: StateSpace, rows: Floats) -> pd.DataFrame:
    """List the distinct unsolved states among rows of an hour and a state, each with its exact probability."""
    network = space.network
    distinct = np.unique(rows, axis=0)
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
