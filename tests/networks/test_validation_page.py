"""The validation page's verdicts are computed rightly, and its exact tables are up to date."""

import re

import click
import pytest

from benchmarks.validation.__main__ import PAGE, SECTIONS, filled
from benchmarks.validation.figures import UNEXPLAINED, Figure
from gridrel.formats.bundled import catalogue
from gridrel.studies.core.estimate import Estimate


@pytest.mark.parametrize(
    ("printed", "ours", "margins", "agrees"),
    [
        ("1,176", 1176.4, {}, True),
        ("1,176", 1176.6, {}, False),
        ("6.743e-06", 6.7434e-6, {}, True),
        ("6.743e-06", 6.7436e-6, {}, False),
        ("4.1; 4.2", [4.1, 4.3], {}, False),
        ("4.1; 4.2", [4.1, 4.3], {"within": 0.2}, True),
        ("100", Estimate(110.0, 3, 104, 116), {"std_error": 4}, True),
        ("100", Estimate(111.0, 3, 105, 117), {"std_error": 4}, False),
        ("100", float("nan"), {}, False),
    ],
)
def test_agreement(printed, ours, margins, agrees):
    figure = Figure("what", "source", printed, ours, **margins)
    assert figure.agrees == agrees
    assert (UNEXPLAINED in figure.cells()) != agrees


def test_only_the_named_table_is_replaced():
    page = "a\n<!-- table: x -->\nold\n<!-- end -->\nb\n<!-- table: y -->\nkept\n<!-- end -->\n"
    assert filled(page, {"x": r"new \1"}) == page.replace("old", "\nnew \\1\n")
    with pytest.raises(click.ClickException, match="table: z"):
        filled(page, {"z": "new"})


@pytest.mark.parametrize(
    "section", ["bipolar_link", "multi_terminal", "review", pytest.param("rings", marks=pytest.mark.slow)]
)
def test_the_page_is_up_to_date(section):
    page = PAGE.read_text(encoding="utf-8")
    assert filled(page, SECTIONS[section]()) == page
    assert UNEXPLAINED not in page


def test_the_manual_lists_every_grid_as_it_is():
    page = PAGE.with_name("networks.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \| .* \| (\d+) \| ([\d,]+) \| ([a-z ]+) \|$", page, re.MULTILINE)
    assert sorted(rows) == sorted(
        (name, str(entry["dc_buses"]), f"{entry['load_mw']:,.0f}", entry["provenance"])
        for name, entry in catalogue().items()
    )
