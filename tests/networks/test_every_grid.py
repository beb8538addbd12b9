"""What holds for every bundled grid, and the command that lists them."""

import json

import pytest
from click.testing import CliRunner

import gridrel as gr
from gridrel.cli.app import app
from gridrel.formats.bundled import bundled_paths

PROMISED = {
    "published": ["cigre_b4", "ieee_rts79", "vsc_link"],
    "partly assumed": [
        "cigre_b4_ac",
        "cigre_b4_poles",
        "kun_liu_long",
        "lcc_grid",
        "lcc_mmc_inverters",
        "lcc_mmc_rectifiers",
        "nanao",
        "vsc_four_terminal",
        "vsc_three_terminal",
        "zhangbei",
        "zhangbei_poles",
        "zhoushan",
    ],
    "synthetic": [
        "continental_overlay",
        "continental_overlay_single",
        "lcc_links_dcdc",
        "lcc_series_loop",
        "north_sea_hub",
    ],
}


def run(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def answer(*arguments):
    return json.loads(run(*arguments, "--json"))


@pytest.mark.parametrize("name", bundled_paths())
def test_it_is_sound_and_runs_through_every_study(name):
    run("check", name)
    flow = answer("flow", name)
    assert flow["converged"]
    assert flow["violations"] == []
    assert answer("shed", name)["shed_mw"] == 0

    screened = answer("screen", name, "--order", "1")["contingencies"]
    cuts = answer("cuts", name, "--order", "1")["cut_sets"]
    assert screened
    assert {cut["out"][0] for cut in cuts} == {
        row["out"][0] for row in screened if row.get("undelivered_mw", row["shed_mw"]) > 0
    }

    assessed = answer("assess", name, "--method", "monte-carlo", "--samples", "200", "--seed", "1")
    assert assessed["unsolved"] == []
    assert assessed["indices"]["energy_availability"]["value"] > 0.8


@pytest.mark.parametrize("name", bundled_paths())
def test_it_can_be_drawn_and_is_listed_as_it_is(name):
    grid, entry = gr.load(name), answer("networks", name)["networks"][name]
    stations = set(grid.table("converter")["ac_bus"])
    buses = [bus for bus in grid if isinstance(bus, gr.DCBus | gr.ACBus)]
    places = [(bus.x, bus.y) for bus in buses if bus.name not in stations or bus.x is not None]
    assert all(None not in place for place in places)
    assert len(set(places)) == len(places)

    assert entry["title"] == grid.name
    assert entry["load_mw"] == grid.table("ac_bus")["load_mw"].sum()
    assert entry["dc_buses"] + entry["ac_buses"] == len(buses)
    assert entry["lines"] == sum(isinstance(part, gr.DCLine | gr.ACLine) for part in grid)
    assert entry["converters"] == sum(isinstance(part, gr.Converter | gr.DCDCConverter) for part in grid)
    assert entry["provenance"] == "published" or "\nAssumed: " in grid.description


def test_the_promised_names_and_their_provenance():
    listed = {name: entry["provenance"] for name, entry in answer("networks")["networks"].items()}
    assert listed == {name: provenance for provenance, names in PROMISED.items() for name in names}


def test_the_list_for_people():
    lines = run("networks").splitlines()
    assert ["continental_overlay", "40", "80", "52", "26,700", "synthetic"] in [line.split() for line in lines]
    assert max(map(len, lines)) <= 80
    assert "Vrana" in run("networks", "cigre_b4")


def test_an_unknown_name_gets_a_suggestion():
    result = CliRunner().invoke(app, ["networks", "zangbei"])
    assert result.exit_code == 2
    assert "did you mean 'zhangbei'" in result.stderr
