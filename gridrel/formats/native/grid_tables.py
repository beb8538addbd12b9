"""A grid as tables, one for each kind of component: what a workbook and a folder of CSV files both hold."""

import dataclasses
import difflib
import functools
import json
import math
import typing
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gridrel.errors import InputError, collecting, located, raise_faults, suggestion
from gridrel.formats.native.document import (
    FORMAT,
    SETTINGS,
    check_count,
    grid_from_document,
    grid_to_document,
    profiles_used,
)
from gridrel.formats.native.equipment_sheet import EQUIPMENT_COLUMNS, equipment_page, equipment_tables
from gridrel.formats.native.profile_file import profile_page, profiles_of
from gridrel.formats.tables.sheet import Sheet
from gridrel.formats.tables.sheet_writer import Page, Value
from gridrel.formats.tables.table import (
    NOTE_COLUMNS,
    Row,
    Table,
    column_name,
    find_header,
    share_decimal_mark,
    split_names,
    squashed,
    table_of,
)
from gridrel.model.components import KINDS, OUTAGE_FIELDS, fields_of
from gridrel.model.grid import Grid
from gridrel.wording import remark

TABLES = ("grid", *KINDS, "equipment", "profiles")
FIELDS = {kind: {field.name: field for field in fields_of(cls)} for kind, cls in KINDS.items()}
COLUMNS: dict[str, Collection[str]] = {"grid": ("key", "value"), **FIELDS, "equipment": EQUIPMENT_COLUMNS}

_SPELLINGS = {
    **{squashed(table) + plural: table for table in TABLES for plural in ("", "s", "es")},
    "settings": "grid",
    "profile": "profiles",
    "dcdcconverter": "dcdc",
    "dcdcconverters": "dcdc",
}
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "合计", "总计")
_NOT_READ = (*NOTE_COLUMNS, "readme", "help")
_COMPONENT_COLUMNS = {column for fields in FIELDS.values() for column in fields} - {*OUTAGE_FIELDS}


def table_called(title: str) -> str | None:
    """Return the table that a sheet's or a file's name spells, such as ``dc_bus`` for "DC Buses"."""
    return None if title.startswith("_") else _SPELLINGS.get(squashed(title))


def is_for_notes(title: str) -> bool:
    """Say whether a sheet's or a file's name asks for it not to be read."""
    return title.startswith("_") or squashed(title).startswith(_NOT_READ)


@dataclasses.dataclass(frozen=True)
class GridTables:
    """The document that a set of sheets holds, and where each of its components came from."""

    document: dict[str, Any]
    _source: Path
    _tables: Mapping[str, Table]

    def grid(self) -> Grid:
        """Return the grid, or raise its faults with their rows."""
        return grid_from_document(
            self.document,
            lambda sheet: profiles_of(sheet, profiles_used(self.document)),
            lambda kind, number: self._tables[kind].rows[number].place,
            source=self._source,
        )


def read_grid_tables(sheets: Sequence[Sheet], source: Path) -> GridTables:
    """Return the document on the sheets of a workbook or a folder."""
    by_table = _sorted_sheets([sheet for sheet in sheets if sheet.lines], source)
    with located(source):
        check_count(sum(len(sheet.lines) - 1 for name, sheet in by_table.items() if name in KINDS))
    tables = {
        name: table_of(sheet, COLUMNS[name], numeric=_numeric_columns(name))
        for name, sheet in by_table.items()
        if name != "profiles"
    }
    share_decimal_mark(tables.values())
    faults: list[str] = []
    document = {"format": FORMAT, **(_settings(tables["grid"], faults) if "grid" in tables else {})}
    rows = (row for kind in KINDS if kind in tables for row in tables[kind].rows)
    names = {row.name("name") for row in rows if isinstance(row.cells.get("name"), str | int | float)}
    for kind in KINDS:
        if kind in tables:
            faults += tables[kind].unknown_columns(FIELDS[kind])
            document[kind] = [_fields(kind, row, names, faults) for row in tables[kind].rows]
    raise_faults(faults)
    if _ends_in_a_total(document):
        total = tables["ac_bus"].rows[-1]
        remark(f"{total.place}: left out, as the total of the rows above")
        document["ac_bus"].pop()
    if "equipment" in tables:
        document["equipment"] = equipment_tables(tables["equipment"])
    if "profiles" in by_table:
        document["profiles"] = by_table["profiles"]
    return GridTables(document, source, tables)


