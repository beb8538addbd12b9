"""Monte Carlo, against Ipopt on the compiled model for every sample in which something is out."""

import resource
import sys
from collections.abc import Iterator
from pathlib import Path

from loky import ProcessPoolExecutor

import gridrel as gr
from benchmarks.measuring import REFERENCE, Figure, timed
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import STATED, Network
from gridrel.physics.shedding.formulation import Formulation
from gridrel.physics.shedding.optimum import optimum_of
from gridrel.studies.core.state_space import StateSpace

_IN_POLES = " in poles"
# A grid, its samples, the states on which the baseline is timed, and the target.
CASES: list[tuple[str | Path, int, int, str]] = [
    *(
        (source, samples, 300, target)
        for source in (REFERENCE / "mesh_40.toml", "continental_overlay")
        for samples, target in ((10_000, "100 times"), (1_000_000, "500 times, 1 GB"))
    ),
    (f"continental_overlay{_IN_POLES}", 10_000, 300, "150 times"),
    (REFERENCE / "mesh_400.toml", 2000, 200, "20 times, 2 GB"),
]


def figures() -> Iterator[Figure]:
    for source, samples, timed_states, _ in CASES:
        # A process of its own, so that nothing is remembered and the peak memory is this run's.
        with ProcessPoolExecutor(1) as fresh:
            measured = fresh.submit(_measured, source, samples, timed_states).result()
        yield f"{Path(source).stem}: {samples:,} samples", measured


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
        gr.assess(gr.load(other), gr.MonteCarlo(samples=100, seed=1))
    grid = gr.split_poles(gr.load(str(source).removesuffix(_IN_POLES))) if in_poles else gr.load(source)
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
