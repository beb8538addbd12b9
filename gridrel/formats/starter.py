"""The grid that ``gridrel new`` writes, with the notes that explain it."""

import os
from pathlib import Path

from gridrel.errors import InputError
from gridrel.formats.files import write_text
from gridrel.formats.load_save import grid_format, load, save
from gridrel.formats.native.csv_folder import write_csv_folder
from gridrel.formats.native.grid_tables import grid_pages
from gridrel.formats.sources import PathOrName
from gridrel.formats.tables.sheet_writer import Page, write_workbook

_STARTER = Path(__file__).with_name("starter.toml")
_NOTES = (
    "An offshore wind farm feeds a city through a ±320 kV link. The figures are examples: put in your own.",
    "Each kind of component has a sheet, with a row for each component. Sheets and columns may stay empty.",
    "Point at a heading to see what it means, and what a blank cell stands for.",
    "Power is in MW for the whole link, voltage in kV from pole to ground. Resistance is for one conductor.",
    "Every name must be unique across the sheets.",
    "Give outage data in one way: a failure rate with repair_hours, an unavailability, or an outage_model.",
    "For load or wind over time, add a sheet named profiles: a column a profile, a row a time step, as multipliers.",
    "Your own remarks go in a column called notes, or on a sheet like this one.",
    "Then run: gridrel check FILE, gridrel screen FILE, gridrel assess FILE",
)


def write_starter(path: PathOrName) -> None:
    """Write the starter grid in the format that the path's ending asks for. Nothing is ever replaced."""
    format, target = grid_format(path), Path(path)
    if format == "graphml":
        raise InputError(f"{path}: GraphML is not read back; choose .toml, .xlsx, .json or a folder")
    if os.path.lexists(target) and not (target.is_dir() and not any(target.iterdir())):
        raise InputError(f"{path}: it exists already; give another name")
    grid = load(_STARTER)
    if format == "toml":
        write_text(target, _STARTER.read_text(encoding="utf-8"))
    elif format == "xlsx":
        notes = Page(["How to fill in this workbook"], [[note] for note in _NOTES])
        write_workbook({"notes": notes, **grid_pages(grid, every_column=True)}, target)
    elif format == "csv":
        write_csv_folder(grid, target, every_column=True)
    else:
        save(grid, target)
