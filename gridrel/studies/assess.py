"""Reliability indices of a grid, by any method."""

import dataclasses
import os
import time
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import cast

from gridrel.model.grid import Grid
from gridrel.physics.sharing import network_of
from gridrel.studies.automatic import Automatic
from gridrel.studies.core.method import Assessed, Method, Procedure, procedure_of
from gridrel.studies.core.must_take import named_or_marked
from gridrel.studies.core.restoration import restoration_remarks
from gridrel.studies.core.state_space import StateSpace, space_of
from gridrel.studies.core.study import Interrupted, Study, at_every_hour
from gridrel.studies.core.workers import Progress, Workers
from gridrel.wording import how_to_add_outages, remark


def assess(
    grid: Grid,
    method: Method[Assessed] | None = None,
    *,
    cov: float | None = None,
    seed: int | None = None,
    undelivered: bool | str | Iterable[str] = False,
    workers: int | Executor = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Assessed:
    """Return the grid's reliability indices, each with its uncertainty.

    ``method`` is :class:`MonteCarlo`, :class:`ImportanceSampling`, :class:`Enumeration` or :class:`Sequential`.
    Without one, the method is the one that reaches a coefficient of variation of ``cov`` (0.02) soonest, with
    ``seed`` if it samples.

    Where generators are ``must_take``, the result leads with their energy balance. ``undelivered`` names others
    to take their place in this study, or is True for all.

    ``workers`` is a number of local processes, an executor or a Dask client; it does not change the result.
    A sampling run saves itself to the file ``checkpoint``, and resumes from it. ``progress`` is called with the
    share done.

    Ctrl-C during sampling raises a KeyboardInterrupt whose ``result`` is the estimate so far. It is also on the
    GridrelError that is raised when the workers or their scheduler are lost.

    >>> import gridrel as gr
    >>> result = gr.assess(gr.load("cigre_b4"), cov=0.05, seed=1)
    >>> round(result.lolp.value, 1)
    0.2
    """
    started = time.perf_counter()
    procedure, space = procedure_of(method, Automatic, cov=cov, seed=seed), space_of(network_of(grid))
    marked, remarks = named_or_marked(space.network, undelivered), remarks_on(space, procedure)
    with Workers(space.network, workers, progress) as pool:
        must_take = None if marked is None else at_every_hour(pool, marked)
        result = procedure.assess(Study(space, pool, started, must_take, checkpoint))
        result = dataclasses.replace(result, notes=(*remarks, *result.notes))
        if result.stopped_by == "interrupt":
            raise Interrupted(result)
    return cast(Assessed, result)


def remarks_on(space: StateSpace, procedure: Procedure) -> list[str]:
    """Warn of a study in which nothing is ever out, or restored, and return that as notes."""
    if space.can_fail or procedure.plans_outages:
        return restoration_remarks(space.network)
    note = f"Nothing in this grid can fail, so these indices are those of the intact grid. {how_to_add_outages()}."
    return remark(note, stacklevel=3) + restoration_remarks(space.network)
