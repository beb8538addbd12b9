"""Equipment models on a sheet: a row for each value, under the columns ``name``, ``key`` and ``value``.

A key is the path to the value in the model's table, such as ``parts[2].repair_hours``. Simple models can also
be typed a row each, with a column for each key.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from gridrel.errors import InputError, collecting, raise_faults
from gridrel.formats.files import MAX_NESTING
from gridrel.formats.tables.cells import looks_numeric
from gridrel.formats.tables.sheet_writer import Page, Value
from gridrel.formats.tables.table import NOTE_COLUMNS, Row, Table, normalised

EQUIPMENT_COLUMNS = ("name", "key", "value", "kind", "parts", "failure_rate_per_year", "repair_hours")

_HELP = {
    "name": "The model's name, which a component gives as its outage_model",
    "key": "A key of the model, such as kind, repair_hours or parts[2].count",
    "value": "A number, a word, or for parts the names of other models with commas between them",
}
_STEP = re.compile(r'\s*(?:\[\s*([1-9][0-9]{0,5})\s*\]|\.?\s*("(?:[^"\\]|\\.)*")|\.?([^."\[\]]+))')
_FLAGS = {"true": True, "yes": True, "false": False, "no": False}
_NAME_KEYS = ("name", "use", "part", "part_type", "start")
_KEYWORD_KEYS = ("kind", "direction", "redundancy")
# Under these, keys are the names of states.
_BY_STATE = ("states", "rates_per_year", "failures")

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


def equipment_tables(table: Table) -> dict[str, Any]:
    """Return the ``equipment`` tables of a document from their rows."""
    by_key = "key" in table.columns
    faults = table.unknown_columns(list(_HELP)) if by_key else []
    names = {row.name("name") for row in table.rows}
    root: dict[Any, Any] = {}
    for row in table.rows:
        columns = ["value"] if by_key else [key for key in row.cells if key not in ("name", *NOTE_COLUMNS)]
        for column in columns:
            with collecting(faults):
                path = _path(row) if by_key else (column,)
                _put(root, (row.name("name"), *path), _value(row, column, path, names), row)
    raise_faults(faults)
    return {name: _with_lists(model, f"{table.place}: {name}") for name, model in root.items()}


def _path(row: Row) -> KeyPath:
    key = row.text("key")
    steps: list[str | int] = []
    at = 0
    while at < len(key):
        step = _STEP.match(key, at)
        if step is None or len(steps) == MAX_NESTING:
            raise InputError(f"{row.place}: key must be like repair_hours or parts[2].count, not {key[:80]!r}")
        number, quoted, word = step.groups()
        if word:
            steps.append(word.strip() if set(steps) & set(_BY_STATE) else normalised(word))
        else:
            steps.append(int(number) if number else _parsed(quoted, row))
        at = step.end()
    return tuple(steps)


def _value(row: Row, column: str, path: KeyPath, names: set[str]) -> Any:
    cell = row.cells.get(column)
    if isinstance(cell, bool):
        return cell
    text = row.text(column)
    if text.startswith(('"', "[", "{")):
        return _parsed(text, row)
    if not set(path) & set(_BY_STATE):
        if path[-1] in _KEYWORD_KEYS:
            return normalised(text)
        if path[-1] == "parts":
            return row.names(column, known=names)
        if path[-1] in _NAME_KEYS or (path[-2:-1] == ("parts",) and isinstance(path[-1], int)):
            return row.name(column, known=names)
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


def _with_lists(value: Any, place: str) -> Any:
    """Return the value with lists in place of the tables whose keys are positions."""
    if not isinstance(value, dict):
        return value
    if not any(isinstance(key, int) for key in value):
        return {key: _with_lists(inner, f"{place}.{key}") for key, inner in value.items()}
    positions = range(1, len(value) + 1)
    if missing := [number for number in positions if number not in value]:
        raise InputError(f"{place}[{missing[0]}] is missing; a list is numbered from 1, without gaps")
    return [_with_lists(value[number], f"{place}[{number}]") for number in positions]
