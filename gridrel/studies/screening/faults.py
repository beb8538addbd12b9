"""The faults behind the contingencies: what protection trips, how breakers can fail, and how often each happens."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridrel.physics.flow.rerouting import Outages
from gridrel.physics.network import Network
from gridrel.physics.protection import Protection
from gridrel.studies.contingency.contingencies import Contingency, Loss
from gridrel.studies.contingency.likelihood import Likelihood


class Fault(NamedTuple):
    """Some ``losses``, and the columns that are ``tripped`` with them when these breakers have ``failed``.

    It strikes the grid with the losses ``before``. ``per_year`` is how often, if it is one event, and otherwise 0.
    """

    losses: Contingency
    tripped: tuple[int, ...] = ()
    failed: tuple[str, ...] = ()
    before: Contingency = ()
    per_year: float = 0.0

    @property
    def out_now(self) -> Contingency:
        """What is out right after it."""
        if not self.tripped:
            return self.losses
        return tuple(itertools.starmap(Loss, (dict(self.losses) | dict.fromkeys(self.tripped, 0.0)).items()))


def faults_of(network: Network, likelihood: Likelihood, contingencies: Sequence[Contingency]) -> list[Fault]:
    """Return a fault for each contingency, in their order, and then the other ways in which the single ones happen.

    Those are with failed breakers, and from a level at which the component was derated already.
    """
    protection, rows, others, seen = Protection(network), [], list[Fault](), set[Loss]()
    for losses in contingencies:
        if len(losses) == 1 and losses[0] not in seen:
            seen.add(losses[0])
            first, *rest = _ways(protection, likelihood, losses[0])
            rows.append(first)
            others += rest
        else:
            zones = () if protection.is_selective else protection.tripped_by(loss.column for loss in losses)
            rows.append(Fault(losses, tuple(protection.columns_of(zones).tolist()) if zones else ()))
    return rows + others


def outages_of(faults: Sequence[Fault]) -> Outages:
    """Return the state right after each fault."""
    each = [dict(fault.out_now) for fault in faults]
    columns, at = np.unique(np.fromiter(itertools.chain(*each), dtype=np.int64), return_inverse=True)
    left = np.ones((len(faults), len(columns)))
    left[np.repeat(np.arange(len(each)), list(map(len, each))), at] = [share for out in each for share in out.values()]
    return Outages(columns, left)


def _ways(protection: Protection, likelihood: Likelihood, loss: Loss) -> Iterator[Fault]:
    for left, per_year in likelihood.falls_to(loss).items():
        before = (Loss(loss.column, left),) * (left < 1)
        if protection.is_selective:
            yield Fault((loss,), before=before, per_year=per_year)
            continue
        for trip in protection.trips(loss.column):
            tripped, failed = tuple(protection.columns_of(trip.zones).tolist()), tuple(map(str, trip.failed))
            yield Fault((loss,), tripped, failed, before, per_year * trip.probability)
