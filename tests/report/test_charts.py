import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pytest import approx

import gridrel as gr
from gridrel import equipment as eq
from tests.report.named_grid import BAD_MATHS, MATHS, SCRIPT, oddly_named
from tests.studies.contingency_grids import bipole, fails, leave_unsolved, link, two_buses

plot = gr.plot
DESIGN = eq.MMC(submodules=10, arms=1, submodule_failure_rate_per_year=0.1)


def pair():
    """100 MW over lines of 70 and 40 MW, out 10 % and 20 % of the time.

    Without `big` it sheds 60 MW with a probability of 0.08, without `small` 30 MW with 0.18, and without both
    100 MW with 0.02: 4.8 + 5.4 + 2 = 12.2 MW in the mean.
    """
    return two_buses(("big", {"rating_mw": 70, **fails(0.1)}), ("small", {"rating_mw": 40, **fails(0.2)}))


def bars(ax):
    return {label.get_text(): bar.get_width() for label, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)}


def whiskers(ax):
    return np.array([segment[:, 0] for segment in ax.collections[0].get_segments()])


def written(ax):
    """Return the text of the figure as it is drawn. Mathematics would come out letter by letter."""
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    return [text.text or "" for text in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")]


@pytest.fixture(scope="module")
def exact():
    return gr.assess(pair(), gr.Enumeration())


@pytest.fixture(scope="module")
def years():
    return gr.assess(pair(), gr.Sequential(years=30, seed=1, guarantee=0.87, maintenance=[("G", 240, 48)]))


def test_the_ranking_by_risk_and_by_severity():
    result = gr.screen(pair(), order=2)
    by_risk, by_severity = bars(plot.risk_ranking(result)), bars(plot.risk_ranking(result, rank="severity", top=2))
    assert list(by_risk) == ["big", "small", "big + small"]
    assert list(by_risk.values()) == approx([0.1 * 60 * 8760, 0.2 * 30 * 8760, 2 * 8760], rel=1e-4)
    assert by_severity == approx({"big + small": 100, "big": 60}, abs=0.01)
    assert "The first 2 of 3 contingencies that shed" in written(plot.risk_ranking(result, top=2))


def test_without_outage_data_the_ranking_is_by_severity():
    result = gr.screen(link())
    assert plot.risk_ranking(result).get_xlabel() == "Load shed after redispatch, MW"
    with pytest.raises(gr.InputError, match="needs outage data"):
        plot.risk_ranking(result, rank="risk")


def test_the_heat_map_has_pairs_on_both_sides_and_singles_on_the_diagonal():
    ax = plot.n_2_heat_map(gr.screen(pair(), order=2))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["big", "small"]
    assert ax.collections[1].get_array().ravel().tolist() == approx([60, 100, 100, 30], abs=0.01)


def test_an_unsolved_or_unscreened_pair_is_not_drawn_as_safe(monkeypatch):
    leave_unsolved(monkeypatch, "big", "small")
    with pytest.warns(gr.GridrelWarning):
        result = gr.screen(pair(), contingencies=[["big", "small"], ["big"]])
    assert {"unsolved", "not screened"} <= set(written(ax := plot.n_2_heat_map(result)))
    assert ax.collections[0].get_array().count() == 0
    assert "unsolved" in written(plot.risk_ranking(result))


def test_cut_sets_are_counted_by_order():
    ax = plot.cut_sets(gr.cut_sets(link(**fails()), order=3))
    assert [(round(bar.get_center()[0]), bar.get_height()) for bar in ax.patches] == [(1, 2), (2, 1), (3, 0)]


def test_the_histogram_has_each_shed_at_its_probability(exact):
    found = [(bar.get_x() + bar.get_width(), bar.get_height()) for bar in plot.shed_histogram(exact).patches]
    assert np.array(found) == approx(np.array([(30, 0.18), (60, 0.08), (100, 0.02)]))


def test_eens_by_bus_and_by_cause(exact):
    assert bars(plot.eens_by_bus(exact)) == approx({"city": 12.2 * 8760}, rel=1e-4)
    assert bars(plot.eens_by_cause(exact)) == approx({"line": 12.2 * 8760}, rel=1e-4)


def test_whiskers_are_confidence_intervals_or_bounds():
    sampled = gr.assess(pair(), gr.MonteCarlo(samples=2000, seed=1))
    eens, ax = sampled.eens_mwh_per_year, plot.eens_by_bus(sampled)
    assert whiskers(ax)[0] == approx(eens.value + np.array([-1.96, 1.96]) * eens.std_error, rel=1e-4)
    assert "95% confidence" in ax.get_xlabel()
    bounded = gr.assess(gr.load("cigre_b4"), gr.Enumeration(gap=0.3))
    ax = plot.eens_by_bus(bounded, top=1)
    ends = bounded.by_bus.loc["Ba-B1", ["eens_mwh_per_year_lower", "eens_mwh_per_year_upper"]]
    assert whiskers(ax)[0] == approx(ends.to_numpy()) and "bounds" in ax.get_xlabel()


@pytest.mark.parametrize("method", [gr.Enumeration(), gr.MonteCarlo(samples=20_000, seed=1), gr.Sequential(20, seed=1)])
def test_convergence_ends_at_the_estimate(method):
    result = gr.assess(pair(), method)
    ax = plot.convergence(result, index="lolp")
    assert ax.lines[0].get_xydata()[-1] == approx([result.samples, 0.28], rel=0.05)
    assert ax.get_ylim()[0] < 0.28 < ax.get_ylim()[1]


def test_importance_in_percent_and_by_another_measure():
    result = gr.importance(pair())
    # With `small` perfect 6 MW is left of the 12.2, and with `big` perfect too.
    assert bars(plot.importance(result)) == approx({"big": 620 / 12.2, "small": 620 / 12.2}, rel=1e-4)
    assert bars(plot.importance(result, measure="birnbaum")) == approx({"small": 0.9, "big": 0.8})


def test_importance_by_part_and_an_infinite_worth():
    result = gr.importance(two_buses(("L", {"rating_mw": 100, "outage_model": bipole()})))
    assert list(bars(plot.importance(result, by_part=True)).values()) == approx([50, 50], rel=1e-4)
    assert "infinite" in written(plot.importance(result, measure="risk_reduction_worth"))


def test_designs_side_by_side():
    designs = {"two": pair(), MATHS: pair().remove("small")}
    ax = plot.comparison(gr.compare(designs, gr.Enumeration()), index="lolp")
    assert bars(ax) == approx({"two": 0.28, MATHS: 1.0}) and MATHS in written(ax)
    assert [text.get_text() for text in ax.texts] == ["0.28", "1\n0.72 more"]


def test_the_capacity_table_in_mw():
    found = [(bar.get_center()[0], bar.get_height()) for bar in plot.capacity_table(bipole(), rating_mw=800).patches]
    assert np.array(found) == approx(np.array([(800, 0.64), (400, 0.32), (0, 0.04)]))


def test_mmc_curves_follow_the_closed_forms():
    none, one = plot.mmc_reliability(DESIGN, spare_submodules=[0, 1], years=3).lines
    age = none.get_xdata()
    assert age[-1] == 3 and none.get_ydata() == approx(np.exp(-age))
    assert one.get_ydata() == approx(11 * np.exp(-age) - 10 * np.exp(-1.1 * age))
    assert none.get_linestyle() != one.get_linestyle()
    assert plot.mmc_hazard(DESIGN).lines[0].get_ydata() == approx(1.0)


def test_the_spread_over_years_has_every_year_and_the_guarantee(years):
    for quantity in ("ens_mwh", "events", "energy_availability"):
        ax = plot.yearly_spread(years, quantity=quantity)
        assert sum(bar.get_height() for bar in ax.patches) == approx(100)
        assert ax.lines[0].get_xdata()[0] == approx(years.yearly[quantity].mean())
    assert "guarantee 0.87" in written(ax)


def test_the_timeline_is_of_the_worst_year_and_adds_up_to_its_energy(years):
    ax = plot.timeline(years)
    shed_mw, days, _ = ax.patches[0].get_data()
    assert shed_mw @ np.diff(days) * 24 == approx(years.yearly["ens_mwh"].max())
    assert {label.get_text() for label in ax.get_yticklabels(minor=True)} == {"big", "small", "G"}
    spans = [path.get_extents().intervalx for row in ax.collections for path in row.get_paths()]
    assert sum(np.allclose(span, [10, 12]) for span in spans) == 1


def test_a_grid_that_never_sheds_gets_a_sentence_and_not_an_empty_frame():
    grid = two_buses(("sure", {}), ("a", fails()), ("b", fails()))
    result = gr.assess(grid, gr.MonteCarlo(samples=100, seed=1))
    charts = [chart(result) for chart in (plot.shed_histogram, plot.eens_by_bus, plot.eens_by_cause, plot.convergence)]
    charts += [plot.risk_ranking(gr.screen(grid)), plot.cut_sets(gr.cut_sets(grid))]
    assert all(len(text := written(ax)) == 1 and text[0].startswith("No ") for ax in charts)
    quiet = gr.assess(grid, gr.Sequential(years=2, seed=1))
    assert "mean 0" in written(plot.yearly_spread(quiet)) and "0 MW" in written(plot.timeline(quiet))


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_are_drawn_as_typed():
    grid = oddly_named()
    screening, sequential = gr.screen(grid, order=2), gr.assess(grid, gr.Sequential(years=2, seed=1))
    for ax in (
        plot.diagram(grid),
        plot.risk_ranking(screening),
        plot.n_2_heat_map(screening),
        plot.importance(gr.importance(grid)),
        plot.timeline(sequential),
        plot.mmc_reliability({MATHS: DESIGN, BAD_MATHS: DESIGN}),
    ):
        assert {MATHS, BAD_MATHS} <= set(written(ax))
    assert SCRIPT in written(plot.eens_by_bus(sequential)) and SCRIPT in written(plot.diagram(grid))
    assert "_first" in written(plot.mmc_hazard({"_first": DESIGN}))
    assert any(BAD_MATHS in text for text in written(plot.capacity_table(eq.Unit(BAD_MATHS, **fails()))))


def test_every_plot_draws_on_the_given_axes_and_opens_no_figure(exact, years):
    from matplotlib import pyplot

    screening = gr.screen(pair(), order=2)
    subjects = {
        **dict.fromkeys(["shed_histogram", "eens_by_bus", "eens_by_cause", "convergence"], exact),
        **dict.fromkeys(["risk_ranking", "n_2_heat_map"], screening),
        **dict.fromkeys(["mmc_reliability", "mmc_hazard"], DESIGN),
        **dict.fromkeys(["yearly_spread", "timeline"], years),
        "diagram": pair(),
        "energy_balance": gr.assess(pair(), undelivered=True),
        "cut_sets": gr.cut_sets(pair()),
        "importance": gr.importance(pair()),
        "comparison": gr.compare({"a": pair(), "b": pair()}, gr.Enumeration()),
        "capacity_table": bipole(),
    }
    assert sorted(subjects) == plot.__all__
    for name, subject in subjects.items():
        ax = Figure().add_subplot()
        assert getattr(plot, name)(subject, ax=ax) is ax and isinstance(ax, Axes) and ax.has_data()
        with pytest.raises(gr.InputError, match=f"{name} takes .*, not a str"):
            getattr(plot, name)("cigre_b4")
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda exact: plot.timeline(exact), "Sequential"),
        (lambda exact: plot.convergence(exact, index="eens"), "did you mean 'eens_mwh_per_year'"),
        (lambda exact: plot.eens_by_bus(exact, top=0), "top must be"),
        (lambda exact: plot.eens_by_bus(exact, ax=Figure()), "one matplotlib Axes"),
        (lambda exact: plot.n_2_heat_map(gr.screen(pair())), "order=2"),
        (lambda exact: plot.importance(gr.importance(pair()), by_part=True), "outage_model"),
        (lambda exact: plot.mmc_hazard(DESIGN, spare_submodules=4), "list of numbers"),
        (lambda exact: plot.mmc_hazard(DESIGN, years=-1), "years must be"),
    ],
)
def test_bad_arguments_are_explained(exact, draw, message):
    with pytest.raises(gr.InputError, match=message):
        draw(exact)
