"""The loop that every sampling method shares: batches, checkpoints and Ctrl-C."""

import dataclasses
import secrets
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gridrel.deadline import has_deadline
from gridrel.errors import InputError
from gridrel.studies.core.indices import WATCHED
from gridrel.studies.core.study import Study
from gridrel.studies.sampling.checkpoint import Checkpoint, saved_seed
from gridrel.studies.sampling.stopping_rule import StoppingRule
from gridrel.studies.sampling.tally import Tally
from gridrel.wording import remark

INTERRUPTED = "Interrupted: this is the estimate so far."
_SECONDS_BETWEEN_CHECKPOINTS = 10.0


def seed_for(study: Study, stated: int | None) -> int:
    """Return the stated seed, or that of the checkpoint, or a fresh one. The result reports it."""
    known = saved_seed(study.checkpoint) if stated is None else stated
    return secrets.randbelow(10**6) if known is None else known


def sample(
    study: Study, draw: Callable[[Iterable[range]], Iterable[Tally]], rule: StoppingRule, settings: dict[str, Any]
) -> tuple[Tally, str]:
    """Draw batches until the rule is met, and return the tally and what stopped it, which may be ``"interrupt"``.

    ``draw`` gives a tally for each range of sample numbers, and always the same for the same. ``settings`` is all
    that the samples depend on beside the grid, as JSON values, with the ``seed``.
    """
    must_take = None if study.must_take is None else np.flatnonzero(study.must_take.marked).tolist()
    settings = settings | {"at most": rule.most, "cov": rule.cov, "generators": must_take}
    checkpoint = None if study.checkpoint is None else Checkpoint(study.checkpoint, study.space, settings)
    tally = checkpoint.read() if checkpoint else Tally()
    if must_take is not None and tally.size and not any(name.endswith("shortfall_mw") for name in tally.moments):
        remark(f"The checkpoint lacks the energy balance, so its {tally.size:,} samples are taken again from its seed.")
        tally = Tally()
    stopped_by, saved_at = rule.stopped_by(tally), -np.inf
    ends = (batch.stop for batch in rule.batches(tally.size))
    end = next(ends, 0)
    try:
        for batch in () if stopped_by else draw((rule.pieces if has_deadline() else rule.batches)(tally.size)):
            if tally.size + batch.size < end:
                tally = tally.merged(batch)
                study.workers.progress(tally.size / rule.most)
                continue
            tally, end = _with_history(tally.merged(batch)), next(ends, 0)
            if stopped_by := rule.stopped_by(tally):
                break
            if checkpoint and time.monotonic() - saved_at > _SECONDS_BETWEEN_CHECKPOINTS:
                _keep(checkpoint, tally, is_trial=saved_at == -np.inf)
                saved_at = time.monotonic()
            study.workers.progress(rule.share_done(tally))
    except KeyboardInterrupt:
        if not tally.size:
            raise
        tally = _with_history(tally)
    except InputError:
        checkpoint = None
        raise
    finally:
        if checkpoint and tally.size:
            _keep(checkpoint, tally, is_trial=False)
    return tally, stopped_by or "interrupt"


def _keep(checkpoint: Checkpoint, tally: Tally, is_trial: bool) -> None:
    """A file that cannot be written is refused at the start. Later, as on a full disk, that must not end the run."""
    try:
        checkpoint.write(tally)
    except InputError as error:
        if is_trial:
            raise
        remark(f"The checkpoint is out of date: {error}")


def _with_history(tally: Tally) -> Tally:
    if (history := tally.records.get("convergence", ())) and history[-1][-1, 0] == tally.size:
        return tally
    watched = [tally.moments[name] for name in WATCHED if name in tally.moments]
    row = np.array([[tally.size, *(figure[-1] for each in watched for figure in (each.mean, each.std_error()))]])
    return dataclasses.replace(tally, records=tally.records | {"convergence": (*history, row)})
