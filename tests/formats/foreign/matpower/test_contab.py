import random

import pytest

import gridrel as gr
from gridrel.formats.foreign.matpower.contab import read_contab
from tests.formats.foreign.matpower_texts import loaded

CASE = """
mpc.baseMVA = 100;
mpc.bus = [
    1 3   0 0 0 0 1 1 0 400 1 1.1 0.9;
    2 1 120 0 0 0 1 1 0 400 1 1.1 0.9;
    3 1  -5 0 0 0 2 1 0 400 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 0 0 1 100 1 500 0;
    2 0 0 0 0 1 100 1  10 2;
    3 0 0 0 0 1 100 1  40 0;
];
mpc.branch = [
    1 2 0 0.1 0 100 0 0 0 0 1;
    1 2 0 0.1 0 100 0 0 0 0 1;
    1 3 0 0.1 0 100 0 0 0 0 1;
    3 3 0 0.1 0 100 0 0 0 0 1;
    2 3 0 0.1 0 100 0 0 0 0 0;
];
"""
WITH_LOAD = CASE.replace("2 0 0 0 0 1 100 1  10 2", "2 -10 0 0 0 1 100 1 0 -10")


def read(folder, rows, grid=None, start="function chgtab = changes\ndefine_constants;\nchgtab"):
    path = folder / "changes.m"
    path.write_text(f"{start} = [\n{rows}\n];\n")
    return read_contab(path, loaded(folder, CASE) if grid is None else grid)


def gen_out(row):
    return f"1 0 CT_TGEN {row} GEN_STATUS CT_REP 0"


def test_screening_a_table(tmp_path):
    grid = loaded(tmp_path, CASE)
    rows = """
        7 0 CT_TBRCH 1 BR_STATUS CT_REP 0
        3 0 CT_TBRCH 5 BR_STATUS CT_REP 0
        7 0 CT_TGEN 2 GEN_STATUS CT_REP 0
    """
    contingencies = read(tmp_path, rows, grid)
    assert contingencies == [{"branch1": 0, "gen2": 0}, {"branch5": 0}]
    assert list(gr.screen(grid, contingencies=contingencies).table["shed_mw"]) == pytest.approx([20, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("rows", "left"),
    [
        ("1 0 CT_TGEN 0 GEN_STATUS CT_REP 0", {"gen1": 0, "gen2": 0, "gen3": 0}),
        ("1 0 CT_TBRCH 0 BR_STATUS CT_REL 0", {"branch1": 0, "branch2": 0, "branch3": 0, "branch5": 0}),
        ("1 0 CT_TAREAGEN 1 GEN_STATUS CT_REP -1", {"gen1": 0, "gen2": 0}),
        ("1 0 CT_TAREABRCH 1 BR_STATUS CT_REP 0", {"branch1": 0, "branch2": 0, "branch3": 0, "branch5": 0}),
        ("1 0 CT_TGEN 3 PMAX CT_REP 10", {"gen3": 0.25}),
        ("1 0 CT_TGEN 3 PMAX CT_REL 1/2; 1 0 CT_TGEN 3 PMAX CT_ADD -5", {"gen3": 0.375}),
        ("1 0 CT_TGEN 3 PMAX CT_REP 0; 1 0 CT_TGEN 3 PMAX CT_ADD 20", {"gen3": 0.5}),
        (f"{gen_out(3)}; 1 0 CT_TGEN 3 PMAX CT_REP 20", {"gen3": 0}),
    ],
)
def test_outages_and_deratings(tmp_path, rows, left):
    assert read(tmp_path, rows) == [left]


@pytest.mark.parametrize("seed", range(10))
def test_generated_tables(tmp_path, seed):
    chance = random.Random(seed)
    outages = [(kind, row) for kind in ("gen", "branch") for row in (1, 2, 3)]
    changes = [(chance.randint(1, 3), *outage) for outage in chance.sample(outages, 5)]
    words = {"gen": [("CT_TGEN", 2), ("GEN_STATUS", 8)], "branch": [("CT_TBRCH", 3), ("BR_STATUS", 11)]}
    rows, expected = [], {}
    for label, kind, row in changes:
        table, column = map(chance.choice, words[kind])
        how = chance.choice([("CT_REP", 0), (1, 0), ("CT_REL", 0), (2, 0.0), ("CT_ADD", -1), (3, -1)])
        rows.append(chance.choice([" ", "\t", ", "]).join(map(str, [label, 0, table, row, column, *how])))
        expected.setdefault(label, {})[f"{kind}{row}"] = 0
    start = chance.choice(["function t = list\nt", "contab", "chgtab", "x = 1; mine", "mpc.contab"])
    text = chance.choice(["\n", ";\r\n", "; % out\n"]).join(rows)
    assert read(tmp_path, text, start=start) == list(expected.values())


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 0 CT_TBRCH 1 RATE_A CT_REL 0.5", "a change of RATE_A in branch is not an outage"),
        ("1 0 CT_TBRCH 1 GEN_STATUS CT_REP 0", "a change of RATE_C in branch"),
        ("1 0 CT_TLOAD 0 CT_LOAD_ALL_P CT_REL 1.1", "a change of loads"),
        ("1 0 CT_TBUS 2 PD CT_REP 0", "a change of buses"),
        ("1 0 CT_TBRCH 5 BR_STATUS CT_REP 1", "BR_STATUS of 'branch5' becomes 1"),
        ("1 0 CT_TBRCH 5 BR_STATUS CT_ADD -1", "BR_STATUS of 'branch5' becomes -1"),
        ("1 0 CT_TGEN 3 PMAX CT_REL 2", "PMAX of 'gen3' goes from 40 to 80 MW"),
        ("1 0 CT_TBRCH 4 BR_STATUS CT_REP 0", "the grid has nothing from row 4 of branch"),
        (gen_out(4), "the grid has nothing from row 4 of gen"),
        (gen_out(-1), "the grid has nothing from row -1"),
        (gen_out(1.5), "row must be a whole number"),
        ("1 0 CT_TAREAGEN 9 GEN_STATUS CT_REP 0", "area 9 has no row of gen"),
        ("1 0 11 1 1 1 0", "table is 11"),
        ("1 0 CT_TGEN 1 GEN_STATUS 4 0", "type of change must be"),
    ],
)
def test_other_changes_are_refused_by_row(tmp_path, row, message):
    with pytest.raises(gr.InputError, match=rf"changes\.m: line 5: row 2 of chgtab: {message}"):
        read(tmp_path, f"{gen_out(1)}\n{row}")


