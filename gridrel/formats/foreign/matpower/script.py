"""The variables that a MATLAB file ends with, worked out without running it."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gridrel.errors import InputError
from gridrel.formats.foreign.matpower import matrices
from gridrel.formats.foreign.matpower.arithmetic import Arithmetic, Symbol, symbols
from gridrel.formats.foreign.matpower.constants import CONSTANTS, DCLINE_FIELDS, OUTPUTS
from gridrel.formats.foreign.matpower.matrices import NotComputableError, Value
from gridrel.formats.foreign.matpower.syntax import DIVIDING, ENDING, OPENING, Assignment, Code, Matrix, statements
from gridrel.formats.foreign.rows import printable

MAX_COMPUTED = 50_000_000

_HARMLESS_CALLS = ("disp", "fprintf", "warning", "format", "clc", "close")
_SET_ANY_VARIABLE = ("eval", "evalc", "evalin", "assignin")
_CLEAR_ALL = ("all", "variables", "global", "classes")
_OUTPUT = re.compile(r"function[\s\[]++(\w++)[\s\]]*+=")


class _Unknown(NamedTuple):
    """The code that left a variable without a value. ``needs`` names the unknown variable that it used, if any."""

    code: Code
    line: int
    reason: str
    needs: str = ""

    def refusal(self, effect: str) -> InputError:
        text = printable(self.code.source.split("\n")[self.line - self.code.line])
        return InputError(
            f"line {self.line}: `{' '.join(text.split())[:100]}` {effect}: {self.needs}{self.reason}. gridrel "
            "works out plain arithmetic and never runs a case; write the values out, as MATPOWER's savecase does"
        )


class _UnknownUsedError(NotComputableError):
    def __init__(self, name: str, unknown: _Unknown) -> None:
        super().__init__(unknown.reason)
        self.needs = unknown.needs or f"it needs {name}, and in line {unknown.line} "


class _Computed(NamedTuple):
    value: Value
    line: int
    row_lines: list[int]
    comments: list[str]


@dataclass
class _Block:
    """An open ``if`` or loop. In a ``doubtful`` one, ``doubt`` says why it is not known what is carried out."""

    opening: Code
    state: Literal["taken", "waiting", "passed", "doubtful"]
    doubt: _Unknown | None = None


class Script:
    """The outcome of a script, or of a file's first function.

    Code outside the grammar leaves its targets unknown, which is a fault only when one of them is asked for.
    Code that might set any variable is refused at once.
    """

    def __init__(self, text: str) -> None:
        self.output = ""
        """What the function returns, if that is one variable."""
        self.written: set[str] = set()
        """The variables that were written out, and not derived from others."""
        self.unused: set[str] = set()
        self.replaced: list[str] = []
        self.skipped = 0
        self._values: dict[str, Assignment | _Computed | _Unknown] = {}
        self._structures: set[str] = set()
        self._blocks: list[_Block] = []
        self._computed = 0
        self._follow(statements(text))

    @property
    def variables(self) -> dict[str, int]:
        """The line that sets each variable, in the order of setting. A field is ``structure.field``."""
        return {name: value.line for name, value in self._values.items()}

    def knows(self, name: str) -> bool:
        """Say whether a variable's value could be worked out."""
        return not isinstance(self._values.get(name), _Unknown)

    def require_known(self, name: str) -> None:
        """Refuse the code, if any, that left a variable or a whole structure unknown."""
        if isinstance(unknown := self._values.get(name), _Unknown):
            raise unknown.refusal(f"sets {name}")

    def table(self, name: str) -> Assignment:
        """Return a variable as if its last value had been written out."""
        found = self._values[name]
        if isinstance(found, _Unknown):
            raise found.refusal(f"sets {name}")
        if isinstance(found, Assignment):
            return found
        rows = found.value.astype(float).tolist() if found.value.size else []
        return Assignment(name, Matrix(rows, found.row_lines[: len(rows)]), found.line, found.comments)

    def _follow(self, remaining: Iterator[Assignment | Code]) -> None:
        for number, statement in enumerate(remaining):
            block = self._blocks[-1] if self._blocks else None
            if isinstance(statement, Code) and statement.keyword == "function":
                if number:
                    _require_only_functions(statement, remaining)
                    break
                self.output = found[1] if (found := _OUTPUT.match(statement.source)) else ""
            elif isinstance(statement, Code) and statement.keyword == "endfunction":
                break
            elif isinstance(statement, Code) and statement.keyword in (*OPENING, *DIVIDING, *ENDING):
                self._steer(statement, block)
            elif block and block.doubt:
                self._doubt(statement, block.doubt)
            elif block and block.state != "taken":
                continue
            elif isinstance(statement, Assignment):
                self._write(statement.name, statement)
            elif statement.keyword == "return":
                return
            else:
                self._carry_out(statement)
        if self._blocks:
            opening = self._blocks[-1].opening
            raise InputError(f"line {opening.line}: this {opening.keyword} has no end")

    def _steer(self, code: Code, block: _Block | None) -> None:
        """Open, divide or close a block."""
        if code.keyword in ENDING:
            del self._blocks[-1:]
            return
        if code.keyword in OPENING:
            outer, block = block, _Block(code, "waiting")
            if outer and outer.state != "taken":
                block.state, block.doubt = "doubtful" if outer.doubt else "passed", outer.doubt
            self._blocks.append(block)
        elif block is None:
            raise InputError(f"line {code.line}: this {code.keyword} belongs to no block")
        found = _symbols(code)[1:]
        if block.state == "taken":
            block.state = "passed"
        elif block.state == "waiting":
            try:
                block.state = "taken" if self._holds(code.keyword, found) else "waiting"
            except NotComputableError as error:
                block.state, block.doubt = "doubtful", _unknown(code, error)
        if block.doubt:
            counters = [symbol.text for symbol in found if symbol.kind == "name"][: code.keyword.endswith("for")]
            if sum(symbol.text == "=" for symbol in found) > len(counters):
                raise _could_change_anything(code)
            for counter in counters:
                self._forget(counter, block.doubt)

    def _holds(self, keyword: str, condition: list[Symbol]) -> bool:
        if keyword == "else":
            return True
        if keyword not in ("if", "elseif"):
            raise NotComputableError(f"{keyword} is not covered")
        truths = matrices.truths(self._arithmetic(condition).value())
        return bool(truths.size and truths.all())

    def _doubt(self, statement: Assignment | Code, doubt: _Unknown) -> None:
        """Note a statement that may or may not be carried out."""
        self.skipped += 1
        for target in [statement.name] if isinstance(statement, Assignment) else _targets(statement):
            self._forget(target, doubt)

    def _carry_out(self, code: Code) -> None:
        found = _symbols(code)
        left, right = _sides(found)
        words = [symbol.text for symbol in (right or found)[:4]]
        call = words[0] if words[1:] in ([], ["(", ")"]) and words[0] not in self._values else ""
        if not left and call == "define_constants":
            for name in CONSTANTS:
                self._remove(name)
        elif not left and words[0] == "clear" and not self._values:
            return
        elif not (left and self._define(left, call, code)):
            targets = _targets(code, found)
            try:
                self._assign(left, right, code)
            except NotComputableError as error:
                self.skipped += 1
                for target in targets:
                    self._forget(target, _unknown(code, error))

    def _define(self, left: list[Symbol], call: str, code: Code) -> bool:
        """Take the outputs of a function such as ``idx_bus``, by position. Say whether it was one."""
        outputs = [symbol for symbol in left if symbol.text not in ("[", ",", "]")]
        if any(symbol.kind != "name" and symbol.text != "~" for symbol in outputs):
            return False
        names = [symbol.text for symbol in outputs]
        if call in ("struct", "idx_dcline") and len(names) == 1:
            self._remove(names[0])
            fields = DCLINE_FIELDS if call == "idx_dcline" else {}
            numbers = {f"{names[0]}.{field}": number for field, number in fields.items()}
        elif call in OUTPUTS and len(names) <= len(OUTPUTS[call]):
            numbers = dict(zip(names, OUTPUTS[call].values(), strict=False))
            numbers.pop("~", None)
        else:
            return False
        for name, number in numbers.items():
            if name in self._values or CONSTANTS.get(name) != number:
                self._set(name, _Computed(matrices.scalar(number), code.line, [code.line], []))
        return True

    def _assign(self, left: list[Symbol], right: list[Symbol], code: Code) -> None:
        if not left or left[0].kind != "name":
            raise NotComputableError("this statement is not covered")
        name = left[0].text
        if len(left) > 1:
            self._assign_part(name, left[1:], right, code)
            return
        if len(right) == 1 and self._copy(right[0].text, name, code):
            return
        arithmetic = self._arithmetic(right)
        value = arithmetic.value().copy()
        self._spend(value.size)
        names = dict.fromkeys(symbol.text for symbol in right)
        sources = [source for used in names if isinstance(source := self._values.get(used), _Computed)]
        # A table that is derived from another keeps the header of that one, unless it has its own.
        comments = [*dict.fromkeys(comment for source in sources for comment in source.comments), *code.comments]
        is_written = right[0].text == "["
        lines = arithmetic.row_lines if is_written else []
        computed = _Computed(
            value, code.line, lines if len(lines) == len(value) else [code.line] * len(value), comments
        )
        (self._write if is_written and name not in names else self._set)(name, computed)

    def _copy(self, source: str, target: str, code: Code) -> bool:
        """Copy a variable or a structure, which may hold text. Say whether there was one."""
        copied = {name: self._values[name] for name in self._within(source)}
        self._spend(len(copied) + sum(found.value.size for found in copied.values() if isinstance(found, _Computed)))
        if not copied or not self.knows(source):
            return False
        self.unused.difference_update(copied)
        self._remove(target)
        for name, found in copied.items():
            renamed = target + name.removeprefix(source)
            if isinstance(found, Assignment):
                found = found._replace(name=renamed)
            elif isinstance(found, _Computed):
                found = found._replace(value=found.value.copy(), row_lines=list(found.row_lines))
            if name == source and not isinstance(found, _Unknown):
                found = found._replace(comments=[*dict.fromkeys(found.comments), *code.comments])
            self._set(renamed, found)
        return True

    def _assign_part(self, name: str, subscripts: list[Symbol], right: list[Symbol], code: Code) -> None:
        old = self._numbers(name) or _Computed(np.zeros((0, 0)), code.line, [], code.comments)
        indices = self._arithmetic(subscripts).indices(old.value)
        if [symbol.text for symbol in right] == ["[", "]"]:
            kept = matrices.rows_left(old.value, indices)
            value, lines = old.value[kept], [old.row_lines[row] for row in kept]
        else:
            value = matrices.with_part(old.value, indices, self._arithmetic(right).value())
            lines = old.row_lines
            lines += [code.line] * (len(value) - len(lines))
        lengths = value.shape if len(indices) == 2 else [value.size]
        places = (length if index is None else index.size for index, length in zip(indices, lengths, strict=True))
        self._spend(math.prod(places) if value is old.value else value.size)
        self._set(name, old._replace(value=value, row_lines=lines))

    def _arithmetic(self, found: list[Symbol]) -> Arithmetic:
        return Arithmetic(found, lambda name: known.value if (known := self._numbers(name)) else None, self._spend)

    def _spend(self, values: int) -> None:
        self._computed += values
        if self._computed > MAX_COMPUTED:
            raise NotComputableError(f"the file's arithmetic is over the limit of {MAX_COMPUTED:,} values")

    def _numbers(self, name: str) -> _Computed | None:
        """Return a variable as a matrix of numbers, or None if there is no such variable."""
        if any(other != name for other in self._within(name)):
            raise NotComputableError(f"{name} is a structure, and not a matrix")
        holder = name
        while holder and holder not in self._values:
            holder = holder.rpartition(".")[0]
        found = self._values.get(holder)
        if isinstance(found, _Unknown):
            raise _UnknownUsedError(holder, found)
        if found is None or holder != name:
            return None
        self.unused.discard(name)
        if isinstance(found, Assignment):
            found = self._values[name] = _Computed(_array(found), found.line, list(found.value.lines), found.comments)
            self._spend(found.value.size)
        return found

    def _write(self, name: str, value: Assignment | _Computed) -> None:
        if name in self.unused:
            self.replaced.append(name)
        self._set(name, value)
        self.written.add(name)
        self.unused.add(name)

    def _set(self, name: str, value: Assignment | _Computed | _Unknown) -> None:
        self._remove(name)
        self._values[name] = value
        while name := name.rpartition(".")[0]:
            self._structures.add(name)

    def _forget(self, name: str, unknown: _Unknown) -> None:
        if self.knows(name):  # The first cause is the one to mend.
            self._set(name, unknown)

    def _remove(self, name: str) -> None:
        for variable in self._within(name):
            del self._values[variable]
            self.unused.discard(variable)
        self._structures.discard(name)

    def _within(self, name: str) -> list[str]:
        """Return the variable of this name, or the fields of the structure."""
        fields = [other for other in self._values if other.startswith(f"{name}.")] if name in self._structures else []
        return [name] * (name in self._values) + fields


