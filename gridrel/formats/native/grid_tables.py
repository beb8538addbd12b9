"""A grid as tables, one for each kind of component: what a workbook and a folder of CSV files both hold."""

import dataclasses
import difflib
import itertools
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridrel.errors import InputError, collecting, located, raise_faults, suggestion
from gridrel.formats.native.component_rows import (
    COMPONENT_COLUMNS,
    FIELDS,
    can_be_none,
    component_rows,
    numeric_columns,
)
from gridrel.formats.native.document import (
    FORMAT,
    SETTINGS,
    Unread,
    check_count,
    grid_from_document,
    grid_to_document,
    profiles_used,
)
from gridrel.formats.native.equipment_sheet import (
    EQUIPMENT_COLUMNS,
    EQUIPMENT_NUMBERS,
    equipment_page,
    equipment_tables,
)
from gridrel.formats.native.profile_file import profile_page, profiles_of
from gridrel.formats.native.totals import only_components
from gridrel.formats.tables.cells import Cell, looks_numeric
from gridrel.formats.tables.headings import NOTE_COLUMNS, find_header, heading, is_note, read_column, squashed
from gridrel.formats.tables.name_lists import joined_names
from gridrel.formats.tables.sheet import Sheet
from gridrel.formats.tables.sheet_writer import Page, Value
from gridrel.formats.tables.table import Table, share_decimal_mark, table_of
from gridrel.model.bases import OUTAGE_FIELDS
from gridrel.model.components import KINDS
from gridrel.model.grid import Grid
from gridrel.wording import remark

TABLES = ("grid", *KINDS, "equipment", "profiles")
COLUMNS: dict[str, Collection[str]] = {"grid": ("key", "value"), **COMPONENT_COLUMNS, "equipment": EQUIPMENT_COLUMNS}

_SPELLINGS = {
    **{squashed(table) + plural: table for table in TABLES for plural in ("", "s", "es")},
    "settings": "grid",
    "profile": "profiles",
    "dcdcconverter": "dcdc",
    "dcdcconverters": "dcdc",
}
_NOT_READ = (*NOTE_COLUMNS, "readme", "help")
_TELLING_COLUMNS = {column for fields in FIELDS.values() for column in fields} - {*OUTAGE_FIELDS, "length_km"}
_PROFILE_HEADER_WITHIN_ROWS = 50
_TEXT_SETTINGS = ("format", "name", "description")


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

    def grid(self, unread: Unread | None = None) -> Grid:
        """Return the grid, or raise its faults with their rows."""
        return grid_from_document(
            self.document,
            lambda sheet: profiles_of(sheet, profiles_used(self.document)),
            lambda kind, number: self._tables[kind].rows[number].place,
            source=self._source,
            unread=unread,
        )


def read_grid_tables(sheets: Sequence[Sheet], source: Path, unread: Unread | None = None) -> GridTables:
    """Return the document on the sheets of a workbook or a folder. If they have faults, raise all of the grid's."""
    unread = unread or Unread()
    by_table = _sorted_sheets(sheets, source, unread)
    with located(source):
        check_count(sum(len(sheet.lines) - 1 for name, sheet in by_table.items() if name in KINDS))
    tables = _tables(by_table, unread)
    settings = _settings(tables["grid"], unread.faults) if "grid" in tables else {}
    document = {"format": FORMAT, **settings}
    kinds = only_components({kind: tables[kind] for kind in KINDS if kind in tables}, saved="format" in settings)
    if "equipment" in tables:
        document["equipment"] = equipment_tables(tables["equipment"], unread)
    if "profiles" in by_table:
        document["profiles"] = by_table["profiles"]
    known = {
        "name": {heading(row.cells["name"]) for table in kinds.values() for row in table.rows if "name" in row.cells},
        "outage_model": document.get("equipment", ()),
        "profile": _profile_headings(by_table["profiles"]) if "profiles" in by_table else (),
    }
    document |= {kind: component_rows(kind, table, known, unread) for kind, table in kinds.items()}
    content = GridTables(document, source, kinds)
    if unread.faults:
        content.grid(unread)
    return content


def _sorted_sheets(sheets: Sequence[Sheet], source: Path, unread: Unread) -> dict[str, Sheet]:
    """Return the sheet of each table. One that may hold components under another name is a fault."""
    by_table: dict[str, Sheet] = {}
    strangers, unrelated = [], []
    for sheet in sheets:
        table = table_called(sheet.name)
        if table and not sheet.lines:
            remark(f"{sheet.place} is empty, so nothing was read from it")
        elif table and by_table.setdefault(table, sheet) is not sheet:
            unread.faults.append(f"{sheet.place}: the table {table} is also in {by_table[table].place}")
            unread.kinds.add(table)
        elif not table and sheet.lines and not is_for_notes(sheet.name):
            near = difflib.get_close_matches(squashed(sheet.name), _SPELLINGS, n=1, cutoff=0.8)
            if near or find_header(sheet.lines, _TELLING_COLUMNS)[1] > 1:
                strangers.append((sheet, _likeliest_table(sheet, [_SPELLINGS[name] for name in near])))
            else:
                unrelated.append(repr(sheet.name))
    for sheet, table in strangers:
        hint = f"; did you mean {table!r}?" if table else f"; the tables are {', '.join(TABLES)}"
        unread.faults.append(f"{sheet.place}: unknown table{hint} (a name that starts with _ is not read)")
        # Read as the table that it seems to be, it shows its own faults now.
        if not table or by_table.setdefault(table, sheet) is not sheet:
            unread.kinds.update([table] if table else KINDS)
    if not by_table.keys() & {"grid", *KINDS}:
        raise_faults(unread.faults)
        raise InputError(
            f"{source}: there is no grid here, which has sheets or CSV files named {', '.join(KINDS)}; "
            "`gridrel new` makes one to fill in"
        )
    if unrelated:
        remark(f"{source}: not read, since no table of a grid is called so: {', '.join(unrelated)}")
    return by_table


