"""The sheets of an Excel workbook, as values. No formula or macro is ever run."""

import dataclasses
import functools
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from datetime import datetime, time
from pathlib import Path
from typing import Any

from gridrel.errors import InputError, is_number
from gridrel.formats.files import read_bytes
from gridrel.formats.tables.cells import (
    Cell,
    Day,
    Displayed,
    Labelled,
    Percent,
    Unreadable,
    Verbatim,
    trimmed,
    unescaped,
)
from gridrel.formats.tables.sheet import MAX_CELLS, MAX_ROWS, Sheet, sheet_of

MAX_UNPACKED_BYTES = 512 * 2**20
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xltx", ".xltm")

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_STRICT = re.compile(rb"""<(?:\w+:)?workbook\s[^<>]*?["']http://purl\.oclc\.org/ooxml/spreadsheetml/main["']""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})([0-9]{1,7}):([A-Z]{1,3})([0-9]{1,7})["']""")
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_NO_RESULT = Unreadable("is a formula with no saved result; open the workbook in a spreadsheet and save it")
_WITH_RESULT = re.compile(
    rb"""\sr=["']([A-Z]{1,3}[0-9]{1,7})["'][^<>]*+>\s*+<(?:\w+:)?f\b[^<>]*+>(?:[^<>]*+(?:>[^<>]*+)*+</(?:\w+:)?f>)?\s*+"""
    rb"<(?:\w+:)?(?:v|is)\b"
)
# In a number format: quoted or escaped text, then what shows nothing of its own (colours, padding), then the rest.
_FORMAT_PART = re.compile(r'"([^"]*)"|\\(.)|\[\$([^]-]*)[^]]*\]|\[[^]]*\]|[_*].|(.)', re.DOTALL)


@dataclasses.dataclass(frozen=True)
class WorkbookSheet(Sheet):
    """A sheet that knows, for each row, the positions that are merged across: the first, then those it covers."""

    merged: Mapping[int, list[range]] = dataclasses.field(default_factory=dict)


