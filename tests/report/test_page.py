import html
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

import gridrel as gr
from gridrel.cli.app import app
from gridrel.physics.evaluator import Evaluator, Stage
from gridrel.physics.network import Network
from gridrel.report import scope, tables
from gridrel.report.findings import checksum
from gridrel.report.studies import findings_of
from gridrel.report.verdict import verdict_of
from gridrel.studies.core.state_space import StateSpace
from tests.physics.grids import hub
from tests.report.named_grid import MATHS, SCRIPT, oddly_named
from tests.studies.contingency_grids import bipole, fails, leave_unsolved, link, two_buses


def verdict(grid, **arguments):
    return "\n".join(verdict_of(findings_of(grid, **arguments)).lines())


def run(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


def test_the_verdict_of_a_link_worked_by_hand():
    # It works 0.9 · 0.8 · 0.99 = 71.28 % of the time. Were `receive` perfect, 10.9 of the 28.72 % would be left.
    words = verdict(link(**fails(0.1)).update("receive", unavailability=0.2))
    assert "about 2,500 hours a year. That is 28.7% of the time" in words
    assert "Not N-1 secure. Of 4 single outages, 2 shed load" in words
    assert "1. receive: 62% (converter). With it alone out, 500 MW is shed.\n  2. send: 28%" in words
    assert "  3. L" in words and "  4." not in words


def test_the_verdict_says_what_is_lost_with_nothing_out():
    # Of 900 MW, 100 are always shed, and 800 more while `receive` is out: 100 of a mean of 180 MW.
    words = verdict(link(load_mw=900).update("receive", **fails(0.1)))
    assert "Some load is lost all year." in words and "56% would be lost even with nothing out" in words


def test_the_n_1_verdict_does_not_speak_for_the_hours_of_the_profiles():
    grid = two_buses(*((name, {"rating_mw": 100, **fails()}) for name in "ab")).update("city", profile="load")
    grid.profiles = {"load": [1.0, 1.5]}
    assert "N-1 secure, for the outages covered, at the stated MW." in verdict(grid)


def test_without_outage_data_the_weakest_points_are_the_smallest_cut_sets():
    grid = two_buses(("a", {"rating_mw": 70}), ("b", {"rating_mw": 40}))
    words = verdict(grid)
    assert "How often load is lost is unknown." in words
    assert "1. G: sheds 100 MW, at city.\n  2. a: sheds 60 MW, at city.\n  3. b: sheds 30 MW" in words
    short = verdict(grid.update("city", load_mw=120))
    assert "nothing out, the grid sheds 10.00 MW" in short and "2. a: sheds 80 MW" in short


@pytest.mark.filterwarnings("ignore::gridrel.GridrelWarning")
def test_none_seen_is_not_called_never():
    grid = two_buses(("sure", {}), ("a", fails()))
    assert "No load is ever lost, by the outage data given." in verdict(grid)
    assert "N-1 secure, for the outages covered." in verdict(grid)
    # With no event in 100 samples, the bound is (1 - 0.05^0.01) · 8,760 = 259 hours.
    words = verdict(grid, method=gr.MonteCarlo(samples=100, seed=1))
    assert "does not rule it out. With 95% confidence, load is lost for at most 260 hours" in words
    assert "The estimate is rough" in verdict(link(**fails()), method=gr.MonteCarlo(samples=30, seed=1))


def test_where_nothing_sheds_the_weakest_points_break_limits():
    grid = link(max_i_ka=2).add(gr.Generator("local", bus="city", max_p_mw=500, p_mw=0)).update("L1", **fails())
    findings = findings_of(grid)
    assert "  1. L1: L2 (a – b) 2.5 > 2 kA." in verdict_of(findings).lines() and not findings.warnings


def test_the_page_has_its_parts_in_order(report):
    grid = link(**fails())
    grid.description = "Synthetic: every number is assumed."
    text = report(grid, method=gr.Sequential(years=3, seed=7))
    parts = ["Verdict", grid.description, "Diagram", "Value ± standard error", "Contingencies", "Minimal cut sets"]
    parts += ["The worst year", "To repeat", checksum(grid), "3 years, seed 7", "Assumptions", "Unsolved states"]
    for part in parts:
        _, found, text = text.partition(part)
        assert found, part


@pytest.mark.usefixtures("without_charts")
@pytest.mark.parametrize(
    "arguments",
    [{}, {"method": gr.MonteCarlo(samples=500), "order": 1}, {"method": gr.Sequential(2, maintenance=[("G", 5, 9)])}],
)
def test_the_call_in_the_report_repeats_it(report, arguments):
    def findings(text):
        return re.sub(r"in [\d.]+ s|\d\d:\d\d UTC", "", text)

    first = report(link(**fails()), **arguments)
    call = re.search(r"gridrel\.(write_report\(.*\))", first).group(1)
    names = {"grid": link(**fails()), "gridrel": gr}
    again = eval(call, names | {"write_report": lambda grid, path, **given: report(grid, **given)})
    assert "seed=" in call and findings(again) == findings(first)


def test_the_checksum_follows_the_content_and_not_the_file(tmp_path):
    grid = link(**fails()).update("G", outage_model=bipole(), profile="wind")
    grid.profiles = {"wind": [0.5, 1.0]}
    for name in ("grid.toml", "grid.json", "grid.xlsx"):
        gr.save(grid, tmp_path / name)
        assert checksum(gr.load(tmp_path / name)) == checksum(grid)
    calmer = grid.copy()
    calmer.profiles = {"wind": [0.4, 1.0]}
    assert len({checksum(each) for each in (grid, calmer, grid.copy().update("L1", repair_hours=11))}) == 3


@pytest.mark.usefixtures("without_charts")
def test_unsolved_states_and_warnings_are_on_the_page_and_still_raised(report, monkeypatch):
    leave_unsolved(monkeypatch, "L1")
    with pytest.warns(gr.GridrelWarning, match="could not be solved"):
        text = report(link(**fails()))
    assert "could not be solved" in text.partition("Read this with care")[2].partition("Diagram")[0]
    unsolved = text.partition("Unsolved states")[2]
    assert "counts as shedding all load" in unsolved and re.search(r"L1\s*indices\s*0.0729", unsolved)


@pytest.mark.filterwarnings("ignore::gridrel.GridrelWarning")
@pytest.mark.parametrize(
    ("grid", "said"),
    [
        (link(), "There are none without outage data"),
        (link(r_ohm=100).update("L1", **fails()), "does not converge"),
        (link(load_mw=0, **fails()), "No load is ever lost"),
        (two_buses(("L", {"rating_mw": 100, "outage_model": bipole()})), "L (at 50%)"),
        (gr.Grid().add(gr.ACBus("alone", load_mw=5)), "the grid sheds 5.00 MW"),
        (gr.Grid().add(gr.DCBus("alone", vn_kv=320)), "Nothing is attached to alone"),
    ],
    ids=["no outage data", "no power flow", "no load", "no DC part", "nothing can be out", "no AC part"],
)
def test_a_grid_that_lacks_something_gets_a_report(report, grid, said):
    text = report(grid)
    assert said in text and "nan" not in re.findall(r"\w+", text)


def test_orders_fall_as_the_grid_grows():
    def chosen(grid, order=None):
        return scope.scope_of(StateSpace(Network(grid)), order)

    small, middling = chosen(gr.load("cigre_b4")), chosen(gr.load("continental_overlay"))
    assert (small.order, small.cut_order, small.notes) == (2, 3, ())
    assert (middling.order, middling.cut_order) == (2, 2) and "cut sets to order 2" in middling.notes[0]
    large = gr.random_grid(200, seed=1)
    assert (chosen(large).order, chosen(large).cut_order) == (1, 1) and chosen(large).samples
    assert (chosen(large, 2).order, chosen(large, 2).cut_order, chosen(large, 2).notes) == (2, 2, ())


@pytest.mark.usefixtures("without_charts")
def test_a_report_that_did_less_says_so_and_claims_no_more(report, monkeypatch):
    for name in ("_FOR_SINGLES", "_FOR_PAIRS", "_FOR_CUT_SETS", "_LARGE_EFFORT", "_LEAST_STATES"):
        monkeypatch.setattr(scope, name, 2)
    monkeypatch.setattr(scope, "_FOR_SAMPLES", 3500)
    grid = link(**fails()).update("G", **fails(0.5)).update("L1", **fails(0.2)).update("L2", **fails(0.2))
    with pytest.warns(gr.GridrelWarning, match="the samples ran out"):
        text = report(grid, seed=1)
    assert "only 2 of the 5 candidates" in text and "at most 500 samples" in text and "500 samples, seed 1" in text
    assert "N-1 security is undecided" in text and "2 converters (send, receive)" in text


def test_a_shortened_table_keeps_the_singles_the_riskiest_and_the_severest(monkeypatch):
    monkeypatch.setattr(tables, "MOST_ROWS", 6)
    lines = {"a": (40, 1e-4), "b": (30, 1e-4), "c": (20, 0.1), "d": (10, 0.1)}
    findings = findings_of(two_buses(*((name, {"rating_mw": mw, **fails(q)}) for name, (mw, q) in lines.items())))
    table = tables.contingencies(findings.grid, findings.screening)
    assert {row.cells[0].text for row in table.rows} == {*lines, "a + b", "c + d"} and table.total == 10


@pytest.mark.usefixtures("without_charts")
def test_progress_rises_to_the_end(report):
    shares = []
    report(link(**fails()), progress=shares.append)
    assert shares == sorted(shares) and shares[0] >= 0 and shares[-1] == 1


def test_bad_arguments_are_refused_before_any_work_and_nothing_is_overwritten(tmp_path):
    (tmp_path / "folder.html").mkdir()
    for name in ("grid.toml", "old.html"):
        (tmp_path / name).write_text("kept")
    for name, arguments, message in [
        ("grid.toml", {}, "must end in .html"),
        ("folder.html", {}, "it is a folder"),
        ("nowhere/study.html", {}, "the folder .*nowhere does not exist"),
        ("old.html", {"order": 0}, "order must be"),
        ("old.html", {"seed": -1}, "seed must be"),
        ("old.html", {"method": "monte-carlo"}, "method must be"),
        ("old.html", {"method": gr.MonteCarlo(), "seed": 1}, "go to the method"),
    ]:
        with pytest.raises(gr.InputError, match=message):
            gr.write_report(link(), tmp_path / name, **arguments, progress=pytest.fail)
    assert [path.read_text() for path in tmp_path.iterdir() if path.is_file()] == ["kept", "kept"]


@pytest.mark.slow
def test_the_users_matplotlib_is_left_alone(tmp_path):
    program = """
import matplotlib, gridrel as gr
matplotlib.rcParams.update({"text.usetex": True, "font.size": 33, "svg.fonttype": "path"})
before = dict(dict.items(matplotlib.rcParams))  # A plain copy would itself pick a backend.
gr.write_report(gr.load("vsc_link"), "study.html")
assert dict(dict.items(matplotlib.rcParams)) == before  # So no backend was picked either.
from matplotlib import pyplot
assert not pyplot.get_fignums()
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.usefixtures("without_charts")
def test_the_command_prints_the_verdict_with_names_as_typed(tmp_path):
    grid, source, output = oddly_named().update("G", name="<b>G</b>"), tmp_path / "grid.toml", tmp_path / "study.html"
    grid.description = ""
    gr.save(grid.update(MATHS, unavailability=0.3), source)
    assert f"1. {MATHS}: " in run(source, "-o", output).stdout
    assert SCRIPT not in output.read_text(encoding="utf-8")
    gr.save(link().update("city", name=SCRIPT), source)
    content = json.loads(run(source, "-o", output, "--order", 1, "--json").stdout)
    assert content["output"] == str(output) and f"sheds 500 MW, at {SCRIPT}." in content["verdict"][3]
    refused = run(source, "-o", source)
    assert refused.exit_code == 2 and "must end in .html" in refused.stderr


@pytest.mark.usefixtures("without_charts")
def test_the_page_says_how_the_grid_was_read_and_what_was_doubtful(tmp_path):
    source, output = tmp_path / "my grid.toml", tmp_path / "study.html"
    gr.save(link(), source)
    done = run(source, "--outages", "xie2017", "--aggregate-ac", "-o", output)
    text = html.unescape(output.read_text(encoding="utf-8"))
    assert "failures are far too rare" in text.partition("Read this with care")[2].partition("Diagram")[0]
    assert done.stderr.count("failures are far too rare") == 1
    assert "'my grid.toml' --outages xie2017 --aggregate-ac" in text and str(tmp_path) not in text


def test_a_case_that_breaks_limits_is_dispatched_and_the_page_says_so(report):
    grid = hub("to", failure_rate_per_year=0.5, repair_hours=876).update("S", rating_mw=550)
    text = report(grid.update("South", max_infeed_loss_mw=500))
    assert "The stated case breaks 1 limit with nothing out, so the report dispatched it" in text
    assert "Infeed limits are broken" in text and "550.00 MW in the area of South (limit 500 MW)" in text
    assert "trips its protection zone" in text and "exactly this out" in text
    row = tables.contingencies(grid, findings_of(grid, seed=1).screening)
    shown = dict(zip(row.headings, (cell.number for cell in row.rows[0].cells), strict=True))
    assert (shown["Times a year"], shown["Risk, MWh/yr"]) == pytest.approx((0.5 / 1.05, 200 * 8760 / 21), rel=1e-5)


def test_a_case_without_a_dispatch_is_screened_as_stated(report):
    assert "is screened as it is, because no feasible dispatch" in report(
        hub().update("north plant", min_p_mw=1500).update("North", load_mw=10)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gridrel.GridrelWarning")
def test_a_search_for_severe_outages_that_is_ended_early_is_named(monkeypatch):
    evaluate, asked = Evaluator.evaluate, []

    def slow_with_many_out(self, states, hours=-1):
        outcomes = evaluate(self, states, hours)
        outcomes.stage[(states < 1).sum(axis=1) > 8] = Stage.IPOPT
        asked.append(np.count_nonzero(outcomes.stage == Stage.IPOPT))
        return outcomes

    monkeypatch.setattr(Evaluator, "evaluate", slow_with_many_out)
    monkeypatch.setattr(scope, "_LARGE_EFFORT", 2)
    monkeypatch.setattr(scope, "_FOR_SAMPLES", 20_000)
    monkeypatch.setattr(scope, "_FOR_SLOW", 1e9)
    grid = two_buses(*((f"L{n}", {"rating_mw": 4, **fails(0.03)}) for n in range(28)))
    assert "ended early" not in " ".join(findings_of(grid, order=1, seed=1).limits)
    whole, asked[:] = sum(asked), []
    monkeypatch.setattr(scope, "_FOR_SLOW", 0)
    monkeypatch.setattr(scope, "_LEAST_SLOW", 2)
    assert "ended early, once over 2 of its states" in findings_of(grid, order=1, seed=1).limits[-1]
    assert 2 < sum(asked) < whole / 2
