"""Reliability indices of a grid, by any method."""

import dataclasses
import os
import time
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import cast

import numpy as np

from gridrel.errors import GridrelWarning, InputError, UnknownNameError, suggestion
from gridrel.model.grid import Grid
from gridrel.physics.network import Flags, Network
from gridrel.studies.automatic import Automatic
from gridrel.studies.core.assessment import Interrupted, Kind, Method, Study
from gridrel.studies.core.state_space import StateSpace, space_of
from gridrel.studies.core.workers import Progress, Workers

_NOTHING_CAN_FAIL = (
    "Nothing in this grid can fail, so these indices are those of the intact grid. Give components "
    "failure_rate_per_year and repair_hours, or add outage data from a table or a published set: "
    "--outages xie2017, or gridrel.with_outages(grid, 'xie2017')."
)


def assess(
    grid: Grid,
    method: Method[Kind] | None = None,
    *,
    cov: float | None = None,
    seed: int | None = None,
    undelivered: bool | str | Iterable[str] = False,
    workers: int | Executor = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Kind:
    """Return the grid's reliability indices, each with its uncertainty.

    ``method`` is :class:`MonteCarlo`, :class:`ImportanceSampling`, :class:`Enumeration` or :class:`Sequential`.
    Without one, the method is the one that reaches a coefficient of variation of ``cov`` (0.02) soonest, with
    ``seed`` if it samples.

    ``undelivered`` names generators, or is True for all, whose energy lost to outages is wanted too. ``workers``
    is a number of local processes, an executor or a Dask client; it does not change the result. A sampling run
    saves itself to the file ``checkpoint``, and resumes from it. ``progress`` is called with the share done.

    Ctrl-C during sampling raises a KeyboardInterrupt whose ``result`` is the estimate so far.

    >>> import gridrel as gr
    >>> result = gr.assess(gr.load("cigre_b4"), cov=0.05, seed=1)
    >>> round(result.lolp.value, 1)
    0.2
    """
    started = time.perf_counter()
    if method is not None and not isinstance(method, Method):
        raise InputError(f"method must be such as gridrel.MonteCarlo(samples=10_000), not {method!r}")
    if method is not None and (cov is not None or seed is not None):
        raise InputError("with a method given, cov and seed go to the method, as in MonteCarlo(cov=0.05, seed=1)")
    used: Method = method or Automatic(cov=cov, seed=seed)
    space = space_of(Network(grid))
    chosen = chosen_generators(space.network, undelivered)
    remarks = remarks_on(space, method)
    with Workers(space.network, workers) as pool:
        path = None if checkpoint is None else Path(checkpoint)
        result = used._assess(Study(space, pool, chosen, progress or (lambda share: None), path, started))
    result = dataclasses.replace(result, notes=(*remarks, *result.notes))
    if result.stopped_by == "interrupt":
        raise Interrupted(result)
    return cast(Kind, result)


def chosen_generators(network: Network, undelivered: bool | str | Iterable[str]) -> Flags | None:
    """Mark the generators whose undelivered energy is asked for, if any is."""
    names = network.names_of("generator")
    if isinstance(undelivered, bool):
        undelivered = names if undelivered else []
    asked = [undelivered] if isinstance(undelivered, str) else list(undelivered)
    faults = [f"undelivered: there is no generator called {n!r}{suggestion(n, names)}" for n in asked if n not in names]
    if faults:
        raise UnknownNameError(*faults)
    return np.array([name in asked for name in names]) if asked else None


def remarks_on(space: StateSpace, method: Method | None) -> list[str]:
    """Warn of a study in which nothing is ever out, and return that as a note."""
    if any(outage.can_fail for outage in space.outages) or getattr(method, "maintenance", None):
        return []
    warnings.warn(_NOTHING_CAN_FAIL, GridrelWarning, stacklevel=3)
    return [_NOTHING_CAN_FAIL]
