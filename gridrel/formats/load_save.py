"""Loading and saving by name or path."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gridrel.equipment.block import Block
from gridrel.errors import InputError, require_choice
from gridrel.formats.equipment_file import save_equipment
from gridrel.formats.foreign import aggregation
from gridrel.formats.foreign.import_options import ImportOptions
from gridrel.formats.native.csv_folder import write_csv_folder
from gridrel.formats.native.document import grid_from_document, profiles_used
from gridrel.formats.native.graphml import write_graphml
from gridrel.formats.native.grid_tables import GridTables, grid_pages
from gridrel.formats.native.json_grid import write_json_grid
from gridrel.formats.native.profile_file import profiles_beside
from gridrel.formats.native.toml_grid import write_toml_grid
from gridrel.formats.result_files import write_result_csv, write_result_json, write_result_workbook
from gridrel.formats.sources import ONE_TABLE, PathOrName, as_path, locate, native_content
from gridrel.formats.tables.sheet_writer import write_workbook
from gridrel.model.grid import Grid
from gridrel.results import Result
from gridrel.wording import term


def load(
    source: PathOrName,
    *,
    aggregate_ac: bool = False,
    keep_min_p: bool = False,
    ac_file: PathOrName | None = None,
    lift_placeholders: bool = False,
) -> Grid:
    """Return a bundled grid by its name, or the grid in a file or in a folder of CSV files.

    A file can be TOML, JSON, an Excel workbook, pandapower's JSON, or a MATPOWER-style ``.m`` case.
    ``aggregate_ac`` makes one AC bus of each synchronous area. ``keep_min_p`` keeps the minimum outputs of
    imported generators. ``ac_file`` is the AC case that goes with a MatACDC DC case. ``lift_placeholders``
    takes imported ratings such as 99.999 MVA and 9,900 MW as no limit.

    >>> load("cigre_b4")["Cm-A1"].rating_mw
    800.0
    """
    ac_path = None if ac_file is None else as_path(ac_file)
    options = ImportOptions(
        keep_min_p=keep_min_p, lift_placeholders=lift_placeholders, ac_file=ac_path, aggregate_ac=aggregate_ac
    )
    return _read(locate(source), options)


def _read(path: Path, options: ImportOptions) -> Grid:
    content = native_content(path)
    is_case = content is None and path.suffix.lower() == ".m"
    if options.ac_file is not None and not is_case:
        raise InputError(f"{path}: {term('ac_file')} goes with a MatACDC .m file only")
    if options.keep_min_p and content is not None:
        raise InputError(f"{path}: {term('keep_min_p')} is for imported files; this one keeps its min_p_mw")
    if options.lift_placeholders and content is not None:
        raise InputError(f"{path}: {term('lift_placeholders')} is for imported files; this one keeps its ratings")
    if content is not None:
        grid = content.grid() if isinstance(content, GridTables) else _document_grid(content, path)
        return aggregation.aggregate_ac(grid) if options.aggregate_ac else grid
    if is_case:
        from gridrel.formats.foreign.matpower.reader import read_matpower

        return read_matpower(path, options)
    from gridrel.formats.foreign.pandapower.reader import read_pandapower

    return read_pandapower(path, options)


def _document_grid(document: dict[str, Any], path: Path) -> Grid:
    used = profiles_used(document)
    return grid_from_document(document, lambda given: profiles_beside(path, given, used), source=path)


def _write_workbook_grid(grid: Grid, path: Path) -> None:
    write_workbook(grid_pages(grid, every_column=True), path)


def _write_pandapower(grid: Grid, path: Path) -> None:
    from gridrel.formats.foreign.pandapower.writer import write_pandapower

    write_pandapower(grid, path)


_GRID_WRITERS: dict[str, Callable[[Grid, Path], None]] = {
    "toml": write_toml_grid,
    "json": write_json_grid,
    "xlsx": _write_workbook_grid,
    "csv": write_csv_folder,
    "graphml": write_graphml,
    "pandapower": _write_pandapower,
}
_RESULT_WRITERS: dict[str, Callable[[Result, Path], None]] = {
    "csv": write_result_csv,
    "xlsx": write_result_workbook,
    "json": write_result_json,
}


def save(grid_or_result: Grid | Result, path: PathOrName, *, format: str | None = None) -> None:
    """Write a grid or a study's result, whole or not at all. The path's ending chooses the ``format``.

    A grid is saved as ``toml``, ``json``, ``xlsx``, ``csv`` (a folder, for a path with no ending),
    ``graphml`` or ``pandapower`` (its JSON). A result is saved as ``csv`` (its main table), ``xlsx`` (all
    its tables) or ``json``. A block of equipment is a result, and its definition is saved as ``toml``.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(load("cigre_b4"), f"{folder}/b4.xlsx")
    ...     load(f"{folder}/b4.xlsx") == load("cigre_b4")
    True
    """
    if isinstance(grid_or_result, Grid):
        _GRID_WRITERS[grid_format(path, format)](grid_or_result, Path(path))
    elif isinstance(grid_or_result, Block) and format is None and as_path(path).suffix.lower() == ".toml":
        save_equipment(grid_or_result, path)
    elif isinstance(grid_or_result, Result):
        _RESULT_WRITERS[result_format(path, format)](grid_or_result, Path(path))
    else:
        given = type(grid_or_result).__name__
        raise InputError(f"save takes a grid or a study's result and then a path, not a {given}")


def grid_format(path: PathOrName, format: str | None = None) -> str:
    """Return the format in which a grid is saved to a path."""
    suffix = as_path(path).suffix.lower()
    if not os.fspath(path):
        raise InputError("the path to save to is empty")
    if format is None and (not suffix or os.path.isdir(path) or os.fspath(path).endswith(("/", os.sep))):  # noqa: PTH112
        return "csv"
    if format is None and suffix == ".csv":
        raise InputError(f"{path}: {ONE_TABLE}, such as {Path(path).with_suffix('')}")
    endings = ".toml, .json, .xlsx or .graphml, or as a folder of CSV files by a name with no ending"
    return _format_among(path, format, _GRID_WRITERS, f"a grid is saved as {endings}")


def result_format(path: PathOrName, format: str | None = None) -> str:
    """Return the format in which a result is saved to a path."""
    return _format_among(path, format, _RESULT_WRITERS, "a result is saved as .csv, .xlsx or .json")


def _format_among(path: PathOrName, format: str | None, writers: Mapping[str, object], endings: str) -> str:
    asked = as_path(path).suffix.lower()[1:] if format is None else str(format).lower()
    if format is None and asked not in writers:
        raise InputError(f"{path}: {endings}")
    return require_choice("format", asked, writers)
