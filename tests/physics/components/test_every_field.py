"""Every field of every kind changes what its role says, and in every piece of code alike.

A new field needs an entry in CHANGES. Choose one that makes the grid shed: the quick stages prove that the
unchanged grid sheds nothing, so one that overlooks the field is found out.
"""

import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from gridrel.model.bases import fields_of
from gridrel.model.components import KINDS
from gridrel.model.outages import outage_of
from gridrel.physics.evaluator import Evaluator, Stage
from gridrel.physics.network import Network

HOUR = 1


def chain():
    """320 MW reach a load of 300 MW through every kind. The idle buses are there to be connected to."""
    return gr.Grid(profiles={"half": [1, 0.5], "double": [1, 2], "flat": [1, 1]}).add(
        gr.ACBus("plant"),
        gr.ACBus("yard"),
        gr.ACBus("town", load_mw=300, profile="flat"),
        gr.ACBus("idle"),
        gr.Generator("G", bus="plant", max_p_mw=320),
        gr.ACLine("one", from_bus="plant", to_bus="yard", x_pu=0.1, rating_mw=200),
        gr.ACLine("two", from_bus="plant", to_bus="yard", x_pu=0.1, rating_mw=200),
        gr.DCBus("D1", vn_kv=320),
        gr.DCBus("D2", vn_kv=320),
        gr.DCBus("D3", vn_kv=200),
        gr.DCBus("D idle", vn_kv=320),
        gr.Converter("in", ac_bus="yard", dc_bus="D1", rating_mw=400, control="voltage"),
        gr.DCLine("cable", from_bus="D1", to_bus="D2", length_km=100, r_ohm_per_km=0.05, max_i_ka=1),
        gr.DCDCConverter("step", from_bus="D2", to_bus="D3", rating_mw=400, r_ohm=12),
        gr.Converter("out", ac_bus="town", dc_bus="D3", rating_mw=400),
        gr.CommonOutage("storm", components=["D idle"]),
    )


def given(name, **fields):
    return lambda grid: grid.update(name, **fields)


def second_load(grid):
    grid.add(gr.ACBus("mill", load_mw=100), gr.ACLine("spur", from_bus="town", to_bus="mill"))


def triangle(grid):
    """Two thirds of what "near" makes take the weak line, and one third of what "far" makes."""
    grid.add(gr.ACBus("A"), gr.ACBus("B"), gr.ACBus("C", load_mw=300))
    grid.add(gr.Generator("near", bus="A", max_p_mw=100), gr.Generator("far", bus="B", max_p_mw=300))
    for ends, limit in (("AB", None), ("BC", None), ("AC", 110)):
        grid.add(gr.ACLine(ends, from_bus=ends[0], to_bus=ends[1], x_pu=0.1, rating_mw=limit))


def second_source(grid):
    grid.add(gr.Generator("local", bus="town", max_p_mw=320))


def second_cable(grid):
    grid.add(gr.DCLine("spare", from_bus="D1", to_bus="D2", length_km=100, r_ohm_per_km=0.05))


def failing_cable(grid):
    second_cable(grid)
    grid.update("cable", failure_rate_per_year=1, repair_hours=10)


def pumping(grid):
    grid.add(gr.Generator("local", bus="plant", max_p_mw=50, p_mw=-10, max_consumption_mw=20))


def second_slack(grid):
    grid.update("G", slack_angle_degree=0).add(gr.Generator("second", bus="yard", max_p_mw=9, slack_angle_degree=0))


def scheduled(grid):
    second_source(grid)
    grid.update("out", control="power", p_set_mw=-100, droop_mw_per_kv=10)


def drooping(grid):
    scheduled(grid)
    grid.update("out", control="droop", v_set_pu=0.98)


def dcdc_scheduled(grid):
    second_source(grid)
    grid.update("out", control="voltage").update("step", control="power", p_set_mw=100)


def monopole(grid):
    """A tap on the positive pole feeds the town, and its current comes back through the earth."""
    grid.remove("step").update("in", pole="positive").update("out", dc_bus="D2", pole="positive")
    grid.update("D1", earth_r_ohm=0).update("D2", earth_r_ohm=10).update("cable", r_ohm_per_km=0.01)


def spare_pole(grid):
    """No earth, but the idle negative conductor could be the return."""
    monopole(grid)
    grid.update("D1", return_transfer=True).update("D2", earth_r_ohm=None)


