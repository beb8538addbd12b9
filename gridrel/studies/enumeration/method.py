"""State enumeration, with bounds on every index."""

import functools
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridrel.deadline import unhurried
from gridrel.errors import InputError, located
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.estimate import bounded_difference
from gridrel.studies.core.evaluated_states import Question
from gridrel.studies.core.indices import WATCHED
from gridrel.studies.core.method import Compared, Method, Procedure
from gridrel.studies.core.quantities import OF_DELIVERY, causes_of, ceilings, measure, possible_causes
from gridrel.studies.core.state_space import Hours, StateSpace
from gridrel.studies.core.study import Study
from gridrel.studies.enumeration.convolution import Convolution, is_adequacy
from gridrel.studies.enumeration.enumerated_states import EnumeratedStates
from gridrel.studies.enumeration.enumerator import Enumerator, Measure, usual_cost
from gridrel.studies.enumeration.result import EnumeratedAssessment, assessment_of
from gridrel.studies.enumeration.state_order import LikeliestFirst, probability_of, state_count
from gridrel.studies.enumeration.walk import Ranges, Walk
from gridrel.wording import remark, term

DEFAULT_GAP = 0.01
DEFAULT_MAX_STATES = 1_000_000
SMALL_GRID_STATES = 2**14
FEW_EVALUATIONS = 20_000
"""So many take no time to speak of."""

_NEARLY_NOTHING = 1e-5
_OR_SAMPLE = ", or sample instead"
_OR_ROUND = ". With capacities that are multiples of a coarser step, such as 0.1 MW, the units would be convolved"


class Enumerating(Procedure):
    """The procedure of :class:`Enumeration`."""

    def assess(self, study: Study) -> EnumeratedAssessment:
        ranges = _ranges(study)
        watched = [name for name in WATCHED if name in ranges]
        if (pooled := self._convolution(study)) is not None:
            stopped_by = self._walk(pooled, watched)
            # Many islands with finely stepped capacities can cost more than the states themselves.
            if stopped_by != "max_states" or not evaluations_needed(
                study.space, pooled.unvisited, self._most, usual_cost(study)
            ):
                return assessment_of(pooled, stopped_by, self._notes(pooled, stopped_by, watched))
        advice = _OR_SAMPLE + _OR_ROUND * (pooled is None and is_adequacy(study))
        quantities = functools.partial(measure, must_take=study.must_take)
        return assessment_of(*self.run(study, quantities, ranges, watched, advice))

    def if_convolution_closes(self, study: Study, gap: float) -> EnumeratedAssessment | None:
        """Return the indices if convolution soon brings them within the gap, and exact if it can."""
        walk = self._convolution(study)
        if walk is None or not evaluations_needed(walk.space, _NEARLY_NOTHING, FEW_EVALUATIONS, walk.usual_cost):
            return None
        watched = "lolp", "shed_mw"
        stopped_by = walk.run(None if is_small(walk.space, self._most, walk.usual_cost) else gap, watched)
        if stopped_by != "interrupt" and walk.gap(watched) > gap:
            return None
        return assessment_of(
            walk, stopped_by, self._notes(walk, stopped_by, watched) if stopped_by == "interrupt" else []
        )

    def side_by_side(self, studies: Mapping[Hashable, Study]) -> dict[Hashable, Compared]:
        """Enumerate the designs in turn. After Ctrl-C, return those that have bounds so far."""
        workers, results = next(iter(studies.values())).workers, dict[Hashable, Assessment]()
        whole = workers.progress
        workers.progress = lambda share: whole((len(results) + share) / len(studies))
        try:
            for label, study in studies.items():
                with located(label), workers.working_on(study.network):
                    results[label] = self.assess(study)
                if results[label].stopped_by == "interrupt":
                    break
        except KeyboardInterrupt:
            if not results:
                raise
        base, compared = next(iter(results.values())).indices, {}
        for label, own in results.items():
            changes = {name: bounded_difference(each, base[name]) for name, each in own.indices.items() if name in base}
            compared[label] = Compared(own, changes, [])
        return compared

    def evaluated_states(self, study: Study, question: Question) -> EnumeratedStates:
        ranges = question.ranges(study.network, np.mean)
        enumerator, stopped_by, notes = self.run(study, question.measure, ranges, question.watched)
        if stopped_by == "gap":
            with unhurried():
                enumerator.add_missing_levels()
        return EnumeratedStates(enumerator, "exhausted" if enumerator.exhausted else stopped_by, notes)

    def run(
        self,
        study: Study,
        quantities: Measure,
        ranges: Ranges,
        watched: Iterable[str],
        otherwise: str = _OR_SAMPLE,
    ) -> tuple[Enumerator, str, list[str]]:
        """Enumerate, and return the states, what stopped the run, and what the user should know of that."""
        enumerator = Enumerator(study, quantities, ranges, self._most)
        stopped_by = self._walk(enumerator, watched)
        return enumerator, stopped_by, self._notes(enumerator, stopped_by, watched, otherwise)

    def _convolution(self, study: Study) -> Convolution | None:
        return None if is_small(study.space, FEW_EVALUATIONS) else Convolution.of(study, _ranges(study), self._most)

    @property
    def _most(self) -> int:
        return self.settings.max_states or DEFAULT_MAX_STATES

    @property
    def _gap(self) -> float | None:
        return self.settings.gap or (None if self.settings.max_states else DEFAULT_GAP)

    def _walk(self, walk: Walk[Any], watched: Iterable[str]) -> str:
        if walk.study.checkpoint is not None:
            raise InputError(
                "an enumeration cannot use a checkpoint, which is for sampling runs. "
                f"{term('max_states')} limits the run, and Ctrl-C gives the bounds so far"
            )
        by_default = self.settings.gap is None and self.settings.max_states is None
        in_full = by_default and is_small(walk.space, DEFAULT_MAX_STATES, walk.usual_cost)
        return walk.run(None if in_full else self._gap, watched)

    def _notes(
        self, walk: Walk[Any], stopped_by: str, watched: Iterable[str], otherwise: str = _OR_SAMPLE
    ) -> list[str]:
        if stopped_by != "max_states":
            return ["Interrupted: these are the bounds so far."] * (stopped_by == "interrupt")
        if self._gap is None or (reached := walk.gap(watched)) <= self._gap:
            return ["Stopped at max_states: rely on the bounds, and not on the values between them."]
        short = f"The gap is {reached:.3g}, short of {self._gap:g}" if reached < math.inf else "A lower bound is 0"
        return remark(
            f"{short}: the states ran out, so rely on the bounds and not on the values between them. "
            f"Raise {term('max_states')}{otherwise}."
        )


