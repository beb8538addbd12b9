"""Emergency ratings to and from pandapower, against its ``run_contingency``."""

import math
import random

import pytest
from pytest import approx

import gridrel as gr

pp = pytest.importorskip("pandapower")
contingency = pytest.importorskip("pandapower.contingency")
pytestmark = pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning")

NMINUS1 = "max_loading_percent_nminus1"


def twins(table, load_mw=0.0, **columns):
    """Return two equal branches of about 100 MW that feed a load."""
    net = pp.create_empty_network()
    high, low, third = (pp.create_bus(net, kv) for kv in (110, 110 if table == "line" else 20, 10))
    pp.create_ext_grid(net, high)
    pp.create_load(net, low, load_mw)
    for name in "ab":
        if table == "line":
            pp.create_line_from_parameters(net, high, low, 1, 0, 0.3, 0, 0.5, name=name)
        elif table == "trafo":
            pp.create_transformer_from_parameters(net, high, low, 100, 110, 20, 0, 10, 0, 0, name=name)
        else:
            sizes = (110, 20, 10, 150, 100, 50, 10, 10, 10, 0, 0, 0, 0, 0)
            pp.create_transformer3w_from_parameters(net, high, low, third, *sizes, name=name)
    for column, value in columns.items():
        net[table][column] = value
    return net


def overloads(net, table):
    found = contingency.run_contingency(
        net, {table: {"index": [0]}}, contingency_evaluation_function=pp.rundcpp, raise_errors=True
    )
    return bool(found[table]["causes_overloading"][0])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("table", ["line", "trafo", "trafo3w"])
def test_the_limit_after_a_fault_is_where_run_contingency_finds_it(table, seed):
    rng = random.Random(seed)
    columns = {NMINUS1: rng.uniform(100, 160)} | ({"max_loading_percent": rng.uniform(50, 100)} if seed else {})
    if table != "trafo3w":
        columns["df"] = rng.uniform(0.6, 1)
    line = gr.from_pandapower(twins(table, **columns))["b.mv" if table == "trafo3w" else "b"]
    limit_mw = line.rating_mw * line.emergency_rating_pu
    assert [overloads(twins(table, share * limit_mw, **columns), table) for share in (0.999, 1.001)] == [False, True]


@pytest.mark.parametrize(
    ("normal", "after", "multiple", "remark"),
    [
        (80, 120, 1.5, None),
        (80, 80, 1, None),
        (math.nan, 120, 1.2, None),
        (100, 80, 1, "1 × emergency rating below"),
        (100, 0, 1, "1 × emergency rating below"),
        (100, math.nan, 1, f"1 × empty {NMINUS1}"),
        (0, 120, 1, "1 × emergency rating of a branch without"),
        (0, math.nan, 1, None),
    ],
)
def test_each_circuit_gets_the_multiple_and_what_cannot_be_held_is_named(normal, after, multiple, remark):
    grid = gr.from_pandapower(twins("line", parallel=2, max_loading_percent=[normal, 100], **{NMINUS1: [after, 100]}))
    assert grid.table("ac_line")["emergency_rating_pu"].tolist() == [multiple, multiple, 1, 1]
    lines = [line for line in grid.description.splitlines() if "emergency" in line or NMINUS1 in line]
    assert [remark in line for line in lines] == [True] * bool(remark)


def test_the_other_spelling_is_named():
    grid = gr.from_pandapower(twins("line", max_loading_nminus1_percent=[130, 100]))
    assert grid["a"].emergency_rating_pu == 1
    assert "Dropped: 1 × max_loading_nminus1_percent" in grid.description


def test_a_dc_line_allows_for_its_normal_loading():
    net = twins("line")
    ends = [pp.create_bus_dc(net, 320) for _ in range(2)]
    pp.create_line_dc_from_parameters(net, *ends, 10, 0.01, 2, name="dc", max_loading_percent=80, **{NMINUS1: 110})
    line = gr.from_pandapower(net)["dc"]
    assert (line.max_i_ka, line.max_i_ka * line.emergency_rating_pu) == approx((1.6, 2.2))


