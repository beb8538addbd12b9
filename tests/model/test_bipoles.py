"""Building bipoles, splitting a grid into poles, and what is refused."""

import pytest
from click.testing import CliRunner
from pytest import approx

import gridrel as gr
from gridrel.cli.app import app
from gridrel.model.outages import outage_of
from tests.physics.grids import hub, link
from tests.physics.poles.grids import bipole

ROUTE = {"from_bus": "P", "to_bus": "C", "length_km": 200, "r_ohm_per_km": 0.01}


def test_a_station_s_powers_are_halved_and_its_outage_data_is_each_pole_s():
    fields = {"control": "droop", "p_set_mw": -900, "droop_mw_per_kv": 50, "max_inverter_mw": 1600, "loss_c_pu": 0.01}
    *poles, common = gr.bipolar_station(
        "S",
        ac_bus="A",
        dc_bus="D",
        rating_mw=2000,
        unavailability=0.02,
        common_outage={"unavailability": 0.001},
        **fields,
    )
    for pole, part in zip(("positive", "negative"), poles, strict=True):
        assert (part.name, part.pole, part.rating_mw, part.max_inverter_mw) == (f"S {pole}", pole, 1000, 800)
        assert (part.p_set_mw, part.droop_mw_per_kv, part.loss_c_pu, part.unavailability) == (-450, 25, 0.01, 0.02)
    assert common == gr.CommonOutage("S common", components=["S positive", "S negative"], unavailability=0.001)


def test_a_line_s_return_may_differ_and_an_anchor_cuts_all_three():
    anchor = {"name": "anchor", "failure_rate_per_100km_year": 0.02, "repair_hours": 1000}
    *conductors, common = gr.bipolar_line(
        "L", **ROUTE, max_i_ka=2, breakers="from", metallic_return={"max_i_ka": 1}, common_outage=anchor
    )
    assert [(part.conductor, part.max_i_ka) for part in conductors] == [("positive", 2), ("negative", 2), ("return", 1)]
    assert (common.name, common.failure_rate_per_year) == ("anchor", approx(0.04))
    assert common.components == ("L positive", "L negative", "L return")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gr.bipolar_line("L", **ROUTE, conductor="return"), "'L': a bipole has both poles"),
        (lambda: gr.bipolar_line("L", **ROUTE, metallic_return="yes"), "'L': metallic_return must be True, False"),
        (lambda: gr.bipolar_line("L", **ROUTE, common_outage=0.1), "'L': common_outage must be outage data"),
        (lambda: gr.bipolar_line("L", **ROUTE, metallic_return={"max_ka": 1}), "'L return': unknown key 'max_ka'"),
        (lambda: gr.bipolar_station("S", ac_bus="A", dc_bus="D", rating=1), "converter 'S': .*rating_mw"),
        (lambda: gr.DCBus("D", vn_kv=1, max_earth_ka=1), "'D': max_earth_ka has no effect without earth_r_ohm"),
        (lambda: gr.DCBus("D", vn_kv=500, max_neutral_v_pu=50), "'D': max_neutral_v_pu is a share"),
        (lambda: gr.DCLine("L", **ROUTE, conductor="return", breakers="to"), "'L': breakers has no effect on a return"),
        (
            lambda: link().update("P", earth_r_ohm=0).validate(),
            "'P': earth_r_ohm has no effect, as the bus has no neutral",
        ),
        (lambda: link().update("C", return_transfer=True).validate(), "'C': return_transfer has no effect"),
        (lambda: link().update("C", max_neutral_v_pu=0.2).validate(), "'C': max_neutral_v_pu has no effect"),
        (
            lambda: bipole().update("C", poles=1).validate(),
            "'receive positive': pole = 'positive' needs .* 'C' has poles = 1",
        ),
        (lambda: bipole().update("P", poles=1).validate(), "'line return': conductor = 'return' needs"),
        (lambda: gr.split_poles(bipole()), "no balanced DC grid of two poles to split: 'P' has poles already"),
        (lambda: gr.split_poles(link(), "ground"), "return_path"),
        (lambda: gr.split_poles(link(), buses="Q"), "buses: the grid has no DC bus called 'Q'"),
        (
            lambda: gr.to_pandapower(bipole()),
            "converter 'send positive': the export to pandapower does not support pole",
        ),
    ],
)
def test_bad_input_is_refused_by_name(build, message):
    if "pandapower" in message:
        pytest.importorskip("pandapower")
    with pytest.raises(gr.InputError, match=message):
        build()


