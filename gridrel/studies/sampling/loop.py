"""The loop that every sampling method shares: batches, checkpoints and Ctrl-C."""

import dataclasses
import functools
import secrets
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gridrel.errors import GridrelWarning, require_count, require_positive
from gridrel.physics.evaluator import Evaluator
from gridrel.studies.core.assessment import Study, common_fields, shed_distribution, unsolved_table
from gridrel.studies.core.quantities import CAUSES, ceilings, possible_causes
from gridrel.studies.sampling.checkpoint import Checkpoint, saved_seed
from gridrel.studies.sampling.stopping_rule import Plan, variation
from gridrel.studies.sampling.tally import Tally

_SECONDS_BETWEEN_CHECKPOINTS = 10.0

Draw = Callable[[Evaluator, range], Tally]
"""Takes the samples with these numbers. The same numbers must always give the same tally."""


def checked_settings(method: Any, *counts: str) -> None:
    """Check a sampling method's ``seed``, ``cov`` and fields that count, and store them as plain numbers."""
    checks: dict[str, Callable[[str, object], float]] = {
        **dict.fromkeys(counts, require_count),
        "cov": require_positive,
        "seed": functools.partial(require_count, least=0),
    }
    for name, check in checks.items():
        if (value := getattr(method, name)) is not None:
            object.__setattr__(method, name, check(name, value))
    if (method.cov or 0) >= 1:
        warnings.warn(f"a cov of {method.cov:g} is {method.cov:.0%}; 2 % is 0.02", GridrelWarning, stacklevel=4)


def seed_for(study: Study, stated: int | None) -> int:
    """Return the stated seed, or that of the checkpoint, or a fresh one. The result reports it."""
    known = saved_seed(study.checkpoint) if stated is None else stated
    return secrets.randbelow(10**6) if known is None else known


def sample(study: Study, draw: Draw, plan: Plan, settings: dict[str, Any]) -> tuple[Tally, str]:
    """Draw batches until the plan is met, and return the tally and what stopped it, which may be ``"interrupt"``.

    ``settings`` is all that the samples depend on beside the grid, as JSON values, with the ``seed``.
    """
    chosen = None if study.chosen is None else np.flatnonzero(study.chosen).tolist()
    settings = settings | {"at most": plan.most, "cov": plan.cov, "generators": chosen}
    checkpoint = Checkpoint(study.checkpoint, study.space, settings) if study.checkpoint else None
    tally = checkpoint.read() if checkpoint else Tally()
    stopped_by, saved_at = plan.stopped_by(tally), -np.inf
    try:
        for batch in () if stopped_by else study.workers.map(draw, plan.batches(tally.size)):
            tally = _with_history(tally, batch)
            if stopped_by := plan.stopped_by(tally):
                break
            if checkpoint and time.monotonic() - saved_at > _SECONDS_BETWEEN_CHECKPOINTS:
                checkpoint.write(tally)
                saved_at = time.monotonic()
            study.progress(plan.share_done(tally))
    except KeyboardInterrupt:
        if not tally.size:
            raise
    finally:
        if checkpoint and tally.size:
            checkpoint.write(tally)
    return tally, stopped_by or "interrupt"


def _with_history(tally: Tally, batch: Tally) -> Tally:
    """Add a batch, and a row for the convergence history."""
    lolp, shed = (
        tally.moments[name].merged(batch.moments[name]) if tally.size else batch.moments[name]
        for name in ("lolp", "shed_mw")
    )
    row = np.array([[lolp.size, lolp.mean[0], lolp.std_error()[0], shed.mean[0], shed.std_error()[0]]])
    return tally.merged(dataclasses.replace(batch, records=batch.records | {"convergence": (row,)}))


def sampled_fields(
    study: Study, tally: Tally, plan: Plan, stopped_by: str, largest_weight: float = 1.0
) -> dict[str, Any]:
    """Return the fields of an assessment that a tally gives: all but ``method``, ``seed`` and the frequencies."""
    network, notes = study.network, []
    most = ceilings(network, study.chosen)
    unseen_weight = largest_weight * plan.is_random
    means = {name: tally.moments[name].spread(ceiling, unseen_weight) for name, ceiling in most.items()}
    # A kind that cannot fail hides no blame in the states that were not drawn.
    of_causes = np.where(possible_causes(study.space), unseen_weight, 0.0)
    means |= {name: tally.moments[name].spread(most[name], of_causes) for name in ("cause_lolp", "cause_mw")}
    unsolved_lolp, unsolved_mw = (means[name].value[CAUSES.index("unsolved")] for name in ("cause_lolp", "cause_mw"))
    for names, doubt in ((("lolp", "bus_lolp"), unsolved_lolp), (("shed_mw", "bus_shed_mw"), unsolved_mw)):
        means |= {name: means[name].lowered(doubt) for name in names}
    if study.chosen is not None:
        # Either the state's delivery or that of the intact grid may be the one that is unknown.
        loss, doubt = means["undelivered_mw"], 2 * unsolved_lolp * most["undelivered_mw"]
        means["undelivered_mw"] = loss._replace(lower=loss.lower - doubt, upper=loss.upper + doubt)
    if stopped_by == "interrupt":
        notes.append("Interrupted: this is the estimate so far.")
    in_doubt = plan.is_random and most["lolp"].any()
    if in_doubt and not means["lolp"].value.any():
        notes.append("No sample shed load, so the indices are 95 % confidence bounds, not zeros.")
    elif in_doubt and tally.size == 1:
        notes.append("One sample gives no standard error.")
    elif in_doubt and tally.moments["shed_mw"].is_flat().all():
        notes.append("Every sample shed the same, so the errors are bounds on what the run has not met.")
    elif in_doubt and plan.cov is not None and stopped_by == "samples" and variation(tally) > plan.cov:
        notes.append(
            f"The coefficient of variation is {variation(tally):.2g}, short of {plan.cov:g}: the samples ran out."
        )
        warnings.warn(notes[-1], GridrelWarning, stacklevel=2)
    unsolved = tally.rows("unsolved")
    history = tally.rows("convergence") * [1, 1, 1, network.hours_per_year, network.hours_per_year]
    columns = ["samples", "lolp", "lolp_std_error", "eens_mwh_per_year", "eens_mwh_per_year_std_error"]
    table = unsolved_table(study.space, unsolved[:, 1:], unsolved[:, 0].astype(np.int64))
    return common_fields(study, means, table, tally.sums["stages"], notes) | {
        "shed_distribution": shed_distribution(network, tally.sums["histogram"] / tally.size),
        "convergence": pd.DataFrame(history, columns=columns).astype({"samples": int}),
        "samples": tally.size,
        "stopped_by": stopped_by,
    }
