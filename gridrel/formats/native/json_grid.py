"""Grids as JSON: the document of a TOML file, with the profiles inside."""

import functools
import json
from pathlib import Path
from typing import Any

from gridrel.formats.files import write_text
from gridrel.formats.native.document import grid_to_document
from gridrel.model.grid import Grid

_dumps = functools.partial(json.dumps, ensure_ascii=False, allow_nan=False)


def write_json_grid(grid: Grid, path: Path) -> None:
    """Write a grid as JSON, with a line for each component, equipment model and profile."""
    document = grid_to_document(grid)
    if not grid.profiles.empty:
        document["profiles"] = grid.profiles.to_dict("list")
    members = ",\n".join(f"  {_dumps(key)}: {_spread(value)}" for key, value in document.items())
    write_text(path, f"{{\n{members}\n}}\n")


def _spread(value: Any) -> str:
    if isinstance(value, list):
        return "[\n" + ",\n".join(f"    {_dumps(row)}" for row in value) + "\n  ]"
    if isinstance(value, dict):
        return "{\n" + ",\n".join(f"    {_dumps(key)}: {_dumps(item)}" for key, item in value.items()) + "\n  }"
    return _dumps(value)