# By kind and field: the component, its new value, and what the grid needs first for that to matter.
CHANGES = {
    "dc_bus": {
        "in_service": ("D2", False),
        "vn_kv": ("D3", 100),
        "poles": ("D3", 1),
        "min_v_pu": ("D2", 1.048),
        "max_v_pu": ("D1", 0.952),
        "earth_r_ohm": ("D2", 60, monopole),
        "max_earth_ka": ("D2", 0.5, monopole),
        "max_neutral_v_pu": ("D2", 0.01, monopole),
        "return_transfer": ("D2", True, spare_pole),
        "restore_hours": ("D2", 2, failing_cable, given("cable", breakers="none")),
        "x": ("D1", 5),
        "y": ("D1", 5),
    },
    "ac_bus": {
        "load_mw": ("town", 400),
        "shed_cost": ("town", 2, second_load),
        "profile": ("town", "double"),
        "max_infeed_loss_mw": ("town", 100),
        "x": ("town", 5),
        "y": ("town", 5),
    },
    "generator": {
        "in_service": ("G", False),
        "bus": ("G", "idle"),
        "max_p_mw": ("G", 200),
        "min_p_mw": ("near", 100, triangle),
        "profile": ("G", "half"),
        "p_mw": ("local", 50, second_source),
        "max_consumption_mw": ("local", 80, pumping),
        "slack_angle_degree": ("second", 1, second_slack),
        "must_take": ("local", True, second_source),
    },
    "converter": {
        "in_service": ("in", False),
        "ac_bus": ("in", "idle"),
        "dc_bus": ("in", "D idle"),
        "rating_mw": ("in", 200),
        "pole": ("in", "positive"),
        "direction": ("in", "inverter"),
        "loss_a_pu": ("in", 0.1),
        "loss_b_pu": ("in", 0.1),
        "loss_c_pu": ("in", 0.1),
        "technology": ("in", "mmc"),
        "control": ("out", "droop", scheduled),
        "p_set_mw": ("out", -50, scheduled),
        "v_set_pu": ("in", 1.02),
        "droop_mw_per_kv": ("out", 30, drooping),
        "p_set_side": ("out", "ac", scheduled, given("out", loss_b_pu=0.01)),
        "max_rectifier_mw": ("in", 200),
        "max_inverter_mw": ("out", 200),
        "emergency_rating_pu": ("in", 1.3, given("in", rating_mw=250)),
    },
    "dc_line": {
        "in_service": ("cable", False),
        "from_bus": ("cable", "D idle"),
        "to_bus": ("cable", "D idle"),
        "length_km": ("cable", 600),
        "r_ohm_per_km": ("cable", 0.3),
        "max_i_ka": ("cable", 0.3),
        "conductor": ("cable", "positive"),
        "construction": ("cable", "cable"),
        "emergency_rating_pu": ("cable", 1.3, given("cable", max_i_ka=0.4)),
        "breakers": ("cable", "none", second_cable),
        "breaker_failure_probability": ("cable", 0.1, failing_cable),
    },
    "dcdc": {
        "in_service": ("step", False),
        "from_bus": ("step", "D idle"),
        "to_bus": ("step", "D idle"),
        "rating_mw": ("step", 200),
        "r_ohm": ("step", 40),
        "min_ratio": ("step", 1.1, given("cable", max_i_ka=0.48)),
        "max_ratio": ("step", 0.92),
        "control": ("step", "ratio", dcdc_scheduled),
        "ratio": ("step", 1.02),
        "p_set_mw": ("step", 50, dcdc_scheduled),
        "emergency_rating_pu": ("step", 1.3, given("step", rating_mw=250)),
    },
    "ac_line": {
        "in_service": ("one", False),
        "from_bus": ("one", "idle"),
        "to_bus": ("one", "idle"),
        "rating_mw": ("one", 100),
        "x_pu": ("one", 0.02),
        "shift_degree": ("one", 9),
        "min_shift_degree": ("one", 0, given("one", shift_degree=9, min_shift_degree=9, max_shift_degree=9)),
        "max_shift_degree": ("one", 0, given("one", shift_degree=-9, min_shift_degree=-9, max_shift_degree=-9)),
        "p_set_mw": ("one", 50, given("one", x_pu=None), given("two", x_pu=None)),
        "emergency_rating_pu": ("one", 1.6),
        "length_km": ("one", 200, given("one", length_km=100, failure_rate_per_100km_year=1, repair_hours=10)),
    },
    "common_outage": {
        "in_service": ("storm", False, given("storm", components=["one"])),
        "components": ("storm", ["one"]),
    },
}
MEMBERS = {kind: next(iter(changes.values()))[0] for kind, changes in CHANGES.items()}
FIELDS = [(kind, field.name, field.metadata["role"]) for kind, cls in KINDS.items() for field in fields_of(cls)]


