"""Reports that a time limit, Ctrl-C or an error stops. The clock moves only when a test moves it."""

import itertools
import json
import math
import re
from concurrent.futures import Executor, Future

import pytest
from click.testing import CliRunner

import gridrel as gr
from gridrel import deadline
from gridrel.cli.app import app
from gridrel.report import pictures, scope, studies
from gridrel.report.diagram import positions
from gridrel.report.studies import findings_of
from gridrel.report.timetable import Stop, Timetable
from gridrel.report.verdict import verdict_of
from gridrel.studies import automatic
from tests.physics.grids import hub
from tests.studies.contingency_grids import fails, link, two_buses

pytestmark = [
    pytest.mark.usefixtures("without_charts"),
    pytest.mark.filterwarnings("ignore::gridrel.GridrelWarning"),
]


class Clock:
    def __init__(self):
        self.seconds, self.per_look = 0.0, 0.0

    def __call__(self):
        self.seconds += self.per_look
        return self.seconds

    def spend(self, seconds):
        self.seconds += seconds
        deadline.heed_deadline()


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(deadline, "now", clock := Clock())
    return clock


@pytest.fixture(autouse=True)
def one_rough_diagram(monkeypatch):
    monkeypatch.setattr(pictures, "_MOST_FOR_VIEWS", 0)
    monkeypatch.setattr(positions, "_MOST_FOR_RESTARTS", 0)


def before(monkeypatch, name, act):
    """Do something, with its arguments, whenever the report starts a study."""
    study = getattr(studies, name)

    def patched(*arguments, **keywords):
        act(*arguments, **keywords)
        return study(*arguments, **keywords)

    monkeypatch.setattr(studies, name, patched)


def after_progress(monkeypatch, name, calls, act):
    """Do something when a study reports progress for this time."""
    study, count = getattr(studies, name), itertools.count(1)

    def patched(*arguments, progress, **keywords):
        return study(*arguments, progress=lambda share: (progress(share), next(count) == calls and act()), **keywords)

    monkeypatch.setattr(studies, name, patched)


def raising(error):
    def act(*_, **__):
        raise error

    return act


def ctrl_c():
    raise KeyboardInterrupt


def weak_at_the_end():
    """Only the line that is out least sheds load alone: without it, 7 · 10 MW are left for 100."""
    grid = two_buses(*((f"L{n}", {"rating_mw": 10, **fails(0.1)}) for n in range(7)))
    return grid.add(gr.ACLine("big", from_bus="plant", to_bus="city", rating_mw=100, **fails(0.01)))


