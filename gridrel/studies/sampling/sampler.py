"""What a sampling method provides for one grid, and how its tally becomes an assessment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridrel.physics.evaluator import Evaluator
from gridrel.studies.core.assessment import Assessment, common_fields, shed_distribution, unsolved_table
from gridrel.studies.core.estimate import Spread
from gridrel.studies.core.indices import convergence_table
from gridrel.studies.core.quantities import CAUSES, OF_DELIVERY, Quantities, ceilings, possible_causes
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
    means |= {name: tally.moments[name].spread(most[name], of_causes) for name in most if name.startswith("cause")}
    unsolved_lolp, unsolved_mw = (means[name].value[CAUSES.index("unsolved")] for name in ("cause_lolp", "cause_mw"))
    for names, doubt in ((("lolp", "bus_lolp"), unsolved_lolp), (("shed_mw", "bus_shed_mw"), unsolved_mw)):
        means |= {name: means[name].lowered(doubt) for name in names}
    if study.must_take is not None:
        # Outages move the losses either way.
        losses = means["extra_losses_mw"]
        means["extra_losses_mw"] = Spread.normal(losses.value, np.asarray(losses.std_error))
        # Either the state's delivery or that of the intact grid may be the one that is unknown.
        means |= {name: means[name].widened(2 * unsolved_lolp * most[name]) for name in OF_DELIVERY}
    if stopped_by == "interrupt":
        notes.append(INTERRUPTED)
    if rule.is_random and most["lolp"].any():
        notes += [*_on_errors(tally), *rule.shortfall(tally, stopped_by)]
    table = unsolved_table(study.space, tally.rows("unsolved"))
    return common_fields(study, means, table, tally.sums["stages"], notes) | {
        "shed_distribution": shed_distribution(network, tally.sums["histogram"] / tally.size),
        "convergence": convergence_table(network, tally.rows("convergence"), ("_std_error",)),
        "samples": tally.size,
        "stopped_by": stopped_by,
    }


def _on_errors(tally: Tally) -> list[str]:
    """Say which errors are not those of a spread among the samples."""
    notes, undelivered = [], tally.moments.get("undelivered_mw")
    if undelivered and len(undelivered.mean) > 1 and not undelivered.mean[-1]:
        notes.append("No sample lost must-take output, so the undelivered energy is a 95 % confidence bound, not zero.")
    if not tally.moments["lolp"].mean.any():
        indices = "indices of load" if undelivered else "indices"
        notes.append(f"No sample shed load, so the {indices} are 95 % confidence bounds, not zeros.")
    elif tally.size == 1:
        notes.append("One sample gives no standard error.")
    elif tally.moments["shed_mw"].is_flat().all():
        notes.append("Every sample shed the same, so the errors are bounds on what the run has not met.")
    return notes
