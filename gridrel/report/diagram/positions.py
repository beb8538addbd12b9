"""Where the buses go: at their coordinates, or by stress majorisation (Gansner, Koren and North 2004).

A position is a complex number, in points.
"""

import math
from collections.abc import Mapping

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from gridrel.arrays import Flags, Floats, Ints

Points = NDArray[np.complex128]

_SPACING = 80.0
_LEAST_SPACING = 48.0
_MOST_FOR_RESTARTS = 120
_LANDMARKS = 50
# How hard the start is shaken, and a power of the distances: under 1, it makes the layout rounder.
_ATTEMPTS = [(0.02, 1.0), *[(0.3, 1.0), (1.0, 1.0), (1.0, 0.8)] * 3]


def bus_positions(links: nx.Graph, given: Mapping[str, complex]) -> dict[str, complex]:
    """Return a position for each node. An edge's ``length`` is what it needs, as a share of the usual."""
    names = list(links)
    if not names:
        return {}
    number = {name: row for row, name in enumerate(names)}
    pinned = np.array([name in given for name in names])
    points = np.zeros(len(names), dtype=np.complex128)
    # A few buses can spread out, and very many must, since their graph is far from flat.
    spacing = _SPACING * max(1.0, math.sqrt(10 / len(names)), (len(names) / 200) ** 0.25)
    if len(set(given.values())) > 1:
        points[pinned] = _scaled(_projected(np.array([given[n] for n in names if n in given])), spacing)
    else:
        pinned[:] = False
    ends = np.array([(number[one], number[other]) for one, other in links.edges], dtype=int).reshape(-1, 2)
    if not pinned.all():
        lengths = 0.8 * spacing * np.array([length for *_, length in links.edges(data="length")])
        known = pinned[ends].all(axis=1)
        lengths[known] = np.maximum(abs(points[ends[known, 0]] - points[ends[known, 1]]), _LEAST_SPACING)
        distance = _distances(len(names), ends, lengths, spacing)
        points = _among(points, pinned, distance) if pinned.any() else _free(distance, ends)
    return dict(zip(names, _apart(points).tolist(), strict=True))


def _projected(points: Points) -> Points:
    """Narrow what looks like longitudes, so that a map keeps its shape. Whole numbers are taken as schematic."""
    on_earth = abs(points.real).max() <= 180 and abs(points.imag).max() <= 85
    if not on_earth or (points == points.round()).all():
        return points
    return np.asarray(points.real * math.cos(math.radians(points.imag.mean())) + 1j * points.imag)


def _scaled(points: Points, spacing: float) -> Points:
    points = points / abs(points).max()
    points = points - points.mean()
    distinct = _columns(np.unique(points))
    nearest = np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1])
    # Tight clusters far apart would otherwise give a sheet of any size.
    widest = 1.6 * spacing * max(math.sqrt(len(points)), min(len(points), 6))
    return np.asarray(points * min(spacing / nearest, widest / np.ptp(distinct, axis=0).max()))


def _columns(points: Points) -> Floats:
    return np.column_stack([points.real, points.imag])


def _distances(count: int, ends: Ints, lengths: Floats, spacing: float) -> Floats:
    """Return the lengths of the shortest paths. Islands are put just out of each other's way."""
    adjacent = np.zeros((count, count))
    adjacent[ends[:, 0], ends[:, 1]] = lengths
    distance: Floats = shortest_path(adjacent, method="D", directed=False)
    joined = np.isfinite(distance)
    reach = np.where(joined, distance, 0.0).max(axis=1)
    return np.where(joined, distance, spacing + 0.45 * (reach[:, None] + reach))


