"""Reading ten years of 100 profiles; loading the Polish 3,120-bus AC/DC case, and its optimal load shedding.

Set GRIDREL_CASES to a folder that holds PowerModelsACDC's ``case3120sp_acdc.m``, at any depth.
"""

import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import gridrel as gr
from benchmarks.measuring import Figure, timed
from benchmarks.public_cases import NO_CASES, case_path

CASE = "case3120sp_acdc.m"

# A process of its own, whose peak memory is that of reading alone. Only Linux tells it apart from its parent's.
LOADING = """
import pathlib, re, sys, time
import gridrel as gr
gr.load("cigre_b4")
started = time.process_time()
gr.load(sys.argv[1]).validate()
status = pathlib.Path("/proc/self/status")
peak_kb = re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1] if status.exists() else "nan"
print(time.process_time() - started, peak_kb)
"""


def figures() -> Iterator[Figure]:
    yield from profile_figures()
    yield from case_figures()


def profile_figures() -> Iterator[Figure]:
    """Read 87,600 rows of 100 profiles, in both conventions, beside a TOML file and in a CSV folder."""
    hours = pd.date_range("2015", periods=87_600, freq="h", name="time")
    table = pd.DataFrame(np.random.default_rng(1).random((len(hours), 100)).round(1), hours).add_prefix("p")
    grid = gr.Grid(profiles=table[:2]).add(*(gr.ACBus(name, load_mw=1, profile=name) for name in table))
    with TemporaryDirectory() as scratch:
        for name, file in (("g.toml", "g_profiles.csv"), ("g", "g/profiles.csv")):
            source, path = Path(scratch, name), Path(scratch, file)
            gr.save(grid, source)
            for convention in ({"sep": ",", "decimal": "."}, {"sep": ";", "decimal": ","}):
                table.to_csv(path, **convention)
                _, pandas_s = timed(lambda path=path, convention=convention: pd.read_csv(path, **convention))
                printed = subprocess.check_output([sys.executable, "-c", LOADING, source], text=True)
                load_s, peak_kb = map(float, printed.split())
                yield (
                    f"Ten years of 100 profiles in {file}, as 0{convention['decimal']}5",
                    f"{load_s:.1f} s, {load_s / pandas_s:.0f} × pandas.read_csv; {peak_kb * 1.024e-3:.0f} MB",
                )


def case_figures() -> Iterator[Figure]:
    """Load the case, and shed load in it."""
    path = case_path(CASE)
    if path is None:
        yield CASE, NO_CASES
        return

    small = gr.load("cigre_b4")
    gr.shed_load(small)  # Imports and compiled kernels are paid for once, here.
    with warnings.catch_warnings(action="ignore", category=gr.GridrelWarning):
        grid, load_s = timed(lambda: gr.load(path))
    with TemporaryDirectory() as scratch:
        native = Path(scratch) / "case.toml"
        gr.save(grid, native)
        _, native_s = timed(lambda: gr.load(native))
    yield f"{CASE}: load", f"{load_s:.2f} s, {load_s / native_s:.2f} × the same grid from TOML"

    small_s = timed(lambda: [gr.shed_load(small) for _ in range(10)])[1] / 10
    largest = list(grid.table("generator").query("in_service")["max_p_mw"].nlargest(12).index)
    for state, out in (("intact", []), ("its 12 largest units out", largest)):
        result, shed_s = timed(lambda out=out: gr.shed_load(grid, out=out))
        yield (
            f"{CASE}: OLS, {state}",
            f"{shed_s:.2f} s, {shed_s / small_s:.0f} × CIGRE B4's; {result.status}, {result.shed_mw:.1f} MW shed",
        )
