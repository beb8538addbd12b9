"""Equipment models on a sheet: a row for each value, under the columns ``name``, ``key`` and ``value``.

A key is the path to the value in the model's table, such as ``parts[2].repair_hours``. Simple models can also
be typed a row each, with a column for each key.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from gridrel.equipment import schema
from gridrel.equipment.fields import checks_of
from gridrel.equipment.mmc import MMC, Submodule
from gridrel.errors import InputError, collecting, located, suggestion
from gridrel.formats.files import MAX_NESTING
from gridrel.formats.native.document import Unread
from gridrel.formats.native.outage_figures import with_outage_fields
from gridrel.formats.tables import side_rows
from gridrel.formats.tables.cells import looks_numeric
from gridrel.formats.tables.headings import heading, is_note, normalised, read_column
from gridrel.formats.tables.sheet_writer import Page, Value
from gridrel.formats.tables.table import Row, Table
from gridrel.keys import Reading, quantity_of, with_stand_ins

_MAKERS: tuple[Any, ...] = (*schema.KINDS.values(), MMC, Submodule)
_KEYS = with_stand_ins(["name", "kind", *(key for maker in _MAKERS for key in checks_of(maker))])
EQUIPMENT_COLUMNS = ("name", "key", "value", *_KEYS[1:])
EQUIPMENT_NUMBERS = ("value", *filter(quantity_of, _KEYS))

_HELP = {
    "name": "The model's name, which a component gives as its outage_model",
    "key": "A key of the model, such as kind, repair_hours or parts[2].count",
    "value": "A number, a word, or for parts the names of other models with commas between them",
}
_STEP = re.compile(r'\s*(?:\[\s*([1-9][0-9]{0,5})\s*\]|\.?\s*("(?:[^"\\]|\\.)*")|\.?([^."\[\]]+))')
_FLAGS = {"true": True, "yes": True, "false": False, "no": False}
_NAME_KEYS = ("name", "use", "part", "part_type", "start")
_KEYWORD_KEYS = ("kind", "direction", "redundancy")
# Under these, keys are the names of states or parts.
_BY_NAME = ("states", "rates_per_year", "failures", "other_failure_rates_per_year")

KeyPath = tuple[str | int, ...]


def equipment_page(tables: Mapping[str, Any]) -> Page:
    """Return the ``equipment`` tables of a document as rows."""
    rows = [(name, key.removeprefix("."), value) for name in tables for key, value in _leaves(tables[name], "")]
    return Page(list(_HELP), rows, _HELP)


def _leaves(value: Any, path: str) -> Iterator[tuple[str, Value]]:
    if isinstance(value, Mapping) and value:
        for key, inner in value.items():
            yield from _leaves(inner, f"{path}.{key if re.fullmatch(r'[a-z][a-z0-9_]*', key) else _quoted(key)}")
    elif isinstance(value, list) and value:
        for number, inner in enumerate(value, 1):
            yield from _leaves(inner, f"{path}[{number}]")
    elif isinstance(value, int | float) or (isinstance(value, str) and _is_plain_word(value)):
        yield path, value
    else:
        yield path, _quoted(value)


def _quoted(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _is_plain_word(text: str) -> bool:
    return not (looks_numeric(text) or text.casefold() in _FLAGS or re.search(r'^["\[{]|[,;+\n]', text))


def equipment_tables(table: Table, unread: Unread) -> dict[str, Any]:
    """Return the ``equipment`` tables of a document from their rows. Faults go to ``unread``."""
    by_key = "key" in table.columns
    known = list(_HELP) if by_key else _KEYS
    unknown = table.other_columns(known)
    unread.faults += table.unknown_columns(known)
    rows = _model_rows(table)
    names = {heading(row.cells["name"]) for row in rows if "name" in row.cells}
    root: dict[Any, Any] = {}
    for row in rows:
        faults: list[str] = []
        columns = ["value"] if by_key else [key for key in row.cells if key in known[1:]]
        for column in columns if row.line not in table.spoilt else ():
            with collecting(faults):
                path, reading = _path(row) if by_key else ((column,), None)
                if not _is_blank(row, column, path, reading, names):
                    _put(root, (row.name("name"), *path), _value(row, column, path, reading, names), row)
        unread.faults += dict.fromkeys(faults)
        if faults or row.line in table.spoilt or any(map(row.has, unknown)):
            unread.models.add(heading(row.cells.get("name", "")))
    models: dict[str, Any] = {name: {} for name in unread.models if name}
    for name, model in root.items():
        with collecting([] if name in unread.models else unread.faults):
            models[name] = _finished(model, f"{table.place}: {name}")
        if name not in models:
            models[name] = {}
            unread.models.add(name)
    return models


def _model_rows(table: Table) -> list[Row]:
    """A model can have any name, so only a row that cannot be one is taken for a total or a footnote."""
    telling = {"key", "kind", "repair_hours", "repair_rate_per_year", "unavailability", "availability"}
    models = {heading(row.cells.get("name", "")) for row in table.rows if any(map(row.has, telling))}
    return side_rows.without_side_rows(table.rows, models)


def _path(row: Row) -> tuple[KeyPath, Reading | None]:
    """Return the steps of a row's key, and the unit that the last one states."""
    key = row.text("key")
    steps: list[str | int] = []
    at = 0
    while at < len(key):
        is_ours = not set(steps) & set(_BY_NAME)
        rest = key[at:].removeprefix(".")
        # A unit can hold points and square brackets, as in "Repair [days]", but in "failures.fit[1]" fit is a state.
        if is_ours and rest.partition(".")[0] not in _BY_NAME and (reading := read_column(rest, _KEYS)[1]):
            return (*steps, reading.key), reading
        step = _STEP.match(key, at)
        if step is None or len(steps) == MAX_NESTING:
            raise InputError(f"{row.place}: key must be like repair_hours or parts[2].count, not {key[:80]!r}")
        number, quoted, word = step.groups()
        if word:
            steps.append(normalised(word) if is_ours else word.strip())
            if is_ours and steps[-1] in _KEYS and steps[-1] != read_column(word, _KEYS)[0]:
                raise InputError(f"{row.place}: unknown key {word!r}{suggestion(word, _KEYS)}")
        else:
            steps.append(int(number) if number else _parsed(quoted, row))
        at = step.end()
    return tuple(steps), None


