"""A run that is asked for an accuracy must not stop quietly before it has met what is rare and severe."""

import functools
import itertools
import json
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

import gridrel as gr
from gridrel.physics.network import Network
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.sampling.exposure import Exposure, TrialHours
from gridrel.studies.sampling.severe_combinations import Limits, Search
from tests.studies.sampling import rare_grids
from tests.studies.sampling.rare_grids import among_harmless, feeder, rare_lines
from tests.studies.sampling.test_sampling import interrupting, near, plant, same

slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def covered_and_warned(grid, exact, method, seeds):
    covered = warned = 0
    for seed in range(seeds):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", gr.GridrelWarning)
            eens = gr.assess(grid, method(seed=seed)).eens_mwh_per_year
        covered += eens.lower <= exact <= eens.upper
        warned += any(each.category is gr.GridrelWarning for each in caught)
    return covered, warned


@pytest.mark.parametrize(("cov", "seeds"), [(0.1, 10), slow(0.1, 100), slow(0.05, 100)])
def test_the_interval_covers_a_rare_pair(cov, seeds):
    grid, exact = rare_lines()
    covered, warned = covered_and_warned(grid, exact, functools.partial(gr.MonteCarlo, cov=cov), seeds)
    assert exact == approx(2847) and covered >= 0.9 * seeds and warned <= 0.05 * seeds


@pytest.mark.slow
@pytest.mark.parametrize("method", [gr.MonteCarlo, gr.ImportanceSampling, gr.Sequential])
def test_every_method_covers_a_rare_triple(method):
    covered, warned = covered_and_warned(*rare_lines(3, 0.03), functools.partial(method, cov=0.1), 100)
    assert covered >= 88 and warned <= 5


@pytest.mark.parametrize(
    ("case", "named"),
    [
        (rare_lines, r"main 1 \+ main 2 out \(probability 2.5e-05\).* 30 %"),
        (lambda: rare_lines(4, 0.07), r"main 1 \+ main 2 \+ main 3 \+ main 4 out"),
        (lambda: among_harmless(300, lines=3, unavailability=0.03), r"main 1 \+ main 2 \+ main 3 out"),
        (lambda: rare_lines(villages=200, city_mw=100_000), r"main 1 \+ main 2 out"),
        (rare_grids.derated, r"A \(at 50%\) \+ B \(at 50%\) out"),
        (rare_grids.common_outage, r"main 1 \+ towers out"),
        (rare_grids.at_the_peak, r"main 1 \+ main 2 out"),
        (rare_grids.one_extreme_hour, "the hardest hours with nothing out"),
        (rare_grids.many_cities, r"(\d+)a \+ \1b out"),
    ],
)
def test_a_run_that_may_not_go_on_names_what_it_lacks(case, named):
    grid, exact = case()
    with pytest.warns(gr.GridrelWarning, match=f"above all {named}.*enumeration"):
        result = gr.assess(grid, gr.MonteCarlo(samples=3000, cov=0.1, seed=2))
    assert result.eens_mwh_per_year.value < exact and "further off than its error says" in result.summary()


@pytest.mark.parametrize("case", [rare_grids.derated, rare_grids.at_the_peak, rare_grids.one_extreme_hour])
def test_a_run_that_may_go_on_does(case):
    grid, exact = case()
    result = gr.assess(grid, gr.MonteCarlo(cov=0.1, seed=2))
    assert near(result.eens_mwh_per_year, exact) and result.samples > 100_000 and not result.notes


def test_what_no_run_could_meet_is_not_waited_for():
    with pytest.warns(gr.GridrelWarning, match=r"main 1 \+ main 2 \+ main 3 out"):
        assert gr.assess(rare_lines(3, city_mw=10**6)[0], gr.MonteCarlo(cov=0.1, seed=1)).samples < 20_000


def test_a_combination_that_was_met_once_does_not_pass_for_known():
    grid, _ = rare_lines(unavailability=0.02)
    runs = (gr.assess(grid, gr.MonteCarlo(samples=10_000, seed=seed)) for seed in itertools.count())
    once = next(run for run in runs if run.by_bus.lolp["city"] == approx(1e-4))
    with pytest.warns(gr.GridrelWarning) as caught:
        gr.assess(grid, gr.MonteCarlo(samples=10_000, cov=0.001, seed=once.seed))
    assert any("main 1 + main 2" in str(each.message) for each in caught)


@pytest.mark.slow
def test_a_run_that_has_met_the_pair_far_too_seldom_knows_it():
    grid, exact = rare_lines()
    for seed in itertools.count():
        unlucky = gr.assess(grid, gr.MonteCarlo(samples=1_000_000, seed=seed))
        if 9 < unlucky.by_bus.lolp["city"] * 1e6 < 18:
            break
    # 25 meetings are expected.
    with pytest.warns(gr.GridrelWarning) as caught:
        gr.assess(grid, gr.MonteCarlo(samples=1_000_000, cov=0.001, seed=seed))
    assert unlucky.eens_mwh_per_year.value < exact and "main 1 + main 2" in str(caught[-1].message)


