"""PowerModelsMCDC's columns: a row of ``convdc`` or ``branchdc`` as a row for each of its poles or conductors."""

import dataclasses
from typing import Any, Literal

from gridrel.errors import InputError
from gridrel.formats.foreign.matpower.columns import POLE_BY_POLE
from gridrel.formats.foreign.rows import Row

Pole = Literal["both", "positive", "negative"]
Conductor = Literal["both", "positive", "negative", "return"]

_STATUS = {"both": "status_p", "positive": "status_p", "negative": "status_n", "return": "status_r"}
_HALF_A_STATION = dict.fromkeys(("Pacmax", "Pacmin", "Imax", "LossA", "bf"), 0.5) | dict.fromkeys(
    ("rtf", "xtf", "rc", "xc", "LossCrec", "LossCinv"), 2.0
)
_CONFIGURATIONS = {"conv_confi": (1, 2), "poles": (1, 2), "line_confi": (1, 2), "conductors": (2, 3)}
"""The values for monopolar and for bipolar. Later versions have renamed both columns."""
_MONOPOLES: tuple[Pole, ...] = ("both", "positive", "negative")
_TWO_CONDUCTORS: tuple[tuple[Conductor, ...], ...] = (
    ("positive", "negative"),
    ("positive", "return"),
    ("negative", "return"),
)


def has_poles(row: Row) -> bool:
    """Say whether a row has any of these columns."""
    return any(map(row.has, POLE_BY_POLE))


def is_bipolar(row: Row) -> bool:
    """Say whether a row with these columns has both poles and the neutral."""
    column = next(filter(row.has, _CONFIGURATIONS), "conv_confi")
    return _one_of(row, column, _CONFIGURATIONS[column]) == _CONFIGURATIONS[column][1]


def pole_rows(row: Row) -> dict[Pole, Row]:
    """Return the row of each converter of a station. Its set points and droop are not halved."""
    if not has_poles(row):
        return {"both": row}
    poles = _MONOPOLES[1:] if is_bipolar(row) else [_MONOPOLES[_connection(row)]]
    factors = _HALF_A_STATION if is_bipolar(row) else {}
    scaled = {column: factor * row.limit(column) for column, factor in factors.items() if row.has(column)}
    return {pole: _part(row, pole, scaled) for pole in poles}


def conductor_rows(row: Row) -> dict[Conductor, Row]:
    """Return the row of each conductor of a line. The last has ``return_z``, whichever it is."""
    if not has_poles(row):
        return {"both": row}
    conductors: tuple[Conductor, ...] = (
        ("positive", "negative", "return") if is_bipolar(row) else _TWO_CONDUCTORS[_connection(row)]
    )
    last = {"r": row.real("return_z", row.real("r"))}
    return {each: _part(row, each, last if each == conductors[-1] else {}) for each in conductors}


def _part(row: Row, which: str, changes: dict[str, Any]) -> Row:
    works = row.flag("status") and row.flag(_STATUS[which])
    return dataclasses.replace(row, values={**row.values, **changes, "status": float(works)})


def _connection(row: Row) -> int:
    if not row.has("connect_at"):
        raise InputError("connect_at is missing: a monopolar row needs it")
    return _one_of(row, "connect_at", (0, 1, 2))


def _one_of(row: Row, column: str, choices: tuple[int, ...]) -> int:
    if (number := row.whole(column, choices[-1])) not in choices:
        raise InputError(f"{column} must be {', '.join(map(str, choices[:-1]))} or {choices[-1]}, not {number}")
    return number
