"""Contingency screening: each outage right after the fault, and after redispatch."""

import functools
import itertools
import os
from collections.abc import Iterable, Mapping, Sized
from concurrent.futures import Executor
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from gridrel.errors import InputError, located, read_all, require_choice, require_count, require_number
from gridrel.model.grid import Grid
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.flow.power_flow import Flows, flows_of
from gridrel.physics.network import Network, Out
from gridrel.studies.contingency.after_fault import after_fault
from gridrel.studies.contingency.candidates import (
    Candidates,
    Names,
    checked_kinds,
    choose_candidates,
    count_by_order,
    left_out_of,
    of_order,
    state_limit,
    too_many,
)
from gridrel.studies.contingency.contingencies import Contingency, Loss, in_batches, out_columns, shed_by_bus, states_of
from gridrel.studies.contingency.likelihood import Likelihood
from gridrel.studies.contingency.screening_result import COLUMNS, Screening, ranked
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.core.unsolved import unsolved_remark, why_infeasible
from gridrel.studies.core.workers import Progress, Workers
from gridrel.wording import remark, some_of


class _Selection(NamedTuple):
    contingencies: Iterable[Contingency]
    total: int


def screen(
    grid: Grid,
    order: int | None = None,
    *,
    contingencies: Iterable[Out] | None = None,
    candidates: Names | None = None,
    kinds: Names | None = None,
    min_probability: float = 0.0,
    rank: Literal["risk", "severity"] | None = None,
    hour: int | None = None,
    max_states: int | None = None,
    workers: int | Executor = 1,
    progress: Progress | None = None,
) -> Screening:
    """Return the power flow and least shed of each outage of up to ``order`` components, by default 1.

    The components are those with outage data, or all if none has any; each derated level is an outage of its
    own. ``candidates`` names others, or is ``"all"``. Instead of an order, ``contingencies`` lists the
    outages, each as the ``out`` of :func:`shed_load`. ``kinds`` and ``min_probability`` narrow either choice.

    Rows are ranked by ``"risk"`` (expected energy lost) or ``"severity"`` (MW shed); a list keeps its
    order unless ``rank`` is given. More than ``max_states`` are refused. ``hour`` is as in :func:`shed_load`,
    and ``workers`` and ``progress`` as in :func:`assess`. After Xie et al. 2017, section 3.

    >>> import gridrel as gr
    >>> result = gr.screen(gr.load("cigre_b4"))
    >>> result.n_1_secure, result.table["out"][0], round(result.table["shed_mw"][0])
    (False, ('Cb-B1',), 870)
    """
    space = StateSpace(Network(grid), isolated=True)
    network, likelihood = space.network, Likelihood(space)
    at, limit = network.hour(hour), state_limit(network, max_states)
    floor = require_number("min_probability", min_probability, "a number from 0 to 1", lambda share: 0 <= share <= 1)
    if floor and not likelihood.known:
        raise InputError("min_probability needs outage data, and nothing in the grid has any")
    require_choice("rank", "risk" if rank is None else rank, ("risk", "severity"))
    if contingencies is None:
        order = require_count("order", 1 if order is None else order)
        eligible = choose_candidates(space, candidates, kinds)
        selection, rank = _up_to_order(eligible, order, likelihood, floor, limit), rank or "risk"
    elif order is not None or candidates is not None:
        raise InputError("give a list of contingencies, or an order with its candidates, not both")
    else:
        eligible = choose_candidates(space, None, None)
        selection = _narrowed(network, _listed(network, contingencies, limit), kinds, likelihood, floor)

    with Workers(network, workers, progress) as pool:
        table, singles = _screened(pool, selection, likelihood, at)
    intact, table = table.iloc[:1].to_dict("records")[0], table.iloc[1:].reset_index(drop=True)
    missed = {loss.column for levels in eligible for loss in levels if loss not in singles}
    notes = likelihood.notes(table["probability"].to_numpy(), table["frequency_per_year"].to_numpy())
    if network.hours and table["eens_mwh_per_year"].gt(0).any():
        lasting = "the stated MW" if hour is None else network.when(at)
        notes.append(f"Yearly energies are as if {lasting} lasted all year; `assess` follows the profiles.")
    return Screening(
        table=ranked(table, rank).reset_index(drop=True) if rank else table,
        intact=intact,
        order=order,
        hour=None if hour is None else at,
        left_out=left_out_of(network, {loss.column for loss in singles} - missed),
        notes=(*notes, *_idle_notes(network, table), *_warn_of_unsolved(network, table, intact["solved"], hour)),
        _rank=rank or "risk",
        _every_single=not missed,
        _when=network.when(at),
    )


