"""Every fault at every hour, in batches, keeping for each figure the hour in which it is worst."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.arrays import Floats, Ints
from gridrel.physics.base_case.dispatch import base_case
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import Network
from gridrel.physics.shedding.formulation import Formulation
from gridrel.studies.contingency.contingencies import in_batches, shed_by_bus, states_of
from gridrel.studies.core.must_take import MustTake
from gridrel.studies.core.quantities import outcomes_of
from gridrel.studies.core.workers import Workers
from gridrel.studies.screening.after_fault import AfterFault
from gridrel.studies.screening.faults import Fault

_DISPATCHES_A_JOB = 16


class Basis(NamedTuple):
    """What is screened beside the workers' network, which has the ratings that hold after redispatch.

    ``stated`` has the normal ratings, and ``base`` the schedules too; each is None if it is the one before.
    With ``dispatched``, each hour has a base of its own.
    """

    stated: Network | None
    base: Network | None
    dispatched: bool
    several_hours: bool
    must_take: MustTake | None = None


class Swept(NamedTuple):
    """Columns with a row for each fault. Each of the ``worst`` groups is from one hour, and has a ``score``."""

    worst: list[dict[str, Any]]
    of_any_hour: dict[str, Any]
    sudden_losses: list[Floats]
    cautions: dict[int, list[str]]

    def merged(self, later: "Swept") -> "Swept":
        """Return the worse of two sets of hours for the same faults."""
        worst = []
        for own, other in zip(self.worst, later.worst, strict=True):
            worse = (other["score"] > own["score"]).tolist()
            worst.append({key: _chosen(worse, other[key], own[key]) for key in own})
        own, other = self.of_any_hour, later.of_any_hour
        of_areas = [[each["infeed_loss_mw"], each["infeed_hour_by_area"]] for each in (own, other)]
        summed = {
            "infeed_hour_by_area": list(map(_hours_of_largest, *of_areas[0], *of_areas[1])),
            **{name: own[name] + other[name] for name in own if name.startswith("mean_")},
            "infeed_loss_mw": list(map(_largest, own["infeed_loss_mw"], other["infeed_loss_mw"])),
        }
        return Swept(worst, own | summed, self.sudden_losses + later.sudden_losses, self.cautions | later.cautions)


def table_of(parts: Sequence[Swept]) -> pd.DataFrame:
    """Return the columns of the parts, one below the other."""
    pieces = defaultdict(list)
    for part in parts:
        for key, column in itertools.chain(*(group.items() for group in (*part.worst, part.of_any_hour))):
            pieces[key].append(column)
    del pieces["score"]
    return pd.DataFrame(
        {
            key: np.concatenate(own) if isinstance(own[0], np.ndarray) else list(itertools.chain(*own))
            for key, own in pieces.items()
        }
    )


class _Job(NamedTuple):
    number: int
    faults: list[Fault]
    hours: Ints
    share: Floats


def sweep(pool: Workers, basis: Basis, faults: Sequence[Fault], hours: Ints, share: Floats) -> list[Swept]:
    """Screen the faults at the hours, each of which has a ``share`` of the year. Return a part for each batch."""
    size = pool.evaluator.batch_size
    at_once = min(len(hours), _DISPATCHES_A_JOB if basis.dispatched else max(1, size // 64))
    # A dispatch costs more than many faults, so it is made as seldom as can be.
    batches = list(
        in_batches(faults, 16 * size, size) if basis.dispatched else in_batches(faults, len(faults), size // at_once)
    )

    def jobs() -> Iterator[_Job]:
        for start, (number, batch) in itertools.product(range(0, len(hours), at_once), enumerate(batches)):
            yield _Job(number, batch, hours[start : start + at_once], share[start : start + at_once])

    parts: dict[int, Swept] = {}
    done = 0
    for number, states, part in pool.map(functools.partial(_screened, basis), jobs()):
        parts[number] = parts[number].merged(part) if number in parts else part
        done += states
        pool.progress(done / (len(faults) * len(hours)))
    return list(parts.values())


def _screened(basis: Basis, evaluator: Evaluator, job: _Job) -> tuple[int, int, Swept]:
    stated = basis.stated or evaluator.network
    # With nothing out, the normal ratings hold.
    if_intact = Evaluator(stated) if basis.stated and not all(fault.losses for fault in job.faults) else None

    def at(rows: slice, base: Network, cautions: dict[int, list[str]]) -> Swept:
        hours, share = job.hours[rows], job.share[rows]
        after = AfterFault(base, job.faults, hours)
        means, worst = _after_redispatch(evaluator, if_intact, basis.must_take, job.faults, hours, share)
        return Swept(
            [*worst, after.at_first_divergence(), after.at_worst_infeed(), after.at_worst_violation()],
            after.of_any_hour() | means,
            [after.sudden_losses(share, whole_mw=basis.several_hours)],
            cautions,
        )

    def at_each_dispatch() -> Iterator[Swept]:
        formulation = Formulation(stated)
        for row, hour in enumerate(job.hours.tolist()):
            changes, cautions = base_case(formulation, hour)
            yield at(slice(row, row + 1), stated.updated(changes), {hour: cautions} if cautions else {})

    parts = at_each_dispatch() if basis.dispatched else [at(slice(None), basis.base or stated, {})]
    return job.number, len(job.faults) * len(job.hours), functools.reduce(Swept.merged, parts)


def _after_redispatch(
    evaluator: Evaluator,
    if_intact: Evaluator | None,
    must_take: MustTake | None,
    faults: Sequence[Fault],
    hours: Ints,
    share: Floats,
) -> tuple[dict[str, Floats], list[dict[str, Any]]]:
    """Return these hours' part of each mean, and the columns of the worst hours. For load, an unsolved one is worst."""
    network = evaluator.network
    states = states_of(network, [fault.losses for fault in faults])
    states = states.repeat(len(hours), axis=0) if len(hours) > 1 else states
    outcomes, lost = outcomes_of(evaluator, states, at := np.tile(hours, len(faults)), must_take)
    if if_intact:
        rows = np.flatnonzero((states == 1).all(axis=1))
        outcomes.by_bus[rows], outcomes.stage[rows] = if_intact.evaluate(states[rows], at[rows])
    total = outcomes.total
    score = (total.round(4) + 1e15 * outcomes.unsolved).reshape(len(faults), len(hours))
    rows = np.arange(len(faults)) * len(hours) + score.argmax(axis=1)
    worst = {
        "score": score.max(axis=1),
        "solved": ~outcomes.unsolved[rows],
        "shed_mw": total[rows],
        "shed_by_bus_mw": shed_by_bus(network, outcomes.by_bus[rows] if len(hours) > 1 else outcomes.by_bus),
        "shed_hour": at[rows],
    }
    means = {"mean_shed_mw": (total.reshape(score.shape) * share).sum(axis=1)}
    if lost is None:
        return means, [worst]
    undelivered = lost.undelivered[:, -1].reshape(score.shape)
    score = undelivered.round(2)
    of_delivery = {
        "score": score.max(axis=1),
        "undelivered_mw": undelivered[np.arange(len(faults)), score.argmax(axis=1)],
        "undelivered_hour": hours[score.argmax(axis=1)],
    }
    return means | {"mean_undelivered_mw": (undelivered * share).sum(axis=1)}, [worst, of_delivery]


def _chosen(first: list[bool], one: Any, other: Any) -> Any:
    if isinstance(one, np.ndarray):
        return np.where(first, one, other)
    return [this if takes else that for takes, this, that in zip(first, one, other, strict=True)]


def _hours_of_largest(
    one: dict[str, float] | None, its_hours: dict[str, int], other: dict[str, float] | None, later: dict[str, int]
) -> dict[str, int]:
    worse = (area for area in later if round((other or {})[area], 4) > round((one or {}).get(area, 0.0), 4))
    return its_hours | {area: later[area] for area in worse}


def _largest(one: dict[str, float] | None, other: dict[str, float] | None) -> dict[str, float] | None:
    if one is None or other is None:
        return other if one is None else one
    return {area: most for area in one | other if (most := max(one.get(area, 0.0), other.get(area, 0.0)))}
