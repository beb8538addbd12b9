"""The command line as a real process, whose output fails or which is cut short."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import gridrel as gr
from tests.cli.test_main_commands import run

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses descriptors and signals")
GRIDREL = [sys.executable, "-m", "gridrel"]
slow = pytest.mark.slow


@contextmanager
def started(command, close=(), **options):
    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        for descriptor in close:
            os.close(descriptor)

    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(list(map(str, command)), start_new_session=True, preexec_fn=prepare, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finished(command, **options):
    with started(command, **options) as process:
        printed, errors = process.communicate(timeout=300)
    return process.returncode, printed, errors


def wait_until(condition, process):
    deadline = time.monotonic() + 200
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


def with_broken(streams, how, *arguments):
    if how == "closed":
        return finished([*GRIDREL, *arguments], close=[1 + (name == "stderr") for name in streams])
    if how == "full" and not Path("/dev/full").exists():
        pytest.skip("there is no full device")
    if how == "full":
        descriptor = os.open("/dev/full", os.O_WRONLY)
    else:
        reader, descriptor = os.pipe()
        os.close(reader)
    try:
        return finished([*GRIDREL, *arguments], **dict.fromkeys(streams, descriptor))
    finally:
        os.close(descriptor)


FULL = "error: standard output cannot be written: No space left on device\n"
ENDINGS = [("pipe", 0, ""), ("closed", 0, ""), ("full", 2, FULL)]


@pytest.mark.parametrize(("how", "code", "message"), ENDINGS)
@pytest.mark.parametrize("arguments", [["--help"], ["assess", "--help"], ["--version"]])
def test_help_that_nobody_reads(how, code, message, arguments):
    assert with_broken(["stdout"], how, *arguments)[::2] == (code, message)


@pytest.mark.parametrize("how", ["pipe", "closed", "full"])
def test_a_message_that_nobody_reads_keeps_its_exit_code(how):
    assert with_broken(["stderr"], how, "assess", "--no-such-option")[:2] == (2, "")


@pytest.mark.parametrize(("how", "code", "message"), [ENDINGS[0], *(pytest.param(*e, marks=slow) for e in ENDINGS[1:])])
@pytest.mark.parametrize("options", [[], pytest.param(["--json", "--workers", 2], marks=slow)])
def test_the_result_is_saved_whatever_becomes_of_the_output(how, code, message, options, tmp_path):
    arguments = "assess", "vsc_link", "--samples", 3000, "-o", tmp_path / "p.csv", *options
    assert with_broken(["stdout"], how, *arguments)[::2] == (code, message)
    assert "eens_mwh_per_year" in pd.read_csv(tmp_path / "p.csv")["index"].tolist()


@slow
@pytest.mark.parametrize("how", ["pipe", "closed", "full"])
def test_the_verdict_outlasts_the_output(how):
    assert with_broken(["stdout", "stderr"], how, "screen", "vsc_link", "--require-secure")[0] == 1


@slow
def test_a_terminal_that_goes_away_under_the_progress_bar(tmp_path):
    screen, terminal = os.openpty()
    command = [*GRIDREL, "assess", "cigre_b4", "--samples", 3_000_000, "--json"]
    with started(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        while b"Assessing" not in shown:
            shown += os.read(screen, 1000)
        os.close(screen)
        assert json.loads(process.communicate(timeout=300)[0])["samples"] == 3_000_000
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("arguments", "saver", "words"),
    [
        (["shed", "vsc_link", "-o", "result.csv"], "gridrel.save", "is shed"),
        (["report", "vsc_link", "-o", "study.html"], "gridrel.report.page.write_page", "Not N-1 secure"),
    ],
)
def test_a_result_that_cannot_be_saved_is_still_printed(arguments, saver, words, monkeypatch, tmp_path):
    def full(*_):
        raise gr.InputError("the disk is full")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(saver, full)
    result = run(*arguments)
    assert result.exit_code == 2 and "the disk is full" in result.stderr
    assert words in result.stdout and "Wrote" not in result.stdout


def with_command(body):
    """Run the command line with a body of our own for `new`."""
    lines = ["import signal, time", "from gridrel.cli import grids, process", "def body(**options):"]
    lines += [*(f"    {line}" for line in body), "grids.new.callback = body", "process.main()"]
    return finished([sys.executable, "-c", "\n".join(lines), "new"])


@pytest.mark.parametrize("error", ["ZeroDivisionError()", "EOFError()", "BrokenPipeError(32, '')", "SystemExit(1)"])
def test_a_crash_is_not_a_verdict(error):
    code, _, errors = with_command([f"raise {error}"])
    assert code == 3 and error.partition("(")[0] in errors and "gridrel has crashed" in errors


def test_shell_completion_is_no_crash():
    asked = {"_GRIDREL_COMPLETE": "bash_complete", "COMP_WORDS": "gridrel ass", "COMP_CWORD": "1"}
    assert finished(GRIDREL, env=os.environ | asked) == (0, "plain,assess\n", "")


CTRL_C = "signal.raise_signal(signal.SIGINT)"


@pytest.mark.parametrize(
    "body",
    [
        [f"exec({CTRL_C!r})"],
        [f"try: {CTRL_C}", "except BaseException: raise ImportError"],
        [f"try: {CTRL_C}", "except BaseException: pass"],
        ["class Passing:", f"    def __del__(self): {CTRL_C}", "Passing()", "while True: time.sleep(0.01)"],
    ],
)
def test_ctrl_c_counts_whatever_a_library_makes_of_it(body):
    assert with_command(body) == (130, "", "interrupted\n")


@slow
def test_ctrl_c_during_the_first_compilation_leaves_a_cache_that_works(tmp_path):
    command, env = [*GRIDREL, "assess", "cigre_b4", "--json"], os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for delay in 0, 0.3, 1:
        with started([*command, "--samples", 10**9], env=env) as process:
            wait_until(lambda: any(tmp_path.rglob("*.nbc")), process)
            time.sleep(delay)
            os.killpg(process.pid, signal.SIGINT)
            assert process.communicate(timeout=100)[1] == "interrupted\n" and process.returncode == 130
    code, printed, _ = finished([*command, "--samples", 2000, "--seed", 1], env=env)
    expected = gr.assess(gr.load("cigre_b4"), gr.MonteCarlo(2000, seed=1)).eens_mwh_per_year.value
    assert code == 0 and json.loads(printed)["indices"]["eens_mwh_per_year"]["value"] == expected


BUSY = """
import os, sys
from pathlib import Path
from gridrel.studies.core.processes import Processes

def busy(folder):
    Path(folder, str(os.getpid())).touch()
    while True:
        pass

pool = Processes(2, lambda: None)
[future.result() for future in [pool.submit(busy, sys.argv[1]) for _ in range(2)]]
"""


def test_workers_exit_in_the_middle_of_a_batch_when_the_main_process_is_killed(tmp_path):
    with started([sys.executable, "-c", BUSY, tmp_path]) as process:
        wait_until(lambda: len(list(tmp_path.iterdir())) == 2, process)
        process.kill()
        try:
            # The workers share these pipes, which end only when the last of them has gone.
            process.communicate(timeout=60)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            pytest.fail("the workers have outlived the main process")
