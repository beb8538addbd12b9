"""`gridrel convert`, `gridrel new`, and the options that say how to read a grid."""

import re
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import gridrel as gr
from gridrel.cli.app import app
from gridrel.cli.grid_argument import grids_argument
from gridrel.formats.study_inputs.outage_sets import OUTAGE_SETS

CASE = """function mpc = two
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 400 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 400 1 1.1 0.9];
mpc.gen = [1 50 0 0 0 1 100 1 80 20];
mpc.branch = [1 2 0 0.1 0 90 0 0 0 0 1 -360 360];
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("two.m").write_text(CASE)


def run(command, code=0):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def test_a_chain_of_conversions_loses_nothing():
    files = ["cigre_b4", "a.xlsx", "b", "c.json", "d.toml"]
    for step in range(4):
        assert "15 DC buses" in run(f"convert {files[step]} {files[step + 1]}")
    assert gr.load("d.toml") == gr.load("cigre_b4")


@pytest.mark.parametrize("file", ["s.xlsx", "s.json", "s"])
def test_the_starter_is_the_same_in_every_format_and_replaces_nothing(file):
    run("new")
    run(f"new {file}")
    assert gr.load(file) == gr.load("grid.toml")
    assert "exists already" in run(f"new {file}", 2)


def test_the_starters_optional_keys_are_real():
    run("new")
    Path("grid.toml").write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", Path("grid.toml").read_text("utf-8")), "utf-8")
    Path("profiles.csv").write_text("load\n1\n")
    assert gr.load("grid.toml")["city"].profile == "load"


def test_reading_options_reach_the_import():
    Path("first.csv").write_text("kind,unavailability\ngenerator,0.1\n")
    Path("second.csv").write_text("kind,failure_rate_per_year,repair_hours\ngenerator,2,9\n")
    run("convert two.m g.toml --aggregate-ac --keep-min-p --outages first.csv --outages second.csv")
    grid = gr.load("g.toml")
    assert list(grid.table("ac_bus")["load_mw"]) == [50]
    assert grid.table("generator")[["min_p_mw", "repair_hours"]].to_numpy().tolist() == [[20, 9]]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("convert cigre_b4 g.toml --keep-min-p", "is for imported files"),
        ("convert cigre_b4 g.toml --ac-file two.m", "MatACDC"),
        ("convert cigre_b4 g.toml --outages xie", "did you mean 'xie2017'"),
        ("convert two.m ./two.m --to toml", "the file that is being read"),
        ("convert two.m g.m", "a grid is saved as"),
        ("new g.graphml", "not read back"),
    ],
)
def test_refusals_write_nothing(command, message):
    assert message in run(command, 2)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("two.m", CASE)]


def test_models_that_nothing_uses_are_named():
    run("new")
    with Path("grid.toml").open("a") as file:
        file.write("[equipment.old]\nunavailability = 0.1\nrepair_hours = 5\n")
    assert "the equipment models 'old'\n" in run("convert grid.toml g.json")


def test_help_names_every_set_and_offers_pandapower():
    assert all(name in run("convert --help") for name in (*OUTAGE_SETS, "pandapower"))


@pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning")
def test_among_several_grids_an_option_or_a_name_needs_to_suit_one():
    loaded = {}

    @click.command()
    @grids_argument
    def command(grids):
        loaded.update(grids)

    Path("o.csv").write_text("name,unavailability\nCb-B2,0.5\n")
    arguments = ["cigre_b4", "two.m", "--keep-min-p", "--outages", "o.csv"]
    CliRunner().invoke(command, arguments, catch_exceptions=False)
    assert loaded["cigre_b4"]["Cb-B2"].unavailability == 0.5
    assert list(loaded["two.m"].table("generator")["min_p_mw"]) == [20]
