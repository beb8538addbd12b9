import pytest
from pytest import approx

import gridrel as gr

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning")


def assert_runpp_finds(grid, point=None):
    expected = point or gr.power_flow(grid)
    net = gr.to_pandapower(grid, operating_point=point)
    pp.runpp(net, numba=False)
    live = expected.dc_bus["v_pu"].notna().to_numpy()
    assert net.res_bus_dc.vm_pu[live].tolist() == approx(expected.dc_bus["v_pu"][live].tolist(), abs=1e-6)
    assert net.res_line_dc.p_from_mw.fillna(0).tolist() == approx(expected.dc_line["p_from_mw"].tolist(), abs=0.01)
    assert net.res_gen.p_mw.tolist() == approx(expected.generator["p_mw"].tolist(), abs=0.01)
    assert net.line_dc.name.tolist() == expected.dc_line.index.tolist()
    return net


def link():
    return gr.Grid("link", profiles={"day": [1, 0.5]}).add(
        gr.ACBus("sea", x=1, y=2),
        gr.ACBus("city", load_mw=900, profile="day", shed_cost=2),
        gr.Generator("wind", bus="sea", max_p_mw=1200, unavailability=0.1),
        gr.Generator("gas", bus="city", max_p_mw=100),
        gr.DCBus("S", vn_kv=320, x=3, y=4),
        gr.DCBus("C", vn_kv=320, min_v_pu=0.9),
        gr.DCLine(
            "cable",
            from_bus="S",
            to_bus="C",
            length_km=200,
            r_ohm_per_km=0.02,
            max_i_ka=1.1,
            construction="cable",
        ),
        gr.Converter(
            "CS",
            ac_bus="sea",
            dc_bus="S",
            rating_mw=1000,
            loss_c_pu=0.01,
            control="voltage",
            direction="rectifier",
        ),
        gr.Converter("CC", ac_bus="city", dc_bus="C", rating_mw=1000, loss_c_pu=0.01, control="power", p_set_mw=-600),
    )


def test_cigre_b4_power_flow():
    assert_runpp_finds(gr.load("cigre_b4"))


@pytest.mark.parametrize(
    "out",
    [
        ["Cb-B2"],
        ["Bb-D1/Bb-E1"],
        ["Bb-A1", "Cd-E1"],
        {"Cb-B1": 0.5, "Bb-A1/Bb-B4": 0.5, "Cd-B1": 0.5, "G-A1": 0.3},
    ],
    ids=str,
)
def test_cigre_b4_after_shedding(out):
    grid = gr.load("cigre_b4")
    point = gr.shed_load(grid, out=out)
    net = assert_runpp_finds(grid, point)
    assert net.load.p_mw.sum() == approx(point.ac_bus["load_mw"].sum() - point.shed_mw)


@pytest.mark.parametrize("seed", [1, 2])
def test_random_grids(seed):
    grid = gr.random_grid(6, seed=seed)
    assert_runpp_finds(grid, gr.shed_load(grid, out=[grid.table("dc_line").index[seed]]))


def test_an_hour_and_a_line_without_resistance():
    grid = link().update("cable", length_km=0)
    assert assert_runpp_finds(grid, gr.shed_load(grid, hour=1)).load.p_mw.tolist() == approx([450], abs=1e-3)


def test_an_idle_link_away_from_1_pu():
    assert_runpp_finds(link().update("CS", v_set_pu=1.05, rating_mw=50, loss_c_pu=0).update("CC", p_set_mw=0))


def test_ties_keep_their_flows_in_a_loop():
    grid = gr.Grid().add(
        *(gr.ACBus(name, load_mw=load) for name, load in zip("ABCD", (0, 60, 30, 10), strict=True)),
        gr.Generator("G", bus="A", max_p_mw=200),
        gr.ACLine("AB", from_bus="A", to_bus="B", x_pu=0.1),
        gr.ACLine("BC", from_bus="B", to_bus="C", x_pu=0),
        gr.ACLine("CA", from_bus="C", to_bus="A", rating_mw=20),
        gr.ACLine("CD", from_bus="C", to_bus="D"),
    )
    point = gr.shed_load(grid)
    net = assert_runpp_finds(grid, point)
    found = [*net.res_line.p_from_mw, *net.res_dcline.p_from_mw]
    assert found == approx(point.ac_line["p_from_mw"][["AB", "BC", "CD", "CA"]].tolist(), abs=1e-3)


