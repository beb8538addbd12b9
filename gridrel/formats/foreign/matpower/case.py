"""One ``.m`` file as named tables."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn, Self

from gridrel.errors import InputError, located
from gridrel.formats.foreign.matpower import columns
from gridrel.formats.foreign.matpower.script import Script
from gridrel.formats.foreign.matpower.syntax import Assignment, text_of
from gridrel.formats.foreign.omissions import Omissions
from gridrel.formats.foreign.rows import Row, printable
from gridrel.formats.native.document import MAX_COMPONENTS

MISLEADING_NAME = "name in gen_name that looks like the number of another row"

_SPELLINGS = {"dcbus": "busdc", "dcconv": "convdc", "dcbranch": "branchdc", "pol": "dcpol"}
_SCALARS = ("baseMVA", "baseMVAac", "baseMVAdc", "dcpol")
_READ = (*columns.LEAST_COLUMNS, *columns.POWER_MODELS, *_SCALARS, "bus_name", "gen_name", "version")
_MEANINGS = {"gencost": "cost of a generator", "dclinecost": "cost of a dcline", "storage": "storage unit"}


class Case:
    """The tables of one file, under one spelling and without the ``mpc.`` in front."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text, self._guessed_encoding = text_of(path)
        with located(path):
            script = Script(text)
            struct = _struct(script)
            for whole in (struct or "mpc", script.output):
                script.require_known(whole)
            own = [(name, variable) for variable in script.variables if (name := _field(variable, struct))]
            self._tables = {
                name: script.table(variable) for name, variable in own if name in _READ or script.knows(variable)
            }
        self._skipped = script.skipped
        self._uncomputed = [name for name, _ in own if struct and name not in self._tables]
        self._outside = sum(not _field(variable, struct) for variable in script.unused)
        replaced = [name for variable in script.replaced if (name := _field(variable, struct))]
        self._overwritten = len(replaced) + len(own) - len(dict(own))

    def __contains__(self, table: str) -> bool:
        return table in self._tables and bool(self._tables[table].value.rows)

    @property
    def is_matacdc(self) -> bool:
        """Whether the DC tables have MatACDC's columns, in which a converter does not name its AC bus."""
        if "convdc" not in self:
            return "baseMVAdc" in self
        table = self._tables["convdc"]
        if "busac_i" in map(str.lower, columns.header_of(table, columns.POWER_MODELS["convdc"])):
            return False
        return "baseMVAdc" in self or len(table.value.rows[0]) <= len(columns.MATACDC["convdc"])

    def scalar(self, name: str, default: float | None = None) -> float:
        """Return a setting, which must be one number above zero."""
        if name not in self:
            if default is None:
                raise InputError(f"{self.path}: {name} is missing")
            return default
        setting = self._tables[name]
        match setting.value.rows:
            case [[float(value)]] if 0 < value < 1e12 and (name != "dcpol" or value in (1, 2)):
                return value
        wanted = "1 or 2" if name == "dcpol" else "one number above 0"
        raise InputError(f"{self.path}: line {setting.line}: {setting.name} must be {wanted}")

    def names(self, table: str, count: int, omissions: Omissions) -> Sequence[object]:
        """Return the names that a cell array such as ``bus_name`` gives to a table's rows."""
        cells = self._tables[f"{table}_name"].value.rows if f"{table}_name" in self else []
        names = cells[0] if len(cells) == 1 and count > 1 else [row[0] for row in cells]
        if len(names) == count:
            doubtful = sum(not str(name).isascii() for name in names) * self._guessed_encoding
            omissions.assume("encoding of a name: Windows-1252; if it looks wrong, save as UTF-8", doubtful)
            omissions.assume(MISLEADING_NAME, _misleading(names) if table == "gen" else 0)
            return names
        omissions.drop(f"name in {table}_name, which does not match {table} in length", len(names))
        return [None] * count

    def rows(self, name: str, omissions: Omissions) -> list[Row]:
        """Return a table's rows, numbered from 1, with their values by column name."""
        if name not in self:
            return []
        table = self._tables[name]
        with located(self.path):
            header = self._columns(name, _width(table), omissions)
        repeats = _repeats(header, columns.POWER_MODELS.get(name, ()))
        return [
            Row(
                name,
                number,
                f"{self.path}: line {line}: row {number} of {table.name}",
                _by_column(header, values, repeats),
            )
            for number, (values, line) in enumerate(zip(table.value.rows, table.value.lines, strict=True), 1)
        ]

    def count_unread(self, omissions: Omissions) -> None:
        """Count the tables and statements that have no bearing on the grid."""
        for name, table in self._tables.items():
            if name not in _READ:
                omissions.drop(_MEANINGS.get(name, f"row of the table {name}"), len(table.value.rows))
        for name in self._uncomputed:
            omissions.drop(f"table {name}, which code computes")
        omissions.drop("line of code that changes no table", self._skipped)
        omissions.drop("variable outside the case's structure", self._outside)
        omissions.drop("table that a later one of the same name replaces", self._overwritten)

    def _columns(self, name: str, width: int, omissions: Omissions) -> Sequence[str]:
        table = self._tables[name]
        if name == "gendc":
            # This table has no usual order.
            header = [word.lower() for word in columns.header_of(table, columns.POWER_MODELS[name])]
            if len(header) != width:
                raise InputError(f"line {table.line}: {table.name} needs a %column_names% comment above it")
            return header
        least = columns.LEAST_COLUMNS[name]
        if name in columns.MATPOWER:
            usual = columns.MATPOWER[name]
        elif self.is_matacdc:
            usual = columns.MATACDC[name]
            least += name == "busdc"
        else:
            usual = columns.POWER_MODELS[name]
            if named := _named_columns(table, usual, width, omissions):
                for extra in (column for column in dict.fromkeys(named) if column not in usual):
                    omissions.drop(f"value in the column {extra!r} of {name}", len(table.value.rows))
                return named
            least = len(usual)
            omissions.drop(f"unnamed column at the end of {name}", max(width - least, 0))
        if width < least:
            raise InputError(
                f"line {table.line}: {table.name} has {width} columns, and needs at least {least}: "
                f"{' '.join(usual[:least])}"
            )
        return usual


