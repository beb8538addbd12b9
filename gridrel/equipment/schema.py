"""Blocks as tables of plain values: the ``[equipment.NAME]`` tables of a file.

A table's keys are the arguments of the class or template that its ``kind`` names, so both are declared once.
"""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any

from gridrel.accents import as_known
from gridrel.equipment import fields, groups, stations
from gridrel.equipment.block import Block, numbered
from gridrel.equipment.fields import Description, checks_of, quoted
from gridrel.equipment.groups import MAX_DEPTH, MAX_PARTS, many_blocks, one_block
from gridrel.equipment.mmc import MMC, Submodule, one_submodule
from gridrel.equipment.parts import MarkovChain, Unit
from gridrel.equipment.repairable import RepairableMMC
from gridrel.equipment.spares import SpareParts, SpareUnits
from gridrel.errors import InputError, collecting, located, suggestion

KINDS: dict[str, Callable[..., Block]] = {
    "unit": Unit,
    "series": groups.Series,
    "parallel": groups.Parallel,
    "bank": groups.Bank,
    "k_out_of_n": groups.KOutOfN,
    "common_mode": groups.CommonMode,
    "markov_chain": MarkovChain,
    "spare_units": SpareUnits,
    "spare_parts": SpareParts,
    "mmc": RepairableMMC,
    "vsc_terminal": stations.vsc_terminal,
    "mmc_station": stations.mmc_station,
    "lcc_station": stations.lcc_station,
    "line_with_breakers": stations.line_with_breakers,
}
_KIND_OF = {maker: kind for kind, maker in KINDS.items()}

# A few lines can ask for any amount of work, by `count` and by reference.
MAX_LISTED_PARTS = 10 * MAX_PARTS
MAX_STORED_ENTRIES = 64_000_000


def blocks_from_tables(tables: Mapping[str, Any]) -> dict[str, Block]:
    """Return the block of each table, named after it. All faults are raised together."""
    if not isinstance(tables, Mapping):
        raise InputError(f"equipment must hold tables such as [equipment.NAME], not {quoted(tables)}")
    reader = _Reader(tables)
    blocks = {name: reader.named(name, "equipment", 1) for name in tables}
    if reader.faults:
        raise InputError(*dict.fromkeys(reader.faults))
    return {name: block for name, block in blocks.items() if block is not None}


def blocks_to_tables(blocks: Sequence[Block]) -> tuple[dict[str, Any], list[str]]:
    """Return the tables that hold these blocks, and the name of each block's table.

    Equal blocks share a table. Of different blocks with one name, the later ones get a number.
    """
    distinct = list(dict.fromkeys(blocks))
    first = {block.name: block for block in reversed(distinct)}
    later = [block for block in distinct if first[block.name] is not block]
    renamed = dict(zip(later, numbered([block.name for block in later], first), strict=True))
    names = {block: renamed.get(block, block.name) for block in distinct}
    tables = {name: _table(block, name, first) for block, name in names.items()}
    return tables, [names[block] for block in blocks]


