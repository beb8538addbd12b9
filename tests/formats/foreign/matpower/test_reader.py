import math
import re

import pytest
from pytest import approx

import gridrel as gr
from gridrel.formats.foreign import draft
from tests.formats.foreign.matpower_texts import AC, MATACDC_AC, MATACDC_DC, loaded, power_models


def test_ac_tables(tmp_path):
    assert list(loaded(tmp_path, AC)) == [
        gr.ACBus("bus1"),
        gr.ACBus("bus2", load_mw=90),
        gr.ACBus("bus7", load_mw=150),
        gr.Generator("gen1", bus="bus1", max_p_mw=500),
        gr.Generator("gen2", bus="bus7", max_p_mw=30, p_mw=30),
        gr.ACLine("branch1", from_bus="bus1", to_bus="bus2", x_pu=0.1, rating_mw=120),
    ]


def test_minimum_outputs_only_on_request(tmp_path):
    assert "1 × minimum output" in loaded(tmp_path, AC).description
    kept = loaded(tmp_path, AC, keep_min_p=True)
    assert kept["gen1"].min_p_mw == 40
    assert "minimum output" not in kept.description


def test_one_warning_lists_the_omissions_as_the_description_does(tmp_path):
    path = tmp_path / "case.m"
    text = power_models(LossCinv=3).replace("120 0 0 0 0 1", "120 110 0 0 0 1")
    path.write_bytes((text + "mpc.storage = [1 0; 2 0]; % é\nmpc.pfc = [1 2];\nmpc.gencost = [2 0];").encode("cp1252"))
    with pytest.warns(gr.GridrelWarning) as caught:
        grid = gr.load(path)
    assert [str(warning.message) for warning in caught] == [grid.description]
    lead, heading, *weighty, harmless = grid.description.splitlines()
    assert (lead, heading) == ("Imported from case.m.", "Can change a result:")
    for entry in ("1 × emergency rating below", "2 × storage unit", "1 × unequal rectifier", "row of the table pfc"):
        assert any(entry in line for line in weighty)
    assert harmless == "Harmless: 2 × reactive power; 3 × AC voltage; 1 × cost of a generator."


@pytest.mark.parametrize(("limit", "matters"), [(6, True), (7, False)])
def test_an_angle_limit_matters_only_if_it_comes_before_the_rating(tmp_path, limit, matters):
    # 120 MW over 0.1 pu is 6.9°.
    description = loaded(tmp_path, AC.replace("120 0 0 0 0 1", f"120 0 0 0 0 1 -{limit} {limit}")).description
    assert ("Dropped: 1 × angle limit" in description) == matters


def test_reactance_is_on_100_mva_and_times_the_tap(tmp_path):
    text = AC.replace("baseMVA = 100", "baseMVA = 50").replace("120 0 0 0 0 1", "0 0 0 1.05 0 0")
    line = loaded(tmp_path, text)["branch1"]
    assert (line.x_pu, line.rating_mw, line.in_service) == (approx(0.21), None, False)


def test_negative_loads_shunts_and_consuming_generators(tmp_path):
    text = AC.replace("2 1  90 0 0", "2 1 -90 0 5").replace("7 30 0 0 0 1 100 1  30  0", "7 -20 0 0 0 1 100 1 0 -25")
    grid = loaded(tmp_path, text)
    assert grid["bus2.infeed"] == gr.Generator("bus2.infeed", bus="bus2", max_p_mw=85, p_mw=85, unavailability=0)
    assert (grid["bus2"].load_mw, grid["bus7"].load_mw, "gen2" in grid) == (0, 175, False)


def test_isolated_and_infinite_buses(tmp_path):
    grid = loaded(tmp_path, AC.replace("2 1  90", "2 4  90").replace("7 1 150", "7 Inf 150"))
    assert (grid["bus2"].load_mw, grid["branch1"].in_service) == (0, False)
    assert "1 × load on an isolated bus" in grid.description
    assert gr.shed_load(grid, out=["gen2"]).shed_mw == approx(0, abs=1e-3)


def test_infinite_limits(tmp_path):
    grid = loaded(tmp_path, power_models(Pacmax="Inf", Pacmin="-Inf").replace("500 40", "Inf -Inf"))
    # Twice the 240 MW of load, 30 MW of generation and 120 MW of set points is 780.
    assert (grid["gen1"].max_p_mw, grid["conv2"].rating_mw) == (800, 800)


def test_names_from_cell_arrays(tmp_path):
    grid = loaded(tmp_path, AC + "mpc.bus_name = {'gen1'; 'A; b'; 'A; b'};")
    assert [c.name for c in grid][:5] == ["gen1", "A; b (bus2)", "A; b (bus7)", "gen1~2", "gen2"]


