"""State enumeration, with bounds on every index."""

import functools
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from gridrel.errors import InputError, located
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.estimate import bounded_difference
from gridrel.studies.core.evaluated_states import Question
from gridrel.studies.core.indices import WATCHED
from gridrel.studies.core.method import Compared, Method, Procedure
from gridrel.studies.core.quantities import OF_DELIVERY, causes_of, ceilings, measure, possible_causes
from gridrel.studies.core.state_space import Hours, StateSpace
from gridrel.studies.core.study import Study
from gridrel.studies.enumeration.enumerated_states import EnumeratedStates
from gridrel.studies.enumeration.enumerator import Enumerator, Measure, Ranges
from gridrel.studies.enumeration.result import EnumeratedAssessment, assessment_of
from gridrel.studies.enumeration.state_order import LikeliestFirst, probability_of, state_count
from gridrel.wording import remark, term

DEFAULT_GAP = 0.01
DEFAULT_MAX_STATES = 1_000_000
SMALL_GRID_STATES = 2**14


class Enumerating(Procedure):
    """The procedure of :class:`Enumeration`."""

    def assess(self, study: Study) -> EnumeratedAssessment:
        quantities = functools.partial(measure, must_take=study.must_take)
        ranges = _ranges(study)
        return assessment_of(*self.run(study, quantities, ranges, [name for name in WATCHED if name in ranges]))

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
            enumerator.add_missing_levels()
        return EnumeratedStates(enumerator, "exhausted" if enumerator.exhausted else stopped_by, notes)

    def run(
        self,
        study: Study,
        quantities: Measure,
        ranges: Ranges,
        watched: Iterable[str],
        otherwise: str = ", or sample instead",
    ) -> tuple[Enumerator, str, list[str]]:
        """Enumerate, and return the states, what stopped the run, and what the user should know of that."""
        if study.checkpoint is not None:
            raise InputError(
                "an enumeration cannot use a checkpoint, which is for sampling runs. "
                f"{term('max_states')} limits the run, and Ctrl-C gives the bounds so far"
            )
        gap, most = self.settings.gap, self.settings.max_states
        if gap is None and most is None and not is_small(study.space, DEFAULT_MAX_STATES):
            gap = DEFAULT_GAP
        enumerator = Enumerator(study, quantities, ranges, most or DEFAULT_MAX_STATES)
        stopped_by, notes = enumerator.run(gap, watched), []
        if stopped_by == "interrupt":
            notes.append("Interrupted: these are the bounds so far.")
        elif stopped_by == "max_states" and gap is not None:
            reached = enumerator.gap(watched)
            short = f"The gap is {reached:.3g}, short of {gap:g}" if reached < math.inf else "A lower bound is 0"
            notes += remark(
                f"{short}: the states ran out, so rely on the bounds and not on the values between them. "
                f"Raise {term('max_states')}{otherwise}."
            )
        elif stopped_by == "max_states":
            notes.append("Stopped at max_states: rely on the bounds, and not on the values between them.")
        return enumerator, stopped_by, notes


@dataclass(frozen=True)
class Enumeration(Method[EnumeratedAssessment]):
    """Visit the states from the likeliest down, and bound every index, even where outages help.

    It stops when LOLP and EENS both have (upper − lower) / lower within ``gap``, or at ``max_states``, which
    is a million unless given. With must-take generators the gap holds for undelivered energy too, and for load
    only if some is lost. With profiles, a state counts once for each distinct hour. With neither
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
    _procedure = Enumerating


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
