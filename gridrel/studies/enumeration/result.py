"""The result of an enumeration."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.physics.evaluator import Stage
from gridrel.studies.core.assessment import Assessment, common_fields
from gridrel.studies.core.estimate import Estimate, worded
from gridrel.studies.core.indices import convergence_table
from gridrel.studies.enumeration.convolution import STAGE
from gridrel.studies.enumeration.shed_tables import bounded_probability, shed_tables
from gridrel.studies.enumeration.terminals import UNDERSTOOD, terminals_out
from gridrel.studies.enumeration.transitions import Onsets, weighed_bits
from gridrel.studies.enumeration.walk import Walk
from gridrel.wording import some_of


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class EnumeratedAssessment(Assessment):
    """Indices with certain bounds. ``samples`` counts the evaluations, as ``max_states`` does.

    ``capacity_outage_table`` has the probability of each amount of shed, and ``by_terminal`` each converter's
    forced outage probability and frequency.
    """

    capacity_outage_table: pd.DataFrame
    by_terminal: pd.DataFrame
    unvisited_probability: float
    _visited: int | None = None

    def _effort(self) -> str:
        if STAGE not in self.stages:
            return effort(self._visited or self.samples, self.unvisited_probability)
        if not self.unvisited_probability:
            return "all states, by convolution"
        return (
            f"the likeliest states by convolution, leaving a probability of {self.unvisited_probability:.2g} unvisited"
        )

    def _settled(self) -> str:
        return "States" if self._visited in (None, self.samples) else "Evaluations"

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


def assessment_of(walk: Walk[Any], stopped_by: str, notes: list[str]) -> EnumeratedAssessment:
    """Weigh the enumerated states into indices and tables."""
    study, network = walk.study, walk.study.network
    onsets = None
    if lacking := study.space.without_rates():
        notes.append(f"Frequencies and durations need repair_hours for {some_of(lacking, 5)}.")
    else:
        onsets = walk.onsets()
    if not (has_terminals := UNDERSTOOD.covers(network.contents)):
        notes.append("by_terminal is empty: the grid uses a kind or a field that the rule for terminals does not know.")
    tables = shed_tables(network, walk.amounts(), walk.unvisited + walk.unsolved_probability, notes)
    means = {name: walk.mean(name) for name in walk.ranges}
    fields = common_fields(study, means, walk.unsolved_table(), np.zeros(len(Stage)), notes)
    if onsets is not None:
        fields["lolf_per_year"] = lolf = walk.onsets_of_shedding(onsets).at()
        fields["mean_duration_hours"] = _duration(fields["lole_hours_per_year"], lolf)
    fields |= tables | {
        "stages": walk.stages(),
        "convergence": convergence_table(network, np.array(walk.history), ("_lower", "_upper")),
        "by_terminal": _by_terminal(walk, onsets) if has_terminals else pd.DataFrame(),
        "elapsed_s": study.elapsed_s,
    }
    return EnumeratedAssessment(
        method="enumeration",
        samples=walk.evaluations,
        seed=None,
        stopped_by=stopped_by,
        unvisited_probability=walk.unvisited,
        _visited=walk.count,
        **fields,
    )


def _duration(lole: Estimate, lolf: Estimate) -> Estimate | None:
    """Return LOLE / LOLF, which does not exist if shedding never starts or never ends."""
    if not lolf.value:
        return None
    longest = lole.upper / lolf.lower if lolf.lower else math.inf
    return Estimate(lole.value / lolf.value, None, lole.lower / lolf.upper, longest)


def _by_terminal(walk: Walk[Any], onsets: Onsets | None) -> pd.DataFrame:
    space, levels = walk.space, walk.levels()
    names, size = space.network.converters.names, walk.study.workers.evaluator.batch_size
    parts = (space.states(levels[at : at + size].toarray()) for at in range(0, walk.count, size))
    out = np.zeros((walk.count, 0), dtype=np.uint8)
    if names:
        out = np.concatenate([np.packbits(terminals_out(space.network, states), axis=1) for states in parts])
    value, least = (weighed_bits(w, out)[: len(names)] for w in (walk.weights(), walk.probability()))
    # A terminal is out at least as long as its own converter is, visited or not.
    own = [o.probability[o.capacity == 0].sum() for o in space.outages[space.network.columns["converter"]]]
    known = np.clip(own, least, least + walk.unvisited)
    spread = bounded_probability(value, known, least + walk.unvisited)
    columns = spread.columns("forced_outage_probability")
    if onsets is not None:
        columns |= onsets.into(out).columns("frequency_per_year")
    table = pd.DataFrame({name: column[: len(names)] for name, column in columns.items()})
    in_service = space.network.in_service[space.network.columns["converter"]] > 0
    return table.set_axis(pd.Index(names, name="name", dtype=object))[in_service]
