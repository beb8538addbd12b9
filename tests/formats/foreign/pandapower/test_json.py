"""pandapower's JSON is plain data, so none of this needs pandapower."""

import json
import sys

import pytest

import gridrel as gr
from gridrel.formats.foreign.pandapower.reader import is_pandapower_json

pytestmark = pytest.mark.filterwarnings("ignore::gridrel.errors.GridrelWarning")


@pytest.fixture(autouse=True)
def without_pandapower(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)


def frame(columns, *rows):
    content = {"columns": columns.split(), "index": list(range(len(rows))), "data": rows}
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(content)}


def saved(folder, **tables):
    usual = {"bus": frame("name vn_kv", ["A", 110], [2.0, 20]), "load": frame("bus p_mw", [1, 5])}
    path = folder / "net.json"
    path.write_text(json.dumps({"_class": "pandapowerNet", "_object": usual | tables}))
    return path


def test_a_file_of_pandapower_2(tmp_path):
    trafo = frame(
        "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent "
        "tap_side tap_pos tap_neutral tap_step_percent tap_phase_shifter",
        [0, 1, 50, 110, 20, 10, 0, "hv", 2, 0, 2.5, False],
    )
    grid = gr.load(saved(tmp_path, trafo=trafo, bus_geodata=frame("x y", [1, 2], [3, 4])))
    assert grid["2"] == gr.ACBus("2", load_mw=5, x=3, y=4)
    assert grid["trafo0"].x_pu == pytest.approx(0.2 * 1.05)


def test_objects_that_a_file_names_are_never_made(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    grid = gr.load(saved(tmp_path, extra=thing, controller=frame("object", [thing])))
    assert "planted" not in sys.modules
    assert "1 × row of the table controller" in grid.description


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("other.json", "table load: this is not valid JSON"),
        ("[" * 100_000, "table load: .*nested over the limit"),
        (
            '{"columns": ["a"], "index": [0], "data": [[]]}',
            "table load: its columns, index and data do not fit",
        ),
        ('{"columns": ["bus", "p_kw"], "index": [0], "data": [[0, 1]]}', "load 0: p_mw is missing"),
    ],
    ids=["path", "nesting", "ragged", "kilowatts"],
)
def test_broken_tables(tmp_path, content, message):
    with pytest.raises(gr.InputError, match=rf"net\.json: {message}"):
        gr.load(saved(tmp_path, load={"_class": "DataFrame", "_object": content}))


def test_pandapower_1_is_named_in_either_layout(tmp_path):
    path = saved(tmp_path, load=frame("bus p_kw", [1, 5000]))
    with pytest.raises(gr.InputError, match=r"load 0: p_mw is missing, and p_kw is there: .* pandapower 1\.x"):
        gr.load(path)
    path.write_text(json.dumps({"bus": {"vn_kv": {"0": 20}}, "line": {}, "ext_grid": {}, "version": 1.4}))
    with pytest.raises(gr.InputError, match=r"net\.json: this network is from pandapower 1\.x.*to_json"):
        gr.load(path)


def test_recognition(tmp_path):
    assert is_pandapower_json(saved(tmp_path).read_text())
    assert not is_pandapower_json(json.dumps({"description": '"_class": "pandapowerNet"'}))


def test_export_says_what_to_install(tmp_path):
    with pytest.raises(gr.InputError, match=r"gridrel\[pandapower\]"):
        gr.save(gr.Grid().add(gr.ACBus("A")), tmp_path / "net.json", format="pandapower")
    assert not list(tmp_path.iterdir())
