import pickle
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gridrel as gr
from gridrel.model.outages import outage_of
from tests.physics.grids import awkward_grid, link


def faults_of(action):
    with pytest.raises(gr.InputError) as caught:
        action()
    return caught.value.faults


def test_the_graph_has_a_kind_for_everything_and_a_virtual_bus_for_each_station():
    graph = gr.load("cigre_b4").graph
    assert isinstance(graph, nx.MultiGraph) and all(kind for *_, kind in graph.edges(data="kind"))
    counts = {"dc_bus": 15, "ac_bus": 9, "generator": 8, "converter": 11, "virtual_ac_bus": 11, "dcdc": 2}
    assert Counter(kind for _, kind in graph.nodes(data="kind")) == counts
    path = nx.shortest_path(graph, "Ba-B1", "Bb-B1")
    assert [graph.nodes[node]["kind"] for node in path] == ["ac_bus", "virtual_ac_bus", "converter", "dc_bus"]
    assert set(graph["Bb-A1"]["Bb-B1"]) == {"Bb-A1/Bb-B1#1", "Bb-A1/Bb-B1#2"}


def test_converters_of_a_station_share_its_virtual_bus_until_the_last_goes():
    grid = link().add(gr.Converter("twin", ac_bus="plant", dc_bus="P", rating_mw=1))

    def virtual():
        return sum(kind == "virtual_ac_bus" for _, kind in grid.graph.nodes(data="kind"))

    assert virtual() == 2
    assert grid.update("twin", dc_bus="C") and virtual() == 3
    assert grid.update("twin", dc_bus="P").remove("send") and virtual() == 2
    assert grid.remove("twin") and virtual() == 1


def test_components_can_come_in_any_order():
    backwards = gr.Grid("link")
    for component in list(link())[::-1]:
        backwards.add(component)
    assert backwards == link() and gr.shed_load(backwards).shed_mw == 0


def test_look_up_update_and_copy():
    grid = link()
    twin = grid.copy().update("city", load_mw=7).update("line", length_km=5, to_bus="P", from_bus="C")
    assert (grid["city"].load_mw, twin["city"].load_mw, twin["line"].from_bus) == (500, 7, "C")
    assert [c.name for c in twin] == [c.name for c in grid] and len(grid) == 8
    assert "line" in grid and "nothing" not in grid and grid != twin
    assert pickle.loads(pickle.dumps(grid)) == grid
    with pytest.raises(KeyError, match="did you mean 'city'"):
        grid["City"]


def test_a_change_that_is_refused_changes_nothing():
    grid = link()
    assert "did you mean 'load_mw'" in faults_of(lambda: grid.update("city", load=1))[0]
    assert "duplicate name" in faults_of(lambda: grid.update("city", name="line"))[0]
    assert len(faults_of(lambda: grid.add(gr.ACBus("new"), gr.ACBus("line"), gr.ACBus("new")))) == 2
    assert "no component called 'x'" in faults_of(lambda: grid.remove("line", "x"))[0]
    assert grid == link()


def test_renaming_and_removing_carry_their_references_along():
    grid = link().add(gr.CommonOutage("zone", components=["C", "send"])).update("C", name="Z")
    assert (grid["line"].to_bus, grid["receive"].dc_bus, grid["zone"].components) == ("Z", "Z", ("Z", "send"))
    grid.remove("Z").validate()
    assert "line" not in grid and "receive" not in grid and grid["zone"].components == ("send",)


def test_tables_and_text():
    grid = link().add(gr.ACBus("<b>$x$"))
    assert grid.table("converter").loc["send", "rating_mw"] == 1000 and grid.table("dcdc").empty
    assert list(grid.tables()) == ["dc_bus", "ac_bus", "generator", "converter", "dc_line"]
    assert "2 DC buses" in repr(grid) and "500 MW of load" in repr(grid)
    assert "&lt;b&gt;$x$" in grid._repr_html_()
    assert eval(repr(grid["send"]), {"Converter": gr.Converter}) == grid["send"]


