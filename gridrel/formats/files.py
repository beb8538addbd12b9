"""Bytes on disk: reading text however it was saved, and writing files whole or not at all."""

import codecs
import functools
import json
import os
import re
import shutil
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from gridrel.atomic import hidden_beside, replacing, writing
from gridrel.errors import GridrelWarning, InputError, located
from gridrel.wording import remark

MAX_FILE_BYTES = 256 * 2**20
MAX_NESTING = 100
_TOO_DEEP = f"its values are nested over the limit of {MAX_NESTING} deep"

_Source = TypeVar("_Source")
_Content = TypeVar("_Content")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GUESSED = {"cp1252": "Windows-1252", "gb18030": "GBK"}
# Parsing a TOML key takes memory in the square of its number of dots.
_LONG_DOTTED_KEY = re.compile(
    rf"""^[ \t\[]*+(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MAX_NESTING}}}""",
    re.MULTILINE,
)


_FILES_READ: ContextVar[list[Path] | None] = ContextVar("files_read", default=None)


@contextmanager
def recording_reads() -> Iterator[None]:
    """Remember the files that are read in this block, for :func:`was_read`."""
    token = _FILES_READ.set([])
    try:
        yield
    finally:
        _FILES_READ.reset(token)


def was_read(path: Path) -> bool:
    """Say whether a file has been read since the recording began, under any name."""
    return path.exists() and any(read.exists() and read.samefile(path) for read in _FILES_READ.get() or ())


def read_bytes(path: Path) -> bytes:
    """Return a file's content, or refuse it with the reason."""
    if (recorded := _FILES_READ.get()) is not None:
        recorded.append(path)
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: the file is over the limit of {MAX_FILE_BYTES // 2**20} MiB")
        if not path.is_file():
            raise InputError(f"{path}: this is not a file")
        return path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None


def read_text(path: Path) -> str:
    """Return a text file's content with plain newlines, from UTF-8, UTF-16, UTF-32, Windows-1252 or GBK."""
    content = read_bytes(path)
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line}: this is not readable text; save the file as UTF-8") from None
    del content
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    if guess := _GUESSED.get(encoding):
        remark(f"{path} is not UTF-8 and was read as {guess}; if names look wrong, save it as UTF-8")
    # Python's csv module on Windows, used without newline="", ends lines with CR CR LF.
    for ending in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(ending, "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if content.count(b"\0", 0, 200) > 2:
        return "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "gb18030" if _is_chinese(content) else "cp1252"
    return "utf-8"


def _is_chinese(content: bytes) -> bool:
    """Chinese Excel saves CSV with two high bytes a character, and Western words never have four in a row."""
    if not re.search(rb"[\xa1-\xfe]{4}", content):
        return False
    try:
        content.decode("gb2312")
    except UnicodeDecodeError:
        return False
    return True


def quietly(read: Callable[[_Source], _Content], source: _Source) -> _Content:
    """Look into a file without its warnings, which belong to the one time that it is really read."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GridrelWarning)
        return read(source)


def read_toml(path: Path) -> dict[str, Any]:
    """Return a TOML file's tables."""
    text = read_text(path)
    with located(path):
        if _LONG_DOTTED_KEY.search(text):
            raise InputError(_TOO_DEEP)
        return dict(_parsed("TOML", tomllib.loads, text))


def _toml_hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place.group(1)) - 1] if place else ""
    if re.search("[“”‘’„]", line):
        return '; use straight quotes (")'
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write numbers with a decimal point and no thousands separator"
    if re.search(r'=\s*"[^"]*\\', line):
        return "; write paths with / instead of \\"
    return "; indent with plain spaces" if "\xa0" in line else ""


def parse_json(text: str, path: Path) -> Any:
    """Return the value in a JSON file's text, in which no key may be given twice."""
    with located(path):
        return json_value(text, object_pairs_hook=_without_repeats)


def json_value(text: str, **options: Any) -> Any:
    """Return the value in JSON text."""
    return _parsed("JSON", functools.partial(json.loads, **options), text)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            owner = f" for {members['name']!r}" if isinstance(members.get("name"), str) else ""
            raise ValueError(f"the key {key!r} is given twice{owner}")
        members[key] = value
    return members


def _parsed(language: str, parse: Callable[[str], Any], text: str) -> Any:
    try:
        level = [value := parse(text)]
    except ValueError as error:
        hint = _toml_hint(text, str(error)) if language == "TOML" else ""
        raise InputError(f"this is not valid {language}: {error}{hint}") from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    for _ in range(MAX_NESTING + 1):
        level = [
            inner
            for outer in level
            if isinstance(outer, dict | list)
            for inner in (outer.values() if isinstance(outer, dict) else outer)
        ]
    if level:
        raise InputError(_TOO_DEEP)
    return value


def check_writable(path: Path) -> None:
    """Refuse a path that no file can be written to. Called before a study, it saves a long run from a slip."""
    with writing(path):
        # Renaming would replace a device or a read-only file unasked.
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: cannot be written: it is a folder or a device")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path}: cannot be written: it is read-only")


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of ``path`` only if the block ends without an error."""
    check_writable(path)
    with replacing(path) as scratch, scratch.open("wb") as file:
        yield file


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with new_file(path) as file:
        file.write(text.encode("utf-8"))


def write_together(texts: Mapping[Path, str], *, remove: Sequence[Path] = ()) -> None:
    """Write several UTF-8 files and remove others: all of it, or nothing.

    Everything is written before the first file changes, and a failure after that puts the old files back.
    """
    with ExitStack() as backups:
        old = {path: backups.enter_context(_backup(path)) for path in (*texts, *remove)}
        with ExitStack() as undo:
            with ExitStack() as staged:
                # The stack unwinds backwards, so the files change in the order given.
                for path, text in reversed(list(texts.items())):
                    staged.enter_context(new_file(path)).write(text.encode("utf-8"))
                    undo.callback(_restore, path.resolve(), old[path])
                for path in remove:
                    with writing(path):
                        path.unlink()
                    undo.callback(_restore, path, old[path])
            undo.pop_all()


@contextmanager
def _backup(path: Path) -> Iterator[Path | None]:
    if not os.path.isfile(path):  # noqa: PTH113 (it does not raise)
        yield None
        return
    copy = hidden_beside(path.resolve())
    try:
        with writing(path):
            shutil.copy2(path, copy)
        yield copy
    finally:
        copy.unlink(missing_ok=True)


def _restore(path: Path, backup: Path | None) -> None:
    # A file that could not be replaced cannot be put back either, and need not be.
    with suppress(OSError):
        if backup is None:
            path.unlink()
        else:
            backup.replace(path)


def write_new_folder(folder: Path, texts: Mapping[str, str]) -> None:
    """Make a folder of UTF-8 files, whole or not at all."""
    with writing(folder):
        scratch = hidden_beside(folder)
        scratch.mkdir()
        try:
            for name, text in texts.items():
                with (scratch / name).open("wb") as file:
                    file.write(text.encode("utf-8"))
                    file.flush()
                    os.fsync(file.fileno())
            scratch.rename(folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
