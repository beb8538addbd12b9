"""One ``.m`` file as named tables."""

import codecs
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from gridrel.errors import InputError, located
from gridrel.formats.files import read_bytes, read_text
from gridrel.formats.foreign.matpower import columns
from gridrel.formats.foreign.matpower.syntax import Assignment, Code, statements
from gridrel.formats.foreign.omissions import Omissions
from gridrel.formats.foreign.rows import Row, printable
from gridrel.formats.native.document import MAX_COMPONENTS

_SPELLINGS = {"dcbus": "busdc", "dcconv": "convdc", "dcbranch": "branchdc", "pol": "dcpol"}
_SCALARS = ("baseMVA", "baseMVAac", "baseMVAdc", "dcpol")
_READ = (*columns.LEAST_COLUMNS, *_SCALARS, "gendc", "bus_name", "gen_name", "version")
_EMPTY_START = re.compile(r"(clc|clear|close)( \w+)*|\w+ ?= ?struct(\(\))?")
_MEANINGS = {"gencost": "cost of a generator", "dclinecost": "cost of a dcline", "storage": "storage unit"}


class Case:
    """The tables of one file, under one spelling and without the ``mpc.`` in front."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text, self._guessed_encoding = _text_of(path)
        with located(path):
            found = list(itertools.dropwhile(_is_preamble, statements(text)))
            assignments = [statement for statement in found if isinstance(statement, Assignment)]
            struct = _struct(assignments)
            self._skipped = [statement for statement in found if isinstance(statement, Code)]
            _refuse_changes(found, struct)
        own = [(name, assignment) for assignment in assignments if (name := _field(assignment.name, struct))]
        self._tables = dict(own)
        self._outside = len(assignments) - len(own)
        self._overwritten = len(own) - len(self._tables)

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
        return [
            Row(
                name,
                number,
                f"{self.path}: line {line}: row {number} of {table.name}",
                dict(zip(header, values, strict=False)),
            )
            for number, (values, line) in enumerate(zip(table.value.rows, table.value.lines, strict=True), 1)
        ]

    def count_unread(self, omissions: Omissions) -> None:
        """Count the tables and statements that have no bearing on the grid."""
        for name, table in self._tables.items():
            if name not in _READ:
                omissions.drop(_MEANINGS.get(name, f"row of the table {name}"), len(table.value.rows))
        omissions.drop("line of code that changes no table", len(self._skipped))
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
            if named := columns.named_columns(table, usual, width, omissions):
                for extra in (column for column in named if column not in usual):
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


def _text_of(path: Path) -> tuple[str, bool]:
    """Return a file's text, and whether its encoding had to be guessed."""
    content = read_bytes(path)
    if b"\0" in content or content.startswith(codecs.BOM_UTF8):
        return read_text(path), False
    try:
        text, guessed = content.decode("utf-8"), False
    except UnicodeDecodeError:
        # MATLAB long saved in the system's code page. The numbers are ASCII in every one of them.
        text, guessed = content.decode("cp1252", errors="replace"), True
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a"), guessed


def _is_preamble(statement: Assignment | Code) -> bool:
    return isinstance(statement, Code) and _EMPTY_START.fullmatch(statement.text) is not None


def _struct(assignments: Sequence[Assignment]) -> str:
    """Return the name of the structure that holds the tables, or nothing if they are plain variables."""
    holders: dict[str, int] = {}
    for assignment in assignments:
        holder, _, name = assignment.name.rpartition(".")
        if "." not in holder and _SPELLINGS.get(name, name) in (*columns.LEAST_COLUMNS, "baseMVA"):
            holders.setdefault(holder, assignment.line)
    structs = [holder for holder in holders if holder]
    if len(structs) > 1:
        raise InputError(
            f"line {holders[structs[1]]}: the file has tables in both {structs[0]} and {structs[1]}; "
            "keep one case in a file"
        )
    return structs[0] if structs else ""


def _field(variable: str, struct: str) -> str:
    """Return the table that a variable is, or nothing if it lies outside the case."""
    if struct and not variable.startswith(f"{struct}."):
        return ""
    name = variable.removeprefix(f"{struct}.")
    return _SPELLINGS.get(name, name)


def _refuse_changes(found: Sequence[Assignment | Code], struct: str) -> None:
    for statement in found:
        if isinstance(statement, Assignment):
            continue
        roots = {target.partition(".")[0] for target in statement.targets or ()}
        changes = roots & ({struct} if struct else {"mpc", *_READ, *_SPELLINGS})
        if statement.targets is None or changes:
            effect = "computes or changes a table" if changes else "could change a table"
            raise InputError(
                f"line {statement.line}: `{printable(statement.text)}` is code that {effect}, and gridrel "
                "never runs a case; write the values out, as MATPOWER's savecase does"
            )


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
