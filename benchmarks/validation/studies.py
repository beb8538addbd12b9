"""The settings that all sections share."""

import gridrel as gr
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.enumeration.result import EnumeratedAssessment

SEED = 1


def enumerated(grid: gr.Grid, gap: float | None = None) -> EnumeratedAssessment:
    """Return the indices by enumeration, which is exact for a small grid."""
    result = gr.assess(grid, gr.Enumeration(gap=gap))
    assert isinstance(result, EnumeratedAssessment)
    return result


def sampled(grid: gr.Grid, samples: int) -> Assessment:
    """Return the indices by plain Monte Carlo."""
    return gr.assess(grid, gr.MonteCarlo(samples=samples, seed=SEED))
