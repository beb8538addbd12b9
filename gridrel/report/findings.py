"""The studies behind a report."""

import dataclasses
import functools
import itertools
import secrets
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from gridrel.errors import GridrelError, GridrelWarning, require_count
from gridrel.formats.native.document import grid_to_document
from gridrel.model.grid import Grid
from gridrel.physics.base_case.dispatch import dispatch
from gridrel.physics.check import check
from gridrel.physics.flow.power_flow import PowerFlow, power_flow
from gridrel.physics.network import Network
from gridrel.report.scope import Scope, scope_of
from gridrel.studies.assess import assess
from gridrel.studies.contingency.cut_sets import cut_sets
from gridrel.studies.contingency.cut_sets_result import CutSets
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.method import procedure_of
from gridrel.studies.core.must_take import Objective
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.core.workers import Progress
from gridrel.studies.sampling.checkpoint import digest
from gridrel.studies.sampling.monte_carlo import MonteCarlo
from gridrel.studies.sampling.stopping_rule import DEFAULT_COV
from gridrel.studies.screening.result import Screening
from gridrel.studies.screening.screen import screen
from gridrel.studies.weak_points.importance import Importance, importance
from gridrel.wording import counted, remark, term


@dataclass(frozen=True, eq=False)
class Findings:
    """What a report says. Without outage data there is no ``assessment``, and without loss of load no ``importance``.

    That and ``cut_sets`` are about load. A grid with must-take generators has them for delivery too.

    ``arguments`` are those of ``write_report`` that give the same findings again. ``read_as`` is the grid and its
    reading options, if they came from a command line.
    """

    grid: Grid
    checksum: str
    arguments: dict[str, Any]
    intact: PowerFlow
    screening: Screening
    cut_sets: CutSets
    assessment: Assessment | None
    importance: Importance | None
    delivery_cut_sets: CutSets | None
    delivery_importance: Importance | None
    limits: tuple[str, ...]
    warnings: tuple[str, ...]
    read_as: str = ""

    @property
    def every_importance(self) -> list[Importance]:
        """The weak points that were studied, those of delivery first."""
        return [each for each in (self.delivery_importance, self.importance) if each]

    @property
    def every_cut_sets(self) -> list[CutSets]:
        """The cut sets, those of delivery first."""
        return [each for each in (self.delivery_cut_sets, self.cut_sets) if each]


def findings_of(
    grid: Grid,
    *,
    order: int | None = None,
    workers: int | Executor = 1,
    progress: Progress | None = None,
    **settings: Any,
) -> Findings:
    """Run the studies. The arguments are those of ``write_report``."""
    arguments = _seeded(**settings)
    space = StateSpace(Network(grid), isolated=True)
    scope = scope_of(space, None if order is None else require_count("order", order))
    limits, assessment, weak_points = list(scope.notes), None, dict[Objective, Importance]()
    objectives: list[Objective] = ["delivery", "load"] if space.network.generators.must_take.any() else ["load"]
    steps, studies = itertools.count(), 2 + 2 * len(objectives)

    def step() -> dict[str, Any]:
        number = next(steps)
        return {"workers": workers, "progress": progress and (lambda share: progress((number + share) / studies))}

    with recorded_warnings() as warned:
        remarks = check(grid).remarks
        intact, base, on_base = _base_case(grid)
        limits += on_base
        screening = screen(grid, scope.order, candidates=scope.candidates, base=base, **step())
        if scope.candidates:
            # The report left the other candidates out, not the user, so passing these does not decide N-1.
            screening = dataclasses.replace(screening, _every_single=False)
        cuts = {of: cut_sets(grid, scope.cut_order, of=of, candidates=scope.candidates, **step()) for of in objectives}
        if space.can_fail:
            assessment = assess(grid, **_within(scope, arguments), **step())
            # An enumeration has no seed, but importance may still sample.
            own_seed = getattr(arguments.get("method"), "seed", arguments.get("seed", 0))
            for of in filter(functools.partial(_is_lost, assessment), objectives):
                weak_points[of] = importance(grid, of=of, **_within(scope, {"seed": own_seed}), **step())
            if scope.samples:
                limits.append(_sampling_limit(scope.samples, arguments))
        elif arguments.keys() != {"seed"}:
            remark("Nothing can fail, so the method and its settings were not used.")
    return Findings(
        grid=grid,
        checksum=checksum(grid),
        arguments=arguments | ({} if order is None else {"order": scope.order}),
        intact=intact,
        screening=screening,
        cut_sets=cuts["load"],
        assessment=assessment,
        importance=weak_points.get("load"),
        delivery_cut_sets=cuts.get("delivery"),
        delivery_importance=weak_points.get("delivery"),
        limits=tuple(limits),
        warnings=tuple(dict.fromkeys([*remarks, *warned])),
    )


def _is_lost(assessment: Assessment, of: Objective) -> bool:
    """Say whether weak points are worth seeking. With must-take generators, they are only of what was seen lost."""
    if (undelivered := assessment.undelivered_mwh_per_year) is None:
        return assessment.lolp.upper > 0
    return (undelivered if of == "delivery" else assessment.lolp).value > 0


def _base_case(grid: Grid) -> tuple[PowerFlow, Literal["stated", "dispatch"], list[str]]:
    """Return the intact flow, where it is from, and what to say of that. One that breaks limits is no base."""
    stated = power_flow(grid)
    if stated.converged and not len(stated.violations):
        return stated, "stated", []
    fault = f"breaks {counted(len(stated.violations), 'limit')}" if stated.converged else "has no power flow"
    try:
        flow = power_flow(dispatch(grid))
    except GridrelError as error:
        return stated, "stated", [f"The stated case {fault}, and is screened as it is, because {error}."]
    done = "so the report dispatched it: flows and contingencies start from the nearest feasible operating point"
    return flow, "dispatch", [f"The stated case {fault} with nothing out, {done}."]


def checksum(grid: Grid) -> str:
    """Return the SHA-256 of a grid's content and profiles, whatever kind of file they came from."""
    return digest([grid_to_document(grid), grid.profiles.to_dict("list")])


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


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Keep the block's warnings for the page, and then let the caller have them too."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GridrelWarning)
        yield messages
    for warning in caught:
        if issubclass(warning.category, GridrelWarning):
            messages.append(str(warning.message))
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
