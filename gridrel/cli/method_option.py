"""The options that choose a method of ``assess`` and say when it stops."""

import functools
from collections.abc import Callable
from typing import Any

import click

import gridrel as gr
from gridrel.cli.options import flag
from gridrel.cli.sequential_options import SEQUENTIAL_OPTIONS, sequential_options, sequential_settings
from gridrel.errors import InputError

# Each method's class, and the options that it takes. Without --method, the first that takes all those given is used.
_METHODS = {
    "monte-carlo": ("MonteCarlo", ("samples", "cov", "seed")),
    "enumeration": ("Enumeration", ("gap", "max_states")),
    "importance": ("ImportanceSampling", ("samples", "cov", "seed")),
    "sequential": ("Sequential", ("years", "cov", "seed", *SEQUENTIAL_OPTIONS)),
}
_OPTIONS = {
    "samples": click.option("--samples", type=int, help="Stop sampling at this many states."),
    "cov": click.option("--cov", type=float, help="Stop sampling at this coefficient of variation.  [default: 0.02]"),
    "gap": click.option("--gap", type=float, help="Stop enumerating at this relative gap between the bounds."),
    "max_states": click.option("--max-states", type=int, help="Stop enumerating at this many states."),
    "years": click.option("--years", type=int, help="Stop the sequential simulation at this many years."),
    "seed": click.option("--seed", type=int, help="Seed of the random numbers. Without it one is picked and shown."),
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

        decorated = sequential_options(with_choice) if "sequential" in methods else with_choice
        for setting, option in reversed(_OPTIONS.items()):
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
    return getattr(gr, class_name)(**(sequential_settings(given) if method == "sequential" else given))
