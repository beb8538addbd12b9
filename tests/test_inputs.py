"""Files as people really save them. inputs/expected.toml has the command and the right value for each."""

import functools
import json
import shlex
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner
from pytest import approx

from gridrel.cli.app import app

INPUTS = Path(__file__).parent / "inputs"
CASES = tomllib.loads((INPUTS / "expected.toml").read_text(encoding="utf-8"))["case"]


def member(content, key):
    return content[int(key) if isinstance(content, list) else key]


@pytest.mark.parametrize("case", CASES, ids=[case["run"] for case in CASES])
def test_a_file_gives_the_right_value_or_names_what_is_wrong(case, monkeypatch):
    monkeypatch.chdir(INPUTS)
    result = CliRunner().invoke(app, [*shlex.split(case["run"]), "--json"], catch_exceptions=False)
    if "right" not in case or (result.exit_code and "names" in case):
        assert case["names"] in result.stderr
        return
    assert result.exit_code == 0, result.stderr
    for path, value in case["right"].items():
        found = functools.reduce(member, path.split("."), json.loads(result.stdout))
        assert found == approx(value, rel=1e-3, abs=1e-4), path