def is_workbook(path: Path) -> bool:
    """Say whether a file is a workbook, by its first bytes: files are often given the wrong ending."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in (_ZIP, _OLD_OFFICE)
    except OSError:
        return False


def read_workbook(path: Path) -> list[Sheet]:
    """Return every sheet of a workbook."""
    content = read_bytes(path)
    if content.startswith(_OLD_OFFICE):
        raise InputError(f"{path}: this is an old .xls workbook, or has a password; save it as a plain .xlsx")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            # openpyxl warns of the formatting that it would lose on saving, which is no concern of a reader.
            warnings.simplefilter("ignore")
            _check_archive(archive, path)
            return list(_Workbook(content, archive, path).sheets())
    except InputError:
        raise
    except Exception as error:  # openpyxl and zipfile let a damaged file raise nearly anything.
        cause = f"{type(error).__name__}: {str(error)[:120]}"
        raise InputError(f"{path}: this is not a readable .xlsx workbook ({cause})") from None


def _check_archive(archive: zipfile.ZipFile, path: Path) -> None:
    # zipfile never unpacks more than the size that an entry states.
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"{path}: unpacked, the workbook is over the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
    if "[Content_Types].xml" not in archive.namelist() or "xl/workbook.bin" in archive.namelist():
        raise InputError(f"{path}: this is not an .xlsx workbook; save it as one, or unpack it if it is a zip")
    for name in archive.namelist():
        markup = archive.read(name).replace(b"\0", b"") if name.endswith((".xml", ".rels")) else b""
        if b"<!DOCTYPE" in markup:
            raise InputError(f"{path}: {name} declares XML entities, which no spreadsheet does")
        if _STRICT.search(markup):
            raise InputError(f'{path}: this is a Strict Open XML workbook; save it as a plain "Excel Workbook (.xlsx)"')


class _Workbook:
    def __init__(self, content: bytes, archive: zipfile.ZipFile, path: Path) -> None:
        self._content, self._archive, self._path = content, archive, path
        self._cells_left = MAX_CELLS
        self._formulas: Any = None
        main = "xl/workbook.xml"
        self._uncalculated = main in archive.namelist() and bool(_NEVER_CALCULATED.search(archive.read(main)))

    def sheets(self) -> Iterator[Sheet]:
        for page in self._opened(data_only=True).worksheets:
            source = self._archive.read(page._worksheet_path)
            formulas = self._formula_cells(page.title) if _FORMULA.search(source) else set()
            with_result = set(_WITH_RESULT.findall(source)) if formulas else set()
            rows: dict[int, dict[int, Cell]] = {}
            for cell in self._cells(page):
                unsaved = (cell.row, cell.column) in formulas and self._lacks_result(cell, with_result)
                value = _NO_RESULT if unsaved else _value(cell)
                if value is not None:
                    rows.setdefault(cell.row, {})[cell.column - 1] = value
            merged = self._fill_merged(rows, source)
            sheet = sheet_of(f"{self._path}, sheet {page.title!r}", page.title, rows.items())
            yield WorkbookSheet(
                **{field.name: getattr(sheet, field.name) for field in dataclasses.fields(sheet)}, merged=merged
            )

    def _opened(self, *, data_only: bool) -> Any:
        import openpyxl

        file = io.BytesIO(self._content)
        return openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)

    def _cells(self, page: Any) -> Iterator[Any]:
        from openpyxl.cell.read_only import EMPTY_CELL

        # Some programs state a wrong size for the sheet, and the rest would be cut off.
        page.reset_dimensions()
        for number, row in enumerate(page.iter_rows(), 1):
            self._spend(len(row), number)
            yield from (cell for cell in row if cell is not EMPTY_CELL)

    def _spend(self, cells: int, row: int) -> None:
        self._cells_left -= cells
        if self._cells_left < 0 or row > MAX_ROWS:
            limit = f"{MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
            raise InputError(f"{self._path}: the workbook is over the limit of {limit}")

    def _formula_cells(self, title: str) -> set[tuple[int, int]]:
        self._formulas = self._formulas or self._opened(data_only=False)
        return {(cell.row, cell.column) for cell in self._cells(self._formulas[title]) if cell.data_type == "f"}

    def _lacks_result(self, formula: Any, with_result: set[bytes]) -> bool:
        """Programs that write formulas and cannot calculate leave the result out, or put 0 or an empty text for it."""
        if formula.value is not None:
            return self._uncalculated and formula.value in (0, "0", "")
        # openpyxl gives None both for no result and for the result "".
        return self._uncalculated or formula.data_type != "str" or formula.coordinate.encode() not in with_result

    def _fill_merged(self, rows: dict[int, dict[int, Cell]], source: bytes) -> dict[int, list[range]]:
        """Give the value of merged cells to each of their rows, as the user sees it. Return those merged across."""
        from openpyxl.utils import column_index_from_string

        across: dict[int, list[range]] = {}
        for left, top, right, bottom in _MERGED.findall(source):
            columns = range(column_index_from_string(left.decode()) - 1, column_index_from_string(right.decode()))
            if columns and (value := rows.get(int(top), {}).get(columns[0])) is not None:
                covered = range(int(top), int(bottom) + 1)
                self._spend(len(covered), int(bottom))
                for number in filter(rows.__contains__, covered):
                    rows[number][columns[0]] = value
                    if len(columns) > 1:
                        across.setdefault(number, []).append(columns)
        return across


def _value(cell: Any) -> Cell | None:
    value: Cell | None = cell.value
    if cell.data_type == "e" and value is not None:
        return Unreadable(f"is the error {value}")
    if isinstance(value, str):
        text = unescaped(trimmed(value))
        return (Verbatim(text) if cell.has_style and cell.style_array.quotePrefix else text) or None
    return _as_shown(value, cell.number_format or "") if value is not None and cell.has_style else value


def _as_shown(value: Cell, number_format: str) -> Cell:
    """Return a value with what its format adds to its meaning."""
    code, label = _code_and_label(number_format)
    if isinstance(value, datetime) and value.time() == time() and "h" not in code.lower():
        return Day(value.year, value.month, value.day)
    if not is_number(value) or not abs(value) < 1e300:
        return value
    if "%" in code:
        return Percent(value)
    # A comma after the digits shows thousands, so the label is not the unit of what is stored.
    if not label or re.search(r",(?![0#?])", code):
        return value
    if label in ("%", "％"):
        return Displayed(f"{value}%")
    labelled = Labelled(value)
    labelled.label = label
    return labelled


@functools.lru_cache(maxsize=256)
def _code_and_label(number_format: str) -> tuple[str, str]:
    """Return the codes of a format for positive numbers, and the text that it shows as it stands."""
    code = label = ""
    for quoted, escaped, currency, sign in _FORMAT_PART.findall(number_format):
        if sign == ";":
            break
        code, label = code + sign, label + quoted + escaped + currency
    return code, label.strip()
