import pytest

import gridrel as gr
from gridrel.formats.study_inputs.contingency_list import load_contingencies
from tests.studies.contingency_grids import bipole, fails, link


def read(tmp_path, text, grid=None, encoding="utf-8"):
    path = tmp_path / "list.csv"
    path.write_text(text, encoding=encoding)
    return load_contingencies(path, grid or link())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "out\nsend\nL1 + L2\n",
        "send\nL1+L2",
        "send\nL1,L2\n",
        "send;\nL1;L2\n",
        'Winter cases\n\n Name , OUT ,notes\nx,send,\ny,"L1, L2",tower\n',
        "id;Component 1;Component 2\n1;send;\n2;L1;L2\n",
        "contingency\nsend\n# both circuits\nL1 + L2\n",
    ],
)
def test_usual_layouts(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding=encoding) == [{"send": 0}, {"L1": 0, "L2": 0}]


@pytest.mark.parametrize(
    "text",
    [
        "out\nL1 + send=0.5\n",
        "L1,send = 50%\n",
        "out,capacity_left\nL1 + send,0 + 0.5\n",
        "out;capacity left\nL1 + send;0 + 0,500\n",
    ],
)
def test_derated_components(tmp_path, text):
    assert read(tmp_path, text) == [{"L1": 0, "send": 0.5}]


def test_names_that_look_like_something_else(tmp_path):
    grid = link().update("L1", name="case").update("L2", name="x=1").update("send", name="7")
    assert read(tmp_path, "case\nx=1\n7.0\n", grid) == [{"case": 0}, {"x=1": 0}, {"7": 0}]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("study", [gr.screen, gr.cut_sets])
@pytest.mark.filterwarnings("ignore:.*only the sheet")
def test_a_saved_result_is_a_list(tmp_path, study, suffix):
    grid = link(**fails()).update("receive", unavailability=None, repair_hours=None, outage_model=bipole())
    result, path = study(grid, order=2), tmp_path / f"saved{suffix}"
    gr.save(result, path)
    expected = [dict(zip(row.out, row.capacity_left, strict=True)) for row in result.table.itertuples()]
    assert load_contingencies(path, grid) == expected


def test_a_column_that_is_not_read_is_reported(tmp_path):
    with pytest.warns(gr.GridrelWarning, match="'capacity' is not used; did you mean 'capacity_left'"):
        assert read(tmp_path, "out,capacity\nL1,0.5\n") == [{"L1": 0}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "out\nL1\n\nL2 + recieve\n",
            "row 4: the grid has no component called 'recieve'; did you mean 'receive'",
        ),
        ("out\nnorth\ncity\n", "(?s)2 faults.*row 2.*row 3: 'city' is an AC bus"),
        ("out\nL1 + L1\n", "row 2: 'L1' is named twice"),
        ("out\nL1=2\n", "row 2: the capacity left to 'L1' must be from 0 to 1"),
        ("out\nL1=half\n", "row 2: the capacity left"),
        ("out,capacity_left\nL1 + L2,0.5\n", "row 2: capacity_left needs one share for each name"),
        ("name,out\nx,\n", "row 2: no component is named"),
        ("contingency,component\nx,L1\nx,L2\n", "row 3: contingency 'x' is in row 2 too"),
        ("out,second\nL1,L2\n", "'second' holds names of components"),
        ("out,component\nL1,L2\n", "'component' holds names of components"),
        ("out\n", "no contingencies"),
        ("", "empty"),
    ],
)
def test_faults_name_their_row(tmp_path, text, message):
    with pytest.raises(gr.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.filterwarnings("error::gridrel.errors.GridrelWarning")
@pytest.mark.parametrize(
    "text",
    [
        "out,Capacity left (%)\nL1 + send,0 + 50\n",
        "out,Capacity left [%]\nL1 + send,0% + 50%\n",
        "No.,out_1,out_2,out_3,capacity_left,Description\n1,L1,send=0.5,-,n/a,a pole\n2,,,,,\n",
    ],
)
def test_units_dashes_and_numbered_rows(tmp_path, text):
    assert read(tmp_path, text) == [{"L1": 0, "send": 0.5}]


def test_only_a_marked_footnote_is_left_out(tmp_path):
    with pytest.warns(gr.GridrelWarning, match="row 3: left out"):
        assert read(tmp_path, "out\nL1\nNote: as agreed\n") == [{"L1": 0}]
    for typed in ("the second line", "* L2"):
        with pytest.raises(gr.InputError, match="no component called"):
            read(tmp_path, f"out\nL1\n{typed}\n")


def test_a_capacity_in_another_sense_is_not_taken_for_the_share_left(tmp_path):
    with pytest.raises(gr.InputError, match="does not convert"):
        read(tmp_path, "out,Capacity left (MW)\nL1,0.5\n")
    with pytest.warns(gr.GridrelWarning, match="'capacity_lost' is not used$"):
        read(tmp_path, "out,capacity_lost\nL1,0.5\n")


def test_accents_in_either_form(tmp_path):
    grid = link().update("L1", name="Süd").update("L2", name="e\u0301")
    assert read(tmp_path, "out\nSu\u0308d + é=0.5\n", grid) == [{"Süd": 0, "e\u0301": 0.5}]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    "names", [("A", "B", "A + B", "B + A"), ("A +", "+ B", "A", "x, y + z"), ("[1]", "1", "B", "C")]
)
@pytest.mark.filterwarnings("ignore:.*only the sheet")
def test_a_saved_screening_whose_names_hold_a_plus(tmp_path, names, suffix):
    grid = link(**fails())
    for old, new in zip(("L1", "L2", "send", "receive"), names, strict=True):
        grid.update(old, name=new)
    gr.save(result := gr.screen(grid, order=3), path := tmp_path / f"saved{suffix}")
    assert [tuple(out) for out in load_contingencies(path, grid)] == list(result.table["out"])


def test_typed_names_that_hold_a_plus(tmp_path):
    grid = link().update("L1", name="A + B").update("L2", name="C")
    assert read(tmp_path, "out\nA + B + C\n", grid) == [{"A + B": 0, "C": 0}]
    grid.update("send", name="A").update("receive", name="B + C")
    with pytest.raises(gr.InputError, match="row 2: out can mean"):
        read(tmp_path, "out\nA + B + C\n", grid)