def _symbols(code: Code) -> list[Symbol]:
    return list(symbols(code.source, code.line))


def _unknown(code: Code, error: NotComputableError) -> _Unknown:
    needs = error.needs if isinstance(error, _UnknownUsedError) else ""
    return _Unknown(code, error.line or code.line, error.reason, needs)


def _could_change_anything(code: Code) -> InputError:
    return _Unknown(code, code.line, "this statement is not covered").refusal("could change a table")


def _sides(found: list[Symbol]) -> tuple[list[Symbol], list[Symbol]]:
    """Return the two sides of an assignment, or nothing for any other statement."""
    depth = 0
    for at, symbol in enumerate(found):
        depth += (symbol.text in ("(", "[", "{")) - (symbol.text in (")", "]", "}"))
        if symbol.text == "=" and not depth:
            return found[:at], found[at + 1 :]
    return [], []


def _targets(code: Code, found: list[Symbol] | None = None) -> list[str]:
    """Return the variables that a statement sets, and refuse one that might set any."""
    found = found or _symbols(code)
    left, right = _sides(found)
    names = [symbol.text for symbol in found if symbol.kind == "name"]
    first = found[0].text
    if not any(name in _SET_ANY_VARIABLE for name in names) and not _sides(right)[0]:
        if left and first == "[":
            return [symbol.text for symbol in left if symbol.kind == "name"]
        if left and found[0].kind == "name" and found[1].text in ("=", "(", "{"):
            return [first]
        if first in _HARMLESS_CALLS:
            return []
        if first == "clear" and 1 < len(names) == len(found) and not set(names) & set(_CLEAR_ALL):
            return names[1:]
    raise _could_change_anything(code)


def _array(data: Assignment) -> Value:
    rows = data.value.rows
    for row, line in zip(rows, data.value.lines, strict=True):
        if len(row) != len(rows[0]):
            counts = f"has {len(row)} values, and the first has {len(rows[0])}"
            raise NotComputableError(f"the row of {data.name} in line {line} {counts}")
        if not all(isinstance(cell, float) for cell in row):
            raise NotComputableError(f"the row of {data.name} in line {line} holds more than numbers")
    return np.array(rows, dtype=float) if rows else np.zeros((0, 0))


def _require_only_functions(function: Code, remaining: Iterator[Assignment | Code]) -> None:
    """Refuse a function that is not at the end of the file: it may share its variables with the code around it."""
    depth = 1
    for statement in remaining:
        keyword = statement.keyword if isinstance(statement, Code) else ""
        if not depth and keyword != "function":
            raise _Unknown(function, function.line, "a function amid other code is not covered").refusal(
                "could change a table"
            )
        depth += (keyword in OPENING) - (keyword in ENDING)