@pytest.mark.parametrize(
    ("row", "scheduled_mw", "most_mw"),
    [("1 7 1 40 0 0 0 1 1 5 100", 40 - 2 - 0.05 * 40, 100 - 2 - 5), ("7 1 1 -40 0 0 0 1 1 -100 0", 40, 98 / 1.05)],
)
def test_pf_of_a_dcline_is_the_power_at_its_from_bus(tmp_path, row, scheduled_mw, most_mw):
    grid = loaded(tmp_path, AC + f"mpc.dcline = [{row} 0 0 0 0 2 0.05];")
    assert gr.power_flow(grid).ac_bus.loc["bus7", "to_dc_mw"] == approx(-scheduled_mw)
    assert gr.shed_load(grid).shed_mw == approx(120 - most_mw, abs=1e-3)
    assert gr.shed_load(grid, out=["dcline1"]).shed_mw == approx(120, abs=1e-3)
    assert grid["dcline1.conv1"].direction == "rectifier"


@pytest.mark.parametrize(("setting", "poles"), [("mpc.dcpol = 2;", 2), ("mpc.dcpol = 1;", 1), ("", 2)])
def test_poles_multiply_power(tmp_path, setting, poles):
    grid = loaded(tmp_path, power_models().replace("mpc.dcpol = 2;", setting))
    # 1.2 pu = poles · u · (1.02 − u) / 0.02
    u = (1.02 + math.sqrt(1.02**2 - 4 * 1.2 * 0.02 / poles)) / 2
    assert gr.power_flow(grid).dc_bus["v_pu"].tolist() == approx([1.02, u])
    assert grid["branchdc1"].max_i_ka == approx(160 / 200 / poles)


@pytest.mark.parametrize("transformer", [0, 1])
def test_losses_are_on_the_ac_current(tmp_path, transformer):
    text = power_models(LossA=1, LossB=2, LossCrec=3, LossCinv=4, rtf=0.01, rc=0.002, transformer=transformer)
    unit = loaded(tmp_path, text)["conv2"]

    def loss_mw(p_mw):
        i_ka = p_mw / (math.sqrt(3) * 400)
        return 1 + 2 * i_ka + 4 * i_ka**2 + 100 * (0.002 + 0.01 * transformer) * (p_mw / 100) ** 2

    assert unit.p_set_mw == approx(-120 - loss_mw(120))
    assert 200 * (unit.loss_a_pu + unit.loss_b_pu + unit.loss_c_pu) == approx(loss_mw(200))


def test_droop_of_power_models_is_in_pu(tmp_path):
    unit = loaded(tmp_path, power_models(type_dc=3))["conv2"]
    assert (unit.control, unit.p_set_mw, unit.droop_mw_per_kv) == ("droop", -80, approx(100 / 0.05 / 200))


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"islcc": 1}, ("lcc", "inverter", 200)),
        ({"islcc": 1, "P_g": -10}, ("lcc", "rectifier", 200)),
        ({"Pacmin": 0}, ("vsc", "rectifier", 200)),
        ({"Pacmax": 0, "Pacmin": -150}, ("vsc", "inverter", 150)),
        ({"Pacmin": -150}, ("vsc", "both", 200)),
    ],
)
def test_directions(tmp_path, columns, expected):
    unit = loaded(tmp_path, power_models(**columns))["conv2"]
    assert (unit.technology, unit.direction, unit.rating_mw) == expected


