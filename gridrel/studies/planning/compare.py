"""Designs side by side."""

import dataclasses
import functools
import os
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridrel.equipment.block import numbered
from gridrel.errors import InputError, located
from gridrel.model.grid import Grid
from gridrel.physics.network import Network
from gridrel.studies.assess import assess, chosen_generators, remarks_on
from gridrel.studies.core.assessment import Assessment, Interrupted, Method, Study
from gridrel.studies.core.estimate import Estimate
from gridrel.studies.core.state_space import space_of
from gridrel.studies.core.workers import Progress, Workers
from gridrel.studies.enumeration.method import Enumeration
from gridrel.studies.planning.comparison import Comparison
from gridrel.studies.sampling import paired
from gridrel.studies.sampling.checkpoint import fingerprint
from gridrel.studies.sampling.loop import sample, sampled_fields, seed_for
from gridrel.studies.sampling.monte_carlo import MonteCarlo, state_plan
from gridrel.studies.sampling.stopping_rule import Plan
from gridrel.studies.sampling.tally import Tally
from gridrel.studies.sequential.method import Sequential

_Results = dict[Hashable, Assessment]
_Differences = dict[Hashable, dict[str, Estimate]]
_FEW_DIFFERING = 20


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
    are those of :func:`assess`.

    >>> import gridrel as gr
    >>> base = gr.Grid().add(gr.ACBus("A", load_mw=80))
    >>> base = base.add(gr.Generator("G", bus="A", max_p_mw=90, unavailability=0.1))
    >>> better = base.copy().update("G", unavailability=0.09)
    >>> result = gr.compare({"base": base, "better": better}, gr.MonteCarlo(samples=20_000, seed=1))
    >>> round(result.differences["better"]["lolp"].value, 2)
    -0.01
    """
    started = time.perf_counter()
    designs, method = _labelled(grids), _checked_method(method, cov, seed)
    asked = undelivered if isinstance(undelivered, bool | str) else list(undelivered)
    report = progress or (lambda share: None)
    networks, chosen = {}, {}
    for label, grid in designs.items():
        with _in_design(label):
            networks[label] = Network(grid)
            chosen[label] = chosen_generators(networks[label], asked)
    if isinstance(method, MonteCarlo | Sequential):
        path = None if checkpoint is None else Path(checkpoint)
        with Workers(next(iter(networks.values())), workers) as pool:
            studies = {
                label: Study(space_of(network), pool, chosen[label], report, path, started)
                for label, network in networks.items()
            }
            results, differences, notes = _sampled(studies, method)
    elif checkpoint is not None:
        raise InputError("a checkpoint is for sampling runs, not for an enumeration")
    else:
        results, differences = _enumerated(
            designs, functools.partial(assess, method=method, undelivered=asked, workers=workers), report
        )
        notes = {}
    base = next(iter(designs))
    for label, grid in designs.items():
        if _is_same(grid, designs[base]):
            differences[label] = {name: _zero(change) for name, change in differences[label].items()}
            notes.pop(label, None)
    comparison = Comparison(
        method=results[base].method,
        base=base,
        assessments=results,
        differences=differences,
        seed=results[base].seed,
        elapsed_s=time.perf_counter() - started,
        notes=_gathered({label: [*own.notes, *notes.get(label, ())] for label, own in results.items()}),
    )
    if results[base].stopped_by == "interrupt":
        raise Interrupted(comparison)
    return comparison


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


def _checked_method(method: object, cov: float | None, seed: int | None) -> Method:
    if method is None:
        return MonteCarlo(cov=cov, seed=seed)
    if not isinstance(method, MonteCarlo | Sequential | Enumeration):
        given = type(method).__name__ if isinstance(method, Method) else repr(method)
        raise InputError(
            f"compare cannot pair the samples of {given}: its method is MonteCarlo(...), Sequential(...) or "
            "Enumeration(...), which suits rare outages"
        )
    if cov is not None or seed is not None:
        raise InputError("with a method given, cov and seed go to the method: MonteCarlo(cov=0.05, seed=1)")
    return method


@contextmanager
def _in_design(label: Hashable) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(*located(label, error).faults) from None


def _sampled(
    studies: Mapping[Hashable, Study], method: MonteCarlo | Sequential
) -> tuple[_Results, _Differences, dict[Hashable, list[str]]]:
    """Sample all designs together, on the workers of the first."""
    first = next(iter(studies.values()))
    seed = seed_for(first, method.seed)
    if isinstance(method, Sequential):
        method._check_names([study.network for study in studies.values()])
    runs = []
    for label, study in studies.items():
        with _in_design(label):
            runs.append(_years(study, method, seed) if isinstance(method, Sequential) else _states(study, method, seed))
    remarks = [remarks_on(study.space, method) for study in studies.values()]
    plan = paired.JointPlan.of([run.plan for run in runs])
    grids = [
        [
            fingerprint(study.space)[:12],
            run.settings.get("parts"),
            None if study.chosen is None else study.chosen.tolist(),
        ]
        for study, run in zip(studies.values(), runs, strict=True)
    ]
    draw = paired.joint_draw(list(studies.values()), [run.sampler for run in runs])
    joint, stopped_by = sample(first, draw, plan, runs[0].settings | {"designs": grids})

    results: _Results = {}
    differences, notes = {}, {}
    for number, ((label, study), run) in enumerate(zip(studies.items(), runs, strict=True)):
        own = paired.with_convergence(paired.part_of(joint, number))
        reason = stopped_by if stopped_by == "interrupt" else run.plan.stopped_by(own) or stopped_by
        fields = sampled_fields(study, own, run.plan, reason)
        results[label] = run.result(own, fields | {"notes": (*remarks[number], *fields["notes"])})
        pair = next(iter(results.values())), results[label]
        differences[label] = paired.paired_differences((first, study), (paired.part_of(joint, 0), own), pair)
        notes[label] = _cautions(first, study, own)
    return results, differences, notes


@dataclasses.dataclass(frozen=True)
class _Run:
    """How one design is sampled, and how its tally and shared fields become its result."""

    sampler: paired.Sampler
    plan: Plan
    settings: dict[str, Any]
    result: Callable[[Tally, dict[str, Any]], Assessment]


def _states(study: Study, method: MonteCarlo, seed: int) -> _Run:
    return _Run(
        functools.partial(paired.sample_states, seed, study.chosen),
        state_plan(study, method.samples, method.cov),
        {"method": "monte-carlo", "seed": seed},
        lambda _, fields: Assessment(method="monte-carlo", seed=seed, **fields),
    )


def _years(study: Study, method: Sequential, seed: int) -> _Run:
    chronology = method._chronology(study, seed)
    return _Run(
        functools.partial(paired.sample_years, chronology),
        method._plan(study, chronology),
        method._settings(chronology),
        functools.partial(method._result, study, chronology),
    )


def _cautions(base: Study, study: Study, own: Tally) -> list[str]:
    if base.space.names and study.space.names and set(base.space.names).isdisjoint(study.space.names):
        return ["Nothing that can fail has a name from the base, so the common random numbers gain nothing."]
    differing = paired.samples_differing(own)
    if not differing:
        return ["No sample differed from the base, so the differences are bounds, not zeros."]
    if differing < min(_FEW_DIFFERING, own.size):
        return [f"Only {differing} of the samples differed from the base, so the differences' errors are rough."]
    return []


def _enumerated(
    designs: Mapping[Hashable, Grid], study: Callable[..., Assessment], progress: Progress
) -> tuple[_Results, _Differences]:
    results: _Results = {}
    for label, grid in designs.items():
        with _in_design(label):
            results[label] = study(grid, progress=lambda share: progress((len(results) + share) / len(designs)))
    base = next(iter(results.values())).indices
    return results, {
        label: {name: _between_bounds(base[name], own) for name, own in result.indices.items() if name in base}
        for label, result in results.items()
    }


def _between_bounds(base: Estimate, own: Estimate) -> Estimate:
    return Estimate(own.value - base.value, None, own.lower - base.upper, own.upper - base.lower)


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
    return (
        *shared,
        *(f"{label}: {note}" for label, own in notes.items() for note in own if note not in shared),
    )
