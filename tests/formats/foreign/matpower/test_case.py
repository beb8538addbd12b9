import random

import pytest

import gridrel as gr
from tests.formats.foreign.matpower_texts import (
    AC,
    AC_TABLES,
    CONVERTER_HEADER,
    CONVERTERS,
    MATACDC_AC,
    loaded,
    power_models,
)

NEXT_LINE = AC.count("\n") + 1


def test_closing_conversions_of_a_feeder(tmp_path):
    grid = loaded(
        tmp_path,
        AC.replace("0 0.1 0 120", "0 320 0 120")
        + """
        [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
            VA, BASE_KV] = idx_bus;
        [F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
        volts = mpc.bus(1, BASE_KV) * 1e3;  % 400 kV on 100 MVA: 1,600 ohm
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
        pf = 0.8;
        mpc.bus(:, GS) = mpc.bus(:, PD) * sin(acos(pf));
        mpc.bus(:, PD) = mpc.bus(:, PD) * pf;
        """,
    )
    assert grid["branch1"].x_pu == pytest.approx(0.2)
    assert grid["bus2"].load_mw == pytest.approx(0.09 * (0.8 + 0.6))
    assert "code" not in grid.description
    assert "variable" not in grid.description


@pytest.mark.parametrize("seed", range(20))
def test_generated_conversions_read_like_the_clean_file(tmp_path, seed):
    chance = random.Random(seed)
    factor = chance.choice([2, 8, 1024])
    rows, column = chance.choice([":", "1:end", "[2 3]", "2:3"]), chance.choice(["3", "PD", "[PD QD]", "PD:QD"])
    part = f"mpc.bus({rows}, {column})"
    back = chance.choice([f"{part} / k", f"{part}./k", f"k^-1 * {part}", f"{part} .* (1 / k)", f"-{part} / -k"])
    text = AC.replace(" 90 ", chance.choice([f" 90*{factor} ", f" {90 * factor + 1} - 1 ", f" +{90 * factor} "]))
    text = text.replace(" 150 ", f" {150 * factor} ") + chance.choice(["", "define_constants\n"])
    text += f"k = {factor};\n" + chance.choice(["{}", "if k > 1\n{}\nend", "if ~k, x = 1; else {}; end"])
    assert set(loaded(tmp_path, text.format(f"{part} = {back}"))) == set(loaded(tmp_path, AC))


@pytest.mark.parametrize(
    "code",
    [
        "return\nmpc.bus(2, PD) = 0;",
        "if true, return, end\nmpc.bus(2, PD) = 0;",
        "end\nfunction mpc = other\nif 1, mpc.baseMVA = 1; end\nend\nfunction third\nend",
        "function mpc = other\nmpc.baseMVA = 1;",
        "fixed = 0;\nif fixed\n mpc = scale_load(2, mpc);\nend",
        "for k = 1:3, fprintf('%d', k); end",
        "old.bus = mpc.bus; old.bus(:, PD) = 0; other = mpc; other.bus(:, PD) = 0;",
        "k = 2; clear k",
        "mpc.gencost = repmat([2 0 0 2 1 0], 2, 1);",
    ],
)
def test_code_that_leaves_the_grid_alone(tmp_path, code):
    assert set(loaded(tmp_path, AC + code)) == set(loaded(tmp_path, AC))


@pytest.mark.parametrize(
    "code",
    [
        "mpc.bus(:, 3) = round(mpc.bus(:, 3));",
        "mpc = scale_load(2, mpc);",
        "mpc(1).bus = [];",
        "[mpc.bus, x] = deal(1, 2);",
        "mpc.('bus') = [];",
        "mpc.baseMVA += 1;",
        "mpc.bus(1, 3) += 1;",
        "mpc.bus_name{2} = 'B';",
        "mpc.dcline = links();",
        "x = rand; mpc.bus(1, 3) = x;",
        "if nargin, mpc.baseMVA = 1; end",
        "if nargin mpc.baseMVA = 1; end",
        "if nargin, return, end",
        "x = 1; if nargin, x = 2; end; mpc.baseMVA = x;",
        "for k = 1:2, mpc.bus(k, 3) = 0; end",
        "for k = 1:2 mpc.bus(k, 3) = 0; end",
        "k = 1; for k = 1:2, end; mpc.baseMVA = k;",
        "switch 1, case 1, mpc.baseMVA = 1; end",
        "try mpc.baseMVA = 1; end",
        "function inner, mpc.baseMVA = 1; end; x = inner();",
        "eval('mpc.baseMVA = 1');",
        "x = evalc('mpc.baseMVA = 1');",
        "load other_case",
        "clear mpc",
        "clear all",
        "!touch made_by_the_case",
    ],
)
def test_other_code_that_can_change_a_table_is_refused_with_its_line(tmp_path, code):
    with pytest.raises(gr.InputError, match=rf"case\.m: line {NEXT_LINE}: .* never runs"):
        loaded(tmp_path, AC + code)


