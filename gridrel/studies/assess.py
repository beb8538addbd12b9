"""Reliability indices of a grid, by any method."""

import dataclasses
import os
import time
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import cast

import numpy as np

from gridrel.accents import as_known
from gridrel.arrays import Flags
from gridrel.errors import UnknownNameError, raise_faults, suggestion
from gridrel.model.grid import Grid
from gridrel.physics.network import Network
from gridrel.studies.automatic import Automatic
from gridrel.studies.core.method import Assessed, Method, Procedure, procedure_of
from gridrel.studies.core.restoration import restoration_remarks
from gridrel.studies.core.state_space import StateSpace, space_of
from gridrel.studies.core.study import Interrupted, Study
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

    ``undelivered`` names generators, or is True for all, whose energy lost to outages is wanted too. ``workers``
    is a number of local processes, an executor or a Dask client; it does not change the result. A sampling run
    saves itself to the file ``checkpoint``, and resumes from it. ``progress`` is called with the share done.

    Ctrl-C during sampling raises a KeyboardInterrupt whose ``result`` is the estimate so far. It is also on the
    GridrelError that is raised when the workers or their scheduler are lost.

    >>> import gridrel as gr
    >>> result = gr.assess(gr.load("cigre_b4"), cov=0.05, seed=1)
    >>> round(result.lolp.value, 1)
    0.2
    """
    started = time.perf_counter()
    procedure, space = procedure_of(method, Automatic, cov=cov, seed=seed), space_of(Network(grid))
    must_take, remarks = must_take_of(space.network, undelivered), remarks_on(space, procedure)
    with Workers(space.network, workers, progress) as pool:
        result = procedure.assess(Study(space, pool, started, must_take, checkpoint))
        result = dataclasses.replace(result, notes=(*remarks, *result.notes))
        if result.stopped_by == "interrupt":
            raise Interrupted(result)
    return cast(Assessed, result)


def must_take_of(network: Network, undelivered: bool | str | Iterable[str]) -> Flags | None:
    """Mark the generators whose undelivered energy is asked for, if any is."""
    names = network.generators.names
    if isinstance(undelivered, bool):
        undelivered = names if undelivered else []
    asked = [undelivered] if isinstance(undelivered, str) else list(undelivered)
    asked = [as_known(name, names) for name in asked]
    faults = [f"undelivered: there is no generator called {n!r}{suggestion(n, names)}" for n in asked if n not in names]
    raise_faults(faults, error=UnknownNameError)
    return np.array([name in asked for name in names]) if asked else None


def remarks_on(space: StateSpace, procedure: Procedure) -> list[str]:
    """Warn of a study in which nothing is ever out, or restored, and return that as notes."""
    if space.can_fail or procedure.plans_outages:
        return restoration_remarks(space.network)
    note = f"Nothing in this grid can fail, so these indices are those of the intact grid. {how_to_add_outages()}."
    return remark(note, stacklevel=3) + restoration_remarks(space.network)