def _is_blank(row: Row, column: str, path: KeyPath, reading: Reading | None, names: set[str]) -> bool:
    if column != "value":
        return not row.has(column, known=() if quantity_of(column) else names)
    # Here a dash may be the name of a part or a state.
    is_aside = len(path) == 1 and is_note(str(path[0]))
    return is_aside or (reading is not None and column in row.cells and not row.has(column))


def _value(row: Row, column: str, path: KeyPath, reading: Reading | None, names: set[str]) -> Any:
    cell = row.cells.get(column)
    if isinstance(cell, bool):
        return cell
    text = row.text(column)
    if text.startswith(('"', "[", "{")):
        return _parsed(text, row)
    if not set(path) & set(_BY_NAME):
        if path[-1] in _KEYWORD_KEYS:
            return normalised(text)
        if path[-1] == "parts":
            return row.names(column, known=names)
        if path[-1] in _NAME_KEYS or (path[-2:-1] == ("parts",) and isinstance(path[-1], int)):
            return row.name(column, known=names)
    if reading or quantity_of(column):
        return row.number(column, reading=reading)
    if looks_numeric(row.cells[column]):
        return row.number(column, share=True)
    return _FLAGS.get(text.casefold(), text)


def _parsed(text: str, row: Row) -> Any:
    try:
        if text.count("[") + text.count("{") > MAX_NESTING and not text.startswith('"'):
            raise ValueError("it is nested too deeply")
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{row.place}: {text[:80]!r} is not valid JSON: {error}") from None


def _put(root: dict[Any, Any], path: KeyPath, value: Any, row: Row) -> None:
    branch = root
    for step in path[:-1]:
        branch = branch.setdefault(step, {})
        if not isinstance(branch, dict):
            break
    if not isinstance(branch, dict) or path[-1] in branch:
        raise InputError(f"{row.place}: {'.'.join(map(str, path[1:]))} of {path[0]!r} is given twice")
    branch[path[-1]] = value


def _finished(value: Any, place: str, by_name: bool = False) -> Any:
    """Return the value with lists in place of the tables whose keys are positions, and outage data in one way."""
    if not isinstance(value, dict):
        return value
    if not any(isinstance(key, int) for key in value):
        table = {key: _finished(inner, f"{place}.{key}", by_name or key in _BY_NAME) for key, inner in value.items()}
        with located(place):
            return table if by_name else with_outage_fields(table)
    positions = range(1, len(value) + 1)
    if missing := [number for number in positions if number not in value]:
        raise InputError(f"{place}[{missing[0]}] is missing; a list is numbered from 1, without gaps")
    return [_finished(value[number], f"{place}[{number}]", by_name) for number in positions]
