"""Importance sampling to a coefficient of variation of 1 %, against plain sampling."""

from collections.abc import Iterator

import gridrel as gr
from benchmarks.measuring import REFERENCE, Figure, timed
from gridrel.model.bases import OUTAGE_FIELDS
from gridrel.model.outages import outage_of

COV = 0.01
PLAIN_SAMPLES = 2_000_000


def figures() -> Iterator[Figure]:
    gr.assess(gr.load("cigre_b4"), gr.MonteCarlo(samples=100, seed=1))
    rts = gr.load("ieee_rts79")
    for name, rating_mw in rts.table("ac_line")["rating_mw"].items():
        rts.update(name, rating_mw=0.8 * rating_mw)
    yield from _compared("RTS-79, ratings at 80 %", rts)

    mesh = gr.load(REFERENCE / "mesh_40.toml")
    for part in mesh:
        if isinstance(part, gr.Converter | gr.DCLine):
            unset = {field: None for field in OUTAGE_FIELDS if hasattr(part, field)}
            mesh.update(part.name, **unset | {"unavailability": outage_of(part).probability[1] / 100})
    yield from _compared("mesh_40, unavailabilities over 100", mesh)


def _compared(name: str, grid: gr.Grid) -> Iterator[Figure]:
    """Plain sampling is run in part, and scaled by the square of its coefficient of variation."""
    weighted, seconds = timed(lambda: gr.assess(grid, gr.ImportanceSampling(cov=COV, seed=1)))
    plain, plain_seconds = timed(lambda: gr.assess(grid, gr.MonteCarlo(samples=PLAIN_SAMPLES, seed=1)))
    scale = max((index.std_error or 0.0) / index.value / COV for index in (plain.lolp, plain.eens_mwh_per_year)) ** 2
    samples = weighted.samples + weighted.pilot_samples
    yield (
        f"{name}: importance sampling to 1 %",
        f"{seconds:.1f} s; {scale * PLAIN_SAMPLES / samples:.0f} times fewer samples than plain sampling, "
        f"{scale * plain_seconds / seconds:.0f} times as fast",
    )
    yield (
        f"{name}: EENS in MWh/yr, weighted and plain",
        f"{weighted.eens_mwh_per_year} and {plain.eens_mwh_per_year}",
    )
