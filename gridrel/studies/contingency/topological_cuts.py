"""Cut sets of the graph: outages that leave load with no path from a generator.

A set that strands a bus must break every path to it. So the search takes one short path, and branches on the
first component along it that is in the set. Three things keep the tree small:

- Loads are taken in turn, and those that had their turn count as sources, so paths are short.
- A branch ends when more paths share no breakable component than it has outages left to spend.
- A branch ends when one of its outages has only stranded buses behind it, and so serves no purpose.
"""

import itertools
import random
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags
from gridrel.studies.contingency.supply_paths import SupplyPaths

Columns = frozenset[int]
Nodes = frozenset[int]
Path = list[tuple[int, Columns]]
"""From a bus back to a source: each node on the way, and the outages that would break the link from it."""

_NONE: frozenset[int] = frozenset()
_SAMPLED_BRANCHES = 300


class Subsearch(NamedTuple):
    """The cut sets with ``out`` and none of ``spared`` that strand ``dark`` and the load at ``turn``."""

    out: Columns
    spared: Columns
    dark: Nodes
    turn: int


class CutSearch:
    """Finds sets of up to ``order`` ``columns`` that strand over ``level_mw`` at the ``judged`` buses."""

    def __init__(self, paths: SupplyPaths, columns: Iterable[int], judged: Flags, level_mw: float, order: int) -> None:
        self._level_mw, self._order = level_mw, order
        self._source = paths.nodes
        self._into: list[Path] = [[] for _ in range(paths.nodes + 1)]
        self._onward: list[list[int]] = [[] for _ in range(paths.nodes + 1)]
        self._behind: dict[int, set[int]] = {column: set() for column in columns}
        self._ahead: dict[int, set[int]] = {column: set() for column in self._behind}
        for tail, head, outages in _arcs(paths):
            cutting = frozenset(outages & self._behind.keys())
            self._into[head].append((tail, cutting))
            self._onward[tail].append(head)
            for column in cutting:
                self._behind[column].add(tail)
                self._ahead[column].add(head)
        self._load = {int(bus): float(paths.load[bus]) for bus in np.flatnonzero(judged & (paths.load > 0))}
        supplied = self._nearest_first()
        self._always_dark = frozenset(range(paths.nodes)).difference(supplied)
        self._loads = [node for node in supplied if node in self._load]
        self._turn_of = dict.fromkeys(range(paths.nodes), len(self._loads)) | {self._source: -1}
        self._turn_of |= {bus: turn for turn, bus in enumerate(self._loads)}

    def roots(self) -> list[Subsearch]:
        """Return the first branches, which can be searched apart."""
        return [Subsearch(_NONE, _NONE, self._always_dark, turn) for turn in range(len(self._loads))]

    def cuts_from(self, roots: Iterable[Subsearch]) -> set[Columns]:
        """Return every minimal cut set under these branches, and some cut sets that are not minimal."""
        found: set[Columns] = set()
        waiting = list(roots)
        while waiting:
            waiting.extend(self._split(waiting.pop(), found))
        return found

    def estimated_branches(self, enough: int) -> int:
        """Estimate the search's size from a sample at each depth, stopping when far over ``enough``."""
        sampler = random.Random(0)
        subsearches, weight, total = self.roots(), 1.0, 0.0
        while subsearches and total <= 1000 * enough:
            total += weight * len(subsearches)
            if len(subsearches) > _SAMPLED_BRANCHES:
                weight *= len(subsearches) / _SAMPLED_BRANCHES
                subsearches = sampler.sample(subsearches, _SAMPLED_BRANCHES)
            subsearches = [part for subsearch in subsearches for part in self._split(subsearch, set())]
        return round(total)

    def _split(self, subsearch: Subsearch, found: set[Columns]) -> Iterator[Subsearch]:
        """Yield the branches that make up this one, or add it to ``found`` if it is a cut set."""
        bus = self._loads[subsearch.turn]
        path = self._path(bus, subsearch.out, subsearch.turn, subsearch.dark)
        if path is not None:
            if self._within_reach(subsearch, path):
                yield from self._along(subsearch, path)
            return
        stranded = {bus} if self._load[bus] > self._level_mw else self._stranded(subsearch.out)
        if sum(self._load.get(node, 0.0) for node in stranded) > self._level_mw:
            found.add(subsearch.out)
        elif len(subsearch.out) < self._order:
            dark = subsearch.dark | stranded
            later = range(subsearch.turn + 1, len(self._loads))
            yield from (subsearch._replace(dark=dark, turn=t) for t in later if self._loads[t] not in dark)

    def _along(self, subsearch: Subsearch, path: Path) -> Iterator[Subsearch]:
        out, spared, dark, turn = subsearch
        dark |= {self._loads[turn]}
        for node, cutting in path:
            for column in sorted(cutting - spared):
                yield Subsearch(out | {column}, spared, dark, turn)
                spared |= {column}
            dark |= {node}
            if any(self._behind[column] <= dark for column in out):
                return

    def _within_reach(self, subsearch: Subsearch, path: Path | None) -> bool:
        """Say whether the outages left could break as many separate paths as are found."""
        avoided = subsearch.out
        for _ in range(self._order - len(subsearch.out)):
            assert path is not None
            cutting = _NONE.union(*(cutting for _, cutting in path)) - subsearch.spared
            if not cutting:
                return False
            avoided |= cutting
            path = self._path(self._loads[subsearch.turn], avoided, subsearch.turn, subsearch.dark)
            if path is None:
                return True
        return False

    def _path(self, bus: int, out: Columns, turn: int, dark: Nodes) -> Path | None:
        """Return a shortest path to a bus from a generator, or from a supplied load whose turn is over."""
        reached_by: dict[int, tuple[int, Columns]] = {bus: (bus, _NONE)}
        waiting = deque([bus])
        while waiting:
            head = waiting.popleft()
            for node, cutting in self._into[head]:
                if node not in reached_by and cutting.isdisjoint(out):
                    reached_by[node] = head, cutting
                    if self._turn_of[node] < turn and node not in dark:
                        path = []
                        while node != bus:
                            path.append((node, reached_by[node][1]))
                            node = reached_by[node][0]
                        return path[::-1]
                    waiting.append(node)
        return None

    def _stranded(self, out: Columns) -> set[int]:
        """Return the nodes without supply. Each lies right after an outage, or after another such node."""
        dark, seen = set(self._always_dark), set(self._always_dark)
        waiting = [node for column in out for node in self._ahead[column]]
        while waiting:
            if (node := waiting.pop()) not in seen:
                seen.add(node)
                if self._path(node, out, 0, _NONE) is None:
                    dark.add(node)
                    waiting.extend(self._onward[node])
        return dark

    def _nearest_first(self) -> list[int]:
        nodes, seen = [self._source], {self._source}
        for tail in nodes:
            for head in self._onward[tail]:
                if head not in seen:
                    seen.add(head)
                    nodes.append(head)
        return nodes