def shared_change(kind, field):
    """The fields that all kinds inherit."""
    name = MEMBERS[kind]
    length = {"length_km": 100} if field == "failure_rate_per_100km_year" else {}
    return {
        "name": (name, "renamed"),
        "failure_rate_per_year": (name, 2, given(name, failure_rate_per_year=1, repair_hours=10)),
        "failure_rate_per_100km_year": (name, 2, given(name, failure_rate_per_year=1, repair_hours=10, **length)),
        "repair_hours": (name, 20, given(name, failure_rate_per_year=1, repair_hours=10)),
        "unavailability": (name, 0.1),
        "outage_model": (name, gr.equipment.Unit("unit", unavailability=0.1, repair_hours=10)),
    }.get(field)


def change_of(kind, field):
    change = CHANGES.get(kind, {}).get(field) or (kind in MEMBERS and shared_change(kind, field))
    assert change, f"no test changes {kind}.{field}: add it to CHANGES"
    return change


def struck(grid):
    """A common outage matters only while it lasts, so every state has it."""
    return [component.name for component in grid if component.kind == "common_outage"]


def evaluated(grid):
    network = Network(grid)
    return Evaluator(network).evaluate(network.state(struck(grid))[None], HOUR)


def least_shed(grid):
    """By bus, once the evaluator has been seen to agree."""
    result = gr.shed_load(grid, struck(grid), hour=HOUR)
    assert result.status == "optimal"
    shed = result.ac_bus["shed_mw"].to_numpy()
    assert evaluated(grid).by_bus[0] == approx(shed, abs=0.01), "the evaluator and shed_load differ"
    return shed


def flows(grid):
    result = gr.power_flow(grid, struck(grid), hour=HOUR)
    assert result.converged
    tables = (getattr(result, kind) for kind in KINDS if kind in result.tables())
    return np.nan_to_num(np.concatenate([table.to_numpy(float).ravel() for table in tables]))


def after_faults(grid):
    """What screening and the indices say of faults."""
    screened = gr.screen(grid, candidates="all", hour=HOUR).to_dict()
    kept = [
        {key: row[key] for key in ("violations", "tripped", "infeed_limit_mw")} for row in screened["contingencies"]
    ]
    can_fail = any(getattr(component, "failure_rate_per_year", None) for component in grid)
    return kept, screened["breaker_failures"], can_fail and gr.assess(grid, gr.Enumeration()).eens_mwh_per_year.value


def check_field(kind, field, role):
    name, value, *needs = change_of(kind, field)
    before = chain()
    for prepare in needs:
        prepare(before)
    assert before[name].kind == kind
    after = before.copy().update(name, **{field: value})
    shed_moves = np.abs(least_shed(after) - least_shed(before)).max()
    if role == "physics":
        assert shed_moves > 1, "the least shed does not follow the field"
        return
    assert shed_moves < 1e-3
    assert (np.abs(flows(after) - flows(before)).max() > 1e-3) == (role == "control")
    if role == "fault":
        assert after_faults(after) != after_faults(before)
    if hasattr(before[name], "unavailability"):
        old, new = (
            outage_of(component).probability[0]
            for component in (before[name], after[value if field == "name" else name])
        )
        assert (new != old) == (role == "outage")


@pytest.mark.parametrize(("kind", "field", "role"), FIELDS)
def test_a_field_changes_what_its_role_says(kind, field, role):
    check_field(kind, field, role)


def test_the_quickest_stage_settles_the_unchanged_grid():
    outcomes = evaluated(chain())
    assert (outcomes.stage[0], outcomes.total[0]) == (Stage.PRELIMINARY, 0)
    assert {component.kind for component in chain()} == set(KINDS)
