"""The capacity between two AC buses, and its availability as CIGRE's reporting protocol counts it."""

import math
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.arrays import Floats, Ints
from gridrel.errors import InputError
from gridrel.model.grid import Grid
from gridrel.physics.network import Network
from gridrel.studies.core.estimate import Spread
from gridrel.studies.core.evaluated_states import Question
from gridrel.studies.core.restoration import restoration_remarks
from gridrel.studies.core.state_space import space_of
from gridrel.studies.core.study import Interrupted, Study
from gridrel.studies.core.unsolved import unsolved_remark
from gridrel.studies.core.workers import Progress, Workers
from gridrel.studies.enumeration.enumerator import Enumerator
from gridrel.studies.enumeration.method import Enumerating, Enumeration
from gridrel.studies.sequential.maintenance import checked_windows
from gridrel.studies.transfer.corridor import corridor_of, planned_states, space_during
from gridrel.studies.transfer.result import Transfer
from gridrel.wording import how_to_add_outages, remark, some_of

_DEPTH_STEP_PERCENT = 5
_DEPTHS = np.arange(_DEPTH_STEP_PERCENT, 101, _DEPTH_STEP_PERCENT)
_CAPACITY_OUT = Question("transfer", None, ("shed_mw",))


class _Period(NamedTuple):
    """A ``share`` of the year with the same maintenance, which alone takes ``planned_mw``, and its forced states."""

    share: float
    planned_mw: float
    states: Enumerator


def transfer(
    grid: Grid,
    source: str,
    sink: str,
    *,
    maintenance: Iterable[Sequence[Any]] = (),
    gap: float | None = None,
    max_states: int | None = None,
    workers: int | Executor = 1,
    progress: Progress | None = None,
) -> Transfer:
    """Return the availability of the capacity from one AC bus to another, which is what a link's contract is about.

    The capacity is the most power that can arrive at ``sink`` if ``source`` can supply anything, and nothing else
    generates or consumes. Its energy availability is the mean share of that which outages leave, used or not. So it
    differs from the ``energy_availability`` of :func:`assess`, which is the share of the load that is supplied.

    ``maintenance`` is as in :class:`Sequential`, and gives the scheduled unavailability. The states are enumerated,
    with ``gap`` and ``max_states`` as in :class:`Enumeration`.

    >>> import gridrel as gr
    >>> result = gr.transfer(gr.load("vsc_link"), "Sending AC", "Receiving AC")
    >>> result.capacity_mw, round(result.energy_unavailability.value, 6)
    (1000.0, 0.015616)

    Reference: the terms are those of CIGRE's protocol for reporting the operational performance of HVDC systems.
    """
    started, whole = time.perf_counter(), Network(grid)
    source, sink = (whole.ac_buses.names[whole.ac_bus_named(*end)] for end in ((source, "source"), (sink, "sink")))
    if source == sink:
        raise InputError(f"source and sink must be two AC buses, but both are {source!r}")
    procedure, windows = Enumerating(Enumeration(gap, max_states)), checked_windows(maintenance)
    network = corridor_of(grid, whole, source, sink)
    plan, periods, notes = planned_states(network, whole, windows), list[_Period](), _remarks(network, bool(windows))
    ranges, stopped_by = _CAPACITY_OUT.ranges(network, np.mean), ""
    with Workers(network, workers, progress and (lambda share: progress((len(periods) + share) / len(plan)))) as pool:
        for planned, share in plan:
            if stopped_by == "interrupt":
                raise KeyboardInterrupt
            study = Study(space_during(network, planned), pool, started)
            states, stopped_by, more = procedure.run(study, _CAPACITY_OUT.measure, ranges, _CAPACITY_OUT.watched, "")
            periods.append(_Period(share, float(pool.evaluator.evaluate(planned[None]).total[0]), states))
            notes += more
        unsolved = pd.concat([period.states.unsolved_table() for period in periods], ignore_index=True)
        result = Transfer(
            source=source,
            sink=sink,
            **_figures(network, periods),
            unsolved=unsolved,
            samples=sum(period.states.count for period in periods),
            unvisited_probability=sum(period.share * period.states.unvisited for period in periods),
            elapsed_s=study.elapsed_s,
            notes=(*dict.fromkeys(notes), *unsolved_remark(network, unsolved, "here, that is the whole capacity")),
        )
        if stopped_by == "interrupt":
            raise Interrupted(result)
    return result


def _remarks(network: Network, has_maintenance: bool) -> list[str]:
    space, notes = space_of(network), restoration_remarks(network)
    if not space.can_fail:
        notes += remark(f"Nothing between the buses can fail. {how_to_add_outages()}.", 3)
    if lacking := space.without_rates():
        notes.append(f"The outages a year need repair_hours for {some_of(lacking, 5)}.")
    return notes + ["No maintenance was given, so the scheduled unavailability is 0."] * (not has_maintenance)