def _arcs(paths: SupplyPaths) -> Iterator[tuple[int, int, set[int]]]:
    """Yield each way that power can go in the intact grid, with the outages that would close it."""
    network = paths.network
    links, max_p = paths.working(np.ones((1, len(network.names))))
    taken_by = paths.outages_of()
    for unit in np.flatnonzero(max_p[0]).tolist():
        yield paths.nodes, int(network.generators.bus[unit]), taken_by[network.columns["generator"].start + unit]
    for link in np.flatnonzero(links[0]).tolist():
        ends = int(paths.tail[link]), int(paths.head[link])
        for tail, head in [ends] if paths.one_way[link] else [ends, ends[::-1]]:
            # No path ends at a DC bus, so its fault need only close the ways out of it.
            bus = network.columns["dc_bus"].start + (tail - paths.first_dc) % max(len(network.dc_buses), 1)
            yield tail, head, taken_by[paths.columns[link]] | (taken_by[bus] if tail >= paths.first_dc else _NONE)


def minimal_among(cuts: set[Columns]) -> list[Columns]:
    """Return the sets that hold none of the others."""
    minimal: list[Columns] = []
    holding: dict[int, list[Columns]] = {}
    for cut in sorted(cuts, key=lambda cut: (len(cut), sorted(cut))):
        if not any(smaller <= cut for smaller in itertools.chain(*(holding.get(column, ()) for column in cut))):
            minimal.append(cut)
            holding.setdefault(min(cut), []).append(cut)
    return minimal
