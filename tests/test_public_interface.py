"""Programs written against a release must keep working.

public_interface.txt has a line for each promise. After adding to the interface, rewrite it with
`python -m tests.test_public_interface`; that only ever adds lines.
"""

import inspect
import re
from pathlib import Path

import click

import gridrel as gr
from gridrel.cli.app import app

PROMISED = Path(__file__).with_name("public_interface.txt")
MODULES = {"gr": gr, "gr.equipment": gr.equipment, "gr.plot": gr.plot}


def signature_lines(path, function):
    yield path
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self":
            position = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {place}"
            default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
            yield f"{path}({parameter.name}{position}{default})"


def attribute_lines(path, thing):
    for name in dir(thing):
        if not name.startswith("_"):
            member = inspect.getattr_static(thing, name)
            yield from signature_lines(f"{path}.{name}", member) if inspect.isfunction(member) else [f"{path}.{name}"]


def python_lines():
    for prefix, module in MODULES.items():
        for name in module.__all__:
            thing, path = getattr(module, name), f"{prefix}.{name}"
            if inspect.ismodule(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
                yield path
                continue
            yield from signature_lines(path, thing)
            if inspect.isclass(thing):
                yield from attribute_lines(path, thing)


def result_lines():
    grid = gr.load("vsc_link")
    results = {
        "power_flow": gr.power_flow(grid),
        "shed_load": gr.shed_load(grid),
        "screen": gr.screen(grid),
        "protection_zones": gr.protection_zones(grid),
        "cut_sets": gr.cut_sets(grid, 1),
        "MonteCarlo": gr.assess(grid, gr.MonteCarlo(samples=100, seed=1)),
        "ImportanceSampling": gr.assess(grid, gr.ImportanceSampling(samples=100, seed=1)),
        "Enumeration": gr.assess(grid, gr.Enumeration()),
        "Sequential": gr.assess(grid, gr.Sequential(years=5, seed=1)),
        "importance": gr.importance(grid),
        "diagnose": gr.diagnose(grid),
        "transfer": gr.transfer(grid, "Sending AC", "Receiving AC"),
        "compare": gr.compare({"a": grid, "b": grid}, gr.Enumeration()),
    }
    for study, result in results.items():
        yield from (f"result of {study}: .{name}" for name in dir(result) if not name.startswith("_"))
        yield from (f"result of {study}: key {key}" for key in result.to_dict())


def command_lines():
    context = click.Context(app)
    for name in app.list_commands(context):
        yield f"gridrel {name}"
        for option in app.get_command(context, name).params:
            if isinstance(option, click.Option):
                yield from (f"gridrel {name} {flag}" for flag in option.opts)
                yield from (f"gridrel {name} {option.opts[-1]} {word}" for word in getattr(option.type, "choices", ()))


def interface():
    return {*python_lines(), *result_lines(), *command_lines()}


def promised():
    return set(PROMISED.read_text(encoding="utf-8").splitlines())


def test_every_promise_is_kept_and_every_addition_is_deliberate():
    offered = interface()
    assert sorted(promised() - offered) == [], "a released name, argument, default or flag is gone"
    assert sorted(offered - promised()) == [], "add these to public_interface.txt, or make them private"


def test_the_manual_names_everything_public():
    docs = Path(__file__).parents[1] / "docs"
    for page, names in {
        "api.md": [*gr.__all__, *gr.equipment.__all__],
        "plots-and-report.md": gr.plot.__all__,
        "command-line.md": app.list_commands(click.Context(app)),
    }.items():
        quoted = " ".join(re.findall(r"`([^`\n]+)`", (docs / page).read_text(encoding="utf-8")))
        assert [name for name in names if not re.search(rf"\b{name}\b", quoted)] == [], page


if __name__ == "__main__":
    PROMISED.write_text("\n".join(sorted(promised() | interface())) + "\n", encoding="utf-8")
