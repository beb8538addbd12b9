"""Finding the few hours whose shed gives that of all the others, in a grid with one profile.

Without converters and minimum outputs, a state is a linear programme whose bounds move in step with the profile.

- The levels of the profile at which it sheds nothing are a range, so two such levels prove all between them.
- Let the shed by bus lie on one line at four levels a < b < c < d. The least cost is convex in the level, so it is
  linear from a to d, and the operating points on the line from a to d have it. The same limits bind all along the
  inside of that line. The conditions for the most even shed are linear as well. They hold at b and at c, and so they
  hold between the two.

The second needs all load to follow the profile or none: otherwise the weights of evenness shift among the buses.
"""

import itertools

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.model.understood import BALANCED_GRID, LIMITS_BY_DIRECTION, PHASE_SHIFTS, Understood
from gridrel.physics.evaluator import Evaluator, Outcomes
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.studies.core.state_space import Hours

USUAL_KNOTS = 32
"""About how many hours of a state are evaluated. With no more distinct hours than this, all are."""

_UNDERSTOOD = Understood(BALANCED_GRID, PHASE_SHIFTS, LIMITS_BY_DIRECTION)
_ON_THE_LINE_MW = 1e-4


def is_linear(network: Network) -> bool:
    """Say whether every state is a linear programme, in which generators can go down to nothing."""
    running, lines = network.in_service > 0, network.of_kind["ac_line"]
    shifts = any(line.shift_degree or line.min_shift_degree or line.max_shift_degree for line in lines)
    return bool(
        _UNDERSTOOD.covers(network.contents)
        # An island with no load or no generation is dead, which hides what a phase shift drives round a loop.
        and not (shifts and (network.multipliers == 0).any())
        and not running[network.columns["converter"]].any()
        and not network.generators.min_p[running[network.columns["generator"]]].any()
    )


def load_profiles(network: Network) -> set[int]:
    """Return the profiles that loads follow, with -1 for a load that follows none."""
    return set(network.ac_buses.profile[network.ac_buses.load > 0].tolist())


def has_linear_spans(network: Network, hours: Hours) -> bool:
    """Say whether the proof holds, and is worth its while."""
    if len(network.profile_position) != 1 or len(hours.distinct) <= USUAL_KNOTS or network.restores:
        return False
    return is_linear(network) and len(load_profiles(network)) <= 1


def levels_of(network: Network, hours: Hours) -> Floats:
    """Return the first profile's level in each distinct hour. They come in rising order."""
    return np.asarray(network.multipliers[hours.distinct, 0])


def knots_of(evaluator: Evaluator, hours: Hours, states: Floats) -> tuple[Ints, Ints]:
    """Return states and distinct hours, in order, between which every quantity of a study is linear.

    The causes set a state against those in which only some kinds are out, so it takes their knots too.
    """
    network, count = evaluator.network, len(hours.distinct)
    keys, sheds = _traced(evaluator, hours, states)
    blamed = np.unique(keys[sheds] // count)
    if evaluator.sheds_when_intact(hours.distinct[[0, -1]]).any():
        blamed = np.arange(len(states))
    cause = np.array([network.kinds[component.kind].cause for component in network.components])
    out = np.unique(cause[(states[blamed] < 1).any(axis=0)])
    if len(out):
        subsets = [kept for size in range(len(out)) for kept in itertools.combinations(out, size)]
        parts = np.concatenate([np.where(np.isin(cause, kept), states[blamed], 1.0) for kept in subsets])
        distinct, which = np.unique(parts, axis=0, return_inverse=True)
        part, hour = np.divmod(_traced(evaluator, hours, distinct)[0], count)
        of_part = np.split(hour, np.flatnonzero(np.diff(part)) + 1)
        owners = np.tile(blamed, len(subsets))
        more = (owner * count + of_part[at] for owner, at in zip(owners, which.ravel(), strict=True))
        keys = np.unique(np.concatenate([keys, *more]))
    return np.divmod(keys, count)


def _traced(evaluator: Evaluator, hours: Hours, states: Floats) -> tuple[Ints, Flags]:
    """Halve every span that is not proved. Return the knots, as state · hours + hour, and which of them shed."""
    count, level = len(hours.distinct), levels_of(evaluator.network, hours)

    def at(keys: Ints) -> Outcomes:
        parts = np.array_split(keys, -(-len(keys) // evaluator.batch_size))
        found = (evaluator.evaluate(states[part // count], hours.distinct[part % count]) for part in parts)
        return Outcomes(*map(np.concatenate, zip(*found, strict=True)))

    keys: Ints = np.add.outer(count * np.arange(len(states)), [0, count - 1]).ravel()
    known, starts = at(keys), np.arange(0, len(keys), 2)
    while True:
        starts = starts[keys[starts + 1] - keys[starts] > 1]
        starts = starts[~_are_proved(keys // count, level[keys % count], known, starts)]
        if not len(starts):
            return keys, known.sheds
        middle = (keys[starts] + keys[starts + 1]) // 2
        known = Outcomes(*(np.insert(old, starts + 1, new, axis=0) for old, new in zip(known, at(middle), strict=True)))
        keys = np.insert(keys, starts + 1, middle)
        starts = ((starts + np.arange(len(starts)))[:, None] + [0, 1]).ravel()


def _are_proved(state: Ints, level: Floats, known: Outcomes, b: Ints) -> Flags:
    """Say which of the spans from the knots ``b`` to the next need no more evaluations."""
    a, c, d = np.maximum(b - 1, 0), b + 1, np.minimum(b + 2, len(state) - 1)
    shed, sheds, solved = known.by_bus, known.sheds, ~known.unsolved

    def leads_to(start: Ints, through: Ints, end: Ints) -> Flags:
        """The cost lies between this line and the chord, so to miss by little is to be wrong by little."""
        rise, run = shed[through] - shed[start], np.abs(level[through] - level[start])[:, None]
        miss = (shed[end] - shed[through]) * run - rise * np.abs(level[end] - level[through])[:, None]
        # Levels that differ only by rounding give no slope.
        has_slope = run[:, 0] > 1e-6 * np.abs(level[end] - level[through])
        return np.asarray(has_slope & (np.abs(miss) <= _ON_THE_LINE_MW * run).all(axis=1))

    four = np.array([a, b, c, d])
    usable = (state[a] == state[d]) & (sheds & solved)[four].all(axis=0)
    same_buses = ((shed[b] > SHED_THRESHOLD_MW) == (shed[c] > SHED_THRESHOLD_MW)).all(axis=1)
    safe = (solved & ~sheds)[four[1:3]].all(axis=0)
    return np.asarray(safe | (usable & same_buses & leads_to(a, b, c) & leads_to(d, c, b)))
