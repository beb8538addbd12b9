import contextlib
import copy
import json
import math
import random

import pytest
from pytest import approx

import gridrel as gr

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning", "ignore::DeprecationWarning")


def add_line(net, start, end, **more):
    return pp.create_line_from_parameters(net, start, end, 20, 0.05, 0.4, 10, 0.5, **more)


@pytest.fixture(scope="module")
def built_mesh():
    net = pp.create_empty_network(sn_mva=37)
    a, b = pp.create_buses(net, 2, 220, name=["A", "B"])
    c, d, twin, behind = pp.create_buses(net, 4, 110, name=["C", "D", "twin", "behind"], index=[30, 12, 41, 7])
    e = pp.create_bus(net, 20, name="E", geodata=(3.5, -2))
    dead = pp.create_bus(net, 110, name="dead", in_service=False)
    pp.create_ext_grid(net, a, name="grid")
    pp.create_gen(net, d, 20, scaling=0.5, max_p_mw=60, min_p_mw=5, name="unit")
    pp.create_sgen(net, e, 8, scaling=0.5, name="wind")
    pp.create_sgen(net, c, -3)
    for bus, p_mw in ((twin, 50), (behind, 30), (e, 15), (b, -6), (dead, 9)):
        pp.create_load(net, bus, p_mw, q_mvar=2, scaling=0.9)
    pp.create_load(net, c, 99, in_service=False)
    pp.create_shunt(net, c, q_mvar=1, p_mw=0.4, vn_kv=100, step=2, max_step=2)
    pp.create_ward(net, d, 2, 0, 1, 0)
    pp.create_motor(net, e, 2, 0.9, efficiency_percent=80, loading_percent=50)
    add_line(net, a, b, parallel=2, df=0.8, max_loading_percent=50, name="AB")
    add_line(net, c, d, name="CD")
    add_line(net, c, behind, name="back")
    add_line(net, c, dead, name="stub")
    pp.create_switch(net, d, add_line(net, c, d, name="open"), "l", closed=False)
    pp.create_switch(net, d, twin, "b")
    pp.create_switch(net, c, twin, "b", closed=False)
    pp.create_switch(net, d, behind, "b", z_ohm=3, name="coupler")
    pp.create_impedance(net, a, b, 0.01, 0.08, 250, name="Z")
    pp.create_transformer_from_parameters(
        net, a, c, 100, 225, 115, 0.4, 12, 60, 0.8, parallel=2, name="T",
        tap_side="lv", tap_neutral=1, tap_pos=4, tap_step_percent=1.5, tap_changer_type="Ratio",
    )  # fmt: skip
    pp.create_transformer3w_from_parameters(
        net, b, d, e, 230, 110, 21, 120, 90, 40, 11, 9, 14, 0.3, 0.2, 0.4, 30, 0.5, name="T3",
        tap_side="hv", tap_neutral=0, tap_pos=-3, tap_step_percent=2, tap_step_degree=0,
        tap_changer_type="Ratio",
    )  # fmt: skip
    return net


@pytest.fixture
def mesh(built_mesh):
    return copy.deepcopy(built_mesh)


@pytest.fixture(scope="module")
def built_link():
    net = pp.create_empty_network(sn_mva=100)
    a, b = pp.create_buses(net, 2, 400, name=["A", "B"])
    pp.create_ext_grid(net, a)
    pp.create_ext_grid(net, b, max_p_mw=10)
    pp.create_load(net, b, 300)
    one, two = (pp.create_bus_dc(net, 320, name=name, geodata=(1, 2)) for name in ("one", "two"))
    pp.create_line_dc_from_parameters(net, one, two, 100, 0.04, 0.5, parallel=2, type="cs", name="cable")
    pp.create_vsc(net, a, one, 0.8, 20, 0.5, 1, "q_mvar", 0, "vm_pu", 1.01, name="send")
    pp.create_vsc(net, b, two, 0.8, 20, 0.5, 1, "q_mvar", 0, "p_mw", 250, name="receive")
    return net


@pytest.fixture
def link(built_link):
    return copy.deepcopy(built_link)


def assert_meets_rundcpp(net):
    flow = gr.power_flow(gr.from_pandapower(net))
    pp.rundcpp(net, numba=False)
    lines, three = net.res_line.p_from_mw.fillna(0), net.res_trafo3w.iloc[0].fillna(0)
    expected = {
        "AB.1": lines[0] / 2,
        "CD": lines[1],
        "back": lines[2],
        "stub": 0,
        "open": 0,
        "Z": net.res_impedance.p_from_mw[0],
        "T.2": net.res_trafo.p_hv_mw[0] / 2,
        "T3.hv": three.p_hv_mw,
        "T3.mv": -three.p_mv_mw,
        "T3.lv": -three.p_lv_mw,
    }
    assert flow.ac_line["p_from_mw"][list(expected)].to_dict() == approx(expected, abs=1e-6)


