"""The reference of the shortcuts: every state evaluated at every hour."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridrel as gr
from gridrel.studies.enumeration import enumerator, method

TABLES = ("by_bus", "by_cause", "capacity_outage_table", "shed_distribution")


def in_full(grid):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(method.Convolution, "of", lambda *_: None)
        patch.setattr(enumerator, "has_linear_spans", lambda *_: False)
        result = gr.assess(grid, gr.Enumeration(max_states=10**7))
    assert result.stopped_by == "exhausted"
    return result


def assert_same(result, truth, rel, tables=TABLES):
    assert (result.stopped_by, result.unvisited_probability) == ("exhausted", 0)
    assert result.indices.keys() == truth.indices.keys()
    for name, estimate in result.indices.items():
        expected = truth.indices[name]
        assert (estimate.lower, estimate.value, estimate.upper) == approx(
            (expected.lower, expected.value, expected.upper), rel=rel
        ), name
    for name in tables:
        pd.testing.assert_frame_equal(getattr(result, name), getattr(truth, name), rtol=rel, atol=rel / 100, obj=name)


def assert_bounded(result, truth, slack=1e-6):
    """Every figure of the ``truth`` lies within the result's bounds."""
    for name, estimate in result.indices.items():
        value = truth.indices[name].value
        assert estimate.lower <= estimate.value <= estimate.upper
        assert estimate.lower - slack * value <= value <= estimate.upper + slack * value, name
    for table in ("by_bus", "by_cause"):
        own = getattr(result, table)
        for column in ("lolp", "eens_mwh_per_year"):
            value = getattr(truth, table)[column].reindex(own.index, fill_value=0.0)
            room = slack * (value.abs() + 1e-3)
            assert value.between(own[f"{column}_lower"] - room, own[f"{column}_upper"] + room).all(), (table, column)


def cumulative_at(table, amounts):
    """The probability of each amount or more, in a capacity outage table."""
    return np.array([table["probability"][table["shed_mw"] >= mw - 1e-9].sum() for mw in amounts])
