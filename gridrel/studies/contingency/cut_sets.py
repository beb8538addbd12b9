"""Minimal cut sets: the smallest outages that shed load, or that lose must-take output."""

import dataclasses
import functools
import itertools
import math
from collections import defaultdict
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.arrays import Floats
from gridrel.errors import require_count, require_number
from gridrel.model.grid import Grid
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import SHED_THRESHOLD_MW
from gridrel.physics.sharing import network_of
from gridrel.studies.contingency.candidates import (
    MOST_STATES,
    Candidates,
    Names,
    choose_candidates,
    count_by_order,
    left_out_of,
    of_order,
    state_limit,
    too_many,
)
from gridrel.studies.contingency.closed_paths import ClosedCutSearch, ClosedPaths
from gridrel.studies.contingency.contingencies import (
    NOISE_MW,
    Contingency,
    Loss,
    by_name,
    in_batches,
    out_columns,
    shed_by_bus,
    states_of,
)
from gridrel.studies.contingency.criterion import Criterion
from gridrel.studies.contingency.cut_causes import causes_of
from gridrel.studies.contingency.cut_sets_result import CutSets
from gridrel.studies.contingency.likelihood import Likelihood
from gridrel.studies.contingency.supply_paths import UNDERSTOOD, SupplyPaths
from gridrel.studies.contingency.topological_cuts import Columns, CutSearch, Subsearch, minimal_among
from gridrel.studies.core.must_take import MustTake, Objective, marked_for
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.core.unsolved import unsolved_remark
from gridrel.studies.core.workers import Progress, Workers

_SEARCHES_APART = 32
_EMPTY = -1


class _Cut(NamedTuple):
    losses: Contingency
    lost_mw: Floats
    solved: bool = True


class _Found:
    """The cut sets so far, and the test of whether an outage holds one."""

    def __init__(self) -> None:
        self.cuts: list[_Cut] = []
        self.unsolved: list[Contingency] = []
        self._ending_at: dict[int, list[_Cut]] = defaultdict(list)

    def add(self, cuts: list[_Cut]) -> None:
        """Keep the minimal ones. The mildest go first, since a component's level covers its worse ones."""
        for cut in sorted(cuts, key=lambda cut: -sum(loss.left for loss in cut.losses)):
            ends = (_EMPTY, *(loss.column for loss in cut.losses))
            if not any(self._held(cut.losses, cut.solved, last) for last in ends):
                self.cuts.append(cut)
                self._ending_at[cut.losses[-1].column if cut.losses else _EMPTY].append(cut)

    def is_open(self, losses: Contingency) -> bool:
        """Say whether an outage holds no cut set, given that it held none without its last loss."""
        return not self._held(losses, True, losses[-1].column)

    def _held(self, losses: Contingency, proven_only: bool, last: int) -> bool:
        # An unsolved state may not shed at all, so it must not hide the cut sets that hold it.
        left = dict(losses)
        return any(
            (cut.solved or not proven_only) and all(left.get(column, 1.0) <= most for column, most in cut.losses)
            for cut in self._ending_at.get(last, ())
        )


