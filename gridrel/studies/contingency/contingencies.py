"""Contingencies, and how they become states and rows of a table."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gridrel.arrays import Floats
from gridrel.physics.network import Network

NOISE_MW = 1e-3

_Each = TypeVar("_Each")


class Loss(NamedTuple):
    """One component, by its column in a state, at a capacity below 1."""

    column: int
    left: float


Contingency = tuple[Loss, ...]


def in_batches(contingencies: Iterable[_Each], count: int, most: int) -> Iterator[list[_Each]]:
    """Cut about ``count`` contingencies into batches of at most ``most``, enough of them to share out."""
    size, waiting = min(most, max(64, count // 16)), iter(contingencies)
    while batch := list(itertools.islice(waiting, size)):
        yield batch


def states_of(network: Network, contingencies: Sequence[Contingency]) -> Floats:
    """Return the state of each contingency, with every other component up."""
    states = np.ones((len(contingencies), len(network.names)))
    rows = np.repeat(np.arange(len(contingencies)), [len(losses) for losses in contingencies])
    losses = list(itertools.chain.from_iterable(contingencies))
    states[rows, [loss.column for loss in losses]] = [loss.left for loss in losses]
    return states


def out_columns(network: Network, contingencies: Sequence[Contingency]) -> dict[str, list[Any]]:
    """Return the columns of a table that say what is out."""
    return {
        "out": [tuple(network.names[loss.column] for loss in losses) for losses in contingencies],
        "capacity_left": [tuple(loss.left for loss in losses) for losses in contingencies],
    }


def by_name(names: Sequence[str], powers_mw: Floats, least_mw: float) -> list[dict[str, float]]:
    """Return each row's powers that are larger than ``least_mw``, either way, by name."""
    found: list[dict[str, float]] = [{} for _ in powers_mw]
    large = (powers_mw > least_mw) | (powers_mw < -least_mw)
    rows, members = np.divmod(np.flatnonzero(large), max(1, len(names)))
    for row, member, mw in zip(rows.tolist(), members.tolist(), powers_mw[rows, members].tolist(), strict=True):
        found[row][names[member]] = mw
    return found


def shed_by_bus(network: Network, shed_mw: Floats) -> list[dict[str, float]]:
    """Return where each state sheds, without the solver's noise."""
    return by_name(network.ac_buses.names, shed_mw, NOISE_MW)
