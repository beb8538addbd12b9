import math

import pytest
from click.testing import CliRunner
from pytest import approx

import gridrel as gr
from gridrel.cli.app import app
from gridrel.formats.foreign.placeholders import is_placeholder
from tests.formats.foreign.matpower_texts import AC, loaded, power_models

pytestmark = pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning")

PINCHED = AC.replace("2 1  90", "2 1 130").replace("0.1 0 120", "0.1 0 99.999").replace("7 1 150", "7 1 0")


@pytest.mark.parametrize("rating", [99.999, 999.9, 9900, 9990, 9999, 9999.99, 99_000, 99_999, 999_999, 1e6, 1e10])
def test_placeholders(rating):
    assert is_placeholder(rating)
    assert is_placeholder(round(rating / math.sqrt(3) / 400, 12) * math.sqrt(3) * 400)


@pytest.mark.parametrize("rating", [0, 9.9, 99, 99.9, 100 - 1e-5, 100, 900, 990, 999, 1000, 9000, 9910, 1e4, math.inf])
def test_real_ratings(rating):
    assert not is_placeholder(rating)


def test_a_placeholder_leads_the_warning_and_is_lifted_on_request(tmp_path):
    kept, lifted = loaded(tmp_path, PINCHED), loaded(tmp_path, PINCHED, lift_placeholders=True)
    assert kept.description.splitlines()[2] == (
        "  Doubtful: 1 × placeholder rating of 99.999 MW, kept as a limit (lift_placeholders lifts it)"
    )
    assert "1 × placeholder rating of 99.999 MW, lifted" in lifted.description
    assert [gr.shed_load(grid).shed_mw for grid in (kept, lifted)] == approx([30.001, 0], abs=1e-4)


def test_only_placeholders_are_lifted(tmp_path):
    text = power_models(Pacmax=9999, Pacmin=-999).replace("160 0 0 1", "9900 0 0 1").replace("1  30  0", "1 99.99 0")
    grid = loaded(tmp_path, text, lift_placeholders=True)
    assert (grid["branchdc1"].max_i_ka, grid["branch1"].rating_mw, grid["gen2"].max_p_mw) == (None, 120, 99.99)
    assert grid["conv2"].rating_mw == 999


def test_pandapower_s_currents_and_ratings():
    networks = pytest.importorskip("pandapower.networks")
    net = networks.case14()
    net.line.loc[0, "max_i_ka"], net.line.loc[1, "max_i_ka"], net.line["max_loading_percent"] = 99_999, 1, 80
    ratings = gr.from_pandapower(net, lift_placeholders=True).table("ac_line")["rating_mw"].dropna()
    assert ratings.to_dict() == approx({"line1": 0.8 * math.sqrt(3) * 135})


def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.m").write_text(PINCHED)
    (tmp_path / "o.csv").write_text("name,unavailability\nbranch1,0.01\n")
    assert "(--lift-placeholders lifts it)" in CliRunner().invoke(app, "check case.m").stderr
    result = CliRunner().invoke(app, "convert case.m g.toml --lift-placeholders --outages o.csv")
    assert gr.load("g.toml")["branch1"].rating_mw is None
    assert "no outage data" not in result.stderr + gr.load("g.toml").description
    assert "--lift-placeholders is for imported" in CliRunner().invoke(app, "check g.toml --lift-placeholders").stderr
