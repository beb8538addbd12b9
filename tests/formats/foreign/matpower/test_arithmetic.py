"""The expected values are by hand, and agree with GNU Octave 10.3."""

import contextlib
import math
import random

import pytest

import gridrel as gr
from gridrel.formats.foreign.matpower import script
from gridrel.formats.foreign.matpower.script import Script

GIVEN = "a = 3; A = [1 2 3; 4 5 6]; v = [10 20 30];\n"


def x_after(code):
    return Script(GIVEN + code).table("x").value.rows


VALUES = [
    ("x = 50/4", [[12.5]]),
    ("x = 1 + 2 * 3 - 4 / 8", [[6.5]]),
    ("x = 8 / 4 / 2 - 3 - 1", [[-3]]),
    ("x = -2^2", [[-4]]),
    ("x = 2^-1 * 3", [[1.5]]),
    ("x = 2^3^2", [[64]]),
    ("x = 2 * -a", [[-6]]),
    ("x = ~0 + 1", [[2]]),
    ("x = 1d2 / 1e+1-1e-0", [[9]]),
    ("x = 60./v", [[6, 3, 2]]),
    ("x = 2.^[1 2]", [[2, 4]]),
    ("x = [a -2]", [[3, -2]]),
    ("x = [a - 2]", [[1]]),
    ("x = [a-2, a- 2]", [[1, 1]]),
    ("x = [a +2 * 2]", [[3, 4]]),
    ("x = [(a -2) 1]", [[1, 1]]),
    ("x = [a (2)]", [[3, 2]]),
    ("x = [v(2) v(a -2)]", [[20, 10]]),
    ("x = [a ...\n -2]", [[3, -2]]),
    ("x = [\n1 2 - 3\n4 5 /2 % it's ]\n]", [[1, -1], [4, 2.5]]),
    ("x = [1 [2 3]; v]", [[1, 2, 3], [10, 20, 30]]),
    ("x = [a' v(1)']", [[3, 10]]),
    ("x = A(:, 2)'", [[2, 5]]),
    ("x = A(end, end - 1)", [[5]]),
    ("x = A(end) + A(2)", [[10]]),
    ("x = A(2, [3 1])", [[6, 4]]),
    ("x = A(1, end:-2:1)", [[3, 1]]),
    ("x = 1:a + 1", [[1, 2, 3, 4]]),
    ("x = A .* v", [[10, 40, 90], [40, 100, 180]]),
    ("x = v(v > 10 & v ~= 30)", [[20]]),
    ("m = [true true]; x = v(m)", [[10, 20]]),
    ("x = find(isinf([1 Inf -Inf]))", [[2, 3]]),
    ("x = ones(size(A, 1), 1) * sqrt(16)", [[4], [4]]),
    ("x = -Inf / 1e3", [[-math.inf]]),
    ("pi = 3; x = pi", [[3]]),
    ("x = A; x(:, [1 2]) = x(:, [2 1])", [[2, 1, 3], [5, 4, 6]]),
    ("x = A; x(:, 1) = [7 8]", [[7, 2, 3], [8, 5, 6]]),
    ("x = A; x(x > 4) = 0", [[1, 2, 3], [4, 0, 0]]),
    ("x = v; x(end + 1, 2) = 1", [[10, 20, 30], [0, 1, 0]]),
    ("x = A; x(1, :) = []", [[4, 5, 6]]),
    ("x = v * 1; y = x; z = x'; y(1) = 0; z(2) = 0", [[10, 20, 30]]),
    ("s.t = v * 1; u = s; u.t(1) = 0; x = [s.t(1) u.t(1)]", [[10, 0]]),
    ("x = a * 2; a = 5; x = x + a", [[11]]),
    ("[~, ~, ~, ~, ~, ~, x] = idx_bus", [[3]]),
    ("[b, c, d, e, f, g, h, i, j, k, l, x] = idx_brch()", [[14]]),
    ("[PD, QD] = idx_bus; x = [PD QD]", [[1, 2]]),
    ("PD = 9; define_constants; x = [PD ANGMIN PC1]", [[3, 12, 11]]),
    ("c = idx_dcline; x = c.PMAX", [[11]]),
    ("x = 1; if a > 5, x = 2; elseif a == 3, x = 3; else x = 4; end", [[3]]),
    ("x = 1; if [1 0]\n x = 2;\n else if a, x = 3; end\n end", [[3]]),
    ("x = 1; if 0\n for k = 1:2, eval('x = 2'); end\n if 1, x = 3; else, x = 4; end\n x = 5;\n end", [[1]]),
    ("x = 1; if 0, x = 2 end\n x = x + 5;", [[6]]),
    ("x = sum(v); x = 2", [[2]]),
]


