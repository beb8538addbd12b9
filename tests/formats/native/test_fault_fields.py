"""Emergency ratings, infeed limits, breakers and restoration, as people type them."""

import json
import random

import networkx as nx
import pandas as pd
import pytest
from pytest import approx

import gridrel as gr
from tests.formats.typed import write_folder, write_workbook

pytestmark = pytest.mark.filterwarnings("error::gridrel.errors.GridrelWarning")

ENDS = {"from_bus": "D", "to_bus": "E", "length_km": 1, "r_ohm_per_km": 0.01}
SETTINGS = ["both", "from", "to", "none"]


def sheets_with(kind, heading, cell):
    sheets = {
        "ac_bus": [["name"], ["A"]],
        "dc_bus": [["name", "vn_kv"], ["D", 320], ["E", 320]],
        "dc_line": [["name", *ENDS], ["L", *ENDS.values()]],
    }
    sheets[kind][0].append(heading)
    sheets[kind][1].append(cell)
    return sheets


@pytest.fixture(params=[(write_workbook, "g.xlsx"), (write_folder, "g")], ids=["workbook", "folder"])
def load(request, tmp_path):
    write, file = request.param
    return lambda sheets: gr.load(write(tmp_path / file, sheets))


@pytest.mark.parametrize(
    ("kind", "heading", "cell", "field", "right"),
    [
        ("dc_line", "Emergency rating (%)", 120, "emergency_rating_pu", 1.2),
        ("dc_line", "Short-term rating [%]", "120 %", "emergency_rating_pu", 1.2),
        ("dc_line", "Emergency rating (p.u.)", "1,200", "emergency_rating_pu", 1.2),
        ("dc_line", "emergency_rating_pu", "none", "emergency_rating_pu", 1),
        ("dc_line", "Breaker failure probability (%)", 0.5, "breaker_failure_probability", 0.005),
        ("dc_bus", "Restore time (min)", 30, "restore_hours", 0.5),
        ("dc_bus", "Restore (s)", 90, "restore_hours", 0.025),
        ("dc_bus", "Restoration time (ms)", 180, "restore_hours", 0.00005),
        ("ac_bus", "Max infeed loss (GW)", 1.8, "max_infeed_loss_mw", 1800),
        ("ac_bus", "Max. infeed loss [MW]", 0, "max_infeed_loss_mw", 0),
        ("ac_bus", "Max infeed loss (MW)", "none", "max_infeed_loss_mw", None),
        *(("dc_line", "Breakers", word, "breakers", "none") for word in ("None", "none", " NONE ", "no")),
        *(("dc_line", "Breakers", word, "breakers", word.lower()) for word in ("from", "To", "Both")),
        ("dc_line", "Breakers", None, "breakers", "both"),
    ],
)
def test_a_typed_cell_is_read(load, kind, heading, cell, field, right):
    sheets = sheets_with(kind, heading, cell)
    assert getattr(load(sheets)[sheets[kind][1][0]], field) == approx(right)


@pytest.mark.parametrize(
    ("kind", "heading", "cell", "cause"),
    [
        ("dc_line", "Emergency rating (MW)", 1200, "is a multiple of the normal rating"),
        ("dc_line", "Emergency rating (%)", 20, "row 2: .* at least 1"),
        ("dc_line", "Breaker failure probability", 5, "row 2: .* per cent"),
        ("dc_bus", "Restore time", 30, "Its values are in hours"),
        *(("dc_line", "Breakers", word, "row 2: breakers .* 'none' or the default") for word in ("-", "–", "n/a")),
        *(("dc_line", "Breakers", word, "row 2: .* breakers must be 'both'") for word in ("yes", 0, 1, False)),
        *(("dc_line", heading, "none", "unknown column") for heading in ("DC breaker(s)", "Breakrs", "DCCB", "CB")),
    ],
)
def test_a_doubtful_cell_is_refused(load, kind, heading, cell, cause):
    with pytest.raises(gr.InputError, match=cause):
        load(sheets_with(kind, heading, cell))


@pytest.mark.parametrize("heading", ["Emergency rating (%)", "emergency_rating_pu"])
def test_an_emergency_rating_by_its_number_format(tmp_path, heading):
    path = write_workbook(tmp_path / "g.xlsx", sheets_with("dc_line", heading, (1.2, "0%")))
    assert gr.load(path)["L"].emergency_rating_pu == 1.2
    with pytest.raises(gr.InputError, match="is shown in kA by its number format"):
        gr.load(write_workbook(path, sheets_with("dc_line", heading, (2.1, '0.0 "kA"'))))


@pytest.mark.parametrize("seed", range(4))
def test_a_generated_column_of_breakers_reads_like_the_clean_one(load, seed):
    rng = random.Random(seed)
    meant = rng.choices(SETTINGS, k=12)
    typed = [rng.choice([str.upper, str.title, " {} ".format, str])(word) for word in meant]
    sheets = sheets_with("ac_bus", "load_mw", 0)
    sheets["dc_line"] = [["Breakers", "name", *ENDS], *([w, f"L{n}", *ENDS.values()] for n, w in enumerate(typed))]
    assert load(sheets).table("dc_line")["breakers"].tolist() == meant


def four_lines():
    lines = (gr.DCLine(f"L{n}", breakers=word, **ENDS) for n, word in enumerate(SETTINGS))
    return gr.Grid().add(gr.DCBus("D", vn_kv=320), gr.DCBus("E", vn_kv=320), *lines)


def test_saved_breakers_are_spelled_out_and_outlast_pandas(tmp_path):
    gr.save(four_lines(), tmp_path / "g.xlsx")
    assert pd.read_excel(tmp_path / "g.xlsx", "dc_line")["breakers"].tolist() == SETTINGS
    gr.save(four_lines(), tmp_path / "g")
    table = pd.read_csv(tmp_path / "g" / "dc_line.csv")
    assert table["breakers"].tolist() == SETTINGS
    table.to_csv(tmp_path / "g" / "dc_line.csv")
    assert gr.load(tmp_path / "g") == four_lines()


def test_null_is_not_taken_for_either_meaning(tmp_path):
    gr.save(four_lines(), path := tmp_path / "g.json")
    document = json.loads(path.read_text())
    document["dc_line"][0]["breakers"] = None
    path.write_text(json.dumps(document))
    with pytest.raises(gr.InputError, match="not None; did you mean 'none'"):
        gr.load(path)


def test_graphml_has_them_all(tmp_path):
    grid = four_lines().update("D", restore_hours=0.5)
    grid.update("L3", emergency_rating_pu=1.2, breaker_failure_probability=0.01)
    grid.add(gr.ACBus("A", max_infeed_loss_mw=0), gr.ACBus("B"), gr.ACLine("T", from_bus="A", to_bus="B", p_set_mw=-5))
    gr.save(grid, tmp_path / "g.graphml")
    graph = nx.read_graphml(tmp_path / "g.graphml")
    line = graph.edges["D", "E", "L3"]
    assert (line["breakers"], line["emergency_rating_pu"], line["breaker_failure_probability"]) == ("none", 1.2, 0.01)
    assert (graph.nodes["D"]["restore_hours"], graph.nodes["A"]["max_infeed_loss_mw"]) == (0.5, 0)
    assert graph.edges["A", "B", "T"]["p_set_mw"] == -5
