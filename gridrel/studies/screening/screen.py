"""Contingency screening: each outage right after the fault, and after redispatch."""

import itertools
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Literal

import numpy as np
import pandas as pd

from gridrel.arrays import Ints
from gridrel.errors import InputError, require_choice, require_count, require_number
from gridrel.model.grid import Grid
from gridrel.physics.base_case.dispatch import base_case
from gridrel.physics.flow.power_flow import flows_of, violations
from gridrel.physics.network import Network, Out, Ratings
from gridrel.physics.sharing import network_of
from gridrel.physics.shedding.formulation import Formulation
from gridrel.studies.contingency.candidates import Names, choose_candidates, left_out_of, state_limit, too_many
from gridrel.studies.contingency.contingencies import Contingency, out_columns
from gridrel.studies.contingency.likelihood import Likelihood
from gridrel.studies.core.must_take import MustTake
from gridrel.studies.core.state_space import Hours, StateSpace
from gridrel.studies.core.unsolved import unsolved_remark, why_infeasible
from gridrel.studies.core.workers import Progress, Workers
from gridrel.studies.screening.faults import Fault, faults_of
from gridrel.studies.screening.infeed import exceedance
from gridrel.studies.screening.result import BREAKER_COLUMNS, COLUMNS, HOURLY_COLUMNS, Screening
from gridrel.studies.screening.selection import listed_by_user, narrowed, up_to_order
from gridrel.studies.screening.sweep import Basis, Swept, sweep, table_of
from gridrel.studies.screening.tables import places_of, ranked, worst_in_words
from gridrel.wording import counted, remark, some_of, term


def screen(
    grid: Grid,
    order: int | None = None,
    *,
    contingencies: Iterable[Out] | None = None,
    candidates: Names | None = None,
    kinds: Names | None = None,
    min_probability: float = 0.0,
    rank: Literal["risk", "severity"] | None = None,
    hour: int | Literal["all"] | None = None,
    base: Literal["stated", "dispatch"] = "stated",
    ratings: Ratings = "normal",
    max_states: int | None = None,
    workers: int | Executor = 1,
    progress: Progress | None = None,
) -> Screening:
    """Return the power flow and least shed of each outage of up to ``order`` components, by default 1.

    The components are those with outage data, or all if none has any; each derated level is an outage of its
    own. ``candidates`` names others, or is ``"all"``. Instead of an order, ``contingencies`` lists the
    outages, each as the ``out`` of :func:`shed_load`. ``kinds`` and ``min_probability`` narrow either choice.

    A fault trips its protection zone, and the power flow keeps to the emergency ratings. It starts from the
    ``"stated"`` schedules, or with ``base="dispatch"`` from those of :func:`dispatch`. The shed is that after
    isolation and redispatch, within the ``"normal"`` or the ``"emergency"`` ``ratings``. So is
    ``undelivered_mw``, the output that must-take generators lose, if the grid has any.

    Rows are ranked by ``"risk"`` (expected energy lost) or ``"severity"`` (MW shed); a list keeps its
    order unless ``rank`` is given. More than ``max_states`` are refused. ``hour`` is as in :func:`shed_load`, or
    ``"all"`` for each contingency's worst hours and its mean risk. ``workers`` and ``progress`` are as in
    :func:`assess`. After Xie et al. 2017, section 3.

    >>> import gridrel as gr
    >>> result = gr.screen(gr.load("cigre_b4"))
    >>> result.n_1_secure, result.table["out"][0], round(result.table["shed_mw"][0])
    (False, ('Cb-B1',), 870)
    """
    space = StateSpace(network_of(grid), isolated=True)
    network, likelihood = space.network, Likelihood(space)
    hours, limit = _hours_of(network, hour), state_limit(network, max_states)
    floor = require_number("min_probability", min_probability, "a number from 0 to 1", lambda share: 0 <= share <= 1)
    if floor and not likelihood.known:
        raise InputError("min_probability needs outage data, and nothing in the grid has any")
    require_choice("rank", "risk" if rank is None else rank, ("risk", "severity"))
    require_choice("base", base, ("stated", "dispatch"))
    redispatched, every_hour = network.at_ratings(ratings), isinstance(hour, str)
    if contingencies is None:
        order = require_count("order", 1 if order is None else order)
        eligible = choose_candidates(space, candidates, kinds)
        (chosen, count), rank = up_to_order(eligible, order, likelihood, floor, limit), rank or "risk"
    elif order is not None or candidates is not None:
        raise InputError("give a list of contingencies, or an order with its candidates, not both")
    else:
        eligible = choose_candidates(space, None, None)
        chosen, count = narrowed(network, listed_by_user(network, contingencies, limit), kinds, likelihood, floor)
    if every_hour and count * network.hours > limit:
        what = (
            f"{count:,} {'contingency' if count == 1 else 'contingencies'} times {counted(network.hours, 'hour')} make"
        )
        raise too_many(what, count * network.hours, limit, "screen fewer, or one hour")

    rows: list[Contingency] = [(), *chosen]
    basis, cautions = Basis(None if redispatched is network else network, None, False, every_hour), list[str]()
    if base == "dispatch" and every_hour:
        basis = basis._replace(dispatched=True)
    elif base == "dispatch":
        changes, cautions = base_case(Formulation(network), hours.distinct.item())
        basis = basis._replace(base=network.updated(changes))
    faults = faults_of(network, likelihood, rows)
    with Workers(redispatched, workers, progress) as pool:
        if (marked := network.generators.marked()) is not None:
            basis = basis._replace(must_take=MustTake.of(pool, network, marked, hours.distinct))
        parts = sweep(pool, basis, faults, hours.distinct, hours.share)

    swept = table_of(parts)
    table = _with_likelihood(network, likelihood, rows, swept.iloc[: len(rows)], every_hour)
    intact, table = table.iloc[:1].to_dict("records")[0], table.iloc[1:].reset_index(drop=True)
    singles = {losses[0] for losses in rows if len(losses) == 1}
    missed = {loss.column for levels in eligible for loss in levels if loss not in singles}
    at = None if every_hour or hour is None else hours.distinct.item()
    notes = [
        *likelihood.notes(table["probability"].to_numpy(), table["frequency_per_year"].to_numpy()),
        *(note for caution in cautions or _hourly_cautions(parts) for note in remark(caution)),
        *(_on_generators(network, hours.distinct) if base == "stated" and not intact["violations"] else ()),
        *_on_scope(network, table, every_hour, at),
        *_warn_of_unsolved(network, redispatched, table, intact, at),
    ]
    return Screening(
        table=ranked(table, rank).reset_index(drop=True) if rank else table,
        intact=intact,
        breaker_failures=_breaker_failures(network, faults, swept, every_hour),
        infeed_exceedance=exceedance(network, (losses for part in parts for losses in part.sudden_losses)),
        order=order,
        hour="all" if every_hour else at,
        base=base,
        ratings=ratings,
        left_out=left_out_of(network, {loss.column for loss in singles} - missed),
        notes=tuple(notes),
        _rank=rank or "risk",
        _every_single=not missed,
        _when=_when(network, every_hour, at),
        _row="hour" if network.step_hours == 1 else "row",
        _places=places_of(network),
        _is_snapshot=bool(network.hours) and not every_hour,
    )


