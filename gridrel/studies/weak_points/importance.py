"""Importance measures: which components, and which parts inside them, to improve first."""

import dataclasses
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.arrays import Floats
from gridrel.equipment.levels import PartEffect
from gridrel.errors import InputError
from gridrel.model.bases import Fallible
from gridrel.model.grid import Grid
from gridrel.model.outages import Outage, outage_of
from gridrel.physics.network import Network
from gridrel.physics.sharing import network_of
from gridrel.studies.core.conditional import Conditional, unknown_where
from gridrel.studies.core.estimate import Estimate, Spread
from gridrel.studies.core.evaluated_states import EvaluatedStates
from gridrel.studies.core.method import Method
from gridrel.studies.core.must_take import Objective
from gridrel.studies.core.restoration import NEVER, Courses, restoration_remarks, restorations, restored, scaled
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.core.study import Interrupted, Study
from gridrel.studies.core.workers import Progress, Workers
from gridrel.studies.weak_points.reweighing import (
    Reweighed,
    advice_on_delivery,
    evaluate_states,
    known_rows,
    question_of,
    shared_fields,
    unseen_remark,
)
from gridrel.wording import ASK_FOR_LOAD, how_to_add_outages, remark, some_of, term

_STEP = 1e-4

_TITLES = {
    "fussell_vesely": "Fussell-Vesely",
    "birnbaum": "Birnbaum",
    "risk_achievement_worth": "risk achievement",
    "risk_reduction_worth": "risk reduction",
    "failure_rate_elasticity": "by failure rate",
    "repair_time_elasticity": "by repair time",
}


class _Subject(NamedTuple):
    """The column of the shares, and the words for what is lost and for its probability."""

    column: str
    energy: str
    chance: str


