import dataclasses
import json
import math
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

from gridrel import equipment as eq
from gridrel.errors import InputError
from tests.equipment.papers import guo_link, unit

TENTH = eq.Unit("tenth", unavailability=0.1, repair_hours=876)


def test_a_unit_by_hand():
    table = unit("u", 2, 1095).capacity_table
    assert table["probability"].tolist() == approx([0.8, 0.2])
    assert table["frequency_per_year"].tolist() == approx([1.6, 1.6])
    assert table["duration_hours"].tolist() == approx([4380, 1095])
    assert table["cumulative_probability"].tolist() == approx([1, 0.2])
    assert table["cumulative_duration_hours"].tolist() == approx([math.nan, 1095], nan_ok=True)


def test_a_unit_over_time_by_hand():
    hours = np.array([[0, 100], [1000, 1e6]])
    assert unit("u", 2, 1095).availability_over_time(hours=hours) == approx(0.8 + 0.2 * np.exp(-10 * hours / 8760))
    assert isinstance(TENTH.availability_over_time(hours=3), float)
    assert TENTH.availability_over_time(hours=[]).shape == (0,)


def test_a_part_that_never_fails():
    block = eq.Series("s", [unit("sound", 0, 10)])
    assert block.capacity_table["capacity"].tolist() == [1]
    assert block.sensitivity_by_part["failure_rate_elasticity"].tolist() == [0]
    assert block._part_effects()[0].if_failed.tolist() == [0, 1]


def test_equal_capacities_merge_despite_rounding():
    block = eq.Parallel("p", [TENTH] * 100, ratings=[0.1, 0.2, 0.3, 0.7] * 25)
    assert block._levels.capacity == approx(np.arange(325, -1, -1) / 325, abs=1e-12)
    assert block._levels.capacity[[0, -1]].tolist() == [1, 0]
    assert block.energy_availability == approx(0.9)


def test_a_thousand_parts_keep_their_rarest_states():
    part = eq.Unit("cell", unavailability=0.001, repair_hours=876)
    down = eq.KOutOfN("arm", [part] * 1000, k=950).capacity_table.iloc[-1]
    assert down["probability"] == approx(binom.sf(50, 1000, 0.001), rel=1e-10, abs=0)
    assert down["frequency_per_year"] == approx(binom.pmf(51, 1000, 0.001) * 51 * 10, rel=1e-10, abs=0)


def test_sensitivity_keeps_its_precision_when_outages_are_rare():
    block = eq.KOutOfN("any", [eq.Unit("u", unavailability=1e-9, repair_hours=1)] * 3, k=1)
    assert block.energy_unavailability == approx(1e-27, rel=1e-12, abs=0)
    assert block.sensitivity_by_type.loc["u"].tolist() == approx([3, 3 * (1 - 1e-9), 3 * (1 - 1e-9)], rel=1e-12)


def test_paths_are_distinct_and_readable():
    names = ["a", "a", "a 1", "b / c"]
    block = eq.Series("s", [*(unit(name, 1, 1) for name in names), eq.Series("b", [unit("c", 1, 1)])])
    assert [effect.path for effect in block._part_effects()] == ["a 2", "a 3", "a 1", "b / c 1", "b / c 2"]
    assert guo_link().sensitivity_by_part.index[:2].tolist() == ["end 1 / transformer", "end 2 / transformer"]


def test_a_chain_may_start_in_a_state_that_it_leaves_for_good():
    chain = eq.MarkovChain(
        "c",
        states={"down": 0, "new": 1, "worn": 0.5},
        rates_per_year={"new": {"worn": 1}, "worn": {"down": 1}, "down": {"worn": 3}},
    )
    assert chain.state_probabilities == approx({"down": 0.25, "new": 0, "worn": 0.75})
    assert chain.availability_over_time(hours=[0, 1e7]) == approx([1, 0.375])
    assert dataclasses.replace(chain, start="down").availability_over_time(hours=0) == 0


def test_blocks_are_values():
    link, twin = guo_link(), guo_link()
    assert link == twin and hash(link) == hash(twin) and pickle.loads(pickle.dumps(link)) == link
    assert pickle.loads(pickle.dumps(link)).energy_availability == link.energy_availability
    assert link != guo_link(unit("transformer", 0.05, 999))
    assert eq.Series("x", [TENTH]) != eq.Parallel("x", [TENTH])
    with pytest.raises(dataclasses.FrozenInstanceError):
        link.name = "other"
    with pytest.raises(ValueError, match="read-only"):
        link._levels.probability[0] = 1


