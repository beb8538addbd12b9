"""What a report says, and what it could not find out."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from gridrel.formats.native.document import grid_to_document
from gridrel.model.grid import Grid
from gridrel.physics.flow.power_flow import PowerFlow
from gridrel.report.timetable import Cause, Stop
from gridrel.studies.contingency.cut_sets_result import CutSets
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.must_take import Objective
from gridrel.studies.sampling.checkpoint import digest
from gridrel.studies.screening.result import Screening
from gridrel.studies.weak_points.importance import Importance

CHECK, CONTINGENCIES, INDICES, PICTURES = "Check of the intact grid", "Contingencies", "Indices", "Pictures"
CUT_SETS: dict[Objective, str] = {"delivery": "Cut sets of delivery", "load": "Cut sets"}
WEAK_POINTS: dict[Objective, str] = {"delivery": "Weak points of delivery", "load": "Weak points"}
INCOMPLETE = "This report is incomplete."


class Shortfall(NamedTuple):
    """Why a part of the report ended early, and the sentences that say how far it came."""

    cause: Cause
    words: str

    @classmethod
    def of(cls, stop: Stop, covered: str | None) -> "Shortfall":
        """Return that of a part which has ``covered`` something, or nothing."""
        if covered is None:
            return cls(stop.cause, f"Not studied, because {stop.words}.")
        return cls(stop.cause, f"Cut short, because {stop.words}. {covered}")


@dataclass(frozen=True, eq=False)
class Findings:
    """Unless something ``can_fail`` there is no ``assessment``, and without loss of load no ``importance``.

    That and ``cut_sets`` are about load. A grid with must-take generators has them for delivery too, among its
    ``objectives``. Any study is None if it was stopped before it had found anything. ``shortfalls`` has those and the
    ones that were cut short, by title, and ``ending`` is the Ctrl-C or the error to raise once the page is written.

    ``arguments`` are those of ``write_report`` that give the whole findings again. ``read_as`` is the grid and its
    reading options, if they came from a command line. The time limit is up at ``end``.
    """

    grid: Grid
    checksum: str
    arguments: dict[str, Any]
    objectives: list[Objective]
    can_fail: bool
    is_selective: bool
    has_infeed_limits: bool
    intact: PowerFlow | None
    screening: Screening | None
    cut_sets: CutSets | None
    assessment: Assessment | None
    importance: Importance | None
    delivery_cut_sets: CutSets | None
    delivery_importance: Importance | None
    limits: tuple[str, ...]
    warnings: tuple[str, ...]
    shortfalls: dict[str, Shortfall]
    ending: BaseException | None
    time_limit: float | None
    end: float
    read_as: str = ""

    @property
    def of_delivery(self) -> bool:
        """Whether the grid has must-take generators."""
        return "delivery" in self.objectives

    @property
    def every_importance(self) -> list[Importance]:
        """The weak points that were studied, those of delivery first."""
        return [each for each in (self.delivery_importance, self.importance) if each]

    @property
    def every_cut_sets(self) -> list[CutSets]:
        """The cut sets that were studied, those of delivery first."""
        return [each for each in (self.delivery_cut_sets, self.cut_sets) if each]

    @property
    def missing(self) -> list[str]:
        """A line for each part that is not whole."""
        return [f"{title}: {words[0].lower()}{words[1:]}" for title, (_, words) in self.shortfalls.items()]

    def on(self, title: str) -> str:
        """Return what to say of a part that is not whole, or nothing."""
        return self.shortfalls[title].words if title in self.shortfalls else ""


def checksum(grid: Grid) -> str:
    """Return the SHA-256 of a grid's content and profiles, whatever kind of file they came from."""
    return digest([grid_to_document(grid), grid.profiles.to_dict("list")])
