"""Finding a grid by its name or path, and telling what kind of file it is."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridrel.errors import InputError, suggestion
from gridrel.formats.bundled import bundled_paths
from gridrel.formats.files import parse_json, quietly, read_text, read_toml
from gridrel.formats.native.csv_folder import read_csv_folder, table_files
from gridrel.formats.native.grid_tables import GridTables, read_grid_tables
from gridrel.formats.tables.workbook_reader import WORKBOOK_SUFFIXES, is_workbook, read_workbook
from gridrel.wording import remark

PathOrName = str | os.PathLike[str]

ONE_TABLE = "a CSV file holds one table, and a grid has several; give the folder that holds them"
_PICKLE = "a pickle can run code, so it is not read; save the network with pandapower.to_json"
_NOT_READ = {
    ".csv": ONE_TABLE,
    ".tsv": ONE_TABLE,
    ".p": _PICKLE,
    ".pkl": _PICKLE,
    ".pickle": _PICKLE,
    ".graphml": "GraphML is written for other programs, and not read",
    ".mat": "binary MATLAB files are not read; save the case as .m with MATPOWER's savecase",
}


def locate(source: PathOrName) -> Path:
    """Return the path of a grid. A bundled grid's name means that grid, whatever the current folder holds."""
    path, bundled = as_path(source), bundled_paths()
    exists = os.path.exists(source)  # noqa: PTH110 (it does not raise, and "" is not the current folder)
    if str(source) in bundled and (isinstance(source, str) or not exists):
        if exists and (not path.is_dir() or table_files(path)):
            remark(f"{source} is the bundled grid; write ./{source} for the one in the current folder", stacklevel=3)
        return bundled[str(source)]
    if not exists:
        beside = [str(path.with_name(name)) for name in _names_beside(path)]
        hint = suggestion(source, [*bundled, *beside]) or "; `gridrel networks` lists the bundled grids"
        raise InputError(f"{source}: there is no such file or bundled grid{hint}")
    return path


def _names_beside(path: Path) -> list[str]:
    try:
        return [other.name for other in path.parent.iterdir() if path.name and other.stem == path.stem]
    except (OSError, ValueError):
        return []


def as_path(given: object) -> Path:
    """Return an argument that must be a path."""
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"a path is needed here, not {repr(given)[:80]}")
    return Path(given)


def options_taken(source: PathOrName) -> tuple[str, ...]:
    """Return the import options that have an effect on a file."""
    path = quietly(locate, source)
    if quietly(native_document, path) is not None:
        return ()
    return ("keep_min_p", "lift_placeholders", *(["ac_file"] if path.suffix.lower() == ".m" else []))


def native_document(path: Path) -> Mapping[str, Any] | None:
    """Return the ``gridrel/1`` document at a path, unchecked, or None if the file is another tool's."""
    content = native_content(path)
    return content.document if isinstance(content, GridTables) else content


def native_content(path: Path) -> GridTables | dict[str, Any] | None:
    """Return the tables or the document at a path, or None if the file is another tool's."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return read_csv_folder(path)
    if suffix in _NOT_READ:
        raise InputError(f"{path}: {_NOT_READ[suffix]}")
    if suffix == ".m":
        return None
    if suffix in WORKBOOK_SUFFIXES or is_workbook(path):
        return read_grid_tables(read_workbook(path), path)
    if suffix == ".json" or (suffix != ".toml" and quietly(read_text, path).lstrip().startswith("{")):
        return _native_json(path)
    return read_toml(path)


def _native_json(path: Path) -> dict[str, Any] | None:
    text = read_text(path)
    document = parse_json(text, path)
    if isinstance(document, dict) and "format" in document:
        return document
    from gridrel.formats.foreign.pandapower.reader import is_pandapower_json
    from gridrel.formats.foreign.pandapower.tables import VERSION_1, is_version_1

    if not is_pandapower_json(text):
        if is_version_1(document):
            raise InputError(f"{path}: {VERSION_1}")
        raise InputError(f'{path}: this is neither a grid, which has "format": "gridrel/1", nor a pandapower network')
    return None