def test_a_block_shows_itself_and_keeps_names_as_text():
    block = eq.Series("<b>", [unit("<i>", 2, 1095), TENTH])
    assert "energy availability 0.720000" in repr(block)
    assert "<b>" not in block._repr_html_() and "<i>" not in block._repr_html_()
    content = json.loads(json.dumps(block.to_dict(), allow_nan=False))
    assert content["equivalent_outage_hours_per_year"] == approx(0.28 * 8760)


def test_parallel_equivalent_of_three_is_near_the_exact_block():
    parts = [unit("a", 1, 5), unit("b", 2, 8), unit("c", 0.5, 20)]
    rough = eq.approximate_parallel("p", parts)
    assert rough.failure_rate_per_year == approx(1 * 2 * 0.5 * (40 + 100 + 160) / 8760**2)
    assert rough.energy_unavailability == approx(eq.KOutOfN("p", parts, k=1).energy_unavailability, rel=0.005)


def chain(**changes):
    fields = {"states": {"up": 1, "down": 0}, "rates_per_year": {"up": {"down": 1}, "down": {"up": 9}}}
    return eq.MarkovChain("x", **fields | changes)


def nested(depth, width):
    block = TENTH
    for _ in range(depth):
        block = eq.Series("x", [block] * width)
    return block


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: unit("x", -1, 5), "failure_rate_per_year must be a number from 0"),
        (lambda: unit("x", math.nan, 5), "not nan"),
        (lambda: unit("x", 10**400, 5), "so large a number"),
        (lambda: unit("x", True, 5), "not True"),
        (lambda: unit("x", "1", 5), "not '1'"),
        (lambda: unit("x", 1, 0), "repair_hours must be greater than 0 on a part that fails"),
        (lambda: eq.Unit("x", repair_hours=5), "exactly one of"),
        (lambda: eq.Unit("x", unavailability=1, repair_hours=5), "below 1"),
        (lambda: eq.Series("x", []), "at least one entry"),
        (lambda: eq.Series("x", TENTH), "must be a list"),
        (lambda: eq.Series("x", [TENTH, "valve"]), "entry 2 of parts must be a block"),
        (lambda: eq.KOutOfN("x", [TENTH] * 2, k=3), "k is 3, above its number of parts, 2"),
        (lambda: eq.KOutOfN("x", [TENTH] * 2, k=1.5), "whole number"),
        (lambda: eq.Parallel("x", [TENTH] * 2, ratings=[1]), "each of its 2 parts"),
        (lambda: eq.Bank("x", [TENTH], capacities=[100, 0]), "share from 0 to 1, not 100"),
        (lambda: eq.Bank("x", [TENTH], capacities=[1]), "needs 2 entries"),
        (lambda: eq.Bank("x", [TENTH], capacities=[0, 1]), "must not rise"),
        (lambda: chain(rates_per_year={"up": {"down": 0}}), "no single steady state"),
        (lambda: chain(rates_per_year={"up": {"dwn": 1}}), "did you mean 'down'"),
        (lambda: chain(rates_per_year={"up": {"down": -1}}), "rates_per_year.up.down must be"),
        (lambda: chain(rates_per_year={"up": {"up": 1}}), "to itself"),
        (lambda: chain(failures={"up": ["gone"]}), "has no rate"),
        (lambda: chain(states={}, rates_per_year={}), "at least one state"),
        (lambda: eq.approximate_series("x", [chain()]), "take only a Unit"),
        (lambda: eq.Parallel("x", [TENTH] * 40, ratings=2.0 ** np.arange(40) / 1e6, cap=1), "4,096 levels"),
        (
            lambda: eq.Parallel("x", [eq.Parallel("p", [TENTH] * 11, ratings=2 ** np.arange(11))] * 2),
            "too large",
        ),
        (lambda: nested(5, 10), "100,000 parts"),
        (lambda: nested(40, 1), "nested 33 deep"),
    ],
)
def test_bad_input_names_the_block(make, message):
    with pytest.raises(InputError, match=f"block 'x': .*{message}"):
        make()


@pytest.mark.parametrize("hours", [-1, math.nan, "soon", [[1], [1, 2]], None])
def test_bad_times(hours):
    with pytest.raises(InputError, match="hours must be"):
        TENTH.availability_over_time(hours=hours)


def test_rates_too_far_apart_are_refused_not_turned_into_nan():
    # The way back to "a" needs three rare steps in a row, each against a fast return.
    rates = {"a": {"b": 1}, "b": {"c": 1e-100}, "c": {"b": 1e12, "d": 1e-100}, "d": {"b": 1e12, "a": 1e-100}}
    with pytest.raises(InputError, match="block 'x': its rates lie too far apart"):
        eq.MarkovChain("x", states={"a": 1, "b": 0, "c": 0, "d": 0}, rates_per_year=rates)
