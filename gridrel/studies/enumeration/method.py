"""State enumeration, with bounds on every index."""

import functools
import math
import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridrel.errors import GridrelWarning, InputError, require_count, require_positive, some_of
from gridrel.physics.network import SHED_THRESHOLD_MW, Floats
from gridrel.studies.core.assessment import (
    Assessment,
    Method,
    Study,
    common_fields,
    shed_distribution,
    shed_histogram,
    worded,
)
from gridrel.studies.core.estimate import Estimate, Spread
from gridrel.studies.core.quantities import CAUSES, ceilings, measure, possible_causes
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.enumeration.enumerator import Hours, Measure, Ranges, Visit
from gridrel.studies.enumeration.state_order import LikeliestFirst, probability_of, state_count
from gridrel.studies.enumeration.terminals import terminals_out
from gridrel.studies.enumeration.transitions import Passages, weighed_bits

DEFAULT_GAP = 0.01
DEFAULT_MAX_STATES = 1_000_000
SMALL_GRID_STATES = 2**14
_MOST_TABLE_ROWS = 1000


@dataclass(frozen=True)
class Enumeration(Method["EnumeratedAssessment"]):
    """Visit the states from the likeliest down, and bound every index, even where outages help.

    It stops when LOLP and EENS both have (upper − lower) / lower within ``gap``, or at ``max_states``, which
    is a million unless given. With profiles, a state counts once for each distinct hour. With neither
    setting, a grid of up to 16,384 states is solved exactly, and a larger one to a gap of 0.01.

    >>> import gridrel as gr
    >>> grid = gr.Grid("town").add(
    ...     gr.ACBus("town", load_mw=100),
    ...     *(gr.Generator(name, bus="town", max_p_mw=100, unavailability=0.1) for name in "AB"),
    ... )
    >>> gr.assess(grid, gr.Enumeration()).lolp
    0.0100000

    Reference: Dambone Sessa et al. (2019), section 3.3; Xie et al. (2017), section 4.
    """

    gap: float | None = None
    max_states: int | None = None

    def __post_init__(self) -> None:
        for name, check in (("gap", require_positive), ("max_states", require_count)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(name, value))
        if self.gap and self.gap >= 1:
            warnings.warn(f"a gap of {self.gap:g} is {self.gap:.0%}; 2 % is 0.02", GridrelWarning, stacklevel=3)

    def _assess(self, study: Study) -> "EnumeratedAssessment":
        if study.checkpoint is not None:
            raise InputError(
                "an enumeration cannot use a checkpoint: leave it out, or choose a sampling method. "
                "max_states limits the run, and Ctrl-C gives the bounds so far"
            )
        watched = ["lolp", "shed_mw", *([] if study.chosen is None else ["undelivered_mw"])]
        quantities = functools.partial(measure, chosen=study.chosen)
        return _assessment(*self._visit(study, quantities, _ranges(study), watched))

    def _visit(
        self, study: Study, quantities: Measure, ranges: Ranges, watched: Iterable[str]
    ) -> tuple[Visit, str, list[str]]:
        """Enumerate, and return the states, what stopped the run, and what the user should know of that."""
        visit = Visit(study, quantities, ranges, self.max_states or DEFAULT_MAX_STATES)
        gap = self.gap
        if gap is None and self.max_states is None and not is_small(study.space, DEFAULT_MAX_STATES):
            gap = DEFAULT_GAP
        stopped_by, notes = visit.run(gap, watched), []
        if stopped_by == "interrupt":
            notes.append("Interrupted: these are the bounds so far.")
        elif stopped_by == "max_states" and gap is not None:
            reached = visit.gap(watched)
            short = f"The gap is {reached:.3g}, short of {gap:g}" if reached < math.inf else "A lower bound is 0"
            notes.append(
                f"{short}: the states ran out, so rely on the bounds and not on the values between them. "
                "Raise max_states (--max-states), or sample instead."
            )
            warnings.warn(notes[-1], GridrelWarning, stacklevel=2)
        elif stopped_by == "max_states":
            notes.append("Stopped at max_states: rely on the bounds, and not on the values between them.")
        return visit, stopped_by, notes


