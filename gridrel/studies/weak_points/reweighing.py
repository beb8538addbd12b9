"""What importance and diagnosis share: choosing a method, evaluating its states, and reporting on them."""

import dataclasses
import functools
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack

from gridrel.errors import GridrelWarning, InputError, UnknownNameError, require_count, some_of, suggestion
from gridrel.physics.evaluator import Evaluator, Outcomes
from gridrel.physics.network import SHED_THRESHOLD_MW, Floats, Ints, Network
from gridrel.results import Result, plain
from gridrel.studies.core.assessment import Method, Study, unsolved_table
from gridrel.studies.core.estimate import Estimate, Moments
from gridrel.studies.core.evaluated_states import EnumeratedStates, EvaluatedStates, SampledStates
from gridrel.studies.core.quantities import Quantities
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.enumeration.method import (
    DEFAULT_MAX_STATES,
    Enumeration,
    effort,
    evaluations_needed,
    is_small,
)
from gridrel.studies.sampling.loop import seed_for
from gridrel.studies.sampling.monte_carlo import MonteCarlo, state_plan
from gridrel.studies.sampling.stopping_rule import DEFAULT_COV, Plan, variation
from gridrel.studies.sampling.tally import Tally

# Without a method, it enumerates if this little is left unvisited after this many evaluations.
_LITTLE_UNVISITED, _FEW_EVALUATIONS = 1e-4, 30_000
_MOST_EVALUATIONS = 100_000
# The upper bound on EENS has all load shed in every unvisited state, so it lags far behind the value.
_OWN_GAP = {"lolp": 0.01, "shed_mw": 0.03}
_OWN_PLAN = Plan(most=500_000, cov=DEFAULT_COV, most_without_event=500_000, smallest_batch=10_000, largest_batch=10_000)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Reweighed(Result):
    """Figures from one set of states. ``lolp`` is that of ``bus``, or of the whole grid if that is None."""

    table: pd.DataFrame
    bus: str | None
    lolp: Estimate
    method: str
    samples: int
    seed: int | None
    stopped_by: str
    unvisited_probability: float | None
    unsolved: pd.DataFrame
    elapsed_s: float
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        values = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name[0] != "_"}
        content = {"components": values.pop("table")}
        content |= {name: v._as_dict() if isinstance(v, Estimate) else v for name, v in values.items()}
        return dict(plain(content))

    def _method_line(self) -> str:
        done = f"{self.samples:,} samples, seed {self.seed}"
        if self.unvisited_probability is not None:
            done = effort(self.samples, self.unvisited_probability)
        return f"Method: {self.method}, {done}, in {self.elapsed_s:.1f} s."

    def _worded(self, table: pd.DataFrame, titles: Mapping[str, str]) -> pd.DataFrame:
        """Return columns of estimates as text, with the digits that they support."""

        def text(row: Mapping[str, Any], name: str) -> str:
            value, error = row[name], row.get(f"{name}_std_error")
            if np.isinf(value):
                return "infinite"
            if error is not None:
                return repr(Estimate(value, error, value - 2 * error, value + 2 * error))
            lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
            # Rounding leaves a trace where the answer is 0.
            return "0" if max(abs(lower), abs(upper)) < 1e-14 else repr(Estimate(value, None, lower, upper))

        rows = table.to_dict("records")
        columns = {title: [text(row, name) for row in rows] for name, title in titles.items()}
        return pd.DataFrame(columns, index=table.index)


def check_method(study_name: str, method: Method | None, seed: int | None) -> None:
    """Refuse a method whose states cannot be reweighed, or a seed that would do nothing."""
    if method is None:
        if seed is not None:
            require_count("seed", seed, least=0)
    elif not isinstance(method, Enumeration | MonteCarlo):
        raise InputError(
            f"{study_name} reweighs enumerated or plainly sampled states, so its method must be "
            f"gridrel.Enumeration(), gridrel.MonteCarlo() or None, not {method!r}"
        )
    elif seed is not None:
        raise InputError("with a method given, seed goes to the method, as in MonteCarlo(seed=1)")


def bus_number(network: Network, bus: str | None) -> int | None:
    """Return the position of the AC bus whose shed is asked about."""
    if bus is None:
        return None
    names = network.names_of("ac_bus")
    if bus not in names:
        raise UnknownNameError(f"bus: the grid has no AC bus called {bus!r}{suggestion(bus, names)}")
    if not network.load_mw(network.every_hour())[:, names.index(bus)].any():
        raise InputError(f"bus: {bus!r} has no load, so it never sheds any")
    return names.index(bus)


def evaluate_states(
    study: Study, method: Method | None, seed: int | None, bus: int | None, watched: Sequence[str]
) -> tuple[EvaluatedStates, dict[str, Any]]:
    """Evaluate states until the ``watched`` quantities are accurate. Also return the result's fields."""
    if method is None and is_small(study.space, DEFAULT_MAX_STATES):
        method = Enumeration()
    elif method is None and evaluations_needed(study.space, _LITTLE_UNVISITED, _FEW_EVALUATIONS):
        method = Enumeration(gap=max(_OWN_GAP[name] for name in watched), max_states=_MOST_EVALUATIONS)
    if isinstance(method, Enumeration):
        states, fields = _enumerate(study, method, bus, watched)
    elif isinstance(method, MonteCarlo):
        plan, seed = state_plan(study, method.samples, method.cov), seed_for(study, method.seed)
        states, fields = _sample(study, plan, seed, study.space.level_probability, bus, watched)
    else:
        states, fields = _sample(study, _OWN_PLAN, seed_for(study, seed), _evened(study.space), bus, watched)
    if len(unsolved := fields["unsolved"]):
        fields["notes"] += remark(
            f"{len(unsolved):,} states, of probability {unsolved['probability'].sum():.2g}, could not be "
            "solved; they count as shedding all load."
        )
    name = None if bus is None else study.network.names_of("ac_bus")[bus]
    return states, fields | {"bus": name, "lolp": states.means["lolp"]}


