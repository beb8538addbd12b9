"""The studies behind a report."""

import dataclasses
import functools
import math
import secrets
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from gridrel import deadline
from gridrel.errors import GridrelError, GridrelWarning, require_count, require_positive
from gridrel.model.grid import Grid
from gridrel.physics.base_case.dispatch import dispatch
from gridrel.physics.check import check
from gridrel.physics.flow.power_flow import PowerFlow, power_flow
from gridrel.physics.protection import Protection
from gridrel.physics.sharing import sharing
from gridrel.report.findings import CHECK, CONTINGENCIES, CUT_SETS, INDICES, WEAK_POINTS, Findings, Shortfall, checksum
from gridrel.report.scope import Reach, Scope, refuse_too_many, scope_of
from gridrel.report.timetable import Attempt, Stop, Timetable
from gridrel.report.widening import Widening
from gridrel.studies.assess import assess
from gridrel.studies.contingency.cut_sets import cut_sets
from gridrel.studies.contingency.cut_sets_result import CutSets
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.method import procedure_of
from gridrel.studies.core.must_take import Objective
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.core.workers import Progress, require_workers
from gridrel.studies.sampling.lookout import Thrift, searching_with
from gridrel.studies.sampling.monte_carlo import MonteCarlo
from gridrel.studies.sampling.stopping_rule import DEFAULT_COV
from gridrel.studies.screening.result import Screening
from gridrel.studies.screening.screen import screen
from gridrel.studies.weak_points.importance import Importance, importance
from gridrel.wording import counted, remark, term

# Of a time limit. Those that can use any amount come last, and so get what the others leave.
_WEIGHTS = (
    {CHECK: 2.0, CONTINGENCIES: 4.0}
    | dict.fromkeys(CUT_SETS.values(), 1.0)
    | {INDICES: 5.0}
    | dict.fromkeys(WEAK_POINTS.values(), 2.0)
)
# Drawing and writing are allowed so many seconds, and so many more a component, up to a share of the time.
_TO_DRAW, _TO_DRAW_A_COMPONENT, _MOST_TO_DRAW = 4.0, 0.002, 1 / 3
_TO_CHOOSE_A_METHOD = 0.5
_NOT_CHOSEN = "Plain sampling took the place of the quickest method, so a report without the limit may differ."


def findings_of(
    grid: Grid,
    *,
    order: int | None = None,
    time_limit: float | None = None,
    started: float | None = None,
    workers: int | Executor = 1,
    progress: Progress | None = None,
    **settings: Any,
) -> Findings:
    """Run the studies. The arguments are those of ``write_report``, whose time limit may have ``started`` earlier."""
    arguments, order = _seeded(**settings), None if order is None else require_count("order", order)
    time_limit = None if time_limit is None else require_positive(term("time_limit"), time_limit)
    end = (deadline.now() if started is None else started) + (time_limit or math.inf)
    require_workers(workers)
    with recorded_warnings() as warned, sharing(grid) as network:
        space = StateSpace(network, isolated=True)
        scope, digest, is_selective = scope_of(space, order), checksum(grid), Protection(network).is_selective
        refuse_too_many(scope, network)
        objectives: list[Objective] = ["delivery", "load"] if network.generators.must_take.any() else ["load"]
        titles = [CHECK, CONTINGENCIES, *map(CUT_SETS.get, objectives)]
        titles += [INDICES, *map(WEAK_POINTS.get, objectives)] * space.can_fail
        to_draw = _TO_DRAW + _TO_DRAW_A_COMPONENT * len(network.contents)
        timetable = Timetable(
            {title: weight for title, weight in _WEIGHTS.items() if title in titles},
            end - min(to_draw, _MOST_TO_DRAW * max(end - deadline.now(), 0.0)),
            Stop.at_limit(time_limit),
            progress,
        )
        studies = _Studies(grid, scope, arguments, workers, timetable)
        studies.run(objectives, space.can_fail)
        for caught in timetable.warnings.values():
            _warn_again(caught)
        if not space.can_fail and arguments.keys() != {"seed"}:
            remark("Nothing can fail, so the method and its settings were not used.")
    limits = [*scope.notes, *(studies.base.notes if studies.base else ())]
    if scope.samples and (studies.assessment or studies.weak_points):
        limits.append(_sampling_limit(scope.samples, arguments))
    if studies.thrift.was_reached:
        limits.append(_search_limit(scope.slow_states, arguments))
    cuts = {of: each.found for of, each in studies.cuts.items()}
    return Findings(
        grid=grid,
        checksum=digest,
        arguments=arguments | ({} if order is None else {"order": order}),
        objectives=objectives,
        can_fail=space.can_fail,
        is_selective=is_selective,
        has_infeed_limits=any(bus.max_infeed_loss_mw is not None for bus in network.of_kind["ac_bus"]),
        intact=studies.base.flow if studies.base else None,
        screening=studies.screening.found,
        cut_sets=cuts["load"],
        assessment=studies.assessment,
        importance=studies.weak_points.get("load"),
        delivery_cut_sets=cuts.get("delivery"),
        delivery_importance=studies.weak_points.get("delivery"),
        limits=tuple(limits),
        warnings=tuple(dict.fromkeys([*studies.remarks, *warned])),
        shortfalls={title: studies.shortfalls[title] for title in _WEIGHTS if title in studies.shortfalls},
        ending=timetable.ending,
        time_limit=time_limit,
        end=end,
    )


