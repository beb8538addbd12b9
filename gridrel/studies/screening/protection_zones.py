"""The protection zones of a grid, with what trips with each and how often."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.equipment.levels import RATE_HOURS
from gridrel.errors import require_type
from gridrel.model.bases import OUTAGE_FIELDS, Component
from gridrel.model.components import Converter, DCDCConverter, noun
from gridrel.model.grid import Grid
from gridrel.model.outages import Outage, outage_of
from gridrel.model.zones import Zone, breakers_of, zones_of
from gridrel.physics.network import Network
from gridrel.physics.protection import Protection
from gridrel.results import Result
from gridrel.studies.contingency.words import without_blank_columns
from gridrel.studies.core.restoration import unused_restore_hours
from gridrel.wording import counted, some_of

_NAMES_IN_A_CELL = 6
_NAME_COLUMNS = ("dc_buses", "dc_lines", "converters", "dcdc_converters", "lines_beyond", "breakers")
_NUMBER_COLUMNS = ("converter_mw", "restore_hours", "faults_per_year")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ProtectionZones(Result):
    """Protection zones. Iterating gives each as a frozenset of the names of its DC buses and lines.

    ``table`` has a row for each, in the same order and numbered as on the diagram. ``selective`` says whether every
    fault takes out only what failed. ``breakers`` counts the DC breakers in service, and ``idle_breakers`` names
    those of them that have the same zone on both sides.
    """

    table: pd.DataFrame
    selective: bool
    breakers: int
    idle_breakers: tuple[str, ...]
    notes: tuple[str, ...]

    def __iter__(self) -> Iterator[frozenset[str]]:
        return map(frozenset, self.table["dc_buses"] + self.table["dc_lines"])

    def __len__(self) -> int:
        return len(self.table)

    def summary(self) -> str:
        if not len(self):
            return "\n".join(self.notes)
        shared, buses, lines = self._by_size()
        verdicts = [f"{counted(len(self), 'protection zone')} and {counted(self.breakers, 'DC breaker')}."]
        if self.selective:
            verdicts[0] += " Clearing is fully selective: a fault takes out only what failed."
        elif len(shared):
            verdicts[0] += (
                f" Clearing is not fully selective: {counted(len(shared), 'zone')} "
                f"{'holds' if len(shared) == 1 else 'hold'} more than one bus or line."
            )
            first = shared.iloc[0]
            verdicts.append(
                f"The largest by converter rating is zone 1{_on_its_pole(first)}, "
                f"with {_count(first['dc_buses'], 'dc_bus')} "
                f"({some_of(first['dc_buses'], 4)}) and "
                f"{_count(first['dc_lines'], 'dc_line')}: a fault on any of them trips {_converters(first)}."
            )
        else:
            verdicts[0] += " Clearing is fully selective only as long as no breaker fails."
        if len(buses) and (not len(shared) or buses["converter_mw"].max() > shared["converter_mw"].max()):
            first = buses.iloc[0]
            verdicts.append(
                f"The largest zone of one bus is {first['dc_buses'][0]}{_on_its_pole(first)}: "
                f"a fault on it trips {_converters(first)}."
            )
        if len(lines):
            verdicts.append(f"Zones of one line, which only the full table lists: {len(lines):,}.")
        return "\n".join([*verdicts, *self.notes])

    def _by_size(self) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
        """Return the zones of several members, those of one bus, and those of one line."""
        buses, lines = (self.table[column].map(len) for column in ("dc_buses", "dc_lines"))
        return self.table[buses + lines > 1], self.table[(buses == 1) & (lines == 0)], self.table[buses == 0]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"zones": self.table}

    def _content(self) -> dict[str, Any]:
        keys = ("selective", "breakers", "idle_breakers", "notes")
        return {key: getattr(self, key) for key in keys} | {"zones": self.table.reset_index()}

    def _titled(self) -> dict[str, pd.DataFrame]:
        shared, buses, _ = self._by_size()
        return {"zones of more than one bus or line": _for_people(shared), "zones of one bus": _for_people(buses)}


class ListedZone(NamedTuple):
    """A zone, and the converters in service at its buses."""

    zone: Zone
    converters: tuple[str, ...]
    dcdc_converters: tuple[str, ...]
    converter_mw: float


def protection_zones(grid: Grid) -> ProtectionZones:
    """List what trips as one: the DC buses and lines that are joined without passing a breaker or a DC/DC converter.

    In a grid with poles each has its own zones, and the ``table`` says which ``pole``.
    A line between two breakers is a zone of its own, and what is out of service is in none. In the ``table``,
    ``converters``, ``dcdc_converters`` and ``lines_beyond`` (its breakers) go out with a zone's buses, and
    ``converter_mw`` is the rating of those AC/DC converters. ``faults_per_year`` counts each fall in the capacity of
    one of its buses or lines, and each common outage of them once, but no trip that a failed breaker passes on to it.

    >>> import gridrel as gr
    >>> grid = gr.load("zhangbei").update("Zhangbei/Kangbao", breakers="none")
    >>> zones = gr.protection_zones(grid)
    >>> len(zones), sorted(max(zones, key=len))
    (6, ['Kangbao', 'Zhangbei', 'Zhangbei/Kangbao'])
    """
    require_type(grid, Grid, "protection_zones", "a grid, such as gridrel.load('cigre_b4')")
    network = Network(grid)
    protection, listed = Protection(network), listed_zones(network.contents)
    faults = _faults_per_year(network)
    zone_of = defaultdict[str, set[int]](set)
    for number, name in ((number, name) for number, each in enumerate(listed) for name in each.zone.members):
        zone_of[name].add(number)
    table = pd.DataFrame(
        [_row(each, faults_in) for each, faults_in in zip(listed, _summed(network, faults, zone_of), strict=True)],
        index=pd.RangeIndex(1, len(listed) + 1, name="zone"),
        columns=[*_NAME_COLUMNS, *_NUMBER_COLUMNS],
    ).astype(dict.fromkeys(_NUMBER_COLUMNS, float))
    if network.has_poles:
        table.insert(0, "pole", [each.zone.pole for each in listed])
    breakers = [
        b for line in network.of_kind["dc_line"] for b in breakers_of(line) if {b.line, b.bus} <= zone_of.keys()
    ]
    parting = {breaker for each in listed for breaker in each.zone.breakers}
    idle = tuple(str(breaker) for breaker in breakers if breaker not in parting)
    return ProtectionZones(
        table=table,
        selective=protection.is_selective,
        breakers=len(breakers),
        idle_breakers=idle,
        notes=(
            *_on_breakers(network, protection, idle),
            *_on_faults(network, faults, set(zone_of)),
            *unused_restore_hours(network, protection, (column for column in faults if faults[column] > 0)),
        ),
    )


def listed_zones(components: Sequence[Component]) -> list[ListedZone]:
    """Return the zones of several members, then those of one bus, then those of one line, each by falling MW."""
    converters, dcdc = defaultdict(list), defaultdict(list)
    for component in components:
        if isinstance(component, Converter) and component.in_service:
            converters[component.dc_bus].append(component)
        elif isinstance(component, DCDCConverter) and component.in_service:
            for bus in (component.from_bus, component.to_bus):
                dcdc[bus].append(component.name)

    def listed(zone: Zone) -> ListedZone:
        switched = set(zone.switched)
        lost = [c for bus in zone.buses for c in converters[bus] if bus in switched or c.name in switched]
        ties = dict.fromkeys(name for bus in zone.buses for name in dcdc[bus])
        return ListedZone(zone, tuple(c.name for c in lost), tuple(ties), math.fsum(c.rating_mw for c in lost))

    def rank(each: ListedZone) -> tuple[bool, bool, float, int]:
        size = len(each.zone.members)
        return size == 1, not each.zone.buses, -each.converter_mw, -size

    return sorted(map(listed, zones_of(components)), key=rank)


def _row(listed: ListedZone, faults_per_year: float) -> dict[str, Any]:
    zone = listed.zone
    within = set(zone.lines)
    return {
        "dc_buses": zone.buses,
        "dc_lines": zone.lines,
        "converters": listed.converters,
        "dcdc_converters": listed.dcdc_converters,
        "lines_beyond": tuple(dict.fromkeys(breaker.line for breaker in zone.breakers if breaker.line not in within)),
        "breakers": tuple(map(str, zone.breakers)),
        "converter_mw": listed.converter_mw,
        "restore_hours": zone.restore_hours,
        "faults_per_year": faults_per_year,
    }


def _faults_per_year(network: Network) -> dict[int, float]:
    """Return how often each column of a state that can fail loses capacity: NaN if it has no rate."""

    def falls(outage: Outage) -> float:
        return math.nan if outage.frequency is None else float(np.triu(outage.frequency, 1).sum())

    outages = enumerate(map(outage_of, network.components))
    return {column: falls(each) * network.hours_per_year / RATE_HOURS for column, each in outages if each.can_fail}


def _summed(network: Network, faults: dict[int, float], zone_of: dict[str, set[int]]) -> list[float]:
    """Return the faults a year of each zone. In a grid without any outage data they are unknown."""
    total = [0.0 if faults else math.nan] * len(set().union(*zone_of.values()))
    for column, per_year in faults.items():
        for zone in {zone for name in _struck(network, column) for zone in zone_of.get(name, ())}:
            total[zone] += per_year
    return total


def _struck(network: Network, column: int) -> list[str]:
    return [network.names[at] for at in network.common_outages.taken_out.get(column, [column])]


def _on_breakers(network: Network, protection: Protection, idle: Sequence[str]) -> Iterator[str]:
    if not protection.zones:
        state = " in service" if network.of_kind["dc_bus"] else ""
        yield f"The grid has no DC part{state}, so it has no protection zones."
        return
    if network.has_poles:
        yield "A bus with poles is in a zone on each, and a fault on the bus itself trips both. A return is in no zone."
    lines = [line for line in network.of_kind["dc_line"] if line.conductor != "return"]
    if lines and all(line.breakers == "both" for line in lines):
        yield "Every DC line has a breaker at both ends. That is the default: set breakers on a line that has fewer."
    fallible = {breaker for zone in protection.zones for breaker in zone.breakers if breaker.failure_probability}
    if fallible:
        yield f"{counted(len(fallible), 'breaker')} can fail to open, and the zone beyond then trips too."
    if idle:
        verb, them = ("parts", "it") if len(idle) == 1 else ("part", "each")
        yield (
            f"{counted(len(idle), 'breaker')} {verb} nothing, because a loop without a breaker closes round {them}: "
            f"{some_of(idle)}."
        )


def _on_faults(network: Network, faults: dict[int, float], members: set[str]) -> Iterator[str]:
    """Explain the faults a year that are unknown, or may be too few."""
    rateless = [column for column, per_year in faults.items() if math.isnan(per_year)]
    if members and not faults:
        yield "Nothing in the grid has outage data, so no zone's faults a year are known."
        return
    if unknown := [network.names[column] for column in rateless if members.intersection(_struck(network, column))]:
        yield f"Faults a year are missing for want of repair_hours on {some_of(unknown)}."
    lines = (line for line in network.of_kind["dc_line"] if line.name in members)
    if perfect := [line.name for line in lines if line._stated().keys().isdisjoint(OUTAGE_FIELDS)]:
        yield f"For want of outage data, no faults are counted on {some_of(perfect)}."


def _count(names: Sequence[str], kind: str) -> str:
    return f"{len(names):,} {noun(kind, plural=len(names) != 1)}"


def _on_its_pole(row: "pd.Series[Any]") -> str:
    return "" if row.get("pole", "both") == "both" else f", on the {row['pole']} pole"


def _converters(row: "pd.Series[Any]") -> str:
    lost = f"{row['converter_mw']:,.10g} MW of converters" if row["converters"] else "no AC/DC converter"
    return lost + (f", and {_count(row['dcdc_converters'], 'dcdc')}" if row["dcdc_converters"] else "")


def _for_people(rows: pd.DataFrame) -> pd.DataFrame:
    def named(*columns: str) -> list[str]:
        cells = zip(*(rows[column] for column in columns), strict=True)
        return [some_of((name for names in cell for name in names), _NAMES_IN_A_CELL) for cell in cells]

    return without_blank_columns(
        {
            "zone": rows.index,
            "pole": rows["pole"].to_numpy() if "pole" in rows else "",
            # One column and short headings, or names would be broken across lines on a narrow terminal.
            "holds": ["; ".join(filter(None, cell)) for cell in zip(named("dc_buses"), named("dc_lines"), strict=True)],
            "trips with it": named("converters", "dcdc_converters", "lines_beyond"),
            "breakers": [len(breakers) for breakers in rows["breakers"]],
            "rated MW": rows["converter_mw"].to_numpy(),
            "restore h": rows["restore_hours"].to_numpy() if rows["restore_hours"].any() else math.nan,
            "faults/yr": rows["faults_per_year"].to_numpy(),
        }
    )