def _hours_of(network: Network, hour: object) -> Hours:
    if not isinstance(hour, str):
        return Hours(np.array([network.hour(hour)]), np.ones(1), np.zeros(1, dtype=np.int64))  # type: ignore[arg-type]
    if hour != "all":
        raise InputError(f"hour must be a row of the profiles, counted from 0, or 'all', not {hour!r}")
    if not network.hours:
        raise InputError("all hours were asked for, but no load or generator follows a profile")
    hours = Hours.of(network)
    # Of equally bad hours, the first is named.
    in_order = np.argsort(hours.distinct)
    return Hours(hours.distinct[in_order], hours.share[in_order], np.argsort(in_order)[hours.sequence])


def _when(network: Network, every_hour: bool, hour: int | None) -> str:
    if every_hour:
        rows = "hours of the" if network.step_hours == 1 else f"rows of the {network.step_hours * 60:g}-minute"
        return f", in each of the {network.hours:,} {rows} profiles"
    return "" if hour is None else f", at {network.when(hour)}"


def _with_likelihood(
    network: Network, likelihood: Likelihood, rows: Sequence[Contingency], swept: pd.DataFrame, every_hour: bool
) -> pd.DataFrame:
    own, yearly = likelihood.of_outages(rows), swept["mean_shed_mw"] * network.hours_per_year
    table = _with_hours(swept).assign(**out_columns(network, rows), **likelihood.of_states(rows))
    table["eens_mwh_per_year"] = table["probability"] * table["mean_shed_mw"] * network.hours_per_year
    table["events_per_year"], table["risk_mwh_per_year"] = own["frequency_per_year"], own["probability"] * yearly
    columns = [*COLUMNS, *HOURLY_COLUMNS * every_hour]
    if "undelivered_mw" in table:
        table["undelivered_mwh_per_year"] = own["probability"] * table["mean_undelivered_mw"] * network.hours_per_year
        columns += [
            "undelivered_mw",
            "undelivered_mwh_per_year",
            *["mean_undelivered_mw", "undelivered_hour"] * every_hour,
        ]
    return table[columns]


