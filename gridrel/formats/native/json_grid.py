"""Grids as JSON: the document of a TOML file, with the profiles inside."""

import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridrel.formats.files import new_file
from gridrel.formats.native.document import grid_to_document
from gridrel.model.grid import Grid

_dumps = functools.partial(json.dumps, ensure_ascii=False, allow_nan=False, default=np.ndarray.tolist)


def write_json_grid(grid: Grid, path: Path) -> None:
    """Write a grid as JSON, with a line for each component, equipment model and profile."""
    document = grid_to_document(grid)
    if not grid.profiles.empty:
        document["profiles"] = {name: values.to_numpy() for name, values in grid.profiles.items()}
    with new_file(path) as file:
        file.writelines(piece.encode("utf-8") for piece in _pieces(document))


def _pieces(document: dict[str, Any]) -> Iterator[str]:
    """Yield the text bit by bit, so that only one profile at a time is held as text."""
    for at, (key, value) in enumerate(document.items()):
        yield f"{',' if at else '{'}\n  {_dumps(key)}: "
        if isinstance(value, list):
            yield from _spread(map(_dumps, value), "[]")
        elif isinstance(value, dict):
            yield from _spread((f"{_dumps(name)}: {_dumps(item)}" for name, item in value.items()), "{}")
        else:
            yield _dumps(value)
    yield "\n}\n"


def _spread(lines: Iterator[str], brackets: str) -> Iterator[str]:
    yield brackets[0]
    yield from (f"{',' if at else ''}\n    {line}" for at, line in enumerate(lines))
    yield f"\n  {brackets[1]}"
