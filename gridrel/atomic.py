"""Writing a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridrel.errors import InputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into an error that names the path and the cause."""
    try:
        if not path.parent.is_dir():
            raise InputError(f"{path}: cannot be written: the folder {path.parent} does not exist")
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    except UnicodeEncodeError:
        raise InputError(f"{path}: cannot be written: some text is not valid Unicode") from None


def hidden_beside(path: Path) -> Path:
    """Return a new name in the same folder, from where a file can be moved into place in one step."""
    return path.with_name(f".{uuid.uuid4().hex}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` only if the block ends without an error."""
    scratch = hidden_beside(target := path.resolve())
    with writing(path):
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if target.is_file():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
