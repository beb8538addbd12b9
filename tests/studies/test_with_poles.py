"""Every study on grids with poles, against closed forms and brute force."""

import itertools

import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import Network
from tests.physics.grids import REFERENCE, hub
from tests.physics.poles.grids import bipole

pytestmark = pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning")

# The availabilities of a pole's converter, a conductor, and the bundle.
C, L, B = 0.96, 0.98, 0.995
POLE = C * C * L
DESIGNS = {
    "rigid": B * POLE**2,
    "transfer": B * L**2 * C**2,
    "metallic": B * (POLE**2 + POLE * (1 - POLE) * L),
}


def failing(availability):
    return {"unavailability": 1 - availability, "repair_hours": 200}


def full_link(design):
    line = failing(L) | {"common_outage": failing(B)}
    bus = {"return_transfer": True} if design == "transfer" else None
    return bipole(1000, metallic_return=design == "metallic", station=failing(C), line=line, bus=bus)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_link_meets_its_closed_form(design):
    result = gr.assess(full_link(design), gr.Enumeration())
    assert result.energy_availability.value == approx(DESIGNS[design], abs=1e-8)
    assert result.stages["ipopt"] == 0


@pytest.mark.parametrize(
    "method", [gr.MonteCarlo(20_000, seed=1), gr.ImportanceSampling(20_000, seed=1), gr.Sequential(400, seed=1)]
)
@pytest.mark.parametrize("design", DESIGNS)
def test_sampling_meets_it_too(design, method):
    found = gr.assess(full_link(design), method).energy_availability
    assert found.value == approx(DESIGNS[design], abs=3.5 * found.std_error) and found.std_error < 0.004


@pytest.mark.parametrize(
    ("design", "available"),
    [("rigid", B * POLE**2), ("transfer", B * L**2 * C**2), ("metallic", B * POLE * (L + (1 - L) * POLE))],
)
def test_a_terminal_is_out_without_a_closed_path(design, available):
    terminals = gr.assess(full_link(design), gr.Enumeration()).by_terminal
    assert terminals["forced_outage_probability"].tolist() == approx([1 - available] * 4)


def test_the_importance_and_the_diagnosis_of_a_return():
    grid, lost = full_link("metallic"), 1 - DESIGNS["metallic"]
    share = gr.importance(grid).table.loc["line return", "share_of_eens"]
    assert share == approx(B * POLE * (1 - POLE) * (1 - L) / lost)
    # Load is shed unless both poles run, whatever the return does.
    assert gr.diagnose(grid).table.loc["line return", "probability"] == approx(1 - L)


def test_a_cut_set_says_when_it_lacks_a_return():
    rigid = gr.cut_sets(bipole(metallic_return=False), 1, kinds="dc_line")
    assert (
        rigid.table[["cause", "shed_mw", "return_path_mw"]].values.tolist() == [["return path", 800, approx(500)]] * 2
    )
    assert "For 2 of them, the main cause is the want of a return path." in rigid.summary()
    assert set(gr.cut_sets(full_link("rigid"), 1, kinds="converter").table["cause"]) == {"return path"}
    table = gr.cut_sets(bipole(400), 2, kinds="dc_line").table
    assert dict(zip(table["out"], table["cause"], strict=True)) == {
        ("line positive", "line negative"): "connection",
        ("line positive", "line return"): "return path",
        ("line negative", "line return"): "return path",
    }
    assert set(gr.cut_sets(bipole(), 1, kinds="dc_line").table["cause"]) == {"capacity"}


def test_opposite_poles_are_a_lost_connection():
    for topological in (False, True):
        table = gr.cut_sets(bipole(400), 2, kinds="converter", topological=topological).table.set_index("out")
        assert table["cause"][[("send positive", "receive negative")]].tolist() == ["connection"]


def ample(grid):
    """Without limits, only a lost path sheds."""
    for part in grid:
        changes = {"converter": {"rating_mw": 1e4, "loss_c_pu": 0}, "generator": {"max_p_mw": 1e4}}
        changes |= {"dc_line": {"max_i_ka": None, "r_ohm_per_km": 1e-4}, "dc_bus": {"max_earth_ka": None}}
        grid.update(part.name, **changes.get(part.kind, {}))
    return grid


@pytest.mark.parametrize(
    "grid",
    [
        *(full_link(design) for design in DESIGNS),
        gr.split_poles(gr.load("zhangbei")),
        gr.split_poles(gr.load("kun_liu_long"), "earth"),
        gr.load(REFERENCE / "bipolar_rigid_5.toml"),
    ],
    ids=[*DESIGNS, "ring", "lcc", "rigid 5"],
)
def test_topological_cut_sets_are_those_of_a_grid_without_limits(grid):
    grid = ample(grid.copy())
    found = gr.cut_sets(grid, 2, topological=True, candidates="all").table
    outs = [frozenset(out) for size in (1, 2) for out in itertools.combinations(Network(grid).names, size)]
    loads, dark = grid.table("ac_bus").query("load_mw > 0").index, set()
    # One load at a time: two that need opposite poles given up each have a closed path, if not together.
    for load in loads:
        alone = grid.copy()
        for other in loads.drop(load):
            alone.update(other, load_mw=0)
        network = Network(alone)
        dark.update(itertools.compress(outs, Evaluator(network).evaluate(np.array([*map(network.state, outs)])).sheds))
    expected = {out for out in dark if len(out) == 1 or not any(frozenset([name]) in dark for name in out)}
    assert set(map(frozenset, found["out"])) == expected