@pytest.mark.parametrize(
    ("rows", "start", "message"),
    [
        ("", "chgtab", "there are no contingencies"),
        ("1 0 2 1 8 1", "chgtab", "line 2: this row of chgtab has 6 values, and needs 7"),
        ("1 0 CT_GEN 1 8 1 0", "chgtab", "line 2: .* CT_GEN is not set before"),
        ("1 0 CT_GEN 1 8 1 0", "mine", "line 2: .* CT_GEN is not set before"),
        ("1 2", "mpc.bus", "needs one table of changes"),
        (gen_out(1), "a = [1 0 2 1 8 1 0]; b", "both a and b"),
    ],
)
def test_broken_tables(tmp_path, rows, start, message):
    with pytest.raises(gr.InputError, match=message):
        read(tmp_path, rows, start=start)


def test_a_derating_must_not_scale_a_minimum(tmp_path):
    with pytest.raises(gr.InputError, match="'gen2' has a PMIN"):
        read(tmp_path, "1 0 CT_TGEN 2 PMAX CT_REP 5", loaded(tmp_path, CASE, keep_min_p=True))


def test_warnings(tmp_path):
    with pytest.warns(gr.GridrelWarning, match="probabilities are not used"):
        assert read(tmp_path, "1 0.05 CT_TGEN 1 GEN_STATUS CT_REP 0") == [{"gen1": 0}]
    with pytest.warns(gr.GridrelWarning, match="schedule"):
        read(tmp_path, "1 0 CT_TGEN 3 PMAX CT_REP 20", loaded(tmp_path, CASE).update("gen3", p_mw=10))


@pytest.mark.parametrize(
    ("text", "third"),
    [
        (CASE + "mpc.gen_name = {'A'; 'B'; 'C'};", "C"),
        (CASE + "mpc.gen_name = {'A'; 'B'; 'A'};", "A (gen3)"),
        (CASE + "mpc.gen_name = {'gen3'; 'gen2'; 'gen1'};", "gen1"),
        (CASE + "mpc.bus_name = {'gen3'; 'B'; 'C'};", "gen3~2"),
        (WITH_LOAD, "gen3"),
        (WITH_LOAD + "mpc.gen_name = {'gen1'; 'pump'; 'gen2'};", "gen2"),
    ],
    ids=lambda text: text[-30:],
)
def test_generators_that_are_not_plainly_numbered_need_their_case(tmp_path, text, third):
    grid = loaded(tmp_path, text)
    assert grid[third].max_p_mw == 40
    assert read(tmp_path, gen_out(3), grid) == [{third: 0}]
    (tmp_path / "case.m").unlink()
    with pytest.raises(gr.InputError, match=r"do not tell their rows; put .* 'case\.m', beside"):
        read(tmp_path, gen_out(1), grid)


def test_a_row_that_became_a_load_is_refused(tmp_path):
    with pytest.raises(gr.InputError, match=r"nothing from row 2 of gen: .* became a load"):
        read(tmp_path, gen_out(2), loaded(tmp_path, WITH_LOAD))


def test_another_case_of_the_same_name_is_not_trusted(tmp_path):
    grid = loaded(tmp_path, CASE + "mpc.gen_name = {'A'; 'B'; 'C'};")
    (tmp_path / "case.m").write_text(CASE + "mpc.gen_name = {'C'; 'B'; 'A'};")
    with pytest.raises(gr.InputError, match="do not tell their rows"):
        read(tmp_path, gen_out(1), grid)


def test_a_saved_grid_needs_no_case_but_for_areas(tmp_path):
    gr.save(loaded(tmp_path, CASE + "mpc.bus_name = {'branch1'; 'B'; 'C'};"), tmp_path / "grid.toml")
    (tmp_path / "case.m").unlink()
    grid = gr.load(tmp_path / "grid.toml")
    assert read(tmp_path, f"{gen_out(3)}; 1 0 3 1 11 1 0", grid) == [{"gen3": 0, "branch1~2": 0}]
    with pytest.raises(gr.InputError, match="does not keep the areas"):
        read(tmp_path, "1 0 CT_TAREAGEN 1 GEN_STATUS CT_REP 0", grid)
