"""The header of a table: which row it is, and which column each heading names."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

from gridrel.errors import InputError
from gridrel.formats.tables.cells import Cell, as_name, is_placeholder, looks_numeric
from gridrel.formats.tables.sheet import Line
from gridrel.keys import Reading, quantity_of, read_heading
from gridrel.units import factor_between, units_in, words_of

NOTE_COLUMNS = ("note", "notes", "comment", "comments", "remark", "remarks", "source")

_HEADER_WITHIN_ROWS = 50
_NOTE = re.compile(
    r"(.+_)?(notes?|comments?|remarks?|description)(_.+)?|(data_)?sources?|refs?|references?|descr?|details"
    r"|owner|location|manufacturer|bemerkung(en)?|beschreibung|备注"
)
_NOTE_REFERENCE = re.compile(
    r"(?<=\S)[\s,;(\[]{1,4}(see\s+(foot)?(note|remark|comment)s?(\s*\w{1,2})?|(foot)?note(\s\w|\s?\d\d?))[)\]]*$",
    re.IGNORECASE,
)
_COUNTER = re.compile(r"((s|sl|sr|serial|item|row)_)?(no|nr|num|number)|#|id|index|item|row|pos|unnamed_0|序号")
_UNITS_LABEL = re.compile(r"[(\[]?(units?|text|name|[-–—]|)[)\]]?:?", re.IGNORECASE)


def heading(cell: Cell) -> str:
    """Return any cell as text, for a header or a message."""
    try:
        return as_name(cell)
    except InputError:
        return str(getattr(cell, "cause", cell))


def normalised(typed: str) -> str:
    """Return a heading or keyword as a key: ``R (ohm/km)`` is ``r_ohm_per_km``."""
    text = unicodedata.normalize("NFKC", typed).casefold().replace("dc/dc", "dcdc")
    for sign, word in (("/", " per "), ("%", " percent "), ("ω", "ohm")):
        text = text.replace(sign, word)
    return "_".join(re.findall(r"[^\W_]+", text)) or typed


def squashed(typed: str) -> str:
    """Return what is left of a heading without its letter case, spaces and punctuation."""
    return normalised(typed).replace("_", "")


def is_note(column: str) -> bool:
    """Say whether a column is for the reader alone."""
    return bool(_NOTE.fullmatch(column))


def may_be_data(column: str) -> bool:
    """Say whether a column for the reader only mentions notes after something else, as "load, with notes" does."""
    return not is_note(column.split("_")[0]) and not column.startswith("data_")


def without_note_reference(typed: str) -> str:
    """Return a heading without the likes of "(note 1)" or "(see notes)", which do not make it one of notes."""
    return _NOTE_REFERENCE.sub("", typed)


def is_counter(column: str) -> bool:
    """Say whether a column is headed like one that numbers the rows."""
    return bool(_COUNTER.fullmatch(column))


def find_header(lines: Sequence[Line], expected: Collection[str]) -> tuple[int, int]:
    """Return the position of the first row with the most expected names, and how many it has."""
    wanted = {squashed(name) for name in expected}
    quantities = tuple(name for name in expected if quantity_of(name))

    def named(cell: Cell) -> str:
        cell = without_note_reference(cell) if isinstance(cell, str) else cell
        reading = read_heading(cell, quantities) if quantities and isinstance(cell, str) else None
        return squashed(reading.key if reading and squashed(heading(cell)) not in wanted else heading(cell))

    ranks = [
        (len(wanted.intersection(map(named, cells.values()))), len(cells) > 1)
        for _, cells in lines[:_HEADER_WITHIN_ROWS]
    ]
    best = max(ranks, default=(0, False))
    return (ranks.index(best), best[0]) if best[0] else (0, 0)


def column_name(typed: str, expected: Collection[str]) -> str:
    """Return the expected name that a heading spells, or else the heading as a key."""
    return read_column(typed, expected)[0]


def read_column(typed: str, expected: Collection[str]) -> tuple[str, Reading | None]:
    """Return a heading's column, and its unit if it is a quantity."""
    bare = squashed(typed)
    spelled = typed if typed in expected else next((name for name in expected if squashed(name) == bare), None)
    if spelled is not None and not quantity_of(spelled):
        return spelled, None
    if reading := read_heading(typed, expected):
        return reading.key, reading
    # "Load (mW)" must not pass for load_mw.
    return (typed if normalised(typed) in expected else normalised(typed)), None


def columns_of(typed: Mapping[int, str], expected: Collection[str]) -> tuple[dict[int, str], dict[str, Reading]]:
    """Return the column at each position of a header, and the unit of each column that is a quantity."""
    read = {place: read_column(text, expected) for place, text in typed.items()}
    readings = {column: reading for column, reading in reversed(read.values()) if reading}
    return {place: column for place, (column, _) in read.items()}, readings


def with_units_in(typed: Mapping[int, str], beside: Mapping[int, Cell], expected: Collection[str]) -> dict[int, str]:
    """Return the headings of the quantities with their units, if a row next to the header is one of units."""
    units = {}
    for place, cell in beside.items():
        if not isinstance(cell, str) or looks_numeric(cell) or place not in typed:
            return {}
        column = column_name(typed[place], expected)
        # A heading that is merged down over this row is in it too.
        if cell == typed[place] or is_placeholder(cell) or _UNITS_LABEL.fullmatch(cell):
            continue
        if quantity_of(column) if column in expected else not (is_note(column) or is_counter(column)):
            units[place] = cell
        elif column == "name" or (column in expected and not ({"/", "("} & {*words_of(cell)} or _is_unit(cell))):
            return {}
    joined = {place: _with_unit(typed[place], unit, expected) for place, unit in units.items()}
    all_known = all(column_name(typed[place], expected) in expected for place in units)
    is_units = any(read_heading(text, expected) for text in joined.values())
    return joined if is_units or (all_known and any(map(_is_unit, units.values()))) else {}


def _with_unit(typed: str, unit: str, expected: Collection[str]) -> str:
    stated = read_heading(typed, expected)
    is_repeated = stated and stated.unit and factor_between(words_of(unit), stated.unit) == 1
    return typed if is_repeated else f"{typed} ({unit})"


def _is_unit(text: str) -> bool:
    return any(units_in(words_of(text)))
