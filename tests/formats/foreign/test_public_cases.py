"""Published cases and their results. They are not ours, so these tests need GRIDREL_CASES to name their folder."""

import json
import os
from pathlib import Path

import pytest
from pytest import approx

import gridrel as gr
from tests.formats.foreign.matpower_texts import loaded

CASES = Path(os.environ.get("GRIDREL_CASES", "no public cases"))

pytestmark = [
    pytest.mark.skipif(not CASES.is_dir(), reason="GRIDREL_CASES does not name a folder"),
    pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning"),
]


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.name, marks=[pytest.mark.slow] * ("3120" in path.name))
        for path in sorted([*CASES.glob("*/*.m"), *CASES.glob("pandapower/*.json")])
    ],
)
def test_every_case_loads_and_serves_its_load_and_has_a_dispatch(path):
    grid = gr.load(path)
    result = gr.shed_load(grid)
    assert (result.status, result.shed_mw) == ("optimal", approx(0, abs=0.01))
    assert gr.power_flow(grid).converged
    dispatched = gr.power_flow(gr.dispatch(grid))
    assert dispatched.converged and dispatched.violations.empty


@pytest.mark.parametrize("name", ["case5_acdc.m", "case5_acdc_dcpart.m"])
def test_case5_meets_power_models_acdc(name):
    flow = gr.power_flow(gr.load(CASES / "PowerModelsACDC" / name))
    assert flow.dc_bus["v_pu"].tolist() == approx([1.0077, 1.0, 0.9977], abs=5e-5)
    assert flow.converter.loc["conv3", "p_dc_mw"] == approx(-36.42, abs=0.01)


@pytest.fixture
def matacdc_result():
    return json.loads((CASES / "acdcpf" / "case5_stagg_mtdc_slack.json").read_text())


def test_stagg_dc_grid_meets_matacdc_given_its_powers(matacdc_result):
    grid = gr.load(CASES / "PowerModelsACDC" / "case5_acdc.m")
    for number in (1, 3):
        grid.update(f"conv{number}", p_set_mw=-matacdc_result["dc_bus"]["pdc_mw"][number - 1])
    flow = gr.power_flow(grid)
    assert flow.dc_bus["v_pu"].tolist() == approx(matacdc_result["dc_bus"]["vdc_pu"], abs=1e-8)
    assert flow.dc_line["p_from_mw"].tolist() == approx(matacdc_result["dc_branch"]["pf_mw"], abs=1e-5)


def test_station_losses_meet_matacdc(tmp_path, matacdc_result):
    # This case has the stations of MatACDC's, but for LossCinv. Converter 1's AC bus is at 1 pu there.
    text = (CASES / "pglib-opf-hvdc" / "case5_3_he.m").read_text().replace("2.885    2.885", "2.885 4.371")
    p_set_mw = loaded(tmp_path, text)["conv1"].p_set_mw
    assert p_set_mw == approx(-matacdc_result["dc_bus"]["pdc_mw"][0], abs=1e-5)


def test_a_result_file_is_no_grid():
    with pytest.raises(gr.InputError, match="neither a grid"):
        gr.load(CASES / "acdcpf" / "case5_stagg_mtdc_slack.json")


def test_aggregation_of_three_zones():
    grid = gr.load(CASES / "pglib-opf-hvdc" / "case24_7_jb.m", aggregate_ac=True)
    assert grid.table("ac_bus")["load_mw"].tolist() == approx([2850, 2850, 0])
    with pytest.raises(gr.InputError, match="inside one synchronous area"):
        gr.load(CASES / "PowerModelsACDC" / "case5_acdc.m", aggregate_ac=True)


def test_pandapower_case_meets_runpp():
    pp = pytest.importorskip("pandapower")
    path = CASES / "pandapower" / "test_ac_dc.json"
    net = pp.from_json(str(path))
    pp.runpp(net, numba=False)
    voltages = gr.power_flow(gr.load(path)).dc_bus["v_pu"].tolist()
    assert voltages == approx(net.res_bus_dc.vm_pu.tolist(), abs=5e-5)
    assert set(gr.from_pandapower(net)) == set(gr.load(path))
