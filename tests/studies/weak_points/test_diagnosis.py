import json
import math
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

import gridrel as gr
from tests.studies.every_state import BRIDGE_Q, bridge, bridge_fails, solved, throttled, units, within

QUERIES = {
    "down(GB) and not down(ab)": lambda left: left["GB"] < 1 and left["ab"] == 1,
    "down(GB) or up(ab) and down(CA)": lambda left: left["GB"] < 1 or (left["ab"] == 1 and left["CA"] < 1),
    "!(down(GB) | down(ab))": lambda left: left["GB"] == left["ab"] == 1,
    "down(GB) XOR down('CA') ^ down(ab)": lambda left: sum(left[n] < 1 for n in ("GB", "CA", "ab")) % 2,
    "capacity(CA) = 0.5": lambda left: left["CA"] == 0.5,
    "capacity( CA ) <= .5 & ~capacity(CA) == 0 & up(bc)": lambda left: left["CA"] == 0.5,
    "down(ab) or up(ab)": lambda left: True,
    "down(bc)": lambda left: False,
}


def true_posterior(truth, holds, bus=None, known=lambda left: True):
    def mass(test):
        def counts(state, hour):
            left = dict(zip(truth.names, state, strict=True))
            return truth.shed(state, hour, bus) > 0 and known(left) and test(left)

        return truth.mean(counts)

    return mass(holds) / mass(lambda left: True)


@pytest.mark.parametrize(
    ("seed", "evidence", "known"),
    [
        (0, {}, lambda left: True),
        (1, {"bus": "C"}, lambda left: True),
        (2, {"up": "c", "down": ["ac"]}, lambda left: left["c"] == 1 and left["ac"] == 0),
        (3, {"down": "CA", "bus": "B"}, lambda left: left["CA"] < 1),
        (0, {"down": {"CA": 0.5}}, lambda left: left["CA"] == 0.5),
    ],
)
@pytest.mark.filterwarnings("ignore:Figures are missing", "ignore:None of the evaluated")
def test_posteriors_equal_brute_force_and_bounds_hold(seed, evidence, known):
    truth = solved(seed)
    result = gr.diagnose(truth.grid, queries=QUERIES, **evidence)
    cut = gr.diagnose(truth.grid, gr.Enumeration(max_states=8), **evidence)
    assert {*result.table.index, *result.up, *result.down} == set(truth.names)
    for name in result.table.index:
        expected = true_posterior(truth, lambda left, name=name: left[name] < 1, evidence.get("bus"), known)
        assert list(result.table.loc[name].iloc[2:]) == approx([expected] * 3)
        assert within(expected, *cut.table.loc[name, ["probability_lower", "probability_upper"]])

    def prior(test):
        return truth.mean(lambda state, hour: test(dict(zip(truth.names, state, strict=True))))

    for query, holds in QUERIES.items():
        expected = true_posterior(truth, holds, evidence.get("bus"), known)
        assert result.probability(query).value == result.queries.loc[query, "probability"] == approx(expected)
        assert within(expected, cut.probability(query).lower, cut.probability(query).upper)
        assert cut.prior(query) == approx(prior(lambda x, holds=holds: holds(x) and known(x)) / prior(known))


def test_the_bridge_meets_its_closed_form():
    result = gr.diagnose(bridge())
    expected = {name: q * bridge_fails(**{name: 1}) / bridge_fails() for name, q in BRIDGE_Q.items()}
    assert result.table["probability"].to_dict() == approx(expected, rel=1e-12)
    cuts = " or ".join(" and ".join(f"down({name})" for name in cut) for cut in ("ab", "cd", "aed", "bec"))
    assert result.prior(cuts) == approx(bridge_fails(), rel=1e-12)
    assert pickle.loads(pickle.dumps(result)).probability(cuts).value == approx(1)


def test_shedding_speaks_against_an_outage_that_helps():
    weak = gr.diagnose(throttled()).table.loc["weak"]
    assert (weak["prior"], weak["probability"]) == approx((0.2, 0.02 / 0.82))


