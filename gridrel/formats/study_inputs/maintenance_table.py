"""A table of planned maintenance: a row for each window."""

from pathlib import Path

from gridrel.errors import raise_faults, read_all
from gridrel.formats.tables.table import Row, read_table
from gridrel.studies.sequential.maintenance import Window, checked_window

_REQUIRED = Window._fields[:3]


def read_maintenance(path: Path) -> list[Window]:
    """Return the windows in a CSV or Excel file, or raise one error with every fault."""
    table = read_table(path, expected=Window._fields)
    faults = table.unknown_columns(Window._fields)
    faults += [f"{table.place}: the column {name} is missing" for name in _REQUIRED if name not in table.columns]
    if not faults and not table.rows:
        faults.append(f"{table.place}: there is no row under the header")
    raise_faults(faults)
    return read_all(table.rows, _window)


def _window(row: Row) -> Window:
    left = row.number("capacity_left", share=True) if "capacity_left" in row.cells else 0.0
    fields = row.name("name"), row.number("start_hour"), row.number("duration_hours"), left
    return checked_window(row.place, fields)