def test_the_round_trip_keeps_poles_ratings_and_shed(tmp_path):
    with pytest.warns(gr.GridrelWarning, match="(?s)1 × outage data.*1 × shed_cost.*1 × profile") as caught:
        gr.save(link(), tmp_path / "net.json", format="pandapower")
    assert len(caught) == 1
    assert pp.from_json(str(tmp_path / "net.json")).line_dc.parallel.tolist() == [2]
    back = gr.load(tmp_path / "net.json")
    for name in ("sea", "S", "C", "cable"):
        assert back[name] == link()[name]
    assert (back["CS"].rating_mw, back["CS"].direction, back["CC"].p_set_mw) == (
        1000,
        "rectifier",
        approx(-600),
    )
    assert gr.shed_load(back).shed_mw == approx(gr.shed_load(link()).shed_mw, abs=1e-3)
    assert gr.shed_load(back).shed_mw > 50


def shifted_mesh():
    return gr.Grid().add(
        *(gr.ACBus(name, load_mw=load) for name, load in zip("ABC", (0, 200, 0), strict=True)),
        gr.Generator("G", bus="A", max_p_mw=300, slack_angle_degree=2),
        gr.Generator("abroad", bus="C", max_p_mw=0, max_consumption_mw=90, slack_angle_degree=-4),
        gr.Generator("pump", bus="B", max_p_mw=10, max_consumption_mw=40, p_mw=-30),
        gr.ACLine("AB", from_bus="A", to_bus="B", x_pu=0.2, rating_mw=90),
        gr.ACLine("PST", from_bus="A", to_bus="B", x_pu=0.1, rating_mw=90, min_shift_degree=-9, max_shift_degree=9),
        gr.ACLine("BC", from_bus="B", to_bus="C", x_pu=0.3, shift_degree=-3),
    )


@pytest.mark.parametrize("after_shedding", [False, True])
def test_shifts_slacks_and_consuming_units_keep_their_flows(after_shedding):
    grid = shifted_mesh()
    point = gr.shed_load(grid) if after_shedding else None
    net = gr.to_pandapower(grid, operating_point=point)
    pp.rundcpp(net, numba=False)
    expected = (point or gr.power_flow(grid)).ac_line["p_from_mw"].tolist()
    assert [*net.res_line.p_from_mw, *net.res_trafo.p_hv_mw] == approx(expected, abs=1e-4)
    pp.runpp(net, numba=False)
    assert net.res_line.p_from_mw[0] == approx(expected[0], rel=0.02)


def test_the_round_trip_keeps_shifts_slacks_and_limits_by_direction():
    back = gr.from_pandapower(gr.to_pandapower(shifted_mesh()))
    for name in ("G", "abroad", "pump", "BC"):
        assert back[name]._stated() == approx(shifted_mesh()[name]._stated())
    grid = link().update("CC", max_inverter_mw=650, p_set_side="ac")
    assert_runpp_finds(grid)
    assert gr.shed_load(gr.from_pandapower(gr.to_pandapower(grid))).shed_mw == approx(900 - 100 - 650, abs=1e-3)


def test_a_grid_whose_power_flow_fails_is_exported_with_its_set_points():
    with pytest.warns(gr.GridrelWarning, match="has not converged"):
        net = gr.to_pandapower(link().update("CC", p_set_mw=-1e6))
    assert net.vsc.control_value_dc.tolist() == [1, 1e6]


def test_an_operating_point_must_be_of_the_grid():
    with pytest.raises(gr.InputError, match="of another grid: only one has the generator 'gas'"):
        gr.to_pandapower(link().remove("gas"), operating_point=gr.shed_load(link()))
    with pytest.raises(gr.InputError, match="result of shed_load, not a list"):
        gr.to_pandapower(link(), operating_point=["cable"])


def test_a_tie_between_areas_that_hold_their_angles_keeps_its_flow():
    grid = gr.Grid().add(gr.ACBus("A"), gr.ACBus("B"), gr.ACBus("C", load_mw=100))
    grid.add(gr.ACLine("tie", from_bus="A", to_bus="B"), gr.ACLine("BC", from_bus="B", to_bus="C", x_pu=0.1))
    grid.add(
        *(gr.Generator(f"G{bus}", bus=bus, max_p_mw=300, slack_angle_degree=5 * at) for at, bus in enumerate("AC"))
    )
    pp.rundcpp(net := gr.to_pandapower(grid))
    assert net.res_line["p_from_mw"].tolist() == approx([50])
