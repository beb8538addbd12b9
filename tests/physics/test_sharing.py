import collections
import os

import pandas as pd
import pytest

import gridrel as gr
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import Network
from gridrel.physics.sharing import network_of, shared, sharing
from gridrel.report.studies import findings_of
from gridrel.studies.core.must_take import MustTake
from gridrel.studies.core.workers import Workers
from tests.studies.contingency_grids import fails, link, tangle

pytestmark = pytest.mark.filterwarnings("ignore::gridrel.GridrelWarning")


def test_only_the_grids_of_the_open_blocks_are_shared():
    one, other = link(), link()
    with sharing(one) as network:
        assert network_of(other) is not network_of(other)
        with sharing(other) as second, sharing(one) as again:
            assert again is network is network_of(one) and network_of(other) is second
            evaluator = shared(Evaluator, network)
            assert shared(Evaluator, second) is not evaluator
        assert shared(Evaluator, network) is evaluator
    assert network_of(one) is not network and shared(Evaluator, network) is not evaluator


@pytest.mark.parametrize("seed", [1, 2])
def test_a_study_finds_the_same_whatever_was_studied_before_it(seed):
    grid, method = tangle(seed).update("G0", must_take=True), gr.MonteCarlo(samples=200, seed=seed)
    studies = [
        lambda: gr.cut_sets(grid, 2).table,
        lambda: gr.assess(grid, method).by_cause,
        lambda: gr.importance(grid, method).table,
        lambda: gr.importance(grid, method, of="load").table,
    ]
    with sharing(grid):
        together = [study() for study in studies]
    for study, table in zip(studies, together, strict=True):
        pd.testing.assert_frame_equal(study(), table, check_exact=True)


def test_a_report_compiles_its_grid_and_solves_the_intact_hours_once(monkeypatch):
    grid = link(**fails()).update("G", must_take=True, profile="wind")
    grid.profiles = {"wind": [0.1, 0.5, 1.0]}
    made = collections.Counter()

    def count(owner, name, counts):
        original = getattr(owner, name)

        def counting(*arguments, **keywords):
            made[owner] += counts(*arguments, **keywords)
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, name, counting)

    count(Network, "__init__", lambda _, compiled: compiled is grid)
    count(Evaluator, "__init__", lambda _, network: network is network_of(grid))
    count(MustTake, "of", lambda workers, network, marked, hours=None: hours is None)
    findings = findings_of(grid, seed=1)
    assert len(findings.every_importance) == 2 and made == {Network: 1, Evaluator: 1, MustTake: 1}


@pytest.mark.slow
def test_studies_share_their_processes_which_end_with_the_sharing():
    psutil = pytest.importorskip("psutil")

    def worker(network):
        with Workers(network, 2) as pool:
            return next(pool.map(lambda evaluator, batch: os.getpid(), [None]))

    with sharing(link()) as network:
        first = worker(network)
        assert worker(network) == first != os.getpid()
        with pytest.raises(KeyboardInterrupt), Workers(network, 2):
            raise KeyboardInterrupt
        assert not psutil.pid_exists(first) and psutil.pid_exists(second := worker(network))
    assert not psutil.pid_exists(second) and not psutil.pid_exists(worker(network))