@pytest.mark.parametrize("at_star_point", [False, True])
@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
def test_every_ac_element_meets_rundcpp(mesh, side, at_star_point):
    mesh.trafo3w["tap_side"], mesh.trafo3w["tap_at_star_point"] = side, at_star_point
    mesh.trafo["tap_side"] = "hv" if at_star_point else "lv"
    assert_meets_rundcpp(mesh)


def test_an_open_winding_meets_rundcpp(mesh):
    pp.create_switch(mesh, mesh.trafo3w.mv_bus[0], 0, "t3", closed=False)
    assert_meets_rundcpp(mesh)


def test_a_tap_table_meets_rundcpp(mesh):
    import pandas as pd

    mesh["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [3, 4], "voltage_ratio": [1.0, 1.07], "angle_deg": 0.0}
        | {"vk_percent": [12.0, 15.0], "vkr_percent": 0.5}
    )
    mesh.trafo["tap_dependency_table"], mesh.trafo["id_characteristic_table"] = True, 0
    assert_meets_rundcpp(mesh)


def test_a_fixed_tcsc_meets_runpp():
    net = pp.create_empty_network(sn_mva=100)
    a, b = pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, a)
    pp.create_load(net, b, 1)
    pp.create_line_from_parameters(net, a, b, 1, 0, 5, 0, 1)
    pp.create_tcsc(net, a, b, 1, -10, 0, 120, controllable=False)
    pp.runpp(net, numba=False)
    flow = gr.power_flow(gr.from_pandapower(net))
    assert flow.ac_line.loc["line0", "p_from_mw"] == approx(net.res_line.p_from_mw[0], abs=1e-6)


def test_ratings_names_and_coordinates(mesh):
    untouched = copy.deepcopy(mesh)
    grid = gr.from_pandapower(mesh)
    assert pp.to_json(mesh) == pp.to_json(untouched)
    assert grid["AB.2"].rating_mw == approx(math.sqrt(3) * 220 * 0.5 * 0.8 * 0.5)
    assert [grid[name].rating_mw for name in ("T.1", "T3.hv", "T3.mv", "T3.lv")] == [100, 120, 90, 40]
    assert grid["T3"].components == ("T3.hv", "T3.mv", "T3.lv")
    assert (grid["E"].x, grid["E"].y, grid["dead"].load_mw, "twin" in grid) == (3.5, -2, 0, False)
    assert grid["unit"] == gr.Generator("unit", bus="D", max_p_mw=60, p_mw=10)
    assert (grid["wind"].max_p_mw, grid["grid"].unavailability) == (4, 0)
    assert gr.from_pandapower(mesh, keep_min_p=True)["unit"].min_p_mw == 5


def test_one_warning_counts_what_is_lost(mesh):
    pp.create_storage(mesh, 0, 5, 10)
    pp.create_svc(mesh, 0, 1, -10, 1, 130)
    mesh.line["max_loading_percent_nminus1"] = [30, 100, 100, None, None]
    with pytest.warns(gr.GridrelWarning) as caught:
        grid = gr.from_pandapower(mesh, aggregate_ac=True)
    assert [str(warning.message) for warning in caught] == [grid.description]
    for line in (
        "1 × storage",
        "1 × row of the table svc",
        "Dropped: 1 × emergency rating below the normal one",
        "2 × load that is out",
        "merged with",
    ):
        assert line in grid.description


def test_a_dc_grid_meets_runpp(link):
    pp.create_load_dc(link, 1, 40, scaling=0.5, name="works")
    grid = gr.from_pandapower(link)
    flow = gr.power_flow(grid)
    pp.runpp(link, numba=False)
    assert flow.dc_bus["v_pu"].tolist() == approx(link.res_bus_dc.vm_pu.tolist(), abs=1e-8)
    assert flow.converter["p_ac_mw"][["send", "receive"]].tolist() == approx(link.res_vsc.p_mw.tolist(), abs=0.05)
    assert (grid["one"].poles, grid["one"].x, grid["cable.1"].construction) == (1, 1, "cable")
    assert (grid["works"].load_mw, grid["works.conv"].unavailability) == (20, 0)


def test_one_circuit_carries_u_times_i(link):
    link.vsc[["r_ohm", "r_dc_ohm", "pl_dc_mw"]] = 0.0
    delivered_mw = (1.05 * 320 - 4 * 0.5) * 0.5
    result = gr.shed_load(gr.from_pandapower(link), out=["cable.2"])
    assert result.shed_mw == approx(300 - 10 - delivered_mw, abs=1e-3)


def test_a_dc_source_holds_the_voltage(link):
    link.vsc.loc[0, "in_service"] = False
    pp.create_source_dc(link, 0, 1.02, name="battery")
    grid = gr.from_pandapower(link)
    # 250 MW = U · (326.4 kV − U) / 2 Ω
    far_kv = (326.4 + math.sqrt(326.4**2 - 4 * 2 * 250)) / 2
    assert gr.power_flow(grid).dc_bus["v_kv"].tolist() == approx([326.4, far_kv])
    assert gr.shed_load(grid).shed_mw == approx(0, abs=1e-3)


