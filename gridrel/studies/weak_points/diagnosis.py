"""Diagnosis: given that load is being shed or delivery lost, what is likely to be down."""

import itertools
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridrel.errors import InputError, UnknownNameError, collecting, names_in, raise_faults, require_number
from gridrel.model.grid import Grid
from gridrel.model.outages import Outage
from gridrel.physics.sharing import network_of
from gridrel.studies.core.conditional import unknown_where
from gridrel.studies.core.estimate import Estimate, Spread, worded
from gridrel.studies.core.evaluated_states import EvaluatedStates
from gridrel.studies.core.method import Method
from gridrel.studies.core.must_take import Objective
from gridrel.studies.core.state_space import StateSpace, space_of
from gridrel.studies.core.study import Interrupted, Study
from gridrel.studies.core.workers import Progress, Workers
from gridrel.studies.weak_points.query import AtLevels, Event, capacity_event, holds_in, odds_of, parse
from gridrel.studies.weak_points.reweighing import (
    Reweighed,
    advice_on_delivery,
    evaluate_states,
    known_rows,
    question_of,
    shared_fields,
    unseen_remark,
)
from gridrel.wording import ASK_FOR_LOAD, remark, some_of, term


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Diagnosis(Reweighed):
    """``table`` has each other component's ``prior`` and ``probability`` of being down, the likeliest first.

    ``lolp`` is the probability of the shedding itself, given what is known to be ``up`` and ``down``.
    """

    up: tuple[str, ...]
    down: tuple[str, ...]
    queries: pd.DataFrame
    _states: EvaluatedStates = field(repr=False)

    def probability(self, query: str) -> Estimate:
        """Return the probability of a combination of component states, given the shedding and what is known.

        A query joins ``down(NAME)``, ``up(NAME)`` and ``capacity(NAME) <= 0.5`` with ``not``, ``and``,
        ``xor``, ``or`` and brackets.
        """
        estimate = _posterior(self._states, parse(query, self._states.space)).at()
        if np.isnan(estimate.value) and self._chance.value:
            unseen_remark([repr(query)], self._states)
        return estimate

    def prior(self, query: str) -> float:
        """Return the exact probability of a query whether or not load is shed, given what is up and down.

        Reference: the multi-state matrix in Dambone Sessa et al. (2019), eqs. 14 and 15.
        """
        return float(odds_of(parse(query, self._states.space), self._states.space)[1])

    def summary(self) -> str:
        shed = "load is shed" if self.bus is None else f"load is shed at {self.bus}"
        shed = "must-take output is lost" if self.of == "delivery" else shed
        known = [f"{some_of(names, 5)} {word}" for word, names in (("down", self.down), ("up", self.up)) if names]
        given = f"With {' and '.join(known)}, {shed}" if known else shed[0].upper() + shed[1:]
        lines = [f"{given} with probability {self._chance}."]
        if len(self.table) and self.table["probability"].iloc[0] > 0:
            chance = worded(self.table.head(1), {"probability": "text"})["text"].iloc[0]
            lines.append(f"When it is, the likeliest to be down is {self.table.index[0]}: {chance}.")
        if self.of == "delivery" and self.lolp.value > 0:
            lines.append(f"Load is shed too, with probability {self.lolp}. To explain that, use {term(ASK_FOR_LOAD)}.")
        return "\n".join([*lines, self._method_line(), *self.notes])

    def _titled(self) -> dict[str, pd.DataFrame]:
        given = "given the shedding" if self.of == "load" else "given the loss"
        shown = {
            title: known_rows(table, {"probability": given}).join(table["prior"])
            for title, table in (
                ("probability of each query", self.queries),
                ("probability of being down", self.table),
            )
        }
        return shown | {"unsolved states": self.unsolved}