class _Base(NamedTuple):
    """The intact flow, where it is from, and what to say of that."""

    flow: PowerFlow
    source: Literal["stated", "dispatch"]
    notes: list[str]


class _Studies:
    """The studies of one report, and what they have found so far."""

    def __init__(
        self, grid: Grid, scope: Scope, arguments: dict[str, Any], workers: int | Executor, timetable: Timetable
    ) -> None:
        self._grid, self._scope, self._arguments = grid, scope, arguments
        self._workers, self._timetable = workers, timetable
        self.thrift = Thrift(scope.slow_states)
        self.remarks: tuple[str, ...] = ()
        self.base: _Base | None = None
        self.screening = Widening(self._screen, scope.reaches(scope.order))
        self.cuts: dict[Objective, Widening[CutSets]] = {}
        self.assessment: Assessment | None = None
        self.weak_points: dict[Objective, Importance] = {}
        self.shortfalls: dict[str, Shortfall] = {}

    def run(self, objectives: list[Objective], can_fail: bool) -> None:
        """Give each study its turn, and the time that is then left to those that can go further."""
        timetable, reaches = self._timetable, self._scope.reaches(self._scope.cut_order)
        self.cuts = {of: Widening(functools.partial(self._cut_sets, of), reaches) for of in objectives}
        widening: dict[str, Widening[Any]] = {CONTINGENCIES: self.screening}
        widening |= {CUT_SETS[of]: each for of, each in self.cuts.items()}
        self._check()
        for title, each in widening.items():
            self._widen(title, each)
        if can_fail:
            self._assess()
            self._weigh(objectives)
        again = {CHECK: self._check} | ({} if self.assessment else {INDICES: self._assess})
        again |= {title: functools.partial(self._widen, title, each) for title, each in widening.items()}
        late = [title for title in _WEIGHTS if title in again and self._ran_out(title)]
        timetable.add_turns({title: _WEIGHTS[title] for title in late})
        for title in late:
            again[title]()
        timetable.finish()

    def _check(self) -> None:
        self._timetable.turn_to(CHECK)
        found, stop = self._timetable.attempt(lambda progress: check(self._grid))
        self.remarks = found.remarks if found else ()
        self._note(CHECK, stop, None)

    def _widen(self, title: str, study: Widening[Any]) -> None:
        self._timetable.turn_to(title)
        study.go_on(self._timetable)
        self._note(title, study.stop, study.reach and self._scope.in_words(study.reach))

    def _screen(self, reach: Reach, progress: Progress) -> Screening:
        self.base = self.base or _base_case(self._grid)
        deadline.heed_deadline()
        given: dict[str, Any] = {"base": self.base.source, "workers": self._workers, "progress": progress}
        found = screen(self._grid, reach.order, candidates=reach.candidates, **given)
        # The report left the other candidates out, not the user, so passing these does not decide N-1.
        return dataclasses.replace(found, _every_single=False) if reach.candidates else found

    def _cut_sets(self, of: Objective, reach: Reach, progress: Progress) -> CutSets:
        return cut_sets(
            self._grid, reach.order, of=of, candidates=reach.candidates, workers=self._workers, progress=progress
        )

    def _assess(self) -> None:
        """Choosing a method gives no estimate, so if that takes too long, plain sampling has the rest of the turn."""

        def attempt(patience: float, **arguments: Any) -> Attempt[Assessment]:
            study = functools.partial(assess, self._grid, **arguments, workers=self._workers)
            # A user who says how far the indices are to go gets the whole search.
            with searching_with(self.thrift if self._arguments.keys() == {"seed"} else None):
                return self._timetable.attempt(study, patience)

        self._timetable.turn_to(INDICES)
        arguments = _within(self._scope, self._arguments)
        found, stop = attempt(1.0 if "method" in arguments else _TO_CHOOSE_A_METHOD, **arguments)
        covered = _evaluated(found)
        if found is None and stop and stop.cause == "time_limit" and "method" not in arguments:
            found, later = attempt(1.0, method=MonteCarlo(**arguments))
            stop, covered = later or stop, _evaluated(found) if later else _NOT_CHOSEN
        self.assessment = found
        self._note(INDICES, stop, covered)

    def _weigh(self, objectives: list[Objective]) -> None:
        """Without indices for want of time, these leave theirs for another try at those."""
        result = self.assessment
        wanted = [of for of in objectives if (_is_lost(result, of) if result else not self._ran_out(INDICES))]
        for of in (of for of in objectives if of not in wanted):
            self._timetable.skip(WEAK_POINTS[of])
            if result is None:
                self.shortfalls[WEAK_POINTS[of]] = self.shortfalls[INDICES]
            elif result.stopped_by == "interrupt":
                words = "Not studied, because the indices were cut short before they had met such a loss."
                self.shortfalls[WEAK_POINTS[of]] = self.shortfalls[INDICES]._replace(words=words)
        # An enumeration has no seed, but importance may still sample.
        seed = getattr(self._arguments.get("method"), "seed", self._arguments.get("seed", 0))
        study = functools.partial(importance, self._grid, **_within(self._scope, {"seed": seed}), workers=self._workers)
        for of in wanted:
            self._timetable.turn_to(WEAK_POINTS[of])
            with searching_with(self.thrift):
                found, stop = self._timetable.attempt(functools.partial(study, of=of))
            self.weak_points |= {of: found} if found else {}
            self._note(WEAK_POINTS[of], stop, _evaluated(found))

    def _ran_out(self, title: str) -> bool:
        return title in self.shortfalls and self.shortfalls[title].cause == "time_limit"

    def _note(self, title: str, stop: Stop | None, covered: str | None) -> None:
        self.shortfalls.pop(title, None)
        if stop:
            self.shortfalls[title] = Shortfall.of(stop, covered)


