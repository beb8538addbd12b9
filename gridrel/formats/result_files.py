"""Any study's result as CSV, Excel or JSON."""

import json
import math
from pathlib import Path

import pandas as pd

from gridrel.formats.files import write_text
from gridrel.formats.tables.name_lists import joined_names
from gridrel.formats.tables.sheet_writer import Page, Value, csv_text, write_workbook
from gridrel.results import Result, flat, plain


def write_result_json(result: Result, path: Path) -> None:
    """Write the object that the matching command prints as JSON."""
    write_text(path, json.dumps(plain(result.to_dict()), indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_result_workbook(result: Result, path: Path) -> None:
    """Write a sheet for each table."""
    write_workbook({name: _page(table) for name, table in result.tables().items()}, path)


def write_result_csv(result: Result, path: Path) -> None:
    """Write the main table."""
    write_text(path, csv_text(_page(next(iter(result.tables().values())))))


def _page(table: pd.DataFrame) -> Page:
    table = flat(table)
    rows = [[_value(cell) for cell in row] for row in table.itertuples(index=False, name=None)]
    return Page([str(column) for column in table.columns], rows)


def _value(cell: object) -> Value:
    if isinstance(cell, float) and math.isinf(cell):
        return float(cell)
    value = plain(cell)
    if isinstance(value, list) and len(value) == 1:
        return _value(value[0])
    if isinstance(value, list):
        return joined_names([str(_value(item)) for item in value]) if value else None
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_value(item)}" for key, item in value.items()) or None
    return value if value is None or isinstance(value, str | int | float) else str(value)