def hybrid():
    ends = {"from_bus": "A", "to_bus": "B"}
    return gr.Grid().add(
        gr.ACBus("A"),
        gr.ACBus("B", load_mw=120),
        gr.Generator("G", bus="A", max_p_mw=500),
        gr.ACLine("line", x_pu=0.1, rating_mw=100, **ends),
        gr.ACLine("plain", x_pu=0.1, rating_mw=100, **ends),
        gr.ACLine("shifter", x_pu=0.1, rating_mw=100, shift_degree=1, **ends),
        gr.ACLine("unlimited", x_pu=0.1, shift_degree=1, **ends),
        gr.ACLine("tie", rating_mw=50, **ends),
        *(gr.DCBus(name, vn_kv=320) for name in "DEF"),
        gr.DCLine("cable", from_bus="D", to_bus="E", length_km=9, r_ohm_per_km=0.01, max_i_ka=1),
        gr.DCDCConverter("step", from_bus="E", to_bus="F", rating_mw=80),
        gr.Converter("in", ac_bus="A", dc_bus="D", rating_mw=90, control="voltage"),
        gr.Converter("out", ac_bus="B", dc_bus="F", rating_mw=90, control="power", p_set_mw=-10),
    )


def test_every_emergency_rating_comes_back_from_a_file(tmp_path):
    stated = {"line": 1.15, "shifter": 1.1, "tie": 1.3, "cable": 1.07, "step": 1.4, "in": 1.25}
    grid = hybrid()
    for name, multiple in stated.items():
        grid.update(name, emergency_rating_pu=multiple)
    with pytest.warns(gr.GridrelWarning, match="1 × emergency_rating_pu of a line without a limit"):
        gr.save(grid.update("unlimited", emergency_rating_pu=2), tmp_path / "net.json", format="pandapower")
    back = gr.load(tmp_path / "net.json")
    raised = {c.name: c.emergency_rating_pu for c in back if getattr(c, "emergency_rating_pu", 1) != 1}
    parts = {"tie": ["tie.conv1", "tie.conv2"], "step": ["step.from", "step.to"]}
    assert raised == {part: multiple for name, multiple in stated.items() for part in parts.get(name, [name])}
    assert NMINUS1 not in back.description


@pytest.mark.parametrize(("multiple", "is_over"), [(1.19, True), (1.21, False), (1, True)])
def test_run_contingency_obeys_the_exported_rating(multiple, is_over):
    grid = gr.Grid().add(*(hybrid()[name] for name in ("A", "B", "G", "line", "plain")))
    grid.update("line", emergency_rating_pu=2).update("plain", emergency_rating_pu=multiple)
    assert overloads(gr.to_pandapower(grid), "line") == is_over


def test_a_grid_without_emergency_ratings_gets_no_column():
    net = gr.to_pandapower(hybrid())
    assert not [table for table in ("line", "trafo", "dcline", "line_dc", "vsc") if NMINUS1 in net[table]]


def test_the_export_names_what_pandapower_cannot_hold():
    grid = hybrid().update("B", max_infeed_loss_mw=0).update("D", restore_hours=1).update("tie", p_set_mw=5)
    grid.update("cable", breakers="to", breaker_failure_probability=0.01)
    with pytest.warns(gr.GridrelWarning) as caught:
        gr.to_pandapower(grid, operating_point=gr.shed_load(grid))
    told = str(caught[-1].message)
    for field in ("max_infeed_loss_mw", "restore_hours", "breakers", "breaker_failure_probability"):
        assert f"Dropped: 1 × value of {field}\n" in told
    assert "Approximated: 1 × p_set_mw of a controllable tie" in told


def test_a_tie_in_a_loop_is_exported_at_its_set_point():
    assert gr.to_pandapower(hybrid().update("tie", p_set_mw=35)).dcline["p_mw"].tolist() == approx([35])
