import json
import os
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

import gridrel as gr
from gridrel.cli.app import app
from gridrel.physics.network import Network
from gridrel.studies.core.workers import Workers
from tests.cli.test_process import GRIDREL, started, wait_until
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


@pytest.fixture
def doomed(tmp_path):
    """A scheduler in a process of its own, with one worker."""
    dask, path = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", path]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with started([*dask, "scheduler", "--port", 0, *shared], **quiet) as scheduler:
        wait_until(lambda: path.exists() and path.read_text().endswith("}"), scheduler)
        with started([*dask, "worker", "--no-nanny", "--nthreads", 1, *shared], **quiet):
            address = json.loads(path.read_text())["address"]
            with distributed.Client(address, set_as_default=False) as client:
                client.wait_for_workers(1, timeout=100)
            yield scheduler, address


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize(
    ("method", "fate"),
    [
        (gr.MonteCarlo(samples=10**9, seed=1), "SIGKILL"),
        (gr.MonteCarlo(samples=10**9, seed=1), "SIGSTOP"),
        (gr.Enumeration(gap=1e-9), "SIGTERM"),
    ],
)
def test_a_lost_scheduler_gives_an_error_with_the_estimate_so_far(doomed, method, fate, monkeypatch):
    scheduler, address = doomed
    monkeypatch.setattr("gridrel.studies.core.cluster._SECONDS_TO_ANSWER", 5)
    with distributed.Client(address, set_as_default=False, timeout=3) as client:
        with pytest.raises(gr.GridrelError, match=f"scheduler at {address} is lost") as lost:
            end = getattr(signal, fate)
            gr.assess(gr.load("cigre_b4"), method, workers=client, progress=lambda _: scheduler.send_signal(end))
        scheduler.kill()
    assert lost.value.result.lolp.value == pytest.approx(0.18, abs=0.06)


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize(
    ("fate", "cause"), [("SIGKILL", "the connection has closed"), ("SIGSTOP", "it has not answered for 30 s")]
)
def test_the_command_prints_and_saves_what_it_had_when_the_scheduler_was_lost(doomed, fate, cause, tmp_path):
    (scheduler, address), checkpoint, saved = doomed, tmp_path / "run.json", tmp_path / "result.json"
    options = "--samples", 10**9, "--scheduler", address, "--checkpoint", checkpoint, "-o", saved, "--json"
    with started([*GRIDREL, "assess", "cigre_b4", *options]) as process:
        wait_until(checkpoint.exists, process)
        scheduler.send_signal(getattr(signal, fate))
        printed, errors = process.communicate(timeout=100)
    assert process.returncode == 2
    assert errors == f"error: the Dask scheduler at {address} is lost: {cause}\n"
    assert json.loads(printed)["samples"] == json.loads(saved.read_text())["samples"] >= 500


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
def test_a_command_says_at_once_that_it_waits_for_workers(tmp_path):
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        options = "-o", tmp_path / "study.html", "--scheduler", cluster.scheduler_address
        with started([*GRIDREL, "report", "vsc_link", *options]) as process:
            assert "has no workers" in process.stderr.readline()
            wait_until(lambda: cluster.scheduler.tasks, process)
            process.send_signal(signal.SIGINT)
            verdict, errors = process.communicate(timeout=60)
    assert errors == "interrupted\n" and process.returncode == 130
    assert "Not studied, because the run was interrupted" in verdict and (tmp_path / "study.html").exists()


def test_a_cluster_without_workers_says_so_and_may_scale_up():
    options = {"n_workers": 0, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    grid, method = gr.load("vsc_link"), gr.MonteCarlo(samples=5000, seed=1)
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1)
        with pytest.warns(gr.GridrelWarning, match="has no workers"):
            assert same(gr.assess(grid, method, workers=client), gr.assess(grid, method))
