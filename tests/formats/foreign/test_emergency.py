"""Emergency ratings from the columns of ``.m`` cases."""

import pytest
from pytest import approx

import gridrel as gr
from gridrel.formats.foreign.matpower.contab import read_contab
from tests.formats.foreign.matpower_texts import AC, loaded, power_models

DC = power_models().replace("120 0 0 0 0 1", "120 120 120 0 0 1").replace("160 0 0 1", "{} 1")
SHIFTER = AC.replace("120 0 0 0 0 1", "120 120 120 0 0 1") + "mpc.{} = [1 7 0 0.1 0 {{}} 0 1 -0.1 0.1];"
CASES = {
    "branch1": AC.replace("120 0 0 0 0 1", "{} 0 0 1"),
    "branchdc1": DC,
    "pst1": SHIFTER.format("pst"),
    "sssc1": SHIFTER.format("sssc"),
}
# The cases' loads and schedules sum to 270 MW, or 390 MW with the DC grid. Twice that, rounded up, is no limit.
NO_LIMIT_MW = {"branch1": 600, "branchdc1": 800, "pst1": 600, "sssc1": 600}


def remarks(grid):
    return [line for line in grid.description.splitlines() if "emergency" in line or "rateB" in line]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    ("rates", "lift", "multiple", "remark"),
    [
        ("100 100 100", False, 1, None),
        ("100 130 130", False, 1.3, None),
        ("100 130 0", False, 1.3, None),
        ("100 130 NaN", False, 1.3, None),
        ("100 0 150", False, 1.5, None),
        ("100 130 150", False, 1.5, "rateB that differs from rateC"),
        ("100 150 130", False, 1.3, "rateB that differs from rateC"),
        ("100 0 0", False, 1, "rateB and rateC of 0"),
        ("100 80 80", False, 1, "below the normal one"),
        ("100 -1 -1", False, 1, "below the normal one"),
        ("100 130 9900", False, 1.3, "placeholder in one of"),
        ("100 130 9900", True, 1.3, "placeholder in one of"),
        ("100 9900 9900", False, 1, "lift_placeholders lifts it"),
        ("100 9900 9900", True, None, "stands for no limit"),
        ("100 Inf Inf", False, None, "stands for no limit"),
        ("9900 9900 9900", False, 1, None),
        ("9900 9900 9900", True, 1, None),
        ("9999 60 60", False, 1, "below the normal one"),
        ("9999 60 60", True, 1, "without a normal limit"),
        ("0 130 130", False, 1, "without a normal limit"),
        ("0 9900 9900", False, 1, None),
        ("0 0 0", False, 1, None),
    ],
)
def test_rate_c_or_else_rate_b_over_rate_a(tmp_path, name, rates, lift, multiple, remark):
    grid = loaded(tmp_path, CASES[name].format(rates), lift_placeholders=lift)
    assert grid[name].emergency_rating_pu == approx(multiple or NO_LIMIT_MW[name] / 100)
    assert [remark in line for line in remarks(grid)] == [True] * bool(remark)


def test_a_dc_branch_between_two_voltages(tmp_path):
    dcdc = loaded(tmp_path, DC.format("160 200 200").replace("2 1 0 1 200", "2 1 0 1 400"))["branchdc1"]
    assert (dcdc.kind, dcdc.rating_mw, dcdc.emergency_rating_pu) == ("dcdc", 160, 1.25)


@pytest.mark.parametrize("column", ["RATE_A", "RATE_B", "RATE_C"])
def test_a_table_of_changes_cannot_change_a_rating(tmp_path, column):
    (tmp_path / "changes.m").write_text(f"chgtab = [1 0 CT_TBRCH 1 {column} CT_REP 50];")
    with pytest.raises(gr.InputError, match=f"a change of {column} in branch is not an outage"):
        read_contab(tmp_path / "changes.m", loaded(tmp_path, AC))