def test_edits_made_with_networkx_count():
    grid = link()
    graph = nx.relabel_nodes(grid.graph, {"C": "shore"})
    graph.nodes["city"]["load_mw"] = 1200
    graph.add_edge("shore", "P", key="second", kind="dc_line", length_km=1, r_ohm_per_km=0)
    graph.add_node("diesel", kind="generator", bus="city", max_p_mw=50)
    edited = gr.Grid.from_graph(graph)
    assert (edited["line"].from_bus, edited["line"].to_bus, edited["receive"].dc_bus) == (
        "P",
        "shore",
        "shore",
    )
    assert gr.shed_load(edited).shed_mw == pytest.approx(150, abs=1e-3) and grid == link()
    grid.graph.remove_edge("P", "C", "line")
    assert "line" not in grid and gr.shed_load(grid).shed_mw == 500


def test_bad_edits_made_with_networkx_are_all_reported():
    graph = link().graph
    graph.nodes["city"]["load_mw"] = -1
    graph.nodes["G"]["bus"] = "city"
    graph.add_edge("P", "C", kind="dc_line", length_km=1, r_ohm_per_km=0)
    graph.add_node("thing", kind="genrator")
    graph.remove_edge("send", "P")
    text = "\n".join(faults_of(lambda: gr.Grid.from_graph(graph)))
    for words in (
        "load_mw must be",
        "its edge goes to 'plant'",
        "give the edge its name",
        "'generator'?",
        "dc_bus is missing",
    ):
        assert words in text
    assert "MultiGraph" in faults_of(lambda: gr.Grid.from_graph(nx.Graph()))[0]


@pytest.mark.parametrize("seed", range(5))
def test_a_grid_survives_its_own_graph(seed):
    assert list(gr.Grid.from_graph(awkward_grid(seed).graph.copy())) == list(awkward_grid(seed))


def test_validation_reports_every_fault_at_once():
    grid = link().add(
        gr.DCBus("low", vn_kv=200),
        gr.DCLine("step", from_bus="P", to_bus="low", length_km=1, r_ohm_per_km=0),
        gr.DCLine("mixed", from_bus="P", to_bus="city", length_km=1, r_ohm_per_km=0),
        gr.Generator("lost", bus="citty", max_p_mw=1, profile="wind"),
        gr.Converter("rival", ac_bus="plant", dc_bus="P", rating_mw=1, control="voltage", v_set_pu=1.02),
        gr.CommonOutage("tower", components=["lines", "city"]),
    )
    expected = [
        "join them with a dcdc",
        "only a converter joins",
        "did you mean 'city'",
        "no profiles",
        "holds the same bus",
        "did you mean 'line'",
        "ac_bus 'city'",
    ]
    faults = faults_of(grid.validate)
    assert len(faults) == len(expected) and all(words in fault for words, fault in zip(expected, faults, strict=True))
    assert faults_of(lambda: gr.power_flow(grid)) == faults


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"rating_mw": -5}, "rating_mw must be greater than 0, not -5"),
        ({"rating_mw": float("nan")}, "rating_mw must be a finite number"),
        ({"rating_mw": True}, "rating_mw must be a number"),
        ({"ratng_mw": 1}, "did you mean 'rating_mw'"),
        ({"control": "volts"}, "did you mean 'voltage'"),
        ({"control": "power"}, "p_set_mw is missing"),
        ({"control": "droop"}, "droop_mw_per_kv is missing"),
        ({"technology": "LCC"}, "direction must be"),
        ({"loss_b_pu": 1}, "1 % is 0.01"),
        ({"failure_rate_per_year": 1}, "repair_hours is missing"),
        ({"repair_hours": 1}, "repair_hours needs"),
        ({"unavailability": 4.6}, "less than or equal to 1"),
        ({"unavailability": 0.1, "failure_rate_per_year": 1, "repair_hours": 1}, "one way only"),
        ({"outage_model": "station"}, "a block from gridrel.equipment"),
        ({"dc_bus": "a\x1b[31m"}, "control characters"),
    ],
)
def test_a_bad_field_names_the_component_the_field_and_the_cause(fields, words):
    (fault,) = faults_of(lambda: gr.Converter("C1", **{"ac_bus": "A", "dc_bus": "D", "rating_mw": 1} | fields))
    assert fault.startswith("converter 'C1': ") and words in fault


