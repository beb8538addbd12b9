"""The part of MATLAB that is data: assignments of numbers, text, matrices and cell arrays."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gridrel.errors import InputError

MAX_NESTING = 32
MAX_VALUES = 10_000_000

_TOKEN = re.compile(
    r"""
      (?P<comment>[%\#][^\n]*+)
    | (?P<continuation>\.\.\.[^\n]*+\n?)
    | (?P<text>(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
    | (?P<word>(?:[^\s\[\]{}();,=%\#'".]|\.(?!\.\.))++)
    | (?P<mark>\S|\n)
    """,
    re.VERBOSE,
)
_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eEdD][+-]?\d++)?|[Ii]nf|NaN|nan)", re.ASCII)
_VARIABLE = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+", re.ASCII)
_NO_SPACE = re.compile(r" (?=[(),;])|(?<=\() ")
_TRUTH = {"true": 1.0, "false": 0.0}
_CLOSING = {"[": "]", "{": "}", "(": ")"}
_HARMLESS_CALLS = ("define_constants", "disp", "fprintf", "warning", "format")


class Token(NamedTuple):
    kind: str
    text: str
    line: int


@dataclass
class Matrix:
    """A matrix or cell array, with the line on which each row starts. A lone value is one row of one."""

    rows: list[list["float | str | Matrix"]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


class Assignment(NamedTuple):
    """A value given outright, with the comment lines since the statement before it."""

    name: str
    value: Matrix
    line: int
    comments: list[str]


class Code(NamedTuple):
    """Any other statement. ``targets`` are the variables that it sets, or None if it might set any."""

    targets: list[str] | None
    line: int
    text: str


class _NotDataError(Exception):
    def __init__(self, token: Token) -> None:
        self.token = token


def statements(text: str) -> Iterator[Assignment | Code]:
    """Yield the statements of a script, or of a file's first function, up to its ``return``."""
    for number, (tokens, comments) in enumerate(_split(_tokens(text))):
        keyword = tokens[0].text
        if keyword == "function" and number == 0:
            continue
        if keyword in ("function", "return", "endfunction"):
            return
        if keyword != "end" or len(tokens) > 1:
            yield _statement(tokens, comments)


def _tokens(text: str) -> Iterator[Token]:
    line = 1
    for count, match in enumerate(_TOKEN.finditer(_without_block_comments(text))):
        if count > MAX_VALUES:
            raise InputError(f"line {line}: the file is over the limit of {MAX_VALUES:,} values")
        kind, found = str(match.lastgroup), match.group()
        if kind != "continuation":
            yield Token(kind, found, line)
        line += found[-1] == "\n"


def _without_block_comments(text: str) -> str:
    lines = text.split("\n")
    opened: list[int] = []
    for number, line in enumerate(lines):
        if line.strip() in ("%{", "#{"):
            opened.append(number + 1)
        if opened:
            lines[number] = ""
            if line.strip() in ("%}", "#}"):
                opened.pop()
    if opened:
        raise InputError(f"line {opened[0]}: this block comment is never closed")
    return "\n".join(lines)


def _split(tokens: Iterator[Token]) -> Iterator[tuple[list[Token], list[str]]]:
    """Yield each statement's tokens, with the comments that lead up to it."""
    statement: list[Token] = []
    comments: list[str] = []
    brackets: list[Token] = []
    for token in tokens:
        if token.kind == "comment":
            if not statement:
                comments.append(token.text)
        elif token.text in ("\n", ";", ",") and not brackets:
            if statement:
                yield statement, comments
                statement, comments = [], []
        else:
            statement.append(token)
            if token.kind == "mark":
                _track(brackets, token)
    if brackets:
        raise InputError(f"line {brackets[-1].line}: this {brackets[-1].text} is never closed")
    if statement:
        yield statement, comments


def _track(brackets: list[Token], token: Token) -> None:
    if token.text in _CLOSING:
        brackets.append(token)
        if len(brackets) > MAX_NESTING:
            raise InputError(f"line {token.line}: brackets are nested over the limit of {MAX_NESTING} deep")
    elif token.text in _CLOSING.values() and (not brackets or _CLOSING[brackets.pop().text] != token.text):
        raise InputError(f"line {token.line}: this {token.text} has no bracket to close")


def _statement(tokens: Sequence[Token], comments: list[str]) -> Assignment | Code:
    first = culprit = tokens[0]
    if len(tokens) > 2 and tokens[1].text == "=" and _VARIABLE.fullmatch(first.text):
        rest = iter(tokens[2:])
        try:
            value = _value(next(rest), rest)
            if extra := next(rest, None):
                raise _NotDataError(extra)
        except _NotDataError as error:
            culprit = error.token
        else:
            matrix = value if isinstance(value, Matrix) else Matrix([[value]], [first.line])
            return Assignment(first.text, matrix, first.line, comments)
    shown = " ".join(token.text for token in tokens if token.line == culprit.line)
    return Code(_targets(tokens), culprit.line, _NO_SPACE.sub("", shown.strip()[:100]))


def _targets(tokens: Sequence[Token]) -> list[str] | None:
    first = tokens[0].text
    if first in _HARMLESS_CALLS:
        return []
    equals = next((number for number, token in enumerate(tokens) if token.text == "="), 0)
    if equals and first == "[":
        return [token.text for token in tokens[:equals] if token.kind == "word"]
    is_block = first in ("if", "elseif", "for", "parfor", "while", "switch")
    if equals and not is_block and _VARIABLE.fullmatch(first) and tokens[1].text in ("=", "(", "{"):
        return [first]
    return None


def _value(token: Token, rest: Iterator[Token]) -> float | str | Matrix:
    if token.kind == "word" and _NUMBER.fullmatch(token.text):
        return float(token.text.lower().replace("d", "e"))
    if token.kind == "text":
        quote = token.text[0]
        return token.text[1:-1].replace(2 * quote, quote)
    if token.text in ("[", "{"):
        return _matrix(rest)
    if token.text in _TRUTH:
        return _TRUTH[token.text]
    raise _NotDataError(token)


def _matrix(rest: Iterator[Token]) -> Matrix:
    matrix, row_is_open = Matrix(), False
    for token in rest:
        if token.text in ("]", "}"):
            break
        if token.text in (";", "\n"):
            row_is_open = False
        elif token.text != ",":
            if not row_is_open:
                matrix.rows.append([])
                matrix.lines.append(token.line)
                row_is_open = True
            matrix.rows[-1].append(_value(token, rest))
    return matrix
