"""From histories to shed: each span is cut at the hours of the profiles, and its pieces are evaluated."""

import itertools
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.evaluator import Evaluator, Stage
from gridrel.physics.network import STATED, Network
from gridrel.studies.core.assessment import shed_histogram
from gridrel.studies.core.estimate import Moments
from gridrel.studies.core.must_take import MustTake
from gridrel.studies.core.quantities import Quantities, measure
from gridrel.studies.sampling.tally import Tally
from gridrel.studies.sequential.annual_totals import YearlyRows
from gridrel.studies.sequential.events import Pieces, events_in
from gridrel.studies.sequential.histories import Histories, LevelRows, Spans
from gridrel.studies.sequential.profile_years import Years, years_of
from gridrel.studies.sequential.safe_spans import can_prove, proved_safe

_LEVELS_AT_ONCE = 10_000_000
_PIECES_AT_ONCE = 500_000

_Records = dict[str, tuple[Floats, ...]]


class _Cases(NamedTuple):
    """The distinct pairs of state and hour among some pieces. ``state`` is a row of ``levels``."""

    levels: LevelRows
    state: Ints
    hour: Ints
    of_piece: Ints


@dataclass(frozen=True)
class Chronology:
    """One grid's simulation from one seed."""

    histories: Histories
    seed: int
    must_take: MustTake | None

    def years_at_once(self, network: Network) -> int:
        """Return how many years fit in a modest memory."""
        spans = self.histories.spans_per_year
        rows = network.hours_per_year / network.step_hours
        hourly = rows if network.hours and not self._skips_safe_spans(network) else 0
        pieces = spans + self.histories.clock_count + hourly
        most = min(_LEVELS_AT_ONCE / (spans * (self.histories.width + 1)), _PIECES_AT_ONCE / pieces)
        # Safe spans are usually most of a year, but that is not known beforehand.
        return max(1, int(min(most, 4 * _PIECES_AT_ONCE / rows if network.hours else most)))

    def draw(self, evaluator: Evaluator, numbers: range) -> tuple[Tally, Quantities]:
        """Simulate years. A year is one sample, whose quantities are their means over its hours."""
        tally, step = Tally(), self.years_at_once(evaluator.network)
        for first in range(0, len(numbers), step):
            years = years_of(evaluator.network, self.seed, numbers[first : first + step])
            tally = tally.merged(self._simulate(evaluator, years))
        records: _Records = {name: (tally.rows(name),) for name in tally.records}
        return Tally(tally.moments, tally.sums, records), YearlyRows.of(tally).quantities()

    def replay(self, evaluator: Evaluator, year: int) -> tuple[Pieces, LevelRows, Quantities]:
        """Return every piece of one year, with its levels and its quantities. Nothing is skipped."""
        years = years_of(evaluator.network, self.seed, range(year, year + 1))
        spans = self.histories.spans(self.seed, years).take(slice(1, -1))
        pieces, cases = _cut(evaluator.network, years, spans)
        parts = [quantities for _, quantities in self._measured(evaluator, cases)]
        names = parts[0].keys() & {"shed_mw", "undelivered_mw", "extra_losses_mw", "stage"}
        whole = {name: np.concatenate([part[name] for part in parts])[cases.of_piece] for name in names}
        return pieces, cases.levels[cases.state[cases.of_piece]], whole

    def _simulate(self, evaluator: Evaluator, years: Years) -> Tally:
        network, count = evaluator.network, len(years.numbers)
        spans, corner_stages = self._doubtful(evaluator, years, self.histories.spans(self.seed, years))
        pieces, cases = _cut(network, years, spans)
        shares = pieces.hours(years) / years.length[pieces.year]
        weights = csc_array((shares, (pieces.year, cases.of_piece)), shape=(count, len(cases.state)))

        means: Quantities = {}
        kept: dict[str, list[Floats]] = {"shed_mw": [], "cause_mw": [], "stage": []}
        kept |= {"undelivered_mw": [], "cause_undelivered_mw": []} if self.must_take else {}
        for rows, quantities in self._measured(evaluator, cases):
            for name, parts in kept.items():
                parts.append(quantities[name] if name.startswith("cause") else quantities[name][:, -1:].copy())
            of_rows = weights[:, rows]
            for name in quantities.keys() - {"stage"}:
                means[name] = means.get(name, 0.0) + of_rows @ quantities[name]
        shed_mw, cause_mw, stage, *of_delivery = (np.concatenate(parts) for parts in kept.values())

        def listed(prefix: str, mw: Floats, by_cause: Floats, goes_on: Flags | bool) -> tuple[Floats, _Records]:
            """Return how many events begin in each year, and their records."""
            events, deepest = events_in(years, pieces, cases.of_piece, mw[:, 0], by_cause, goes_on)
            outages = self.histories.outages(cases.levels[cases.state[deepest]])
            out_count = np.bincount(outages[:, 0].astype(np.int64), minlength=len(deepest))
            rows = np.column_stack([events.year + years.numbers.start, *events[1:], out_count])
            begun = np.bincount(events.year, ~events.began_earlier, count).astype(np.float64)
            return begun, {f"{prefix}events": (rows,), f"{prefix}outages": (outages[:, 1:],)}

        begun, records = listed("", shed_mw, cause_mw, False)
        means["events_per_hour"] = (begun / years.length)[:, None]
        weight = weights.sum(axis=0)
        unsolved = (stage[:, 0] == Stage.UNSOLVED) & (weight > 0)
        unsolved_states = self.histories.states(cases.levels[cases.state[unsolved]])
        stages = np.concatenate([corner_stages, stage[:, 0].astype(np.int64)])
        yearly = [years.first_hour, years.length, means["lolp"], means["shed_mw"], begun, np.zeros(count)]
        if self.must_take:
            restricts = self._restricts(evaluator, self.must_take, cases.levels)[cases.state]
            begun, more = listed("delivery_", of_delivery[0], of_delivery[1], restricts)
            yearly[-1:] = means["undelivered_mw"][:, -1], means["extra_losses_mw"][:, -1], begun
            records |= more
        return Tally(
            moments={name: Moments.of(means[name]) for name in sorted(means)},
            sums={
                "histogram": shed_histogram(network, shed_mw[:, 0], weight),
                "stages": np.bincount(stages, minlength=len(Stage)).astype(np.float64),
            },
            records={
                "unsolved": (np.column_stack([cases.hour[unsolved], unsolved_states]),),
                "yearly": (np.column_stack(yearly),),
                **records,
            },
        )

    def _restricts(self, evaluator: Evaluator, must_take: MustTake, levels: LevelRows) -> Flags:
        """Say which states lose delivery in the best hour of a generator, so that a lull does not end their event."""
        hours = evaluator.network.every_hour()
        output = must_take.intact.output[hours]
        best = np.unique([hours[np.lexsort((output.sum(axis=1), own))[-1]] for own in output.T])
        restricts = np.zeros(len(levels), dtype=bool)
        for rows, hour in itertools.product(_batches(len(levels), evaluator.batch_size), best):
            restricts[rows] |= (
                must_take.lost(evaluator, self.histories.states(levels[rows]), hour).undelivered[:, -1] > 0
            )
        return restricts

    def _skips_safe_spans(self, network: Network) -> bool:
        # A span that sheds nothing may still lose deliveries.
        return self.must_take is None and can_prove(network)

    def _doubtful(self, evaluator: Evaluator, years: Years, spans: Spans) -> tuple[Spans, Ints]:
        """Leave out the spans that are proved to shed nothing. Return the stages of the proofs too."""
        if not self._skips_safe_spans(evaluator.network):
            return spans, np.zeros(0, dtype=np.int64)
        first, last = (
            hours + years.first_hour[spans.year] for hours in _rows_touched(spans, evaluator.network.step_hours)
        )
        proofs = [
            proved_safe(evaluator, self.histories.states(spans.levels[rows]), first[rows], last[rows])
            for rows in _batches(len(first), evaluator.batch_size)
        ]
        safe, stages = map(np.concatenate, zip(*proofs, strict=True))
        # One span stays in any case, so that the batch is never empty.
        safe[0] = False
        return spans.take(~safe), stages

    def _measured(self, evaluator: Evaluator, cases: _Cases) -> Iterator[tuple[slice, Quantities]]:
        """Yield the quantities of the cases, with their ``stage``, a batch at a time."""
        # The intact state sorts first, if it occurs.
        intact = 0 if cases.levels[0].any() else int(np.searchsorted(cases.state, 1))
        for rows in _batches(intact, evaluator.batch_size):
            known = _INTACT_HOURS.setdefault(evaluator, {})
            question = b"" if self.must_take is None else self.must_take.marked.tobytes()
            table = known.setdefault(question, _IntactHours(evaluator.network.hours + 1))
            yield rows, table.at(evaluator, self.histories.states(cases.levels[:1]), cases.hour[rows], self.must_take)
        for rows in _batches(len(cases.state), evaluator.batch_size, intact):
            state = cases.state[rows]
            states = self.histories.states(cases.levels[state[0] : state[-1] + 1])[state - state[0]]
            yield rows, _measure(evaluator, states, cases.hour[rows], self.must_take)


