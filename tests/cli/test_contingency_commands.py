import json

import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx

import gridrel as gr
from gridrel.cli.app import app
from tests.physics.grids import hub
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


@pytest.fixture
def saved_hub(tmp_path):
    def save(grid):
        gr.save(grid, tmp_path / "hub.toml")
        return tmp_path / "hub.toml"

    return save


@pytest.mark.parametrize(("limit_mw", "code"), [(None, 2), (1500, 0), (1400, 1)])
def test_require_infeed(saved_hub, limit_mw, code):
    path = saved_hub(hub().update("North", max_infeed_loss_mw=limit_mw))
    assert gridrel("screen --kind converter --require-infeed", path).exit_code == code


def test_dispatch_saves_a_grid_whose_flow_keeps_all_limits_and_screen_points_to_it(saved_hub, tmp_path):
    path = saved_hub(hub().update("S", rating_mw=550))
    assert "use --base dispatch" in gridrel("screen", path).stdout
    assert "Even with nothing out" not in gridrel("screen --base dispatch", path).stdout
    moves = json.loads(gridrel("dispatch --json", path, "-o", tmp_path / "base.xlsx").stdout)["moves"]
    assert moves["S"]["change_mw"] == pytest.approx(50, abs=0.01) and "wind" not in moves
    assert json.loads(gridrel("flow --json", tmp_path / "base.xlsx").stdout)["violations"] == []
    assert gridrel("dispatch", path, "-o", path).exit_code == 2


def test_limits_ratings_and_all_hours_as_flags(saved_hub):
    grid = hub().update("N", emergency_rating_pu=1.2).update("North", profile="load")
    grid.profiles = {"load": [0.5, 1, 0.9]}
    path = saved_hub(grid)
    assert json.loads(gridrel("flow --json --limits --out N=0.5", path).stdout)["runback_mw"] == pytest.approx(300)
    shed = json.loads(gridrel("shed --json --ratings emergency --out N=0.25", path).stdout)
    assert shed["shed_mw"] == pytest.approx(200, abs=0.01)
    [row] = json.loads(gridrel("screen --json --hour all --candidate N", path).stdout)["contingencies"]
    assert (row["shed_hour"], row["mean_shed_mw"]) == (1, pytest.approx(800 / 3, abs=0.01))
    assert "Screening with --hour all" in gridrel("screen", path).stdout
    assert gridrel("screen --hour noon", path).exit_code == gridrel("cuts --hour all", path).exit_code == 2


def test_the_starter_grid_loses_what_its_healthy_pole_cannot_take(tmp_path):
    gridrel("new", tmp_path / "grid.toml")
    rows = json.loads(gridrel("screen --json", tmp_path / "grid.toml").stdout)["contingencies"]
    arrived = -json.loads(gridrel("flow --json", tmp_path / "grid.toml").stdout)["converter"]["shore converter"][
        "p_ac_mw"
    ]
    assert [row["max_infeed_loss_mw"] for row in rows if row["capacity_left"] == [0.5]] == pytest.approx(
        [arrived - 500]
    )