def cut_sets(
    grid: Grid,
    order: int = 3,
    *,
    of: Objective | None = None,
    bus: str | None = None,
    above_mw: float = 0.0,
    topological: bool = False,
    candidates: Names | None = None,
    kinds: Names | None = None,
    hour: int | None = None,
    max_states: int | None = None,
    workers: int | Executor = 1,
    progress: Progress | None = None,
) -> CutSets:
    """Return the outages of up to ``order`` components that shed load while no milder outage does.

    A milder outage has fewer of the components out, or has one at a higher level. Every one is checked, since
    an outage can also lower the shed. Shedding means more than ``above_mw``, in the system or at the AC
    ``bus``, after optimal load shedding (Xie et al. 2017, section 3.2). With ``topological`` nothing is
    solved, and only load with no path from a generator counts; with poles, that path must be closed.
    The other arguments are as in :func:`screen`.

    With ``of="delivery"``, a cut set loses more than ``above_mw`` of the must-take generators' output instead. That
    is the default where the grid has such generators, unless ``bus`` or ``topological`` is given.

    >>> import gridrel as gr
    >>> result = gr.cut_sets(gr.load("cigre_b4"), order=2)
    >>> result.counts
    {1: 4, 2: 14}
    >>> gr.cut_sets(gr.load("cigre_b4"), order=1, above_mw=800).table["out"].tolist()
    [('Cb-B1',)]
    """
    space = StateSpace(network_of(grid), isolated=True)
    network, order = space.network, require_count("order", order)
    marked = marked_for(network, of, bus=bus is not None, topological=topological)
    judged = np.full(len(network.ac_buses) if marked is None else marked.sum(), bus is None)
    if bus is not None:
        judged[network.ac_bus_named(bus)] = True
    above_mw = require_number("above_mw", above_mw, "a number of at least 0", lambda mw: 0 <= mw < math.inf)
    # The margin keeps a shed of exactly that much from counting by the solver's noise.
    criterion = Criterion(judged, above_mw + SHED_THRESHOLD_MW, network.hour(hour))
    paths = (ClosedPaths if network.has_poles else SupplyPaths)(network, criterion.hour)
    eligible = choose_candidates(space, candidates, kinds)
    most, what = paths.load, "load there"
    with Workers(network, workers, progress) as pool:
        if marked is not None:
            must_take = MustTake.of(pool, network, marked, np.array([criterion.hour]))
            criterion = dataclasses.replace(criterion, must_take=must_take)
            most, what = must_take.intact.output[criterion.hour], "must-take output with nothing out"
        if topological:
            UNDERSTOOD.require(network.contents, "the topological search")
            eligible = [levels[-1:] for levels in eligible if levels[-1].left == 0]
            limit = MOST_STATES if max_states is None else state_limit(network, max_states)
            found = _in_the_graph(pool, paths, eligible, order, criterion, limit)
        else:
            found = _by_solving(pool, eligible, order, criterion, state_limit(network, max_states))

    likelihood = Likelihood(space)
    table = _table(grid, paths, found.cuts, criterion, likelihood, None if topological else workers)
    probability = likelihood.of_cut_sets(found.unsolved)["probability"]
    unsolved = pd.DataFrame(out_columns(network, found.unsolved) | {"probability": probability})
    notes = likelihood.notes(table["probability"].to_numpy(), table["frequency_per_year"].to_numpy())
    if not criterion.met_by(most[None])[0]:
        verb = "shed" if marked is None else "lose"
        notes.append(f"The {what} is only {most[judged].sum():,.2f} MW, so no outage can {verb} more.")
    if network.hours and hour is None:
        notes.append("These are the cut sets at the stated MW; the hours of the profiles may have others.")
    if len(unsolved):
        doubtful = f"{(table['cause'] == 'unsolved').sum():,} of the {len(table):,} cut sets"
        notes += unsolved_remark(
            network, unsolved, f"{doubtful}. A cut set that holds one of them may not be minimal", hour
        )
    pool.progress(1.0)
    return CutSets(
        table=table,
        unsolved=unsolved,
        of="load" if marked is None else "delivery",
        order=order,
        bus=bus,
        above_mw=above_mw,
        topological=bool(topological),
        hour=None if hour is None else criterion.hour,
        left_out=left_out_of(network, (levels[0].column for levels in eligible)),
        notes=tuple(notes),
        _candidates=len(eligible),
        _when=network.when(criterion.hour),
    )


def _by_solving(pool: Workers, eligible: Candidates, order: int, criterion: Criterion, limit: int) -> _Found:
    counts = count_by_order(eligible, order)
    if sum(counts[1:]) > limit:
        takes = f"order {order} of {len(eligible):,} candidates takes up to"
        raise too_many(takes, sum(counts[1:]), limit, "choose a lower order, fewer kinds or topological cut sets")
    found = _Found()
    for size, count in enumerate(counts):
        batches = in_batches(of_order(eligible, size, found.is_open), count, pool.evaluator.batch_size)
        shedding, done = [], sum(counts[:size])
        for tried, cuts, unsolved in pool.map(functools.partial(_shedding, criterion), batches):
            shedding += cuts
            found.unsolved += unsolved
            done += tried
            pool.progress(done / sum(counts))
        found.add(shedding)
        if any(cut.solved and not cut.losses for cut in shedding):
            break
    return found


