"""The rows of the tables of components, as the fields of a document."""

import dataclasses
import functools
import typing
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from gridrel.errors import InputError
from gridrel.formats.native.document import Unread
from gridrel.formats.native.outage_figures import with_outage_fields
from gridrel.formats.tables.cells import Cell, as_text, is_placeholder
from gridrel.formats.tables.headings import heading, is_note
from gridrel.formats.tables.table import Row, Table
from gridrel.keys import STAND_INS, keys_meant, with_stand_ins
from gridrel.model.bases import OUTAGE_FIELDS, fields_of
from gridrel.model.components import KINDS

FIELDS = {kind: {field.name: field for field in fields_of(cls)} for kind, cls in KINDS.items()}
COMPONENT_COLUMNS = {kind: with_stand_ins(fields) for kind, fields in FIELDS.items()}

Known = Mapping[str, Collection[str]]
"""The names that a column can refer to: those of the components, under "name", and of profiles and models."""


def row_values(
    row: Row, kind: str, columns: Collection[str], known: Known
) -> tuple[dict[str, Any], list[str], set[str]]:
    """Return the fields that a row gives in these columns, its faults, and the fields that those leave unread."""
    values, faults, unread = dict[str, Any](), list[str](), set[str]()
    for column in filter(columns.__contains__, row.cells):
        field = FIELDS[kind].get(column)
        is_required_name = field and is_required(field) and str in _types(field)
        try:
            if field and can_be_none(field):
                values[column] = row.converted(column, functools.partial(_word_or_none, field))
            elif is_required_name or row.has(column, known=known.get(column, ())):
                values[column] = _value(row, field, known) if field else row.number(column)
        except InputError as error:
            faults += error.faults
            unread.add(column)
    if unread.isdisjoint((*OUTAGE_FIELDS, *STAND_INS)):
        try:
            return with_outage_fields(values), faults, unread
        except InputError as error:
            faults += [f"{row.place}: {fault}" for fault in error.faults]
    return {key: value for key, value in values.items() if key not in STAND_INS}, faults, {*unread, *OUTAGE_FIELDS}


def _value(row: Row, field: "dataclasses.Field[Any]", known: Known) -> Any:
    types = _types(field)
    if bool in types:
        return row.flag(field.name)
    if int in types or float in types:
        return row.number(field.name)
    return row.names(field.name, known=known["name"]) if Sequence in types else row.name(field.name)


def can_be_none(field: "dataclasses.Field[Any]") -> bool:
    """Say whether the word "none" is one of a field's values, and so is no way to leave its cell blank."""
    return "none" in _types(field)


def _word_or_none(field: "dataclasses.Field[Any]", cell: Cell) -> str:
    word = as_text(cell)
    if word.casefold() == "no":
        return "none"
    if is_placeholder(word) and word.casefold() != "none":
        raise InputError(f"is {word!r}, which can mean 'none' or the default, {field.default!r}; write one of those")
    return word


@functools.cache
def _types(field: "dataclasses.Field[Any]") -> set[Any]:
    def within(annotation: Any) -> Iterator[Any]:
        origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
        yield origin or annotation
        for argument in arguments[:1] if origin is typing.Annotated else arguments:
            yield from within(argument)

    return set(within(field.type))


def is_required(field: "dataclasses.Field[Any]") -> bool:
    """Say whether a field has no default."""
    return field.default is dataclasses.MISSING


def numeric_columns(kind: str) -> list[str]:
    """Return the columns of a kind whose numbers can have a decimal mark."""
    return [name for name in COMPONENT_COLUMNS[kind] if name in STAND_INS or float in _types(FIELDS[kind][name])]


def component_rows(kind: str, table: Table, known: Known, unread: Unread) -> list[dict[str, Any]]:
    """Return the fields of each row. Faults go to ``unread``, with what they keep from being read."""
    everywhere = _unread_columns(kind, table, unread)
    notes = [column for column in table.columns if is_note(column)]
    rows = []
    for number, row in enumerate(table.rows):
        is_spoilt = row.line in table.spoilt
        values, faults, fields = row_values(row, kind, ["name"] if is_spoilt else COMPONENT_COLUMNS[kind], known)
        unread.faults += faults
        if fields := {*(FIELDS[kind] if is_spoilt else fields), *everywhere}:
            unread.fields[kind, number] = fields
        if "name" in fields - values.keys():
            unread.kinds.add(kind)
        if noted := [heading(row.cells[column]) for column in notes if row.has(column)]:
            values["notes"] = noted
        rows.append(values)
    return rows


def _unread_columns(kind: str, table: Table, unread: Unread) -> set[str]:
    """Report the columns that are unknown or missing once, and return the fields that each row lacks for that."""
    unread.faults += table.unknown_columns(COMPONENT_COLUMNS[kind])
    absent = {name for name in FIELDS[kind] if name not in table.columns}
    required = {name for name in absent if is_required(FIELDS[kind][name])}
    meant, fields = set[str](), set[str]()
    for column in table.other_columns(COMPONENT_COLUMNS[kind]):
        meant |= (named := absent & keys_meant(table.typed[column], FIELDS[kind]))
        fields |= named or absent
    if table.rows:
        missing = (name for name in FIELDS[kind] if name in required - meant)
        unread.faults += [f"{table.place}: the column {name} is missing" for name in missing]
    return fields | required
