"""Designs side by side."""

import dataclasses
import itertools
import os
import time
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from gridrel.arrays import Flags
from gridrel.equipment.block import numbered
from gridrel.errors import InputError, located
from gridrel.model.grid import Grid
from gridrel.physics.network import Network
from gridrel.studies.assess import remarks_on
from gridrel.studies.core.estimate import Estimate
from gridrel.studies.core.method import Compared, Method, procedure_of
from gridrel.studies.core.must_take import MustTake, named_or_marked
from gridrel.studies.core.state_space import StateSpace, space_of
from gridrel.studies.core.study import Interrupted, Study
from gridrel.studies.core.workers import Progress, Workers
from gridrel.studies.planning.comparison import Comparison
from gridrel.studies.sampling.monte_carlo import MonteCarlo
from gridrel.wording import remark, some_of


def compare(
    grids: Mapping[Any, Grid] | Iterable[Grid],
    method: Method | None = None,
    *,
    cov: float | None = None,
    seed: int | None = None,
    undelivered: bool | str | Iterable[str] = False,
    workers: int | Executor = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Return each design's indices, and their differences from those of the first.

    ``grids`` maps labels to grids, or lists grids, which then go by their names. With :class:`MonteCarlo`
    (the default) or :class:`Sequential`, a component has the same luck in every design that has its name,
    so a difference is far surer than the indices themselves; ``cov`` applies to each design's own indices.
    With :class:`Enumeration`, a difference has the bounds that the designs' bounds give. The other arguments
    are those of :func:`assess`. Designs are ranked by the energy that they deliver if any has must-take
    generators, and otherwise by EENS.

    >>> import gridrel as gr
    >>> base = gr.Grid().add(gr.ACBus("A", load_mw=80))
    >>> base = base.add(gr.Generator("G", bus="A", max_p_mw=90, unavailability=0.1))
    >>> better = base.copy().update("G", unavailability=0.09)
    >>> result = gr.compare({"base": base, "better": better}, gr.MonteCarlo(samples=20_000, seed=1))
    >>> round(result.differences["better"]["lolp"].value, 2)
    -0.01
    """
    started = time.perf_counter()
    designs, procedure = _labelled(grids), procedure_of(method, MonteCarlo, cov=cov, seed=seed)
    asked = undelivered if isinstance(undelivered, bool | str) else list(undelivered)
    spaces, marked, base = {}, {}, next(iter(designs))
    for label, grid in designs.items():
        with located(label):
            spaces[label] = space_of(Network(grid))
            marked[label] = named_or_marked(spaces[label].network, asked)
    remarks = {label: remarks_on(space, procedure) for label, space in spaces.items()}
    for label, note in _on_marks(spaces, marked):
        remarks[label] += remark(note)
    with Workers(spaces[base].network, workers, progress) as pool:
        studies = {label: Study(space, pool, started, None, checkpoint) for label, space in spaces.items()}
        if any(own is not None for own in marked.values()):
            # A design without must-take generators, such as the grid before a wind farm, still has a balance.
            for label, study in studies.items():
                own = np.zeros(len(study.network.generators), dtype=bool) if marked[label] is None else marked[label]
                studies[label] = dataclasses.replace(study, must_take=MustTake.of(pool, study.network, np.asarray(own)))
        compared = procedure.side_by_side(studies)
        comparison = _comparison(designs, compared, remarks, studies[base].elapsed_s)
        if len(compared) < len(designs) or any(own.assessment.stopped_by == "interrupt" for own in compared.values()):
            raise Interrupted(comparison)
    return comparison


def _on_marks(
    spaces: Mapping[Hashable, StateSpace], marked: Mapping[Hashable, Flags | None]
) -> Iterator[tuple[Hashable, str]]:
    """Name the generators that a design has and does not mark, although another does."""
    names = {label: space.network.generators.names for label, space in spaces.items()}
    own = {
        label: set() if flags is None else set(itertools.compress(names[label], flags))
        for label, flags in marked.items()
    }
    anywhere = set().union(*own.values())
    for label in spaces:
        if unmarked := [name for name in names[label] if name in anywhere - own[label]]:
            where = f"is must-take in another design and not in {label}"
            yield label, f"{some_of(unmarked)} {where}, so its output does not count as delivered there."


def _comparison(
    designs: Mapping[Hashable, Grid],
    compared: Mapping[Hashable, Compared],
    remarks: Mapping[Hashable, list[str]],
    elapsed_s: float,
) -> Comparison:
    results, differences, notes, base = {}, {}, {}, next(iter(designs))
    for label, (result, changes, cautions) in compared.items():
        if _is_same(designs[label], designs[base]):
            changes, cautions = {name: _zero(change) for name, change in changes.items()}, []
        results[label] = dataclasses.replace(result, notes=(*remarks[label], *result.notes))
        differences[label], notes[label] = changes, [*results[label].notes, *cautions]
    missing = ", ".join(str(label) for label in designs if label not in compared)
    return Comparison(
        method=results[base].method,
        base=base,
        assessments=results,
        differences=differences,
        seed=results[base].seed,
        elapsed_s=elapsed_s,
        notes=(*_gathered(notes), *([f"The comparison was cut short before it reached {missing}."] if missing else [])),
    )


def _labelled(grids: Any) -> dict[Hashable, Grid]:
    if isinstance(grids, Grid | str) or not isinstance(grids, Iterable):
        raise InputError(f"grids must be a list of grids, or a mapping from label to grid, not {grids!r}")
    listed = list(grids.values() if isinstance(grids, Mapping) else grids)
    if strays := [entry for entry in listed if not isinstance(entry, Grid)]:
        raise InputError(f"compare takes grids, not {strays[0]!r}; gridrel.load reads a file or a bundled name")
    if len(listed) < 2:
        raise InputError(f"a comparison needs at least two grids, not {len(listed)}")
    labels = list(grids) if isinstance(grids, Mapping) else numbered([grid.name or "design" for grid in listed])
    if twice := [text for text, count in Counter(map(str, labels)).items() if count > 1]:
        raise InputError(f"two labels both read {twice[0]!r}")
    return dict(zip(labels, listed, strict=True))


def _is_same(grid: Grid, other: Grid) -> bool:
    """Say whether two grids differ in nothing but their titles."""
    retitled = grid.copy()
    retitled.name, retitled.description = other.name, other.description
    return retitled == other


def _zero(difference: Estimate) -> Estimate:
    return Estimate(0.0, None if difference.std_error is None else 0.0, 0.0, 0.0)


def _gathered(notes: Mapping[Hashable, list[str]]) -> tuple[str, ...]:
    """List the designs' notes: once if all have it, and else under its label."""
    shared = [note for note in next(iter(notes.values())) if all(note in own for own in notes.values())]
    return *shared, *(f"{label}: {note}" for label, own in notes.items() for note in own if note not in shared)
