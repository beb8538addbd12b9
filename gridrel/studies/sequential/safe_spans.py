"""Proving that a span sheds nothing in any of its hours, from one or two evaluations.

Without converters and minimum outputs, a state is a linear programme. The loads that it can serve then form a
convex set, which holds zero load and grows with every generator's capacity. So a span is safe if, with each
generator at the least that it has in the span, the highest and the lowest load are served. When all load
follows one profile, the lowest load lies between zero and the highest, and needs no evaluation. A phase
shift can overload a line at zero load, so the set need not hold that, and the lowest load is then always evaluated.
"""

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.islands import capacities
from gridrel.physics.network import Network
from gridrel.studies.enumeration.linear_spans import is_linear, load_profiles


def can_prove(network: Network) -> bool:
    """Say whether the proof holds. Under two load profiles, the corners of their range are not hours."""
    return bool(network.hours and is_linear(network) and len(load_profiles(network) - {-1}) <= 1)


def proved_safe(evaluator: Evaluator, states: Floats, first: Ints, last: Ints) -> tuple[Flags, Ints]:
    """Return which states shed nothing from hour ``first`` to ``last``, and the stages of the evaluations."""
    network, profiles = evaluator.network, load_profiles(evaluator.network)
    load = network.multipliers[:-1, max(profiles, default=-1)]
    low_too = len(profiles) > 1 or network.ac_branches.offset.any()
    corners = [_highest(load, first, last), *([_highest(-load, first, last)] if low_too else [])]
    outcomes = [evaluator.evaluate(_weakest(network, states, hours, first, last), hours) for hours in corners]
    doubtful = np.any([corner.sheds | corner.unsolved for corner in outcomes], axis=0)
    # An unsolved corner settles nothing: its span is evaluated hour by hour.
    return ~doubtful, np.concatenate([corner.stage[~corner.unsolved] for corner in outcomes])


def _weakest(network: Network, states: Floats, hours: Ints, first: Ints, last: Ints) -> Floats:
    """Derate the generators, so that at ``hours`` each has the least that it has in the span."""
    followed = set(network.generators.profile.tolist()) - {-1}
    if not followed:
        return states
    left = capacities(network, states)["generator"]
    for profile in followed:
        output = network.multipliers[:-1, profile]
        least, at_corner = output[_highest(-output, first, last)], output[hours]
        left[:, network.generators.profile == profile] *= (least / np.where(at_corner > 0, at_corner, 1.0))[:, None]
    weakest = states.copy()
    weakest[:, network.columns["generator"]] = left
    return weakest


def _highest(profile: Floats, first: Ints, last: Ints) -> Ints:
    """Return the row of the highest value from each ``first`` to its ``last``, wrapping round the profile."""
    order = np.argsort(profile, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    start = first % len(profile)
    bounds = np.column_stack([start, start + np.minimum(last + 1 - first, len(profile))])
    return order[np.maximum.reduceat(np.tile(rank, 2), bounds.ravel())[::2]]
