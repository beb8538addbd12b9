"""Monte Carlo, against Ipopt on the compiled model for every sample in which something is out."""

import resource
import sys
from collections.abc import Iterator
from pathlib import Path

from loky import ProcessPoolExecutor

import gridrel as gr
from benchmarks.measuring import REFERENCE, Figure, timed
from benchmarks.public_cases import NO_CASES, case_path, public_case, with_a_dc_ring
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import STATED, Network
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.optimum import optimum_of
from gridrel.studies.core.state_space import StateSpace

_IN_POLES, _WITH_LINKS = " in poles", " with a DC ring"
# A grid, its samples, and the states on which the baseline is timed.
CASES: list[tuple[str | Path, int, int]] = [
    ("case67.m", 100_000, 300),
    ("case24_7_jb.m", 100_000, 300),
    ("case3120sp_acdc.m", 20_000, 100),
    (f"case1888rte{_WITH_LINKS}", 20_000, 100),
    (f"case2869pegase{_WITH_LINKS}", 10_000, 50),
    *(
        (source, samples, 300)
        for source in (REFERENCE / "mesh_40.toml", "continental_overlay")
        for samples in (10_000, 1_000_000)
    ),
    (f"continental_overlay{_IN_POLES}", 10_000, 300),
    (REFERENCE / "mesh_400.toml", 2000, 100),
    (REFERENCE / "mesh_400.toml", 20_000, 100),
]


def figures() -> Iterator[Figure]:
    for source, samples, timed_states in CASES:
        measured = NO_CASES
        if not str(source).endswith(".m") or case_path(str(source)):
            # A process of its own, so that nothing is remembered and the peak memory is this run's.
            with ProcessPoolExecutor(1) as fresh:
                measured = fresh.submit(_measured, source, samples, timed_states).result()
        yield f"{Path(source).stem}: {samples:,} samples", measured


def _grid(source: str) -> gr.Grid:
    if source.endswith(_IN_POLES):
        return gr.split_poles(gr.load(source.removesuffix(_IN_POLES)))
    if source.endswith(_WITH_LINKS):
        return with_a_dc_ring(public_case(source.removesuffix(_WITH_LINKS)))
    return public_case(source) if source.endswith(".m") else gr.load(source)


class _Baseline:
    """Solves the run's first failure states, a tenth after each tenth of the run, so that both meet one machine."""

    def __init__(self, grid: gr.Grid, count: int) -> None:
        self.network = Network(grid)
        space, self.formulation = StateSpace(self.network), Formulation(self.network)
        samples = space.states(space.sample_levels(1, 0, 2000))
        fails = (samples < 1).any(axis=1)
        self.states, self.failing_share = samples[fails][:count], fails.mean()
        self.totals: list[float] = []
        self.seconds = 0.0
        optimum_of(self.formulation, self.states[0], STATED)

    def keep_up(self, share: float) -> None:
        due = self.states[len(self.totals) : int(10 * share) * len(self.states) // 10]
        optima, seconds = timed(lambda: [optimum_of(self.formulation, state, STATED) for state in due])
        self.totals += [self.formulation.shed_mw(optimum.solution.x).sum() for optimum in optima]
        self.seconds += seconds


def _measured(source: str | Path, samples: int, timed_states: int) -> str:
    # Another grid, so that imports and loading the compiled loops are not timed.
    in_poles = str(source).endswith(_IN_POLES)
    for other in ("cigre_b4", *["zhangbei_poles"] * in_poles):
        gr.assess(gr.load(other), gr.MonteCarlo(samples=1000, seed=1))
    grid = _grid(str(source))
    baseline = _Baseline(grid, timed_states)
    _, seconds = timed(lambda: gr.assess(grid, gr.MonteCarlo(samples=samples, seed=1), progress=baseline.keep_up))
    seconds -= baseline.seconds
    baseline.keep_up(1.0)
    per_solve = baseline.seconds / len(baseline.states)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    difference = abs(Evaluator(baseline.network).evaluate(baseline.states).total - baseline.totals).max()
    return (
        f"{per_solve * baseline.failing_share * samples / seconds:,.0f} times ({seconds:.2f} s, against "
        f"{1000 * per_solve:.0f} ms a state), {peak_gb:.2f} GB, within {difference:.4f} MW"
    )