@pytest.mark.parametrize(("declared", "typed"), [("twin", "twin"), ("S\u00fcd", "Su\u0308d")])
def test_years_go_on_until_they_have_met_a_failure_during_maintenance(declared, typed):
    grid, _ = rare_lines(lines=1, unavailability=0.0002)
    grid.add(feeder(declared, "city", 0))
    result = gr.assess(grid, gr.Sequential(cov=0.2, seed=1, maintenance=[(typed, 100, 2000)]))
    assert near(result.eens_mwh_per_year, 8760 * 5 * 0.05 + 2000 * 3000 * 0.0002) and result.samples > 1500


def test_the_other_studies_look_too():
    grid, exact = rare_lines(unavailability=0.01)
    method, safe = gr.MonteCarlo(cov=0.2, seed=1), grid.copy().update("main 2", unavailability=0)
    compared = gr.compare({"safe": safe, "risky": grid}, method)
    assert near(compared.differences["risky"]["eens_mwh_per_year"], exact - 8760 * 0.25)
    assert near(gr.importance(grid, method).eens_mwh_per_year, exact)
    assert gr.importance(grid, method, bus="village 0").samples < 5000


def test_lost_deliveries_are_watched_too():
    grid, _ = rare_lines(unavailability=0.01)
    grid.add(gr.Generator("local", bus="city", max_p_mw=3000))
    with pytest.warns(gr.GridrelWarning, match=r"undelivered energy may be further off.*main 1 \+ main 2"):
        gr.assess(grid, gr.MonteCarlo(samples=3000, cov=0.1, seed=2), undelivered="G")


def test_without_a_method_it_picks_one_that_finds_the_rare_pair():
    grid, exact = among_harmless(20, unavailability=0.001, city_mw=100_000)
    result = gr.assess(grid, cov=0.05, seed=1)
    assert result.method != "monte-carlo" and result.eens_mwh_per_year.value == approx(exact, rel=0.2)


def test_a_plain_run_that_was_chosen_before_resumes_as_one(tmp_path):
    (grid, _), path = among_harmless(20, unavailability=0.01), tmp_path / "run.json"
    with pytest.raises(KeyboardInterrupt):
        gr.assess(grid, gr.MonteCarlo(cov=0.1, seed=1), checkpoint=path, progress=interrupting(1))
    assert gr.assess(grid, cov=0.1, checkpoint=path).method == "monte-carlo"


def test_neither_workers_nor_a_checkpoint_change_how_long_it_goes_on(tmp_path):
    grid, method, path = rare_lines(unavailability=0.01)[0], gr.MonteCarlo(cov=0.2, seed=3), tmp_path / "run.json"
    alone = gr.assess(grid, method)
    with ThreadPoolExecutor(2) as threads:
        assert same(alone, gr.assess(grid, method, workers=threads))
    with pytest.raises(KeyboardInterrupt):
        gr.assess(grid, method, checkpoint=path, progress=interrupting(10))
    assert json.loads(path.read_text())["state"]["moments"]["lolp"][0] < alone.samples
    assert same(alone, gr.assess(grid, method, checkpoint=path))


@pytest.mark.parametrize("name", ["cigre_b4", "zhangbei", "lcc_grid", None])
def test_an_ordinary_run_stops_as_soon_as_it_is_accurate(name):
    result = gr.assess(gr.load(name) if name else plant(40, 36, 0.05)[0], gr.MonteCarlo(cov=0.04, seed=1))
    before = result.convergence.iloc[-2]
    assert before.eens_mwh_per_year_std_error > 0.04 * before.eens_mwh_per_year and not result.notes


@pytest.mark.parametrize("seed", range(10))
def test_the_search_finds_the_sets_that_were_planted(seed):
    random = np.random.default_rng(seed)
    units = (gr.Generator(f"G{n}", bus="B", max_p_mw=1, unavailability=random.uniform(0.005, 0.05)) for n in range(150))
    space = StateSpace(Network(gr.Grid().add(gr.ACBus("B"), *units)))
    planted = [sorted(part) for part in np.split(random.choice(150, 7, replace=False), [2, 4])]

    def figures(states, hours):
        shed = sum(1000.0 * (states[:, part] == 0).all(axis=1, keepdims=True) for part in planted)
        return shed, np.zeros_like(hours)

    exposure = Exposure.of_states(space)
    found = Search(space, exposure, TrialHours.of(space.network, False), figures).find(Limits((1.0,), (1e-5,), 1000))
    added = {tuple(sorted(exposure.outages.column[list(each.outages)])): each.in_mean.sum() for each in found}
    for part in planted:
        assert added[tuple(part)] == approx(1000 * space.level_probability[part, 1].prod())