class _IntactHours:
    """The quantities of the intact grid by hour, each found once however many years pass through it."""

    def __init__(self, hours: int) -> None:
        self._known = np.zeros(hours, dtype=bool)
        self._quantities: Quantities = {}

    def at(self, evaluator: Evaluator, state: Floats, hours: Ints, must_take: MustTake | None) -> Quantities:
        if len(new := hours[~self._known[hours]]):
            for name, values in _measure(evaluator, state.repeat(len(new), axis=0), new, must_take).items():
                if name not in self._quantities:
                    self._quantities[name] = np.zeros((len(self._known), values.shape[1]))
                self._quantities[name][new] = values
            self._known[new] = True
        return {name: values[hours] for name, values in self._quantities.items()}


_INTACT_HOURS = weakref.WeakKeyDictionary[Evaluator, dict[bytes, _IntactHours]]()


def _measure(evaluator: Evaluator, states: Floats, hours: Ints, must_take: MustTake | None) -> Quantities:
    quantities, outcomes = measure(evaluator, states, hours, must_take)
    return quantities | {"stage": outcomes.stage[:, None].astype(np.float64)}


def _cut(network: Network, years: Years, spans: Spans) -> tuple[Pieces, _Cases]:
    """Cut spans at the rows of the profiles, if there are any."""
    padded = np.pad(spans.levels, ((0, 0), (0, 1)))
    rows = np.ascontiguousarray(padded).view(f"V{padded[0].nbytes}").ravel()
    _, example, state = np.unique(rows, return_index=True, return_inverse=True)
    pieces = Pieces(spans.year, spans.start, spans.end, np.full(len(state), STATED))
    if network.hours:
        step = network.step_hours
        first, last = _rows_touched(spans, step)
        count = last + 1 - first
        span = np.repeat(np.arange(len(count)), count)
        hour = np.arange(len(span)) + (first + count - np.cumsum(count))[span]
        year, state = spans.year[span], state[span]
        start, end = np.maximum(spans.start[span], hour * step), np.minimum(spans.end[span], (hour + 1) * step)
        pieces = Pieces(year, start, end, (years.first_hour[year] + hour) % network.hours)
    keys, of_piece = np.unique(state * (network.hours + 1) + pieces.hour - STATED, return_inverse=True)
    state, hour = np.divmod(keys, network.hours + 1)
    return pieces, _Cases(spans.levels[example], state, hour + STATED, of_piece)


def _rows_touched(spans: Spans, step_hours: float) -> tuple[Ints, Ints]:
    # Row k starts at exactly k · step_hours, which a division can miss by its rounding.
    first, after = (np.rint(time / step_hours).astype(np.int64) for time in (spans.start, spans.end))
    return first - (first * step_hours > spans.start), after - (after * step_hours >= spans.end)


def _batches(stop: int, size: int, start: int = 0) -> Iterator[slice]:
    return (slice(first, min(first + size, stop)) for first in range(start, stop, size))
