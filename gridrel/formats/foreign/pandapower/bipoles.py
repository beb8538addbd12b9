"""Which of pandapower's DC buses are the terminals of one station, as its converters with two of them show."""

import itertools
from typing import Literal, NamedTuple

import networkx as nx

from gridrel.errors import InputError
from gridrel.formats.foreign.pandapower.tables import Tables
from gridrel.formats.foreign.rows import Row, read_each

Terminal = Literal["positive", "return", "negative"]


class Node(NamedTuple):
    """A ``bus_dc`` in a grid with poles: its ``terminal``, the first of its ``station``, and a pole of its DC grid."""

    terminal: Terminal
    station: int
    pole: int


def nodes_with_poles(tables: Tables) -> dict[int, Node]:
    """Return the buses of each DC grid that has a neutral, or a converter that pandapower does not take as two.

    Lines join buses into nets. A net is a neutral if it is earthed, or one converter's plus and another's minus.
    """
    nets, grids, stations = (nx.utils.UnionFind() for _ in range(3))
    converters: dict[str, tuple[Row, int, int]] = {}
    earthed: set[int] = set()
    read_each(tables["line_dc"], lambda row: nets.union(row.whole("from_bus_dc"), row.whole("to_bus_dc")))
    read_each(
        tables["source_dc"], lambda row: earthed.update([nets[row.whole("bus_dc")]] * (row.real("vm_pu", 1) == 0))
    )
    read_each(
        [*tables["vsc_stacked"], *tables["vsc_bipolar"]],
        lambda row: converters.update({row.place: (row, row.whole("bus_dc_plus"), row.whole("bus_dc_minus"))}),
    )
    for _, plus, minus in converters.values():
        grids.union(nets[plus], nets[minus])
        stations.union(plus, minus)
    pluses, minuses = ({nets[each[end]] for each in converters.values()} for end in (1, 2))
    neutrals = (pluses & minuses) | earthed
    pole_of_grid = {
        grids[nets[plus]]: plus if nets[plus] not in neutrals else minus
        for row, plus, minus in converters.values()
        if {nets[plus], nets[minus]} & neutrals
        or (row.flag("in_service") and (row.table != "vsc_stacked" or row.word("control_mode_dc") == "vm_pu_diff"))
    }
    first: dict[int, int] = {}
    found = {
        bus: Node(
            "return" if nets[bus] in neutrals else "positive" if nets[bus] in pluses else "negative",
            first.setdefault(stations[bus], bus),
            pole_of_grid[grids[nets[bus]]],
        )
        for bus in (row.number for row in tables["bus_dc"])
        if grids[nets[bus]] in pole_of_grid
    }
    for station, own in itertools.groupby(
        sorted(found, key=lambda bus: found[bus].station), lambda bus: found[bus].station
    ):
        if len(buses := list(own)) > len({found[bus].terminal for bus in buses}):
            raise InputError(
                f"bus_dc {station}: converters join the buses {', '.join(map(str, buses))}, which are not one positive "
                "pole, one neutral and one negative pole; give converters in series on one pole as one"
            )
    return found