@dataclass(frozen=True)
class Enumeration(Method[EnumeratedAssessment]):
    """Visit the states from the likeliest down, and bound every index, even where outages help.

    It stops when LOLP and EENS both have (upper − lower) / lower within ``gap``, or at ``max_states``, which
    is a million unless given. With must-take generators the gap holds for undelivered energy too, and for load
    only if some is lost. With profiles, a state counts once for each hour at which it is evaluated. With neither
    setting, a grid of up to 16,384 states is solved exactly, and a larger one to a gap of 0.01.

    In an AC grid whose lines have no limits the generators are convolved, so their states cost next to nothing.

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
    _procedure = Enumerating


def is_small(space: StateSpace, most: int, cost: int | None = None) -> bool:
    """Return whether a grid has few enough states to visit them all, within ``most`` evaluations.

    A state takes ``cost`` of them, or else one for each distinct hour.
    """
    count = state_count(space)
    return count <= SMALL_GRID_STATES and count * (cost or len(Hours.of(space.network).distinct)) <= most


def evaluations_needed(
    space: StateSpace, unvisited_probability: float, most: int, cost: int | None = None
) -> int | None:
    """Return how many evaluations leave no more than this probability unvisited, or None if over ``most``."""
    cost, count = cost or len(Hours.of(space.network).distinct), state_count(space)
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


def _ranges(study: Study) -> Ranges:
    network = study.network
    most, load = ceilings(network, study.must_take), network.load_mw(network.every_hour()).mean(axis=0)
    most |= {"shed_mw": load.sum(keepdims=True), "bus_shed_mw": load}
    ranges = {name: (np.zeros_like(ceiling), ceiling) for name, ceiling in most.items()}
    blamed = possible_causes(study.space)
    # An outage that helps has a negative share of the blame, and may let a generator deliver more.
    for name in (name for name in most if name.startswith("cause")):
        ranges[name] = (
            -most[name] * blamed + 0.0,
            most[name] * (blamed | np.isin(causes_of(network), ["intact", "unsolved"])),
        )
    if study.must_take is not None:
        intact = {term: mw.mean(axis=0) for term, mw in study.must_take.with_nothing_out(network.every_hour()).items()}
        lost = np.array([0.0 - intact["curtailed"], intact["available"] - intact["curtailed"]])
        extra = np.array([0.0 - intact["losses"], most["extra_losses_mw"] - intact["losses"]])
        for name, (least, highest) in zip(OF_DELIVERY, (lost, extra, lost + extra), strict=True):
            ranges[name] = least, highest
    return ranges
