"""The grammar of MATLAB's plain arithmetic, which is evaluated as it is read."""

import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from gridrel.formats.foreign.matpower import matrices
from gridrel.formats.foreign.matpower.constants import CONSTANTS
from gridrel.formats.foreign.matpower.matrices import Index, NotComputableError, Value

_SYMBOL = re.compile(
    r"""
      (?P<space>[^\S\n]++|\.\.\.[^\n]*+\n?|[%\#][^\n]*+)
    | (?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?)
    | (?P<name>(?a:[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+))
    | (?P<text>(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
    | (?P<mark>[=~!<>]=|&&|\|\||\.[*/^']|\S|\n)
    """,
    re.VERBOSE,
)
# From the loosest binding to the tightest. Signs bind tighter than these, and powers tighter than signs.
_LEVELS = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")
_LEVEL_OF = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators.split()}
_SIGNS = ("+", "-", "~", "!")
_NAMED_NUMBERS = {"pi": math.pi, "true": True, "false": False, **CONSTANTS}
_NAMED_NUMBERS |= {name: float(name) for name in ("Inf", "inf", "NaN", "nan")}


class Symbol(NamedTuple):
    kind: str
    text: str
    line: int
    after_space: bool


def symbols(source: str, line: int) -> Iterator[Symbol]:
    """Yield the numbers, names and marks of a statement that starts on ``line``."""
    after_space = False
    for match in _SYMBOL.finditer(source):
        kind, text = str(match.lastgroup), match.group()
        if kind != "space":
            yield Symbol(kind, text, line, after_space)
        after_space = kind == "space"
        line += text[-1] == "\n"