@pytest.mark.parametrize("p_mw", [100, -100])
def test_dcline_meets_runpp(link, p_mw):
    link.vsc["in_service"] = False
    pp.create_dcline(link, 0, 1, p_mw, 2, 3, 1, 1, max_p_mw=200, name="old")
    link.bus_dc["in_service"] = False
    flow = gr.power_flow(gr.from_pandapower(link))
    for table in ("vsc", "line_dc", "bus_dc"):
        link[table] = link[table].iloc[:0]
    pp.runpp(link, numba=False)
    assert flow.ac_bus["to_dc_mw"].tolist() == approx(link.res_dcline.loc[0, ["p_from_mw", "p_to_mw"]].tolist())


def test_a_stacked_vsc_is_one_for_each_pole(link):
    pp.create_vsc_stacked(link, 0, 0, 1, 1.6, 20, 1, 1, control_value_dc=30, name="both")
    grid = gr.from_pandapower(link)
    assert (grid["both.minus"].dc_bus, grid["both.minus"].p_set_mw) == ("two", -30)
    assert grid["both.plus"].loss_c_pu == approx(grid["send"].loss_c_pu)


def test_repeated_names_are_told_apart(link):
    link.vsc["name"] = "A"
    assert {"A (bus0)", "A (vsc0)", "A (vsc1)", "ext_grid0"} < {c.name for c in gr.from_pandapower(link)}


def test_a_switch_or_a_storage_unit_takes_no_other_element_s_name(mesh):
    mesh.switch["name"] = "CD"
    pp.create_storage(mesh, 0, 5, 10, name="unit")
    pp.create_storage(mesh, 0, 5, 10, name="battery")
    assert {"CD", "CD (switch3)", "unit", "unit (storage0)", "battery"} < {c.name for c in gr.from_pandapower(mesh)}


def test_vector_groups_that_clash_in_a_loop_are_doubted(mesh):
    mesh.trafo["shift_degree"] = 150
    assert "Doubtful: " in gr.from_pandapower(mesh).description
    mesh.trafo3w["shift_mv_degree"] = 150
    assert "Doubtful: " not in gr.from_pandapower(mesh).description


def test_a_tap_that_pandapower_loses_is_named(mesh):
    mesh.trafo3w["tap_at_star_point"] = True
    assert "tap at a star point" not in gr.from_pandapower(mesh).description
    mesh.trafo3w["tap_step_degree"] = math.nan
    assert "1 × tap at a star point" in gr.from_pandapower(mesh).description


def test_an_ideal_shifter_with_two_kinds_of_step_is_refused(mesh):
    mesh.trafo["tap_changer_type"], mesh.trafo["tap_step_degree"] = "Ideal", 2.0
    with pytest.raises(gr.InputError, match=r"trafo 0: .* tap_step_degree or tap_step_percent, not both"):
        gr.from_pandapower(mesh)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "bus", 9, "load 0: bus is 9, which is not in the table bus"),
        ("load", "p_mw", math.nan, "load 0: p_mw is missing"),
        ("line_dc", "parallel", 10**9, "line_dc 0: parallel must be from 1 to 1,000"),
        ("vsc", "control_mode_dc", "vm_pu_diff_p", "vsc 0: .* between two buses; give each converter of a bipole"),
        ("bus", "vn_kv", 0, "bus 0: vn_kv must be above 0"),
    ],
)
def test_faults_name_their_place(link, table, column, value, message):
    link[table][column] = value
    with pytest.raises(gr.InputError, match=message):
        gr.from_pandapower(link)


def test_a_path_is_no_network():
    with pytest.raises(gr.InputError, match=r"gr\.load reads its JSON file\), not a str"):
        gr.from_pandapower("net.json")


@pytest.mark.parametrize("fixture", ["mesh", "link"])
def test_the_file_gives_the_same_grid_as_the_object(tmp_path, request, fixture):
    net = request.getfixturevalue(fixture)
    (tmp_path / "net.json").write_text(pp.to_json(net), encoding="utf-16")
    assert list(gr.load(tmp_path / "net.json")) == list(gr.from_pandapower(net))


def test_fuzzing_the_file_gives_a_valid_grid_or_an_input_error(tmp_path, mesh, link):
    odd = [None, "x", -1, 0, 1e308, 1e-320, 10**400, 0.5, True, [], {"coordinates": [1]}, "\ud800", math.inf]
    chance, valid = random.Random(3), 0
    for net in (mesh, link):
        tables = json.loads(pp.to_json(net))["_object"]
        frames = {k: v for k, v in tables.items() if isinstance(v, dict) and len(net[k]) and "_object" in v}
        for _ in range(150):
            table = chance.choice(sorted(frames))
            frame = json.loads(frames[table]["_object"])
            cells = chance.choice([*frame["data"] * 5, frame["index"], frame["columns"], frame["data"]])
            cells[chance.randrange(len(cells))] = chance.choice(odd)
            changed = frames | {table: frames[table] | {"_object": json.dumps(frame)}}
            (tmp_path / "net.json").write_text(json.dumps({"_class": "pandapowerNet", "_object": changed}))
            with contextlib.suppress(gr.InputError):
                gr.load(tmp_path / "net.json").validate()
                valid += 1
    assert 30 < valid < 290