def _up_to_order(eligible: Candidates, order: int, likelihood: Likelihood, floor: float, limit: int) -> _Selection:
    counts = count_by_order(eligible, order)
    total, takes = sum(counts[1:]), f"order {order} of {len(eligible):,} candidates takes"
    if floor:
        likely = sum(1 for _ in itertools.islice(likelihood.likely(eligible, order, floor), limit + 1))
        if likely > limit:
            raise too_many(f"{takes} at least", likely, limit, "choose a higher min_probability")
        return _Selection(likelihood.likely(eligible, order, floor), likely)
    if total > limit:
        raise too_many(takes, total, limit, "choose a lower order, fewer kinds or a probability floor")
    return _Selection(itertools.chain(*(of_order(eligible, size) for size in range(1, len(counts)))), total)


def _listed(network: Network, outs: Iterable[Out], limit: int) -> list[Contingency]:
    """Check a user's list, all of it before any is solved."""
    if isinstance(outs, str | os.PathLike | Mapping | pd.DataFrame) or not isinstance(outs, Iterable):
        raise InputError(
            "contingencies must be a list of outages, such as [['A'], ['A', 'B'], {'C': 0.5}], "
            f"not a {type(outs).__name__}; gridrel.load_contingencies(path, grid) reads one from a file"
        )
    if isinstance(outs, Sized) and len(outs) > limit:
        raise too_many("the list has", len(outs), limit, "shorten it")
    # Each is read as it comes, since a generator may yield one list again and again, changed.
    waiting = enumerate(outs)
    listed = read_all(itertools.islice(waiting, limit), lambda entry: _contingency(network, *entry))
    if next(waiting, None):
        raise too_many("the list has at least", limit + 1, limit, "shorten it")
    return listed


def _contingency(network: Network, row: int, out: Out) -> Contingency:
    names = list(out) if isinstance(out, Iterable) and not isinstance(out, str) else [out]
    with located(f"contingencies[{row}] (row {row + 1})"):
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"an outage is a name, a list of names or a mapping, not {repr(out)[:80]}")
        state = network.state(out if isinstance(out, Mapping) else names)
    columns = dict.fromkeys(network.column_of(name, "out") for name in names)
    return tuple(Loss(column, float(state[column])) for column in columns if state[column] < 1)


def _narrowed(
    network: Network, listed: list[Contingency], kinds: Names | None, likelihood: Likelihood, floor: float
) -> _Selection:
    if kinds is not None:
        wanted = checked_kinds(kinds)
        listed = [c for c in listed if all(network.components[loss.column].kind in wanted for loss in c)]
    if floor:
        listed = list(itertools.compress(listed, likelihood.reaches(listed, floor)))
    return _Selection(listed, len(listed))


def _screened(
    pool: Workers, selection: _Selection, likelihood: Likelihood, hour: int
) -> tuple[pd.DataFrame, set[Loss]]:
    """Return a row for the intact grid and for each contingency, and the losses that were screened alone."""
    network = pool.evaluator.network
    intact = flows_of(network, states_of(network, [()]), np.array([hour]))
    singles: set[Loss] = set()
    parts, done = [], 0
    batches = in_batches(itertools.chain([()], selection.contingencies), selection.total, pool.evaluator.batch_size)
    for batch, part in pool.map(functools.partial(_both_moments, hour, intact), batches):
        part = part.assign(**out_columns(network, batch), **likelihood.of_states(batch))
        part["eens_mwh_per_year"] = part["probability"] * part["shed_mw"] * network.hours_per_year
        parts.append(part[COLUMNS])
        singles.update(losses[0] for losses in batch if len(losses) == 1)
        done += len(batch)
        pool.progress(done / (selection.total + 1))
    return pd.concat(parts, ignore_index=True), singles


def _both_moments(
    hour: int, intact: Flows, evaluator: Evaluator, batch: list[Contingency]
) -> tuple[list[Contingency], pd.DataFrame]:
    network = evaluator.network
    states = states_of(network, batch)
    outcomes = evaluator.evaluate(states, hour)
    after_redispatch = {
        "solved": ~outcomes.unsolved,
        "shed_mw": outcomes.total,
        "shed_by_bus_mw": shed_by_bus(network, outcomes.by_bus),
    }
    return batch, pd.DataFrame(after_redispatch | after_fault(network, states, hour, intact))


def _idle_notes(network: Network, table: pd.DataFrame) -> list[str]:
    named = set(itertools.chain.from_iterable(table["out"]))
    idle = [c.name for c in network.components if not c.in_service and c.name in named]
    return [f"Not in service, so that their outage changes nothing: {some_of(idle)}."] if idle else []


def _warn_of_unsolved(network: Network, table: pd.DataFrame, intact_solved: bool, hour: int | None) -> list[str]:
    unsolved, risk = table[~table["solved"]], table["eens_mwh_per_year"].sum()
    share = f"{unsolved['eens_mwh_per_year'].sum() / risk:.1%} of the expected energy" if risk else ""
    of_intact = []
    if not intact_solved:
        why = why_infeasible(network, {}, hour)
        of_intact = remark(f"The intact grid could not be solved; it counts as shedding all load.{why}")
    return of_intact + unsolved_remark(network, unsolved, share, hour)