def is_small(space: StateSpace, most: int) -> bool:
    """Return whether a grid has few enough states to visit them all, within ``most`` evaluations."""
    count = state_count(space)
    return count <= SMALL_GRID_STATES and count * len(Hours.of(space.network).distinct) <= most


def evaluations_needed(space: StateSpace, unvisited_probability: float, most: int) -> int | None:
    """Return how many evaluations leave no more than this probability unvisited, or None if over ``most``."""
    cost, count = len(Hours.of(space.network).distinct), state_count(space)
    if unvisited_probability <= 0:
        return count * cost if count * cost <= most else None
    order, budget, done, left = LikeliestFirst(space), min(most // cost, count), 0, 1.0
    while done < budget:
        probability = probability_of(space, order.take(min(max(done // 4, 64), 2048, budget - done)))
        lefts = left - probability.cumsum()
        if lefts[-1] <= unvisited_probability:
            return (done + int(np.argmax(lefts <= unvisited_probability)) + 1) * cost
        done, left = done + len(probability), lefts[-1]
        # No later state is likelier than the last one.
        if budget < count and left - (budget - done) * probability[-1] > unvisited_probability:
            return None
    return count * cost if done == count else None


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

    def _shown(self) -> dict[str, pd.DataFrame]:
        titles = {
            "forced_outage_probability": "forced outage probability",
            "frequency_per_year": "outages/yr",
        }
        known = {name: title for name, title in titles.items() if name in self.by_terminal}
        shown = super()._shown()
        if len(self.by_terminal):
            shown["terminals"] = worded(self.by_terminal, known)
        if not self.unvisited_probability and len(self.capacity_outage_table) > 1:
            columns = ["shed_mw", "probability", "cumulative_probability"]
            shown["capacity outage table"] = self.capacity_outage_table[columns]
        return shown


def effort(evaluations: int, unvisited: float) -> str:
    """Say how far an enumeration went."""
    if not unvisited:
        return f"all {evaluations:,} states" if evaluations > 1 else "the only state"
    return f"the likeliest {evaluations:,} states, leaving a probability of {unvisited:.2g} unvisited"


def _ranges(study: Study) -> Ranges:
    network = study.network
    most, load = ceilings(network, study.chosen), network.load_mw(network.every_hour()).mean(axis=0)
    most |= {"shed_mw": load.sum(keepdims=True), "bus_shed_mw": load}
    ranges = {name: (np.zeros_like(ceiling), ceiling) for name, ceiling in most.items()}
    blamed = possible_causes(study.space)
    # An outage that helps has a negative share of the blame, and may let a generator deliver more.
    for name in ("cause_lolp", "cause_mw"):
        ranges[name] = (
            -most[name] * blamed + 0.0,
            most[name] * (blamed | np.isin(CAUSES, ["intact", "unsolved"])),
        )
    if study.chosen is not None:
        ranges["undelivered_mw"] = -most["undelivered_mw"], most["undelivered_mw"]
    return ranges


def _assessment(visit: Visit, stopped_by: str, notes: list[str]) -> EnumeratedAssessment:
    study, network = visit.study, visit.study.network
    passages = None
    if lacking := study.space.without_rates():
        notes.append(f"Frequencies and durations need repair_hours for {some_of(lacking, 5)}.")
    else:
        passages = Passages(visit)
    means = {name: visit.mean(name) for name in visit.ranges}
    fields = common_fields(study, means, visit.unsolved_table(), visit.stages(), notes)
    if passages is not None:
        fields["lolf_per_year"] = lolf = passages.loss_of_load().at()
        fields["mean_duration_hours"] = _duration(fields["lole_hours_per_year"], lolf)
    weights = np.outer(visit.weights(), visit.hours.share).ravel()
    history = np.array(visit.history) * [1, 1, 1, 1, *[network.hours_per_year] * 3]
    columns = [name + end for name in ("lolp", "eens_mwh_per_year") for end in ("", "_lower", "_upper")]
    fields |= {
        "shed_distribution": shed_distribution(network, shed_histogram(network, visit.shed_mw().ravel(), weights)),
        "convergence": pd.DataFrame(history, columns=["samples", *columns]).astype({"samples": int}),
        "capacity_outage_table": _capacity_outage_table(visit),
        "by_terminal": _by_terminal(visit, passages),
        "elapsed_s": time.perf_counter() - study.started,
    }
    return EnumeratedAssessment(
        method="enumeration",
        samples=visit.evaluations,
        seed=None,
        stopped_by=stopped_by,
        unvisited_probability=visit.unvisited,
        **fields,
    )


def _duration(lole: Estimate, lolf: Estimate) -> Estimate | None:
    """Return LOLE / LOLF, which does not exist if shedding never starts or never ends."""
    if not lolf.value:
        return None
    longest = lole.upper / lolf.lower if lolf.lower else math.inf
    return Estimate(lole.value / lolf.value, None, lole.lower / lolf.upper, longest)


def _capacity_outage_table(visit: Visit) -> pd.DataFrame:
    """Return the probability of each amount of shed, to 0.01 MW, or rounded up to keep the table short."""
    shed_mw, step = visit.shed_mw().ravel(), SHED_THRESHOLD_MW
    steps, row = np.unique(np.rint(shed_mw / step), return_inverse=True)
    while len(steps) > _MOST_TABLE_ROWS:
        steps, merged = np.unique(np.ceil(steps / 10), return_inverse=True)
        step, row = step * 10, merged[row]

    def by_row(weights: Floats) -> Floats:
        return np.bincount(row, (weights * visit.hours.share).ravel(), len(steps)).astype(np.float64)

    probability, unsolved = visit.probability()[:, None], visit.unsolved()
    value, solved = by_row(visit.weights()[:, None]), by_row(probability * ~unsolved)
    unknown = visit.unvisited + by_row(probability * unsolved).sum()
    columns = {"shed_mw": np.round(steps * step, 2)}
    for name, (estimate, least) in {
        "probability": (value, solved),
        "cumulative_probability": (value[::-1].cumsum()[::-1], solved[::-1].cumsum()[::-1]),
    }.items():
        columns |= _probability(estimate, least, least + unknown).columns(name)
    return pd.DataFrame(columns)


def _by_terminal(visit: Visit, passages: Passages | None) -> pd.DataFrame:
    space, levels = visit.study.space, visit.levels()
    names, size = space.network.names_of("converter"), visit.study.workers.evaluator.batch_size
    parts = (space.states(levels[at : at + size].toarray()) for at in range(0, visit.count, size))
    out = np.zeros((visit.count, 0), dtype=np.uint8)
    if names:
        out = np.concatenate([np.packbits(terminals_out(space.network, states), axis=1) for states in parts])
    value, least = (weighed_bits(w, out)[: len(names)] for w in (visit.weights(), visit.probability()))
    # A terminal is out at least as long as its own converter is, visited or not.
    own = [o.probability[o.capacity == 0].sum() for o in space.outages[space.network.columns["converter"]]]
    known = np.clip(own, least, least + visit.unvisited)
    spread = _probability(value, known, least + visit.unvisited)
    columns = spread.columns("forced_outage_probability")
    if passages is not None:
        columns |= passages.into(out).columns("frequency_per_year")
    table = pd.DataFrame({name: column[: len(names)] for name, column in columns.items()})
    in_service = space.network.in_service[space.network.columns["converter"]] > 0
    return table.set_axis(pd.Index(names, name="name", dtype=object))[in_service]


def _probability(value: Floats, least: Floats, most: Floats) -> Spread:
    lower, upper = np.minimum(least, 1.0), np.minimum(most, 1.0)
    return Spread(np.clip(value, lower, upper), None, lower, upper)
