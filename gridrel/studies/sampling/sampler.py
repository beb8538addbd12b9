"""What a sampling method provides for one grid, and how its tally becomes an assessment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.physics.evaluator import Evaluator
from gridrel.studies.core.assessment import Assessment, common_fields, shed_distribution, unsolved_table
from gridrel.studies.core.quantities import CAUSES, Quantities, ceilings, possible_causes
from gridrel.studies.core.study import Study
from gridrel.studies.sampling.loop import INTERRUPTED
from gridrel.studies.sampling.stopping_rule import StoppingRule
from gridrel.studies.sampling.tally import Tally

Draw = Callable[[Evaluator, range], tuple[Tally, Quantities]]
"""Takes the samples with these numbers, and returns their tally and each one's quantities. It must pickle."""


@dataclass(frozen=True)
class Sampler:
    """``settings`` is all that the samples depend on beside the grid. ``result`` takes the tally and the fields."""

    study: Study
    draw: Draw
    rule: StoppingRule
    settings: dict[str, Any]
    result: Callable[[Tally, dict[str, Any]], Assessment] = lambda _, fields: Assessment(**fields)
    largest_weight: float = 1.0
    samples_in: Callable[[Tally], Quantities] = lambda _: {}
    """Each sample's quantities, if the tally keeps them. A method that gives durations must."""

    def assessment(self, tally: Tally, stopped_by: str) -> Assessment:
        """Return the result of the samples so far."""
        fields = _fields(self.study, tally, self.rule, stopped_by, self.largest_weight)
        return self.result(tally, fields | {name: self.settings[name] for name in ("method", "seed")})


def _fields(study: Study, tally: Tally, rule: StoppingRule, stopped_by: str, largest_weight: float) -> dict[str, Any]:
    network, notes = study.network, []
    most = ceilings(network, study.must_take)
    unseen_weight = largest_weight * rule.is_random
    means = {name: tally.moments[name].spread(ceiling, unseen_weight) for name, ceiling in most.items()}
    # A kind that cannot fail hides no blame in the states that were not drawn.
    of_causes = np.where(possible_causes(study.space), unseen_weight, 0.0)
    means |= {name: tally.moments[name].spread(most[name], of_causes) for name in ("cause_lolp", "cause_mw")}
    unsolved_lolp, unsolved_mw = (means[name].value[CAUSES.index("unsolved")] for name in ("cause_lolp", "cause_mw"))
    for names, doubt in ((("lolp", "bus_lolp"), unsolved_lolp), (("shed_mw", "bus_shed_mw"), unsolved_mw)):
        means |= {name: means[name].lowered(doubt) for name in names}
    if study.must_take is not None:
        # Either the state's delivery or that of the intact grid may be the one that is unknown.
        loss, doubt = means["undelivered_mw"], 2 * unsolved_lolp * most["undelivered_mw"]
        means["undelivered_mw"] = loss._replace(lower=loss.lower - doubt, upper=loss.upper + doubt)
    if stopped_by == "interrupt":
        notes.append(INTERRUPTED)
    in_doubt = rule.is_random and most["lolp"].any()
    if in_doubt and not means["lolp"].value.any():
        notes.append("No sample shed load, so the indices are 95 % confidence bounds, not zeros.")
    elif in_doubt and tally.size == 1:
        notes.append("One sample gives no standard error.")
    elif in_doubt and tally.moments["shed_mw"].is_flat().all():
        notes.append("Every sample shed the same, so the errors are bounds on what the run has not met.")
    elif in_doubt:
        notes += rule.shortfall(tally, stopped_by)
    history = tally.rows("convergence") * [1, 1, 1, network.hours_per_year, network.hours_per_year]
    columns = ["samples", "lolp", "lolp_std_error", "eens_mwh_per_year", "eens_mwh_per_year_std_error"]
    table = unsolved_table(study.space, tally.rows("unsolved"))
    return common_fields(study, means, table, tally.sums["stages"], notes) | {
        "shed_distribution": shed_distribution(network, tally.sums["histogram"] / tally.size),
        "convergence": pd.DataFrame(history, columns=columns).astype({"samples": int}),
        "samples": tally.size,
        "stopped_by": stopped_by,
    }