def test_standard_errors_cover():
    expected = {f"down({n})": q * bridge_fails(**{n: 1}) / bridge_fails() for n, q in BRIDGE_Q.items()}
    expected["down(a) and down(e)"] = 0.03 * bridge_fails(a=1, e=1) / bridge_fails()
    scores = []
    for seed in range(30):
        table = gr.diagnose(bridge(), gr.MonteCarlo(samples=4000, seed=seed), queries=expected).queries
        scores += list((table["probability"] - list(expected.values())) / table["probability_std_error"])
    assert np.mean(np.abs(scores) < 1.96) > 0.9
    assert 0.75 < np.std(scores) < 1.2


def test_rare_evidence_costs_no_accuracy():
    grid = units(60, 555).update("G0", unavailability=1e-9).update("G1", unavailability=0)
    result = gr.diagnose(grid, down=["G0", "G1"], seed=2)
    expected = 0.05 * binom.sf(1, 57, 0.05) / binom.sf(2, 58, 0.05)
    row = result.table.loc["G7"]
    assert abs(row["probability"] - expected) < 4 * row["probability_std_error"] < 0.01
    # The prior of a long query is exact too, although the states are far too many to list.
    odd = " xor ".join(f"down(G{n})" for n in range(2, 60))
    assert result.prior(odd) == approx((1 - 0.9**58) / 2, rel=1e-12)


@pytest.mark.parametrize("method", [gr.MonteCarlo(samples=1000, seed=1), gr.Enumeration(max_states=30)])
def test_what_was_never_seen_is_not_a_quiet_zero(method):
    with pytest.warns(gr.GridrelWarning, match="missing .NaN. for G0"):
        result = gr.diagnose(units(12, 115).update("G0", unavailability=1e-9), method)
    assert math.isnan(result.table.loc["G0", "probability"])
    with pytest.warns(gr.GridrelWarning, match="missing"):
        assert math.isnan(result.probability("down(G0) and down(G1)").value)


def test_evidence_that_rules_out_shedding():
    with pytest.warns(gr.GridrelWarning, match="nothing to explain"):
        result = gr.diagnose(bridge(), up=["a", "c"])
    assert result.table["probability"].isna().all()
    assert result.prior("down(b) and down(d)") == approx(0.01)
    assert repr(result) and json.dumps(result.to_dict(), allow_nan=False)


def test_everything_is_known():
    result = gr.diagnose(throttled(), up=["weak", "strong"])
    assert result.table.empty and result.lolp.value == 1 and repr(result)


def test_a_component_that_is_out_of_service_is_down():
    grid = bridge().update("e", in_service=False)
    assert gr.diagnose(grid).prior("down(e)") == 1
    with pytest.raises(gr.InputError, match="'e' is not in service"):
        gr.diagnose(grid, up="e")


def test_names_that_look_like_a_query():
    grid = units(1, 15).add(gr.Generator("and (not) it's", bus="town", max_p_mw=10, unavailability=0.25))
    assert gr.diagnose(grid).prior("""down("and (not) it's") and up(G0)""") == approx(0.25 * 0.95)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("", "at its end, expected down"),
        ("weak and strong", "at character 1 .'weak and strong'., expected down"),
        ("down(waek)", "did you mean 'weak'"),
        ("down(town)", "is an AC bus"),
        ("down(weak) down(strong)", "at character 12"),
        ("(down(weak)", "expected '.'"),
        ("down(weak) and", "at its end"),
        ("capacity(weak)", "a comparison"),
        ("capacity(weak) < 50", "from 0 to 1"),
        ("print('text')", "expected down"),
        ("(" * 5000, "nested"),
        ("not " * 5000 + "down(weak)", "nested"),
        (7, "must be text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_queries(query, message):
    with pytest.raises(gr.InputError, match=message):
        gr.diagnose(throttled(), queries=query)


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ({"up": "weak", "down": "weak"}, "both up and down"),
        ({"up": "waek", "down": "srtong"}, "2 faults"),
        ({"down": {"weak": 1}}, "from 0 to below 1"),
        ({"down": {"weak": "half"}}, "from 0 to below 1"),
        ({"up": [3]}, "up must be text"),
    ],
)
def test_bad_evidence(evidence, message):
    with pytest.raises(gr.InputError, match=message):
        gr.diagnose(throttled(), **evidence)
