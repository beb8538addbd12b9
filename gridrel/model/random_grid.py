"""Synthetic meshed grids of any size, for trials and benchmarks."""

import math
from collections.abc import Iterator
from string import ascii_lowercase

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

from gridrel.arrays import Flags, Floats, Ints
from gridrel.errors import InputError, require_count
from gridrel.model.bases import Component
from gridrel.model.components import ACBus, Converter, DCBus, DCLine, Generator
from gridrel.model.grid import Grid

Route = tuple[int, int]

_VN_KV = 525.0
_SPACING_KM = 150.0
_R_OHM_PER_KM = 0.01
_CABLE_SHARE = 0.25
_RESERVE = 1.3
_LINE_HEADROOM = 1.5
_MAX_SPREAD_PU = 0.04
# Outages per 100 km and year, and hours to repair: Xie et al. 2017, table 2.
_LINE_OUTAGES = {"overhead": (0.52, 10.0), "cable": (0.62, 50.0)}


def random_grid(buses: int, *, seed: int, converters_per_station: int = 2) -> Grid:
    """Return a synthetic ±525 kV grid with this many DC buses. The same arguments give the same grid.

    Every DC bus has a station and a load, and a third of them a generator under droop control that can
    supply its neighbours with 30 % to spare. The lines, about 1.3 a bus, form a mesh that no single outage
    splits. Ratings follow the intact flows, so the intact grid sheds nothing and breaks no limit. Lines and
    converters fail as in table 2 of Xie et al. 2017. Coordinates are in km.

    >>> import gridrel as gr
    >>> grid = gr.random_grid(12, seed=1)
    >>> len(grid.table("dc_bus")), len(grid.table("converter")), gr.power_flow(grid).converged
    (12, 24, True)
    """
    buses = require_count("buses", buses, least=2)
    seed = require_count("seed", seed, least=0)
    per_station = require_count("converters_per_station", converters_per_station)
    if per_station > len(ascii_lowercase):
        raise InputError(f"converters_per_station must be at most {len(ascii_lowercase)}, not {per_station}")

    random = np.random.default_rng(seed)
    places = _places(buses, random)
    routes = _mesh(places)
    load_mw = (10 * random.integers(10, 81, buses)).astype(np.float64)
    sources = random.choice(buses, max(buses // 3, 1), replace=False)
    supply_mw = _local_supply(routes, load_mw, sources.tolist())
    is_cable = random.random(len(routes)) < _CABLE_SHARE

    description = (
        f"Synthetic. Made by random_grid({buses}, seed={seed}, converters_per_station={per_station}), "
        "with the outage data of Xie et al. 2017. Coordinates are in km."
    )
    return Grid(f"Synthetic mesh of {buses} buses", description=description).add(
        *_stations(places, load_mw, supply_mw, per_station),
        *_lines(places, routes, is_cable, supply_mw - load_mw),
    )


def _places(buses: int, random: np.random.Generator) -> Floats:
    """Scatter the buses over the cells of a square, at most one a cell, so that no two crowd each other."""
    side = math.ceil(math.sqrt(1.3 * buses))
    cells = np.column_stack(np.divmod(np.sort(random.choice(side**2, buses, replace=False)), side))
    places: Floats = _SPACING_KM * (cells + random.uniform(0.15, 0.85, (buses, 2)))
    return places.round(1)


def _mesh(places: Floats) -> list[Route]:
    """Return the shortest tree, and short routes that close loops until no line is a bridge."""
    if len(places) <= 3:
        return [(0, 1), (0, 1)] if len(places) == 2 else [(0, 1), (0, 2), (1, 2)]
    neighbours = nx.Graph()
    for triangle in Delaunay(places, qhull_options="QJ").simplices.tolist():
        nx.add_cycle(neighbours, triangle)
    candidates = sorted(_ordered(neighbours), key=lambda route: math.dist(*places[list(route)]))
    ranked = nx.Graph((*route, {"weight": rank}) for rank, route in enumerate(candidates))
    mesh = nx.minimum_spanning_tree(ranked)
    while bridges := list(nx.bridges(mesh)):
        cores = nx.connected_components(nx.restricted_view(mesh, [], bridges))
        core_of = {bus: number for number, core in enumerate(cores) for bus in core}
        bridge_count = np.bincount([core_of[bus] for bridge in bridges for bus in bridge])
        dead_ends = set(np.flatnonzero(bridge_count == 1).tolist())
        for route in candidates:
            joined = {core_of[bus] for bus in route}
            if len(joined) == 2 and joined & dead_ends and not mesh.has_edge(*route):
                mesh.add_edge(*route)
                dead_ends -= joined
    return _ordered(mesh)


def _ordered(graph: nx.Graph) -> list[Route]:
    return sorted((min(ends), max(ends)) for ends in graph.edges)


def _local_supply(routes: list[Route], load_mw: Floats, sources: list[int]) -> Floats:
    """Give each load to the nearest source. Flows then stay local, and voltages close, at any size."""
    paths = nx.multi_source_dijkstra_path(nx.Graph(routes), sorted(sources))
    nearest = [paths[bus][0] for bus in range(len(load_mw))]
    return np.bincount(nearest, load_mw, len(load_mw)).astype(float)


def _stations(places: Floats, load_mw: Floats, supply_mw: Floats, per_station: int) -> Iterator[Component]:
    for bus, ((x, y), load, supply) in enumerate(zip(places, load_mw, supply_mw, strict=True), start=1):
        yield DCBus(f"D{bus}", vn_kv=_VN_KV, x=x, y=y)
        yield ACBus(f"A{bus}", load_mw=load)
        max_p_mw = _round_up(_RESERVE * supply, 10)
        if supply:
            yield Generator(f"G{bus}", bus=f"A{bus}", max_p_mw=max_p_mw)
        # A station of several converters carries its intact power with one of them out.
        rating_mw = _round_up(1.1 * max(load, max_p_mw - load) / max(per_station - 1, 1), 50)
        for letter in ascii_lowercase[:per_station]:
            yield Converter(
                f"C{bus}{letter}",
                ac_bus=f"A{bus}",
                dc_bus=f"D{bus}",
                rating_mw=rating_mw,
                loss_a_pu=0.001,
                loss_c_pu=0.01,
                control="droop" if supply else None,
                p_set_mw=round((supply - load) / per_station, 3) if supply else None,
                # A fall of 10 % in voltage would call up the generator's whole output.
                droop_mw_per_kv=round(supply / per_station / (0.1 * _VN_KV), 3) if supply else None,
                failure_rate_per_year=4.0,
                repair_hours=105.6,
            )


def _lines(places: Floats, routes: list[Route], is_cable: Flags, injection_mw: Floats) -> Iterator[DCLine]:
    ends = np.array(routes)
    length_km = np.round(1.15 * np.linalg.norm(places[ends[:, 0]] - places[ends[:, 1]], axis=1))
    v_kv, i_ka = _linear_flow(ends, _R_OHM_PER_KM * length_km, injection_mw / (2 * _VN_KV))
    # Thicker conductors throughout narrow the spread of voltages and leave the currents as they are.
    bundles = max(math.ceil(np.ptp(v_kv) / (_MAX_SPREAD_PU * _VN_KV)), 1)
    for number, (one, other) in enumerate(routes):
        cable = bool(is_cable[number])
        rate, repair_hours = _LINE_OUTAGES["cable" if cable else "overhead"]
        yield DCLine(
            f"L{number + 1}",
            from_bus=f"D{one + 1}",
            to_bus=f"D{other + 1}",
            length_km=length_km[number],
            r_ohm_per_km=_R_OHM_PER_KM / bundles,
            max_i_ka=_round_up(_LINE_HEADROOM * abs(i_ka[number]) + 0.5, 0.5),
            construction="cable" if cable else "overhead",
            failure_rate_per_100km_year=rate,
            repair_hours=repair_hours,
        )


def _linear_flow(ends: Ints, r_ohm: Floats, injection_ka: Floats) -> tuple[Floats, Floats]:
    """Return the voltages above that of the first bus, and the currents of the lines."""
    signs, rows = np.tile([1.0, -1.0], len(ends)), np.repeat(np.arange(len(ends)), 2)
    incidence = coo_array((signs, (rows, ends.ravel()))).tocsc()[:, 1:]
    v_kv = np.atleast_1d(spsolve((incidence.T @ (incidence / r_ohm[:, None])).tocsc(), injection_ka[1:]))
    return np.append(0.0, v_kv), incidence @ v_kv / r_ohm


def _round_up(value: float, step: float) -> float:
    # Rounding first keeps the last bit of a solver from changing a rating between machines.
    return step * math.ceil(round(value / step, 6))
