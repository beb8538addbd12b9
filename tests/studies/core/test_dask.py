import json
import os

import pytest
from click.testing import CliRunner

import gridrel as gr
from gridrel.cli.app import app
from gridrel.physics.network import Network
from gridrel.studies.core.workers import Workers
from tests.physics.grids import link
from tests.studies.sampling.test_sampling import same

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as connected:
        yield connected


@pytest.mark.parametrize(
    "method",
    [
        gr.MonteCarlo(cov=0.04, seed=1),
        gr.ImportanceSampling(cov=0.04, seed=1),
        gr.Sequential(years=20, seed=1),
        gr.Enumeration(gap=0.3),
    ],
)
def test_every_method_gives_the_same_result_on_a_cluster(client, method):
    grid = gr.load("cigre_b4")
    assert same(gr.assess(grid, method, workers=client), gr.assess(grid, method))


@pytest.mark.parametrize("command", ["screen", "cuts"])
def test_commands_reach_a_scheduler(client, command):
    arguments = [command, "cigre_b4", "--order", "2", "--json"]
    there, here = (
        CliRunner().invoke(app, arguments + more) for more in (["--scheduler", client.scheduler.address], [])
    )
    key = {"screen": "contingencies", "cuts": "cut_sets"}[command]
    assert json.loads(there.stdout)[key] == json.loads(here.stdout)[key]


def test_a_worker_of_the_cluster_may_die(client, tmp_path):
    marker = tmp_path / "died"

    def dies_once(evaluator, number):
        if number == 3 and not marker.exists():
            marker.touch()
            os._exit(1)
        return number

    with Workers(Network(link()), client.get_executor()) as workers:
        assert list(workers.map(dies_once, range(9))) == list(range(9)) and marker.exists()
