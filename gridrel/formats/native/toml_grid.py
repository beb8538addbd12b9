"""Grids as TOML files, with their profiles in a CSV file beside them."""

import functools
import itertools
import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from gridrel.errors import InputError
from gridrel.formats.files import quietly, read_text, read_toml, write_together
from gridrel.formats.native.document import grid_to_document, profiles_used
from gridrel.formats.native.profile_file import profile_page, profiles_beside
from gridrel.formats.tables.sheet_writer import csv_text
from gridrel.model.components import KINDS
from gridrel.model.grid import Grid
from gridrel.model.profiles import HOURLY, step_minutes_of


def write_toml_grid(grid: Grid, path: Path) -> None:
    """Write a grid as TOML, a line a component, and its profiles beside it: both, or neither."""
    document = grid_to_document(grid)
    texts = {}
    if not grid.profiles.empty:
        file, is_current = quietly(functools.partial(_profile_file, grid, profiles_used(document)), path)
        document["profiles"] = file.name
        if not is_current:
            texts[file] = csv_text(profile_page(grid.profiles, grid.profile_step_minutes))
    write_together({**texts, path: _toml_text(document)})


def _profile_file(grid: Grid, used: list[str], path: Path) -> tuple[Path, bool]:
    """Return a file for the profiles that no other grid needs, and whether it holds them already."""
    stem = path.stem.strip().replace("\\", "_")
    for number in itertools.count(1):
        file = path.with_name(f"{stem}_profiles{f'_{number}' * (number > 1)}.csv")
        if not os.path.lexists(file):
            break
        with suppress(InputError):
            if _holds(profiles_beside(path, file.name, used), grid):
                return file, True
        if _belongs_to(file, path):
            break
    return file, False


def _holds(profiles: pd.DataFrame, grid: Grid) -> bool:
    step = step_minutes_of(profiles) or HOURLY
    return step == grid.profile_step_minutes and bool(profiles.set_axis(range(len(profiles))).equals(grid.profiles))


def _belongs_to(file: Path, path: Path) -> bool:
    """Say whether the grid that is being replaced names this file, and no grid beside it does."""
    try:
        others = (
            other
            for other in path.parent.iterdir()
            if other.suffix.lower() in (".toml", ".json") and other.is_file() and not other.samefile(path)
        )
        spellings = re.compile("|".join(map(re.escape, (file.name, json.dumps(file.name)))))
        return (
            read_toml(path).get("profiles") == file.name
            and not file.is_symlink()
            and not any(spellings.search(read_text(other)) for other in others)
        )
    except (InputError, OSError):
        return False


def _toml_text(document: dict[str, Any]) -> str:
    settings = {key: value for key, value in document.items() if key not in (*KINDS, "equipment")}
    # A string of several lines would lose its carriage returns.
    parts = [tomli_w.dumps(settings, multiline_strings="\r" not in "".join(map(str, settings.values())))]
    parts += [f"{kind} = [\n{''.join(map(_line, document[kind]))}]\n" for kind in KINDS if kind in document]
    if "equipment" in document:
        parts.append(tomli_w.dumps({"equipment": document["equipment"]}))
    return "\n".join(parts)


def _line(row: dict[str, Any]) -> str:
    # tomli_w would spread a long row over many lines. JSON spells values as TOML does, but for one character.
    pairs = ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in row.items())
    return f"  {{ {pairs} }},\n".replace("\x7f", "\\u007f")