def test_values_as_people_type_them():
    line = gr.DCLine(
        " L ",
        from_bus=1,
        to_bus=np.int64(2),
        length_km=np.float32(2),
        r_ohm_per_km=0,
        max_i_ka=np.inf,
        construction="Cable",
    )
    assert line == gr.DCLine("L", from_bus="1", to_bus="2", length_km=2, r_ohm_per_km=0, construction="cable")


def test_outage_data():
    rates = {"failure_rate_per_year": 1, "failure_rate_per_100km_year": 0.5, "repair_hours": 40}
    outage = outage_of(gr.DCLine("L", from_bus="a", to_bus="b", length_km=400, r_ohm_per_km=0, **rates))
    assert outage.probability[1] == pytest.approx(120 / 8880) and outage.frequency[0, 1] == pytest.approx(
        3 * 8760 / 8880
    )
    assert outage_of(gr.DCBus("D", vn_kv=1, unavailability=0.1)).frequency is None
    assert not outage_of(gr.DCBus("D", vn_kv=1, unavailability=0.1, in_service=False)).can_fail


HOURS = pd.date_range("2030-01-01", periods=3, freq="h")


@pytest.mark.parametrize(
    ("profiles", "words"),
    [
        ({"w": [1, np.nan]}, "row 1 .* not nan"),
        ({"w": [1, 1, -2]}, "row 2 .* not -2"),
        ({"w": [1, "calm"]}, "row 1 .* not 'calm'"),
        ({"w": [1, 1], "d": [1]}, "same number of rows"),
        ({"w": pd.Series(1, HOURS), "d": pd.Series(1, HOURS.shift(1))}, "different times"),
        (pd.DataFrame({"w": 1}, pd.to_timedelta([0, 15, 45], "min")), "row 2 .* not 15 minutes after"),
        (pd.DataFrame({"w": 1}, HOURS[[1, 0]]), "row 1 .* not after"),
        ({"time": HOURS}, "holds times"),
        ({"w": 1}, "one value for each time step"),
        ([1, 2], "mapping"),
    ],
)
def test_bad_profiles(profiles, words):
    with pytest.raises(gr.InputError, match=words):
        gr.Grid(profiles=profiles)


def test_profiles_from_pandas_and_edits_in_place_are_checked_too():
    grid = gr.Grid(profiles=pd.Series([0, 1, 2], HOURS, name="w"))
    assert grid.profiles.to_dict("list") == {"w": [0, 1, 2]}
    grid.profiles.loc[1, "w"] = -1
    assert "row 1" in faults_of(grid.validate)[0]


def test_common_outages_survive_copying_and_merging_graphs():
    grid = link().add(gr.CommonOutage("zone", components=["line"]))
    merged = nx.compose(grid.graph, gr.Grid().add(gr.ACBus("other")).graph)
    merged.nodes["zone"]["components"] = ("send",)
    assert gr.Grid.from_graph(merged)["zone"].components == ("send",) and grid["zone"].components == ("line",)


def test_a_line_added_with_networkx_is_not_overwritten():
    grid = link()
    grid.graph.add_edge("P", "C", key="second", kind="dc_line", length_km=1, r_ohm_per_km=0)
    again = gr.DCLine("second", from_bus="C", to_bus="P", length_km=9, r_ohm_per_km=0)
    assert "duplicate" in faults_of(lambda: grid.add(again))[0]
    grid.graph.nodes["city"]["name"] = "town"
    assert "its name is its key" in faults_of(grid.validate)[0]


def test_a_bad_edit_can_be_mended_or_removed():
    grid = link()
    grid.graph.nodes["city"]["load_mw"] = grid.graph.nodes["G"]["max_p_mw"] = -1
    assert "has faults" in repr(grid)
    assert grid.update("city", load_mw=500).remove("plant") == link().remove("G", "send", "plant")
    grid.graph.clear()
    assert repr(grid) == "<Grid '': empty>"


def test_an_edit_to_an_equal_value_of_another_type_is_checked():
    grid = gr.Grid().add(gr.ACBus("A", load_mw=1), gr.Generator("G", bus="A", max_p_mw=5))
    grid.validate()
    grid.graph.nodes["A"]["load_mw"] = True
    assert "load_mw must be a number" in faults_of(grid.validate)[0]