def _likeliest_table(sheet: Sheet, by_name: Sequence[str]) -> str | None:
    """Return the one kind with the most of a sheet's columns, or among several the table that its name is near."""
    if by_name and by_name[0] not in KINDS:
        return by_name[0]
    matches = {kind: find_header(sheet.lines, COLUMNS[kind])[1] for kind in KINDS}
    best = [kind for kind, count in matches.items() if count == max(matches.values())]
    return best[0] if len(best) == 1 else next((table for table in by_name if table in best), None)


def _tables(by_table: Mapping[str, Sheet], unread: Unread) -> dict[str, Table]:
    tables = {}
    for name in filter(by_table.__contains__, COLUMNS):
        numeric = numeric_columns(name) if name in KINDS else EQUIPMENT_NUMBERS if name == "equipment" else ()
        with collecting(unread.faults):
            tables[name] = table_of(by_table[name], COLUMNS[name], numeric=numeric, faults=unread.faults)
        if name not in tables:
            unread.kinds.add(name)
    share_decimal_mark(tables.values())
    return tables


def _profile_headings(sheet: Sheet) -> set[str]:
    """Return the texts above the numbers, among which are the names of the profiles."""
    rows: list[Collection[Cell]] = []
    # The reader of profiles reports what is wrong with them.
    with suppress(InputError):
        rows = [cells.values() for _, cells in sheet.lines[:_PROFILE_HEADER_WITHIN_ROWS]]
    above = itertools.takewhile(lambda cells: not any(map(looks_numeric, cells)), rows[1:])
    return {heading(cell) for cell in itertools.chain(*rows[:1], *above)}


def _settings(table: Table, faults: list[str]) -> dict[str, Any]:
    keys = ("format", *SETTINGS)
    faults += table.unknown_columns(COLUMNS["grid"])
    settings: dict[str, Any] = {}
    for row in (row for row in table.rows if row.line not in table.spoilt):
        with collecting(faults):
            key, reading = read_column(row.text("key"), keys)
            if key not in keys and is_note(key):
                settings["notes"] = heading(row.cells.get("value", ""))
            elif key not in keys:
                hint = suggestion(row.text("key"), keys) or f"; the keys are {', '.join(keys)}"
                faults.append(f"{row.place}: unknown key {key!r}{hint}")
            elif key in settings:
                faults.append(f"{row.place}: {key} is given twice")
            elif key in _TEXT_SETTINGS and "value" in row.cells:
                settings[key] = row.text("value")
            elif row.has("value"):
                settings[key] = row.number("value", reading=reading)
    return settings


def grid_pages(grid: Grid, *, every_column: bool) -> dict[str, Page]:
    """Return a grid's tables to write: those that it uses, or with ``every_column`` all, to be filled in."""
    document = grid_to_document(grid)
    settings = [(key, document.get(key)) for key in ("format", *SETTINGS) if every_column or key in document]
    pages = {"grid": Page(["key", "value"], settings)}
    names = {row["name"] for kind in KINDS for row in document.get(kind, ())}
    for kind, fields in FIELDS.items():
        rows = document.get(kind, [])
        if columns := [name for name in fields if every_column or any(name in row for row in rows)]:
            # People would read a blank there as none.
            spelled_out: dict[str, Any] = {name: field.default for name, field in fields.items() if can_be_none(field)}
            cells = [[_cell(row.get(column, spelled_out.get(column)), names) for column in columns] for row in rows]
            pages[kind] = Page(columns, cells, {name: _help(field) for name, field in fields.items()})
    if every_column or "equipment" in document:
        pages["equipment"] = equipment_page(document.get("equipment", {}))
    if not grid.profiles.empty:
        pages["profiles"] = profile_page(grid.profiles, grid.profile_step_minutes)
    return pages


def _cell(value: Value | list[str], names: Collection[str]) -> Value:
    return joined_names(value, names) if isinstance(value, list) else value


def _help(field: "dataclasses.Field[Any]") -> str:
    meaning = field.metadata["meaning"]
    if field.default is dataclasses.MISSING:
        return f"{meaning}. Required."
    return f"{meaning}. " + ("Optional." if field.default is None else f"Blank means {field.default}.")