def diagnose(
    grid: Grid,
    method: Method | None = None,
    *,
    of: Objective | None = None,
    bus: str | None = None,
    up: str | Iterable[str] = (),
    down: str | Iterable[str] | Mapping[str, float] = (),
    queries: str | Iterable[str] = (),
    seed: int | None = None,
    workers: int | Executor = 1,
    progress: Progress | None = None,
) -> Diagnosis:
    """Return the probability that each component is down, given that load is shed: anywhere, or at ``bus``.

    ``up`` and ``down`` name components whose state is known. A component is down when a failure of its own
    has taken any of its capacity; ``down`` may also map names to the capacity that is left. ``queries`` are
    answered in a table of that name; see :meth:`Diagnosis.probability`. ``method``, ``seed`` and ``of`` are
    as for :func:`importance`: of delivery, what is given is that must-take output is lost.

    >>> import gridrel as gr
    >>> grid = gr.Grid("town").add(
    ...     gr.ACBus("town", load_mw=100),
    ...     gr.Generator("old", bus="town", max_p_mw=50, unavailability=0.2),
    ...     gr.Generator("new", bus="town", max_p_mw=50, unavailability=0.1),
    ... )
    >>> result = gr.diagnose(grid)
    >>> result.table["probability"].round(4).to_dict()
    {'old': 0.7143, 'new': 0.3571}
    >>> round(result.probability("down(old) and down(new)").value, 4)
    0.0714

    Reference: Bayes' theorem, as in Dambone Sessa et al. (2019), section 3.4.
    """
    started = time.perf_counter()
    network = network_of(grid)
    ups, downs = names_in("up", up), names_in("down", down)
    known = _known(space_of(network), ups, downs, down if isinstance(down, Mapping) else {})
    space = StateSpace(network, known)
    asked = {query: parse(query, space) for query in names_in("queries", queries)}
    others = {
        network.names[column]: capacity_event(space, column, lambda left: left < 1)
        for column, outage in enumerate(space.outages)
        if outage.can_fail and column not in known
    }
    with Workers(network, workers, progress) as pool:
        question = question_of("diagnose", pool, of, bus, "lolp")
        states = evaluate_states(study := Study(space, pool, started, question.must_take), question, method, seed)
        table, answers = _table(states, others, "name"), _table(states, asked, "query")
        table.insert(0, "kind", [grid[name].kind for name in others])
        notes = _remarks(
            study, states, [*table.index[table["probability"].isna()], *answers.index[answers["probability"].isna()]]
        )
        result = Diagnosis(
            table=table.iloc[np.argsort(-table["probability"].to_numpy(np.float32), kind="stable")],
            queries=answers,
            up=tuple(ups),
            down=tuple(downs),
            _states=states,
            **shared_fields(study, states, bus, notes),
        )
        if result.stopped_by == "interrupt":
            raise Interrupted(result)
    return result


def _posterior(states: EvaluatedStates, event: Event) -> Spread:
    """Return P(event | shed) = P(event) · P(shed | event) / P(shed)."""
    lolp = states.means["lolp"].at()
    if isinstance(event, AtLevels):
        probability, holds = states.space.varying[event.member].probability, np.array(event.holds)
        given = states.by_level("lolp", event.member)
    else:
        probability, holds = odds_of(event, states.space), np.array([False, True])
        if not probability.all():
            sure = np.sign(probability[1:])
            exact = Spread(sure, None if lolp.std_error is None else np.zeros(1), sure, sure)
            return exact._replace(value=sure if lolp.value else sure * np.nan)
        given = states.by_case("lolp", holds_in(event, states.levels_of).astype(np.int64), probability)
    joint = (probability * holds)[None, :]
    spread = unknown_where(given.blind(joint), given.ratio(joint, probability[None, :]))
    return spread._replace(lower=np.fmax(spread.lower, 0.0), upper=np.fmin(spread.upper, 1.0))


def _table(states: EvaluatedStates, events: Mapping[str, Event], index: str) -> pd.DataFrame:
    rows = [
        [odds_of(event, states.space)[1], *(x[0] for x in _posterior(states, event).columns("").values())]
        for event in events.values()
    ]
    columns = ["prior", *states.means["lolp"].columns("probability")]
    return pd.DataFrame(rows, pd.Index(list(events), name=index, dtype=object), columns, dtype=float)


def _remarks(study: Study, states: EvaluatedStates, missing: list[str]) -> list[str]:
    harms, advice = "loses must-take output" if study.must_take else "sheds that load", advice_on_delivery(study)
    if not states.means["lolp"].upper[0]:
        return remark(f"No state that fits what is known {harms}, so there is nothing to explain.{advice}")
    if not states.means["lolp"].value[0]:
        return remark(f"None of the evaluated states {harms}, so the probabilities are unknown (NaN).{advice}")
    if not states.space.names:
        return ["Nothing else in this grid can fail."]
    return unseen_remark(missing, states)


def _known(space: StateSpace, up: list[str], down: list[str], left: Mapping[str, Any]) -> dict[int, Outage]:
    """Return the levels still open to each component that is known to be up or down."""
    known, faults = {}, [f"{name!r} is given as both up and down" for name in up if name in down]
    for place, name in [*(("up", name) for name in up), *(("down", name) for name in down)]:
        with collecting(faults):
            column = space.network.column_of(name, place)
            known[column] = _narrowed(space, column, place == "up", left.get(name))
    unknown = any(name not in space.network.column for name in up + down)
    raise_faults(faults, error=UnknownNameError if unknown else InputError)
    return known


def _narrowed(space: StateSpace, column: int, is_up: bool, left: Any) -> Outage:
    outage, name = space.outages[column], space.network.names[column]
    if left is not None and not is_up:
        left = require_number(f"down: the capacity left to {name!r}", left, "from 0 to below 1", lambda x: 0 <= x < 1)
        return Outage(np.array([left]), np.ones(1), None)
    if is_up and not space.network.in_service[column]:
        raise InputError(f"up: {name!r} is not in service")
    fits = (outage.capacity == 1) == is_up
    if not fits.any():
        # What has been seen overrules outage data that does not allow for it.
        return Outage(np.array([float(is_up)]), np.ones(1), None)
    probability, tripped = outage.probability[fits], tuple(itertools.compress(outage.tripped, fits))
    return Outage(outage.capacity[fits], probability / probability.sum(), None, tripped)