_SUBJECTS = {
    "load": _Subject("share_of_eens", "EENS", "LOLP"),
    "delivery": _Subject("share_of_undelivered", "undelivered energy", "the probability of undelivered power"),
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Importance(Reweighed):
    """``table`` has a row for each component that can fail, and ``by_part`` one for each part of an equipment
    model. The largest share comes first: ``share_of_eens``, or for delivery ``share_of_undelivered``.
    """

    eens_mwh_per_year: Estimate
    undelivered_mwh_per_year: Estimate | None
    by_part: pd.DataFrame

    def summary(self) -> str:
        place, (column, energy, _) = "" if self.bus is None else f"At {self.bus}: ", self._subject
        lines = [load := f"{place}LOLP {self.lolp}; EENS {self.eens_mwh_per_year} MWh/yr."]
        if self.of == "delivery":
            lines = [
                f"Undelivered energy {self.undelivered_mwh_per_year} MWh/yr, lost with probability {self._chance}."
            ]
        if (share := self.table[column].iloc[0]) > 0:
            lines.append(f"Weakest point: {self.table.index[0]}. If it never failed, {share:.1%} of {energy} would go.")
        if len(self.by_part) and (share := self.by_part[column].iloc[0]) > 0:
            component, part = self.by_part.index[0]
            lines.append(f"Weakest part: {part} at {component}, with {share:.1%}.")
        if self.of == "delivery" and self.lolp.value > 0:
            lines.append(f"Load is lost too: {load} For its weak points, use {term(ASK_FOR_LOAD)}.")
        return "\n".join([*lines, self._method_line(), *self.notes])

    @property
    def _subject(self) -> _Subject:
        return _SUBJECTS[self.of]

    def _titled(self) -> dict[str, pd.DataFrame]:
        if not self._chance.value:
            return {"unsolved states": self.unsolved}
        names, (column, energy, chance) = list(_TITLES), self._subject
        of_energy, of_chance = ({name: _TITLES[name] for name in part} for part in (names[4:], names[:4]))
        of_energy = {column: f"share of {energy}"} | of_energy
        return {
            f"effect on {energy}, and its elasticities": known_rows(self.table, of_energy),
            f"effect on {chance}": known_rows(self.table, of_chance),
            f"parts: effect on {energy}, and its elasticities": known_rows(self.by_part, of_energy),
            "unsolved states": self.unsolved,
        }


def importance(
    grid: Grid,
    method: Method | None = None,
    *,
    of: Objective | None = None,
    bus: str | None = None,
    seed: int | None = None,
    workers: int | Executor = 1,
    progress: Progress | None = None,
) -> Importance:
    """Return what each component, and each part of an equipment model, means for the grid or for one ``bus``.

    With L the LOLP and E the EENS, and "up" and "down" for the component held at its best and worst level:

    - ``birnbaum`` is L(down) − L(up), and ``fussell_vesely`` is 1 − L(up) / L;
    - ``risk_achievement_worth`` is L(down) / L, and ``risk_reduction_worth`` is L / L(up);
    - ``share_of_eens`` is 1 − E(up) / E;
    - ``failure_rate_elasticity`` and ``repair_time_elasticity`` are d ln E / d ln λ and d ln E / d ln r.

    With ``of="delivery"``, E is the undelivered energy of the must-take generators, L is the probability that any
    is lost, and the share is ``share_of_undelivered``. That is the default where the grid has such generators,
    unless a ``bus`` is given.

    All come from one set of states. ``method`` is :class:`Enumeration`, which gives bounds, or
    :class:`MonteCarlo`, which gives standard errors. Without one it chooses, and uses ``seed`` if it samples.
    A figure that needs an outage found in none of the states is NaN.

    >>> import gridrel as gr
    >>> grid = gr.Grid("town").add(
    ...     gr.ACBus("town", load_mw=100),
    ...     gr.Generator("old", bus="town", max_p_mw=100, unavailability=0.2),
    ...     gr.Generator("new", bus="town", max_p_mw=100, unavailability=0.1),
    ... )
    >>> gr.importance(grid).table["birnbaum"].round(6).to_dict()
    {'old': 0.1, 'new': 0.2}
    """
    started = time.perf_counter()
    network = network_of(grid)
    with Workers(network, workers, progress) as pool:
        question, courses = question_of("importance", pool, of, bus, "lolp", "shed_mw"), restorations(network)
        space = _space_with_every_level(network, courses)
        states = evaluate_states(study := Study(space, pool, started, question.must_take), question, method, seed)
        notes = restoration_remarks(network)
        rows = pd.DataFrame(
            [row for member in range(len(space.names)) for row in _rows(states, member, courses, notes)]
        )
        unseen = list(dict.fromkeys(rows["name"][rows.pop("unseen")]))
        if not states.means["lolp"].value[0]:
            nothing = f"None of the evaluated states {'loses must-take output' if study.must_take else 'sheds load'}"
            notes += remark(f"{nothing}, so there are no weak points to rank.{advice_on_delivery(study)}")
        if states.means["shed_mw"].value[0] < 0:
            notes += remark("On balance, outages raise the must-take output. The shares are of the size of that gain.")
        notes += [*_on_restoration(network, courses, rows), *unseen_remark(unseen, states)]
        # Rounded, so that like components keep their order whatever their last digits.
        rows = rows.iloc[np.argsort(-rows["share_of_eens"].to_numpy(np.float32), kind="stable")]
        notes += _on_chance(rows[rows["part"] == ""])
        energy, undelivered = states.means["shed_mw"].scaled(network.hours_per_year).at(), None
        if study.must_take:
            rows = rows.rename(columns=lambda name: name.replace("share_of_eens", _SUBJECTS["delivery"].column))
            energy, undelivered = states.means["load_shed_mw"].scaled(network.hours_per_year).at(), energy
        whole = rows["part"] == ""
        parts = rows[~whole].drop(columns="kind").rename(columns={"name": "component"})
        result = Importance(
            table=rows[whole].drop(columns=["part", "part_type"]).set_index("name"),
            by_part=parts.set_index(["component", "part"]),
            eens_mwh_per_year=energy,
            undelivered_mwh_per_year=undelivered,
            **shared_fields(study, states, bus, notes),
        )
        if result.stopped_by == "interrupt":
            raise Interrupted(result)
    return result


def _on_restoration(network: Network, courses: dict[int, Courses], rows: pd.DataFrame) -> list[str]:
    with_parts = set(rows["name"][rows["part"] != ""])
    if not (names := [network.names[column] for column in courses if network.names[column] in with_parts]):
        return []
    its = "its" if len(names) == 1 else "their"
    return [f"The figures of {some_of(names)} count the time to restore {its} zone; those of {its} parts do not."]


def _measures(
    lolp: Conditional, shed: Conditional, probability: Floats, effects: Sequence[PartEffect]
) -> dict[str, tuple[Spread, Floats]]:
    """Return each measure for each effect, with the weights on the levels that it cannot do without."""
    up, down, by_rate, by_repair = (
        np.array([getattr(effect, name) for effect in effects])
        for name in ("if_perfect", "if_failed", "d_failure_rate", "d_repair_hours")
    )
    actual, likeliest = np.tile(probability, (len(effects), 1)), np.arange(len(probability)) == probability.argmax()
    # Its entries add up to 0. Leaving out the largest keeps the digits of a rare outage.
    removed = (actual - up) * ~likeliest
    removed -= removed.sum(axis=1, keepdims=True) * likeliest
    # Undelivered energy is net of gains. Where it is below zero, a positive share must still mean harm.
    harm = -1.0 if probability @ shed.value < 0 else 1.0
    return {
        "birnbaum": (lolp.total(down - up), (down - up) * ~likeliest),
        "fussell_vesely": (lolp.ratio(removed, actual), removed * ~likeliest),
        "risk_achievement_worth": (lolp.ratio(down, actual), (down - actual) * ~likeliest),
        "risk_reduction_worth": (lolp.ratio(actual, up), removed * ~likeliest),
        "share_of_eens": (shed.ratio(harm * removed, actual), removed * ~likeliest),
        "failure_rate_elasticity": (shed.ratio(harm * by_rate, actual), by_rate * ~likeliest),
        "repair_time_elasticity": (shed.ratio(harm * by_repair, actual), by_repair * ~likeliest),
    }


def _rows(
    states: EvaluatedStates, member: int, courses: dict[int, Courses], notes: list[str]
) -> Iterator[dict[str, Any]]:
    """Yield a component's row, then one for each of its parts."""
    outage, component = states.space.varying[member], states.space.network.components[states.space.columns[member]]
    own = _every_level(component)
    effects = _effects(component, own, notes)
    if outage.tripped:
        effects = _with_restoration(effects, own, courses[states.space.columns[member]])
    lolp, shed = states.by_level("lolp", member), states.by_level("shed_mw", member)
    probability = np.where(outage.probability > NEVER, outage.probability, 0.0)
    columns: dict[str, Floats] = {}
    unseen = np.zeros(len(effects), dtype=bool)
    for name, (spread, needed) in _measures(lolp, shed, probability, effects).items():
        blind = lolp.blind(needed) | ~lolp.seen[probability.argmax()]
        columns |= unknown_where(blind, spread).columns(name)
        unseen |= blind
    for row, effect in enumerate(effects):
        labels = {
            "name": component.name,
            "kind": component.kind,
            "part": effect.path,
            "part_type": effect.part_type,
        }
        figures = {name: column[row] + 0.0 for name, column in columns.items()}
        yield labels | {"unavailability": effect.unavailability, "unseen": unseen[row]} | figures


def _effects(component: Fallible, outage: Outage, notes: list[str]) -> list[PartEffect]:
    """Return what the whole component does to the probabilities of its levels, then what each part does."""
    parts: list[PartEffect] = []
    if component.outage_model is None:
        # The odds of being down are in proportion to both the failure rate and the repair time.
        by_rate = by_repair = outage.probability.prod() * np.array([-1.0, 1.0])
    else:
        try:
            parts = component.outage_model._part_effects()
            by_rate = np.sum([part.d_failure_rate for part in parts], axis=0)
            by_repair = np.sum([part.d_repair_hours for part in parts], axis=0)
        except InputError as error:
            notes += remark(f"{component.name} has no parts or elasticities: {error}.")
            by_rate = by_repair = np.full(len(outage.capacity), np.nan)
    levels, lost = np.arange(len(outage.capacity)), float(outage.probability @ (1 - outage.capacity))
    best, worst = (levels == 0) * 1.0, (levels == levels[-1]) * 1.0
    return [PartEffect("", "", best, worst, by_rate, by_repair, lost), *parts]


def _with_restoration(effects: list[PartEffect], own: Outage, courses: Courses) -> list[PartEffect]:
    """Carry the effects over to the levels that restoration adds. How often a part causes a trip is not known."""
    whole, count, actual = effects[0], len(own.capacity), restored(own, courses).probability
    shift = actual - np.pad(own.probability, (0, len(actual) - count))

    def padded(effect: PartEffect, unchanged: Floats | float) -> PartEffect:
        names = "if_perfect", "if_failed", "d_failure_rate", "d_repair_hours"
        best, worst, by_rate, by_repair = (np.pad(getattr(effect, name), (0, len(actual) - count)) for name in names)
        return PartEffect(
            effect.path, effect.part_type, best + unchanged, worst, by_rate, by_repair, effect.unavailability
        )

    def slope(change: Floats, slower: float) -> Floats:
        if np.isnan(change).any():
            return actual * np.nan
        more, less = (restored(scaled(own, step * change, step * slower), courses) for step in (_STEP, -_STEP))
        return (more.probability - less.probability) / (2 * _STEP)

    by_rate, by_repair = slope(whole.d_failure_rate, 0.0), slope(whole.d_repair_hours, 1.0)
    whole = dataclasses.replace(padded(whole, 0.0), d_failure_rate=by_rate, d_repair_hours=by_repair)
    return [whole, *(padded(part, shift) for part in effects[1:])]


def _every_level(component: Fallible) -> Outage:
    """Return the levels with those that never occur, since "if it failed" can ask about them."""
    outage = outage_of(component)
    if component.outage_model is not None:
        levels = component.outage_model._levels
        return Outage(levels.capacity, np.maximum(levels.probability, NEVER), levels.frequency)
    return outage if len(outage.capacity) > 1 else Outage(np.array([1.0, 0.0]), np.array([NEVER, 1.0]), None)


def _space_with_every_level(network: Network, courses: dict[int, Courses]) -> StateSpace:
    altered = {column: _every_level(part) for column, part in enumerate(network.components) if outage_of(part).can_fail}
    altered |= {column: restored(altered[column], own) for column, own in courses.items()}
    space = StateSpace(network, altered)
    if not space.names:
        raise InputError(f"nothing in this grid can fail, so it has no weak points. {how_to_add_outages()}")
    return space


def stands_clear(table: pd.DataFrame, column: str) -> pd.Series:
    """Say which shares are more than noise. Of n that are all noise, the largest is about √(2 ln n) errors."""
    return table[column] > np.sqrt(2 * np.log(max(len(table), 1))) * table.get(f"{column}_std_error", 0.0)


def _on_chance(rows: pd.DataFrame) -> list[str]:
    by_chance = (rows["share_of_eens"] > 0) & ~stands_clear(rows, "share_of_eens")
    if not len(lucky := rows["name"].iloc[:3][by_chance.iloc[:3].to_numpy()]):
        return []
    return [
        f"The place of {some_of(lucky)} near the top may be chance: among {len(rows):,} components, sampling noise "
        "alone gives some a share that large. More samples would tell."
    ]
