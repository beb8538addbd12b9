"""The ``gridrel`` command: its subcommands, and how errors and warnings leave the program."""

import functools
import importlib
import warnings
from typing import Any

import click

from gridrel.cli.options import flag
from gridrel.cli.process import ERROR, INTERRUPTED, heed_ctrl_c, main
from gridrel.cli.terminal import say
from gridrel.errors import GridrelError, GridrelWarning
from gridrel.formats.files import recording_reads
from gridrel.wording import ASK_FOR_DELIVERY, ASK_FOR_LOAD, using_terms

# Scripts that were installed with an earlier release start `main` from here.
__all__ = ["app", "main"]

# Each subcommand is the function of that name in its module, listed in the order of `--help`.
_MODULES = {
    "assess": "indices",
    "screen": "contingencies",
    "cuts": "contingencies",
    "zones": "one_state",
    "importance": "weak_points",
    "diagnose": "weak_points",
    "compare": "indices",
    "transfer": "indices",
    "report": "report",
    "dispatch": "grids",
    "flow": "one_state",
    "shed": "one_state",
    "availability": "equipment",
    "mmc": "equipment",
    "check": "one_state",
    "networks": "grids",
    "convert": "grids",
    "new": "grids",
}
_FLAGS = (
    "ac_file bus cov delivery_guarantee guarantee keep_min_p lift_placeholders max_states order time_limit topological"
)
# The library words its advice for Python.
_TERMS = {name: flag(name) for name in _FLAGS.split()} | {
    ASK_FOR_DELIVERY: "--of delivery",
    ASK_FOR_LOAD: "--of load",
    "gridrel.with_outages(grid, 'xie2017')": "--outages xie2017",
    'base="dispatch"': "--base dispatch",
    'hour="all"': "--hour all",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        command: click.Command = getattr(importlib.import_module(f"gridrel.cli.{_MODULES[cmd_name]}"), cmd_name)
        heed_ctrl_c()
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
                ctx.exit(ERROR)
            except KeyboardInterrupt:
                ctx.exit(INTERRUPTED)
            except (BrokenPipeError, EOFError) as error:
                # click would take these for the user's doing, and exit with 1.
                raise RuntimeError("a pipe or a file ended early") from error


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