class _Disputed(float):
    """The cell of a column that is given twice, with different values. Only reading it as a number is a fault."""

    fault: str

    @classmethod
    def between(cls, column: str, cells: Sequence[object]) -> Self:
        cell = cls(1.0)
        shown = " and ".join(printable(value)[:20] or str(value)[:20] for value in cells)
        cell.fault = f"the header names {column} twice, and this row gives it {shown}; correct the header"
        return cell

    def __float__(self) -> NoReturn:
        raise InputError(self.fault)


def _named_columns(table: Assignment, usual: Sequence[str], width: int, omissions: Omissions) -> list[str]:
    """Return the columns by a header that may repeat a name, or nothing if the usual order applies."""
    header = columns.header_of(table, usual)
    first = {word.lower(): word for word in reversed(header)}
    once = list(dict.fromkeys(first[word.lower()] for word in header))
    if len(once) < len(header):
        # Repeats beyond the end of the rows have no values, and so move no column.
        fits = len(header) == width or (len(once) == width and header[:width] == once)
        if fits:
            named = columns.named_columns(
                table._replace(comments=[f"%column_names% {' '.join(once)}"]), usual, len(once), omissions
            )
            meant = dict(zip(once, named, strict=False))
            return [meant[first[word.lower()]] for word in header[:width]] if named else []
    return columns.named_columns(table, usual, width, omissions)


def _repeats(header: Sequence[str], usual: Sequence[str]) -> dict[str, tuple[list[int], list[str]]]:
    """Return the positions of each repeated name, with the absent columns for which it may be a slip."""
    positions: dict[str, list[int]] = {}
    for position, column in enumerate(header):
        positions.setdefault(column, []).append(position)
    return {
        column: (places, [usual[at] for at in places if at < len(usual) and usual[at] not in positions])
        for column, places in positions.items()
        if len(places) > 1
    }


def _by_column(
    header: Sequence[str], values: Sequence[object], repeats: dict[str, tuple[list[int], list[str]]]
) -> dict[str, object]:
    cells = dict(zip(header, values, strict=False))
    for column, (positions, displaced) in repeats.items():
        given = [values[position] for position in positions]
        if any(value != given[0] for value in given):
            cells |= dict.fromkeys([column, *displaced], _Disputed.between(column, given))
    return cells


def _misleading(gen_names: Sequence[object]) -> int:
    return sum(
        name != f"gen{row}" and re.fullmatch(r"gen\d+", name) is not None
        for row, name in enumerate(map(printable, gen_names), 1)
    )


def _struct(script: Script) -> str:
    """Return the name of the structure that holds the tables, or nothing if they are plain variables."""
    holders: dict[str, int] = {}
    written: dict[str, int] = {}
    for variable, line in script.variables.items():
        holder, _, name = variable.rpartition(".")
        if "." not in holder and _SPELLINGS.get(name, name) in (*columns.LEAST_COLUMNS, "baseMVA"):
            holders.setdefault(holder, line)
            if variable in script.written:
                written.setdefault(holder, line)
    # A copy, as in `old.bus = mpc.bus`, is no second case.
    structs = [holder for holder in written or holders if holder]
    if len(structs) > 1:
        raise InputError(
            f"line {holders[structs[1]]}: the file has tables in both {structs[0]} and {structs[1]}; "
            "keep one case in a file"
        )
    return next((struct for struct in (script.output, "mpc", *structs) if struct and struct in holders), "")


def _field(variable: str, struct: str) -> str:
    """Return the table that a variable is, or nothing if it lies outside the case."""
    if struct and not variable.startswith(f"{struct}."):
        return ""
    name = variable.removeprefix(f"{struct}.")
    return _SPELLINGS.get(name, name)


def _width(table: Assignment) -> int:
    rows = table.value.rows
    if len(rows) > MAX_COMPONENTS:
        raise InputError(f"line {table.line}: {table.name} is over the limit of {MAX_COMPONENTS:,} rows")
    for row, line in zip(rows, table.value.lines, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"line {line}: this row of {table.name} has {len(row)} values, and the first has {len(rows[0])}"
            )
    return len(rows[0])