def _free(distance: Floats, ends: Ints) -> Points:
    """Return the layout with the fewest tangles, of several from fixed starts, lying on its long side."""
    count, random = len(distance), np.random.default_rng(0)
    start, moving = _classical(distance), np.ones(count, dtype=bool)
    tried = []
    for shake, power in _ATTEMPTS if count <= _MOST_FOR_RESTARTS else [(0.002, 1.0)]:
        shaken = start + shake * distance.mean() * (random.normal(size=(count, 2)) @ [1, 1j])
        tried.append(_relaxed(shaken, moving, _SPACING * (distance / _SPACING) ** power))
    best = tried[0] if len(tried) == 1 else min(tried, key=lambda points: _tangles(points, ends))
    best = best - best.mean()
    return np.asarray(best * np.exp(-0.5j * np.angle((best**2).sum())))


def _among(points: Points, pinned: Flags, distance: Floats) -> Points:
    """Start each free bus just outside the nearest one with coordinates."""
    nearest = points[pinned][distance[:, pinned].argmin(axis=1)]
    turn = np.angle(nearest - points[pinned].mean()) + np.random.default_rng(0).normal(0, 0.3, len(points))
    start = nearest + distance[:, pinned].min(axis=1) * np.exp(1j * turn)
    return _relaxed(np.where(pinned, points, start), ~pinned, distance)


def _classical(distance: Floats) -> Points:
    """Return a first layout from the distances to a few landmarks (Brandes and Pich 2007)."""
    if len(distance) < 2:
        return np.zeros(len(distance), dtype=np.complex128)
    squares = distance[:, :: max(1, len(distance) // _LANDMARKS)] ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, weights, _ = np.linalg.svd(centred, full_matrices=False)
    points = (axes[:, :2] * np.sqrt(weights[:2])) @ [1, 1j]
    return np.asarray(points * distance.max() / (2 * abs(points).max()))


def _relaxed(points: Points, moving: Flags, distance: Floats) -> Points:
    """Move each point to where the others, weighted by 1 / distance², would have it."""
    with np.errstate(divide="ignore"):
        inverse = np.where(distance > 0, 1 / distance, 0.0).astype(np.float32)[moving]
    weight = inverse**2
    total = np.maximum(weight.sum(axis=1), 1e-30)
    xy = _columns(points).astype(np.float32)
    for _ in range(int(np.clip(3e8 / inverse.size, 30, 250))):
        own = xy[moving]
        across, up = own[:, :1] - xy[:, 0], own[:, 1:] - xy[:, 1]
        push = inverse / np.sqrt(across * across + up * up + 1e-2)
        wanted = (weight @ xy + own * push.sum(axis=1, keepdims=True) - push @ xy) / total[:, None]
        # A full step makes two lone neighbours swap errors for ever.
        xy[moving] = 0.1 * own + 0.9 * wanted
    return np.asarray(xy @ np.array([1, 1j]))


def _tangles(points: Points, ends: Ints) -> int:
    """Count the edges that cross, and twice those that graze a bus."""
    start, end = points[ends[:, 0], None], points[ends[:, 1], None]
    seen = (points - start) * np.exp(-1j * np.angle(end - start))
    straddles = seen.imag[:, ends[:, 0]] * seen.imag[:, ends[:, 1]] < -1e-3
    grazes = (abs(seen.imag) < _LEAST_SPACING / 3) & (seen.real > 1) & (seen.real < abs(end - start) - 1)
    return int((straddles & straddles.T).sum() // 2 + 2 * grazes.sum())


def _apart(points: Points) -> Points:
    """Push apart the buses that leave no room for their symbols."""
    points = np.asarray(points + 1e-3 * np.exp(2.4j * np.arange(len(points))), dtype=np.complex128)
    for _ in range(100):
        pairs = KDTree(_columns(points)).query_pairs(_LEAST_SPACING - 1, output_type="ndarray")
        if not len(pairs):
            break
        gap = points[pairs[:, 0]] - points[pairs[:, 1]]
        push = 0.4 * (_LEAST_SPACING - abs(gap)) * np.exp(1j * np.angle(gap))
        np.add.at(points, pairs[:, 0], push)
        np.add.at(points, pairs[:, 1], -push)
    return points
