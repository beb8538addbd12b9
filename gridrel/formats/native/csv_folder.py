"""Grids as a folder with a CSV file for each table."""

import dataclasses
import os
from pathlib import Path

from gridrel.errors import InputError
from gridrel.formats.files import quietly, write_new_folder, write_together
from gridrel.formats.native.document import Unread
from gridrel.formats.native.grid_tables import (
    COLUMNS,
    GridTables,
    grid_pages,
    is_for_notes,
    read_grid_tables,
    table_called,
)
from gridrel.formats.native.profile_file import TABLE_SUFFIXES
from gridrel.formats.tables.sheet import Sheet
from gridrel.formats.tables.sheet_writer import csv_text
from gridrel.formats.tables.table import read_sheet
from gridrel.model.grid import Grid

_EVERY_COLUMN = {column for columns in COLUMNS.values() for column in columns}


def read_csv_folder(folder: Path) -> GridTables:
    """Return the tables in a folder."""
    if not table_files(folder):
        return read_grid_tables([], folder)
    sheets, unread = [], Unread()
    for path in _files(folder):
        if (table := table_called(path.stem)) or _is_other_table(path):
            try:
                sheets.append(_sheet(path))
            except InputError as error:
                unread.faults += error.faults
                unread.kinds.update([table] if table else ())
    return read_grid_tables(sheets, folder, unread)


def table_files(folder: Path) -> list[Path]:
    """Return the files in a folder that are named as tables of a grid."""
    return [path for path in _files(folder) if table_called(path.stem)]


def _files(folder: Path) -> list[Path]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    # Hidden files, and the lock files of Excel.
    shown = (path for path in paths if not path.name.startswith((".", "~$")))
    return [path for path in shown if path.suffix.lower() in TABLE_SUFFIXES and not _is_whole_workbook(path)]


def _is_whole_workbook(path: Path) -> bool:
    return table_called(path.stem) == "grid" and path.suffix.lower().startswith(".xl")


def _is_other_table(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv") and not is_for_notes(path.stem)


def _sheet(path: Path) -> Sheet:
    table = table_called(path.stem)
    sheet = read_sheet(path, COLUMNS.get(table, ()) if table else _EVERY_COLUMN)
    # Read in full now, a table shows a fault of its quotes while the others can still be read.
    lines = sheet.lines if table in ("profiles", None) else list(sheet.lines)
    return dataclasses.replace(sheet, name=path.stem, lines=lines)


def write_csv_folder(grid: Grid, folder: Path, *, every_column: bool = False) -> None:
    """Write a grid's tables, all or none. Those of an earlier grid are replaced, and other files are kept."""
    pages = grid_pages(grid, every_column=every_column)
    texts = {f"{table}.csv": csv_text(page) for table, page in pages.items()}
    if not os.path.lexists(folder):
        write_new_folder(folder, texts)
        return
    if not folder.is_dir():
        raise InputError(f"{folder}: cannot be written: it is a file, and CSV tables need a folder")
    earlier = table_files(folder)
    if earlier and not _holds_a_grid(folder):
        raise InputError(
            f"{folder}: it holds {earlier[0].name} but no readable grid, so nothing was replaced; choose another folder"
        )
    stale = [path for path in earlier if path.name not in texts]
    write_together({folder / name: text for name, text in texts.items()}, remove=stale)


def _holds_a_grid(folder: Path) -> bool:
    try:
        quietly(read_csv_folder, folder)
    except InputError:
        return False
    return True
