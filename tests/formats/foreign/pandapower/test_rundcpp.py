"""AC flows against pandapower's own DC power flow, on its bundled cases and on random networks."""

import copy
import random

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridrel as gr

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning", "ignore::DeprecationWarning")

SMALL = ("case4gs", "case89pegase", "case118", "case24_ieee_rts", "GBreducednetwork")
OTHERS = (
    *("case5", "case6ww", "case9", "case11_iwamoto", "case14", "case30", "case_ieee30", "case33bw", "case39"),
    *("case57", "case145", "iceland", "case_illinois200", "case300"),
    *("case1354pegase", "case1888rte", "GBnetwork", "case2848rte", "case2869pegase"),
)


def assert_meets_rundcpp(net):
    flow = gr.power_flow(gr.from_pandapower(net))
    pp.rundcpp(net, numba=False)
    three = net.res_trafo3w[["p_hv_mw", "p_mv_mw", "p_lv_mw"]].to_numpy() * [1, -1, -1]
    expected = np.nan_to_num([*net.res_line.p_from_mw, *net.res_trafo.p_hv_mw, *three.ravel()])
    assert flow.ac_line["p_from_mw"].to_numpy() == approx(expected, abs=1e-6)
    slacks = flow.generator["p_mw"].filter(like="ext_grid")
    assert slacks.tolist() == approx(net.res_ext_grid.p_mw.tolist(), abs=1e-6)


@pytest.mark.parametrize("case", [*SMALL, *(pytest.param(case, marks=pytest.mark.slow) for case in OTHERS)])
def test_bundled_transmission_cases(case):
    assert_meets_rundcpp(getattr(networks, case)())


@pytest.mark.slow
def test_case1354pegase_sheds_only_because_of_its_placeholders():
    net = networks.case1354pegase()
    assert "64 × placeholder rating of 99.999 MVA, kept" in gr.from_pandapower(net).description
    assert gr.shed_load(gr.from_pandapower(net, lift_placeholders=True)).shed_mw == approx(0, abs=0.01)


@pytest.fixture(scope="module")
def rings():
    """Three buses at 220 kV, three at 110 kV and one at 20 kV."""
    net = pp.create_empty_network(sn_mva=60)
    for kv in (220, 220, 220, 110, 110, 110, 20):
        pp.create_load(net, pp.create_bus(net, kv), 30)
    for start, end in ((0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3)):
        pp.create_line_from_parameters(net, start, end, 20 + 7 * start, 0.05, 0.4, 10, 0.5)
    return net


def tap(chance, sides, prefix="tap"):
    kind = chance.choice(["Ratio", "Symmetrical", "Ideal", None])
    percent, degree = chance.uniform(0.5, 2), chance.choice([0, 30, 60, 90, -90])
    if kind == "Ideal":
        percent, degree = chance.choice([(percent, np.nan), (np.nan, chance.uniform(-2, 2))])
    values = {"side": chance.choice(sides), "neutral": 1, "pos": chance.randint(-3, 3), "changer_type": kind}
    return {f"{prefix}_{key}": v for key, v in (values | {"step_percent": percent, "step_degree": degree}).items()}


def add_transformers(net, chance):
    group = chance.choice([0, 30, 150, -150])
    for number, (high, low) in enumerate(((0, 3), (1, 4))):
        pp.create_transformer_from_parameters(
            net, high, low, 200, 225, 112, 0.4, 12, 60, 0.8, shift_degree=group + chance.uniform(-5, 5),
            tap_dependency_table=chance.random() < 0.3, id_characteristic_table=number,
            leakage_resistance_ratio_hv=chance.random(), leakage_reactance_ratio_hv=chance.random(),
            **tap(chance, ["hv", "lv"]), **tap(chance, ["hv", "lv"], "tap2"),
        )  # fmt: skip
    three, by_table = tap(chance, ["hv", "mv", "lv"]), chance.random() < 0.4
    pp.create_transformer3w_from_parameters(
        net, 2, 5, 6, 230, 110, 21, 120, 90, 40, 11, 9, 14, 0.3, 0.2, 0.4, 30, 0.5,
        shift_mv_degree=group, shift_lv_degree=150, tap_dependency_table=by_table, id_characteristic_table=2,
        tap_at_star_point=chance.random() < 0.5 and (by_table or three["tap_changer_type"] != "Ideal"), **three,
    )  # fmt: skip
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": number, "step": step, "voltage_ratio": 1 + 0.01 * step, "angle_deg": 1.5 * step}
        | {f"vk{side}_percent": chance.uniform(10, 13) for side in ("", "_hv", "_mv", "_lv")}
        | {f"vkr{side}_percent": 0.3 for side in ("", "_hv", "_mv", "_lv")}
        for number in range(3)
        for step in range(-3, 4)
    )


def add_injections(net, chance):
    def limits():
        return chance.choice([{}, {"max_p_mw": 80}, {"min_p_mw": -60, "max_p_mw": 0}, {"min_p_mw": -9, "max_p_mw": 70}])

    first, *others = chance.sample(range(3), chance.randint(1, 3))
    pp.create_ext_grid(net, first, va_degree=chance.uniform(-9, 9), **limits())
    for bus in others:
        if chance.random() < 0.3:
            pp.create_gen(net, bus, 10, slack=True, **limits())
        else:
            pp.create_ext_grid(net, bus, va_degree=chance.uniform(-9, 9), in_service=chance.random() < 0.8, **limits())
    for create in (pp.create_gen, pp.create_sgen, pp.create_storage) * 2:
        more = {"max_e_mwh": 100} if create is pp.create_storage else {}
        p_mw, controllable = chance.uniform(-50, 50), chance.random() < 0.5
        create(net, chance.randint(3, 6), p_mw, scaling=0.9, controllable=controllable, **limits(), **more)
    for by_table in (True, False):
        pp.create_shunt(
            net, 4, 1, p_mw=0.7, vn_kv=100, step=chance.randint(by_table, 3), max_step=3,
            step_dependency_table=by_table, id_characteristic_table=5 if by_table else None,
        )  # fmt: skip
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 5, "step": step, "p_mw": chance.uniform(0, 4), "q_mvar": 1.0} for step in range(4)
    )
    pp.create_dcline(net, 1, 5, chance.choice([-40, 0, 40]), chance.choice([0, 2]), chance.choice([0, 1.5]), 1, 1)


@pytest.mark.parametrize(
    "seed", [*range(12), 26, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(27, 164))]
)
def test_random_networks(rings, seed):
    net, chance = copy.deepcopy(rings), random.Random(seed)
    add_transformers(net, chance)
    add_injections(net, chance)
    assert_meets_rundcpp(net)


def two_buses():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 10, 0, 0.4, 0, 1, name="L")
    pp.create_load(net, 1, 50)
    return net


def test_an_external_grid_that_is_out_of_service_gives_no_angle():
    net = two_buses()
    pp.create_gen(net, 1, 0, slack=True, max_p_mw=100)
    pp.create_ext_grid(net, 1, va_degree=10, in_service=False)
    assert_meets_rundcpp(net)


def test_a_battery_that_charges_is_no_source():
    net = two_buses()
    pp.create_storage(net, 1, p_mw=10, max_e_mwh=20)
    assert_meets_rundcpp(net)
    grid = gr.from_pandapower(net)
    assert gr.cut_sets(grid, topological=True).table["out"].tolist() == [("L",)]
    assert gr.power_flow(grid, "L").ac_bus["shed_mw"].sum() == 50