def _with_hours(swept: pd.DataFrame) -> pd.DataFrame:
    """A worst hour is missing where nothing happens in any."""
    happens = {
        "shed_hour": (swept["shed_mw"] > 0) | ~swept["solved"],
        "infeed_hour": swept["max_infeed_loss_mw"] > 0,
        "overload_hour": swept["violations"].map(bool),
        "diverged_hour": ~swept["converged"],
    }
    if "undelivered_mw" in swept:
        happens["undelivered_hour"] = swept["undelivered_mw"] > 0
    return swept.assign(**{name: swept[name].astype("Int64").where(rows) for name, rows in happens.items()})


def _breaker_failures(network: Network, faults: Sequence[Fault], swept: pd.DataFrame, every_hour: bool) -> pd.DataFrame:
    rows = [at for at, fault in enumerate(faults) if fault.failed and not fault.before]
    table = _with_hours(swept).iloc[rows]
    table = table.assign(
        **out_columns(network, [faults[at].losses for at in rows]),
        failed_breakers=[faults[at].failed for at in rows],
        events_per_year=[faults[at].per_year for at in rows],
    )
    table = table[[*BREAKER_COLUMNS, *HOURLY_COLUMNS[2:] * every_hour]]
    keys = table["failed_breakers"].map(len), -table["max_infeed_loss_mw"].fillna(np.inf).round(2)
    return table.iloc[np.lexsort(np.array(keys, dtype=np.float64))].reset_index(drop=True)


def _hourly_cautions(parts: Sequence[Swept]) -> list[str]:
    by_hour = {hour: cautions for part in parts for hour, cautions in part.cautions.items()}
    more = [f"The dispatch has such cautions in {len(by_hour) - 1:,} more of the distinct hours."] * (len(by_hour) > 1)
    return [*by_hour[min(by_hour)], *more] if by_hour else []


def _on_generators(network: Network, hours: Ints) -> list[str]:
    """The power flow with limits mends a case that asks too much of one generator, which the user should know."""
    if len(hours) > 1:
        return []
    stated = violations(network, flows_of(network, np.ones((1, len(network.names))), hours))[0]
    if not (broken := [limit for limit in stated if limit["kind"] == "generator"]):
        return []
    dispatch = term('base="dispatch"')
    return [
        f"Even with nothing out, the stated case breaks a generator's range ({worst_in_words(broken)}), "
        f"so the others in its AC island take the rest. For the nearest feasible base case, use {dispatch}."
    ]


def _on_scope(network: Network, table: pd.DataFrame, every_hour: bool, hour: int | None) -> list[str]:
    notes, named = [], set(itertools.chain.from_iterable(table["out"]))
    if network.hours and not every_hour:
        snapshot = "the stated MW" if hour is None else network.when(hour)
        lasting = f" Yearly figures are as if {snapshot} lasted all year." * bool(table["probability"].notna().any())
        every = term('hour="all"')
        notes.append(
            f"The grid has profiles, but one snapshot was screened: {snapshot}.{lasting} "
            f"Screening with {every} covers them all."
        )
    if network.restores:
        notes.append(
            "The shed and the risk are those after isolation; `assess` adds the time to restore tripped zones."
        )
    if idle := [c.name for c in network.components if not c.in_service and c.name in named]:
        notes.append(f"Not in service, so that their outage changes nothing: {some_of(idle)}.")
    return notes


def _warn_of_unsolved(
    network: Network, redispatched: Network, table: pd.DataFrame, intact: dict[object, object], hour: int | None
) -> list[str]:
    unsolved, risk = table[~table["solved"]], table["eens_mwh_per_year"].sum()
    share = f"{unsolved['eens_mwh_per_year'].sum() / risk:.1%} of the expected energy" if risk else ""
    of_intact = []
    if not intact["solved"]:
        why = why_infeasible(network, {}, intact.get("shed_hour", hour))  # type: ignore[arg-type]
        of_intact = remark(f"The intact grid could not be solved; it counts as shedding all load.{why}")
    return of_intact + unsolved_remark(redispatched, unsolved.rename(columns={"shed_hour": "hour"}), share, hour)
