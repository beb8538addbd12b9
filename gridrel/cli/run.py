"""Running a study for a command: a progress bar, then the result on the terminal and in a file."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import gridrel as gr
from gridrel.cli.terminal import progress_bar, say, show
from gridrel.errors import GridrelError, InputError
from gridrel.formats.files import check_writable, was_read

if TYPE_CHECKING:
    from gridrel.results import Result

_Result = TypeVar("_Result", bound="Result")


def run(
    title: str,
    study: Callable[..., _Result],
    /,
    as_json: bool,
    output: Path | None,
    top: int | None = None,
    **settings: Any,
) -> _Result:
    """Call ``study`` with its settings and ``progress``, then save and print the result, or that so far."""
    if output:
        _check_output(output)

    def deliver(result: "Result") -> None:
        try:
            if output:
                gr.save(result, output)
        finally:
            show(result, as_json, top)

    try:
        with progress_bar(title) as progress:
            result = study(**settings, progress=progress)
    except (KeyboardInterrupt, GridrelError) as ending:
        if (so_far := getattr(ending, "result", None)) is not None:
            try:
                deliver(so_far)
            except InputError as error:
                say(f"error: {error}", err=True)
        raise
    deliver(result)
    return result


def _check_output(output: Path) -> None:
    from gridrel.formats.load_save import result_format

    result_format(output)
    check_writable(output)
    if was_read(output):
        raise InputError(f"{output}: this is an input of the study, which the result would replace; give another name")