class Arithmetic:
    """Evaluates part of a statement, once.

    ``variable`` returns a variable's value, or None if there is none. ``spend`` is told the size of each result.
    """

    def __init__(
        self, found: list[Symbol], variable: Callable[[str], Value | None], spend: Callable[[int], None]
    ) -> None:
        self._symbols = [*found, Symbol("stop", "", found[-1].line if found else 0, after_space=False)]
        self._at = 0
        self._variable = variable
        self._spend = spend
        self._in_brackets = False
        self._end: int | None = None
        self.row_lines: list[int] = []
        """The line of each row of the last matrix that was written out."""

    def value(self) -> Value:
        """Return the value of an expression."""
        try:
            value = self._expression()
            self._expect("")
        except NotComputableError as error:
            error.line = error.line or self._symbols[max(self._at - 1, 0)].line
            raise
        return value

    def indices(self, indexed: Value) -> list[Index]:
        """Return the subscripts of a target, such as ``(:, [PD, QD])``."""
        indices = self._arguments(indexed)
        self._expect("")
        return indices

    @property
    def _next(self) -> Symbol:
        return self._symbols[self._at]

    def _take(self, *texts: str) -> str:
        text = self._symbols[self._at].text
        if text not in texts:
            return ""
        self._at += 1
        return text

    def _expect(self, text: str) -> None:
        if self._next.text != text:
            raise self._unexpected()
        self._at += bool(text)

    def _unexpected(self) -> NotComputableError:
        kind, text, line, _ = self._next
        if kind == "stop" or text == "\n":
            return NotComputableError("the expression is not complete", line)
        return NotComputableError(f"{'text' if kind == 'text' else repr(text[:20])} is not covered here", line)

    def _counted(self, value: Value) -> Value:
        self._spend(value.size)
        return value

    def _expression(self, loosest: int = 0) -> Value:
        value = self._signed(self._power)
        while (level := _LEVEL_OF.get(self._next.text, -1)) >= loosest and not self._sign_starts_an_element():
            operator = self._take(self._next.text)
            right = self._expression(level + 1)
            if operator != ":":
                value = matrices.operate(operator, value, right)
            elif self._take(":"):
                value = matrices.spaced(value, right, self._expression(level + 1))
            else:
                value = matrices.spaced(value, matrices.scalar(1), right)
            self._spend(value.size)
        return value

    def _sign_starts_an_element(self) -> bool:
        """Tell ``[1 -2]``, which has two elements, from ``[1 - 2]`` and ``[1-2]``."""
        sign, operand = self._symbols[self._at : self._at + 2]
        return self._in_brackets and sign.text in ("+", "-") and sign.after_space and not operand.after_space

    def _signed(self, operand: Callable[[], Value]) -> Value:
        signs = []
        while sign := self._take(*_SIGNS):
            signs.append(sign)
        value = operand()
        for sign in reversed(signs):
            factor = -1.0 if sign == "-" else 1.0
            value = self._counted(factor * value if sign in "+-" else ~matrices.truths(value))
        return value

    def _power(self) -> Value:
        value, after_signed_exponent = self._operand(), False
        while operator := self._take("^", ".^", "'", ".'"):
            if operator.endswith("'"):
                value = value.T
                continue
            if after_signed_exponent:
                raise NotComputableError("a power after a signed exponent needs parentheses")
            after_signed_exponent = self._next.text in _SIGNS
            value = self._counted(matrices.operate(operator, value, self._signed(self._operand)))
        return value

    def _operand(self) -> Value:
        kind, text, _, _ = self._next
        if kind not in ("number", "name") and text not in ("(", "["):
            raise self._unexpected()
        self._at += 1
        if kind == "number":
            return matrices.scalar(float(text.lower().replace("d", "e")))
        if kind == "name":
            return self._named(text)
        outer, self._in_brackets = self._in_brackets, text == "["
        value = self._matrix() if text == "[" else self._expression()
        self._expect("]" if text == "[" else ")")
        self._in_brackets = outer
        return value

    def _named(self, name: str) -> Value:
        if name == "end" and self._end is not None:
            return matrices.scalar(self._end)
        has_arguments = self._next.text == "(" and not (self._in_brackets and self._next.after_space)
        if (value := self._variable(name)) is not None:
            return self._counted(matrices.part_of(value, self._arguments(value))) if has_arguments else value
        if name in _NAMED_NUMBERS and not has_arguments:
            return matrices.scalar(_NAMED_NUMBERS[name])
        if name in matrices.FUNCTIONS:
            return self._counted(matrices.call(name, self._arguments(None) if has_arguments else []))
        what = "a function that gridrel knows, nor a variable" if has_arguments else "set before"
        raise NotComputableError(f"{name[:40]} is not {what}")

    def _arguments(self, indexed: Value | None) -> list[Index]:
        self._expect("(")
        outer = self._in_brackets, self._end
        self._in_brackets = False
        arguments: list[Index] = []
        while not arguments or self._take(","):
            if indexed is not None:
                self._end = indexed.shape[1] if arguments else len(indexed) if self._comma_follows() else indexed.size
            arguments.append(None if self._take(":") else self._expression())
        self._expect(")")
        self._in_brackets, self._end = outer
        return arguments

    def _comma_follows(self) -> bool:
        """Say whether this subscript is the first of two, which decides what ``end`` means in it."""
        depth = 0
        for at in range(self._at, len(self._symbols)):
            text = self._symbols[at].text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            if depth < 0 or (depth == 0 and text == ","):
                return depth == 0
        return False

    def _matrix(self) -> Value:
        rows: list[Value] = []
        lines: list[int] = []
        while self._next.text != "]":
            line = self._next.line
            if not self._take(";", "\n") and (row := self._row()).size:
                if rows and row.shape[1] != rows[0].shape[1]:
                    counts = f"this row has {row.shape[1]} values, and the first has {rows[0].shape[1]}"
                    raise NotComputableError(counts, line)
                rows.append(row)
                lines += [line] * len(row)
        self.row_lines = lines
        return matrices.joined(rows, 0)

    def _row(self) -> Value:
        elements = []
        while self._next.text not in ("]", ";", "\n"):
            elements.append(self._expression())
            if not (self._take(",") or self._next.after_space or self._next.text in ("]", ";", "\n")):
                raise self._unexpected()
        return self._counted(matrices.joined(elements, 1))
