"""The grid that ``gridrel new`` writes, with the notes that explain it."""

import json
import os
import tempfile
from pathlib import Path

from gridrel.errors import InputError
from gridrel.formats.bundled import bundled_paths
from gridrel.formats.files import write_together
from gridrel.formats.load_save import grid_format, load, save
from gridrel.formats.native.csv_folder import write_csv_folder
from gridrel.formats.native.grid_tables import grid_pages
from gridrel.formats.native.profile_file import profile_page
from gridrel.formats.sources import PathOrName
from gridrel.formats.tables.sheet_writer import Page, csv_text, write_workbook
from gridrel.model.grid import Grid

_STARTER = Path(__file__).with_name("starter.toml")
_OFFSHORE = Path(__file__).with_name("starter_offshore.toml")
_ABOUT = "An offshore wind farm feeds a city through a ±320 kV link. The figures are examples: put in your own."
_ABOUT_OFFSHORE = (
    "A must-take wind farm exports through a ±525 kV bipole with a metallic return: each converter is one pole, and "
    "each line one conductor. The figures are examples, and the wind is synthetic: put in your own."
)
_NOTES = (
    "Each kind of component has a sheet, with a row for each component. Sheets and columns may stay empty.",
    "Point at a heading to see what it means, and what a blank cell stands for.",
    "Power is in MW for the whole link, voltage in kV from pole to ground. Resistance is for one conductor.",
    "Every name must be unique across the sheets.",
    "Give outage data in one way: a failure rate with repair_hours, an unavailability, or an outage_model.",
    "For load or wind over time, add a sheet named profiles: a column a profile, a row a time step, as multipliers.",
    "Your own remarks go in a column called notes, or on a sheet like this one.",
    "Then run: gridrel check FILE, gridrel screen FILE, gridrel assess FILE",
)


def write_starter(path: PathOrName, *, offshore: bool = False) -> None:
    """Write the starter grid in the format that the path's ending asks for. Nothing is ever replaced."""
    format, target = grid_format(path), Path(path)
    if format == "graphml":
        raise InputError(f"{path}: GraphML is not read back; choose .toml, .xlsx, .json or a folder")
    if os.path.lexists(target) and not (target.is_dir() and not any(target.iterdir())):
        raise InputError(f"{path}: it exists already; give another name")
    if format == "toml":
        texts = _texts(target, offshore)
        if taken := [file for file in texts if file != target and os.path.lexists(file)]:
            raise InputError(f"{taken[0]}: it exists already, and would hold the profiles; give the grid another name")
        write_together(texts)
        return
    grid = _loaded(offshore)
    if format == "xlsx":
        notes = Page(
            ["How to fill in this workbook"], [[note] for note in (_ABOUT_OFFSHORE if offshore else _ABOUT, *_NOTES)]
        )
        write_workbook({"notes": notes, **grid_pages(grid, every_column=True)}, target)
    elif format == "csv":
        write_csv_folder(grid, target, every_column=True)
    else:
        save(grid, target)


def _texts(target: Path, offshore: bool) -> dict[Path, str]:
    """Return the commented TOML file, after the profiles that it names."""
    if not offshore:
        return {target: _STARTER.read_text(encoding="utf-8")}
    wind = load(bundled_paths()["north_sea_hub"]).profiles.iloc[:, :1].set_axis(["wind"], axis="columns")
    file = target.with_name(f"{target.stem.strip()}_profiles.csv".replace("\\", "_"))
    text = _OFFSHORE.read_text(encoding="utf-8").replace('"profiles.csv"', json.dumps(file.name, ensure_ascii=False))
    return {file: csv_text(profile_page(wind)), target: text}


def _loaded(offshore: bool) -> Grid:
    with tempfile.TemporaryDirectory() as folder:
        write_together(_texts(path := Path(folder, "grid.toml"), offshore))
        return load(path)
