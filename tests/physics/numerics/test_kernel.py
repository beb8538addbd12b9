"""The cache of machine code, on a copy of the package with one small kernel that calls into ldl.py."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import caching, event

import gridrel
from gridrel.physics.numerics.kernel import kernel

PROBE = """
from gridrel.physics.numerics.kernel import kernel
from gridrel.physics.numerics.ldl import answer

@kernel
def probe():
    return answer()
"""
RUN = """
from gridrel.physics.numerics.probe import probe
print(probe(), "cached" if probe.stats.cache_hits else "compiled")
"""


@pytest.fixture
def numerics(tmp_path):
    shutil.copytree(Path(gridrel.__file__).parent, tmp_path / "gridrel", ignore=shutil.ignore_patterns("__pycache__"))
    folder = tmp_path / "gridrel" / "physics" / "numerics"
    (folder / "probe.py").write_text(PROBE)
    with (folder / "ldl.py").open("a", encoding="utf-8") as file:
        file.write("\n@subroutine\ndef answer():\n    return 41\n")
    return folder


def run(numerics, **variables):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    # Python's own cache misses an edit of the same size within the same second.
    command = [sys.executable, "-B", "-c", RUN]
    done = subprocess.run(command, cwd=numerics.parents[2], env=inherited | variables, capture_output=True, text=True)
    assert done.stderr == ""
    return done.stdout.strip()


def test_machine_code_follows_the_source_of_what_it_calls(numerics):
    assert [run(numerics), run(numerics)] == ["41 compiled", "41 cached"]
    ldl, before = numerics / "ldl.py", (numerics / "ldl.py").stat()
    ldl.write_bytes(ldl.read_bytes().replace(b"return 41", b"return 42"))
    os.utime(ldl, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert [run(numerics), run(numerics)] == ["42 compiled", "42 cached"]
    assert len(list(numerics.glob("__pycache__/*.nbc"))) == 1


def test_a_damaged_cache_costs_a_recompile(numerics):
    run(numerics)
    [stored] = numerics.glob("__pycache__/*.nbc")
    whole = stored.read_bytes()
    middle = len(whole) // 2
    for damaged in (b"", whole[:middle], whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]):
        stored.write_bytes(damaged)
        assert run(numerics) == "41 compiled"
    assert run(numerics) == "41 cached"


def test_a_cache_that_cannot_be_written_costs_a_recompile(numerics):
    # Files and folders in the way stop the administrator too, which permissions would not.
    run(numerics)
    [stored] = numerics.glob("__pycache__/*.nbc")
    stored.unlink()
    stored.mkdir()
    assert run(numerics) == "41 compiled"
    shutil.rmtree(stored.parent)
    stored.parent.touch()
    nowhere = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(stored.parent / "nowhere"))
    assert run(numerics, **nowhere) == "41 compiled"


def test_ctrl_c_in_a_callback_of_llvm_is_not_lost(monkeypatch):
    def probe():
        return 41

    class Pressing(event.Listener):
        def on_start(self, _):
            if not pressed:
                pressed.append(True)
                # As in LLVM's callbacks, an error in this call is ignored.
                ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()

        def on_end(self, _):
            pass

    monkeypatch.setattr("gridrel.physics.numerics.kernel._Cache", lambda *_: caching.NullCache())
    compiled, pressed, before = kernel(probe), [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with event.install_listener("numba:llvm_lock", Pressing()), pytest.raises(KeyboardInterrupt):
            compiled()
        assert compiled() == 41 and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
