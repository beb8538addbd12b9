"""Writing sheets as CSV text or as a workbook, so that text stays text and numbers keep every digit."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridrel.errors import InputError
from gridrel.formats.files import new_file
from gridrel.formats.tables.cells import Verbatim, escaped, needs_mark
from gridrel.formats.tables.sheet import MAX_ROWS

MAX_CELL_CHARACTERS = 32_767
MAX_COLUMNS = 16_384

_WIDEST_COLUMN = 100
_ROWS_MEASURED = 200

Value = str | int | float | None


@dataclass(frozen=True)
class Page:
    """A table to write. ``help`` explains its columns to whoever edits the workbook."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Value]]
    help: Mapping[str, str] = field(default_factory=dict)


def csv_text(page: Page) -> str:
    """Return a page as CSV. Excel takes a file for UTF-8 only if it has a byte-order mark."""
    text = "".join((",".join(map(_csv_cell, row)) or '""') + "\n" for row in (page.columns, *page.rows))
    return text if text.isascii() else f"\ufeff{text}"


def _csv_cell(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return "" if value is None else repr(value)
    text = "'" * (isinstance(value, Verbatim) or needs_mark(value)) + escaped(value)
    if len(text) > (limit := csv.field_size_limit()):
        raise InputError(f"{text[:30]!r}...: a cell is over {limit:,} characters; save as JSON")
    # Every delimiter is quoted, since where Excel splits at semicolons `a;=b` would hold a formula.
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[",;|\t\n]', text) else text


def write_workbook(pages: Mapping[str, Page], path: Path) -> None:
    """Write a sheet for each page, whole or not at all."""
    import openpyxl

    for title, page in pages.items():
        _check_fits(page, f"{path}, sheet {title!r}")
    with new_file(path) as file:
        workbook = openpyxl.Workbook(write_only=True)
        for title, page in pages.items():
            _fill(workbook.create_sheet(re.sub(r"[\\/*?:\[\]]", "_", title)[:31]), page)
        workbook.save(file)


def _check_fits(page: Page, place: str) -> None:
    if len(page.rows) >= MAX_ROWS or len(page.columns) > MAX_COLUMNS:
        raise InputError(f"{place}: a sheet holds at most {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns; save as JSON")
    for number, row in enumerate((page.columns, *page.rows), 1):
        if any(isinstance(value, str) and len(escaped(value)) > MAX_CELL_CHARACTERS for value in row):
            raise InputError(f"{place}, row {number}: a cell is over {MAX_CELL_CHARACTERS:,} characters; save as JSON")


def _fill(sheet: Any, page: Page) -> None:
    from openpyxl.comments import Comment
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes = "A2"
    header = [_workbook_cell(sheet, column) for column in page.columns]
    for at, (column, cell) in enumerate(zip(page.columns, header, strict=True)):
        texts = [column, *(text for row in page.rows[:_ROWS_MEASURED] if isinstance(text := row[at], str))]
        width = min(max(8, *map(len, texts)) + 3, _WIDEST_COLUMN)
        sheet.column_dimensions[get_column_letter(at + 1)].width = width
        cell.font = Font(name="Calibri", size=11, bold=True)
        if column in page.help:
            cell.comment = Comment(page.help[column], "gridrel", width=320)
    sheet.append(header)
    for row in page.rows:
        sheet.append([_workbook_cell(sheet, value) for value in row])


def _workbook_cell(sheet: Any, value: Value) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if value is None or isinstance(value, int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        # Given the float itself, openpyxl would write 16 of its 17 digits.
        cell = WriteOnlyCell(sheet, repr(value))
        cell.data_type = "n"
        return cell
    cell = WriteOnlyCell(sheet, escaped(str(value)))
    cell.data_type = "s"
    if isinstance(value, Verbatim) or needs_mark(str(value)):
        cell.quotePrefix = True
    return cell