def effort_in_words(study: Assessment | Importance) -> str:
    """Say how many states, samples or years a study took."""
    return counted(study.samples, {"sequential": "year", "enumeration": "state"}.get(study.method, "sample"))


def _evaluated(study: Assessment | Importance | None) -> str | None:
    """Say how to read a study that was cut short."""
    if study is None:
        return None
    if study.method == "enumeration":
        return f"It stopped at {effort_in_words(study)}: rely on the bounds, and not on the values between them."
    return (
        f"It stopped at {effort_in_words(study)}. "
        "Rare and severe outages that it has not met may add more than its errors show."
    )


def _is_lost(assessment: Assessment, of: Objective) -> bool:
    """Say whether weak points are worth seeking. With must-take generators, they are only of what was seen lost."""
    if (undelivered := assessment.undelivered_mwh_per_year) is None:
        return assessment.lolp.upper > 0
    return (undelivered if of == "delivery" else assessment.lolp).value > 0


def _base_case(grid: Grid) -> _Base:
    """A stated case that breaks limits is no base."""
    stated = power_flow(grid)
    if stated.converged and not len(stated.violations):
        return _Base(stated, "stated", [])
    fault = f"breaks {counted(len(stated.violations), 'limit')}" if stated.converged else "has no power flow"
    try:
        flow = power_flow(dispatch(grid))
    except GridrelError as error:
        return _Base(stated, "stated", [f"The stated case {fault}, and is screened as it is, because {error}."])
    done = "so the report dispatched it: flows and contingencies start from the nearest feasible operating point"
    return _Base(flow, "dispatch", [f"The stated case {fault} with nothing out, {done}."])


def _seeded(method: Any = None, cov: float | None = None, seed: int | None = None) -> dict[str, Any]:
    """Return the arguments of ``assess``, checked before any study is run, with one seed for every study."""
    settings, fresh = procedure_of(method, MonteCarlo, cov=cov, seed=seed).settings, secrets.randbelow(10**6)
    seeded = dataclasses.replace(settings, seed=fresh) if getattr(settings, "seed", 0) is None else settings
    if method is not None:
        return {"method": seeded}
    return ({} if cov is None else {"cov": seeded.cov}) | {"seed": seeded.seed}


def _within(scope: Scope, arguments: dict[str, Any]) -> dict[str, Any]:
    """Limit the samples on a large grid, unless the user has said how far to go."""
    if scope.samples is None or arguments.keys() != {"seed"}:
        return arguments
    return {"method": MonteCarlo(samples=scope.samples, cov=DEFAULT_COV, seed=arguments["seed"])}


def _sampling_limit(samples: int, arguments: dict[str, Any]) -> str:
    if arguments.keys() != {"seed"}:
        return f"On a grid of this size, the weak points come from at most {samples:,} samples."
    return (
        f"On a grid of this size, the indices and the weak points come from at most {samples:,} samples each. "
        f"Give an accuracy ({term('cov')}) or a method for closer indices."
    )


def _search_limit(states: int, arguments: dict[str, Any]) -> str:
    whose, advice = "the weak points", ""
    if arguments.keys() == {"seed"}:
        whose = "the indices and the weak points"
        advice = f" Give an accuracy ({term('cov')}) or a method for a whole search in the indices."
    return (
        f"The search for rare and severe combinations of outages ended early, once over {states:,} of its states had "
        f"needed the slowest solver. Any that it missed can make the errors of {whose} too small.{advice}"
    )


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Keep the block's warnings for the page, and then let the caller have them too."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GridrelWarning)
        yield messages
    messages += [str(warning.message) for warning in caught if issubclass(warning.category, GridrelWarning)]
    _warn_again(caught)


def _warn_again(caught: list[warnings.WarningMessage]) -> None:
    for warning in caught:
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
