"""The ``importance`` and ``diagnose`` commands."""

from typing import Any

import click

import gridrel as gr
from gridrel.cli.grid_argument import grid_argument
from gridrel.cli.method_option import choice_among
from gridrel.cli.options import bus_option, of_option, result_options, workers_option
from gridrel.cli.run import run

states_option = choice_among("monte-carlo", "enumeration", keywords=("seed",))


@click.command()
@grid_argument
@of_option
@bus_option
@states_option
@workers_option
@result_options
def importance(**options: Any) -> None:
    """Weak points: what to improve first.

    For each component, and each part of an equipment model: the share of EENS, or of undelivered energy, that
    goes if it never fails, the sensitivity to its failure rate and repair time, and the Birnbaum, Fussell-Vesely,
    risk achievement and risk reduction measures.
    """
    run("Weighing", gr.importance, **options)


@click.command()
@grid_argument
@of_option
@bus_option
@click.option("--up", multiple=True, metavar="NAME", help="A component known to be up. Repeat for more.")
@click.option("--down", multiple=True, metavar="NAME", help="A component known to be down. Repeat for more.")
@click.option(
    "--query",
    "queries",
    multiple=True,
    help="Also give the probability of a combination, such as 'down(A) and (up(B) or capacity(C) > 0.5)'. "
    "Repeat for more.",
)
@states_option
@workers_option
@result_options
def diagnose(**options: Any) -> None:
    """What is likely to be down, given that load is shed or delivery is lost."""
    run("Diagnosing", gr.diagnose, **options)
