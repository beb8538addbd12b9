"""Choosing the format, the limits on a file, and saving results."""

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import gridrel as gr
from gridrel import errors
from gridrel.formats.native import document
from gridrel.results import Result

TOWN = gr.Grid("Köln").add(gr.ACBus("A", load_mw=80))
HEAD = 'format = "gridrel/1"\n'

pytestmark = pytest.mark.filterwarnings("error::gridrel.errors.GridrelWarning")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("format", ["toml", "json"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_formats_in_other_encodings_and_under_other_names(format, encoding):
    gr.save(TOWN, "g.txt", format=format)
    Path("g.txt").write_bytes(Path("g.txt").read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert gr.load("g.txt") == TOWN


def test_a_folder_with_a_bundled_grids_name():
    bundled = gr.load("cigre_b4")
    Path("cigre_b4").mkdir()
    assert gr.load("cigre_b4") == bundled
    gr.save(TOWN, "cigre_b4")
    with pytest.warns(gr.GridrelWarning, match="write ./cigre_b4"):
        assert gr.load("cigre_b4") == bundled
    assert gr.load("./cigre_b4") == gr.load(Path("cigre_b4")) == TOWN


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("net.p", "", "a pickle can run code"),
        ("ac_bus.csv", "name\nA\n", "give the folder"),
        ("g.json", "[1]", "neither a grid"),
        ("g.json", '{"format": "gridrel/1", "name": "a", "name": "b"}', "'name' is given twice"),
        ("g.json", "[" * 100_000, "nested over the limit"),
        ("g.json", "[" * 150 + "]" * 150, "nested over the limit"),
        ("g.toml", "a = " + "[" * 100_000, "nested over the limit"),
        ("g.toml", "a." * 100_000 + "a = 1", "nested over the limit"),
        ("g.toml", HEAD + "hours_per_year = 1" + "0" * 400, "g.toml: "),
        ("g.toml", HEAD + "hours_per_year = 8760,5", "line 2.*decimal point"),
        ("g.toml", HEAD + "name = “A”", "straight quotes"),
        ("g.toml", HEAD + 'profiles = "gone.csv"', "gone.csv: cannot be read"),
        ("g.toml", HEAD + 'profiles = "g.toml"', "profiles must name a .csv"),
    ],
    ids=lambda value: value[:10],
)
def test_files_that_are_refused(file, text, message):
    Path(file).write_text(text, "utf-8")
    with pytest.raises(gr.InputError, match=message):
        gr.load(file)


def test_a_missing_file_suggests_a_near_one():
    gr.save(TOWN, "town.toml")
    for typed, near in (("town", "town.toml"), ("cigre4", "cigre_b4")):
        with pytest.raises(gr.InputError, match=f"did you mean '{near}'"):
            gr.load(typed)


@pytest.mark.parametrize("file", ["g.toml", "g.json", "g.xlsx", "g"])
def test_too_many_components_and_options_that_would_do_nothing(monkeypatch, file):
    gr.save(TOWN, file)
    with pytest.raises(gr.InputError, match="is for imported files"):
        gr.load(file, keep_min_p=True)
    with pytest.raises(gr.InputError, match="MatACDC"):
        gr.load(file, ac_file="ac.m")
    monkeypatch.setattr(document, "MAX_COMPONENTS", 0)
    with pytest.raises(gr.InputError, match="over the limit of 0"):
        gr.load(file)


def test_a_flood_of_faults_is_cut_short():
    Path("g.json").write_text(json.dumps({"format": "gridrel/1", "dc_bus": [{"name": n} for n in range(999)]}))
    with pytest.raises(gr.InputError) as caught:
        gr.load("g.json")
    assert len(caught.value.faults) == errors.MOST_FAULTS + 1


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("g.csv", "give the folder"),
        ("g.xls", "a grid is saved as .toml"),
        ("", "empty"),
        *((f"no/g{ending}", "does not exist") for ending in (".toml", ".json", ".xlsx", ".graphml", "")),
    ],
)
def test_paths_that_cannot_be_saved_to(path, message):
    with pytest.raises(gr.InputError, match=message):
        gr.save(TOWN, path)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("file", ["g.toml", "g.json", "g.xlsx", "g.graphml", "g"])
