"""Imports that have poles: PowerModelsMCDC's columns, and pandapower's converters with two DC buses."""

from pathlib import Path

import pytest
from pytest import approx

import gridrel as gr
from tests.formats.foreign.matpower_texts import loaded

pytestmark = pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning")

CASE = (Path(__file__).parents[2] / "inputs" / "pole_status.m").read_text()
RECEIVER, LINE = "2 0 0 0.5 0 1;", "1 2 2 0.001 0 1 1 1]"
OHM = 320**2 / 100


def changed(tmp_path, *changes):
    text = CASE
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return loaded(tmp_path, text)


def test_a_bipolar_row_is_two_poles_or_three_conductors(tmp_path):
    grid = changed(
        tmp_path, (LINE, "1 2 2 0.003 0 1 1 0]"), ("1.1 1 0 0 0 0 0 0 1 0 100", "1.1 1 1 0 4.8 4.8 0 0 1 0 100")
    )
    pole = grid["conv2 negative"]
    # The station loses 1 MW, and 4.8 ohm · (100 MW / √3 / 400 kV)² = 0.1 MW at its rating.
    assert (pole.rating_mw, pole.loss_a_pu, pole.loss_c_pu) == approx((50, 0.01, 0.001))
    assert [grid[f"conv2 {pole}"].in_service for pole in ("positive", "negative")] == [False, True]
    lines = grid.table("dc_line")
    assert lines["r_ohm_per_km"].tolist() == approx([0.001 * OHM, 0.001 * OHM, 0.003 * OHM])
    assert lines["max_i_ka"].tolist() == approx([100 / 320] * 3) and lines["in_service"].tolist() == [True, True, False]
    assert (grid["busdc1"].earth_r_ohm, grid["busdc2"].earth_r_ohm) == (approx(0.5 * OHM), None)


def test_a_row_s_own_name_takes_out_all_its_parts(tmp_path):
    grid = changed(tmp_path, (RECEIVER, "2 0 0 0.5 1 1;"))
    assert [round(gr.shed_load(grid, out).shed_mw) for out in ([], ["conv1"], ["branchdc1"])] == [0, 80, 80]


@pytest.mark.parametrize(
    ("connect_at", "pole", "conductors"),
    [
        (0, "both", ["positive", "negative"]),
        (1, "positive", ["positive", "return"]),
        (2, "negative", ["negative", "return"]),
    ],
)
def test_a_monopolar_row_keeps_its_ratings(tmp_path, connect_at, pole, conductors):
    grid = changed(tmp_path, (RECEIVER, f"1 {connect_at} 0 0.5 1 1;"), (LINE, f"1 1 2 0.003 {connect_at} 1 1 1]"))
    assert (grid["conv2"].pole, grid["conv2"].rating_mw) == (pole, 100)
    lines = grid.table("dc_line")
    assert lines["conductor"].tolist() == conductors and lines["max_i_ka"].tolist() == approx([200 / 320] * 2)
    assert lines["r_ohm_per_km"].tolist() == approx([0.001 * OHM, 0.003 * OHM])


def test_the_later_names_of_the_columns_are_read(tmp_path):
    later = changed(tmp_path, ("conv_confi", "poles"), ("line_confi", "conductors"), (LINE, "1 3 2 0.001 0 1 1 1]"))
    assert set(later) == set(changed(tmp_path))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ((RECEIVER, "3 0 0 0.5 0 1;"), "conv_confi must be 1 or 2, not 3"),
        ((RECEIVER, "1 4 0 0.5 0 1;"), "connect_at must be 0, 1 or 2, not 4"),
        ((RECEIVER, "2 0 1 -1 0 1;"), "ground_z must be at least 0"),
    ],
)
def test_a_wrong_code_is_refused_with_its_line(tmp_path, change, message):
    with pytest.raises(gr.InputError, match=f"line 10.*{message}"):
        changed(tmp_path, change)


@pytest.fixture
def pp():
    return pytest.importorskip("pandapower")


def with_a_return(pp, create):
    """Each pole feeds a load of its own. The DC buses are plus, neutral and minus at each end."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 380)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], [100, 150])
    for name in "ABCDEF":
        pp.create_bus_dc(net, 380, name)
    for bus in range(3):
        pp.create_line_dc_from_parameters(net, bus, bus + 3, length_km=100, r_ohm_per_km=0.0212, max_i_ka=1)
    for ac_bus, plus in ((0, 0), (0, 1), (1, 3), (2, 4)):
        control = {"control_mode_ac": "slack"} if ac_bus else {"control_mode_dc": "vm_pu", "control_value_dc": 1}
        create(net, ac_bus, plus, plus + 1, 0, 10, 0, **(control if create is pp.create_vsc_stacked else {}))
    return net


@pytest.mark.parametrize("table", ["vsc_stacked", "vsc_bipolar"])
def test_a_bus_between_two_converters_is_a_neutral(pp, table):
    net = with_a_return(pp, getattr(pp, f"create_{table}"))
    pp.create_source_dc(net, 1, vm_pu=0)
    grid = gr.from_pandapower(net)
    assert grid.table("dc_bus")["earth_r_ohm"].fillna(-1).to_dict() == {"A": 0, "D": -1}
    assert grid.table("converter")["pole"].tolist() == ["positive", "negative"] * 2
    assert (1000 * gr.power_flow(grid).dc_line["i_ka"]).tolist() == approx([263.350, 132.554, -395.904], abs=1e-3)


def test_a_terminal_that_is_out_of_service_takes_only_its_own_pole(pp):
    net = with_a_return(pp, pp.create_vsc_stacked)
    net.bus_dc.loc[3, "in_service"] = False
    assert gr.shed_load(gr.from_pandapower(net)).ac_bus["shed_mw"].tolist() == approx([0, 100, 0])


def test_what_the_tables_leave_open_is_doubted_or_refused(pp):
    stacked, bipolar = (with_a_return(pp, create) for create in (pp.create_vsc_stacked, pp.create_vsc_bipolar))
    for net in (stacked, bipolar):
        pp.create_load_dc(net, 3, 10)
    assert "Doubtful: 1 × DC grid with a bus that may be a neutral" in gr.from_pandapower(stacked).description
    with pytest.raises(gr.InputError, match="load_dc 0: it lies between one bus of a bipole and earth"):
        gr.from_pandapower(bipolar)
