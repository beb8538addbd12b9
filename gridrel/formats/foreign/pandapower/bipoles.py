"""Which of pandapower's DC buses are the terminals of one station, as its converters with two of them show."""

from collections import defaultdict
from typing import Literal, NamedTuple

import networkx as nx

from gridrel.errors import InputError
from gridrel.formats.foreign.omissions import Omissions
from gridrel.formats.foreign.pandapower.tables import Tables
from gridrel.formats.foreign.rows import Row, read_each

TWO_ENDS = ("bus_dc_plus", "bus_dc_minus")
GIVE_TWO_ENDS = "give each converter of a bipole as one vsc_stacked or vsc_bipolar, between a pole and the neutral"


class Node(NamedTuple):
    """A ``bus_dc`` in a grid with poles: its ``terminal``, the first of its ``station``, and a pole of its DC grid."""

    terminal: Literal["positive", "return", "negative"]
    station: int
    pole: int


class _Converter(NamedTuple):
    row: Row
    plus: int
    minus: int


def nodes_with_poles(tables: Tables, omissions: Omissions) -> dict[int, Node]:
    """Return the buses of each DC grid that has a neutral, or a converter that pandapower does not take as two.

    Lines join buses into nets. A net is a neutral if it is earthed, or one converter's plus and another's minus.
    """
    nets, grids, stations = (nx.utils.UnionFind() for _ in range(3))
    buses = {row.number: row.number for row in tables["bus_dc"]}
    converters, single = list[_Converter](), list[tuple[Row, int]]()
    read_each(tables["line_dc"], lambda row: nets.union(row.whole("from_bus_dc"), row.whole("to_bus_dc")))
    read_each(
        [*tables["vsc_stacked"], *tables["vsc_bipolar"]],
        lambda row: converters.append(_Converter(row, *(row.lookup(end, buses, "bus_dc") for end in TWO_ENDS))),
    )
    read_each(
        [*tables["vsc"], *tables["load_dc"], *tables["source_dc"]],
        lambda row: single.append((row, row.whole("bus_dc"))),
    )
    for _, plus, minus in converters:
        grids.union(nets[plus], nets[minus])
        stations.union(plus, minus)
    earthed = {nets[bus] for row, bus in single if _is_earth(row)}
    pluses = {nets[each.plus] for each in converters}
    neutrals = (pluses & {nets[each.minus] for each in converters}) | earthed
    by_grid, found, first = defaultdict(list), dict[int, Node](), dict[int, int]()
    for each in converters:
        by_grid[grids[nets[each.plus]]].append(each)

    for grid, own in by_grid.items():
        ends = {nets[end] for each in own for end in each[1:]}
        must = any(_needs_poles(each.row) for each in own) or bool(ends & earthed)
        if not (must or ends & neutrals):
            continue
        pole = own[0].minus if nets[own[0].plus] in neutrals else own[0].plus
        nodes = {
            bus: Node(
                "return" if nets[bus] in neutrals else "positive" if nets[bus] in pluses else "negative",
                first.setdefault(stations[bus], bus),
                pole,
            )
            for bus in buses
            if grids[nets[bus]] == grid
        }
        strays = [row.place for row, bus in single if bus in nodes and not _is_earth(row)]
        if strays:
            unclear = f"{strays[0]}: it lies between one bus of a bipole and earth, so its return is unknown"
        elif len({node[:2] for node in nodes.values()}) < len(nodes):
            unclear = f"{own[0].row.place}: the buses of its DC grid do not make stations of two poles and a neutral"
        else:
            found |= nodes
            continue
        if must:
            raise InputError(f"{unclear}; {GIVE_TWO_ENDS}")
        omissions.doubt("DC grid with a bus that may be a neutral: each bus is taken as a pole, as pandapower does")
    return found


def _is_earth(row: Row) -> bool:
    return row.table == "source_dc" and row.values.get("vm_pu") == 0


def _needs_poles(row: Row) -> bool:
    in_service = row.values.get("in_service", True)
    return bool(in_service) and (
        row.table not in ("vsc_stacked", "b2b_vsc") or row.word("control_mode_dc") == "vm_pu_diff"
    )
