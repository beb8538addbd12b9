"""The result of an enumeration."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridrel.arrays import Floats
from gridrel.physics.network import SHED_THRESHOLD_MW
from gridrel.studies.core.assessment import Assessment, common_fields, shed_distribution, shed_histogram
from gridrel.studies.core.estimate import Estimate, Spread, worded
from gridrel.studies.core.indices import convergence_table
from gridrel.studies.enumeration.enumerator import Enumerator
from gridrel.studies.enumeration.terminals import UNDERSTOOD, terminals_out
from gridrel.studies.enumeration.transitions import Onsets, weighed_bits
from gridrel.wording import some_of

_MOST_TABLE_ROWS = 1000


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class EnumeratedAssessment(Assessment):
    """Indices with certain bounds. ``samples`` counts each state once for every distinct hour.

    ``capacity_outage_table`` has the probability of each amount of shed, and ``by_terminal`` each converter's
    forced outage probability and frequency.
    """

    capacity_outage_table: pd.DataFrame
    by_terminal: pd.DataFrame
    unvisited_probability: float

    def _effort(self) -> str:
        return effort(self.samples, self.unvisited_probability)

    def _titled(self) -> dict[str, pd.DataFrame]:
        titles = {"forced_outage_probability": "forced outage probability", "frequency_per_year": "outages/yr"}
        known = {name: title for name, title in titles.items() if name in self.by_terminal}
        shown = super()._titled() | {"terminals": worded(self.by_terminal, known)}
        if not self.unvisited_probability and len(self.capacity_outage_table) > 1:
            columns = ["shed_mw", "probability", "cumulative_probability"]
            shown["capacity outage table"] = self.capacity_outage_table[columns]
        return shown


def effort(evaluations: int, unvisited: float) -> str:
    """Say how far an enumeration went."""
    if not unvisited:
        return f"all {evaluations:,} states" if evaluations > 1 else "the only state"
    return f"the likeliest {evaluations:,} states, leaving a probability of {unvisited:.2g} unvisited"


def assessment_of(enumerator: Enumerator, stopped_by: str, notes: list[str]) -> EnumeratedAssessment:
    """Weigh the enumerated states into indices and tables."""
    study, network = enumerator.study, enumerator.study.network
    onsets = None
    if lacking := study.space.without_rates():
        notes.append(f"Frequencies and durations need repair_hours for {some_of(lacking, 5)}.")
    else:
        onsets = Onsets(enumerator)
    if not (has_terminals := UNDERSTOOD.covers(network.contents)):
        notes.append("by_terminal is empty: the grid uses a kind or a field that the rule for terminals does not know.")
    means = {name: enumerator.mean(name) for name in enumerator.ranges}
    fields = common_fields(study, means, enumerator.unsolved_table(), enumerator.stages(), notes)
    if onsets is not None:
        fields["lolf_per_year"] = lolf = onsets.loss_of_load().at()
        fields["mean_duration_hours"] = _duration(fields["lole_hours_per_year"], lolf)
    weights = np.outer(enumerator.weights(), enumerator.hours.share).ravel()
    fields |= {
        "shed_distribution": shed_distribution(network, shed_histogram(network, enumerator.shed_mw().ravel(), weights)),
        "convergence": convergence_table(network, np.array(enumerator.history), ("_lower", "_upper")),
        "capacity_outage_table": _capacity_outage_table(enumerator),
        "by_terminal": _by_terminal(enumerator, onsets) if has_terminals else pd.DataFrame(),
        "elapsed_s": study.elapsed_s,
    }
    return EnumeratedAssessment(
        method="enumeration",
        samples=enumerator.evaluations,
        seed=None,
        stopped_by=stopped_by,
        unvisited_probability=enumerator.unvisited,
        **fields,
    )


def _duration(lole: Estimate, lolf: Estimate) -> Estimate | None:
    """Return LOLE / LOLF, which does not exist if shedding never starts or never ends."""
    if not lolf.value:
        return None
    longest = lole.upper / lolf.lower if lolf.lower else math.inf
    return Estimate(lole.value / lolf.value, None, lole.lower / lolf.upper, longest)


def _capacity_outage_table(enumerator: Enumerator) -> pd.DataFrame:
    """Return the probability of each amount of shed, to 0.01 MW, or rounded up to keep the table short."""
    shed_mw, step = enumerator.shed_mw().ravel(), SHED_THRESHOLD_MW
    steps, row = np.unique(np.rint(shed_mw / step), return_inverse=True)
    while len(steps) > _MOST_TABLE_ROWS:
        steps, merged = np.unique(np.ceil(steps / 10), return_inverse=True)
        step, row = step * 10, merged[row]

    def by_row(weights: Floats) -> Floats:
        return np.bincount(row, (weights * enumerator.hours.share).ravel(), len(steps)).astype(np.float64)

    probability, unsolved = enumerator.probability()[:, None], enumerator.unsolved()
    value, solved = by_row(enumerator.weights()[:, None]), by_row(probability * ~unsolved)
    unknown = enumerator.unvisited + by_row(probability * unsolved).sum()
    columns = {"shed_mw": np.round(steps * step, 2)}
    for name, (estimate, least) in {
        "probability": (value, solved),
        "cumulative_probability": (value[::-1].cumsum()[::-1], solved[::-1].cumsum()[::-1]),
    }.items():
        columns |= _probability(estimate, least, least + unknown).columns(name)
    return pd.DataFrame(columns)


def _by_terminal(enumerator: Enumerator, onsets: Onsets | None) -> pd.DataFrame:
    space, levels = enumerator.study.space, enumerator.levels()
    names, size = space.network.converters.names, enumerator.study.workers.evaluator.batch_size
    parts = (space.states(levels[at : at + size].toarray()) for at in range(0, enumerator.count, size))
    out = np.zeros((enumerator.count, 0), dtype=np.uint8)
    if names:
        out = np.concatenate([np.packbits(terminals_out(space.network, states), axis=1) for states in parts])
    value, least = (weighed_bits(w, out)[: len(names)] for w in (enumerator.weights(), enumerator.probability()))
    # A terminal is out at least as long as its own converter is, visited or not.
    own = [o.probability[o.capacity == 0].sum() for o in space.outages[space.network.columns["converter"]]]
    known = np.clip(own, least, least + enumerator.unvisited)
    spread = _probability(value, known, least + enumerator.unvisited)
    columns = spread.columns("forced_outage_probability")
    if onsets is not None:
        columns |= onsets.into(out).columns("frequency_per_year")
    table = pd.DataFrame({name: column[: len(names)] for name, column in columns.items()})
    in_service = space.network.in_service[space.network.columns["converter"]] > 0
    return table.set_axis(pd.Index(names, name="name", dtype=object))[in_service]


def _probability(value: Floats, least: Floats, most: Floats) -> Spread:
    lower, upper = np.minimum(least, 1.0), np.minimum(most, 1.0)
    return Spread(np.clip(value, lower, upper), None, lower, upper)