def finished(study: Study, fields: dict[str, Any], notes: Iterable[str]) -> dict[str, Any]:
    """Return the fields with more notes, and the time taken."""
    return fields | {"notes": (*fields["notes"], *notes), "elapsed_s": time.perf_counter() - study.started}


def remark(note: str) -> list[str]:
    """Warn of something, and return it for the result's notes."""
    warnings.warn(note, GridrelWarning, stacklevel=3)
    return [note]


def unseen_remark(names: Sequence[str], states: EvaluatedStates) -> list[str]:
    """Warn that some components have figures missing, if any has."""
    if not names:
        return []
    more = "samples" if isinstance(states, SampledStates) else "states (a smaller gap, or a larger max_states)"
    return remark(
        f"Figures are missing (NaN) for {some_of(names, 5)}: no evaluated state has the outage that they need. "
        f"Ask for more {more}."
    )


def _measure(bus: int | None, evaluator: Evaluator, states: Floats, hours: Ints) -> tuple[Quantities, Outcomes]:
    outcomes = evaluator.evaluate(states, hours)
    return _quantities(outcomes, bus), outcomes


def _quantities(outcomes: Outcomes, bus: int | None) -> Quantities:
    shed_mw = (outcomes.total if bus is None else outcomes.by_bus[:, bus])[:, None]
    sheds = shed_mw > SHED_THRESHOLD_MW
    return {"lolp": sheds.astype(np.float64), "shed_mw": shed_mw * sheds}


def _load_mw(network: Network, bus: int | None) -> Floats:
    load = network.load_mw(network.every_hour())
    return np.asarray(load.sum(axis=1) if bus is None else load[:, bus])


def _enumerate(
    study: Study, method: Enumeration, bus: int | None, watched: Sequence[str]
) -> tuple[EvaluatedStates, dict[str, Any]]:
    load = _load_mw(study.network, bus).mean(keepdims=True)
    ranges = {"lolp": (np.zeros(1), (load > 0) * 1.0), "shed_mw": (np.zeros(1), load)}
    visit, stopped_by, notes = method._visit(study, functools.partial(_measure, bus), ranges, watched)
    if stopped_by == "gap":
        visit.add_missing_levels()
    return EnumeratedStates(visit), {
        "method": "enumeration",
        "samples": visit.evaluations,
        "seed": None,
        "stopped_by": "exhausted" if visit.exhausted else stopped_by,
        "unvisited_probability": visit.unvisited,
        "unsolved": visit.unsolved_table(),
        "notes": notes,
    }


def _evened(space: StateSpace) -> Floats:
    """Return probabilities to draw from that make the rarest levels common enough to be seen.

    They add at most half an outage to a sample, so a sample's weight is at most e^0.5.
    """
    possible = space.level_probability > 0
    floor = 0.5 / max(1, possible.sum())
    raised = np.maximum(space.level_probability, floor) * possible
    return np.asarray(raised / raised.sum(axis=1, keepdims=True))


def _sample(
    study: Study, plan: Plan, seed: int, drawn_with: Floats, bus: int | None, watched: Sequence[str]
) -> tuple[EvaluatedStates, dict[str, Any]]:
    space, size = study.space, 4 * study.workers.evaluator.batch_size
    plan = dataclasses.replace(plan, largest_batch=min(plan.largest_batch, size))
    odds = space.level_probability / np.where(drawn_with > 0, drawn_with, 1.0)
    tally, stopped_by, batches = Tally(), None, []
    try:
        for numbers in plan.batches(0):
            levels = space.sample_levels(seed, numbers.start, len(numbers), drawn_with)
            states, hours = space.states(levels), space.sample_hours(seed, numbers.start, len(numbers))
            outcomes = study.workers.evaluate(states, hours)
            quantities, ratios = _quantities(outcomes, bus), odds[np.arange(len(odds)), levels].prod(axis=1)
            unsolved = outcomes.unsolved, states[outcomes.unsolved], hours[outcomes.unsolved]
            batches.append((csr_array(levels.astype(np.int32)), quantities["shed_mw"][:, 0], ratios, *unsolved))
            tally = tally.merged(Tally({n: Moments.of(ratios[:, None] * quantities[n]) for n in watched}))
            if stopped_by := plan.stopped_by(tally):
                break
            study.progress(plan.share_done(tally))
    except KeyboardInterrupt:
        if not batches:
            raise
    notes = [] if stopped_by else ["Interrupted: this is the estimate so far."]
    if stopped_by == "samples" and plan.cov is not None and plan.cov < variation(tally) < np.inf:
        notes = remark(
            f"The coefficient of variation is {variation(tally):.2g}, short of {plan.cov:g}: the samples ran out."
        )
    sparse_levels, *columns = zip(*batches, strict=True)
    shed_mw, ratios, is_unsolved, states, hours = map(np.concatenate, columns)
    peak = _load_mw(study.network, bus).max(keepdims=True)
    most = {"lolp": (peak > 0) * 1.0, "shed_mw": peak}
    return SampledStates(space, vstack(sparse_levels, format="csr"), shed_mw, ratios, is_unsolved, most), {
        "method": "monte-carlo",
        "samples": len(shed_mw),
        "seed": seed,
        "stopped_by": stopped_by or "interrupt",
        "unvisited_probability": None,
        "unsolved": unsolved_table(space, states, hours),
        "notes": notes,
    }
