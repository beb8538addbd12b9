"""What several results say, they say alike; and each front end hears of its own way to give a setting."""

import ast
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

import gridrel as gr
from gridrel.cli.app import app

PACKAGE = Path(gr.__file__).parent


def town():
    return gr.Grid().add(
        gr.ACBus("town", load_mw=1000),
        gr.Generator("A", bus="town", max_p_mw=1000),
        gr.Generator("B", bus="town", max_p_mw=1),
    )


def test_a_nearly_whole_component_is_never_called_whole():
    out, words = {"A": 0.996, "B": 0}, "A (at 99.6%) + B"
    assert words in gr.shed_load(town(), out).summary()
    assert words in gr.power_flow(town(), out).summary()
    assert words in repr(gr.screen(town(), contingencies=[out]))


def test_advice_is_in_the_terms_of_whoever_asked(tmp_path):
    gr.save(town(), path := tmp_path / "town.toml")
    with pytest.raises(gr.InputError, match=r"raise the limit with max_states$"):
        gr.screen(town(), max_states=1)
    with pytest.warns(gr.GridrelWarning, match=r"gridrel\.with_outages\(grid, 'xie2017'\)"):
        gr.assess(town())
    with pytest.raises(gr.InputError, match=": keep_min_p is for imported files"):
        gr.load(path, keep_min_p=True)
    for command, advice in [
        ("screen --max-states 1", "raise the limit with --max-states"),
        ("assess", "--outages xie2017"),
        ("check --keep-min-p", "--keep-min-p is for imported files"),
        ("check --ac-file ac.m", "--ac-file goes with"),
    ]:
        assert advice in CliRunner().invoke(app, [*command.split(), str(path)]).output


def test_library_code_names_no_flag():
    library = [path for path in PACKAGE.rglob("*.py") if path.parent.name != "cli"]
    flags = [
        f"{path.name}: {node.value}"
        for path in library
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Constant) and re.search(r"(?<![\w-])--[a-z]", str(node.value))
    ]
    assert len(library) > 100 and flags == []


def test_a_warning_about_outage_data_points_at_the_users_line():
    with pytest.warns(gr.GridrelWarning, match="outage data") as caught:
        gr.with_outages(gr.load("cigre_b4"), "guo2015")
    assert {warning.filename for warning in caught} == {__file__}


def test_a_number_too_long_to_print_is_still_a_wrong_choice():
    with pytest.raises(gr.InputError, match=r"direction must be one of .*, not so large a number"):
        gr.equipment.lcc_station("LCC", direction=10**5000)
