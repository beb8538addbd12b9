"""The options that choose a method of ``assess`` and say when it stops."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import gridrel as gr
from gridrel.cli.options import flag
from gridrel.errors import InputError

# Each method's class, and the options that it takes. Without --method, the first that takes all those given is used.
_METHODS = {
    "monte-carlo": ("MonteCarlo", ("samples", "cov", "seed")),
    "enumeration": ("Enumeration", ("gap", "max_states")),
    "importance": ("ImportanceSampling", ("samples", "cov", "seed")),
    "sequential": (
        "Sequential",
        ("years", "cov", "seed", "failure_times", "repair_times", "maintenance", "guarantee", "delivery_guarantee"),
    ),
}
METHOD_OPTIONS = {
    "samples": click.option("--samples", type=int, help="Stop sampling at this many states."),
    "cov": click.option("--cov", type=float, help="Stop sampling at this coefficient of variation.  [default: 0.02]"),
    "gap": click.option("--gap", type=float, help="Stop enumerating at this relative gap between the bounds."),
    "max_states": click.option("--max-states", type=int, help="Stop enumerating at this many states."),
    "years": click.option("--years", type=int, help="Stop the sequential simulation at this many years."),
    "seed": click.option("--seed", type=int, help="Seed of the random numbers. Without it one is picked and shown."),
    "failure_times": click.option(
        "--failure-times",
        multiple=True,
        metavar="[NAME=]LAW",
        help="Sequential: weibull:SHAPE, lognormal:SIGMA or exponential; for all, a component or a kind.",
    ),
    "repair_times": click.option("--repair-times", multiple=True, metavar="[NAME=]LAW", help="The same, for repairs."),
    "maintenance": click.option(
        "--maintenance",
        type=click.Path(path_type=Path),
        metavar="TABLE",
        help="Sequential: yearly planned outages, a CSV or Excel file of name, start_hour, duration_hours.",
    ),
    "guarantee": click.option(
        "--guarantee",
        type=float,
        help="Sequential: find the chance that a year supplies less than this share of the load.",
    ),
    "delivery_guarantee": click.option(
        "--delivery-guarantee", type=float, help="Sequential: the same for a year's delivery availability."
    ),
}

Command = Callable[..., None]


def choice_among(
    *methods: str,
    without_method: str = "one that suits the grid",
    keywords: tuple[str, ...] = ("cov", "seed"),
) -> Callable[[Command], Command]:
    """Give a command the keyword ``method`` for its study, or else only ``keywords`` that were given."""
    settings = sorted({setting for method in methods for setting in _METHODS[method][1]})

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_choice(method: str | None, **options: Any) -> None:
            values = {setting: options.pop(setting) for setting in settings}
            given = {setting: value for setting, value in values.items() if value is not None and value != ()}
            if method is None and not given.keys() <= {*keywords}:
                method = max(methods, key=lambda name: len((given.keys() - {"seed"}) & {*_METHODS[name][1]}))
            command(**(given if method is None else {"method": _method(method, given)}), **options)

        decorated: Command = with_choice
        for setting, option in reversed(METHOD_OPTIONS.items()):
            decorated = option(decorated) if setting in settings else decorated
        return click.option("--method", type=click.Choice(methods), help=f"Without it, {without_method}.")(decorated)

    return decorate


method_option = choice_among(*_METHODS)


def _method(method: str, given: dict[str, Any]) -> Any:
    class_name, settings = _METHODS[method]
    if method == "enumeration":
        # Scripts pass one seed to every method; an enumeration is the same for all of them.
        given.pop("seed", None)
    if foreign := [flag(setting) for setting in given if setting not in settings]:
        taken = ", ".join(flag(setting) for setting in settings)
        raise InputError(f"{', '.join(foreign)} does not apply to the method {method}, which takes {taken}")
    for name in given.keys() & {"failure_times", "repair_times"}:
        given[name] = _distributions(flag(name), given[name])
    if "maintenance" in given:
        from gridrel.formats.study_inputs.maintenance_table import read_maintenance

        given["maintenance"] = read_maintenance(given["maintenance"])
    return getattr(gr, class_name)(**given)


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
