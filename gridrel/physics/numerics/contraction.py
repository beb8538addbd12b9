"""The connected parts of a large graph, for a batch whose rows differ in few edges."""

import numpy as np

from gridrel.arrays import Flags, Ints
from gridrel.physics.numerics.groups import labels

_LEAST_EDGES = 100


def contracted(nodes: int, one: Ints, other: Ints, closed: Flags, edges: Ints, each: Flags) -> tuple[Ints, Ints]:
    """Merge what is ``closed`` in all rows, which is all but these ``edges``, for which ``each`` row has its own flag.

    Return, row by row, the first node of every merged node's part, and then the merged node of every node.
    """
    always = closed.copy()
    always[edges] = False
    first = labels(nodes, one, other, always[None])[0]
    is_first = first == np.arange(nodes)
    merged = (np.cumsum(is_first) - 1)[first]
    return np.flatnonzero(is_first)[labels(int(is_first.sum()), merged[one[edges]], merged[other[edges]], each)], merged


def labels_of_alike(nodes: int, one: Ints, other: Ints, closed: Flags) -> Ints:
    """Return what :func:`labels` does, and sooner if most edges are closed in every row."""
    if len(one) < _LEAST_EDGES or 2 * len(edges := np.flatnonzero(~closed.all(axis=0))) > len(one):
        return labels(nodes, one, other, closed)
    first, merged = contracted(nodes, one, other, np.ones(len(one), dtype=bool), edges, closed[:, edges])
    return first.take(merged, axis=1)