def test_loads_and_sources_on_dc_buses(tmp_path):
    text = power_models().replace("1 1 0 1 200", "1 1 -25 1 200").replace("2 1 0 1 200", "2 1 10 1 200")
    text += "%column_names% gen_bus pgdcset pmax pmin gen_status\nmpc.gendc = [2 5 15 0 1];"
    grid = loaded(tmp_path, text.replace("1 2 0.02", "1 2 0"))
    assert grid["busdc2.load"].load_mw == 10
    assert (grid["busdc2.load.conv"].unavailability, grid["busdc2.load.conv"].loss_a_pu) == (0, 0)
    assert gr.power_flow(grid).converter.loc["conv1", "p_dc_mw"] == approx(120 + 10 - 25 - 5)
    assert gr.shed_load(grid, out=["conv1"]).shed_mw == approx(150 + 10 - 30 - 25 - 15, abs=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: re.sub(r"mpc\.(bus|conv|branch)dc", r"mpc.dc\1", text),
        lambda text: re.sub(r"%column_names%.*", "", text),
        lambda text: text.replace("%column_names%", "%colunm_names%").replace("LossA", "lossa"),
        lambda text: text.replace("basekVdc", "basekvDC").replace("Pacmax", "Pacmx").replace("tbusdc", "tbus"),
        lambda text: text.replace("mpc", "grid"),
        lambda text: text.replace("fbusdc tbusdc r l", "r fbusdc tbusdc l").replace("1 2 0.02", "0.02 1 2"),
        lambda text: text.replace("%column_names% fbusdc tbusdc r l", "% r fbusdc tbusdc l").replace(
            "1 2 0.02", "0.02 1 2"
        ),
        lambda text: text.replace("Cdc", "Cdc area").replace("200 1.1 0.9 0;", "200 1.1 0.9 0 4;"),
        lambda text: text.replace(" Cdc", ""),
        lambda text: text.replace("160 0 0 1;", "160 0 0 1;\n 1 9 0.02 0 0 160 0 0 0;"),
    ],
)
def test_spellings_and_headers_give_the_same_grid(tmp_path, change):
    assert change(power_models()) != power_models()
    assert set(loaded(tmp_path, change(power_models()))) == set(loaded(tmp_path, power_models()))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" islcc", "", "names 33 columns, and its rows have 34"),
        ("rateB rateC status", "rateB rateC colour", "row 1 of mpc.branchdc: status is missing"),
        ("rateB", "rateA", "names rateA twice"),
        (
            "1 2 0.02",
            "1 9 0.02",
            "line 29: row 1 of mpc.branchdc: tbusdc is 9, which is not in the table busdc",
        ),
        ("1 2 0.02", "1 2 -0.02", "r_ohm_per_km must be greater than or equal to 0"),
        ("dcpol = 2", "dcpol = 3", "line 16: mpc.dcpol must be 1 or 2"),
        ("mpc.baseMVA = 100;", "", "baseMVA is missing"),
        ("2 1  90", "1 1  90", "bus 1 is listed twice"),
        ("2 1  90", "2 1 NaN", "Pd is missing"),
        ("120 0 0 0 0 1", "120", "mpc.branch has 6 columns, and needs at least 11"),
    ],
)
def test_faults_name_their_place(tmp_path, old, new, message):
    with pytest.raises(gr.InputError, match=message):
        loaded(tmp_path, power_models().replace(old, new))


def test_limit_on_components(tmp_path, monkeypatch):
    monkeypatch.setattr(draft, "MAX_COMPONENTS", 4)
    with pytest.raises(gr.InputError, match="over the limit of 4 components"):
        loaded(tmp_path, AC)


def test_matacdc_has_its_own_columns_and_bases(tmp_path):
    (tmp_path / "anything.m").write_text(MATACDC_AC)
    grid = loaded(tmp_path, MATACDC_DC)
    assert "AC case: 'anything.m'" in grid.description
    assert (grid["conv1"].ac_bus, grid["conv1"].control, grid["conv1"].v_set_pu) == ("bus1", "voltage", 1.02)
    unit = grid["conv2"]
    assert (unit.ac_bus, unit.rating_mw, unit.p_set_mw) == ("bus7", 4 * 50, -80)
    assert (unit.loss_c_pu, unit.droop_mw_per_kv) == approx((0.01 * 4, 1 / 0.005 / 200))
    assert (grid["branchdc1"].r_ohm_per_km, grid["branchdc1"].max_i_ka) == (approx(0.02 * 200**2 / 200), None)
    assert grid["busdc1"].poles == 1


def test_pairing(tmp_path):
    (tmp_path / "script.m").write_text("plot(1)")
    (tmp_path / "few_buses.m").write_text(MATACDC_AC.replace("7 ", "8 "))
    with pytest.raises(gr.InputError, match=r"ac_file.*No file beside it fits"):
        loaded(tmp_path, MATACDC_DC, "link_dc.m")
    (tmp_path / "a.m").write_text(MATACDC_AC)
    (tmp_path / "b.m").write_text(MATACDC_AC.replace(" 90 ", " 91 "))
    with pytest.raises(gr.InputError, match=r"ac_file.*Both a\.m and b\.m"):
        loaded(tmp_path, MATACDC_DC, "link_dc.m")
    (tmp_path / "link_ac.m").write_text(MATACDC_AC.replace(" 90 ", " 92 "))
    assert loaded(tmp_path, MATACDC_DC, "link_dc.m")["bus2"].load_mw == 92
    assert loaded(tmp_path, MATACDC_DC, "link_dc.m", ac_file=tmp_path / "b.m")["bus2"].load_mw == 91
    with pytest.raises(gr.InputError, match="must be a case with a bus table"):
        loaded(tmp_path, MATACDC_DC, ac_file=tmp_path / "link_dc.m")
    with pytest.raises(gr.InputError, match="this file has AC buses"):
        loaded(tmp_path, AC, ac_file=tmp_path / "b.m")