def test_a_block_needs_its_end(tmp_path):
    with pytest.raises(gr.InputError, match=f"line {NEXT_LINE}: this if has no end"):
        loaded(tmp_path, AC + "if 0\nmpc.baseMVA = 1;")


def test_the_case_is_what_the_function_returns(tmp_path):
    text = AC.replace("function mpc", "function result")
    assert loaded(tmp_path, text + "result = mpc; result.bus(2, PD) = 5;")["bus2"].load_mw == 5
    with pytest.raises(gr.InputError, match=r"`result = scale_load\(2, mpc\)` sets result"):
        loaded(tmp_path, text + "result = scale_load(2, mpc);")


def test_the_case_of_a_script_is_mpc(tmp_path):
    text = AC_TABLES.replace("mpc.", "raw.") + "mpc = raw; mpc.bus(2, PD) = 5;"
    assert loaded(tmp_path, text)["bus2"].load_mw == 5


def test_code_on_plain_variables(tmp_path):
    assert loaded(tmp_path, MATACDC_AC.replace("return;", "bus(2, 3) = 5;"))["bus2"].load_mw == 5
    with pytest.raises(gr.InputError, match=r"line 15: `bus\(2, 3\) = rand`"):
        loaded(tmp_path, MATACDC_AC.replace("return;", "bus(2, 3) = rand;"))


def test_faults_keep_the_line_of_their_row(tmp_path):
    with pytest.raises(gr.InputError, match=r"line 6: `2 1 180/0 .* sets mpc.bus: it divides by zero"):
        loaded(tmp_path, AC.replace(" 90 ", " 180/0 "))
    with pytest.raises(gr.InputError, match=r"line 7: row 2 of mpc.bus: type must be"):
        loaded(tmp_path, AC.replace("7 1 150", "7 18/2 150") + "mpc.bus(2, :) = [];")


def test_what_is_skipped_is_counted(tmp_path):
    start = AC.replace("mpc.version", "clear all; mpc = struct();\nmpc.version")
    grid = loaded(tmp_path, start + "total = sum(mpc.bus(:, 3)');\nscale = 2;\nmpc.storage = units();\nend\n")
    assert set(grid) == set(loaded(tmp_path, AC))
    assert "line of code that changes no table" in grid.description
    assert "variable outside the case's structure" in grid.description
    assert "1 × table storage, which code computes" in grid.description


@pytest.mark.parametrize("code", ["mpc.branchdc(1, 1) = 160;", "mpc.branchdc = [mpc.branchdc; []] * 1;"])
def test_a_computed_table_keeps_its_header(tmp_path, code):
    text = power_models().replace("fbusdc tbusdc r l c rateA", "rateA tbusdc r l c fbusdc")
    text = text.replace("1 2 0.02 0 0 160", "320/2 2 0.02 0 0 1")
    assert set(loaded(tmp_path, text + code)) == set(loaded(tmp_path, power_models()))


def with_column(name, values, at):
    text = power_models()
    for line, word, place in zip([CONVERTER_HEADER, *CONVERTERS], [name, *values], [at + 1, at, at], strict=True):
        words = line.split()
        text = text.replace(" ".join(words), line).replace(line, " ".join([*words[:place], word, *words[place:]]))
    return text


@pytest.mark.parametrize("at", [0, 9, 34])
@pytest.mark.parametrize(("name", "values"), [("Vtar", "78"), ("vtar", "11"), ("status", "11"), ("busac_i", "17")])
def test_a_column_named_twice_is_fine_if_it_is_unused_or_agrees(tmp_path, name, values, at):
    assert set(loaded(tmp_path, with_column(name, values, at))) == set(loaded(tmp_path, power_models()))


def test_a_repeated_name_beyond_the_rows_is_fine(tmp_path):
    text = power_models().replace("Qacmin", "Qacmin status")
    assert set(loaded(tmp_path, text)) == set(loaded(tmp_path, power_models()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_column("STATUS", "10", 34), "row 2 of mpc.convdc: the header names status twice, .* 1 and 0"),
        (power_models().replace("LossA", "Vtar"), "row 1 of mpc.convdc: the header names Vtar twice"),
        (
            power_models() + "%column_names% gen_bus pmax pmin gen_status pmax\nmpc.gendc = [1 50 0 1 80];",
            "row 1 of mpc.gendc: the header names pmax twice, .* 50 and 80",
        ),
    ],
    ids=["used", "in place of a used one", "gendc"],
)
def test_a_column_named_twice_is_refused_if_it_matters(tmp_path, text, message):
    with pytest.raises(gr.InputError, match=message):
        loaded(tmp_path, text)