def run(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


def test_what_a_study_leaves_of_its_share_goes_to_the_next(clock):
    timetable, shares = Timetable({"a": 1, "b": 1, "c": 2}, 100.0, Stop.at_limit(100), None), []
    for title, takes in ("a", 10), ("b", 40), ("c", 0):
        timetable.turn_to(title)
        shares.append(timetable.seconds_left)
        clock.seconds += takes
    assert shares == [100 / 4, 90 / 3, 50]


@pytest.mark.parametrize(
    "method",
    [
        gr.MonteCarlo(cov=0.03, seed=3),
        *(pytest.param(m, marks=pytest.mark.slow) for m in (None, gr.Sequential(70, seed=3))),
    ],
)
def test_a_limit_that_is_not_reached_changes_nothing(report, clock, method):
    def text(**limit):
        given = {"method": method} if method else {"seed": 3}
        return re.sub(r"in [\d.]+ s|\d\d:\d\d UTC", "", report(link(**fails()), **given, **limit))

    clock.per_look = 0.001
    assert (limited := text(time_limit=1e6)) == text()
    assert "incomplete" not in limited and "time_limit" not in limited


def test_with_no_time_the_page_says_that_nothing_was_studied(report, clock):
    clock.per_look = 1.0
    grid = hub(**fails()).update("South", max_infeed_loss_mw=5000).update("wind", must_take=True)
    with pytest.warns(gr.GridrelWarning, match="This report is incomplete"):
        text = report(grid, time_limit=0.5)
    for section in "Indices", "Contingencies", "Minimal cut sets of delivery", "Minimal cut sets of load":
        assert re.search(rf"{section}\s*Not studied, because the time limit of 0.5 s left too little time", text)
    assert (
        "N-1 security is unknown, as is whether infeed limits are kept." in text
        and "weakest points are unknown" in text
    )
    assert "outage data" not in text.partition("To repeat")[0] and "Contingencies not studied" in text


@pytest.mark.parametrize("reach", [2, 4, 8])
def test_part_of_the_outages_passes_no_verdict(report, clock, monkeypatch, reach):
    def too_slow_beyond(grid, order, candidates, **_):
        while order > 1 or len(candidates or range(8)) > reach:
            clock.spend(1)

    monkeypatch.setattr(scope, "_FIRST_CANDIDATES", 2)
    monkeypatch.setattr(scope, "_WIDER", 2)
    monkeypatch.setattr(studies.Widening, "_seconds_for", lambda *_: math.inf)
    before(monkeypatch, "screen", too_slow_beyond)
    before(monkeypatch, "cut_sets", too_slow_beyond)
    text = report(weak_at_the_end().update("city", max_infeed_loss_mw=500), time_limit=100, seed=1)
    if reach == 8:
        assert "Not N-1 secure" in text and "Infeed limits are kept" in text
        assert "every single outage, and none of 2 or more" in text and "1 minimal cut set up to order 1" in text
    else:
        assert f"single outages of only {reach} of the 8 candidates" in text and "N-1 security is undecided" in text
        assert "Whether infeed limits are kept is undecided" in text and "leaves open whether the grid has any" in text
        assert not re.search("N-1 secure|Infeed limits are kept|No minimal cut set|No weak point", text)


def test_time_that_is_left_at_the_end_goes_to_the_contingencies(clock, monkeypatch):
    # Their first share is 4/12 of the 96 s that drawing leaves.
    before(monkeypatch, "screen", lambda grid, order, **_: clock.spend(40 if order == 2 else 1))
    assert not (findings := findings_of(link(**fails()), time_limit=100)).shortfalls
    assert findings.screening.order == 2 and clock.seconds == 81


@pytest.mark.parametrize("pieces", [1, 3])
def test_sampling_that_runs_out_has_the_indices_of_its_samples(clock, monkeypatch, pieces):
    after_progress(monkeypatch, "assess", pieces, lambda: setattr(clock, "seconds", 90.0))
    findings = findings_of(grid := link(**fails()), method=gr.MonteCarlo(cov=0.001, seed=1), time_limit=100)
    found, whole = findings.assessment, gr.assess(grid, gr.MonteCarlo(samples=50 * pieces, seed=1))
    assert found.samples == whole.samples == found.convergence["samples"].iloc[-1]
    for name, index in whole.indices.items():
        own = found.indices[name]
        assert (own.value, own.std_error) == pytest.approx((index.value, index.std_error), rel=1e-12)
    assert f"the time limit of 100 s left too little time. It stopped at {whole.samples} samples" in (
        verdict_of(findings).statements[0].detail
    )


def test_a_few_samples_name_no_weak_point_that_leads_by_chance(clock, monkeypatch):
    # The lines are alike, so none is weaker than another.
    grid = two_buses(*((f"L{n}", {"rating_mw": 2, **fails(0.05)}) for n in range(53)))
    after_progress(monkeypatch, "importance", 1, lambda: setattr(clock, "seconds", 99.0))
    findings = findings_of(grid, method=gr.MonteCarlo(samples=50, seed=1), order=1, time_limit=100)
    assert findings.importance.samples == 50 and findings.importance.table["share_of_eens"].max() > 0.15
    assert not any(verdict_of(findings).weakest.values())


def test_an_enumeration_that_runs_out_bounds_the_truth(clock, monkeypatch):
    # Eleven lines of 10 MW carry 100 MW unless two are out.
    grid = two_buses(*((f"L{n}", {"rating_mw": 10, **fails()}) for n in range(11)))
    after_progress(monkeypatch, "assess", 1, lambda: setattr(clock, "seconds", 200.0))
    findings = findings_of(grid, method=gr.Enumeration(), order=1, time_limit=100)
    lolp = findings.assessment.lolp
    assert lolp.lower + 1e-4 < 1 - 0.9**11 - 1.1 * 0.9**10 <= lolp.upper
    assert "256 states: rely on the bounds" in findings.on("Indices")
    assert findings.on("Weak points").startswith("Not studied")


def test_plain_sampling_stands_in_if_choosing_a_method_takes_too_long(clock, monkeypatch):
    monkeypatch.setattr(automatic._Choosing, "_best", lambda *_: clock.spend(40))
    findings = findings_of(grid := link(**fails()), cov=0.1, seed=1, time_limit=100)
    assert findings.assessment.samples == gr.assess(grid, gr.MonteCarlo(cov=0.1, seed=1)).samples
    assert "Plain sampling took the place" in findings.on("Indices")


def test_indices_that_could_not_begin_get_the_time_of_the_weak_points(clock, monkeypatch):
    # Their first share is 5/7 of 96 s.
    takes = iter([70, 20])
    before(monkeypatch, "assess", lambda *_, **__: clock.spend(next(takes)))
    findings = findings_of(link(**fails()), method=gr.Enumeration(), order=1, time_limit=100)
    assert findings.assessment.lolp.value == pytest.approx(1 - 0.9 * 0.9 * 0.99)
    assert list(findings.shortfalls) == ["Weak points"]


def test_workers_that_never_answer_do_not_hold_the_report_up(clock):
    class Silent(Executor):
        def submit(self, *_):
            return Future()

    clock.per_look = 1.0
    findings = findings_of(link(**fails()), workers=Silent(), time_limit=30)
    assert findings.screening is None and {each.cause for each in findings.shortfalls.values()} == {"time_limit"}


def test_a_long_solve_is_stopped_part_way(clock):
    clock.per_look = 1.0
    with pytest.raises(deadline.OutOfTime), deadline.stopping_at(3.0):
        gr.shed_load(link(r_ohm=1.0), out=["L1"])
    assert clock.seconds == 3


def test_plots_give_way_to_the_limit(report, clock, monkeypatch):
    def slowly(*_):
        clock.seconds += 60
        return "data:,"

    monkeypatch.setattr(pictures, "_image", slowly)
    text = report(link(**fails()), time_limit=100)
    assert "Some plots or views of the diagram are left out" in text and clock.seconds == 120
    assert "Worst contingencies" in text and "EENS by bus" not in text and "can differ" not in text


def test_ctrl_c_writes_what_there_is_and_is_raised(report, tmp_path, monkeypatch):
    after_progress(monkeypatch, "assess", 1, ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        report(link(**fails()), method=gr.MonteCarlo(cov=0.001, seed=1))
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "Not N-1 secure" in page and "cut short, because the run was interrupted. It stopped at 500" in page
    assert "Weak points: not studied, because the run was interrupted." in page and "runs the same studies" in page


def test_ctrl_c_while_drawing_still_writes_the_findings(report, tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "_image", raising(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        report(link(**fails()))
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "Not N-1 secure" in page and "left out, because the run was interrupted" in page


def test_an_error_in_one_study_spares_the_others_and_is_raised(report, tmp_path, monkeypatch):
    before(monkeypatch, "screen", raising(gr.InputError("no such flow")))
    with pytest.raises(gr.InputError, match="no such flow"):
        report(link(**fails()))
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "N-1 security is unknown." in page and "because of an error: no such flow." in page
    # The link works 0.9 · 0.9 · 0.99 of the time.
    assert "That is 19.8% of the time" in page and "3 minimal cut sets" in page


@pytest.mark.parametrize(
    ("ending", "cause", "code"),
    [(None, "time_limit", 0), (KeyboardInterrupt(), "interrupt", 130), (gr.GridrelError("lost"), "error", 2)],
)
def test_the_command_says_what_cut_it_short(tmp_path, clock, monkeypatch, ending, cause, code):
    gr.save(link(**fails()), source := tmp_path / "grid.toml")
    before(monkeypatch, "importance", raising(ending) if ending else lambda *_, **__: clock.spend(98))
    arguments = source, "-o", tmp_path / "study.html", "--time-limit", 100, "--order", 1
    done = run(*arguments, "--json")
    content = json.loads(done.stdout)
    assert done.exit_code == code and content["output"] and content["complete"] is False
    assert [(each["part"], each["cause"]) for each in content["cut_short"]] == [("Weak points", cause)]
    if not ending:
        assert re.search("is incomplete.\n  Weak points: not studied, because .*\nWrote", run(*arguments).stdout)


@pytest.mark.parametrize("limit", [0, -1, math.nan, math.inf, "soon", True])
def test_a_bad_limit_is_refused(tmp_path, limit):
    with pytest.raises(gr.InputError, match="time_limit must be a number above 0"):
        gr.write_report(link(), tmp_path / "study.html", time_limit=limit)
    done = run("vsc_link", "-o", tmp_path / "study.html", "--time-limit", limit)
    assert done.exit_code == 2 and "--time-limit" in done.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("given", "message"), [({"order": 9}, "choose a lower order"), ({"workers": 0}, "workers")])
def test_a_slip_that_a_study_would_refuse_does_not_replace_an_earlier_report(tmp_path, given, message):
    with pytest.raises(gr.InputError, match=message):
        gr.write_report(gr.load("cigre_b4"), tmp_path / "study.html", **given)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("must_take", [False, True])
def test_wherever_the_time_runs_out_the_page_is_written_and_true(report, clock, monkeypatch, must_take):
    monkeypatch.setattr(scope, "_FIRST_CANDIDATES", 2)
    grid, clock.per_look, texts = weak_at_the_end().update("G", must_take=must_take, profile="wind"), 1.0, []
    grid.profiles = {"wind": [1.0, 0.5, 0.25]}
    for limit in range(4, 300, 14):
        texts.append(text := report(grid, time_limit=limit, seed=1))
        assert not re.search(r"(?<!Not )N-1 secure|No minimal cut set|No weak point|No load is ever|\bnan\b", text)
    assert "incomplete" in texts[0] and "incomplete" not in texts[-1]
    assert any("N-1 security is undecided" in text for text in texts)