def _sorted_sheets(sheets: Sequence[Sheet], source: Path) -> dict[str, Sheet]:
    """Return the sheet of each table. One that may hold components under another name is a fault."""
    by_table: dict[str, Sheet] = {}
    faults, unread = [], []
    for sheet in sheets:
        if table := table_called(sheet.name):
            if by_table.setdefault(table, sheet) is not sheet:
                faults.append(f"{sheet.place}: the table {table} is also in {by_table[table].place}")
        elif is_for_notes(sheet.name):
            continue
        elif _may_hold_components(sheet):
            hint = suggestion(sheet.name, TABLES) or f"; the tables are {', '.join(TABLES)}"
            faults.append(f"{sheet.place}: unknown table{hint} (a name that starts with _ is not read)")
        else:
            unread.append(repr(sheet.name))
    raise_faults(faults)
    if not by_table.keys() & {"grid", *KINDS}:
        raise InputError(
            f"{source}: there is no grid here, which has sheets or CSV files named {', '.join(KINDS)}; "
            "`gridrel new` makes one to fill in"
        )
    if unread:
        remark(f"{source}: not read, since no table of a grid is called so: {', '.join(unread)}")
    return by_table


def _may_hold_components(sheet: Sheet) -> bool:
    near = difflib.get_close_matches(squashed(sheet.name), _SPELLINGS, n=1, cutoff=0.8)
    return bool(near) or find_header(sheet.lines, _COMPONENT_COLUMNS - {"length_km"})[1] > 1


def _ends_in_a_total(document: Mapping[str, Any]) -> bool:
    """A row of totals would pass for an AC bus that sheds all its load. Other kinds lack a required field."""
    *buses, last = document.get("ac_bus") or [{}]
    name = last.get("name", "")
    if squashed(name) not in _TOTALS or not last.get("load_mw"):
        return False
    rows = (row for kind in KINDS for row in document.get(kind, ()) if row is not last)
    is_sum = math.isclose(last["load_mw"], sum(bus.get("load_mw", 0) for bus in buses), rel_tol=1e-3)
    return is_sum and not any(name in row.values() for row in rows)


def _settings(table: Table, faults: list[str]) -> dict[str, Any]:
    keys = ("format", *SETTINGS)
    faults += table.unknown_columns(COLUMNS["grid"])
    settings: dict[str, Any] = {}
    for row in table.rows:
        with collecting(faults):
            key = column_name(row.text("key"), keys)
            if key not in keys:
                hint = suggestion(key, keys) or f"; the keys are {', '.join(keys)}"
                faults.append(f"{row.place}: unknown key {key!r}{hint}")
            elif key in settings:
                faults.append(f"{row.place}: {key} is given twice")
            elif "value" in row.cells:
                settings[key] = row.text("value") if key in ("format", "name", "description") else row.number("value")
    return settings


def _fields(kind: str, row: Row, names: Collection[str], faults: list[str]) -> dict[str, Any]:
    fields = {}
    for column in row.cells:
        with collecting(faults):
            if column in FIELDS[kind]:
                fields[column] = field_value(row, FIELDS[kind][column], names)
    return fields


def field_value(row: Row, field: "dataclasses.Field[Any]", names: Collection[str] = ()) -> Any:
    """Return a component's field from the column of that name."""
    types = _types(field)
    if bool in types:
        return row.flag(field.name)
    if int in types or float in types:
        return row.number(field.name, share=field.name.endswith(("_pu", "ratio", "unavailability")))
    return row.names(field.name, known=names) if Sequence in types else row.name(field.name)


@functools.cache
def _types(field: "dataclasses.Field[Any]") -> set[Any]:
    def within(annotation: Any) -> Iterator[Any]:
        origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
        yield origin or annotation
        for argument in arguments[:1] if origin is typing.Annotated else arguments:
            yield from within(argument)

    return set(within(field.type))


def _numeric_columns(table: str) -> list[str] | None:
    if table not in FIELDS:
        return None if table == "equipment" else []
    return [name for name, field in FIELDS[table].items() if float in _types(field)]


def grid_pages(grid: Grid, *, every_column: bool) -> dict[str, Page]:
    """Return a grid's tables to write: those that it uses, or with ``every_column`` all, to be filled in."""
    document = grid_to_document(grid)
    settings = [(key, document.get(key)) for key in ("format", *SETTINGS) if every_column or key in document]
    pages = {"grid": Page(["key", "value"], settings)}
    names = {row["name"] for kind in KINDS for row in document.get(kind, ())}
    for kind, fields in FIELDS.items():
        rows = document.get(kind, [])
        if columns := [name for name in fields if every_column or any(name in row for row in rows)]:
            cells = [[_cell(row.get(column), names) for column in columns] for row in rows]
            pages[kind] = Page(columns, cells, {name: _help(field) for name, field in fields.items()})
    if every_column or "equipment" in document:
        pages["equipment"] = equipment_page(document.get("equipment", {}))
    if not grid.profiles.empty:
        pages["profiles"] = profile_page(grid.profiles)
    return pages


def _cell(value: Value | list[str], names: Collection[str]) -> Value:
    if not isinstance(value, list):
        return value
    joined = " + ".join(value)
    return joined if split_names(joined, names) == value else json.dumps(value, ensure_ascii=False)


def _help(field: "dataclasses.Field[Any]") -> str:
    meaning = field.metadata["meaning"]
    if field.default is dataclasses.MISSING:
        return f"{meaning}. Required."
    return f"{meaning}. " + ("Optional." if field.default is None else f"Blank means {field.default}.")
