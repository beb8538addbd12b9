"""A MATLAB file as statements: data given outright, and code."""

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gridrel.errors import InputError
from gridrel.formats.files import read_bytes, read_text

MAX_NESTING = 32
MAX_VALUES = 10_000_000

OPENING = ("if", "for", "parfor", "while", "switch", "try", "function")
DIVIDING = ("elseif", "else", "case", "otherwise", "catch")
ENDING = ("end", "endif", "endfor", "endparfor", "endwhile", "endswitch", "end_try_catch", "endfunction")

_PLAIN = r"[ \t]*+-?[0-9]++(?:\.[0-9]*+)?+(?:[eE][+-]?[0-9]++)?+(?=[ \t;\n])"
# Most of a large case is lines of plain numbers, and one token for each line reads several times faster.
_TOKEN = re.compile(
    rf"(?P<numbers>(?<=\n)(?:{_PLAIN})++)"
    r"""
    | (?P<comment>[%\#][^\n]*+)
    | (?P<continuation>\.\.\.[^\n]*+\n?)
    | (?P<text>(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
    | (?P<word>(?:[^\s\[\]{}();,=%\#'".]|\.(?!\.\.))++)
    | (?P<mark>\S|\n)
    """,
    re.VERBOSE,
)
_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eEdD][+-]?\d++)?|[Ii]nf|NaN|nan)", re.ASCII)
_VARIABLE = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+", re.ASCII)
_KEYWORD = re.compile(rf"(?:{'|'.join((*OPENING, *DIVIDING, *ENDING, 'return'))})(?![\w.])")
_TAKES_NOTHING = ("else", "otherwise", "try", *ENDING)
_TRUTH = {"true": 1.0, "false": 0.0}
_CLOSING = {"[": "]", "{": "}", "(": ")"}


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    start: int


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
    """Any other statement. ``keyword`` is its first word, if that is one such as ``if`` or ``end``."""

    keyword: str
    source: str
    line: int
    comments: list[str]


class _NotDataError(Exception):
    pass


def text_of(path: Path) -> tuple[str, bool]:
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


def statements(text: str) -> Iterator[Assignment | Code]:
    """Yield a file's statements, in order."""
    text = _without_block_comments(text)
    for tokens, comments in _split(_tokens(text)):
        first, last = tokens[0], tokens[-1]
        try:
            yield Assignment(first.text, _data(tokens), first.line, comments)
        except _NotDataError:
            yield Code(_keyword(first), text[first.start : last.start + len(last.text)], first.line, comments)


def _tokens(text: str) -> Iterator[Token]:
    line, count = 1, 0
    for match in _TOKEN.finditer(text):
        kind, found = str(match.lastgroup), match.group()
        count += len(found.split()) if kind == "numbers" else 1
        if count > MAX_VALUES:
            raise InputError(f"line {line}: the file is over the limit of {MAX_VALUES:,} values")
        if kind != "continuation":
            yield Token(kind, found, line, match.start())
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
            if not brackets and statement and _starts_another(token, statement[0]):
                yield statement, comments
                statement, comments = [], []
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


def _keyword(token: Token) -> str:
    return found.group() if (found := _KEYWORD.match(token.text)) else ""


def _starts_another(token: Token, first: Token) -> bool:
    """A keyword needs no comma beside it, as in ``else x = 1 end``."""
    return first.text in _TAKES_NOTHING or (first.text != "function" and bool(_keyword(token)))


def _data(tokens: Sequence[Token]) -> Matrix:
    """Return the value that a statement gives outright to a variable."""
    if len(tokens) < 3 or tokens[1].text != "=" or not _VARIABLE.fullmatch(tokens[0].text):
        raise _NotDataError
    rest = iter(tokens[2:])
    value = _value(next(rest), rest)
    if next(rest, None):
        raise _NotDataError
    return value if isinstance(value, Matrix) else Matrix([[value]], [tokens[0].line])


def _value(token: Token, rest: Iterator[Token]) -> float | str | Matrix:
    if token.kind in ("word", "numbers") and _NUMBER.fullmatch(token.text.strip()):
        return float(token.text.lower().replace("d", "e"))
    if token.kind == "text":
        quote = token.text[0]
        return token.text[1:-1].replace(2 * quote, quote)
    if token.text in ("[", "{"):
        return _matrix(rest, is_cell=token.text == "{")
    raise _NotDataError


def _matrix(rest: Iterator[Token], *, is_cell: bool) -> Matrix:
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
            if token.kind == "numbers":
                matrix.rows[-1] += map(float, token.text.split())
            elif is_cell and token.text in _TRUTH:
                matrix.rows[-1].append(_TRUTH[token.text])
            elif is_cell or token.text != "[":
                matrix.rows[-1].append(_value(token, rest))
            else:
                raise _NotDataError  # A matrix inside a matrix is joined to its neighbours.
    return matrix
