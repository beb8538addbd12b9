"""The command line as a process: Ctrl-C at any moment, and the exit code. It loads nothing before it is ready."""

import atexit
import gc
import signal
import sys
import threading
from typing import Any, NoReturn

from gridrel.cli.streams import guard

NOT_MET, ERROR, CRASHED, INTERRUPTED = 1, 2, 3, 130
_SECONDS_TO_REPEAT = 0.05
_pressed = threading.Event()


class _CtrlC(KeyboardInterrupt):
    """If a plain KeyboardInterrupt leaves an ``exec``, as in a dataclass, Python overrules the exit code."""


def main() -> NoReturn:
    """Run the command line."""
    # Searching the libraries for garbage, as they load and again at the exit, takes a sixth of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        _listen_for_ctrl_c()
        code = _run()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    except BaseException as error:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        code = INTERRUPTED if isinstance(error, KeyboardInterrupt) else CRASHED
        # Python and its libraries would exit with 1, which is a verdict on the grid.
        if code == CRASHED and not _pressed.is_set():
            sys.__excepthook__(type(error), error, error.__traceback__)
            print("error: gridrel has crashed; please report the lines above", file=sys.stderr)
    # A library that is loading may turn Ctrl-C into any other error.
    if _pressed.is_set() or code == INTERRUPTED:
        code = INTERRUPTED
        print("interrupted", file=sys.stderr)
    sys.exit(code)


def heed_ctrl_c() -> None:
    """Raise Ctrl-C again. A study that goes on after it has lost it, in a library that ignores all errors."""
    if _pressed.is_set():
        raise _CtrlC


def _run() -> int:
    output, _ = guard("stdout", 1), guard("stderr", 2)
    import click

    from gridrel.cli.app import app

    heed_ctrl_c()
    try:
        code: int = app(prog_name="gridrel", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        code = ERROR
    except click.Abort:
        code = INTERRUPTED
    except SystemExit as leaving:
        # This is how click ends a shell's completion.
        if leaving.code:
            raise
        code = 0
    sys.stdout.flush()
    if output and output.failure:
        print(f"error: standard output cannot be written: {output.failure.strerror}", file=sys.stderr)
        return code or ERROR
    return code


def _listen_for_ctrl_c() -> None:
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return

    def on_signal(*_: object) -> None:
        _pressed.set()
        raise _CtrlC

    def on_ignored(ignored: Any) -> None:
        """Python ignores errors in finalisers and callbacks, so Ctrl-C is sent again."""
        if isinstance(ignored.exc_value, KeyboardInterrupt):
            again = threading.Timer(_SECONDS_TO_REPEAT, signal.raise_signal, [signal.SIGINT])
            again.daemon = True
            again.start()
        elif not _pressed.is_set():
            sys.__unraisablehook__(ignored)

    signal.signal(signal.SIGINT, on_signal)
    sys.unraisablehook = on_ignored
    # Compiled modules print the errors of their imports through this.
    sys.excepthook = lambda *error: None if _pressed.is_set() else sys.__excepthook__(*error)
