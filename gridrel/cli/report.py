"""The ``report`` command."""

import dataclasses
import shlex
from pathlib import Path
from typing import Any

import click

from gridrel import deadline
from gridrel.cli.grid_argument import READING, load_grids, reading_options
from gridrel.cli.method_option import method_option
from gridrel.cli.options import flag, json_option, workers_option
from gridrel.cli.terminal import progress_bar, say, show_json


@click.command()
@click.argument("grid")
@reading_options
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), help="The .html file to write.  [default: GRID_report.html]"
)
@click.option(
    "--order",
    type=int,
    help="Most components out at once, in contingencies and cut sets. Without it 2 and 3, or less on a large grid.",
)
@click.option(
    "--time-limit",
    type=float,
    metavar="SECONDS",
    help="Finish in about this time. A study that runs out stops with what it has, and the report says so.",
)
@method_option
@workers_option
@json_option
def report(grid: str, output: Path | None, as_json: bool, **options: Any) -> None:
    """A whole study, as one HTML file to send.

    It has the verdict, the diagram, indices, contingencies, cut sets and plots, and works offline.
    """
    started = deadline.now()
    from gridrel.report.findings import INCOMPLETE
    from gridrel.report.page import report_path, write_page
    from gridrel.report.studies import findings_of, recorded_warnings
    from gridrel.report.verdict import verdict_of

    path, read_as = report_path(output or f"{Path(grid).resolve().stem}_report.html"), _as_typed(grid, options)
    # Whoever is sent the page never sees this terminal, so doubts about the data must go on the page too.
    with recorded_warnings() as warned:
        [loaded] = load_grids([grid], options)
    # An import's omissions are on the page already, as the grid's description.
    doubts = [warning for warning in warned if warning.splitlines()[0] not in loaded.description]
    with progress_bar("Studying") as progress:
        findings = findings_of(loaded, **options, started=started, progress=progress)
        findings = dataclasses.replace(findings, read_as=read_as, warnings=(*doubts, *findings.warnings))
    written = None
    try:
        findings = write_page(findings, path)
        written = str(path)
    finally:
        verdict = [*verdict_of(findings).lines(), *findings.limits]
        if findings.shortfalls:
            verdict += [INCOMPLETE, *(f"  {line}" for line in findings.missing)]
        if as_json:
            cut_short = [
                {"part": title, "cause": cause, "message": words}
                for title, (cause, words) in findings.shortfalls.items()
            ]
            content = {"output": written, "checksum": findings.checksum, "verdict": verdict}
            show_json(content | {"warnings": findings.warnings, "complete": not cut_short, "cut_short": cut_short})
        else:
            say("\n".join([*verdict, *([f"Wrote {path}."] if written else [])]))
    if findings.ending:
        raise findings.ending


def _as_typed(grid: str, options: dict[str, Any]) -> str:
    """Return the grid and its reading options, without the folders, which mean nothing to the page's reader."""
    words = [Path(grid).name]
    for name in READING:
        given = options[name]
        for value in filter(None, given if isinstance(given, tuple) else [given]):
            words += [flag(name), *([] if value is True else [Path(value).name])]
    return shlex.join(words)
