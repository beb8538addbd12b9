"""An infeasible state names the limits that conflict, and no others."""

import re

import pytest

import gridrel as gr
from tests.physics.components.test_every_field import chain
from tests.physics.components.test_shifts_and_directions import two_circuits
from tests.physics.grids import link


def voltages_apart():
    """A drop of 4 % needs 3,200 MW, and the city takes 500."""
    return link().update("P", min_v_pu=1.02).update("C", max_v_pu=0.98)


def named(grid):
    with pytest.warns(gr.GridrelWarning, match="infeasible; no operating point keeps all of these"):
        result = gr.shed_load(grid)
    return re.findall(r"(\w+) of '(\w+)'", result.notes[-1])


def test_voltage_limits():
    assert named(voltages_apart()) == [("min_v_pu", "P"), ("max_v_pu", "C"), ("load_mw", "city")]


def test_a_voltage_that_is_fixed():
    assert named(voltages_apart().update("P", max_v_pu=1.02))[:2] == [("min_v_pu", "P"), ("max_v_pu", "C")]


def test_a_converter_that_runs_one_way():
    grid = link().update("C", min_v_pu=1.001).update("P", max_v_pu=1).update("receive", direction="inverter")
    grid.add(gr.Generator("local", bus="city", max_p_mw=5000)).update("plant", load_mw=900)
    assert set(named(grid)) == {("min_v_pu", "C"), ("max_v_pu", "P"), ("direction", "receive")}


def test_a_ratio_that_the_voltages_cannot_meet():
    found = named(chain().update("step", min_ratio=0.5, max_ratio=0.6, ratio=0.6))
    assert {("max_ratio", "step"), ("min_v_pu", "D3"), ("max_v_pu", "D2")} <= set(found)


@pytest.mark.parametrize(
    ("shift", "field"),
    [({}, "shift_degree"), ({"min_shift_degree": 39, "max_shift_degree": 50}, "min_shift_degree")],
)
def test_a_shift_that_drives_too_much_round_a_loop(shift, field):
    grid = two_circuits(shift_degree=40, **shift).update("short", rating_mw=None)
    assert set(named(grid)) == {(field, "short"), ("rating_mw", "long")}


@pytest.mark.parametrize("study", [gr.screen, gr.cut_sets, lambda grid: gr.assess(grid, gr.Enumeration())])
def test_studies_name_them_too(study):
    grid = voltages_apart().update("G", unavailability=0.1)
    with pytest.warns(gr.GridrelWarning) as warned:
        study(grid)
    words = "With nothing out, no operating point keeps all of these: min_v_pu of 'P'"
    assert any(words in str(warning.message) for warning in warned)


def test_a_generator_that_is_large_enough_is_not_named():
    """6° drive 35 MW backwards through "short". More load would ease that, and the plant could supply it."""
    grid = two_circuits(3, shift_degree=6).update("short", rating_mw=30)
    assert set(named(grid)) == {("shift_degree", "short"), ("rating_mw", "short"), ("load_mw", "town")}
