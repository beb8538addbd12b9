"""The options that only the sequential method takes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from gridrel.cli.options import flag
from gridrel.errors import InputError

SEQUENTIAL_OPTIONS: tuple[str, ...] = ("failure_times", "repair_times", "maintenance", "guarantee")

_OPTIONS = (
    click.option(
        "--failure-times",
        multiple=True,
        metavar="[NAME=]LAW",
        help="Sequential: weibull:SHAPE, lognormal:SIGMA or exponential; for all, a component or a kind.",
    ),
    click.option("--repair-times", multiple=True, metavar="[NAME=]LAW", help="The same, for repairs."),
    click.option(
        "--maintenance",
        type=click.Path(path_type=Path),
        metavar="TABLE",
        help="Sequential: yearly planned outages, a CSV or Excel file of name, start_hour, duration_hours.",
    ),
    click.option(
        "--guarantee",
        type=float,
        help="Sequential: find the chance of a year's availability below this share.",
    ),
)


def sequential_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options. Each is None, or (), unless it is given."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def sequential_settings(given: dict[str, Any]) -> dict[str, Any]:
    """Turn the options that were given into the arguments of :class:`gridrel.Sequential`."""
    from gridrel.formats.study_inputs.maintenance_table import read_maintenance

    settings = dict(given)
    for name in given.keys() & {"failure_times", "repair_times"}:
        settings[name] = _distributions(flag(name), given[name])
    if "maintenance" in given:
        settings["maintenance"] = read_maintenance(given["maintenance"])
    return settings


def _distributions(option: str, typed: tuple[str, ...]) -> Any:
    from gridrel.model.components import fallible_kinds
    from gridrel.studies.sequential.durations import checked_distributions

    laws: dict[str, Any] = {}
    for text in typed:
        name, _, law = (part.strip() for part in text.rpartition("="))
        family, colon, number = law.partition(":")
        if name in laws:
            raise InputError(f"{option} is given twice for {repr(name) if name else 'all components'}")
        try:
            parts = (family, float(number)) if colon else family
        except ValueError:
            raise InputError(f"{option} {text}: {number!r} is not a number; type such as weibull:1.5") from None
        laws[name] = checked_distributions(f"{option} {text}", parts)
    if (for_all := laws.pop("", None)) is None:
        return laws
    return dict.fromkeys(fallible_kinds(), for_all) | laws if laws else for_all