@pytest.mark.parametrize(("code", "rows"), VALUES)
def test_values(code, rows):
    assert x_after(code) == rows


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("x = 1 / (a - 3)", "divides by zero"),
        ("x = 9^9^9^9", "too large"),
        ("x = sqrt(-a)", "sqrt gives no finite, real number"),
        ("x = (-8)^(1/3)", "no finite, real number"),
        ("x = 2^-1^2", "needs parentheses"),
        ("x = A * v'", r"\* of 2×3 and 3×1 is not covered; \.\* goes by element"),
        ("x = 1 / v", "/ of 1×1 and 1×3"),
        ("x = v^2", r"\^ of 1×3"),
        ("x = A + [1 2]", "sizes 2×3 and 1×2 do not match"),
        ("x = A(0, 1)", "index 0 is not a whole number from 1 to 2"),
        ("x = A(1, 4)", "index 4"),
        ("x = A(1.5)", "index 1.5"),
        ("x = A; x(:, 1) = v", "1×3 values do not fit into 2×1 places"),
        ("x = A; x(:, 1) = []", "only whole rows"),
        ("x = A > 1; x(1) = 5", "logical matrix"),
        ("x = 1:1e15", "over the limit"),
        ("x = 1:Inf", "whole numbers"),
        ("x = zeros(1e300, 0)", "over the limit"),
        ("x = (1:1e5) + (1:1e5)'", "over the limit"),
        ("x = A; x(1e6, 1e6) = 1", "over the limit"),
        ("x = " + "(" * 500 + "1" + ")" * 500, "nested over the limit"),
        ("x = [2i]", "'i' is not covered"),
        ("x = 1 +", "not complete"),
        ("x = 'a' + 1", "text is not covered"),
        ("x = b + 1", "b is not set before"),
        ("x = rand(1)", "rand is not a function that gridrel knows"),
        ("PD = rand(1); y = PD; x = y", "it needs PD, and in line 2 rand is not"),
        ("x = 1; if NaN, x = 2; end", "neither true nor false"),
    ],
    ids=lambda text: text[:40],
)
def test_refusals(code, reason):
    with pytest.raises(gr.InputError, match=f"line 2: .*{reason}"):
        x_after(code)


def test_long_chains_need_no_recursion():
    assert x_after("x = " + "- " * 2001 + "1" + " + 1" * 2000) == [[1999]]


def test_limit_on_work(monkeypatch):
    monkeypatch.setattr(script, "MAX_COMPUTED", 1000)
    with pytest.raises(gr.InputError, match="over the limit of 1,000 values"):
        x_after("x = ones(10, 10);" + "x(:, :) = 1;" * 10)


def test_generated_sums_have_pythons_value():
    chance = random.Random(3)

    def generated(depth):
        if not depth:
            return chance.choice(["", "-"]) + chance.choice(["1.5", "2.0", "7e-1", "3.0^2", "2.0^-2"])
        text = generated(depth - 1)
        for _ in range(chance.randint(1, 3)):
            space = chance.choice(["", " "])
            text += space + chance.choice("+-*/") + space + generated(chance.randrange(depth))
        return f"({text})" if chance.random() < 0.5 else text

    for _ in range(200):
        texts = [generated(2), generated(2)]
        with contextlib.suppress(ZeroDivisionError):
            expected = [eval(text.replace("^", "**")) for text in texts]
            assert x_after(f"x = [{' '.join(texts)}]") == [pytest.approx(expected)]


def test_damaged_code_gives_a_value_or_an_input_error():
    chance, valid = random.Random(5), 0
    pieces = [*"[]();,:='+-*/^~&<. \n0", "end", "if ", "NaN", "Inf", "1e308", "A", "[]", ""]
    for _ in range(1500):
        code = chance.choice(VALUES)[0]
        at = chance.randrange(1, len(code))
        with contextlib.suppress(gr.InputError):
            outcome = Script(GIVEN + code[:at] + chance.choice(pieces) + code[at + chance.randint(0, 1) :])
            valid += "x" in outcome.variables and bool(outcome.table("x"))
    assert 100 < valid < 1000
