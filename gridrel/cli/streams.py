"""Standard output and error that never raise: a study goes on, and saves its result, whoever has stopped reading."""

import errno
import io
import os
import select
import sys
from typing import Any

_NO_READER = {errno.EPIPE, errno.ECONNRESET, *([errno.EINVAL] if os.name == "nt" else [])}


class Outlet(io.RawIOBase):
    """Passes bytes on until that fails, and then drops them. ``failure`` is the error, unless the reader left."""

    def __init__(self, stream: io.TextIOWrapper) -> None:
        # The stream is kept because it would close the raw file as it went.
        self._stream, self._is_open = stream, True
        self._raw: Any = getattr(stream.buffer, "raw", stream.buffer)
        self.failure: OSError | None = None

    @property
    def name(self) -> Any:
        return self._raw.name

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return int(self._raw.fileno())

    def isatty(self) -> bool:
        return bool(self._raw.isatty())

    def write(self, data: Any) -> int:
        try:
            while self._is_open:
                if (written := self._raw.write(data)) is not None:
                    return int(written)
                # Another program has made the descriptor non-blocking.
                select.select([], [self], [])
        except OSError as error:
            self._is_open, self.failure = False, None if error.errno in _NO_READER else error
        return len(data)


def guard(name: str, descriptor: int) -> Outlet | None:
    """Put an outlet under ``sys.stdout`` or ``sys.stderr``, and return it."""
    stream = getattr(sys, name) or _stand_in(descriptor)
    if not isinstance(stream, io.TextIOWrapper):
        return None
    outlet = Outlet(stream)
    # A name that the console's code page lacks must not end a study at its last step.
    guarded = io.TextIOWrapper(io.BufferedWriter(outlet), stream.encoding, "backslashreplace", line_buffering=True)
    setattr(sys, name, guarded)
    return outlet


def _stand_in(descriptor: int) -> Any:
    """Fill a closed descriptor. The next file to be opened would get it, and with it all that a solver prints."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    try:
        os.fstat(descriptor)
    except OSError:
        os.dup2(nowhere, descriptor)
    os.set_inheritable(nowhere, True)
    return open(nowhere, "w", encoding="utf-8", closefd=False)
