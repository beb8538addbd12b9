"""What importance and diagnosis share: choosing a method, evaluating its states, and reporting on them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.arrays import Floats
from gridrel.errors import InputError
from gridrel.results import Result
from gridrel.studies.core.assessment import method_line
from gridrel.studies.core.estimate import Estimate, worded
from gridrel.studies.core.evaluated_states import EvaluatedStates, Question
from gridrel.studies.core.method import Method, procedure_of
from gridrel.studies.core.must_take import Objective, marked_for
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.core.study import Study, at_every_hour
from gridrel.studies.core.unsolved import unsolved_remark
from gridrel.studies.core.workers import Workers
from gridrel.studies.enumeration.method import DEFAULT_MAX_STATES, Enumeration, evaluations_needed, is_small
from gridrel.studies.enumeration.result import effort
from gridrel.studies.sampling.monte_carlo import MonteCarlo
from gridrel.studies.sampling.sampled_states import SampledStates
from gridrel.studies.sampling.stopping_rule import DEFAULT_COV, StoppingRule
from gridrel.wording import ASK_FOR_DELIVERY, HOW_TO_MARK, remark, some_of, term

# Without a method, it enumerates if this little is left unvisited after this many evaluations.
_LITTLE_UNVISITED, _FEW_EVALUATIONS = 1e-4, 30_000
_MOST_EVALUATIONS = 100_000
# The upper bound on EENS has all load shed in every unvisited state, so it lags far behind the value.
_OWN_GAP = {"lolp": 0.01, "shed_mw": 0.03}
_OWN_RULE = StoppingRule(500_000, DEFAULT_COV, most_without_event=500_000, smallest_batch=10_000, largest_batch=10_000)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Reweighed(Result):
    """Figures from one set of states. ``lolp`` is that of ``bus``, or of the whole grid if that is None.

    ``of`` says whether ``table`` is about load or about delivery. Only for delivery is there an
    ``undelivered_probability``: the chance that outages cost must-take output.
    """

    table: pd.DataFrame
    of: Objective
    undelivered_probability: Estimate | None
    bus: str | None
    lolp: Estimate
    method: str
    samples: int
    seed: int | None
    stopped_by: str
    unvisited_probability: float | None
    unsolved: pd.DataFrame
    elapsed_s: float
    notes: tuple[str, ...]

    def tables(self) -> dict[str, pd.DataFrame]:
        return dict(sorted(super().tables().items(), key=lambda entry: entry[0] == "unsolved"))

    def _content(self) -> dict[str, Any]:
        content = super()._content()
        return {"components": content.pop("table")} | content

    @property
    def _chance(self) -> Estimate:
        """The probability of the harm in question."""
        return self.undelivered_probability or self.lolp

    def _method_line(self) -> str:
        unvisited = self.unvisited_probability
        done = f"{self.samples:,} samples" if unvisited is None else effort(self.samples, unvisited)
        return method_line(self.method, done, self.seed, self.elapsed_s)


def question_of(asked_by: str, workers: Workers, of: Objective | None, bus: str | None, *watched: str) -> Question:
    """Return the question about delivery, or about the shed at a user's bus or anywhere."""
    network = workers.evaluator.network
    if (marked := marked_for(network, of, bus=bus is not None)) is not None:
        return Question(asked_by, None, watched, at_every_hour(workers, marked))
    question = Question(asked_by, None if bus is None else network.ac_bus_named(bus), watched)
    if bus is not None and not question.ranges(network, np.max)["shed_mw"][1]:
        raise InputError(f"bus: {bus!r} has no load, so it never sheds any")
    return question


def advice_on_delivery(study: Study) -> str:
    """Return a further sentence for a study of load that found nothing: the grid may be there to deliver energy."""
    if study.must_take is not None:
        return ""
    ask = f"For the energy that outages leave undelivered, use {term(ASK_FOR_DELIVERY)}."
    return f" {ask}" if study.network.generators.must_take.any() else f" {HOW_TO_MARK}, to study its delivery instead."


def evaluate_states(study: Study, question: Question, method: Method | None, seed: int | None) -> EvaluatedStates:
    """Evaluate states by the user's method, or by one that suits the grid."""
    if method is not None:
        return procedure_of(method, seed=seed).evaluated_states(study, question)
    seed = MonteCarlo(seed=seed).seed
    if is_small(study.space, DEFAULT_MAX_STATES):
        return evaluate_states(study, question, Enumeration(), None)
    if evaluations_needed(study.space, _LITTLE_UNVISITED, _FEW_EVALUATIONS):
        gap = max(_OWN_GAP[name] for name in question.watched)
        return evaluate_states(study, question, Enumeration(gap=gap, max_states=_MOST_EVALUATIONS), None)
    return SampledStates(study, question, _OWN_RULE, seed, _evened(study.space))


def shared_fields(study: Study, states: EvaluatedStates, bus: str | None, notes: Iterable[str]) -> dict[str, Any]:
    """Return the fields of :class:`Reweighed` but its table."""
    unsolved = states.origin["unsolved"]
    doubt = unsolved_remark(study.network, unsolved, f"a probability of {unsolved['probability'].sum():.2g}")
    notes = (*states.origin["notes"], *doubt, *notes)
    chance = states.means["lolp"].at()
    harm: dict[str, Any] = {"of": "load", "lolp": chance, "undelivered_probability": None}
    if study.must_take is not None:
        harm = {"of": "delivery", "lolp": states.means["load_lolp"].at(), "undelivered_probability": chance}
    return states.origin | harm | {"bus": bus, "notes": notes, "elapsed_s": study.elapsed_s}


def known_rows(table: pd.DataFrame, titles: Mapping[str, str]) -> pd.DataFrame:
    """Return estimates as text, without the rows of which nothing is known: a note names those."""
    return worded(table.dropna(subset=list(titles), how="all"), titles)


def unseen_remark(names: Sequence[str], states: EvaluatedStates) -> list[str]:
    """Warn that some components have figures missing, if any has."""
    missing = f"Figures are missing (NaN) for {some_of(names, 5)}: no evaluated state has the outage that they need."
    return remark(f"{missing} Ask for more {states.ask_for_more}.") if names else []


def _evened(space: StateSpace) -> Floats:
    """Return probabilities to draw from that make the rarest levels common enough to be seen.

    They add at most half an outage to a sample, so a sample's weight is at most e^0.5.
    """
    possible = space.level_probability > 0
    floor = 0.5 / max(1, possible.sum())
    raised = np.maximum(space.level_probability, floor) * possible
    return np.asarray(raised / raised.sum(axis=1, keepdims=True))