def _figures(network: Network, periods: list[_Period]) -> dict[str, Any]:
    capacity_mw = float(network.ac_buses.load.sum())
    total = _over_the_year(periods, [period.states.mean("shed_mw") for period in periods]).scaled(1 / capacity_mw)
    scheduled = sum(period.share * period.planned_mw for period in periods) / capacity_mw
    by_depth, outages = _by_depth(network, periods, capacity_mw)
    return {
        "capacity_mw": capacity_mw,
        "energy_availability": total.scaled(-1.0, 1.0).at(),
        "energy_unavailability": total.at(),
        "forced_energy_unavailability": total.scaled(1.0, -scheduled).at(),
        "scheduled_energy_unavailability": total.scaled(0.0, scheduled).at(),
        "equivalent_outage_hours_per_year": total.scaled(network.hours_per_year).at(),
        "forced_outages_per_year": outages and outages.at(),
        "by_depth": by_depth,
        "capacity_table": _capacity_table(periods, capacity_mw),
    }


def _by_depth(network: Network, periods: list[_Period], capacity_mw: float) -> tuple[pd.DataFrame, Spread | None]:
    """Return the table, and how often each depth is reached or passed. Rounding leaves out a mere rise in losses."""
    forced = [(period.states.shed_mw()[:, 0] - period.planned_mw) / capacity_mw for period in periods]
    steps = [np.floor(100 * share / _DEPTH_STEP_PERCENT + 0.5).astype(np.int64).clip(min=0) for share in forced]
    time_share = Spread.of(map(_probability(periods, steps, len(_DEPTHS) + 1).at, range(1, len(_DEPTHS) + 1)))
    spreads = {"hours_per_year": time_share.scaled(network.hours_per_year)}
    if not space_of(network).without_rates():
        falls, passes = [], []
        for period, step in zip(periods, steps, strict=True):
            onsets, depth = period.states.onsets(), _DEPTH_STEP_PERCENT * step[:, None]
            doubtful, exactly, deeper = (
                np.packbits(flags, axis=1)
                for flags in (period.states.unsolved() & (_DEPTHS > 0), depth == _DEPTHS, depth >= _DEPTHS)
            )
            falls.append(onsets.into(exactly, doubtful, before=~deeper))
            passes.append(onsets.into(deeper, doubtful))
        spreads = {
            "outages_per_year": _over_the_year(periods, falls),
            "at_least_per_year": _over_the_year(periods, passes),
        } | spreads
    columns = {key: part[: len(_DEPTHS)] for name, each in spreads.items() for key, part in each.columns(name).items()}
    table = pd.DataFrame({"depth_percent": _DEPTHS} | columns)
    return table[time_share.value > 0].reset_index(drop=True), spreads.get("at_least_per_year")


def _capacity_table(periods: list[_Period], capacity_mw: float) -> pd.DataFrame:
    """A reduced capacity is rounded to about a thousandth of the whole, or losses would give each state a row."""
    digits = 3 - math.floor(math.log10(capacity_mw))
    out_mw = [period.states.shed_mw()[:, 0] for period in periods]
    left = [np.where(mw > 0, (capacity_mw - mw).round(digits).clip(0, capacity_mw), capacity_mw) for mw in out_mw]
    amounts = np.unique(np.concatenate(left))
    rows = [np.searchsorted(amounts, own) for own in left]
    columns = {"capacity_mw": amounts + 0.0, "capacity": amounts / capacity_mw}
    columns |= _probability(periods, rows, len(amounts)).columns("probability")
    columns |= _probability(periods, rows, len(amounts), cumulative=True).columns("cumulative_probability")
    return pd.DataFrame(columns).iloc[::-1].reset_index(drop=True)


def _probability(periods: list[_Period], rows: list[Ints], count: int, *, cumulative: bool = False) -> Spread:
    """Return the share of the year in each of ``count`` rows, given the row of each period's every state."""

    def by_row(row: Ints, weights: Floats) -> Floats:
        total = np.bincount(row, weights, count).astype(np.float64)
        return total.cumsum() if cumulative else total

    parts = []
    for (_, _, states), row in zip(periods, rows, strict=True):
        probability, unsolved = states.probability(), states.unsolved()[:, 0]
        least = by_row(row, probability * ~unsolved)
        most = np.minimum(least + states.unvisited + probability[unsolved].sum(), 1.0)
        parts.append(Spread(np.clip(by_row(row, states.weights()), least, most), None, least, most))
    return _over_the_year(periods, parts)


def _over_the_year(periods: list[_Period], spreads: list[Spread]) -> Spread:
    shares = np.array([period.share for period in periods])
    value, lower, upper = (
        shares @ np.array([getattr(each, end) for each in spreads]) for end in ("value", "lower", "upper")
    )
    return Spread(value, None, lower, upper)