def test_the_search_finds_what_trying_every_outage_does():
    grid = gr.load("cigre_b4_poles")
    found = set(map(frozenset, gr.cut_sets(grid, 3, topological=True, kinds="converter").table["out"]))
    # Only the platform has no generator. Its converter is a cut, and so is nothing else of up to three converters.
    assert found == {frozenset(["Cm-E1"])}
    ring = gr.cut_sets(gr.load("zhangbei_poles"), 4, topological=True, kinds="dc_line")
    # Beijing has two lines, and needs two of the three sorts of conductor: any two sorts on both lines cut it off.
    assert ring.counts == {1: 0, 2: 0, 3: 0, 4: 3}


def unprotected():
    """The hub in poles, with no breakers on the line to the south."""
    return gr.split_poles(hub(breakers="none", failure_rate_per_year=2, repair_hours=100))


def test_each_pole_has_its_zones_and_a_return_has_none():
    zones = gr.protection_zones(unprotected())
    shared = zones.table.head(2)
    assert shared["pole"].tolist() == ["positive", "negative"] and set(shared["dc_buses"]) == {("sea", "south")}
    assert shared["converters"].iloc[0] == ("offshore positive", "S positive") and set(shared["converter_mw"]) == {1500}
    assert shared["faults_per_year"].tolist() == approx([2 / (1 + 200 / 8760)] * 2)
    assert not any("return" in name for zone in zones for name in zone) and zones.breakers == 4


def test_a_pair_without_a_breaker_joins_the_poles_zones():
    grid = unprotected().add(
        gr.DCLine("pair", from_bus="sea", to_bus="south", length_km=1, r_ohm_per_km=0, breakers="to")
    )
    assert gr.protection_zones(grid).table.iloc[0][["pole", "converter_mw"]].tolist() == ["both", 3000]


def test_a_fault_trips_only_its_own_pole():
    rows = gr.screen(unprotected(), candidates="all").table.set_index("out")
    pole, neutral, bus = (rows.loc[[(name,)]].iloc[0] for name in ("to south positive", "to south return", "south"))
    assert set(pole["tripped"]) == {"offshore positive", "S positive", "to north positive"}
    assert pole["infeed_loss_mw"] == approx({"farm": -750, "North": 450, "South": 300})
    assert neutral["tripped"] == () and neutral["max_infeed_loss_mw"] == 0
    assert {"offshore positive", "offshore negative"} < set(bus["tripped"]) and "to north return" not in bus["tripped"]


def test_a_failed_breaker_passes_a_fault_along_its_own_pole():
    grid = gr.split_poles(hub(failure_rate_per_year=2, repair_hours=100, breaker_failure_probability=0.1))
    failures = gr.screen(grid).breaker_failures
    for out, tripped in zip(failures["out"], failures["tripped"], strict=True):
        assert {name.split()[-1] for name in tripped} == {out[0].split()[-1]}
    assert len(failures) == 6


@pytest.mark.parametrize("method", [gr.Enumeration(), gr.MonteCarlo(200_000, seed=1), gr.Sequential(3000, seed=1)])
def test_a_pole_s_zone_is_out_until_it_is_restored(method):
    grid = unprotected().update("sea", restore_hours=20).update("North", load_mw=2200)
    for conductor in ("negative", "return"):
        grid.update(f"to south {conductor}", failure_rate_per_year=None, repair_hours=None)
    # With the positive zone out, one pole of 500 MW reaches a north that needs 700 MW. Once isolated, nothing is shed.
    # A fault is out for 20 h and then, if its repair is not over, for 100 h more.
    events = 8760 / (8760 / 2 + 20 + 100 * np.exp(-0.2))
    found = gr.assess(grid, method).eens_mwh_per_year
    assert found.value == approx(events * 20 * 200, abs=3.5 * (found.std_error or 0.01))


def test_the_report_of_a_grid_with_poles(tmp_path):
    gr.write_report(full_link("metallic").update("city", load_mw=400), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "metallic return" in page and "return path" in page


def test_the_diagram_draws_one_route_and_marks_the_conductor_that_is_out():
    from gridrel.report.diagram.drawing import drawing_of
    from gridrel.report.diagram.layout import Layout
    from gridrel.report.diagram.overlay import overlay_of
    from gridrel.report.palette import VERMILION

    grid = bipole()
    layout = Layout(grid)
    positive, neutral, negative = (layout.at[f"line {each}"] for each in ("positive", "return", "negative"))
    assert neutral == approx((positive + negative) / 2) and abs(positive - negative) < 7
    drawing = drawing_of(layout, overlay_of(grid, None, ["line negative"], None))
    assert {shape.owner for shape in drawing.shapes if shape.stroke == VERMILION} == {"line negative", None}
    assert {"line negative", "metallic return", "earthed neutral"} < {label.text for label in drawing.labels}