def _shedding(
    criterion: Criterion, evaluator: Evaluator, batch: list[Contingency]
) -> tuple[int, list[_Cut], list[Contingency]]:
    lost_mw, unsolved = criterion.lost_mw(evaluator, batch)
    rows = np.flatnonzero(criterion.met_by(lost_mw))
    cuts = [_Cut(batch[row], lost_mw[row].copy(), not unsolved[row]) for row in rows]
    return len(batch), cuts, list(itertools.compress(batch, unsolved))


def _in_the_graph(
    pool: Workers, paths: SupplyPaths, eligible: Candidates, order: int, criterion: Criterion, limit: int
) -> _Found:
    network, found = paths.network, _Found()
    columns = [levels[0].column for levels in eligible]
    wanted = columns, criterion.judged, criterion.level_mw, min(order, len(columns))
    search = ClosedCutSearch(paths, *wanted) if isinstance(paths, ClosedPaths) else CutSearch(paths, *wanted)
    if criterion.met_by(paths.stranded_mw(states_of(network, [()])))[0]:
        minimal: list[Columns] = [frozenset()]
    else:
        if (count := search.estimated_branches(limit)) > limit:
            takes = f"the search of order {order} takes an estimated"
            raise too_many(takes, count, limit, "choose a lower order or fewer kinds")
        roots, cuts = search.roots(), set()
        shares = [roots[first::_SEARCHES_APART] for first in range(min(len(roots), _SEARCHES_APART))]
        for done, more in enumerate(pool.map(functools.partial(_searched, search), shares), 1):
            cuts |= more
            pool.progress(done / len(shares))
        minimal = minimal_among(cuts)
    sets = (tuple(Loss(column, 0.0) for column in sorted(cut)) for cut in minimal)
    for batch in in_batches(sets, len(minimal), pool.evaluator.batch_size):
        found.cuts += map(_Cut, batch, paths.stranded_mw(states_of(network, batch)))
    return found


def _searched(search: CutSearch, _: Evaluator, roots: list[Subsearch]) -> set[Columns]:
    return search.cuts_from(roots)


def _table(
    grid: Grid,
    paths: SupplyPaths,
    cuts: list[_Cut],
    criterion: Criterion,
    likelihood: Likelihood,
    workers: int | Executor | None,
) -> pd.DataFrame:
    """Return the cut sets by order, the likeliest first. Without ``workers`` nothing is solved."""
    cuts = sorted(cuts, key=lambda cut: cut.losses)
    sets, solved = [cut.losses for cut in cuts], [cut.solved for cut in cuts]
    lost = np.array([cut.lost_mw for cut in cuts]).reshape(len(cuts), len(criterion.judged))
    proven = list(itertools.compress(sets, solved))
    named, for_want_of_return = causes_of(grid, paths, proven, lost[solved], criterion, workers)
    causes = iter(named)
    columns = {
        "order": np.array([len(losses) for losses in sets], dtype=np.int64),
        "cause": [next(causes) if ok else "unsolved" for ok in solved],
    }
    network, shed, of_load = paths.network, lost, criterion
    if criterion.must_take is not None:
        names = list(itertools.compress(network.generators.names, criterion.must_take.marked))
        columns |= {
            "undelivered_mw": criterion.total(lost),
            "undelivered_by_generator_mw": by_name(names, lost, NOISE_MW),
        }
        of_load = Criterion(np.ones(len(paths.load), dtype=bool), 0.0, criterion.hour)
        shed = of_load.solved_in(network, sets, workers or 1)
    columns |= {"shed_mw": of_load.total(shed), "shed_by_bus_mw": shed_by_bus(network, shed)}
    if paths.network.has_poles:
        columns["return_path_mw"] = of_every = np.full(len(sets), np.nan)
        of_every[solved] = for_want_of_return
    table = pd.DataFrame(out_columns(paths.network, sets) | columns | likelihood.of_cut_sets(sets))
    keys = -criterion.total(lost).round(2), -table["probability"].fillna(0.0).astype(np.float32), table["order"]
    return table.iloc[np.lexsort(keys)].reset_index(drop=True)