def test_a_full_disk_leaves_the_old_file(monkeypatch, file):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    gr.save(TOWN, file)
    before = contents()
    monkeypatch.setattr("os.fsync", full)
    for path in (file, f"new_{file}"):
        with pytest.raises(gr.InputError, match="No space left"):
            gr.save(gr.load("cigre_b4"), path)
    assert contents() == before


def test_graphml_keeps_parallel_circuits_and_fields():
    pole = gr.equipment.Unit("pole", unavailability=0.1, repair_hours=5)
    grid = gr.Grid("<b>", description="bell\x07").add(
        gr.ACBus("A & B", load_mw=80),
        gr.DCBus("D", vn_kv=320),
        gr.DCBus("E", vn_kv=320),
        *(gr.Converter(name, ac_bus="A & B", dc_bus="D", rating_mw=9, outage_model=pole) for name in "PQ"),
        *(gr.DCLine(name, from_bus="D", to_bus="E", length_km=7, r_ohm_per_km=0.01) for name in "LM"),
        gr.CommonOutage("tower", components=["L", "M"], unavailability=0.01),
    )
    gr.save(grid, "g.graphml")
    graph = nx.read_graphml("g.graphml", edge_key_type=str)
    assert (len(graph), graph.number_of_edges()) == (6, 7)
    assert len({key for _, _, key in graph.edges(keys=True)}) == 7
    assert graph.nodes["A & B"]["load_mw"] == 80
    assert graph.nodes["P"]["outage_model"] == "pole"
    assert {key: line["length_km"] for key, line in graph["D"]["E"].items()} == {"L": 7, "M": 7}
    assert json.loads(graph.graph["common_outage"])[0]["components"] == ["L", "M"]


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    def summary(self):
        return "fine"

    def tables(self):
        main = {
            "out": [("=A", "B"), ()],
            "shed_mw": [-(0.1 + 0.2), math.nan],
            "secure": [np.True_, np.False_],
        }
        buses = pd.DataFrame({"hours": [math.inf]}, index=pd.Index(["张北"], name="bus"))
        return {"contingencies": pd.DataFrame(main), "by_bus": buses, "unsolved": pd.DataFrame({"out": []})}

    def to_dict(self):
        return {"shed_mw": np.float64(1.5), "error": math.nan}


def test_a_result_in_each_format():
    for ending in ("csv", "xlsx", "json"):
        gr.save(Study(), f"r.{ending}")
    assert Path("r.csv").read_text() == "out,shed_mw,secure\n'=A + B,-0.30000000000000004,true\n,,false\n"
    assert json.loads(Path("r.json").read_text()) == {"shed_mw": 1.5, "error": None}
    book = openpyxl.load_workbook("r.xlsx")
    assert {sheet.title: list(sheet.values) for sheet in book} == {
        "contingencies": [("out", "shed_mw", "secure"), ("=A + B", -(0.1 + 0.2), True), (None, None, False)],
        "by_bus": [("bus", "hours"), ("张北", "inf")],
        "unsolved": [("out",)],
    }
    assert book["contingencies"]["A2"].data_type == "s"
    with pytest.raises(gr.InputError, match=r"a result is saved as .csv"):
        gr.save(Study(), "r.toml")
    with pytest.raises(gr.InputError, match="and then a path"):
        gr.save("r.csv", Study())


@pytest.mark.skipif(os.name != "posix", reason="Windows limits the whole path")
def test_a_long_name_with_a_dot_can_be_a_folder(tmp_path):
    grid, folder = gr.load("vsc_link"), tmp_path / f"v1.{'x' * 230}"
    gr.save(grid, folder, format="csv")
    assert gr.load(folder) == grid