def test_a_file_s_idle_earth_is_refused_unless_a_faulty_row_may_name_a_pole(tmp_path):
    gr.save(link(), path := tmp_path / "link.toml")
    text = path.read_text().replace("vn_kv", "earth_r_ohm = 0, vn_kv", 1)
    path.write_text(text)
    with pytest.raises(gr.InputError, match=r"link.toml.*'P': earth_r_ohm has no effect"):
        gr.load(path)
    path.write_text(text.replace("rating_mw", 'pole = "plus", rating_mw', 1))
    with pytest.raises(gr.InputError, match="pole must be") as refusal:
        gr.load(path)
    assert len(refusal.value.faults) == 1


def test_each_pole_may_hold_its_own_voltage():
    assert gr.power_flow(bipole().update("send positive", v_set_pu=1.02)).converter["u_pu"].iloc[0] == approx(1.02)


def test_what_can_carry_no_current_is_warned_of():
    with pytest.warns(gr.GridrelWarning, match="'C' alone has return_transfer"):
        gr.shed_load(bipole().update("C", return_transfer=True))
    with pytest.warns(gr.GridrelWarning, match="so these are idle: earth_r_ohm of 'P', the return 'L return'"):
        gr.shed_load(link().remove("line").add(*gr.bipolar_line("L", **ROUTE)).update("P", earth_r_ohm=0))


@pytest.mark.parametrize(
    ("return_path", "lines", "earthed"),
    [("metallic", 6, ["north"]), ("none", 4, ["north"]), ("earth", 4, ["sea", "north", "south"])],
)
def test_a_split_grid_has_the_return_asked_for_and_states_its_rule(return_path, lines, earthed):
    whole = hub(breakers="from").add(gr.CommonOutage("storm", components=["to south", "S", "wind"]))
    poles = gr.split_poles(whole, return_path)
    assert len(poles.table("dc_line")) == lines and list(poles.table("dc_bus")["earth_r_ohm"].dropna().index) == earthed
    assert len(poles["storm"].components) == 3 + lines / 2
    assert poles.description.startswith("Split into poles. Each pole has half") and "N" in whole


def test_only_the_chosen_dc_grid_is_split():
    poles = gr.split_poles(gr.load("cigre_b4"), "earth", buses=["Bb-B2"])
    assert set(poles) == set(gr.load("cigre_b4_poles"))


def test_a_dc_grid_of_one_pole_is_left_with_a_warning():
    grid = link().add(gr.DCBus("lone", vn_kv=100, poles=1))
    with pytest.warns(gr.GridrelWarning, match="left as they are: 'lone' has poles = 1"):
        assert gr.split_poles(grid)["lone"] == grid["lone"]


def test_a_station_s_model_is_taken_apart_into_its_poles_and_what_stops_both():
    model = gr.equipment.lcc_station("LCC", direction="inverter")
    poles = gr.split_poles(link().update("receive", outage_model=model))
    pole, common = (outage_of(poles[name]) for name in ("receive positive", "receive common"))
    mean = (pole.capacity @ pole.probability) * (common.capacity @ common.probability)
    assert mean == approx(model.energy_availability, abs=1e-12) and len(common.capacity) == 2


@pytest.mark.parametrize("ending", ["toml", "json", "xlsx", ""])
def test_every_format_keeps_the_poles(tmp_path, ending):
    grid = bipole(bus={"return_transfer": True, "max_neutral_v_pu": 0.05}).update("P", max_earth_ka=1.5)
    gr.save(grid, path := tmp_path / f"grid.{ending}".rstrip("."))
    assert gr.load(path) == grid


@pytest.mark.parametrize(
    ("flag", "return_path"), [(["--split-poles"], "metallic"), (["--split-poles", "none"], "none")]
)
def test_convert_splits(tmp_path, flag, return_path):
    result = CliRunner().invoke(app, ["convert", *flag, "zhoushan", str(path := tmp_path / "poles.toml")])
    assert result.exit_code == 0 and "Each pole has half" in result.stdout
    assert gr.load(path) == gr.split_poles(gr.load("zhoushan"), return_path)
