"""Options that several commands share, so that they are spelled and explained once."""

import functools
import logging
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click

from gridrel.errors import InputError

_SECONDS_TO_CLOSE = 2

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of tables.")

hour_option = click.option(
    "--hour", type=int, help="Row of the profiles to use, counted from 0. Without it, the stated MW."
)

ratings_option = click.option(
    "--ratings",
    type=click.Choice(["normal", "emergency"]),
    default="normal",
    show_default=True,
    help="The limits that hold after redispatch.",
)

output_option = click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="Also save the result, as .csv (its main table), .xlsx or .json.",
)

_undelivered_option = click.option(
    "--undelivered",
    multiple=True,
    metavar="GENERATOR",
    help="Follow this generator's delivery, instead of the must-take ones'. Repeat for more, or give 'all'.",
)

_checkpoint_option = click.option(
    "--checkpoint", type=click.Path(path_type=Path), help="Save a sampling run here, and resume from it."
)

bus_option = click.option("--bus", metavar="NAME", help="Count only the load shed at this AC bus.")

of_option = click.option(
    "--of",
    type=click.Choice(["load", "delivery"]),
    help="What counts as harm. Without it, delivery if the grid has must-take generators.",
)

top_option = click.option(
    "--top", type=click.IntRange(min=1), default=20, show_default=True, help="Rows to print of each table."
)


def flag(argument: str) -> str:
    """Return the flag that gives an argument of this name."""
    return f"--{argument.replace('_', '-')}"


def result_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options by which :func:`run` prints and saves a result with long tables."""
    return top_option(output_option(json_option(command)))


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of a run that finds indices."""
    return _undelivered_option(_checkpoint_option(workers_option(command)))


def means_all(names: tuple[str, ...], *grids: Container[str]) -> bool:
    """Say whether an option was given as 'all', and no component has that name."""
    return names == ("all",) and not any("all" in grid for grid in grids)


def workers_option(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command ``workers``: a number of local processes, or a client of a Dask scheduler."""

    @click.option("--workers", type=int, help="Local processes to run on. The result is the same for any number.")
    @click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler instead.")
    @functools.wraps(command)
    def with_workers(workers: int | None, scheduler: str | None, **options: Any) -> None:
        if scheduler is None:
            command(workers=1 if workers is None else workers, **options)
            return
        if workers is not None:
            raise InputError("give --workers or --scheduler, not both")
        with _dask_client(scheduler) as client:
            command(workers=client, **options)

    return with_workers


@contextmanager
def _dask_client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    from gridrel.studies.core.cluster import Cluster

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    # Dask logs a lost connection with many tracebacks, and the study says the same in one line.
    logging.disable(logging.CRITICAL)
    try:
        # A report holds back its warnings until its end, which a cluster without workers never reaches.
        Cluster(client)
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=_SECONDS_TO_CLOSE)
        logging.disable(logging.NOTSET)
