"""The ``gridrel`` command: its subcommands, and how errors and warnings leave the program."""

import atexit
import functools
import gc
import importlib
import io
import sys
import warnings
from typing import Any

import click

from gridrel.cli.options import flag
from gridrel.cli.terminal import say
from gridrel.errors import GridrelError, GridrelWarning
from gridrel.formats.files import recording_reads
from gridrel.wording import using_terms

# Each subcommand is the function of that name in its module, listed in the order of `--help`.
_MODULES = {
    "assess": "indices",
    "screen": "contingencies",
    "cuts": "contingencies",
    "importance": "weak_points",
    "diagnose": "weak_points",
    "compare": "indices",
    "report": "report",
    "flow": "one_state",
    "shed": "one_state",
    "availability": "equipment",
    "mmc": "equipment",
    "check": "one_state",
    "networks": "networks",
    "convert": "convert",
    "new": "convert",
}
# The library words its advice for Python.
_TERMS = {name: flag(name) for name in ("ac_file", "cov", "keep_min_p", "lift_placeholders", "max_states", "order")} | {
    "gridrel.with_outages(grid, 'xie2017')": "--outages xie2017"
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        command: click.Command = getattr(importlib.import_module(f"gridrel.cli.{_MODULES[cmd_name]}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(), recording_reads(), using_terms(_TERMS):
            warnings.simplefilter("default", GridrelWarning)
            say_once = functools.cache(functools.partial(say, err=True))
            warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
            try:
                return super().invoke(ctx)
            except GridrelError as error:
                say(f"error: {error}", err=True)
                ctx.exit(2)
            except KeyboardInterrupt:
                say("interrupted", err=True)
                ctx.exit(130)


@click.group(
    cls=_Commands,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "max_content_width": 110,
        "token_normalize_func": lambda word: word.replace("_", "-"),
    },
)
@click.version_option(package_name="gridrel", prog_name="gridrel", message="%(prog)s %(version)s")
def app() -> None:
    """Reliability of HVDC grids. GRID is a file, or a name from `gridrel networks`.

    Start with: gridrel assess cigre_b4
    """


def main() -> None:
    """Run the command line."""
    # Searching the libraries for garbage, as they load and again at the exit, takes a sixth of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name that the console's code page lacks must not end a study at its last step.
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="gridrel")
