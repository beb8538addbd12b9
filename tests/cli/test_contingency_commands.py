import json

import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx

import gridrel as gr
from gridrel.cli.app import app
from tests.studies.contingency_grids import fails, link


def gridrel(command, *paths):
    return CliRunner().invoke(app, [*command.split(), *map(str, paths)])


def test_screen_says_the_verdict_and_shows_the_overload():
    result = gridrel("screen cigre_b4 --top 6")
    assert result.exit_code == 0
    assert "Not N-1 secure" in result.stdout and "Bm-F1/Bm-B5 2.055" in result.stdout


def test_screen_as_json_and_csv(tmp_path):
    result = gridrel("screen cigre_b4 --order 1 --rank severity --json -o", tmp_path / "n1.csv")
    content = json.loads(result.stdout)
    first, second, *_ = content["contingencies"]
    assert (first["out"], first["shed_mw"], content["n_1_secure"]) == (["Cb-B1"], approx(870), False)
    assert second["violations"][0]["component"] == "Bm-F1/Bm-B5"
    saved = pd.read_csv(tmp_path / "n1.csv")
    assert len(saved) == 28 and saved["violations"][1].startswith("Bm-F1/Bm-B5 2.055")


def test_screen_a_file(tmp_path):
    path = tmp_path / "list.csv"
    path.write_text("out\nCm-A1\nCm-E1 + Cm-B3\n")
    rows = json.loads(gridrel("screen cigre_b4 --json --contingencies", path).stdout)["contingencies"]
    assert [row["shed_mw"] for row in rows] == approx([0, 670], abs=0.01)


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        ("--candidate all", 0),
        ("--candidate all --require-secure", 1),
        ("--kind dc_line --require-secure", 0),
        ("--kind dc_line --require-secure --order 2", 1),
        ("--kind dc_line --require-violation-free", 1),
        ("--min-probability 0.9 --require-secure", 1),
    ],
)
def test_exit_codes_for_scripts(tmp_path, flags, code):
    grid = link(max_i_ka=2, **fails()).add(gr.Generator("local", bus="city", max_p_mw=200, p_mw=0))
    gr.save(grid, tmp_path / "link.toml")
    result = gridrel(f"screen {flags}", tmp_path / "link.toml")
    assert result.exit_code == code and "Screened" in result.stdout


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--order 1 --above-mw 600", [["Cb-B1"], ["Cb-B2"]]),
        ("--order 1 --bus Bo-E1", [["Cm-E1"]]),
        ("--order 2 --topological", [["Cm-E1"], ["Bm-E1/Bm-F1", "Cd-E1"]]),
    ],
)
def test_cuts_as_json(flags, expected):
    rows = json.loads(gridrel(f"cuts cigre_b4 --json {flags}").stdout)["cut_sets"]
    assert [row["out"] for row in rows] == expected
    assert rows[0]["probability"] == approx(422.4 / (8760 + 422.4))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("screen cigre_b4 --order 28", "268,435,455 states"),
        ("screen cigre_b4 --contingencies missing.csv", "missing.csv"),
        ("screen cigre_b4 --hour 3", "profile"),
        ("cuts cigre_b4 --max-states 100", "--max-states"),
        ("cuts cigre_b4 --bus Ba-B9", "did you mean"),
    ],
)
def test_bad_input_exits_with_2(command, message):
    result = gridrel(command)
    assert result.exit_code == 2 and message in result.stderr and not result.stdout