class _Reader:
    """Builds each table once. A method that returns ``None`` has put its reason in ``faults``."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.faults: list[str] = []
        self._tables = tables
        self._built: dict[str, Block | None] = {}
        self._open: list[str] = []
        self._listed = 0
        self._stored = 0

    def named(self, name: str, place: str, depth: int) -> Block | None:
        name = as_known(name, self._tables)
        if name in self._open:
            loop = " -> ".join(map(repr, [*self._open[self._open.index(name) :], name]))
            self.faults.append(f"block {name!r}: it refers to itself: {loop}")
            return None
        if name not in self._tables:
            self.faults.append(f"{place}: no block is named {quoted(name)}{suggestion(name, self._tables)}")
            return None
        if name not in self._built:
            self._open.append(name)
            self._built[name] = self._block(self._tables[name], name, f"block {quoted(name)}", depth)
            self._open.pop()
        return self._built[name]

    def _block(self, table: Any, name: Any, place: str, depth: int) -> Block | None:
        if depth > MAX_DEPTH:
            self.faults.append(f"block {self._open[0]!r}: its blocks are nested more than {MAX_DEPTH} deep")
            return None
        if not isinstance(table, Mapping):
            self.faults.append(f"{place}: it must be a table such as [equipment.NAME], not {quoted(table)}")
            return None
        if "kind" not in table and (hint := _other_kinds(table)):
            self.faults.append(f"{place}: kind is missing; {hint}")
            return None
        kind = self._checked(fields.one_of(*KINDS), "kind", table.get("kind", "unit"), place)
        if kind is None:
            return None
        entries = {key: value for key, value in table.items() if key != "kind"}
        if self._checked(fields.text, "name", name, place) is None:
            return None
        given = {"name": name}
        if kind == "mmc":
            design = {key: entries.pop(key) for key in checks_of(MMC) if key in entries}
            given["design"] = self._made(MMC, design, {}, place, depth)
        block: Block | None = self._made(KINDS[kind], entries, given, place, depth)
        self._stored += block._stored_entries if block else 0
        if self._stored > MAX_STORED_ENTRIES:
            size = f"{self._stored:,} table entries, and the limit is {MAX_STORED_ENTRIES:,}"
            raise InputError(*self.faults, f"{place}: the blocks are too large together: {size}")
        return block

    def _made(
        self,
        maker: Callable[..., Any],
        table: Mapping[str, Any],
        given: dict[str, Any],
        place: str,
        depth: int,
    ) -> Any:
        """Call a class or template with a table's entries."""
        keys = {key: entry for key, entry in inspect.signature(maker).parameters.items() if key not in given}
        faults = [f"{place}: {_unknown(key, _keys(maker))}" for key in table if key not in keys]
        faults += [
            f"{place}: {key} is missing"
            for key, entry in keys.items()
            if entry.default is entry.empty and key not in table
        ]
        self.faults += faults
        checks = checks_of(maker)
        arguments = {
            key: self._argument(checks[key], key, value, place, depth) for key, value in table.items() if key in keys
        }
        if faults or any(value is None for value in (given | arguments).values()):
            return None
        try:
            return maker(**given, **arguments)
        except InputError as error:
            own_place = f"block {quoted(given['name'])}: " if given else f"{maker.__name__}: "
            self.faults += [f"{place}: {fault.removeprefix(own_place)}" for fault in error.faults]
            return None

    def _argument(self, check: fields.Check, key: str, value: Any, place: str, depth: int) -> Any:
        if check is one_submodule:
            table = self._checked(fields.instance_of(Mapping, "a table"), key, value, place)
            return None if table is None else self._made(Submodule, table, {}, f"{place}, {key}", depth)
        if check in (many_blocks, stations.any_blocks):
            return self._parts(key, value, place, depth)
        if check is one_block:
            parts = self._parts(key, value, place, depth)
            return parts and self._checked(check, key, parts[0] if len(parts) == 1 else parts, place)
        return self._checked(check, key, value, place)

    def _checked(self, check: fields.Check, key: str, value: Any, place: str) -> Any:
        with collecting(self.faults), located(place):
            if value is None:
                raise InputError(f"{key} has no value; leave it out for the default")
            return check(key, value)
        return None

    def _parts(self, key: str, value: Any, place: str, depth: int) -> list[Block] | None:
        entries = value if isinstance(value, list | tuple) else [value]
        copies = [self._copies(key, entry, place, depth + 1) for entry in entries]
        return [part for parts in copies for part in parts] if all(copies) else None

    def _copies(self, key: str, entry: Any, place: str, depth: int) -> list[Block]:
        """Read one entry of a list of parts: a table's name, ``{use, count}``, or a whole block."""
        if isinstance(entry, str):
            entry = {"use": entry}
        if not isinstance(entry, Mapping):
            self.faults.append(f"{place}: {key} takes blocks' names or tables, not {quoted(entry)}")
            return []
        table = dict(entry)
        count = self._checked(fields.whole(1, MAX_PARTS), "count", table.pop("count", 1), place)
        if "use" in table:
            block = self._used(table, place, depth)
        else:
            name = table.pop("name", key if key not in ("part", "parts") else table.get("part_type", "part"))
            block = self._block(table, name, f"{place}, part {quoted(name)}", depth)
        if block is None or count is None:
            return []
        self._listed += count
        if self._listed > MAX_LISTED_PARTS:
            raise InputError(*self.faults, f"{place}: the tables list over {MAX_LISTED_PARTS:,} parts in all")
        return [block] * int(count)

    def _used(self, table: dict[str, Any], place: str, depth: int) -> Block | None:
        name = self._checked(fields.text, "use", table.pop("use"), place)
        self.faults += [f"{place}: only count can stand beside use, not {quoted(key)}" for key in table]
        return None if name is None else self.named(name, place, depth)


def _other_kinds(table: Mapping[str, Any]) -> str:
    """Return why the table is not of the default kind, or nothing."""
    for key in (key for key in table if key not in checks_of(Unit)):
        kinds = [kind for kind, maker in KINDS.items() if key in _keys(maker)]
        if kinds:
            return f"{key} is a key of {', '.join(kinds)}"
    return ""


def _keys(maker: Callable[..., Any]) -> list[str]:
    """Return the keys of a table. An MMC's design is written among those of its block."""
    own = [key for key in checks_of(maker) if key not in ("name", "design")]
    return own + _keys(MMC) if maker is RepairableMMC else own


def _unknown(key: object, known: list[str]) -> str:
    if key in ("name", "count"):
        return f"{key} is only for a part that is written inside another block"
    hint = suggestion(key, [*known, "kind"]) or f"; the keys are {', '.join(known)}"
    return f"unknown key {quoted(key)}{hint}"


def _table(described: Description, name: str, tabled: Mapping[str, Block]) -> dict[str, Any]:
    """Return the fields that differ from their defaults. Parts that have a table are given by its name."""
    kind = _KIND_OF.get(type(described), "unit")  # type: ignore[arg-type]
    table: dict[str, Any] = {} if kind == "unit" else {"kind": kind}
    for field in dataclasses.fields(described):
        value = getattr(described, field.name)
        default = name if field.name == "part_type" else field.default
        if isinstance(value, MMC):
            table |= _table(value, name, tabled)
        elif field.name != "name" and value != default:
            table[field.name] = _plain(value, tabled)
    return table


def _plain(value: Any, tabled: Mapping[str, Block]) -> Any:
    if isinstance(value, Block):
        return _entry(value, 1, tabled)
    if isinstance(value, Submodule):
        return _table(value, "", tabled)
    if isinstance(value, Mapping):
        return {key: _plain(item, tabled) for key, item in value.items()}
    if isinstance(value, tuple) and isinstance(value[0], Block):
        return [_entry(part, len(list(copies)), tabled) for part, copies in groupby(value)]
    return list(value) if isinstance(value, tuple) else value


def _entry(part: Block, count: int, tabled: Mapping[str, Block]) -> Any:
    counted = {"count": count} if count > 1 else {}
    if tabled.get(part.name) == part:
        return {"use": part.name, **counted} if counted else part.name
    return {"name": part.name, **counted, **_table(part, part.name, tabled)}
